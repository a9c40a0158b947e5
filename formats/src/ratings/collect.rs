//! The first phase of loading: parks the batches, counts each id's entries, and outlines the matrix.

use std::{
    path::Path,
    sync::{Arc, Mutex},
};

use cogent_common::{Error, Result, require, shards::MAX_SHARDS};

use super::{
    batch::{Batch, Parked},
    partition::boundaries,
};
use crate::{
    ids::{Ids, Keys},
    locked,
    spool::Spool,
};

/// The ids that have been met, and for each side the entries of each key, repeats included.
#[derive(Default)]
pub(super) struct Collector {
    pub(super) keys: [Keys; 2],
    pub(super) counts: [Mutex<Vec<u32>>; 2],
}

/// The ids of a matrix and its shards: all that is known before its entries are sorted.
pub struct Outline {
    /// The ids of the input's rows and of its columns.
    pub(super) ids: [Arc<Ids>; 2],
    /// Whether the solver's rows are the input's columns.
    pub(super) transposed: bool,
    pub(super) boundaries: Vec<usize>,
    /// The entries of each of the solver's rows, repeats included.
    pub(super) counts: Vec<u32>,
}

pub(super) fn check_shards(shards: Option<usize>) -> Result<()> {
    require!(
        shards.is_none_or(|count| (1..=MAX_SHARDS).contains(&count)),
        "--shards must be from 1 to {MAX_SHARDS}"
    );
    Ok(())
}

impl Collector {
    /// Counts a batch of the input called `name`, and parks it unless it is empty.
    pub(super) fn park(&self, batch: &Batch, spool: &Spool, name: &Path) -> Result<Option<Parked>> {
        let Some(parked) = Parked::new(batch, spool, 0)? else { return Ok(None) };
        for (side, keys) in batch.keys.iter().enumerate() {
            self.count(side, *parked.spans[side].end(), keys.iter().map(|&key| (key, 1)), name)?;
        }
        Ok(Some(parked))
    }

    /// Adds to the counts of keys up to `last`.
    pub(super) fn count(
        &self,
        side: usize,
        last: u32,
        additions: impl Iterator<Item = (u32, u32)>,
        name: &Path,
    ) -> Result<()> {
        let (counts, mut overflow) = (&mut *locked(&self.counts[side]), false);
        counts.resize(counts.len().max(last as usize + 1), 0);
        for (key, more) in additions {
            let (count, wrapped) = counts[key as usize].overflowing_add(more);
            (counts[key as usize], overflow) = (count, overflow | wrapped);
        }
        match overflow {
            true => Err(Error::input(name, "one id has more than 4 billion entries")),
            false => Ok(()),
        }
    }

    /// Numbers the ids and fixes the shards, unless there are no entries.
    pub(super) fn outline(self, shards: Option<usize>) -> Option<Outline> {
        let by_key = self.counts.map(|counts| std::mem::take(&mut *locked(&counts)));
        let [rows, cols] = self.keys;
        let ids = [Ids::sorted(rows, &by_key[0]), Ids::sorted(cols, &by_key[1])].map(Arc::new);
        let side = usize::from(ids[1].count() > ids[0].count());
        let counts: Vec<u32> =
            ids[side].key_of_index().iter().map(|&key| by_key[side][key as usize]).collect();
        let cols = Some(ids[1 - side].count()).filter(|&cols| cols > 0)?;
        let boundaries = boundaries(&counts, cols, shards);
        Some(Outline { ids, transposed: side == 1, boundaries, counts })
    }
}

impl Outline {
    /// The solver's number of columns.
    pub(super) fn cols(&self) -> usize {
        self.ids[usize::from(!self.transposed)].count()
    }

    pub(super) fn counts_of(&self, shard: usize) -> &[u32] {
        &self.counts[self.boundaries[shard]..self.boundaries[shard + 1]]
    }
}
