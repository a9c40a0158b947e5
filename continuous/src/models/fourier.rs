//! Fourier sums: of samples at any times, and for correlations.

use std::{cell::RefCell, f64::consts::PI};

use cogent_kernels::fourier::{FftDirection, Planner};
use num_complex::Complex64;

use crate::kernels::cos_sin;

/// The error of [`band`] is below this share of the sum of the samples' magnitudes.
pub(super) const BAND_ERROR: f64 = 1e-4;

thread_local! {
    static PLANNER: RefCell<Planner> = RefCell::default();
}

fn transform(values: &mut [Complex64], direction: FftDirection) {
    PLANNER.with_borrow_mut(|planner| planner.fourier(values.len(), direction)).process(values);
}

/// A length of at least `least` that transforms quickly.
pub(super) fn fast_length(least: usize) -> usize {
    let power = least.max(16).next_power_of_two();
    if power / 4 * 3 >= least { power / 4 * 3 } else { power }
}

/// `Σ_k values[k] exp(−2πi jk / length)` for each j below `length`.
pub(super) fn spectrum(values: impl Iterator<Item = f64>, length: usize) -> Vec<Complex64> {
    let mut padded: Vec<Complex64> = values.take(length).map(Complex64::from).collect();
    padded.resize(length, Complex64::ZERO);
    transform(&mut padded, FftDirection::Forward);
    padded
}

/// The circular correlation `Σ_k signal[j + k] kernel[k]`, from the two spectra.
pub(super) fn correlation(signal: &[Complex64], mut kernel: Vec<Complex64>) -> Vec<f64> {
    kernel.iter_mut().zip(signal).for_each(|(k, s)| *k = s * k.conj());
    transform(&mut kernel, FftDirection::Inverse);
    kernel.iter().map(|sum| sum.re / signal.len() as f64).collect()
}

/// `Σ_j values[j] exp(−2πi ν times[j])` at `count` frequencies ν, `step` apart from `first`.
///
/// The samples are spread onto a regular grid by a Gaussian, whose transform is then divided out
/// (Greengard and Lee, 2004). Costs twelve terms a sample and one FFT.
pub(super) fn band(
    times: &[f64],
    values: impl Iterator<Item = Complex64>,
    (first, step, count): (f64, f64, usize),
) -> Vec<Complex64> {
    const REACH: usize = 6;
    const SHARPNESS: f64 = 0.75 * PI / REACH as f64;
    let (length, middle) = (fast_length(2 * count + 4 * REACH), count / 2);
    let taper: [f64; 2 * REACH] = std::array::from_fn(|k| (-SHARPNESS * (k * k) as f64).exp());
    let mut grid = vec![Complex64::ZERO; length + 2 * REACH];
    for (&time, value) in times.iter().zip(values) {
        let (cos, sin) = cos_sin(-(first + step * middle as f64) * time);
        let turns = step * time;
        let position = (turns - turns.floor()) * length as f64;
        let below = (position as usize).min(length - 1);
        let distance = position - below as f64 + (REACH - 1) as f64;
        let mut term = value * Complex64::new(cos, sin) * (-SHARPNESS * distance * distance).exp();
        let ratio = (2.0 * SHARPNESS * distance).exp();
        for (cell, taper) in grid[below..].iter_mut().zip(taper) {
            *cell += term * taper;
            term *= ratio;
        }
    }
    for (k, spilled) in grid.split_off(length).into_iter().enumerate() {
        grid[k] += spilled;
    }
    grid.rotate_left(REACH - 1);
    transform(&mut grid, FftDirection::Forward);
    // The Gaussian's transform is found outward from the middle by its ratios, which is cheaper than
    // an exponential for each frequency, and afresh before their rounding can add up.
    let (rate, mut sums) = ((PI / length as f64).powi(2) / SHARPNESS, vec![Complex64::ZERO; count]);
    let (mut gain, mut ratio, growth) = (0.0, 0.0, (2.0 * rate).exp());
    for away in 0..=middle {
        if away % 256 == 0 {
            gain = (SHARPNESS / PI).sqrt() * (rate * (away * away) as f64).exp();
            ratio = (rate * (2 * away + 1) as f64).exp();
        }
        sums[middle - away] = grid[if away > 0 { length - away } else { 0 }] * gain;
        if let Some(sum) = sums.get_mut(middle + away) {
            *sum = grid[away] * gain;
        }
        (gain, ratio) = (gain * ratio, ratio * growth);
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;
    use cogent_kernels::random::{normal, stream};

    #[test]
    fn a_band_is_within_its_stated_error_for_a_single_sample() {
        // The sum is linear, so the worst single sample bounds every input.
        let mut generator = stream(0, 0);
        for count in [1, 2, 7, 116, 500, 1012] {
            for _ in 0..30 {
                let time = 0.3 * normal(&mut generator);
                let sums = band(&[time], [Complex64::ONE].into_iter(), (-20.3, 0.125, count));
                for (k, sum) in sums.iter().enumerate() {
                    let exact = Complex64::cis(-2.0 * PI * (-20.3 + 0.125 * k as f64) * time);
                    assert!((sum - exact).norm() < 0.2 * BAND_ERROR);
                }
            }
        }
    }
}
