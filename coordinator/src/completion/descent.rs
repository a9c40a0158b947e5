//! Local descent: alternating steps on the rows and the columns of the factors.
//!
//! An atom's weight is `‖D_r u‖ ‖D_c v‖`, which is at most `½ (ρ ‖D_r u‖² + ‖D_c v‖² / ρ)` with
//! equality at `ρ = ‖D_c v‖ / ‖D_r u‖`. So a ridge on each factor, balanced before each half step,
//! bounds the penalty from above, and what lowers the one lowers the other.

use cogent_common::{
    Result,
    completion::{Columns, Pass, RowStep},
};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, Zip};

use super::Completion;
use crate::solver::Regulariser;

/// Sweeps go this many times as far as the exact step, which saves about a third of them. Any
/// value below 2 still lowers the objective.
const RELAXATION: f64 = 1.5;

/// Under a bound, how often descent is tried with a corrected ridge before it is undone.
const ATTEMPTS: usize = 4;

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
        (0..rounds).try_for_each(|_| self.sweep(true, RELAXATION))?;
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
            self.move_weights(feasible, Some(1.0))?;
            self.correct_ridge(multiplier);
            self.drop_zeros()?;
            if self.point.loss <= before.loss {
                return self.pass(Pass::Recall { revert: false }).map(drop);
            }
        }
        self.point =
            super::Point { ridge: self.point.ridge, damping: self.point.damping, ..before };
        self.pass(Pass::Recall { revert: true }).map(drop)
    }

    /// The projection's multiplier overshoots, because weights alone move the norm less easily
    /// than sweeps do. So only a share of the correction is made: less after each change of sign,
    /// and more while the sign holds.
    fn correct_ridge(&mut self, multiplier: f64) {
        let point = &mut self.point;
        let (rising, (share, was_rising)) = (multiplier > point.ridge, point.damping);
        let share = (share * if rising == was_rising { 1.2 } else { 0.6 }).clamp(0.05, 0.6);
        point.ridge += share * (multiplier - point.ridge);
        point.damping = (share, rising);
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
