//! The peaks of spectra and chromatograms that have no closed form in elementary functions. Each
//! has its top at zero, with a height of one.

use std::{
    f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, PI, SQRT_2, TAU},
    sync::LazyLock,
};

use num_complex::Complex64;

use crate::kernels::decay;

/// The terms of the rational approximation, which give it an error of about 1e-13.
const TERMS: usize = 32;

/// Its scale, and its coefficients from the highest power down.
static SERIES: LazyLock<(f64, [f64; TERMS])> = LazyLock::new(|| {
    let (scale, points) = ((TERMS as f64 / SQRT_2).sqrt(), 2 * TERMS as i32);
    let coefficient = |index: usize| {
        let term = |point: i32| {
            let angle = PI * f64::from(point) / f64::from(points);
            let t = scale * (0.5 * angle).tan();
            (-t * t).exp() * (scale * scale + t * t) * ((TERMS - index) as f64 * angle).cos()
        };
        (1 - points..points).map(term).sum::<f64>() / f64::from(2 * points)
    };
    (scale, std::array::from_fn(coefficient))
});

/// Faddeeva's function in the upper half plane, and its derivative: by Weideman's approximation
/// (1994), and far from zero by its asymptotic series.
fn faddeeva(z: Complex64) -> (Complex64, Complex64) {
    let unit = Complex64::I * 0.5 * FRAC_2_SQRT_PI;
    if z.norm_sqr() > 100.0 {
        let inverse = z.inv();
        let (ratio, terms) = (inverse * inverse, if z.norm_sqr() > 2500.0 { 4 } else { 10 });
        let term = |sum: Complex64, k: u8| (f64::from(k) - 0.5) * ratio * (1.0 + sum);
        let rest = (1..=terms).rev().fold(Complex64::ZERO, term);
        return (unit * inverse * (1.0 + rest), -2.0 * unit * rest);
    }
    let (scale, coefficients) = &*SERIES;
    let inverse = (scale - Complex64::I * z).inv();
    let ratio = (scale + Complex64::I * z) * inverse;
    // Four chains of Horner's rule run side by side.
    let (fourth, mut sums) = ((ratio * ratio) * (ratio * ratio), [Complex64::ZERO; 4]);
    for terms in coefficients.as_chunks::<4>().0 {
        sums = std::array::from_fn(|k| sums[k] * fourth + terms[k]);
    }
    let sum = sums.iter().fold(Complex64::ZERO, |sum, part| sum * ratio + part);
    let value = (2.0 * sum * inverse + unit.im) * inverse;
    (value, 2.0 * (unit - z * value))
}

/// A Gaussian of deviation `1 − share`, convolved with a Lorentzian of half-width `share`.
#[derive(Clone, Copy)]
pub(super) struct Voigt {
    share: f64,
    scale: f64,
    /// The height before scaling, and the derivative of its logarithm by the share.
    height: (f64, f64),
}

impl Voigt {
    pub(super) fn new(share: f64) -> Self {
        let raw = Self { share, scale: FRAC_1_SQRT_2 / (1.0 - share), height: (1.0, 0.0) };
        let [height, _, growth] = raw.at(0.0);
        Self { height: (height, growth / height), ..raw }
    }

    /// The value, and its derivatives by x and by the share.
    pub(super) fn at(self, x: f64) -> [f64; 3] {
        let z = self.scale * Complex64::new(x, self.share);
        let (value, slope) = faddeeva(z);
        let by_share = (slope * (z / (1.0 - self.share) + Complex64::I * self.scale)).re;
        let scale = self.height.0.recip();
        [value.re, self.scale * slope.re, by_share - self.height.1 * value.re]
            .map(|part| part * scale)
    }

    pub(super) fn area(self) -> f64 {
        (1.0 - self.share) * TAU.sqrt() / self.height.0
    }
}

/// A Gaussian of deviation one, convolved with an exponential decay.
#[derive(Clone, Copy)]
pub(super) struct Tailing {
    /// The inverse of the decay's time constant.
    rate: f64,
    /// Where the top is, after the Gaussian's own; and the height there before scaling. Each comes with
    /// its derivative by the logarithm of the time constant, the height's as a share of it.
    top: (f64, f64),
    height: (f64, f64),
}

impl Tailing {
    /// The shape whose decay has the time constant `tail`, from 0.04 to 1000.
    pub(super) fn new(tail: f64) -> Self {
        let raw = Self { rate: tail.recip(), top: (0.0, 0.0), height: (1.0, 0.0) };
        let (mut top, mut width) = (0.0, 2.0);
        for _ in 0..52 {
            top += if raw.at(top + width)[1] > 0.0 { width } else { 0.0 };
            width *= 0.5;
        }
        // The top is where the value times the rate meets the Gaussian, whose slope is then −top times that.
        let [height, _, growth] = raw.at(top);
        Self { top: (top, (1.0 - growth / height) / top), height: (height, growth / height), ..raw }
    }

    /// The value, and its derivatives by x and by the logarithm of the time constant.
    pub(super) fn at(self, x: f64) -> [f64; 3] {
        let (x, rate) = (x + self.top.0, self.rate);
        if x < -10.0 {
            return [0.0; 3];
        }
        let (rise, bell) = match x - rate < 9.0 {
            true => {
                (libm::erfc((rate - x) * FRAC_1_SQRT_2), (2.0 / PI).sqrt() * decay(-0.5 * x * x))
            }
            false => (2.0, 0.0),
        };
        let value = (rate * (0.5 * rate - x)).exp() * rise;
        let (slope, scale) = (bell - rate * value, self.height.0.recip());
        let by_tail =
            rate * (bell - (rate - x) * value) + self.top.1 * slope - self.height.1 * value;
        [value, slope, by_tail].map(|part| part * scale)
    }

    pub(super) fn area(self) -> f64 {
        2.0 / (self.rate * self.height.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Checks a shape against the convolution of a Gaussian with a kernel, summed directly.
    fn check(shape: impl Fn(f64) -> f64, sigma: f64, top: f64, kernel: impl Fn(f64) -> f64) {
        let direct = |x: f64| -> f64 {
            let places = (-40_000..40_000).map(|k| (f64::from(k) + 0.5) * 1e-3);
            places.map(|at| kernel(at) * (-0.5 * ((x + top - at) / sigma).powi(2)).exp()).sum()
        };
        for x in [-3.0, -0.4, 0.0, 0.7, 5.0, 25.0] {
            assert!((shape(x) - direct(x) / direct(0.0)).abs() < 1e-6, "{x}");
        }
    }

    #[test]
    fn the_shapes_are_the_convolutions_that_they_stand_for_and_have_their_areas() {
        for share in [0.05, 0.5, 0.95] {
            let voigt = Voigt::new(share);
            check(|x| voigt.at(x)[0], 1.0 - share, 0.0, |x| (x * x + share * share).recip());
            let area: f64 =
                (-500_000..500_000).map(|k| voigt.at(f64::from(k) * 0.1)[0] * 0.1).sum();
            assert!((area / voigt.area() - 1.0).abs() < 1e-4);
        }
        for tail in [0.05, 1.0, 20.0] {
            let shape = Tailing::new(tail);
            check(
                |x| shape.at(x)[0],
                1.0,
                shape.top.0,
                |x| f64::from(x > 0.0) * (-x.abs() / tail).exp(),
            );
            let area: f64 = (-200..6000).map(|k| shape.at(f64::from(k) * 0.1)[0] * 0.1).sum();
            assert!(shape.at(0.0)[1].abs() < 1e-10 && (area / shape.area() - 1.0).abs() < 1e-9);
        }
    }
}
