//! Your own model or atomic set, and your own loss.
//!
//! A [`Model`] gives the observations of one source from a few continuous parameters; the solver
//! supplies the grid search, the local descent, the merging and the pruning. An [`AtomicSet`] gives
//! its own oracle instead. Either is fitted to an [`Objective`].
//!
//! ```
//! use cogent_solver::custom::{Model, Objective, Options, Parameter, solve};
//!
//! /// Exponential decays, sampled at 0, 1, … 39.
//! struct Decay;
//!
//! impl Model for Decay {
//!     fn observations(&self) -> usize {
//!         40
//!     }
//!
//!     fn parameters(&self) -> Vec<Parameter> {
//!         vec![Parameter::new("rate", 0.01..=2.0)]
//!     }
//!
//!     fn response(&self, parameters: &[f64], out: &mut [f64]) {
//!         out.iter_mut().zip(0..).for_each(|(y, t)| *y = (-parameters[0] * f64::from(t)).exp());
//!     }
//! }
//!
//! let signal = |t| 3.0 * (-0.1 * f64::from(t)).exp() + (-0.9 * f64::from(t)).exp();
//! let data: Vec<f64> = (0..40).map(signal).collect();
//! let (solution, _) = solve(&Decay, Objective::Squares(&data), &Options::default())?;
//! assert_eq!(solution.sources.len(), 2);
//! assert!((solution.sources[1].parameters[0] - 0.9).abs() < 1e-6);
//! # Ok::<(), cogent_solver::Error>(())
//! ```
//!
//! Your code cannot be sent to workers, so these solves run on this process's threads. Their
//! results do not depend on the number of threads.

mod run;

pub use cogent_continuous::custom::{AtomicSet, Loss, Model, Parameter, derivative_error};

pub use self::run::{solve, solve_set};
use crate::{RunOptions, SolverOptions};

/// What is minimised.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Objective<'a> {
    /// Half the squared distance from these observations.
    Squares(&'a [f64]),
    /// Any other loss.
    Loss(&'a dyn Loss),
}

/// An atom and its weight.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Source {
    /// The weight, with its sign.
    pub weight: f64,
    /// The model's parameters, or what the set's oracle gave.
    pub parameters: Vec<f64>,
}

impl Source {
    /// A source to start from.
    pub fn new(weight: f64, parameters: Vec<f64>) -> Self {
        Self { weight, parameters }
    }
}

/// How to solve. The atomic norm, which `solver.tau` bounds, is the sum of the weights' magnitudes.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// The sources to start from, which are scaled down if they are beyond the bound. A loss that
    /// is infinite at zero needs some.
    pub start: Vec<Source>,
    /// When `solver` sets no size: the log-likelihood that a source must gain. A loss of your own
    /// is taken to be a negative log-likelihood. By default, 8 plus the log of the observations.
    pub min_gain: Option<f64>,
    /// The size of the model, and the method.
    pub solver: SolverOptions,
    /// Threads, limits and the folder for results. There can be no workers.
    pub run: RunOptions,
}

/// What a solve found.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Solution {
    /// The heaviest first. There are never more of them than observations.
    pub sources: Vec<Source>,
    /// The weighted sum of their responses.
    pub prediction: Vec<f64>,
}
