//! Which field of a line is which, where each line is an entry.

use std::path::Path;

use cogent_common::{Error, Result};

use super::ReadOptions;
use crate::{
    columns::{self, Column, Fields, Part},
    text::{Dialect, Head, Notation, Record, Separator, is_total},
};

/// Whether a record is a header, going by its words alone.
pub(super) fn is_header(record: &Record, options: &ReadOptions) -> bool {
    let names = || record.fields.iter().take(1000).map(|field| String::from_utf8_lossy(field));
    let is_word = |name: &str| name.trim().parse::<f64>().is_err();
    let asked =
        |name: &str| options.columns.iter().any(|asked| is_word(asked) && asked.trim() == name);
    // One letter is as likely to be an id as a name.
    let all_words = names().all(|name| is_word(&name));
    let has = |part| {
        names().any(|name| Part::named(&name) == Some(part) && (name.len() > 1 || all_words))
    };
    let [row, col, value] = Part::ALL.map(has);
    names().any(|name| asked(&name)) || row && col || (row || col) && value && all_words
}

/// The fields among these columns. Says what they are, since a wrong guess would not show later.
pub(super) fn choose_fields(
    columns: &[Column],
    path: &Path,
    options: &ReadOptions,
    needed: usize,
) -> Result<Fields> {
    let fields = columns::fields(columns, &options.columns, needed == 3);
    let fields @ Fields { ids: [row, col], value, time } =
        fields.map_err(|cause| Error::input(path, cause))?;
    let name = |at: usize| columns.get(at).map_or(format!("column {}", at + 1), Column::to_string);
    let values = match (value, time) {
        (Some(value), _) => format!(", values from {}", name(value)),
        _ if needed == 2 => String::new(),
        (None, Some(time)) => format!(", times from {}, and no values", name(time)),
        (None, None) => ", and no values".into(),
    };
    let (path, rows, cols) = (path.display(), name(row), name(col));
    tracing::info!("{path}: rows from {rows}, columns from {cols}{values}");
    if row == 1 && options.columns.is_empty() && columns[0].name.is_none() {
        tracing::warn!("{path}: skipped column 1 as an index; --columns 1,2,3 would use it");
    }
    Ok(fields)
}

/// Where the entries of one file are.
#[derive(Debug, Clone)]
pub(super) struct Layout {
    pub(super) dialect: Dialect,
    pub(super) notation: Notation,
    pub(super) fields: Fields,
    /// Whether the column is not a field, but stands on a line of its own above its entries.
    pub(super) sections: bool,
    /// The fewest and the most fields that a line may have.
    pub(super) least_width: usize,
    pub(super) width: usize,
    /// The number of lines before the first entry.
    pub(super) preamble: u64,
}

impl Layout {
    /// The Netflix Prize's: a line `17:`, and then lines of user, rating and date.
    pub(super) fn of_sections(dialect: Dialect, needed: usize) -> Self {
        Self {
            dialect,
            notation: Notation::Unknown,
            fields: Fields { ids: [0, 0], value: Some(1), time: Some(2) },
            sections: true,
            least_width: needed - 1,
            width: 3,
            preamble: 0,
        }
    }

    /// The layout under `head`, whose first entries are `sample`.
    pub(super) fn new(head: &Head, sample: &[Record], fields: Fields, needed: usize) -> Self {
        let used = fields.ids.into_iter().chain(fields.value).max().map_or(0, |last| last + 1);
        // Lines of unequal length may mean decimal commas, which would cut the values short.
        let even =
            needed == 3 && head.names.is_none() && head.dialect.separator == Separator::Byte(b',');
        let values = sample.iter().filter_map(|record| record.fields.get(fields.value?));
        Self {
            dialect: head.dialect,
            notation: head.notation(values.map(|field| &field[..])),
            fields,
            sections: false,
            least_width: if even { used.max(head.filled) } else { used },
            width: head.width.max(used),
            preamble: head.lines,
        }
    }

    /// The row and column id of a record, or `None` if it is not an entry. `section` is the id of
    /// the latest line such as `17:`.
    pub(super) fn ids<'a>(
        &self,
        record: &'a Record,
        section: &'a mut Vec<u8>,
    ) -> Result<Option<[&'a [u8]; 2]>, String> {
        if record.width() == 0 || record.is_aside(self.width) {
            return Ok(None);
        }
        if let Some(id) = record.section().filter(|_| self.sections) {
            id.clone_into(section);
            return Ok(None);
        }
        match (record.fields.len(), self.least_width) {
            (1, 2) if self.sections => {
                return Err("expected a user and a rating, found only a user".into());
            }
            (found, least) if found < least => {
                return Err(format!(
                    "expected {least} fields, with the row and the column, found {found}"
                ));
            }
            _ => {}
        }
        let col = if self.sections { &section[..] } else { &record.fields[self.fields.ids[1]] };
        match [&record.fields[self.fields.ids[0]][..], col] {
            [label, []] | [[], label] if is_total(label) => {
                tracing::warn!("skipped a row of totals");
                Ok(None)
            }
            [[], _] | [_, []] => {
                Err("an id is empty; if this is a table with holes, give --layout wide".into())
            }
            ids => Ok(Some(ids)),
        }
    }
}
