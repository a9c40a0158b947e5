//! The parts that robust PCA ends with.

use cogent_kernels::dense::product;
use ndarray::{Array2, Zip, s};

use super::{Point, Pursuit};

/// Debiasing keeps the atoms that are this many times the edge of the noise's singular values. That is
/// Gavish and Donoho's 1.15, and a margin for an edge that the convex residual understates.
const CLEAR: f64 = 1.3;

impl Pursuit<'_> {
    /// S as the steps have left it, and R's root mean square.
    pub(super) fn rest(&mut self) -> (Array2<f64>, f64) {
        let (mut sparse, Point { multiplier, threshold, softness, dual, .. }) =
            (std::mem::take(&mut self.point.aim), &self.point);
        Zip::from(&mut sparse).and(&self.matrix).and(multiplier).for_each(|aim, d, y| {
            *aim =
                if y.abs() < self.weights[0] { 0.0 } else { d - *aim + (threshold - softness) * y };
        });
        (sparse, softness * dual[1] / self.observed.sqrt())
    }

    /// Drops the atoms of L that noise explains, and gives the others back what the norm took. S is then
    /// all that is too large for noise. Returns it, and R's root mean square.
    pub(super) fn debias(&mut self) -> (Array2<f64>, f64) {
        let (point, (rows, cols), size) =
            (&mut self.point, self.matrix.dim(), self.matrix.len() as f64);
        let edge = point.softness * point.dual[1] / size.sqrt()
            * ((rows as f64).sqrt() + (cols as f64).sqrt());
        let inside = (self.observed - point.clipped).max(1.0) / size;
        let rank = point
            .values
            .iter()
            .take_while(|&&value| inside * value + point.softness > CLEAR * edge)
            .count();
        let (old, right) =
            (point.values.slice(s![..rank]), point.right.slice(s![.., ..rank]).to_owned());
        let values = &old + point.softness / inside;
        (point.scaled, point.right, point.values) =
            (&point.scaled.slice(s![.., ..rank]) * &(&values / &old), right, values);

        let mut sparse = &self.matrix - product(point.scaled.view(), point.right.t());
        let mut sizes = Vec::from_iter(sparse.iter().filter(|x| !x.is_nan()).map(|x| x.abs()));
        let middle = sizes.len() / 2;
        // The median size of normal noise is 0.6745 deviations, and its largest about this many.
        let least = *sizes.select_nth_unstable_by(middle, f64::total_cmp).1 / 0.6745
            * (2.0 * self.observed.ln()).sqrt();
        sparse.mapv_inplace(|x| if x.abs() > least { x } else { 0.0 });
        (
            sparse,
            (sizes.iter().filter(|&&x| x <= least).map(|x| x * x).sum::<f64>() / self.observed)
                .sqrt(),
        )
    }
}
