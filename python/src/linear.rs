//! Linear inverse problems, demixing and tensors.

use std::path::PathBuf;

use cogent_solver::{
    DemixData, DenseMatrix, Group, LinearData, LinearModel, LinearOperator, LossFunction, Operator,
    OperatorError, TensorData, TensorModel, demix_data, solve_data, tensor_data,
};
use ndarray::{Array1, ArrayView1, ArrayView2, Ix2, RawArrayView};
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArrayDyn, ToPyArray};
use pyo3::{IntoPyObjectExt, prelude::*};
use sprs::CsMatI;

use crate::job::{Job, invalid, raise};

/// A NumPy array's memory, mapped into a job without a copy.
struct Lent {
    values: RawArrayView<f64, Ix2>,
    _owner: Py<PyAny>,
}

// SAFETY: the values are only read, and `Py` may be held and dropped on any thread.
unsafe impl Send for Lent {}
// SAFETY: as for `Send`.
unsafe impl Sync for Lent {}

impl DenseMatrix for Lent {
    fn values(&self) -> ArrayView2<'_, f64> {
        // SAFETY: the pointer and strides come from a valid view. The owner keeps the memory alive,
        // and NumPy refuses to resize an array that has another reference. As with any function
        // that releases the GIL, the caller must not write to the array meanwhile.
        unsafe { self.values.deref_into_view() }
    }
}

/// `cogent_solver._linear.Products`. The solver's thread takes the GIL for each product.
#[derive(FromPyObject)]
pub(crate) struct Products {
    shape: (usize, usize),
    apply: Py<PyAny>,
    adjoint: Py<PyAny>,
}

fn call(product: &Py<PyAny>, vector: ArrayView1<f64>) -> Result<Array1<f64>, OperatorError> {
    let called = Python::attach(|py| -> PyResult<_> {
        let result = product.bind(py).call1((vector.to_pyarray(py),))?;
        Ok(result.extract::<PyReadonlyArray1<f64>>()?.as_array().to_owned())
    });
    Ok(called?)
}

impl LinearOperator for Products {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn apply(&self, x: ArrayView1<f64>) -> Result<Array1<f64>, OperatorError> {
        call(&self.apply, x)
    }

    fn adjoint(&self, r: ArrayView1<f64>) -> Result<Array1<f64>, OperatorError> {
        call(&self.adjoint, r)
    }
}

/// Φ: dense, or whether it is by rows, its shape, and SciPy's `indptr`, `indices` and `data`; or
/// the size of an identity; or its products.
#[derive(FromPyObject)]
pub(crate) enum Matrix<'py> {
    Dense(PyReadonlyArray2<'py, f64>),
    Sparse(
        bool,
        (usize, usize),
        PyReadonlyArray1<'py, usize>,
        PyReadonlyArray1<'py, u32>,
        PyReadonlyArray1<'py, f64>,
    ),
    Identity(usize),
    Products(Products),
}

impl Matrix<'_> {
    fn operator(self) -> PyResult<Operator> {
        Ok(match self {
            Self::Dense(array) => Operator::dense(Lent {
                values: array.as_array().raw_view(),
                _owner: array.as_any().clone().unbind(),
            }),
            Self::Sparse(by_rows, shape, starts, indices, values) => {
                let new = if by_rows { CsMatI::try_new } else { CsMatI::try_new_csc };
                let (starts, indices) = (starts.as_array().to_vec(), indices.as_array().to_vec());
                let matrix = new(shape, starts, indices, values.as_array().to_vec());
                Operator::sparse(matrix.map_err(|(.., cause)| invalid(cause))?)
            }
            Self::Identity(size) => Operator::identity(size),
            Self::Products(products) => Operator::matrix_free(products),
        })
    }
}

/// The name, the members and the weight of each group.
type Groups = Vec<(String, Vec<usize>, f64)>;

fn groups(groups: Groups) -> Vec<Group> {
    let group = |(name, members, weight): (String, Vec<usize>, f64)| {
        let mut group = Group::new(name, members);
        group.weight = weight;
        group
    };
    groups.into_iter().map(group).collect()
}

/// `cogent_solver._linear.Problem`.
#[derive(FromPyObject)]
pub(crate) struct Problem<'py> {
    operator: Matrix<'py>,
    targets: PyReadonlyArray2<'py, f64>,
    weights: Option<PyReadonlyArray1<'py, f64>>,
    names: Option<Vec<String>>,
    groups: Option<Groups>,
    owl_weights: Option<PyReadonlyArray1<'py, f64>>,
    dictionary: Option<PyReadonlyArray2<'py, f64>>,
    start: Option<PyReadonlyArray2<'py, f64>>,
}

fn linear_parts(py: Python, model: LinearModel) -> PyResult<Py<PyAny>> {
    let path = model.path.into_iter().map(|step| {
        (step.tau, step.lambda, step.loss, step.atoms, step.intercepts, step.coefficients)
    });
    let levels = model.validation.iter().map(|at| (at.lambda, at.rmse, at.debiased_rmse));
    (
        model.coefficients.into_pyarray(py),
        model.intercepts.into_pyarray(py),
        model.basis_coefficients.map(|coefficients| coefficients.into_pyarray(py)),
        model.groups,
        Vec::from_iter(path),
        Vec::from_iter(levels),
    )
        .into_py_any(py)
}

#[pyfunction]
pub(crate) fn solve(py: Python, job: Job, problem: Problem) -> PyResult<Py<PyAny>> {
    let vector = |array: PyReadonlyArray1<f64>| array.as_array().to_vec();
    let matrix = |array: PyReadonlyArray2<f64>| array.as_array().to_owned();
    let mut data = LinearData::multi_task(problem.operator.operator()?, matrix(problem.targets));
    (data.weights, data.owl_weights) =
        (problem.weights.map(vector), problem.owl_weights.map(vector));
    (data.dictionary, data.start) = (problem.dictionary.map(matrix), problem.start.map(matrix));
    (data.names, data.groups) = (problem.names, problem.groups.map(groups));
    linear_parts(py, job.run(job.options()?, |options| solve_data(data, options))?)
}

#[pyfunction]
pub(crate) fn open_linear(py: Python, folder: PathBuf) -> PyResult<Py<PyAny>> {
    let LinearModel { coefficients, intercepts, names, task_names, loss, labels, .. } =
        LinearModel::open(folder).map_err(raise)?;
    let link = [
        (LossFunction::Logistic, "logistic"),
        (LossFunction::Poisson, "poisson"),
        (LossFunction::Huber, "huber"),
    ];
    let loss = link.into_iter().find(|own| Some(own.0) == loss).map_or("squares", |own| own.1);
    let classes = task_names.filter(|all| all.len() > 1).or(labels.map(Vec::from));
    (coefficients.into_pyarray(py), intercepts.into_pyarray(py), names, loss, classes)
        .into_py_any(py)
}

#[pyfunction]
pub(crate) fn save_linear(
    folder: PathBuf,
    x: PyReadonlyArray2<f64>,
    intercepts: PyReadonlyArray1<f64>,
    names: Option<Vec<String>>,
    loss: &str,
    classes: Option<Vec<String>>,
) -> PyResult<()> {
    let x = x.as_array().as_standard_layout().into_owned();
    let mut model =
        LinearModel::from_parts(x, intercepts.as_array().to_owned(), names).map_err(raise)?;
    model.loss = Some(loss.parse().map_err(invalid)?);
    match classes.map(<[String; 2]>::try_from) {
        Some(Ok(labels)) => model.labels = Some(labels),
        // Each class stands against the rest.
        Some(Err(classes)) => {
            (model.task_names, model.labels) = (Some(classes), Some(["0", "1"].map(String::from)))
        }
        None => {}
    }
    model.save(folder).map_err(raise)
}

#[pyfunction]
pub(crate) fn demix(
    py: Python,
    job: Job,
    y: PyReadonlyArrayDyn<f64>,
    operator: Option<Matrix>,
    members: Option<Groups>,
) -> PyResult<Py<PyAny>> {
    let mut data = DemixData::new(y.as_array().as_standard_layout().into_owned());
    data.operator = operator.map(Matrix::operator).transpose()?;
    data.groups = members.map(groups);
    let demixed = job.run(job.options()?, |options| demix_data(data, options))?;
    Vec::from_iter(demixed.parts.into_iter().map(|part| part.into_pyarray(py))).into_py_any(py)
}

fn tensor_parts(py: Python, model: TensorModel) -> PyResult<Py<PyAny>> {
    let factors = model.factors.into_iter().map(|factor| factor.into_pyarray(py));
    (model.weights.into_pyarray(py), Vec::from_iter(factors), model.order).into_py_any(py)
}

/// Completes an array with holes or, with indices, a list of values.
#[pyfunction]
pub(crate) fn tensor(
    py: Python,
    job: Job,
    values: PyReadonlyArrayDyn<f64>,
    indices: Option<PyReadonlyArray2<u32>>,
) -> PyResult<Py<PyAny>> {
    let (values, indices) = (values.as_array(), indices.as_ref().map(|all| all.as_array()));
    let model = job.run(job.options()?, |options| {
        let data = match indices {
            Some(indices) => TensorData::new(indices.to_owned(), values.iter().copied().collect()),
            None => TensorData::from_array(values),
        };
        tensor_data(data, options)
    })?;
    tensor_parts(py, model)
}

#[pyfunction]
pub(crate) fn open_tensor(py: Python, folder: PathBuf) -> PyResult<Py<PyAny>> {
    tensor_parts(py, TensorModel::open(folder).map_err(raise)?)
}
