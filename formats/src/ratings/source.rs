//! Opens a file of ratings, and tells a line for each entry from a cell for each entry.

use std::path::Path;

use cogent_common::{Error, Result, require};

use super::{
    Markers, ReadOptions,
    cells::Cells,
    layout::{Layout, choose_fields, is_header},
};
use crate::{
    array::{DenseFile, market::is_market, read_sparse},
    columns::{Fields, Part, is_wide},
    input::{self, Input},
    text::{Blocks, Dialect, Head, Kind, Record, Separator},
};

pub(super) enum Source {
    Lines(Blocks, Layout),
    Cells(Cells),
}

/// `needed` is 3 where values are wanted, and 2 where ids are enough.
pub(super) fn open(path: &Path, options: &ReadOptions, needed: usize) -> Result<Source> {
    require!(
        options.columns.is_empty() || options.wide != Some(true),
        "--columns does not go with --layout wide"
    );
    require!(
        !options.has_roles() || options.columns.is_empty() && options.wide != Some(false),
        "--id-columns, --value-columns and --ignore-columns are for a wide table, and --columns \
         for a long one"
    );
    let mut blocks = match input::open(path)? {
        Input::Text(blocks) => blocks,
        Input::Npy(bytes) => {
            return Cells::of_array(DenseFile::new(bytes, path)?, options, needed)
                .map(Source::Cells);
        }
        Input::Sparse(archive) => {
            return Ok(Source::Cells(Cells::Sparse(read_sparse(archive, path, None)?)));
        }
    };
    let start = blocks.peek()?;
    if is_market(start) {
        return Ok(Source::Cells(Cells::Market(blocks)));
    }
    let commas = Dialect { separator: Separator::Byte(b',') };
    let first = &start[..start.len().min(256)];
    if commas.sample(first).first().is_some_and(|first| first.section().is_some()) {
        let dialect =
            Some(Dialect::detect(start, 2)).filter(|&found| found != Dialect::WHOLE_LINES);
        return Ok(Source::Lines(blocks, Layout::of_sections(dialect.unwrap_or(commas), needed)));
    }

    let named = |record: &Record| is_header(record, options);
    let mut head = Head::detect(&mut blocks, needed, &named)?;
    let (declared, markers) = (blocks.declared.clone(), Markers::new(&options.missing));
    let has =
        |head: &Head, part| head.names.iter().flatten().any(|name| Part::named(name) == Some(part));
    let long = !options.columns.is_empty() || Part::ALL.iter().all(|&part| has(&head, part));
    let wide = options.wide.or(options.has_roles().then_some(true));
    if wide.unwrap_or(!long && head.filled > 2) {
        let names_rows = |name: &[u8]| {
            name.len() > 1 && Part::named(&String::from_utf8_lossy(name)) == Some(Part::Row)
        };
        let corner =
            |record: &Record| record.width() > 3 && record.fields.iter().any(|x| names_rows(x));
        let table = Head::detect(&mut blocks, 1, &corner)?;
        let sample = table.sample(blocks.peek()?);
        let shown = || is_wide(&table.columns(&sample, &declared, &markers));
        if wide.map_or_else(shown, Ok).map_err(|cause| Error::input(path, cause))? {
            return Ok(Source::Cells(Cells::Table(blocks, table)));
        }
        // The header `,0,1,2`, which pandas writes for columns without names.
        if head.names.is_none() && table.names.as_ref().is_some_and(|names| names[0].is_empty()) {
            head = table;
        }
    }
    // Words that are not known as names are ids if they come again below. Two of them alone are
    // a pair, which must not go unanswered.
    if !long
        && !blocks.origin.is_typed()
        && !has(&head, Part::Row)
        && !has(&head, Part::Col)
        && let Some(names) = &head.names
    {
        let recurs = |record: &Record| {
            names
                .iter()
                .zip(&record.fields)
                .take(2)
                .any(|(name, id)| name.as_bytes() == &id[..] && Kind::of(id) == Kind::Text)
        };
        if needed == 2 && head.filled == 2 || head.sample(blocks.peek()?).iter().any(recurs) {
            head = head.without_names();
        }
    }
    let sample = head.sample(blocks.peek()?);
    // A file without entries, such as an empty part of a folder, needs no choice.
    let fields = match sample.is_empty() {
        true => Fields { ids: [0, 1], value: (needed == 3).then_some(2), time: None },
        false => choose_fields(&head.columns(&sample, &declared, &markers), path, options, needed)?,
    };
    let layout = Layout::new(&head, &sample, fields, needed);
    head.adopt(&mut blocks);
    Ok(Source::Lines(blocks, layout))
}
