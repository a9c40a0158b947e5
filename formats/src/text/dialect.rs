//! How a file separates fields and writes numbers.

use std::{borrow::Cow, collections::BTreeMap};

use memchr::{memchr, memchr2, memchr2_iter};

/// What stands between fields.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Separator {
    Byte(u8),
    /// `::`, as MovieLens has it.
    Colons,
    /// Any run of spaces and tabs.
    Blanks,
}

/// How a file separates fields and writes numbers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Dialect {
    pub separator: Separator,
}

/// One line, or several where a quoted field holds line breaks.
#[derive(Debug, Default, Clone)]
pub struct Record<'a> {
    /// Unquoted and trimmed. Empty fields at the end are left in.
    pub fields: Vec<Cow<'a, [u8]>>,
    /// Where it begins in the text.
    pub offset: usize,
    /// The number of line breaks before it.
    pub line: u64,
}

impl Record<'_> {
    /// The number of fields up to the last that is not empty. Zero for a blank line.
    pub fn width(&self) -> usize {
        self.fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1)
    }
}

impl Dialect {
    /// The dialect under which most of the first lines of `text` have the same number of fields,
    /// and at least `least_width`. Ties go to the separator that is less common inside fields.
    pub fn detect(text: &[u8], least_width: usize) -> Self {
        use Separator::{Blanks, Byte, Colons};
        let agreement = |dialect: &Self| {
            let mut widths = BTreeMap::<usize, usize>::new();
            for record in dialect.sample(text) {
                *widths.entry(record.fields.len()).or_default() += 1;
            }
            let most = |from| widths.range(from..).map(|(_, &count)| count).max();
            (most(least_width), most(2))
        };
        let rising_priority = [Blanks, Byte(b'|'), Byte(b','), Byte(b';'), Byte(b'\t'), Colons];
        let best =
            rising_priority.map(|separator| Self { separator }).into_iter().max_by_key(agreement);
        best.unwrap_or(Self { separator: Blanks })
    }

    /// The first hundred records that are not blank, up to any fault.
    pub fn sample<'a>(&self, text: &'a [u8]) -> Vec<Record<'a>> {
        let (mut records, mut record, mut sample) =
            (self.records(text), Record::default(), Vec::new());
        while sample.len() < 100 && records.next(&mut record) == Ok(true) {
            sample.extend((record.width() > 0).then(|| record.clone()));
        }
        sample
    }

    /// The records of `text`, which begins at the start of one.
    pub fn records<'a>(&self, text: &'a [u8]) -> Records<'a> {
        Records { separator: self.separator, text, at: 0, line: 0 }
    }

    /// The number in a field. It may be infinite or NaN.
    pub fn number(&self, field: &[u8]) -> Option<f64> {
        fast_float2::parse(field).ok()
    }
}

/// A cursor over records. Lines end in LF, CRLF or CR.
pub struct Records<'a> {
    separator: Separator,
    text: &'a [u8],
    /// The offset of the next record.
    pub at: usize,
    /// The number of line breaks before it.
    pub line: u64,
}

impl<'a> Records<'a> {
    /// Reads the next record into `record`; false at the end of the text.
    pub fn next(&mut self, record: &mut Record<'a>) -> Result<bool, &'static str> {
        record.fields.clear();
        (record.offset, record.line) = (self.at, self.line);
        if self.at >= self.text.len() {
            return Ok(false);
        }
        loop {
            self.skip_padding();
            let field =
                if self.rest().starts_with(b"\"") { self.quoted()? } else { self.bare().into() };
            record.fields.push(field);
            self.skip_padding();
            match (self.rest(), self.separator) {
                ([], _) => return Ok(true),
                ([b'\r', b'\n', ..], _) => break self.at += 2,
                ([b'\r' | b'\n', ..], _) => break self.at += 1,
                ([b':', b':', ..], Separator::Colons) => self.at += 2,
                ([byte, ..], Separator::Byte(separator)) if *byte == separator => self.at += 1,
                (_, Separator::Blanks) => {}
                _ => return Err("expected a separator after the closing quote"),
            }
        }
        self.line += 1;
        Ok(true)
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    fn skip_padding(&mut self) {
        let padding =
            |&&byte: &&u8| matches!(byte, b' ' | b'\t') && self.separator != Separator::Byte(byte);
        self.at += self.rest().iter().take_while(padding).count();
    }

    fn bare(&mut self) -> &'a [u8] {
        let rest = self.rest();
        let end = match self.separator {
            Separator::Byte(separator) => memchr::memchr3(separator, b'\n', b'\r', rest),
            Separator::Blanks => {
                rest.iter().position(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r'))
            }
            Separator::Colons => {
                let line = &rest[..memchr2(b'\n', b'\r', rest).unwrap_or(rest.len())];
                line.windows(2).position(|pair| pair == b"::").or(Some(line.len()))
            }
        };
        let field = &rest[..end.unwrap_or(rest.len())];
        self.at += field.len();
        field.trim_ascii_end()
    }

    fn quoted(&mut self) -> Result<Cow<'a, [u8]>, &'static str> {
        let inside = &self.rest()[1..];
        let inside =
            &inside[..closing_quote(inside).ok_or("a quote is opened and never closed")?];
        self.at += inside.len() + 2;
        let is_break = |&at: &usize| !inside[at..].starts_with(b"\r\n");
        self.line += memchr2_iter(b'\n', b'\r', inside).filter(is_break).count() as u64;
        if memchr(b'"', inside).is_none() {
            return Ok(inside.into());
        }
        let mut doubled = false;
        let single = |&byte: &u8| {
            doubled = byte == b'"' && !doubled;
            !doubled
        };
        Ok(inside.iter().copied().filter(single).collect::<Vec<u8>>().into())
    }
}

/// The offset of the first quote in `text` that is not doubled.
pub(super) fn closing_quote(text: &[u8]) -> Option<usize> {
    let mut at = 0;
    loop {
        at += memchr(b'"', &text[at..])?;
        if text.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}
