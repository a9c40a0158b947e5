//! Matrix completion, and its model.

use std::path::PathBuf;

use cogent_formats::ratings::Strangers;
use cogent_solver::{CompleteOptions, CompletionModel, Entries, Profile, complete_entries};
use ndarray::{Array1, Array2, ArrayView1, ArrayViewD, Zip};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArrayDyn, ToPyArray};
use pyo3::prelude::*;
use rayon::prelude::*;

use crate::job::{Job, detached, invalid, raise};

type Vector<'py, T> = Bound<'py, PyArray1<T>>;
type Matrix<'py, T> = Bound<'py, PyArray2<T>>;
/// Indices into the model, where a negative one is an id that it has not seen.
type Places<'py> = PyReadonlyArray1<'py, i64>;
type Lists<'py> = (Matrix<'py, i64>, Matrix<'py, f64>);

#[derive(FromPyObject)]
enum Indices<'py> {
    Narrow(PyReadonlyArray1<'py, i32>, PyReadonlyArray1<'py, i32>),
    Wide(PyReadonlyArray1<'py, i64>, PyReadonlyArray1<'py, i64>),
}

#[derive(FromPyObject)]
enum Values<'py> {
    Single(PyReadonlyArrayDyn<'py, f32>),
    Double(PyReadonlyArrayDyn<'py, f64>),
}

/// `cogent_solver._entries.Observed`.
#[derive(FromPyObject)]
pub(crate) struct Observed<'py> {
    layout: String,
    indices: Option<Indices<'py>>,
    values: Values<'py>,
    row_ids: Option<Vec<String>>,
    col_ids: Option<Vec<String>>,
    missing: Option<f64>,
}

impl Observed<'_> {
    fn entries(&self) -> PyResult<Entries<'_>> {
        let entries = match &self.values {
            Values::Single(values) => self.of(values.as_array())?,
            Values::Double(values) => self.of(values.as_array())?,
        };
        let entries = entries.with_ids(self.row_ids.as_deref(), self.col_ids.as_deref());
        Ok(self.missing.into_iter().fold(entries, Entries::with_missing))
    }

    fn of<'a, V: Copy + Into<f64> + Sync>(
        &'a self,
        values: ArrayViewD<'a, V>,
    ) -> PyResult<Entries<'a>> {
        match &self.indices {
            None => Ok(Entries::dense(values.into_dimensionality().map_err(invalid)?)),
            Some(Indices::Narrow(a, b)) => self.indexed(a.as_array(), b.as_array(), values),
            Some(Indices::Wide(a, b)) => self.indexed(a.as_array(), b.as_array(), values),
        }
    }

    fn indexed<'a, I: Copy + Into<i64> + Sync, V: Copy + Into<f64> + Sync>(
        &self,
        first: ArrayView1<'a, I>,
        second: ArrayView1<'a, I>,
        values: ArrayViewD<'a, V>,
    ) -> PyResult<Entries<'a>> {
        let values = values.into_dimensionality().map_err(invalid)?;
        let entries = match self.layout.as_str() {
            "triplets" => Entries::triplets(first, second, values),
            "pairs" => Entries::pairs(first, second),
            layout => {
                let starts = first.to_slice().ok_or_else(|| invalid("indptr has gaps"))?;
                Entries::compressed(starts, second, values, layout == "csr")
            }
        };
        entries.map_err(raise)
    }
}

/// Completes the training entries, or without them the files that the job names.
#[pyfunction]
pub(crate) fn complete(
    job: Job,
    training: Option<Observed>,
    validation: Option<Observed>,
) -> PyResult<Completed> {
    let mut options: CompleteOptions = job.options()?;
    let Some(training) = &training else {
        options.ratings = job.inputs.clone();
        return job.run(options, cogent_solver::complete).map(Completed);
    };
    let training = training.entries()?;
    let validation = validation.as_ref().map(Observed::entries).transpose()?;
    job.run(options, |options| complete_entries(options, &training, validation.as_ref(), None))
        .map(Completed)
}

fn seen(place: i64) -> Option<usize> {
    place.try_into().ok()
}

/// `value` of each pair of places.
fn each_pair<'py>(
    (rows, cols): (Places<'py>, Places<'py>),
    value: impl Fn(Option<usize>, Option<usize>) -> f64 + Sync,
) -> PyResult<Vector<'py, f64>> {
    let (py, rows, cols) = (rows.py(), rows.as_array(), cols.as_array());
    if rows.len() != cols.len() {
        return Err(invalid("there must be as many rows as columns"));
    }
    let pairs = Zip::from(rows).and(cols);
    let values = py.detach(|| pairs.map_collect(|&row, &col| value(seen(row), seen(col))));
    Ok(values.into_pyarray(py))
}

/// Those of these places that the model has.
fn all_seen(places: &Places) -> Vec<usize> {
    places.as_array().iter().filter_map(|&place| seen(place)).collect()
}

/// Lists of columns and their scores, padded to this `width` with −1 and NaN.
fn padded<'py>(py: Python<'py>, lists: &[Vec<(usize, f64)>], width: usize) -> Lists<'py> {
    let (shape, at) = ((lists.len(), width), |(row, rank): (usize, usize)| lists[row].get(rank));
    let cols = Array2::from_shape_fn(shape, |cell| at(cell).map_or(-1, |own| own.0 as i64));
    let scores = Array2::from_shape_fn(shape, |cell| at(cell).map_or(f64::NAN, |own| own.1));
    (cols.into_pyarray(py), scores.into_pyarray(py))
}

/// Some rows of a model, trained or folded in.
#[pyclass(frozen, module = "cogent_solver._native")]
pub(crate) struct Profiles(Vec<Profile>);

/// A completed matrix. Side 0 is the rows, and side 1 the columns.
#[pyclass(frozen, module = "cogent_solver._native", name = "Model")]
pub(crate) struct Completed(pub(crate) CompletionModel);

#[pymethods]
impl Completed {
    #[new]
    fn open(py: Python, folder: PathBuf) -> PyResult<Self> {
        detached(py, None, || CompletionModel::open(folder)).map(Self)
    }

    fn save(&self, py: Python, folder: PathBuf) -> PyResult<()> {
        detached(py, None, || self.0.save(folder))
    }

    fn mean(&self) -> f64 {
        self.0.mean()
    }

    fn clip(&self) -> Option<(f64, f64)> {
        self.0.clip()
    }

    fn weights<'py>(&self, py: Python<'py>) -> Vector<'py, f64> {
        self.0.weights().to_pyarray(py)
    }

    fn factor<'py>(&self, py: Python<'py>, side: usize) -> Matrix<'py, f32> {
        if side == 0 { self.0.row_factor() } else { self.0.col_factor() }.to_pyarray(py)
    }

    fn bias<'py>(&self, py: Python<'py>, side: usize) -> Vector<'py, f64> {
        if side == 0 { self.0.row_bias() } else { self.0.col_bias() }.to_pyarray(py)
    }

    fn ids(&self, side: usize) -> Vec<std::borrow::Cow<'_, str>> {
        if side == 0 { self.0.row_ids().collect() } else { self.0.col_ids().collect() }
    }

    /// The place of each id.
    fn places<'py>(&self, py: Python<'py>, side: usize, ids: Vec<String>) -> Vector<'py, i64> {
        let index = [CompletionModel::row_index, CompletionModel::col_index][side.min(1)];
        let place = |id: &String| index(&self.0, id).map_or(-1, |index| index as i64);
        Array1::from_iter(ids.iter().map(place)).into_pyarray(py)
    }

    /// A warning about so many `pairs`, of which some are `unknown`, if they call for one;
    /// and whether it names a cause.
    fn strangers(
        &self,
        pairs: u64,
        by_side: [u64; 2],
        unknown: u64,
        examples: Vec<[String; 2]>,
    ) -> Option<(String, bool)> {
        let (strangers, ids) = (Strangers { pairs, by_side, unknown, examples }, self.0.ids());
        let (is_warning, remark) = strangers.remark(ids)?;
        is_warning.then(|| (remark, strangers.cause(ids).is_some()))
    }

    fn predict<'py>(&self, rows: Places<'py>, cols: Places<'py>) -> PyResult<Vector<'py, f64>> {
        each_pair((rows, cols), |row, col| self.0.predict_at(row, col).value)
    }

    /// NaN, unless the model was sampled.
    fn deviation<'py>(&self, rows: Places<'py>, cols: Places<'py>) -> PyResult<Vector<'py, f64>> {
        each_pair((rows, cols), |row, col| self.0.deviation_at(row, col).unwrap_or(f64::NAN))
    }

    /// The scores, as JSON.
    fn evaluate(
        &self,
        py: Python,
        test: Observed,
        top: usize,
        threads: Option<usize>,
    ) -> PyResult<String> {
        let entries = test.entries()?;
        let scores = detached(py, threads, || self.0.evaluate(&entries, top))?;
        Ok(serde_json::json!(scores).to_string())
    }

    /// As `predict`, with rows that are indices of `profiles`.
    fn predict_profiles<'py>(
        &self,
        profiles: &Profiles,
        rows: Places<'py>,
        cols: Places<'py>,
    ) -> PyResult<Vector<'py, f64>> {
        each_pair((rows, cols), |row, col| match row.and_then(|row| profiles.0.get(row)) {
            Some(profile) => self.0.predict_profile(profile, col),
            None => self.0.predict_at(None, col).value,
        })
    }

    /// The trained rows at these places. An unseen one is a row without entries.
    fn profiles(&self, py: Python, rows: Places, threads: Option<usize>) -> PyResult<Profiles> {
        let rows = rows.as_slice()?;
        let profile = |&row| match seen(row) {
            Some(row) => self.0.profile(row),
            None => self.0.fold_in(&[]),
        };
        detached(py, threads, || rows.par_iter().map(profile).collect()).map(Profiles)
    }

    /// Fits compressed rows. Entries in unseen columns are not used.
    fn fold_in(
        &self,
        starts: PyReadonlyArray1<usize>,
        cols: Places,
        values: PyReadonlyArray1<f64>,
        threads: Option<usize>,
    ) -> PyResult<Profiles> {
        let py = starts.py();
        let (starts, cols, values) = (starts.as_slice()?, cols.as_slice()?, values.as_slice()?);
        let profile = |ends: &[usize]| {
            let entry = |at: usize| Some((seen(*cols.get(at)?)?, *values.get(at)?));
            self.0.fold_in(&Vec::from_iter((ends[0]..ends[1]).filter_map(entry)))
        };
        detached(py, threads, || starts.par_windows(2).map(profile).collect()).map(Profiles)
    }

    /// The best columns of each profile and their predictions.
    fn recommend<'py>(
        &self,
        py: Python<'py>,
        profiles: &Profiles,
        wanted: (usize, Option<Places>),
        include_rated: bool,
        threads: Option<usize>,
    ) -> PyResult<Lists<'py>> {
        let (top, among) = (wanted.0, wanted.1.as_ref().map(all_seen));
        let lists = detached(py, threads, || {
            let mut profiles = std::borrow::Cow::from(&profiles.0);
            if include_rated {
                profiles.to_mut().iter_mut().for_each(|profile| profile.rated.clear());
            }
            self.0.recommend_among(&profiles, top, among.as_deref())
        })?;
        Ok(padded(py, &lists, top))
    }

    /// The columns that are most like each of these, and their cosines.
    fn similar<'py>(
        &self,
        cols: Places<'py>,
        wanted: (usize, Option<Places>),
        threads: Option<usize>,
    ) -> PyResult<Lists<'py>> {
        let (top, among) = (wanted.0, wanted.1.as_ref().map(all_seen));
        let (py, cols) = (cols.py(), all_seen(&cols));
        let lists = detached(py, threads, || self.0.similar(&cols, top, among.as_deref()))?;
        Ok(padded(py, &lists, top))
    }
}
