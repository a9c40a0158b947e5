//! The norm on one cell of a basis.
//!
//! Each norm depends only on some sizes of the cell's values: their length, their sorted
//! magnitudes or their singular values. So the norm, its dual, its best atom and its proximal step
//! are functions of a sorted list, and [`super::spectrum`] goes to that list and back.

use std::{ops::Range, sync::Arc};

/// Magnitudes that differ by less than this share are one cluster.
const TIE: f64 = 1e-9;

/// A unit ball. With a cell's weight w, the norm is w times the ball's, but for `Mixed`.
#[derive(Debug, Clone)]
pub enum Ball {
    /// `‖z‖₂`, which is `|z|` for one value.
    Round,
    /// One value that is not negative.
    Positive,
    /// `Σ weights_i |z|_(i)`, with the largest first and zeros after the list: OWL, OSCAR and ℓ∞.
    Sorted(Arc<[f64]>),
    /// `α ‖z‖₁ + (1 − α) w ‖z‖₂`.
    Mixed(f64),
    /// The sum of the singular values of a row-major matrix with this many rows.
    Nuclear(usize),
}

/// Pools of adjacent values, each with its sum and its length.
pub(super) type Pools = Vec<(f64, usize)>;

fn ranked(weights: &[f64]) -> impl Iterator<Item = f64> {
    weights.iter().copied().chain(std::iter::repeat(0.0))
}

/// The greatest ratio of a leading sum of sizes to that of weights, its length and the latter sum.
pub(super) fn best_prefix(weights: &[f64], sizes: &[f64]) -> (f64, usize, f64) {
    let (mut best, mut total, mut weight) = ((0.0, 1, weights[0]), 0.0, 0.0);
    for (at, (size, next)) in sizes.iter().zip(ranked(weights)).enumerate() {
        (total, weight) = (total + size, weight + next);
        if total / weight > best.0 {
            best = (total / weight, at + 1, weight);
        }
    }
    best
}

impl Ball {
    pub(super) fn norm(&self, sizes: &[f64], weight: f64) -> f64 {
        match self {
            Self::Round | Self::Positive => weight * sizes[0],
            Self::Sorted(weights) => {
                weight * sizes.iter().zip(&**weights).map(|(s, w)| s * w).sum::<f64>()
            }
            Self::Mixed(alpha) => {
                alpha * sizes.iter().sum::<f64>() + (1.0 - alpha) * weight * length(sizes)
            }
            Self::Nuclear(_) => weight * sizes.iter().sum::<f64>(),
        }
    }

    /// The greatest inner product with an atom.
    pub(super) fn dual(&self, sizes: &[f64], weight: f64) -> f64 {
        match self {
            Self::Round | Self::Positive | Self::Nuclear(_) => sizes[0] / weight,
            Self::Sorted(weights) => best_prefix(weights, sizes).0 / weight,
            Self::Mixed(_) if sizes[0] == 0.0 => 0.0,
            Self::Mixed(alpha) => {
                // The t with ‖(sizes − αt)₊‖ = (1 − α) w t: a quadratic, once it is known how many
                // sizes pass αt.
                let (round, mut sum, mut squares, mut dual) =
                    ((1.0 - alpha) * weight, 0.0, 0.0, 0.0);
                for (at, size) in sizes.iter().enumerate() {
                    if at > 0 && alpha * dual >= *size {
                        break;
                    }
                    (sum, squares) = (sum + alpha * size, squares + size * size);
                    let leading = (at + 1) as f64 * alpha * alpha - round * round;
                    dual = squares / (sum + (sum * sum - leading * squares).max(0.0).sqrt());
                }
                dual
            }
        }
    }

    /// The sizes of the atom that attains [`Self::dual`], into `out`, which holds zeros.
    pub(super) fn best_atom(&self, sizes: &[f64], weight: f64, out: &mut [f64]) {
        match self {
            Self::Sorted(weights) => out[..best_prefix(weights, sizes).1].fill(1.0),
            Self::Mixed(alpha) if *alpha < 1.0 && sizes[0] > 0.0 => {
                let cut = alpha * self.dual(sizes, weight) * (1.0 - f64::EPSILON * 16.0);
                out.iter_mut().zip(sizes).for_each(|(out, size)| *out = (size - cut).max(0.0));
            }
            _ => out[0] = 1.0,
        }
        let norm = self.norm(out, weight);
        out.iter_mut().for_each(|size| *size /= norm);
    }

    /// The sizes that minimise `½ ‖out − sizes‖² + step · norm(out)`.
    pub(super) fn shrink(
        &self,
        sizes: &[f64],
        weight: f64,
        step: f64,
        out: &mut [f64],
        pools: &mut Pools,
    ) {
        let mut lower = |cut: f64| {
            out.iter_mut().zip(sizes).for_each(|(out, size)| *out = (size - cut).max(0.0))
        };
        match self {
            Self::Round | Self::Positive => out[0] = (sizes[0] - step * weight).max(0.0),
            Self::Nuclear(_) => lower(step * weight),
            Self::Mixed(alpha) => {
                lower(step * alpha);
                let kept = (1.0 - step * (1.0 - alpha) * weight / length(out)).max(0.0);
                out.iter_mut().for_each(|size| *size *= kept);
            }
            Self::Sorted(weights) => {
                // Pool adjacent violators (Bogdan et al., 2015).
                pools.clear();
                for (size, rank) in sizes.iter().zip(ranked(weights)) {
                    let (mut sum, mut count) = (size - step * weight * rank, 1);
                    while let Some(pool) =
                        pools.pop_if(|pool| pool.0 * count as f64 <= sum * pool.1 as f64)
                    {
                        (sum, count) = (sum + pool.0, count + pool.1);
                    }
                    pools.push((sum, count));
                }
                let mut start = 0;
                for &(sum, count) in &*pools {
                    out[start..start + count].fill((sum / count as f64).max(0.0));
                    start += count;
                }
            }
        }
    }

    /// The runs of sizes that are one atom each: a group, a cluster, a value or a singular pair.
    pub(super) fn runs(&self, sizes: &[f64]) -> Vec<Range<usize>> {
        let floor = if let Self::Nuclear(_) = self { 1e-12 * sizes[0] } else { 0.0 };
        let sizes = &sizes[..sizes.iter().take_while(|&&size| size > floor).count()];
        let tied = |a: &f64, b: &f64| matches!(self, Self::Sorted(_)) && a - b <= TIE * a;
        let mut end = 0;
        let place = |run: &[f64]| {
            end += run.len();
            end - run.len()..end
        };
        sizes.chunk_by(tied).map(place).collect()
    }
}

pub(super) fn length(values: &[f64]) -> f64 {
    match values {
        [value] => value.abs(),
        _ => values.iter().map(|x| x * x).sum::<f64>().sqrt(),
    }
}
