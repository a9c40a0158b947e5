//! Readers and writers: text tables, shard stores, checkpoints and model folders.
//!
//! This crate is internal to `cogent-solver` and makes no promise of stability.

#![cfg_attr(
    not(feature = "parquet"),
    allow(dead_code, unused_imports, reason = "some writers of text serve only it and workbooks")
)]

pub mod array;
pub mod checkpoint;
pub mod columns;
pub mod groups;
pub mod ids;
pub mod input;
pub mod intake;
pub mod limits;
pub mod matrix;
pub mod model;
pub mod output;
pub mod rated;
pub mod ratings;
pub mod results;
pub mod spool;
#[cfg_attr(not(feature = "tiff"), path = "no_stack.rs")]
pub mod stack;
pub mod store;
pub mod table;
pub mod text;

use cogent_kernels::memory::locked;
