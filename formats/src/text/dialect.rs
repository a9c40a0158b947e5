//! How a file separates fields.

use std::{borrow::Cow, collections::BTreeMap};

use memchr::{memchr, memchr2, memchr2_iter};

use super::{is_missing, number::is_number};
use crate::limits::MAX_FIELDS;

pub(crate) const UNCLOSED_QUOTE: &str = "a quote is opened and never closed";
const TOO_MANY_FIELDS: &str = "the line has more than 4,194,304 fields, which is the limit";

/// What stands between fields.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Separator {
    Byte(u8),
    /// `::`, as MovieLens has it.
    Colons,
    /// Any run of spaces and tabs.
    Blanks,
}

/// How a file separates fields.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Dialect {
    pub separator: Separator,
}

/// One line, or several where a quoted field holds line breaks.
#[derive(Debug, Default, Clone)]
pub struct Record<'a> {
    /// Unquoted and trimmed. Empty fields at the end are left in. A comment has none.
    pub fields: Vec<Cow<'a, [u8]>>,
    /// As it stands in the text, without its line end.
    pub raw: &'a [u8],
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

    /// Whether the line is an aside among records of `width` fields: a rule such as `-----`, or
    /// one like `#note`, which could have been an id if it had that many.
    pub fn is_aside(&self, width: usize) -> bool {
        let raw = self.raw.trim_ascii();
        let ruled = |byte: &u8| b"-=_*+|: \t".contains(byte);
        let rule = raw.len() >= 3 && b"-=_*".contains(&raw[1]) && raw.iter().all(ruled);
        rule || matches!(raw.first(), Some(b'#' | b'%')) && self.fields.len() != width
    }

    /// The id on a line such as `17:`, which the Netflix Prize's files put above a film's ratings.
    pub fn section(&self) -> Option<&[u8]> {
        let id = self.fields.first().filter(|_| self.width() == 1)?.strip_suffix(b":")?;
        (!id.is_empty() && id.iter().all(u8::is_ascii_digit)).then_some(id)
    }
}

impl Dialect {
    /// For a file with one field a line: a byte that text does not hold.
    pub const WHOLE_LINES: Self = Self { separator: Separator::Byte(0x1F) };

    /// The dialect under which most of the first lines of `text` have the same number of fields,
    /// and at least `least_width`, or failing that at least two. Ties go to a separator that leaves only numbers, and then to the
    /// one that is less common inside fields.
    pub fn detect(text: &[u8], least_width: usize) -> Self {
        use Separator::{Blanks, Byte, Colons};
        let agreement = |dialect: &Self| {
            // This must be refused for what it is, and not read as one long field.
            if dialect.records(text).next(&mut Record::default()) == Err(TOO_MANY_FIELDS) {
                return Some((usize::MAX, 0, false, 0));
            }
            let mut sample = dialect.sample(text);
            sample.retain(|record| record.section().is_none());
            // Titles, which blanks would cut into any number of words, are in the first half.
            let (mut widths, mut late) = (BTreeMap::<usize, usize>::new(), BTreeMap::new());
            for (at, record) in sample.iter().enumerate() {
                *widths.entry(record.fields.len()).or_default() += 1;
                *late.entry(record.fields.len()).or_default() +=
                    usize::from(at >= sample.len() / 2);
            }
            let most = |counts: &BTreeMap<usize, usize>, from| {
                counts.range(from..).map(|(_, &count)| count).max().unwrap_or(0)
            };
            if least_width < 2 && most(&late, 2) <= late.get(&1).map_or(0, |&count| count / 2) {
                return None;
            }
            let numeric = sample.last().is_some_and(|last| {
                last.fields.iter().take(64).all(|field| is_missing(field) || is_number(field))
            });
            let full = least_width.max(2);
            // A few faulty lines must not hand the file to another separator.
            let share = |from| (100 * most(&late, from) / sample.len().div_ceil(2).max(1)).min(80);
            // In a log of pairs, some ids have several words.
            let wide = Some(share(full)).filter(|&share| share >= 50).unwrap_or(0);
            let width = if wide > 0 { full } else { 2 };
            let lines = if dialect.separator == Blanks { 0 } else { most(&widths, width) };
            (most(&widths, 2) > 0).then_some((wide, share(2), numeric, lines))
        };
        let rising_priority = [Blanks, Byte(b'|'), Byte(b','), Byte(b';'), Byte(b'\t'), Colons];
        let scored = rising_priority.map(|separator| Self { separator }).into_iter();
        let best = scored.filter_map(|dialect| Some((agreement(&dialect)?, dialect)));
        best.max_by_key(|(score, _)| *score).map_or(Self::WHOLE_LINES, |(_, dialect)| dialect)
    }

    /// The first hundred records that are not blank, up to any fault.
    pub fn sample<'a>(&self, text: &'a [u8]) -> Vec<Record<'a>> {
        let (mut records, mut record, mut sample) =
            (self.records(text), Record::default(), Vec::new());
        let mut fields = 0;
        while sample.len() < 100 && fields < MAX_FIELDS && records.next(&mut record) == Ok(true) {
            fields += record.fields.len();
            sample.extend((record.width() > 0).then(|| record.clone()));
        }
        sample
    }

    /// The records of `text`, which begins at the start of one.
    pub fn records<'a>(&self, text: &'a [u8]) -> Records<'a> {
        Records { separator: self.separator, text, at: 0, line: 0 }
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
        if let [b'#' | b'%', b' ', ..] | [b'#', b'#' | b'\n' | b'\r', ..] = self.rest() {
            self.at += memchr2(b'\n', b'\r', self.rest()).unwrap_or(self.rest().len());
        } else {
            self.fields(record)?;
        }
        record.raw = &self.text[record.offset..self.at];
        self.line += u64::from(!self.rest().is_empty());
        self.at += if self.rest().starts_with(b"\r\n") { 2 } else { self.rest().len().min(1) };
        Ok(true)
    }

    fn fields(&mut self, record: &mut Record<'a>) -> Result<(), &'static str> {
        while record.fields.len() < MAX_FIELDS {
            self.skip_padding();
            let field =
                if self.rest().starts_with(b"\"") { self.quoted()? } else { self.bare().into() };
            record.fields.push(field);
            self.skip_padding();
            match (self.rest(), self.separator) {
                ([] | [b'\r' | b'\n', ..], _) => return Ok(()),
                ([b':', b':', ..], Separator::Colons) => self.at += 2,
                ([byte, ..], Separator::Byte(separator)) if *byte == separator => self.at += 1,
                (_, Separator::Blanks) => {}
                _ => return Err("expected a separator after the closing quote"),
            }
        }
        Err(TOO_MANY_FIELDS)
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
            Separator::Colons => memchr::memchr3_iter(b':', b'\n', b'\r', rest)
                .find(|&at| rest[at] != b':' || rest.get(at + 1) == Some(&b':')),
        };
        let field = &rest[..end.unwrap_or(rest.len())];
        self.at += field.len();
        field.trim_ascii_end()
    }

    fn quoted(&mut self) -> Result<Cow<'a, [u8]>, &'static str> {
        let inside = &self.rest()[1..];
        let (length, escape) = closing_quote(inside, self.separator).ok_or(UNCLOSED_QUOTE)?;
        let inside = &inside[..length];
        self.at += inside.len() + 2;
        let is_break = |&at: &usize| !inside[at..].starts_with(b"\r\n");
        self.line += memchr2_iter(b'\n', b'\r', inside).filter(is_break).count() as u64;
        if memchr(b'"', inside).is_none() {
            return Ok(inside.into());
        }
        let mut escapes = false;
        let meant = |&byte: &u8| {
            escapes = byte == escape && !escapes;
            !escapes
        };
        Ok(inside.iter().copied().filter(meant).collect::<Vec<u8>>().into())
    }
}

/// The offset of the quote that closes a field, in the `text` after its opening one, and the byte
/// that escapes the quotes before it.
///
/// That is another quote, as in RFC 4180, unless only a database's backslashes make sense of the
/// field. Each field is judged alone, since the first that shows it may be far down a file.
pub(super) fn closing_quote(text: &[u8], separator: Separator) -> Option<(usize, u8)> {
    let first = memchr(b'"', text)?;
    let mut doubled = Some(first);
    while let Some(at) = doubled.filter(|&at| text.get(at + 1) == Some(&b'"')) {
        doubled = memchr(b'"', &text[at + 2..]).map(|next| at + 2 + next);
    }
    let doubled = doubled.map(|at| (at, b'"'));
    if !text[..first].ends_with(b"\\") {
        return doubled;
    }
    let ends_field = |&(at, _): &(usize, u8)| separator.is_among(text[at + 1..].iter());
    let mut escaped = 0;
    while let Some(at) = text.get(escaped..).and_then(|rest| memchr2(b'"', b'\\', rest)) {
        escaped += at;
        if text[escaped] == b'"' {
            // After `"C:\"`, the next quote would open a field, or be on another line.
            let is_likelier = doubled == Some((first, b'"'))
                && memchr2(b'\n', b'\r', &text[first..escaped]).is_none()
                && !separator.is_among(text[..escaped].iter().rev());
            let is_better = |_: &_| is_likelier || !doubled.as_ref().is_some_and(ends_field);
            return Some((escaped, b'\\')).filter(ends_field).filter(is_better).or(doubled);
        }
        escaped += 2;
    }
    doubled
}

impl Separator {
    /// Whether these bytes, past any padding, begin with this separator or a line's end, or end.
    fn is_among<'a>(self, mut bytes: impl Iterator<Item = &'a u8>) -> bool {
        let own = match self {
            Self::Byte(byte) => byte,
            Self::Colons => b':',
            Self::Blanks => b' ',
        };
        let next = bytes.find(|&&byte| byte == own || !matches!(byte, b' ' | b'\t'));
        next.is_none_or(|&byte| byte == own || matches!(byte, b'\n' | b'\r'))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backslash_escapes_only_where_nothing_else_makes_sense() {
        for (line, fields) in [
            (r#""\"7\"";"3""#, &[r#""7""#, "3"][..]),
            (r#""12\"";"3""#, &[r#"12""#, "3"]),
            (r#""3";"12\"""#, &["3", r#"12""#]),
            (r#""a\";b\\";"3""#, &[r#"a";b\"#, "3"]),
            (r#""C:\";"3""#, &[r"C:\", "3"]),
            (r#""C:\";"";3"#, &[r"C:\", "", "3"]),
            (r#""C:\";";x""#, &[r"C:\", ";x"]),
            (r#""a\""b";3"#, &[r#"a\"b"#, "3"]),
            (r#""a\"";b";3"#, &[r#"a\";b"#, "3"]),
        ] {
            let text = format!("{line}\n{line}\n");
            let records = Dialect { separator: Separator::Byte(b';') }.sample(text.as_bytes());
            let fields = Vec::from_iter(fields.iter().map(|field| field.as_bytes()));
            assert_eq!(records.len(), 2, "{line}");
            assert!(records.iter().all(|record| record.fields == fields), "{line}");
        }
    }
}
