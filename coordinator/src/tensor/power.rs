//! Power iterations: on the residual for the oracle, and on the model itself for re-basing.

use cogent_common::{
    Result,
    solver::{Forward, GapKind, Iterate, LowerBound, Regulariser},
};
use cogent_kernels::{
    dense::{column_norms, product},
    random::{normal_matrix, stream},
};
use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate, s};

use super::{
    Problem,
    iterate::{Point, Tensor},
};
use crate::convex::dual_bound;

// These five values are judgements that no measurement on record supports.
/// The oracle iterates from this many random starts, and then goes on with the best few.
const SCHEDULE: [(usize, usize); 2] = [(32, 12), (8, 30)];
/// The share of the old direction in each step, which stops cycles between the modes.
const DAMPING: f64 = 0.25;
/// New atoms whose inner product is above this are one atom.
const ALIKE: f64 = 0.5;
/// Probes whose values rise by less than this share in a round have found their directions.
const SETTLED: f64 = 0.05;
const REBASING_ROUNDS: usize = 10;

impl Problem {
    /// How many modes share each factor.
    pub(super) fn repeats(&self) -> i32 {
        (self.order / self.blocks.len()) as i32
    }

    /// Scales each atom's vectors to unit length, and returns the lengths that they had, in their
    /// places.
    pub(super) fn normalise(&self, factors: &mut Array2<f64>) -> Array2<f64> {
        let mut lengths = Array2::zeros(factors.dim());
        for block in &self.blocks {
            let own = column_norms(factors.slice(s![block.clone(), ..]));
            lengths
                .slice_mut(s![block.clone(), ..])
                .assign(&own.mapv(|x| x.max(f64::MIN_POSITIVE)));
        }
        *factors /= &lengths;
        lengths
    }

    /// The atoms' inner products with a tensor, from the gradients of those products.
    fn values(&self, atoms: &Array2<f64>, gradients: &Array2<f64>) -> Array1<f64> {
        (atoms * gradients).sum_axis(Axis(0)) / self.order as f64
    }

    /// One step of each atom toward a larger magnitude of its value.
    fn iterate(&self, atoms: &mut Array2<f64>, mut gradients: Array2<f64>) {
        let signs = self.values(atoms, &gradients).mapv(f64::signum);
        self.normalise(&mut gradients);
        *atoms = gradients * signs + DAMPING * &*atoms;
        self.normalise(atoms);
    }

    /// Each factor's inner products between the atoms of `a` and those of `b`.
    fn overlaps(&self, a: ArrayView2<f64>, b: ArrayView2<f64>) -> Vec<Array2<f64>> {
        let overlap = |rows: &std::ops::Range<usize>| {
            product(a.slice(s![rows.clone(), ..]).t(), b.slice(s![rows.clone(), ..]))
        };
        self.blocks.iter().map(overlap).collect()
    }

    /// The gradient of one atom's inner product with a weighted sum of atoms.
    fn contract(
        &self,
        factors: &Array2<f64>,
        weights: &Array1<f64>,
        atom: &Array2<f64>,
    ) -> Array2<f64> {
        let overlaps = self.overlaps(factors.view(), atom.view());
        let mut gradient = Array2::zeros(atom.dim());
        for (mode, block) in self.blocks.iter().enumerate() {
            let mut shares =
                weights.view().insert_axis(Axis(1)).to_owned() * f64::from(self.repeats());
            for (other, overlap) in overlaps.iter().enumerate() {
                shares *= &overlap.powi(self.repeats() - i32::from(other == mode));
            }
            let own = product(factors.slice(s![block.clone(), ..]), shares.view());
            gradient.slice_mut(s![block.clone(), ..]).assign(&own);
        }
        gradient
    }

    /// Adds an atom with a signed weight. The sign goes into a factor where one can carry it.
    fn push(&self, point: &mut Point, mut atom: Array2<f64>, weight: f64) {
        let mut sign = weight.signum();
        if self.repeats() % 2 == 1 {
            atom.slice_mut(s![self.blocks[0].clone(), ..]).mapv_inplace(|x| x * sign);
            sign = 1.0;
        }
        point.factors = concatenate![Axis(1), point.factors, atom];
        point.weights = point.weights.iter().copied().chain([weight.abs()]).collect();
        point.signs = point.signs.iter().copied().chain([sign]).collect();
    }
}

fn by_magnitude(values: &Array1<f64>) -> Vec<usize> {
    let mut order = Vec::from_iter(0..values.len());
    order.sort_by(|&a, &b| values[b].abs().total_cmp(&values[a].abs()));
    order
}

impl Tensor<'_> {
    pub(super) fn add_atoms(&mut self, block: usize, room: usize) -> Result<Forward> {
        let problem = self.problem;
        let mut generator = stream(problem.seed, self.point.calls);
        self.point.calls += 1;
        let mut probes = normal_matrix(&mut generator, problem.counts.len(), SCHEDULE[0].0);
        problem.normalise(&mut probes);
        let mut values = Array1::zeros(probes.ncols());
        let is_rough = room > 0 && self.alternates();
        'schedule: for (count, rounds) in SCHEDULE {
            probes = probes.select(Axis(1), &by_magnitude(&values)[..count]);
            for round in 1..=rounds {
                let gradients = self.contract(probes.clone())?;
                let before = std::mem::replace(&mut values, problem.values(&probes, &gradients));
                let [before, now] = [&before, &values].map(|all| all.abs().mean().unwrap_or(0.0));
                // A descent follows, which needs only a fair start.
                if is_rough && round > 2 && now < before * (1.0 + SETTLED) {
                    break 'schedule;
                } else if round < rounds {
                    problem.iterate(&mut probes, gradients);
                }
            }
        }

        let slopes = self.quadratic()?.1;
        let point = &mut self.point;
        let alignment = slopes.dot(&point.weights);
        point.dual = values.iter().chain(&slopes).fold(0.0, |most, x| x.abs().max(most));
        let value = dual_bound(point.loss, alignment, [(point.regulariser, point.dual)]);
        let threshold = match point.regulariser {
            Regulariser::Penalty(penalty) => penalty,
            Regulariser::Bound(bound) => (alignment / bound).max(0.0),
        };
        let overlaps = problem.overlaps(probes.view(), probes.view());
        let alike = |a: usize, b: usize| {
            overlaps.iter().map(|each| each[(a, b)].abs().powi(problem.repeats())).product::<f64>()
                > ALIKE
        };
        let mut chosen: Vec<usize> = Vec::new();
        for probe in by_magnitude(&values).into_iter().filter(|&k| values[k].abs() > threshold) {
            if chosen.len() < block && !chosen.iter().any(|&other| alike(probe, other)) {
                chosen.push(probe);
            }
        }
        for &probe in chosen.iter().take(room) {
            problem.push(point, probes.select(Axis(1), &[probe]), 0.0_f64.copysign(values[probe]));
        }
        let crowded = room == 0 && !chosen.is_empty();
        Ok(Forward { bound: LowerBound { value, kind: GapKind::Estimated }, crowded })
    }

    /// Algorithm 3: the model decomposed again by power iterations with deflation, into fewer atoms.
    pub(super) fn rebased(&self) -> Option<Point> {
        let (problem, old) = (self.problem, &self.point);
        let rank = Some(self.atoms()).filter(|&rank| rank > 1)?;
        let Point { factors, weights, signs, .. } = Point::origin(old.factors.nrows());
        let mut new = Point { factors, weights, signs, ..old.clone() };
        for _ in 1..rank {
            let factors = concatenate![Axis(1), old.factors, new.factors];
            let weights =
                concatenate![Axis(0), &old.weights * &old.signs, -&new.weights * &new.signs];
            let mut gram = Array2::<f64>::ones((rank, weights.len()));
            for overlap in problem.overlaps(old.factors.view(), factors.view()) {
                gram *= &overlap.powi(problem.repeats());
            }
            let mut atom = old.factors.select(Axis(1), &by_magnitude(&gram.dot(&weights))[..1]);
            for _ in 0..REBASING_ROUNDS {
                let gradient = problem.contract(&factors, &weights, &atom);
                problem.iterate(&mut atom, gradient);
            }
            let weight = problem.values(&atom, &problem.contract(&factors, &weights, &atom))[0];
            problem.push(&mut new, atom, weight);
        }
        Some(new)
    }
}
