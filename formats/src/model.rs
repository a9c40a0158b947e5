//! The arrays and ids of a completion model's folder.

use std::{fs, path::Path, sync::Arc};

use cogent_common::{Error, PathContext, Result};
use ndarray::{Array, Array1, Array2, ArrayView, Dimension};
use ndarray_npy::{ViewElement, ViewNpyExt};
use serde::Deserialize;

use crate::{
    ids::Ids,
    output::{Staging, read_manifest},
};

/// The version of a model folder, which its `summary.json` states.
pub const VERSION: u64 = 1;

/// The manifest of a model folder.
pub const SUMMARY: &str = "summary.json";

/// One side of a low-rank model.
pub struct Side {
    pub ids: Arc<Ids>,
    /// Ids × rank.
    pub factor: Array2<f32>,
    pub bias: Array1<f64>,
}

/// `mean + row bias + column bias + (row factor * weights) · column factor`, clipped.
pub struct LowRank {
    pub rows: Side,
    pub cols: Side,
    pub weights: Array1<f64>,
    pub mean: f64,
    /// The range that predictions are clipped to, where the data are ratings.
    pub clip: Option<(f64, f64)>,
}

const SIDE_FILES: [[&str; 3]; 2] =
    [["rows.csv", "u.npy", "row_bias.npy"], ["cols.csv", "v.npy", "col_bias.npy"]];

impl LowRank {
    /// The prediction for a row and a column, either of which may be unseen.
    pub fn predict(&self, row: Option<usize>, col: Option<usize>) -> f64 {
        let bias = |side: &Side, index: Option<usize>| index.map_or(0.0, |index| side.bias[index]);
        let mut value = self.mean + bias(&self.rows, row) + bias(&self.cols, col);
        if let (Some(row), Some(col)) = (row, col) {
            let terms = self
                .rows
                .factor
                .row(row)
                .into_iter()
                .zip(self.cols.factor.row(col))
                .zip(&self.weights);
            value +=
                terms.map(|((&u, &v), weight)| f64::from(u) * weight * f64::from(v)).sum::<f64>();
        }
        self.clip.map_or(value, |(least, most)| value.max(least).min(most))
    }

    /// Writes the arrays and ids. The mean and the range belong in the summary.
    pub fn write(&self, staging: &Staging) -> Result<()> {
        for (side, [ids, factor, bias]) in [&self.rows, &self.cols].into_iter().zip(SIDE_FILES) {
            side.ids.write(staging, ids)?;
            staging.array(factor, &side.factor)?;
            staging.array(bias, &side.bias)?;
        }
        staging.array("s.npy", &self.weights)
    }

    /// Reads a model's folder.
    pub fn read(folder: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Summary {
            mean: f64,
            clip: Option<(f64, f64)>,
        }
        let Summary { mean, clip } = read_manifest(&folder.join(SUMMARY), VERSION)?;
        let weights: Array1<f64> = read_array(&folder.join("s.npy"))?;
        let [rows, cols] = SIDE_FILES.map(|[ids, factor, bias]| {
            let side = Side {
                ids: Ids::read(&folder.join(ids))?.into(),
                factor: read_array(&folder.join(factor))?,
                bias: read_array(&folder.join(bias))?,
            };
            match (side.factor.dim(), side.bias.len())
                == ((side.ids.count(), weights.len()), side.ids.count())
            {
                true => Ok(side),
                false => Err(Error::input(
                    folder,
                    format!("the sizes of {ids}, {factor}, {bias} and s.npy disagree"),
                )),
            }
        });
        Ok(Self { rows: rows?, cols: cols?, weights, mean, clip })
    }
}

/// Reads an array that we wrote. Viewing the bytes first means that a header cannot claim more
/// memory than the file's size.
pub fn read_array<T: ViewElement + Copy + Into<f64>, D: Dimension>(
    path: &Path,
) -> Result<Array<T, D>> {
    let bytes = fs::read(path).reading(path)?;
    let view = ArrayView::<T, D>::view_npy(&bytes)
        .map_err(|cause| Error::input(path, format!("is damaged: {cause}")))?;
    match view.iter().all(|&value| value.into().is_finite()) {
        true => Ok(view.to_owned()),
        false => Err(Error::input(path, "holds a value that is not finite")),
    }
}
