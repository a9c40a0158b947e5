//! The stages of a run. Each is one call of the outer loop, warm-started from the one before.

use cogent_common::{
    Result,
    solver::{Iterate, Progress, Regulariser, Settings, Status},
};
use serde::{Deserialize, Serialize};

use super::{
    Goal, Linear, Problem, Waypoint, debias::MOST_ATOMS, folds::Folds, frames::Form,
    sizing::Sizing, validation::Chosen,
};
use crate::{
    Iteration, Monitor,
    convex::{Convex, NOISE_SOLVES, bound_and_penalty, conclude, next_bound},
    stages::Stages,
};

// These three values are judgements that no measurement on record supports.
/// Folds and the levels on the way are solved to this gap, which is far below their errors' own noise.
const FOLD_TOLERANCE: f64 = 1e-4;
/// A tiny penalty is approached by this factor at a time. Met at once, it would be fitted exactly by
/// whichever atoms came first, and the gradient would then be too small to show better ones.
const APPROACH: f64 = 1e-3;
/// An intercept that was not asked for is dropped if it is within this many standard errors of zero.
const NO_INTERCEPT: f64 = 3.0;

#[derive(Default, Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Stage {
    /// One penalty, without one fold.
    #[default]
    Fold,
    /// One level of the penalties of parts that have no bound.
    Size,
    /// A greater penalty than the problem's.
    Approach,
    /// All the data, at this step of the path. The last step is the problem itself.
    Solve(usize),
    /// All the data, at this one of the bounds that are tried for a noise level.
    Search(usize),
    Over,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Continuation {
    pub(super) stage: Stage,
    pub(super) progress: Progress,
    /// Iterations of all stages.
    pub(super) iterations: usize,
    /// The least penalty whose solution is zero.
    pub(super) largest: f64,
    pub(super) folds: Option<Folds>,
    pub(super) sizing: Option<Sizing>,
    pub(super) chosen: Option<Chosen>,
    pub(super) path: Vec<Waypoint>,
    pub(super) convex: Option<Convex>,
    pub(super) debiased: bool,
}

impl Continuation {
    pub(super) fn begin(iterate: &mut Linear) -> Result<Self> {
        let problem = iterate.problem;
        let mut stages = Self::default();
        if let Goal::Validation(count) = problem.goal {
            stages.folds = Folds::begin(iterate, count)?;
            if stages.folds.is_none() {
                stages.stage = stages.enter_step(iterate, 0);
            }
            return Ok(stages);
        }
        iterate.design.hold_out(Form::asked(&problem.data), None)?;
        iterate.reset(&match &problem.goal {
            Goal::Optimum(regularisers) => regularisers.clone(),
            _ => vec![Regulariser::Bound(0.0); problem.sets.len()],
        })?;
        stages.measure(iterate)?;
        stages.stage = match &problem.goal {
            Goal::Noise(_) => Stage::Search(0),
            Goal::Sizes(bounds) => {
                stages.sizing = Some(Sizing::begin(iterate, bounds)?);
                Stage::Size
            }
            _ => stages.approach(iterate, APPROACH * stages.largest),
        };
        if let Some(start) = &problem.start {
            iterate.start_from(start)?;
        }
        Ok(stages)
    }

    /// At x = 0, finds the least penalty that keeps it there.
    fn measure(&mut self, iterate: &mut Linear) -> Result<()> {
        iterate.ask_oracles(1, 0)?;
        self.largest = iterate.point.bases[0].dual;
        Ok(())
    }

    fn stage_name(&self, problem: &Problem) -> &'static str {
        match self.stage {
            Stage::Fold => "fold",
            Stage::Size | Stage::Approach => "path",
            Stage::Solve(step) if step + 1 < problem.path => "path",
            _ => "solve",
        }
    }

    /// The outer loop's settings for the present stage.
    fn settings(&self, problem: &Problem) -> Settings {
        let given = problem.settings;
        let earlier = self.iterations - self.progress.iterations;
        let max_iterations = given.max_iterations.saturating_sub(earlier);
        let tolerance = match (self.stage, &self.sizing) {
            (Stage::Fold | Stage::Approach, _) => given.tolerance.max(FOLD_TOLERANCE),
            (_, Some(sizing)) => sizing.tolerance,
            _ => given.tolerance,
        };
        Settings { max_iterations, tolerance, ..given }
    }

    /// The first part's regulariser in the problem itself.
    fn last(&self, problem: &Problem) -> Regulariser {
        match (&problem.goal, &self.chosen) {
            (Goal::Optimum(regularisers), _) => regularisers[0],
            (_, chosen) => {
                Regulariser::Penalty(chosen.as_ref().map_or(self.largest, |own| own.level.lambda))
            }
        }
    }

    /// Goes to this penalty, if the problem's own is far below it, and otherwise to the problem.
    fn approach(&self, iterate: &mut Linear, penalty: f64) -> Stage {
        let problem = iterate.problem;
        let is_cold = problem.path == 0 && problem.start.is_none() && problem.settings.block > 1;
        match self.last(problem) {
            Regulariser::Penalty(last)
                if is_cold && last > 0.0 && last < penalty * APPROACH.sqrt() =>
            {
                iterate.point.bases[0].regulariser = Regulariser::Penalty(penalty);
                Stage::Approach
            }
            _ => self.enter_step(iterate, 0),
        }
    }

    /// Sets the regulariser of one step of the path: bounds rise evenly, and penalties fall by a
    /// fixed ratio.
    fn enter_step(&self, iterate: &mut Linear, step: usize) -> Stage {
        let (last, steps) = (self.last(iterate.problem), iterate.problem.path);
        let share = (step + 1) as f64 / steps as f64;
        iterate.point.bases[0].regulariser = match last {
            Regulariser::Bound(bound) if step + 1 < steps => Regulariser::Bound(share * bound),
            Regulariser::Penalty(penalty) if step + 1 < steps && penalty < self.largest => {
                let ratio = if penalty > 0.0 { penalty / self.largest } else { 1e-6 };
                Regulariser::Penalty(self.largest * ratio.powf(share))
            }
            _ => last,
        };
        Stage::Solve(step)
    }

    /// Starts on all the data, in the form that has been chosen.
    fn enter_chosen(&mut self, iterate: &mut Linear, form: Form) -> Result<Stage> {
        iterate.start_on(form, None)?;
        self.measure(iterate)?;
        self.path.clear();
        Ok(self.approach(iterate, APPROACH * self.largest))
    }

    /// Whether the model has an intercept that nobody asked for, and that the data does not need.
    fn has_idle_intercept(&self, iterate: &mut Linear) -> Result<bool> {
        let (data, form) = (&iterate.problem.data, iterate.design.form);
        let is_open =
            data.intercept.is_none() && form == Form { intercept: true, standardize: false };
        let Some(chosen) = self.chosen.as_ref().filter(|_| is_open && data.loss.is_squares())
        else {
            return Ok(false);
        };
        let rows = data.weights.iter().filter(|&&weight| weight > 0.0).count() as f64;
        let least = NO_INTERCEPT * chosen.level.errors[usize::from(chosen.debias)] / rows.sqrt();
        Ok(iterate.unscaled(0..1)?.1.iter().all(|intercept| intercept.abs() < least))
    }

    fn finish(&mut self, iterate: &mut Linear) -> Result<Stage> {
        let problem = iterate.problem;
        self.progress.certify(iterate)?;
        let mut convex = self.convex(iterate);
        if convex.status == Status::Converged {
            let gap = convex.objective - convex.bound.map_or(0.0, |bound| bound.value);
            let is_penalised =
                matches!(self.last(problem), Regulariser::Penalty(penalty) if penalty > 0.0);
            convex.status = match problem.goal {
                Goal::Validation(_) | Goal::Sizes(_) => Status::Selected,
                // A loss may be as good as zero, but a penalty is not met just because it is tiny.
                Goal::Optimum(_)
                    if is_penalised
                        && gap > 2.0 * problem.settings.tolerance * convex.objective =>
                {
                    Status::Stalled
                }
                _ => Status::Converged,
            };
        }
        self.convex = Some(convex);
        if problem.debias.unwrap_or(self.chosen.as_ref().is_some_and(|chosen| chosen.debias)) {
            self.debiased = iterate.debias(MOST_ATOMS)?;
            if !self.debiased {
                tracing::warn!("the model is not debiased: it has more than {MOST_ATOMS} atoms");
            }
        }
        Ok(Stage::Over)
    }

    /// Leaves the iterate at what a run that ends early with this status has to show.
    pub(super) fn cut_short(&mut self, iterate: &mut Linear, status: Status) -> Result<Stage> {
        let is_on_the_way = self.stage_name(iterate.problem) == "path";
        if let Some(folds) = self.folds.take() {
            tracing::warn!(
                "cross-validation was cut short: the model is the best so far without the first fold, and its error is that on the fold"
            );
            (self.chosen, self.progress) = (Some(folds.fall_back(iterate)?), Progress::default());
            self.path.clear();
        } else if let Some(sizing) = self.sizing.take() {
            sizing.conclude(iterate)?;
            self.progress = Progress::default();
        } else if is_on_the_way {
            // The bounds so far are those of another problem.
            self.enter_step(iterate, iterate.problem.path.saturating_sub(1));
            self.progress = Progress::default();
            self.progress.note(iterate.ask_oracles(1, 0)?.0);
            iterate.prune()?;
        }
        self.convex = Some(Convex { status, ..self.convex(iterate) });
        Ok(Stage::Over)
    }

    /// What the convex problem came to or, if the run was cut short, where it stood.
    pub(super) fn convex(&self, iterate: &Linear) -> Convex {
        let basis = &iterate.point.bases[0];
        let sizes = [basis.norm, basis.dual];
        self.convex.unwrap_or_else(|| conclude(iterate, &self.progress, basis.regulariser, sizes))
    }

    fn after_search(
        &mut self,
        iterate: &mut Linear,
        tried: usize,
        noise: f64,
        spent: bool,
    ) -> Result<Stage> {
        let problem = iterate.problem;
        let total = problem.data.weights.iter().sum::<f64>() * iterate.design.tasks() as f64;
        let (point, basis) = (&iterate.point, &iterate.point.bases[0]);
        let losses = [point.fit.loss, 0.5 * noise * noise * total, iterate.scale()];
        let next = next_bound(
            basis.regulariser,
            if iterate.has_vanished(100.0) { 0.0 } else { basis.dual },
            losses,
        );
        if let Some(bound) = next.filter(|_| tried < NOISE_SOLVES && !spent) {
            iterate.point.bases[0].regulariser = bound;
            iterate.point.bases[0].project(&problem.sets[0])?;
            return iterate.settle().map(|()| Stage::Search(tried + 1));
        }
        if spent && next.is_some() {
            self.progress.status = Some(Status::IterationLimit);
        }
        self.finish(iterate)
    }
}

impl Stages<Linear<'_>> for Continuation {
    fn stage(&self, iterate: &Linear, _: usize) -> Option<(Settings, Progress)> {
        (self.stage != Stage::Over).then(|| (self.settings(iterate.problem), self.progress.clone()))
    }

    fn observe(&mut self, iterate: &mut Linear, progress: &mut Progress) -> Result<Iteration> {
        (self.progress, self.iterations) = (progress.clone(), self.iterations + 1);
        let basis = &iterate.point.bases[0];
        let lambda = Some(bound_and_penalty(basis.regulariser, [basis.norm, basis.dual]).1);
        Ok(Iteration {
            lambda,
            ..Iteration::of(self.stage_name(iterate.problem), iterate, progress)
        })
    }

    fn boundary(&self, iterate: &mut Linear, monitor: &mut Monitor) -> Result<Option<Status>> {
        let design = &mut iterate.design;
        monitor.boundary(design.shards, &(design.form, design.frame.fold, &iterate.point, self))
    }

    fn advance(&mut self, iterate: &mut Linear, _: usize) -> Result<()> {
        let problem = iterate.problem;
        let spent = self.iterations >= problem.settings.max_iterations;
        let is_unfinished = self.stage_name(problem) != "solve"
            || self.progress.status == Some(Status::IterationLimit);
        self.stage = match (self.stage, &problem.goal) {
            _ if spent && is_unfinished && self.folds.is_some() => {
                self.cut_short(iterate, Status::IterationLimit)?
            }
            (Stage::Fold, _) => {
                self.chosen =
                    self.folds.as_mut().map_or(Ok(None), |folds| folds.advance(iterate))?;
                match &self.chosen {
                    Some(chosen) => self.enter_chosen(iterate, chosen.form)?,
                    None => Stage::Fold,
                }
            }
            (Stage::Size, _) => {
                match self.sizing.as_mut().is_some_and(|own| own.advance(iterate)) {
                    true if spent => self.cut_short(iterate, Status::IterationLimit)?,
                    true => Stage::Size,
                    false => {
                        self.sizing.take().map_or(Ok(()), |sizing| sizing.conclude(iterate))?;
                        Stage::Solve(0)
                    }
                }
            }
            (Stage::Approach, _) if spent => self.cut_short(iterate, Status::IterationLimit)?,
            (Stage::Approach, _) => {
                self.approach(iterate, APPROACH * iterate.point.bases[0].threshold(0.0))
            }
            (Stage::Solve(step), _) => {
                if problem.path > 0 {
                    self.path.push(iterate.waypoint()?);
                }
                match step + 1 < problem.path {
                    true => {
                        self.enter_step(iterate, if spent { problem.path - 1 } else { step + 1 })
                    }
                    false if !spent && self.has_idle_intercept(iterate)? => {
                        self.enter_chosen(iterate, Form::default())?
                    }
                    false => self.finish(iterate)?,
                }
            }
            (Stage::Search(tried), &Goal::Noise(noise)) => {
                self.after_search(iterate, tried, noise, spent)?
            }
            _ => Stage::Over,
        };
        self.progress = Progress::default();
        Ok(())
    }
}
