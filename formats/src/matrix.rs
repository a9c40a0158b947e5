//! Reads an array or a matrix from a file of any format, tables of numbers among them.

use std::path::Path;

use cogent_common::{Error, Result};
use ndarray::{Array2, ArrayD, Axis};

use crate::{
    array::{
        Shaped, Sparse, SparseFile, Triplets, Values, libsvm, market, npy, read_sparse, two_axes,
    },
    input::{self, Input},
    table::Table,
    text::Head,
};

/// A matrix, dense or sparse as its file has it.
#[derive(Debug, Clone, PartialEq)]
pub enum Matrix {
    /// In row-major order, with NaN for holes.
    Dense(Array2<f64>),
    /// Compressed rows, sorted. Repeated entries have been added up, as SciPy does.
    Sparse(Sparse),
}

/// A matrix, with whatever else its file says.
#[derive(Debug, Clone, PartialEq)]
pub struct Labelled<M = Matrix> {
    pub matrix: M,
    pub column_names: Option<Vec<String>>,
    pub row_names: Option<Vec<String>>,
    /// The labels of a LIBSVM file.
    pub targets: Option<Vec<f64>>,
    /// The index that a LIBSVM file gives its first column: 0 if that occurs anywhere, or else 1.
    pub first_index: Option<usize>,
}

fn decode(input: Input, path: &Path, scratch: Option<&Path>) -> Result<Shaped> {
    let mut blocks = match input {
        Input::Npy(bytes) => return Ok(npy::read(bytes, path)?.into()),
        Input::Sparse(archive) => {
            return Ok(Values::Sparse(read_sparse(archive, path, scratch)?).into());
        }
        Input::Text(blocks) => blocks,
    };
    let start = blocks.peek()?;
    if market::is_market(start) {
        Ok(market::read(blocks, Triplets::new(scratch)?)?.into())
    } else if libsvm::is_libsvm(start) {
        libsvm::read(blocks, Triplets::new(scratch)?)
    } else {
        let head = Head::detect(&mut blocks, 1, &|_| false)?;
        Table::from_text(blocks, head)?.shaped()
    }
}

/// Reads an array that is not empty, in row-major order. Holes are NaN, and no value is infinite.
///
/// A `.npy` file keeps its shape. From any other, one row or one column is a vector.
pub fn read_array(path: &Path) -> Result<ArrayD<f64>> {
    let input = input::open(path)?;
    let has_shape = matches!(input, Input::Npy(_));
    let values = decode(input, path, None)?.values.array(path)?;
    let flat = values.shape().iter().rposition(|&side| side == 1).filter(|_| !has_shape);
    Ok(match flat {
        Some(axis) => values.remove_axis(Axis(axis)),
        None => values,
    })
}

/// If `path` holds a NumPy array of more than two axes, shows `visit` its shape and its values,
/// some at a time and in row-major order, and returns true.
pub fn visit_tensor(
    path: &Path,
    mut visit: impl FnMut(&[usize], &[f64]) -> Result<()>,
) -> Result<bool> {
    let Input::Npy(bytes) = input::open(path)? else { return Ok(false) };
    let ((header, mut stream), mut stopped) = (npy::open(bytes, path)?, Ok(()));
    if header.shape.len() <= 2 {
        return Ok(false);
    }
    let read = header.for_each_in_order(&mut stream, |values| {
        stopped = visit(&header.shape, values);
        stopped.as_ref().copied().map_err(|_| String::new())
    });
    stopped.and(read.map_err(|cause| Error::input(path, cause))).map(|()| true)
}

fn read_labelled<M>(
    path: &Path,
    scratch: Option<&Path>,
    dense: impl FnOnce(Array2<f64>) -> M,
    sparse: impl FnOnce(Triplets) -> Result<M>,
) -> Result<Labelled<M>> {
    let Shaped { values, column_names, row_names, libsvm } =
        decode(input::open(path)?, path, scratch)?;
    let matrix = match values {
        Values::Dense(values) => dense(two_axes(values, path)?),
        Values::Sparse(entries) => sparse(entries)?,
    };
    let (targets, first_index) = libsvm.unzip();
    Ok(Labelled { matrix, column_names, row_names, targets, first_index })
}

/// Reads a matrix that is not empty. A vector is a column, and no value is infinite.
pub fn read_matrix(path: &Path) -> Result<Labelled> {
    read_labelled(path, None, Matrix::Dense, |entries| {
        entries.compressed().map(Matrix::Sparse).map_err(|cause| Error::input(path, cause))
    })
}

/// A matrix that, if it is sparse, is not in memory.
pub enum LargeMatrix {
    Dense(Array2<f64>),
    Sparse(SparseFile),
}

/// As [`read_matrix`], with a sparse matrix in a file in the folder `scratch`. `by_rows` says from
/// its shape whether it is to be cut into rows, or into columns.
pub fn read_large_matrix(
    path: &Path,
    scratch: &Path,
    by_rows: impl FnOnce((usize, usize)) -> bool,
) -> Result<Labelled<LargeMatrix>> {
    read_labelled(path, Some(scratch), LargeMatrix::Dense, |entries| {
        let by_rows = by_rows(entries.shape.into());
        SparseFile::new(entries, by_rows, path, scratch).map(LargeMatrix::Sparse)
    })
}
