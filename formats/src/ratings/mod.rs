//! Ratings: from files of triplets to shards.
//!
//! Loading has three phases, all parallel. Blocks of text become [`batch`]es of keyed entries in a
//! spool. Once the counts are known, the batches are dealt out to shards. Then each shard's
//! batches become compressed rows. With the spool on disk, memory holds the ids and one shard for
//! each thread, whatever the size of the input.

mod batch;
mod collect;
mod compress;
mod dataset;
mod deal;
mod layout;
mod pairs;
mod parse;

pub use dataset::{Dataset, Destination};
pub use pairs::for_each_pair;

/// How to read files of ratings.
#[derive(Debug, Clone, Default)]
pub struct ReadOptions {
    /// The row, column and value fields, each by header name or by position from 1.
    pub columns: Vec<String>,
    /// Values that stand for no value.
    pub missing: Vec<String>,
}
