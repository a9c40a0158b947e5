//! The numerical kernels that coordinator and workers share: dense algebra, transforms, factors
//! laid out for vector instructions, large allocations and random numbers. None knows of a job.
//!
//! This crate is internal to `cogent-solver` and makes no promise of stability.

pub mod chain;
pub mod dense;
pub mod encoding;
pub mod fourier;
pub mod lines;
pub mod memory;
pub mod panel;
pub mod random;
pub mod step;
