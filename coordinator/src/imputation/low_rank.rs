//! The columns of a completion model, to which each row is fitted on its own.

use cogent_common::{Result, wire};
use cogent_formats::model::LowRank;
use cogent_kernels::step::Ridge;
use ndarray::{Array1, Array2, ArrayView2, s};
use serde::{Deserialize, Serialize};

use super::axis::Axis;
use crate::completion::profile::regress;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Loadings {
    /// For each axis: the mean with its bias, and its factor.
    offsets: Array1<f64>,
    #[serde(with = "wire::matrix")]
    factor: Array2<f64>,
    weights: Array1<f64>,
    ridge: Ridge,
    weighting: f64,
    bias_penalty: Option<f64>,
}

impl Loadings {
    /// From a model whose column ids are the numbers of the table's columns.
    pub(super) fn of(model: &LowRank, axes: &[Axis]) -> Self {
        let place = |axis: &Axis| model.cols.ids.index(axis.column.to_string().as_bytes());
        let (places, (ridge, bias_penalty)) =
            (Vec::from_iter(axes.iter().map(place)), model.penalties.on_rows());
        let bias = |place: &Option<usize>| place.map_or(0.0, |col| model.cols.bias[col]);
        Self {
            offsets: places.iter().map(|place| model.mean + bias(place)).collect(),
            factor: Array2::from_shape_fn((axes.len(), model.weights.len()), |(at, k)| {
                places[at].map_or(0.0, |col| model.cols.factor[(col, k)].into())
            }),
            weights: model.weights.clone(),
            ridge,
            weighting: model.penalties.weighting,
            bias_penalty,
        }
    }

    /// A value for each hole of the rows. What stands in their other cells means nothing.
    pub(super) fn fill(&self, rows: ArrayView2<f32>) -> Result<Array2<f64>> {
        let (mut filled, rank) = (Array2::zeros(rows.dim()), self.weights.len());
        for (cells, mut to) in rows.outer_iter().zip(filled.outer_iter_mut()) {
            let (holes, seen): (Vec<usize>, Vec<usize>) =
                (0..cells.len()).partition(|&col| cells[col].is_nan());
            if holes.is_empty() {
                continue;
            }
            let unknowns = regress(
                |at, k| self.factor[(seen[at], k)],
                self.weights.view(),
                (&self.ridge.at(seen.len(), self.weighting), self.bias_penalty),
                &seen.iter().map(|&col| f64::from(cells[col]) - self.offsets[col]).collect(),
            )?;
            let (row, bias) = (unknowns.slice(s![..rank]), unknowns[rank]);
            for col in holes {
                to[col] = self.offsets[col] + bias + self.factor.row(col).dot(&row);
            }
        }
        Ok(filled)
    }

    pub(super) fn suits(&self, width: usize) -> bool {
        let rank = self.weights.len();
        (self.offsets.len(), self.factor.dim()) == (width, (width, rank))
            && self.ridge.terms().iter().all(|term| term.len() == rank)
    }
}
