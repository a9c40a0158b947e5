//! An operator that is known only by its products.

use std::ops::Range;

use cogent_common::{Result, linear::MatrixFree};
use cogent_kernels::random::{normal, stream};
use ndarray::{Array1, ArrayViewMut2, aview1, s};

use super::{Matrix, column_at, square};

/// The columns' squares are estimated from this many products, each to a deviation of
/// `√(2 / PROBES)`, which is a quarter. They only scale the steps, and tell constant columns.
const PROBES: usize = 32;

impl Matrix for MatrixFree {
    fn dim(&self) -> (usize, usize) {
        self.shape
    }

    fn bytes(&self) -> usize {
        0
    }

    fn apply(&self, _: Range<usize>, columns: &[usize], x: &[f64], out: &mut [f64]) -> Result<()> {
        let mut whole = Array1::zeros(self.shape.1);
        columns.iter().zip(x).for_each(|(&j, x)| whole[j] += x);
        out.iter_mut().zip(self.apply(whole.view())?).for_each(|(out, value)| *out = value);
        Ok(())
    }

    fn add_adjoint(
        &self,
        _: Range<usize>,
        r: &[f64],
        columns: Option<&[usize]>,
        out: &mut [f64],
    ) -> Result<()> {
        let whole = self.adjoint(aview1(r))?;
        out.iter_mut().enumerate().for_each(|(k, out)| *out = whole[column_at(columns, k)]);
        Ok(())
    }

    /// Hutchinson's estimate: for normal ξ, the square of a column's product with `√W ξ` has this
    /// mean.
    fn squares(&self, weights: &[f64], means: &[f64]) -> Result<Vec<f64>> {
        let (mut random, mut sums) = (stream(0, 1), vec![0.0; means.len()]);
        for _ in 0..PROBES {
            let probe = Array1::from_iter(weights.iter().map(|w| w.sqrt() * normal(&mut random)));
            let (products, total) = (self.adjoint(probe.view())?, probe.sum());
            for ((sum, value), mean) in sums.iter_mut().zip(products).zip(means) {
                *sum += square(value, mean * total) / PROBES as f64;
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
        let mut unit = Array1::zeros(self.shape.1);
        for (mut out, &j) in out.rows_mut().into_iter().zip(columns) {
            unit[j] = 1.0;
            out.assign(&self.apply(unit.view())?.slice(s![rows.clone()]));
            unit[j] = 0.0;
        }
        Ok(())
    }
}
