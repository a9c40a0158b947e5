//! A sharded matrix of ratings, wherever its shards are kept.

use std::{
    path::{Path, PathBuf},
    sync::{Arc, Mutex, OnceLock},
};

use cogent_common::{
    Error, PathContext, Result,
    completion::{Census, Compact, Entries, Origin, Scored, Slice, Statistics},
    require,
    shards::{MAX_SHARDS, Receipt, ShardData, Source},
    well_formed, wire,
};
use cogent_kernels::random::mix;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{
    Feed,
    batch::{Batch, Parked},
    collect::{Collector, Outline, check_shards},
    compress::compress,
    latest::latest,
    partition::partition,
    scored::{self, Test},
};
use crate::{
    ids::Ids,
    locked,
    output::{Staging, read_manifest},
    rated::{Rated, Recorder, row_lists},
    spool::{Spool, Ticket},
    store,
};

/// The widest range of whole and half numbers that is taken for a scale of ratings. It is a
/// judgement, with no measurement on record.
const WIDEST_SCALE: f32 = 20.0;

/// Where the shards of a dataset go as they are built.
#[derive(Clone, Copy)]
pub enum Destination<'a> {
    /// Memory, from which each can be fetched once.
    Memory,
    /// A scratch file in this folder.
    Scratch(&'a Path),
    /// A shard store, to be finished by [`Dataset::publish`].
    Store(&'a Staging),
}

enum Bulk {
    Memory(Mutex<Option<Compact>>),
    Spooled(Ticket),
    Stored {
        path: PathBuf,
        checksum: u64,
    },
    /// Workers have read the entries.
    Scanned(Arc<Outline>),
}

/// Training entries, cut into shards along the longer side.
pub struct Dataset {
    /// The ids of the input's rows and of its columns.
    pub ids: [Arc<Ids>; 2],
    /// Whether the solver's rows are the input's columns.
    pub transposed: bool,
    /// The checksum and census of each shard that has been built from the input.
    receipts: Vec<OnceLock<(u64, Census)>>,
    /// The statistics, and the fingerprint of the training entries.
    totals: OnceLock<(Statistics, u64)>,
    boundaries: Vec<usize>,
    bulk: Vec<Bulk>,
    validation: Vec<Vec<Scored>>,
    test: Vec<Vec<Scored>>,
    latest: Option<Vec<Vec<Scored>>>,
    shared: bool,
    recorder: Option<Arc<Recorder>>,
}

/// A shard store's `store.json`.
#[derive(Serialize, Deserialize)]
struct Manifest {
    format_version: u64,
    kind: String,
    transposed: bool,
    statistics: Statistics,
    fingerprint: u64,
    ids_checksum: u64,
    boundaries: Vec<usize>,
    checksums: Vec<u64>,
}

impl Dataset {
    /// Reads ratings, later entries replacing earlier ones.
    pub fn read(feed: Feed, shards: Option<usize>, to: Destination) -> Result<Self> {
        check_shards(shards)?;
        let folder = match to {
            Destination::Memory => None,
            Destination::Scratch(folder) => Some(folder.to_path_buf()),
            Destination::Store(staging) => Some(staging.path("")),
        };
        let spool = || Spool::new(folder.as_deref());
        let (collector, parking) = (Collector::default(), spool()?);
        let park = |batch: &Batch| collector.park(batch, &parking, feed.name());
        let batches =
            feed.batches(collector.keys.each_ref(), park)?.into_iter().flatten().collect();
        drop(parking);
        let outline = collector.outline(shards).ok_or_else(|| feed.no_ratings())?;
        let Outline { ids, transposed, boundaries, .. } = &outline;
        let (side, indices) =
            (usize::from(*transposed), ids.each_ref().map(|ids| ids.indices_by_key()));
        let partitioned = partition(batches, side, indices[side], boundaries, &spool()?)?;

        let finished = spool()?;
        let build = |(shard, batches): (usize, Vec<Parked>)| {
            let batches = batches.into_iter().map(|parked| parked.indexed(indices, *transposed));
            let (entries, receipt) =
                compress(batches, outline.cols(), boundaries[shard], outline.counts_of(shard))?;
            let bulk = match to {
                Destination::Memory => Bulk::Memory(Mutex::new(Some(entries.into()))),
                Destination::Scratch(_) => {
                    Bulk::Spooled(finished.put(0, wire::encode(&Compact::from(entries)))?)
                }
                Destination::Store(staging) => {
                    let checksum = store::write_shard(staging, shard, &entries)?;
                    Bulk::Stored { path: staging.path(&store::shard_name(shard)), checksum }
                }
            };
            Ok((bulk, receipt))
        };
        let (bulk, receipts): (_, Vec<Receipt>) =
            partitioned.into_par_iter().enumerate().map(build).collect::<Result<_>>()?;
        let dataset = Self::assemble(outline.ids, outline.transposed, outline.boundaries, bulk);
        (0..).zip(receipts).try_for_each(|(shard, receipt)| dataset.accept(shard, receipt))?;
        dataset.check_values().map(|()| dataset)
    }

    /// The matrix whose entries workers have scanned. Its statistics and fingerprint are known once
    /// its shards have been placed.
    pub fn scanned(outline: Arc<Outline>) -> Self {
        let bulk = outline.boundaries[1..].iter().map(|_| Bulk::Scanned(outline.clone())).collect();
        let Outline { ids, transposed, boundaries, .. } = &*outline;
        Self { shared: true, ..Self::assemble(ids.clone(), *transposed, boundaries.clone(), bulk) }
    }

    fn assemble(
        ids: [Arc<Ids>; 2],
        transposed: bool,
        boundaries: Vec<usize>,
        bulk: Vec<Bulk>,
    ) -> Self {
        let none = vec![Vec::new(); bulk.len()];
        Self {
            ids,
            transposed,
            receipts: vec![OnceLock::new(); bulk.len()],
            totals: OnceLock::new(),
            boundaries,
            bulk,
            validation: none.clone(),
            test: none,
            latest: None,
            shared: false,
            recorder: None,
        }
    }

    fn totals(&self) -> &(Statistics, u64) {
        self.totals.get_or_init(|| {
            let receipts =
                self.receipts.iter().map(|own| *own.get().expect("every shard has been built"));
            let (checksums, censuses): (Vec<u64>, Vec<Census>) = receipts.unzip();
            let repeats: u64 = censuses.iter().map(|census| census.repeats).sum();
            if repeats > 0 && censuses[0].ticks == 0 {
                tracing::warn!("{repeats} repeated entries: the last value of each counts");
            }
            let [rows, cols] =
                [self.transposed, !self.transposed].map(|side| self.ids[usize::from(side)].count());
            (
                summarise(&censuses, rows, cols),
                checksums.into_iter().fold(ids_checksum(&self.ids), mix),
            )
        })
    }

    /// Of the matrix as the solver sees it.
    pub fn statistics(&self) -> Statistics {
        self.totals().0
    }

    /// Identifies the entries, the ids, the shards and any validation entries.
    pub fn fingerprint(&self) -> u64 {
        let validation = self.validation.iter().filter(|_| self.validation_entries() > 0);
        let checksums = validation.map(|entries| wire::checksum(bytemuck::cast_slice(entries)));
        checksums.fold(self.totals().1, mix)
    }

    /// Finishes the store that [`Destination::Store`] began.
    pub fn publish(self, staging: Staging) -> Result<()> {
        self.ids[0].write(&staging, "rows.csv")?;
        self.ids[1].write(&staging, "cols.csv")?;
        let checksum = |bulk: &Bulk| {
            if let Bulk::Stored { checksum, .. } = bulk { Some(*checksum) } else { None }
        };
        let manifest = Manifest {
            format_version: store::VERSION,
            kind: "ratings".into(),
            transposed: self.transposed,
            statistics: self.statistics(),
            fingerprint: self.fingerprint(),
            ids_checksum: ids_checksum(&self.ids),
            boundaries: self.boundaries,
            checksums: self.bulk.iter().filter_map(checksum).collect(),
        };
        staging.publish(store::MANIFEST, &manifest)
    }

    /// Opens a shard store. With `shared`, workers are sent the paths of its shards, and read them
    /// for themselves.
    pub fn open(folder: &Path, shared: bool) -> Result<Self> {
        let path = folder.join(store::MANIFEST);
        let manifest: Manifest = read_manifest(&path, store::VERSION)?;
        let Manifest { kind, transposed, statistics, fingerprint, boundaries, checksums, .. } =
            manifest;
        let ids = [Ids::read(&folder.join("rows.csv"))?, Ids::read(&folder.join("cols.csv"))?]
            .map(Arc::new);
        let side = usize::from(transposed);
        let consistent = kind == "ratings"
            && manifest.ids_checksum == ids_checksum(&ids)
            && (statistics.rows, statistics.cols) == (ids[side].count(), ids[1 - side].count())
            && statistics.least <= statistics.most
            && (1..=MAX_SHARDS).contains(&checksums.len())
            && boundaries.len() == checksums.len() + 1
            && boundaries.is_sorted_by(|a, b| a < b)
            && (boundaries[0], boundaries[checksums.len()]) == (0, statistics.rows);
        if !consistent {
            return Err(Error::input(
                path,
                "does not agree with the store's other files: run `cogent shard` again",
            ));
        }
        let folder = folder.canonicalize().reading(folder)?;
        let stored = |(shard, checksum)| Bulk::Stored {
            path: folder.join(store::shard_name(shard)),
            checksum,
        };
        let bulk = checksums.into_iter().enumerate().map(stored).collect();
        Ok(Self {
            shared,
            totals: (statistics, fingerprint).into(),
            ..Self::assemble(ids, transposed, boundaries, bulk)
        })
    }

    /// Has the shards' places taken down as they are placed, in a scratch file in `folder` or else
    /// in memory. The result is whole once every shard has been placed.
    pub fn record_rated(&mut self, folder: Option<&Path>) -> Result<Rated> {
        let recorder = self.recorder.insert(Recorder::new(self.bulk.len(), folder)?.into());
        Ok(Rated::recorded(recorder.clone(), self.transposed.then(|| self.ids[0].count())))
    }

    pub fn sides(&self) -> [&Ids; 2] {
        [&self.ids[0], &self.ids[1]]
    }

    /// Adds entries that choose among models.
    pub fn add_validation(&mut self, entries: &Test) {
        self.validation = entries.by_shard(self.sides(), self.transposed, &self.boundaries);
    }

    fn validation_entries(&self) -> u64 {
        self.validation.iter().map(|entries| entries.len() as u64).sum()
    }

    /// Adds entries that are only scored.
    pub fn add_test(&mut self, entries: &Test) {
        self.test = entries.by_shard(self.sides(), self.transposed, &self.boundaries);
    }

    /// Has each row's latest entries held out, about `most` in all, in place of random ones.
    pub fn split_by_time(&mut self, feed: Feed, most: f64) -> Result<()> {
        let places = latest(feed, self.sides(), most)?.into_iter().map(|place| (place, 0.0));
        let mut shards = scored::by_shard(places, self.transposed, &self.boundaries);
        for entries in &mut shards {
            entries.sort_unstable_by_key(|entry| (entry.row, entry.col));
            entries.dedup_by_key(|entry| (entry.row, entry.col));
        }
        self.latest = Some(shards);
        Ok(())
    }

    /// Fails if some entries came with values and others without.
    pub fn check_values(&self) -> Result<()> {
        let censuses = || self.receipts.iter().filter_map(|own| Some(own.get()?.1));
        let is_even = censuses().all(|own| own.ticks == 0)
            || censuses().all(|own| own.ticks == own.entries + own.repeats);
        require!(
            is_even,
            "some of the input has values and some has none: --columns ROW,COL leaves them all out"
        );
        Ok(())
    }
}

fn ids_checksum(ids: &[Arc<Ids>; 2]) -> u64 {
    mix(ids[0].checksum(), ids[1].checksum())
}

fn summarise(censuses: &[Census], rows: usize, cols: usize) -> Statistics {
    let entries = censuses.iter().map(|census| census.entries).sum();
    let least = censuses.iter().map(|census| census.least).fold(f32::MAX, f32::min);
    let most = censuses.iter().map(|census| census.most).fold(f32::MIN, f32::max);
    Statistics {
        rows,
        cols,
        entries,
        mean: censuses.iter().map(|census| census.sum).sum::<f64>() / entries as f64,
        least: least.into(),
        most: most.into(),
        graded: censuses.iter().all(|census| census.halves) && most - least <= WIDEST_SCALE,
        counted: censuses[0].ticks > 0,
    }
}

impl Source for Dataset {
    fn count(&self) -> usize {
        self.bulk.len()
    }

    fn fetch(&self, shard: usize) -> Result<ShardData> {
        let training = match &self.bulk[shard] {
            Bulk::Memory(entries) => Origin::Sent(locked(entries).take().ok_or_else(|| {
                Error::Malformed("request: a shard in memory was fetched twice".into())
            })?),
            Bulk::Spooled(ticket) => Origin::Sent(wire::decode(&ticket.read()?, "scratch file")?),
            Bulk::Stored { path, checksum } if self.shared => {
                Origin::Stored { path: path.clone(), checksum: *checksum }
            }
            Bulk::Stored { path, checksum } => {
                Origin::Sent(store::read_shard::<Entries>(path, *checksum)?.into())
            }
            Bulk::Scanned(outline) => {
                Origin::Scanned { cols: outline.cols(), counts: outline.counts_of(shard).into() }
            }
        };
        let recorder = self.recorder.as_ref().filter(|recorder| recorder.lacks(shard));
        if let (Some(recorder), Origin::Sent(entries)) = (recorder, &training) {
            recorder.record(shard, row_lists(entries))?;
        }
        Ok(ShardData::Completion(Slice {
            first_row: self.boundaries[shard],
            training,
            validation: self.validation[shard].clone(),
            test: self.test[shard].clone(),
            latest: self.latest.as_ref().map(|latest| latest[shard].clone()),
            lists_wanted: self.shared && recorder.is_some(),
        }))
    }

    fn is_shared(&self) -> bool {
        self.shared
    }

    fn accept(&self, shard: usize, Receipt { checksum, census, lists }: Receipt) -> Result<()> {
        let is_due = matches!(self.bulk[shard], Bulk::Scanned(_));
        well_formed!(census.is_some() || !is_due, "receipt: it has no census");
        let first = census.map(|census| self.receipts[shard].get_or_init(|| (checksum, census)).0);
        if first.is_some_and(|first| first != checksum) {
            return Err(Error::Usage("the input changed during the run".into()));
        }
        match self.recorder.as_ref().zip(lists) {
            Some((recorder, lists)) => recorder.record(shard, lists),
            None => Ok(()),
        }
    }
}
