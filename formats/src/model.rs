//! The arrays and ids of a completion model's folder.

use std::{ops::Range, path::Path, sync::Arc};

use cogent_common::{Error, Result};
use cogent_kernels::step::Ridge;
use ndarray::{Array, Array1, Array2, ArrayView1, Dimension, s};
use serde::Deserialize;

use crate::{
    array::DenseFile,
    ids::Ids,
    output::{Staging, read_manifest},
    rated::Rated,
};

/// The newest version of a model folder, which its `summary.json` states. It adds learned penalties.
pub const VERSION: u64 = 2;
/// The version of a folder that has none, so that earlier releases can still read it.
pub const FIRST_VERSION: u64 = 1;

/// The manifest of a model folder.
pub const SUMMARY: &str = "summary.json";

/// No weight, bias or mean is larger, so no prediction overflows.
const LARGEST: f64 = 1e100;

const SIDE_FILES: [[&str; 3]; 2] =
    [["rows.csv", "u.npy", "row_bias.npy"], ["cols.csv", "v.npy", "col_bias.npy"]];
const WEIGHTS: &str = "s.npy";
const PENALTIES: &str = "penalties.npy";
const RIDGES: [&str; 2] = ["row_ridges.npy", "col_ridges.npy"];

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

/// The penalties under which a row was fitted, which a new row must also bear.
#[derive(Debug, Clone)]
pub struct Penalties {
    /// For each atom: λ, or its own share of that after debiasing.
    pub atoms: Array1<f64>,
    /// α.
    pub weighting: f64,
    /// κ, or `None` for no biases.
    pub bias: Option<f64>,
    /// The convex problem's λ, and the rule that debiased it, for a warm start.
    pub lambda: f64,
    pub reweighting: serde_json::Value,
    /// What takes the place of `atoms` and `bias`, in a model that has learned its penalties.
    pub learned: Option<Learned>,
}

/// Learned penalties, for the rows and for the columns. Component k of a row with n entries adds
/// `½ ridge_k(n) · weight_k · u_k²` to the objective.
#[derive(Debug, Clone)]
pub struct Learned {
    pub ridges: [Ridge; 2],
    pub bias_penalties: [Option<f64>; 2],
    /// The standard deviation of the noise.
    pub noise: f64,
}

impl Learned {
    /// The same for the transposed matrix, if `transposed`.
    pub fn turned(mut self, transposed: bool) -> Self {
        if transposed {
            self.ridges.reverse();
            self.bias_penalties.reverse();
        }
        self
    }

    fn read(folder: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Summary {
            noise_level: f64,
            row_bias_penalty: Option<f64>,
            col_bias_penalty: Option<f64>,
        }
        let summary: Summary = read_manifest(&folder.join(SUMMARY), VERSION)?;
        let [rows, cols] = RIDGES.map(|name| {
            let terms: Array2<f64> = read_array(&folder.join(name))?;
            if terms.ncols() != 3 {
                return Err(Error::input(folder.join(name), "must have three columns"));
            }
            let [constant, per_entry, weighted] = [0, 1, 2].map(|at| terms.column(at).to_owned());
            Ok(Ridge { constant, per_entry, weighted })
        });
        let bias_penalties = [summary.row_bias_penalty, summary.col_bias_penalty];
        Ok(Self { ridges: [rows?, cols?], bias_penalties, noise: summary.noise_level })
    }

    fn write(&self, staging: &Staging) -> Result<()> {
        self.ridges.iter().zip(RIDGES).try_for_each(|(ridge, name)| {
            let terms = ridge.terms();
            staging.array(name, &Array2::from_shape_fn((terms[0].len(), 3), |(k, at)| terms[at][k]))
        })
    }

    fn suits(&self, rank: usize) -> bool {
        let terms = || self.ridges.iter().flat_map(Ridge::terms);
        let mut values =
            terms().flatten().chain(self.bias_penalties.iter().flatten()).chain([&self.noise]);
        terms().all(|term| term.len() == rank)
            && values.all(|value| (0.0..=LARGEST).contains(value))
    }
}

impl Penalties {
    /// The ridge on each component of a row with this many entries, and that on its bias.
    pub fn on_row(&self, count: usize) -> (Array1<f64>, Option<f64>) {
        let weight = (count.max(1) as f64).powf(self.weighting);
        match &self.learned {
            Some(Learned { ridges: [ridge, _], bias_penalties: [bias, _], .. }) => (
                &ridge.constant + &ridge.per_entry * count as f64 + &ridge.weighted * weight,
                *bias,
            ),
            None => (&self.atoms * weight, self.bias),
        }
    }

    /// The earliest format version that can hold them.
    pub fn version(&self) -> u64 {
        if self.learned.is_some() { VERSION } else { FIRST_VERSION }
    }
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
            && (0.0..=1.0).contains(weighting);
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
        let model = Self {
            rated: Rated::open(folder, rows.ids.count())?,
            penalties: Penalties {
                atoms,
                weighting: summary.weighting,
                bias: summary.bias_penalty,
                lambda: summary.lambda,
                reweighting: summary.reweighting,
                learned: (summary.format_version > FIRST_VERSION)
                    .then(|| Learned::read(folder))
                    .transpose()?,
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
        let LowRank { rows, cols, weights, mean, clip, penalties, rated } = LowRank::open(folder)?;
        Ok(Self { rows: rows.loaded()?, cols, weights, mean, clip, penalties, rated })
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
        fields.into_iter().chain(learned).map(|(name, value)| (name.into(), value)).collect()
    }
}
