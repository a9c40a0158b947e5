//! A table that is held whole: delimited text, a sheet, a Parquet file or a NumPy array.

mod instrument;
mod lines;
mod roles;
mod times;

use std::{
    borrow::Cow,
    collections::{BTreeSet, HashSet},
    path::{Path, PathBuf},
};

use cogent_common::{Error, Result};
use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

pub use self::times::Times;
use crate::{
    array::{Values, npy, read_sparse, two_axes},
    columns::Declared,
    input::{self, Input},
    limits::{self, reserve},
    text::{Head, Markers, Notation, Record, find_column, is_missing, shown},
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
    declared: Vec<Declared>,
    markers: Markers,
    /// The rows of empty cells that were skipped: how many rows are above each, and its line.
    blanks: Vec<(usize, u64)>,
}

impl Table {
    /// Reads the table at `path`, which has at least one row.
    pub fn read(path: &Path) -> Result<Self> {
        Self::read_in_runs(path, usize::MAX, |_| Ok(()))
    }

    /// The same, where a first line that has all of these `names` is the header, even if it holds numbers.
    pub fn read_with_names(path: &Path, names: &[String]) -> Result<Self> {
        let is_header = |record: &Record| {
            let fields: HashSet<&[u8]> =
                record.fields.iter().map(|field| field.trim_ascii()).collect();
            !names.is_empty() && names.iter().all(|name| fields.contains(name.as_bytes()))
        };
        Self::of_input(path, input::open(path)?, &is_header, usize::MAX, |_| Ok(()))
    }

    /// [`Self::read`] in bounded memory: shows `visit` runs of about this many `rows`, and returns the
    /// last. The runs read as the whole table does if each [`Self::manner`] is the same.
    pub fn read_in_runs(
        path: &Path,
        rows: usize,
        visit: impl FnMut(Self) -> Result<()>,
    ) -> Result<Self> {
        Self::of_input(path, input::open(path)?, &|_| false, rows, visit)
    }

    fn of_input(
        path: &Path,
        input: Input,
        is_header: &dyn Fn(&Record) -> bool,
        rows: usize,
        visit: impl FnMut(Self) -> Result<()>,
    ) -> Result<Self> {
        match input {
            Input::Text(mut blocks) => {
                let head = Head::detect(&mut blocks, 1, is_header)?;
                Self::from_text_in_runs(blocks, head, rows, visit)
            }
            Input::Npy(bytes) => {
                Self::from_array(path, two_axes(npy::read(bytes, path)?, path)?.view())
            }
            Input::Sparse(archive) => {
                let values = Values::Sparse(read_sparse(archive, path, None)?).array(path)?;
                Self::from_array(path, two_axes(values, path)?.view())
            }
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
            declared: Vec::new(),
            markers: Markers::default(),
            blanks: Vec::new(),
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

    /// Keeps only the first rows.
    fn truncate(&mut self, rows: usize) {
        self.lines.truncate(rows);
        self.starts.truncate(self.rows() * self.stride + 1);
        self.text.truncate(self.starts[self.starts.len() - 1]);
    }

    /// What was decided from all the rows together: the columns in use, and their notations.
    pub fn manner(&self) -> impl PartialEq + use<> {
        (self.columns.clone(), self.notations.clone())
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

    /// Takes these values for holes too.
    pub fn mark_as_missing(&mut self, values: &[String]) {
        self.markers = Markers::new(values);
    }

    /// Whether a column is written with decimal commas.
    pub fn has_decimal_commas(&self, column: usize) -> bool {
        self.notations[column] == Notation::Comma
    }

    pub fn cell(&self, row: usize, column: usize) -> &[u8] {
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
            cell if is_missing(cell) || self.markers.has_text(cell) => Ok(f64::NAN),
            cell => match self.notations[column].finite(cell) {
                Ok(number) if self.markers.numbers.contains(&(number as f32)) => Ok(f64::NAN),
                read => read.map_err(|cause| self.fault(row, column, cause)),
            },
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

    /// The label in a cell, unless it is a hole. A number has one spelling, so that `2.0` is `2`.
    pub fn label(&self, row: usize, column: usize) -> Option<Cow<'_, str>> {
        match self.number(row, column) {
            Ok(number) if number.is_nan() => None,
            Ok(number) if number.abs() < 1e15 => Some((number + 0.0).to_string().into()),
            _ => Some(String::from_utf8_lossy(self.cell(row, column).trim_ascii())),
        }
    }

    /// A column's distinct labels in order: by value if all are numbers, and otherwise as text.
    pub fn levels(&self, column: usize) -> Vec<String> {
        let distinct: BTreeSet<_> =
            (0..self.rows()).filter_map(|row| self.label(row, column)).collect();
        let mut levels = Vec::from_iter(distinct.into_iter().map(String::from));
        if levels.iter().all(|level| level.parse::<f64>().is_ok()) {
            let value = |level: &String| level.parse::<f64>().unwrap_or_default();
            levels.sort_by(|a, b| value(a).total_cmp(&value(b)));
        }
        levels
    }

    /// A column as it is written.
    pub fn texts(&self, column: usize) -> Vec<String> {
        (0..self.rows()).map(|row| String::from_utf8_lossy(self.cell(row, column)).into()).collect()
    }
}
