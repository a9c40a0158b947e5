//! A worker's part of shared input: it scans portions, sorts their entries by shard, and builds
//! its own shards from what all workers have scanned.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::Arc,
};

use cogent_common::{
    Error, Result, SharedFile,
    completion::Compact,
    shards::{MAX_SHARDS, Receipt},
    well_formed,
};
use cogent_kernels::{memory::zeroed, panel::MAX_SIDE};
use rayon::prelude::*;
use tracing::{Dispatch, dispatcher::with_default};

use super::{
    batch::{Batch, Parked},
    collect::Collector,
    compress::compress,
    feed::{read_lines, read_source},
    notes::Notes,
    parse::{Parser, Tally},
    partition::{partition, shard_of},
    source::{self, Source},
    spans::Divisible,
};
use crate::{
    ids::LITERAL_KEYS,
    intake::{Fault, Finding, IdCounts, Numbering, Parcel, Portion, Routes, Scan, Survey},
    locked,
    spool::Spool,
    text::asked_encoding,
};

/// The entries of some portions, by keys that only this scan knows.
pub struct Scanned {
    by_portion: Vec<Vec<Parked>>,
    /// For each side, the key of each id that the survey lists.
    keys: [Vec<u32>; 2],
}

/// The same entries, by shard.
pub struct Routed {
    by_shard: BTreeMap<usize, Vec<Parked>>,
    indices: Arc<Indices>,
}

/// What turns a scan's keys into the solver's rows and columns.
struct Indices {
    of_key: [Vec<u32>; 2],
    transposed: bool,
}

/// One scan's entries for one shard.
pub struct Lot(Box<dyn Iterator<Item = Result<Batch>> + Send>);

/// A portion's batches, and its lines if it is only a part of its file.
type Read = Result<(Vec<Option<Parked>>, Tally)>;

impl Scanned {
    /// Reads the portions. `admit` gives the path at which a file may be opened, and `claim` is
    /// asked for the memory of each batch.
    pub fn read(
        scan: &Scan,
        admit: impl Fn(&SharedFile) -> Result<PathBuf> + Sync,
        claim: impl Fn(u64) -> Result<()> + Sync,
    ) -> Result<(Self, Survey)> {
        let (collector, spool, notes) =
            (Collector::default(), Spool::new(None)?, Arc::new(Notes::default()));
        let listener = Dispatch::from(notes.clone());
        let of_file = |portions: &[Portion]| -> Result<Vec<Read>> {
            let path = admit(&portions[0].file)?;
            let park = |batch: &Batch| {
                let parked = collector.park(batch, &spool, &path)?;
                claim(parked.as_ref().map_or(0, |parked| parked.bytes)).map(|()| parked)
            };
            Ok(with_default(&listener, || read_file(&path, portions, scan, &collector, park)))
        };
        let files: Vec<_> =
            scan.portions.chunk_by(|a, b| a.file == b.file && b.follows()).collect();
        let files = files.into_par_iter().map(of_file).collect::<Result<Vec<_>>>()?;

        let (mut survey, mut by_portion) = (Survey::default(), Vec::new());
        for read in files.into_iter().flatten() {
            let (mut finding, mut batches) = (Finding::default(), Vec::new());
            match read {
                Ok(read) => {
                    (batches, Tally { lines: finding.lines, missing: finding.missing }) = read
                }
                Err(Error::Input { path, line, cause }) => {
                    finding.fault = Some(Fault { path, line, cause })
                }
                Err(Error::Usage(obstacle)) => finding.obstacle = Some(obstacle),
                Err(other) => return Err(other),
            }
            survey.findings.push(finding);
            by_portion.push(batches.into_iter().flatten().collect());
        }
        survey.notes = std::mem::take(&mut locked(&notes.0));
        let mut keys = [Vec::new(), Vec::new()];
        for (side, ids) in [&mut survey.rows, &mut survey.cols].into_iter().enumerate() {
            let (counts, names) = (locked(&collector.counts[side]), collector.keys[side].names());
            keys[side] = (0..counts.len() as u32).filter(|&key| counts[key as usize] > 0).collect();
            let (numbers, named) =
                keys[side].split_at(keys[side].partition_point(|&key| key < LITERAL_KEYS));
            *ids = IdCounts {
                numbers: numbers.into(),
                names: named
                    .iter()
                    .map(|key| names[(key - LITERAL_KEYS) as usize].to_string())
                    .collect(),
                counts: keys[side].iter().map(|&key| counts[key as usize]).collect(),
            };
        }
        Ok((Self { by_portion, keys }, survey))
    }

    pub fn bytes(&self) -> u64 {
        let keys = 4 * (self.keys[0].len() + self.keys[1].len()) as u64;
        self.by_portion.iter().flatten().fold(keys, |sum, parked| sum + parked.bytes)
    }

    /// Sorts the entries by shard, and drops those that are not wanted.
    pub fn route(self, numbering: &Numbering) -> Result<(Routed, Routes)> {
        let Numbering { rows, cols, transposed, boundaries, wanted } = numbering;
        let (side, listed) = (usize::from(*transposed), [rows, cols]);
        let below =
            |indices: &[u32], end: usize| indices.iter().all(|&index| (index as usize) < end);
        well_formed!(
            (2..=MAX_SHARDS + 1).contains(&boundaries.len())
                && boundaries[0] == 0
                && boundaries.is_sorted()
                && below(listed[side], boundaries[boundaries.len() - 1])
                && (0..2).all(|side| listed[side].len() == self.keys[side].len()
                    && below(listed[side], MAX_SIDE)),
            "numbering: it does not suit the scan"
        );
        let of_key = [0, 1].map(|side| {
            let mut table = zeroed(self.keys[side].last().map_or(0, |&key| key as usize + 1));
            self.keys[side]
                .iter()
                .zip(listed[side])
                .for_each(|(&key, &index)| table[key as usize] = index);
            table
        });
        // Only keys that are numbers are in the order of their rows.
        let shards_of =
            |parked: &Parked| match [*parked.spans[side].start(), *parked.spans[side].end()] {
                keys if keys[1] < LITERAL_KEYS => {
                    keys.map(|key| shard_of(of_key[side][key as usize], boundaries))
                }
                _ => [0, boundaries.len() - 2],
            };
        let reach = self.by_portion.iter().map(|batches| {
            let ends =
                batches.iter().map(shards_of).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]);
            ends.map_or(0..0, |[first, last]| first..last + 1)
        });
        let (reach, batches) = (reach.collect(), self.by_portion.into_iter().flatten().collect());
        let partitioned = partition(batches, side, &of_key[side], boundaries, &Spool::new(None)?)?;
        let mut by_shard: BTreeMap<usize, _> = partitioned.into_iter().enumerate().collect();
        by_shard
            .retain(|shard, batches| !batches.is_empty() && wanted.binary_search(shard).is_ok());
        let routes = Routes { reach, shards: by_shard.keys().copied().collect() };
        Ok((
            Routed { by_shard, indices: Indices { of_key, transposed: *transposed }.into() },
            routes,
        ))
    }
}

/// Reads some portions of one file. What cannot be read apart from the rest is a usage error.
fn read_file(
    path: &Path,
    portions: &[Portion],
    scan: &Scan,
    collector: &Collector,
    park: impl Fn(&Batch) -> Result<Option<Parked>> + Sync,
) -> Vec<Read> {
    let (options, keys) = (&scan.options, collector.keys.each_ref());
    let source = match asked_encoding() == scan.encoding {
        true => source::open(path, options, 3),
        false => {
            Err(Error::Usage("a worker's COGENT_ENCODING differs from the coordinator's".into()))
        }
    };
    let spans: Option<Vec<_>> = portions.iter().map(|portion| portion.span.as_ref()).collect();
    if let (Ok(Source::Lines(blocks, layout)), Some(spans)) = (&source, spans)
        && let Some(head_bytes) = blocks.position()
    {
        let parser = &Parser::new(layout, keys, options);
        let file = Divisible { path, origin: blocks.origin, head_bytes, layout, parser };
        let listener = tracing::dispatcher::get_default(Dispatch::clone);
        let read = |span| {
            let (blocks, start) = file.open(span)?;
            with_default(&listener, || read_lines(blocks, layout, parser, start, &park))
        };
        return spans.into_par_iter().map(read).collect();
    }
    let first = source.and_then(|source| match portions[0].follows() {
        true => Ok(Vec::new()),
        false => read_source(source, path, options, keys, &park),
    });
    let others = portions[1..].iter().map(|_| Ok(Default::default()));
    std::iter::once(first.map(|batches| (batches, Tally::default()))).chain(others).collect()
}

impl Routed {
    pub fn bytes(&self) -> u64 {
        self.by_shard.values().flatten().map(|parked| parked.bytes).sum()
    }

    /// A shard's entries, which can be taken once.
    pub fn take(&mut self, shard: usize) -> Option<Lot> {
        let (batches, indices) = (self.by_shard.remove(&shard)?, self.indices.clone());
        let indexed = move |parked: Parked| {
            parked.indexed(indices.of_key.each_ref().map(Vec::as_slice), indices.transposed)
        };
        Some(Lot(Box::new(batches.into_iter().map(indexed))))
    }
}

impl Lot {
    /// The form in which it goes to another worker.
    pub fn into_parcel(self) -> Result<Parcel> {
        let packed =
            self.0.filter_map(|batch| batch.map(|batch| Some(batch.pack()?.0)).transpose());
        Ok(Parcel { batches: packed.collect::<Result<_>>()? })
    }
}

impl From<Parcel> for Lot {
    fn from(parcel: Parcel) -> Self {
        Self(Box::new(parcel.batches.into_iter().map(|packed| packed.unpack())))
    }
}

/// The shard whose rows begin at `first_row` and have `counts` entries in `lots`, in the order of
/// the input.
pub fn build_shard(
    lots: Vec<Lot>,
    cols: usize,
    first_row: usize,
    counts: &[u32],
) -> Result<(Compact, Receipt)> {
    let batches = lots.into_iter().flat_map(|lot| lot.0);
    compress(batches, cols, first_row, counts).map(|(entries, receipt)| (entries.into(), receipt))
}
