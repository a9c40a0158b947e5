//! Readers and writers: text tables, shard stores, checkpoints and model folders.
//!
//! This crate is internal to `cogent-solver` and makes no promise of stability.

pub mod array;
pub mod checkpoint;
pub mod groups;
pub mod ids;
pub mod input;
pub mod limits;
pub mod model;
pub mod output;
pub mod rated;
pub mod ratings;
pub mod results;
pub mod spool;
pub mod stack;
pub mod store;
pub mod table;
pub mod text;

use cogent_common::memory::locked;
