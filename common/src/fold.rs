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
    /// Whether the observation with this number is held out. Each run of `count` observations
    /// gives one to every fold, so folds are equal in size and cover sorted data evenly.
    pub fn holds(&self, observation: usize) -> bool {
        let (at, count) = (observation as u64, u64::from(self.count.get()));
        (at % count + mix(self.seed, at / count) % count) % count == u64::from(self.index)
    }
}
