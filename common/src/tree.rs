//! The fixed order of summation.
//!
//! Replies are added along one binary tree over shard numbers, whose nodes are the aligned ranges
//! `k·2ʲ..(k+1)·2ʲ`, clipped to the shards that were asked. Whoever holds all of a node may add it
//! up, and the total has the same bits however the shards were placed.

use std::ops::Range;

use crate::{Error, Result, shards::Reply};

/// The replies of all the shards under one node, added up.
#[derive(Debug)]
pub struct Subtotal {
    pub shards: Range<usize>,
    pub reply: Reply,
}

/// The two children of a node with more than one shard.
pub fn halves(node: &Range<usize>) -> (Range<usize>, Range<usize>) {
    let last = node.end - 1;
    let level = (node.start ^ last).ilog2();
    let middle = last >> level << level;
    (node.start..middle, middle..node.end)
}

/// The largest nodes under `root` all of whose shards are in `held`, which is sorted and distinct.
pub fn whole_nodes(root: Range<usize>, held: &[usize]) -> Vec<Range<usize>> {
    let before = |end| held.partition_point(|&shard| shard < end);
    match before(root.end).saturating_sub(before(root.start)) {
        0 => Vec::new(),
        count if count == root.len() => vec![root],
        _ => {
            let (left, right) = halves(&root);
            [whole_nodes(left, held), whole_nodes(right, held)].concat()
        }
    }
}

/// Finishes the sum over `root` from subtotals that cover it, in any order.
pub fn total(root: Range<usize>, subtotals: &mut Vec<Subtotal>) -> Result<Reply> {
    if let Some(at) = subtotals.iter().position(|subtotal| subtotal.shards == root) {
        return Ok(subtotals.swap_remove(at).reply);
    }
    if root.len() < 2 {
        return Err(Error::Malformed(format!("reply: nothing for shard {}", root.start)));
    }
    let (left, right) = halves(&root);
    total(left, subtotals)?.join(total(right, subtotals)?)
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::shards::Part;
    use cogent_kernels::random::{normal, stream};

    #[test]
    fn the_total_has_the_same_bits_however_shards_are_placed() {
        let mut generator = stream(0, 0);
        for root in (0..5).flat_map(|start| (start + 1..24).map(move |end| start..end)) {
            let values: Vec<f64> = (0..24).map(|_| (8.0 * normal(&mut generator)).exp()).collect();
            let add = |node: Range<usize>| {
                let leaf = |shard: usize| Subtotal {
                    shards: shard..shard + 1,
                    reply: Reply {
                        sums: vec![values[shard]],
                        ..Part::Ceiling(Some(shard as f64)).into()
                    },
                };
                total(node.clone(), &mut node.map(leaf).collect()).unwrap()
            };
            let owners: Vec<usize> = (0..24).map(|_| generator.random_range(0..3)).collect();
            let mut subtotals = Vec::new();
            for worker in 0..3 {
                let held: Vec<usize> = (0..24).filter(|&shard| owners[shard] == worker).collect();
                for node in whole_nodes(root.clone(), &held) {
                    subtotals.push(Subtotal { shards: node.clone(), reply: add(node) });
                }
            }
            let joined = total(root.clone(), &mut subtotals).unwrap();
            assert_eq!(joined.sums[0].to_bits(), add(root.clone()).sums[0].to_bits());
            let order: Vec<_> = root.map(|shard| Some(shard as f64)).collect();
            assert_eq!(joined.into_parts::<Option<f64>>().unwrap(), order);
        }
    }
}
