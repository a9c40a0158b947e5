//! A sharded matrix of ratings, wherever its shards are kept.

use std::{
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use cogent_common::{
    Error, PathContext, Result,
    completion::{Entries, Scored, Slice, Statistics, UNSEEN},
    random::mix,
    require,
    shards::{MAX_SHARDS, Origin, ShardData, Source},
    wire,
};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{
    Feed,
    batch::Batch,
    collect::{Collected, collect},
    compress::{Census, compress},
    deal::{boundaries, deal},
};
use crate::{
    ids::Ids,
    locked,
    output::{Staging, read_manifest},
    rated::{Rated, Recorder},
    spool::{Spool, Ticket},
    store,
};

/// The widest range of whole and half numbers that is taken for a scale of ratings.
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
    Memory(Mutex<Option<Entries>>),
    Spooled(Ticket),
    Stored { path: PathBuf, checksum: u64 },
}

/// Training entries, cut into shards along the longer side.
pub struct Dataset {
    /// The ids of the input's rows and of its columns.
    pub ids: [Arc<Ids>; 2],
    /// Whether the solver's rows are the input's columns.
    pub transposed: bool,
    /// Of the matrix as the solver sees it.
    pub statistics: Statistics,
    /// Identifies the entries, the ids, the shards and any validation entries.
    pub fingerprint: u64,
    boundaries: Vec<usize>,
    bulk: Vec<Bulk>,
    validation: Vec<Vec<Scored>>,
    test: Vec<Vec<Scored>>,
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
        require!(
            shards.is_none_or(|count| (1..=MAX_SHARDS).contains(&count)),
            "--shards must be from 1 to {MAX_SHARDS}"
        );
        let folder = match to {
            Destination::Memory => None,
            Destination::Scratch(folder) => Some(folder.to_path_buf()),
            Destination::Store(staging) => Some(staging.path("")),
        };
        let spool = || Spool::new(folder.as_deref());
        let Collected { batches, ids, counts } = collect(feed, &spool()?)?;
        let side = usize::from(ids[1].count() > ids[0].count());
        let boundaries = boundaries(&counts[side], ids[1 - side].count(), shards);
        let dealt = deal(batches, side, &ids[side], &boundaries, &spool()?)?;

        let finished = spool()?;
        let build = |(shard, batches)| {
            let rows = boundaries[shard]..boundaries[shard + 1];
            let (entries, census) = compress(batches, side, &ids, rows.start, &counts[side][rows])?;
            let bulk = match to {
                Destination::Memory => Bulk::Memory(Mutex::new(Some(entries))),
                Destination::Scratch(_) => Bulk::Spooled(finished.put(0, wire::encode(&entries))?),
                Destination::Store(staging) => {
                    let checksum = store::write_shard(staging, shard, &entries)?;
                    Bulk::Stored { path: staging.path(&store::shard_name(shard)), checksum }
                }
            };
            Ok((bulk, census))
        };
        let (bulk, censuses): (_, Vec<Census>) =
            dealt.into_par_iter().enumerate().map(build).collect::<Result<_>>()?;

        let repeats: u64 = censuses.iter().map(|census| census.repeats).sum();
        if repeats > 0 {
            tracing::warn!("{repeats} repeated entries: the last value of each counts");
        }
        let statistics = summarise(&censuses, ids[side].count(), ids[1 - side].count());
        let fingerprint = censuses
            .iter()
            .fold(ids_checksum(ids.each_ref()), |sum, census| mix(sum, census.checksum));
        Ok(Self::assemble(ids, side == 1, statistics, fingerprint, boundaries, bulk))
    }

    fn assemble(
        ids: [Ids; 2],
        transposed: bool,
        statistics: Statistics,
        fingerprint: u64,
        boundaries: Vec<usize>,
        bulk: Vec<Bulk>,
    ) -> Self {
        let none = vec![Vec::new(); bulk.len()];
        Self {
            ids: ids.map(Arc::new),
            transposed,
            statistics,
            fingerprint,
            boundaries,
            bulk,
            validation: none.clone(),
            test: none,
            shared: false,
            recorder: None,
        }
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
            statistics: self.statistics,
            fingerprint: self.fingerprint,
            ids_checksum: ids_checksum(self.ids.each_ref().map(Arc::as_ref)),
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
        let ids = [Ids::read(&folder.join("rows.csv"))?, Ids::read(&folder.join("cols.csv"))?];
        let side = usize::from(transposed);
        let consistent = kind == "ratings"
            && manifest.ids_checksum == ids_checksum(ids.each_ref())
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
            ..Self::assemble(ids, transposed, statistics, fingerprint, boundaries, bulk)
        })
    }

    /// Has the shards' places taken down as they are fetched, in a scratch file in `folder` or else
    /// in memory. The result is whole once every shard has been fetched.
    pub fn record_rated(&mut self, folder: Option<&Path>) -> Result<Rated> {
        let recorder = self.recorder.insert(Recorder::new(self.bulk.len(), folder)?.into());
        Ok(Rated::recorded(recorder.clone(), self.transposed.then(|| self.ids[0].count())))
    }

    /// Adds entries that choose among models.
    pub fn add_validation(&mut self, feed: Feed) -> Result<()> {
        self.validation = self.read_scored(feed)?;
        let checksums =
            self.validation.iter().map(|entries| wire::checksum(bytemuck::cast_slice(entries)));
        self.fingerprint = checksums.fold(self.fingerprint, mix);
        Ok(())
    }

    pub fn validation_entries(&self) -> u64 {
        self.validation.iter().map(|entries| entries.len() as u64).sum()
    }

    /// Adds entries that are only scored.
    pub fn add_test(&mut self, feed: Feed) -> Result<()> {
        self.test = self.read_scored(feed)?;
        Ok(())
    }

    /// Entries by shard. Those of unseen rows go to the first.
    fn read_scored(&self, feed: Feed) -> Result<Vec<Vec<Scored>>> {
        let path = feed.name();
        let batches =
            feed.batches(self.ids.each_ref().map(|ids| ids.keys()), |batch| Ok(batch.clone()))?;
        let side = usize::from(self.transposed);
        let mut by_shard = vec![Vec::new(); self.bulk.len()];
        let (mut total, mut unseen) = (0, 0);
        for (keys, value) in batches.iter().flat_map(Batch::entries) {
            let [mut row, col] =
                [side, 1 - side].map(|side| self.ids[side].index_of_key(keys[side]));
            let mut shard = 0;
            if row != UNSEEN {
                shard = self.boundaries.partition_point(|&first| first <= row as usize) - 1;
                row -= self.boundaries[shard] as u32;
            }
            by_shard[shard].push(Scored { row, col, value });
            total += 1;
            unseen += usize::from(row == UNSEEN || col == UNSEEN);
        }
        match unseen {
            _ if total == 0 => return Err(feed.no_ratings()),
            0 => {}
            _ if unseen == total => tracing::warn!(
                "{}: no entry has both of its ids in the training data",
                path.display()
            ),
            _ => tracing::info!(
                "{}: {unseen} of {total} entries have an id that the training data lacks",
                path.display()
            ),
        }
        Ok(by_shard)
    }
}

fn ids_checksum(ids: [&Ids; 2]) -> u64 {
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
                Origin::Shared { path: path.clone(), checksum: *checksum }
            }
            Bulk::Stored { path, checksum } => Origin::Sent(store::read_shard(path, *checksum)?),
        };
        if let Some(recorder) = self.recorder.as_ref().filter(|recorder| recorder.lacks(shard)) {
            match &training {
                Origin::Sent(entries) => recorder.record(shard, entries)?,
                Origin::Shared { path, checksum } => {
                    recorder.record(shard, &store::read_shard(path, *checksum)?)?
                }
            }
        }
        let (validation, test) = (self.validation[shard].clone(), self.test[shard].clone());
        Ok(ShardData::Completion(Slice {
            first_row: self.boundaries[shard],
            training,
            validation,
            test,
        }))
    }
}
