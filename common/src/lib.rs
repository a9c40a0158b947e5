//! The vocabulary that coordinator and workers share: errors, requests and replies, the trait
//! through which shards are reached, and the outer loop.
//!
//! This crate is internal to `cogent-solver` and makes no promise of stability.

pub mod completion;
pub mod continuous;
mod error;
pub mod fold;
pub mod linear;
mod reply;
pub mod shards;
mod shared_file;
pub mod solver;
pub mod tensor;
pub mod tree;
pub mod weights;
pub mod wire;

pub use error::{Error, PathContext, Result};
pub use shared_file::SharedFile;
