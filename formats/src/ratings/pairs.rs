//! Streams the pairs of ids that predictions are asked for.

use std::path::Path;

use cogent_common::{Error, Result};

use super::{ReadOptions, layout::Layout};
use crate::text::{Blocks, Record};

/// Calls `visit` with the row and column id of each line, in order. Values, if any, are ignored.
pub fn for_each_pair(
    path: &Path,
    options: &ReadOptions,
    mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    let mut blocks = Blocks::open(path)?;
    let layout = Layout::detect(&mut blocks, path, options, 2)?;
    let (mut text, mut lines) = (Vec::new(), layout.preamble);
    while blocks.next(Some(layout.dialect), &mut text)? {
        let (mut records, mut record) = (layout.dialect.records(&text), Record::default());
        while records
            .next(&mut record)
            .map_err(|cause| Error::line(path, lines + record.line + 1, cause))?
        {
            let id =
                |side: usize| record.fields.get(layout.fields[side]).filter(|id| !id.is_empty());
            match (id(0), id(1)) {
                (Some(row), Some(col)) => visit(row, col)?,
                _ if record.width() == 0 => {}
                _ => {
                    return Err(Error::line(
                        path,
                        lines + record.line + 1,
                        "expected a row id and a column id",
                    ));
                }
            }
        }
        lines += records.line;
    }
    Ok(())
}
