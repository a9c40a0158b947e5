//! Ratings that are the cells of a matrix: a wide table, NumPy, SciPy or Matrix Market.

use std::path::Path;

use cogent_common::{Error, Result};

use super::{Markers, ReadOptions, layout::id_column};
use crate::{
    array::{DenseFile, Triplet, Triplets, market},
    ids::Id,
    table::Table,
    text::{Blocks, Head, find_column, listing, shown},
};

/// The values of an array that are in memory at once. This is a judgement, with no measurement on
/// record.
const BLOCK_VALUES: usize = 1 << 18;

pub(super) enum Cells {
    /// A wide table, whose head has been read.
    Table(Blocks, Head),
    Market(Blocks),
    Sparse(Triplets),
    Array(DenseFile),
    /// An array with a row for each entry, and the columns of its ids and its value.
    Triplets(DenseFile, [usize; 3]),
}

fn as_id(number: f64) -> Option<Id<'static>> {
    (number.fract() == 0.0 && number.abs() < 2_f64.powi(53)).then_some(Id::Number(number as i64))
}

impl Cells {
    /// The column that names a table's rows, and those that hold values.
    fn roles(table: &Table, path: &Path) -> (Option<usize>, Vec<usize>) {
        let names = table.names.as_deref();
        let generic = |names: &[String]| {
            ["id", "index", "name"].iter().any(|id| names[0].eq_ignore_ascii_case(id))
        };
        let first = table.is_label(0) || names.is_some_and(generic);
        let label = first.then_some(0).or(names.and_then(id_column)).filter(|_| table.width() > 1);
        tracing::info!(
            "{}: a wide table, with rows {} and columns {}",
            path.display(),
            label.map_or("numbered from 0".into(), |at| format!("named by column {}", at + 1)),
            if names.is_some() { "named by the header" } else { "numbered from 0" },
        );
        let others = (0..table.width()).filter(|&column| Some(column) != label);
        let (remarks, values): (Vec<usize>, _) =
            others.partition(|&column| names.is_some() && table.is_label(column));
        if let Some(names) = names.filter(|_| !remarks.is_empty()) {
            let remarks: Vec<&String> = remarks.iter().map(|&column| &names[column]).collect();
            tracing::warn!(
                "{}: left out {}, for want of numbers",
                path.display(),
                listing(&remarks)
            );
        }
        (label, values)
    }

    /// An array is a list of entries if it is tall, three wide, and begins with whole numbers: as a
    /// matrix it would have little to complete.
    pub(super) fn of_array(file: DenseFile, options: &ReadOptions, needed: usize) -> Result<Self> {
        let ((rows, cols), path) = (file.shape(), file.path());
        let long = match options.wide {
            Some(wide) => !wide,
            None if !options.columns.is_empty() => true,
            None => {
                (needed..=3).contains(&cols)
                    && (rows > 3 || needed == 2)
                    && file.block(0..rows.min(1000), 0..2)?.iter().all(|&id| as_id(id).is_some())
            }
        };
        if !long {
            return Ok(Self::Array(file));
        }
        let mut fields = [0; 3];
        for (role, field) in fields.iter_mut().enumerate().take(needed) {
            let asked = options.columns.get(role).cloned().unwrap_or((role + 1).to_string());
            *field = find_column(None, cols, &asked).map_err(|cause| Error::input(path, cause))?;
        }
        tracing::info!(
            "{}: each row is an entry; for a matrix, give --layout wide",
            path.display()
        );
        Ok(Self::Triplets(file, fields))
    }

    /// Calls `visit` with the row, column and value of each cell that is not a hole.
    pub(super) fn for_each(
        self,
        path: &Path,
        options: &ReadOptions,
        mut visit: impl FnMut([Id; 2], f32) -> Result<()>,
    ) -> Result<()> {
        let markers = Markers::new(&options.missing);
        let mut entry = |ids: [Id; 2], number: f64| match markers.value(number) {
            Ok(value) => value.map_or(Ok(()), |value| visit(ids, value)),
            Err(cause) => {
                Err(Error::input(path, format!("at row {} and column {}: {cause}", ids[0], ids[1])))
            }
        };
        let numbered = |place: [usize; 2]| place.map(|index| Id::Number(index as i64));
        match self {
            Self::Table(blocks, head) => {
                let table = Table::from_text(blocks, head)?;
                let (label, columns) = Self::roles(&table, path);
                for_each_in_table(&table, label, &columns, &markers, path, entry)
            }
            Self::Sparse(triplets) => triplets.runs().try_for_each(|run| {
                run?.into_iter().try_for_each(|Triplet { place, value }| {
                    entry(numbered(place.map(|index| index as usize)), value)
                })
            }),
            Self::Market(blocks) => {
                let mut stopped = Ok(());
                let read = market::for_each_entry(blocks, |place, value| {
                    stopped = entry(numbered(place.map(|index| index as usize + 1)), value);
                    stopped.as_ref().copied().map_err(|_| String::new())
                });
                stopped.and(read.map(drop))
            }
            Self::Array(file) => for_each_row(&file, |row, values| {
                values
                    .iter()
                    .enumerate()
                    .try_for_each(|(col, &value)| entry(numbered([row, col]), value))
            }),
            Self::Triplets(file, [row, col, value]) => for_each_row(&file, |at, values| {
                let fault = || {
                    Error::input(
                        path,
                        format!("expected whole numbers below 2^53 as ids in row {at}"),
                    )
                };
                let ids = as_id(values[row]).zip(as_id(values[col])).ok_or_else(fault)?;
                entry(ids.into(), values[value])
            }),
        }
    }
}

fn for_each_row(
    file: &DenseFile,
    mut visit: impl FnMut(usize, ndarray::ArrayView1<f64>) -> Result<()>,
) -> Result<()> {
    let (rows, cols) = file.shape();
    // From a column-major file, each column of a block is a read of its own.
    let step = (BLOCK_VALUES / cols).max(if file.is_column_major() { 32 } else { 1 });
    for first in (0..rows).step_by(step) {
        let block = file.block(first..rows.min(first + step), 0..cols)?;
        block.rows().into_iter().zip(first..).try_for_each(|(values, row)| visit(row, values))?;
    }
    Ok(())
}

fn for_each_in_table(
    table: &Table,
    label: Option<usize>,
    columns: &[usize],
    markers: &Markers,
    path: &Path,
    mut entry: impl FnMut([Id; 2], f64) -> Result<()>,
) -> Result<()> {
    for row in 0..table.rows() {
        let row_id = label.map_or(Id::Number(row as i64), |at| Id::Text(table.cell(row, at)));
        for (&col, number) in columns.iter().zip(0..) {
            if markers.has_text(table.cell(row, col)) {
                continue;
            }
            let name = table.names.as_ref().map(|names| Id::Text(names[col].as_bytes()));
            let ids = [row_id, name.unwrap_or(Id::Number(number))];
            match table.number(row, col)? {
                value if !value.is_nan() && ids.contains(&Id::Text(b"")) => {
                    let cause = format!(
                        "the row or the column of {} has no name",
                        shown(table.cell(row, col))
                    );
                    return Err(Error::line(path, table.line(row), cause));
                }
                value => entry(ids, value)?,
            }
        }
    }
    Ok(())
}
