//! Opens a file of ratings, and tells a line for each entry from a cell for each entry.

use std::path::Path;

use cogent_common::{Error, Result, require};

use super::{
    Markers, ReadOptions,
    cells::Cells,
    layout::{Layout, id_column, is_header, names_role},
};
use crate::{
    array::{DenseFile, market::is_market, read_sparse},
    input::{self, Input},
    text::{Blocks, Dialect, Head, Kind, Notation, Record, Separator},
};

pub(super) enum Source {
    Lines(Blocks, Layout),
    Cells(Cells),
}

/// `needed` is 3 where there must be values, and 2 where ids are enough.
pub(super) fn open(path: &Path, options: &ReadOptions, needed: usize) -> Result<Source> {
    require!(
        options.columns.is_empty() || options.wide != Some(true),
        "--columns does not go with --layout wide"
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
    let roles = |head: &Head, role| head.names.iter().flatten().any(|name| names_role(name, role));
    let long = !options.columns.is_empty() || roles(&head, 0) && roles(&head, 1) && roles(&head, 2);
    if options.wide.unwrap_or(!long && head.filled > 2) {
        let corner = |record: &Record| record.width() > 3 && id_column(&record.fields).is_some();
        let table = Head::detect(&mut blocks, 1, &corner)?;
        let sample = table.sample(blocks.peek()?);
        if options
            .wide
            .map_or_else(|| is_wide(&table, &sample, options), Ok)
            .map_err(|cause| Error::input(path, cause))?
        {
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
        && !roles(&head, 0)
        && !roles(&head, 1)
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
    let layout = Layout::new(&head, &sample, path, options, needed)?;
    head.adopt(&mut blocks);
    Ok(Source::Lines(blocks, layout))
}

/// Whether a table has a cell for each entry. It has if the fields that would be ids hold holes or
/// fractions, or if it is too broad for anything else.
fn is_wide(head: &Head, sample: &[Record], options: &ReadOptions) -> Result<bool, String> {
    let (width, markers) = (head.filled, Markers::new(&options.missing));
    let cells = |column: usize| {
        sample.iter().filter_map(move |record| Some(&record.fields.get(column)?[..]))
    };
    let number = |cell: &[u8]| Notation::Unknown.number(cell);
    let marked = |cell: &[u8]| {
        markers.has_text(cell)
            || number(cell).is_some_and(|x| markers.numbers.contains(&(x as f32)))
    };
    let kind = |cell: &[u8]| if marked(cell) { Kind::Hole } else { Kind::of(cell) };
    let count = |column: usize, test: &dyn Fn(&[u8]) -> bool| {
        cells(column).filter(|cell| test(cell)).count()
    };
    let wordy = |column| {
        2 * count(column, &|cell| matches!(kind(cell), Kind::Text | Kind::Time)) > sample.len()
    };
    let names = head.names.as_deref();
    let label = names.and_then(id_column).unwrap_or(0);
    let mut labels: Vec<&[u8]> = cells(label).collect();
    labels.sort_unstable();
    let distinct = labels.windows(2).all(|two| two[0] != two[1]);
    let remarks = (0..width.min(64)).filter(|&column| column != label && wordy(column)).count();
    let tolerated = if names.is_some() && distinct { width / 6 } else { 0 };
    let named = |role| {
        width < 8
            && names.into_iter().flatten().any(|name| name.len() > 1 && names_role(name, role))
    };
    if width < 3 || remarks > tolerated || named(1) || named(2) {
        return Ok(false);
    }

    let indexed = names.is_some_and(|names| names[0].is_empty());
    let ids = if indexed { [1, 2] } else { [0, 1] };
    let total = |test: &dyn Fn(&[u8]) -> bool| -> usize {
        ids.iter().filter(|&&column| !wordy(column)).map(|&column| count(column, test)).sum()
    };
    // An id may equal the marker, but hardly on both sides. One empty id is more likely a fault.
    let believed = width > 4 || ids.iter().all(|&column| count(column, &marked) > 0);
    let holes = total(&|cell| Kind::of(cell) == Kind::Hole || believed && marked(cell));
    let lone = width < 5 && holes == 1 && total(&<[u8]>::is_empty) == 1;
    let fractions = total(&|cell| number(cell).is_some_and(|x| x.is_finite() && x.fract() != 0.0));
    let unlike_ids =
        holes > 0 && !lone && 20 * holes >= sample.len() || 4 * fractions > sample.len();

    let any_hole = || (1..width).any(|column| count(column, &|cell| kind(cell) == Kind::Hole) > 0);
    match names {
        _ if unlike_ids => Ok(true),
        Some(_) if indexed => Ok(wordy(0) || width != 4 && any_hole()),
        Some(names)
            if id_column(names).is_some()
                && names.iter().any(|name| number(name.as_bytes()).is_some()) =>
        {
            Ok(true)
        }
        Some(names) => {
            let labelled = wordy(label) || id_column(names).is_some();
            Ok(width > 4 && distinct && labelled || width > 6 && any_hole())
        }
        None if width < 5 => Ok(false),
        None if width > 6 && any_hole() => Ok(true),
        None => Err(format!(
            "has {width} columns of numbers and no header: give --columns ROW,COL,VALUE if each \
             line is an entry, or --layout wide if each cell is"
        )),
    }
}
