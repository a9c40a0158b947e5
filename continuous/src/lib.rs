//! Sources in a continuous parameter space.
//!
//! A [`ForwardModel`] supplies ψ(θ), its derivative, its bounds and a grid. A [`Fit`] supplies
//! everything else to the outer loop. The coordinator runs it on a record, and workers on frames.
//!
//! This crate is internal to `cogent-solver` and makes no promise of stability.

pub mod custom;
mod fit;
pub mod frames;
pub mod kernels;
mod loss;
mod model;
pub mod models;
mod search;
mod tiles;
mod window;

pub use self::{
    fit::{Atom, Fit, Measure, Price, Problem, Selection, Solving, Watch},
    loss::{Expansion, LogLikelihood, Loss, Poisson, Squares, Whitened},
    model::{Axis, ForwardModel, Response},
    search::{Here, Probe, Search, local_maxima, scan},
    window::{Patch, Window},
};
