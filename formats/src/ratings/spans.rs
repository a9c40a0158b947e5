//! Reads the lines of one range of a file's bytes, without those before it.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read, Seek, SeekFrom},
    ops::Range,
    path::Path,
};

use cogent_common::{PathContext, Result};

use super::{feed::Start, layout::Layout, parse::Parser};
use crate::{
    input::parquet_as_text,
    text::{Blocks, Origin},
};

/// How far back each look for the section that a range begins in goes. The size is a judgement,
/// with no measurement on record.
const LOOK_BACK: u64 = 1 << 20;

/// A file whose head has been read.
pub(super) struct Divisible<'a> {
    pub(super) path: &'a Path,
    pub(super) origin: Origin,
    /// The bytes before the data: in the file or, for a Parquet file, in its text.
    pub(super) head_bytes: u64,
    pub(super) layout: &'a Layout,
    pub(super) parser: &'a Parser<'a>,
}

impl Divisible<'_> {
    /// The lines, or row groups, that begin in `span`.
    pub(super) fn open(&self, span: &Range<u64>) -> Result<(Blocks, Start)> {
        let line = if span.start == 0 { self.layout.preamble } else { 0 };
        let mut start = Start { line, section: Vec::new(), is_apart: true };
        let mut open = || {
            let mut file = File::open(self.path)?;
            if self.origin == Origin::Parquet {
                let mut text = parquet_as_text(file, span.clone())?.0;
                let header = if span.start == 0 { self.head_bytes } else { 0 };
                return io::copy(&mut text.by_ref().take(header), &mut io::sink()).map(|_| text);
            }
            let (first, end) =
                (self.line_from(&file, span.start)?, self.line_from(&file, span.end)?);
            let (mut from, mut back) = (first, first);
            while self.layout.sections && start.section.is_empty() && from > self.head_bytes {
                back = back.saturating_sub(LOOK_BACK);
                let (to, mut text) = (from, Vec::new());
                from = self.line_from(&file, back)?;
                file.seek(SeekFrom::Start(from))?;
                (&file).take(to.saturating_sub(from)).read_to_end(&mut text)?;
                self.parser.pass_over(&text, &mut start.section);
            }
            file.seek(SeekFrom::Start(first))?;
            Ok(Box::new(file.take(end.saturating_sub(first))))
        };
        Ok((Blocks::of_utf8(self.path, open().reading(self.path)?, self.origin), start))
    }

    /// Where the first line of data begins that does not begin before `offset`.
    fn line_from(&self, mut file: &File, offset: u64) -> io::Result<u64> {
        if offset <= self.head_bytes {
            return Ok(self.head_bytes);
        }
        let mut at = file.seek(SeekFrom::Start(offset.min(file.metadata()?.len() + 1) - 1))?;
        let mut reader = BufReader::new(file);
        while let Some(byte) = reader.by_ref().bytes().next().transpose()? {
            at += 1;
            match byte {
                b'\r' => return Ok(at + u64::from(reader.fill_buf()?.starts_with(b"\n"))),
                b'\n' => break,
                _ => {}
            }
        }
        Ok(at)
    }
}
