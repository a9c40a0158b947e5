//! A dense block, with contiguous rows or contiguous columns.

use std::ops::Range;

use cogent_common::{Result, linear::Window};
use cogent_kernels::lines::{add_lines, dots, rows_of};
use ndarray::{ArrayView2, ArrayViewMut2, Axis, s};

use super::{Matrix, column_at, square};
use crate::simd::arch;

/// A band of rows of this many values stays in the second-level cache between two products.
const BAND_VALUES: usize = 1 << 16;
/// In a row, picking values out is faster than reading all only below one in this many. The timing
/// behind that is not on record.
const PICKING: usize = 8;

pub(super) struct ByRows(pub(super) Window);

pub(super) struct ByColumns(pub(super) Window);

impl Matrix for ByRows {
    fn dim(&self) -> (usize, usize) {
        self.0.view().dim()
    }

    fn bytes(&self) -> usize {
        8 * self.0.view().len()
    }

    fn dense(&self) -> Option<ArrayView2<'_, f64>> {
        Some(self.0.view())
    }

    fn band_rows(&self) -> usize {
        (BAND_VALUES / self.dim().1).max(8) / 4 * 4
    }

    fn apply(
        &self,
        band: Range<usize>,
        columns: &[usize],
        x: &[f64],
        out: &mut [f64],
    ) -> Result<()> {
        let (row, width) = (rows_of(self.0.lines().slice_move(s![band, ..])), self.dim().1);
        if columns.len() * PICKING < width {
            for (row, out) in out.iter_mut().enumerate().map(|(i, out)| (row(i), out)) {
                *out = columns.iter().zip(x).map(|(&j, x)| row[j] * x).sum();
            }
        } else {
            let mut whole = vec![0.0; width];
            columns.iter().zip(x).for_each(|(&j, x)| whole[j] += x);
            dots(arch(), row, &whole, out);
        }
        Ok(())
    }

    fn add_adjoint(
        &self,
        band: Range<usize>,
        r: &[f64],
        columns: Option<&[usize]>,
        out: &mut [f64],
    ) -> Result<()> {
        let row = rows_of(self.0.lines().slice_move(s![band, ..]));
        match columns {
            None => add_lines(arch(), row, r, out),
            Some(columns) => {
                let mut whole = vec![0.0; self.dim().1];
                add_lines(arch(), row, r, &mut whole);
                out.iter_mut().zip(columns).for_each(|(out, &j)| *out += whole[j]);
            }
        }
        Ok(())
    }

    fn squares(&self, weights: &[f64], means: &[f64]) -> Result<Vec<f64>> {
        let mut sums = vec![0.0; means.len()];
        for (i, weight) in weights.iter().enumerate() {
            let row = rows_of(self.0.lines())(i).iter().zip(means);
            for (sum, (&value, &mean)) in sums.iter_mut().zip(row) {
                *sum += weight * square(value, mean);
            }
        }
        Ok(sums)
    }

    fn gather(
        &self,
        rows: Range<usize>,
        columns: &[usize],
        mut out: ArrayViewMut2<f64>,
    ) -> Result<()> {
        let row = rows_of(self.0.lines());
        for (mut out, row) in out.axis_iter_mut(Axis(1)).zip(rows.map(row)) {
            out.iter_mut().zip(columns).for_each(|(out, &j)| *out = row[j]);
        }
        Ok(())
    }
}

impl Matrix for ByColumns {
    fn dim(&self) -> (usize, usize) {
        self.0.view().dim()
    }

    fn bytes(&self) -> usize {
        8 * self.0.view().len()
    }

    fn dense(&self) -> Option<ArrayView2<'_, f64>> {
        Some(self.0.view())
    }

    fn apply(&self, _: Range<usize>, columns: &[usize], x: &[f64], out: &mut [f64]) -> Result<()> {
        let column = rows_of(self.0.lines());
        add_lines(arch(), |k| column(columns[k]), x, out);
        Ok(())
    }

    fn add_adjoint(
        &self,
        _: Range<usize>,
        r: &[f64],
        columns: Option<&[usize]>,
        out: &mut [f64],
    ) -> Result<()> {
        let line = rows_of(self.0.lines());
        dots(arch(), |k| line(column_at(columns, k)), r, out);
        Ok(())
    }

    fn squares(&self, weights: &[f64], means: &[f64]) -> Result<Vec<f64>> {
        let of_column = |(j, &mean): (usize, &f64)| {
            let column = rows_of(self.0.lines())(j).iter().zip(weights);
            column.map(|(&value, weight)| weight * square(value, mean)).sum()
        };
        Ok(means.iter().enumerate().map(of_column).collect())
    }

    fn gather(
        &self,
        rows: Range<usize>,
        columns: &[usize],
        mut out: ArrayViewMut2<f64>,
    ) -> Result<()> {
        for (mut out, &j) in out.rows_mut().into_iter().zip(columns) {
            out.assign(&self.0.lines().slice_move(s![j, rows.clone()]));
        }
        Ok(())
    }
}
