//! Ratings: from files or arrays to shards.
//!
//! Loading has three phases, all parallel. Blocks of text become [`batch`]es of keyed entries in a
//! spool. Once the counts are known, the batches are partitioned among shards. Then each shard's
//! batches become compressed rows. With the spool on disk, memory holds the ids and one shard for
//! each thread, whatever the size of the input.
//!
//! With shared input the same phases run on workers: [`shared`] is the coordinator's part, and
//! [`scanned`] is theirs.

mod batch;
mod cells;
mod collect;
mod compress;
mod dataset;
mod features;
mod feed;
mod latest;
mod layout;
mod memory;
mod notes;
mod pairs;
mod parse;
mod partition;
mod scanned;
mod scored;
mod shared;
mod source;
mod spans;
mod strangers;

pub use self::{
    collect::Outline,
    dataset::{Dataset, Destination},
    features::Features,
    feed::{Feed, Lists},
    memory::InMemory,
    pairs::for_each_pair,
    scanned::{Lot, Routed, Scanned, build_shard},
    scored::{Test, Tested},
    shared::{SharedInput, Surveyed},
    strangers::Strangers,
};
pub use crate::intake::ReadOptions;
use crate::text::Markers;

/// The value of an entry that has none, such as a click. Repeats of it are counted, where those of
/// a value replace each other. No data has this number, and it packs into two bytes.
pub const TICK: f32 = f32::from_bits(0xFF7E_0000);
