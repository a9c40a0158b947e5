//! Finds, from a file's first lines, its dialect, its header and which field is which.

use std::path::Path;

use cogent_common::{Error, Result};

use super::ReadOptions;
use crate::text::{Blocks, Dialect, Record, is_missing, shown};

/// Header names for the row, the column and the value, in lower case and without punctuation or a
/// final "id".
const NAMES: [&[&str]; 3] = [
    &["row", "user", "u", "i", "customer", "cust", "reviewer", "member", "visitor"],
    &[
        "col", "column", "item", "j", "movie", "film", "product", "book", "song", "track", "isbn",
        "asin",
    ],
    &["value", "rating", "score", "stars", "rate", "val", "r", "y", "overall"],
];

/// Where the entries of one file are.
#[derive(Debug, Clone)]
pub(super) struct Layout {
    pub(super) dialect: Dialect,
    /// The fields of the row, the column and the value.
    pub(super) fields: [usize; 3],
    /// The most fields that a line may have.
    pub(super) width: usize,
    /// The number of lines before the first entry.
    pub(super) preamble: u64,
}

impl Layout {
    /// Reads the preamble of `blocks`, and leaves them at the first entry. `needed` is 3 where
    /// there must be values, and 2 where ids are enough.
    pub(super) fn detect(
        blocks: &mut Blocks,
        path: &Path,
        options: &ReadOptions,
        needed: usize,
    ) -> Result<Self> {
        let text = blocks.peek()?;
        let dialect = Dialect::detect(text, needed);
        let sample = dialect.sample(text);
        let is_comment = |record: &Record| matches!(record.fields[0].first(), Some(b'#' | b'%'));
        let is_header = |at: usize| {
            looks_like_header(&sample[at], sample.get(at + 1), dialect, options, needed)
        };
        // Titles may stand above a header, and comments above anything. Any other short line is a fault.
        let first_full =
            sample.iter().position(|record| record.fields.len() >= needed && !is_comment(record));
        let header = first_full.filter(|&at| is_header(at));
        let first = header.map_or_else(
            || sample.iter().take_while(|record| is_comment(record)).count(),
            |at| at + 1,
        );

        let mut cursor = dialect.records(text);
        if let Some(last) = first.checked_sub(1).map(|last| &sample[last]) {
            (cursor.at, cursor.line) = (last.offset, last.line);
            cursor
                .next(&mut Record::default())
                .map_err(|cause| Error::line(path, last.line + 1, cause))?;
        }
        let header = header.map(|at| &sample[at]);
        let width = header.or(sample.get(first)).map_or(needed, |record| record.fields.len());
        let fields =
            choose_fields(header, options, needed).map_err(|cause| Error::input(path, cause))?;
        if let Some(header) = header {
            let name = |role: usize| {
                header.fields.get(fields[role]).map_or("nothing".into(), |name| shown(name))
            };
            let value =
                if needed == 3 { format!(", values from {}", name(2)) } else { String::new() };
            tracing::info!(
                "{}: rows from {}, columns from {}{value}",
                path.display(),
                name(0),
                name(1)
            );
        }
        let (bytes, preamble) = (cursor.at, cursor.line);
        blocks.skip(bytes);
        let width = fields[..needed].iter().fold(width, |width, field| width.max(field + 1));
        Ok(Self { dialect, fields, width, preamble })
    }
}

fn normalised(name: &[u8]) -> String {
    let name: String = String::from_utf8_lossy(name)
        .to_lowercase()
        .chars()
        .filter(|c| c.is_alphanumeric())
        .collect();
    name.strip_suffix("id").unwrap_or(&name).into()
}

/// A header holds no number, and either names its fields as expected or stands above numbers.
fn looks_like_header(
    record: &Record,
    next: Option<&Record>,
    dialect: Dialect,
    options: &ReadOptions,
    needed: usize,
) -> bool {
    let has_number =
        |record: &Record| record.fields.iter().any(|field| dialect.number(field).is_some());
    let asked = |field: &[u8]| options.columns.iter().any(|name| name.as_bytes() == field);
    let named = |role: usize| {
        record.fields.iter().any(|field| NAMES[role].contains(&normalised(field).as_str()))
    };
    let lacks_value = |value: &[u8]| {
        is_missing(value) || options.missing.iter().any(|marker| marker.as_bytes() == value)
    };
    let could_be_entry = needed == 3 && lacks_value(&record.fields[2]);
    !has_number(record)
        && (record.fields.iter().any(|field| asked(field))
            || named(0) && named(1)
            || !could_be_entry && next.map_or(record.width() >= 3, has_number))
}

fn choose_fields(
    header: Option<&Record>,
    options: &ReadOptions,
    needed: usize,
) -> Result<[usize; 3], String> {
    let names = header.map_or(&[][..], |header| &header.fields[..header.width()]);
    let listing = || names.iter().take(12).map(|name| shown(name)).collect::<Vec<_>>().join(", ");
    let mut fields = [0, 1, 2];
    if !options.columns.is_empty() {
        if !(needed..=3).contains(&options.columns.len()) {
            return Err("--columns takes ROW,COL,VALUE".into());
        }
        for (field, asked) in fields.iter_mut().zip(&options.columns).take(needed) {
            let by_name =
                || names.iter().position(|name| name.eq_ignore_ascii_case(asked.trim().as_bytes()));
            let by_position = || asked.trim().parse::<u16>().ok()?.checked_sub(1).map(usize::from);
            *field = by_name().or_else(by_position).ok_or_else(|| match header {
                Some(_) => format!("--columns names {asked:?}, but the header has {}", listing()),
                None => format!(
                    "--columns names {asked:?}, but there is no header: give positions, from 1"
                ),
            })?;
        }
    } else if header.is_some() {
        let only = |role: usize| {
            let mut found = (0..names.len())
                .filter(|&at| NAMES[role].contains(&normalised(&names[at]).as_str()));
            found.next().filter(|_| found.next().is_none())
        };
        // The rest are taken in order, if that leaves nothing to choose. An unnamed one is an index.
        let known = [only(0), only(1), only(2)];
        let mut rest: Vec<usize> = (0..names.len())
            .filter(|&at| !names[at].is_empty() && !known.contains(&Some(at)))
            .collect();
        let unknown = |roles: usize| known[..roles].iter().filter(|field| field.is_none()).count();
        if unknown(needed) > 0 && !(unknown(needed)..=unknown(3)).contains(&rest.len()) {
            return Err(format!(
                "cannot tell the row, column and value among {}: name them with --columns",
                listing()
            ));
        }
        for role in 0..needed {
            fields[role] = known[role].unwrap_or_else(|| rest.remove(0));
        }
    }
    match (1..needed).any(|role| fields[..role].contains(&fields[role])) {
        true => Err("--columns names one field twice".into()),
        false => Ok(fields),
    }
}
