//! What a model of sources supplies.

use std::ops::Range;

use cogent_common::continuous::Peak;
use serde::{Deserialize, Serialize};

use crate::{
    Patch, Window,
    kernels::{add_scaled, dot, norm, zeros},
    search::Probe,
};

/// A continuous parameter.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Axis {
    pub low: f64,
    pub high: f64,
    /// About the spacing of the grid: a change that an atom survives.
    pub step: f64,
    /// Whether `high` is `low` again.
    pub periodic: bool,
}

impl Axis {
    /// A closed interval.
    pub fn new(low: f64, high: f64, step: f64) -> Self {
        Self { low, high, step, periodic: false }
    }

    /// The point of the axis that `value` stands for, or is nearest to.
    pub fn confine(&self, value: f64) -> f64 {
        match self.periodic {
            true => self.low + (value - self.low).rem_euclid(self.high - self.low),
            false => value.clamp(self.low, self.high),
        }
    }

    /// The shortest move from one point to another.
    pub(super) fn offset(&self, from: f64, to: f64) -> f64 {
        let period = self.high - self.low;
        if self.periodic { to - from - period * ((to - from) / period).round() } else { to - from }
    }

    /// The least and the greatest move from `value`.
    pub(super) fn room(&self, value: f64) -> (f64, f64) {
        if self.periodic { (f64::MIN, f64::MAX) } else { (self.low - value, self.high - value) }
    }

    pub(super) fn is_sound(&self) -> bool {
        let length = self.high - self.low;
        length.is_finite() && self.step > 0.0 && (length > 0.0 || length == 0.0 && !self.periodic)
    }
}

/// An atom's observations, and their derivatives.
#[derive(Debug, Clone, Default)]
pub struct Response {
    /// Outside it, all are zero.
    pub window: Window,
    pub channels: usize,
    /// A block for each channel of ψ, and then the same for each axis of ∂ψ/∂θ.
    pub values: Vec<f64>,
}

impl Response {
    /// Zeros, to be filled in.
    pub fn zeros(window: Window, channels: usize, axes: usize) -> Self {
        Self { window, channels, values: vec![0.0; window.size() * channels * (1 + axes)] }
    }

    /// The channels of ψ for `order` 0, and of its derivative along axis `order − 1` otherwise.
    pub fn blocks(&self, order: usize) -> std::slice::ChunksExact<'_, f64> {
        let size = self.window.size();
        self.values[order * self.channels * size..][..self.channels * size].chunks_exact(size)
    }

    /// The first `N` blocks, or as many as there are.
    pub(super) fn blocks_mut<const N: usize>(&mut self) -> [&mut [f64]; N] {
        let mut blocks = self.values.chunks_exact_mut(self.window.size());
        std::array::from_fn(|_| blocks.next().unwrap_or_default())
    }

    /// The channels of [`Self::blocks`], added with these coefficients.
    pub fn combined(&self, order: usize, coefficients: &[f64]) -> Patch {
        let mut values = zeros(self.window.size());
        for (block, &coefficient) in self.blocks(order).zip(coefficients) {
            add_scaled(&mut values, coefficient, block);
        }
        Patch { window: self.window, values }
    }

    /// How fast each of [`Self::blocks`] lowers a loss that has this gradient on `frame`.
    pub(super) fn pulls(&self, order: usize, frame: Window, gradient: &[f64]) -> Vec<f64> {
        self.blocks(order).map(|block| -self.window.dot(frame, block, gradient)).collect()
    }

    /// The move along an axis that changes the atom by about its own size.
    pub(super) fn reach(&self, axis: usize) -> f64 {
        let energy = |order| self.blocks(order).map(|block| dot(block, block)).sum::<f64>();
        (energy(0) / energy(axis + 1)).sqrt()
    }

    /// Divides a response of one channel by `√(‖ψ‖² + guard)`, and returns that divisor.
    pub(super) fn normalise(&mut self, guard: f64) -> f64 {
        let (shape, slopes) = self.values.split_at_mut(self.window.size());
        let energy = norm(shape).powi(2) + guard;
        for slope in slopes.chunks_exact_mut(shape.len()) {
            add_scaled(slope, -dot(slope, shape) / energy, shape);
        }
        let divisor = energy.sqrt();
        self.values.iter_mut().for_each(|value| *value *= divisor.recip());
        divisor
    }
}

/// A family of atoms `Σ_j u_j ψ_j(θ)`, where `u` is a unit vector over the channels.
///
/// θ holds a value for each axis, and after them any labels, which never move.
pub trait ForwardModel: Sync {
    /// All the observations.
    fn frame(&self) -> Window;

    /// The continuous parameters.
    fn axes(&self) -> &[Axis];

    /// The length of `u`: 2 for a sinusoid's cosine and sine.
    fn channels(&self) -> usize {
        1
    }

    /// Whether `−ψ` is an atom too. With several channels it must be.
    fn is_signed(&self) -> bool;

    /// ψ(θ) and its derivatives.
    fn response(&self, theta: &[f64]) -> Response;

    /// The number of pieces that the grid comes in.
    fn lines(&self) -> usize;

    /// The local maxima of `⟨−gradient, atom⟩` on some pieces of the grid.
    fn sweep(&self, lines: Range<usize>, probe: &Probe) -> Vec<Peak>;

    /// The most atoms that descend together with the free parameters. Beyond it, they descend in
    /// small groups of neighbours.
    fn joint_atoms(&self) -> usize {
        usize::MAX
    }

    /// Whether atoms touch every observation, and yet most pairs of them are nearly orthogonal.
    /// Neighbours are then those that correlate, and only a selection descends in groups.
    fn is_diffuse(&self) -> bool {
        false
    }

    /// Whether the grid's best point is near enough to the best atom for descent to find it.
    fn has_fine_grid(&self) -> bool {
        true
    }

    /// Whether ψ has jumps, which its derivative does not see.
    fn has_jumps(&self) -> bool {
        false
    }

    /// Whether atoms are densities that descend by EM, through [`Self::with_moments_of`].
    fn has_moments(&self) -> bool {
        false
    }

    /// The likeliest atom for observations that count with these shares, if there is one.
    fn with_moments_of(&self, _shares: &[f64]) -> Option<Vec<f64>> {
        None
    }

    /// Whether the sweep misses nothing.
    fn is_exact(&self) -> bool {
        false
    }

    /// A value, no less than `least`, that no atom's score exceeds on these pieces of the grid or
    /// between their points; if the model can prove one.
    fn ceiling(&self, _lines: Range<usize>, _gradient: &[f64], _least: f64) -> Option<f64> {
        None
    }

    /// Pairs of atoms that might explain the data better than the one at θ, whose weighted
    /// response is `signal`.
    fn halves(&self, _theta: &[f64], _signal: &Patch, _probe: &Probe) -> Vec<[Vec<f64>; 2]> {
        Vec::new()
    }
}
