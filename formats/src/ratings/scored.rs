//! Reads entries that are scored and never fitted.

use std::cell::OnceCell;

use cogent_common::{
    Result,
    completion::{Scored, UNSEEN},
};

use super::{Feed, Strangers, TICK, batch::Batch, feed::no_values, partition::shard_of};
use crate::ids::{Ids, Keys};

/// An entry, by the indices of its row and its column in the input's own orientation.
#[derive(Debug, Clone, Copy)]
pub struct Tested {
    /// An id that the model lacks has a number past its last index.
    pub place: [u32; 2],
    /// Absent if the input has no values.
    pub value: Option<f32>,
}

/// Entries by the keys of a matrix's ids.
pub struct Test {
    batches: Vec<Batch>,
    name: std::path::PathBuf,
}

impl Test {
    pub fn read(feed: Feed, ids: [&Ids; 2]) -> Result<Self> {
        let batches = feed.batches(ids.map(Ids::keys), |batch| Ok(batch.clone()))?;
        let (mut strangers, names) = (Strangers::default(), [OnceCell::new(), OnceCell::new()]);
        for (keys, _) in batches.iter().flat_map(Batch::entries) {
            let names = |side: usize| names[side].get_or_init(|| ids[side].keys().names());
            let pair = || [0, 1].map(|side| Keys::id(keys[side], names(side)).into());
            strangers.count([0, 1].map(|side| ids[side].index_of_key(keys[side]) != UNSEEN), pair);
        }
        strangers.tell(ids, feed.name());
        if strangers.pairs == 0 {
            Err(feed.no_ratings())
        } else {
            Ok(Self { batches, name: feed.name().into() })
        }
    }

    /// Fails unless every entry has a value.
    pub fn check_values(&self) -> Result<()> {
        match self.batches.iter().any(|batch| batch.values.contains(&TICK)) {
            true => Err(no_values(&self.name)),
            false => Ok(()),
        }
    }

    /// The entries in a model with these `ids`, which begin with those that they were `read` for.
    pub fn entries(&self, read: [&Ids; 2], ids: [&Ids; 2]) -> Vec<Tested> {
        let names = [OnceCell::new(), OnceCell::new()];
        let index = |side: usize, key: u32| match read[side].index_of_key(key) {
            UNSEEN => {
                let id = Keys::id(key, names[side].get_or_init(|| read[side].keys().names()));
                ids[side].index(id.as_bytes()).unwrap_or(ids[side].count() + key as usize) as u32
            }
            index => index,
        };
        let tested = |([row, col], value): ([u32; 2], f32)| Tested {
            place: [index(0, row), index(1, col)],
            value: (value != TICK).then_some(value),
        };
        self.batches.iter().flat_map(Batch::entries).map(tested).collect()
    }

    /// The entries by shard.
    pub(super) fn by_shard(
        &self,
        ids: [&Ids; 2],
        transposed: bool,
        boundaries: &[usize],
    ) -> Vec<Vec<Scored>> {
        let located = self.batches.iter().flat_map(Batch::entries).map(|(keys, value)| {
            (
                [0, 1].map(|side| ids[side].index_of_key(keys[side])),
                if value == TICK { 1.0 } else { value },
            )
        });
        by_shard(located, transposed, boundaries)
    }
}

/// Entries by shard, as the solver numbers them. Those of unseen rows go to the first.
pub(super) fn by_shard(
    entries: impl Iterator<Item = ([u32; 2], f32)>,
    transposed: bool,
    boundaries: &[usize],
) -> Vec<Vec<Scored>> {
    let (mut by_shard, mut shard) = (vec![Vec::new(); boundaries.len() - 1], 0);
    for (mut place, value) in entries {
        place.rotate_left(transposed.into());
        let [row, col] = place;
        if !(boundaries[shard]..boundaries[shard + 1]).contains(&(row as usize)) {
            shard = if row == UNSEEN { 0 } else { shard_of(row, boundaries) };
        }
        by_shard[shard].push(Scored { row: row - boundaries[shard] as u32, col, value });
    }
    by_shard
}
