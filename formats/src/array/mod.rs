//! The formats of arrays and matrices: NumPy, SciPy, Matrix Market and LIBSVM.

mod dense_file;
pub(crate) mod libsvm;
pub(crate) mod market;
pub(crate) mod npy;
mod npz;
mod sparse_file;
mod triplets;
pub(crate) mod write;

use std::path::Path;

use cogent_common::{Error, Result};
use ndarray::{Array2, ArrayD, Axis, Ix2};

pub use self::{dense_file::DenseFile, sparse_file::SparseFile};
pub(crate) use self::{
    npz::read as read_sparse,
    triplets::{Triplet, Triplets},
};

/// A sparse matrix in compressed rows or columns.
pub type Sparse = sprs::CsMatI<f64, u32, usize>;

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
    pub(crate) fn array(self, path: &Path) -> Result<ArrayD<f64>> {
        match self {
            Self::Dense(values) => Ok(values),
            Self::Sparse(entries) => {
                entries.dense().map(Array2::into_dyn).map_err(|cause| Error::input(path, cause))
            }
        }
    }
}

/// The values as a matrix, in which a vector is a column.
pub(crate) fn two_axes(values: ArrayD<f64>, path: &Path) -> Result<Array2<f64>> {
    let shape = values.shape().to_vec();
    let values = if shape.len() == 1 { values.insert_axis(Axis(1)) } else { values };
    values.into_dimensionality::<Ix2>().map_err(|_| {
        Error::input(path, format!("expected a matrix, found an array of shape {shape:?}"))
    })
}
