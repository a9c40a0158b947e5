//! The experiments of Rao, Shah and Wright (2015), and of its two forerunners of 2013.
//!
//! A claim about a method is run with `--algorithm`. A claim about the solution is run with the
//! default settings, which solve the same convex problem.

pub mod demixing;
pub mod groups;
pub mod large;
pub mod matrices;
pub mod moments;
pub mod sparse;
pub mod tensors;
mod unmerged;
pub mod wavelets;
