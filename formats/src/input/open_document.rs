//! The size of an OpenDocument workbook, in which a few bytes can stand for a billion cells.

use std::io::{self, BufReader, Read};

use quick_xml::{
    Reader,
    events::{BytesStart, Event},
};

/// The cells that a workbook may span beyond one for each byte of its content.
const SPARE_CELLS: u64 = 1 << 22;

fn repeats(element: &BytesStart, name: &str) -> u64 {
    let attribute = element.try_get_attribute(name).ok().flatten();
    attribute.and_then(|count| count.value.parse().ok()).unwrap_or(1)
}

/// Fails if the sheets, from their first cells to their last filled ones, span far more cells than
/// `content` holds. Each is read as a dense rectangle.
pub(super) fn check_extent(content: impl Read) -> io::Result<()> {
    let (mut reader, mut buffer) = (Reader::from_reader(BufReader::new(content)), Vec::new());
    let (mut earlier, mut extent, mut reached) = (0u64, (0u64, 0u64), (0u64, 0u64));
    // Damage is left for the workbook's reader to name.
    while let Some(event) = reader.read_event_into(&mut buffer).ok().filter(|at| *at != Event::Eof)
    {
        if let Event::Start(element) | Event::Empty(element) = &event {
            match element.name().0 {
                "table:table" => {
                    (earlier, extent, reached) = (earlier + extent.0 * extent.1, (0, 0), (0, 0));
                }
                "table:table-row" => {
                    let rows = repeats(element, "table:number-rows-repeated");
                    reached = (reached.0.saturating_add(rows), 0);
                }
                "table:table-cell" | "table:covered-table-cell" => {
                    let cols = repeats(element, "table:number-columns-repeated");
                    reached.1 = reached.1.saturating_add(cols);
                    let is_content =
                        |name: &str| name.starts_with("office:") || name == "table:formula";
                    if element.attributes().flatten().any(|attribute| is_content(attribute.key.0)) {
                        extent = (reached.0, extent.1.max(reached.1));
                    }
                }
                _ => {}
            }
        }
        let cells = earlier.saturating_add(extent.0.saturating_mul(extent.1));
        if cells > SPARE_CELLS + reader.buffer_position() {
            let (rows, cols) = extent;
            return Err(io::Error::other(format!(
                "has a sheet of {rows} × {cols} that is nearly empty or repeats itself, past the \
                 limit for .ods: remove stray cells, or save it as .xlsx or CSV"
            )));
        }
        buffer.clear();
    }
    Ok(())
}
