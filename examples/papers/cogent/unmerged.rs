//! The published methods with every atom kept apart.
//!
//! On groups and sorted norms, `solve --algorithm` merges the atoms that have one support, and its
//! enhancement can then turn them. An atomic set of our own shows what the papers' methods do.

use anyhow::Result;
use cogent_solver::{
    SolverOptions,
    custom::{AtomicSet, Objective, Options, solve_set},
};
use ndarray::{Array1, aview1};

use crate::kit::simulate::{Sensing, measure};

/// The atom with the greatest inner product with a vector.
type Oracle<'a> = &'a (dyn Fn(Array1<f64>) -> Array1<f64> + Sync);

struct Unmerged<'a>(&'a Sensing, Oracle<'a>);

impl AtomicSet for Unmerged<'_> {
    fn observations(&self) -> usize {
        self.0.y.len()
    }

    fn oracle(&self, direction: &[f64]) -> Vec<f64> {
        self.1(self.0.operator.t().dot(&aview1(direction))).to_vec()
    }

    fn response(&self, atom: &[f64], out: &mut [f64]) {
        measure(&self.0.operator, aview1(atom)).assign_to(out);
    }

    fn is_exact(&self) -> bool {
        true
    }
}

/// The estimate, and the number of its atoms.
pub fn solve(
    problem: &Sensing,
    oracle: Oracle,
    solver: SolverOptions,
) -> Result<(Array1<f64>, usize)> {
    let (y, options) = (problem.y.to_vec(), options!(Options, solver = solver, run.threads = 1));
    let sources =
        solve_set(&Unmerged(problem, oracle), Objective::Squares(&y), &options)?.0.sources;
    let mut x = Array1::zeros(problem.truth.len());
    sources.iter().for_each(|atom| x.scaled_add(atom.weight, &aview1(&atom.parameters)));
    Ok((x, sources.len()))
}
