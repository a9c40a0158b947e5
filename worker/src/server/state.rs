//! All that one job holds on a worker, and the work on it that takes no network.

use std::{
    collections::BTreeMap,
    ops::Range,
    sync::{Arc, OnceLock},
    time::Instant,
};

use bytes::Bytes;
use cogent_common::{
    Error, Result,
    completion::{self, Columns, Origin, Pass},
    linear::{self, Block},
    shards::{Bulk, MAX_SHARDS, Request, ShardData},
    tree::{self, Subtotal},
};
use cogent_formats::ratings::{Lot, Routed, Scanned};
use cogent_kernels::memory::{Spares, locked};
use cogent_proto::{
    messages::{Carry, decode, encode, pack_slice, pack_subtotal},
    v1::{self, Replies, Run},
};
use rayon::prelude::*;

use super::{Worker, budget::Claim, exchange::Exchange, refusal::Refused};
use crate::{
    holdings::Holdings,
    shard::{self, Files, Prepared},
};

pub(super) struct State {
    id: u64,
    worker: Arc<Worker>,
    exchange: Arc<Exchange>,
    pub(super) holdings: Holdings,
    pub(super) claim: Claim,
    /// The latest columns of a completion, and the latest direction for them.
    kept: [Columns; 2],
    /// The latest pass of a team, in case its slices go astray: its round, request and subtotals.
    latest: Option<(u64, Request, Vec<Subtotal>)>,
    scans: BTreeMap<u32, Scanned>,
    /// The shards that the metrics count.
    counted: i64,
}

/// A pass that has been run.
pub(super) struct Ran {
    /// Encoded.
    pub(super) replies: Bytes,
    /// If the bulk was left out of the replies: for each of the team, its slice of that.
    pub(super) slices: Option<Vec<Bytes>>,
    pub(super) seconds: f64,
}

pub(super) fn root_of(run: &Run) -> Range<usize> {
    run.first as usize..run.end as usize
}

/// The memory that reading a shard would take, beyond its message.
fn bytes_to_read(data: &ShardData, files: &Files) -> u64 {
    match data {
        ShardData::Completion(completion::Slice {
            training: Origin::Stored { path, .. }, ..
        }) => {
            let file = files.admit_whole(path).ok().and_then(|path| path.metadata().ok());
            file.map_or(0, |file| 2 * file.len())
        }
        // The entries are sorted at eight bytes each, and may wait in a parcel at as many.
        ShardData::Completion(completion::Slice {
            training: Origin::Scanned { counts, .. },
            ..
        }) => counts.iter().fold(0, |sum, &count| sum.saturating_add(16 * u64::from(count))),
        ShardData::Linear(linear::Slice { block: Block::Shared { rows, cols, .. }, .. }) => {
            rows.len().saturating_mul(cols.len()).saturating_mul(8) as u64
        }
        _ => 0,
    }
}

impl State {
    pub(super) fn new(id: u64, worker: Arc<Worker>, exchange: Arc<Exchange>) -> Self {
        worker.metrics.jobs.inc();
        let (claim, (holdings, kept, scans)) =
            (Claim::new(worker.budget.clone()), Default::default());
        Self { id, worker, exchange, holdings, claim, kept, latest: None, scans, counted: 0 }
    }

    /// Brings the claim and the metrics into line with what is held.
    pub(super) fn settle(&mut self) {
        let routed: u64 = locked(&self.exchange.routed).values().map(Routed::bytes).sum();
        let others =
            self.scans.values().map(Scanned::bytes).chain(self.kept.iter().map(Columns::bytes));
        self.claim.settle(self.holdings.bytes() + routed + others.sum::<u64>());
        let (metrics, held) = (&self.worker.metrics, self.holdings.shards.len() as i64);
        metrics.shards.inc_by(held - std::mem::replace(&mut self.counted, held));
        metrics.memory.set(self.worker.budget.used().try_into().unwrap_or(i64::MAX));
    }

    /// Takes on all of these shards, each with its number and its scanned entries, or none.
    pub(super) fn load(
        &mut self,
        shards: Vec<(usize, v1::Shard, Vec<Lot>)>,
    ) -> Result<Bytes, Refused> {
        let (claim, files) = (&self.claim, &self.worker.files);
        let open = |(number, wire, lots)| {
            if number >= MAX_SHARDS {
                Err(Error::Malformed(format!(
                    "shard: its number, {number}, is past {MAX_SHARDS}"
                )))?;
            }
            let data = ShardData::unpack(wire)?;
            claim.grow(bytes_to_read(&data, files)).map_err(Refused::Memory)?;
            let (shard, receipt) = shard::open(data, files, lots)?;
            Ok(((number, shard), Carry::<v1::Receipt>::pack(&receipt)))
        };
        let (opened, receipts): (Vec<_>, _) =
            shards.into_par_iter().map(open).collect::<Result<_, Refused>>()?;
        self.settle();
        self.claim.grow(opened.iter().map(|own| own.1.bytes()).sum()).map_err(Refused::Memory)?;
        opened.iter().for_each(|own| tracing::info!("job {:016x} loaded shard {}", self.id, own.0));
        self.holdings.shards.extend(opened);
        Ok(encode(&v1::Receipts { receipts }))
    }

    pub(super) fn scan(&mut self, number: u32, payload: Bytes) -> Result<Bytes, Refused> {
        let scan = Carry::unpack(decode::<v1::Scan>(payload)?)?;
        let (budget, files, shortage) = (&self.claim, &self.worker.files, OnceLock::new());
        let claim = |bytes| {
            budget
                .grow(bytes)
                .map_err(|reason| Error::Cluster(shortage.get_or_init(|| reason).clone()))
        };
        let read = Scanned::read(&scan, |file| files.admit_shared(file), claim);
        shortage.into_inner().map_or(Ok(()), |reason| Err(Refused::Memory(reason)))?;
        let (scanned, survey) = read?;
        self.scans.insert(number, scanned);
        Ok(encode::<v1::Survey>(&survey.pack()))
    }

    pub(super) fn route(&mut self, number: u32, payload: Bytes) -> Result<Bytes> {
        let scanned = self
            .scans
            .remove(&number)
            .ok_or_else(|| Error::Malformed(format!("request: no scan {number}")))?;
        let (routed, routes) = scanned.route(&Carry::unpack(decode::<v1::Numbering>(payload)?)?)?;
        locked(&self.exchange.routed).insert(number, routed);
        Ok(encode::<v1::Routes>(&routes.pack()))
    }

    pub(super) fn forget(&mut self) {
        self.scans.clear();
        locked(&self.exchange.routed).clear();
    }

    /// A shard's state, for a checkpoint.
    pub(super) fn save(&mut self, shard: usize) -> Result<Bytes> {
        self.latest = None;
        Spares::free();
        Ok(self.holdings.get(shard)?.state().into())
    }

    /// Fills in the columns if they are only moves, and keeps what a later request may leave out.
    fn recall_columns(&mut self, pass: &mut Pass, digest: Option<u64>) -> Result<(), Refused> {
        let [latest, direction] = &mut self.kept;
        if let Pass::Curvature(new) = pass {
            direction.clone_from(new);
        } else if let Some(columns) = pass.columns_mut() {
            let (moves, pull) = (std::mem::take(&mut columns.moves), columns.pull.take());
            if let Some(digest) = digest {
                let moved = std::mem::take(latest).moved(moves, direction);
                *columns =
                    moved.filter(|moved| moved.digest() == digest).ok_or(Refused::Columns)?;
            }
            latest.clone_from(columns);
            columns.pull = pull;
        }
        Ok(())
    }

    pub(super) fn run(&mut self, run: &Run, payload: Bytes) -> Result<Ran, Refused> {
        self.latest = None;
        let mut request = Request::unpack(decode::<v1::Request>(payload)?)?;
        let start = Instant::now();
        if let Request::Completion(pass) = &mut request {
            self.recall_columns(pass, run.kept_columns)?;
        }
        let prepared = Prepared::new(&request)?;
        let asked: Vec<usize> = run.shards.iter().map(|&shard| shard as usize).collect();
        self.claim.grow(self.holdings.growth(&asked, &prepared)).map_err(Refused::Memory)?;
        let mut subtotals = self.holdings.run(root_of(run), &asked, &prepared)?;
        let seconds = start.elapsed().as_secs_f64();
        self.worker.metrics.passes.inc();
        self.worker.metrics.compute.inc_by(seconds);
        if run.replay {
            subtotals.clear();
        }

        let workers = run.team.as_ref().map_or(0, |team| team.keys.len());
        let bulk = subtotals.first().map(|first| first.reply.bulk(workers)).unwrap_or_default();
        let Some(team) = run.team.as_ref().filter(|_| bulk != Bulk::default()) else {
            return Ok(Ran {
                replies: replies(&request, &subtotals, Bulk::default()),
                slices: None,
                seconds,
            });
        };
        let slice = |place| {
            let part = |Subtotal { shards, reply }: &Subtotal| v1::Subtotal {
                shards: shards.pack(),
                reply: Some(pack_slice(&reply.slice(place, workers))),
            };
            encode(&Replies { subtotals: subtotals.iter().map(part).collect(), slice: None })
        };
        let slices = Some((0..workers).into_par_iter().map(slice).collect());
        let replies = replies(&request, &subtotals, bulk);
        self.latest = Some((team.round, request, subtotals));
        Ok(Ran { replies, slices, seconds })
    }

    /// The whole replies of the latest pass of a team.
    pub(super) fn collect(&mut self, round: u64) -> Result<Bytes> {
        let latest = self.latest.take().filter(|latest| latest.0 == round);
        let (_, request, subtotals) =
            latest.ok_or_else(|| Error::Malformed(format!("request: nothing of round {round}")))?;
        Ok(replies(&request, &subtotals, Bulk::default()))
    }
}

fn replies(request: &Request, subtotals: &[Subtotal], left_out: Bulk) -> Bytes {
    let subtotals = subtotals.iter().map(|subtotal| pack_subtotal(request, subtotal, left_out));
    encode(&Replies { subtotals: subtotals.collect(), slice: None })
}

/// The `replies` with their slice, which is added up from what each of a team has of it.
pub(super) fn with_slice(replies: Bytes, root: Range<usize>, parts: Vec<Bytes>) -> Result<Bytes> {
    let mut subtotals = Vec::new();
    for part in parts {
        for subtotal in decode::<Replies>(part)?.subtotals {
            subtotals.push(subtotal.try_into()?);
        }
    }
    let slice = Some(pack_slice(&tree::total(root, &mut subtotals)?));
    Ok(encode(&Replies { slice, ..decode(replies)? }))
}

impl Drop for State {
    fn drop(&mut self) {
        let count = std::mem::take(&mut self.holdings).shards.len();
        self.kept = Default::default();
        self.forget();
        self.settle();
        self.worker.metrics.jobs.dec();
        tracing::info!("job {:016x} ended; freed {count} shards", self.id);
    }
}
