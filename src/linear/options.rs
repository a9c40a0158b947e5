//! The options of `cogent solve`.

use std::{path::PathBuf, str::FromStr};

use serde::Serialize;

use super::operator::ShardBy;
use crate::{RunOptions, SolverOptions};

/// An atomic set.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Atoms {
    /// Few coefficients: the lasso
    L1,
    /// Few coefficients, none negative
    Nonneg,
    /// Few groups, which may overlap
    Group,
    /// Few groups, with equal magnitudes in each
    GroupLinf,
    /// Few groups, and few coefficients in each
    SparseGroup,
    /// Few features, shared by all the columns of y
    MultiTask,
    /// Few edges or paths of a graph
    Graph,
    /// Few edges or paths, with equal magnitudes in each
    GraphLinf,
    /// A feature only with its ancestors
    Hierarchy,
    /// Few clusters of coefficients of equal magnitude
    Oscar,
    /// The sorted l1 norm with the weights of --owl-weights
    Owl,
    /// A matrix of low rank
    Nuclear,
    /// Few columns of --dictionary
    Dictionary,
}

/// An orthonormal basis, in which the atoms are taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Basis {
    /// The discrete cosine transform, of type II
    Dct,
    /// Haar wavelets
    Haar,
}

/// What multiplies each group's norm, beside the group's own weight.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum GroupWeights {
    /// Nothing
    #[value(alias = "none")]
    One,
    /// The square root of the number of its features
    #[value(alias = "sqrt")]
    SqrtSize,
    /// The number of its features
    Size,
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
#[derive(Debug, Clone, Default, Serialize, clap::Args)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct SolveOptions {
    /// The matrix, with a row for each observation: .npy, a table, Matrix Market, SciPy's .npz or
    /// LIBSVM; or the word identity
    #[serde(skip)]
    pub operator: PathBuf,
    /// The observations: a vector, or a matrix with a column for each task
    #[serde(skip)]
    pub y: Option<PathBuf>,
    /// Take the observations from these columns of the operator's table
    #[arg(long, value_name = "COLUMN,…", value_delimiter = ',')]
    #[serde(skip)]
    pub target: Vec<String>,
    /// The atomic set [default: l1, or group with --groups]
    #[arg(long, value_enum)]
    pub atoms: Option<Atoms>,
    /// Groups, a line each, or a .gmt file; for graph and hierarchy, an edge list
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    pub groups: Option<PathBuf>,
    /// What multiplies each group's norm [default: one]
    #[arg(long, value_enum, value_name = "RULE")]
    pub group_weights: Option<GroupWeights>,
    /// For sparse-group, the share of the l1 norm, from 0 to 1 [default: 0.5]
    #[arg(long, value_name = "ALPHA", allow_negative_numbers = true)]
    pub l1_share: Option<f64>,
    /// For graph, the most edges in a path [default: 1]
    #[arg(long, value_name = "N")]
    pub path_length: Option<usize>,
    /// For oscar, the weight of the pairwise maxima [default: 1 / columns]
    #[arg(long, value_name = "C", allow_negative_numbers = true)]
    pub oscar_c: Option<f64>,
    /// For owl, a weight for each coefficient, largest first
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    pub owl_weights: Option<PathBuf>,
    /// A matrix whose columns are the atoms
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    pub dictionary: Option<PathBuf>,
    /// Take the atoms in this basis
    #[arg(long, value_enum)]
    pub basis: Option<Basis>,
    /// x is a matrix of this shape, row by row: for nuclear, or for an image in a basis
    #[arg(long, value_name = "ROWSxCOLUMNS")]
    pub shape: Option<Shape>,
    /// Fit an intercept, which is not penalised
    #[arg(long)]
    pub intercept: bool,
    /// Scale the columns to a deviation of 1 for the solve; results are in the input's units
    #[arg(long, alias = "standardise")]
    pub standardize: bool,
    /// A weight for each observation: a file, or with --target a column
    #[arg(long, value_name = "FILE|COLUMN")]
    #[serde(skip)]
    pub weights: Option<PathBuf>,
    /// Folds of the cross-validation that runs without --tau, --lambda and --noise [default: 5]
    #[arg(long, value_name = "N")]
    pub folds: Option<u32>,
    /// Reach the solution along a path of this many steps, and write them all
    #[arg(long, value_name = "N")]
    pub path: Option<usize>,
    /// Start from this x
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    pub start: Option<PathBuf>,
    /// How the operator is cut [default: rows if it is tall]
    #[arg(long, value_enum, value_name = "SIDE")]
    pub shard_by: Option<ShardBy>,
    /// The size of the model, and the method.
    #[command(flatten)]
    #[serde(flatten)]
    pub solver: SolverOptions,
    /// Where the job runs.
    #[command(flatten)]
    #[serde(skip)]
    pub run: RunOptions,
}
