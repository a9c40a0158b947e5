//! The stages of a run. Each is one call of the outer loop, warm-started from the one before.

use std::num::NonZeroU32;

use cogent_common::{
    Result,
    fold::Fold,
    solver::{Progress, Regulariser, Settings, Status},
};
use serde::{Deserialize, Serialize};

use super::{
    Goal, Linear, Problem, Waypoint, debias::MOST_ATOMS, iterate::VANISHED, validation::Validation,
};
use crate::{
    Iteration, Monitor,
    convex::{Convex, NOISE_SOLVES, bound_and_penalty, conclude, next_bound},
    stages::Stages,
};

// These three values are judgements that no measurement on record supports.
/// Folds are solved to this gap, which is far below their errors' own noise.
const FOLD_TOLERANCE: f64 = 1e-4;
/// Unless it is asked for, debiasing is only tried in folds up to this many atoms.
const TRIAL_ATOMS: usize = 512;
/// With up to this many observations one fold's errors are too noisy to end a path early.
const FEW_OBSERVATIONS: usize = 200;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Stage {
    /// One penalty, without one fold.
    Fold {
        index: u32,
        level: usize,
    },
    /// All the data, at this step of the path. The last step is the problem itself.
    Solve(usize),
    /// All the data, at this one of the bounds that are tried for a noise level.
    Search(usize),
    Over,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Continuation {
    stage: Stage,
    progress: Progress,
    /// Iterations of all stages.
    iterations: usize,
    /// The least penalty whose solution is zero.
    largest: f64,
    pub(super) validation: Option<Validation>,
    pub(super) path: Vec<Waypoint>,
    convex: Option<Convex>,
    pub(super) debiased: bool,
}

impl Continuation {
    pub(super) fn begin(iterate: &mut Linear) -> Result<Self> {
        let problem = iterate.problem;
        iterate.design.hold_out(None)?;
        iterate.reset(&match &problem.goal {
            Goal::Optimum(regularisers) => regularisers.clone(),
            _ => vec![Regulariser::Bound(0.0)],
        })?;
        iterate.ask_oracles(1, 0)?;
        let mut stages = Self {
            stage: Stage::Search(0),
            progress: Progress::default(),
            iterations: 0,
            largest: iterate.point.bases[0].dual,
            validation: None,
            path: Vec::new(),
            convex: None,
            debiased: false,
        };
        stages.stage = match problem.goal {
            Goal::Noise(_) => Stage::Search(0),
            Goal::Validation(_) if stages.largest > 0.0 => {
                stages.validation = Some(Validation::new(stages.largest, problem.debias));
                stages.enter_level(iterate, 0, 0)?
            }
            _ => stages.enter_step(iterate, 0)?,
        };
        if let Some(start) = &problem.start {
            iterate.start_from(start)?;
        }
        Ok(stages)
    }

    fn stage_name(&self, problem: &Problem) -> &'static str {
        match self.stage {
            Stage::Fold { .. } => "fold",
            Stage::Solve(step) if step + 1 < problem.path => "path",
            _ => "solve",
        }
    }

    /// The outer loop's settings for the present stage.
    fn settings(&self, problem: &Problem) -> Settings {
        let given = problem.settings;
        let earlier = self.iterations - self.progress.iterations;
        let max_iterations = given.max_iterations.saturating_sub(earlier);
        let floor = if let Stage::Fold { .. } = self.stage { FOLD_TOLERANCE } else { 0.0 };
        Settings { max_iterations, tolerance: given.tolerance.max(floor), ..given }
    }

    fn enter_level(&self, iterate: &mut Linear, index: u32, level: usize) -> Result<Stage> {
        let problem = iterate.problem;
        if let (0, Goal::Validation(count)) = (level, &problem.goal) {
            iterate.design.hold_out(Some(Fold { seed: problem.seed, index, count: *count }))?;
            iterate.reset(&[Regulariser::Penalty(0.0)])?;
        }
        // The loss is a sum, so the penalty goes with the share of the data.
        let share =
            iterate.design.training.iter().sum::<f64>() / problem.data.weights.iter().sum::<f64>();
        let penalty = self.validation.as_ref().map_or(0.0, |validation| validation.penalty(level));
        iterate.point.bases[0].regulariser = Regulariser::Penalty(share * penalty);
        Ok(Stage::Fold { index, level })
    }

    /// Sets the regulariser of one step of the path: bounds rise evenly, and penalties fall by a
    /// fixed ratio.
    fn enter_step(&self, iterate: &mut Linear, step: usize) -> Result<Stage> {
        let (problem, steps) = (iterate.problem, iterate.problem.path);
        let last = match (&problem.goal, self.validation.as_ref().and_then(Validation::best)) {
            (Goal::Optimum(regularisers), _) => regularisers[0],
            (_, best) => Regulariser::Penalty(best.map_or(self.largest, |best| best.0)),
        };
        let share = (step + 1) as f64 / steps as f64;
        iterate.point.bases[0].regulariser = match last {
            Regulariser::Bound(bound) if step + 1 < steps => Regulariser::Bound(share * bound),
            Regulariser::Penalty(penalty) if step + 1 < steps && penalty < self.largest => {
                let ratio = if penalty > 0.0 { penalty / self.largest } else { 1e-6 };
                Regulariser::Penalty(self.largest * ratio.powf(share))
            }
            _ => last,
        };
        Ok(Stage::Solve(step))
    }

    fn after_level(
        &mut self,
        iterate: &mut Linear,
        index: u32,
        level: usize,
        folds: NonZeroU32,
        spent: bool,
    ) -> Result<Stage> {
        let problem = iterate.problem;
        let mut squares = [iterate.point.fit.held_out, f64::INFINITY];
        if problem.debias != Some(false) {
            let convex = (iterate.point.bases.clone(), iterate.point.fit.clone());
            if iterate.debias(if problem.debias.is_some() { MOST_ATOMS } else { TRIAL_ATOMS })? {
                squares[1] = iterate.point.fit.held_out;
            }
            (iterate.point.bases, iterate.point.fit) = convex;
        }
        let held =
            problem.data.weights.iter().zip(&iterate.design.training).map(|(all, used)| all - used);
        let weight = held.sum::<f64>() * iterate.design.tasks() as f64;
        let brief = problem.data.targets.len() > FEW_OBSERVATIONS || index + 1 == folds.get();
        let goes_on =
            self.validation.as_mut().is_some_and(|all| all.add(level, squares, weight, brief));
        if goes_on && !spent {
            return self.enter_level(iterate, index, level + 1);
        } else if index + 1 < folds.get() && !spent {
            return self.enter_level(iterate, index + 1, 0);
        }
        iterate.design.hold_out(None)?;
        iterate.reset(&[Regulariser::Penalty(0.0)])?;
        self.enter_step(iterate, 0)
    }

    fn finish(&mut self, iterate: &mut Linear) -> Result<Stage> {
        let mut convex = self.convex(iterate);
        if let (Goal::Validation(_), Status::Converged) = (&iterate.problem.goal, convex.status) {
            let spent = self.iterations > iterate.problem.settings.max_iterations;
            convex.status = if spent { Status::IterationLimit } else { Status::Selected };
        }
        self.convex = Some(convex);
        let chosen = self.validation.as_ref().and_then(Validation::best).is_some_and(|best| best.2);
        if iterate.problem.debias.unwrap_or(chosen) {
            self.debiased = iterate.debias(MOST_ATOMS)?;
            if !self.debiased {
                tracing::warn!("the model is not debiased: it has more than {MOST_ATOMS} atoms");
            }
        }
        Ok(Stage::Over)
    }

    /// What the convex problem came to or, if the run was cut short, where it stood.
    pub(super) fn convex(&self, iterate: &Linear) -> Convex {
        let basis = &iterate.point.bases[0];
        let sizes = [basis.norm, basis.dual];
        self.convex.unwrap_or_else(|| conclude(iterate, &self.progress, basis.regulariser, sizes))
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
        monitor.boundary(design.shards, &(&design.frame, &iterate.point, self))
    }

    fn advance(&mut self, iterate: &mut Linear, _: usize) -> Result<()> {
        let problem = iterate.problem;
        let spent = self.iterations >= problem.settings.max_iterations;
        self.stage = match (self.stage, &problem.goal) {
            (Stage::Fold { index, level }, &Goal::Validation(count)) => {
                self.after_level(iterate, index, level, count, spent)?
            }
            (Stage::Solve(step), _) => {
                if problem.path > 0 {
                    self.path.push(iterate.waypoint());
                }
                match step + 1 < problem.path {
                    true if spent => self.enter_step(iterate, problem.path - 1)?,
                    true => self.enter_step(iterate, step + 1)?,
                    false => self.finish(iterate)?,
                }
            }
            (Stage::Search(tried), &Goal::Noise(noise)) => {
                let total =
                    problem.data.weights.iter().sum::<f64>() * iterate.design.tasks() as f64;
                let (point, basis) = (&iterate.point, &iterate.point.bases[0]);
                let flat = iterate.steepest() <= 100.0 * VANISHED * point.origin.1;
                let losses = [point.fit.loss, 0.5 * noise * noise * total, point.origin.0];
                let next =
                    next_bound(basis.regulariser, if flat { 0.0 } else { basis.dual }, losses);
                match next.filter(|_| tried < NOISE_SOLVES && !spent) {
                    Some(bound) => {
                        iterate.point.bases[0].regulariser = bound;
                        iterate.point.bases[0].project(&problem.sets[0])?;
                        iterate.settle()?;
                        Stage::Search(tried + 1)
                    }
                    None => {
                        if spent && next.is_some() {
                            self.progress.status = Some(Status::IterationLimit);
                        }
                        self.finish(iterate)?
                    }
                }
            }
            _ => Stage::Over,
        };
        self.progress = Progress::default();
        Ok(())
    }
}
