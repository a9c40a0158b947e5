//! Matrix completion under the count-weighted nuclear norm, with biases:
//!
//! ```text
//! minimise ½ Σ (y_ij − mean − b_i − c_j − X_ij)² + ½ κ (‖b‖² + ‖c‖²),  ‖D_r X D_c‖_* ≤ τ
//! ```
//!
//! where the diagonal D_r and D_c hold each row's and column's `count^(α/2)`.

mod centre;
mod certificate;
mod course;
mod descent;
mod enhance;
mod oracle;
mod point;
mod selection;
mod truncate;
mod warm;

use cogent_common::{Result, completion::Statistics, shards::Shards};
use cogent_formats::checkpoint::Fingerprint;
use ndarray::{Array1, Array2, Axis};

use self::{course::Course, point::Point};
pub use self::{
    course::{Goal, effort, fastest},
    selection::Reweighting,
    warm::WarmStart,
};
use crate::{
    Monitor,
    solver::{Certificate, Forward, Iterate, LowerBound, Settings, Status, Truncation},
    stages::Stages,
};

/// The problem, and what is wanted of it.
#[derive(Debug, Clone)]
pub struct Problem {
    pub statistics: Statistics,
    /// What is taken from every value.
    pub mean: f64,
    /// α.
    pub weighting: f64,
    /// κ, or `None` for no biases.
    pub bias_penalty: Option<f64>,
    /// The range that predictions are clipped to.
    pub clip: Option<(f64, f64)>,
    pub goal: Goal,
    /// Whether to debias. `None` leaves it to validation, where there is any.
    pub debias: Option<bool>,
    /// Whether the shards have validation entries of their own.
    pub has_validation: bool,
    pub has_test: bool,
    pub start: Option<WarmStart>,
    pub settings: Settings,
    pub seed: u64,
}

/// One side of the solution: ids × rank, and a bias for each id.
pub type Side = (Array2<f32>, Array1<f64>);

/// What the convex problem came to.
#[derive(Debug, Clone, Copy, serde::Serialize, serde::Deserialize)]
pub struct Convex {
    pub status: Status,
    pub objective: f64,
    pub bound: Option<LowerBound>,
    pub relative_gap: Option<f64>,
    pub tau: f64,
    pub lambda: f64,
}

/// The model, in the data's units, with rows along the longer side.
pub struct Solution {
    pub rows: Side,
    pub cols: Side,
    /// The atoms' weights, largest first.
    pub weights: Array1<f64>,
    /// Each atom's penalty, so that `R v_k = penalty_k · count^α · u_k` for every row.
    pub penalties: Array1<f64>,
    pub reweighting: Option<Reweighting>,
    pub convex: Convex,
    pub debiased: bool,
    pub validation_rmse: Option<f64>,
    pub test_rmse: Option<f64>,
}

/// The iterate: a [`Point`] on the coordinator, and its rows on the shards.
struct Completion<'a> {
    shards: &'a mut dyn Shards,
    problem: &'a Problem,
    point: Point,
}

impl Iterate for Completion<'_> {
    fn objective(&self) -> f64 {
        self.point.objective() * self.point.setup.scale.powi(2)
    }

    fn scale(&self) -> f64 {
        self.point.loss_at_zero * self.point.setup.scale.powi(2)
    }

    fn atoms(&self) -> usize {
        self.point.weights.len()
    }

    fn forward(&mut self, settings: &Settings, room: usize) -> Result<Forward> {
        self.add_atoms(settings, room)
    }

    fn line_search(&mut self, gamma: Option<f64>) -> Result<()> {
        self.step_toward_best_atom(gamma)
    }

    fn enhance(&mut self, steps: usize) -> Result<()> {
        self.improve_weights(steps)
    }

    fn descend(&mut self, rounds: usize) -> Result<()> {
        self.move_atoms(rounds)
    }

    fn truncate(&mut self, rule: Truncation, threshold: f64) -> Result<()> {
        self.shrink_basis(rule, threshold / self.point.setup.scale.powi(2))
    }

    fn certify(&mut self, wanted: Option<f64>) -> Result<Certificate> {
        self.bound_from_above(wanted).map(Certificate::Bound)
    }
}

/// Solves `problem` on `shards`, from the start or from `monitor`'s checkpoint.
pub fn complete(
    problem: &Problem,
    shards: &mut dyn Shards,
    monitor: &mut Monitor,
    fingerprint: Fingerprint,
) -> Result<Solution> {
    let resumed: Option<(Point, Course)> = monitor.begin(shards, fingerprint)?;
    let (point, course) = resumed.unzip();
    let mut iterate =
        Completion { shards, problem, point: point.unwrap_or_else(|| Point::origin(problem)) };
    let mut course = match course {
        Some(course) => course,
        None => Course::begin(&mut iterate)?,
    };

    let stop = match course.boundary(&mut iterate, monitor)? {
        None => course.follow(&mut iterate, monitor)?,
        stop => stop,
    };

    let mut convex = course.convex(&iterate);
    convex.status = stop.unwrap_or(convex.status);
    let test_rmse = match monitor.trace.last() {
        Some(last) => last.test_rmse,
        None => iterate.score()?.1,
    };
    let (rows, cols, order) = iterate.export()?;
    let point = &iterate.point;
    let [weights, penalties] = [&point.weights, &(&point.shares * point.ridge)]
        .map(|values| values.select(Axis(0), &order) * point.setup.scale);
    let mut solution = Solution {
        rows,
        cols,
        weights,
        penalties,
        reweighting: course.reweighting,
        convex,
        debiased: course.is_debiased(),
        validation_rmse: course.validation_rmse(),
        test_rmse,
    };
    let fits_exactly =
        point.loss < 1e-6 * point.loss_at_zero && course::is_thorough(&problem.statistics);
    if fits_exactly
        && problem.goal == Goal::Validation
        && problem.bias_penalty.is_some()
        && problem.debias != Some(false)
    {
        centre::move_means_to_biases(&mut solution)?;
    }
    Ok(solution)
}
