//! Turns files or arrays into batches of keyed entries, in parallel and in order.

use std::{
    path::{Path, PathBuf},
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use cogent_common::{Error, Result};
use rayon::prelude::*;

use super::{
    InMemory, ReadOptions,
    batch::Batch,
    layout::Layout,
    parse::{Parser, Tally},
    source::{self, Source},
};
use crate::{
    ids::{Ids, Keys},
    input::files_in,
    locked,
    text::Blocks,
};

/// About as many as a block of text holds.
pub(super) const BATCH_ENTRIES: usize = 1 << 16;

/// Where entries come from. Later ones replace earlier ones.
#[derive(Clone, Copy)]
pub enum Feed<'a> {
    /// Files, or folders of them.
    Files(&'a [PathBuf], &'a ReadOptions),
    Memory(&'a InMemory<'a>),
}

/// A few rows' entries.
pub struct Lists {
    pub rows: Ids,
    /// For each row, the column and the value of its entries, in input order.
    pub entries: Vec<Vec<(usize, f64)>>,
    /// The entries that were left out, since their columns are unknown.
    pub unknown: usize,
}

impl Feed<'_> {
    /// What to call the input in a message.
    pub(super) fn name(&self) -> &Path {
        match self {
            Self::Files([path, ..], _) => path,
            _ => "the data".as_ref(),
        }
    }

    pub(super) fn no_ratings(&self) -> Error {
        Error::input(self.name(), "holds no ratings: expected entries of row, column and value")
    }

    /// What `keep` makes of each batch, in input order.
    pub(super) fn batches<T: Send>(
        &self,
        keys: [&Keys; 2],
        keep: impl Fn(&Batch) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let (paths, options) = match *self {
            Self::Memory(entries) => return entries.batches(keys, keep),
            Self::Files(paths, options) => (paths, options),
        };
        let files = paths.iter().map(|path| files_in(path)).collect::<Result<Vec<_>>>()?.concat();
        // A folder may hold thousands of files, each too small to share out.
        let group = if files.len() > 64 { 4 * rayon::current_num_threads() } else { 1 };
        let mut kept = Vec::new();
        for paths in files.chunks(group) {
            let read: Vec<_> =
                paths.par_iter().map(|path| read_file(path, options, keys, &keep)).collect();
            read.into_iter().try_for_each(|batches| batches.map(|batches| kept.extend(batches)))?;
        }
        Ok(kept)
    }

    /// The entries row by row, for columns that are among `cols`.
    pub fn lists(&self, cols: &Ids) -> Result<Lists> {
        let keys = Keys::default();
        let batches = self.batches([&keys, cols.keys()], |batch| Ok(batch.clone()))?;
        let all = || batches.iter().flat_map(Batch::entries);
        let last =
            all().map(|([row, _], _)| row as usize).max().ok_or_else(|| self.no_ratings())?;
        let mut present = vec![0; last + 1];
        all().for_each(|([row, _], _)| present[row as usize] = 1);
        let rows = Ids::sorted(keys, &present);
        let (mut entries, mut unknown) = (vec![Vec::new(); rows.count()], 0);
        for ([row, col], value) in all() {
            match cols.index_of_key(col) as usize {
                col if col < cols.count() => {
                    entries[rows.index_of_key(row) as usize].push((col, value.into()))
                }
                _ => unknown += 1,
            }
        }
        Ok(Lists { rows, entries, unknown })
    }
}

fn read_file<T: Send>(
    path: &Path,
    options: &ReadOptions,
    keys: [&Keys; 2],
    keep: impl Fn(&Batch) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let cells = match source::open(path, options, 3)? {
        Source::Lines(blocks, layout) => {
            return read_lines(blocks, &layout, &Parser::new(&layout, keys, options), keep);
        }
        Source::Cells(cells) => cells,
    };
    let (mut batch, mut kept) = (Batch::default(), Vec::new());
    cells.for_each(path, options, |ids, value| {
        let key =
            |side: usize| keys[side].key_of(ids[side]).map_err(|cause| Error::input(path, cause));
        batch.push(key(0)?, key(1)?, value);
        if batch.len() == BATCH_ENTRIES {
            kept.push(keep(&batch)?);
            batch.clear();
        }
        Ok(())
    })?;
    kept.push(keep(&batch)?);
    Ok(kept)
}

fn read_lines<T: Send>(
    blocks: Blocks,
    layout: &Layout,
    parser: &Parser,
    keep: impl Fn(&Batch) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let path = &blocks.path.clone();
    let (shared, failed) = (Mutex::new((blocks, 0_usize, Vec::new())), AtomicBool::new(false));

    // Each thread takes blocks until the file ends or any block fails. All blocks before a fault
    // have been taken by then, so the first fault and its line do not depend on timing.
    let work = |_| {
        let (mut text, mut batch, mut done) = (Vec::new(), Batch::default(), Vec::new());
        while !failed.load(Relaxed) {
            let (more, number, section) = {
                let (blocks, taken, section) = &mut *locked(&shared);
                let (more, before) =
                    (blocks.next(Some(layout.dialect), &mut text), section.clone());
                parser.pass_over(&text, section);
                *taken += 1;
                (more, *taken, before)
            };
            if matches!(more, Ok(false)) {
                break;
            }
            batch.clear();
            let parsed = more.and_then(|_| {
                let tally = parser.parse(&text, section, &mut batch);
                Ok((tally.map_err(|(line, cause)| Error::line(path, line, cause))?, keep(&batch)?))
            });
            failed.fetch_or(parsed.is_err(), Relaxed);
            done.push((number, parsed));
        }
        done
    };
    let mut done: Vec<_> =
        (0..rayon::current_num_threads()).into_par_iter().flat_map_iter(work).collect();
    done.sort_unstable_by_key(|(number, _)| *number);

    let mut total = Tally { lines: layout.preamble, missing: 0 };
    let mut kept = Vec::with_capacity(done.len());
    for (_, parsed) in done {
        let (tally, batch) = parsed.map_err(|fault| match fault {
            Error::Input { line: Some(within), cause, .. } => {
                Error::line(path, total.lines + within + 1, cause)
            }
            other => other,
        })?;
        total = Tally { lines: total.lines + tally.lines, missing: total.missing + tally.missing };
        kept.push(batch);
    }
    if total.missing > 0 {
        tracing::warn!("{}: skipped {} line(s) without a value", path.display(), total.missing);
    }
    Ok(kept)
}
