//! The first phase of loading: parses files in parallel, and counts each id's entries.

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
    ReadOptions,
    batch::{Batch, Parked},
    layout::Layout,
    parse::{Parser, Tally},
};
use crate::{
    ids::{Ids, Keys},
    locked,
    spool::Spool,
    text::Blocks,
};

/// Parses one file, and returns what `keep` made of each batch, in input order.
pub(super) fn read_file<T: Send>(
    path: &Path,
    options: &ReadOptions,
    keys: [&Keys; 2],
    keep: impl Fn(&Batch) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let mut blocks = Blocks::open(path)?;
    let layout = Layout::detect(&mut blocks, path, options, 3)?;
    let parser = Parser::new(&layout, keys, options);
    let (blocks, failed) = (Mutex::new((blocks, 0_usize)), AtomicBool::new(false));

    // Each thread takes blocks until the file ends or any block fails. All blocks before a fault
    // have been taken by then, so the first fault and its line do not depend on timing.
    let work = |_| {
        let (mut text, mut batch, mut done) = (Vec::new(), Batch::default(), Vec::new());
        while !failed.load(Relaxed) {
            let (more, number) = {
                let (blocks, taken) = &mut *locked(&blocks);
                *taken += 1;
                (blocks.next(Some(layout.dialect), &mut text), *taken)
            };
            if matches!(more, Ok(false)) {
                break;
            }
            batch.clear();
            let parsed = more.and_then(|_| {
                let tally = parser
                    .parse(&text, &mut batch)
                    .map_err(|(line, cause)| Error::line(path, line, cause))?;
                Ok((tally, keep(&batch)?))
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

/// All the training entries, parked in input order.
pub(super) struct Collected {
    pub(super) batches: Vec<Parked>,
    pub(super) ids: [Ids; 2],
    /// For each side, the entries of each index, repeats included.
    pub(super) counts: [Vec<u32>; 2],
}

pub(super) fn collect(
    paths: &[PathBuf],
    options: &ReadOptions,
    spool: &Spool,
) -> Result<Collected> {
    let keys = [Keys::default(), Keys::default()];
    let counts = [Mutex::new(Vec::<u32>::new()), Mutex::default()];
    let mut batches = Vec::new();
    for path in paths {
        let park = |batch: &Batch| {
            let Some(parked) = batch.park(spool, 0)? else { return Ok(None) };
            for side in 0..2 {
                let counts = &mut *locked(&counts[side]);
                counts.resize(counts.len().max(*parked.spans[side].end() as usize + 1), 0);
                let mut overflow = false;
                for &key in &batch.keys[side] {
                    let count = &mut counts[key as usize];
                    *count = count.wrapping_add(1);
                    overflow |= *count == 0;
                }
                if overflow {
                    return Err(Error::input(path, "one id has more than 4 billion entries"));
                }
            }
            Ok(Some(parked))
        };
        batches.extend(read_file(path, options, keys.each_ref(), park)?.into_iter().flatten());
    }
    if batches.is_empty() {
        let path = paths.first().map_or(Path::new("the input"), PathBuf::as_path);
        return Err(Error::input(
            path,
            "holds no ratings: expected lines of row, column and value",
        ));
    }
    let by_key = counts.map(|counts| std::mem::take(&mut *locked(&counts)));
    let [row_keys, col_keys] = keys;
    let ids = [Ids::sorted(row_keys, &by_key[0]), Ids::sorted(col_keys, &by_key[1])];
    let counts = [0, 1].map(|side| {
        ids[side].key_of_index().iter().map(|&key| by_key[side][key as usize]).collect()
    });
    Ok(Collected { batches, ids, counts })
}
