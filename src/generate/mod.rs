//! Simulated problems, written with their truth.

mod ratings;

pub use ratings::{RatingsPreset, RatingsSimulation, generate_ratings};
