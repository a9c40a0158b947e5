//! The stages of a run, each of which is a call of the outer loop.

use cogent_common::{
    Result,
    continuous::Gridding,
    shards::Shards,
    solver::{LowerBound, Progress, Regulariser, Settings, Status},
};
use cogent_continuous::{Fit, Measure, Problem, Selection, Solving, Watch};
use cogent_kernels::random::mix;
use serde::{Deserialize, Serialize};

use super::grid::Spread;
use crate::{Iteration, Monitor, stages::Stages};

/// What a run is after.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Goal {
    /// The optimum of the convex problem.
    Optimum(Regulariser),
    /// For squares: the optimum at the least bound that leaves this root mean square residual.
    Noise(f64),
    /// The atoms that pass the threshold, under a penalty that does not depend on their number.
    Selection { penalty: f64 },
}

/// A problem, and how to go about it.
#[derive(Clone)]
pub struct Plan<'a> {
    pub problem: Problem<'a>,
    pub start: Measure,
    pub goal: Goal,
    /// For a selection, and for debiasing.
    pub selection: Selection,
    /// The atoms that a selection takes on trial, beyond those that pass the threshold.
    pub lookahead: usize,
    /// Whether the convex optimum is refitted without its bound, and pruned by the threshold.
    pub debias: bool,
    pub settings: Settings,
    pub gridding: Gridding,
    pub seed: u64,
    /// Whether the shards hold the model's grid.
    pub is_sharded: bool,
}

impl<'a> Plan<'a> {
    /// Whether atoms are chosen by their gain.
    pub fn selects(&self) -> bool {
        matches!(self.goal, Goal::Selection { .. })
    }

    /// The same plan from another start, which may have been fitted to another problem.
    pub fn from(&self, start: &Measure) -> Self {
        Self { start: start.bare(), ..*self }
    }

    /// The same selection with no trial of further atoms, and with at most `atoms` of them.
    pub fn capped(mut self, atoms: usize) -> Self {
        (self.lookahead, self.settings.max_atoms) = (0, self.settings.max_atoms.min(atoms));
        self
    }

    /// The same selection with no search: atoms descend, and may leave.
    pub fn pruning(mut self) -> Self {
        (self.lookahead, self.settings.block) = (0, 0);
        self
    }

    /// The fit at the start, with this plan's rule for atoms.
    pub fn at_start(&self) -> Result<Fit<'a>> {
        let mut fit = Fit::new(self.problem, self.start.clone(), Regulariser::Penalty(0.0))?;
        fit.set_goal(Regulariser::Penalty(0.0), Some(self.selection));
        Ok(fit)
    }
}

/// How a run ended. After debiasing, all but the measure is of the convex solution.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Solution {
    pub measure: Measure,
    pub status: Status,
    pub objective: f64,
    pub bound: Option<LowerBound>,
    pub relative_gap: Option<f64>,
    pub tau: f64,
    pub lambda: f64,
    pub debiased: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Stage {
    Solve,
    /// Atoms come while they pass the threshold, and go when they do not.
    Select,
    /// A few more come whatever they earn. One may open the way for the next, or prove better than
    /// one that is there; the selection that follows decides.
    Explore,
    Debias,
}

/// Where a run stands. With the measure, it is the checkpoint.
#[derive(Serialize, Deserialize)]
struct Continuation {
    stage: Stage,
    regulariser: Regulariser,
    progress: Progress,
    watch: Watch,
    iterations: usize,
    /// The best selection and its criterion, or the convex solution.
    kept: Option<(f64, Solution)>,
}

type Run<'a> = Solving<'a, Spread<'a>>;

impl Continuation {
    fn settings(&self, plan: &Plan) -> Settings {
        let settings = plan.settings;
        let left =
            settings.max_iterations.saturating_sub(self.iterations - self.progress.iterations);
        let selecting = Settings { max_iterations: left, enhance_steps: 0, ..settings };
        match self.stage {
            Stage::Solve => Settings { max_iterations: left, ..settings },
            Stage::Select => selecting,
            Stage::Explore => {
                let max_atoms = settings.max_atoms.saturating_add(plan.lookahead);
                Settings {
                    block: 1,
                    max_iterations: plan.lookahead.min(left),
                    max_atoms,
                    ..selecting
                }
            }
            Stage::Debias => {
                let unbound = Settings { block: 0, max_iterations: 20, ..super::FASTEST };
                Settings { enhance_steps: 0, ..unbound }
            }
        }
    }

    fn enter(&mut self, stage: Stage, regulariser: Regulariser) {
        (self.stage, self.regulariser) = (stage, regulariser);
        (self.progress, self.watch) = Default::default();
    }

    /// Sets the fit to the present stage.
    fn aim(&self, fit: &mut Fit, plan: &Plan) {
        fit.set_goal(self.regulariser, (self.stage != Stage::Solve).then_some(plan.selection));
        (fit.exploring, fit.cap) = (self.stage == Stage::Explore, self.settings(plan).max_atoms);
        fit.seed = mix(plan.seed, self.iterations as u64);
    }

    fn solution(&self, run: &Run, status: Status) -> Solution {
        let (measure, is_convex) = (run.fit.measure().clone(), self.stage == Stage::Solve);
        Solution {
            status,
            objective: if is_convex { run.fit.objective() } else { run.fit.loss() },
            bound: self.progress.lower_bound(run).filter(|_| is_convex),
            relative_gap: self.progress.relative_gap(run).filter(|_| is_convex),
            tau: match self.regulariser {
                Regulariser::Bound(bound) => bound,
                Regulariser::Penalty(_) => measure.norm(),
            },
            lambda: run.fit.multiplier(),
            debiased: false,
            measure,
        }
    }

    /// The bound to try next on the way to a noise level: Newton's step on the residual's norm,
    /// which is convex in the bound, so that it never goes too far.
    fn next_bound(&self, fit: &Fit, plan: &Plan) -> Option<f64> {
        let (Goal::Noise(noise), Regulariser::Bound(bound)) = (plan.goal, self.regulariser) else {
            return None;
        };
        let residual = (2.0 * fit.loss()).sqrt();
        let excess = residual - noise * (plan.problem.data.len() as f64).sqrt();
        let has_room = fit.measure().norm() < 0.999 * bound || fit.multiplier() <= 0.0;
        let is_short =
            excess > 1e-4 * residual && fit.loss() > 1e-20 * fit.scale && !fit.is_exact();
        (is_short && !has_room).then(|| bound + excess * residual / fit.multiplier())
    }

    /// Goes on to the next stage, or gives the result.
    fn turn(&mut self, run: &mut Run, plan: &Plan, status: Status) -> Result<Option<Solution>> {
        let is_stopped = matches!(status, Status::Interrupted | Status::TimeLimit);
        let is_spent = self.iterations >= plan.settings.max_iterations;
        let mut solution = self.solution(run, status);
        match self.stage {
            Stage::Solve if is_stopped => {}
            Stage::Solve => match self.next_bound(&run.fit, plan) {
                Some(_) if is_spent => solution.status = Status::IterationLimit,
                Some(bound) if status != Status::AtomLimit => {
                    self.enter(Stage::Solve, Regulariser::Bound(bound));
                    return Ok(None);
                }
                _ if plan.debias => {
                    self.kept = Some((0.0, solution));
                    self.enter(Stage::Debias, Regulariser::Penalty(0.0));
                    return Ok(None);
                }
                _ => {}
            },
            Stage::Debias => {
                if let Some((_, convex)) = self.kept.take() {
                    let status = if is_stopped { status } else { convex.status };
                    solution =
                        Solution { measure: solution.measure, debiased: true, status, ..convex };
                }
            }
            Stage::Explore if !is_stopped && !is_spent => {
                self.enter(Stage::Select, self.regulariser);
                return Ok(None);
            }
            Stage::Select | Stage::Explore => {
                let criterion = run.fit.criterion();
                let is_better = self.stage == Stage::Select
                    && self.kept.as_ref().is_none_or(|kept| criterion < kept.0 - 0.01);
                let goes_on = !is_stopped && !is_spent && plan.lookahead > 0 && !run.fit.is_exact();
                if is_better && goes_on {
                    self.kept = Some((criterion, solution));
                    self.enter(Stage::Explore, self.regulariser);
                    return Ok(None);
                } else if let Some((_, best)) = self.kept.take().filter(|_| !is_better) {
                    solution = best;
                }
                solution.status = match status {
                    _ if is_stopped => status,
                    Status::IterationLimit if is_spent => status,
                    _ if solution.measure.atoms.len() >= plan.settings.max_atoms => {
                        Status::AtomLimit
                    }
                    _ => Status::Selected,
                };
            }
        }
        Ok(Some(solution))
    }
}

/// A plan that is being carried out.
struct Underway<'a> {
    plan: &'a Plan<'a>,
    /// What the checkpoint holds besides.
    earlier: &'a [Vec<u8>],
    at: Continuation,
    solution: Option<Solution>,
}

impl Underway<'_> {
    fn end_stage(&mut self, run: &mut Run, status: Status) -> Result<()> {
        if self.at.stage == Stage::Solve && status != Status::Interrupted {
            self.at.progress.certify(run)?;
        }
        self.solution = self.at.turn(run, self.plan, status)?;
        if self.solution.is_none() {
            self.at.aim(&mut run.fit, self.plan);
        }
        Ok(())
    }
}

impl Stages<Run<'_>> for Underway<'_> {
    fn stage(&self, _: &Run, _: usize) -> Option<(Settings, Progress)> {
        self.solution.is_none().then(|| (self.at.settings(self.plan), self.at.progress.clone()))
    }

    fn observe(&mut self, run: &mut Run, progress: &mut Progress) -> Result<Iteration> {
        let Self { plan, at, .. } = self;
        at.iterations += 1;
        run.fit.seed = mix(plan.seed, at.iterations as u64);
        if matches!(at.stage, Stage::Select | Stage::Debias) && at.watch.is_at_rest(&mut run.fit) {
            progress.status = Some(Status::Selected);
        }
        at.progress = progress.clone();
        let is_convex = at.stage == Stage::Solve;
        let iteration = Iteration::of(&format!("{:?}", at.stage).to_lowercase(), run, progress);
        Ok(Iteration {
            relative_gap: iteration.relative_gap.filter(|_| is_convex),
            lambda: is_convex.then(|| run.fit.multiplier()),
            ..iteration
        })
    }

    fn boundary(&self, run: &mut Run, monitor: &mut Monitor) -> Result<Option<Status>> {
        monitor.boundary(run.search.shards, &(self.earlier, Some((&self.at, run.fit.measure()))))
    }

    fn advance(&mut self, run: &mut Run, _: usize) -> Result<()> {
        self.end_stage(run, self.at.progress.status.expect("a stage that has ended has a status"))
    }
}

/// A plan that was under way when a checkpoint was saved.
#[derive(Serialize, Deserialize)]
pub struct Resumed(Continuation, Measure);

impl Resumed {
    /// Whether it can be a point of this plan's problem.
    pub fn suits(&self, plan: &Plan) -> bool {
        self.1.free.len() == plan.problem.free.len()
    }
}

/// Carries out a plan, from its start or from where it was `resumed`. Checkpoints also hold the
/// results of `earlier` work. A job that `is_over` only describes the start.
pub fn run(
    plan: &Plan,
    shards: &mut dyn Shards,
    monitor: &mut Monitor,
    (earlier, resumed): (&[Vec<u8>], Option<Resumed>),
    is_over: bool,
) -> Result<Solution> {
    let (stage, regulariser) = match plan.goal {
        Goal::Optimum(regulariser) => (Stage::Solve, regulariser),
        Goal::Noise(_) => (Stage::Solve, Regulariser::Bound(0.0)),
        Goal::Selection { penalty } => (Stage::Select, Regulariser::Penalty(penalty)),
    };
    let mut fit = Fit::new(plan.problem, plan.start.clone(), regulariser)?;
    fit.gridding = plan.gridding;
    let ((progress, watch), iterations) = (Default::default(), monitor.trace.len());
    let mut stages = Continuation { stage, regulariser, progress, watch, iterations, kept: None };
    if let Some(Resumed(saved, measure)) = resumed {
        stages = saved;
        fit.restore(measure)?;
    }
    let search = Spread { shards, model: plan.problem.model, is_sharded: plan.is_sharded };
    stages.aim(&mut fit, plan);
    let (mut run, mut underway) =
        (Solving { fit, search }, Underway { plan, earlier, at: stages, solution: None });
    if is_over {
        return Ok(underway.at.solution(&run, Status::Interrupted));
    }
    if let Some(stop) = underway.follow(&mut run, monitor)? {
        underway.end_stage(&mut run, stop)?;
    }
    Ok(underway.solution.expect("the stages end with a solution, and so does a stop"))
}
