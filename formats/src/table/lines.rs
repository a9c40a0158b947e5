//! Which lines under a table's header are its rows.

use cogent_common::{Error, Result};

use super::Table;
use crate::text::{Blocks, Head, Kind, Notation, Origin, Record, is_total};

/// A table that is being read. What a line is may show only in the lines after it.
struct Reading {
    table: Table,
    origin: Origin,
    /// The fields that a row must have. Any after the last name come from separators at the ends
    /// of lines, and may be absent.
    named: Option<usize>,
    /// The rows up to the last that is not empty.
    kept: usize,
    /// The fewest fields of a row, and its line.
    shortest: Option<(usize, u64)>,
    /// The line after the last row.
    next: u64,
    /// Whether a rule has come since the last row.
    is_ruled: bool,
    /// The first line of a single column that was skipped for being blank.
    gap: Option<u64>,
    /// The fields of the last row and its line, if they are too few.
    short: Option<(usize, u64)>,
    notes: Option<Notes>,
}

/// Lines of words, which are notes if no data follows them.
struct Notes {
    line: u64,
    /// The rows above them.
    rows: usize,
    /// What is wrong with them as rows.
    fault: Option<Error>,
}

impl Reading {
    fn miscount(&self, expected: usize, (count, line): (usize, u64)) -> Error {
        Error::line(&self.table.path, line, format!("expected {expected} fields, found {count}"))
    }

    /// Whether a record reads as a sentence, under rows that begin with a value or hold several.
    fn is_prose(&self, record: &Record) -> bool {
        let Some(above) = self.notes.as_ref().map_or(self.kept, |notes| notes.rows).checked_sub(1)
        else {
            return false;
        };
        let words = || record.fields.iter().filter(|field| Kind::of(field) == Kind::Text).count();
        let above =
            || (0..self.table.stride).map(|column| Kind::of(self.table.cell(above, column)));
        let is_lone = record.fields.len() == 1 && self.table.stride > 1;
        let is_sentence = record.fields[0].contains(&b' ') || record.fields[0].ends_with(b":");
        Kind::of(&record.fields[0]) != Kind::Number
            && 2 * words() > record.width()
            && (words() > above().filter(|&kind| kind == Kind::Text).count() || is_lone)
            && (is_sentence || record.width() > 2 || self.is_ruled || self.notes.is_some())
    }

    fn take(&mut self, record: &Record, line: u64) -> Result<()> {
        let width = self.table.stride;
        // Without a header, rows are known by position, so one of empty fields keeps its place.
        let holes = record.fields.len() == width && (width == 1 || self.named.is_none());
        if record.is_aside(width) || record.fields.is_empty() {
            self.is_ruled |= !matches!(record.raw.trim_ascii(), [b'#' | b'%', ..]);
            self.next += u64::from(line == self.next);
            return Ok(());
        } else if record.width() == 0 && (!holes || record.raw.trim_ascii().is_empty()) {
            if record.fields.len() == width && width > 1 {
                self.table.blanks.push((self.table.rows(), line));
            }
            return Ok(());
        }
        let is_apart = self.is_ruled || line > self.next || self.kept < self.table.rows();
        if (is_apart || self.notes.is_some()) && self.is_prose(record) {
            let mut notes =
                self.notes.take().unwrap_or(Notes { line, rows: self.kept, fault: None });
            // Should data follow, these were rows all along.
            let fields = (record.fields.len(), line);
            match self.short.is_some() || !self.fits(record) {
                true => notes.fault = notes.fault.or_else(|| Some(self.miscount(width, fields))),
                false => self.push(record, line)?,
            }
            self.notes = Some(notes);
            return Ok(());
        }
        if record.width() > 0 {
            if let Some(short) = self.short {
                return Err(self.miscount(width, short));
            }
            self.notes.take().and_then(|notes| notes.fault).map_or(Ok(()), Err)?;
        }
        if record.width() > width {
            return Err(self.miscount(width, (record.fields.len(), line)));
        } else if !self.fits(record) {
            self.short = Some((record.fields.len(), line));
        } else if self.shortest.is_none_or(|(least, _)| record.fields.len() < least) {
            self.shortest = Some((record.fields.len(), line));
        }
        if width == 1 && line > self.next && self.table.rows() > 0 {
            match self.origin {
                // A sheet has no blank lines, only empty cells.
                Origin::Sheet => {
                    (self.next..line).try_for_each(|line| self.push(&Record::default(), line))?
                }
                _ => self.gap = self.gap.or(Some(self.next)),
            }
        }
        self.is_ruled = false;
        self.push(record, line)
    }

    fn fits(&self, record: &Record) -> bool {
        record.width() <= self.table.stride
            && self.named.is_none_or(|named| record.fields.len() >= named)
    }

    fn push(&mut self, record: &Record, line: u64) -> Result<()> {
        self.table.push(record, line).map_err(|cause| Error::input(&self.table.path, cause))?;
        if record.width() > 0 || self.table.stride == 1 {
            self.kept = self.table.rows();
        }
        self.next = line + 1;
        Ok(())
    }

    /// All rows but the last few, if there are this many and nothing below can change what they are.
    fn take_run(&mut self, rows: usize) -> Result<Option<Table>> {
        const HELD_BACK: usize = 3;
        let is_settled = self.notes.is_none() && self.short.is_none() && self.table.stride > 1;
        if !is_settled
            || self.kept < self.table.rows()
            || self.kept.saturating_sub(HELD_BACK) < rows
        {
            return Ok(None);
        }
        let next = Table::empty(&self.table.path, self.table.names.clone(), self.table.stride);
        let next = Table { declared: self.table.declared.clone(), ..next };
        let mut run = std::mem::replace(&mut self.table, next);
        for row in run.rows() - HELD_BACK..run.rows() {
            let fields = (0..run.stride).map(|column| run.cell(row, column).into()).collect();
            self.push(&Record { fields, ..Record::default() }, run.line(row))?;
        }
        run.truncate(run.rows() - HELD_BACK);
        run.trim_sides();
        Ok(Some(run))
    }

    fn finish(mut self) -> Result<Table> {
        let path = self.table.path.display().to_string();
        if let Some(Notes { line, rows, .. }) = self.notes {
            tracing::warn!("{path}: skipped the text from line {line} on as notes");
            self.kept = rows;
        }
        self.table.truncate(self.kept);
        if !self.origin.is_typed() {
            // Above and below the data, they are a sheet's margins.
            let is_spaced = self.table.rows() > 0 && self.origin == Origin::Sheet;
            let inner = usize::from(is_spaced)..self.kept;
            self.table.blanks.retain(|(before, _)| inner.contains(before));
        }
        // A file that was cut off also ends in a short row, so something must show that it was not.
        if let Some((count, line)) = self.short {
            if !(self.is_ruled || self.notes.is_some() || self.table.january().is_some()) {
                return Err(self.miscount(self.table.stride, (count, line)));
            }
            tracing::warn!(
                "{path}: the last row, line {line}, has only {count} fields: took the rest for missing"
            );
        }
        if let Some(line) = self.gap {
            tracing::warn!(
                "{path}: skipped blank lines between values, from line {line}: write NA for a missing value"
            );
        }
        if !self.origin.is_typed() {
            self.table.drop_leading_marks();
        }
        self.table.trim()?;
        match self.shortest.filter(|&(count, _)| count < self.table.columns.end) {
            Some(short) => Err(self.miscount(self.table.columns.end, short)),
            None => Ok(self.table),
        }
    }
}

impl Table {
    pub(crate) fn from_text(blocks: Blocks, head: Head) -> Result<Self> {
        Self::from_text_in_runs(blocks, head, usize::MAX, |_| Ok(()))
    }

    pub(super) fn from_text_in_runs(
        mut blocks: Blocks,
        head: Head,
        rows: usize,
        mut visit: impl FnMut(Self) -> Result<()>,
    ) -> Result<Self> {
        head.adopt(&mut blocks);
        let last_name = |names: &Vec<String>| names.iter().rposition(|name| !name.is_empty());
        let mut reading = Reading {
            table: Self {
                declared: blocks.declared.clone(),
                ..Self::empty(&blocks.path, head.names.clone(), head.width)
            },
            origin: blocks.origin,
            named: head.names.as_ref().and_then(last_name).map(|last| last + 1),
            kept: 0,
            shortest: None,
            next: 0,
            is_ruled: false,
            gap: None,
            short: None,
            notes: None,
        };
        blocks.for_each_record(head.dialect, head.lines, |record, line| {
            reading
                .take_run(rows)?
                .into_iter()
                .try_for_each(|run| visit(run.with_notations(&head)))?;
            reading.take(record, line)
        })?;
        Ok(reading.finish()?.with_notations(&head))
    }

    fn with_notations(mut self, head: &Head) -> Self {
        if self.text.contains(&b',') {
            let (table, rows) = (&self, self.rows());
            let column = |at| (0..rows).map(move |row| table.cell(row, at));
            let overall = head.notation((0..table.width()).flat_map(column));
            self.notations =
                (0..table.width()).map(|at| Notation::of(column(at), overall)).collect();
        }
        self
    }

    /// Under the name of a single column, `-` may say that it has no unit, and an empty field may
    /// only set the name apart. They are holes if the column writes other holes so.
    fn drop_leading_marks(&mut self) {
        let is_mark = |cell: &[u8]| matches!(cell, b"" | b"-");
        let cells = || (0..self.rows()).map(|row| self.cell(row, 0));
        let marks = cells().take_while(|cell| is_mark(cell)).count();
        if self.stride > 1 || self.names.is_none() || marks == 0 || marks == self.rows() {
            return;
        }
        let (path, line) = (self.path.display(), self.line(0));
        if cells().skip(marks).any(|cell| cell == self.cell(marks - 1, 0)) {
            tracing::warn!("{path}: took line {line} for a missing value, like those below it");
        } else {
            tracing::warn!(
                "{path}: skipped {marks} line(s) under the header as units or spacing: write NA for a missing value"
            );
            self.lines.drain(..marks);
            self.starts.drain(..marks);
        }
    }

    /// Drops a last row of totals, and the empty columns that a spreadsheet leaves at the sides.
    fn trim(&mut self) -> Result<()> {
        let Some(last) = self.rows().checked_sub(1) else {
            let why = if self.names.is_some() {
                "it has a header, and no rows"
            } else {
                "there are no rows"
            };
            return Err(Error::input(&self.path, format!("holds no data: {why}")));
        };
        if last > 1 && is_total(self.cell(last, 0)) {
            let (path, line) = (self.path.display(), self.line(last));
            tracing::warn!("{path}: skipped line {line} as a row of totals");
            self.lines.pop();
        }
        self.trim_sides();
        Ok(())
    }

    fn trim_sides(&mut self) {
        let used = |&column: &usize| {
            self.names.as_ref().is_some_and(|names| !names[column].is_empty())
                || (0..self.rows()).any(|row| !self.cell(row, column).is_empty())
        };
        let end = (0..self.stride).rfind(used).map_or(1, |last| last + 1);
        let start = (0..end).find(used).filter(|_| self.names.is_some()).unwrap_or(0);
        self.columns = start..end;
        self.names = self.names.take().map(|names| names[start..end].to_vec());
    }
}
