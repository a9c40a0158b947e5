//! Finds, from a table's first lines, its dialect, its header and where its data begins.

use cogent_common::{Error, Result};

use super::{
    Blocks, Dialect, Notation, Origin, Record, Separator, dates::is_time, is_missing, lines,
    number::is_number,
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
            _ if is_time(field) => Self::Time,
            _ => Self::Text,
        }
    }

    fn is_value(self) -> bool {
        matches!(self, Self::Number | Self::Time)
    }
}

/// What stands above a table's data.
#[derive(Debug, Clone)]
pub(crate) struct Head {
    pub(crate) dialect: Dialect,
    /// A name, perhaps empty, for each of `width` columns.
    pub(crate) names: Option<Vec<String>>,
    /// The number of fields on a line.
    pub(crate) width: usize,
    /// The same, less those at the end that are empty on the first lines.
    pub(crate) filled: usize,
    /// The offset of the header, and the lines before it.
    header: Option<(usize, u64)>,
    /// The bytes before the data.
    bytes: usize,
    /// The lines before the data.
    pub(crate) lines: u64,
    /// Doubts to tell the user of, once this reading of the file is adopted.
    warnings: Vec<String>,
}

/// The first records, and what their columns hold.
struct Sample<'a> {
    records: Vec<Record<'a>>,
    /// The usual number of fields.
    width: usize,
    /// The same, less those at the end that are always empty.
    filled: usize,
    /// The columns that mostly hold numbers or times.
    valued: Vec<usize>,
}

impl Head {
    /// Looks at the first lines of `blocks`, and leaves them to be read.
    ///
    /// With a `least_width` above 1 the first fields are ids, which may be text in any line.
    /// `expected` recognises a header that the data alone would not give away.
    pub(crate) fn detect(
        blocks: &mut Blocks,
        least_width: usize,
        expected: &dyn Fn(&Record) -> bool,
    ) -> Result<Self> {
        let (origin, path) = (blocks.origin, blocks.path.clone());
        let text = blocks.peek()?;
        let hint = lines(text).next().and_then(|line| match line.to_ascii_lowercase()[..] {
            [b's', b'e', b'p', b'=', separator] => Some(separator),
            _ => None,
        });
        let mut dialect = match (origin, hint) {
            (Origin::Text, Some(separator)) => Dialect { separator: Separator::Byte(separator) },
            (Origin::Text, None) => Dialect::detect(text, least_width),
            _ => Dialect { separator: Separator::Byte(b',') },
        };
        let mut sample = Sample::new(dialect, text, hint.is_some());
        if (origin, hint, least_width) == (Origin::Text, None, 1)
            && sample.is_one_column().map_err(|cause| Error::input(&path, cause))?
        {
            dialect = Dialect::WHOLE_LINES;
            sample = Sample::new(dialect, text, false);
        }

        let mut warnings = Vec::new();
        let header = match origin {
            Origin::Parquet => (!sample.records.is_empty()).then_some(0),
            _ => sample.header(expected, least_width > 1, &mut warnings),
        };
        let start = header.map_or(0, |at| at + 1);
        let skipped = sample.records[start..].iter().take_while(|record| match header {
            Some(_) => origin != Origin::Parquet && is_units(record),
            None => sample.is_title(record, dialect),
        });
        // Where nothing would be left, the lines are not titles but faults.
        let first = Some(start + skipped.count()).filter(|&first| first < sample.records.len());
        let first = first.unwrap_or(start);
        if first > start {
            let what = if header.is_some() { "units" } else { "a title" };
            warnings.push(format!("skipped {} line(s) as {what}", first - start));
        }

        let (mut cursor, mut record) = (dialect.records(text), Record::default());
        let last = first.checked_sub(1).map(|last| &sample.records[last]);
        if let Some((at, line)) = last.map(|last| (last.offset, last.line)).or(hint.map(|_| (0, 0)))
        {
            (cursor.at, cursor.line) = (at, line);
            cursor.next(&mut record).map_err(|cause| Error::line(&path, line + 1, cause))?;
        }
        let names = match header {
            Some(at) => sample.names(&sample.records[at], first, dialect, &mut warnings),
            None => sample.commented_names(text, dialect),
        };
        let width = names.as_ref().map_or(sample.width, Vec::len);
        let named = names.iter().flatten().zip(1..).filter(|(name, _)| !name.is_empty()).last();
        Ok(Self {
            dialect,
            width,
            filled: sample.filled.max(named.map_or(0, |(_, count)| count)),
            names,
            header: header.map(|at| (sample.records[at].offset, sample.records[at].line)),
            bytes: cursor.at,
            lines: cursor.line,
            warnings,
        })
    }

    /// The same table, if its header is data after all.
    pub(crate) fn without_names(self) -> Self {
        let (bytes, lines) = self.header.unwrap_or((self.bytes, self.lines));
        Self { names: None, header: None, bytes, lines, ..self }
    }

    /// The first records of the data, from what [`Blocks::peek`] gives.
    pub(crate) fn sample<'a>(&self, start: &'a [u8]) -> Vec<Record<'a>> {
        let mut sample = self.dialect.sample(&start[self.bytes..]);
        sample.retain(|record| !record.is_aside(self.width));
        sample
    }

    /// Leaves `blocks` at the start of the data.
    pub(crate) fn adopt(&self, blocks: &mut Blocks) {
        self.warnings.iter().for_each(|doubt| tracing::warn!("{}: {doubt}", blocks.path.display()));
        blocks.skip(self.bytes);
    }

    /// The notation where the numbers themselves do not show it: semicolons go with decimal commas.
    pub(crate) fn notation<'a>(
        &self,
        mut fields: impl Iterator<Item = &'a [u8]> + Clone,
    ) -> Notation {
        let shown = Notation::of(fields.clone(), Notation::Unknown);
        let semicolons = self.dialect.separator == Separator::Byte(b';');
        let commas = || fields.any(|field| field.contains(&b',') && is_number(field));
        match shown == Notation::Unknown && semicolons && { commas }() {
            true => Notation::Comma,
            false => shown,
        }
    }
}

impl<'a> Sample<'a> {
    fn new(dialect: Dialect, text: &'a [u8], hinted: bool) -> Self {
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
    fn is_one_column(&self) -> Result<bool, &'static str> {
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
        let only_as_one = |record: &Record| match &record.fields[..] {
            [whole, decimals] => **whole == *b"-0" || padded(decimals),
            _ => true,
        };
        match data.iter().any(only_as_one) {
            false if above.is_some() => Err("could be one column with decimal commas, or two \
                 under a title: write decimal points, or give each column a name"),
            certain => Ok(certain),
        }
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
    }

    /// Whether the first full record names the columns with numbers, as a pivot table's does.
    fn is_numbered_header(&self, at: usize, warnings: &mut Vec<String>) -> bool {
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
                self.valued.contains(&0) || data_is_decimal
            }
            _ => {
                let default_names = rest.len() > 1
                    && counts_from_0(&record.fields[..record.width()])
                    && below.iter().all(|below| below.fields.iter().all(|field| decimal(field)));
                warnings
                    .extend(default_names.then(|| "took the line 0, 1, 2… for a header".into()));
                default_names
            }
        }
    }

    fn header(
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
            (!ids_first && at <= data && self.is_numbered_header(at, warnings)).then_some(at)
        })
    }

    fn is_title(&self, record: &Record, dialect: Dialect) -> bool {
        let words = dialect.separator == Separator::Blanks && record.fields.len() != self.width;
        let alone = record.width() == 1 && (self.filled > 2 || record.fields.len() < self.filled);
        Self::kind(record, 0) == Kind::Text
            && record.section().is_none()
            && (words || alone || record.fields[0].ends_with(b":") && record.width() < self.filled)
    }

    /// The names in a header, which may be fewer or more than the columns.
    fn names(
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
    fn commented_names(&self, text: &[u8], dialect: Dialect) -> Option<Vec<String>> {
        let above = lines(&text[..self.records.first()?.offset]).last()?;
        let names = above.strip_prefix(b"# ").filter(|names| !names.contains(&b':'))?;
        let record = dialect.sample(names).pop()?;
        (self.width > 1 && record.fields.len() == self.width && self.is_names(&record))
            .then(|| texts(&record))
    }
}

fn texts(record: &Record) -> Vec<String> {
    record.fields.iter().map(|field| String::from_utf8_lossy(field).trim().into()).collect()
}

/// Whether a record holds nothing but units.
fn is_units(record: &Record) -> bool {
    const UNITS: [&str; 26] = [
        "", "-", "%", "$", "€", "s", "ms", "µs", "us", "min", "h", "d", "m", "km", "cm", "mm",
        "nm", "g", "kg", "mg", "v", "mv", "w", "hz", "ppm", "°c",
    ];
    let is_unit = |unit: &String| {
        UNITS.contains(&unit.to_lowercase().as_str())
            || unit.starts_with('[') && unit.ends_with(']')
            || unit.starts_with('(') && unit.ends_with(')') && !unit.contains(char::is_numeric)
    };
    record.fields.len() > 1 && texts(record).iter().all(is_unit)
}
