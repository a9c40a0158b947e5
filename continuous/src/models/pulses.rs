//! Shapes with a position and a width: Gaussians, Ricker wavelets, Bessel and Airy functions.

use std::{ops::Range, sync::OnceLock};

use cogent_common::continuous::Peak;
use serde::{Deserialize, Serialize};

use super::{
    MAX_OBSERVATIONS, are_times, between, binned,
    fourier::{correlation, fast_length, spectrum},
    ladder,
    special::Special,
};
use crate::{
    Axis, ForwardModel, Patch, Probe, Response, Window,
    search::{keep_best, local_maxima},
};

/// Added to the squared norm, so that a shape which misses the samples is not blown up. Its size is
/// a judgement, with no measurement on record.
const GUARD: f64 = 0.25;
/// Past this many widths, a Gaussian or a Ricker wavelet is lost in rounding, and so is the tail
/// of the Airy function past twice as many.
const REACH: f64 = 9.0;
/// The spacing of the tables that the sweep reads, and the most widths that they cover. Both are
/// judgements, with no measurement on record.
const TABLE_STEP: f64 = 0.02;
const TABLE_WIDTHS: f64 = 20_000.0;
const MAX_LINES: usize = 1 << 17;

/// A shape, as a function of `x = (t − position) / width`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Pulse {
    /// `exp(−x² / 2)`.
    Gaussian,
    /// `(1 − x²) exp(−x² / 2)`.
    Ricker,
    /// `J_order(x)` for positive x, and zero before.
    Bessel,
    /// `Ai(x)`.
    Airy,
}

impl Pulse {
    /// The shape of this order, which gives a value and a slope. It is fastest if x grows.
    pub fn curve(self, order: f64) -> impl FnMut(f64) -> (f64, f64) {
        let mut special = Special::new((self == Self::Bessel).then_some(order));
        move |x| {
            if !self.is_compact() {
                return special.at(x);
            }
            let bell = (-0.5 * x * x).exp();
            match self {
                Self::Ricker => ((1.0 - x * x) * bell, x * (x * x - 3.0) * bell),
                _ => (bell, -x * bell),
            }
        }
    }

    /// Whether the shape dies away on both sides.
    pub fn is_compact(self) -> bool {
        matches!(self, Self::Gaussian | Self::Ricker)
    }

    /// The range of x outside which the shape is zero, within `extent` of the origin.
    fn support(self, extent: f64) -> (f64, f64) {
        match self {
            Self::Gaussian | Self::Ricker => (-REACH, REACH),
            Self::Bessel => (0.0, extent),
            Self::Airy => (-extent, 2.0 * REACH),
        }
    }

    /// The time in which a shape of this width turns by a radian, at its fastest in a record.
    fn grain(self, width: f64, span: f64) -> f64 {
        if self == Self::Airy { width / (span / width).sqrt().max(1.0) } else { width }
    }

    /// The change of log width that moves the far end of the shape by about a radian.
    fn stride(self, width: f64, span: f64) -> f64 {
        match self {
            Self::Gaussian | Self::Ricker => 0.25,
            Self::Bessel => (1.5 * width / span).min(0.25),
            Self::Airy => (1.5 * (width / span).powf(1.5)).min(0.25),
        }
    }
}

/// A [`Pulse`] scaled to unit norm, with θ = (position, log width), and then the order if it has
/// one. A line of the grid is one width and order, at every position.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Pulses {
    pulse: Pulse,
    is_signed: bool,
    times: Vec<f64>,
    axes: Vec<Axis>,
    log_widths: Vec<f64>,
    orders: Vec<f64>,
    #[serde(skip)]
    tables: OnceLock<Vec<OnceLock<Vec<f64>>>>,
}

impl Pulses {
    /// The model for sorted times that start at zero, or `None` if its grid would be too large.
    pub fn new(
        pulse: Pulse,
        is_signed: bool,
        times: Vec<f64>,
        widths: (f64, f64),
        orders: (f64, f64),
    ) -> Option<Self> {
        let span = *times.last()?;
        let (before, after) = match pulse {
            Pulse::Bessel => (0.25 * span, 0.0),
            Pulse::Airy => (0.0, 0.25 * span),
            _ => (0.0, 0.0),
        };
        let (low, high) = (widths.0.ln(), widths.1.ln());
        let mut axes = vec![
            Axis::new(-before, span + after, 0.5 * pulse.grain(widths.0, span)),
            Axis::new(low, high, pulse.stride(widths.0, span)),
        ];
        axes.extend((pulse == Pulse::Bessel).then_some(Axis::new(orders.0, orders.1, 1.0)));
        let log_widths = ladder(low, high, MAX_LINES, |at| at + pulse.stride(at.exp(), span))?;
        let orders = match pulse {
            Pulse::Bessel => ladder(orders.0, orders.1, 128, |order| order + 1.0)?,
            _ => vec![0.0],
        };
        let tables = OnceLock::new();
        Some(Self { pulse, is_signed, times, axes, log_widths, orders, tables })
            .filter(Self::is_sound)
    }

    pub(super) fn is_sound(&self) -> bool {
        are_times(&self.times)
            && self.axes.len() == 2 + usize::from(self.pulse == Pulse::Bessel)
            && (1..=MAX_LINES).contains(&self.lines())
            && self.orders.len() <= 128
            && self.log_widths.iter().all(|at| (self.axes[1].low..=self.axes[1].high).contains(at))
            && self.positions() <= 4 * MAX_OBSERVATIONS
            && (self.pulse.is_compact() || self.extent() <= TABLE_WIDTHS)
    }

    /// The number of positions on the grid.
    fn positions(&self) -> usize {
        (((self.axes[0].high - self.axes[0].low) / self.axes[0].step) as usize).saturating_add(2)
    }

    /// The greatest distance of a sample from a position, in widths.
    fn extent(&self) -> f64 {
        (self.axes[0].high - self.axes[0].low) / self.axes[1].low.exp() + 1.0
    }

    /// The shape of one of the grid's orders, by linear interpolation in a table.
    fn tabulated(&self, order: usize) -> impl Fn(f64) -> f64 {
        let (first, last) = self.pulse.support(self.extent());
        let tables = self.tables.get_or_init(|| vec![OnceLock::new(); self.orders.len()]);
        let table = tables[order].get_or_init(|| {
            let mut curve = self.pulse.curve(self.orders[order]);
            let value = |k| curve(first + TABLE_STEP * k as f64).0;
            (0..=((last - first) / TABLE_STEP) as usize).map(value).collect()
        });
        move |x| {
            let place = (x - first) * TABLE_STEP.recip();
            match table.get(place as usize..).filter(|_| place >= 0.0) {
                Some([below, above, ..]) => below + (above - below) * (place - place as u32 as f64),
                _ => 0.0,
            }
        }
    }

    /// The response, and the weight of a shape of amplitude one.
    pub fn scaled(&self, theta: &[f64]) -> (Response, f64) {
        let (position, width) = (theta[0], theta[1].exp());
        let (first, last) = self.pulse.support(f64::INFINITY);
        let samples = between(&self.times, position + first * width, position + last * width);
        let mut response = Response::zeros(Window::of(0..1, samples.clone()), 1, self.axes.len());
        let [shape, by_position, by_width, by_order] = response.blocks_mut();
        // The derivative by the order has no closed form that is quicker than a difference.
        const NUDGE: f64 = 1e-7;
        let order = theta.get(2).copied().unwrap_or(0.0);
        let (mut curve, mut next) = (self.pulse.curve(order), self.pulse.curve(order + NUDGE));
        for (k, time) in self.times[samples].iter().enumerate() {
            let x = (time - position) / width;
            let (value, slope) = curve(x);
            (shape[k], by_position[k], by_width[k]) = (value, -slope / width, -slope * x);
            if let Some(by_order) = by_order.get_mut(k) {
                *by_order = (next(x).0 - value) / NUDGE;
            }
        }
        let divisor = response.normalise(GUARD);
        (response, divisor)
    }
}

impl ForwardModel for Pulses {
    fn frame(&self) -> Window {
        Window::whole(1, self.times.len())
    }

    fn axes(&self) -> &[Axis] {
        &self.axes
    }

    fn is_signed(&self) -> bool {
        self.is_signed
    }

    fn response(&self, theta: &[f64]) -> Response {
        self.scaled(theta).0
    }

    fn lines(&self) -> usize {
        self.log_widths.len() * self.orders.len()
    }

    /// The gradient is binned onto the grid's positions, and correlated with each shape by FFT.
    fn sweep(&self, lines: Range<usize>, probe: &Probe) -> Vec<Peak> {
        let (axis, count) = (self.axes[0], self.positions());
        let length = fast_length(2 * count + 2);
        let on_grid = |values: &[f64]| {
            let places = self.times.iter().map(|time| (time - axis.low) / axis.step);
            spectrum(binned(places, values, count).into_iter(), length)
        };
        let (gradient, presence) = (on_grid(probe.gradient), on_grid(&vec![1.0; self.times.len()]));
        let mut peaks = Vec::new();
        for line in lines {
            let (order, rung) = (line / self.log_widths.len(), line % self.log_widths.len());
            let (shape, pace) = (self.tabulated(order), axis.step / self.log_widths[rung].exp());
            let lag = |k: usize| k as f64 - if k > length / 2 { length as f64 } else { 0.0 };
            let kernel: Vec<f64> = (0..length).map(|k| shape(pace * lag(k))).collect();
            let sums = correlation(&gradient, spectrum(kernel.iter().copied(), length));
            let energies = correlation(&presence, spectrum(kernel.iter().map(|k| k * k), length));
            let score = |k: usize| {
                let pull = if self.is_signed { sums[k].abs() } else { -sums[k] };
                pull / (energies[k] + GUARD).sqrt()
            };
            let scores: Vec<f64> = (0..count).map(score).collect();
            for k in local_maxima(&scores, probe.query.limit) {
                let position = axis.confine(axis.low + axis.step * k as f64);
                let theta = [position, self.log_widths[rung], self.orders[order]];
                peaks.push(Peak { score: scores[k], theta: theta[..self.axes.len()].to_vec() });
            }
            keep_best(&mut peaks, probe.query.limit);
        }
        peaks
    }

    fn joint_atoms(&self) -> usize {
        if self.pulse.is_compact() { 40 } else { usize::MAX }
    }

    fn halves(&self, theta: &[f64], _: &Patch, _: &Probe) -> Vec<[Vec<f64>; 2]> {
        let half = |side: f64| {
            let position = self.axes[0].confine(theta[0] + side * theta[1].exp());
            vec![position, self.axes[1].confine(theta[1] - 0.25)]
        };
        self.pulse.is_compact().then(|| [half(-0.6), half(0.6)]).into_iter().collect()
    }
}
