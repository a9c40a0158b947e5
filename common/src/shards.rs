//! How the coordinator reaches the data: requests, replies and the [`Shards`] trait.
//!
//! A shard's reply and its next state are functions of its data, its state and the request alone.
//! Equal bytes for any placement rest on that, and so does recovery, which replays requests.

use std::{ops::Range, sync::Arc};

pub use crate::reply::{Bulk, Part, Reply, is_bulk, share};
use crate::{Result, completion, continuous, linear, tensor};

/// The most logical shards that a job may have.
pub const MAX_SHARDS: usize = 4096;

/// One pass over shards.
#[derive(Debug, Clone)]
#[allow(clippy::large_enum_variant, reason = "there is one for a whole pass")]
pub enum Request {
    Completion(completion::Pass),
    Linear(linear::Pass),
    Tensor(tensor::Pass),
    Continuous(continuous::Pass),
}

impl Request {
    /// Whether the pass changes a shard's state, and so must be replayed after a loss.
    pub fn mutates(&self) -> bool {
        match self {
            Self::Completion(pass) => pass.mutates(),
            Self::Linear(pass) => pass.mutates(),
            Self::Tensor(_) | Self::Continuous(_) => false,
        }
    }

    /// The request without what only shards other than these need, if that makes it smaller.
    pub fn narrowed(&self, shards: &[usize]) -> Option<Self> {
        match self {
            Self::Completion(_) | Self::Linear(_) | Self::Tensor(_) => None,
            Self::Continuous(pass) => pass.narrowed(shards).map(Self::Continuous),
        }
    }
}

/// The fixed contents of one shard.
#[derive(Debug, Clone)]
pub enum ShardData {
    Completion(completion::Slice),
    Linear(linear::Slice),
    Tensor(tensor::Slice),
    Continuous(continuous::Slice),
}

/// What a worker reports of a shard that it has read for itself.
#[derive(Debug, Clone, Default)]
pub struct Receipt {
    /// Of the shard's bulk.
    pub checksum: u64,
    pub census: Option<completion::Census>,
    pub lists: Option<completion::RowLists>,
}

/// Supplies a job's shards.
pub trait Source: Send + Sync {
    /// The number of logical shards.
    fn count(&self) -> usize;

    /// The contents of one shard. An embedded run asks once for each, so its source may give its
    /// memory away; a cluster asks again whenever the shard moves.
    fn fetch(&self, shard: usize) -> Result<ShardData>;

    /// Whether workers read the shards' bulk for themselves, so that what is fetched is small.
    fn is_shared(&self) -> bool {
        false
    }

    /// Takes note of a shard that has been placed.
    fn accept(&self, _shard: usize, _receipt: Receipt) -> Result<()> {
        Ok(())
    }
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

    /// Whether a commit is due: much has changed since the last, or a worker is about to leave.
    fn wants_commit(&self) -> bool {
        false
    }

    /// What the job has cost so far.
    fn usage(&self) -> Usage;
}

/// Where a job's time and traffic went.
#[derive(Debug, Clone, Default)]
pub struct Usage {
    /// Payload bytes through the coordinator, both ways.
    pub network_bytes: u64,
    /// Payload bytes that workers sent each other.
    pub peer_bytes: u64,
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
