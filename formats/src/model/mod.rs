//! The arrays and ids of a completion model's folder.

mod penalties;
mod scaling;

use std::{ops::Range, path::Path, sync::Arc};

use cogent_common::{Error, Result};
use ndarray::{Array, Array1, Array2, ArrayView1, Dimension, s};
use serde::Deserialize;

pub use self::{
    penalties::{Learned, Penalties},
    scaling::Scaling,
};
use crate::{
    array::DenseFile,
    ids::Ids,
    output::{Staging, read_manifest},
    rated::Rated,
};

/// The newest version of a model folder, which its `summary.json` states. It adds scaled values,
/// implicit feedback and the variances of a sampled model.
pub const VERSION: u64 = 3;
/// The version that added learned penalties.
const LEARNED_VERSION: u64 = 2;
/// The version of a folder that has none of these, so that earlier releases can still read it.
pub const FIRST_VERSION: u64 = 1;

/// The manifest of a model folder.
pub const SUMMARY: &str = "summary.json";

/// No weight, bias or mean is larger, so no prediction overflows.
const LARGEST: f64 = 1e100;

const SIDE_FILES: [[&str; 3]; 2] =
    [["rows.csv", "u.npy", "row_bias.npy"], ["cols.csv", "v.npy", "col_bias.npy"]];
const WEIGHTS: &str = "s.npy";
const PENALTIES: &str = "penalties.npy";
const VARIANCES: [&str; 2] = ["row_variances.npy", "col_variances.npy"];
const DEVIATIONS: &str = "col_scales.npy";

/// A matrix of ids × rank, in memory or in its file.
pub trait Factor: Sync {
    fn size(&self) -> (usize, usize);
    /// A copy of some rows, whose values are finite.
    fn copy_rows(&self, rows: Range<usize>) -> Result<Array2<f32>>;
}

impl Factor for Array2<f32> {
    fn size(&self) -> (usize, usize) {
        self.dim()
    }

    fn copy_rows(&self, rows: Range<usize>) -> Result<Array2<f32>> {
        Ok(self.slice(s![rows, ..]).to_owned())
    }
}

impl Factor for DenseFile {
    fn size(&self) -> (usize, usize) {
        self.shape()
    }

    fn copy_rows(&self, rows: Range<usize>) -> Result<Array2<f32>> {
        const STEP: usize = 4096;
        let mut copy = Array2::zeros((rows.len(), self.shape().1));
        for (to, from) in copy.axis_chunks_iter_mut(ndarray::Axis(0), STEP).zip(rows.step_by(STEP))
        {
            let block = self.block(from..from + to.nrows(), 0..to.ncols())?;
            ndarray::Zip::from(to).and(&block).for_each(|to, &value| *to = value as f32);
        }
        match copy.iter().all(|value| value.is_finite()) {
            true => Ok(copy),
            false => Err(Error::input(self.path(), "holds a value that is not finite")),
        }
    }
}

/// One side of a low-rank model.
pub struct Side<F = Array2<f32>> {
    pub ids: Arc<Ids>,
    /// Ids × rank.
    pub factor: F,
    pub bias: Array1<f64>,
}

/// The loss of a model of implicit feedback.
#[derive(Debug, Clone)]
pub struct Implicit {
    /// α₀.
    pub unobserved: f64,
    /// Whether a value is a count that sets the confidence. If not, each entry has a confidence of 1.
    pub counts: bool,
    /// The Gram matrix of the column factor, once a new row has needed it.
    pub gram: std::sync::OnceLock<Array2<f64>>,
}

/// `mean + row bias + column bias + (row factor * weights) · column factor`, clipped.
pub struct LowRank<F = Array2<f32>> {
    pub rows: Side<F>,
    pub cols: Side,
    pub weights: Array1<f64>,
    pub mean: f64,
    /// The range that predictions are clipped to, where the data are ratings.
    pub clip: Option<(f64, f64)>,
    pub penalties: Penalties,
    pub scaling: Option<Scaling>,
    pub implicit: Option<Implicit>,
    /// Of a sampled model: what each row, and each column, adds to the variance of a prediction in
    /// the units of the fit. The last of each is for an id that the model has not seen.
    pub variances: Option<[Array1<f64>; 2]>,
    pub rated: Option<Rated>,
}

/// The command that wrote the model in `folder`.
pub fn command_of(folder: &Path) -> Result<String> {
    #[derive(Deserialize)]
    struct Summary {
        command: String,
    }
    if !folder.join(SUMMARY).exists() {
        return Err(Error::input(folder, format!("is not a model's folder: it has no {SUMMARY}")));
    }
    read_manifest(&folder.join(SUMMARY), VERSION).map(|Summary { command }| command)
}

/// Reads a vector or a matrix of a model. Its values are finite, and there may be none.
pub fn read_array<D: Dimension>(path: &Path) -> Result<Array<f64, D>> {
    let file = DenseFile::open_result(path)?;
    let (rows, cols) = file.shape();
    let values = file.block(0..rows, 0..cols)?;
    if values.iter().any(|value| value.is_nan()) {
        return Err(Error::input(path, "holds a value that is not finite"));
    }
    let values = if file.is_vector() { values.into_flat().into_dyn() } else { values.into_dyn() };
    values.into_dimensionality().map_err(|_| Error::input(path, "has the wrong number of axes"))
}

impl<F: Factor> LowRank<F> {
    /// The prediction for a row with this factor and bias. The column may be unseen.
    pub fn predict_for(&self, row: Option<(ArrayView1<f32>, f64)>, col: Option<usize>) -> f64 {
        let mut value =
            self.mean + row.map_or(0.0, |row| row.1) + col.map_or(0.0, |col| self.cols.bias[col]);
        if let (Some((factor, _)), Some(col)) = (row, col) {
            let terms = factor.into_iter().zip(self.cols.factor.row(col)).zip(&self.weights);
            value +=
                terms.map(|((&u, &v), weight)| f64::from(u) * weight * f64::from(v)).sum::<f64>();
        }
        self.clip.map_or(value, |(least, most)| value.max(least).min(most))
    }

    /// The standard deviation of a value about its prediction, if the model was sampled.
    pub fn deviation(&self, row: Option<usize>, col: Option<usize>) -> Option<f64> {
        let ([rows, cols], learned) =
            self.variances.as_ref().zip(self.penalties.learned.as_ref())?;
        let own = |all: &Array1<f64>, at: Option<usize>| all[at.unwrap_or(all.len() - 1)];
        let unit = match self.scaling {
            Some(Scaling::Logarithm { shift, .. }) => {
                let level = self.mean + row.map_or(0.0, |row| self.rows.bias[row]) + shift;
                col.map_or(level, |col| self.unit(col) * level / (self.mean + shift))
            }
            _ => col.map_or(1.0, |col| self.unit(col)),
        };
        Some(unit * (learned.noise.powi(2) + own(rows, row) + own(cols, col)).sqrt())
    }

    /// The earliest format version that can hold it.
    pub fn version(&self) -> u64 {
        match (&self.scaling, &self.penalties.learned) {
            _ if self.implicit.is_some() || self.variances.is_some() => VERSION,
            (Some(_), _) => VERSION,
            (_, Some(_)) => LEARNED_VERSION,
            _ => FIRST_VERSION,
        }
    }

    /// Fails unless the parts have the same sizes, and values that give finite predictions.
    pub fn check(&self) -> Result<(), String> {
        let rank = self.weights.len();
        let sides = [
            (&self.rows.ids, self.rows.factor.size(), &self.rows.bias),
            (&self.cols.ids, self.cols.factor.dim(), &self.cols.bias),
        ];
        for ((ids, factor, bias), names) in sides.into_iter().zip(SIDE_FILES) {
            if ids.count() == 0 || (factor, bias.len()) != ((ids.count(), rank), ids.count()) {
                return Err(format!("the sizes of {} and {WEIGHTS} disagree", names.join(", ")));
            }
        }
        let Penalties { atoms, weighting, bias, learned, .. } = &self.penalties;
        let (least, most) = self.clip.unwrap_or_default();
        let single = [self.mean, least, most];
        let mut values =
            [&self.weights, &self.rows.bias, &self.cols.bias].into_iter().flatten().chain(&single);
        let sound = values.all(|value| value.abs() <= LARGEST)
            && atoms.len() == rank
            && atoms.iter().chain(bias).all(|penalty| (0.0..=LARGEST).contains(penalty))
            && learned.as_ref().is_none_or(|learned| learned.suits(rank))
            && (0.0..=1.0).contains(weighting)
            && self.implicit.iter().all(|own| (0.0..=LARGEST).contains(&own.unobserved))
            && self.variances.iter().flatten().zip([&self.rows.bias, &self.cols.bias]).all(
                |(own, bias)| {
                    own.len() == bias.len() + 1 && own.iter().all(|x| (0.0..=LARGEST).contains(x))
                },
            )
            && match &self.scaling {
                None => true,
                Some(Scaling::Columns { deviations }) => deviations.len() == self.cols.bias.len(),
                Some(Scaling::Logarithm { shift, .. }) => rank > 0 && self.mean + shift > 0.0,
            }
            && (0..self.cols.bias.len()).all(|col| (1e-100..=LARGEST).contains(&self.unit(col)));
        sound
            .then_some(())
            .ok_or("a weight, bias, mean or penalty is missing or out of range".into())
    }
}

impl LowRank<DenseFile> {
    /// Opens a model's folder, and leaves on disk what grows with the rows and the rank.
    pub fn open(folder: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Summary {
            format_version: u64,
            mean: f64,
            clip: Option<(f64, f64)>,
            #[serde(default)]
            lambda: f64,
            #[serde(default)]
            weighting: f64,
            bias_penalty: Option<f64>,
            #[serde(default)]
            reweighting: serde_json::Value,
            noise_level: Option<f64>,
            scale: Option<String>,
            log_shift: Option<f64>,
            log_mean: Option<f64>,
            unobserved_weight: Option<f64>,
            #[serde(default)]
            counts_as_confidence: bool,
            #[serde(default)]
            sampled: bool,
        }
        let command = command_of(folder)?;
        if command != "complete" {
            let cause =
                format!("expected a model from `cogent complete`, found one from {command:?}");
            return Err(Error::input(folder, cause));
        }
        let summary: Summary = read_manifest(&folder.join(SUMMARY), VERSION)?;
        let vector = |name: &str| -> Result<Array1<f64>> { read_array(&folder.join(name)) };
        let [rows, cols] = SIDE_FILES.map(|[ids, factor, bias]| {
            let factor = DenseFile::open_result(&folder.join(factor))?;
            Ok::<_, Error>(Side {
                ids: Ids::read(&folder.join(ids))?.into(),
                factor,
                bias: vector(bias)?,
            })
        });
        let (rows, weights) = (rows?, vector(WEIGHTS)?);
        let atoms = match folder.join(PENALTIES).exists() {
            true => vector(PENALTIES)?,
            false => Array1::from_elem(weights.len(), summary.lambda),
        };
        let scaling = match (summary.scale.as_deref(), summary.log_shift.zip(summary.log_mean)) {
            (None, _) => None,
            (Some("columns"), _) => Some(Scaling::Columns { deviations: vector(DEVIATIONS)? }),
            (Some("log"), Some((shift, centre))) => Some(Scaling::Logarithm { shift, centre }),
            _ => return Err(Error::input(folder, "its scale is unknown or incomplete")),
        };
        let has_learned = summary.format_version == LEARNED_VERSION
            || summary.format_version > LEARNED_VERSION && summary.noise_level.is_some();
        let model = Self {
            scaling,
            implicit: summary.unobserved_weight.map(|unobserved| Implicit {
                unobserved,
                counts: summary.counts_as_confidence,
                gram: Default::default(),
            }),
            variances: match summary.sampled {
                true => Some([vector(VARIANCES[0])?, vector(VARIANCES[1])?]),
                false => None,
            },
            rated: Rated::open(folder, rows.ids.count())?,
            penalties: Penalties {
                atoms,
                weighting: summary.weighting,
                bias: summary.bias_penalty,
                lambda: summary.lambda,
                reweighting: summary.reweighting,
                learned: has_learned.then(|| Learned::read(folder)).transpose()?,
            },
            rows,
            cols: cols?.loaded()?,
            weights,
            mean: summary.mean,
            clip: summary.clip,
        };
        model.check().map_err(|cause| Error::input(folder, cause))?;
        Ok(model)
    }
}

impl Side<DenseFile> {
    fn loaded(self) -> Result<Side> {
        let Self { ids, factor, bias } = self;
        if factor.shape().0 != ids.count() {
            return Err(Error::input(factor.path(), "its rows and the ids beside it disagree"));
        }
        Ok(Side { factor: factor.copy_rows(0..ids.count())?, ids, bias })
    }
}

impl LowRank {
    /// Reads a model's folder.
    pub fn read(folder: &Path) -> Result<Self> {
        let LowRank {
            rows,
            cols,
            weights,
            mean,
            clip,
            penalties,
            scaling,
            implicit,
            variances,
            rated,
        } = LowRank::open(folder)?;
        Ok(Self {
            rows: rows.loaded()?,
            cols,
            weights,
            mean,
            clip,
            penalties,
            scaling,
            implicit,
            variances,
            rated,
        })
    }

    /// The prediction for a row and a column, either of which may be unseen.
    pub fn predict(&self, row: Option<usize>, col: Option<usize>) -> f64 {
        self.predict_for(row.map(|row| (self.rows.factor.row(row), self.rows.bias[row])), col)
    }

    /// Writes the arrays and ids. What [`Self::details`] gives belongs in the summary.
    pub fn write(&self, staging: &Staging) -> Result<()> {
        let side = |side: &Side, [ids, factor, bias]: [&str; 3]| {
            side.ids.write(staging, ids)?;
            staging.array(factor, &side.factor)?;
            staging.array(bias, &side.bias)
        };
        let (rows, others) = rayon::join(
            || side(&self.rows, SIDE_FILES[0]),
            || {
                side(&self.cols, SIDE_FILES[1])?;
                self.rated.iter().try_for_each(|rated| rated.write(staging))
            },
        );
        rows.and(others)?;
        self.penalties.learned.iter().try_for_each(|learned| learned.write(staging))?;
        if let Some(Scaling::Columns { deviations }) = &self.scaling {
            staging.array(DEVIATIONS, deviations)?;
        }
        self.variances
            .iter()
            .flatten()
            .zip(VARIANCES)
            .try_for_each(|(own, name)| staging.array(name, own))?;
        staging.array(PENALTIES, &self.penalties.atoms)?;
        staging.array(WEIGHTS, &self.weights)
    }

    /// The fields of the summary that are part of the model.
    pub fn details(&self) -> serde_json::Map<String, serde_json::Value> {
        use serde_json::json;
        let fields = [
            ("mean", json!(self.mean)),
            ("clip", json!(self.clip)),
            ("weighting", json!(self.penalties.weighting)),
            ("bias_penalty", json!(self.penalties.bias)),
            ("reweighting", self.penalties.reweighting.clone()),
            ("rows", json!(self.rows.ids.count())),
            ("cols", json!(self.cols.ids.count())),
        ];
        let learned = self.penalties.learned.iter().flat_map(|learned| {
            [
                ("noise_level", json!(learned.noise)),
                ("row_bias_penalty", json!(learned.bias_penalties[0])),
                ("col_bias_penalty", json!(learned.bias_penalties[1])),
            ]
        });
        let mut kind = Vec::from_iter(self.scaling.iter().map(|own| ("scale", json!(own.name()))));
        if let Some(Scaling::Logarithm { shift, centre }) = self.scaling {
            kind.extend([("log_shift", json!(shift)), ("log_mean", json!(centre))]);
        }
        if let Some(Implicit { unobserved, counts, .. }) = self.implicit {
            kind.extend([
                ("implicit", json!(true)),
                ("unobserved_weight", json!(unobserved)),
                ("counts_as_confidence", json!(counts)),
            ]);
        }
        kind.extend(self.variances.iter().map(|_| ("sampled", json!(true))));
        fields
            .into_iter()
            .chain(learned)
            .chain(kind)
            .map(|(name, value)| (name.into(), value))
            .collect()
    }
}
