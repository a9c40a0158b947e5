//! Delimited text: cutting a stream into blocks of whole records, and records into fields.

mod blocks;
mod dialect;

pub use blocks::{Blocks, MAX_LINE_BYTES};
pub use dialect::{Dialect, Record, Records, Separator};

/// Whether a field says that there is no value.
pub fn is_missing(field: &[u8]) -> bool {
    ["", "na", "n/a", "#n/a", "nan", "null", "none"]
        .iter()
        .any(|marker| field.eq_ignore_ascii_case(marker.as_bytes()))
}

/// A field as it is shown in a message: quoted, escaped and short.
pub fn shown(field: &[u8]) -> String {
    const LONGEST: usize = 60;
    let text = String::from_utf8_lossy(&field[..field.len().min(LONGEST)]);
    format!("{text:?}{}", if field.len() > LONGEST { "…" } else { "" })
}
