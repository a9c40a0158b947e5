//! Users' text as a field of a CSV file.

use std::{borrow::Cow, sync::Once};

/// `text`, in quotes wherever a reader could split it, trim it or take it for a comment.
pub(crate) fn quoted(text: &str) -> Cow<'_, str> {
    let plain = !text.contains([',', ';', '"', '\t', '\n', '\r'])
        && !text.starts_with([' ', '#', '%', '\u{feff}'])
        && !text.ends_with(|last: char| last.is_ascii_whitespace());
    if plain { text.into() } else { format!("\"{}\"", text.replace('"', "\"\"")).into() }
}

/// `text` as a field that any CSV reader returns unchanged.
///
/// CSV cannot mark a field as text, and every way of stopping a spreadsheet from running `=1+1`
/// changes what other programs read. So the text stays as it is, and the first such field brings a
/// warning. Results that are meant for a spreadsheet go into a workbook: see [`crate::results`].
pub fn csv_cell(text: &str) -> Cow<'_, str> {
    static WARNED: Once = Once::new();
    if text.len() > 1
        && text.trim_start().starts_with(['=', '+', '-', '@'])
        && text.parse::<f64>().is_err()
    {
        WARNED.call_once(|| {
            tracing::warn!(
                "a spreadsheet would take {} in these CSV results for a formula: import the column \
                 as text, or use --out FILE.xlsx with predict and recommend",
                super::shown(text.as_bytes())
            );
        });
    }
    quoted(text)
}
