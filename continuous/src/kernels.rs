//! Small numerical kernels. They are plain loops with a fixed order of operations, compiled for
//! each instruction set, so their results do not depend on which one runs.

use std::f64::consts::{LN_2, SQRT_2, TAU};

/// Adding this rounds a number to a whole one, which the sum's lowest bits then hold.
pub(super) const ROUNDER: f64 = (3u64 << 51) as f64;

/// Runs `work`, which must be inlined, with the processor's widest vectors.
#[inline(always)]
pub(super) fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

/// Zeros. glibc keeps small blocks at hand for each thread, but not for `calloc`, which `vec!` calls.
#[inline]
pub(super) fn zeros(count: usize) -> Vec<f64> {
    if count > 128 {
        return vec![0.0; count];
    }
    let mut values = std::hint::black_box(Vec::with_capacity(count));
    values.resize(count, 0.0);
    values
}

/// The sum of `count` partial sums, which start at zero and which `add` adds to. It must be inlined.
#[inline(always)]
pub(super) fn summed(count: usize, add: impl FnOnce(&mut [f64])) -> f64 {
    vectorised(
        #[inline(always)]
        || {
            let (mut few, mut many) = ([0.0; 80], Vec::new());
            let sums = few.get_mut(..count).unwrap_or_else(|| {
                many.resize(count, 0.0);
                &mut many
            });
            add(sums);
            pair_sum(sums, sums, |a, _| a)
        },
    )
}

/// The sum of `term(a[i], b[i])`, in sixteen interleaved parts.
#[inline(always)]
fn pair_sum(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let length = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..length].as_chunks::<16>(), b[..length].as_chunks::<16>());
    let mut parts = [0.0; 16];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..16 {
            parts[lane] += term(a[lane], b[lane]);
        }
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a, b)).sum();
    let quarter = |k: usize| (parts[k] + parts[k + 8]) + (parts[k + 4] + parts[k + 12]);
    (quarter(0) + quarter(2)) + (quarter(1) + quarter(3)) + rest
}

/// The inner product.
#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    if a.len() < 16 {
        return a.iter().zip(b).map(|(a, b)| a * b).sum();
    }
    vectorised(
        #[inline(always)]
        || pair_sum(a, b, |a, b| a * b),
    )
}

/// `Σ (a[i] − b[i])`, which keeps its precision where the two sums nearly cancel.
pub(super) fn excess(a: &[f64], b: &[f64]) -> f64 {
    vectorised(
        #[inline(always)]
        || pair_sum(a, b, |a, b| a - b),
    )
}

/// The sum.
pub(super) fn total(a: &[f64]) -> f64 {
    pair_sum(a, a, |a, _| a)
}

/// The Euclidean norm.
pub fn norm(a: &[f64]) -> f64 {
    dot(a, a).sqrt()
}

/// `into += scale · values`.
#[inline(always)]
pub(super) fn add_scaled(into: &mut [f64], scale: f64, values: &[f64]) {
    into.iter_mut().zip(values).for_each(|(sum, value)| *sum += scale * value);
}

#[inline(always)]
fn horner<const N: usize>(x: f64, coefficients: [f64; N]) -> f64 {
    coefficients.iter().rev().fold(0.0, |sum, coefficient| sum * x + coefficient)
}

/// The logarithm of a positive normal number, to 1e-13. Unlike the library's, it vectorises.
#[inline(always)]
pub(super) fn ln(x: f64) -> f64 {
    const MANTISSA: u64 = (1 << 52) - 1;
    let mantissa = f64::from_bits(x.to_bits() & MANTISSA | 1f64.to_bits());
    let exponent = f64::from_bits(x.to_bits() >> 52 | 0x4330 << 48) - (MANTISSA + 1024) as f64;
    let (mantissa, exponent) =
        if mantissa > SQRT_2 { (0.5 * mantissa, exponent + 1.0) } else { (mantissa, exponent) };
    let z = (mantissa - 1.0) / (mantissa + 1.0);
    // Estrin's scheme has half the chain of dependent operations that Horner's has.
    let (square, fourth) = (z * z, (z * z) * (z * z));
    let pair = |k: i32| 2.0 / f64::from(2 * k + 1) + square * (2.0 / f64::from(2 * k + 3));
    exponent * LN_2
        + z * ((pair(0) + fourth * pair(2)) + (fourth * fourth) * (pair(4) + fourth * pair(6)))
}

/// The exponential of a number that is not positive, to 1e-13 of itself down to 1e-300. It vectorises.
#[inline(always)]
pub(super) fn decay(x: f64) -> f64 {
    const SERIES: [f64; 13] = {
        let (mut terms, mut k) = ([1.0; 13], 1);
        while k < 13 {
            terms[k] = terms[k - 1] / k as f64;
            k += 1;
        }
        terms
    };
    let x = if x > -700.0 { x } else { -700.0 };
    let shifted = x * LN_2.recip() + ROUNDER;
    horner(x - (shifted - ROUNDER) * LN_2, SERIES)
        * f64::from_bits((shifted.to_bits() + 1023) << 52)
}

/// The cosine and sine of `2π · turns`, to 2e-15, for `|turns| < 2⁵¹`. It vectorises.
#[inline(always)]
pub(super) fn cos_sin(turns: f64) -> (f64, f64) {
    const fn taylor(first: usize) -> [f64; 9] {
        let (mut terms, mut k) = ([1.0; 9], 1);
        while k < 9 {
            terms[k] = -terms[k - 1] / ((2 * k + first - 1) * (2 * k + first)) as f64;
            k += 1;
        }
        terms
    }
    // A quarter of the angle is within π/4, where the series are short.
    let x = 0.25 * TAU * (turns - ((turns + ROUNDER) - ROUNDER));
    let (cos, sin) = (horner(x * x, const { taylor(0) }), x * horner(x * x, const { taylor(1) }));
    let (cos, sin) = ((cos - sin) * (cos + sin), 2.0 * sin * cos);
    ((cos - sin) * (cos + sin), 2.0 * sin * cos)
}

/// The factor `L` of a positive definite matrix `L Lᵀ`. Most of these have three to ten rows, where
/// a blocked library routine spends its time on dispatch.
pub(super) struct Cholesky {
    size: usize,
    lower: Vec<f64>,
}

impl Cholesky {
    /// Factors the matrix with these entries, which are asked for on and below the diagonal.
    pub(super) fn new(size: usize, entry: impl Fn(usize, usize) -> f64) -> Option<Self> {
        let mut lower = zeros(size * size);
        for i in 0..size {
            let (above, row) = lower.split_at_mut(i * size);
            for j in 0..i {
                let other = &above[j * size..];
                row[j] = (entry(i, j) - dot(&row[..j], &other[..j])) / other[j];
            }
            let pivot = entry(i, i) - dot(&row[..i], &row[..i]);
            row[i] = (pivot > 0.0 && pivot.is_finite()).then(|| pivot.sqrt())?;
        }
        Some(Self { size, lower })
    }

    /// Replaces `x` by `L⁻¹ x`.
    pub(super) fn whiten(&self, x: &mut [f64]) {
        for (i, row) in self.lower.chunks_exact(self.size.max(1)).enumerate() {
            x[i] = (x[i] - dot(&row[..i], &x[..i])) / row[i];
        }
    }

    /// The solution of `L Lᵀ x = right`.
    pub(super) fn solve(&self, mut right: Vec<f64>) -> Vec<f64> {
        self.whiten(&mut right);
        for (i, row) in self.lower.chunks_exact(self.size.max(1)).enumerate().rev() {
            right[i] /= row[i];
            let solved = right[i];
            add_scaled(&mut right[..i], -solved, row);
        }
        right
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use cogent_kernels::random::{normal, normal_matrix, stream};

    #[test]
    fn the_vector_functions_agree_with_the_library() {
        let mut generator = stream(0, 0);
        for _ in 0..10_000 {
            let x = normal(&mut generator);
            assert!((ln((30.0 * x).exp()) - 30.0 * x).abs() < 1e-13);
            assert!((decay(-30.0 * x * x) / (-30.0 * x * x).exp() - 1.0).abs() < 1e-13);
            let (cos, sin) = cos_sin(x);
            assert!((cos - (TAU * x).cos()).hypot(sin - (TAU * x).sin()) < 1e-14);
        }
    }

    #[test]
    fn cholesky_solves_and_refuses_an_indefinite_matrix() {
        let a = normal_matrix(&mut stream(1, 0), 40, 21);
        let gram = a.t().dot(&a);
        let right = gram.dot(&a.row(0)).to_vec();
        let solved = Cholesky::new(21, |i, j| gram[(i, j)]).unwrap().solve(right);
        assert!(solved.iter().zip(a.row(0)).all(|(x, y)| (x - y).abs() < 1e-10));
        assert!(Cholesky::new(2, |i, j| if i == j { 1.0 } else { 2.0 }).is_none());
    }
}
