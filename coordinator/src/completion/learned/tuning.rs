//! The stages that choose a model of implicit feedback.
//!
//! Each is a trial: it changes α₀, λ or the rank of the best model so far, sweeps, and is kept if
//! the held-out entries are then ranked better. Last, those entries come back.

use cogent_common::{
    Result,
    completion::Pass,
    solver::{Progress, Settings, Status, Step},
};
use cogent_kernels::panel::LINE;
use serde::{Deserialize, Serialize};

use super::{Choice, Factors, Learner, judge::Judge};
use crate::{
    Iteration, Monitor,
    completion::{Implicit, Problem, Saved, link::Link},
    stages::Stages,
};

// These values were set on validation entries of Gowalla and of MovieLens 1M. The measure is flat
// near them: on both, halving or doubling the first λ changes it by less than 2%.
const FIRST_RANK: usize = 64;
/// The first λ, over the edge of the singular values of entries at random places.
const FIRST_PENALTY: f64 = 0.3;
/// A trial multiplies or divides α₀, or λ, by this much.
const STEPS: [f64; 2] = [3.0, 1.5];
/// What the first doubling of the rank, or the first rise of λ, may gain; and the share of a gain
/// that the next doubling may repeat.
const GROWTH: (f64, f64) = (0.05, 0.6);
/// A trial that gains less is not repeated: its further sweeps alone can gain as much.
const TELLING_GAIN: f64 = 0.005;
/// A gain in NDCG is worth this share of the same gain in RMSE, which moves far less. This is a
/// judgement.
const WORTH: f64 = 0.4;
const RELAXATION: f64 = 1.3;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Trial {
    /// The first model.
    First,
    /// α₀, or λ, goes this many steps up.
    Unobserved(f64),
    Penalty(f64),
    /// The rank doubles.
    Rank,
    /// On all the entries.
    Final,
    Over,
}

#[derive(Serialize, Deserialize)]
pub(in crate::completion) struct Tuning {
    trial: Trial,
    /// Whether the trial is the first of its kind since another kind.
    is_first: bool,
    /// The atoms that the model may have, and those that the trial adds.
    room: usize,
    block: usize,
    progress: Progress,
    work: f64,
    pub(in crate::completion) iterations: usize,
    /// The best model so far, whose rows the shards remember, with its α₀, room and score.
    best: Option<(Factors, f64, usize, f64)>,
    /// The best model's λ when the rank was last doubled. A higher one may bear more atoms.
    doubled_at: Option<f64>,
    #[serde(skip)]
    judge: Option<Judge>,
}

fn asked<'a>(learner: &Learner<'a>) -> &'a Implicit {
    learner.problem.implicit.as_ref().expect("only implicit feedback is tuned")
}

impl Tuning {
    pub(in crate::completion) fn begin<'a>(
        mut link: Link<'a>,
        problem: &'a Problem,
    ) -> Result<(Learner<'a>, Self)> {
        let mut factors = Factors::origin(&mut link, problem, Choice::holdout(problem))?;
        let confidence = factors.misfit_at_zero / factors.entries();
        factors.tail_penalty = Some(FIRST_PENALTY * factors.edge * confidence);
        let learner = Learner::new(link, problem, factors);
        let room = FIRST_RANK.min(Self::most(problem));
        let (progress, work) = (Progress::default(), learner.link.work);
        let tuning = Self {
            trial: Trial::First,
            is_first: true,
            room,
            block: room,
            progress,
            work,
            iterations: 0,
            best: None,
            doubled_at: None,
            judge: None,
        };
        Ok((learner, tuning))
    }

    fn most(problem: &Problem) -> usize {
        problem.settings.max_atoms.min(problem.statistics.cols)
    }

    fn sweeps(trial: Trial) -> usize {
        match trial {
            Trial::First => 5,
            Trial::Rank => 4,
            _ => 3,
        }
    }

    /// Runs what is left of it. Returns the cause, if the run was stopped from outside.
    pub(in crate::completion) fn finish(
        &mut self,
        learner: &mut Learner,
        monitor: &mut Monitor,
    ) -> Result<Option<Status>> {
        (learner.link.work, learner.relaxation) = (self.work, RELAXATION);
        match self.boundary(learner, monitor)? {
            None => self.follow(learner, monitor),
            stop => Ok(stop),
        }
    }

    /// Judges the trial, and leaves the learner at the best model. Returns the trial's gain.
    fn judge(&mut self, learner: &mut Learner) -> Result<Option<f64>> {
        let asked = asked(learner);
        if self.judge.is_none() {
            let work = learner.link.work;
            self.judge = Judge::new(learner, asked, FIRST_RANK)?;
            learner.link.work = work;
        }
        let Some(judge) = &self.judge else { return Ok(None) };
        let measures = judge.of_model(learner, asked)?;
        let gain =
            self.best.as_ref().map_or(1.0, |best| (measures.ndcg - best.3) / best.3.max(1e-9));
        let feedback = learner.link.implicit.as_mut().expect("only implicit feedback is tuned");
        let (rank, unobserved) = (learner.factors.rank(), feedback.unobserved);
        tracing::debug!(
            "rank {rank}, unobserved weight {unobserved:.4}: NDCG {:.4}",
            measures.ndcg
        );
        if gain > 0.0 {
            let popular =
                feedback.measures.map_or_else(|| judge.of_popularity(asked), |both| both[1]);
            feedback.measures = Some([measures, popular]);
            self.best =
                Some((learner.factors.clone(), feedback.unobserved, self.room, measures.ndcg));
        } else if let Some((factors, unobserved, room, _)) = &self.best {
            (learner.factors, feedback.unobserved, self.room) =
                (factors.clone(), *unobserved, *room);
            learner.link.pass(Pass::Recall { revert: true })?;
        }
        learner.link.pass(Pass::Remember)?;
        Ok(Some(gain))
    }

    fn cost(&self, learner: &Learner, trial: Trial, rank: usize) -> f64 {
        let judging =
            self.judge.as_ref().map_or(0.0, |own| own.cost(learner, asked(learner), rank));
        Self::sweeps(trial) as f64 * learner.link.sweep_cost(rank) + judging
    }

    /// The trial that follows one with this `gain`. λ comes after the rank, since it matters little
    /// while the rank holds the model back.
    fn next(&mut self, learner: &Learner, gain: f64) -> Trial {
        let (rank, is_first) =
            (learner.factors.rank(), std::mem::replace(&mut self.is_first, false));
        let cost = self.cost(learner, Trial::Penalty(1.0), rank);
        let can_try = learner.is_worth_a_try(cost);
        match self.trial {
            same @ (Trial::Unobserved(_) | Trial::Penalty(_))
                if gain > TELLING_GAIN && learner.pays(WORTH * gain, cost) =>
            {
                return if let Trial::Penalty(step) = same {
                    Trial::Penalty(step.signum())
                } else {
                    same
                };
            }
            Trial::Unobserved(step) if is_first && gain <= 0.0 && can_try => {
                return Trial::Unobserved(-step);
            }
            Trial::Penalty(step) if is_first && gain <= 0.0 && can_try => {
                return Trial::Penalty(-step.signum());
            }
            _ => self.is_first = true,
        }
        let wider = (2 * self.room).min(Self::most(learner.problem));
        let promise = if self.trial == Trial::Rank { GROWTH.1 * gain } else { GROWTH.0 };
        let can_grow = rank + LINE / 2 > self.room
            && wider > self.room
            && learner.pays(WORTH * promise, self.cost(learner, Trial::Rank, wider));
        let measures = learner.link.implicit.as_ref().and_then(|feedback| feedback.measures);
        let is_beaten = measures.is_some_and(|[own, popular]| own.ndcg < popular.ndcg);
        // Data that has borne out more atoms is unlikely to want fewer.
        let can_raise = can_try || self.room <= FIRST_RANK && learner.pays(WORTH * GROWTH.0, cost);
        match self.trial {
            // Most atoms must then be noise, so λ goes straight to the noise's edge.
            Trial::First if is_beaten && can_raise => Trial::Penalty(-FIRST_PENALTY.log(STEPS[1])),
            Trial::Penalty(_) if learner.factors.tail_penalty <= self.doubled_at || !can_grow => {
                Trial::Final
            }
            Trial::First if asked(learner).unobserved.is_none() && can_try => {
                Trial::Unobserved(1.0)
            }
            _ if can_grow => Trial::Rank,
            _ if can_raise => Trial::Penalty(1.0),
            _ => Trial::Final,
        }
    }
}

impl Stages<Learner<'_>> for Tuning {
    fn stage(&self, learner: &Learner, _: usize) -> Option<(Settings, Progress)> {
        let settings = Settings {
            block: self.block,
            step: Step::Enhancement,
            descent_rounds: learner.problem.sweeps.unwrap_or(Self::sweeps(self.trial)).max(1),
            tolerance: 0.0,
            stall_tolerance: 0.0,
            max_iterations: 1,
            ..learner.problem.settings
        };
        (self.trial != Trial::Over).then(|| (settings, self.progress.clone()))
    }

    fn observe(&mut self, learner: &mut Learner, progress: &mut Progress) -> Result<Iteration> {
        (self.progress, self.work) = (progress.clone(), learner.link.work);
        self.iterations += 1;
        let name = if self.trial == Trial::Final { "refit" } else { "trial" };
        let iteration = Iteration::of(name, learner, progress);
        Ok(Iteration { relative_gap: None, lambda: learner.factors.tail_penalty, ..iteration })
    }

    fn boundary(&self, learner: &mut Learner, monitor: &mut Monitor) -> Result<Option<Status>> {
        learner.link.boundary(monitor, &Saved::<(), (), _>::Tuning((&learner.factors, self)))
    }

    fn advance(&mut self, learner: &mut Learner, _: usize) -> Result<()> {
        (self.progress, self.block) = (Progress::default(), 0);
        if self.trial == Trial::Final {
            self.trial = Trial::Over;
            return Ok(());
        }
        let has_grown = self.trial == Trial::Rank;
        let is_spent = self.iterations >= learner.problem.settings.max_iterations;
        self.trial = match self.judge(learner)?.filter(|_| !is_spent) {
            Some(gain) => self.next(learner, gain),
            None => Trial::Final,
        };
        let Learner { link, factors, problem, .. } = learner;
        match self.trial {
            Trial::Unobserved(step) => {
                link.implicit.iter_mut().for_each(|own| own.unobserved *= STEPS[0].powf(step))
            }
            Trial::Penalty(step) => {
                factors.tail_penalty.iter_mut().for_each(|own| *own *= STEPS[1].powf(step));
                // A lower penalty admits atoms that have left.
                let free = self.room.saturating_sub(factors.rank());
                self.block = if step < 0.0 && free >= LINE / 2 { free } else { 0 };
            }
            Trial::Rank => {
                self.doubled_at = factors.tail_penalty;
                // Data that bears out one doubling after another has weak atoms that λ would keep out.
                factors
                    .tail_penalty
                    .iter_mut()
                    .filter(|_| has_grown)
                    .for_each(|own| *own /= STEPS[1]);
                self.room = (2 * self.room).min(Self::most(problem));
                // A residual's spectrum is flat, so atoms that are added to a fitted model fade
                // before they find their directions. Starting afresh takes no longer.
                factors.rebase(link, &[])?;
                self.block = self.room;
            }
            _ => {
                if self.best.take().is_some() {
                    link.pass(Pass::Recall { revert: false })?;
                }
                factors.hold_out(link, problem, 0.0)?;
            }
        }
        Ok(())
    }
}
