//! The working columns of a sparse Φ, on the coordinator, and coordinate descent on them.
//!
//! They are scaled but not centred: an intercept that follows x centres them in the Hessian.

use std::collections::HashMap;

use cogent_common::{
    Result,
    linear::{Columns, Cut, Pass},
    well_formed,
};
use cogent_kernels::random::stream;
use ndarray::{Array2, ArrayView2, aview1};
use rand::seq::SliceRandom;
use rayon::prelude::*;

use super::design::Design;

/// Coordinate descent that has not ended after this many sweeps is left to a method that minds a bad
/// condition less. On simulated text it takes 3 to 40.
const MOST_SWEEPS: usize = 100;
/// On the same data, a new quadratic is worth more than shorter steps than these.
const LEAST_REDUCTION: f64 = 0.03;

#[derive(Default, Clone)]
struct Line {
    rows: Vec<u32>,
    values: Vec<f64>,
    /// The rows again, with the values times the roots of the weights, as shares of the column's length.
    /// They only steer the steps, so single precision serves, and half as much memory is read.
    weighted: Vec<(u32, f32)>,
    length: f64,
}

impl Line {
    /// Four sums, so that no addition waits for the one before.
    fn dot(&self, vector: &[f64]) -> f64 {
        let (fours, rest) = self.weighted.as_chunks::<4>();
        let term = |(row, value): (u32, f32)| f64::from(value) * vector[row as usize];
        let mut sums = [0.0; 4];
        for four in fours {
            sums = [
                sums[0] + term(four[0]),
                sums[1] + term(four[1]),
                sums[2] + term(four[2]),
                sums[3] + term(four[3]),
            ];
        }
        for &entry in rest {
            sums[0] += term(entry);
        }
        self.length * ((sums[0] + sums[1]) + (sums[2] + sums[3]))
    }

    fn add_to(&self, out: &mut [f64], factor: f64) {
        for &(row, value) in &self.weighted {
            out[row as usize] += factor * self.length * f64::from(value);
        }
    }

    fn weigh(&mut self, roots: &[f64]) {
        let values =
            || self.rows.iter().zip(&self.values).map(|(&row, value)| value * roots[row as usize]);
        self.length = values().map(|x| x * x).sum::<f64>().sqrt();
        let inverse = self.length.max(f64::MIN_POSITIVE).recip();
        self.weighted.clear();
        self.weighted.extend(self.rows.iter().copied().zip(values().map(|x| (x * inverse) as f32)));
    }
}

#[derive(Default)]
pub(super) struct Stored {
    columns: Vec<u32>,
    lines: Vec<Line>,
    /// The roots of the rows' weights.
    roots: Vec<f64>,
}

/// A lasso on the working columns, whose Hessian is `PᵀWP − CᵀC + ridge`.
pub(super) struct Lasso<'a> {
    /// C, and the diagonal of the whole.
    pub(super) coupling: ArrayView2<'a, f64>,
    pub(super) squares: &'a [f64],
    pub(super) ridge: f64,
    pub(super) penalty: f64,
    pub(super) signed: bool,
    /// The descent ends with a sweep whose step is this share of the first one's.
    pub(super) reduction: f64,
}

impl Stored {
    /// Makes the lines those of `columns`, and fetches the ones that are new.
    pub(super) fn update(&mut self, design: &mut Design, columns: &[u32]) -> Result<()> {
        let mut held: HashMap<u32, Line> =
            self.columns.drain(..).zip(self.lines.drain(..)).collect();
        let mut missing = Vec::from_iter(columns.iter().copied().filter(|j| !held.contains_key(j)));
        missing.sort_unstable();
        let (mut lines, mut next) = (vec![Line::default(); missing.len()], 0);
        let runs = if missing.is_empty() {
            Vec::new()
        } else {
            design.run(Pass::Stored(missing.clone()))?.into_parts()?
        };
        for Columns { rows, exact, lengths, .. } in runs {
            // A shard of rows has a piece of every column.
            let (first, mut start) = (if design.data.cut == Cut::Rows { 0 } else { next }, 0);
            next = first + lengths.len();
            let total = lengths.iter().map(|&length| length as usize).sum::<usize>();
            let is_inside = rows.iter().all(|&row| (row as usize) < design.training.len());
            well_formed!(
                next <= lines.len() && [rows.len(), exact.len()] == [total; 2] && is_inside,
                "reply: stored columns"
            );
            for ((line, &j), length) in
                lines[first..].iter_mut().zip(&missing[first..]).zip(lengths)
            {
                let (span, scale) =
                    (start..start + length as usize, design.frame.scales.get(j as usize));
                start = span.end;
                line.rows.extend(&rows[span.clone()]);
                line.values.extend(exact[span].iter().map(|x| x * scale.unwrap_or(&1.0)));
            }
        }
        well_formed!(next == lines.len(), "reply: columns are missing");
        held.extend(missing.into_iter().zip(lines));
        self.lines = columns.iter().filter_map(|j| held.remove(j)).collect();
        (self.columns, self.roots) = (columns.into(), aview1(design.weights()).sqrt().to_vec());
        self.lines.par_iter_mut().for_each(|line| line.weigh(&self.roots));
        Ok(())
    }

    /// The values that are stored.
    pub(super) fn len(&self) -> usize {
        self.lines.iter().map(|line| line.rows.len()).sum()
    }

    pub(super) fn squares(&self) -> Vec<f64> {
        self.lines.iter().map(|line| line.length * line.length).collect()
    }

    /// Each row of `vectors` times the weights, times the columns.
    pub(super) fn adjoint(&self, vectors: ArrayView2<f64>) -> Array2<f64> {
        let vectors = Vec::from_iter(
            vectors.rows().into_iter().map(|row| (&row * &aview1(&self.roots)).to_vec()),
        );
        Array2::from_shape_fn((vectors.len(), self.lines.len()), |(k, at)| {
            self.lines[at].dot(&vectors[k])
        })
    }

    /// `out = PᵀWP x`.
    pub(super) fn product(&self, x: &[f64], out: &mut [f64]) {
        let mut image = vec![0.0; self.roots.len()];
        let used = self.lines.iter().zip(x).filter(|(_, x)| **x != 0.0);
        used.for_each(|(line, &x)| line.add_to(&mut image, x));
        out.par_iter_mut()
            .zip(&self.lines)
            .with_min_len(64)
            .for_each(|(out, line)| *out = line.dot(&image));
    }

    /// Coordinate descent on one task's values, each with its column and its downhill slope. Says
    /// whether it came to an end.
    pub(super) fn descend(&self, lasso: &Lasso, values: &mut [(usize, f64, f64)]) -> bool {
        let start = Vec::from_iter(values.iter().map(|own| own.1));
        let (mut image, mut coupled) =
            (vec![0.0; self.roots.len()], vec![0.0; lasso.coupling.nrows()]);
        let (mut goal, mut is_whole) = (None, true);
        let (mut order, mut random) = (Vec::from_iter(0..values.len()), stream(0, 0));
        for _ in 0..MOST_SWEEPS {
            // In a fixed order, columns that all correlate take many times as many sweeps.
            order.shuffle(&mut random);
            let mut moved = 0.0;
            for &at in &order {
                let ((column, value, slope), start) = (&mut values[at], start[at]);
                let (line, square) = (&self.lines[*column], lasso.squares[*column]);
                if !is_whole && *value == 0.0 {
                    continue;
                }
                let coupling = lasso.coupling.column(*column);
                let slope = *slope - line.dot(&image) + coupling.dot(&aview1(&coupled))
                    - lasso.ridge * (*value - start);
                let aim = *value * square + slope;
                let size = (if lasso.signed { aim.abs() } else { aim } - lasso.penalty).max(0.0);
                let next =
                    if square > 0.0 && size > 0.0 { size.copysign(aim) / square } else { 0.0 };
                let change = next - std::mem::replace(value, next);
                if change != 0.0 {
                    line.add_to(&mut image, change);
                    coupled.iter_mut().zip(coupling).for_each(|(sum, own)| *sum += change * own);
                    moved += square * change * change;
                }
            }
            // Sweeps over the values in use come first, and then one over all confirms them.
            let is_small =
                moved <= *goal.get_or_insert(lasso.reduction.max(LEAST_REDUCTION).powi(2) * moved);
            if is_small && is_whole {
                return true;
            }
            is_whole = is_small;
        }
        false
    }
}
