//! Bessel and Airy functions along a run of arguments.
//!
//! The library takes microseconds for a value. So it is asked only for a value and a slope now and
//! then, and the function's differential equation gives the Taylor series that serves in between.

use num_complex::Complex64;

/// The terms of a series. This is a judgement, with no measurement on record.
const TERMS: usize = 24;

/// A function, with the series about the last point that the library was asked for.
pub(super) struct Special {
    /// The order of a Bessel function; without one, it is the Airy function.
    order: Option<f64>,
    origin: f64,
    radius: f64,
    terms: [f64; TERMS],
}

fn real(value: Result<Complex64, complex_bessel::Error>) -> f64 {
    value.map_or(0.0, |value| value.re)
}

impl Special {
    pub(super) fn new(order: Option<f64>) -> Self {
        Self { order, origin: 0.0, radius: -1.0, terms: [0.0; TERMS] }
    }

    /// Expands about a point that has `x` near the lower end of its range. The terms are in powers
    /// of the distance in radii.
    fn expand(&mut self, x: f64) {
        self.radius = match self.order {
            Some(order) => (x / (4.0 + 0.5 * order)).min(2.0),
            None => 1.5 / x.abs().max(2.0).sqrt(),
        };
        self.origin = x + 0.9 * self.radius;
        let (z, r, terms) = (self.origin, self.radius, &mut self.terms);
        (terms[0], terms[1]) = match self.order {
            Some(order) => {
                let [this, next] =
                    [order, order + 1.0].map(|n| real(complex_bessel::besselj(n, z.into())));
                (this, order * r / z * this - r * next)
            }
            None => (
                real(complex_bessel::airy(z.into())),
                r * real(complex_bessel::airyprime(z.into())),
            ),
        };
        for k in 0..TERMS - 2 {
            let (n, q) = (k as f64, r / z);
            let back = |by: usize| k.checked_sub(by).map_or(0.0, |k| terms[k]);
            let sum = match self.order {
                // x²y″ + xy′ + (x² − order²) y = 0
                Some(order) => {
                    -q * (n + 1.0) * (2.0 * n + 1.0) * terms[k + 1]
                        - (q * q * (n * n - order * order) + r * r) * back(0)
                        - r * r * q * (2.0 * back(1) + q * back(2))
                }
                // y″ = xy
                None => r * r * (z * back(0) + r * back(1)),
            };
            terms[k + 2] = sum / ((n + 1.0) * (n + 2.0));
        }
    }

    /// The value and the slope. It is fastest if x grows from call to call. A Bessel function is
    /// zero up to the origin.
    pub(super) fn at(&mut self, x: f64) -> (f64, f64) {
        if self.order.is_some() && x <= 1e-100 {
            return (0.0, 0.0);
        } else if (x - self.origin).abs() > self.radius {
            self.expand(x);
        }
        let u = (x - self.origin) / self.radius;
        let step = |(value, slope): (f64, f64), term: &f64| (value * u + term, slope * u + value);
        let (value, slope) = self.terms.iter().rev().fold((0.0, 0.0), step);
        (value, slope / self.radius)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_agree_with_the_library_everywhere() {
        for order in [None, Some(0.0), Some(0.3), Some(1.0), Some(7.5), Some(60.0)] {
            let mut function = Special::new(order);
            for x in (0..9000).map(|k| 0.0131 * f64::from(k) + order.map_or(-100.0, |_| 1e-3)) {
                let exact = order.map_or_else(
                    || complex_bessel::airy(x.into()),
                    |n| complex_bessel::besselj(n, x.into()),
                );
                assert!((function.at(x).0 - real(exact)).abs() < 1e-11, "{order:?} at {x}");
            }
        }
    }

    /// Tabulated values, and the closed form of order one half.
    #[test]
    fn values_agree_with_tables() {
        let known = [
            (Some(0.0), 1.0, 0.765_197_686_557_967),
            (Some(0.0), 10.0, -0.245_935_764_451_348),
            (Some(1.0), 5.0, -0.327_579_137_6),
            (Some(0.5), 20.0, (0.1 / std::f64::consts::PI).sqrt() * 20f64.sin()),
            (None, 0.0, 0.355_028_05),
            (None, 1.0, 0.135_292_42),
            (None, -5.0, 0.350_761_01),
        ];
        for (order, x, value) in known {
            assert!((Special::new(order).at(x).0 - value).abs() < 1e-8, "{order:?} at {x}");
        }
    }
}
