//! Starting from an earlier model.

use cogent_common::Result;
use ndarray::{Array1, Axis, s};

use super::{Completion, Learned, Reweighting, Side};

/// An earlier model, in the data's units, laid over the present rows and columns. Ids that it did
/// not have are zero.
#[derive(Debug, Clone)]
pub struct WarmStart {
    pub rows: Side,
    pub cols: Side,
    pub weights: Array1<f64>,
    /// The earlier run's choices, which stand in for validation: its model has seen most of the
    /// entries, so none can be held out from it.
    pub penalty: f64,
    pub reweighting: Option<Reweighting>,
    pub learned: Option<Learned>,
}

impl Completion<'_> {
    /// Replaces X = 0 by the earlier model.
    pub(super) fn adopt(&mut self, start: &WarmStart) -> Result<()> {
        let rank = start.weights.len().min(self.problem.settings.max_atoms);
        let bias_scale =
            if self.point.bias_penalty.is_some() { self.point.setup.scale.recip() } else { 0.0 };
        let kept: Vec<usize> = (0..rank).collect();
        self.link.assign_rows(&start.rows, (&kept, &Array1::ones(rank)), bias_scale)?;
        let point = &mut self.point;
        point.col_bias = &start.cols.1 * bias_scale;
        point.weights = &start.weights.slice(s![..rank]) / point.setup.scale;
        (point.row_norms, point.shares) = (Array1::ones(rank), Array1::ones(rank));
        point.absorb(
            start.cols.0.slice(s![.., ..rank]).mapv(f64::from)
                * point.col_scales.view().insert_axis(Axis(1)),
        );
        self.rebase()?;
        self.measure()
    }
}
