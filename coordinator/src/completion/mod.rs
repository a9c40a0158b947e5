//! Matrix completion under the count-weighted nuclear norm, with biases:
//!
//! ```text
//! minimise ½ Σ (y_ij − mean − b_i − c_j − X_ij)² + ½ κ (‖b‖² + ‖c‖²),  ‖D_r X D_c‖_* ≤ τ
//! ```
//!
//! where the diagonal D_r and D_c hold each row's and column's `count^(α/2)`.

mod centre;
mod certificate;
pub mod checks;
mod descent;
mod dual;
mod enhance;
mod implicit;
mod learned;
mod link;
pub mod measures;
mod oracle;
mod point;
mod problem;
pub mod profile;
pub mod ranking;
pub mod scale;
mod stages;
mod sweep;
mod truncate;
mod version_one;
mod warm;

use cogent_common::{
    Result,
    completion::{Pass, Setup},
    shards::Shards,
    solver::{Certificate, Forward, Iterate, Settings, Status, Truncation},
};
use cogent_formats::{checkpoint::Fingerprint, model::Learned};
use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use self::{
    certificate::certificate_cost,
    checks::Validation,
    learned::{Choice, Factors, Learner, Sampler, Samples, Schedule, Tuning},
    link::Link,
    point::Point,
    stages::{Continuation, REWEIGHTING},
    version_one::OldContinuation,
};
pub use self::{
    implicit::{Feedback, Implicit},
    learned::{JUDGED, most_held_out, regression},
    problem::{Effort, Problem, fastest},
    stages::Reweighting,
    warm::WarmStart,
};
use crate::{Monitor, convex::Convex, monitor::Resumed, stages::Stages};

/// The bound on a chosen model gets this much work, or this share of the choice's if that is more:
/// a fifth of the whole. Both are judgements, with no measurement on record.
const BOUND_WORK: (f64, f64) = (1.0, 0.25);

/// The validation error, and the test error.
type Errors = (Option<f64>, Option<f64>);

/// One side of the solution: ids × rank, and a bias for each id.
pub type Side = (Array2<f32>, Array1<f64>);

/// The model, in the data's units, with rows along the longer side.
pub struct Solution {
    pub rows: Side,
    pub cols: Side,
    /// The atoms' weights, largest first.
    pub weights: Array1<f64>,
    /// Each atom's penalty, so that `R v_k = penalty_k · count^α · u_k` for every row.
    pub penalties: Array1<f64>,
    /// The penalties that take their place in a model that has learned its own.
    pub learned: Option<Learned>,
    pub reweighting: Option<Reweighting>,
    pub convex: Convex,
    pub debiased: bool,
    pub validation_rmse: Option<f64>,
    /// That of the training mean, on the same entries.
    pub validation_baseline: Option<f64>,
    pub test_rmse: Option<f64>,
    pub implicit: Option<Feedback>,
    /// Of a sampled model, as [`cogent_formats::model::LowRank`] has them.
    pub variances: Option<[Array1<f64>; 2]>,
    /// What is to be added to the problem's mean.
    pub mean_shift: f64,
}

/// The iterate: a [`Point`] on the coordinator, and its rows on the shards.
struct Completion<'a> {
    link: Link<'a>,
    problem: &'a Problem,
    point: Point,
    /// The work at which a certificate gives up.
    work_limit: f64,
}

impl Iterate for Completion<'_> {
    fn objective(&self) -> f64 {
        self.point.objective() * self.point.setup.scale.powi(2)
    }

    fn scale(&self) -> f64 {
        self.point.loss_at_zero * self.point.setup.scale.powi(2)
    }

    fn precision(&self) -> f64 {
        8.0 * f64::from(f32::EPSILON)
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

/// What a checkpoint holds of the coordinator.
#[derive(Serialize, Deserialize)]
enum Saved<A, B = (), C = (), D = ()> {
    Choosing(A),
    Solving(B),
    Tuning(C),
    Sampling(D),
}

type State =
    Saved<(Factors, Choice), (Point, Continuation), (Factors, Tuning), (Samples, Schedule)>;

/// Solves `problem` on `shards`, from the start or from `monitor`'s checkpoint.
pub fn complete(
    problem: &Problem,
    shards: &mut dyn Shards,
    monitor: &mut Monitor,
    fingerprint: Fingerprint,
) -> Result<Solution> {
    let baseline_of = |shards: &mut dyn Shards| {
        Validation::of(shards, problem.statistics.mean).map(|validation| validation.baseline)
    };
    let (holdout, mut validation_baseline) =
        (Choice::holdout(problem), problem.validation_baseline);
    // By the time of a checkpoint, the held-out entries may have come back.
    if monitor.resume && holdout > 0.0 {
        Link::new(shards, problem).prepare(Setup { holdout, ..problem.setup() })?;
        validation_baseline = baseline_of(shards)?;
    }
    let mut link = Link::new(shards, problem);
    let resumed = match problem.implicit {
        None => {
            monitor.begin_by_version::<State, (Point, OldContinuation)>(link.shards, fingerprint)?
        }
        Some(_) => monitor.begin::<(State, Feedback)>(link.shards, fingerprint)?.map(
            |(state, feedback)| {
                link.implicit = Some(feedback);
                Resumed::Current(state)
            },
        ),
    };
    let mut solution = match resumed {
        Some(Resumed::Current(Saved::Choosing((factors, choice)))) => {
            choose((Learner::new(link, problem, factors), choice), problem, monitor)
        }
        Some(Resumed::Current(Saved::Solving((point, stages)))) => {
            solve(Completion::new(link, problem, point), stages, monitor)
        }
        Some(Resumed::Current(Saved::Tuning((factors, tuning)))) => {
            tune((Learner::new(link, problem, factors), tuning), problem, monitor)
        }
        Some(Resumed::Current(Saved::Sampling((samples, schedule)))) => {
            Sampler { link, problem, samples }.finish(schedule, monitor)
        }
        None if problem.chooses() && problem.implicit.is_some() => {
            tune(Tuning::begin(link, problem)?, problem, monitor)
        }
        Some(Resumed::VersionOne((point, _))) if problem.chooses() => {
            choose(Learner::take_over(link, problem, &point)?, problem, monitor)
        }
        Some(Resumed::VersionOne((point, stages))) => {
            let mut iterate = Completion::new(link, problem, point);
            let stages = Continuation::from(stages).limited(&mut iterate, None);
            solve(iterate, stages, monitor)
        }
        None if problem.chooses() => {
            let (learner, choice) = Learner::begin(link, problem)?;
            validation_baseline = baseline_of(learner.link.shards)?;
            choose((learner, choice), problem, monitor)
        }
        None => {
            let mut iterate = Completion::new(link, problem, Point::origin(problem));
            let stages = Continuation::begin(&mut iterate)?;
            solve(iterate, stages, monitor)
        }
    }?;
    solution.validation_baseline = solution.validation_rmse.and(validation_baseline);
    if problem.bias_penalty.is_some() {
        centre::move_means_to_biases(&mut solution, problem)?;
    }
    Ok(solution)
}

/// Chooses a model of ratings.
fn choose<'a>(
    (mut learner, mut choice): (Learner<'a>, Choice),
    problem: &'a Problem,
    monitor: &mut Monitor,
) -> Result<Solution> {
    let stop = learner.choose(&mut choice, monitor)?;
    bound(learner, (stop, choice.iterations, choice.errors), problem, monitor)
}

/// Chooses a model of implicit feedback.
fn tune<'a>(
    (mut learner, mut tuning): (Learner<'a>, Tuning),
    problem: &'a Problem,
    monitor: &mut Monitor,
) -> Result<Solution> {
    let stop = tuning.finish(&mut learner, monitor)?;
    bound(learner, (stop, tuning.iterations, (None, None)), problem, monitor)
}

/// After a choice, which may have had to `stop`, bounds the convex problem as closely as there is
/// time for.
fn bound<'a>(
    mut learner: Learner<'a>,
    (stop, iterations, errors): (Option<Status>, usize, Errors),
    problem: &'a Problem,
    monitor: &mut Monitor,
) -> Result<Solution> {
    let limit = (iterations >= problem.settings.max_iterations).then_some(Status::IterationLimit);
    let allowance = (BOUND_WORK.1 * learner.link.work).max(BOUND_WORK.0);
    let can_certify = certificate_cost(&learner.link, learner.atoms()) <= allowance;
    if stop.is_some()
        || problem.debiases() && (limit.is_some() || !problem.certifies && !can_certify)
    {
        let convex = learner.convex(stop.or(limit).unwrap_or(Status::Selected), stop.is_none())?;
        let Learner { mut link, factors, .. } = learner;
        let test_rmse = problem.score(&mut link, &factors.setup, || factors.columns.clone())?.1;
        return conclude(link, problem, (factors, convex, (errors.0, test_rmse)), monitor);
    }
    let point = Point::of(problem, &learner.factors, learner.convex_penalty());
    let Learner { link, factors, .. } = learner;
    let mut iterate = Completion::new(link, problem, point);
    let chosen = problem.debiases().then_some(factors);
    let stages = Continuation { chosen, errors, iterations, ..Continuation::new() };
    let stages = stages.after(&mut iterate, allowance)?;
    solve(iterate, stages, monitor)
}

/// The chosen model, or the average of samples that start from it.
fn conclude<'a>(
    mut link: Link<'a>,
    problem: &'a Problem,
    (factors, convex, errors): (Factors, Convex, Errors),
    monitor: &mut Monitor,
) -> Result<Solution> {
    if !problem.samples() || matches!(convex.status, Status::Interrupted | Status::TimeLimit) {
        return factors.export(&mut link, convex, errors);
    }
    let (sampler, schedule) = Sampler::begin(link, problem, (factors, convex, errors))?;
    sampler.finish(schedule, monitor)
}

/// Runs what is left of a convex solve.
fn solve(
    mut iterate: Completion,
    mut stages: Continuation,
    monitor: &mut Monitor,
) -> Result<Solution> {
    (iterate.link.work, iterate.work_limit) = stages.work;
    let stop = match stages.boundary(&mut iterate, monitor)? {
        None => stages.follow(&mut iterate, monitor)?,
        stop => stop,
    };
    let mut convex = stages.convex(&iterate);
    convex.status = stop.unwrap_or(convex.status);
    if let Some(factors) = stages.chosen {
        let Completion { mut link, problem, point, .. } = iterate;
        drop(point);
        link.pass(Pass::Recall { revert: true })?;
        return conclude(link, problem, (factors, convex, stages.errors), monitor);
    }
    let test_rmse = match monitor.trace.last() {
        Some(last) => last.test_rmse,
        None => iterate.score()?.1,
    };
    let ([rows, cols], [weights, penalties]) = iterate.export()?;
    let reweights = stages.debiased && iterate.problem.settings.descent_rounds > 0;
    Ok(Solution {
        rows,
        cols,
        weights,
        penalties,
        learned: None,
        reweighting: reweights.then_some(REWEIGHTING),
        convex,
        debiased: stages.debiased,
        validation_rmse: stages.errors.0,
        validation_baseline: None,
        test_rmse,
        implicit: iterate.link.implicit,
        variances: None,
        mean_shift: 0.0,
    })
}

impl<'a> Completion<'a> {
    fn new(link: Link<'a>, problem: &'a Problem, point: Point) -> Self {
        Self { link, problem, point, work_limit: f64::MAX }
    }
}

/// The order of atoms with these weights.
fn heaviest_first(weights: &Array1<f64>) -> Vec<usize> {
    let mut order: Vec<usize> = (0..weights.len()).collect();
    order.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));
    order
}
