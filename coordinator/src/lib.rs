//! The basis and its weights, model selection, and the cluster client.
//!
//! This crate is internal to `cogent-solver` and makes no promise of stability.

mod active_set;
mod checkpoints;
#[cfg(feature = "cluster")]
pub mod cluster;
pub mod completion;
pub mod continuous;
pub mod convex;
pub mod imputation;
mod krylov;
pub mod linear;
#[cfg(feature = "cluster")]
mod metrics;
mod monitor;
mod stages;
pub mod tensor;

#[cfg(feature = "cluster")]
pub use self::metrics::Metrics;
pub use self::{
    checkpoints::Checkpoints,
    monitor::{Interrupt, Iteration, Monitor, Observer},
};
