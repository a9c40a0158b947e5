//! The stages of a run, each of which is a call of the outer loop.

use cogent_common::{
    Result,
    continuous::{Fit, Gridding, Measure, Price, Problem, Solving, Watch},
    random::mix,
    shards::Shards,
    solver::{LowerBound, Progress, Regulariser, Settings, Status, solve},
};
use serde::{Deserialize, Serialize};

use super::grid::Spread;
use crate::{Iteration, Monitor};

/// What a run is after.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Goal {
    /// The optimum of the convex problem.
    Optimum(Regulariser),
    /// For squares: the optimum at the least bound that leaves this root mean square residual.
    Noise(f64),
    /// The atoms that earn their price, under a penalty that does not depend on their number.
    Selection { penalty: f64 },
}

/// A problem, and how to go about it.
pub struct Plan<'a> {
    pub problem: Problem<'a>,
    pub start: Measure,
    pub goal: Goal,
    /// For a selection, and for debiasing.
    pub price: Price,
    /// The atoms that a selection takes on trial, beyond those that earn their price.
    pub lookahead: usize,
    /// Whether the convex optimum is refitted without its bound, and pruned by the price.
    pub debias: bool,
    pub settings: Settings,
    pub gridding: Gridding,
    pub seed: u64,
    /// Whether the shards hold the model's grid.
    pub is_sharded: bool,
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
    /// Atoms come while they earn their price, and go when they do not.
    Select,
    /// A few more come whatever they earn. One may open the way for the next, or prove better than
    /// one that is there; the selection that follows decides.
    Explore,
    Debias,
}

/// Where a run stands. With the measure, it is the checkpoint.
#[derive(Serialize, Deserialize)]
struct Course {
    stage: Stage,
    regulariser: Regulariser,
    progress: Progress,
    watch: Watch,
    iterations: usize,
    /// The best selection and its criterion, or the convex solution.
    kept: Option<(f64, Solution)>,
}

type Run<'a> = Solving<'a, Spread<'a>>;

impl Course {
    fn settings(&self, plan: &Plan) -> Settings {
        let settings = plan.settings;
        let left =
            settings.max_iterations.saturating_sub(self.iterations - self.progress.iterations);
        let priced = Settings { max_iterations: left, enhance_steps: 0, ..settings };
        match self.stage {
            Stage::Solve => Settings { max_iterations: left, ..settings },
            Stage::Select => priced,
            Stage::Explore => {
                let max_atoms = settings.max_atoms.saturating_add(plan.lookahead);
                Settings { block: 1, max_iterations: plan.lookahead.min(left), max_atoms, ..priced }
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

    /// Runs the present stage to its end, or to a stop from outside.
    fn advance(&mut self, run: &mut Run, plan: &Plan, monitor: &mut Monitor) -> Result<Status> {
        let (settings, is_convex) = (self.settings(plan), self.stage == Stage::Solve);
        run.fit.set_goal(self.regulariser, (!is_convex).then_some(plan.price));
        (run.fit.exploring, run.fit.cap) = (self.stage == Stage::Explore, settings.max_atoms);
        run.fit.seed = mix(plan.seed, self.iterations as u64);
        let name = format!("{:?}", self.stage).to_lowercase();
        solve(run, &settings, &mut self.progress.clone(), |run, progress| {
            self.iterations += 1;
            run.fit.seed = mix(plan.seed, self.iterations as u64);
            if matches!(self.stage, Stage::Select | Stage::Debias)
                && self.watch.is_at_rest(&mut run.fit)
            {
                progress.status = Some(Status::Selected);
            }
            let mut iteration = Iteration::of(&name, run, progress);
            iteration.relative_gap = iteration.relative_gap.filter(|_| is_convex);
            iteration.lambda = is_convex.then(|| run.fit.multiplier());
            monitor.record(iteration);
            self.progress = progress.clone();
            let stop = monitor.boundary(run.search.shards, &(&*self, run.fit.measure()))?;
            progress.status = stop.or(progress.status);
            Ok(())
        })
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

/// What [`Monitor::begin`] returns for a run that resumes.
#[derive(Deserialize)]
pub struct Resumed(Course, Measure);

/// Carries out a plan, from its start or from where it was `resumed`.
pub fn run(
    plan: &Plan,
    shards: &mut dyn Shards,
    monitor: &mut Monitor,
    resumed: Option<Resumed>,
) -> Result<Solution> {
    let (stage, regulariser) = match plan.goal {
        Goal::Optimum(regulariser) => (Stage::Solve, regulariser),
        Goal::Noise(_) => (Stage::Solve, Regulariser::Bound(0.0)),
        Goal::Selection { penalty } => (Stage::Select, Regulariser::Penalty(penalty)),
    };
    let mut fit = Fit::new(plan.problem, plan.start.clone(), regulariser)?;
    fit.gridding = plan.gridding;
    let (progress, watch) = Default::default();
    let mut course = Course { stage, regulariser, progress, watch, iterations: 0, kept: None };
    if let Some(Resumed(saved, measure)) = resumed {
        course = saved;
        fit.restore(measure)?;
    }
    let search = Spread { shards, model: plan.problem.model, is_sharded: plan.is_sharded };
    let mut run = Solving { fit, search };
    loop {
        let status = course.advance(&mut run, plan, monitor)?;
        if course.stage == Stage::Solve && status != Status::Interrupted {
            course.progress.certify(&mut run)?;
        }
        if let Some(solution) = course.turn(&mut run, plan, status)? {
            return Ok(solution);
        }
    }
}
