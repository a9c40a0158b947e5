//! How the coordinator reaches the data: requests, replies and the [`Shards`] trait.
//!
//! A shard's reply and its next state are functions of its data, its state and the request alone.
//! Equal bytes for any placement rest on that, and so does recovery, which replays requests.

use std::{ops::Range, path::PathBuf, sync::Arc};

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{Result, completion, continuous, linear, well_formed, wire};

/// The most logical shards that a job may have.
pub const MAX_SHARDS: usize = 4096;

/// One pass over shards.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Request {
    Completion(completion::Pass),
    Linear(linear::Pass),
    Continuous(continuous::Pass),
}

impl Request {
    /// Whether the pass changes a shard's state, and so must be replayed after a loss.
    pub fn mutates(&self) -> bool {
        match self {
            Self::Completion(pass) => pass.mutates(),
            Self::Linear(pass) => pass.mutates(),
            Self::Continuous(pass) => pass.mutates(),
        }
    }

    /// The request without what only shards other than these need, if that makes it smaller.
    pub fn narrowed(&self, shards: &[usize]) -> Option<Self> {
        match self {
            Self::Completion(_) | Self::Linear(_) => None,
            Self::Continuous(pass) => pass.narrowed(shards).map(Self::Continuous),
        }
    }
}

/// The fixed contents of one shard.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum ShardData {
    Completion(completion::Slice),
    Linear(linear::Slice),
    Continuous(continuous::Slice),
}

/// Where a worker finds a shard's bulk.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Origin<T> {
    /// It comes with the shard.
    Sent(T),
    /// It is in a file that the worker reads for itself.
    Shared { path: PathBuf, checksum: u64 },
}

/// What one shard, or several added together, answered.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Reply {
    /// Added element by element across shards.
    #[serde(with = "wire::raw")]
    pub sums: Vec<f64>,
    /// Added column by column, in completion.
    pub columns: completion::ColumnSums,
    /// Listed in shard order.
    parts: Vec<Part>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Part(#[serde(with = "wire::raw")] Vec<u8>);

impl Reply {
    /// A reply of numbers to be added across shards.
    pub fn sums(sums: Vec<f64>) -> Self {
        Self { sums, ..Self::default() }
    }

    /// Adds numbers for each column.
    pub fn with_columns(mut self, columns: completion::ColumnSums) -> Self {
        self.columns = columns;
        self
    }

    /// Adds a value that reaches the coordinator as it is.
    pub fn with_part(mut self, part: &impl Serialize) -> Self {
        self.parts.push(Part(wire::encode(part)));
        self
    }

    /// The values given to [`Self::with_part`], in shard order.
    pub fn decode_parts<T: DeserializeOwned>(&self) -> Result<Vec<T>> {
        self.parts.iter().map(|part| wire::decode(&part.0, "reply")).collect()
    }

    /// The sums, cut into runs of the given lengths, which must use them all.
    pub fn split<const N: usize>(&self, lengths: [usize; N]) -> Result<[&[f64]; N]> {
        let (found, expected) = (self.sums.len(), lengths.iter().sum::<usize>());
        well_formed!(found == expected, "reply: {found} sums where {expected} were expected");
        let mut rest = self.sums.as_slice();
        Ok(lengths.map(|length| rest.split_off(..length).unwrap_or_default()))
    }

    /// Adds the reply of the shards that come next.
    pub fn join(mut self, next: Self) -> Result<Self> {
        well_formed!(self.sums.len() == next.sums.len(), "reply: shards disagree on its length");
        self.sums.iter_mut().zip(&next.sums).for_each(|(sum, x)| *sum += x);
        self.columns = self.columns.join(next.columns)?;
        self.parts.extend(next.parts);
        Ok(self)
    }
}

/// Supplies a job's shards.
pub trait Source: Send + Sync {
    /// The number of logical shards.
    fn count(&self) -> usize;

    /// The contents of one shard. An embedded run asks once for each, so its source may give its
    /// memory away; a cluster asks again whenever the shard moves.
    fn fetch(&self, shard: usize) -> Result<ShardData>;
}

/// The state of every shard at one moment, as a checkpoint holds it.
pub trait SavedStates: Send + Sync {
    /// What [`Shards::state`] returned for `shard`.
    fn state(&self, shard: usize) -> Result<Vec<u8>>;
}

/// The shards of one job, in this process or on workers. A lost worker never shows here, except
/// as delay or, when none is left, as an error.
pub trait Shards: Send {
    /// The number of logical shards.
    fn count(&self) -> usize;

    /// Runs one pass on a range of shards that is not empty, and adds their replies.
    fn run_on(&mut self, shards: Range<usize>, request: &Request) -> Result<Reply>;

    /// Runs one pass on every shard, and adds their replies.
    fn run(&mut self, request: &Request) -> Result<Reply> {
        self.run_on(0..self.count(), request)
    }

    /// Everything in one shard that passes have changed.
    fn state(&mut self, shard: usize) -> Result<Vec<u8>>;

    /// Puts every shard into a saved state.
    fn restore(&mut self, saved: Arc<dyn SavedStates>) -> Result<()>;

    /// Says that `saved` holds the present state of every shard, so recovery may start there.
    fn commit(&mut self, _saved: Arc<dyn SavedStates>) {}

    /// Whether so much has changed since the last commit that another is due.
    fn wants_commit(&self) -> bool {
        false
    }

    /// What the job has cost so far.
    fn usage(&self) -> Usage;
}

/// Where a job's time and traffic went.
#[derive(Debug, Clone, Default)]
pub struct Usage {
    /// Payload bytes, both ways.
    pub network_bytes: u64,
    /// The part of `network_bytes` that placed shards on workers.
    pub load_bytes: u64,
    /// Passes run; on a cluster each is one round trip.
    pub passes: u64,
    /// Workers lost.
    pub recoveries: u64,
    /// Seconds of passes on the slowest worker of each.
    pub compute_seconds: f64,
    /// Seconds of passes that went to encoding and transfer.
    pub network_seconds: f64,
    /// Seconds spent noticing losses, waiting for workers and loading shards again.
    pub waiting_seconds: f64,
    /// Each worker's address, and the seconds for which it computed.
    pub workers: Vec<(String, f64)>,
}
