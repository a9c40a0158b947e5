//! The stages of a run. Each is one call of the outer loop, warm-started from the one before.

use cogent_common::{Result, completion::Statistics};
use serde::{Deserialize, Serialize};

use super::{
    Completion, Convex, Problem,
    selection::{REWEIGHTINGS, Reweighting, Selection},
};
use crate::{
    Iteration, Monitor,
    solver::{Iterate, Progress, Regulariser, Settings, Status, Step, Truncation},
    stages::Stages,
};

/// Validation takes a tenth of the entries, or this many if that is fewer.
const VALIDATION_ENTRIES: f64 = 1e6;
/// With fewer entries, none can be spared, and a fixed share of the first penalty is used.
const LEAST_TO_SPLIT: u64 = 50;
/// Up to this many entries, each candidate is solved closely, since that takes moments.
const THOROUGH_ENTRIES: u64 = 3_000_000;
/// The coordinator's dense work on a column costs about as much as this many entries.
const ENTRIES_PER_COLUMN: u64 = 100;
/// A candidate is solved closely once an iteration gains less than this share.
const CLOSE: f64 = 1e-4;
/// A level of the path also ends once an iteration moves the validation error by less than this share.
const SETTLED: f64 = 3e-4;
/// The reweighting that is used where validation does not choose one.
const DEFAULT_REWEIGHTING: usize = 1;
/// `s_ref` is the weight of this atom, counted from the heaviest.
const REFERENCE_ATOM: usize = 8;
/// How closely `--noise` is met, and in how many solves at most.
const NOISE_TOLERANCE: f64 = 1e-3;
const NOISE_SOLVES: usize = 50;

/// What decides the size of the model, in the data's units.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Goal {
    /// The optimum under this bound or penalty.
    Optimum(Regulariser),
    /// The least bound under which the residuals have this root mean square.
    Noise(f64),
    /// The least validation error.
    Validation,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Stage {
    /// One penalty of the path, without the validation entries.
    Path,
    /// One reweighting, without the validation entries.
    Trial(usize),
    /// The convex problem on all the data; the number counts the bounds tried for a noise level.
    Solve(usize),
    /// The chosen reweighting, on all the data.
    Debias,
    Over,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Course {
    stage: Stage,
    progress: Progress,
    selection: Option<Selection>,
    /// The rank with which the stage began.
    first_rank: usize,
    /// Iterations of all stages.
    iterations: usize,
    latest_error: Option<f64>,
    convex: Option<Convex>,
    debiased: bool,
    pub(super) reweighting: Option<Reweighting>,
}

impl Course {
    /// Fits the biases, and sets the first stage's regulariser.
    pub(super) fn begin(iterate: &mut Completion) -> Result<Self> {
        let Problem { goal, has_validation, statistics, settings, ref start, .. } =
            *iterate.problem;
        let validates = goal == Goal::Validation && start.is_none();
        let splits = validates && !has_validation && statistics.entries >= LEAST_TO_SPLIT;
        iterate.hold_out(if splits {
            (VALIDATION_ENTRIES / statistics.entries as f64).min(0.1)
        } else {
            0.0
        })?;
        match start {
            Some(start) => iterate.adopt(start)?,
            None => iterate.move_biases(if is_thorough(&statistics) { 4 } else { 1 })?,
        }

        let scale = iterate.point.setup.scale;
        let mut selection = None;
        match (goal, start) {
            (Goal::Optimum(Regulariser::Penalty(penalty)), _) => {
                iterate.set_penalty(penalty / scale)
            }
            (_, Some(start)) if start.penalty > 0.0 => iterate.set_penalty(start.penalty / scale),
            _ => {
                let first = iterate.top_singular_value(&settings)?;
                iterate.set_penalty(first * if is_thorough(&statistics) { 0.6 } else { 0.3 });
                if validates {
                    selection = iterate.score()?.0.map(|error| Selection::new(first, error));
                }
            }
        }
        match goal {
            Goal::Optimum(Regulariser::Bound(bound)) => iterate.set_bound(bound / scale)?,
            Goal::Noise(_) => iterate.set_bound(iterate.point.weights.sum())?,
            _ => {}
        }
        Ok(Self {
            stage: if selection.is_some() { Stage::Path } else { Stage::Solve(0) },
            progress: Progress::default(),
            selection,
            first_rank: iterate.atoms(),
            iterations: 0,
            latest_error: None,
            convex: None,
            debiased: false,
            reweighting: None,
        })
    }

    pub(super) fn is_debiased(&self) -> bool {
        self.debiased
    }

    fn stage_name(&self) -> &'static str {
        match self.stage {
            Stage::Path => "path",
            Stage::Trial(_) => "trial",
            Stage::Debias => "debias",
            Stage::Solve(_) | Stage::Over => "solve",
        }
    }

    /// The error by which the model was chosen or, with nothing to choose, the latest.
    pub(super) fn validation_rmse(&self) -> Option<f64> {
        self.selection.as_ref().map(|selection| selection.best.error).or(self.latest_error)
    }

    /// The outer loop's settings for the present stage.
    fn settings(&self, problem: &Problem) -> Settings {
        let given = problem.settings;
        let held = |settings: Settings| Settings { block: 0, enhance_steps: 0, ..settings };
        // A candidate needs no certificate.
        let close = Settings {
            max_iterations: 8,
            tolerance: 0.0,
            stall_tolerance: given.stall_tolerance.max(CLOSE),
            ..given
        };
        let quick = Settings {
            max_iterations: 1,
            descent_rounds: given.descent_rounds.div_ceil(2),
            truncation: Truncation::Zeros,
            ..given
        };
        let brief = Settings { descent_rounds: given.descent_rounds.div_ceil(4), ..quick };
        match (self.stage, is_thorough(&problem.statistics)) {
            (Stage::Debias, _) if given.descent_rounds == 0 => {
                Settings { enhance_steps: 1000, max_iterations: 1, ..held(given) }
            }
            (Stage::Debias, false) => held(Settings { truncation: given.truncation, ..quick }),
            (Stage::Path, true) => close,
            (Stage::Path, false) if self.first_rank < given.max_atoms => brief,
            (Stage::Path | Stage::Trial(_), false) => held(brief),
            (Stage::Trial(_) | Stage::Debias, true) => held(close),
            (_, false)
                if self
                    .selection
                    .as_ref()
                    .is_some_and(|selection| selection.best.reweighting.is_some()) =>
            {
                held(brief)
            }
            (_, false) if self.selection.is_some() => {
                Settings { block: 0, truncation: given.truncation, ..quick }
            }
            (_, false) if problem.goal == Goal::Validation => {
                Settings { max_iterations: 2, ..quick }
            }
            _ => given,
        }
    }

    fn after_convex(&mut self, iterate: &mut Completion) -> Result<Stage> {
        let problem = iterate.problem;
        // A certificate takes several wide passes. After a limit the user has asked for an end to
        // the work, and on large data the choice of a model is in a hurry.
        if is_hurried(problem) {
            self.progress.note(iterate.bound_from_above(Some(f64::MAX))?);
        } else if problem.goal == Goal::Validation || self.progress.status == Some(Status::Stalled)
        {
            self.progress.certify(iterate)?;
        }
        let mut convex = self.convex(iterate);
        if problem.goal == Goal::Validation {
            let spent = self.iterations > problem.settings.max_iterations;
            convex.status = if spent { Status::IterationLimit } else { Status::Selected };
        }
        self.convex = Some(convex);
        let earlier = problem
            .start
            .as_ref()
            .filter(|_| problem.goal == Goal::Validation)
            .and_then(|start| start.reweighting);
        let chosen =
            self.selection.as_ref().and_then(|selection| selection.best.reweighting).or(earlier);
        self.debiased = problem.debias.unwrap_or(chosen.is_some());
        if !self.debiased {
            return Ok(Stage::Over);
        }
        if problem.settings.descent_rounds == 0 {
            // The papers' debiasing: the same atoms, with their weights fitted freely.
            iterate.set_penalty(0.0);
        } else {
            let reweighting =
                self.reweighting.insert(chosen.unwrap_or(REWEIGHTINGS[DEFAULT_REWEIGHTING]));
            iterate.reweight(iterate.point.ridge, *reweighting);
        }
        Ok(Stage::Debias)
    }

    /// What the convex problem came to or, if the run was cut short, where it stood.
    pub(super) fn convex(&self, iterate: &Completion) -> Convex {
        let (point, scale) = (&iterate.point, iterate.point.setup.scale);
        self.convex.unwrap_or_else(|| Convex {
            status: self.progress.status.unwrap_or(Status::Interrupted),
            objective: iterate.objective(),
            bound: self.progress.lower_bound(iterate),
            relative_gap: self.progress.relative_gap(iterate),
            tau: scale
                * if let Regulariser::Bound(bound) = point.regulariser {
                    bound
                } else {
                    point.weights.sum()
                },
            lambda: scale * point.ridge,
        })
    }
}

impl Stages<Completion<'_>> for Course {
    fn stage(&self, iterate: &Completion, _: usize) -> Option<(Settings, Progress)> {
        (self.stage != Stage::Over).then(|| (self.settings(iterate.problem), self.progress.clone()))
    }

    fn observe(&mut self, iterate: &mut Completion, progress: &mut Progress) -> Result<Iteration> {
        let (validation_rmse, test_rmse) = iterate.score()?;
        let change = validation_rmse.zip(self.latest_error).map(|(now, before)| now / before - 1.0);
        let settled =
            progress.iterations > 1 && change.is_some_and(|change| change.abs() < SETTLED);
        if settled && self.stage == Stage::Path {
            progress.status = progress.status.or(Some(Status::Selected));
        }
        (self.progress, self.latest_error) = (progress.clone(), validation_rmse);
        self.iterations += 1;
        let lambda = Some(iterate.point.ridge * iterate.point.setup.scale);
        let iteration = Iteration::of(self.stage_name(), iterate, progress);
        Ok(Iteration { lambda, validation_rmse, test_rmse, ..iteration })
    }

    fn boundary(&self, iterate: &mut Completion, monitor: &mut Monitor) -> Result<Option<Status>> {
        monitor.boundary(iterate.shards, &(&iterate.point, self))
    }

    fn advance(&mut self, iterate: &mut Completion, _: usize) -> Result<()> {
        let problem = iterate.problem;
        let (error, spent) = (
            self.latest_error.unwrap_or(f64::MAX),
            self.iterations >= problem.settings.max_iterations,
        );
        self.stage = match (self.stage, &mut self.selection) {
            (Stage::Path, Some(selection)) => {
                match selection.after_level(
                    iterate.point.ridge,
                    iterate.atoms(),
                    problem.settings.max_atoms,
                    error,
                ) {
                    Some(penalty) if !spent => {
                        iterate.set_penalty(penalty);
                        Stage::Path
                    }
                    _ if spent || problem.debias == Some(false) || selection.best.rank == 0 => {
                        take_all_data(iterate, selection)?
                    }
                    _ => {
                        let trial =
                            if is_thorough(&problem.statistics) { 0 } else { DEFAULT_REWEIGHTING };
                        iterate.reweight(selection.best.penalty, REWEIGHTINGS[trial]);
                        Stage::Trial(trial)
                    }
                }
            }
            (Stage::Trial(trial), Some(selection)) => {
                let patient = is_thorough(&problem.statistics);
                match selection.after_trial(trial, error, patient) && !spent {
                    true => {
                        iterate.reweight(selection.best.penalty, REWEIGHTINGS[trial + 1]);
                        Stage::Trial(trial + 1)
                    }
                    false => take_all_data(iterate, selection)?,
                }
            }
            (Stage::Solve(tried), _) => {
                match next_bound(iterate)?.filter(|_| tried < NOISE_SOLVES && !spent) {
                    Some(bound) => {
                        iterate.set_bound(bound)?;
                        Stage::Solve(tried + 1)
                    }
                    None => self.after_convex(iterate)?,
                }
            }
            _ => Stage::Over,
        };
        (self.progress, self.first_rank) = (Progress::default(), iterate.atoms());
        Ok(())
    }
}

pub(super) fn is_thorough(statistics: &Statistics) -> bool {
    effort(statistics) <= THOROUGH_ENTRIES
}

/// Whether the run chooses a model for large data, so that no stage comes near its optimum.
pub(super) fn is_hurried(problem: &Problem) -> bool {
    problem.goal == Goal::Validation && !is_thorough(&problem.statistics)
}

/// The work of one iteration at a given rank, counted in entries.
pub fn effort(statistics: &Statistics) -> u64 {
    statistics.entries + ENTRIES_PER_COLUMN * statistics.cols as u64
}

/// The fastest settings for this goal, on data of this [`effort`].
pub fn fastest(goal: Goal, effort: u64) -> Settings {
    let chooses = goal == Goal::Validation;
    Settings {
        block: 32,
        omega: None,
        step: Step::Enhancement,
        enhance_steps: 1,
        descent_rounds: 4,
        truncation: Truncation::Rebase,
        eta: 0.001,
        // Predictions settle long before the gap does.
        tolerance: if chooses { 1e-2 } else { 1e-3 },
        stall_tolerance: 0.0,
        max_iterations: 10_000,
        max_atoms: if chooses && effort > THOROUGH_ENTRIES { 64 } else { 1024 },
    }
}

/// Ends the search: takes the validation entries back, and sets the chosen penalty.
fn take_all_data(iterate: &mut Completion, selection: &Selection) -> Result<Stage> {
    // The noise in G, which the penalty must match, grows as count^(½ − α).
    let setup = iterate.point.setup;
    iterate.set_penalty(selection.best.penalty * (1.0 - setup.holdout).powf(setup.weighting - 0.5));
    if setup.holdout > 0.0 {
        iterate.hold_out(0.0)?;
    }
    Ok(Stage::Solve(0))
}

/// For a noise level that is not met yet, Newton's step on the residual's norm as a function of τ
/// (van den Berg and Friedlander, 2008). That function is convex, so the steps rise to the root.
fn next_bound(iterate: &mut Completion) -> Result<Option<f64>> {
    let (Regulariser::Bound(bound), Goal::Noise(noise)) =
        (iterate.point.regulariser, iterate.problem.goal)
    else {
        return Ok(None);
    };
    let (norm, point) = (iterate.measure_misfit()?.sqrt(), &iterate.point);
    let target = noise / point.setup.scale * (iterate.problem.statistics.entries as f64).sqrt();
    let next = (bound + (norm - target) * norm / point.top_singular_value).max(0.0);
    let met = (norm - target).abs()
        <= NOISE_TOLERANCE * target.max(NOISE_TOLERANCE * (2.0 * point.loss_at_zero).sqrt());
    Ok((!met && next.is_finite() && next != bound).then_some(next))
}

impl Completion<'_> {
    fn set_penalty(&mut self, penalty: f64) {
        (self.point.regulariser, self.point.ridge) = (Regulariser::Penalty(penalty), penalty);
        self.point.shares.fill(1.0);
    }

    fn set_bound(&mut self, bound: f64) -> Result<()> {
        self.point.regulariser = Regulariser::Bound(bound);
        if self.point.weights.sum() > bound {
            self.refresh()?;
            self.move_weights(self.projection().0, Some(1.0))?;
        }
        Ok(())
    }

    fn reweight(&mut self, penalty: f64, Reweighting { theta, boost }: Reweighting) {
        self.set_penalty(penalty * boost);
        let weights = &self.point.weights;
        let reference =
            weights.iter().take(REFERENCE_ATOM).fold(f64::MAX, |least, &weight| least.min(weight));
        self.point.shares = weights.mapv(|weight| 1.0 - theta * weight / (weight + reference));
    }
}
