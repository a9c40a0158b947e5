//! A block of a dense matrix that someone else may own.

use std::{ops::Range, sync::Arc};

use cogent_kernels::{
    lines::{dots, rows_of},
    random::mix,
};
use ndarray::{ArcArray2, Array2, ArrayView2, s};

use crate::wire::checksum;

/// A dense matrix that stays where it is while a job reads it.
pub trait DenseMatrix: Send + Sync {
    /// The values, which must be the same at every call. Rows or columns should be contiguous;
    /// any other layout is copied.
    fn values(&self) -> ArrayView2<'_, f64>;
}

impl DenseMatrix for Array2<f64> {
    fn values(&self) -> ArrayView2<'_, f64> {
        self.view()
    }
}

impl DenseMatrix for ArcArray2<f64> {
    fn values(&self) -> ArrayView2<'_, f64> {
        self.view()
    }
}

/// Some rows and columns of a shared matrix. Sending it copies them, and keeps their order in
/// memory, on which the order of sums depends.
#[derive(Clone)]
pub struct Window {
    whole: Arc<dyn DenseMatrix>,
    rows: Range<usize>,
    cols: Range<usize>,
    by_columns: bool,
}

impl Window {
    /// The block of `whole` with these rows and columns.
    pub fn new(whole: Arc<dyn DenseMatrix>, rows: Range<usize>, cols: Range<usize>) -> Self {
        let by_columns = whole.values().strides()[1] != 1;
        let window = Self { whole, rows, cols, by_columns };
        match window.lines().rows().into_iter().all(|line| line.as_slice().is_some()) {
            true => window,
            false => Self::of_lines(window.lines().as_standard_layout().into_owned(), by_columns),
        }
    }

    /// All of a matrix.
    pub fn whole(matrix: Array2<f64>) -> Self {
        let (rows, cols) = matrix.dim();
        Self::new(Arc::new(matrix), 0..rows, 0..cols)
    }

    /// The matrix whose rows, or else columns, are the rows of `lines`.
    pub fn of_lines(lines: Array2<f64>, by_columns: bool) -> Self {
        let matrix = if by_columns { lines.reversed_axes() } else { lines };
        let (rows, cols) = (0..matrix.nrows(), 0..matrix.ncols());
        Self { whole: Arc::new(matrix), rows, cols, by_columns }
    }

    /// The block.
    pub fn view(&self) -> ArrayView2<'_, f64> {
        self.whole.values().slice_move(s![self.rows.clone(), self.cols.clone()])
    }

    /// Whether columns, and not rows, are contiguous.
    pub fn by_columns(&self) -> bool {
        self.by_columns
    }

    /// The block or its transpose, whichever has contiguous rows.
    pub fn lines(&self) -> ArrayView2<'_, f64> {
        if self.by_columns { self.view().reversed_axes() } else { self.view() }
    }

    /// Fails, with the cause, if a value is not finite. The block begins at this row and column.
    pub fn check_finite(&self, (top, left): (usize, usize)) -> Result<(), String> {
        // Zero times a value is NaN just where the value is not finite, which shows at the speed of memory.
        let lines = self.lines();
        let (zeros, mut products) = (vec![0.0; lines.ncols()], vec![0.0; lines.nrows()]);
        dots(pulp::Arch::new(), rows_of(lines), &zeros, &mut products);
        if products.iter().all(|product| product.is_finite()) {
            return Ok(());
        }
        let hole = self.view().indexed_iter().find(|(_, x)| !x.is_finite()).map(|hole| hole.0);
        hole.map_or(Ok(()), |(row, col)| Err(hole_at(top + row, left + col)))
    }
}

/// What is wrong with an operator that has no finite value here.
pub fn hole_at(row: usize, col: usize) -> String {
    let (row, col) = (row + 1, col + 1);
    format!(
        "has a missing or infinite value in row {row}, column {col}, counted from 1: fill it in, or drop that row"
    )
}

/// A checksum of a matrix's rows.
pub fn hash(lines: ArrayView2<f64>) -> u64 {
    let line = |line: ndarray::ArrayView1<f64>| match line.as_slice() {
        Some(values) => checksum(bytemuck::cast_slice(values)),
        None => checksum(bytemuck::cast_slice(&line.to_vec())),
    };
    lines.rows().into_iter().map(line).fold(0, mix)
}

impl std::fmt::Debug for Window {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Window({:?}, {:?})", self.rows, self.cols)
    }
}
