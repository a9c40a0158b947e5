//! The predictions of a linear model for a file of new rows.

use std::{collections::HashMap, path::Path};

use cogent_common::{Error, Result};
use cogent_formats::{table::Table, text::listing};
use ndarray::Array2;

use super::{
    files::{Loaded, read_operator},
    model::{LinearModel, Source},
    operator::Operator,
};

/// What stands before each line's predictions.
pub(crate) enum Labels {
    /// The row's name, or else its number.
    Names(Option<Vec<String>>),
    Indices(Array2<u32>),
}

/// The headings, the labels and the predictions.
pub(crate) type Predictions = (Vec<String>, Labels, Array2<f64>);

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

    /// Reads new rows as the training rows were read, and says which column each feature is.
    fn read_rows(&self, path: &Path) -> Result<(Loaded, Vec<Option<usize>>)> {
        let cols = self.coefficients.nrows();
        let mismatch = |found: usize| {
            Error::input(path, format!("has {found} columns, and the model has {cols}"))
        };
        if let Source::Table { width, features } = &self.source {
            let table = Table::read(path)?;
            let columns = match (&self.names, &table.names) {
                (Some(wanted), Some(found)) => places(wanted, found, path)?,
                _ if table.width() == *width => features.clone(),
                _ if table.width() == cols => (0..cols).collect(),
                _ => return Err(mismatch(table.width())),
            };
            let first = table.column(0);
            let row_names = (!first.is_measured() && !columns.contains(&0)).then(|| table.texts(0));
            let operator = Operator::dense(table.matrix(&columns)?);
            return Ok((
                Loaded { operator, names: None, row_names, libsvm: None },
                (0..cols).map(Some).collect(),
            ));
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
                _ => return Err(mismatch(width)),
            };
        Ok((loaded, columns))
    }

    pub(crate) fn predict_file(mut self, path: &Path) -> Result<Predictions> {
        let (Loaded { operator, row_names, .. }, columns) = self.read_rows(path)?;
        let mut placed = Array2::zeros((operator.shape().1, self.intercepts.len()));
        for (column, x) in columns.into_iter().zip(self.coefficients.rows()) {
            column.into_iter().for_each(|column| placed.row_mut(column).assign(&x));
        }
        self.coefficients = placed;
        let values = self.predict(&operator)?;
        let holes = values.rows().into_iter().filter(|row| row.iter().any(|x| x.is_nan())).count();
        if holes > 0 {
            tracing::warn!(
                "{holes} rows lack a value that the model needs, and have no prediction"
            );
        }
        let labels = Labels::Names(row_names);
        Ok(([vec!["row".into()], self.headings("prediction")].concat(), labels, values))
    }
}
