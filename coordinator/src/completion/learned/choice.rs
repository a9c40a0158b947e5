//! The stages that choose a model.
//!
//! Blocks of learned atoms come first. Then the tail's penalty falls, level by level, while the
//! validation error does. Last, the held-out entries come back.

use cogent_common::{
    Result,
    completion::Pass,
    solver::{Progress, Settings, Status, Step},
};
use cogent_kernels::panel::LINE;
use serde::{Deserialize, Serialize};

use super::{
    Learner,
    factors::{Factors, LEAST_NOISE},
};
use crate::{
    Iteration, Monitor,
    completion::{Problem, Saved},
    stages::Stages,
};

/// Validation takes a tenth of the entries, or this many if that is fewer. They tell apart models
/// whose errors differ by 1 in 10,000, at three standard errors.
const VALIDATION_ENTRIES: f64 = 2e5;
/// The same for implicit feedback, where each user whose list is judged should have a few.
const RANKED_ENTRIES: f64 = 2e6;
// These six values may have been set with those of `worth`, but none has a measurement on record.
/// With fewer entries, none can be spared.
const LEAST_TO_SPLIT: u64 = 50;
/// How often harmful atoms are looked for after a block.
const DROPS: usize = 2;
/// Pruning gets so many sweeps, unless it loses this share of the RMSE.
const PRUNING: (usize, f64) = (3, 1e-3);
/// The ratio of one level's penalty to the last, and the same after a gain above [`STEEP`].
const LEVEL: (f64, f64) = (0.85, 0.5);
/// A gain that weak atoms alone do not bring.
const STEEP: f64 = 0.03;
/// The levels that may take no atoms before that counts against the tail.
const EMPTY_LEVELS: usize = 4;

/// The most entries that are held out.
pub fn most_held_out(is_implicit: bool) -> f64 {
    if is_implicit { RANKED_ENTRIES } else { VALIDATION_ENTRIES }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Phase {
    /// Blocks of learned atoms.
    Learn,
    /// A trial without the floor under their priors.
    Prune,
    /// Trials of the tail's penalty.
    Tail,
    /// On all the entries.
    Final,
    Over,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(in crate::completion) struct Choice {
    phase: Phase,
    /// The atoms that the stage adds in its one iteration. With none, it sweeps while that pays.
    block: usize,
    progress: Progress,
    pub(in crate::completion) work: f64,
    pub(in crate::completion) iterations: usize,
    /// The rank with the latest block in it, and the validation error before that block.
    offered: (usize, Option<f64>),
    /// What the sweep before gained.
    gain: Option<f64>,
    /// Whether the validation entries are new to the model, so that they can choose the tail.
    validates: bool,
    /// Otherwise, the tail's penalty in an earlier model.
    inherited: Option<f64>,
    /// The model of least validation error so far, whose rows the shards remember, and that error.
    best: Option<(Factors, f64)>,
    /// The validation error when the tail began, or when learning last began again.
    before_tail: Option<f64>,
    /// The tail's penalties so far.
    levels: usize,
    /// How often harmful atoms have been looked for since the latest block.
    drops: usize,
    /// The latest validation error, and test error.
    pub(in crate::completion) errors: (Option<f64>, Option<f64>),
}

impl Choice {
    /// The share of the entries that the run holds out. An earlier model has seen most of them.
    pub(in crate::completion) fn holdout(problem: &Problem) -> f64 {
        match problem.statistics.entries {
            _ if !problem.chooses() || problem.start.is_some() => 0.0,
            entries if problem.validation_entries > 0 || entries < LEAST_TO_SPLIT => 0.0,
            entries => (most_held_out(problem.implicit.is_some()) / entries as f64).min(0.1),
        }
    }

    pub(super) fn new(learner: &Learner, validates: bool, inherited: Option<f64>) -> Self {
        let factors = &learner.factors;
        let mut choice = Self {
            phase: if factors.tail_penalty.is_some() { Phase::Tail } else { Phase::Learn },
            block: 0,
            progress: Progress::default(),
            work: learner.link.work,
            iterations: 0,
            offered: (factors.rank().next_multiple_of(LINE), None),
            gain: None,
            validates,
            inherited,
            best: None,
            before_tail: None,
            levels: 0,
            drops: 0,
            errors: (None, None),
        };
        if factors.rank() == 0 {
            choice.offer(learner);
        }
        choice
    }

    pub(in crate::completion) fn is_spent(&self, problem: &Problem) -> bool {
        self.iterations >= problem.settings.max_iterations
    }

    /// Sweeps go this many times as far as the exact step, except where an overshoot would stay.
    pub(super) fn relaxation(&self) -> f64 {
        if self.phase == Phase::Final || self.block > 0 { 1.0 } else { 1.3 }
    }

    /// Makes the next stage add a block.
    fn offer(&mut self, learner: &Learner) {
        (self.block, self.drops) = (learner.block_size(), 0);
        if self.block > 0 {
            self.offered = (learner.factors.rank() + self.block, self.errors.0);
        }
    }

    /// Whether another block is worth its cost. It will gain no more than the last did.
    fn wants_a_block(&self, learner: &Learner) -> bool {
        let factors = &learner.factors;
        // Atoms that the noise hid may show once it has fallen.
        let gain = if self.phase == Phase::Learn && factors.noise < 0.25 * factors.noise_before {
            f64::from(!factors.is_exact())
        } else {
            let last = self.offered.1.zip(self.errors.0).map(|(before, now)| 1.0 - now / before);
            learner.block_gain(self.offered.0).min(last.unwrap_or(f64::MAX))
        };
        learner.block_size() > 0 && learner.pays(gain, learner.block_cost())
    }

    /// The present model's gain over the best before it, if there is one. Pruning makes the model
    /// smaller, so it may lose what validation cannot tell from nothing.
    fn gain_over_best(&self, learner: &Learner) -> Option<f64> {
        let Problem { statistics, validation_entries, .. } = learner.problem;
        let entries = (statistics.entries + validation_entries) as f64 - learner.factors.entries();
        let margin = if self.phase == Phase::Prune { 0.1 / entries.max(100.0).sqrt() } else { 0.0 };
        self.best.as_ref().zip(self.errors.0).map(|(best, error)| 1.0 + margin - error / best.1)
    }

    /// Before a trial, has the present model remembered if it is the best.
    fn remember(&mut self, learner: &mut Learner) -> Result<()> {
        let is_best = self.validates && self.gain_over_best(learner).is_none_or(|gain| gain > 0.0);
        if let Some(error) = self.errors.0.filter(|_| is_best) {
            learner.link.pass(Pass::Remember)?;
            self.best = Some((learner.factors.clone(), error));
        }
        Ok(())
    }

    /// After trials, returns to the best model.
    fn recall(&mut self, learner: &mut Learner) -> Result<()> {
        let revert = self.gain_over_best(learner).is_some_and(|gain| gain < 0.0);
        if let Some((factors, error)) = self.best.take() {
            learner.link.pass(Pass::Recall { revert })?;
            if revert {
                (learner.factors, self.errors.0) = (factors, Some(error));
            }
        }
        Ok(())
    }

    /// The next stage, after one whose sweeps have settled.
    fn after_settling(&mut self, learner: &mut Learner) -> Result<()> {
        let validates = self.validates && self.errors.0.is_some();
        let dropped = self.phase == Phase::Learn
            && validates
            && self.drops < DROPS
            && learner.factors.drop_harmful(&mut learner.link)?;
        self.drops += 1;
        let can_try = learner.is_worth_a_try(learner.trial_cost());
        if dropped && can_try {
            return Ok(());
        }
        if let Some(error) = self.disproving_error(learner) {
            self.remember(learner)?;
            learner.factors.relearn(&mut learner.link, error)?;
            (self.phase, self.before_tail, self.drops) = (Phase::Learn, Some(error), 0);
            return Ok(());
        }
        if self.phase != Phase::Prune && self.wants_a_block(learner) {
            self.offer(learner);
            return Ok(());
        }
        let is_new = learner.problem.start.is_none();
        if self.phase == Phase::Learn && learner.factors.learned > 0 && is_new && can_try {
            self.remember(learner)?;
            (self.phase, learner.factors.is_searching) = (Phase::Prune, false);
            return Ok(());
        }
        let Some(penalty) = self.next_penalty(learner, validates)? else {
            return self.finish(learner);
        };
        let is_convex = !learner.problem.debiases();
        if learner.factors.tail_penalty.is_some() || !is_convex {
            self.remember(learner)?;
        }
        if learner.factors.tail_penalty.is_none() {
            self.before_tail = self.errors.0;
        }
        learner.factors.set_tail_penalty(penalty, is_convex);
        // A lower penalty admits atoms that have left.
        if self.phase != Phase::Tail || learner.factors.rank() + LINE / 2 < self.offered.0 {
            self.offer(learner);
        }
        (self.phase, self.levels) = (Phase::Tail, self.levels + 1);
        Ok(())
    }

    /// The validation error, if the tail has lowered it steeply. Learning had then stopped short and
    /// taken signal for noise, as it can where there are few entries and little noise.
    fn disproving_error(&self, learner: &Learner) -> Option<f64> {
        let can_relearn = self.phase == Phase::Tail && self.validates && learner.problem.debiases();
        let (error, before) = self.errors.0.zip(self.before_tail)?;
        (can_relearn && error < (1.0 - STEEP) * before).then_some(error)
    }

    /// The tail's next penalty, if one is worth trying. The first is where the noise ends.
    fn next_penalty(&mut self, learner: &mut Learner, validates: bool) -> Result<Option<f64>> {
        if self.phase != Phase::Tail {
            self.recall(learner)?;
        }
        let Some(penalty) = learner.factors.tail_penalty else {
            let (edge, is_convex) = (learner.factors.noise_edge(), !learner.problem.debiases());
            let first =
                if validates { Some(edge) } else { self.inherited.or(is_convex.then_some(edge)) };
            let can_try = learner.block_size() > 0 && learner.is_worth_a_try(learner.block_cost());
            return Ok(first.filter(|_| is_convex || can_try));
        };
        // A level that took no atoms has shown nothing, and the first may have no rival.
        let is_empty = learner.factors.rank() == learner.factors.learned;
        let gain = self.gain_over_best(learner).filter(|_| !is_empty || self.levels > EMPTY_LEVELS);
        let cost = learner.trial_cost();
        let goes_on = gain.map_or(learner.is_worth_a_try(cost), |gain| learner.pays(gain, cost));
        let ratio = if gain.is_some_and(|gain| gain > STEEP) { LEVEL.1 } else { LEVEL.0 };
        Ok((validates && goes_on).then_some(penalty * ratio))
    }

    /// Ends the search: returns to the best model, and takes the validation entries back.
    fn finish(&mut self, learner: &mut Learner) -> Result<()> {
        self.recall(learner)?;
        if learner.factors.setup.holdout > 0.0 {
            learner.factors.hold_out(&mut learner.link, learner.problem, 0.0)?;
        }
        self.phase = Phase::Final;
        Ok(())
    }

    /// Whether the stage ends with the sweep that makes it `done`.
    fn has_settled(&mut self, learner: &Learner, done: usize) -> bool {
        let (factors, before) = (&learner.factors, self.gain.replace(learner.gain));
        let is_pruning = self.phase == Phase::Prune;
        factors.misfit <= LEAST_NOISE * factors.entries()
            || self.is_spent(learner.problem)
            || is_pruning && self.gain_over_best(learner).is_some_and(|gain| gain < -PRUNING.1)
            || !(is_pruning && done < PRUNING.0 || learner.is_worth_a_sweep(before, done))
    }
}

impl Stages<Learner<'_>> for Choice {
    fn stage(&self, learner: &Learner, _: usize) -> Option<(Settings, Progress)> {
        let given = learner.problem.settings;
        let settings = Settings {
            block: self.block,
            step: Step::Enhancement,
            descent_rounds: learner.problem.sweeps.unwrap_or(1).max(1),
            tolerance: 0.0,
            stall_tolerance: 0.0,
            max_iterations: if self.block > 0 { 1 } else { given.max_iterations },
            ..given
        };
        (self.phase != Phase::Over).then(|| (settings, self.progress.clone()))
    }

    fn observe(&mut self, learner: &mut Learner, progress: &mut Progress) -> Result<Iteration> {
        let factors = &learner.factors;
        let (validation_rmse, test_rmse) =
            learner.problem.score(&mut learner.link, &factors.setup, || factors.columns.clone())?;
        // While an atom grows out of the noise, it gains little in the objective and much here.
        if let Some((now, before)) = validation_rmse.zip(self.errors.0)
            && self.block == 0
            && self.phase != Phase::Final
        {
            learner.gain = learner.gain.max(1.0 - now / before);
        }
        self.errors = (validation_rmse.or(self.errors.0), test_rmse);
        self.iterations += 1;
        let factors = &learner.factors;
        if self.has_settled(learner, progress.iterations) {
            progress.status = progress.status.or(Some(Status::Selected));
        }
        (self.progress, self.work) = (progress.clone(), learner.link.work);
        let name = match self.phase {
            Phase::Learn | Phase::Prune => "learn",
            Phase::Tail => "path",
            Phase::Final | Phase::Over => "refit",
        };
        let lambda = factors.tail_penalty.map(|penalty| penalty * factors.setup.scale);
        let iteration = Iteration::of(name, learner, progress);
        Ok(Iteration { relative_gap: None, lambda, validation_rmse, test_rmse, ..iteration })
    }

    fn boundary(&self, learner: &mut Learner, monitor: &mut Monitor) -> Result<Option<Status>> {
        learner.link.boundary(monitor, &Saved::<_>::Choosing((&learner.factors, self)))
    }

    fn advance(&mut self, learner: &mut Learner, _: usize) -> Result<()> {
        let has_grown = std::mem::take(&mut self.block) > 0;
        (self.progress, self.gain) = (Progress::default(), self.gain.filter(|_| has_grown));
        if self.phase == Phase::Final {
            self.phase = Phase::Over;
        } else if self.is_spent(learner.problem) {
            self.finish(learner)?;
        } else if !has_grown {
            self.after_settling(learner)?;
        }
        learner.relaxation = self.relaxation();
        Ok(())
    }
}
