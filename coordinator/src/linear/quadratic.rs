//! The loss as a quadratic in the bases' values: what line search, enhancement, truncation and
//! debiasing work on between two passes over Φ.

use std::{collections::HashMap, ops::Range};

use cogent_common::{Result, solver::Regulariser};
use ndarray::{Array1, ArrayView1};

use super::{
    Linear,
    atoms::{Basis, Set, Spectrum},
};

/// Where one part's values stand.
pub(super) struct Layout {
    /// Its place among all values.
    pub(super) span: Range<usize>,
    /// Its indices, renumbered to the working columns.
    pub(super) slots: Vec<u32>,
    /// For each cell, the mean of the Hessian's diagonal.
    pub(super) curvatures: Vec<f64>,
}

/// All parts' values, one part after another, with the loss there.
#[derive(Clone)]
pub(super) struct Position {
    pub(super) values: Array1<f64>,
    /// The downhill direction.
    pub(super) slopes: Array1<f64>,
    pub(super) loss: f64,
    pub(super) norms: Vec<f64>,
}

pub(super) struct Quadratic {
    pub(super) layouts: Vec<Layout>,
    pub(super) at: Position,
}

pub(super) fn part<'a>(all: &'a Array1<f64>, layout: &Layout) -> &'a [f64] {
    &all.as_slice().expect("values are contiguous")[layout.span.clone()]
}

impl Linear<'_> {
    /// Brings the working columns up to the bases, and sets up the quadratic at the point.
    pub(super) fn quadratic(&mut self) -> Result<Quadratic> {
        if !self.design.data.loss.is_squares() {
            self.design.expand_at(self.entries(), self.point.damping)?;
        }
        let (sets, cols) = (&self.problem.sets, self.design.data.cols);
        let direct = sets.iter().all(Set::is_direct);
        let mut wanted: Vec<u32> = match direct {
            true => {
                self.point.bases.iter().flat_map(|b| &b.indices).map(|j| j % cols as u32).collect()
            }
            false => (0..cols as u32).collect(),
        };
        wanted.sort_unstable();
        wanted.dedup();
        self.point.working.update(&mut self.design, &wanted)?;

        let working = &self.point.working;
        let count = working.columns.len();
        // With every column in use they stay in order, and indices need no renumbering.
        let places: HashMap<u32, u32> =
            working.columns.iter().copied().zip(0..).filter(|_| direct).collect();
        let slot = |&index: &u32| match direct {
            true => index / cols as u32 * count as u32 + places[&(index % cols as u32)],
            false => index,
        };
        let mean = match working.diagonal.iter().sum::<f64>() {
            sum if sum > 0.0 => sum / count as f64,
            _ => 1.0,
        };
        let (mut layouts, mut values, mut slopes) = (Vec::new(), Vec::new(), Vec::new());
        for (set, basis) in sets.iter().zip(&self.point.bases) {
            let slots: Vec<u32> = basis.indices.iter().map(slot).collect();
            let diagonal = |at: usize| match (&set.synthesis, slots.get(at)) {
                (Some(synthesis), Some(&slot)) => mean * synthesis.square(slot as usize),
                (None, Some(&slot)) => working.diagonal[slot as usize % count],
                (_, None) => mean * set.atoms.square(basis, at),
            };
            let curvature = |span: &Range<usize>| match span.clone().map(diagonal).sum::<f64>() {
                sum if sum > 0.0 => sum / span.len() as f64,
                _ => mean,
            };
            let curvatures = basis.cells.iter().map(|cell| curvature(&cell.span)).collect();
            let span = values.len()..values.len() + basis.values.len();
            layouts.push(Layout { span, slots, curvatures });
            values.extend(&basis.values);
            slopes.extend(set.pull(basis, &basis.indices, &self.point.fit.gradient));
        }
        let norms = self.point.bases.iter().map(|basis| basis.norm).collect();
        let (values, slopes, loss) = (values.into(), slopes.into(), self.point.fit.loss);
        Ok(Quadratic { layouts, at: Position { values, slopes, loss, norms } })
    }

    /// Each part's set, basis and layout.
    pub(super) fn parts<'a>(
        &'a self,
        layouts: &'a [Layout],
    ) -> impl Iterator<Item = (&'a Set, &'a Basis, &'a Layout)> {
        let parts = self.problem.sets.iter().zip(&self.point.bases).zip(layouts);
        parts.map(|((set, basis), layout)| (set, basis, layout))
    }

    /// The Hessian times a change of the values.
    pub(super) fn curve(
        &mut self,
        layouts: &[Layout],
        change: &Array1<f64>,
    ) -> Result<Array1<f64>> {
        let mut signal = vec![0.0; self.design.tasks() * self.point.working.columns.len()];
        for (set, basis, layout) in self.parts(layouts) {
            set.add_signal(basis, &layout.slots, part(change, layout), &mut signal);
        }
        let image = self.point.working.product(&mut self.design, &signal)?;
        let parts = self.parts(layouts);
        Ok(parts.flat_map(|(set, basis, layout)| set.pull(basis, &layout.slots, &image)).collect())
    }

    pub(super) fn objective_at(&self, at: &Position) -> f64 {
        let penalties =
            self.point.bases.iter().zip(&at.norms).map(|(basis, &norm)| basis.penalty(norm));
        at.loss + penalties.sum::<f64>()
    }

    /// Applies `read` to each part of `all`, as its ball sees it.
    pub(super) fn read_parts<T>(
        &self,
        layouts: &[Layout],
        all: &Array1<f64>,
        read: impl Fn(&Spectrum) -> T,
    ) -> Result<Vec<T>> {
        let each = |(set, basis, layout): (&Set, &Basis, &Layout)| {
            Ok(read(&Spectrum::new(set.ball(), &basis.cells, part(all, layout))?))
        };
        self.parts(layouts).map(each).collect()
    }

    /// Moves toward each part's best atom: by `gamma` or to the least objective.
    pub(super) fn step_to_best_atom(
        &mut self,
        quadratic: &mut Quadratic,
        gamma: Option<f64>,
    ) -> Result<()> {
        let Quadratic { layouts, at } = quadratic;
        let atoms = self.read_parts(layouts, &at.slopes, |slopes| slopes.best_atom())?;
        let (mut direction, mut cost, mut longest) = (Vec::new(), 0.0, f64::MAX);
        for ((_, basis, layout), atom) in self.parts(layouts).zip(atoms) {
            match basis.regulariser {
                Regulariser::Bound(bound) => {
                    let pairs = atom.iter().zip(part(&at.values, layout));
                    direction.extend(pairs.map(|(atom, value)| bound * atom - value));
                    longest = 1.0;
                }
                Regulariser::Penalty(penalty) => {
                    direction.extend(atom);
                    cost += penalty;
                }
            }
        }
        let direction = Array1::from(direction);
        let image = self.curve(layouts, &direction)?;
        let best = (at.slopes.dot(&direction) - cost) / direction.dot(&image);
        let length = gamma.unwrap_or(if best > 0.0 { best.min(longest) } else { 0.0 });
        *at = at.moved(&at.values + &direction * length, (image * length).view(), Vec::new());
        at.norms = self.read_parts(layouts, &at.values, |values| values.norms().sum())?;
        Ok(())
    }

    /// Algorithm 2: empties cells, the cheapest first, while the objective stays under `threshold`.
    pub(super) fn remove_cells(&mut self, quadratic: &mut Quadratic, threshold: f64) -> Result<()> {
        let Quadratic { layouts, at } = quadratic;
        loop {
            let norms = self.read_parts(layouts, &at.values, |all| Vec::from_iter(all.norms()))?;
            let mut cheapest: Option<(f64, usize, f64, Range<usize>)> = None;
            for (number, ((_, basis, layout), norms)) in self.parts(layouts).zip(norms).enumerate()
            {
                let (values, slopes) = (part(&at.values, layout), part(&at.slopes, layout));
                for ((cell, curvature), norm) in
                    basis.cells.iter().zip(&layout.curvatures).zip(norms)
                {
                    let terms = cell
                        .span
                        .clone()
                        .map(|k| values[k] * (slopes[k] + 0.5 * curvature * values[k]));
                    let cost = terms.sum::<f64>() - basis.penalty(norm);
                    if norm > 0.0 && cheapest.as_ref().is_none_or(|(least, ..)| cost < *least) {
                        let start = layout.span.start + cell.span.start;
                        cheapest = Some((cost, number, norm, start..start + cell.span.len()));
                    }
                }
            }
            let Some((_, number, norm, span)) = cheapest else { return Ok(()) };
            let (mut values, mut norms) = (at.values.clone(), at.norms.clone());
            values.slice_mut(ndarray::s![span]).fill(0.0);
            norms[number] -= norm;
            let image = self.curve(layouts, &(&values - &at.values))?;
            let without = at.moved(values, image.view(), norms);
            if self.objective_at(&without) > threshold {
                return Ok(());
            }
            *at = without;
        }
    }
}

impl Position {
    /// The position at `values`, where `image` is the Hessian times the change.
    pub(super) fn moved(
        &self,
        values: Array1<f64>,
        image: ArrayView1<f64>,
        norms: Vec<f64>,
    ) -> Self {
        let change = &values - &self.values;
        let loss = self.loss - self.slopes.dot(&change) + 0.5 * change.dot(&image);
        Self { values, slopes: &self.slopes - &image, loss, norms }
    }
}
