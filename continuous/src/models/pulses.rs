//! Shapes with a position and a width: peaks, Ricker wavelets, Bessel and Airy functions.

use std::{
    f64::consts::{PI, TAU},
    ops::Range,
    sync::OnceLock,
};

use cogent_common::continuous::Peak;
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::{
    MAX_OBSERVATIONS, are_times, between, binned,
    fourier::{correlation, fast_length, spectrum},
    ladder,
    peaks::{Tailing, Voigt},
    special::Special,
};
use crate::{
    Axis, ForwardModel, Patch, Probe, Response, Window,
    kernels::{decay, vectorised},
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
/// The sweep cuts a Lorentzian off after this many widths, where it is at 1e-4 of its height.
const WINGS: f64 = 100.0;
/// The most values of the shapes' transforms that are kept between sweeps.
const MAX_KEPT: usize = 1 << 22;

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
    /// `1 / (1 + x²)`.
    Lorentzian,
    /// Its order is the Lorentzian's share of the width, and the rest is the Gaussian's.
    Voigt,
    /// An exponentially modified Gaussian. Its order is the logarithm of its tail, in widths.
    Tailing,
}

#[inline(always)]
fn gaussian(x: f64) -> [f64; 3] {
    let bell = decay(-0.5 * x * x);
    [bell, -x * bell, 0.0]
}

#[inline(always)]
fn ricker(x: f64) -> [f64; 3] {
    let bell = decay(-0.5 * x * x);
    [(1.0 - x * x) * bell, x * (x * x - 3.0) * bell, 0.0]
}

#[inline(always)]
fn lorentzian(x: f64) -> [f64; 3] {
    let value = (1.0 + x * x).recip();
    [value, -2.0 * x * value * value, 0.0]
}

/// Fills in a shape at some times, and its derivatives by the position and by the logarithm of the width.
#[inline(always)]
fn trace(
    times: &[f64],
    (position, width): (f64, f64),
    into: [&mut [f64]; 3],
    mut curve: impl FnMut(f64) -> [f64; 3],
) {
    let ([shape, by_position, by_width], scale) = (into, width.recip());
    vectorised(
        #[inline(always)]
        || {
            for (((shape, by_position), by_width), time) in
                shape.iter_mut().zip(by_position).zip(by_width).zip(times)
            {
                let x = (time - position) * scale;
                let [value, slope, _] = curve(x);
                (*shape, *by_position, *by_width) = (value, -slope * scale, -slope * x);
            }
        },
    );
}

impl Pulse {
    /// The shape of this order, which gives a value, a slope, and for a peak its derivative by the order.
    /// It is fastest if x grows.
    pub fn curve(self, order: f64) -> impl FnMut(f64) -> [f64; 3] {
        let mut special = Special::new((self == Self::Bessel).then_some(order));
        let voigt = (self == Self::Voigt).then(|| Voigt::new(order));
        let tailing = (self == Self::Tailing).then(|| Tailing::new(order.exp()));
        move |x| match (self, voigt, tailing) {
            (_, Some(voigt), _) => voigt.at(x),
            (_, _, Some(tailing)) => tailing.at(x),
            (Self::Gaussian, ..) => gaussian(x),
            (Self::Ricker, ..) => ricker(x),
            (Self::Lorentzian, ..) => lorentzian(x),
            _ => {
                let (value, slope) = special.at(x);
                [value, slope, 0.0]
            }
        }
    }

    /// Whether the shape goes on turning, to the end of the record.
    pub fn oscillates(self) -> bool {
        matches!(self, Self::Bessel | Self::Airy)
    }

    /// The integral over x of a shape that is a peak, with one top and one sign.
    pub fn area(self, order: f64) -> Option<f64> {
        match self {
            Self::Gaussian => Some(TAU.sqrt()),
            Self::Lorentzian => Some(PI),
            Self::Voigt => Some(Voigt::new(order).area()),
            Self::Tailing => Some(Tailing::new(order.exp()).area()),
            Self::Ricker | Self::Bessel | Self::Airy => None,
        }
    }

    /// The range of x outside which the shape of this order is zero, within `extent` of the origin.
    fn support(self, order: f64, extent: f64) -> (f64, f64) {
        match self {
            Self::Gaussian | Self::Ricker => (-REACH, REACH),
            Self::Tailing => (-REACH - 3.0, REACH + 30.0 * order.exp()),
            Self::Lorentzian | Self::Voigt => (-extent, extent),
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
            Self::Bessel => (1.5 * width / span).min(0.25),
            Self::Airy => (1.5 * (width / span).powf(1.5)).min(0.25),
            _ => 0.25,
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
    #[serde(skip)]
    filters: OnceLock<Vec<OnceLock<Filter>>>,
}

/// The transform of a line's shape, and the inverse of its norm at each position.
type Filter = (Vec<Complex64>, Vec<f64>);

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
        let log_widths = ladder(low, high, MAX_LINES, |at| at + pulse.stride(at.exp(), span))?;
        // A peak is searched for at one order, from which descent finds any other.
        let (axis, orders) = match pulse {
            Pulse::Bessel => (
                Some(Axis::new(orders.0, orders.1, 1.0)),
                ladder(orders.0, orders.1, 128, |order| order + 1.0)?,
            ),
            Pulse::Voigt => (Some(Axis::new(0.0, 0.99, 0.25)), vec![0.5]),
            Pulse::Tailing => (Some(Axis::new(-3.0, 3.0, 0.5)), vec![0.0]),
            _ => (None, vec![0.0]),
        };
        axes.extend(axis);
        let (tables, filters) = Default::default();
        Some(Self { pulse, is_signed, times, axes, log_widths, orders, tables, filters })
            .filter(Self::is_sound)
    }

    pub(super) fn is_sound(&self) -> bool {
        are_times(&self.times)
            && self.axes.len()
                == 2 + usize::from(matches!(
                    self.pulse,
                    Pulse::Bessel | Pulse::Voigt | Pulse::Tailing
                ))
            && (1..=MAX_LINES).contains(&self.lines())
            && self.orders.len() <= 128
            && self.log_widths.iter().all(|at| (self.axes[1].low..=self.axes[1].high).contains(at))
            && self.positions() <= 4 * MAX_OBSERVATIONS
            && (!self.pulse.oscillates() || self.extent() <= TABLE_WIDTHS)
            && (self.pulse != Pulse::Tailing || self.orders == [0.0])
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
        let extent = if self.pulse.oscillates() { self.extent() } else { WINGS };
        let (first, last) = self.pulse.support(self.orders[order], extent);
        let tables = self.tables.get_or_init(|| vec![OnceLock::new(); self.orders.len()]);
        let table = tables[order].get_or_init(|| {
            let mut curve = self.pulse.curve(self.orders[order]);
            let value = |k| curve(first + TABLE_STEP * k as f64)[0];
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
        let order = theta.get(2).copied().unwrap_or(0.0);
        let (first, last) = self.pulse.support(order, f64::INFINITY);
        let samples = between(&self.times, position + first * width, position + last * width);
        let mut response = Response::zeros(Window::of(0..1, samples.clone()), 1, self.axes.len());
        let [shape, by_position, by_width, by_order] = response.blocks_mut();
        let (times, place, into) =
            (&self.times[samples], (position, width), [shape, by_position, by_width]);
        match self.pulse {
            Pulse::Gaussian => trace(times, place, into, gaussian),
            Pulse::Ricker => trace(times, place, into, ricker),
            Pulse::Lorentzian => trace(times, place, into, lorentzian),
            _ => {
                // A Bessel function's derivative by the order has no closed form that is quicker than a difference.
                const NUDGE: f64 = 1e-7;
                let (mut curve, mut by_order) = (self.pulse.curve(order), by_order.iter_mut());
                let mut next =
                    (self.pulse == Pulse::Bessel).then(|| self.pulse.curve(order + NUDGE));
                trace(times, place, into, |x| {
                    let at @ [value, _, growth] = curve(x);
                    if let Some(by_order) = by_order.next() {
                        *by_order =
                            next.as_mut().map_or(growth, |next| (next(x)[0] - value) / NUDGE);
                    }
                    at
                });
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
        let (gradient, presence, mut peaks) =
            (on_grid(probe.gradient), OnceLock::new(), Vec::new());
        let kept = self.filters.get_or_init(|| vec![OnceLock::new(); self.lines()]);
        for line in lines {
            let (order, rung) = (line / self.log_widths.len(), line % self.log_widths.len());
            let filter = || -> Filter {
                let (shape, pace) =
                    (self.tabulated(order), axis.step / self.log_widths[rung].exp());
                let lag = |k: usize| k as f64 - if k > length / 2 { length as f64 } else { 0.0 };
                let kernel: Vec<f64> = (0..length).map(|k| shape(pace * lag(k))).collect();
                let presence = presence.get_or_init(|| on_grid(&vec![1.0; self.times.len()]));
                let energies =
                    correlation(presence, spectrum(kernel.iter().map(|k| k * k), length));
                let scales = energies[..count].iter().map(|energy| (energy + GUARD).sqrt().recip());
                (spectrum(kernel.into_iter(), length), scales.collect())
            };
            let (kernel, scales) = match self.lines() * length <= MAX_KEPT {
                true => kept[line].get_or_init(filter).clone(),
                false => filter(),
            };
            let sums = correlation(&gradient, kernel);
            let score =
                |k: usize| scales[k] * if self.is_signed { sums[k].abs() } else { -sums[k] };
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
        if self.pulse.oscillates() { usize::MAX } else { 40 }
    }

    fn is_diffuse(&self) -> bool {
        matches!(self.pulse, Pulse::Lorentzian | Pulse::Voigt)
    }

    /// Two sources differ from the one that fits them best in its third and fourth derivatives, so they are
    /// tried only where the residual has about enough of those.
    fn halves(&self, theta: &[f64], signal: &Patch, probe: &Probe) -> Vec<[Vec<f64>; 2]> {
        let (mut pulls, mut sizes, scale) = ([0.0; 3], [f64::MIN_POSITIVE; 3], (-theta[1]).exp());
        for k in signal.window.left..signal.window.left + signal.window.cols {
            let x = (self.times[k] - theta[0]) * scale;
            let (square, bell) = (x * x, decay(-0.5 * x * x));
            let hermites = [
                x * (square - 3.0),
                square * (square - 6.0) + 3.0,
                x * (square * (square - 10.0) + 15.0),
            ];
            for (order, hermite) in hermites.into_iter().enumerate() {
                pulls[order] += hermite * bell * probe.gradient[k];
                sizes[order] += (hermite * bell).powi(2)
                    * probe.curvature.map_or(1.0, |curvature| curvature[k]);
            }
        }
        // Most of each of those is lower derivatives, which the source has already taken up.
        let gain: f64 = (0..3).map(|order| 4.0 * pulls[order].powi(2) / sizes[order]).sum();
        let is_likely =
            !self.pulse.oscillates() && probe.query.least_gain.is_none_or(|least| gain > least);
        let half = |side: f64| {
            let position = self.axes[0].confine(theta[0] + side * theta[1].exp());
            [&[position, self.axes[1].confine(theta[1] - 0.25)], &theta[2..]].concat()
        };
        is_likely.then(|| [half(-0.6), half(0.6)]).into_iter().collect()
    }
}
