//! Streams the pairs of ids that predictions are asked for.

use std::path::Path;

use cogent_common::{Error, Result};

use super::{
    ReadOptions,
    source::{self, Source},
};
use crate::input::files_in;

/// Calls `visit` with the row and column id of each entry, in order. Values, if any, are ignored.
pub fn for_each_pair(
    path: &Path,
    options: &ReadOptions,
    mut visit: impl FnMut(&str, &str) -> Result<()>,
) -> Result<()> {
    files_in(path)?.iter().try_for_each(|path| match source::open(path, options, 2)? {
        Source::Cells(cells) => {
            cells.for_each(path, options, |[row, col], _| visit(&row.to_string(), &col.to_string()))
        }
        Source::Lines(mut blocks, layout) => {
            let mut section = Vec::new();
            blocks.for_each_record(layout.dialect, layout.preamble, |record, line| {
                let ids = layout
                    .ids(record, &mut section)
                    .map_err(|cause| Error::line(path, line, cause))?;
                match ids.map(|ids| ids.map(std::str::from_utf8)) {
                    None => Ok(()),
                    Some([Ok(row), Ok(col)]) => visit(row, col),
                    Some(_) => Err(Error::line(path, line, "an id is not UTF-8 text")),
                }
            })
        }
    })
}
