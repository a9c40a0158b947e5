//! The metric in which the inner solver takes its proximal steps.
//!
//! It is a diagonal, with one value for each cell, unless cells overlap. Moving a value between two
//! cells leaves the loss as it is, so a diagonal makes such moves far too timid. The metric is then
//! `EᵀDE`, where E adds the cells up and D is the Hessian's diagonal. Its proximal step is itself a
//! small problem, which a few accelerated steps solve without touching Φ. On groups that overlap by
//! three fifths, that saves two of every three Hessian products.

use std::collections::HashMap;

use cogent_common::Result;
use ndarray::{Array1, Zip};

use super::{
    Linear,
    atoms::Spectrum,
    quadratic::{Layout, part},
};

// No comparison of these three values with others is on record.
/// The nested steps are not worth taking below this many, nor beyond this many.
const ROUNDS: std::ops::RangeInclusive<usize> = 3..=16;
/// A Hessian product pays for one nested step with this many multiplications for each value.
const ROUND_COST: usize = 50;
/// The share of the diagonal that keeps `EᵀDE` definite.
const DEFINITE: f64 = 0.01;

pub(super) struct Metric {
    /// For each part and cell, a diagonal that is at least the metric.
    cells: Vec<Vec<f64>>,
    /// The same, for each value.
    diagonal: Array1<f64>,
    /// Where cells overlap: each value's coefficient, and D.
    shared: Option<(Vec<usize>, Vec<f64>)>,
    rounds: usize,
    /// Each part's multiplier in the last step.
    multipliers: Vec<f64>,
}

impl Metric {
    /// The metric for the present bases, where a Hessian product costs `cost`.
    pub(super) fn new(iterate: &Linear, layouts: &[Layout], cost: usize) -> Self {
        let values = layouts.last().map_or(0, |layout| layout.span.end);
        let affordable = (cost / (1 + ROUND_COST * values)).min(*ROUNDS.end());
        let (mut places, mut scales, mut loads) = (Vec::new(), Vec::new(), Vec::new());
        let indexed = iterate.problem.sets.iter().all(|set| set.atoms.is_indexed());
        if ROUNDS.contains(&affordable) && indexed {
            for (_, basis, layout) in iterate.parts(layouts) {
                let mut seen = HashMap::new();
                for (cell, &curvature) in basis.cells.iter().zip(&layout.curvatures) {
                    for index in &basis.indices[cell.span.clone()] {
                        let place = *seen.entry(index).or_insert_with(|| {
                            scales.push(curvature);
                            loads.push(0.0);
                            scales.len() - 1
                        });
                        loads[place] += scales[place];
                        places.push(place);
                    }
                }
            }
        }
        let overlap = scales.len() < places.len();
        let (mut cells, mut diagonal) = (Vec::new(), Vec::new());
        for (_, basis, layout) in iterate.parts(layouts) {
            let mut own = layout.curvatures.clone();
            for (cell, bound) in basis.cells.iter().zip(&mut own) {
                if overlap {
                    let places = &places[layout.span.clone()][cell.span.clone()];
                    *bound =
                        places.iter().fold(0.0, |most, &at| loads[at].max(most)) / (1.0 - DEFINITE);
                }
                diagonal.extend(cell.span.clone().map(|_| *bound));
            }
            cells.push(own);
        }
        Self {
            cells,
            diagonal: diagonal.into(),
            shared: overlap.then_some((places, scales)),
            rounds: if overlap { affordable } else { 1 },
            multipliers: iterate.point.bases.iter().map(|basis| basis.dual).collect(),
        }
    }

    /// The metric times `vector`.
    pub(super) fn apply(&self, vector: &Array1<f64>) -> Array1<f64> {
        let Some((places, scales)) = &self.shared else { return vector * &self.diagonal };
        let mut sums = vec![0.0; scales.len()];
        places.iter().zip(vector).for_each(|(&at, x)| sums[at] += x);
        Zip::from(vector)
            .and(&self.diagonal)
            .and(places.as_slice())
            .map_collect(|x, own, &at| scales[at] * sums[at] + DEFINITE * own * x)
    }

    /// The proximal step from `from` along `slopes`, and each part's norm after it.
    pub(super) fn step(
        &mut self,
        iterate: &Linear,
        layouts: &[Layout],
        from: &Array1<f64>,
        slopes: &Array1<f64>,
    ) -> Result<(Array1<f64>, Vec<f64>)> {
        let curvature = iterate.point.curvature;
        let free = Zip::from(from)
            .and(slopes)
            .and(&self.diagonal)
            .map_collect(|x, slope, own| x + slope / (curvature * own));
        let (mut values, mut norms) = self.shrink(iterate, layouts, &free)?;
        let mut before = from.clone();
        for round in 1..self.rounds {
            let share = round as f64 / (round as f64 + 3.0);
            let stride = Zip::from(&values)
                .and(&before)
                .and(from)
                .map_collect(|now, before, from| now + share * (now - before) - from);
            let mut aim = self.apply(&stride);
            Zip::from(&mut aim)
                .and(&free)
                .and(&stride)
                .and(&self.diagonal)
                .for_each(|aim, free, stride, own| *aim = free + stride - *aim / own);
            before = values;
            (values, norms) = self.shrink(iterate, layouts, &aim)?;
        }
        Ok((values, norms))
    }

    /// The proximal step in the diagonal alone.
    fn shrink(
        &mut self,
        iterate: &Linear,
        layouts: &[Layout],
        aim: &Array1<f64>,
    ) -> Result<(Array1<f64>, Vec<f64>)> {
        let (mut values, mut norms) = (Vec::with_capacity(aim.len()), Vec::new());
        let own = self.cells.iter().zip(&mut self.multipliers);
        for ((set, basis, layout), (cells, multiplier)) in iterate.parts(layouts).zip(own) {
            let mut spectrum = Spectrum::new(set.ball(), &basis.cells, part(aim, layout))?;
            spectrum.limit_rank(iterate.problem.settings.max_atoms);
            let steps: Vec<f64> =
                cells.iter().map(|own| (iterate.point.curvature * own).recip()).collect();
            let shrunk = spectrum.shrink(&steps, basis.regulariser, *multiplier);
            values.extend(shrunk.values);
            norms.push(shrunk.norm);
            *multiplier = shrunk.multiplier;
        }
        Ok((values.into(), norms))
    }
}
