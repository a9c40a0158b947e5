//! Shards of an operator Φ, and the passes over them.
//!
//! Passes see `B = (Φ − 1 meansᵀ) diag(scales)` and the observation weights W of the present
//! [`Frame`]. Where y has several columns, the tasks, every vector is a matrix with a row for each.

mod matrix_free;
mod window;

use std::ops::Range;

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

pub use self::{
    matrix_free::{LinearOperator, MatrixFree, OperatorError},
    window::{DenseMatrix, Window, hash, hole_at},
};
use crate::{SharedFile, fold::Fold, wire};

/// How Φ is cut into shards.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cut {
    Rows,
    Columns,
}

/// Consecutive rows or columns of Φ.
#[derive(Debug, Clone)]
pub struct Slice {
    pub cut: Cut,
    /// The number in Φ of the first row or column.
    pub first: usize,
    pub block: Block,
    /// Tasks × rows. Shards of columns have no tasks.
    pub targets: Array2<f64>,
    /// One for each row.
    pub weights: Vec<f64>,
}

#[derive(Debug, Clone)]
pub enum Block {
    Dense(Window),
    /// These rows and columns of a `.npy` file, which the worker reads for itself.
    Shared {
        file: SharedFile,
        rows: Range<usize>,
        cols: Range<usize>,
    },
    /// Compressed columns.
    Sparse {
        starts: Vec<usize>,
        rows: Vec<u32>,
        values: Vec<f64>,
    },
    /// All of an operator that is only code, in the process that has it.
    MatrixFree(MatrixFree),
}

/// What turns Φ and y into the problem that is solved. An empty list changes nothing.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Frame {
    /// These observations have weight zero.
    pub fold: Option<Fold>,
    #[serde(with = "wire::raw")]
    pub means: Vec<f64>,
    #[serde(with = "wire::raw")]
    pub scales: Vec<f64>,
    pub target_means: Vec<f64>,
    /// The columns whose mean dwarfs their deviation, in order. Shards centre a copy of these, since
    /// a product with the column itself would lose its digits to the mean.
    pub far: Vec<u32>,
    /// What each of their means, and each of the targets', is more than its nearest double.
    pub remainders: Vec<f64>,
    pub target_remainders: Vec<f64>,
}

impl Frame {
    /// A task's mean, and its remainder.
    pub fn target_mean(&self, task: usize) -> [f64; 2] {
        [&self.target_means, &self.target_remainders]
            .map(|all| all.get(task).copied().unwrap_or(0.0))
    }
}

/// Values at some positions of a vector.
#[derive(Debug, Clone)]
pub struct Entries {
    pub at: Vec<u32>,
    /// Tasks × positions.
    pub values: Array2<f64>,
}

/// The columns for which a pass answers. Shards of rows answer with sums, and shards of columns
/// with a part, of [`Entries`].
#[derive(Debug, Clone)]
pub enum Scope {
    All,
    /// These, each at its position in the list.
    Only(Vec<u32>),
    /// Each shard's `count` largest values, by magnitude unless `signed`, and the columns `also`.
    /// Only for shards of columns.
    Leading {
        count: usize,
        signed: bool,
        also: Vec<u32>,
    },
}

#[derive(Debug, Clone)]
pub enum Pass {
    /// Sets the frame.
    Frame(Frame),
    /// The weighted sum of each column of B, or of its squares.
    Moments { squares: bool },
    /// On rows: for `r = y − Bx`, or `r = Bx` without `targets`, the weighted sums of squares over
    /// the training and the held-out rows, and then `BᵀWr`.
    Gradient { x: Entries, targets: bool, scope: Scope },
    /// On rows: the last `new` rows of the Gram matrix of these columns.
    Gram { columns: Vec<u32>, new: usize },
    /// `Bx`: as sums on columns, and as a part of [`Entries`] on rows.
    Apply(Entries),
    /// `Bᵀr`.
    Adjoint { residual: Array2<f64>, scope: Scope },
    /// On columns: these columns of `√W B`, which must be in order, as a part of [`Columns`].
    Columns { columns: Vec<u32>, rounded: bool },
    /// Multiplies W by a loss's curvature in each row of Φ, until the next frame or curvature. A
    /// checkpoint leaves it out, so it is sent before each use.
    Curvature(Vec<f64>),
    /// On rows: for each fold of this kind, the Gram matrix of its rows of `√W [B, y, 1]`.
    Folds(Fold),
    /// These columns of a sparse Φ itself, which must be in order, as a part of [`Columns`].
    Stored(Vec<u32>),
}

impl Pass {
    pub(crate) fn mutates(&self) -> bool {
        matches!(self, Self::Frame(_) | Self::Curvature(_))
    }
}

/// Columns, one after another: in `exact`, or as multiples in `rounded` of each one's step.
#[derive(Debug, Default)]
pub struct Columns {
    pub exact: Vec<f64>,
    pub rounded: Vec<i16>,
    pub steps: Vec<f64>,
    /// Each column's sum of squares.
    pub squares: Vec<f64>,
    /// For stored values: the row of each, and how many each column has.
    pub rows: Vec<u32>,
    pub lengths: Vec<u32>,
}

/// Turns `Bx` into the weighted residual `W r`, and returns r's weighted sums of squares over the
/// training and the held-out rows. Without `targets`, which a frame centres, r is `Bx`.
pub fn weigh(
    image: &mut Array2<f64>,
    targets: Option<(ArrayView2<f64>, &Frame)>,
    [weights, training]: [&[f64]; 2],
) -> [f64; 2] {
    let mut squares = [0.0; 2];
    for (task, mut line) in image.rows_mut().into_iter().enumerate() {
        if let Some((targets, frame)) = targets {
            let [mean, remainder] = frame.target_mean(task);
            line.zip_mut_with(&targets.row(task), |r, y| *r = y - mean - remainder - *r);
        }
        for (r, (weight, training)) in line.iter_mut().zip(weights.iter().zip(training)) {
            squares[0] += training * *r * *r;
            squares[1] += (weight - training) * *r * *r;
            *r *= training;
        }
    }
    squares
}
