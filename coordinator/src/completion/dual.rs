//! The dual objective, which is the lower bound on the optimum.

use cogent_common::solver::Regulariser;
use ndarray::ArrayView1;

/// What the lower bound needs to know of the residual r.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Dual {
    /// `⟨r, y − mean⟩`.
    overlap: f64,
    /// `‖r‖² + (‖r_row‖² + ‖r_col‖²) / κ`.
    size: f64,
}

impl Dual {
    /// From a power pass's three `sums` and its `Rᵀ 1`, where the biases' ridge is `kappa`.
    pub(super) fn new(sums: &[f64], of_columns: ArrayView1<f64>, kappa: Option<f64>) -> Self {
        let squares = sums[2] + of_columns.dot(&of_columns);
        Self { overlap: sums[1], size: sums[0] + kappa.map_or(0.0, |kappa| squares / kappa) }
    }

    /// Allows for the rounding of centred values of this `length` to single precision.
    pub(super) fn less_rounding(self, length: f64) -> Self {
        Self { overlap: self.overlap - f64::from(f32::EPSILON) * self.size.sqrt() * length, ..self }
    }

    /// The dual objective at the best feasible multiple of r, if `σ₁(G)²` is at most `top`. In the
    /// user's units.
    pub(super) fn bound(self, regulariser: Regulariser, scale: f64, top: f64) -> f64 {
        let sigma = top.max(0.0).sqrt();
        let (gain, longest) = match regulariser {
            Regulariser::Bound(bound) => (self.overlap - bound * sigma, f64::INFINITY),
            Regulariser::Penalty(penalty) => (self.overlap, penalty / sigma),
        };
        let length = if self.size > 0.0 { (gain / self.size).min(longest).max(0.0) } else { 0.0 };
        length * (gain - 0.5 * length * self.size) * scale.powi(2)
    }
}
