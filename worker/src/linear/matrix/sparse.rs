//! A sparse block, in compressed columns.

use std::ops::Range;

use cogent_common::{Error, Result, well_formed};
use ndarray::ArrayViewMut2;
use sprs::CsMatI;

use super::{Matrix, column_at, square};

pub(super) struct Sparse(CsMatI<f64, u32, usize>);

pub(super) fn open(
    height: usize,
    starts: Vec<usize>,
    rows: Vec<u32>,
    values: Vec<f64>,
) -> Result<Sparse> {
    well_formed!(starts.first() == Some(&0), "shard: its columns do not start at 0");
    CsMatI::try_new_csc((height, starts.len() - 1), starts, rows, values)
        .map(Sparse)
        .map_err(|(.., cause)| Error::Malformed(format!("shard: {cause}")))
}

impl Sparse {
    /// The stored rows and values of one column.
    fn stored(&self, column: usize) -> impl Iterator<Item = (usize, f64)> {
        let (rows, values) = self.column(column).unwrap_or_default();
        (0..rows.len()).map(|at| (rows[at] as usize, values[at]))
    }
}

impl Matrix for Sparse {
    fn dim(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn bytes(&self) -> usize {
        12 * self.0.nnz() + 8 * self.0.cols()
    }

    fn column(&self, column: usize) -> Option<(&[u32], &[f64])> {
        let range = self.0.indptr().outer_inds_sz(column);
        Some((&self.0.indices()[range.clone()], &self.0.data()[range]))
    }

    fn apply(&self, _: Range<usize>, columns: &[usize], x: &[f64], out: &mut [f64]) -> Result<()> {
        for (&j, x) in columns.iter().zip(x).filter(|(_, x)| **x != 0.0) {
            self.stored(j).for_each(|(i, value)| out[i] += value * x);
        }
        Ok(())
    }

    fn add_adjoint(
        &self,
        _: Range<usize>,
        r: &[f64],
        columns: Option<&[usize]>,
        out: &mut [f64],
    ) -> Result<()> {
        for (k, out) in out.iter_mut().enumerate() {
            *out = self.stored(column_at(columns, k)).map(|(i, value)| value * r[i]).sum();
        }
        Ok(())
    }

    fn squares(&self, weights: &[f64], means: &[f64]) -> Result<Vec<f64>> {
        let total: f64 = weights.iter().sum();
        let column = |(j, &mean): (usize, &f64)| {
            let (seen, sum) = self.stored(j).fold((0.0, 0.0), |(seen, sum), (i, x)| {
                (seen + weights[i], sum + weights[i] * square(x, mean))
            });
            sum + (total - seen).max(0.0) * mean * mean
        };
        Ok(means.iter().enumerate().map(column).collect())
    }

    fn gather(
        &self,
        rows: Range<usize>,
        columns: &[usize],
        mut out: ArrayViewMut2<f64>,
    ) -> Result<()> {
        for (mut out, &j) in out.rows_mut().into_iter().zip(columns) {
            let held = &self.0.indices()[self.0.indptr().outer_inds_sz(j)];
            let before = held.partition_point(|&i| (i as usize) < rows.start);
            let inside = self.stored(j).skip(before).take_while(|(i, _)| *i < rows.end);
            inside.for_each(|(i, value)| out[i - rows.start] = value);
        }
        Ok(())
    }
}
