//! Local descent: alternating steps on the rows and the columns of the factors.
//!
//! An atom's weight is `‖D_r u‖ ‖D_c v‖`, which is at most `½ (ρ ‖D_r u‖² + ‖D_c v‖² / ρ)` with
//! equality at `ρ = ‖D_c v‖ / ‖D_r u‖`. So a ridge on each factor, balanced before each half step,
//! bounds the penalty from above, and what lowers the one lowers the other.

use cogent_common::{Result, completion::Pass, solver::Regulariser};
use cogent_kernels::step::{Ridge, Step};
use ndarray::{Array1, s};

use super::{
    Completion,
    sweep::{Swept, sweep},
};

/// Sweeps go this many times as far as the exact step, which saves about a third of them. Any value
/// below 2 still lowers the objective. The data behind that saving is not on record.
const RELAXATION: f64 = 1.5;

// These three values are judgements that no measurement on record supports.
/// A loss below this share of the loss at zero suggests that the data can be fitted exactly.
const NEARLY_EXACT: f64 = 1e-5;
/// The ratio of neighbouring singular values that marks the end of the true ones.
const WIDE_GAP: f64 = 0.03;

/// Under a bound, how often descent is tried with a corrected ridge before it is undone.
const ATTEMPTS: usize = 4;

/// Under a bound, steers the ridge toward the bound's multiplier.
#[derive(Debug, Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Steering {
    /// The share of the last correction that was made, and whether it was upward.
    last: Option<(f64, bool)>,
    /// The loss and the norm that the sweeps before had reached.
    reached: (f64, f64),
}

impl Steering {
    /// The next ridge, after sweeps with this one `reached` a loss and a norm, and the projection
    /// from there had this multiplier.
    ///
    /// That multiplier overshoots, because weights alone move the norm less easily than sweeps do.
    /// So only a share of the correction is made: less after a change of sign, more while the sign
    /// holds. And the ridge does not fall while sweeps still gain much under it. What the data
    /// cannot see is worn away at a rate proportional to the ridge, and would otherwise stay.
    fn correct(&mut self, ridge: f64, multiplier: f64, reached: (f64, f64)) -> f64 {
        let before = std::mem::replace(&mut self.reached, reached);
        let (rising, gain) =
            (multiplier > ridge, before.0 - reached.0 + ridge * (before.1 - reached.1));
        if !rising && gain > 0.01 * reached.0 {
            return ridge;
        }
        let (share, was_rising) = self.last.unwrap_or((0.5, rising));
        let share = (share * if rising == was_rising { 1.2 } else { 0.6 }).clamp(0.05, 0.6);
        self.last = Some((share, rising));
        ridge + share * (multiplier - ridge)
    }
}

impl Completion<'_> {
    pub(super) fn move_atoms(&mut self, rounds: usize) -> Result<()> {
        self.drop_zeros()?;
        match self.point.regulariser {
            _ if rounds == 0 || self.point.rank() == 0 => self.move_biases(1),
            Regulariser::Penalty(_) => self.sweeps(rounds),
            Regulariser::Bound(_) => self.descend_within_bound(rounds),
        }
    }

    /// Steps on the biases alone.
    pub(super) fn move_biases(&mut self, rounds: usize) -> Result<()> {
        let rounds = if self.point.bias_penalty.is_some() { rounds } else { 0 };
        (0..rounds).try_for_each(|_| self.sweep(false, 1.0))
    }

    fn sweeps(&mut self, rounds: usize) -> Result<()> {
        // Under a penalty the last is exact, since an overshoot would stay in the predictions and
        // in the gap. Under a bound, that would unsettle the steering of the ridge.
        let last = match self.point.regulariser {
            Regulariser::Penalty(_) => 1.0,
            Regulariser::Bound(_) => RELAXATION,
        };
        (1..=rounds)
            .try_for_each(|at| self.sweep(true, if at < rounds { RELAXATION } else { last }))?;
        self.rebase()
    }

    /// Sweeps need a penalty, so they use a guess at the bound's multiplier, and a projection then
    /// restores the bound and corrects the guess. A poor guess can cost more than the sweeps gain;
    /// then they go on with the better one, and in the end are undone.
    fn descend_within_bound(&mut self, rounds: usize) -> Result<()> {
        self.pass(Pass::Remember)?;
        let before = self.point.clone();
        for _ in 0..ATTEMPTS {
            self.sweeps(rounds)?;
            self.measure()?;
            let (feasible, multiplier) = self.projection();
            let point = &mut self.point;
            point.ridge =
                point.steering.correct(point.ridge, multiplier, (point.loss, point.weights.sum()));
            self.move_weights(feasible, Some(1.0))?;
            self.drop_zeros()?;
            if self.point.loss <= before.loss {
                return self.pass(Pass::Recall { revert: false }).map(drop);
            }
        }
        self.point =
            super::Point { ridge: self.point.ridge, steering: self.point.steering, ..before };
        self.pass(Pass::Recall { revert: true }).map(drop)
    }

    /// Algorithm 3 where the data can be fitted exactly: cuts the spectrum at a wide gap, refits
    /// what is left without a ridge, and keeps that if its loss is within `threshold`.
    ///
    /// Near an exact fit the ridge is too weak to wear spurious atoms away, and removing them
    /// without the refit costs too much.
    pub(super) fn try_lower_rank(&mut self, threshold: f64) -> Result<()> {
        let point = &self.point;
        let Some(kept) = (1..point.rank()).rev().find(|&k| {
            point.weights[k] < WIDE_GAP * point.weights[k - 1]
                && point.weights[k - 1] > WIDE_GAP * point.weights[0]
        }) else {
            return Ok(());
        };
        if point.loss > NEARLY_EXACT * point.loss_at_zero {
            return Ok(());
        }
        self.pass(Pass::Remember)?;
        let before = self.point.clone();
        self.point.weights.slice_mut(s![kept..]).fill(0.0);
        self.drop_zeros()?;
        self.point.ridge = 0.0;
        self.point.loss = before.loss_at_zero;
        let mut loss = f64::INFINITY;
        while self.point.loss < 0.5 * loss {
            loss = self.point.loss;
            self.sweeps(4)?;
        }
        self.measure()?;
        self.move_weights(self.projection().0, Some(1.0))?;
        let revert = self.point.loss > threshold;
        self.point.ridge = before.ridge;
        if revert {
            self.point = before;
        }
        self.pass(Pass::Recall { revert }).map(drop)
    }

    /// One sweep, in which the factors are `moving` or only the biases are. Leaves the slopes stale.
    fn sweep(&mut self, moving: bool, relaxation: f64) -> Result<()> {
        let Self { link, point, .. } = self;
        let (mut columns, entries) = (point.columns(), point.col_counts.sum().max(1.0));
        let size =
            |col: usize| (point.col_counts[col] as f32, point.col_scales[col].powi(2) as f32);
        let (col_norms, penalties) =
            (&point.weights / &point.row_norms, &point.shares * point.ridge);
        let step = |balance: Array1<f64>, energies: Array1<f64>| {
            let ridge = moving.then(|| Ridge::weighted(&penalties * &balance));
            Step::new(ridge, energies / entries, point.bias_penalty, relaxation)
        };
        let norms = |squares: &Array1<f64>| {
            squares.mapv(|square| square.sqrt().max(f32::MIN_POSITIVE.into()))
        };
        let energies = columns.factor.weighted_squares(|col| size(col).0);
        let row_step = step(&col_norms / &point.row_norms, energies);
        let Swept { misfit, rows, .. } =
            sweep(link, (&mut columns, None), size, row_step, |rows, _| {
                step(
                    norms(&rows.norms) / col_norms.mapv(|norm| norm.max(1e-100)),
                    rows.energies.clone(),
                )
            })?;

        point.col_bias = columns.bias.iter().map(|&bias| f64::from(bias)).collect();
        (point.loss, point.measured) = (point.loss_of(&[misfit, rows.bias_squares]), false);
        if moving {
            point.row_norms = norms(&rows.norms);
            point.take_columns(&columns.factor);
        }
        Ok(())
    }
}
