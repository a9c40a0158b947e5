//! The second phase of loading: fixes the logical shards, and partitions the batches among them.

use cogent_common::{Result, shards::MAX_SHARDS};
use rayon::prelude::*;

use super::batch::{Batch, Parked};
use crate::{ids::LITERAL_KEYS, spool::Spool};

// These five values follow the reasons given with them. No timing of other values is on record.
/// Each shard costs a sweep one more partial gradient to add, so large shards are faster; but a
/// shard must also be a small thing to move or to hold twice.
const ENTRIES_PER_SHARD: u64 = 8 << 20;
/// Enough that a few workers or cores can share even a small job, as long as each shard still has
/// `ENTRIES_PER_COLUMN`: below that, adding up the gradients is most of the work.
const SHARED_AMONG: u64 = 8;
const ENTRIES_PER_COLUMN: u64 = 4;
/// Up to this many, so that more cores can share a large job, as long as each shard has this many
/// entries, and this many for each column: adding up the gradients then costs about 1% of a sweep.
const FOR_A_CLUSTER: (u64, u64, u64) = (64, 2 << 20, 128);
/// Below this, balance does not matter, and shards take equal numbers of rows. Repeated lines then
/// cannot move a boundary.
const BALANCED_FROM: u64 = 1 << 20;

/// The first row of each shard, and then the number of rows. No shard is empty.
pub(super) fn boundaries(counts: &[u32], cols: usize, asked: Option<usize>) -> Vec<usize> {
    let entries: u64 = counts.iter().map(|&count| u64::from(count)).sum();
    let least = 1 << (entries / (ENTRIES_PER_COLUMN * cols as u64)).clamp(2, SHARED_AMONG).ilog2();
    let (most, each, for_a_column) = FOR_A_CLUSTER;
    let cheap = (entries / each.max(for_a_column * cols as u64)).clamp(1, most);
    let least = (1 << cheap.ilog2()).max(least);
    let by_size =
        (entries.div_ceil(ENTRIES_PER_SHARD) as usize).next_power_of_two().clamp(least, MAX_SHARDS);
    let shards = asked.unwrap_or(by_size).min(counts.len());
    let balanced = entries >= BALANCED_FROM;
    let total = if balanced { entries } else { counts.len() as u64 };
    let (mut boundaries, mut before) = (Vec::new(), 0);
    for (row, &count) in counts.iter().enumerate() {
        let next = boundaries.len();
        let due = before * shards as u64 >= total * next as u64;
        if next < shards && (due || counts.len() - row == shards - next) {
            boundaries.push(row);
        }
        before += if balanced { count.into() } else { 1 };
    }
    boundaries.push(counts.len());
    boundaries
}

/// The shard of a row.
pub(super) fn shard_of(row: u32, boundaries: &[usize]) -> usize {
    boundaries.partition_point(|&first| first <= row as usize) - 1
}

/// For each shard, its batches in input order. `side` is the one that is cut, and the indices are its.
pub(super) fn partition(
    batches: Vec<Parked>,
    side: usize,
    index_of_key: &[u32],
    boundaries: &[usize],
    spool: &Spool,
) -> Result<Vec<Vec<Parked>>> {
    let shards = boundaries.len() - 1;
    let shard_of_key: Vec<u16> =
        index_of_key.par_iter().map(|&index| shard_of(index, boundaries) as u16).collect();
    let shard_of = |key: u32| usize::from(shard_of_key[key as usize]);
    // Literal keys are in the order of their indices, so a span tells if a batch needs cutting.
    let sole_shard = |parked: &Parked| {
        let (&least, &most) = (parked.spans[side].start(), parked.spans[side].end());
        (most < LITERAL_KEYS && shard_of(least) == shard_of(most)).then(|| shard_of(least))
    };

    let cut = |group: Vec<Parked>| -> Result<Vec<(usize, Parked)>> {
        if let Some(homes) = group.iter().map(sole_shard).collect::<Option<Vec<usize>>>() {
            return Ok(homes.into_iter().zip(group).collect());
        }
        let mut pieces = vec![Batch::default(); shards];
        for parked in group {
            let batch = parked.redeem()?;
            let homes: Vec<usize> = batch.keys[side].iter().map(|&key| shard_of(key)).collect();
            for (home, (keys, value)) in homes.into_iter().zip(batch.entries()) {
                pieces[home].push(keys[0], keys[1], value);
            }
        }
        let park = |(shard, piece): (usize, &Batch)| {
            Parked::new(piece, spool, shard).map(|parked| Some((shard, parked?))).transpose()
        };
        pieces.iter().enumerate().filter_map(park).collect()
    };
    // Batches are cut in groups, so that the number of pieces does not grow with the shards.
    let mut groups: Vec<Vec<Parked>> = Vec::new();
    for parked in batches {
        let is_alike =
            |other: &Parked| sole_shard(other).is_some() == sole_shard(&parked).is_some();
        match groups
            .last_mut()
            .filter(|group| group.len() < shards.div_ceil(4) && is_alike(&group[0]))
        {
            Some(group) => group.push(parked),
            None => groups.push(vec![parked]),
        }
    }
    let groups: Vec<_> = groups.into_par_iter().map(cut).collect::<Result<_>>()?;
    let mut partitioned: Vec<Vec<Parked>> = (0..shards).map(|_| Vec::new()).collect();
    groups.into_iter().flatten().for_each(|(shard, parked)| partitioned[shard].push(parked));
    Ok(partitioned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shards_are_balanced_and_never_empty() {
        assert_eq!(boundaries(&[50, 1, 1], 1, None), [0, 1, 2, 3]);
        assert_eq!(boundaries(&[9; 7], 9, Some(2)), [0, 4, 7]);
        assert_eq!(boundaries(&[1 << 20, 1 << 19, 1 << 18, 1 << 18], 9, Some(2)), [0, 1, 4]);
        assert_eq!(boundaries(&[1, 1, 1, 1 << 24], 9, Some(3)), [0, 2, 3, 4]);
        let shards = |count, cols| boundaries(&[count; 1000], cols, None).len() - 1;
        assert_eq!(
            [shards(100_000, 17_770), shards(100_000, 500_000), shards(10_000, 9)],
            [32, 16, 8]
        );
    }
}
