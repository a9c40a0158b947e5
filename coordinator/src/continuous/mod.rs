//! Runs of sources in a continuous parameter space: each command's choice of a model, their
//! stages, and how their work is shared out.

mod beam;
pub mod custom;
mod grid;
pub mod localize;
pub mod mixture;
mod residual;
pub mod samples;
pub mod spectrum;
mod stages;
pub mod sysid;
mod task;
pub mod waveforms;

use cogent_common::solver::{Settings, Step, Truncation};

use self::stages::Plan;
pub use self::{
    grid::Grid,
    stages::{Goal, Solution},
    task::{Explained, Host, Method},
};

/// The default settings for a convex problem. No comparison with other values is on record.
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
