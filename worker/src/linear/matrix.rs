//! A shard's block of Φ, dense in either order or sparse, and its raw products.

use std::ops::Range;

use cogent_common::{
    Error, Result,
    dense::product,
    linear::{
        Window,
        kernels::{add_lines, dots, rows_of},
        operator::Block,
    },
    well_formed,
};
use ndarray::{Array2, ArrayView2, ArrayViewMut2, Axis, s};
use sprs::CsMatI;

use crate::simd::arch;

/// A band of rows of this many values stays in the second-level cache between two products.
const BAND_VALUES: usize = 1 << 16;
/// From this many tasks on, a matrix product beats one pass for each.
const MANY_TASKS: usize = 3;
/// In a row, picking values out is faster than reading all only below one in this many.
const PICKING: usize = 8;

pub(super) enum Matrix {
    Dense(Window),
    Sparse(CsMatI<f64, u32, usize>),
}

fn slices(matrix: &mut Array2<f64>) -> impl Iterator<Item = &mut [f64]> {
    matrix.rows_mut().into_iter().map(|row| row.into_slice().expect("the rows are contiguous"))
}

impl Matrix {
    pub(super) fn open(block: Block, height: usize) -> Result<Self> {
        match block {
            Block::Dense(window) => {
                well_formed!(window.view().nrows() == height, "shard: its weights do not fit");
                Ok(Self::Dense(window))
            }
            Block::Shared { .. } => Err(Error::Malformed("shard: its block was not read".into())),
            Block::Sparse { starts, rows, values } => {
                well_formed!(starts.first() == Some(&0), "shard: its columns do not start at 0");
                CsMatI::try_new_csc((height, starts.len() - 1), starts, rows, values)
                    .map(Self::Sparse)
                    .map_err(|(.., cause)| Error::Malformed(format!("shard: {cause}")))
            }
        }
    }

    pub(super) fn dim(&self) -> (usize, usize) {
        match self {
            Self::Dense(window) => window.view().dim(),
            Self::Sparse(matrix) => matrix.shape(),
        }
    }

    pub(super) fn bytes(&self) -> usize {
        match self {
            Self::Dense(window) => 8 * window.view().len(),
            Self::Sparse(matrix) => 12 * matrix.nnz() + 8 * matrix.cols(),
        }
    }

    /// The bands of rows that the products take. Only contiguous rows come in more than one.
    pub(super) fn bands(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let (height, width) = self.dim();
        let step = match self {
            Self::Dense(window) if !window.by_columns() => (BAND_VALUES / width).max(8) / 4 * 4,
            _ => height,
        };
        (0..height).step_by(step).map(move |start| start..height.min(start + step))
    }

    /// `Φ[band, columns] xᵀ`, with a row for each row of x.
    pub(super) fn apply(
        &self,
        band: Range<usize>,
        columns: &[usize],
        x: &Array2<f64>,
    ) -> Array2<f64> {
        let mut out = Array2::zeros((x.nrows(), band.len()));
        for (out, x) in slices(&mut out).zip((0..).map(rows_of(x.view()))) {
            match self {
                Self::Dense(window) if window.by_columns() => {
                    let column = rows_of(window.lines());
                    add_lines(arch(), |k| column(columns[k]), x, out);
                }
                Self::Dense(window) => {
                    let row = rows_of(window.lines().slice_move(s![band.clone(), ..]));
                    let width = self.dim().1;
                    if columns.len() * PICKING < width {
                        for (row, out) in out.iter_mut().enumerate().map(|(i, out)| (row(i), out)) {
                            *out = columns.iter().zip(x).map(|(&j, x)| row[j] * x).sum();
                        }
                    } else {
                        let mut whole = vec![0.0; width];
                        columns.iter().zip(x).for_each(|(&j, x)| whole[j] += x);
                        dots(arch(), row, &whole, out);
                    }
                }
                Self::Sparse(matrix) => {
                    for (&j, x) in columns.iter().zip(x).filter(|(_, x)| **x != 0.0) {
                        stored(matrix, j).for_each(|(i, value)| out[i] += value * x);
                    }
                }
            }
        }
        out
    }

    /// Adds the share of `band` to `out = r Φ[.., columns]`, which starts at zero.
    pub(super) fn add_adjoint(
        &self,
        band: Range<usize>,
        r: ArrayView2<f64>,
        columns: Option<&[usize]>,
        out: &mut Array2<f64>,
    ) {
        if let (Self::Dense(window), None, MANY_TASKS..) = (self, columns, r.nrows()) {
            *out += &product(r, window.view().slice_move(s![band, ..]));
            return;
        }
        let column = |k: usize| columns.map_or(k, |columns| columns[k]);
        for (out, r) in slices(out).zip((0..).map(rows_of(r))) {
            match self {
                Self::Dense(window) if window.by_columns() => {
                    let line = rows_of(window.lines());
                    dots(arch(), |k| line(column(k)), r, out);
                }
                Self::Dense(window) => {
                    let row = rows_of(window.lines().slice_move(s![band.clone(), ..]));
                    let Some(columns) = columns else {
                        add_lines(arch(), row, r, out);
                        continue;
                    };
                    let mut whole = vec![0.0; self.dim().1];
                    add_lines(arch(), row, r, &mut whole);
                    out.iter_mut().zip(columns).for_each(|(out, &j)| *out += whole[j]);
                }
                Self::Sparse(matrix) => {
                    for (k, out) in out.iter_mut().enumerate() {
                        *out = stored(matrix, column(k)).map(|(i, value)| value * r[i]).sum();
                    }
                }
            }
        }
    }

    /// `Σ_i weights_i (Φ_ij − means_j)²` for each column.
    pub(super) fn squares(&self, weights: &[f64], means: &[f64]) -> Vec<f64> {
        let square = |value: f64, mean: f64| (value - mean) * (value - mean);
        match self {
            Self::Dense(window) if window.by_columns() => (means.iter().enumerate())
                .map(|(j, &mean)| {
                    let column = rows_of(window.lines())(j).iter().zip(weights);
                    column.map(|(&value, weight)| weight * square(value, mean)).sum()
                })
                .collect(),
            Self::Dense(window) => {
                let mut sums = vec![0.0; means.len()];
                for (i, weight) in weights.iter().enumerate() {
                    let row = rows_of(window.lines())(i).iter().zip(means);
                    for (sum, (&value, &mean)) in sums.iter_mut().zip(row) {
                        *sum += weight * square(value, mean);
                    }
                }
                sums
            }
            Self::Sparse(matrix) => {
                let total: f64 = weights.iter().sum();
                let column = |(j, &mean): (usize, &f64)| {
                    let (seen, sum) = stored(matrix, j).fold((0.0, 0.0), |(seen, sum), (i, x)| {
                        (seen + weights[i], sum + weights[i] * square(x, mean))
                    });
                    sum + (total - seen).max(0.0) * mean * mean
                };
                means.iter().enumerate().map(column).collect()
            }
        }
    }

    /// Copies `Φ[rows, columns]` into `out`, transposed.
    pub(super) fn gather(
        &self,
        rows: Range<usize>,
        columns: &[usize],
        mut out: ArrayViewMut2<f64>,
    ) {
        match self {
            Self::Dense(window) if window.by_columns() => {
                for (mut out, &j) in out.rows_mut().into_iter().zip(columns) {
                    out.assign(&window.lines().slice_move(s![j, rows.clone()]));
                }
            }
            Self::Dense(window) => {
                let row = rows_of(window.lines());
                for (mut out, row) in out.axis_iter_mut(Axis(1)).zip(rows.map(row)) {
                    out.iter_mut().zip(columns).for_each(|(out, &j)| *out = row[j]);
                }
            }
            Self::Sparse(matrix) => {
                out.fill(0.0);
                for (mut out, &j) in out.rows_mut().into_iter().zip(columns) {
                    let held = &matrix.indices()[matrix.indptr().outer_inds_sz(j)];
                    let before = held.partition_point(|&i| (i as usize) < rows.start);
                    let inside = stored(matrix, j).skip(before).take_while(|(i, _)| *i < rows.end);
                    inside.for_each(|(i, value)| out[i - rows.start] = value);
                }
            }
        }
    }
}

/// The stored rows and values of one column.
fn stored(matrix: &CsMatI<f64, u32, usize>, column: usize) -> impl Iterator<Item = (usize, f64)> {
    let range = matrix.indptr().outer_inds_sz(column);
    let (rows, values) = (&matrix.indices()[range.clone()], &matrix.data()[range]);
    (0..rows.len()).map(|at| (rows[at] as usize, values[at]))
}
