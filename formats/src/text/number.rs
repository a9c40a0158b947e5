//! Numbers as people write them.

use super::shown;

/// Which of `.` and `,` a column uses before the decimals. The other may stand between thousands.
#[derive(Debug, Default, Clone, Copy, PartialEq)]
pub enum Notation {
    Point,
    Comma,
    /// Nothing has shown which: `1,5` and `1.234` are read, and `1,234` is refused.
    #[default]
    Unknown,
}

impl Notation {
    /// The notation that `fields` show, or `otherwise` if they would suit both.
    pub fn of<'a>(fields: impl Iterator<Item = &'a [u8]>, otherwise: Self) -> Self {
        let (mut point, mut comma) = (false, false);
        for field in fields.filter(|field| field.contains(&b',') || field.contains(&b'.')) {
            match (spelt(field, '.', ','), spelt(field, ',', '.')) {
                (Some(_), None) => point = true,
                (None, Some(_)) => comma = true,
                _ => {}
            }
        }
        match (point, comma) {
            (false, false) => otherwise,
            (true, false) => Self::Point,
            (false, true) => Self::Comma,
            (true, true) => Self::Unknown,
        }
    }

    /// The number in a field. It may be infinite or NaN.
    #[inline]
    pub fn number(self, field: &[u8]) -> Option<f64> {
        if (self != Self::Comma || !field.contains(&b'.'))
            && let Ok(number) = fast_float2::parse(field)
        {
            return Some(number);
        }
        match (self, spelt(field, '.', ','), spelt(field, ',', '.')) {
            (Self::Comma, _, comma) => comma,
            (Self::Point, point, _) => point,
            (Self::Unknown, Some(point), Some(comma)) if point != comma => {
                (!field.contains(&b',')).then_some(point)
            }
            (Self::Unknown, point, comma) => point.or(comma),
        }
    }

    /// The finite number in a field, or what was expected of it.
    #[inline]
    pub fn finite(self, field: &[u8]) -> Result<f64, String> {
        self.number(field).filter(|number| number.is_finite()).ok_or_else(|| self.complaint(field))
    }

    #[cold]
    fn complaint(self, field: &[u8]) -> String {
        let expected = match self {
            _ if self.number(field).is_some() => "a finite number",
            _ if !is_number(field) => "a number",
            Self::Point => "a decimal point, as in other values",
            Self::Comma => "a decimal comma, as in other values",
            Self::Unknown => "a number whose comma cannot mean both thousands and decimals",
        };
        format!("expected {expected}, found {}", shown(field))
    }
}

/// Whether a field is a number in either notation.
pub(super) fn is_number(field: &[u8]) -> bool {
    Notation::Point.number(field).or_else(|| Notation::Comma.number(field)).is_some()
}

/// The number in a field whose decimals follow `decimal`, and whose thousands may be set apart by
/// `group`, a space or an apostrophe. Typeset signs and digits, Fortran's `D` exponent, a
/// currency's sign, true and false are understood.
fn spelt(field: &[u8], decimal: char, group: char) -> Option<f64> {
    let field = std::str::from_utf8(field).ok()?.trim();
    if let Some(truth) = ["false", "true"].iter().position(|word| field.eq_ignore_ascii_case(word))
    {
        return Some(truth as f64);
    }
    const CURRENCIES: [char; 4] = ['$', '€', '£', '¥'];
    let (sign, amount) = field.split_at(usize::from(field.starts_with('-')));
    let bare = amount.strip_prefix(CURRENCIES).or(amount.strip_suffix(CURRENCIES));
    let bare = bare.map(|bare| [sign, bare.trim()].concat());
    let field = bare.as_deref().unwrap_or(field);
    let plain = |c: char| match c {
        '\u{2212}' | '\u{2013}' => '-',
        '\u{ff01}'..='\u{ff5e}' => char::from_u32(c as u32 - 0xFEE0).unwrap_or(c),
        'd' | 'D' => 'e',
        ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '\u{2019}' => '_',
        '_' => '?',
        _ => c,
    };
    if !field.starts_with(|c| matches!(plain(c), '0'..='9' | '-' | '+' | '.' | ',')) {
        return None;
    }
    let marked = |c| {
        if c == group {
            '_'
        } else if c == decimal {
            '.'
        } else {
            c
        }
    };
    let text: String = field.chars().map(plain).map(marked).collect();
    let unsigned = text.trim_start_matches(['-', '+']);
    let (whole, rest) = unsigned.split_at(unsigned.find(['.', 'e', 'E']).unwrap_or(unsigned.len()));
    let grouped = whole.split_once('_').is_none_or(|(first, others)| {
        (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && others.split('_').all(|digits| digits.len() == 3)
            && !rest.contains(['e', 'E'])
    });
    (grouped && !rest.contains('_')).then(|| fast_float2::parse(text.replace('_', "")).ok())?
}

#[cfg(test)]
mod tests {
    use super::Notation::*;

    #[test]
    fn each_spelling_has_one_value_or_none() {
        for (notation, field, value) in [
            (Unknown, "4,5", Some(4.5)),
            (Unknown, "0,125", Some(0.125)),
            (Unknown, "1,234", None),
            (Unknown, "1.234", Some(1.234)),
            (Unknown, "−1.234", Some(-1.234)),
            (Unknown, "1,234.5", Some(1234.5)),
            (Unknown, "1\u{a0}234,5", Some(1234.5)),
            (Unknown, "1'234'567", Some(1_234_567.0)),
            (Unknown, "１２.５", Some(12.5)),
            (Unknown, "1.5D+02", Some(150.0)),
            (Unknown, "-$1,234.50", Some(-1234.5)),
            (Unknown, "12,50 €", Some(12.5)),
            (Unknown, "$", None),
            (Unknown, "1 2", None),
            (Unknown, "1_000", None),
            (Point, "1,234", Some(1234.0)),
            (Point, "4,5", None),
            (Comma, "1.234", Some(1234.0)),
            (Comma, "1,234E+2", Some(123.4)),
            (Comma, "4.5", None),
        ] {
            assert_eq!(notation.number(field.as_bytes()), value, "{field} as {notation:?}");
        }
    }
}
