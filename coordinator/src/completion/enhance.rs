//! Steps on the weights alone.
//!
//! The loss is quadratic in the weights, so one pass at the far end of a step gives the curvature
//! along it, the exact line search, and the slopes at the point chosen. The Gram matrix of the
//! atoms is never formed: after re-basing it is nearly diagonal.

use cogent_common::{Result, solver::Regulariser, weights::projected_step};
use ndarray::Array1;

use super::Completion;

/// A step that promises less than this share of the objective is lost in rounding.
const NEGLIGIBLE: f64 = 1e-12;

impl Completion<'_> {
    /// The projected step from the present weights, and its multiplier.
    pub(super) fn projection(&self) -> (Array1<f64>, f64) {
        let point = &self.point;
        let regulariser = match point.regulariser {
            Regulariser::Penalty(_) => Regulariser::Penalty(0.0),
            bound => bound,
        };
        projected_step(
            point.weights.view(),
            (&point.slopes - point.atom_penalties()).view(),
            point.curvatures.view(),
            regulariser,
        )
    }

    /// Moves toward the weights `target`, by the share `gamma` of the way or else as far as is best.
    pub(super) fn move_weights(&mut self, target: Array1<f64>, gamma: Option<f64>) -> Result<()> {
        let start = std::mem::replace(&mut self.point.weights, target);
        let (loss, slopes, change) =
            (self.point.loss, self.point.slopes.clone(), &self.point.weights - &start);
        self.measure()?;
        let point = &mut self.point;
        let curvature = change.dot(&(&slopes - &point.slopes));
        let descent = change.dot(&(&slopes - point.atom_penalties()));
        let gamma = gamma.unwrap_or(if descent >= curvature {
            1.0
        } else {
            (descent / curvature).max(0.0)
        });
        // Stopping just short would keep atoms that the step has found useless.
        let arrives = point.weights.iter().zip(&start).any(|(&to, &from)| to == 0.0 && from > 0.0)
            && gamma > 0.7;
        if gamma < 1.0 && !arrives {
            point.loss =
                (loss - gamma * change.dot(&slopes) + 0.5 * gamma * gamma * curvature).max(0.0);
            point.slopes = &slopes + (&point.slopes - &slopes) * gamma;
            point.weights = start + change * gamma;
        }
        Ok(())
    }

    /// The line search toward the vertex `τ a`, for the atom with the steepest slope. Under a
    /// penalty there is no vertex, and only that atom's weight moves.
    pub(super) fn step_toward_best_atom(&mut self, gamma: Option<f64>) -> Result<()> {
        let point = &self.point;
        let Some(best) =
            (0..point.rank()).max_by(|&a, &b| point.slopes[a].total_cmp(&point.slopes[b]))
        else {
            return Ok(());
        };
        let (mut target, weight) = match point.regulariser {
            Regulariser::Bound(bound) => (Array1::zeros(point.rank()), bound),
            Regulariser::Penalty(_) => (point.weights.clone(), self.projection().0[best]),
        };
        target[best] = weight;
        self.move_weights(target, gamma)
    }

    pub(super) fn improve_weights(&mut self, steps: usize) -> Result<()> {
        for _ in 0..steps {
            self.refresh()?;
            let (target, _) = self.projection();
            let point = &self.point;
            if (&target - &point.weights).dot(&(&point.slopes - point.atom_penalties()))
                <= NEGLIGIBLE * point.objective()
            {
                break;
            }
            self.move_weights(target, None)?;
        }
        Ok(())
    }
}
