//! Debiasing: backward elimination of atoms with a least-squares refit, sized by the extended BIC
//! (Chen and Chen, 2008).

use cogent_common::Result;
use cogent_kernels::dense::{add_product, inverse};
use ndarray::{Array1, Array2, aview1, s};

use super::{
    Linear,
    atoms::{Sizes, Spectrum},
    quadratic::Quadratic,
};

/// The most atoms that are refitted: their Gram matrix and its inverse are dense.
pub(super) const MOST_ATOMS: usize = 8192;
// These three values are judgements that no measurement on record supports.
/// Added to the unit diagonal, so that dependent atoms can be inverted, and go first.
const RIDGE: f64 = 1e-10;
/// Eliminations are applied to the inverse this many at a time, as one matrix product.
const BATCH: usize = 64;
/// Refits from the exact gradient, which undo the ridge and any rounding of the columns. A fold
/// needs only one.
const REFINEMENTS: usize = 3;

/// A direction in which the refit may move the values: one run of them.
struct Direction {
    start: usize,
    values: Vec<f64>,
}

/// Some directions, with the inverse of their Gram matrix after scaling it to a unit diagonal.
struct Refit {
    directions: Vec<Direction>,
    lengths: Array1<f64>,
    inverse: Array2<f64>,
}

impl Direction {
    fn dot(&self, all: &Array1<f64>) -> f64 {
        aview1(&self.values).dot(&all.slice(s![self.start..self.start + self.values.len()]))
    }

    fn add_to(&self, all: &mut Array1<f64>, factor: f64) {
        let mut own = all.slice_mut(s![self.start..self.start + self.values.len()]);
        own.scaled_add(factor, &aview1(&self.values));
    }
}

impl Refit {
    fn new(
        iterate: &mut Linear,
        quadratic: &Quadratic,
        directions: Vec<Direction>,
    ) -> Result<Self> {
        let mut gram = Array2::zeros((directions.len(), directions.len()));
        for (direction, mut row) in directions.iter().zip(gram.rows_mut()) {
            let mut change = Array1::zeros(quadratic.at.values.len());
            direction.add_to(&mut change, 1.0);
            let image = iterate.curve(&quadratic.layouts, &change)?;
            row.iter_mut().zip(&directions).for_each(|(entry, other)| *entry = other.dot(&image));
        }
        let lengths = gram.diag().mapv(|square| if square > 0.0 { square.sqrt() } else { 1.0 });
        gram.indexed_iter_mut().for_each(|((i, j), entry)| *entry /= lengths[i] * lengths[j]);
        // Products in single precision can leave a singular matrix slightly indefinite.
        let inverse = (inverse(gram.view(), RIDGE).or_else(|_| inverse(gram.view(), 1e-7)))
            .or_else(|_| inverse(gram.view(), 1e-4))?;
        Ok(Self { directions, lengths, inverse })
    }

    /// The scaled slopes along the directions, and the least-squares step that they ask for.
    fn step(&self, slopes: &Array1<f64>) -> (Array1<f64>, Array1<f64>) {
        let along = Array1::from_iter(self.directions.iter().map(|each| each.dot(slopes)));
        let along = along / &self.lengths;
        let step = self.inverse.dot(&along);
        (along, step)
    }

    /// Removes atoms one at a time, each the one whose loss the others make up best, and says which
    /// are left where `criterion`, of the residual sum of squares and those left, is least.
    fn eliminate(
        &mut self,
        quadratic: &Quadratic,
        positive: bool,
        criterion: impl Fn(f64, &[bool]) -> f64,
    ) -> Vec<bool> {
        let (count, (along, step)) = (self.directions.len(), self.step(&quadratic.at.slopes));
        let mut squares = (2.0 * quadratic.at.loss - along.dot(&step)).max(0.0);
        let (mut weights, mut diagonal) = (step + &self.lengths, self.inverse.diag().to_owned());
        let (mut left, mut best) = (vec![true; count], (f64::MAX, vec![false; count]));
        let mut batch = Array2::<f64>::zeros((BATCH, count));
        for removed in 0..=count {
            let cost = |k: usize| weights[k].powi(2) / diagonal[k].max(1.0);
            let rank = |k: usize| if positive { cost(k).copysign(weights[k]) } else { cost(k) };
            let next = (0..count).filter(|&k| left[k]).min_by(|&a, &b| rank(a).total_cmp(&rank(b)));
            let score = criterion(squares, &left);
            if score <= best.0 && next.is_none_or(|k| rank(k) >= 0.0) {
                best = (score, left.clone());
            }
            let Some(k) = next else { break };
            (squares, left[k]) = (squares + cost(k), false);
            let (mut line, pivot) = (self.inverse.row(k).to_owned(), diagonal[k].max(1.0).sqrt());
            for earlier in batch.rows().into_iter().take(removed % BATCH) {
                line.scaled_add(-earlier[k], &earlier);
            }
            line /= pivot;
            weights -= &(&line * (weights[k] / pivot));
            diagonal -= &line.pow2();
            batch.row_mut(removed % BATCH).assign(&line);
            if removed % BATCH == BATCH - 1 {
                add_product(self.inverse.view_mut(), -1.0, batch.t(), batch.view());
            }
        }
        best.1
    }
}

fn log_binomial(of: usize, chosen: usize) -> f64 {
    let log_factorial = |n: usize| libm::lgamma(n as f64 + 1.0);
    log_factorial(of.max(chosen)) - log_factorial(chosen) - log_factorial(of.saturating_sub(chosen))
}

impl Linear<'_> {
    /// Debiases a point with one part, unless it has more than `most` atoms. Says whether it did.
    pub(super) fn debias(&mut self, most: usize) -> Result<bool> {
        let (set, basis) = (&self.problem.sets[0], self.point.bases[0].clone());
        let atoms = Spectrum::new(set.ball(), &basis.cells, &basis.values)?.atoms();
        let sizes = set.ball().sizes();
        if atoms.len() > most {
            return Ok(false);
        }
        let observed = self.design.training.iter().filter(|&&weight| weight > 0.0).count();
        let observed = observed * self.design.tasks();
        // An atom's weight has the BIC's penalty, and the rest of what was fitted for it the AIC's.
        let cost = |(_, values): &(usize, Vec<f64>)| {
            (observed as f64).ln() + 2.0 * (set.freedom(values.len()) - 1) as f64
        };
        let costs: Vec<f64> = atoms.iter().map(cost).collect();
        let floor = 1e-12 * self.point.fit.loss + 1e-24 * self.point.origin.0;
        let criterion = |squares: f64, left: &[bool]| {
            let kept = costs.iter().zip(left).filter(|(_, left)| **left);
            let (count, cost) =
                kept.fold((0, 0.0), |(count, sum), (cost, _)| (count + 1, sum + cost));
            let misfit = observed as f64 * (squares + floor).ln();
            // Near saturation the residual vanishes, and the criterion with it.
            match count <= observed.div_ceil(2) {
                true => misfit + cost + 2.0 * log_binomial(set.atoms.supports(set.size), count),
                false => f64::INFINITY,
            }
        };

        let mut quadratic = self.quadratic()?;
        let place =
            |(cell, values): (usize, _)| Direction { start: basis.cells[cell].span.start, values };
        let mut refit = Refit::new(self, &quadratic, atoms.into_iter().map(place).collect())?;
        let left = refit.eliminate(&quadratic, sizes == Sizes::PositivePart, criterion);
        let kept = refit.directions.into_iter().zip(left).filter(|(_, left)| *left);
        let mut directions: Vec<Direction> = kept.map(|(direction, _)| direction).collect();
        quadratic.at.values.fill(0.0);
        directions.iter().for_each(|direction| direction.add_to(&mut quadratic.at.values, 1.0));

        if sizes == Sizes::Length {
            // Where the data can bear it, each coefficient of the remaining groups is set free.
            let mut free: Vec<usize> = directions
                .iter()
                .flat_map(|each| each.start..each.start + each.values.len())
                .collect();
            free.sort_by_key(|&at| basis.indices[at]);
            free.dedup_by_key(|at| basis.indices[*at]);
            if free.len() <= most.min(observed / 2) {
                directions =
                    free.into_iter().map(|start| Direction { start, values: vec![1.0] }).collect();
            }
        }
        let refit = Refit::new(self, &quadratic, directions)?;
        let rounds = if self.design.frame.fold.is_some() { 1 } else { REFINEMENTS };
        for round in 0..=rounds {
            self.adopt(&quadratic);
            self.settle()?;
            if round < rounds {
                let slopes = set.pull(&basis, &basis.indices, &self.point.fit.gradient);
                let factors = refit.step(&slopes.into()).1 / &refit.lengths;
                let moves = refit.directions.iter().zip(factors);
                moves.for_each(|(direction, factor)| {
                    direction.add_to(&mut quadratic.at.values, factor)
                });
            }
        }
        self.prune()?;
        Ok(true)
    }
}
