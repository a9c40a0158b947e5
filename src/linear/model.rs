//! The result of `cogent solve`.

use std::path::Path;

use cogent_common::{Error, Result, require};
use cogent_coordinator::linear::{Solution, losses::logistic::probability};
use cogent_formats::{
    model::{FIRST_VERSION, SUMMARY, VERSION, read_array},
    output::{Staging, read_manifest},
};
use cogent_kernels::dense::product;
use ndarray::{Array1, Array2, ArrayD, Axis, s};
use serde::{Deserialize, Serialize};

use super::{
    data::LinearData,
    kinds::LossFunction,
    operator::{Operator, Values},
    table::Category,
};
use crate::Shape;

/// What a model's folder holds beside its arrays.
pub(super) const DESCRIPTION: &str = "model.json";
/// A prediction reads about this many values of Φ at a time. The size is a judgement, with no
/// measurement on record.
const BAND_VALUES: usize = 1 << 24;

/// A fitted linear model.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LinearModel {
    /// x, as columns × tasks, in the input's units.
    pub coefficients: Array2<f64>,
    /// One for each task; zero unless an intercept was fitted.
    pub intercepts: Array1<f64>,
    /// The names of Φ's columns, if it had any.
    pub names: Option<Vec<String>>,
    /// The names of y's columns, if it had any.
    pub task_names: Option<Vec<String>>,
    /// With a basis or a dictionary, x's coefficients in it, as atoms × tasks.
    pub basis_coefficients: Option<Array2<f64>>,
    /// The name and the norm of each group in use, largest first.
    pub groups: Vec<(String, f64)>,
    /// The steps of the path, if one was asked for.
    pub path: Vec<PathStep>,
    /// The errors of cross-validation, if that chose the model.
    pub validation: Vec<ValidationLevel>,
    /// The loss that it was fitted by, unless that was your own.
    pub loss: Option<LossFunction>,
    /// For the logistic loss, the labels of a negative and of a positive score.
    pub labels: Option<[String; 2]>,
    pub(super) source: Source,
    pub(super) shape: Option<Shape>,
}

/// The convex solution at one step of a path.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PathStep {
    /// The bound, or the solution's norm.
    pub tau: f64,
    /// The penalty, or the bound's multiplier.
    pub lambda: f64,
    /// The loss: for squares, half the weighted sum of squared residuals.
    pub loss: f64,
    /// The number of atoms.
    pub atoms: usize,
    /// One for each task.
    pub intercepts: Vec<f64>,
    /// The column, the task and the value of each coefficient that is not zero.
    pub coefficients: Vec<(usize, usize, f64)>,
}

/// The cross-validated errors at one penalty.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct ValidationLevel {
    /// The penalty, for all the data.
    pub lambda: f64,
    /// The root mean square error of the convex solution. For another loss than squares, it is
    /// the root of twice the mean loss.
    pub rmse: f64,
    /// That of the debiased solution, where it was tried.
    pub debiased_rmse: Option<f64>,
}

/// What the operator was read from, which says how to read new rows.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "kind")]
pub(super) enum Source {
    Matrix,
    Identity,
    Libsvm {
        first_index: usize,
    },
    /// A table that also held the targets. Each feature comes from one of its columns, from 0.
    Table {
        width: usize,
        features: Vec<usize>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        categories: Vec<Category>,
        /// Whether it had no header, so that any names are only its columns' numbers.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        is_numbered: bool,
    },
}

#[derive(Serialize, Deserialize)]
pub(super) struct Description {
    pub(super) format_version: u64,
    pub(super) intercepts: Vec<f64>,
    pub(super) names: Option<Vec<String>>,
    pub(super) task_names: Option<Vec<String>>,
    pub(super) source: Source,
    /// Absent for squares.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) loss: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) labels: Option<[String; 2]>,
}

impl LinearModel {
    /// The model x = 0 for this data.
    pub(super) fn blank(data: &LinearData, source: Source, shape: Option<Shape>) -> Self {
        let LinearData { names, task_names, labels, .. } = data;
        let (cols, tasks) = (data.operator.shape().1, data.targets.ncols());
        let (names, task_names, labels) = (names.clone(), task_names.clone(), labels.clone());
        Self {
            task_names,
            labels,
            source,
            shape,
            ..Self::plain(Array2::zeros((cols, tasks)), Array1::zeros(tasks), names)
        }
    }

    fn plain(
        coefficients: Array2<f64>,
        intercepts: Array1<f64>,
        names: Option<Vec<String>>,
    ) -> Self {
        let (task_names, basis_coefficients, groups, path, validation, labels, shape) =
            Default::default();
        let (loss, source) = (Some(LossFunction::Squares), Source::Matrix);
        Self {
            coefficients,
            intercepts,
            names,
            task_names,
            basis_coefficients,
            groups,
            path,
            validation,
            loss,
            labels,
            source,
            shape,
        }
    }

    /// The first version has neither categories nor a loss that changes the predictions.
    pub(super) fn format_version(&self) -> u64 {
        let has_categories =
            matches!(&self.source, Source::Table { categories, .. } if !categories.is_empty());
        let has_link = matches!(self.loss, Some(LossFunction::Logistic | LossFunction::Poisson));
        if has_categories || has_link { VERSION } else { FIRST_VERSION }
    }

    /// The same model, with the sum of the solution's parts.
    pub(super) fn with(self, solution: Solution) -> Self {
        let (first, rest) = (&solution.parts[0], &solution.parts[1..]);
        let (tasks, cols) = first.signal.dim();
        let by_tasks = |all: &Vec<f64>| {
            Array2::from_shape_fn((all.len() / tasks, tasks), |(at, task)| {
                all[task * all.len() / tasks + at]
            })
        };
        let sum = rest.iter().fold(first.signal.clone(), |sum, part| sum + &part.signal);
        let path = solution.path.into_iter().map(|step| PathStep {
            tau: step.tau,
            lambda: step.lambda,
            loss: step.loss,
            atoms: step.atoms,
            intercepts: step.intercepts,
            coefficients: step
                .values
                .into_iter()
                .map(|(at, x)| (at % cols, at / cols, x))
                .collect(),
        });
        let validation = solution.levels.iter().map(|level| ValidationLevel {
            lambda: level.lambda,
            rmse: level.errors[0],
            debiased_rmse: Some(level.errors[1]).filter(|error| error.is_finite()),
        });
        Self {
            // Adding zero turns any −0 into 0.
            coefficients: sum.t().as_standard_layout().mapv(|x| x + 0.0),
            intercepts: solution.intercepts,
            basis_coefficients: first
                .coefficients
                .as_ref()
                .filter(|_| rest.is_empty())
                .map(by_tasks),
            groups: first.groups.clone(),
            path: path.collect(),
            validation: validation.collect(),
            ..self
        }
    }

    /// The model with these coefficients, as columns × tasks, and an intercept for each task.
    pub fn from_parts(
        coefficients: Array2<f64>,
        intercepts: Array1<f64>,
        names: Option<Vec<String>>,
    ) -> Result<Self> {
        let (cols, tasks) = coefficients.dim();
        let named = names.as_ref().is_none_or(|names| names.len() == cols);
        require!(
            cols > 0 && tasks > 0 && intercepts.len() == tasks && named,
            "the sizes of the coefficients, the intercepts and the names disagree"
        );
        let finite = coefficients.iter().chain(&intercepts).all(|x| x.is_finite());
        require!(finite, "a coefficient or an intercept is not finite");
        Ok(Self::plain(coefficients, intercepts, names))
    }

    /// Writes a folder that [`Self::open`] and the command read. It appears whole or not at all.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        let staging = Staging::new(folder.as_ref())?;
        self.write(&staging)?;
        staging.publish(
            SUMMARY,
            &serde_json::json!({"format_version": self.format_version(), "command": "solve"}),
        )
    }

    /// Reads what predictions need from the output folder of a solve: the coefficients, the
    /// intercepts and the names.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        let folder = folder.as_ref();
        let Description { intercepts, names, task_names, source, loss, labels, .. } =
            read_manifest(&folder.join(DESCRIPTION), VERSION)?;
        let (values, tasks): (ArrayD<f64>, _) =
            (read_array(&folder.join("x.npy"))?, intercepts.len());
        let cols = values.len() / tasks.max(1);
        let counted = |names: &Option<Vec<String>>, count| {
            names.as_ref().is_none_or(|all| all.len() == count)
        };
        let placed = match &source {
            Source::Table { width, features, categories, .. } => {
                let is_inside =
                    |own: &Category| !own.levels.is_empty() && own.features().end <= cols;
                features.len() == cols
                    && features.iter().all(|at| at < width)
                    && categories.iter().all(is_inside)
            }
            Source::Libsvm { first_index } => *first_index <= 1,
            _ => true,
        };
        let coefficients = Array2::from_shape_vec((cols, tasks), Vec::from_iter(values)).ok();
        let coefficients = coefficients
            .filter(|x| {
                !x.is_empty() && placed && counted(&names, cols) && counted(&task_names, tasks)
            })
            .ok_or_else(|| {
                Error::input(folder, format!("the sizes in x.npy and {DESCRIPTION} disagree"))
            })?;
        let loss = loss.map_or(Some(LossFunction::Squares), |name| name.parse().ok());
        let labels = labels.filter(|_| loss == Some(LossFunction::Logistic));
        Ok(Self {
            task_names,
            source,
            loss,
            labels,
            ..Self::from_parts(coefficients, intercepts.into(), names)?
        })
    }

    /// What a score of [`Self::predict`] stands for: the probability of the second label for the logistic
    /// loss, the expected count for Poisson's, and otherwise itself.
    pub fn expected(&self, score: f64) -> f64 {
        match self.loss {
            Some(LossFunction::Logistic) => probability(score),
            Some(LossFunction::Poisson) => libm::exp(score),
            _ => score,
        }
    }

    /// The scores `Φx + intercept` for these rows, as rows × tasks. A missing value in a column that the
    /// model uses gives NaN.
    pub fn predict(&self, operator: &Operator) -> Result<Array2<f64>> {
        let ((rows, cols), x) = (operator.shape(), &self.coefficients);
        require!(
            cols == x.nrows(),
            "the model has {} columns, and the operator has {cols}",
            x.nrows()
        );
        let mut out = Array2::zeros((rows, x.ncols()));
        match &operator.values {
            Values::Identity(_) => out.assign(x),
            Values::Sparse(matrix) => {
                for (value, (row, col)) in matrix.iter() {
                    out.row_mut(row as usize).scaled_add(*value, &x.row(col as usize));
                }
            }
            Values::MatrixFree(operator) => {
                for (mut out, x) in out.columns_mut().into_iter().zip(x.columns()) {
                    out.assign(&operator.apply(x)?);
                }
            }
            Values::Spooled(_) => unreachable!("only a job has an operator in its scratch folder"),
            Values::Dense(_) | Values::File(_) => {
                let used =
                    Vec::from_iter((0..cols).filter(|&col| x.row(col).iter().any(|&x| x != 0.0)));
                let (x, step) = (x.select(Axis(0), &used), BAND_VALUES.div_ceil(cols));
                for band in (0..rows).step_by(step).map(|start| start..rows.min(start + step)) {
                    if let Some(window) = operator.window(band.clone(), 0..cols)? {
                        let picked = window.view().select(Axis(1), &used);
                        out.slice_mut(s![band, ..]).assign(&product(picked.view(), x.view()));
                    }
                }
            }
        }
        Ok(out + &self.intercepts)
    }
}
