//! The shards that one process holds for one job, and the parallel walk of the summation tree.

use std::{collections::BTreeMap, ops::Range};

use cogent_common::{
    Error, Result,
    shards::Reply,
    tree::{self, Subtotal},
    well_formed,
};
use rayon::prelude::*;

use crate::shard::{Prepared, Shard};

#[derive(Default)]
pub(crate) struct Holdings {
    pub(crate) shards: BTreeMap<usize, Box<dyn Shard>>,
}

impl Holdings {
    pub(crate) fn get(&mut self, shard: usize) -> Result<&mut Box<dyn Shard>> {
        self.shards
            .get_mut(&shard)
            .ok_or_else(|| Error::Malformed(format!("request: shard {shard} is not here")))
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.shards.values().map(|shard| shard.bytes()).sum()
    }

    /// About how much more memory a pass on the `asked` shards would need, on the current rayon pool.
    pub(crate) fn growth(&self, asked: &[usize], request: &Prepared) -> u64 {
        /// A reply is also held as a message, and as that message's bytes.
        const COPIES: usize = 2;
        let shards = || asked.iter().filter_map(|number| self.shards.get(number));
        // Each thread has a shard at work, and a subtotal that waits at each level of its subtree.
        let threads = rayon::current_num_threads();
        let levels = asked.len().div_ceil(threads).next_power_of_two().ilog2() as usize;
        let at_once = asked.len().min(threads * (1 + levels)) + COPIES;
        let scratch = shards().map(|shard| shard.scratch(request)).max().unwrap_or(0);
        let scratch = scratch.saturating_mul(at_once as u64);
        shards().fold(scratch, |total, shard| total.saturating_add(shard.growth(request)))
    }

    /// Runs a pass on the `asked` shards, on the current rayon pool, and adds up the nodes under
    /// `root` that they fill.
    pub(crate) fn run(
        &mut self,
        root: Range<usize>,
        asked: &[usize],
        request: &Prepared,
    ) -> Result<Vec<Subtotal>> {
        let orderly =
            asked.is_sorted_by(|a, b| a < b) && asked.iter().all(|shard| root.contains(shard));
        well_formed!(orderly, "request: its shards are out of order or out of range");
        let chosen =
            self.shards.iter_mut().filter(|(number, _)| asked.binary_search(number).is_ok());
        let mut chosen: Vec<&mut Box<dyn Shard>> = chosen.map(|(_, shard)| shard).collect();
        well_formed!(chosen.len() == asked.len(), "request: it names a shard that is not here");

        let mut rest = chosen.as_mut_slice();
        let nodes = tree::whole_nodes(root, asked).into_iter();
        let work: Vec<_> = nodes
            .map(|node| (rest.split_off_mut(..node.len()).unwrap_or_default(), node))
            .collect();
        work.into_par_iter()
            .map(|(shards, node)| {
                Ok(Subtotal { reply: add_up(&node, shards, request)?, shards: node })
            })
            .collect()
    }
}

fn add_up(
    node: &Range<usize>,
    shards: &mut [&mut Box<dyn Shard>],
    request: &Prepared,
) -> Result<Reply> {
    if let [shard] = shards {
        return shard.run(request);
    }
    let (left, right) = tree::halves(node);
    let (first, second) = shards.split_at_mut(left.len());
    let (first, second) =
        rayon::join(|| add_up(&left, first, request), || add_up(&right, second, request));
    first?.join(second?)
}
