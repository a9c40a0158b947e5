//! Known waveforms at any time: spike sorting.

use std::ops::Range;

use cogent_common::continuous::Peak;
use ndarray::{Array3, ArrayView1, ArrayView3, s};
use serde::{Deserialize, Serialize};

use super::{MAX_OBSERVATIONS, are_times, between, binned};
use crate::{
    Axis, ForwardModel, Probe, Response, Window,
    kernels::{add_scaled, vectorised},
    search::local_maxima,
};

/// Zeros on each side of a template, within which its spline dies away. Each sample multiplies its
/// size by 2 − √3, so four leave about 0.5%.
const MARGIN: usize = 4;

/// Templates of unit norm, each shifted by cubic spline interpolation. θ is the time of a
/// template's first sample, and then its number as a label. Times count the templates' samples,
/// from zero, and each channel is a row.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Templates {
    times: Vec<f64>,
    /// B-spline coefficients, by template, channel and sample.
    splines: Array3<f64>,
    is_signed: bool,
    time: [Axis; 1],
}

/// The coefficients whose cubic B-spline passes through the samples, with zeros outside.
fn spline(samples: ArrayView1<f64>) -> Vec<f64> {
    let mut values = [vec![0.0; MARGIN], samples.to_vec(), vec![0.0; MARGIN]].concat();
    let pole = 3f64.sqrt() - 2.0;
    (1..values.len()).for_each(|k| values[k] += pole * values[k - 1]);
    (1..values.len()).rev().for_each(|k| values[k - 1] += pole * values[k]);
    values.into_iter().map(|value| -6.0 * pole * value).collect()
}

/// The value and the slope of a spline, at a place counted from its first coefficient.
fn interpolate(spline: ArrayView1<f64>, place: f64) -> (f64, f64) {
    let (below, u) = (place.floor(), place - place.floor());
    let at = |k: isize| spline.get((below as isize + k) as usize).copied().unwrap_or(0.0);
    let (a, b, c, d) = (at(-1), at(0), at(1), at(2));
    let (level, slope) = ((a + 4.0 * b + c) / 6.0, 0.5 * (c - a));
    let (second, twist) = (0.5 * (a + c) - b, (d - a) / 6.0 + 0.5 * (b - c));
    (level + u * (slope + u * (second + u * twist)), slope + u * (2.0 * second + 3.0 * u * twist))
}

impl Templates {
    /// The model of `templates`, by template, channel and sample, each of unit norm.
    pub fn new(times: Vec<f64>, templates: ArrayView3<f64>, is_signed: bool) -> Self {
        let (count, channels, length) = templates.dim();
        let mut splines = Array3::zeros((count, channels, length + 2 * MARGIN));
        for (mut into, samples) in splines.rows_mut().into_iter().zip(templates.rows()) {
            into.assign(&ArrayView1::from(&spline(samples)));
        }
        // A spike may be cut off by either end of the recording.
        let (half, span) = ((length / 2) as f64, times.last().map_or(0.0, |last| last.floor()));
        Self { times, splines, is_signed, time: [Axis::new(-half, span - half, 1.0)] }
    }

    pub(super) fn is_sound(&self) -> bool {
        are_times(&self.times)
            && !self.splines.is_empty()
            && self.time[0].high - self.time[0].low <= 4.0 * MAX_OBSERVATIONS as f64
    }
}

impl ForwardModel for Templates {
    fn frame(&self) -> Window {
        Window::whole(self.splines.dim().1, self.times.len())
    }

    fn axes(&self) -> &[Axis] {
        &self.time
    }

    fn is_signed(&self) -> bool {
        self.is_signed
    }

    fn response(&self, theta: &[f64]) -> Response {
        let (count, channels, length) = self.splines.dim();
        let (start, template) = (theta[0] - MARGIN as f64, theta.get(1).map_or(0, |&k| k as usize));
        let samples = between(&self.times, start - 2.0, start + length as f64 + 1.0);
        let mut response = Response::zeros(Window::of(0..channels, samples.clone()), 1, 1);
        let [shape, by_time] = response.blocks_mut();
        let mut outputs = shape.iter_mut().zip(by_time);
        for spline in self.splines.slice(s![template.min(count - 1), .., ..]).rows() {
            for (time, (shape, by_time)) in self.times[samples.clone()].iter().zip(&mut outputs) {
                let (value, slope) = interpolate(spline, time - start);
                (*shape, *by_time) = (value, -slope);
            }
        }
        response
    }

    fn lines(&self) -> usize {
        self.splines.dim().0
    }

    /// Correlates directly, at whole samples: templates are short.
    fn sweep(&self, lines: Range<usize>, probe: &Probe) -> Vec<Peak> {
        /// The scores that are summed at a time. This is a judgement, with no measurement on
        /// record.
        const BLOCK: usize = 2048;
        let (Axis { low, high, .. }, length) = (self.time[0], self.splines.dim().2);
        let count = (high - low) as usize + 1;
        let mut scores = vec![vec![0.0; count]; lines.len()];
        for (channel, gradient) in probe.gradient.chunks_exact(self.times.len()).enumerate() {
            let places = self.times.iter().map(|time| time - low + MARGIN as f64);
            let gradient = binned(places, gradient, count + length);
            for (template, scores) in lines.clone().zip(&mut scores) {
                let spline = self.splines.slice(s![template, channel, ..]);
                let taps: Vec<f64> = (0..length).map(|k| interpolate(spline, k as f64).0).collect();
                vectorised(
                    #[inline(always)]
                    || {
                        for (block, first) in scores.chunks_mut(BLOCK).zip((0..).step_by(BLOCK)) {
                            for (lag, tap) in taps.iter().enumerate() {
                                add_scaled(block, -tap, &gradient[first + lag..]);
                            }
                        }
                    },
                );
            }
        }
        let least = probe.query.least_gain.map_or(0.0, |gain| gain.sqrt());
        let mut peaks = Vec::new();
        for (template, mut scores) in lines.zip(scores) {
            if self.is_signed {
                scores.iter_mut().for_each(|score| *score = score.abs());
            }
            let maxima = local_maxima(&scores, probe.query.limit).into_iter();
            peaks.extend(
                maxima.filter(|&k| scores[k] > least).map(|k| Peak {
                    score: scores[k],
                    theta: vec![low + k as f64, template as f64],
                }),
            );
        }
        peaks
    }

    fn joint_atoms(&self) -> usize {
        1
    }

    /// Two spikes that overlap look like one of a third kind, or a bigger one.
    fn halves(&self, theta: &[f64], signal: &crate::Patch, probe: &Probe) -> Vec<[Vec<f64>; 2]> {
        let misfit = signal.window.gather(self.frame(), probe.gradient);
        let misfit = 0.5 * crate::kernels::dot(&misfit, &misfit);
        // The least gain is some twenty variances, and noise leaves half of one at each sample.
        let noise = signal.window.size() as f64 / 25.0;
        if probe.query.least_gain.is_none_or(|gain| misfit < gain * (1.0 + noise)) {
            return Vec::new();
        }
        let at = |shift: f64, template: f64| vec![self.time[0].confine(theta[0] + shift), template];
        let pairs = (0..self.lines().min(16)).flat_map(|other| {
            [-1.0, 1.0].map(|shift| [at(-shift, theta[1]), at(shift, other as f64)])
        });
        pairs.collect()
    }
}
