//! Each row's latest entries, which a split by time holds out.

use std::path::Path;

use cogent_common::{Error, Result, require};
use cogent_kernels::random::mix;

use super::{
    Feed,
    source::{self, Source},
};
use crate::{
    ids::Ids,
    input::files_in,
    text::{
        Notation,
        dates::{Order, instant},
        shown,
    },
};

/// One entry in this many of a row's is held out, and one even of a row that has only half as many.
const ONE_IN: usize = 10;

fn time(field: &[u8]) -> Result<f64, String> {
    let text = String::from_utf8_lossy(field);
    let number = Notation::Unknown.number(field).filter(|number| number.is_finite());
    let days = || [Order::DayFirst, Order::MonthFirst].map(|order| instant(&text, order));
    number
        .map_or_else(
            || match days() {
                [Some(one), Some(other)] if one != other => {
                    Err("write dates as YYYY-MM-DD, not as")
                }
                [one, other] => {
                    one.or(other).ok_or("expected a number or a date as the time, found")
                }
            },
            Ok,
        )
        .map_err(|cause| format!("{cause} {}", shown(field)))
}

/// The row and column of each row's latest entries, for about `most` entries in all. Of those with
/// one time, the later in the input is the later.
pub(super) fn latest(feed: Feed, ids: [&Ids; 2], most: f64) -> Result<Vec<[u32; 2]>> {
    let Feed::Files(paths, options) = feed else {
        return Err(Error::Usage(
            "--validation-split time needs files with a column of times".into(),
        ));
    };
    require!(
        paths.iter().all(|path| path != Path::new("-")),
        "--validation-split time reads its input twice: name a file"
    );
    let mut entries = Vec::new();
    for path in paths.iter().map(|path| files_in(path)).collect::<Result<Vec<_>>>()?.concat() {
        let opened =
            tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::new(), || {
                source::open(&path, options, 3)
            });
        let no_times = || {
            Error::input(
                &path,
                "has no times for --validation-split time: name them with --columns ROW,COL,VALUE,TIME",
            )
        };
        let Source::Lines(mut blocks, layout) = opened? else { return Err(no_times()) };
        let mut section = Vec::new();
        blocks.for_each_record(layout.dialect, layout.preamble, |record, line| {
            let fault = |cause| Error::line(&path, line, cause);
            let Some([row, col]) = layout.ids(record, &mut section).map_err(fault)? else {
                return Ok(());
            };
            let field =
                layout.fields.time.and_then(|at| record.fields.get(at)).ok_or_else(no_times)?;
            if let Some((row, col)) = ids[0].index(row).zip(ids[1].index(col)) {
                entries.push(([row as u32, col as u32], time(field).map_err(fault)?));
            }
            Ok(())
        })?;
    }
    entries.sort_by(|a, b| a.0[0].cmp(&b.0[0]).then(a.1.total_cmp(&b.1)));
    let share = most * ONE_IN as f64 / entries.len() as f64;
    let is_drawn =
        |own: &&[([u32; 2], f64)]| (mix(0, own[0].0[0].into()) as f64) <= share * u64::MAX as f64;
    let rows = entries.chunk_by(|a, b| a.0[0] == b.0[0]).filter(is_drawn);
    Ok(rows
        .flat_map(|own| own.iter().rev().take((own.len() + ONE_IN / 2) / ONE_IN))
        .map(|entry| entry.0)
        .collect())
}
