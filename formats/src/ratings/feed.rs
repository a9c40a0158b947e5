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
    InMemory, ReadOptions, TICK,
    batch::Batch,
    layout::Layout,
    parse::{Parser, Tally},
    source::{self, Source},
};
use crate::{
    ids::{Ids, Keys},
    input::files_in,
    locked,
    text::{Blocks, UNCLOSED_QUOTE},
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
        Error::input(self.name(), "holds no ratings: there are no rows that have a value")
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
            let read = |path: &PathBuf| {
                read_source(source::open(path, options, 3)?, path, options, keys, &keep)
            };
            let read: Vec<_> = paths.par_iter().map(read).collect();
            read.into_iter().try_for_each(|batches| batches.map(|batches| kept.extend(batches)))?;
        }
        Ok(kept)
    }

    /// The entries row by row, for columns that are among `cols`. Unless they are `implicit`, they
    /// must have values.
    pub fn lists(&self, cols: &Ids, implicit: bool) -> Result<Lists> {
        let keys = Keys::default();
        let batches = self.batches([&keys, cols.keys()], |batch| Ok(batch.clone()))?;
        let all = || batches.iter().flat_map(Batch::entries);
        let last =
            all().map(|([row, _], _)| row as usize).max().ok_or_else(|| self.no_ratings())?;
        let mut present = vec![0; last + 1];
        all().for_each(|([row, _], _)| present[row as usize] = 1);
        let rows = Ids::sorted(keys, &present);
        let (mut entries, mut unknown) = (vec![Vec::new(); rows.count()], 0);
        let mut counts = std::collections::HashMap::<_, f32>::new();
        for ([row, col], mut value) in all() {
            if value == TICK {
                value = *counts.entry([row, col]).and_modify(|count| *count += 1.0).or_insert(1.0);
                implicit.then_some(()).ok_or_else(|| no_values(self.name()))?;
            }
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

pub(super) fn read_source<T: Send>(
    source: Source,
    path: &Path,
    options: &ReadOptions,
    keys: [&Keys; 2],
    keep: impl Fn(&Batch) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let cells = match source {
        Source::Lines(blocks, layout) => {
            let start = Start { line: layout.preamble, section: Vec::new(), is_apart: false };
            let parser = Parser::new(&layout, keys, options);
            let (kept, tally) = read_lines(blocks, &layout, &parser, start, keep)?;
            warn_of_missing(path, tally.missing);
            return Ok(kept);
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

pub(super) fn no_values(path: &Path) -> Error {
    Error::input(path, "has no values, which only a model of implicit feedback can do without")
}

pub(super) fn warn_of_missing(path: &Path, lines: u64) {
    if lines > 0 {
        tracing::warn!("{}: skipped {lines} line(s) without a value", path.display());
    }
}

/// What comes before some lines.
pub(super) struct Start {
    /// The number of lines.
    pub(super) line: u64,
    pub(super) section: Vec<u8>,
    /// Whether they are read apart from the rest of their file. If their meaning may depend on that
    /// rest, the result is a usage error.
    pub(super) is_apart: bool,
}

pub(super) fn read_lines<T: Send>(
    blocks: Blocks,
    layout: &Layout,
    parser: &Parser,
    Start { line, section, is_apart }: Start,
    keep: impl Fn(&Batch) -> Result<T> + Sync,
) -> Result<(Vec<T>, Tally)> {
    let path = &blocks.path.clone();
    let (shared, failed) = (Mutex::new((blocks, 0_usize, section)), AtomicBool::new(false));
    let entangled = |cause| Error::Usage(format!("{} {cause}", path.display()));

    // Each thread takes blocks until the file ends or any block fails. All blocks before a fault
    // have been taken by then, so the first fault and its line do not depend on timing.
    let work = || {
        let (mut text, mut batch) = locked(&parser.spares).pop().unwrap_or_default();
        let mut done = Vec::new();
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
                if is_apart && std::str::from_utf8(&text).is_err() {
                    return Err(entangled("is not UTF-8 throughout"));
                }
                match parser.parse(&text, section, &mut batch) {
                    Ok(tally) => Ok((tally, keep(&batch)?)),
                    Err((_, cause)) if is_apart && cause == UNCLOSED_QUOTE => {
                        Err(entangled("has line breaks inside quotes"))
                    }
                    Err((line, cause)) => Err(Error::line(path, line, cause)),
                }
            });
            failed.fetch_or(parsed.is_err(), Relaxed);
            done.push((number, parsed));
        }
        locked(&parser.spares).push((text, batch));
        done
    };
    let listener = tracing::dispatcher::get_default(Clone::clone);
    let work = |_| tracing::dispatcher::with_default(&listener, work);
    let mut done: Vec<_> =
        (0..rayon::current_num_threads()).into_par_iter().flat_map_iter(work).collect();
    done.sort_unstable_by_key(|(number, _)| *number);

    let mut total = Tally { lines: line, missing: 0 };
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
    Ok((kept, total))
}
