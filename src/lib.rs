//! A distributed solver for very large sparse inverse problems: minimise a loss of `Φx − y`
//! subject to `‖x‖_A ≤ τ`, by CoGEnT and ADCG.
//!
//! Each command of the `cogent` binary is a function here, and its flags are the fields of that
//! function's options. Options start from `Default`, and may gain fields in later releases.
//!
//! ```
//! # fn main() -> cogent_solver::Result<()> {
//! let mut options = cogent_solver::CompleteOptions::default();
//! options.ratings = vec!["examples/ratings/train.csv".into()];
//! options.solver.lambda = Some(1.5);
//! let (model, summary) = cogent_solver::complete(&options)?;
//! assert_eq!(summary.status, cogent_solver::Status::Converged);
//! assert!((1.0..=5.0).contains(&model.predict("7", "12").value));
//! # Ok(())
//! # }
//! ```

#![warn(missing_docs)]

#[doc(hidden)]
pub mod cli;
mod complete;
mod continuous;
mod generate;
mod linear;
mod predict;
mod ratings;
mod report;
mod run;
mod warm_start;
mod worker;

pub use cogent_common::{Error, Result};
pub use cogent_coordinator::{
    Interrupt, Iteration, Observer,
    solver::{GapKind, Status},
};

pub use self::{
    complete::{CompleteOptions, Effort, complete},
    continuous::api::*,
    generate::{RatingsPreset, RatingsSimulation, generate_ratings},
    linear::api::*,
    predict::api::*,
    ratings::{RatingsFormat, ShardOptions, shard},
    run::{AccessOptions, Algorithm, RunOptions, Seconds, SolverOptions, Summary, TruncationRule},
    worker::{WorkerOptions, serve_worker},
};

/// The manual's Rust examples are doctests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../docs/own-atoms.md")]
    struct OwnAtoms;

    #[doc = include_str!("../docs/recommend.md")]
    struct Recommend;
}
