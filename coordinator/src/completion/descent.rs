//! Local descent: alternating steps on the rows and the columns of the factors.
//!
//! An atom's weight is `‖D_r u‖ ‖D_c v‖`, which is at most `½ (ρ ‖D_r u‖² + ‖D_c v‖² / ρ)` with
//! equality at `ρ = ‖D_c v‖ / ‖D_r u‖`. So a ridge on each factor, balanced before each half step,
//! bounds the penalty from above, and what lowers the one lowers the other.

use cogent_common::{
    Result,
    completion::{Columns, Pass, RowStep},
};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, Zip, s};

use super::Completion;
use crate::solver::Regulariser;

/// Sweeps go this many times as far as the exact step, which saves about a third of them. Any
/// value below 2 still lowers the objective.
const RELAXATION: f64 = 1.5;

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

    /// One step for every row, and then one for every column: each along its gradient, scaled by
    /// an estimate of the Hessian's diagonal, with an exact line search times `relaxation`.
    /// Two passes, or one where only biases move. Leaves the slopes stale.
    fn sweep(&mut self, moving: bool, relaxation: f64) -> Result<()> {
        let point = &self.point;
        let (cols, rank) = point.basis.dim();
        let entries = point.col_counts.sum().max(1.0);
        let columns = point.columns();
        let (col_norms, penalties) =
            (&point.weights / &point.row_norms, &point.shares * point.ridge);
        let mut energy = Array1::<f64>::zeros(rank);
        for (row, count) in columns.factor.rows().into_iter().zip(&point.col_counts) {
            energy.zip_mut_with(&row, |sum, &v| *sum += count / entries * f64::from(v).powi(2));
        }
        let single = |values: Array1<f64>| values.mapv(|value| value as f32);
        let step = RowStep {
            ridge: moving.then(|| single(&penalties * &col_norms / &point.row_norms)),
            energy: single(energy),
            bias_penalty: point.bias_penalty.map(|penalty| penalty as f32),
            relaxation: relaxation as f32,
        };

        let reply = self.pass(Pass::Sweep { columns, step })?;
        let [squares, norms, energies, sums, gradient] =
            reply.split([2, rank, rank, cols, cols * rank])?;
        let point = &mut self.point;
        point.row_norms =
            norms.iter().map(|norm| norm.sqrt().max(f64::from(f32::MIN_POSITIVE))).collect();
        point.weights = &col_norms * &point.row_norms;
        point.measured = false;
        let kappa = point.bias_penalty.unwrap_or(0.0);
        let bias_slopes = &ArrayView1::from(sums) - &point.col_bias * kappa;
        let bias_direction = match point.bias_penalty {
            Some(_) => &bias_slopes / (&point.col_counts + kappa),
            None => Array1::zeros(cols),
        };
        if !moving {
            // The diagonal is the whole Hessian here, so the step is exact without a second pass.
            point.loss = point.loss_of(squares) - 0.5 * bias_slopes.dot(&bias_direction);
            point.col_bias += &bias_direction;
            return Ok(());
        }

        // Columns are in the weighted scale: `D_c v = basis · col_norms`.
        let ridge = penalties * &point.row_norms / col_norms.mapv(|norm| norm.max(1e-100));
        let energies = &ArrayView1::from(energies) / entries;
        let gradient =
            ArrayView2::from_shape((cols, rank), gradient).expect("the length was checked");
        let mut direction = Array2::<f32>::zeros((cols, rank));
        let mut gains = &ArrayView1::from(sums) * &bias_direction;
        let (mut descents, mut curvatures) =
            (&bias_slopes * &bias_direction, bias_direction.pow2() * kappa);
        for (col, mut direction) in direction.rows_mut().into_iter().enumerate() {
            let (count, scale) = (point.col_counts[col], point.col_scales[col]);
            let (mut gain, mut descent, mut curvature) = (0.0, 0.0, 0.0);
            let terms = Zip::from(&mut direction)
                .and(gradient.row(col))
                .and(point.basis.row(col))
                .and(&col_norms)
                .and(&ridge)
                .and(&energies);
            terms.for_each(|direction, gradient, basis, norm, ridge, energy| {
                let slope = gradient - ridge * scale * basis * norm;
                *direction =
                    (slope / (count * energy + ridge * scale * scale + f64::MIN_POSITIVE)) as f32;
                gain += gradient * f64::from(*direction);
                descent += slope * f64::from(*direction);
                curvature += ridge * (scale * f64::from(*direction)).powi(2);
            });
            gains[col] += gain;
            descents[col] += descent;
            curvatures[col] += curvature;
        }

        let bias = bias_direction.iter().map(|&value| value as f32).collect();
        let reply = self.pass(Pass::Curvature(Columns { factor: direction.clone(), bias }))?;
        let [measured] = reply.split([cols])?;
        curvatures += &ArrayView1::from(measured);
        let lengths = Zip::from(&descents).and(&curvatures).map_collect(|descent, &curvature| {
            if curvature.is_normal() { relaxation * descent / curvature } else { 0.0 }
        });
        let point = &mut self.point;
        point.col_bias += &(bias_direction * &lengths);
        point.loss = (point.loss_of(squares)
            + lengths.dot(&(0.5 * &lengths * ArrayView1::from(measured) - gains)))
        .max(0.0);
        let mut moved = std::mem::take(&mut point.basis);
        let lengths = (lengths * &point.col_scales).insert_axis(Axis(1));
        Zip::from(&mut moved)
            .and(&direction)
            .and_broadcast(&col_norms)
            .and_broadcast(&lengths)
            .for_each(|v, &direction, norm, length| {
                *v = *v * norm + length * f64::from(direction);
            });
        point.weights = point.row_norms.clone();
        point.absorb(moved);
        Ok(())
    }
}
