//! Simulated ratings.

mod entries;
mod recipe;

pub use self::{
    entries::generate_ratings,
    recipe::{RatingsPreset, RatingsSimulation},
};
