//! Turns a block of text into keyed entries.
//!
//! A line of plain numbers takes the fast path, which reads eight digits at a time. Any other line
//! is handed whole to the general path, so the two can only differ in speed.

use super::{ReadOptions, batch::Batch, layout::Layout};
use crate::{
    ids::{Keys, LITERAL_KEYS},
    text::{Record, Separator, is_missing, shown},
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
    options: &'a ReadOptions,
    missing_values: Vec<f32>,
    roles: Vec<Role>,
}

impl<'a> Parser<'a> {
    pub(super) fn new(layout: &'a Layout, keys: [&'a Keys; 2], options: &'a ReadOptions) -> Self {
        let mut roles = vec![Role::Other; layout.width];
        for (field, role) in layout.fields.into_iter().zip([Role::Row, Role::Col, Role::Value]) {
            roles[field] = role;
        }
        let numbers =
            options.missing.iter().filter_map(|marker| layout.dialect.number(marker.as_bytes()));
        Self {
            layout,
            keys,
            options,
            missing_values: numbers.map(|value| value as f32).collect(),
            roles,
        }
    }

    /// Appends the entries of `text` to `batch`.
    pub(super) fn parse(&self, text: &[u8], batch: &mut Batch) -> Result<Tally, Fault> {
        let (mut records, mut record) = (self.layout.dialect.records(text), Record::default());
        let mut missing = 0;
        loop {
            let before = batch.len();
            records.at = match self.roles[..] {
                // Spelt out so that the commonest layout is compiled without a loop over fields.
                [Role::Row, Role::Col, Role::Value] => {
                    self.plain_lines(text, records.at, &[Role::Row, Role::Col, Role::Value], batch)
                }
                _ => self.plain_lines(text, records.at, &self.roles, batch),
            };
            records.line += (batch.len() - before) as u64;
            if !records.next(&mut record).map_err(|cause| (record.line, cause.into()))? {
                return Ok(Tally { lines: records.line, missing });
            }
            if record.width() > 0 {
                missing +=
                    u64::from(!self.entry(&record, batch).map_err(|cause| (record.line, cause))?);
            }
        }
    }

    /// The general path. False if the record has no value.
    fn entry(&self, record: &Record, batch: &mut Batch) -> Result<bool, String> {
        let Layout { dialect, fields, width, .. } = self.layout;
        let [Some(row), Some(col), Some(field)] = fields.map(|field| record.fields.get(field))
        else {
            let needed = fields.iter().max().map_or(0, |last| last + 1);
            return Err(format!(
                "expected {needed} fields (row, column and value), found {}",
                record.fields.len()
            ));
        };
        if record.width() > *width {
            return Err(format!(
                "expected {width} fields, as on the first line, found {}",
                record.width()
            ));
        }
        if is_missing(field)
            || self.options.missing.iter().any(|marker| marker.as_bytes() == &field[..])
        {
            return Ok(false);
        }
        let number = dialect
            .number(field)
            .ok_or_else(|| format!("expected a number, found {}", shown(field)))?;
        let value = number as f32;
        if self.missing_values.contains(&value) {
            return Ok(false);
        }
        if !value.is_finite() {
            return Err(format!("expected a finite number within ±3.4e38, found {}", shown(field)));
        }
        batch.push(self.keys[0].key(row)?, self.keys[1].key(col)?, value);
        Ok(true)
    }

    /// The fast path: takes plain lines from `at` on, and returns where they end.
    #[inline(always)]
    fn plain_lines(&self, text: &[u8], mut at: usize, roles: &[Role], batch: &mut Batch) -> usize {
        let (separator, length) = match self.layout.dialect.separator {
            Separator::Byte(byte) => (byte, 1),
            Separator::Colons => (b':', 2),
            Separator::Blanks => (b' ', 1),
        };
        while let Some((row, col, value, next)) = plain_line(text, at, roles, separator, length) {
            if self.missing_values.contains(&value) {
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
    roles: &[Role],
    separator: u8,
    length: usize,
) -> Option<(u32, u32, f32, usize)> {
    let (mut row, mut col, mut value) = (0, 0, 0.0);
    for (field, role) in roles.iter().enumerate() {
        if field > 0 {
            if *text.get(at)? != separator || *text.get(at + length - 1)? != separator {
                return None;
            }
            at += length;
        }
        match role {
            Role::Row => row = plain_id(text, &mut at)?,
            Role::Col => col = plain_id(text, &mut at)?,
            Role::Value => value = plain_value(text, &mut at)?,
            Role::Other => {
                let plain = |&&byte: &&u8| byte > b'"' && byte != separator;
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
fn plain_id(text: &[u8], at: &mut usize) -> Option<u32> {
    let (id, count) = digits(text, *at)?;
    let padded = text[*at] == b'0' && count > 1;
    *at += count;
    (id < LITERAL_KEYS && !padded).then_some(id)
}

#[inline(always)]
fn plain_value(text: &[u8], at: &mut usize) -> Option<f32> {
    if let [digit @ b'0'..=b'9', b'\n' | b'\r' | b'\t' | b' ' | b';' | b':' | b','] =
        *text.get(*at..*at + 2)?
    {
        *at += 1;
        return Some(f32::from(digit - b'0'));
    }
    let (value, length) = fast_float2::parse_partial::<f64, _>(&text[*at..]).ok()?;
    *at += length;
    Some(value as f32).filter(|value| value.is_finite())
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
            lines in prop::collection::vec(("[0-9]{1,9}|é", "[0-9]{1,3}", "-?[0-9]{1,3}(\\.[0-9]{0,9})?(e-?[0-9])?|NA|9", "\n|\r\n|\r|\n\n"), 1..40),
            separator in prop::sample::select(vec![(",", Separator::Byte(b',')), ("::", Separator::Colons), (" ", Separator::Blanks)]),
        ) {
            let (between, separator) = separator;
            let text: String = lines.iter().map(|(row, col, value, end)| [row, between, col, between, value, end].concat()).collect();
            let layout = Layout { dialect: Dialect { separator }, fields: [0, 1, 2], width: 3, preamble: 0 };
            let (keys, options) = (Keys::default(), ReadOptions { missing: vec!["9".into()], ..ReadOptions::default() });
            let parser = Parser::new(&layout, [&keys, &keys], &options);
            let (mut fast, mut general) = (Batch::default(), Batch::default());
            let tally = parser.parse(text.as_bytes(), &mut fast).unwrap();
            let (mut records, mut record) = (layout.dialect.records(text.as_bytes()), Record::default());
            while records.next(&mut record).unwrap() {
                if record.width() > 0 {
                    parser.entry(&record, &mut general).unwrap();
                }
            }
            prop_assert_eq!(tally, Tally { lines: records.line, missing: (lines.len() - general.len()) as u64 });
            prop_assert_eq!(fast, general);
        }
    }
}
