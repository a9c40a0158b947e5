//! Tensor completion: the atoms are rank-one tensors of unit norm, symmetric or not.
//!
//! Finding the best atom is NP-hard, so the oracle is power iteration from many starts, and the gap
//! is an estimate.

mod alternate;
mod descent;
mod iterate;
mod power;

use std::{num::NonZeroU32, ops::Range};

use cogent_common::{
    Result,
    fold::Fold,
    shards::Shards,
    solver::{Iterate, Progress, Regulariser, Settings, Status, Step, Truncation},
};
use cogent_formats::checkpoint::Fingerprint;
use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};

use self::iterate::{Point, Tensor};
use crate::{
    Iteration, Monitor,
    convex::{Convex, Goal, NOISE_SOLVES, bound_and_penalty, conclude, next_bound},
    stages::Stages,
};

/// The default method: one atom, the best weights, local descent and re-basing. Its numbers are
/// judgements, with no measurement on record.
pub const FASTEST: Settings = Settings {
    block: 1,
    omega: None,
    step: Step::Enhancement,
    enhance_steps: 1000,
    descent_rounds: 60,
    truncation: Truncation::Rebase,
    eta: 0.1,
    tolerance: 1e-6,
    stall_tolerance: 0.0,
    max_iterations: 500,
    max_atoms: 256,
};

// These four values are judgements that no measurement on record supports.
/// Validation takes one entry in this many, if there are at least `LEAST_TO_SPLIT`.
const HELD_ONE_IN: NonZeroU32 = NonZeroU32::new(10).unwrap();
const LEAST_TO_SPLIT: usize = 20;
/// The search for the rank ends after this many iterations that lower the validation error by less
/// than `WORTHWHILE` of it, or after half as many that add several atoms each.
const PATIENCE: usize = 4;
const WORTHWHILE: f64 = 0.002;

pub struct Problem {
    /// Each factor's rows in the stack of factors: one factor if the tensor is symmetric.
    pub blocks: Vec<Range<usize>>,
    pub order: usize,
    pub entries: usize,
    /// For each row of the stack, the number of indices that name it.
    pub counts: Vec<f64>,
    pub goal: Goal,
    pub debias: bool,
    /// Whether noisy data is fitted by alternating least squares, with a rank that grows by half.
    pub alternates: bool,
    pub settings: Settings,
    pub seed: u64,
}

pub struct Solution {
    /// The stacked factors, with unit columns in each block, heaviest first.
    pub factors: Array2<f64>,
    /// Negative only where the order is even and the tensor symmetric.
    pub weights: Vec<f64>,
    pub loss: f64,
    pub convex: Convex,
    pub debiased: bool,
    pub validation_rmse: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Stage {
    /// Atoms are added, with no penalty and without the validation entries.
    Search,
    /// The convex problem; the number counts the bounds tried for a noise level.
    Solve(usize),
    /// The same number of atoms, fitted freely to all the entries.
    Refit,
    Over,
}

#[derive(Serialize, Deserialize)]
struct Continuation {
    stage: Stage,
    progress: Progress,
    /// The least validation error, the point that had it, and the iterations since.
    best: Option<(f64, Point, usize)>,
    convex: Option<Convex>,
}

impl Continuation {
    fn begin(iterate: &mut Tensor) -> Result<Self> {
        let problem = iterate.problem;
        let (stage, regulariser) = match problem.goal {
            Goal::Optimum(regulariser) => (Stage::Solve(0), regulariser),
            Goal::Noise(_) => (Stage::Solve(0), Regulariser::Bound(0.0)),
            Goal::Validation => (Stage::Search, Regulariser::Penalty(0.0)),
        };
        let splits = stage == Stage::Search && problem.entries >= LEAST_TO_SPLIT;
        iterate.point.fold = splits.then_some(held_out(problem.seed));
        iterate.point.regulariser = regulariser;
        iterate.settle()?;
        iterate.point.origin = iterate.point.loss;
        let mut stages = Self { stage, progress: Progress::default(), best: None, convex: None };
        stages.score(iterate);
        Ok(stages)
    }

    fn settings(&self, iterate: &Tensor, iterations: usize) -> Settings {
        let given = iterate.problem.settings;
        let left = given.max_iterations.saturating_sub(iterations - self.progress.iterations);
        match self.stage {
            Stage::Refit => Settings {
                block: 0,
                enhance_steps: FASTEST.enhance_steps,
                truncation: Truncation::Zeros,
                stall_tolerance: given.tolerance.max(1e-12),
                max_iterations: if iterate.alternates() { 2 } else { 10 },
                ..given
            },
            Stage::Search if self.best.is_none() => Settings { max_iterations: 1, ..given },
            _ => Settings { max_iterations: left, ..given },
        }
    }

    /// During the search, the validation error at the point, which is kept if it is the best.
    fn score(&mut self, iterate: &Tensor) -> Option<f64> {
        let (point, fold) = (&iterate.point, iterate.point.fold?);
        let held = (0..iterate.problem.entries).filter(|&entry| fold.holds(entry)).count();
        let error = (point.held_out / held as f64).sqrt();
        match &mut self.best {
            Some((least, _, since)) if error >= (1.0 - WORTHWHILE) * *least => *since += 1,
            best => *best = Some((error, point.clone(), 0)),
        }
        Some(error)
    }

    fn convex(&self, iterate: &Tensor) -> Convex {
        let point = &iterate.point;
        let sizes = [point.weights.sum(), point.dual];
        self.convex.unwrap_or_else(|| conclude(iterate, &self.progress, point.regulariser, sizes))
    }
}

impl Stages<Tensor<'_>> for Continuation {
    fn stage(&self, iterate: &Tensor, done: usize) -> Option<(Settings, Progress)> {
        let stage = || (self.settings(iterate, done), self.progress.clone());
        (self.stage != Stage::Over).then(stage)
    }

    fn observe(&mut self, iterate: &mut Tensor, progress: &mut Progress) -> Result<Iteration> {
        let validation_rmse = self.score(iterate);
        let is_in_vain = |(_, best, since): &(f64, Point, usize)| {
            *since
                >= if iterate.alternates() && best.weights.len() >= PATIENCE {
                    PATIENCE / 2
                } else {
                    PATIENCE
                }
        };
        if validation_rmse.is_some() && self.best.as_ref().is_some_and(is_in_vain) {
            progress.status = Some(Status::Selected);
        }
        self.progress = progress.clone();
        let Point { regulariser, dual, .. } = iterate.point;
        let (stage, lambda) = match self.stage {
            Stage::Search => ("search", None),
            Stage::Refit => ("refit", None),
            _ => ("solve", Some(bound_and_penalty(regulariser, [0.0, dual]).1)),
        };
        Ok(Iteration { lambda, validation_rmse, ..Iteration::of(stage, iterate, progress) })
    }

    fn boundary(&self, iterate: &mut Tensor, monitor: &mut Monitor) -> Result<Option<Status>> {
        monitor.boundary(iterate.shards, &(&iterate.point, self))
    }

    fn advance(&mut self, iterate: &mut Tensor, done: usize) -> Result<()> {
        let problem = iterate.problem;
        let spent = done >= problem.settings.max_iterations;
        let next = match (self.stage, problem.goal) {
            (Stage::Solve(tried), Goal::Noise(noise)) if tried < NOISE_SOLVES && !spent => {
                let Point { regulariser, dual, loss, origin, .. } = iterate.point;
                let losses = [loss, 0.5 * noise * noise * problem.entries as f64, origin];
                next_bound(regulariser, dual, losses).map(|bound| (bound, tried + 1))
            }
            _ => None,
        };
        self.stage = match (self.stage, next) {
            (_, Some((bound, tried))) => {
                iterate.set_regulariser(bound)?;
                Stage::Solve(tried)
            }
            (Stage::Search, _) => {
                if let Some((_, best, _)) = &self.best {
                    iterate.point = Point { fold: None, ..best.clone() };
                }
                iterate.settle()?;
                Stage::Refit
            }
            (Stage::Solve(_), _) => {
                self.convex = Some(self.convex(iterate));
                match problem.debias {
                    true => {
                        iterate.set_regulariser(Regulariser::Penalty(0.0)).map(|()| Stage::Refit)?
                    }
                    false => Stage::Over,
                }
            }
            _ => {
                if self.convex.is_none() {
                    let status = if spent { Status::IterationLimit } else { Status::Selected };
                    self.convex = Some(iterate.appraise(status)?);
                }
                Stage::Over
            }
        };
        self.progress = Progress::default();
        Ok(())
    }
}

/// The entries that choose the rank.
pub fn held_out(seed: u64) -> Fold {
    Fold { seed, index: 0, count: HELD_ONE_IN }
}

/// Solves `problem` on `shards`, from the start or from `monitor`'s checkpoint.
pub fn complete(
    problem: &Problem,
    shards: &mut dyn Shards,
    monitor: &mut Monitor,
    fingerprint: Fingerprint,
) -> Result<Solution> {
    let (point, stages) = monitor.begin::<(Point, Continuation)>(shards, fingerprint)?.unzip();
    let point = point.unwrap_or_else(|| Point::origin(problem.counts.len()));
    let mut iterate = Tensor { shards, problem, point };
    let mut stages = stages.map_or_else(|| Continuation::begin(&mut iterate), Ok)?;
    let stop = stages.follow(&mut iterate, monitor)?;

    let mut convex = stages.convex(&iterate);
    convex.status = stop.unwrap_or(convex.status);
    let point = &iterate.point;
    let mut order = Vec::from_iter(0..iterate.atoms());
    order.sort_by(|&a, &b| point.weights[b].total_cmp(&point.weights[a]));
    Ok(Solution {
        factors: point.factors.select(Axis(1), &order).as_standard_layout().into_owned(),
        weights: order.iter().map(|&atom| point.weights[atom] * point.signs[atom]).collect(),
        loss: point.loss,
        convex,
        debiased: problem.debias && problem.goal != Goal::Validation && stages.convex.is_some(),
        validation_rmse: stages.best.map(|best| best.0),
    })
}
