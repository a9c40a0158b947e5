//! Shards of a tensor's observed entries, and the passes over them. The shards keep no state.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::{fold::Fold, wire};

/// The most modes that a tensor may have.
pub const MAX_ORDER: usize = 16;

/// Consecutive entries.
#[derive(Debug, Clone)]
pub struct Slice {
    /// The number of the first entry.
    pub first: usize,
    /// The rows of the stacked factors.
    pub height: usize,
    /// Entries × modes: the row of the stacked factors that each index stands for.
    pub rows: Array2<u32>,
    pub values: Vec<f64>,
}

/// A weighted sum of rank-one tensors.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Decomposition {
    /// Every mode's factor, one above another, or the one factor of a symmetric tensor. Each atom
    /// is a column.
    #[serde(with = "wire::matrix")]
    pub factors: Array2<f64>,
    pub weights: Vec<f64>,
}

#[derive(Debug, Clone)]
pub struct Pass {
    pub model: Decomposition,
    pub fold: Option<Fold>,
    pub ask: Ask,
}

#[derive(Debug, Clone)]
pub enum Ask {
    /// The residual's sums of squares over the training and the held-out entries, and then for
    /// each of these atoms the gradient of its inner product with the residual.
    Contract(Array2<f64>),
    /// The Gram matrix, over the training entries, of the model's atoms and the residual.
    Gram,
    /// For each of the `count` rows of the stack from `first`, which are those of one `mode`: the lower triangle of the
    /// Gram matrix, over its training entries, of the atoms without that mode and of the values.
    Normal { mode: usize, first: usize, count: usize },
}
