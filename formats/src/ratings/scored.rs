//! Reads entries that are scored and never fitted.

use std::{cell::OnceCell, sync::Arc};

use cogent_common::{
    Result,
    completion::{Scored, UNSEEN},
};

use super::{Feed, Strangers, batch::Batch, partition::shard_of};
use crate::ids::{Ids, Keys};

/// The entries by shard. Those of unseen rows go to the first.
pub(super) fn read(
    feed: Feed,
    ids: &[Arc<Ids>; 2],
    transposed: bool,
    boundaries: &[usize],
) -> Result<Vec<Vec<Scored>>> {
    let batches = feed.batches(ids.each_ref().map(|ids| ids.keys()), |batch| Ok(batch.clone()))?;
    let (mut by_shard, mut shard) = (vec![Vec::new(); boundaries.len() - 1], 0);
    let (mut strangers, names) = (Strangers::default(), [OnceCell::new(), OnceCell::new()]);
    for (keys, value) in batches.iter().flat_map(Batch::entries) {
        let mut place = [0, 1].map(|side| ids[side].index_of_key(keys[side]));
        let names = |side: usize| names[side].get_or_init(|| ids[side].keys().names());
        let pair = || [0, 1].map(|side| Keys::id(keys[side], names(side)).into());
        strangers.count(place.map(|index| index != UNSEEN), pair);
        place.rotate_left(transposed.into());
        let [row, col] = place;
        if !(boundaries[shard]..boundaries[shard + 1]).contains(&(row as usize)) {
            shard = if row == UNSEEN { 0 } else { shard_of(row, boundaries) };
        }
        by_shard[shard].push(Scored { row: row - boundaries[shard] as u32, col, value });
    }
    strangers.tell([&ids[0], &ids[1]], feed.name());
    if strangers.pairs == 0 { Err(feed.no_ratings()) } else { Ok(by_shard) }
}
