//! A shard's block of Φ, and its raw products. Each kind of operator is one [`Matrix`].

mod dense;
mod matrix_free;
mod sparse;

use std::ops::Range;

use cogent_common::{Error, Result, linear::Block, well_formed};
use ndarray::{ArrayView2, ArrayViewMut2};

/// The products that the passes are made of. Only an operator of the user's own can fail.
pub(super) trait Matrix: Send {
    fn dim(&self) -> (usize, usize);

    /// The memory that the values take.
    fn bytes(&self) -> usize;

    /// The rows that a product takes at once. Unless this says otherwise, a band is all of them.
    fn band_rows(&self) -> usize {
        self.dim().0
    }

    /// The values, if a product with several vectors should be one of matrices.
    fn dense(&self) -> Option<ArrayView2<'_, f64>> {
        None
    }

    /// The rows and the values that a column has, if the matrix is sparse.
    fn column(&self, _column: usize) -> Option<(&[u32], &[f64])> {
        None
    }

    /// `out = Φ[band, columns] x`. It starts at zero.
    fn apply(
        &self,
        band: Range<usize>,
        columns: &[usize],
        x: &[f64],
        out: &mut [f64],
    ) -> Result<()>;

    /// Adds the share of `band` to `out = Φ[.., columns]ᵀ r`, which starts at zero.
    fn add_adjoint(
        &self,
        band: Range<usize>,
        r: &[f64],
        columns: Option<&[usize]>,
        out: &mut [f64],
    ) -> Result<()>;

    /// `Σ_i weights_i (Φ_ij − means_j)²` for each column.
    fn squares(&self, weights: &[f64], means: &[f64]) -> Result<Vec<f64>>;

    /// Copies `Φ[rows, columns]`, transposed, into `out`, which starts at zero.
    fn gather(&self, rows: Range<usize>, columns: &[usize], out: ArrayViewMut2<f64>) -> Result<()>;
}

pub(super) fn open(block: Block, height: usize) -> Result<Box<dyn Matrix>> {
    let matrix: Box<dyn Matrix> = match block {
        Block::Dense(window) if window.by_columns() => Box::new(dense::ByColumns(window)),
        Block::Dense(window) => Box::new(dense::ByRows(window)),
        Block::Shared { .. } => {
            return Err(Error::Malformed("shard: its block was not read".into()));
        }
        Block::Sparse { starts, rows, values } => {
            Box::new(sparse::open(height, starts, rows, values)?)
        }
        Block::MatrixFree(operator) => Box::new(operator),
    };
    well_formed!(matrix.dim().0 == height, "shard: its weights do not fit");
    Ok(matrix)
}

/// The column at position `k` of a list, or of all.
fn column_at(columns: Option<&[usize]>, k: usize) -> usize {
    columns.map_or(k, |columns| columns[k])
}

fn square(value: f64, mean: f64) -> f64 {
    (value - mean) * (value - mean)
}
