//! The vocabulary of sources in a continuous parameter space.

use serde::{Deserialize, Serialize};

/// One shard.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Slice {}

/// A pass over shards.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Pass {}

impl Pass {
    pub(crate) fn mutates(&self) -> bool {
        match *self {}
    }

    pub(crate) fn narrowed(&self, _shards: &[usize]) -> Option<Self> {
        match *self {}
    }
}
