//! Shards in the coordinator's own process.

use std::{ops::Range, sync::Arc, time::Instant};

use cogent_common::{
    Result,
    shards::{Reply, Request, SavedStates, Shards, Source, Usage},
    tree,
};
use rayon::prelude::*;

use crate::{
    holdings::Holdings,
    shard::{self, Files, Prepared},
};

/// Every shard of a job, run by the same code as in a worker, on the caller's rayon pool.
#[derive(Default)]
pub struct Embedded {
    holdings: Holdings,
    usage: Usage,
}

impl Embedded {
    /// Takes every shard from `source`.
    pub fn load(source: &dyn Source) -> Result<Self> {
        let open = |number| {
            let (shard, receipt) =
                shard::open(source.fetch(number)?, &Files::Anywhere, Vec::new())?;
            source.accept(number, receipt).map(|()| (number, shard))
        };
        let shards = (0..source.count()).into_par_iter().map(open).collect::<Result<_>>()?;
        Ok(Self { holdings: Holdings { shards }, usage: Usage::default() })
    }
}

impl Shards for Embedded {
    fn count(&self) -> usize {
        self.holdings.shards.len()
    }

    fn run_on(&mut self, shards: Range<usize>, request: &Request) -> Result<Reply> {
        let start = Instant::now();
        let asked: Vec<usize> = shards.clone().collect();
        let mut subtotals = self.holdings.run(shards.clone(), &asked, &Prepared::new(request)?)?;
        self.usage.passes += 1;
        self.usage.compute_seconds += start.elapsed().as_secs_f64();
        tree::total(shards, &mut subtotals)
    }

    fn state(&mut self, shard: usize) -> Result<Vec<u8>> {
        Ok(self.holdings.get(shard)?.state())
    }

    fn restore(&mut self, saved: Arc<dyn SavedStates>) -> Result<()> {
        self.holdings
            .shards
            .iter_mut()
            .try_for_each(|(&number, shard)| shard.restore(&saved.state(number)?))
    }

    fn usage(&self) -> Usage {
        Usage {
            workers: vec![("embedded".into(), self.usage.compute_seconds)],
            ..self.usage.clone()
        }
    }
}
