//! The options of `cogent solve`.

use std::{path::PathBuf, str::FromStr};

use serde::Serialize;

use super::{
    kinds::{Atoms, LossFunction},
    operator::ShardBy,
};
use crate::{ColumnRoles, RunOptions, SolverOptions, choice::choices};

choices! {
    /// An orthonormal basis, in which the atoms are taken.
    pub enum Basis {
        /// The discrete cosine transform, of type II
        Dct = "dct",
        /// Haar wavelets
        Haar = "haar",
    }
}

choices! {
    /// What multiplies each group's norm, beside the group's own weight.
    pub enum GroupWeights {
        /// Nothing
        One = "one" | "none",
        /// The square root of the number of its features
        SqrtSize = "sqrt-size" | "sqrt",
        /// The number of its features
        Size = "size",
    }
}

/// The rows and columns of a matrix, written `ROWSxCOLUMNS`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Shape(pub usize, pub usize);

impl FromStr for Shape {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let side = |side: &str| side.trim().parse().ok().filter(|&side: &u32| side > 0);
        let sides = text.split_once(['x', 'X', '×', ',']).and_then(|(a, b)| side(a).zip(side(b)));
        let shape = sides.map(|(rows, cols)| Self(rows as usize, cols as usize));
        shape.ok_or_else(|| format!("expected a shape such as 5x10, found {text:?}"))
    }
}

/// What [`solve`](crate::solve) solves.
#[derive(Debug, Clone, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct SolveOptions {
    /// The matrix, with a row for each observation: .npy, a table, Matrix Market, SciPy's .npz or
    /// LIBSVM; or the word identity.
    #[serde(skip)]
    pub operator: PathBuf,
    /// The observations: a vector, or a matrix with a column for each task.
    #[serde(skip)]
    pub y: Option<PathBuf>,
    /// Take the observations from these columns of the operator's table.
    #[serde(skip)]
    pub target: Vec<String>,
    /// What the other columns of that table are.
    #[serde(skip)]
    pub roles: ColumnRoles,
    /// Columns of that table whose numbers are labels.
    #[serde(skip)]
    pub category_columns: Vec<String>,
    /// Rows that are only scored, in the operator's form.
    #[serde(skip)]
    pub test: Option<PathBuf>,
    /// Their observations, unless that file has them.
    #[serde(skip)]
    pub test_y: Option<PathBuf>,
    /// The atomic set. Default: l1, or group with `groups` or categories.
    pub atoms: Option<Atoms>,
    /// The loss of each observation. Default: squares.
    pub loss: Option<LossFunction>,
    /// For huber, the error at which squares end. Default: a tenth of y's interquartile range.
    pub huber_delta: Option<f64>,
    /// Add half of this times the coefficients' sum of squares to the loss: the elastic net.
    pub ridge: Option<f64>,
    /// Columns that are fitted outside the norm, by name or by position from 1.
    pub unpenalized: Vec<String>,
    /// Groups, a line each, or a .gmt file; for graph and hierarchy, an edge list.
    #[serde(skip)]
    pub groups: Option<PathBuf>,
    /// What multiplies each group's norm. Default: one.
    pub group_weights: Option<GroupWeights>,
    /// For sparse-group, the share of the l1 norm, from 0 to 1. Default: 0.5.
    pub l1_share: Option<f64>,
    /// For graph, the most edges in a path. Default: 1.
    pub path_length: Option<usize>,
    /// For oscar, the weight of the pairwise maxima. Default: 1 / columns.
    pub oscar_c: Option<f64>,
    /// For owl, a weight for each coefficient, largest first.
    #[serde(skip)]
    pub owl_weights: Option<PathBuf>,
    /// A matrix whose columns are the atoms.
    #[serde(skip)]
    pub dictionary: Option<PathBuf>,
    /// Take the atoms in this basis.
    pub basis: Option<Basis>,
    /// x is a matrix of this shape, row by row: for nuclear, or for an image in a basis.
    pub shape: Option<Shape>,
    /// Fit an intercept, which is not penalised.
    pub intercept: bool,
    /// Fit none, even in cross-validation.
    pub no_intercept: bool,
    /// Scale the columns to a deviation of 1 for the solve; results are in the input's units.
    pub standardize: bool,
    /// Leave the columns as they are, even in cross-validation.
    pub no_standardize: bool,
    /// A weight for each observation: a file, or with `target` a column.
    #[serde(skip)]
    pub weights: Option<PathBuf>,
    /// Folds of the cross-validation that runs without `tau`, `lambda` and `noise`. Default: 5.
    pub folds: Option<u32>,
    /// Reach the solution along a path of this many steps, and write them all.
    pub path: Option<usize>,
    /// Start from this x.
    #[serde(skip)]
    pub start: Option<PathBuf>,
    /// How the operator is cut. Default: rows if it is tall.
    pub shard_by: Option<ShardBy>,
    /// The size of the model, and the method.
    #[serde(flatten)]
    pub solver: SolverOptions,
    /// Where the job runs.
    #[serde(skip)]
    pub run: RunOptions,
}
