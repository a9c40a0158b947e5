//! The vocabulary that coordinator and workers share: errors, requests and replies, the trait
//! through which shards are reached, and small dense kernels.
//!
//! This crate is internal to `cogent-solver` and makes no promise of stability.

pub mod completion;
pub mod continuous;
pub mod dense;
mod error;
pub mod intake;
pub mod linear;
pub mod memory;
pub mod random;
mod reply;
pub mod shards;
pub mod solver;
pub mod tree;
pub mod weights;
pub mod wire;

pub use error::{Error, PathContext, Result};
