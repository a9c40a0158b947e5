//! The predictions of a linear model for a file of new rows.

use std::{collections::HashMap, path::Path};

use cogent_common::{Error, Result};
use cogent_formats::{table::Table, text::listing};
use ndarray::Array2;

use super::{
    files::{Loaded, read_operator},
    kinds::LossFunction,
    model::{LinearModel, Source},
    operator::Operator,
    table::{column_names, encode},
};

/// What stands before each line's predictions.
pub(crate) enum Labels {
    /// The row's name, or else its number.
    Names(Option<Vec<String>>),
    Indices(Array2<u32>),
}

/// A table of predictions.
pub(crate) struct Predictions {
    pub(crate) headings: Vec<String>,
    pub(crate) labels: Labels,
    pub(crate) values: Array2<f64>,
    /// For a classifier: how many of the first columns hold the place of a label, and the labels.
    pub(crate) classes: Option<(usize, [String; 2])>,
}

/// New rows, read as the training rows were.
pub(super) struct NewRows {
    pub(super) loaded: Loaded,
    /// Which of their columns each feature is.
    columns: Vec<Option<usize>>,
    /// The table that they came from, if the model came from one.
    pub(super) table: Option<Table>,
}

/// Where each of the `wanted` names is among those `found`. Repeated names are matched in order.
fn places(wanted: &[String], found: &[String], path: &Path) -> Result<Vec<usize>> {
    let mut places: HashMap<&String, Vec<usize>> = HashMap::new();
    found.iter().enumerate().rev().for_each(|(at, name)| places.entry(name).or_default().push(at));
    let matched: Vec<_> =
        wanted.iter().map(|name| places.get_mut(name).and_then(Vec::pop).ok_or(name)).collect();
    match Vec::from_iter(matched.iter().filter_map(|place| place.err()))[..] {
        [] => Ok(matched.into_iter().flatten().collect()),
        ref absent => {
            Err(Error::input(path, format!("lacks the model's columns {}", listing(absent))))
        }
    }
}

impl LinearModel {
    /// Whether x itself was observed, so that there are no new rows to predict.
    pub(crate) fn is_whole_fit(&self) -> bool {
        matches!(self.source, Source::Identity)
    }

    pub(super) fn read_rows(&self, path: &Path) -> Result<NewRows> {
        let cols = self.coefficients.nrows();
        let mismatch = |found: usize, cols: usize| {
            Error::input(path, format!("has {found} columns, and the model has {cols}"))
        };
        if let Source::Table { width, features, categories, is_numbered } = &self.source {
            let names = self
                .names
                .as_ref()
                .filter(|_| !is_numbered)
                .map(|names| column_names(names, categories));
            let table = Table::read_with_names(path, names.as_deref().unwrap_or_default())?;
            // A category's indicators all come from one column.
            let firsts =
                Vec::from_iter((0..cols).filter(|&at| at == 0 || features[at] != features[at - 1]));
            let columns = match (&names, &table.names) {
                (Some(wanted), Some(found)) => places(
                    &Vec::from_iter(firsts.iter().map(|&at| wanted[at].clone())),
                    found,
                    path,
                )?,
                _ if table.width() == *width => firsts.iter().map(|&at| features[at]).collect(),
                _ if table.width() == firsts.len() => (0..firsts.len()).collect(),
                _ => return Err(mismatch(table.width(), firsts.len())),
            };
            let first = table.column(0);
            let row_names = (!first.is_measured() && !columns.contains(&0)).then(|| table.texts(0));
            let columns = Vec::from_iter(
                (0..cols).map(|at| columns[firsts.partition_point(|&first| first <= at) - 1]),
            );
            let operator = Operator::dense(encode(&table, &columns, categories, path)?);
            let loaded = Loaded { operator, names: None, row_names, libsvm: None };
            return Ok(NewRows {
                loaded,
                columns: (0..cols).map(Some).collect(),
                table: Some(table),
            });
        }
        let loaded = read_operator(path, None, None)?;
        let width = loaded.operator.shape().1;
        let columns =
            match (&self.source, &loaded.libsvm, self.names.as_ref().zip(loaded.names.as_ref())) {
                // An index means what it meant in training, whatever this file's least and greatest are.
                (source, Some((_, here)), _) => {
                    let first = if let Source::Libsvm { first_index } = source {
                        first_index
                    } else {
                        here
                    };
                    (0..cols)
                        .map(|at| (at + first).checked_sub(*here).filter(|&at| at < width))
                        .collect()
                }
                (_, _, Some((wanted, found))) => {
                    places(wanted, found, path)?.into_iter().map(Some).collect()
                }
                _ if width == cols => (0..cols).map(Some).collect(),
                _ => return Err(mismatch(width, cols)),
            };
        Ok(NewRows { loaded, columns, table: None })
    }

    pub(super) fn scores_of(
        &self,
        NewRows { loaded, columns, .. }: &NewRows,
    ) -> Result<Array2<f64>> {
        let mut placed = Array2::zeros((loaded.operator.shape().1, self.intercepts.len()));
        for (column, x) in columns.iter().zip(self.coefficients.rows()) {
            column.iter().for_each(|&column| placed.row_mut(column).assign(&x));
        }
        Self::from_parts(placed, self.intercepts.clone(), None)?.predict(&loaded.operator)
    }

    pub(crate) fn predict_file(self, path: &Path) -> Result<Predictions> {
        let rows = self.read_rows(path)?;
        let values = self.scores_of(&rows)?;
        let holes = values.rows().into_iter().filter(|row| row.iter().any(|x| x.is_nan())).count();
        if holes > 0 {
            tracing::warn!(
                "{holes} rows lack a value that the model needs, and have no prediction"
            );
        }
        let expected = values.mapv(|score| self.expected(score));
        let blocks = match self.loss {
            Some(LossFunction::Logistic) if self.labels.is_some() => {
                let places = values
                    .mapv(|score| if score.is_nan() { score } else { f64::from(score > 0.0) });
                vec![("prediction", places), ("probability", expected), ("score", values)]
            }
            Some(LossFunction::Logistic | LossFunction::Poisson) => {
                vec![("prediction", expected), ("score", values)]
            }
            _ => vec![("prediction", values)],
        };
        let headings = blocks.iter().enumerate().flat_map(|(at, (name, _))| {
            let is_ambiguous =
                at > 0 && self.task_names.as_ref().is_some_and(|names| names.len() > 1);
            self.headings(name)
                .into_iter()
                .map(move |own| if is_ambiguous { format!("{own}_{name}") } else { own })
        });
        let views = Vec::from_iter(blocks.iter().map(|block| block.1.view()));
        Ok(Predictions {
            headings: std::iter::once("row".into()).chain(headings).collect(),
            labels: Labels::Names(rows.loaded.row_names),
            values: ndarray::concatenate(ndarray::Axis(1), &views)
                .expect("the blocks have the same rows"),
            classes: self.labels.map(|labels| (self.intercepts.len(), labels)),
        })
    }
}
