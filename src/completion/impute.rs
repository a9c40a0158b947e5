//! `cogent impute`.

use std::{
    collections::BTreeSet,
    io::Write,
    path::{Path, PathBuf},
};

use cogent_common::{Error, Result};
use cogent_coordinator::{
    completion::checks::Spread,
    imputation::{Account, Observed},
};
use cogent_formats::{
    columns::{self, Column, Role},
    results::{Cell, Results, Rows},
    table::Table,
    text::{is_missing, listing},
};
use ndarray::{Array2, s};
use rayon::prelude::*;

use crate::{ColumnRoles, CompleteOptions, Imputer, run::thread_pool};

/// About this many cells are formatted on a thread at once.
const BLOCK_CELLS: usize = 1 << 16;
/// A fill is written to this many decimal places of its column's deviation.
const PLACES: i32 = 5;

/// What [`impute`] fills.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ImputeOptions {
    /// A table with holes; - is standard input.
    pub table: PathBuf,
    /// Write to this file: a workbook if it ends in .xlsx, or else CSV. Default: standard output.
    pub out: Option<PathBuf>,
    /// A value that is a hole, besides an empty field and NA.
    pub missing: Vec<String>,
    /// Fill columns of whole numbers with whole numbers.
    pub round: bool,
    /// What the table's columns are.
    pub roles: ColumnRoles,
    /// Chooses the cells that are held out. Default: 0.
    pub seed: Option<u64>,
    /// Threads. Default: all cores.
    pub threads: Option<usize>,
}

/// A table, and its columns of values as numbers.
struct Holed<'a> {
    path: &'a Path,
    table: Table,
    row_names: Option<Vec<String>>,
    values: Vec<Column>,
    /// The values, and then an indicator for each level but one of each category.
    cells: Array2<f64>,
}

impl<'a> Holed<'a> {
    fn read(options: &'a ImputeOptions) -> Result<Self> {
        let (path, mut table) = (&options.table, Table::read(&options.table)?);
        table.mark_as_missing(&options.missing);
        let all = table.roles(&options.roles.given())?;
        let row_names = table.name_rows(&all).1;
        let (values, others): (Vec<_>, Vec<_>) =
            all.into_iter().partition(|own| own.role == Role::Value);
        if values.is_empty() {
            return Err(Error::input(
                path,
                "has no column of numbers to fill; --value-columns names some",
            ));
        }
        let kept =
            columns::kinds(others.iter()).map(|(_, kind, names)| format!("; {kind} in {names}"));
        tracing::info!(
            "{}: values in {}{}",
            path.display(),
            columns::list(&values),
            String::from_iter(kept)
        );
        let cells = table.matrix(&Vec::from_iter(values.iter().map(|own| own.position)));
        let mut cells = cells.map_err(|fault| match fault {
            Error::Input { path, line, cause } => {
                let cause = format!("{cause}: --missing takes it for a hole, and --ignore-columns leaves the column as it is");
                Error::Input { path, line, cause }
            }
            other => other,
        })?;
        for category in others.iter().filter(|own| own.role == Role::Category) {
            let label = |row| Some(table.cell(row, category.position)).filter(|x| !is_missing(x));
            let levels = BTreeSet::from_iter((0..table.rows()).filter_map(label));
            let levels = Vec::from_iter(levels.into_iter().skip(1).take(columns::MOST_LEVELS));
            let indicators = Array2::from_shape_fn((table.rows(), levels.len()), |(row, at)| {
                label(row).map_or(f64::NAN, |label| f64::from(label == levels[at]))
            });
            cells = cogent_kernels::dense::beside(cells.view(), indicators.view());
        }
        if values.len() == 1 && cells.ncols() == 1 {
            tracing::warn!(
                "{}: with one column of values, every fill is its mean; for lines of row, column \
                 and value, use `cogent complete` and `cogent predict`",
                path.display()
            );
        }
        Ok(Self { path, table, row_names, values, cells })
    }

    /// Tells the user what is odd in the data, and how good the fills are likely to be.
    fn tell(&self, Account { columns: observed, errors, bent }: &Account) {
        let (path, width) = (self.path.display(), self.values.len());
        let those = |test: &dyn Fn(&Observed) -> bool| {
            columns::list(
                self.values.iter().zip(observed).filter(|own| test(own.1)).map(|own| own.0),
            )
        };
        let is_empty = |&row: &usize| self.cells.slice(s![row, ..width]).iter().all(|x| x.is_nan());
        let name = |row: usize| match &self.row_names {
            Some(names) => names[row].clone(),
            None => format!("line {}", self.table.line(row)),
        };
        let empty = Vec::from_iter((0..self.table.rows()).filter(is_empty).map(name));
        if !empty.is_empty() {
            let (count, names) = (empty.len(), listing(&empty));
            tracing::warn!("{path}: {count} row(s) have no entry, and get typical values: {names}");
        }
        if let names = those(&|own| own.count == 0)
            && !names.is_empty()
        {
            tracing::warn!("{path}: each column that has no entry stays empty: {names}");
        }
        let mut placeholders = Vec::<(f64, usize, Vec<&Column>)>::new();
        for (column, own) in self.values.iter().zip(observed) {
            let spread =
                Spread { count: own.count as f64, mean: own.mean, variance: own.deviation.powi(2) };
            for (value, times) in
                own.ends.into_iter().filter(|end| spread.has_placeholder(end.0, end.1 as f64))
            {
                match placeholders.iter_mut().find(|known| known.0 == value) {
                    Some((_, count, columns)) => {
                        (*count, ()) = (*count + times, columns.push(column))
                    }
                    None => placeholders.push((value, times, vec![column])),
                }
            }
        }
        for (value, count, columns) in placeholders {
            let names = columns::list(columns);
            tracing::warn!(
                "{path}: {count} cells of {names} are {value}: if those are holes, give --missing {value}"
            );
        }
        if !bent.is_empty() {
            let names = columns::list(bent.iter().map(|&at| &self.values[at]));
            tracing::info!("the logarithms of skewed columns help: {names}");
        }
        let holes = observed[..width]
            .iter()
            .filter(|own| own.count > 0)
            .map(|own| self.table.rows() - own.count);
        tracing::info!("filling {} holes", holes.sum::<usize>());
        if let Some((error, baseline)) = errors {
            tracing::info!(
                "validation RMSE {error:.4} in column deviations (each column's mean gives {baseline:.4})"
            );
            if error >= baseline {
                tracing::warn!("on held-out cells, the fills do not beat each column's mean");
            }
        }
    }
}

/// How the cells of a column of values are written.
struct Style {
    /// Its place among the values.
    at: usize,
    /// The decimal places of a fill.
    places: i32,
    ends: [f64; 2],
    /// Its own words for false and true, if it is written in those.
    truths: Option<[String; 2]>,
    has_commas: bool,
}

impl Style {
    fn new(holed: &Holed, at: usize, own: &Observed, round: bool) -> Self {
        let (table, position) = (&holed.table, holed.values[at].position);
        let first = (0..table.rows()).find(|&row| !holed.cells[(row, at)].is_nan());
        let first = first.map_or(&[][..], |row| table.cell(row, position));
        let mut spellings = [["false", "true"], ["False", "True"], ["FALSE", "TRUE"]].into_iter();
        Self {
            at,
            places: if round && own.is_whole {
                0
            } else {
                PLACES.saturating_sub(own.deviation.log10().floor() as i32).max(0)
            },
            ends: own.ends.map(|end| end.0),
            truths: spellings
                .find(|words| words.iter().any(|word| word.as_bytes() == first))
                .map(|words| words.map(String::from)),
            has_commas: table.has_decimal_commas(position),
        }
    }

    /// A fill without its meaningless digits. Rounding takes none past an end of the column.
    fn rounded(&self, fill: f64) -> f64 {
        let unit = 10_f64.powi(self.places);
        let rounded = Some((fill * unit).round() / unit).filter(|x| x.is_finite()).unwrap_or(fill);
        rounded.max(self.ends[0].min(fill)).min(self.ends[1].max(fill)) + 0.0
    }
}

/// Writes a table with its holes filled, to `options.out` or else to `output`. Its header, order,
/// ids, text and observed cells stay as they are.
pub fn impute(options: &ImputeOptions, output: impl Write) -> Result<()> {
    let pool = thread_pool(options.threads)?;
    let mut holed = pool.install(|| Holed::read(options))?;
    let header = Vec::from_iter(holed.table.names.iter().flatten().map(String::as_str));
    let mut results = Results::create(options.out.as_deref(), output, &header)?;
    let mut complete = CompleteOptions::default();
    (complete.solver.seed, complete.run.threads) = (options.seed, options.threads);
    let fitted = Imputer::fit_with(holed.cells.view(), holed.values.len(), true, &complete);
    let (imputer, _, account) = fitted.map_err(|fault| match fault {
        Error::Usage(cause) => Error::input(holed.path, cause),
        other => other,
    })?;
    holed.tell(&account);
    let mut styles = Vec::from_iter((0..holed.table.width()).map(|_| None));
    for (at, (column, own)) in holed.values.iter().zip(&account.columns).enumerate() {
        styles[column.position] = Some(Style::new(&holed, at, own, options.round));
    }

    let (height, no_rows) = (BLOCK_CELLS.div_ceil(holed.cells.ncols()), results.rows());
    let (cells, table) = (std::mem::take(&mut holed.cells), &holed.table);
    let block = |&first: &usize| -> Result<Rows> {
        let given = cells.slice(s![first..table.rows().min(first + height), ..]);
        let (mut filled, mut rows) = (given.to_owned(), no_rows.clone());
        imputer.fill(filled.view_mut())?;
        for (row, (given, filled)) in (first..).zip(given.outer_iter().zip(filled.outer_iter())) {
            let cell = |position: usize| {
                let fault = |_| Error::line(holed.path, table.line(row), "is not UTF-8 text");
                let text = std::str::from_utf8(table.cell(row, position)).map_err(fault)?;
                let Some(style) = &styles[position] else {
                    return Ok(Cell::Text(text));
                };
                Ok(match (given[style.at], filled[style.at], &style.truths) {
                    (_, fill, _) if fill.is_nan() => Cell::Text(text),
                    (hole, fill, Some(words)) if hole.is_nan() => {
                        Cell::Text(&words[usize::from(fill > 0.5)])
                    }
                    (hole, fill, None) if hole.is_nan() => Cell::Plain(style.rounded(fill)),
                    (_, _, Some(_)) => Cell::Text(text),
                    (value, ..) if style.has_commas => Cell::Plain(value),
                    (value, ..) => Cell::Spelt(text, value),
                })
            };
            rows.push(&(0..styles.len()).map(cell).collect::<Result<Vec<_>>>()?);
        }
        Ok(rows)
    };
    let firsts = Vec::from_iter((0..table.rows()).step_by(height));
    for firsts in firsts.chunks(8 * pool.current_num_threads()) {
        let blocks: Vec<_> =
            pool.install(|| firsts.par_iter().map(block).collect::<Result<_>>())?;
        blocks.iter().try_for_each(|rows| results.append(rows))?;
    }
    results.finish()
}
