//! Cuts a stream into blocks of whole records, which can be parsed in parallel.

use std::{
    io::Read,
    path::{Path, PathBuf},
};

use cogent_common::{Error, PathContext, Result};
use memchr::{memchr, memrchr2};

use super::{Dialect, Record, Separator, dialect::closing_quote, encoding::Decoding};
use crate::{
    columns::Declared,
    input::{self, Input, Stream},
    limits::MAX_LINE_BYTES,
};

/// A block and what is parsed from it stay in a core's own cache.
const BLOCK_BYTES: usize = 512 << 10;

/// What a stream of text was made from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Origin {
    Text,
    /// CSV, from a workbook.
    Sheet,
    /// CSV whose first line is a header.
    Parquet,
    /// The same from JSON Lines, whose own first line is the second here.
    Json,
    /// The same from the files of a folder.
    Folder,
}

impl Origin {
    /// Whether the text is a header and then rows, with nothing else among them.
    pub(crate) fn is_typed(self) -> bool {
        !matches!(self, Self::Text | Self::Sheet)
    }
}

/// A stream of text, read a block at a time and turned into UTF-8.
pub struct Blocks {
    pub(crate) path: PathBuf,
    pub(crate) origin: Origin,
    /// What the source says of its first columns.
    pub(crate) declared: Vec<Declared>,
    stream: Stream,
    decoding: Decoding,
    /// Read, and not yet handed out.
    held: Vec<u8>,
    ended: bool,
    /// The bytes of a byte-order mark, and those that [`Self::skip`] has passed over.
    skipped: usize,
}

impl Blocks {
    /// Opens the text at `path`, which may be compressed, a workbook or a Parquet file.
    pub fn open(path: &Path) -> Result<Self> {
        match input::open(path)? {
            Input::Text(blocks) => Ok(blocks),
            _ => Err(Error::input(path, "expected text or a table, found NumPy arrays")),
        }
    }

    pub(crate) fn new(path: &Path, stream: Stream, origin: Origin) -> Self {
        let decoding = if origin == Origin::Text { Decoding::Start } else { Decoding::Utf8 };
        Self {
            path: path.into(),
            origin,
            declared: Vec::new(),
            stream,
            decoding,
            held: Vec::new(),
            ended: false,
            skipped: 0,
        }
    }

    /// Text from the middle of a file, which is taken as it is.
    pub(crate) fn of_utf8(path: &Path, stream: Stream, origin: Origin) -> Self {
        Self { decoding: Decoding::Utf8, ..Self::new(path, stream, origin) }
    }

    /// Before the first block, the offset in the stream at which that will begin. It is known only
    /// where the text has needed no decoding.
    pub(crate) fn position(&self) -> Option<u64> {
        let is_made = matches!(self.origin, Origin::Json | Origin::Folder);
        (!is_made && !matches!(self.decoding, Decoding::Other(_))).then_some(self.skipped as u64)
    }

    /// The first lines, which stay to be read: at least a few, however long they are.
    pub fn peek(&mut self) -> Result<&[u8]> {
        let mut start = std::mem::take(&mut self.held);
        let few = |text: &[u8]| memchr::memchr2_iter(b'\n', b'\r', text).nth(15).is_none();
        while !self.ended && few(&start) && start.len() <= MAX_LINE_BYTES {
            self.read_more(&mut start)?;
        }
        self.held = start;
        let whole =
            if self.ended { Some(self.held.len()) } else { last_boundary(&self.held, None) };
        Ok(&self.held[..whole.ok_or_else(|| self.too_long())?])
    }

    /// Passes over some of the bytes that [`Self::peek`] gave.
    pub fn skip(&mut self, bytes: usize) {
        self.held.drain(..bytes);
        self.skipped += bytes;
    }

    /// Fills `block` with the next whole records of `dialect`, or with whole lines if there is
    /// none. False at the end of the stream.
    pub fn next(&mut self, dialect: Option<Dialect>, block: &mut Vec<u8>) -> Result<bool> {
        block.clear();
        block.append(&mut self.held);
        while !self.ended {
            let long = block.len() > MAX_LINE_BYTES;
            if long && last_boundary(block, dialect).is_none() {
                return Err(self.too_long());
            }
            if !long {
                self.read_more(block)?;
            }
            if !self.ended
                && let Some(end) = last_boundary(block, dialect)
            {
                self.held.extend(block.drain(end..));
                break;
            }
        }
        Ok(!block.is_empty())
    }

    fn too_long(&self) -> Error {
        let limit = MAX_LINE_BYTES >> 20;
        Error::input(&self.path, format!("a line or a quoted field is longer than {limit} MiB"))
    }

    fn read_raw(&mut self, text: &mut Vec<u8>, wanted: usize) -> Result<()> {
        text.reserve(wanted);
        let read = self.stream.by_ref().take(wanted as u64).read_to_end(text);
        self.ended = read.reading(&self.path)? < wanted;
        Ok(())
    }

    /// Appends a stretch of UTF-8 to `text`.
    fn read_more(&mut self, text: &mut Vec<u8>) -> Result<()> {
        let from = text.len();
        let room = (MAX_LINE_BYTES + 1).saturating_sub(from);
        self.read_raw(text, BLOCK_BYTES.max(from.min(room)))?;
        if matches!(self.decoding, Decoding::Start) {
            let mark = self.decoding.begin(text);
            self.skipped = mark.map_err(|cause| Error::input(&self.path, cause))?;
            text.drain(..self.skipped);
        }
        let mut settled = Ok(());
        if self.decoding.hinges_on(&text[from..]) {
            if !self.ended {
                self.read_raw(text, BLOCK_BYTES)?;
            }
            // The very end may be half of a character.
            let whole = text.iter().rposition(u8::is_ascii).filter(|_| !self.ended);
            let sample = &text[from..whole.map_or(text.len(), |last| last.max(from))];
            settled = self.decoding.settle(sample, &self.path);
        }
        settled
            .and_then(|()| self.decoding.decode(text, from, self.ended))
            .map_err(|cause| Error::input(&self.path, cause))
    }

    /// Calls `visit` with each remaining record and its line, given that `lines` have gone before.
    pub fn for_each_record(
        &mut self,
        dialect: Dialect,
        mut lines: u64,
        mut visit: impl FnMut(&Record, u64) -> Result<()>,
    ) -> Result<()> {
        let mut text = Vec::new();
        while self.next(Some(dialect), &mut text)? {
            let (mut records, mut record) = (dialect.records(&text), Record::default());
            loop {
                let more = records.next(&mut record);
                let line = lines + record.line + 1;
                match more.map_err(|cause| Error::line(&self.path, line, cause))? {
                    true => visit(&record, line)?,
                    false => break,
                }
            }
            lines += records.line;
        }
        Ok(())
    }

    /// Calls `visit` with each line, for formats without quotes. A fault is that line's.
    pub fn for_each_line(
        &mut self,
        mut visit: impl FnMut(&[u8]) -> Result<(), String>,
    ) -> Result<()> {
        let (mut text, mut number) = (Vec::new(), 0);
        while self.next(None, &mut text)? {
            for line in lines(&text) {
                number += 1;
                visit(line).map_err(|cause| Error::line(&self.path, number, cause))?;
            }
        }
        Ok(())
    }
}

/// The lines of `text`, without their ends: LF, CRLF or CR.
pub(crate) fn lines(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let end =
            memchr::memchr2(b'\n', b'\r', text).or((!text.is_empty()).then_some(text.len()))?;
        let (line, rest) = text.split_at(end);
        text = rest.strip_prefix(b"\r\n").or(rest.get(1..)).unwrap_or_default();
        Some(line)
    })
}

/// The end of the last record that is surely whole.
fn last_boundary(text: &[u8], dialect: Option<Dialect>) -> Option<usize> {
    // A final CR may be half of a CRLF.
    let text = text.strip_suffix(b"\r").unwrap_or(text);
    let after_last_break =
        |from, to| memrchr2(b'\n', b'\r', &text[from..to]).map(|at| from + at + 1);
    let (mut outside, mut boundary) = (0, None);
    while let Some(Dialect { separator, .. }) = dialect
        && let Some(quote) = memchr(b'"', &text[outside..]).map(|at| outside + at)
    {
        boundary = after_last_break(outside, quote).or(boundary);
        outside = quote + 1;
        if opens_field(&text[..quote], separator) {
            let Some((length, _)) = closing_quote(&text[outside..], separator) else {
                return boundary;
            };
            outside += length + 1;
        }
    }
    after_last_break(outside, text.len()).or(boundary)
}

fn opens_field(before: &[u8], separator: Separator) -> bool {
    let padding = |byte: u8| matches!(byte, b' ' | b'\t') && separator != Separator::Byte(byte);
    let trimmed =
        &before[..before.iter().rposition(|&byte| !padding(byte)).map_or(0, |last| last + 1)];
    match (trimmed.last(), separator) {
        (None | Some(b'\n' | b'\r'), _) => true,
        (Some(&last), Separator::Byte(byte)) => last == byte,
        (_, Separator::Colons) => trimmed.ends_with(b"::"),
        (_, Separator::Blanks) => trimmed.len() < before.len(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_never_ends_inside_quotes_or_a_crlf() {
        let comma = Some(Dialect { separator: Separator::Byte(b',') });
        assert_eq!(last_boundary(b"a,b\nc,\"d\ne", comma), Some(4));
        assert_eq!(last_boundary(b"a,\"b\"\"\n\"\nc", comma), Some(9));
        assert_eq!(last_boundary(b"a,12\" disc\nc", comma), Some(11));
        assert_eq!(last_boundary(b"a\r\nb\r", comma), Some(3));
    }
}
