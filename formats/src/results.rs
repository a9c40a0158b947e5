//! Tables of results, streamed as CSV or as a workbook in which text is typed as text.

use std::{
    fs::{File, Permissions},
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use cogent_common::{Error, PathContext, Result, require};
use tempfile::TempPath;
#[cfg(feature = "workbooks")]
use zip::{ZipWriter, write::SimpleFileOptions};

use crate::text::{csv_cell, quoted};

/// The rows that a sheet can have.
const SHEET_ROWS: u64 = 1 << 20;

const FLUSH_BYTES: usize = 1 << 16;

/// The parts of a workbook besides its sheet (ECMA-376, part 1).
#[cfg(feature = "workbooks")]
const PARTS: [(&str, &str); 4] = [
    (
        "[Content_Types].xml",
        r#"<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types"><Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/><Override PartName="/xl/workbook.xml" ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.sheet.main+xml"/><Override PartName="/xl/worksheets/sheet1.xml" ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.worksheet+xml"/></Types>"#,
    ),
    (
        "_rels/.rels",
        r#"<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships"><Relationship Id="rId1" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument" Target="xl/workbook.xml"/></Relationships>"#,
    ),
    (
        "xl/workbook.xml",
        r#"<workbook xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main" xmlns:r="http://schemas.openxmlformats.org/officeDocument/2006/relationships"><sheets><sheet name="Results" sheetId="1" r:id="rId1"/></sheets></workbook>"#,
    ),
    (
        "xl/_rels/workbook.xml.rels",
        r#"<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships"><Relationship Id="rId1" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet" Target="worksheets/sheet1.xml"/></Relationships>"#,
    ),
];
#[cfg(feature = "workbooks")]
const SHEET: (&str, &str) = (
    "xl/worksheets/sheet1.xml",
    r#"<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>"#,
);

/// One value of a row.
#[derive(Debug, Clone, Copy)]
pub enum Cell<'a> {
    Text(&'a str),
    /// Finite.
    Number(f64),
    /// The same, with no decimals if it is whole.
    Plain(f64),
    /// A finite number, as the user wrote it.
    Spelt(&'a str, f64),
    Count(usize),
    Truth(bool),
}

/// Rows that are ready to be written. Any thread can fill its own.
#[derive(Debug, Clone)]
pub struct Rows {
    workbook: bool,
    text: String,
    count: u64,
}

impl Rows {
    pub fn push(&mut self, cells: &[Cell]) {
        self.count += 1;
        let written = if self.workbook { self.push_xml(cells) } else { self.push_csv(cells) };
        written.expect("a string takes any text");
    }

    fn push_csv(&mut self, cells: &[Cell]) -> std::fmt::Result {
        use std::fmt::Write;
        for (at, cell) in cells.iter().enumerate() {
            match cell {
                // Alone on its line, an empty field would be a blank line.
                Cell::Text("") if cells.len() == 1 => self.text.write_str("\"\""),
                Cell::Text(text) => self.text.write_str(&csv_cell(text)),
                Cell::Number(number) => write!(self.text, "{number:?}"),
                Cell::Plain(whole) if whole.fract() == 0.0 && whole.abs() < 1e15 => {
                    write!(self.text, "{whole}")
                }
                Cell::Plain(number) => write!(self.text, "{number:?}"),
                Cell::Spelt(text, _) if text.bytes().all(|byte| matches!(byte, b'-'..=b'9')) => {
                    self.text.write_str(text)
                }
                Cell::Spelt(text, _) => self.text.write_str(&quoted(text)),
                Cell::Count(count) => write!(self.text, "{count}"),
                Cell::Truth(truth) => write!(self.text, "{truth}"),
            }?;
            self.text.push(if at + 1 < cells.len() { ',' } else { '\n' });
        }
        Ok(())
    }

    fn push_xml(&mut self, cells: &[Cell]) -> std::fmt::Result {
        use std::fmt::Write;
        let xml = &mut self.text;
        xml.push_str("<row>");
        for cell in cells {
            match cell {
                Cell::Text(text) => {
                    xml.push_str(r#"<c t="inlineStr"><is><t xml:space="preserve">"#);
                    for (at, c) in text.char_indices() {
                        // XML cannot hold control characters, so workbooks write them as _x0001_.
                        let escape = c == '_' && text[at..].starts_with("_x");
                        match c {
                            '<' | '>' | '&' | '\t' | '\n' => write!(xml, "&#{};", c as u32)?,
                            _ if c < ' ' || escape || matches!(c, '\u{fffe}' | '\u{ffff}') => {
                                write!(xml, "_x{:04X}_", c as u32)?
                            }
                            _ => xml.push(c),
                        }
                    }
                    xml.write_str("</t></is></c>")
                }
                Cell::Number(number) | Cell::Plain(number) | Cell::Spelt(_, number) => {
                    write!(xml, "<c><v>{number:?}</v></c>")
                }
                Cell::Count(count) => write!(xml, "<c><v>{count}</v></c>"),
                Cell::Truth(truth) => write!(xml, r#"<c t="b"><v>{}</v></c>"#, u8::from(*truth)),
            }?;
        }
        xml.write_str("</row>")
    }
}

enum Sink<'a> {
    Csv(Box<dyn Write + 'a>),
    #[cfg(feature = "workbooks")]
    Workbook(Box<ZipWriter<File>>),
}

/// A table on its way to a stream, or to a file that appears only when it is whole.
pub struct Results<'a> {
    sink: Sink<'a>,
    pending: Rows,
    name: PathBuf,
    draft: Option<TempPath>,
}

impl<'a> Results<'a> {
    /// Starts a table in `file`, which is a workbook if its name ends in `.xlsx`, or else in
    /// `stream`. Nothing reaches the stream before the first rows do.
    pub fn create(file: Option<&Path>, stream: impl Write + 'a, header: &[&str]) -> Result<Self> {
        let (sink, draft) = match file.filter(|file| file.as_os_str() != "-") {
            None => (Sink::Csv(Box::new(stream)), None),
            Some(path) => Self::open(path).map_err(|cause| {
                let cause = cause
                    .get_ref()
                    .filter(|inner| inner.is::<Error>())
                    .map_or(cause.kind().to_string(), ToString::to_string);
                Error::input(path, format!("cannot write results here: {cause}"))
            })?,
        };
        let workbook = !matches!(sink, Sink::Csv(_));
        let mut pending = Rows { workbook, text: String::new(), count: 0 };
        if !header.is_empty() {
            pending.push(&header.iter().map(|name| Cell::Text(name)).collect::<Vec<_>>());
        }
        Ok(Self { sink, pending, name: file.unwrap_or("the output".as_ref()).into(), draft })
    }

    fn open(path: &Path) -> io::Result<(Sink<'a>, Option<TempPath>)> {
        // A pipe or a device is written to, and never replaced.
        if path.exists() && !path.is_file() {
            return Ok((Sink::Csv(Box::new(File::create(path)?)), None));
        }
        let target = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let permissions =
            target.metadata().map_or(Permissions::from_mode(0o666), |old| old.permissions());
        let mut draft = tempfile::Builder::new();
        let draft = draft.prefix(".cogent-").permissions(permissions);
        let (file, draft) = draft.tempfile_in(target.parent().unwrap_or(&target))?.into_parts();
        if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xlsx")) {
            return Ok((Sink::Csv(Box::new(file)), Some(draft)));
        }
        Ok((Self::workbook(file)?, Some(draft)))
    }

    #[cfg(not(feature = "workbooks"))]
    fn workbook(_: File) -> io::Result<Sink<'a>> {
        Err(io::Error::other(Error::lacking("workbooks", "a workbook")))
    }

    #[cfg(feature = "workbooks")]
    fn workbook(file: File) -> io::Result<Sink<'a>> {
        let mut zip = ZipWriter::new(file);
        for (name, xml) in PARTS.into_iter().chain([SHEET]) {
            zip.start_file(name, SimpleFileOptions::default())?;
            write!(zip, r#"<?xml version="1.0" encoding="UTF-8" standalone="yes"?>{xml}"#)?;
        }
        Ok(Sink::Workbook(Box::new(zip)))
    }

    /// No rows, of the kind that [`Self::append`] takes.
    pub fn rows(&self) -> Rows {
        Rows { workbook: self.pending.workbook, text: String::new(), count: 0 }
    }

    pub fn push(&mut self, cells: &[Cell]) -> Result<()> {
        self.pending.push(cells);
        self.flush_from(FLUSH_BYTES)
    }

    pub fn append(&mut self, rows: &Rows) -> Result<()> {
        self.pending.text += &rows.text;
        self.pending.count += rows.count;
        self.flush_from(FLUSH_BYTES)
    }

    fn flush_from(&mut self, least: usize) -> Result<()> {
        let Rows { workbook, text, count } = &mut self.pending;
        require!(
            !*workbook || *count <= SHEET_ROWS,
            "a sheet holds at most {SHEET_ROWS} rows: give --out a .csv file"
        );
        if text.len() >= least {
            let sink: &mut dyn Write = match &mut self.sink {
                Sink::Csv(stream) => stream,
                #[cfg(feature = "workbooks")]
                Sink::Workbook(zip) => zip,
            };
            sink.write_all(text.as_bytes()).storing(&self.name)?;
            text.clear();
        }
        Ok(())
    }

    /// Writes the rest, and puts the file in place.
    pub fn finish(mut self) -> Result<()> {
        self.flush_from(0)?;
        let finish = || {
            match self.sink {
                Sink::Csv(mut stream) => stream.flush()?,
                #[cfg(feature = "workbooks")]
                Sink::Workbook(mut zip) => {
                    zip.write_all(b"</sheetData></worksheet>")?;
                    zip.finish()?;
                }
            }
            let target = self.name.canonicalize().unwrap_or(self.name.clone());
            self.draft.map_or(Ok(()), |draft| Ok(draft.persist(target)?))
        };
        finish().storing(&self.name)
    }
}
