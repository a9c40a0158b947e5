//! Finds, from a table's first lines, its dialect, its header and where its data begins.

use cogent_common::{Error, Result};

use super::{
    Blocks, Dialect, Markers, Notation, Origin, Record, Separator, lines,
    number::is_number,
    sample::{Sample, is_units},
};
use crate::columns::{Column, Declared};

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
        let mut warnings = Vec::new();
        let mut sample = Sample::new(dialect, text, hint.is_some());
        if (origin, hint, least_width) == (Origin::Text, None, 1)
            && sample.is_one_column().map_err(|cause| Error::input(&path, cause))?
        {
            warnings.push("read as one column with decimal commas".into());
            dialect = Dialect::WHOLE_LINES;
            sample = Sample::new(dialect, text, false);
        }

        let header = match origin {
            _ if origin.is_typed() => (!sample.records.is_empty()).then_some(0),
            // One line of words is a header without rows, unless a pair of ids is all that is wanted.
            _ if least_width != 2 && sample.is_only_words() => Some(0),
            _ => sample.header(expected, least_width > 1, &mut warnings),
        };
        let start = header.map_or(0, |at| at + 1);
        let skipped = sample.records[start..].iter().take_while(|record| match header {
            Some(_) => !origin.is_typed() && is_units(record),
            None => sample.is_title(record, dialect),
        });
        // Where nothing would be left, the lines are not titles but faults.
        let first = Some(start + skipped.count()).filter(|&first| first < sample.records.len());
        let first = first.unwrap_or(start);
        if let Some(titles @ 1..) = header {
            let line = sample.records[titles].line + 1;
            warnings
                .push(format!("took line {line} for the header, and what is above for a title"));
        }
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
        // Empty rows under a title are not rows of holes.
        if let Some(data) = sample.records.get(first).filter(|_| first > start) {
            (cursor.at, cursor.line) = (data.offset, data.line);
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
            lines: cursor.line.saturating_sub((origin == Origin::Json).into()),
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

    /// The columns that are in use, as a `sample` of the data shows them.
    pub(crate) fn columns(
        &self,
        sample: &[Record],
        declared: &[Declared],
        markers: &Markers,
    ) -> Vec<Column> {
        let column = |at: usize| {
            let cells = sample.iter().filter_map(|record| Some(&record.fields.get(at)?[..]));
            let name = self.names.as_ref().map(|names| names.get(at).map_or("", String::as_str));
            Column::new(at, name, declared.get(at).copied().unwrap_or_default(), cells, markers)
        };
        (0..self.filled).map(column).collect()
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
