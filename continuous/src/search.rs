//! The oracle: a sweep over the grid, and the refinement of its peaks.

use std::ops::Range;

use cogent_common::{
    Result,
    continuous::{Gridding, Peak, Query},
};
use cogent_kernels::random::stream;
use rand::Rng;

use crate::{
    ForwardModel, Response,
    kernels::{Cholesky, dot, norm},
};

/// A query, with the loss's derivatives at the present prediction.
pub struct Probe<'a> {
    pub gradient: &'a [f64],
    /// Absent on workers that hold slices of a grid.
    pub curvature: Option<&'a [f64]>,
    pub query: Query,
}

/// The whole grid, wherever its slices are.
pub trait Search {
    /// The peaks of every slice, in any fixed order.
    fn peaks(&mut self, probe: &Probe) -> Result<Vec<Peak>>;

    /// [`ForwardModel::ceiling`], over every slice.
    fn ceiling(&mut self, gradient: &[f64], least: f64) -> Result<Option<f64>>;
}

/// A search in this thread.
pub struct Here<'a>(pub &'a dyn ForwardModel);

impl Search for Here<'_> {
    fn peaks(&mut self, probe: &Probe) -> Result<Vec<Peak>> {
        Ok(scan(self.0, 0..self.0.lines(), probe))
    }

    fn ceiling(&mut self, gradient: &[f64], least: f64) -> Result<Option<f64>> {
        Ok(self.0.ceiling(0..self.0.lines(), gradient, least))
    }
}

/// Keeps the `limit` best peaks, the best first.
pub(super) fn keep_best(peaks: &mut Vec<Peak>, limit: usize) {
    peaks.retain(|peak| peak.score > 0.0 && peak.score.is_finite());
    peaks.sort_by(|a, b| b.score.total_cmp(&a.score));
    peaks.truncate(limit);
}

/// The places of the `limit` greatest positive local maxima of a sequence.
pub fn local_maxima(scores: &[f64], limit: usize) -> Vec<usize> {
    let is_maximum = |&k: &usize| {
        let beside = |at: usize| scores.get(at).copied().unwrap_or(0.0);
        scores[k] > beside(k.wrapping_sub(1)).max(0.0) && scores[k] >= beside(k + 1)
    };
    let mut found: Vec<usize> = (0..scores.len()).filter(is_maximum).collect();
    if found.len() > limit {
        found.select_nth_unstable_by(limit, |&a, &b| scores[b].total_cmp(&scores[a]));
        found.truncate(limit);
    }
    found
}

/// The best peaks on some lines of the grid.
pub fn scan(model: &dyn ForwardModel, lines: Range<usize>, probe: &Probe) -> Vec<Peak> {
    /// This count is a judgement, with no measurement on record.
    const DRAWS_PER_LINE: usize = 1024;
    let (Probe { gradient, query, .. }, axes) = (probe, model.axes());
    let mut peaks = match query.gridding {
        Gridding::Random => lines
            .flat_map(|line| {
                let mut generator = stream(query.seed, line as u64);
                std::iter::repeat_n((), DRAWS_PER_LINE).map(move |()| {
                    let draw = |axis: &super::Axis| generator.random_range(axis.low..=axis.high);
                    peak_at(model, axes.iter().map(draw).collect(), gradient)
                })
            })
            .collect(),
        _ => model.sweep(lines, probe),
    };
    keep_best(&mut peaks, query.limit);
    if query.gridding == Gridding::Refined && (query.least_gain.is_none() || !model.has_fine_grid())
    {
        // No grid is so coarse that a peak under half of the best could overtake it.
        let least = peaks.first().map_or(0.0, |best| 0.5 * best.score);
        let climb = if model.has_jumps() { zoom } else { refine };
        peaks.retain(|peak| peak.score >= least);
        peaks = peaks.into_iter().map(|peak| climb(model, peak.theta, gradient)).collect();
    }
    peaks
}

/// The score of the best atom with this response, and its direction over the channels.
pub(super) fn aim(
    model: &dyn ForwardModel,
    response: &Response,
    gradient: &[f64],
) -> (f64, Vec<f64>) {
    let mut pulls = response.pulls(0, model.frame(), gradient);
    let score = if model.is_signed() { norm(&pulls) } else { pulls[0] };
    if score == 0.0 {
        pulls[0] = 1.0;
    } else {
        pulls.iter_mut().for_each(|pull| *pull /= score);
    }
    (score, pulls)
}

pub(super) fn peak_at(model: &dyn ForwardModel, theta: Vec<f64>, gradient: &[f64]) -> Peak {
    Peak { score: aim(model, &model.response(&theta), gradient).0, theta }
}

/// The derivative of an atom's score along each axis, at a fixed direction.
pub(super) fn score_slopes(
    model: &dyn ForwardModel,
    response: &Response,
    direction: &[f64],
    gradient: &[f64],
) -> Vec<f64> {
    let slope = |axis| dot(&response.pulls(axis + 1, model.frame(), gradient), direction);
    (0..model.axes().len()).map(slope).collect()
}

/// The symmetric matrix of the derivatives of `slopes`, by differences from their value `here`.
pub(super) fn score_hessian(
    model: &dyn ForwardModel,
    theta: &[f64],
    here: &[f64],
    slopes: impl Fn(&Response) -> Vec<f64>,
) -> Vec<f64> {
    let count = here.len();
    let mut hessian = vec![0.0; count * count];
    for (a, axis) in model.axes().iter().enumerate() {
        let (mut moved, (down, up)) = (theta.to_vec(), axis.room(theta[a]));
        let step = (1e-5 * axis.step).min(up.max(-down)) * if up >= -down { 1.0 } else { -1.0 };
        moved[a] += step;
        let step = moved[a] - theta[a];
        if step != 0.0 {
            for (b, there) in slopes(&model.response(&moved)).into_iter().enumerate() {
                let half = 0.5 * (there - here[b]) / step;
                hessian[a * count + b] += half;
                hessian[b * count + a] += half;
            }
        }
    }
    hessian
}

/// Climbs to a local maximum of the score, by damped Newton steps within the bounds.
fn refine(model: &dyn ForwardModel, mut theta: Vec<f64>, gradient: &[f64]) -> Peak {
    let (axes, count) = (model.axes(), model.axes().len());
    let slopes = |response: &Response| {
        score_slopes(model, response, &aim(model, response, gradient).1, gradient)
    };
    let mut response = model.response(&theta);
    let (mut score, mut damping) = (aim(model, &response, gradient).0, 1e-6);
    'climb: for _ in 0..30 {
        let slope = slopes(&response);
        let can_move = |&a: &usize| {
            let (down, up) = axes[a].room(theta[a]);
            slope[a] > 0.0 && up > 0.0 || slope[a] < 0.0 && down < 0.0
        };
        let free: Vec<usize> = (0..count).filter(can_move).collect();
        let reach: Vec<f64> = free.iter().map(|&a| response.reach(a)).collect();
        let hessian = score_hessian(model, &theta, &slope, slopes);
        loop {
            if free.is_empty() || damping > 1e6 || score == 0.0 {
                break 'climb;
            }
            let entry = |i: usize, j: usize| {
                let ridge = if i == j { damping * score.abs() / reach[i].powi(2) } else { 0.0 };
                ridge - hessian[free[i] * count + free[j]]
            };
            if let Some(factor) = Cholesky::new(free.len(), entry) {
                let uphill: Vec<f64> = free.iter().map(|&a| slope[a]).collect();
                let step = factor.solve(uphill.clone());
                if dot(&step, &uphill) <= 1e-13 * score.abs() {
                    break 'climb;
                }
                let mut next = theta.clone();
                for ((&a, step), reach) in free.iter().zip(step).zip(&reach) {
                    next[a] = axes[a].confine(theta[a] + step.max(-reach).min(*reach));
                }
                let there = model.response(&next);
                let higher = aim(model, &there, gradient).0;
                if higher > score {
                    (theta, response, score, damping) = (next, there, higher, 0.1 * damping);
                    break;
                }
            }
            damping = (10.0 * damping).max(1e-3);
        }
    }
    Peak { score, theta }
}

/// Climbs without derivatives, on ever finer grids of five points along each axis.
pub(super) fn zoom(model: &dyn ForwardModel, theta: Vec<f64>, gradient: &[f64]) -> Peak {
    let axes = model.axes();
    let mut best = peak_at(model, theta, gradient);
    for level in 0..16 {
        let (centre, spacing) = (best.theta.clone(), 0.5 * 0.6f64.powi(level));
        for point in 0..5usize.pow(axes.len() as u32) {
            let mut theta = centre.clone();
            for (a, axis) in axes.iter().enumerate() {
                let notch = (point / 5usize.pow(a as u32) % 5) as f64 - 2.0;
                theta[a] = axis.confine(centre[a] + notch * spacing * axis.step);
            }
            let peak = peak_at(model, theta, gradient);
            if peak.score > best.score {
                best = peak;
            }
        }
    }
    best
}
