//! Ratings: from files or arrays to shards.
//!
//! Loading has three phases, all parallel. Blocks of text become [`batch`]es of keyed entries in a
//! spool. Once the counts are known, the batches are dealt out to shards. Then each shard's
//! batches become compressed rows. With the spool on disk, memory holds the ids and one shard for
//! each thread, whatever the size of the input.

mod batch;
mod cells;
mod collect;
mod compress;
mod dataset;
mod deal;
mod feed;
mod layout;
mod memory;
mod pairs;
mod parse;
mod source;

pub use self::{
    dataset::{Dataset, Destination},
    feed::{Feed, Lists},
    memory::InMemory,
    pairs::for_each_pair,
};
use crate::text::Notation;

/// How to read files of ratings.
#[derive(Debug, Clone, Default)]
pub struct ReadOptions {
    /// The row, column and value fields, each by header name or by position from 1.
    pub columns: Vec<String>,
    /// Values that stand for no value.
    pub missing: Vec<String>,
    /// Whether a table has a cell for each entry, and not a line. `None` leaves it to the file.
    pub wide: Option<bool>,
}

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
