//! Tells titles, headers and units from data, by what a table's first records hold.

use super::{
    Dialect, Notation, Record, Separator, dates::is_time, is_missing, lines, number::is_number,
};

/// What a field holds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Hole,
    Number,
    Time,
    Text,
}

impl Kind {
    pub(crate) fn of(field: &[u8]) -> Self {
        match field {
            _ if is_missing(field) => Self::Hole,
            _ if is_number(field) => Self::Number,
            // A spreadsheet's error, such as #DIV/0!, stands where a number was meant.
            [b'#', b'A'..=b'Z', .., b'!' | b'?'] => Self::Number,
            _ if is_time(field) => Self::Time,
            _ => Self::Text,
        }
    }

    fn is_value(self) -> bool {
        matches!(self, Self::Number | Self::Time)
    }
}

/// The first records, and what their columns hold.
pub(super) struct Sample<'a> {
    pub(super) records: Vec<Record<'a>>,
    /// The usual number of fields.
    pub(super) width: usize,
    /// The same, less those at the end that are always empty.
    pub(super) filled: usize,
    /// The columns that mostly hold numbers or times.
    valued: Vec<usize>,
}

impl<'a> Sample<'a> {
    pub(super) fn new(dialect: Dialect, text: &'a [u8], hinted: bool) -> Self {
        let mut records = dialect.sample(text);
        records.drain(..usize::from(hinted).min(records.len()));
        let mut widths: Vec<usize> = records.iter().map(|record| record.fields.len()).collect();
        widths.sort_unstable();
        let usual = widths.chunk_by(|a, b| a == b).max_by_key(|same| same.len());
        let width = usual.map_or(0, |same| same[0]);
        records.retain(|record| !record.is_aside(width));
        let whole: Vec<_> = records.iter().filter(|record| record.fields.len() == width).collect();
        // A header would be in the first half.
        let whole = || whole[whole.len() / 2..].iter().copied();
        let filled = whole().map(Record::width).max().unwrap_or(width);
        let votes = |column: usize| -> i32 {
            let vote = |record: &Record| match Kind::of(&record.fields[column]) {
                Kind::Hole => 0,
                Kind::Text => -2,
                _ => 3,
            };
            whole().map(vote).sum()
        };
        let valued = (0..filled).filter(|&column| votes(column) > 0).collect();
        Self { records, width, filled, valued }
    }

    /// Whether lines such as `12,5` are one number with a decimal comma, and not two.
    pub(super) fn is_one_column(&self) -> Result<bool, &'static str> {
        let is_one = |record: &Record| {
            !record.raw.contains(&b'.')
                && !record.raw.contains(&b' ')
                && Notation::Comma.number(record.raw).is_some()
        };
        let first = self.records.iter().position(is_one).unwrap_or(0);
        let (above, data) = self.records.split_at(first);
        let above = above.last().map(|record| record.fields.len());
        if above > Some(1) || !data.iter().all(is_one) || self.width != 2 {
            return Ok(false);
        }
        let padded = |field: &[u8]| field.len() > 1 && field[0] == b'0';
        let only_as_one = |record: &Record| matches!(&record.fields[..], [whole, decimals] if **whole == *b"-0" || padded(decimals));
        // One line without a comma is more likely a short line than a whole number.
        let wholes = data.iter().filter(|record| record.fields.len() == 1).count();
        match wholes > 1 || data.iter().any(only_as_one) {
            false if above.is_some() => Err("could be one column with decimal commas, or two \
                 under a title: write decimal points, or give each column a name"),
            certain => Ok(certain),
        }
    }

    pub(super) fn is_only_words(&self) -> bool {
        let is_word =
            |field: &std::borrow::Cow<[u8]>| field.is_empty() || Kind::of(field) == Kind::Text;
        matches!(&self.records[..], [only] if only.width() > 1 && only.fields.iter().all(is_word))
    }

    fn kind(record: &Record, column: usize) -> Kind {
        record.fields.get(column).map_or(Kind::Hole, |field| Kind::of(field))
    }

    fn is_data(&self, record: &Record) -> bool {
        let kinds = || self.valued.iter().map(|&column| Self::kind(record, column));
        (self.filled..=self.width).contains(&record.fields.len())
            && kinds().any(Kind::is_value)
            && kinds().all(|kind| kind != Kind::Text)
            // A line such as `Exported:,2024-01-31,,` has a value by chance.
            && !record.fields[0].ends_with(b":")
    }

    /// Whether a record has text where the data has values, and no value anywhere.
    fn is_names(&self, record: &Record) -> bool {
        let count = record.fields.len();
        let last = self.valued.last().map(|&last| last.min(count - 1));
        let values = record.fields.iter().filter(|field| Kind::of(field).is_value()).count();
        (count >= self.filled || count + 1 == self.filled && count > 1)
            && last.is_some_and(|last| Self::kind(record, last) == Kind::Text)
            // Among many names, a few may look like numbers or dates.
            && values <= count / 8
            // In a lone column, `about 2.5` is a faulty value.
            && !(count == 1 && record.raw.split(|&byte| byte == b' ').any(is_decimal))
    }

    /// Whether the first full record names the columns with numbers, as a pivot table's does.
    fn is_numbered_header(&self, at: usize) -> bool {
        let (record, below) = (&self.records[at], &self.records[at + 1..]);
        let rest = &record.fields[1..record.width()];
        let mut distinct: Vec<_> = rest.iter().filter(|field| !is_missing(field)).collect();
        distinct.sort_unstable();
        distinct.dedup();
        if below.is_empty() || rest.is_empty() || distinct.len() < rest.len() {
            return false;
        }
        let counts_from_0 = |fields: &[std::borrow::Cow<[u8]>]| {
            fields.iter().zip(0..).all(|(field, number)| **field == *number.to_string().as_bytes())
        };
        let decimal = |field: &[u8]| field.contains(&b'.') || is_missing(field);
        let integer = |field: &[u8]| !field.contains(&b'.') && Kind::of(field).is_value();
        let labels = || below.iter().map(|record| &record.fields[0][..]);
        match Self::kind(record, 0) {
            Kind::Hole if record.fields[0].is_empty() => {
                labels().all(|label| Kind::of(label) == Kind::Text || integer(label))
                    && rest.iter().all(|name| Kind::of(name) == Kind::Text || integer(name))
                    && (counts_from_0(rest) || below.len() > 2 || !self.valued.contains(&0))
                    && labels().zip(labels().skip(1)).all(|(a, b)| a != b)
            }
            Kind::Text => {
                let data_is_decimal = rest.iter().all(|name| integer(name))
                    && rest.len() > 2
                    && below.iter().all(|below| below.fields[1..].iter().all(|x| decimal(x)));
                let named = self.valued.contains(&0) && !rest.iter().any(|name| is_decimal(name));
                named || data_is_decimal
            }
            _ => {
                rest.len() > 1
                    && counts_from_0(&record.fields[..record.width()])
                    && below.iter().all(|below| below.fields.iter().all(|field| decimal(field)))
            }
        }
    }

    pub(super) fn header(
        &self,
        expected: &dyn Fn(&Record) -> bool,
        ids_first: bool,
        warnings: &mut Vec<String>,
    ) -> Option<usize> {
        let records = &self.records;
        let data = records.iter().position(|record| self.is_data(record)).unwrap_or(records.len());
        let full = |at: &usize| records[*at].fields.len() + 1 >= self.filled;
        let reach = if self.valued.is_empty() { data.min(8) } else { data + 1 };
        let mut known =
            (0..reach.min(records.len())).filter(full).filter(|&at| expected(&records[at]));
        let known = known.next_back();
        let named =
            || (0..data).rfind(|&at| self.is_names(&records[at]) && !is_units(&records[at]));
        let terse = || (0..data).find(|&at| self.is_names(&records[at]));
        known.or_else(named).or_else(terse).or_else(|| {
            let at = records.iter().position(|record| record.width() >= self.filled.max(2))?;
            let found = !ids_first && at <= data && self.is_numbered_header(at);
            if found && !records[at].fields[0].is_empty() {
                let line = records[at].line + 1;
                warnings.push(format!("took line {line} for the header, though it holds numbers"));
            }
            found.then_some(at)
        })
    }

    pub(super) fn is_title(&self, record: &Record, dialect: Dialect) -> bool {
        let words = dialect.separator == Separator::Blanks && record.fields.len() != self.width;
        // Beside a label, a hole is data.
        let labelled = self.filled <= 2 && !self.valued.contains(&0);
        let alone =
            record.width() == 1 && self.filled > 1 && (!labelled || record.fields.len() == 1);
        Self::kind(record, 0) == Kind::Text
            && record.section().is_none()
            && (words || alone || record.fields[0].ends_with(b":") && record.width() < self.filled)
    }

    /// The names in a header, which may be fewer or more than the columns.
    pub(super) fn names(
        &self,
        header: &Record,
        first: usize,
        dialect: Dialect,
        warnings: &mut Vec<String>,
    ) -> Option<Vec<String>> {
        let mut names = texts(header);
        if dialect.separator == Separator::Blanks && names.len() > self.width {
            warnings
                .push("the header has more words than there are columns, so it is not used".into());
            return None;
        }
        // R leaves out the name of its column of row names.
        let labelled =
            |record: &Record| record.raw[0] == b'"' || Self::kind(record, 0) == Kind::Text;
        if names.len() + 1 == self.filled && self.records.get(first).is_some_and(labelled) {
            names.insert(0, String::new());
        } else if names.len() < self.filled {
            warnings.push(format!(
                "the header names only {} of {} columns",
                names.len(),
                self.filled
            ));
        }
        names.resize(names.len().max(self.width), String::new());
        Some(names)
    }

    /// The names in a comment just above the data, which is where NumPy writes a header.
    pub(super) fn commented_names(&self, text: &[u8], dialect: Dialect) -> Option<Vec<String>> {
        let above = lines(&text[..self.records.first()?.offset]).last()?;
        let names = above.strip_prefix(b"# ").filter(|names| !names.contains(&b':'))?;
        let record = dialect.sample(names).pop()?;
        (self.width > 1 && record.fields.len() == self.width && self.is_names(&record))
            .then(|| texts(&record))
    }
}

fn is_decimal(word: &[u8]) -> bool {
    word.contains(&b'.') && is_number(word)
}

fn texts(record: &Record) -> Vec<String> {
    record.fields.iter().map(|field| String::from_utf8_lossy(field).trim().into()).collect()
}

/// Whether a record holds nothing but units.
pub(super) fn is_units(record: &Record) -> bool {
    const UNITS: [&str; 26] = [
        "", "-", "%", "$", "€", "s", "ms", "µs", "us", "min", "h", "d", "m", "km", "cm", "mm",
        "nm", "g", "kg", "mg", "v", "mv", "w", "hz", "ppm", "°c",
    ];
    let is_unit = |unit: &String| {
        UNITS.contains(&unit.to_lowercase().as_str())
            || unit.starts_with('[') && unit.ends_with(']')
            || unit.starts_with('(') && unit.ends_with(')') && !unit.contains(char::is_numeric)
    };
    // Alone on its line, a dash may be a hole, which only the rest of the column can show.
    (record.fields.len() > 1 || !is_missing(&record.fields[0])) && texts(record).iter().all(is_unit)
}
