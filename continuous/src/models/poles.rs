//! Damped systems of two states, driven by a known input.

use std::{f64::consts::PI, ops::Range};

use cogent_common::continuous::Peak;
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::fourier::{correlation, fast_length, spectrum};
use crate::{Atom, Axis, ForwardModel, Probe, Response, Window, search::local_maxima};

/// The output `Re ξ` of `ξ ← pξ + B u`, with the pole `p = r exp(iα)` and θ = (r, α).
///
/// The four channels are the two parts of B and the two of the initial state. B is scaled by
/// `1 − r²`, which gives every atom the same Hankel norm, and the state by the root of that,
/// which is the size that such a B gives it under white noise.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Poles {
    input: Vec<f64>,
    axes: [Axis; 2],
    /// Whether the grid has only real poles, which descent leaves real.
    is_real: bool,
}

impl Poles {
    /// Keeps every pole stable. The margin is a judgement, with no measurement on record.
    pub const MAX_RADIUS: f64 = 0.9999;

    /// The model for an input of about unit size.
    pub fn new(input: Vec<f64>) -> Self {
        let step = 1.0 / input.len().max(1) as f64;
        Self {
            input,
            axes: [Axis::new(0.0, Self::MAX_RADIUS, step), Axis::new(0.0, PI, step)],
            is_real: false,
        }
    }

    /// The same atoms, with a grid of those that have one state.
    pub fn real(&self) -> Self {
        Self { is_real: true, ..self.clone() }
    }

    /// The states of an atom: one if its pole is real, and otherwise two.
    pub fn states(atom: &Atom) -> usize {
        1 + usize::from(atom.theta[0] > 0.0 && 0.0 < atom.theta[1] && atom.theta[1] < PI)
    }

    pub(super) fn is_sound(&self) -> bool {
        self.axes == Self::new(self.input.clone()).axes
    }

    /// An atom's pole, its B and its initial state.
    pub fn realise(atom: &Atom) -> [Complex64; 3] {
        let (scale, coefficients) = (1.0 - atom.theta[0].powi(2), atom.coefficients());
        let pair = |k: usize| Complex64::new(coefficients[k], -coefficients[k + 1]);
        [
            Complex64::from_polar(atom.theta[0], atom.theta[1]),
            scale * pair(0),
            scale.sqrt() * pair(2),
        ]
    }

    /// A line is one radius. Each has two thirds of the damping of the one before.
    fn radius(line: usize) -> f64 {
        (1.0 - (2.0f64 / 3.0).powi(line as i32)).min(Self::MAX_RADIUS)
    }
}

impl ForwardModel for Poles {
    fn frame(&self) -> Window {
        Window::whole(1, self.input.len())
    }

    fn axes(&self) -> &[Axis] {
        &self.axes
    }

    fn channels(&self) -> usize {
        4
    }

    fn is_signed(&self) -> bool {
        true
    }

    fn response(&self, theta: &[f64]) -> Response {
        let (radius, turn) =
            (theta[0], if theta[1] == PI { -Complex64::ONE } else { Complex64::cis(theta[1]) });
        let (pole, scale) = (radius * turn, 1.0 - radius * radius);
        let scales = [(scale, -2.0 * radius), (scale.sqrt(), -radius / scale.sqrt())];
        let mut response = Response::zeros(self.frame(), 4, 2);
        let blocks = response.blocks_mut::<12>();
        // The forced and the free motion, and their derivatives by the pole.
        let (mut states, mut slopes) = ([Complex64::ZERO, Complex64::ONE], [Complex64::ZERO; 2]);
        for (t, &input) in self.input.iter().enumerate() {
            for (k, (scale, growth)) in scales.into_iter().enumerate() {
                let outward = scale * slopes[k] * turn;
                let around = outward * Complex64::new(0.0, radius);
                let values = [scale * states[k], outward + growth * states[k], around];
                for (order, value) in values.into_iter().enumerate() {
                    blocks[4 * order + 2 * k][t] = value.re;
                    blocks[4 * order + 2 * k + 1][t] = value.im;
                }
                slopes[k] = pole * slopes[k] + states[k];
                states[k] = pole * states[k] + if k == 0 { input } else { 0.0 };
                // Subnormal numbers are slow.
                if states[k].l1_norm() + slopes[k].l1_norm() < 1e-40 {
                    (states[k], slopes[k]) = (Complex64::ZERO, Complex64::ZERO);
                }
            }
        }
        response
    }

    fn lines(&self) -> usize {
        2 + ((self.input.len().min(10_000) as f64).ln() / 1.5f64.ln()) as usize
    }

    /// Each pair of channels is a polynomial in the pole, so one FFT gives it on a whole circle.
    fn sweep(&self, lines: Range<usize>, probe: &Probe) -> Vec<Peak> {
        let count = self.input.len();
        let length = fast_length(2 * count);
        let transformed = |values: &[f64]| spectrum(values.iter().copied(), length);
        let lagged = correlation(&transformed(probe.gradient), transformed(&self.input));
        let (by_gain, mut peaks) = (probe.query.least_gain.is_some(), Vec::new());
        for radius in lines.map(Self::radius) {
            let memory = ((20.0 / (1.0 - radius)) as usize).min(count);
            let (angles, scale) = (fast_length(3 * memory), 1.0 - radius * radius);
            let on_circle = |terms: &[f64]| {
                let powers = std::iter::successors(Some(1.0), |power| Some(power * radius));
                spectrum(terms.iter().zip(powers).take(memory).map(|(x, p)| x * p), angles)
            };
            let (forced, free) = (on_circle(&lagged[1..count]), on_circle(probe.gradient));
            let score = |k: usize| scale * (scale * forced[k].norm_sqr() + free[k].norm_sqr());
            if self.is_real {
                let ends = [(0, 0.0), (angles / 2, PI)]
                    .into_iter()
                    .filter(|end| end.0 == 0 || radius < 0.75);
                let peak = |(k, angle)| Peak { score: score(k).sqrt(), theta: vec![radius, angle] };
                peaks.extend(ends.filter(|_| radius > 0.0).map(peak));
                continue;
            }
            let scores: Vec<f64> = (0..=angles / 2).map(score).collect();
            // A real pole is a stationary point, which descent could not leave.
            let margin = if by_gain { 0.3 * (1.0 - radius) } else { 0.0 };
            for k in local_maxima(&scores, if by_gain { 2 } else { probe.query.limit }) {
                let theta =
                    vec![radius, (2.0 * PI * k as f64 / angles as f64).clamp(margin, PI - margin)];
                peaks.push(Peak { score: scores[k].sqrt(), theta });
            }
        }

        peaks
    }
}
