//! The vocabulary of linear inverse problems.

pub mod kernels;
pub mod operator;
mod synthesis;
pub mod tensor;
mod window;

use serde::{Deserialize, Serialize};

pub use self::{
    synthesis::Synthesis,
    window::{DenseMatrix, Window, hash, hole_at},
};
use crate::random::mix;

/// One shard.
#[derive(Debug, Clone)]
pub enum Slice {
    Operator(operator::Slice),
    Tensor(tensor::Slice),
}

/// A pass over shards.
#[derive(Debug, Clone)]
pub enum Pass {
    Operator(operator::Pass),
    Tensor(tensor::Pass),
}

impl Pass {
    pub(crate) fn mutates(&self) -> bool {
        matches!(self, Self::Operator(operator::Pass::Frame(_)))
    }
}

/// The observations that are held out for validation.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Fold {
    pub seed: u64,
    pub index: u32,
    pub count: std::num::NonZeroU32,
}

impl Fold {
    /// Whether the observation with this number is held out. Each run of `count` observations
    /// gives one to every fold, so folds are equal in size and cover sorted data evenly.
    pub fn holds(&self, observation: usize) -> bool {
        let (at, count) = (observation as u64, u64::from(self.count.get()));
        (at % count + mix(self.seed, at / count) % count) % count == u64::from(self.index)
    }
}
