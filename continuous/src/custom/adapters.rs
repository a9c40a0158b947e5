//! The user's traits, as the solver's own.

use std::{
    ops::Range,
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use cogent_common::{Result, continuous::Peak, require};

use super::{AtomicSet, Loss, Model};
use crate::{
    Axis, Expansion, ForwardModel, Probe, Response, Window,
    kernels::{dot, norm},
    local_maxima,
};

/// About the most points of a default grid. This is a judgement, with no measurement on record.
const GRID_POINTS: f64 = 4096.0;
const MAX_GRID_POINTS: f64 = 1e8;
/// The grid's responses are kept if they have no more values than this. That is 256 MiB, a budget
/// with no measurement on record.
const CACHED_VALUES: usize = 1 << 25;

/// Central differences, or at a bound the one-sided ones of the same order.
pub fn differences(
    model: &(impl Model + ?Sized),
    parameters: &[f64],
    index: usize,
    out: &mut [f64],
) {
    let (low, high) = model.parameters().swap_remove(index).range.into_inner();
    let (step, at) = (1e-6 * (high - low), parameters[index]);
    let terms = match () {
        () if at - step < low => [(0.0, -1.5), (1.0, 2.0), (2.0, -0.5)],
        () if at + step > high => [(0.0, 1.5), (-1.0, -2.0), (-2.0, 0.5)],
        () => [(-1.0, -0.5), (1.0, 0.5), (0.0, 0.0)],
    };
    for (steps, share) in terms.into_iter().filter(|term| term.1 != 0.0 && step > 0.0) {
        let (mut moved, mut response) = (parameters.to_vec(), vec![0.0; out.len()]);
        moved[index] += steps * step;
        model.response(&moved, &mut response);
        out.iter_mut().zip(response).for_each(|(sum, value)| *sum += share * value / step);
    }
}

pub fn gradient_difference(
    loss: &(impl Loss + ?Sized),
    prediction: &[f64],
    direction: &[f64],
    out: &mut [f64],
) {
    let size = Some(norm(prediction)).filter(|&size| size > 0.0).unwrap_or(1.0);
    let step = 1e-7 * size / norm(direction);
    if step.is_finite() {
        let moved: Vec<f64> = prediction.iter().zip(direction).map(|(p, d)| p + step * d).collect();
        let mut here = vec![0.0; out.len()];
        loss.gradient(prediction, &mut here);
        loss.gradient(&moved, out);
        out.iter_mut().zip(here).for_each(|(there, here)| *there = (*there - here) / step);
    }
}

/// Set when the user's code gives a number that is not finite, which is then taken as zero.
#[derive(Default)]
pub struct Fault(AtomicBool);

impl Fault {
    fn screen(&self, values: &mut [f64]) {
        for value in values.iter_mut().filter(|value| !value.is_finite()) {
            *value = 0.0;
            self.0.store(true, Relaxed);
        }
    }

    pub fn check(&self) -> Result<()> {
        require!(
            !self.0.load(Relaxed),
            "a response or a derivative has a value that is not finite"
        );
        Ok(())
    }
}

/// A model on a regular grid, a line of which runs along the first parameter.
pub struct Gridded<'a> {
    model: &'a dyn Model,
    fault: &'a Fault,
    axes: Vec<Axis>,
    points: Vec<usize>,
    /// The responses along each line; empty if they are too many to keep.
    cache: Vec<OnceLock<Vec<f64>>>,
}

impl<'a> Gridded<'a> {
    pub fn new(model: &'a dyn Model, fault: &'a Fault) -> Result<Self> {
        let parameters = model.parameters();
        require!((1..=8).contains(&parameters.len()), "a model must have from 1 to 8 parameters");
        let usual = GRID_POINTS.powf((parameters.len() as f64).recip()).round().min(512.0) as usize;
        let (mut axes, mut points) = (Vec::new(), Vec::new());
        for super::Parameter { name, range, grid, periodic } in parameters {
            let ((low, high), count) = (range.into_inner(), grid.unwrap_or(usual));
            require!(
                low < high && (high - low).is_finite(),
                "the range of {name} must be finite and not empty"
            );
            require!(count >= 2, "the grid of {name} needs two points at least");
            let step = (high - low) / (count - usize::from(!periodic)) as f64;
            axes.push(Axis { low, high, step, periodic });
            points.push(count);
        }
        let total: f64 = points.iter().map(|&count| count as f64).product();
        require!(
            total <= MAX_GRID_POINTS,
            "the grid has {total} points, and the limit is {MAX_GRID_POINTS}"
        );
        let is_kept = (total as usize).saturating_mul(model.observations()) <= CACHED_VALUES;
        let cache = vec![OnceLock::new(); if is_kept { total as usize / points[0] } else { 0 }];
        Ok(Self { model, fault, axes, points, cache })
    }

    /// The parameters of a point of the grid, of which the first varies fastest.
    fn point(&self, mut number: usize) -> Vec<f64> {
        let place = |(axis, count): (&Axis, &usize)| {
            let notch = number % count;
            number /= count;
            axis.confine(axis.low + axis.step * notch as f64)
        };
        self.axes.iter().zip(&self.points).map(place).collect()
    }

    fn at_point(&self, number: usize) -> Vec<f64> {
        let mut values = vec![0.0; self.model.observations()];
        self.model.response(&self.point(number), &mut values);
        self.fault.screen(&mut values);
        values
    }
}

impl ForwardModel for Gridded<'_> {
    fn frame(&self) -> Window {
        Window::whole(1, self.model.observations())
    }

    fn axes(&self) -> &[Axis] {
        &self.axes
    }

    fn is_signed(&self) -> bool {
        self.model.is_signed()
    }

    fn response(&self, theta: &[f64]) -> Response {
        let mut response = Response::zeros(self.frame(), 1, self.axes.len());
        for (order, block) in response.values.chunks_exact_mut(response.window.size()).enumerate() {
            match order.checked_sub(1) {
                None => self.model.response(theta, block),
                Some(index) => self.model.derivative(theta, index, block),
            }
        }
        self.fault.screen(&mut response.values);
        response
    }

    fn lines(&self) -> usize {
        self.points[1..].iter().product()
    }

    fn sweep(&self, lines: Range<usize>, probe: &Probe) -> Vec<Peak> {
        let score = |response: &[f64]| match -dot(response, probe.gradient) {
            pull if self.model.is_signed() => pull.abs(),
            pull => pull,
        };
        let mut peaks = Vec::new();
        for line in lines {
            let points = line * self.points[0]..(line + 1) * self.points[0];
            let responses = points.clone().map(|number| self.at_point(number));
            let scores: Vec<f64> = match self.cache.get(line) {
                Some(kept) => kept
                    .get_or_init(|| responses.flatten().collect())
                    .chunks(probe.gradient.len())
                    .map(score)
                    .collect(),
                None => responses.map(|response| score(&response)).collect(),
            };
            let peak = |k: usize| Peak { score: scores[k], theta: self.point(points.start + k) };
            peaks.extend(local_maxima(&scores, probe.query.limit).into_iter().map(peak));
        }
        peaks
    }

    fn has_fine_grid(&self) -> bool {
        false
    }
}

/// An atomic set as a model whose parameters are all labels.
pub struct Labelled<'a>(pub &'a dyn AtomicSet, pub &'a Fault);

impl ForwardModel for Labelled<'_> {
    fn frame(&self) -> Window {
        Window::whole(1, self.0.observations())
    }

    fn axes(&self) -> &[Axis] {
        &[]
    }

    fn is_signed(&self) -> bool {
        false
    }

    fn response(&self, theta: &[f64]) -> Response {
        let mut response = Response::zeros(self.frame(), 1, 0);
        self.0.response(theta, &mut response.values);
        self.1.screen(&mut response.values);
        response
    }

    fn lines(&self) -> usize {
        1
    }

    fn sweep(&self, _: Range<usize>, probe: &Probe) -> Vec<Peak> {
        let direction: Vec<f64> = probe.gradient.iter().map(|slope| -slope).collect();
        let theta = self.0.oracle(&direction);
        vec![Peak { score: dot(&self.response(&theta).values, &direction), theta }]
    }

    fn is_exact(&self) -> bool {
        self.0.is_exact()
    }
}

/// A loss of the whole prediction at once.
pub struct Whole<'a>(pub &'a dyn Loss);

impl crate::Loss for Whole<'_> {
    fn expand(&self, _: &[f64], prediction: &[f64]) -> Expansion {
        let [mut terms, mut gradient, curvature] = [(); 3].map(|()| vec![0.0; prediction.len()]);
        terms[0] = self.0.value(prediction);
        if terms[0].is_finite() {
            self.0.gradient(prediction, &mut gradient);
        }
        if !gradient.iter().all(|slope| slope.is_finite()) {
            terms[0] = f64::INFINITY;
        }
        Expansion { terms, gradient, curvature }
    }

    fn coupled(&self, prediction: &[f64], direction: &[f64]) -> Option<Vec<f64>> {
        let mut curved = vec![0.0; direction.len()];
        self.0.curvature(prediction, direction, &mut curved);
        Some(curved)
    }

    fn is_nonnegative(&self) -> bool {
        self.0.is_nonnegative()
    }
}
