//! The choice of the order, a state at a time, together with that of the noise.
//!
//! Drift is the usual noise of a real plant. Squares would spend slow poles on it, so the noise is
//! modelled. But a model of the noise also swallows the resonances that are not yet in the system,
//! and then hides them from the forward step. So each order is reached in several ways, one of them
//! by plain squares, and each candidate is judged with a noise of its own.

use cogent_common::{
    Result,
    solver::{Settings, Truncation},
};
use cogent_continuous::{
    ForwardModel, Measure, Problem, Selection, Whitened, kernels::norm, models::Poles,
};
use ndarray::ArrayView1;

use crate::continuous::{Plan, task::Task};

// These five values belong to a design that rests on simulated systems and on validation inside the
// training samples. No measurement of any one of them is on record.
/// The white noise that errors are taken to have besides, as a share of their variance.
const FLOOR: f64 = 0.003;
/// The search goes this many states past the best, and to twice as many at least.
const PATIENCE: usize = 4;
/// What a pole that remembers a tenth of the record costs, over ln 2. Such a pole is easily taken
/// for drift or for the offset, and then ruins a long simulation.
const MEMORY_PENALTY: f64 = 15.0;
/// A lower order is clearly better if its error is below this share of that of BIC's choice.
const CLEARLY: f64 = 0.9;
/// The weight that the prior gives an atom, in standard deviations of the output.
const USUAL_WEIGHT: f64 = 3.0;

/// A system, and the noise that it leaves.
#[derive(Clone)]
pub(super) struct Candidate {
    pub(super) measure: Measure,
    pub(super) noise: Whitened,
    states: usize,
    /// The negative log-likelihood, with the penalties for the noise and for slow poles.
    misfit: f64,
}

/// A search on one problem.
pub(super) struct Orders<'a> {
    /// Its threshold is that of two states.
    pub(super) plan: &'a Plan<'a>,
    /// The output's standard deviation.
    pub(super) spread: f64,
    pub(super) noise_order: usize,
}

/// What a measure leaves of the data.
pub(super) fn errors(Problem { model, data, free, .. }: Problem, measure: &Measure) -> Vec<f64> {
    data.iter().zip(measure.predict(model, free)).map(|(y, p)| y - p).collect()
}

impl<'a> Orders<'a> {
    pub(super) fn judged(&self, measure: Measure) -> Candidate {
        let errors = errors(self.plan.problem, &measure);
        let (noise, count) = (Whitened::of(&errors, self.noise_order, FLOOR), errors.len() as f64);
        let slowest = measure.atoms.iter().map(|atom| atom.theta[0]).fold(0.0, f64::max);
        // Errors at the level of rounding are all as good as each other.
        let exact = count * (1e-10 * self.spread).ln();
        let misfit = noise.judge(&errors).1.max(exact)
            + 0.5 * count.ln() * noise.order() as f64
            + MEMORY_PENALTY * (10.0 / (count * (1.0 - slowest))).ln_1p();
        Candidate { states: measure.atoms.iter().map(Poles::states).sum(), measure, noise, misfit }
    }

    /// The plan that selects from `start` under a noise, with the restraint of a prior on weights.
    pub(super) fn selecting(&self, start: &Measure, noise: &'a Whitened) -> Plan<'a> {
        let deviation = noise.judge(&errors(self.plan.problem, start)).0;
        let restraint = (deviation / (USUAL_WEIGHT * self.spread)).clamp(1e-12, 0.05);
        Plan {
            problem: Problem { loss: noise, ..self.plan.problem },
            start: start.clone(),
            selection: Selection { restraint, ..self.plan.selection },
            ..*self.plan
        }
    }

    /// The same, with no atom coming or going.
    pub(super) fn descending(&self, start: &Measure, noise: &'a Whitened) -> Plan<'a> {
        let plan = self.selecting(start, noise);
        let settings = Settings { block: 0, truncation: Truncation::Zeros, ..plan.settings };
        Plan {
            settings,
            lookahead: 0,
            selection: Selection { gain: 1e-3, ..plan.selection },
            ..plan
        }
    }

    /// One step: the best atom of `grid` comes in or, without one, all descend.
    fn step(
        &self,
        start: &Measure,
        noise: &Whitened,
        grid: Option<(&dyn ForwardModel, bool)>,
        task: &mut Task,
    ) -> Result<Measure> {
        let mut plan = self.descending(start, noise);
        (plan.settings.max_iterations, plan.settings.descent_rounds) = (1, 1);
        if let Some((model, is_sharded)) = grid {
            (plan.settings.block, plan.settings.descent_rounds, plan.selection.starts) = (1, 0, 2);
            (plan.problem.model, plan.is_sharded) = (model, is_sharded);
        }
        task.rehearse(&plan)
    }

    /// Fits the noise and the system in turn.
    fn polished(&self, measure: Measure, task: &mut Task) -> Result<Candidate> {
        let mut candidate = self.judged(measure);
        for _ in 0..3 {
            let before = candidate.misfit;
            candidate = self.judged(self.step(&candidate.measure, &candidate.noise, None, task)?);
            if candidate.misfit > before - 0.3 {
                break;
            }
        }
        Ok(candidate)
    }

    /// The candidate that BIC ranks first, and then the best of each lower order. `real` is the
    /// model with a grid of real poles.
    pub(super) fn ranked(&self, real: &Poles, task: &mut Task) -> Result<Vec<Candidate>> {
        let Plan { problem, settings, selection, is_sharded, .. } = *self.plan;
        let (pairs, reals) =
            (Some((problem.model, is_sharded)), Some((real as &dyn ForwardModel, false)));
        let white = Whitened::of(&[], 0, 0.0);
        let none = Measure::new(Vec::new(), vec![0.0; problem.free.len()]);
        let none = self.step(&none, &white, None, task)?;
        let size = |measure: &Measure| norm(&errors(problem, measure));
        let (total, mut ladder) = (size(&none), vec![self.polished(none, task)?]);
        let criterion = |at: &Candidate| at.misfit + 0.5 * selection.gain * at.states as f64;
        let mut all = ladder.clone();

        // Each state has three parameters, and BIC holds only while they are few beside the samples.
        for states in 1..=(2 * settings.max_atoms).min((problem.data.len() / 15).max(4)) {
            let mut found = Vec::new();
            for (added, grid) in [(1, reals), (2, pairs)] {
                let from = states.checked_sub(added).map(|fewer| &ladder[fewer]);
                let Some(from) = from.filter(|from| from.measure.atoms.len() < settings.max_atoms)
                else {
                    continue;
                };
                found.push(self.step(&from.measure, &from.noise, grid, task)?);
                if added == 2 && from.noise.order() > 0 {
                    let plain = self.step(&from.measure, &white, grid, task)?;
                    found.push(self.step(&plain, &white, None, task)?);
                }
            }
            let found = found.into_iter().map(|measure| self.polished(measure, task));
            let found = found.collect::<Result<Vec<_>>>()?;
            let rung = found.iter().min_by(|a, b| a.misfit.total_cmp(&b.misfit));
            let rung = rung.unwrap_or(&ladder[states - 1]).clone();
            all.extend(found);

            // The newest atom may have made an older one needless.
            let mut fewer = rung.measure.clone();
            fewer.atoms.sort_by(|a, b| b.weight.total_cmp(&a.weight));
            if fewer.atoms.pop().is_some() && !fewer.atoms.is_empty() {
                let fewer = self.polished(self.step(&fewer, &rung.noise, None, task)?, task)?;
                if let Some(old) =
                    ladder.get_mut(fewer.states).filter(|old| fewer.misfit < old.misfit)
                {
                    *old = fewer.clone();
                }
                all.push(fewer);
            }
            ladder.push(rung);
            all.sort_by(|a, b| criterion(a).total_cmp(&criterion(b)));
            if states >= all[0].states.max(PATIENCE) + PATIENCE
                || task.monitor.interrupt.is_raised()
            {
                break;
            }
        }
        // A smooth output passes for coloured noise, however well the input explains it.
        let telling = all.iter().position(|at| size(&at.measure) < 0.5 * total);
        let best = telling.filter(|_| size(&all[0].measure) > 0.7 * total).unwrap_or(0);
        let first = all.remove(best);
        all.retain(|at| (1..first.states).contains(&at.states));
        all.sort_by_key(|at| at.states);
        all.dedup_by_key(|at| at.states);
        all.insert(0, first);
        Ok(all)
    }

    /// The first of the `ranked` candidates, unless another simulates the end of the record clearly
    /// better when each is fitted again to its `early` part. BIC takes errors for noise. Where they
    /// follow from the input, as a nonlinear plant's do, it pays for atoms that fit only this input.
    pub(super) fn validated(
        &self,
        mut ranked: Vec<Candidate>,
        early: &Orders,
        task: &mut Task,
    ) -> Result<Candidate> {
        let mut misses = Vec::new();
        for Candidate { measure, noise, .. } in &ranked {
            let refitted = early.step(measure, noise, None, task)?;
            let refitted = early.polished(refitted, task)?.measure;
            let errors = errors(self.plan.problem, &refitted);
            misses.push(ArrayView1::from(&errors[early.plan.problem.data.len()..]).std(0.0));
        }
        misses[0] *= CLEARLY;
        let best = (0..misses.len()).min_by(|&a, &b| misses[a].total_cmp(&misses[b]));
        Ok(ranked.swap_remove(best.unwrap_or(0)))
    }
}
