//! Cuts a stream into blocks of whole records, which can be parsed in parallel.

use std::{
    io::Read,
    path::{Path, PathBuf},
};

use cogent_common::{Error, PathContext, Result};
use memchr::{memchr, memrchr2};

use super::{Dialect, Separator, dialect::closing_quote};

/// A block and what is parsed from it stay in a core's own cache.
const BLOCK_BYTES: usize = 512 << 10;

/// The longest record that is read.
pub const MAX_LINE_BYTES: usize = 64 << 20;

/// A stream of text, read a block at a time.
pub struct Blocks {
    path: PathBuf,
    stream: Box<dyn Read + Send>,
    /// Read, and not yet handed out.
    held: Vec<u8>,
    ended: bool,
}

impl Blocks {
    /// Opens the text at `path`.
    pub fn open(path: &Path) -> Result<Self> {
        let stream = crate::input::open_text(path)?;
        Ok(Self { path: path.into(), stream, held: Vec::new(), ended: false })
    }

    /// The first lines, which stay to be read.
    pub fn peek(&mut self) -> Result<&[u8]> {
        let mut start = Vec::new();
        self.next(None, &mut start)?;
        let length = start.len();
        start.append(&mut self.held);
        self.held = start;
        Ok(&self.held[..length])
    }

    /// Passes over some of the bytes that [`Self::peek`] gave.
    pub fn skip(&mut self, bytes: usize) {
        self.held.drain(..bytes);
    }

    /// Fills `block` with the next whole records of `dialect`, or with whole lines if there is
    /// none. False at the end of the stream.
    pub fn next(&mut self, dialect: Option<Dialect>, block: &mut Vec<u8>) -> Result<bool> {
        block.clear();
        block.append(&mut self.held);
        while !self.ended {
            if block.len() > MAX_LINE_BYTES {
                let cause =
                    format!("a line or a quoted field is longer than {} MiB", MAX_LINE_BYTES >> 20);
                return Err(Error::input(&self.path, cause));
            }
            let wanted = BLOCK_BYTES.max(block.len());
            block.reserve(wanted);
            let read =
                self.stream.by_ref().take(wanted as u64).read_to_end(block).reading(&self.path)?;
            self.ended = read < wanted;
            if !self.ended
                && let Some(end) = last_boundary(block, dialect)
            {
                self.held.extend(block.drain(end..));
                break;
            }
        }
        Ok(!block.is_empty())
    }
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
            let Some(length) = closing_quote(&text[outside..]) else { return boundary };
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
