//! The choice of the order, a state at a time, together with that of the noise.
//!
//! Drift is the usual noise of a real plant. Squares would spend slow poles on it, so the noise is
//! modelled. But a model of the noise also swallows the resonances that are not yet in the system,
//! and then hides them from the forward step. So each order is reached in several ways, one of them
//! by plain squares, and each candidate is judged with a noise of its own.

use cogent_common::{Result, solver::Truncation};
use cogent_continuous::{
    Atom, Measure, Problem, Selection, Whitened, kernels::norm, models::Poles,
};

use super::form::{Form, Record, Setting};
use crate::continuous::{Plan, task::Task};

// These values were chosen on simulated plants of many kinds. Halving or doubling either penalty on slow
// poles changed the mean fit by less than a point; the others have no measurement of their own.
/// The white noise that errors are taken to have besides, as a share of their variance. In a fit, it keeps
/// bands in which the record holds next to nothing from deciding. Between candidates it would reward one
/// for taking smooth noise into the system, so there it only guards against rounding.
const FLOORS: (f64, f64) = (0.003, 1e-6);
/// The search goes this many states past the best, and to twice as many at least.
const PATIENCE: usize = 4;
/// What a state that remembers more than a tenth of the record costs, for each factor of e: if it rings,
/// and in addition if it hardly turns in that time. It is easily taken for drift or for the offset, and
/// then ruins a long simulation.
const MEMORY: (f64, f64) = (5.0, 15.0);
/// What an integrator costs. From 15 to 25, the choice was the same on 732 simulated plants.
const INTEGRATOR: f64 = 20.0;
/// The samples that the errors' plain size counts for. A smooth output passes for coloured noise however
/// well the input explains it, and only its few slow swings say otherwise.
const SLOW_SAMPLES: f64 = 8.0;
/// Coloured errors above this share of the output show that no candidate is the plant. BIC assumes that one
/// is; AIC is the criterion for the best approximation, and then decides.
const FAR: f64 = 0.2;
/// A system that leaves less than this share of the output beats having none.
const TELLING: f64 = 0.5;
/// The weight that the prior gives an atom, in standard deviations of the output.
const USUAL_WEIGHT: f64 = 3.0;

/// A system, and the noise that it leaves.
#[derive(Clone)]
pub(super) struct Candidate {
    pub(super) form: Form,
    pub(super) measure: Measure,
    pub(super) noise: Whitened,
    states: usize,
    /// The negative log-likelihood, with the penalties for the noise, for slow poles and for large errors.
    misfit: f64,
    /// That, with the thresholds of the states.
    criterion: f64,
    /// The norm of the errors.
    size: f64,
}

/// Where a step looks for a new atom.
#[derive(Clone, Copy)]
enum Grid {
    Reals,
    Pairs,
}

/// A search on one record.
#[derive(Clone, Copy)]
pub(super) struct Orders<'a> {
    /// Its threshold is that of two states, and its problem is the one that the shards hold.
    pub(super) plan: &'a Plan<'a>,
    pub(super) record: Record<'a>,
    /// The output's standard deviation.
    pub(super) spread: f64,
    pub(super) noise_order: usize,
}

fn best_by<'a>(
    candidates: impl IntoIterator<Item = &'a Candidate>,
    key: impl Fn(&Candidate) -> f64,
) -> Option<&'a Candidate> {
    candidates.into_iter().min_by(|a, b| key(a).total_cmp(&key(b)))
}

impl Orders<'_> {
    pub(super) fn judged(&self, (form, measure): (Form, Measure)) -> Candidate {
        let (errors, count) =
            (self.record.under(form).errors(&measure), self.record.output.len() as f64);
        let [noise, exact] =
            [FLOORS.0, FLOORS.1].map(|floor| Whitened::of(&errors, self.noise_order, floor));
        let memory = |atom: &Atom| {
            let (damping, angle) = (1.0 - atom.theta[0], atom.theta[1]);
            let excess = |rate: f64| (10.0 / (count * rate)).hypot(1.0).ln();
            Poles::states(atom) as f64
                * (MEMORY.0 * excess(damping) + MEMORY.1 * excess(damping.hypot(angle)))
        };
        // Errors at the level of rounding are all as good as each other. Outputs that a delay leaves out count
        // as the others do.
        let each = (exact.judge(&errors).1 / errors.len() as f64).max((1e-10 * self.spread).ln());
        let misfit = count * each
            + 0.5 * count.ln() * (exact.order() + usize::from(form.is_loaded)) as f64
            + measure.atoms.iter().map(memory).sum::<f64>()
            + INTEGRATOR * form.integrators as f64
            + SLOW_SAMPLES * norm(&errors).max(1e-10 * self.spread).ln();
        let states = form.states(&measure.atoms);
        let criterion = misfit + 0.5 * self.plan.selection.gain * states as f64;
        Candidate { form, measure, noise, states, misfit, criterion, size: norm(&errors) }
    }

    /// The plan that selects from `start` under a noise, with the restraint of a prior on weights.
    pub(super) fn selecting<'b>(
        &'b self,
        setting: &'b Setting,
        start: &Measure,
        noise: &'b Whitened,
    ) -> Plan<'b> {
        let problem = Problem { loss: noise, ..setting.problem(self.plan.problem) };
        let deviation = noise.judge(&setting.errors(start)).0;
        let restraint = (deviation / (USUAL_WEIGHT * self.spread)).clamp(1e-12, 0.05);
        Plan {
            problem,
            selection: Selection { restraint, ..self.plan.selection },
            is_sharded: setting.data.len() == self.plan.problem.data.len()
                && self.record.input.len() == self.record.asked.train.unwrap_or_default(),
            ..self.plan.from(start)
        }
    }

    /// The same, with no atom coming or going.
    pub(super) fn descending<'b>(
        &'b self,
        setting: &'b Setting,
        start: &Measure,
        noise: &'b Whitened,
    ) -> Plan<'b> {
        let mut plan = self.selecting(setting, start, noise).pruning();
        (plan.settings.truncation, plan.selection.gain) = (Truncation::Zeros, 1e-3);
        plan
    }

    /// One step: the best atom of `grid` comes in or, without one, all descend.
    fn step(
        &self,
        form: Form,
        start: &Measure,
        noise: &Whitened,
        grid: Option<Grid>,
        task: &mut Task,
    ) -> Result<Measure> {
        let setting = self.record.under(form);
        let (reals, mut plan) = (setting.poles.real(), self.descending(&setting, start, noise));
        (plan.settings.max_iterations, plan.settings.descent_rounds) = (1, 1);
        if grid.is_some() {
            (plan.settings.block, plan.settings.descent_rounds, plan.selection.starts) = (1, 0, 2);
        }
        if let Some(Grid::Reals) = grid {
            (plan.problem.model, plan.is_sharded) = (&reals, false);
        }
        task.rehearse(&plan)
    }

    /// Fits the noise and the system in turn.
    fn polished(&self, form: Form, measure: Measure, task: &mut Task) -> Result<Candidate> {
        let mut candidate = self.judged((form, measure));
        for _ in 0..3 {
            let before = candidate.misfit;
            candidate = self
                .judged((form, self.step(form, &candidate.measure, &candidate.noise, None, task)?));
            if candidate.misfit > before - 0.3 {
                break;
            }
        }
        Ok(candidate)
    }

    /// A measure that was fitted under another form, or to another record, fitted again.
    fn refitted(
        &self,
        form: Form,
        measure: &Measure,
        noise: &Whitened,
        task: &mut Task,
    ) -> Result<Candidate> {
        let measure = self.step(form, measure, noise, None, task)?;
        self.polished(form, measure, task)
    }

    /// A step of the task whose result is some candidates.
    fn tried(
        &self,
        task: &mut Task,
        work: impl FnOnce(&mut Task) -> Result<Vec<Candidate>>,
    ) -> Result<Vec<Candidate>> {
        let found = task.step(|task| {
            Ok(Vec::from_iter(work(task)?.into_iter().map(|at| (at.form, at.measure))))
        })?;
        Ok(found.into_iter().flatten().map(|found| self.judged(found)).collect())
    }

    /// Some atoms of a candidate, fitted under another form. If that loses a state, they also get a real pole.
    fn reformed(
        &self,
        from: &Candidate,
        form: Form,
        atoms: &[Atom],
        task: &mut Task,
    ) -> Result<Vec<Candidate>> {
        let plain =
            self.refitted(form, &Measure::new(atoms.into(), Vec::new()), &from.noise, task)?;
        if form.states(atoms) >= from.states
            || atoms.len() + form.integrators >= self.plan.settings.max_atoms
        {
            return Ok(vec![plain]);
        }
        let richer = self.step(form, &plain.measure, &from.noise, Some(Grid::Reals), task)?;
        Ok(vec![self.polished(form, richer, task)?, plain])
    }

    /// A candidate with one more integrator, in place of its slowest atom or not, with a load and without.
    fn integrating(
        &self,
        from: &Candidate,
        replaces: bool,
        task: &mut Task,
    ) -> Result<Vec<Candidate>> {
        let mut atoms = from.measure.atoms.clone();
        let slowest =
            (0..atoms.len()).max_by(|&a, &b| atoms[a].theta[0].total_cmp(&atoms[b].theta[0]));
        // A pole that forgets within a tenth of the record is nothing like an integrator.
        let is_slow = |&k: &usize| {
            let [radius, angle] = [0, 1].map(|axis| atoms[k].theta[axis]);
            (1.0 - radius).hypot(angle) * (self.record.input.len() as f64) < 10.0
        };
        match slowest.filter(is_slow) {
            _ if from.form.integrators == 2 => return Ok(Vec::new()),
            Some(slowest) if replaces => drop(atoms.remove(slowest)),
            None if replaces => return Ok(Vec::new()),
            _ => {}
        }
        let loads = [false, true].into_iter().take(1 + usize::from(!self.record.asked.no_offset));
        let forms = loads.map(|is_loaded| Form {
            integrators: from.form.integrators + 1,
            is_loaded,
            ..from.form
        });
        let found = forms.map(|form| self.reformed(from, form, &atoms, task));
        Ok(found.collect::<Result<Vec<_>>>()?.concat())
    }

    /// The ways to reach one more state than the top of the `ladder` has, and the best of them less an atom.
    fn rung(&self, ladder: &[Candidate], task: &mut Task) -> Result<Vec<Candidate>> {
        let (white, mut found) = (Whitened::of(&[], 0, 0.0), Vec::new());
        for (from, grid) in ladder.iter().rev().zip([Grid::Reals, Grid::Pairs]) {
            let Candidate { form, measure, noise, .. } = from;
            if measure.atoms.len() + form.integrators >= self.plan.settings.max_atoms {
                continue;
            }
            let richer = self.step(*form, measure, noise, Some(grid), task)?;
            found.push(self.polished(*form, richer, task)?);
            match grid {
                Grid::Pairs if noise.order() > 0 => {
                    let plain = self.step(*form, measure, &white, Some(grid), task)?;
                    found.push(self.refitted(*form, &plain, &white, task)?);
                }
                Grid::Reals if ladder.len() <= 2 => {
                    found.extend(self.integrating(from, false, task)?)
                }
                _ => {}
            }
        }
        if let Some(best) = best_by(&found, |at| at.misfit).cloned() {
            found.extend(self.integrating(&best, true, task)?);
        }
        if let Some(mut best) = best_by(&found, |at| at.misfit).cloned() {
            // An integrator may have been needed only for lack of a state.
            if let Some(integrators) = best.form.integrators.checked_sub(1) {
                let is_loaded = best.form.is_loaded && integrators > 0;
                let form = Form { integrators, is_loaded, ..best.form };
                found.extend(self.reformed(&best, form, &best.measure.atoms, task)?);
            }
            // So may the load, or that lack may have hidden it.
            if best.form.integrators > 0 && !self.record.asked.no_offset {
                let form = Form { is_loaded: !best.form.is_loaded, ..best.form };
                found.push(self.refitted(form, &best.measure, &best.noise, task)?);
            }
            // The newest atom may have made an older one needless.
            best.measure.atoms.sort_by(|a, b| b.weight.total_cmp(&a.weight));
            if best.measure.atoms.pop().is_some()
                && best.measure.atoms.len() + best.form.integrators > 0
            {
                found.push(self.refitted(best.form, &best.measure, &best.noise, task)?);
            }
        }
        Ok(found)
    }

    /// The candidates of rising order at one delay. The first has no state.
    fn climbed(&self, delay: usize, task: &mut Task) -> Result<Vec<Candidate>> {
        let (form, white) = (Form { delay, ..Form::default() }, Whitened::of(&[], 0, 0.0));
        let mut ladder = vec![self.refitted(form, &Measure::default(), &white, task)?];
        let mut all = ladder.clone();
        // Each state has three parameters, and BIC holds only while they are few beside the samples.
        for states in
            1..=(2 * self.plan.settings.max_atoms).min((self.record.output.len() / 15).max(4))
        {
            let found = self.tried(task, |task| self.rung(&ladder, task))?;
            ladder.push(best_by(&found, |at| at.misfit).unwrap_or(&ladder[states - 1]).clone());
            for new in &found {
                if let Some(old) = ladder.get_mut(new.states).filter(|old| new.misfit < old.misfit)
                {
                    *old = new.clone();
                }
            }
            all.extend(found);
            let best = best_by(&all, |at| at.criterion).map_or(0, |best| best.states);
            if states >= best.max(PATIENCE) + PATIENCE || task.is_over() {
                break;
            }
        }
        Ok(all)
    }

    /// A candidate at the delay that suits it best, among those that single samples lead to. A sample of
    /// delay is worth a parameter, so that an uncertain delay stays as it is.
    fn retimed(&self, mut best: Candidate, longest: usize, task: &mut Task) -> Result<Candidate> {
        for change in [1, -1] {
            let (mut last, before) = (best.clone(), best.form.delay);
            while let Some(delay) =
                last.form.delay.checked_add_signed(change).filter(|&delay| delay <= longest)
            {
                let next =
                    self.refitted(Form { delay, ..last.form }, &last.measure, &last.noise, task)?;
                if next.criterion > last.criterion + 1.0 {
                    break;
                } else if next.criterion
                    < best.criterion - 0.5 * (self.record.output.len() as f64).ln()
                {
                    best = next.clone();
                }
                last = next;
            }
            if best.form.delay != before {
                break;
            }
        }
        Ok(best)
    }

    /// The best of some candidates, of which there is one at least.
    fn winner<'b>(&self, all: &'b [Candidate]) -> &'b Candidate {
        let count = self.record.output.len() as f64;
        let total = self.spread * count.sqrt();
        let best = best_by(all, |at| at.criterion).unwrap_or(&all[0]);
        // A smooth output can pass for noise altogether, however well the input explains it.
        let telling = best_by(all.iter().filter(|at| at.size < TELLING * total), |at| at.criterion);
        if let Some(found) = telling.filter(|_| best.states == 0) {
            return found;
        }
        let is_far = best.noise.order() > 0 && best.size > FAR * total;
        let each = self.plan.selection.gain / count.ln();
        best_by(all, |at| at.misfit + each * at.states as f64).filter(|_| is_far).unwrap_or(best)
    }

    /// The best candidate, from the `delay` that seems likely. With a `longest` one, others are tried too.
    pub(super) fn chosen(
        &self,
        mut delay: usize,
        longest: Option<usize>,
        task: &mut Task,
    ) -> Result<Candidate> {
        let mut all = self.climbed(delay, task)?;
        for longest in [longest; 2].into_iter().flatten() {
            // Poles can mimic a delay, and then it is the lower orders that show it.
            let best = self.winner(&all);
            let of_order =
                |states| best_by(all.iter().filter(|at| at.states == states), |at| at.criterion);
            let few = (1..best.states.min(4))
                .filter_map(of_order)
                .chain([best])
                .filter(|at| at.states > 0);
            let retimed = self.tried(task, |task| {
                few.map(|at| self.retimed(at.clone(), longest, task)).collect()
            })?;
            all.extend(retimed);
            match self.winner(&all).form.delay {
                best if best == delay || task.is_over() => break,
                best => delay = best,
            }
            all.extend(self.climbed(delay, task)?);
        }
        Ok(self.winner(&all).clone())
    }
}
