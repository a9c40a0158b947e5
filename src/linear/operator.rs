//! Φ, wherever it is.

use std::{
    ops::Range,
    path::{Path, PathBuf},
    sync::Arc,
};

use cogent_common::{
    Error, Result,
    linear::{Cut, DenseMatrix, LinearOperator, MatrixFree, OperatorError, Window},
};
use cogent_coordinator::linear::Storage;
use cogent_formats::array::{DenseFile, Sparse, SparseFile};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2};
use sprs::{CsMatI, CsMatViewI, SpIndex};

use crate::choice::choices;

choices! {
    /// How Φ is cut into shards.
    pub enum ShardBy {
        /// Shards add up partial gradients; for a tall operator
        Rows = "rows",
        /// Shards add up partial products; for a wide operator
        Columns = "columns",
    }
}

/// The matrix Φ, with a row for each observation. Clones share the values.
#[derive(Clone)]
pub struct Operator {
    pub(super) values: Values,
    /// The file, for messages.
    pub(super) path: Option<PathBuf>,
}

#[derive(Clone)]
pub(super) enum Values {
    Dense(Arc<dyn DenseMatrix>),
    /// Read a shard at a time, so that the coordinator never holds it all.
    File(Arc<DenseFile>),
    Sparse(Arc<Sparse>),
    /// In a scratch file, by the lines that it will be cut into.
    Spooled(Arc<SparseFile>),
    Identity(usize),
    MatrixFree(MatrixFree),
}

impl Operator {
    /// A dense matrix, such as an `Array2` or an `ArcArray2`, which is not copied. A wide one is
    /// fastest with contiguous columns, and a tall one with contiguous rows.
    pub fn dense(matrix: impl DenseMatrix + 'static) -> Self {
        Self { values: Values::Dense(Arc::new(matrix)), path: None }
    }

    /// A sparse matrix, by rows or by columns.
    pub fn sparse(matrix: impl Into<Arc<CsMatI<f64, u32, usize>>>) -> Self {
        Self { values: Values::Sparse(matrix.into()), path: None }
    }

    /// An operator that is known only by its products. It cannot be sent to workers, so a solve
    /// with it runs in this process.
    pub fn matrix_free(operator: impl LinearOperator + 'static) -> Self {
        Self { values: Values::MatrixFree(MatrixFree::new(Arc::new(operator))), path: None }
    }

    /// The identity: x itself is observed, where y is not NaN.
    pub fn identity(size: usize) -> Self {
        Self { values: Values::Identity(size), path: None }
    }

    /// Rows and columns.
    pub fn shape(&self) -> (usize, usize) {
        match &self.values {
            Values::Dense(matrix) => matrix.values().dim(),
            Values::File(file) => file.shape(),
            Values::Sparse(matrix) => matrix.shape(),
            Values::Spooled(file) => file.shape(),
            Values::Identity(size) => (*size, *size),
            Values::MatrixFree(operator) => operator.shape,
        }
    }

    pub(super) fn storage(&self) -> Storage {
        match &self.values {
            Values::Dense(_) | Values::File(_) => Storage::Dense,
            Values::Sparse(matrix) => Storage::Sparse(matrix.nnz()),
            Values::Spooled(file) => Storage::Sparse(file.starts().last().copied().unwrap_or(0)),
            Values::Identity(_) => Storage::Sampling,
            Values::MatrixFree(_) => Storage::MatrixFree,
        }
    }

    /// A block of a dense operator.
    pub(super) fn window(&self, rows: Range<usize>, cols: Range<usize>) -> Result<Option<Window>> {
        Ok(match &self.values {
            Values::Dense(matrix) => Some(Window::new(matrix.clone(), rows, cols)),
            Values::File(file) => Some(Window::whole(file.block(rows, cols)?)),
            _ => None,
        })
    }

    pub(super) fn fault(&self, cause: String) -> Error {
        fault(self.path.as_deref(), "the operator", cause)
    }
}

impl From<Array2<f64>> for Operator {
    fn from(matrix: Array2<f64>) -> Self {
        Self::dense(matrix)
    }
}

/// Copies the values. [`Operator::dense`] does not.
impl From<ArrayView2<'_, f64>> for Operator {
    fn from(matrix: ArrayView2<f64>) -> Self {
        Self::dense(matrix.to_owned())
    }
}

/// Copies the values. [`Operator::dense`] does not.
impl From<&Array2<f64>> for Operator {
    fn from(matrix: &Array2<f64>) -> Self {
        matrix.view().into()
    }
}

/// Copies the values, with indices of four bytes.
impl<I: SpIndex, P: SpIndex> From<CsMatViewI<'_, f64, I, P>> for Operator {
    fn from(matrix: CsMatViewI<f64, I, P>) -> Self {
        let shape = matrix.shape();
        if shape.0.max(shape.1) >= u32::MAX as usize {
            return Self::matrix_free(Oversized(shape));
        }
        let starts = matrix.proper_indptr().iter().map(|start| start.index()).collect();
        let indices = matrix.indices().iter().map(|index| index.index() as u32).collect();
        let new = if matrix.is_csr() { Sparse::new } else { Sparse::new_csc };
        Self::sparse(new(shape, starts, indices, matrix.data().to_vec()))
    }
}

impl<I: SpIndex, P: SpIndex> From<&CsMatI<f64, I, P>> for Operator {
    fn from(matrix: &CsMatI<f64, I, P>) -> Self {
        matrix.view().into()
    }
}

impl<I: SpIndex, P: SpIndex> From<CsMatI<f64, I, P>> for Operator {
    fn from(matrix: CsMatI<f64, I, P>) -> Self {
        matrix.view().into()
    }
}

/// Stands for a matrix whose sides are past the limit, which a solve then refuses.
struct Oversized((usize, usize));

impl LinearOperator for Oversized {
    fn shape(&self) -> (usize, usize) {
        self.0
    }

    fn apply(&self, _: ArrayView1<f64>) -> Result<Array1<f64>, OperatorError> {
        Err(format!("the limit on rows and on columns is {}", u32::MAX - 1).into())
    }

    fn adjoint(&self, r: ArrayView1<f64>) -> Result<Array1<f64>, OperatorError> {
        self.apply(r)
    }
}

/// How an operator of this shape is cut.
pub(super) fn cut(asked: Option<ShardBy>, (rows, cols): (usize, usize)) -> Cut {
    match asked {
        Some(ShardBy::Rows) => Cut::Rows,
        None if rows > cols => Cut::Rows,
        _ => Cut::Columns,
    }
}

/// An error in the file at `path`, or else in the data called `what`.
pub(super) fn fault(path: Option<&Path>, what: &str, cause: String) -> Error {
    path.map_or_else(|| Error::Usage(format!("{what} {cause}")), |path| Error::input(path, &cause))
}

impl std::fmt::Debug for Operator {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Operator{:?}", self.shape())
    }
}
