//! Gaussian densities with full covariances.

use std::{f64::consts::TAU, ops::Range};

use cogent_common::continuous::Peak;
use cogent_kernels::dense::symmetric_eigen;
use ndarray::{Array1, Array2, ArrayView2};

use super::{Densities, densities::exponential};
use crate::{
    Axis, ForwardModel, Patch, Probe, Response, Window,
    kernels::{add_scaled, dot, total, vectorised},
};

/// The principal axes along which a component may be split. This is a judgement, with no
/// measurement on record.
const SPLITS: usize = 3;

/// The components of [`Densities`], at any angle. θ is the means, and then the covariance, row after
/// row. A step of Newton's method would cost the fourth power of the coordinates for each sample,
/// and one of EM costs their square, so these have no axes and descend by EM.
pub struct Ellipsoids<'a>(pub &'a Densities);

impl Ellipsoids<'_> {
    fn dimension(&self) -> usize {
        self.0.coordinates.len()
    }

    /// The θ of one of [`Densities`]'s components.
    pub fn upright(theta: &[f64]) -> Vec<f64> {
        let (means, spreads) = theta.split_at(theta.len() / 2);
        let variances: Array1<f64> = spreads.iter().map(|log| (2.0 * log).exp()).collect();
        means.iter().copied().chain(Array2::from_diag(&variances)).collect()
    }

    pub fn covariance<'a>(&self, theta: &'a [f64]) -> ArrayView2<'a, f64> {
        let size = self.dimension();
        ArrayView2::from_shape((size, size), &theta[size..]).expect("θ has a whole covariance")
    }

    /// The variances along the principal axes, largest first, and those axes as columns.
    fn principal(covariance: ArrayView2<f64>) -> (Array1<f64>, Array2<f64>) {
        let upright = |_| (covariance.diag().to_owned(), Array2::eye(covariance.nrows()));
        symmetric_eigen(covariance).unwrap_or_else(upright)
    }

    /// A covariance in units of the least deviations, and the product of those for each entry.
    fn in_least_widths(&self, covariance: ArrayView2<f64>) -> [Array2<f64>; 2] {
        let widths = &self.0.axes()[self.dimension()..];
        let units =
            Array2::from_shape_fn(covariance.dim(), |(i, j)| (widths[i].low + widths[j].low).exp());
        [&covariance / &units, units]
    }

    /// Whether a component is as narrow as it may be, in some direction.
    pub fn is_narrowest(&self, theta: &[f64]) -> bool {
        let [scaled, _] = self.in_least_widths(self.covariance(theta));
        Self::principal(scaled.view()).0.iter().any(|&variance| variance < 1.0 + 1e-6)
    }

    /// The θ of a component, brought within the bounds on its widths.
    fn confined(&self, means: Vec<f64>, covariance: ArrayView2<f64>) -> Vec<f64> {
        let [scaled, units] = self.in_least_widths(covariance);
        let (variances, axes) = Self::principal(scaled.view());
        let mut covariance = units;
        let widths = &self.0.axes()[self.dimension()..];
        for ((i, j), entry) in covariance.indexed_iter_mut() {
            let along = |k: usize| variances[k].max(1.0) * axes[(i, k)] * axes[(j, k)];
            *entry *= (0..variances.len()).map(along).sum::<f64>();
        }
        let room = |k: usize| (widths[k].high.exp() / covariance[(k, k)].sqrt()).min(1.0);
        let shrunk = covariance.indexed_iter().map(|((i, j), entry)| entry * room(i) * room(j));
        means.into_iter().chain(shrunk).collect()
    }

    /// The logarithm of a component's density at each sample.
    pub fn log_density(&self, theta: &[f64]) -> Vec<f64> {
        let (variances, axes) = Self::principal(self.covariance(theta));
        let level = -0.5 * variances.iter().map(|variance| (TAU * variance).ln()).sum::<f64>();
        let mut logs = vec![level; self.frame().size()];
        let mut along = logs.clone();
        for (axis, variance) in axes.columns().into_iter().zip(variances) {
            along.fill(-axis.iter().zip(theta).map(|(share, mean)| share * mean).sum::<f64>());
            let scale = 0.5 / variance;
            vectorised(
                #[inline(always)]
                || {
                    for (&share, values) in axis.iter().zip(&self.0.coordinates) {
                        add_scaled(&mut along, share, values);
                    }
                    logs.iter_mut().zip(&along).for_each(|(log, x)| *log -= scale * x * x);
                },
            );
        }
        logs
    }
}

impl ForwardModel for Ellipsoids<'_> {
    fn frame(&self) -> Window {
        self.0.frame()
    }

    fn axes(&self) -> &[Axis] {
        &[]
    }

    fn is_signed(&self) -> bool {
        false
    }

    fn response(&self, theta: &[f64]) -> Response {
        let values = self.log_density(theta).into_iter().map(exponential).collect();
        Response { window: self.frame(), channels: 1, values }
    }

    fn lines(&self) -> usize {
        self.0.lines()
    }

    fn sweep(&self, lines: Range<usize>, probe: &Probe) -> Vec<Peak> {
        let peaks = self.0.sweep(lines, probe).into_iter();
        peaks.map(|peak| Peak { theta: Self::upright(&peak.theta), ..peak }).collect()
    }

    fn has_moments(&self) -> bool {
        true
    }

    fn with_moments_of(&self, shares: &[f64]) -> Option<Vec<f64>> {
        let mass = Some(total(shares)).filter(|&mass| mass > 1e-100)?;
        let (coordinates, size) = (&self.0.coordinates, self.dimension());
        let means: Vec<f64> = coordinates.iter().map(|values| dot(values, shares) / mass).collect();
        let mut covariance = Array2::zeros((size, size));
        for (i, values) in coordinates.iter().enumerate() {
            let away: Vec<f64> =
                values.iter().zip(shares).map(|(x, share)| (x - means[i]) * share).collect();
            let rest = total(&away);
            for j in 0..=i {
                covariance[(i, j)] = (dot(&away, &coordinates[j]) - rest * means[j]) / mass;
                covariance[(j, i)] = covariance[(i, j)];
            }
        }
        Some(self.confined(means, covariance.view()))
    }

    /// Side by side along a principal axis, with the same moments as the whole; or one in the other.
    fn halves(&self, theta: &[f64], _: &Patch, _: &Probe) -> Vec<[Vec<f64>; 2]> {
        let (means, covariance) = (&theta[..self.dimension()], self.covariance(theta));
        let (variances, axes) = Self::principal(covariance);
        let apart = |k: usize| {
            let shift = &axes.column(k) * (0.7 * variances[k].sqrt());
            let spread = Array2::from_shape_fn(covariance.dim(), |(i, j)| shift[i] * shift[j]);
            [-1.0, 1.0].map(|side| {
                let means = means.iter().zip(&shift).map(|(mean, shift)| mean + side * shift);
                self.confined(means.collect(), (&covariance - &spread).view())
            })
        };
        let nested =
            [0.3, 1.7].map(|scale| self.confined(means.into(), (&covariance * scale).view()));
        (0..SPLITS.min(means.len())).map(apart).chain([nested]).collect()
    }
}
