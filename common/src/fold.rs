//! The folds of cross-validation.

use cogent_kernels::random::mix;
use serde::{Deserialize, Serialize};

/// The observations that are held out for validation.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Fold {
    pub seed: u64,
    pub index: u32,
    pub count: std::num::NonZeroU32,
}

impl Fold {
    /// The fold of the observation with this number. Each run of `count` observations gives one to
    /// every fold, so folds are equal in size and cover sorted data evenly.
    pub fn of(&self, observation: usize) -> usize {
        let (at, count) = (observation as u64, u64::from(self.count.get()));
        ((at % count + mix(self.seed, at / count) % count) % count) as usize
    }

    /// Whether the observation with this number is held out.
    pub fn holds(&self, observation: usize) -> bool {
        self.of(observation) == self.index as usize
    }
}
