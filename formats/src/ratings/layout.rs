//! Which field of a line is which, where each line is an entry.

use std::path::Path;

use cogent_common::{Error, Result};

use super::ReadOptions;
use crate::text::{
    Dialect, Head, Notation, Record, Separator, find_column, is_total, listing, normalised, shown,
};

/// Header names for the row, the column and the value, in lower case and without punctuation or a
/// final "id".
const NAMES: [&[&str]; 3] = [
    &["row", "user", "username", "u", "i", "customer", "cust", "reviewer", "member", "visitor"],
    &[
        "col", "column", "item", "j", "movie", "film", "product", "book", "song", "track", "isbn",
        "asin", "anime", "game", "joke", "business",
    ],
    &[
        "value",
        "rating",
        "ratings",
        "bookrating",
        "score",
        "stars",
        "rate",
        "val",
        "r",
        "y",
        "overall",
    ],
];

/// Whether `name` is a usual one for a role: 0 for the row, 1 for the column, 2 for the value.
pub(super) fn names_role(name: &str, role: usize) -> bool {
    let name = normalised(name);
    NAMES[role].contains(&name.strip_suffix("id").unwrap_or(&name))
}

/// The column of a wide table whose name says that it holds the rows' ids.
pub(super) fn id_column(names: &[impl AsRef<[u8]>]) -> Option<usize> {
    let is_id = |name: &[u8]| name.len() > 1 && names_role(&String::from_utf8_lossy(name), 0);
    names.iter().position(|name| is_id(name.as_ref()))
}

/// Whether a record is a header, going by its words alone.
pub(super) fn is_header(record: &Record, options: &ReadOptions) -> bool {
    let names = || record.fields.iter().take(1000).map(|field| String::from_utf8_lossy(field));
    let is_word = |name: &str| name.trim().parse::<f64>().is_err();
    let asked =
        |name: &str| options.columns.iter().any(|asked| is_word(asked) && asked.trim() == name);
    // One letter is as likely to be an id as a name.
    let has = |role| {
        names().any(|name| {
            names_role(&name, role) && (name.len() > 1 || names().all(|name| is_word(&name)))
        })
    };
    let roles = (0..3).filter(|&role| has(role)).count();
    names().any(|name| asked(&name))
        || roles >= 2 && (roles == 3 || names().all(|name| is_word(&name)))
}

/// Where the entries of one file are.
#[derive(Debug, Clone)]
pub(super) struct Layout {
    pub(super) dialect: Dialect,
    pub(super) notation: Notation,
    /// The fields of the row, the column and the value.
    pub(super) fields: [usize; 3],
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
            fields: [0, 0, 1],
            sections: true,
            least_width: needed - 1,
            width: 3,
            preamble: 0,
        }
    }

    /// The layout under `head`, whose first entries are `sample`. `needed` is 3 where there must be
    /// values, and 2 where ids are enough.
    pub(super) fn new(
        head: &Head,
        sample: &[Record],
        path: &Path,
        options: &ReadOptions,
        needed: usize,
    ) -> Result<Self> {
        let names = head.names.as_deref();
        let fields =
            choose_fields(head, options, needed).map_err(|cause| Error::input(path, cause))?;
        if let Some(names) = names {
            let name = |role: usize| match names.get(fields[role]).filter(|name| !name.is_empty()) {
                Some(name) => shown(name.as_bytes()),
                None => format!("field {}", fields[role] + 1),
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
        let used = fields[..needed].iter().max().map_or(0, |last| last + 1);
        // Lines of unequal length may mean decimal commas, which would cut the values short.
        let even =
            needed == 3 && names.is_none() && head.dialect.separator == Separator::Byte(b',');
        let values = sample.iter().filter_map(|record| record.fields.get(fields[2]));
        Ok(Self {
            dialect: head.dialect,
            notation: head.notation(values.map(|field| &field[..])),
            fields,
            sections: false,
            least_width: if even { used.max(head.filled) } else { used },
            width: head.width.max(used),
            preamble: head.lines,
        })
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
        let col = if self.sections { &section[..] } else { &record.fields[self.fields[1]] };
        match [&record.fields[self.fields[0]][..], col] {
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

fn choose_fields(head: &Head, options: &ReadOptions, needed: usize) -> Result<[usize; 3], String> {
    let mut fields = [0, 1, 2];
    if !options.columns.is_empty() {
        if !(needed..=3).contains(&options.columns.len()) {
            return Err("--columns takes ROW,COL,VALUE".into());
        }
        for (field, asked) in fields.iter_mut().zip(&options.columns).take(needed) {
            let found = find_column(head.names.as_deref(), head.width.max(needed), asked);
            *field = found.map_err(|cause| format!("{cause} (--columns)"))?;
        }
    } else if let Some(names) = &head.names {
        let only = |role: usize| {
            let mut found = (0..names.len()).filter(|&at| names_role(&names[at], role));
            found.next().filter(|_| found.next().is_none())
        };
        // The rest are taken in order, if that leaves nothing to choose. An unnamed one is an index.
        let known = [only(0), only(1), only(2)];
        let spare = |name: &str| {
            ["", "unnamed0", "index", "timestamp", "time", "date"]
                .contains(&normalised(name).as_str())
        };
        let unknown = |roles: usize| known[..roles].iter().filter(|field| field.is_none()).count();
        let mut rest: Vec<usize> = (0..head.filled.max(needed).min(names.len()))
            .filter(|&at| !known.contains(&Some(at)))
            .collect();
        if rest.iter().filter(|&&at| !spare(&names[at])).count() >= unknown(needed) {
            rest.retain(|&at| !spare(&names[at]));
        }
        if unknown(needed) > 0 && !(unknown(needed)..=unknown(3)).contains(&rest.len()) {
            return Err(format!(
                "cannot tell the row, column and value among {}: name them with --columns, or give \
                 --layout wide",
                listing(names)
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
