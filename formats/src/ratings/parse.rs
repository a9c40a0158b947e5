//! Turns a block of text into keyed entries.
//!
//! A line of plain numbers takes the fast path, which reads eight digits at a time. Any other line
//! is handed whole to the general path, so the two can only differ in speed.

use std::sync::Mutex;

use super::{Markers, ReadOptions, TICK, batch::Batch, layout::Layout};
use crate::{
    ids::{Keys, LITERAL_KEYS},
    text::{Notation, Record, Separator, is_missing, lines},
};

/// What a block held, besides its entries.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub(super) struct Tally {
    pub(super) lines: u64,
    pub(super) missing: u64,
}

/// A fault, and the number of line breaks before it in its block.
pub(super) type Fault = (u64, String);

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Row,
    Col,
    Value,
    Other,
}

pub(super) struct Parser<'a> {
    layout: &'a Layout,
    keys: [&'a Keys; 2],
    markers: Markers,
    roles: Vec<Role>,
    /// Buffers for a block and its entries. Fresh ones for each part of a file would cost a page fault
    /// for every few hundred lines.
    pub(super) spares: Mutex<Vec<(Vec<u8>, Batch)>>,
}

impl<'a> Parser<'a> {
    pub(super) fn new(layout: &'a Layout, keys: [&'a Keys; 2], options: &'a ReadOptions) -> Self {
        let mut roles = vec![Role::Other; layout.width];
        // Where the column is not a field, the row takes the place that it was given.
        let [row, col] = layout.fields.ids;
        (roles[col], roles[row]) = (Role::Col, Role::Row);
        layout.fields.value.into_iter().for_each(|value| roles[value] = Role::Value);
        Self {
            layout,
            keys,
            markers: Markers::new(&options.absent()),
            roles,
            spares: Mutex::default(),
        }
    }

    /// Brings `section` to what it is at the end of `text`, without parsing the entries.
    pub(super) fn pass_over(&self, text: &[u8], section: &mut Vec<u8>) {
        let mut end = if self.layout.sections { text.len() } else { 0 };
        while let Some(colon) = memchr::memrchr(b':', &text[..end]) {
            end = memchr::memrchr2(b'\n', b'\r', &text[..colon]).map_or(0, |at| at + 1);
            let record =
                lines(&text[end..]).next().and_then(|line| self.layout.dialect.sample(line).pop());
            if let Some(id) = record.as_ref().and_then(Record::section) {
                return id.clone_into(section);
            }
        }
    }

    /// Appends the entries of `text` to `batch`. `section` is that which `text` begins in.
    pub(super) fn parse(
        &self,
        text: &[u8],
        mut section: Vec<u8>,
        batch: &mut Batch,
    ) -> Result<Tally, Fault> {
        use Role::{Col, Row, Value};
        let (mut records, mut record) = (self.layout.dialect.records(text), Record::default());
        let mut missing = 0;
        loop {
            let (at, before) = (records.at, batch.len());
            records.at = match self.roles[..] {
                // Spelt out so that the commonest layouts are compiled without a loop over fields.
                [Row, Col, Value] => self.plain_lines(text, at, &[Row, Col, Value], 0, batch),
                [Row, Col] => self.plain_lines(text, at, &[Row, Col], 0, batch),
                _ if !self.layout.sections => self.plain_lines(text, at, &self.roles, 0, batch),
                _ => match self.keys[1].key(&section) {
                    Ok(col) => self.plain_lines(text, at, &self.roles, col, batch),
                    Err(_) => at,
                },
            };
            records.line += (batch.len() - before) as u64;
            if !records.next(&mut record).map_err(|cause| (record.line, cause.into()))? {
                return Ok(Tally { lines: records.line, missing });
            }
            let hole =
                self.entry(&record, &mut section, batch).map_err(|cause| (record.line, cause))?;
            missing += u64::from(hole);
        }
    }

    /// The general path. True if the record is an entry without a value.
    fn entry(
        &self,
        record: &Record,
        section: &mut Vec<u8>,
        batch: &mut Batch,
    ) -> Result<bool, String> {
        let Layout { notation, fields, width, .. } = self.layout;
        let Some([row, col]) = self.layout.ids(record, section)? else { return Ok(false) };
        if record.width() > *width {
            return Err(format!(
                "expected {width} fields, as on other lines, found {}",
                record.width()
            ));
        }
        let value = match fields.value.map(|value| &record.fields[value]) {
            None => Some(TICK),
            Some(field) if is_missing(field) || self.markers.has_text(field) => None,
            Some(field) => self.markers.value(notation.finite(field)?)?,
        };
        let Some(value) = value else { return Ok(true) };
        batch.push(self.keys[0].key(row)?, self.keys[1].key(col)?, value);
        Ok(false)
    }

    /// The fast path: takes plain lines from `at` on, and returns where they end. `col` is the
    /// column of lines that have none.
    #[inline(always)]
    fn plain_lines(
        &self,
        text: &[u8],
        mut at: usize,
        roles: &[Role],
        col: u32,
        batch: &mut Batch,
    ) -> usize {
        let (separator, length) = match self.layout.dialect.separator {
            Separator::Byte(byte) => (byte, 1),
            Separator::Colons => (b':', 2),
            Separator::Blanks => (b' ', 1),
        };
        let points = self.layout.notation != Notation::Comma;
        let mut leading = Leading::NONE;
        while let Some((row, col, value, next)) = plain_line(
            text,
            at,
            (roles, self.keys),
            (col, &mut leading),
            (separator, length),
            points,
        ) {
            if self.markers.numbers.contains(&value) {
                break;
            }
            batch.push(row, col, value);
            at = next;
        }
        at
    }
}

#[inline(always)]
fn plain_line(
    text: &[u8],
    mut at: usize,
    (roles, [rows, cols]): (&[Role], [&Keys; 2]),
    (mut col, leading): (u32, &mut Leading),
    (separator, length): (u8, usize),
    points: bool,
) -> Option<(u32, u32, f32, usize)> {
    let (mut row, mut value) = (0, TICK);
    for (field, role) in roles.iter().enumerate() {
        if field > 0 {
            if *text.get(at)? != separator || *text.get(at + length - 1)? != separator {
                return None;
            }
            at += length;
        }
        match role {
            Role::Row if field == 0 => row = leading.id(text, &mut at, rows)?,
            Role::Col if field == 0 => col = leading.id(text, &mut at, cols)?,
            Role::Row => row = plain_id(text, &mut at, rows)?,
            Role::Col => col = plain_id(text, &mut at, cols)?,
            Role::Value => value = plain_value(text, &mut at, points)?,
            Role::Other => {
                let plain = |&&byte: &&u8| byte > b'%' && byte != separator;
                at +=
                    std::num::NonZero::new(text.get(at..)?.iter().take_while(plain).count())?.get();
            }
        }
    }
    match text.get(at..at + 2)? {
        [b'\r', b'\n'] => Some((row, col, value, at + 2)),
        [b'\n' | b'\r', _] => Some((row, col, value, at + 1)),
        _ => None,
    }
}

/// The id that began the line before, with its digits and the byte after them.
///
/// In a sorted file it begins this line too. The processor then knows where the next field is
/// before it has read this one.
struct Leading {
    id: u32,
    length: usize,
    bytes: u64,
    mask: u64,
}

impl Leading {
    const NONE: Self = Self { id: 0, length: 0, bytes: 1, mask: 0 };

    #[inline(always)]
    fn id(&mut self, text: &[u8], at: &mut usize, keys: &Keys) -> Option<u32> {
        let (word, mut end) = (u64::from_le_bytes(*text.get(*at..)?.first_chunk()?), *at);
        if word & self.mask != self.bytes {
            let id = plain_id(text, &mut end, keys)?;
            let mask = u64::MAX >> (56 - 8 * (end - *at));
            *self = Self { id, length: end - *at, bytes: word & mask, mask };
        }
        *at += self.length;
        Some(self.id)
    }
}

/// The value and the number of the digits at `at`, if there are from one to seven.
#[inline(always)]
fn digits(text: &[u8], at: usize) -> Option<(u32, usize)> {
    const EACH: u64 = u64::MAX / 255;
    let word = u64::from_le_bytes(*text.get(at..)?.first_chunk()?) ^ (EACH * 0x30);
    let not_digit = (word.wrapping_add(EACH * 0x76) | word) & (EACH * 0x80);
    let count = not_digit.trailing_zeros() as usize / 8;
    if !(1..8).contains(&count) {
        return None;
    }
    // Neighbours are merged three times: digits into pairs, pairs into fours, fours into the whole.
    let word = word << (64 - 8 * count);
    let word = (word.wrapping_mul((10 << 8) + 1) >> 8) & 0x00FF_00FF_00FF_00FF;
    let word = (word.wrapping_mul((100 << 16) + 1) >> 16) & 0x0000_FFFF_0000_FFFF;
    Some(((word.wrapping_mul((10_000 << 32) + 1) >> 32) as u32, count))
}

#[inline(always)]
fn plain_id(text: &[u8], at: &mut usize, keys: &Keys) -> Option<u32> {
    let (id, count) = digits(text, *at)?;
    let padded = text[*at] == b'0' && count > 1;
    *at += count;
    if id < LITERAL_KEYS && !padded { Some(id) } else { named(&text[*at - count..*at], keys) }
}

#[cold]
fn named(digits: &[u8], keys: &Keys) -> Option<u32> {
    keys.key(digits).ok()
}

#[inline(always)]
fn plain_value(text: &[u8], at: &mut usize, points: bool) -> Option<f32> {
    if let [digit @ b'0'..=b'9', b'\n' | b'\r' | b'\t' | b' ' | b';' | b':' | b','] =
        *text.get(*at..*at + 2)?
    {
        *at += 1;
        return Some(f32::from(digit - b'0'));
    }
    let (value, length) = fast_float2::parse_partial::<f64, _>(&text[*at..]).ok()?;
    let read = points || !text[*at..*at + length].contains(&b'.');
    *at += length;
    Some(value as f32).filter(|value| read && value.is_finite())
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;
    use crate::text::Dialect;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn the_fast_path_reads_what_the_general_path_reads(
            lines in prop::collection::vec(("[0-9]{1,9}|1{1,3}|é", "[0-9]{1,3}", "-?[0-9]{1,3}(\\.[0-9]{0,9})?(e-?[0-9])?|NA|9", "\n|\r\n|\r|\n\n"), 1..40),
            separator in prop::sample::select(vec![(",", Separator::Byte(b',')), ("::", Separator::Colons), (" ", Separator::Blanks)]),
        ) {
            let (between, separator) = separator;
            let text: String = lines.iter().map(|(row, col, value, end)| [row, between, col, between, value, end].concat()).collect();
            let layout = Layout { dialect: Dialect { separator }, notation: Notation::Point, fields: crate::columns::Fields { ids: [0, 1], value: Some(2), time: None }, sections: false, least_width: 3, width: 3, preamble: 0 };
            let (keys, options) = (Keys::default(), ReadOptions { missing: vec!["9".into()], ..ReadOptions::default() });
            let parser = Parser::new(&layout, [&keys, &keys], &options);
            let (mut fast, mut general) = (Batch::default(), Batch::default());
            let tally = parser.parse(text.as_bytes(), Vec::new(), &mut fast).unwrap();
            let (mut records, mut record) = (layout.dialect.records(text.as_bytes()), Record::default());
            while records.next(&mut record).unwrap() {
                parser.entry(&record, &mut Vec::new(), &mut general).unwrap();
            }
            prop_assert_eq!(tally, Tally { lines: records.line, missing: (lines.len() - general.len()) as u64 });
            prop_assert_eq!(fast, general);
        }
    }
}
