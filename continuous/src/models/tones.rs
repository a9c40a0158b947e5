//! Sinusoids of any amplitude and phase.

use std::{f64::consts::TAU, ops::Range};

use cogent_common::continuous::Peak;
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::{
    are_times,
    fourier::{BAND_ERROR, band},
    harmonics::sinusoid,
};
use crate::{
    Axis, ForwardModel, Probe, Response, Window,
    search::{local_maxima, peak_at},
};

/// `a cos 2πνt + b sin 2πνt`, or `(a + ib) exp 2πiνt` with the real parts in one row and the
/// imaginary parts in another. The times span one unit about zero, so ν counts cycles a record.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Tones {
    pub(super) times: Vec<f64>,
    pub(super) is_complex: bool,
    pub(super) frequency: [Axis; 1],
}

impl Tones {
    /// The grid's spacing. The grid is eight times finer than the record resolves, a factor that no
    /// measurement on record supports.
    pub const STEP: f64 = 0.125;
    /// The widest range of ν.
    pub const MAX_CYCLES: f64 = 16_777_216.0;

    pub fn new(times: Vec<f64>, is_complex: bool, low: f64, high: f64, periodic: bool) -> Self {
        Self { times, is_complex, frequency: [Axis { low, high, step: Self::STEP, periodic }] }
    }

    pub(super) fn is_sound(&self) -> bool {
        let Axis { low, high, step, .. } = self.frequency[0];
        are_times(&self.times)
            && step >= Self::STEP
            && high - low <= Self::MAX_CYCLES
            && low.abs() < 1e12
    }

    /// The number of the grid's intervals.
    pub(super) fn cells(&self) -> usize {
        let Axis { low, high, step, .. } = self.frequency[0];
        (((high - low) / step).ceil() as usize).max(1)
    }

    pub(super) fn descent(&self, gradient: &[f64]) -> impl Iterator<Item = Complex64> {
        let (real, imaginary) = gradient.split_at(self.times.len());
        (0..real.len()).map(|k| -Complex64::new(real[k], imaginary.get(k).copied().unwrap_or(0.0)))
    }

    /// The first frequency of a line, the spacing, and the number of its points.
    pub(super) fn line(&self, line: usize) -> (f64, f64, usize) {
        let Axis { low, high, .. } = self.frequency[0];
        let edge = |line: usize| line * self.cells() / self.lines();
        let step = (high - low) / self.cells() as f64;
        (low + step * edge(line) as f64, step, edge(line + 1) - edge(line) + 1)
    }

    /// The first frequency of a line, the spacing, and the Fourier sums of `−gradient` along it.
    pub(super) fn sums(&self, line: usize, gradient: &[f64]) -> (f64, f64, Vec<Complex64>) {
        let points = self.line(line);
        (points.0, points.1, band(&self.times, self.descent(gradient), points))
    }

    /// The frequency and the Fourier sum at the highest peaks of a line.
    pub(super) fn local_maxima(&self, line: usize, probe: &Probe) -> Vec<(f64, Complex64)> {
        let (first, step, sums) = self.sums(line, probe.gradient);
        let powers: Vec<f64> = sums.iter().map(Complex64::norm_sqr).collect();
        let at = |k: usize| (self.frequency[0].confine(first + step * k as f64), sums[k]);
        local_maxima(&powers, probe.query.limit).into_iter().map(at).collect()
    }
}

impl ForwardModel for Tones {
    fn frame(&self) -> Window {
        Window::whole(1 + usize::from(self.is_complex), self.times.len())
    }

    fn axes(&self) -> &[Axis] {
        &self.frequency
    }

    fn channels(&self) -> usize {
        2
    }

    fn is_signed(&self) -> bool {
        true
    }

    fn response(&self, theta: &[f64]) -> Response {
        let (mut response, count) = (Response::zeros(self.frame(), 2, 1), self.times.len());
        let [a, b, a_slope, b_slope] = response.blocks_mut();
        sinusoid(&self.times, 1.0, theta[0], [a, b, a_slope, b_slope]);
        if self.is_complex {
            // The first channel is (cos, sin), and the second is i times that.
            for (a, b) in [(a, b), (a_slope, b_slope)] {
                a[count..].copy_from_slice(&b[..count]);
                b[count..].copy_from_slice(&a[..count]);
                b[..count].iter_mut().for_each(|sine| *sine = -*sine);
            }
        }
        response
    }

    fn lines(&self) -> usize {
        (self.cells() / 1024).clamp(1, 8).max(self.cells() >> 21)
    }

    fn sweep(&self, lines: Range<usize>, probe: &Probe) -> Vec<Peak> {
        let maxima = lines.flat_map(|line| self.local_maxima(line, probe));
        maxima.map(|(at, sum)| Peak { score: sum.norm(), theta: vec![at] }).collect()
    }

    /// A joint step costs observations × atoms².
    fn joint_atoms(&self) -> usize {
        ((1 << 21) / self.frame().size()).isqrt().max(1)
    }

    fn is_diffuse(&self) -> bool {
        true
    }

    /// Branch and bound. The score is the magnitude of a sum whose second derivative is at most
    /// `M = Σ |g_j| (2π t_j)²`, so on an interval of width h it exceeds its ends by at most `M h² / 8`.
    fn ceiling(&self, lines: Range<usize>, gradient: &[f64], least: f64) -> Option<f64> {
        let sizes: Vec<f64> = self.descent(gradient).map(Complex64::norm).collect();
        let second: f64 = sizes.iter().zip(&self.times).map(|(g, t)| g * (TAU * t).powi(2)).sum();
        let error = BAND_ERROR * sizes.iter().sum::<f64>();
        let mut budget = (200_000_000 / sizes.len()).min(200_000);
        let mut exact = |at: f64| {
            budget = budget.checked_sub(1)?;
            Some(peak_at(self, vec![at], gradient).score)
        };
        let mut ceiling = least;
        for line in lines {
            let (first, step, sums) = self.sums(line, gradient);
            let ends = |k: usize| sums[k].norm().max(sums[k + 1].norm());
            let roof = |k: usize| (ends(k) + error + second * step * step / 8.0, k);
            let mut cells: Vec<_> = (0..sums.len() - 1).map(roof).filter(|c| c.0 > least).collect();
            cells.sort_by(|a, b| b.0.total_cmp(&a.0));
            for (roof, k) in cells {
                if roof <= ceiling {
                    break;
                }
                let left = first + step * k as f64;
                let mut open = vec![(left, step, exact(left)?, exact(left + step)?)];
                while let Some((left, width, a, b)) = open.pop() {
                    ceiling = ceiling.max(a.max(b) * (1.0 + 1e-9));
                    if a.max(b) + second * width * width / 8.0 > ceiling {
                        let (half, middle) = (0.5 * width, exact(left + 0.5 * width)?);
                        let halves = [(left, half, a, middle), (left + half, half, middle, b)];
                        open.extend(if a < b { halves } else { [halves[1], halves[0]] });
                    }
                }
            }
        }
        Some(ceiling)
    }
}
