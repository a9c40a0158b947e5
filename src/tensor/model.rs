//! The result of `cogent tensor`.

use std::path::Path;

use cogent_common::{Error, Result, tensor::MAX_ORDER};
use cogent_formats::{
    model::{SUMMARY, VERSION, read_array},
    output::{Staging, read_manifest},
    table::Table,
};
use ndarray::{Array1, Array2, Axis};
use serde::Deserialize;

use super::data::{numeric_columns, read_indices};
use crate::linear::predict::{Labels, Predictions};

/// A weighted sum of rank-one tensors.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TensorModel {
    /// Heaviest first. One is negative only in a symmetric tensor of even order.
    pub weights: Array1<f64>,
    /// For each mode, or once if the tensor is symmetric: its length × the rank, with unit columns.
    pub factors: Vec<Array2<f64>>,
    /// The number of modes.
    pub order: usize,
    /// The index that files count from.
    pub(super) first_index: u32,
}

impl TensorModel {
    /// Reads the output folder of `cogent tensor`.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        #[derive(Deserialize)]
        struct Summary {
            shape: Vec<usize>,
            symmetric: bool,
            first_index: u32,
        }
        let folder = folder.as_ref();
        let Summary { shape, symmetric, first_index } =
            read_manifest(&folder.join(SUMMARY), VERSION)?;
        let weights: Array1<f64> = read_array(&folder.join("weights.npy"))?;
        let modes = 1..=if symmetric { 1 } else { shape.len().min(MAX_ORDER) };
        let factors = modes.map(|mode| read_array(&folder.join(format!("factor-{mode}.npy"))));
        let factors: Vec<Array2<f64>> = factors.collect::<Result<_>>()?;
        let fit =
            factors.iter().zip(&shape).all(|(factor, &side)| factor.dim() == (side, weights.len()));
        match fit && (3..=MAX_ORDER).contains(&shape.len()) {
            true => Ok(Self { weights, factors, order: shape.len(), first_index }),
            false => Err(Error::input(folder, "the sizes of the factors and the weights disagree")),
        }
    }

    /// The entry at `index`, counted from 0, if the tensor has one there.
    pub fn predict(&self, index: &[usize]) -> Option<f64> {
        let mut terms = Some(self.weights.clone()).filter(|_| index.len() == self.order)?;
        for (factor, &at) in self.factors.iter().cycle().zip(index) {
            terms *= &(at < factor.nrows()).then(|| factor.row(at))?;
        }
        Some(terms.sum() + 0.0)
    }

    /// The entries at these indices, with NaN for those outside the tensor.
    pub(super) fn predict_all(&self, indices: &Array2<u32>) -> Array1<f64> {
        let entry = |index: ndarray::ArrayView1<u32>| {
            self.predict(&Vec::from_iter(index.iter().map(|&at| at as usize)))
        };
        indices.rows().into_iter().map(|index| entry(index).unwrap_or(f64::NAN)).collect()
    }

    pub(crate) fn predict_file(&self, path: &Path) -> Result<Predictions> {
        let table = Table::read(path)?;
        let columns = numeric_columns(&table);
        if !(self.order..=self.order + 1).contains(&columns.len()) {
            let cause = format!(
                "expected {} indices and perhaps a value, found {} columns",
                self.order,
                columns.len()
            );
            return Err(Error::line(path, table.line(0), cause));
        }
        let indices = read_indices(&table, &columns[..self.order], self.first_index, path)?;
        let values = self.predict_all(&indices);
        let outside = values.iter().filter(|value| value.is_nan()).count();
        if outside > 0 {
            tracing::warn!("{outside} entries are outside the tensor, and have no prediction");
        }
        let headings =
            (1..=self.order).map(|mode| format!("index_{mode}")).chain(["prediction".into()]);
        Ok(Predictions {
            headings: headings.collect(),
            labels: Labels::Indices(indices + self.first_index),
            values: values.insert_axis(Axis(1)),
            classes: None,
        })
    }

    pub(super) fn write(&self, staging: &Staging) -> Result<()> {
        for (mode, factor) in (1..).zip(&self.factors) {
            staging.array(&format!("factor-{mode}.npy"), factor)?;
        }
        staging.array("weights.npy", &self.weights)
    }
}
