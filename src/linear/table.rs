//! A table that holds the features and the targets of a regression.

use std::{
    collections::{BTreeMap, HashMap},
    ops::Range,
    path::Path,
};

use cogent_common::{Error, Result};
use cogent_formats::{
    columns::{Column, Role, list, tell_of_left_out},
    table::Table,
    text::listing,
};
use ndarray::{Array2, ArrayView2, Axis};
use serde::{Deserialize, Serialize};

use super::{
    data::LinearData, kinds::LossFunction, model::Source, operator::Operator, options::SolveOptions,
};

/// The most levels of a category that the user has named. Its indicators are dense.
const MOST_LEVELS: usize = 1000;

/// A column of labels, and the features that stand for it: an indicator for each level, or for the
/// second of two.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Category {
    pub(super) name: String,
    /// Its first feature.
    pub(super) start: usize,
    pub(super) levels: Vec<String>,
}

impl Category {
    fn shown(&self) -> &[String] {
        &self.levels[usize::from(self.levels.len() == 2)..]
    }

    pub(super) fn features(&self) -> Range<usize> {
        self.start..self.start.saturating_add(self.shown().len())
    }
}

/// The name of the table's column that each feature comes from.
pub(super) fn column_names(features: &[String], categories: &[Category]) -> Vec<String> {
    let mut names = features.to_vec();
    categories.iter().for_each(|own| names[own.features()].fill(own.name.clone()));
    names
}

/// The features, of which each comes from one of these `columns`. A hole gives NaN.
pub(super) fn encode(
    table: &Table,
    columns: &[usize],
    categories: &[Category],
    path: &Path,
) -> Result<Array2<f64>> {
    if categories.is_empty() {
        return table.matrix(columns);
    }
    let plain = Vec::from_iter(
        (0..columns.len()).filter(|at| !categories.iter().any(|own| own.features().contains(at))),
    );
    let numbers = table.matrix(&Vec::from_iter(plain.iter().map(|&at| columns[at])))?;
    let mut matrix = Array2::zeros((table.rows(), columns.len()));
    plain
        .iter()
        .zip(numbers.columns())
        .for_each(|(&at, values)| matrix.column_mut(at).assign(&values));
    for category in categories {
        let (shown, mut unknown) = (category.shown(), Vec::new());
        let places: HashMap<&str, usize> =
            shown.iter().map(String::as_str).zip(category.features()).collect();
        for (row, mut line) in matrix.rows_mut().into_iter().enumerate() {
            match table.label(row, columns[category.start]) {
                None => category.features().for_each(|at| line[at] = f64::NAN),
                Some(label) => match places.get(&*label) {
                    Some(&at) => line[at] = 1.0,
                    None if label == category.levels[0] => {}
                    None => {
                        category
                            .features()
                            .for_each(|at| line[at] = (category.levels.len() as f64).recip());
                        unknown.push(label);
                    }
                },
            }
        }
        if let Some(first) = unknown.first() {
            let (path, count, name) = (path.display(), unknown.len(), &category.name);
            tracing::warn!(
                "{path}: {count} rows have a level of {name:?} that training lacked, such as {first:?}; they get the mean of the levels"
            );
        }
    }
    Ok(matrix)
}

/// A level that one row has is often another spelling of a common one.
fn warn_of_lone_levels(table: &Table, column: &Column, path: &Path) {
    let mut counts = BTreeMap::new();
    for label in (0..table.rows()).filter_map(|row| table.label(row, column.position)) {
        *counts.entry(label).or_insert(0) += 1;
    }
    let lone =
        Vec::from_iter(counts.into_iter().filter(|own| own.1 == 1).map(|own| own.0.into_owned()));
    if !lone.is_empty() {
        let (path, lone) = (path.display(), listing(&lone));
        tracing::warn!("{path}: these levels of {column} occur once, and may be misspelt: {lone}");
    }
}

/// Leaves out the rows that have a hole in `matrix`, by taking their targets away, and counts them.
pub(super) fn leave_out_holes(
    matrix: &mut Array2<f64>,
    targets: &mut Array2<f64>,
    names: Option<&[String]>,
    path: &Path,
) -> Result<usize> {
    let holed = Vec::from_iter(
        (0..matrix.nrows()).filter(|&row| matrix.row(row).iter().any(|x| x.is_nan())),
    );
    if holed.is_empty() {
        return Ok(0);
    }
    let holes = |at: usize| holed.iter().filter(|&&row| matrix[(row, at)].is_nan()).count();
    let (most, worst) = (0..matrix.ncols()).map(|at| (holes(at), at)).max().unwrap_or_default();
    let name =
        names.map_or(format!("column {}", worst + 1), |names| listing(&names[worst..=worst]));
    let cause =
        format!("{} of {} rows have a hole, {most} of them in {name}", holed.len(), matrix.nrows());
    if holed.len() == matrix.nrows() {
        return Err(Error::input(
            path,
            format!("{cause}: leave that column out, or fill it by `cogent impute`"),
        ));
    }
    tracing::warn!(
        "{}: {cause}, and are left out; `cogent impute` would fill them",
        path.display()
    );
    for &row in &holed {
        matrix.row_mut(row).fill(0.0);
        targets.row_mut(row).fill(f64::NAN);
    }
    Ok(holed.len())
}

/// These columns as numbers or, with `labels`, as each cell's place among those.
pub(super) fn targets(
    table: &Table,
    columns: &[usize],
    labels: Option<&[String; 2]>,
    path: &Path,
) -> Result<Array2<f64>> {
    let Some(labels) = labels else { return table.matrix(columns) };
    let mut signs = Array2::from_elem((table.rows(), columns.len()), f64::NAN);
    for ((row, at), sign) in signs.indexed_iter_mut() {
        if let Some(label) = table.label(row, columns[at]) {
            let cause = || {
                Error::line(
                    path,
                    table.line(row),
                    format!("the label {label:?} is neither of {}", listing(labels)),
                )
            };
            *sign =
                [-1.0, 1.0][labels.iter().position(|known| *known == label).ok_or_else(cause)?];
        }
    }
    Ok(signs)
}

/// The two labels of a classifier, which must be all of these `levels`.
pub(super) fn two_labels(levels: Vec<String>) -> Result<[String; 2]> {
    levels.try_into().map_err(|levels: Vec<_>| {
        Error::Usage(format!(
            "--loss logistic needs two labels, and y has {}: {}",
            levels.len(),
            listing(&levels)
        ))
    })
}

/// Numbers as the signs of two labels.
pub(super) fn signs(values: ArrayView2<f64>, labels: &[String; 2]) -> Result<Array2<f64>> {
    let known = labels.each_ref().map(|label| label.parse::<f64>().ok());
    match values.iter().find(|y| !y.is_nan() && !known.contains(&Some(**y))) {
        Some(other) => {
            Err(Error::Usage(format!("the label {other} is neither of {}", listing(labels))))
        }
        None => Ok(values
            .mapv(|y| if y.is_nan() { y } else { 2.0 * f64::from(Some(y) == known[1]) - 1.0 })),
    }
}

impl SolveOptions {
    /// The table at `path`, whose header has the targets' names unless they are positions.
    pub(super) fn open_table(&self, path: &Path) -> Result<Table> {
        let named = self.target.iter().map(|name| name.trim().to_string());
        Table::read_with_names(
            path,
            &Vec::from_iter(named.filter(|name| name.parse::<f64>().is_err())),
        )
    }

    pub(super) fn read_table(&self) -> Result<(LinearData, Source)> {
        let (path, table) = (&self.operator, self.open_table(&self.operator)?);
        let find = |names: &[String]| {
            names.iter().map(|name| table.find(name)).collect::<Result<Vec<_>>>()
        };
        let (wanted, given) = (find(&self.target)?, find(&self.category_columns)?);
        let weights = self.weights.as_ref().filter(|path| !path.exists());
        let weights = weights.map(|name| table.find(&name.to_string_lossy())).transpose()?;
        let columns = table.roles(&self.roles.given())?;
        let others = || {
            columns
                .iter()
                .filter(|own| !wanted.contains(&own.position) && Some(own.position) != weights)
        };
        let is_category = |at: usize| given.contains(&at) || columns[at].role == Role::Category;
        let is_used = |at: usize| is_category(at) || columns[at].is_measured();
        tell_of_left_out(path, others().filter(|own| !is_used(own.position)), true);
        if let Some(doubt) = others()
            .find(|own| own.may_be_value && own.role == Role::Id && !is_category(own.position))
        {
            tracing::warn!(
                "{}: {doubt} is a feature; if it is an id, give --id-columns",
                path.display()
            );
        }

        let (mut features, mut names, mut categories) = (Vec::new(), Vec::new(), Vec::new());
        for column in others().filter(|own| is_used(own.position)) {
            let name = column.name.clone().unwrap_or_else(|| (column.position + 1).to_string());
            if (0..table.rows()).all(|row| table.label(row, column.position).is_none()) {
                tracing::warn!("{}: left out {column}, which is empty", path.display());
            } else if is_category(column.position) {
                let category =
                    Category { name, start: names.len(), levels: table.levels(column.position) };
                if category.levels.len() > MOST_LEVELS {
                    let count = category.levels.len();
                    return Err(Error::input(
                        path,
                        format!(
                            "{column} has {count} levels, and a category may have {MOST_LEVELS}"
                        ),
                    ));
                }
                names.extend(
                    category.shown().iter().map(|level| format!("{}={level}", category.name)),
                );
                warn_of_lone_levels(&table, column, path);
                categories.push(category);
            } else {
                names.push(name);
            }
            features.resize(names.len(), column.position);
        }
        if features.is_empty() {
            return Err(Error::input(path, "has no column of numbers beside --target"));
        } else if !categories.is_empty() {
            let listed = list(categories.iter().map(|own| &columns[features[own.start]]));
            tracing::info!(
                "{}: took {listed} as categories, with an indicator for each level",
                path.display()
            );
        }

        let levels = || {
            let mut all = wanted.iter().map(|&at| table.levels(at));
            all.find(|levels| levels.len() != 1).unwrap_or_else(|| table.levels(wanted[0]))
        };
        let labels = (self.loss == Some(LossFunction::Logistic))
            .then(|| two_labels(levels()))
            .transpose()?;
        if let Some(&at) = wanted.iter().find(|&&at| labels.is_none() && columns[at].is_wordy()) {
            let cause = format!(
                "the target {} holds text: for two labels, give --loss logistic",
                columns[at]
            );
            return Err(Error::input(path, cause));
        }
        let mut observed = targets(&table, &wanted, labels.as_ref(), path)?;
        let mut matrix = encode(&table, &features, &categories, path)?;
        let by_column = table.names.is_some().then(|| column_names(&names, &categories));
        let holed = leave_out_holes(&mut matrix, &mut observed, by_column.as_deref(), path)?;
        let mut weights = weights.map(|column| table.numbers(column)).transpose()?;
        // A row that is left out needs no weight.
        let rows = weights.iter_mut().flatten().zip(observed.axis_iter(Axis(0)));
        rows.filter(|(_, y)| y[0].is_nan()).for_each(|(weight, _)| *weight = 0.0);
        let header = table.names.as_ref();
        let data = LinearData {
            weights,
            names: (header.is_some() || !categories.is_empty()).then_some(names),
            task_names: header.map(|all| wanted.iter().map(|&at| all[at].clone()).collect()),
            labels,
            holed,
            categories: categories.clone(),
            ..LinearData::multi_task(Operator::dense(matrix), observed)
        };
        Ok((
            data,
            Source::Table {
                width: table.width(),
                features,
                categories,
                is_numbered: header.is_none(),
            },
        ))
    }
}
