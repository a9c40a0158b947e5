//! A block of a dense matrix that someone else may own.

use std::{ops::Range, sync::Arc};

use ndarray::{ArcArray2, Array2, ArrayView2, s};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::wire;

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

    fn of_lines(lines: Array2<f64>, by_columns: bool) -> Self {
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
}

impl std::fmt::Debug for Window {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Window({:?}, {:?})", self.rows, self.cols)
    }
}

#[derive(Serialize, Deserialize)]
struct Sent(bool, usize, usize, #[serde(with = "wire::raw")] Vec<f64>);

impl Serialize for Window {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let lines = self.lines();
        let mut values = Vec::with_capacity(lines.len());
        for line in lines.rows() {
            values.extend_from_slice(line.as_slice().expect("a window's lines are contiguous"));
        }
        Sent(self.by_columns, lines.nrows(), lines.ncols(), values).serialize(to)
    }
}

impl<'de> Deserialize<'de> for Window {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let Sent(by_columns, count, length, values) = Sent::deserialize(from)?;
        let lines = Array2::from_shape_vec((count, length), values).map_err(de::Error::custom)?;
        Ok(Self::of_lines(lines, by_columns))
    }
}
