//! The stages of a convex solve. Each is one call of the outer loop, warm-started from the one before.

use cogent_common::{
    Result,
    completion::Pass,
    solver::{Iterate, Progress, Regulariser, Settings, Status},
};
use serde::{Deserialize, Serialize};

use super::{
    Completion, Problem, Saved, certificate::certificate_cost, learned::Factors, link::Link,
};
use crate::{
    Iteration, Monitor,
    convex::{Convex, Goal},
    stages::Stages,
};

/// Debiasing ends once an iteration gains less than this share, or after so many. Both are
/// judgements, with no measurement on record.
const DEBIASED: (f64, usize) = (1e-4, 8);
/// The reweighting that validation chose most often, on the public ratings of the benchmarks.
pub(super) const REWEIGHTING: Reweighting = Reweighting { theta: 0.65, boost: 1.4 };
// These five values are judgements that no measurement on record supports.
/// Where the convex solution is the model of a run with no bound, it gets this much work, or this
/// many iterations if they are more.
const MODEL_WORK: (f64, f64) = (5.0, 3.0);
/// A bound that nobody asked for gets no more iterations. Most need under ten, and that of an exact
/// fit, whose penalty is almost zero, would need thousands.
const BOUND_ITERATIONS: usize = 30;
/// `s_ref` is the weight of this atom, counted from the heaviest.
const REFERENCE_ATOM: usize = 8;
/// How closely `--noise` is met, and in how many solves at most.
const NOISE_TOLERANCE: f64 = 1e-3;
const NOISE_SOLVES: usize = 50;

/// A way to undo the nuclear norm's shrinkage: atom k bears the penalty
/// `λ · boost · (1 − θ s_k / (s_k + s_ref))`, so strong atoms shrink less and weak ones more.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Reweighting {
    pub theta: f64,
    pub boost: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Stage {
    /// The convex problem; the number counts the bounds tried for a noise level.
    Solve(usize),
    Debias,
    Over,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Continuation {
    pub(super) stage: Stage,
    pub(super) progress: Progress,
    /// Iterations of all stages.
    pub(super) iterations: usize,
    /// The model's validation error and test error.
    pub(super) errors: (Option<f64>, Option<f64>),
    pub(super) convex: Option<Convex>,
    pub(super) debiased: bool,
    /// The work so far, and that at which the solve ends.
    pub(super) work: (f64, f64),
    /// The model, where the solve only serves the bound. The shards remember its rows.
    pub(super) chosen: Option<Factors>,
}

impl Continuation {
    pub(super) fn new() -> Self {
        Self {
            stage: Stage::Solve(0),
            progress: Progress::default(),
            iterations: 0,
            errors: (None, None),
            convex: None,
            debiased: false,
            work: (0.0, f64::MAX),
            chosen: None,
        }
    }

    /// Fits the biases or takes the earlier model, and sets the regulariser.
    pub(super) fn begin(iterate: &mut Completion) -> Result<Self> {
        let Problem { goal, settings, ref start, .. } = *iterate.problem;
        iterate.prepare()?;
        match start {
            Some(start) => iterate.adopt(start)?,
            None => iterate.move_biases(2)?,
        }
        let scale = iterate.point.setup.scale;
        let penalty = match (goal, start) {
            (Goal::Optimum(Regulariser::Penalty(penalty)), _) => penalty / scale,
            (_, Some(start)) if start.penalty > 0.0 => start.penalty / scale,
            _ => 0.6 * iterate.top_singular_value(&settings)?,
        };
        iterate.set_penalty(penalty);
        match goal {
            Goal::Optimum(Regulariser::Bound(bound)) => iterate.set_bound(bound / scale)?,
            Goal::Noise(_) => iterate.set_bound(iterate.point.weights.sum())?,
            _ => {}
        }
        Ok(Self::new().limited(iterate, None))
    }

    /// Solves from factors that were chosen. If those stay the model, the solve has this `allowance`.
    pub(super) fn after(self, iterate: &mut Completion, allowance: f64) -> Result<Self> {
        if self.chosen.is_some() {
            iterate.pass(Pass::Remember)?;
        }
        iterate.rebase()?;
        iterate.measure()?;
        let allowance = self.chosen.is_some().then_some(allowance);
        let mut stages = self.limited(iterate, allowance);
        if stages.is_out_of_work(iterate) {
            stages.progress.status = Some(Status::Selected);
        }
        Ok(stages)
    }

    /// With no bound and no wish for a certificate, the solve's work is limited.
    pub(super) fn limited(mut self, iterate: &mut Completion, allowance: Option<f64>) -> Self {
        let (problem, link, rank) = (iterate.problem, &iterate.link, iterate.atoms());
        let as_model =
            MODEL_WORK.1 * (iteration_cost(link, problem, rank) + certificate_cost(link, rank));
        self.work.0 = link.work;
        if problem.goal == Goal::Validation && !problem.certifies {
            self.work.1 = link.work + allowance.unwrap_or(as_model.max(MODEL_WORK.0));
        }
        iterate.work_limit = self.work.1;
        self
    }

    /// Whether another iteration would leave too little for the certificate.
    fn is_out_of_work(&self, iterate: &Completion) -> bool {
        let (link, rank) = (&iterate.link, iterate.atoms());
        link.work + iteration_cost(link, iterate.problem, rank) + certificate_cost(link, rank)
            > self.work.1
    }

    /// The outer loop's settings for the present stage.
    fn settings(&self, given: Settings) -> Settings {
        let held = Settings { block: 0, enhance_steps: 0, ..given };
        match self.stage {
            Stage::Debias if given.descent_rounds == 0 => {
                Settings { enhance_steps: 1000, max_iterations: 1, ..held }
            }
            Stage::Debias => Settings {
                max_iterations: DEBIASED.1.min(given.max_iterations),
                tolerance: 0.0,
                stall_tolerance: given.stall_tolerance.max(DEBIASED.0),
                ..held
            },
            _ => given,
        }
    }

    fn after_convex(&mut self, iterate: &mut Completion) -> Result<Stage> {
        let (problem, status) = (iterate.problem, self.progress.status);
        // A certificate takes several wide passes, and after a limit the user has asked for an end.
        if matches!(status, Some(Status::Stalled | Status::Selected))
            || problem.goal == Goal::Validation && !problem.certifies
        {
            self.progress.certify(iterate)?;
        }
        let mut convex = self.convex(iterate);
        if problem.goal == Goal::Validation
            && (status == Some(Status::Converged) || !problem.certifies)
        {
            let spent = self.iterations >= problem.settings.max_iterations && self.chosen.is_none();
            convex.status = if spent { Status::IterationLimit } else { Status::Selected };
        }
        self.convex = Some(convex);
        self.debiased = problem.goal != Goal::Validation && problem.debias == Some(true);
        if !self.debiased {
            return Ok(Stage::Over);
        }
        match problem.settings.descent_rounds {
            // The papers' debiasing: the same atoms, with their weights fitted freely.
            0 => iterate.set_penalty(0.0),
            _ => iterate.reweight(iterate.point.ridge, REWEIGHTING),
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

impl Stages<Completion<'_>> for Continuation {
    fn stage(&self, iterate: &Completion, _: usize) -> Option<(Settings, Progress)> {
        (self.stage != Stage::Over)
            .then(|| (self.settings(iterate.problem.settings), self.progress.clone()))
    }

    fn observe(&mut self, iterate: &mut Completion, progress: &mut Progress) -> Result<Iteration> {
        let mut scored = (None, self.errors.1);
        if self.chosen.is_none() {
            scored = iterate.score()?;
            self.errors = (scored.0.or(self.errors.0), scored.1);
        }
        let drags = self.chosen.is_some()
            && !iterate.problem.certifies
            && progress.iterations >= BOUND_ITERATIONS;
        if drags || self.is_out_of_work(iterate) {
            progress.status = progress.status.or(Some(Status::Selected));
        }
        (self.progress, self.work.0) = (progress.clone(), iterate.link.work);
        self.iterations += 1;
        let name = match self.stage {
            _ if self.chosen.is_some() => "bound",
            Stage::Debias => "debias",
            Stage::Solve(_) | Stage::Over => "solve",
        };
        let lambda = Some(iterate.point.ridge * iterate.point.setup.scale);
        let (iteration, (validation_rmse, test_rmse)) =
            (Iteration::of(name, iterate, progress), scored);
        Ok(Iteration { lambda, validation_rmse, test_rmse, ..iteration })
    }

    fn boundary(&self, iterate: &mut Completion, monitor: &mut Monitor) -> Result<Option<Status>> {
        iterate.link.boundary(monitor, &Saved::<(), _>::Solving((&iterate.point, self)))
    }

    fn advance(&mut self, iterate: &mut Completion, _: usize) -> Result<()> {
        let spent = self.iterations >= iterate.problem.settings.max_iterations;
        self.stage = match self.stage {
            Stage::Solve(tried) => {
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
        self.progress = Progress::default();
        Ok(())
    }
}

/// The work of an iteration from this rank, if it takes a whole block of atoms.
fn iteration_cost(link: &Link, problem: &Problem, rank: usize) -> f64 {
    let Settings { block, descent_rounds, .. } = problem.settings;
    4.0 * (link.power_cost(rank, block) + link.lanczos_cost(block))
        + descent_rounds as f64 * link.sweep_cost(rank + block)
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
