//! Delimited text: decoding a stream, cutting it into blocks of whole records, and records into
//! fields, numbers and dates.

mod blocks;
mod cell;
pub(crate) mod dates;
mod dialect;
mod encoding;
mod head;
mod markers;
mod number;
mod sample;

pub use self::{
    blocks::Blocks,
    cell::csv_cell,
    dialect::{Dialect, Record, Records, Separator},
    markers::Markers,
    number::Notation,
};
pub(crate) use self::{
    blocks::{Origin, lines},
    cell::quoted,
    dialect::UNCLOSED_QUOTE,
    encoding::asked_encoding,
    head::Head,
    sample::Kind,
};

/// Whether a field says that there is no value.
pub fn is_missing(field: &[u8]) -> bool {
    const MARKERS: [&str; 14] = [
        "", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "\\n", "?", ".", "-",
    ];
    field.len() < 5 && MARKERS.iter().any(|marker| field.eq_ignore_ascii_case(marker.as_bytes()))
}

/// Whether a field is the label of a spreadsheet's row of totals.
pub(crate) fn is_total(field: &[u8]) -> bool {
    let label = normalised(&String::from_utf8_lossy(field));
    ["total", "totals", "grandtotal", "sum"].contains(&label.as_str())
}

/// A field as it is shown in a message: quoted, escaped and short.
pub fn shown(field: &[u8]) -> String {
    const LONGEST: usize = 60;
    let text = String::from_utf8_lossy(&field[..field.len().min(LONGEST)]);
    format!("{text:?}{}", if field.len() > LONGEST { "…" } else { "" })
}

/// The first few of some names, for a message.
pub fn listing(names: &[impl AsRef<[u8]>]) -> String {
    const MOST: usize = 12;
    let first: Vec<String> = names.iter().take(MOST).map(|name| shown(name.as_ref())).collect();
    match names.len().saturating_sub(MOST) {
        0 => first.join(", "),
        more => format!("{} and {more} more", first.join(", ")),
    }
}

/// A name in lower case and with only its letters and digits, so that `User ID` is `user_id`.
pub(crate) fn normalised(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The column that `asked` means, by its name or else by its position from 1.
pub fn find_column(names: Option<&[String]>, width: usize, asked: &str) -> Result<usize, String> {
    let (asked, plain) = (asked.trim(), normalised(asked));
    let header = names.unwrap_or_default();
    let named = |same: &dyn Fn(&str) -> bool| -> Vec<usize> {
        (0..header.len()).filter(|&at| same(&header[at])).collect()
    };
    let position = asked.parse().ok().filter(|position| (1..=width).contains(position));
    let mut found = named(&|name| name == asked);
    if found.is_empty() && position.is_none() && !plain.is_empty() {
        found = named(&|name| normalised(name) == plain);
    }
    match (&found[..], position, names) {
        (&[only], ..) => Ok(only),
        (&[], Some(position), _) => Ok(position - 1),
        (&[], _, Some(names)) => {
            Err(format!("has no column {asked:?}: the header has {}", listing(names)))
        }
        (&[], _, None) => Err(format!(
            "has no column {asked:?}: there is no header, so give a position from 1 to {width}"
        )),
        _ => Err(format!("has {} columns named {asked:?}: give a position, from 1", found.len())),
    }
}
