//! A tensor's observed entries: from memory or a file.

use std::path::Path;

use cogent_common::{Error, Result};
use cogent_formats::{matrix::visit_tensor, table::Table};
use ndarray::{Array2, ArrayViewD, Dimension};

use super::observed::{Observed, RUN_ENTRIES};

/// The observed entries of a tensor.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TensorData {
    /// Entries × modes, counted from 0.
    pub indices: Array2<u32>,
    /// One for each entry. Those that are NaN are left out, and of a repeated entry the last counts.
    pub values: Vec<f64>,
    /// The length of each mode, where an array gives it.
    shape: Option<Vec<usize>>,
}

impl TensorData {
    /// The entries with these indices and values.
    pub fn new(indices: Array2<u32>, values: Vec<f64>) -> Self {
        Self { indices, values, shape: None }
    }

    /// The entries of `array` that are not NaN.
    pub fn from_array(array: ArrayViewD<f64>) -> Self {
        let (mut indices, mut values) = (Vec::new(), Vec::new());
        for (index, &value) in array.indexed_iter().filter(|(_, value)| !value.is_nan()) {
            indices.extend(index.slice().iter().map(|&at| at as u32));
            values.push(value);
        }
        let indices = Array2::from_shape_vec((values.len(), array.ndim()), indices);
        Self {
            indices: indices.expect("an index for each mode"),
            values,
            shape: Some(array.shape().into()),
        }
    }

    pub(super) fn into_observed(self, scratch: Option<&Path>) -> Result<Observed> {
        let mut observed = Observed::new(scratch)?;
        observed.shape = self.shape;
        observed.extend(self.indices.view(), &self.values).map(|()| observed)
    }
}

/// Reads lines of indices and a value, or an array with holes. Returns the index that the file
/// counts from: `first`, or else 0 if that occurs and 1 if not.
pub(super) fn read(
    path: &Path,
    first: Option<u32>,
    scratch: Option<&Path>,
) -> Result<(Observed, u32)> {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    if (name.contains(".npy") || name.contains(".npz"))
        && let Some(observed) = read_array(path, scratch)?
    {
        return Ok((observed, first.unwrap_or(0)));
    }
    // What can be read only once gets no second try.
    let is_stream = path.as_os_str() == "-" || path.exists() && !path.is_file();
    let mut observed = read_lines(
        path,
        first.unwrap_or(0),
        scratch,
        if is_stream { usize::MAX } else { RUN_ENTRIES },
    )?;
    let first = first.unwrap_or_else(|| observed.guess_base());
    Ok((observed, first))
}

/// The cells that are not NaN, if the file holds an array of more than two axes.
fn read_array(path: &Path, scratch: Option<&Path>) -> Result<Option<Observed>> {
    let (mut observed, mut place) = (Observed::new(scratch)?, Vec::new());
    let is_tensor = visit_tensor(path, |shape, cells| {
        place.resize(shape.len(), 0);
        let (mut indices, mut values) = (Vec::new(), Vec::new());
        for &value in cells {
            if !value.is_nan() {
                indices.extend(&place);
                values.push(value);
            }
            for (index, &side) in place.iter_mut().zip(shape).rev() {
                *index = if *index as usize + 1 < side { *index + 1 } else { 0 };
                if *index > 0 {
                    break;
                }
            }
        }
        observed.shape = Some(shape.into());
        let indices = Array2::from_shape_vec((values.len(), shape.len()), indices);
        observed.extend(indices.expect("an index for each mode").view(), &values)
    })?;
    Ok(is_tensor.then_some(observed))
}

/// Reads a table this many `rows` at a time or, if its runs are not written alike, whole.
fn read_lines(path: &Path, first: u32, scratch: Option<&Path>, rows: usize) -> Result<Observed> {
    let (mut observed, mut manner, mut is_even) = (Observed::new(scratch)?, None, true);
    let mut take = |table: Table| {
        is_even &= *manner.get_or_insert_with(|| table.manner()) == table.manner();
        if !is_even {
            return Ok(());
        }
        let columns = numeric_columns(&table);
        let Some((&value, modes)) = columns.split_last().filter(|(_, modes)| modes.len() >= 3)
        else {
            let cause =
                format!("expected at least 3 indices and a value, found {} columns", columns.len());
            return Err(Error::line(path, table.line(0), cause));
        };
        observed.extend(read_indices(&table, modes, first, path)?.view(), &table.numbers(value)?)
    };
    Table::read_in_runs(path, rows, &mut take).and_then(take)?;
    if is_even { Ok(observed) } else { read_lines(path, first, scratch, usize::MAX) }
}

/// A table's columns, but for a first one that only numbers or names the lines.
pub(super) fn numeric_columns(table: &Table) -> Vec<usize> {
    (usize::from(table.width() > 1 && table.column(0).is_index())..table.width()).collect()
}

/// These columns as indices from 0, where the file counts from `first`.
pub(super) fn read_indices(
    table: &Table,
    columns: &[usize],
    first: u32,
    path: &Path,
) -> Result<Array2<u32>> {
    let numbers = table.matrix(columns)?;
    let whole = |x: f64| x.fract() == 0.0 && (f64::from(first)..f64::from(u32::MAX)).contains(&x);
    if let Some(((row, mode), found)) = numbers.indexed_iter().find(|(_, x)| !whole(**x)) {
        let cause =
            format!("expected a whole number from {first} as index {}, found {found}", mode + 1);
        return Err(Error::line(path, table.line(row), cause));
    }
    Ok(numbers.mapv(|x| x as u32 - first))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_in_runs_reads_as_it_does_whole() {
        let folder = tempfile::tempdir().unwrap();
        let lines = |value: fn(u32) -> String| -> String {
            (1..40)
                .map(|at| format!("{at};{};{};{}\n", at % 3 + 1, at % 5 + 1, value(at)))
                .collect()
        };
        // Only the late commas show that the early points stand between thousands.
        let late_commas = lines(|at| if at < 30 { format!("{at}.000") } else { format!("{at},5") });
        let with_total = format!("i;j;k;value\n{}Total;;;7\n", lines(|at| format!("{at}000")));
        for text in [late_commas, with_total] {
            let path = folder.path().join("entries.csv");
            std::fs::write(&path, text).unwrap();
            let [in_runs, whole] = [4, usize::MAX].map(|rows| {
                let observed = read_lines(&path, 1, None, rows).unwrap();
                observed.entries(0..observed.count, &[0; 3]).unwrap()
            });
            assert_eq!((whole.1.len(), whole.1[1]), (39, 2000.0));
            assert_eq!(in_runs, whole);
        }
    }
}
