//! The steps of robust PCA, and its lower bound.

use cogent_common::{
    Result,
    solver::{Certificate, Forward, GapKind, Iterate, LowerBound, Settings, Truncation},
};
use cogent_kernels::dense::{
    add_product, gram, product, spectral_norm, summation_error, symmetric_eigen,
};
use ndarray::{Array2, s};
use rayon::prelude::*;

use super::{CORRELATED, Point, Pursuit};

// These values were set on simulated matrices with holes and noise, and on the escalator video.
/// The threshold falls by this factor while the parts' sum is far enough from D. Its distance counts
/// this many times as much as their last move, each as a share of what it is an error of.
const PACE: (f64, f64) = (1.4, 30.0);
/// Where S is not sparse, or after this many steps, there is no exact recovery to wait for. The
/// threshold then falls at every step, which soon brings the parts to rest near the optimum.
const PATIENCE: usize = 150;
/// The values in a band of rows, which is the unit of work and of summation.
const BAND_VALUES: usize = 1 << 15;

fn flat(matrix: &Array2<f64>) -> &[f64] {
    matrix.as_slice().expect("the rows are contiguous")
}

fn flat_mut(matrix: &mut Array2<f64>) -> &mut [f64] {
    matrix.as_slice_mut().expect("the rows are contiguous")
}

/// The sum of the bands' sums, in their order.
fn total<const N: usize>(bands: impl IndexedParallelIterator<Item = [f64; N]>) -> [f64; N] {
    let sums: Vec<[f64; N]> = bands.collect();
    std::array::from_fn(|k| sums.iter().map(|sums| sums[k]).sum())
}

impl Pursuit<'_> {
    /// Finds μ. Were the same entries clipped, `‖Y‖²` would be `inside / (t + μ)² + clipped`.
    fn soften(&mut self) {
        let (Point { threshold, allowed, multiplier, .. }, [kappa, nu]) =
            (&self.point, self.weights);
        let (threshold, mut softness) = (*threshold, self.point.softness);
        for _ in (0..8).take_while(|_| *allowed != Some(0.0)) {
            let edge = (kappa * (threshold + softness)).powi(2);
            let bands = flat(&self.matrix)
                .par_chunks(BAND_VALUES)
                .zip(flat(&self.low).par_chunks(BAND_VALUES));
            let [inside, count] = total(bands.zip(flat(multiplier).par_chunks(BAND_VALUES)).map(
                |((data, low), multiplier)| {
                    let squares = data
                        .iter()
                        .zip(low)
                        .zip(multiplier)
                        .map(|((d, l), y)| (d - l + threshold * y).powi(2));
                    squares.fold([0.0; 2], |[inside, count], square| {
                        [
                            inside + if square < edge { square } else { 0.0 },
                            count + f64::from(square >= edge),
                        ]
                    })
                },
            ));
            let is_past = |softness: f64| {
                let length =
                    (inside / (threshold + softness).powi(2) + count * kappa * kappa).sqrt();
                allowed.map_or(length <= nu, |allowed| softness * length >= allowed)
            };
            // Far beyond the last value, other entries would be clipped.
            let mut ends = [0.0, if is_past(0.0) { 0.0 } else { 4.0 * (threshold + softness) }];
            for _ in 0..60 {
                let middle = ends[0].midpoint(ends[1]);
                ends[usize::from(is_past(middle))] = middle;
            }
            if (ends[1] - std::mem::replace(&mut softness, ends[1])).abs()
                <= 0.05 * (threshold + ends[1])
            {
                break;
            }
        }
        self.point.softness = if *allowed == Some(0.0) { 0.0 } else { softness };
    }

    /// The dual objective at the largest feasible multiple of Y, whose spectral norm is `top`.
    fn bound(&self, top: f64) -> f64 {
        let Point { dual: [overlap, length], allowed, .. } = self.point;
        let rounding = summation_error(self.matrix.len());
        let gain = overlap - length * (allowed.unwrap_or(0.0) + 2.0 * rounding * self.length);
        let excess =
            top.max(if allowed.is_some() { 0.0 } else { length / self.weights[1] }).max(1.0);
        (self.unit * gain / (excess * (1.0 + rounding))).max(0.0)
    }

    /// Whether R correlates with itself one row down, or one column along.
    pub(super) fn is_correlated(&self) -> bool {
        let (all, width) = (flat(&self.point.multiplier), self.matrix.ncols());
        let least = (CORRELATED + 4.0 / self.observed.sqrt()) * self.point.dual[1].powi(2);
        // What is clipped belongs to S, and may well be a patch.
        let inside = |y: f64| if y.abs() < self.weights[0] { y } else { 0.0 };
        let share =
            all.iter().map(|&y| inside(y).powi(2)).sum::<f64>() / self.point.dual[1].powi(2);
        [1, width].into_iter().any(|lag| {
            all.iter().zip(&all[lag..]).map(|(&a, &b)| inside(a) * inside(b)).sum::<f64>()
                > share * least
        })
    }
}

impl Iterate for Pursuit<'_> {
    fn objective(&self) -> f64 {
        self.unit * self.point.objective
    }

    fn scale(&self) -> f64 {
        self.unit * self.length
    }

    fn atoms(&self) -> usize {
        self.point.values.len()
    }

    fn forward(&mut self, settings: &Settings, _: usize) -> Result<Forward> {
        let (estimate, point) = (self.bound(1.0), &mut self.point);
        let (squares, vectors) = symmetric_eigen(gram(point.aim.view()).view())?;
        if point.threshold == 0.0 {
            point.threshold = (squares[0].max(0.0).sqrt() / PACE.0).max(1e-100);
        }
        let wanted = squares.iter().take_while(|&&square| square > point.threshold.powi(2)).count();
        let sizes = squares.slice(s![..wanted.min(settings.max_atoms)]).sqrt();
        (point.right, point.values) =
            (vectors.slice(s![.., ..sizes.len()]).to_owned(), &sizes - point.threshold);
        point.scaled = product(point.aim.view(), (&point.right * &(&point.values / &sizes)).view());
        self.low.fill(0.0);
        add_product(self.low.view_mut(), 1.0, point.scaled.view(), point.right.t());
        Ok(Forward {
            bound: LowerBound { value: estimate, kind: GapKind::Estimated },
            crowded: wanted > sizes.len(),
        })
    }

    fn line_search(&mut self, _: Option<f64>) -> Result<()> {
        Ok(())
    }

    fn enhance(&mut self, _: usize) -> Result<()> {
        self.soften();
        let (point, [kappa, nu]) = (&mut self.point, self.weights);
        let Point { threshold, softness, steps: [missed, moved], .. } = *point;
        let is_balanced = moved * self.length <= PACE.1 * threshold * point.dual[1] * missed;
        let is_hurried =
            !self.certifies && (2.0 * point.clipped > self.observed || point.count >= PATIENCE);
        let next = if is_balanced || is_hurried && threshold > softness {
            threshold / PACE.0
        } else {
            threshold
        };
        let given =
            flat(&self.matrix).par_chunks(BAND_VALUES).zip(flat(&self.low).par_chunks(BAND_VALUES));
        let changed = flat_mut(&mut point.multiplier)
            .par_chunks_mut(BAND_VALUES)
            .zip(flat_mut(&mut point.aim).par_chunks_mut(BAND_VALUES));
        let inverse = (threshold + softness).recip();
        let [missed, moved, sparse, sizes, squares, overlap, clipped] =
            total(given.zip(changed).map(|((data, low), (multiplier, aim))| {
                let mut sums = [0.0; 7];
                for ((&d, &l), (old, aim)) in
                    data.iter().zip(low).zip(multiplier.iter_mut().zip(aim))
                {
                    let (d, rest) = if d.is_nan() { (0.0, 0.0) } else { (d, d - l) };
                    let y = ((rest + threshold * *old) * inverse).clamp(-kappa, kappa);
                    let (missed, moved) = (threshold * (y - *old), l + threshold * y - *aim);
                    let terms = [
                        missed * missed,
                        moved * moved,
                        (rest - softness * y).abs(),
                        y.abs(),
                        y * y,
                        y * d,
                        f64::from(y.abs() == kappa),
                    ];
                    (0..7).for_each(|k| sums[k] += terms[k]);
                    (*old, *aim) = (y, l + missed + next * y);
                }
                sums
            }));
        // All that L and R leave of D counts as S, and so does any excess of R.
        let noise = softness * squares.sqrt();
        let term = match point.allowed {
            Some(allowed) if noise > allowed => kappa * softness * sizes * (1.0 - allowed / noise),
            Some(_) => 0.0,
            None => nu * noise,
        };
        point.objective = point.values.sum() + kappa * sparse + term;
        (point.clipped, point.count) = (clipped, point.count + 1);
        (point.threshold, point.dual, point.steps) =
            (next, [overlap, squares.sqrt()], [missed.sqrt(), moved.sqrt()]);
        Ok(())
    }

    fn truncate(&mut self, _: Truncation, _: f64) -> Result<()> {
        Ok(())
    }

    fn certify(&mut self, wanted: Option<f64>) -> Result<Certificate> {
        // Unless the gap is to end the run, one certificate at the end is enough.
        let top = if wanted.is_none() || self.certifies {
            spectral_norm(self.point.multiplier.view())?
        } else {
            f64::INFINITY
        };
        Ok(Certificate::Bound(LowerBound { value: self.bound(top), kind: GapKind::Certified }))
    }
}
