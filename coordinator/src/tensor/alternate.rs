//! Local descent for noisy data with no bound: alternating least squares, with a ridge.
//!
//! Every entry of every vector has one normal prior, once each atom's weight is shared evenly among its
//! vectors. The prior's variance and the noise level are those that the model itself shows. The ridge
//! keeps atoms from growing while they cancel, which is what slows the plain method and spoils its fit.

use cogent_common::{Result, solver::Iterate, tensor::Ask};
use cogent_kernels::dense::solve_positive;
use ndarray::{Array2, ArrayView3, Axis, s};

use super::iterate::Tensor;

/// The most values of one mode's normal equations, which take 128 MiB.
const MOST_VALUES: usize = 1 << 24;
/// Below this share of the loss at zero the data is taken to be exact, and L-BFGS is the faster.
const EXACT: f64 = 1e-6;
// These values were set on parts of the training entries of IL-2 and of a serology panel, and on
// simulated tensors. Real data, whose noise is uneven, wants more ridge than the prior gives.
/// The ridge is this many times the prior's, but at most this share of what it is added to.
const RIDGE: (f64, f64) = (10.0, 0.1);
/// The sweeps end with one that gains less than this share of the loss.
const NEGLIGIBLE: f64 = 1e-2;

impl Tensor<'_> {
    /// Whether [`Self::alternate`] is the descent to take.
    pub(super) fn alternates(&self) -> bool {
        let (problem, side) = (self.problem, self.atoms() + 1);
        let fits = problem.blocks.iter().all(|block| block.len() * side * side <= MOST_VALUES);
        problem.alternates && fits && self.point.loss > EXACT * self.point.origin
    }

    /// At most `sweeps` sweeps over the modes.
    pub(super) fn alternate(&mut self, sweeps: usize) -> Result<()> {
        let (problem, rank) = (self.problem, self.atoms());
        let (order, height) = (problem.order as f64, problem.counts.len());
        let freedom = problem
            .entries
            .saturating_sub(rank * (height + 1 - problem.order))
            .max(problem.entries / 10 + 1);
        for _ in (0..sweeps).take_while(|_| rank > 0) {
            let before = self.point.loss;
            for (mode, block) in problem.blocks.iter().enumerate() {
                let shares = self.point.weights.powf(2.0 / order);
                let strength = RIDGE.0 * 2.0 * self.point.loss / freedom as f64 * height as f64
                    / (order * shares.mean().unwrap_or(1.0));
                // An atom that has no weight yet is held as the lightest of the others is.
                let lightest =
                    shares.iter().copied().filter(|&share| share > 0.0).fold(f64::MAX, f64::min);
                let mut ridges =
                    shares.mapv(|share| strength * share.max(lightest).powf(1.0 - order));
                let reply =
                    self.ask(Ask::Normal { mode, first: block.start, count: block.len() })?;
                let shape = (block.len(), rank + 1, rank + 1);
                let grams =
                    ArrayView3::from_shape(shape, reply.split([shape.0 * shape.1 * shape.2])?[0])
                        .expect("the length was checked");
                let sums = grams.sum_axis(Axis(0));
                ridges.zip_mut_with(&sums.diag().slice(s![..rank]), |ridge, sum| {
                    let usual = sum / block.len() as f64;
                    *ridge = ridge.min(RIDGE.1 * usual).max(1e-12 * usual + 1e-200);
                });
                let (mut vectors, mut squares) = (Array2::zeros((block.len(), rank)), 0.0);
                for (gram, mut vector) in grams.outer_iter().zip(vectors.rows_mut()) {
                    let (mut system, right) =
                        (gram.slice(s![..rank, ..rank]).to_owned(), gram.slice(s![rank, ..rank]));
                    system
                        .diag_mut()
                        .zip_mut_with(&ridges, |own, ridge| *own += ridge + 1e-12 * *own);
                    vector.assign(&solve_positive(system.view(), right)?);
                    squares +=
                        gram[(rank, rank)] - vector.dot(&right) - (vector.pow2() * &ridges).sum();
                }
                let lengths = cogent_kernels::dense::column_norms(vectors.view());
                for (atom, &length) in
                    lengths.iter().enumerate().filter(|(_, length)| **length > 1e-100)
                {
                    self.point
                        .factors
                        .slice_mut(s![block.clone(), atom])
                        .assign(&(&vectors.column(atom) / length));
                }
                (self.point.weights, self.point.loss) = (lengths, 0.5 * squares.max(0.0));
            }
            if (before - self.point.loss).abs() <= NEGLIGIBLE * before || !self.alternates() {
                break;
            }
        }
        self.settle()
    }
}
