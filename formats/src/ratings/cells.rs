//! Ratings that are the cells of a matrix: a wide table, NumPy, SciPy or Matrix Market.

use std::{collections::HashSet, ops::Range, path::Path};

use cogent_common::{Error, Result};

use super::{Markers, ReadOptions, TICK, layout::choose_fields};
use crate::{
    array::{DenseFile, Triplet, Triplets, market},
    columns::{self, Column, Declared, Fields, Role},
    ids::Id,
    table::Table,
    text::{Blocks, Head, listing, shown},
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
    Triplets(DenseFile, Fields),
}

impl Cells {
    /// An array is a list of entries if it is tall, begins with two columns of whole numbers, and
    /// has no other but a value and a time: as a matrix it would have little to complete.
    pub(super) fn of_array(file: DenseFile, options: &ReadOptions, needed: usize) -> Result<Self> {
        let ((rows, cols), path) = (file.shape(), file.path());
        let asked = options.wide.map(|wide| !wide);
        let asked = asked.or((!options.columns.is_empty()).then_some(true));
        if !asked.unwrap_or((2..=4).contains(&cols) && (rows > 3 || needed == 2)) {
            return Ok(Self::Array(file));
        }
        let (first, markers) = (file.block(0..rows.min(1000), 0..cols)?, Markers::default());
        let column = |at: usize| {
            let cells = Vec::from_iter(first.column(at).iter().map(f64::to_string));
            Column::new(at, None, Declared::Nothing, cells.iter().map(String::as_bytes), &markers)
        };
        let columns: Vec<Column> = (0..cols).map(column).collect();
        if !asked.unwrap_or_else(|| columns::is_list(&columns)) {
            return Ok(Self::Array(file));
        }
        let fields = choose_fields(&columns, path, options, needed)?;
        if fields.ids.into_iter().chain(fields.value).any(|field| field >= cols) {
            return Err(Error::input(path, format!("has only {cols} columns")));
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
        let markers = Markers::new(&options.absent());
        let mut entry = |ids: [Id; 2], number: f64| match markers.value(number) {
            Ok(value) => value.map_or(Ok(()), |value| visit(ids, value)),
            Err(cause) => {
                Err(Error::input(path, format!("at row {} and column {}: {cause}", ids[0], ids[1])))
            }
        };
        let numbered = |place: [usize; 2]| place.map(|index| Id::Number(index as i128));
        match self {
            Self::Table(blocks, head) => {
                for_each_in_table(Table::from_text(blocks, head)?, options, path, entry)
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
            Self::Array(file) => for_each_block(&file, |rows| {
                let block = file.block(rows.clone(), 0..file.shape().1)?;
                block.indexed_iter().try_for_each(|((row, col), &value)| {
                    entry(numbered([rows.start + row, col]), value)
                })
            }),
            Self::Triplets(file, Fields { ids: [row, col], value, .. }) => {
                for_each_block(&file, |rows| {
                    let (block, width) =
                        (file.block(rows.clone(), 0..file.shape().1)?, file.shape().1);
                    let exact = file.integers(rows.clone(), 0..width)?;
                    let id = |place| match &exact {
                        Some(exact) => Some(exact[place]),
                        None => Some(block[place])
                            .filter(|id| id.fract() == 0.0 && id.abs() < 2_f64.powi(53))
                            .map(|id| id as i128),
                    };
                    (0..rows.len()).try_for_each(|at| {
                        let ids = id((at, row)).zip(id((at, col))).ok_or_else(|| {
                            let cause = format!(
                                "expected whole numbers as ids in row {}: floats hold them exactly \
                             only below 2^53, so save larger ones as integers",
                                rows.start + at
                            );
                            Error::input(path, cause)
                        })?;
                        entry(
                            [Id::Number(ids.0), Id::Number(ids.1)],
                            value.map_or(TICK.into(), |value| block[(at, value)]),
                        )
                    })
                })
            }
        }
    }
}

fn for_each_block(file: &DenseFile, visit: impl FnMut(Range<usize>) -> Result<()>) -> Result<()> {
    let (rows, cols) = file.shape();
    // From a column-major file, each column of a block is a read of its own.
    let step = (BLOCK_VALUES / cols).max(if file.is_column_major() { 32 } else { 1 });
    (0..rows).step_by(step).map(|first| first..rows.min(first + step)).try_for_each(visit)
}

fn for_each_in_table(
    mut table: Table,
    options: &ReadOptions,
    path: &Path,
    mut entry: impl FnMut([Id; 2], f64) -> Result<()>,
) -> Result<()> {
    table.mark_as_missing(&options.missing);
    let all = table.roles(&options.roles)?;
    let (namers, row_names) = table.name_rows(&all);
    let (columns, left_out): (Vec<&Column>, Vec<&Column>) = all
        .iter()
        .filter(|own| !namers.contains(&own.position))
        .partition(|own| own.role == Role::Value);
    tracing::info!(
        "{}: a wide table, with rows {} and columns {}",
        path.display(),
        match row_names {
            Some(_) => format!("named by {}", columns::list(namers.iter().map(|&at| &all[at]))),
            None => "numbered from 0".into(),
        },
        if table.names.is_some() { "named by the header" } else { "numbered from 0" },
    );
    columns::tell_of_left_out(path, left_out.into_iter(), true);
    let mut seen = HashSet::new();
    let mut names = columns.iter().filter_map(|own| own.name.as_ref()).filter(|x| !x.is_empty());
    if let Some(twice) = names.find(|&name| !seen.insert(name)) {
        let cause = format!("has two columns named {}: rename one", shown(twice.as_bytes()));
        return Err(Error::input(path, cause));
    }

    let (mut empty_rows, mut is_filled) = (Vec::new(), vec![false; columns.len()]);
    for row in 0..table.rows() {
        let name = row_names.as_ref().map(|names| Id::Text(names[row].as_bytes()));
        let (row_id, mut is_empty) = (name.unwrap_or(Id::Number(row as i128)), true);
        for (number, column) in columns.iter().enumerate() {
            let value = table.number(row, column.position)?;
            if value.is_nan() {
                continue;
            }
            let name = column.name.as_ref().map(|name| Id::Text(name.as_bytes()));
            let ids = [row_id, name.unwrap_or(Id::Number(number as i128))];
            if ids.contains(&Id::Text(b"")) {
                let cell = shown(table.cell(row, column.position));
                let cause = format!("the row or the column of {cell} has no name");
                return Err(Error::line(path, table.line(row), cause));
            }
            (is_empty, is_filled[number]) = (false, true);
            entry(ids, value)?;
        }
        empty_rows.extend(is_empty.then(|| row_id.to_string()));
    }
    let empty_cols = columns.iter().zip(is_filled).filter(|own| !own.1).map(|own| *own.0);
    for (side, names) in [("row", listing(&empty_rows)), ("column", columns::list(empty_cols))] {
        if !names.is_empty() {
            let path = path.display();
            tracing::warn!("{path}: the model will lack each {side} that has no entry: {names}");
        }
    }
    Ok(())
}
