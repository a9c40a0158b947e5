//! The outer loop, the basis and its weights, model selection, and the cluster client.
//!
//! This crate is internal to `cogent-solver` and makes no promise of stability.

mod checkpoints;
pub mod cluster;
pub mod completion;
pub mod continuous;
mod krylov;
pub mod linear;
mod metrics;
mod monitor;
mod stages;

pub use checkpoints::Checkpoints;
pub use cogent_common::solver;
use cogent_common::weights;
pub use metrics::Metrics;
pub use monitor::{Interrupt, Iteration, Monitor, Observer};
