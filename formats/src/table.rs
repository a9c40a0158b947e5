//! A table that is held whole: delimited text, a sheet, a Parquet file or a NumPy array.

use std::path::{Path, PathBuf};

use cogent_common::{Error, Result};
use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use crate::{
    array::{self, Shaped},
    input::{self, Input},
    limits::{self, reserve},
    text::{
        Blocks, Head, Kind, Notation, Record,
        dates::{self, Order},
        find_column, is_missing, is_total, shown,
    },
};

/// Cells as text, in rows of one width. Titles, comments and blank lines are left out.
#[derive(Debug)]
pub struct Table {
    /// The header, if there is one. A column without a name, such as an index, has an empty one.
    pub names: Option<Vec<String>>,
    path: PathBuf,
    text: Vec<u8>,
    /// Where each cell begins in `text`, row by row, and then the end of the last.
    starts: Vec<usize>,
    stride: usize,
    /// The columns in use, among the `stride` that are stored.
    columns: std::ops::Range<usize>,
    lines: Vec<u64>,
    notations: Vec<Notation>,
}

/// A column of times.
#[derive(Debug, Clone, PartialEq)]
pub struct Times {
    /// NaN where a time is missing.
    pub values: Vec<f64>,
    /// `day` for dates, which count from 1970; `second` for times of day; none for plain numbers.
    pub unit: Option<&'static str>,
}

impl Table {
    /// Reads the table at `path`, which has at least one row.
    pub fn read(path: &Path) -> Result<Self> {
        match input::open(path)? {
            Input::Text(mut blocks) => {
                let head = Head::detect(&mut blocks, 1, &|_| false)?;
                Self::from_text(blocks, head)
            }
            other => Self::from_array(path, array::decode(other, path)?.dense(path)?.view()),
        }
    }

    fn empty(path: &Path, names: Option<Vec<String>>, stride: usize) -> Self {
        Self {
            names,
            path: path.into(),
            text: Vec::new(),
            starts: vec![0],
            stride,
            columns: 0..stride,
            lines: Vec::new(),
            notations: vec![Notation::Unknown; stride],
        }
    }

    fn from_array(path: &Path, values: ArrayView2<f64>) -> Result<Self> {
        let mut table = Self::empty(path, None, values.ncols());
        for (row, line) in values.rows().into_iter().zip(1..) {
            let fields = row.iter().map(|value| format!("{value:?}").into_bytes().into()).collect();
            let pushed = table.push(&Record { fields, ..Record::default() }, line);
            pushed.map_err(|cause| Error::input(path, cause))?;
        }
        Ok(table)
    }

    pub(crate) fn from_text(mut blocks: Blocks, head: Head) -> Result<Self> {
        let (path, width) = (blocks.path.clone(), head.width);
        head.adopt(&mut blocks);
        let mut table = Self::empty(&path, head.names.clone(), width);
        // Fields after the last name come from separators at the ends of lines, and may be absent.
        let named =
            head.names.as_ref().and_then(|all| all.iter().rposition(|name| !name.is_empty()));
        let (mut kept, mut shortest) = (0, None::<(usize, u64)>);
        blocks.for_each_record(head.dialect, head.lines, |record, line| {
            let count = record.fields.len();
            // Without a header, rows are known by position, so one of empty fields keeps its place.
            let holes = count == width && (width == 1 || named.is_none());
            let blank = record.width() == 0 && (!holes || record.raw.trim_ascii().is_empty());
            if blank || record.is_aside(width) {
                return Ok(());
            }
            if record.width() > width || named.is_some_and(|last| count <= last) {
                return Err(Error::line(
                    &path,
                    line,
                    format!("expected {width} fields, found {count}"),
                ));
            }
            if shortest.is_none_or(|(least, _)| count < least) {
                shortest = Some((count, line));
            }
            table.push(record, line).map_err(|cause| Error::input(&path, cause))?;
            kept = if record.width() > 0 || width == 1 { table.rows() } else { kept };
            Ok(())
        })?;
        table.lines.truncate(kept);
        table.trim()?;
        if let Some((count, line)) = shortest.filter(|&(count, _)| count < table.columns.end) {
            let cause = format!("expected {} fields, found {count}", table.columns.end);
            return Err(Error::line(&path, line, cause));
        }
        if table.text.contains(&b',') {
            let column = |at| (0..table.rows()).map(move |row| (row, at));
            let all = (0..table.width()).flat_map(column).map(|(row, at)| table.cell(row, at));
            let overall = head.notation(all);
            let own = |at| Notation::of(column(at).map(|(row, at)| table.cell(row, at)), overall);
            table.notations = (0..table.width()).map(own).collect();
        }
        Ok(table)
    }

    fn push(&mut self, record: &Record, line: u64) -> Result<(), String> {
        limits::cells(&[self.rows() + 1, self.stride])?;
        reserve(&mut self.text, record.fields.iter().map(|field| field.len()).sum())?;
        reserve(&mut self.starts, self.stride)?;
        reserve(&mut self.lines, 1)?;
        for column in 0..self.stride {
            self.text.extend_from_slice(record.fields.get(column).map_or(&[], |field| field));
            self.starts.push(self.text.len());
        }
        self.lines.push(line);
        Ok(())
    }

    /// Drops a last row of totals, and the empty columns that a spreadsheet leaves at the sides.
    fn trim(&mut self) -> Result<()> {
        let Some(last) = self.rows().checked_sub(1) else {
            return Err(Error::input(&self.path, "holds no data"));
        };
        if last > 1 && is_total(self.cell(last, 0)) {
            let (path, line) = (self.path.display(), self.line(last));
            tracing::warn!("{path}: skipped line {line} as a row of totals");
            self.lines.pop();
        }
        let used = |&column: &usize| {
            self.names.as_ref().is_some_and(|names| !names[column].is_empty())
                || (0..self.rows()).any(|row| !self.cell(row, column).is_empty())
        };
        let end = (0..self.stride).rfind(used).map_or(1, |last| last + 1);
        let start = (0..end).find(used).filter(|_| self.names.is_some()).unwrap_or(0);
        self.columns = start..end;
        self.names = self.names.take().map(|names| names[start..end].to_vec());
        Ok(())
    }

    pub fn rows(&self) -> usize {
        self.lines.len()
    }

    pub fn width(&self) -> usize {
        self.columns.len()
    }

    /// The line of the file on which a row begins, from 1.
    pub fn line(&self, row: usize) -> u64 {
        self.lines[row]
    }

    /// The column with this name, or else at this position from 1.
    pub fn find(&self, name_or_position: &str) -> Result<usize> {
        find_column(self.names.as_deref(), self.width(), name_or_position)
            .map_err(|cause| Error::input(&self.path, cause))
    }

    pub(crate) fn cell(&self, row: usize, column: usize) -> &[u8] {
        let at = row * self.stride + self.columns.start + column;
        &self.text[self.starts[at]..self.starts[at + 1]]
    }

    fn fault(&self, row: usize, column: usize, cause: impl std::fmt::Display) -> Error {
        let name = self.names.as_ref().map(|names| &names[column]).filter(|name| !name.is_empty());
        let name = name.map_or((column + 1).to_string(), |name| shown(name.as_bytes()));
        Error::line(&self.path, self.line(row), format!("{cause} in column {name}"))
    }

    /// The finite number in a cell, or NaN for a hole.
    pub fn number(&self, row: usize, column: usize) -> Result<f64> {
        match self.cell(row, column) {
            cell if is_missing(cell) => Ok(f64::NAN),
            cell => {
                self.notations[column].finite(cell).map_err(|cause| self.fault(row, column, cause))
            }
        }
    }

    /// A column of finite numbers, with NaN for holes.
    pub fn numbers(&self, column: usize) -> Result<Vec<f64>> {
        (0..self.rows()).map(|row| self.number(row, column)).collect()
    }

    /// These columns side by side, as [`Self::numbers`] gives them.
    pub fn matrix(&self, columns: &[usize]) -> Result<Array2<f64>> {
        let mut values = Vec::new();
        let count = self.rows() * columns.len();
        reserve(&mut values, count).map_err(|cause| Error::input(&self.path, cause))?;
        values.resize(count, 0.0);
        let fill = |(row, values): (usize, &mut [f64])| {
            let mut places = values.iter_mut().zip(columns);
            places.try_for_each(|(place, &at)| self.number(row, at).map(|x| *place = x)).err()
        };
        match values.par_chunks_mut(columns.len().max(1)).enumerate().find_map_first(fill) {
            Some(fault) => Err(fault),
            None => Ok(Array2::from_shape_vec((self.rows(), columns.len()), values)
                .expect("there is a value for each row and column")),
        }
    }

    /// A column as it is written.
    pub fn texts(&self, column: usize) -> Vec<String> {
        (0..self.rows()).map(|row| String::from_utf8_lossy(self.cell(row, column)).into()).collect()
    }

    /// Whether a column names the rows, and so holds no measurements: it is a first column
    /// without a name in a header, or it has text and no number.
    pub fn is_label(&self, column: usize) -> bool {
        let kinds = || (0..self.rows()).map(|row| Kind::of(self.cell(row, column)));
        let unnamed = |names: &Vec<String>| ["", "Unnamed: 0"].contains(&names[0].as_str());
        column == 0 && self.width() > 1 && self.names.as_ref().is_some_and(unnamed)
            || kinds().all(|kind| kind != Kind::Number) && kinds().any(|kind| kind != Kind::Hole)
    }

    /// A column of plain numbers, of dates or of times of day.
    pub fn times(&self, column: usize) -> Result<Times> {
        let cells = self.texts(column);
        let read = |expected: &str, time: &dyn Fn(&str) -> Option<f64>| {
            let one = |(row, cell): (usize, &String)| match is_missing(cell.as_bytes()) {
                true => Ok(f64::NAN),
                false => time(cell)
                    .ok_or((row, format!("expected {expected}, found {}", shown(cell.as_bytes())))),
            };
            cells.iter().enumerate().map(one).collect::<Result<Vec<f64>, _>>()
        };
        let first =
            cells.iter().find(|cell| !is_missing(cell.as_bytes())).map_or("0", String::as_str);
        let (values, unit) = if Kind::of(first.as_bytes()) == Kind::Number {
            match read("", &compact_date) {
                Ok(days) if days.iter().any(|day| day.is_finite()) => (Ok(days), "day"),
                _ => return Ok(Times { values: self.numbers(column)?, unit: None }),
            }
        } else if dates::clock_seconds(first).is_some() {
            (read("a time of day", &dates::clock_seconds), "second")
        } else {
            let orders = [Order::DayFirst, Order::MonthFirst];
            let days = match orders.map(|order| read("a date", &|cell| dates::instant(cell, order)))
            {
                [Ok(one), Ok(other)] => {
                    match one.iter().zip(&other).position(|(a, b)| (a - b).abs() > 0.0) {
                        None => Ok(one),
                        Some(row) => Err((
                            row,
                            format!(
                                "write dates as YYYY-MM-DD: either the day or the month may be first in {}",
                                shown(cells[row].as_bytes())
                            ),
                        )),
                    }
                }
                [Ok(only), _] | [_, Ok(only)] => Ok(only),
                [Err(one), Err(other)] => Err(one.max(other)),
            };
            (days, "day")
        };
        let values = values.map_err(|(row, cause)| self.fault(row, column, cause))?;
        Ok(Times { values, unit: Some(unit) })
    }

    /// The numbers, with the names of the columns and of the rows.
    pub(crate) fn shaped(self) -> Result<Shaped> {
        let (labels, mut columns): (Vec<usize>, Vec<usize>) =
            (0..self.width()).partition(|&column| self.is_label(column));
        // Beside one column of numbers, text is only remarks. Among several, it may be a feature.
        if columns.len() != 1 {
            columns =
                (usize::from(self.width() > 1 && labels.contains(&0))..self.width()).collect();
        }
        let named = |names: &Vec<String>| columns.iter().map(|&at| names[at].clone()).collect();
        Ok(Shaped {
            row_names: labels.first().map(|&column| self.texts(column)),
            column_names: self.names.as_ref().map(named),
            ..Shaped::from(self.matrix(&columns)?.into_dyn())
        })
    }
}

/// The days since 1970 of a date written as `19580329`.
fn compact_date(text: &str) -> Option<f64> {
    let digits: i64 =
        text.parse().ok().filter(|digits| (15_000_000..22_000_000).contains(digits))?;
    dates::days(digits / 10_000, digits / 100 % 100, digits % 100).map(|days| days as f64)
}
