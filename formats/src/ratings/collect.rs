//! The first phase of loading: parks the batches, and counts each id's entries.

use std::sync::Mutex;

use cogent_common::{Error, Result};

use super::{
    Feed,
    batch::{Batch, Parked},
};
use crate::{
    ids::{Ids, Keys},
    locked,
    spool::Spool,
};

/// All the training entries, parked in input order.
pub(super) struct Collected {
    pub(super) batches: Vec<Parked>,
    pub(super) ids: [Ids; 2],
    /// For each side, the entries of each index, repeats included.
    pub(super) counts: [Vec<u32>; 2],
}

pub(super) fn collect(feed: Feed, spool: &Spool) -> Result<Collected> {
    let keys = [Keys::default(), Keys::default()];
    let counts = [Mutex::new(Vec::<u32>::new()), Mutex::default()];
    let park = |batch: &Batch| {
        let Some(parked) = batch.park(spool, 0)? else { return Ok(None) };
        for side in 0..2 {
            let counts = &mut *locked(&counts[side]);
            counts.resize(counts.len().max(*parked.spans[side].end() as usize + 1), 0);
            let mut overflow = false;
            for &key in &batch.keys[side] {
                let count = &mut counts[key as usize];
                *count = count.wrapping_add(1);
                overflow |= *count == 0;
            }
            if overflow {
                return Err(Error::input(feed.name(), "one id has more than 4 billion entries"));
            }
        }
        Ok(Some(parked))
    };
    let batches: Vec<Parked> = feed.batches(keys.each_ref(), park)?.into_iter().flatten().collect();
    if batches.is_empty() {
        return Err(feed.no_ratings());
    }
    let by_key = counts.map(|counts| std::mem::take(&mut *locked(&counts)));
    let [row_keys, col_keys] = keys;
    let ids = [Ids::sorted(row_keys, &by_key[0]), Ids::sorted(col_keys, &by_key[1])];
    let counts = [0, 1].map(|side| {
        ids[side].key_of_index().iter().map(|&key| by_key[side][key as usize]).collect()
    });
    Ok(Collected { batches, ids, counts })
}
