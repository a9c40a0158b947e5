//! A distributed solver for very large sparse inverse problems: minimise a loss of `Φx − y`
//! subject to `‖x‖_A ≤ τ`, by CoGEnT and ADCG.
//!
//! Each command of the `cogent` binary is a function here, and each of its flags sets the field of
//! that name in the function's options. Options start from `Default`, and may gain fields in later
//! releases.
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

mod choice;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod completion;
mod continuous;
mod linear;
mod predict;
mod report;
mod run;
mod simulate;
mod tensor;
mod worker;

pub use cogent_common::{
    Error, Result,
    solver::{GapKind, Status},
};
pub use cogent_coordinator::{Interrupt, Iteration, Observer};
pub use {ndarray, sprs};

pub use self::{
    completion::api::*,
    continuous::api::*,
    linear::api::*,
    predict::{PredictOptions, predict},
    run::{
        AccessOptions, Algorithm, Lists, RunOptions, Seconds, SolverOptions, Summary,
        TruncationRule,
    },
    simulate::*,
    tensor::{TensorData, TensorModel, TensorOptions, tensor, tensor_data},
    worker::{WorkerOptions, serve_worker},
};

/// The manual's Rust examples are doctests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../docs/own-atoms.md")]
    struct OwnAtoms;

    #[doc = include_str!("../docs/recommend.md")]
    struct Recommend;

    #[doc = include_str!("../docs/rust.md")]
    struct Rust;
}
