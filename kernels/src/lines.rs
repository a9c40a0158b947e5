//! Products of a vector with some lines of a matrix.
//!
//! Lines are read four at a time: one stream cannot use all of a core's memory bandwidth.

use ndarray::ArrayView2;
use pulp::{Arch, Simd, WithSimd};

const WAYS: usize = 4;

/// The rows of a matrix whose rows are contiguous.
pub fn rows_of<'a>(matrix: ArrayView2<'a, f64>) -> impl Fn(usize) -> &'a [f64] + Copy {
    move |row| {
        let line = matrix.index_axis_move(ndarray::Axis(0), row);
        line.to_slice().expect("the rows are contiguous")
    }
}

/// `out[k] = line(k) · vector`.
pub fn dots<'a>(arch: Arch, line: impl Fn(usize) -> &'a [f64], vector: &[f64], out: &mut [f64]) {
    struct Dots<'b, F>(F, &'b [f64], &'b mut [f64]);

    impl<'a, F: Fn(usize) -> &'a [f64]> WithSimd for Dots<'_, F> {
        type Output = ();

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) {
            let Self(line, vector, out) = self;
            let (body, tail) = S::as_simd_f64s(vector);
            for (group, out) in out.chunks_mut(WAYS).enumerate() {
                let lines: [_; WAYS] = std::array::from_fn(|k| {
                    S::as_simd_f64s(&line(group * WAYS + k.min(out.len() - 1))[..vector.len()])
                });
                let mut sums = [simd.splat_f64s(0.0); WAYS];
                for (at, &x) in body.iter().enumerate() {
                    for k in 0..WAYS {
                        sums[k] = simd.mul_add_e_f64s(lines[k].0[at], x, sums[k]);
                    }
                }
                for ((out, sum), (_, rest)) in out.iter_mut().zip(sums).zip(lines) {
                    let rest: f64 = rest.iter().zip(tail).map(|(a, x)| a * x).sum();
                    *out = simd.reduce_sum_f64s(sum) + rest;
                }
            }
        }
    }
    arch.dispatch(Dots(line, vector, out));
}

/// `out += Σ_k factors[k] line(k)`.
pub fn add_lines<'a>(
    arch: Arch,
    line: impl Fn(usize) -> &'a [f64],
    factors: &[f64],
    out: &mut [f64],
) {
    struct Add<'b, F>(F, &'b [f64], &'b mut [f64]);

    impl<'a, F: Fn(usize) -> &'a [f64]> WithSimd for Add<'_, F> {
        type Output = ();

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) {
            let Self(line, factors, out) = self;
            let length = out.len();
            let (body, tail) = S::as_mut_simd_f64s(out);
            for (group, given) in factors.chunks(WAYS).enumerate() {
                let lines: [_; WAYS] = std::array::from_fn(|k| {
                    S::as_simd_f64s(&line(group * WAYS + k.min(given.len() - 1))[..length])
                });
                let mut factors = [0.0; WAYS];
                factors[..given.len()].copy_from_slice(given);
                for (at, sum) in body.iter_mut().enumerate() {
                    let mut total = *sum;
                    for k in 0..WAYS {
                        let factor = simd.splat_f64s(factors[k]);
                        total = simd.mul_add_e_f64s(lines[k].0[at], factor, total);
                    }
                    *sum = total;
                }
                for (at, sum) in tail.iter_mut().enumerate() {
                    *sum += (0..WAYS).map(|k| lines[k].1[at] * factors[k]).sum::<f64>();
                }
            }
        }
    }
    arch.dispatch(Add(line, factors, out));
}

/// The length of a line of rounded values is a multiple of this.
pub const ROUNDED_LANES: usize = 16;

/// `Σ (line · vector) line` over lines of 16-bit values, in single precision.
///
/// Each line is read from memory once: while one group's products are taken, the group before it
/// is added from the cache.
pub fn normal_product(arch: Arch, lines: &[Vec<i16>], vector: &[f32]) -> Vec<f32> {
    struct Normal<'a>(&'a [Vec<i16>], &'a [f32]);

    #[inline(always)]
    fn widen<S: Simd>(simd: S, line: &[i16], at: usize) -> S::f32s {
        let mut wide = simd.splat_f32s(0.0);
        let lanes: &mut [f32] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut wide));
        let narrow = &line[at * lanes.len()..][..lanes.len()];
        lanes.iter_mut().zip(narrow).for_each(|(lane, &x)| *lane = f32::from(x));
        wide
    }

    impl WithSimd for Normal<'_> {
        type Output = Vec<f32>;

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) -> Vec<f32> {
            let Self(lines, vector) = self;
            let mut out = vec![0.0; vector.len()];
            let group = |start: usize| -> [&[i16]; WAYS] {
                std::array::from_fn(|k| &lines[(start + k).min(lines.len() - 1)][..vector.len()])
            };
            let (mut earlier, mut factors) = (group(0), [simd.splat_f32s(0.0); WAYS]);
            for start in (0..lines.len() + WAYS).step_by(WAYS) {
                let (next, mut sums) = (group(start), [simd.splat_f32s(0.0); WAYS]);
                let pairs = S::as_simd_f32s(vector).0.iter().zip(S::as_mut_simd_f32s(&mut out).0);
                for (at, (&x, out)) in pairs.enumerate() {
                    let mut total = *out;
                    for k in 0..WAYS {
                        sums[k] = simd.mul_add_e_f32s(widen(simd, next[k], at), x, sums[k]);
                        total = simd.mul_add_e_f32s(widen(simd, earlier[k], at), factors[k], total);
                    }
                    *out = total;
                }
                for k in 0..WAYS {
                    let real = start + k < lines.len();
                    factors[k] =
                        simd.splat_f32s(if real { simd.reduce_sum_f32s(sums[k]) } else { 0.0 });
                }
                earlier = next;
            }
            out
        }
    }
    arch.dispatch(Normal(lines, vector))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{normal_matrix, stream};

    #[test]
    fn the_normal_product_of_whole_numbers_is_exact() {
        for count in 1..10 {
            let whole = normal_matrix(&mut stream(2, 0), count + 1, 32).mapv(|x| (3.0 * x).round());
            let (matrix, vector) = (whole.slice(ndarray::s![1.., ..]), whole.row(0));
            let narrow = |row: ndarray::ArrayView1<f64>| row.iter().map(|&x| x as i16).collect();
            let lines: Vec<Vec<i16>> = matrix.rows().into_iter().map(narrow).collect();
            let expected = matrix.dot(&vector).dot(&matrix).mapv(|x| x as f32).to_vec();
            for arch in [Arch::new(), Arch::Scalar] {
                assert_eq!(
                    normal_product(arch, &lines, &vector.mapv(|x| x as f32).to_vec()),
                    expected
                );
            }
        }
    }

    #[test]
    fn products_match_the_plain_ones_at_every_size() {
        for (count, length) in (1..10).flat_map(|count| [1, 7, 8, 37].map(|length| (count, length)))
        {
            let matrix = normal_matrix(&mut stream(1, 0), count + 1, length + 1);
            let lines = matrix.slice(ndarray::s![1.., 1..]);
            let (across, down) = (lines.row(0).to_owned(), lines.column(0).to_owned());
            for arch in [Arch::new(), Arch::Scalar] {
                let (mut products, mut sum) = (vec![0.0; count], vec![0.0; length]);
                dots(arch, rows_of(lines), across.as_slice().unwrap(), &mut products);
                add_lines(arch, rows_of(lines), down.as_slice().unwrap(), &mut sum);
                let expected = lines.dot(&across).into_iter().chain(down.dot(&lines));
                let mut pairs = products.iter().chain(&sum).zip(expected);
                assert!(pairs.all(|(found, expected)| (found - expected).abs() < 1e-12));
            }
        }
    }
}
