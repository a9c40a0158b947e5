//! Gaussian densities at samples: the components of a mixture.

use std::{f64::consts::TAU, ops::Range};

use cogent_common::continuous::Peak;
use serde::{Deserialize, Serialize};

use super::ladder;
use crate::{
    Axis, ForwardModel, Patch, Probe, Response, Window,
    kernels::dot,
    search::{keep_best, local_maxima},
};

/// The most centres that are tried at one width. This is a judgement, with no measurement on
/// record.
const CENTRES: usize = 256;

/// Densities with a diagonal covariance. θ is the means, and then the logarithms of the standard
/// deviations. A line of the grid is one step of the widths, at centres among the samples.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Densities {
    /// For each coordinate, its value in every sample. The first is in increasing order.
    pub(super) coordinates: Vec<Vec<f64>>,
    axes: Vec<Axis>,
}

impl Densities {
    /// The most coordinates.
    pub const MAX_DIMENSION: usize = 32;

    /// The model whose standard deviations lie within `widths`, a pair for each coordinate.
    pub fn new(coordinates: Vec<Vec<f64>>, widths: &[(f64, f64)]) -> Self {
        let means = coordinates.iter().zip(widths).map(|(values, widths)| {
            let extreme = |of: fn(f64, f64) -> f64| values.iter().copied().fold(values[0], of);
            Axis::new(extreme(f64::min), extreme(f64::max), 0.5 * widths.0)
        });
        let spreads = widths.iter().map(|(least, most)| Axis::new(least.ln(), most.ln(), 0.35));
        Self { axes: means.chain(spreads).collect(), coordinates }
    }

    pub(super) fn is_sound(&self) -> bool {
        (1..=Self::MAX_DIMENSION).contains(&self.coordinates.len())
            && self.axes.len() == 2 * self.coordinates.len()
            && self.coordinates.iter().all(|values| values.len() == self.coordinates[0].len())
    }

    /// The logarithm of a component's density at each sample.
    pub fn log_density(&self, theta: &[f64]) -> Vec<f64> {
        let (means, spreads) = theta.split_at(self.coordinates.len());
        let level = -spreads.iter().map(|spread| spread + 0.5 * TAU.ln()).sum::<f64>();
        let mut logs = vec![level; self.coordinates[0].len()];
        for ((values, mean), spread) in self.coordinates.iter().zip(means).zip(spreads) {
            let scale = 0.5 * (-2.0 * spread).exp();
            logs.iter_mut().zip(values).for_each(|(log, x)| *log -= scale * (x - mean).powi(2));
        }
        logs
    }

    fn density(&self, theta: &[f64]) -> Vec<f64> {
        self.log_density(theta).into_iter().map(exponential).collect()
    }

    /// The samples at which components of this first width are tried: an even spread of them,
    /// and those that the mixture explains worst.
    fn centres(&self, width: f64, gradient: &[f64]) -> Vec<usize> {
        let (first, count) = (&self.coordinates[0], gradient.len());
        let neglect: Vec<f64> = gradient.iter().map(|slope| -slope).collect();
        let mut centres = local_maxima(&neglect, 8);
        centres.extend((0..count).step_by(count.div_ceil(CENTRES)));
        centres.sort_unstable();
        let is_line = self.coordinates.len() == 1;
        centres.dedup_by(|b, a| a == b || is_line && first[*b] - first[*a] < 0.3 * width);
        centres
    }
}

impl ForwardModel for Densities {
    fn frame(&self) -> Window {
        Window::whole(1, self.coordinates[0].len())
    }

    fn axes(&self) -> &[Axis] {
        &self.axes
    }

    fn is_signed(&self) -> bool {
        false
    }

    fn response(&self, theta: &[f64]) -> Response {
        let (density, dimension) = (self.density(theta), self.coordinates.len());
        let mut values = density.clone();
        for axis in 0..2 * dimension {
            let k = axis % dimension;
            let (mean, precision) = (theta[k], (-theta[dimension + k]).exp());
            values.extend(self.coordinates[k].iter().zip(&density).map(|(x, density)| {
                let z = (x - mean) * precision;
                density * if axis < dimension { z * precision } else { z * z - 1.0 }
            }));
        }
        Response { window: self.frame(), channels: 1, values }
    }

    fn lines(&self) -> usize {
        let Axis { low, high, step, .. } = self.axes[self.coordinates.len()];
        ladder(low, high, 64, |at| at + step).map_or(64, |rungs| rungs.len())
    }

    fn sweep(&self, lines: Range<usize>, probe: &Probe) -> Vec<Peak> {
        let (gradient, mut peaks) = (probe.gradient, Vec::new());
        for line in lines {
            let share = line as f64 / (self.lines() - 1).max(1) as f64;
            let spreads = self.axes[self.coordinates.len()..].iter();
            let spreads: Vec<f64> = spreads
                .map(|axis| axis.confine(axis.low + share * (axis.high - axis.low)))
                .collect();
            let peak = |centre: usize| {
                let means = self.coordinates.iter().map(|values| values[centre]);
                let theta: Vec<f64> = means.chain(spreads.iter().copied()).collect();
                let density = self.density(&theta);
                let score = match probe.query.least_gain {
                    None => -dot(&density, gradient),
                    Some(_) => {
                        best_gain(density.iter().zip(gradient).map(|(p, g)| -p * g).collect())
                    }
                };
                Peak { score, theta }
            };
            let tried: Vec<Peak> =
                self.centres(spreads[0].exp(), gradient).into_iter().map(peak).collect();
            let scores: Vec<f64> = tried.iter().map(|peak| peak.score).collect();
            peaks.extend(
                local_maxima(&scores, probe.query.limit).into_iter().map(|k| tried[k].clone()),
            );
        }
        keep_best(&mut peaks, probe.query.limit);
        peaks
    }

    fn halves(&self, theta: &[f64], _: &Patch, _: &Probe) -> Vec<[Vec<f64>; 2]> {
        let dimension = self.coordinates.len();
        let half = |k: usize, shift: f64, widen: f64| {
            let (mut half, spread) = (theta.to_vec(), dimension + k);
            half[k] = self.axes[k].confine(theta[k] + shift * theta[spread].exp());
            half[spread] = self.axes[spread].confine(theta[spread] + widen);
            half
        };
        let apart = |k| [half(k, -0.7, -0.35), half(k, 0.7, -0.35)];
        (0..dimension).map(apart).chain([[half(0, 0.0, -0.7), half(0, 0.0, 0.3)]]).collect()
    }
}

/// A density from its logarithm, with zero where its square would be subnormal, and slow.
pub(super) fn exponential(log: f64) -> f64 {
    if log > -240.0 { log.exp() } else { 0.0 }
}

/// About the most log-likelihood that a new component gains, given its density over the mixture's
/// at each sample: `Σ log(1 + w ratio) − n w` after a few steps of EM on w.
fn best_gain(mut ratios: Vec<f64>) -> f64 {
    let count = ratios.len() as f64;
    if ratios.iter().sum::<f64>() <= count {
        return 0.0;
    }
    ratios.retain(|&ratio| ratio > 1e-6);
    let (mut weight, mut slope) = (1.0 / count, 1.0);
    for _ in 0..30 {
        let shares = ratios.iter().map(|ratio| weight * ratio / (1.0 + weight * ratio));
        let (sum, squares) =
            shares.fold((0.0, 0.0), |(a, b), share| (a + share, b + share * share));
        // The greater of EM's step and Newton's, neither of which overshoots from below.
        slope = sum - count * weight;
        weight = (sum / count).max(weight * (1.0 + slope / squares));
        if slope * slope < 1e-3 * squares {
            break;
        }
    }
    let gain = ratios.iter().map(|ratio| (weight * ratio).ln_1p()).sum::<f64>() - count * weight;
    if slope.is_finite() { gain.max(1e-12) } else { 0.0 }
}
