//! Arrays and matrices: NumPy, SciPy, Matrix Market, LIBSVM and tables of numbers.

mod dense_file;
mod libsvm;
pub(crate) mod market;
mod npy;
mod npz;
mod triplets;

use std::path::Path;

use cogent_common::{Error, Result};
use ndarray::{Array2, ArrayD, Axis, Ix2};

pub use self::dense_file::DenseFile;
pub(crate) use self::{npz::read as read_sparse, triplets::Triplets};
use crate::{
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
    Sparse(sprs::CsMatI<f64, u32, usize>),
}

/// A matrix, with whatever else its file says.
#[derive(Debug, Clone, PartialEq)]
pub struct Labelled {
    pub matrix: Matrix,
    pub column_names: Option<Vec<String>>,
    pub row_names: Option<Vec<String>>,
    /// The labels of a LIBSVM file.
    pub targets: Option<Vec<f64>>,
    /// The index that a LIBSVM file gives its first column: 0 if that occurs anywhere, or else 1.
    pub first_index: Option<usize>,
}

pub(crate) enum Values {
    Dense(ArrayD<f64>),
    Sparse(Triplets),
}

/// What any of the readers gives.
pub(crate) struct Shaped {
    pub(crate) values: Values,
    pub(crate) column_names: Option<Vec<String>>,
    pub(crate) row_names: Option<Vec<String>>,
    /// A LIBSVM file's labels and first index.
    pub(crate) libsvm: Option<(Vec<f64>, usize)>,
}

impl From<Values> for Shaped {
    fn from(values: Values) -> Self {
        Self { values, column_names: None, row_names: None, libsvm: None }
    }
}

impl From<ArrayD<f64>> for Shaped {
    fn from(values: ArrayD<f64>) -> Self {
        Values::Dense(values).into()
    }
}

impl Values {
    fn array(self, path: &Path) -> Result<ArrayD<f64>> {
        match self {
            Self::Dense(values) => Ok(values),
            Self::Sparse(entries) => {
                entries.dense().map(Array2::into_dyn).map_err(|cause| Error::input(path, cause))
            }
        }
    }
}

impl Shaped {
    /// The values as a dense matrix, in which a vector is a column.
    pub(crate) fn dense(self, path: &Path) -> Result<Array2<f64>> {
        two_axes(self.values.array(path)?, path)
    }
}

fn two_axes(values: ArrayD<f64>, path: &Path) -> Result<Array2<f64>> {
    let shape = values.shape().to_vec();
    let values = if shape.len() == 1 { values.insert_axis(Axis(1)) } else { values };
    values.into_dimensionality::<Ix2>().map_err(|_| {
        Error::input(path, format!("expected a matrix, found an array of shape {shape:?}"))
    })
}

pub(crate) fn decode(input: Input, path: &Path) -> Result<Shaped> {
    let mut blocks = match input {
        Input::Npy(bytes) => return Ok(npy::read(bytes, path)?.into()),
        Input::Sparse(archive) => return Ok(Values::Sparse(npz::read(archive, path)?).into()),
        Input::Text(blocks) => blocks,
    };
    let start = blocks.peek()?;
    if market::is_market(start) {
        Ok(market::read(blocks)?.into())
    } else if libsvm::is_libsvm(start) {
        libsvm::read(blocks)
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
    let values = decode(input, path)?.values.array(path)?;
    let flat = values.shape().iter().rposition(|&side| side == 1).filter(|_| !has_shape);
    Ok(match flat {
        Some(axis) => values.remove_axis(Axis(axis)),
        None => values,
    })
}

/// Reads a matrix that is not empty. A vector is a column, and no value is infinite.
pub fn read_matrix(path: &Path) -> Result<Labelled> {
    let Shaped { values, column_names, row_names, libsvm } = decode(input::open(path)?, path)?;
    let matrix = match values {
        Values::Dense(values) => Matrix::Dense(two_axes(values, path)?),
        Values::Sparse(entries) => {
            Matrix::Sparse(entries.compressed().map_err(|cause| Error::input(path, cause))?)
        }
    };
    let (targets, first_index) = libsvm.unzip();
    Ok(Labelled { matrix, column_names, row_names, targets, first_index })
}
