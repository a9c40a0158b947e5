//! Simulated problems, written with their truth.

mod ratings;
mod recipe;

pub use self::{
    ratings::generate_ratings,
    recipe::{RatingsPreset, RatingsSimulation},
};
