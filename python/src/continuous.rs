//! Sources in a continuous parameter space.

use cogent_solver::{
    Localization, LocalizeOptions, Sources, fit_of, localize_frames, mixture_of, spectrum_of,
    sysid_of,
};
use ndarray::{Array2, ArrayView3};
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::{IntoPyObjectExt, prelude::*};

use crate::job::Job;

type Matrix<'py> = Bound<'py, PyArray2<f64>>;
/// The names of the columns, the table of sources, the fitted values, and the standard errors.
type Table<'py> = (Vec<String>, Matrix<'py>, Matrix<'py>, Option<Matrix<'py>>);

fn table(py: Python, sources: Sources) -> Table {
    let errors = sources.errors.map(|errors| errors.into_pyarray(py));
    (sources.names, sources.table.into_pyarray(py), sources.fitted.into_pyarray(py), errors)
}

#[pyfunction]
pub(crate) fn spectrum<'py>(
    job: Job,
    times: Option<PyReadonlyArray1<f64>>,
    values: PyReadonlyArray2<'py, f64>,
) -> PyResult<Table<'py>> {
    let (py, values) = (values.py(), values.as_array());
    let times = times.as_ref().map(|times| times.as_array());
    Ok(table(py, job.run(job.options()?, |options| spectrum_of(times, values, options))?))
}

#[pyfunction]
pub(crate) fn fit<'py>(
    job: Job,
    times: Option<PyReadonlyArray1<f64>>,
    values: PyReadonlyArray2<'py, f64>,
    templates: Option<PyReadonlyArray3<f64>>,
) -> PyResult<Table<'py>> {
    let (py, values) = (values.py(), values.as_array());
    let times = times.as_ref().map(|times| times.as_array());
    let templates = templates.as_ref().map(|templates| templates.as_array());
    Ok(table(py, job.run(job.options()?, |options| fit_of(times, values, templates, options))?))
}

#[pyfunction]
pub(crate) fn mixture(py: Python, job: Job, samples: PyReadonlyArray2<f64>) -> PyResult<Py<PyAny>> {
    let samples = samples.as_array();
    let mut found = job.run(job.options()?, |options| mixture_of(samples, options))?;
    let labels =
        found.labels.iter().map(|label| label.map_or((-1, f64::NAN), |at| (at.0 as i64, at.1)));
    let (labels, chances): (Vec<i64>, Vec<f64>) = labels.unzip();
    let covariances = found.covariances.take().map(|all| all.into_pyarray(py));
    (table(py, found), covariances, labels.into_pyarray(py), chances.into_pyarray(py))
        .into_py_any(py)
}

#[pyfunction]
pub(crate) fn sysid(
    py: Python,
    job: Job,
    input: PyReadonlyArray1<f64>,
    output: PyReadonlyArray1<f64>,
) -> PyResult<Py<PyAny>> {
    let (input, output) = (input.as_array(), output.as_array());
    let system = job.run(job.options()?, |options| sysid_of(input, output, options))?;
    let [b, c, x0] = [system.b, system.c, system.x0].map(|vector| vector.into_pyarray(py));
    (table(py, system.atoms), system.a.into_pyarray(py), b, c, system.d, x0).into_py_any(py)
}

/// Frame × row × column, in the types that cameras and NumPy give.
#[derive(FromPyObject)]
pub(crate) enum Frames<'py> {
    Bytes(PyReadonlyArray3<'py, u8>),
    Words(PyReadonlyArray3<'py, u16>),
    Single(PyReadonlyArray3<'py, f32>),
    Double(PyReadonlyArray3<'py, f64>),
}

fn localize_view<T: Copy + Into<f64> + Sync>(
    job: &Job,
    options: LocalizeOptions,
    frames: ArrayView3<T>,
) -> PyResult<Vec<Localization>> {
    job.run(options, |options| localize_frames(frames, options))
}

/// The frame, x, y, intensity, sigma and background of each source in the frames, or without them
/// in the stack that the job names.
#[pyfunction]
pub(crate) fn localize<'py>(
    py: Python<'py>,
    job: Job,
    frames: Option<Frames>,
) -> PyResult<Matrix<'py>> {
    let mut options: LocalizeOptions = job.options()?;
    (options.stack, options.keep) = (job.inputs.first().cloned().unwrap_or_default(), true);
    let found = match frames {
        None => job.run(options, cogent_solver::localize),
        Some(Frames::Bytes(frames)) => localize_view(&job, options, frames.as_array()),
        Some(Frames::Words(frames)) => localize_view(&job, options, frames.as_array()),
        Some(Frames::Single(frames)) => localize_view(&job, options, frames.as_array()),
        Some(Frames::Double(frames)) => localize_view(&job, options, frames.as_array()),
    };
    let row =
        |at: Localization| [at.frame as f64, at.x, at.y, at.intensity, at.sigma, at.background];
    Ok(Array2::from(Vec::from_iter(found?.into_iter().map(row))).into_pyarray(py))
}
