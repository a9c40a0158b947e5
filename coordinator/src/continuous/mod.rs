//! Runs of sources in a continuous parameter space: their stages, and how their work is dealt out.

mod course;
mod grid;

use cogent_common::solver::{Settings, Step, Truncation};

pub use self::{
    course::{Goal, Plan, Resumed, Solution, run},
    grid::Grid,
};

/// The fastest settings for a convex problem.
pub const FASTEST: Settings = Settings {
    block: 4,
    omega: None,
    step: Step::Exact,
    enhance_steps: 3,
    descent_rounds: 4,
    truncation: Truncation::Remove,
    eta: 0.25,
    tolerance: 1e-6,
    stall_tolerance: 0.0,
    max_iterations: 1000,
    max_atoms: 1000,
};
