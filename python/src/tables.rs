//! What the columns of a data frame are, and the imputer.

use cogent_formats::{
    columns::{self, Column, Declared, Given, Role},
    text::Markers,
};
use cogent_solver::CompleteOptions;
use numpy::{PyReadonlyArray2, PyReadwriteArray2};
use pyo3::prelude::*;

use crate::{
    completion::Completed,
    job::{Job, detached, invalid, raise},
};

/// Each column's role and whether it may yet be a value; and the sets that could name the rows.
type Roles = (Vec<(&'static str, bool)>, Vec<Vec<usize>>);

/// Decides as the command does, from each column's name and some of its cells as text.
#[pyfunction]
pub(crate) fn roles(
    table: Vec<(Option<String>, Vec<String>)>,
    given: [Vec<String>; 3],
) -> PyResult<Roles> {
    let [ids, values, ignored] = given;
    let column = |(at, (name, cells)): (usize, &(Option<String>, Vec<String>))| {
        let cells = cells.iter().map(String::as_bytes);
        Column::new(at, name.as_deref(), Declared::Nothing, cells, &Markers::default())
    };
    let mut all = Vec::from_iter(table.iter().enumerate().map(column));
    Given { ids, values, ignored }
        .apply(&mut all)
        .map_err(|cause| invalid(format!("X {cause}")))?;
    let name = |role| match role {
        Role::Id => "id",
        Role::Time => "time",
        Role::Value => "value",
        Role::Category => "category",
        Role::Text => "text",
    };
    Ok((
        all.iter().map(|own| (name(own.role), own.may_be_value)).collect(),
        columns::row_namers(&all),
    ))
}

#[pyclass(frozen, module = "cogent_solver._native")]
pub(crate) struct Imputer(cogent_solver::Imputer);

#[pymethods]
impl Imputer {
    #[new]
    fn read(bytes: &[u8]) -> PyResult<Self> {
        cogent_solver::Imputer::from_bytes(bytes).map(Self).map_err(raise)
    }

    /// What a pickle holds.
    fn __getnewargs__(&self) -> (Vec<u8>,) {
        (self.0.to_bytes(),)
    }

    /// Fits a table whose columns from `helpers` on only help to predict the others.
    #[staticmethod]
    fn fit(
        job: Job,
        table: PyReadonlyArray2<f64>,
        helpers: usize,
        standardize: bool,
    ) -> PyResult<Self> {
        let (options, table): (CompleteOptions, _) = (job.options()?, table.as_array());
        job.run(options, |options| {
            let (imputer, summary, _) =
                cogent_solver::Imputer::fit_with(table, helpers, standardize, options)?;
            Ok((Self(imputer), summary))
        })
    }

    /// From what the first release kept: a model, and each column's centre and deviation.
    #[staticmethod]
    fn of_model(model: &Completed, units: Vec<(f64, f64)>) -> Self {
        Self(cogent_solver::Imputer::of_model(&model.0, &units))
    }

    fn fill(&self, mut rows: PyReadwriteArray2<f64>, threads: Option<usize>) -> PyResult<()> {
        let (py, rows) = (rows.py(), rows.as_array_mut());
        detached(py, threads, || self.0.fill(rows))
    }
}
