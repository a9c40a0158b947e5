//! The requests that have changed shards since the last commit: enough, with the commit, to build
//! any shard again on any worker.

use std::{ops::Range, sync::Arc};

use cogent_common::shards::{Request, SavedStates};

pub(super) struct Journal {
    /// `None` until the first commit: shards start from their data alone.
    pub(super) committed: Option<Arc<dyn SavedStates>>,
    entries: Vec<(Range<usize>, Request)>,
    pub(super) bytes: usize,
    /// For each shard, how many entries it has been through.
    applied: Vec<usize>,
}

impl Journal {
    pub(super) fn new(shards: usize, committed: Option<Arc<dyn SavedStates>>) -> Self {
        Self { committed, entries: Vec::new(), bytes: 0, applied: vec![0; shards] }
    }

    /// Notes a request of this size before it is sent.
    pub(super) fn record(&mut self, shards: Range<usize>, request: Request, bytes: usize) {
        self.entries.push((shards, request));
        self.bytes += bytes;
    }

    /// Notes that these shards have answered the latest request.
    pub(super) fn confirm(&mut self, shards: &[usize]) {
        shards.iter().for_each(|&shard| self.applied[shard] = self.entries.len());
    }

    /// The requests that bring `shards` from the commit to where they were, each with the range
    /// that it was asked of and those of `shards` that had answered it.
    pub(super) fn replay(
        &self,
        shards: &[usize],
    ) -> impl Iterator<Item = (&Range<usize>, Vec<usize>, &Request)> {
        self.entries.iter().enumerate().filter_map(move |(at, (range, request))| {
            let answered = |shard: &usize| range.contains(shard) && at < self.applied[*shard];
            let answered: Vec<usize> = shards.iter().copied().filter(answered).collect();
            (!answered.is_empty()).then_some((range, answered, request))
        })
    }
}
