//! A sheet of a workbook as CSV text, with a line for each row.

use std::{
    fs::File,
    io::{self, BufReader, Write},
    path::Path,
};

use calamine::{Data, Reader, SheetType, SheetVisible, Sheets};
use cogent_common::{PathContext, Result};

use super::{
    Kind, Stream,
    streams::{contained, piped},
};
use crate::text::{listing, quoted};

/// The rows and columns that a sheet can have.
const GRID: (u32, u32) = (1 << 20, 1 << 14);

struct Workbook(Sheets<BufReader<File>>);

/// How many cells of a sheet are filled, and their first and last column.
#[derive(Clone, Copy)]
struct Extent {
    cells: u64,
    first: u32,
    last: u32,
}

fn damaged(cause: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("cannot be read as a workbook: {cause}"))
}

impl Workbook {
    fn open(file: File, kind: Kind) -> io::Result<Self> {
        let file = BufReader::new(file);
        Ok(Self(match kind {
            Kind::Xlsx => Sheets::Xlsx(Reader::new(file).map_err(damaged)?),
            Kind::Xls => Sheets::Xls(Reader::new(file).map_err(damaged)?),
            Kind::Ods => Sheets::Ods(Reader::new(file).map_err(damaged)?),
        }))
    }

    /// Visits the filled cells of a sheet, row by row.
    fn cells(
        &mut self,
        sheet: &str,
        mut visit: impl FnMut((u32, u32), &Data) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut filled = |(row, col), value: &Data| match value {
            Data::Empty => Ok(()),
            _ if row >= GRID.0 || col >= GRID.1 => Err(damaged("a cell lies outside the sheet")),
            _ => visit((row, col), value),
        };
        // A range is dense, so one stray cell in a far corner would cost gigabytes.
        if let Sheets::Xlsx(book) = &mut self.0 {
            let mut reader = book.worksheet_cells_reader(sheet).map_err(damaged)?;
            while let Some(cell) = reader.next_cell().map_err(damaged)? {
                filled(cell.get_position(), &cell.get_value().clone().into())?;
            }
            return Ok(());
        }
        let range = self.0.worksheet_range(sheet).map_err(damaged)?;
        let (top, left) = range.start().unwrap_or_default();
        range
            .used_cells()
            .try_for_each(|(row, col, value)| filled((top + row as u32, left + col as u32), value))
    }

    /// The sheet that is asked for, or else the visible one with the most cells.
    fn choose(&mut self, asked: Option<&str>, path: &Path) -> io::Result<(String, Extent)> {
        let mut sheets = Vec::new();
        for sheet in self.0.sheets_metadata().to_vec() {
            let visible = sheet.visible == SheetVisible::Visible;
            let wanted = asked.map_or(visible, |asked| asked.eq_ignore_ascii_case(&sheet.name));
            if wanted && sheet.typ == SheetType::WorkSheet {
                let mut extent = Extent { cells: 0, first: u32::MAX, last: 0 };
                self.cells(&sheet.name, |(_, col), _| {
                    let Extent { cells, first, last } = extent;
                    extent =
                        Extent { cells: cells + 1, first: first.min(col), last: last.max(col) };
                    Ok(())
                })?;
                sheets.extend((extent.cells > 0).then_some((sheet.name, extent)));
            }
        }
        let fullest = sheets.iter().rev().max_by_key(|(_, extent)| extent.cells).cloned();
        let (name, extent) = fullest.ok_or_else(|| {
            let names = listing(&self.0.sheet_names());
            io::Error::other(format!("names no sheet that holds data: the workbook has {names}"))
        })?;
        if sheets.len() > 1 {
            let path = path.display();
            tracing::warn!(
                "{path}: reading the fullest sheet, {name:?}; for another, give {path}/SHEET"
            );
        }
        Ok((name, extent))
    }

    fn write(&mut self, sheet: &str, extent: Extent, output: &mut dyn Write) -> io::Result<()> {
        let repeat = |output: &mut dyn Write, byte, count: u32| {
            output.write_all(&vec![byte; count as usize])
        };
        let mut previous: Option<(u32, u32)> = None;
        self.cells(sheet, |(row, col), value| {
            let from = match previous.replace((row, col)) {
                Some(before) if before >= (row, col) => return Err(damaged("cells out of order")),
                Some((same, from)) if same == row => from,
                Some((above, last)) => {
                    repeat(output, b',', extent.last - last)?;
                    repeat(output, b'\n', row - above).map(|()| extent.first)?
                }
                None => repeat(output, b'\n', row).map(|()| extent.first)?,
            };
            repeat(output, b',', col - from)?;
            write_cell(output, value)
        })?;
        repeat(output, b',', previous.map_or(0, |(_, last)| extent.last - last))
    }
}

fn write_cell(output: &mut dyn Write, value: &Data) -> io::Result<()> {
    match value {
        Data::String(text) => output.write_all(quoted(text.trim_ascii()).as_bytes()),
        // A time of day, or a duration, has no date.
        Data::DateTime(time) if time.is_duration() || time.as_f64() < 1.0 => {
            let millis = (time.as_f64() * 86_400_000.0).round() as i64;
            let (minutes, seconds) = (millis / 60_000, (millis % 60_000) as f64 / 1e3);
            write!(output, "{}:{:02}:{seconds:06.3}", minutes / 60, minutes % 60)
        }
        // The same in OpenDocument, which writes `PT18H00M05S`.
        Data::DurationIso(text) if text.starts_with("PT") => output
            .write_all(quoted(&text[2..].replace(['H', 'M'], ":").replace('S', "")).as_bytes()),
        Data::DateTime(time) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            write!(output, "{year:04}-{month:02}-{day:02}")?;
            match (hour, minute, second, milli) {
                (0, 0, 0, 0) => Ok(()),
                _ => write!(output, "T{hour:02}:{minute:02}:{second:02}.{milli:03}"),
            }
        }
        other => output.write_all(quoted(&other.to_string()).as_bytes()),
    }
}

pub(super) fn as_text(
    file: File,
    kind: Kind,
    sheet: Option<String>,
    path: &Path,
) -> Result<Stream> {
    let open = || {
        let mut book = Workbook::open(file, kind)?;
        book.choose(sheet.as_deref(), path).map(|choice| (book, choice))
    };
    let (mut book, (sheet, extent)) = contained(open).reading(path)?;
    Ok(piped(move |output| book.write(&sheet, extent, output)))
}
