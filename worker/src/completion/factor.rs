//! A shard's working copy of its rows of the model, and the dense operations on it.

use cogent_common::{
    completion::Rows,
    dense::{add_product, add_product_f32},
};
use ndarray::{Array2, ArrayView2, Axis, s};

use super::panel::Panel;

/// Rows that are multiplied at a time, so that they stay in cache.
const ROWS_AT_ONCE: usize = 512;

pub(super) struct Factor {
    pub(super) panel: Panel,
    pub(super) bias: Vec<f32>,
}

impl Factor {
    pub(super) fn zeros(rows: usize) -> Self {
        Self { panel: Panel::zeros(rows, 0), bias: vec![0.0; rows] }
    }

    pub(super) fn from_rows(rows: &Rows) -> Self {
        Self { panel: Panel::from_view(rows.factor.view()), bias: rows.bias.clone() }
    }

    pub(super) fn to_rows(&self) -> Rows {
        Rows { factor: self.panel.view().to_owned(), bias: self.bias.clone() }
    }

    pub(super) fn rank(&self) -> usize {
        self.panel.width()
    }

    pub(super) fn bytes(&self) -> u64 {
        self.panel.bytes() + 4 * self.bias.len() as u64
    }

    /// `uᵀ W u`, in double precision.
    pub(super) fn gram(&self, weights: &[f32]) -> Vec<f64> {
        weighted_gram(self.panel.view(), weights)
    }

    pub(super) fn rotate(&mut self, matrix: ArrayView2<f32>) {
        let mut rotated = Panel::zeros(self.panel.rows(), matrix.ncols());
        let (from, mut to) = (self.panel.view(), rotated.view_mut());
        let pieces = from
            .axis_chunks_iter(Axis(0), ROWS_AT_ONCE)
            .zip(to.axis_chunks_iter_mut(Axis(0), ROWS_AT_ONCE));
        pieces.for_each(|(from, to)| add_product_f32(to, from, matrix));
        self.panel = rotated;
    }

    pub(super) fn keep(&mut self, components: &[usize]) {
        let mut kept = Panel::zeros(self.panel.rows(), components.len());
        for (from, mut to) in self.panel.view().rows().into_iter().zip(kept.view_mut().rows_mut()) {
            to.iter_mut().zip(components).for_each(|(to, &component)| *to = from[component]);
        }
        self.panel = kept;
    }
}

/// `aᵀ diag(weights) a`, row by row, in double precision.
pub(super) fn weighted_gram(a: ArrayView2<f32>, weights: &[f32]) -> Vec<f64> {
    let mut gram = Array2::zeros((a.ncols(), a.ncols()));
    let mut scaled = Array2::<f64>::zeros((ROWS_AT_ONCE.min(a.nrows()), a.ncols()));
    for (rows, weights) in
        a.axis_chunks_iter(Axis(0), ROWS_AT_ONCE).zip(weights.chunks(ROWS_AT_ONCE))
    {
        let mut scaled = scaled.slice_mut(s![..rows.nrows(), ..]);
        for ((mut to, from), &weight) in scaled.rows_mut().into_iter().zip(rows.rows()).zip(weights)
        {
            let root = f64::from(weight).sqrt();
            to.zip_mut_with(&from, |to, &from| *to = root * f64::from(from));
        }
        add_product(gram.view_mut(), 1.0, scaled.t(), scaled.view());
    }
    gram.into_raw_vec_and_offset().0
}
