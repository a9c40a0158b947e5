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
mod feed;
mod layout;
mod memory;
mod notes;
mod pairs;
mod parse;
mod partition;
mod scanned;
mod shared;
mod source;
mod spans;

pub use self::{
    collect::Outline,
    dataset::{Dataset, Destination},
    feed::{Feed, Lists},
    memory::InMemory,
    pairs::for_each_pair,
    scanned::{Lot, Routed, Scanned, build_shard},
    shared::{SharedInput, Surveyed},
};
pub use crate::intake::ReadOptions;
use crate::text::Notation;

/// The values that the user says are holes.
struct Markers {
    texts: Vec<String>,
    numbers: Vec<f32>,
}

impl Markers {
    fn new(texts: &[String]) -> Self {
        let numbers = texts.iter().filter_map(|text| Notation::Unknown.number(text.as_bytes()));
        Self { texts: texts.into(), numbers: numbers.map(|number| number as f32).collect() }
    }

    fn has_text(&self, field: &[u8]) -> bool {
        self.texts.iter().any(|marker| marker.as_bytes() == field)
    }

    /// `number` in single precision, or `None` for a hole.
    #[inline]
    fn value(&self, number: f64) -> Result<Option<f32>, String> {
        match number as f32 {
            value if value.is_nan() || self.numbers.contains(&value) => Ok(None),
            value if value.is_finite() => Ok(Some(value)),
            _ => Err(format!("expected a finite number within ±3.4e38, found {number:e}")),
        }
    }
}
