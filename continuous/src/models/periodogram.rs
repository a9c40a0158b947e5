//! Sinusoids, ranked by what least squares gains from each beside a trend.
//!
//! At clustered times a frequency's cosine and sine are far from orthogonal, to each other and to
//! the trend. The Fourier sum then ranks an alias above the true frequency.

use std::{ops::Range, sync::OnceLock};

use cogent_common::continuous::Peak;
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::{Tones, fourier::band};
use crate::{
    Axis, ForwardModel, Price, Probe, Response, Window,
    kernels::{add_scaled, dot, norm},
    search::local_maxima,
};

/// The grid's spacing, in cycles a record. A parabola through three points then finds a peak's
/// height to a few percent.
const STEP: f64 = 0.25;
/// Added to a sinusoid's squared norm, as a share of it. Ten times the error of the Fourier sums,
/// it keeps those from ranking a sinusoid that the trend all but holds.
const RIDGE: f64 = 1e-3;
/// The most points of the grid whose curvatures are kept between sweeps.
const MAX_KEPT: usize = 1 << 23;

/// For each point of a line, the `p` and `q` that make the gain `p |s|² − Re(q s²)` of a Fourier sum s.
type Forms = Vec<[f32; 3]>;

/// The atoms of [`Tones`], for a selection by weighted squares.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Periodogram {
    tones: Tones,
    /// For each time. They add up to one.
    weights: Vec<f64>,
    /// The number of powers of time in the trend.
    terms: usize,
    #[serde(skip)]
    forms: OnceLock<Vec<OnceLock<Forms>>>,
}

impl Periodogram {
    /// The model for samples with these `weights`, beside a trend of this many `terms`.
    pub fn new(mut tones: Tones, weights: Option<&[f64]>, terms: usize) -> Self {
        let count = tones.times.len();
        let mut weights = weights.map_or(vec![1.0; count], |weights| weights[..count].to_vec());
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        tones.frequency[0].step = STEP;
        Self { tones, weights, terms, forms: OnceLock::new() }
    }

    pub(super) fn is_sound(&self) -> bool {
        self.tones.is_sound() && self.weights.len() == self.tones.times.len() && self.terms <= 16
    }

    fn sums(&self, values: &[f64], points: (f64, f64, usize)) -> Vec<Complex64> {
        band(&self.tones.times, values.iter().map(Complex64::from), points)
    }

    /// The squared correlation of two tones that are 0, ½, 1 and so on cycles apart.
    pub fn window(&self, count: usize) -> Vec<f64> {
        self.sums(&self.weights, (0.0, 0.5, count)).iter().map(Complex64::norm_sqr).collect()
    }

    /// The squared Fourier sums of `values`, a cycle apart from `first`.
    pub fn powers(&self, values: &[f64], first: f64, count: usize) -> Vec<f64> {
        let sums = band(&self.tones.times, self.tones.descent(values), (first, 1.0, count));
        sums.iter().map(Complex64::norm_sqr).collect()
    }

    fn forms(&self, line: usize) -> Forms {
        let points @ (first, step, count) = self.tones.line(line);
        // With `a` and `b` as below, the curvature on the cosine and sine has the eigenvalues (a ± |b|) / 2.
        let mut a = vec![1.0 + RIDGE; count];
        let mut b = match self.tones.is_complex {
            true => Vec::new(),
            false => self.sums(&self.weights, (2.0 * first, 2.0 * step, count)),
        };
        let roots: Vec<f64> = self.weights.iter().map(|weight| weight.sqrt()).collect();
        let mut basis: Vec<Vec<f64>> = Vec::new();
        for degree in 0..self.terms as i32 {
            let powers = self.tones.times.iter().zip(&roots).map(|(t, root)| root * t.powi(degree));
            let mut unit: Vec<f64> = powers.collect();
            for earlier in &basis {
                let share = dot(&unit, earlier);
                add_scaled(&mut unit, -share, earlier);
            }
            let length = norm(&unit).max(1e-9);
            unit.iter_mut().for_each(|value| *value /= length);
            let weighted: Vec<f64> = unit.iter().zip(&roots).map(|(x, root)| x * root).collect();
            let sums = self.sums(&weighted, points);
            a.iter_mut().zip(&sums).for_each(|(a, sum)| *a -= sum.norm_sqr());
            b.iter_mut().zip(&sums).for_each(|(b, sum)| *b -= sum * sum);
            basis.push(unit);
        }
        let form = |(k, a): (usize, f64)| {
            let b = b.get(k).copied().unwrap_or_default();
            let determinant = (a * a - b.norm_sqr()).max(RIDGE * RIDGE);
            [a, b.re, -b.im].map(|part| (part / determinant) as f32)
        };
        a.into_iter().enumerate().map(form).collect()
    }

    /// The peaks of the gain over the `price`. A score is the root of that, so where the cosine and
    /// the sine are orthogonal it is the magnitude of the Fourier sum.
    fn peaks(&self, line: usize, probe: &Probe, price: Option<&Price>) -> Vec<Peak> {
        let kept = self.forms.get_or_init(|| vec![OnceLock::new(); self.lines()]);
        let fresh = (self.tones.cells() > MAX_KEPT).then(|| self.forms(line));
        let forms = fresh.as_ref().unwrap_or_else(|| kept[line].get_or_init(|| self.forms(line)));
        let (first, step, sums) = self.tones.sums(line, probe.gradient);
        let gain = |(sum, form): (&Complex64, &[f32; 3])| {
            let [p, re, im] = form.map(f64::from);
            p * sum.norm_sqr() - (Complex64::new(re, im) * sum * sum).re
        };
        let gains: Vec<f64> = sums.iter().zip(forms).map(gain).collect();
        let peak = |k: usize| {
            let (mut shift, mut gain) = (0.0, gains[k]);
            if let Some(&[before, _, after]) = gains.get(k.wrapping_sub(1)..k + 2) {
                shift = 0.5 * (after - before) / (2.0 * gain - before - after);
                gain += 0.25 * shift * (after - before);
            }
            let theta = vec![self.axes()[0].confine(first + step * (k as f64 + shift))];
            Peak { score: (gain / price.map_or(1.0, |price| price(&theta))).sqrt(), theta }
        };
        let limit = if price.is_some() { usize::MAX } else { 2 * probe.query.limit };
        local_maxima(&gains, limit).into_iter().map(peak).collect()
    }
}

/// A [`Periodogram`] whose gains are divided by the noise's level at each frequency.
pub struct Ranked<'a>(pub &'a Periodogram, pub &'a Price<'a>);

/// The atoms are those of the tones, and only the sweep differs.
macro_rules! searches {
    ($type:ty, $own:ident => $periodogram:expr, $price:expr) => {
        impl ForwardModel for $type {
            fn frame(&$own) -> Window {
                $periodogram.tones.frame()
            }

            fn axes(&$own) -> &[Axis] {
                $periodogram.tones.axes()
            }

            fn channels(&$own) -> usize {
                2
            }

            fn is_signed(&$own) -> bool {
                true
            }

            fn response(&$own, theta: &[f64]) -> Response {
                $periodogram.tones.response(theta)
            }

            fn lines(&$own) -> usize {
                $periodogram.tones.lines()
            }

            fn sweep(&$own, lines: Range<usize>, probe: &Probe) -> Vec<Peak> {
                lines.flat_map(|line| $periodogram.peaks(line, probe, $price)).collect()
            }

            fn joint_atoms(&$own) -> usize {
                $periodogram.tones.joint_atoms()
            }

            fn is_diffuse(&$own) -> bool {
                true
            }
        }
    };
}

searches!(Periodogram, self => self, None);
searches!(Ranked<'_>, self => self.0, Some(self.1));
