//! The vocabulary of matrix completion: a shard of ratings, and the passes over it.
//!
//! "Rows" are always the longer side, along which shards are cut. A shard keeps a working copy of
//! its own rows of the factor, `u`, and of their biases, `b`; the columns come with each pass. In
//! the solver's units the residual of an entry is
//! `r = (y − mean) / scale − b_i − c_j − ⟨u_i, v_j⟩`, and row i has the weight `w_i = count_i^α`.
//!
//! For implicit feedback the values are confidences c, and there are no biases. R is then
//! `c (1 − X) − α₀ X` on the entries and `−α₀ X` off them, and `‖r‖²` is twice the loss. A pass's
//! [`Pull`] gives the rows that dense part. For the columns' part, the sums end with `uᵀZ`, where Z
//! is what `Rᵀ` is applied to.

mod columns;
mod entries;
mod sums;

use std::{path::PathBuf, sync::Arc};

use cogent_kernels::{panel::Panel, step::Step};
use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

pub use self::{
    columns::{Columns, Move, Pull},
    entries::{Census, Compact, Entries, Indices, RowLists, Values},
    sums::{ColumnSums, Listed},
};
use crate::wire;

/// An entry that is scored and never fitted.
#[derive(Debug, Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Scored {
    /// Counted from the shard's first row, or [`UNSEEN`].
    pub row: u32,
    /// A column, or [`UNSEEN`].
    pub col: u32,
    pub value: f32,
}

/// The index of an id that the training data does not have.
pub const UNSEEN: u32 = u32::MAX;

/// One shard of a completion job.
#[derive(Debug, Clone)]
pub struct Slice {
    pub first_row: usize,
    pub training: Origin,
    pub validation: Vec<Scored>,
    pub test: Vec<Scored>,
    /// The training entries to hold out, in order, if they are not to be chosen at random.
    pub latest: Option<Vec<Scored>>,
    /// Whether the receipt should hold the [`RowLists`].
    pub lists_wanted: bool,
}

/// Where a worker finds a shard's training entries.
#[derive(Debug, Clone)]
pub enum Origin {
    /// They come with the shard.
    Sent(Compact),
    /// They are in a shard store, which the worker reads for itself.
    Stored { path: PathBuf, checksum: u64 },
    /// Workers have scanned them. Each row has this many, repeats included.
    Scanned { cols: usize, counts: Vec<u32> },
}

/// What the whole training data looks like.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Statistics {
    pub rows: usize,
    pub cols: usize,
    pub entries: u64,
    pub mean: f64,
    pub least: f64,
    pub most: f64,
    /// Whether the values are a few levels of a scale, so that predictions are clipped to it.
    pub graded: bool,
    /// Whether the input had no values, so that each is how often its pair occurred.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub counted: bool,
}

/// The choices that fix the objective's units, weights and entries.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Setup {
    pub mean: f64,
    /// A power of two, which keeps single precision clear of overflow and underflow.
    pub scale: f64,
    /// The rows' α.
    pub weighting: f64,
    /// The share of training entries to set aside for validation, chosen by a hash with `seed`.
    pub holdout: f64,
    pub seed: u64,
}

/// What takes the place of each value y.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Rescaling {
    /// `(y − centre) / deviation`, by those of its column, or else of its row.
    Standard { of_rows: bool, centres: Vec<f32>, deviations: Vec<f32> },
    /// `ln(y + shift)`.
    Logarithm { shift: f64 },
    /// The confidence of implicit feedback: [`confidence`] if the values are `counts`, or else 1.
    Confidence { counts: bool },
}

/// `log₂(1 + count)`, which is 1 for a single event and 0 for none.
pub fn confidence(count: f64) -> f64 {
    (1.0 + count.max(0.0)).log2()
}

/// Vectors over the columns, and the weights M of the rows in their images `M⁻¹ R vectors`.
#[derive(Debug, Clone)]
pub struct Block {
    pub vectors: Arc<Panel>,
    /// Row i weighs `count_i + damping`, or without one `w_i`.
    pub damping: Option<f32>,
    /// With this, R is 1 at every entry, and row i weighs its count to this power.
    pub pattern: Option<f32>,
    pub pull: Option<Pull>,
}

impl Block {
    pub fn new(vectors: impl Into<Arc<Panel>>, damping: Option<f32>) -> Self {
        Self { vectors: vectors.into(), damping, pattern: None, pull: None }
    }
}

/// A shard's rows of the model.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Rows {
    #[serde(with = "wire::matrix")]
    pub factor: Array2<f32>,
    #[serde(with = "wire::raw")]
    pub bias: Vec<f32>,
}

/// A pass over shards of ratings. Each says what its reply's sums are, in order, and what its
/// [`ColumnSums`] are; `k` is the rank, and `R` the sparse matrix of residuals.
#[derive(Debug, Clone)]
#[allow(clippy::large_enum_variant, reason = "there is one for a whole pass")]
pub enum Pass {
    /// Applies a setup, keeping the rows. Sums: `Σ ((y − mean) / scale)²`, `Σ count_i / w_i` and
    /// `Σ count_i²`. Columns: the count.
    Prepare(Setup),
    /// Measures the model whose components are multiplied by `weights`.
    /// Sums: `‖r‖²`, `‖b‖²`; `Σ r u_ik v_jk` and `Σ (u_ik v_jk)²` for each component.
    Probe { columns: Columns, weights: Array1<f32> },
    /// Gives the rows the new components `M⁻¹ R block`, whose columns are `block`, with R as in
    /// [`Self::Probe`]. Sums, over old and new components together: `Σ r u_ik v_jk`,
    /// `Σ (u_ik v_jk)²` and `Σ w_i u_ik²` for each; without a damping, `vᵀ Rᵀ W⁻¹ R v` (square).
    Append { columns: Columns, weights: Array1<f32>, block: Block },
    /// Columns: `Rᵀ M⁻¹ R block`. The `dual` terms are the sums `‖r‖²`, `⟨r, (y − mean) / scale⟩`
    /// and `‖R 1‖²`, and for the columns the number `Rᵀ 1`.
    Power { columns: Columns, block: Block, dual: bool },
    /// [`Self::Power`] with the dual terms, for one vector and the weights W, with every
    /// product and sum after `r` in double precision. The product is each column's second number.
    /// The vector's `pull` is empty but for implicit feedback.
    ExactPower { columns: Columns, vector: Vec<f64>, pull: Vec<f64> },
    /// Steps each row. Sums, all after the step: `‖r‖²` and the `Moments`. Columns: `Rᵀ 1` and
    /// `Rᵀ u`. A step that samples ends the sums with the chain's products.
    Sweep { columns: Columns, step: Step },
    /// Columns: `Σ_i (⟨u_i, d_j⟩ + e_j)²` along the direction `(d, e)`.
    Curvature(Columns),
    /// Sums: `uᵀ W u` (k × k).
    Gram,
    /// Replaces `u` by its product with a matrix of k rows.
    Rotate(Array2<f32>),
    /// Keeps only these components.
    Keep(Vec<usize>),
    /// Adds this many components, which are zero.
    Widen(usize),
    /// Remembers the rows for a later [`Self::Recall`].
    Remember,
    /// Frees the remembered rows, after returning to them if asked.
    Recall { revert: bool },
    /// Sums: the squared error and the count of the validation entries, then of the test entries,
    /// in the data's units, with predictions clipped to `range`.
    Score { columns: Columns, range: (f64, f64) },
    /// Sums over the validation entries, for each component: `Σ r u_ik v_jk`, and then
    /// `Σ (u_ik v_jk)²`.
    Validate(Columns),
    /// One part for each shard: its [`Rows`].
    Fetch,
    /// Replaces the rows of the one shard that is asked.
    Assign(Rows),
    /// Sums over the training entries: `Σ (y − mean)²`; how many are at or below the first of the
    /// `ends`, and at or above the second; with a `shift`, `Σ ln(y + shift)` and its squares.
    Tally { mean: f64, ends: (f64, f64), shift: Option<f64> },
    /// Sums: `Σ (y − mean)²` over the validation entries, and their count; then how many validation
    /// entries, and test entries, came with a place that the training entries have too.
    Baseline { mean: f64 },
    /// Columns: the count, `Σ y` and `Σ y²`. Or `of_rows`, one part for each shard: [`Rows`] whose
    /// factor is each row's count, mean and deviation.
    Spread { of_rows: bool },
    /// Replaces the values, once. Scored entries that can have no new value are dropped.
    Rescale(Rescaling),
    /// One part for each shard: the entries of one user in about `every`, with the job's row numbers.
    /// The value is 1 for a validation entry, and 0 for a training one. Users are the columns unless
    /// they are the `rows`.
    Users { rows: bool, every: u64 },
    /// Begins a chain at the present rows. A row's features are 1, the logarithm of its count, the sum
    /// of the `vectors` of its columns over the root of its count, and its row of the `given`, which
    /// has those of all shards. Sums: their Gram matrix.
    Begin { vectors: Arc<Panel>, given: Array2<f32> },
    /// Ends the chain, and makes its average the rows. One part for each shard: [`Rows`] whose
    /// factor is the counts, and whose biases are the variances.
    Settle,
}

/// The columns of a pass, by either kind of reference.
macro_rules! columns_of {
    ($pass:expr) => {
        match $pass {
            Pass::Probe { columns, .. }
            | Pass::Append { columns, .. }
            | Pass::Power { columns, .. }
            | Pass::ExactPower { columns, .. }
            | Pass::Sweep { columns, .. }
            | Pass::Score { columns, .. }
            | Pass::Validate(columns) => Some(columns),
            _ => None,
        }
    };
}

impl Pass {
    /// The model's columns, if the pass needs them.
    pub fn columns(&self) -> Option<&Columns> {
        columns_of!(self)
    }

    pub fn columns_mut(&mut self) -> Option<&mut Columns> {
        columns_of!(self)
    }

    pub(crate) fn mutates(&self) -> bool {
        matches!(
            self,
            Self::Prepare(_)
                | Self::Append { .. }
                | Self::Sweep { .. }
                | Self::Rotate(_)
                | Self::Keep(_)
                | Self::Widen(_)
                | Self::Assign(_)
                | Self::Rescale(_)
                | Self::Begin { .. }
                | Self::Settle
                | Self::Remember
                | Self::Recall { .. }
        )
    }
}
