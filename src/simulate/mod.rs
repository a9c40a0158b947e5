//! `cogent generate`: simulated problems, written with their truth.

mod continuous;
mod linear;
mod ratings;

pub use self::{continuous::*, linear::*, ratings::*};
