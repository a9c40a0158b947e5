//! The choice of the shape, the sign and the baseline, by the criterion that chooses the sources.
//!
//! A real peak never has exactly the model's shape, and at a low noise level any number of small peaks
//! would pay for mending it. So peaks are chosen with a tolerance. The few that it hides are kept only
//! if they leave white noise, which shows that the shape is exact after all.

use cogent_common::{Result, solver::Status};
use cogent_continuous::{Measure, Price, Problem, Selection, kernels::dot, models::Pulse};

use super::{Asked, Shape, levels::Levels};
use crate::continuous::{
    Plan, Solution, beam,
    residual::correlation_time,
    samples::{MAX_DEGREE, Samples},
    task::{Task, most_atoms},
};

/// The share by which a peak may differ from its shape. The tailing shape misses one real
/// chromatogram's peak by 2%; no other measurement is on record.
const TOLERANCE: f64 = 0.03;
// These four values are judgements, with no measurement on record.
/// What averaging must leave: samples in the narrowest width, and samples in all.
const COARSE: (f64, usize) = (4.0, 250);
/// See [`Selection::slack`].
const SLACK: f64 = 1e-3;
/// The sources with which signs and baselines are first compared.
const FIRST_SOURCES: usize = 12;
/// The degrees above the best one that are tried.
const PATIENCE: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Sign {
    Positive,
    Negative,
    Either,
}

/// A model, but for its sources. Templates have no shape.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Form {
    pub(super) shape: Option<Shape>,
    pub(super) sign: Sign,
    pub(super) degree: Option<usize>,
}

/// A form with its sources. For negative ones, they are the positive sources of the negated values.
#[derive(Clone)]
struct Candidate {
    form: Form,
    solution: Solution,
    residual: Vec<f64>,
    /// See [`correlation_time`].
    time: f64,
    /// The loss that inexact shapes would leave.
    allowed: f64,
    /// The log-likelihood that its parts must gain.
    cost: f64,
}

impl Candidate {
    fn sources(&self) -> usize {
        self.solution.measure.atoms.len()
    }
}

fn negate(Measure { atoms, free, .. }: &mut Measure) {
    let signs = atoms.iter_mut().flat_map(|atom| &mut atom.direction);
    signs.chain(free).for_each(|value| *value = -*value);
}

/// What a selection may do.
#[derive(Clone, Copy)]
enum Effort<'a> {
    /// Search, for up to this many sources.
    UpTo(usize),
    /// Search, with sources on trial too.
    Full,
    /// Only descend and remove, perhaps at a price.
    Prune(Option<&'a Price<'a>>),
}

#[derive(Clone, Copy)]
pub(super) struct Chooser<'a> {
    pub(super) samples: &'a Samples,
    pub(super) asked: &'a Asked,
    /// That of the `first` form, whose grid the shards hold.
    pub(super) plan: &'a Plan<'a>,
    pub(super) first: Form,
    /// Whether the threshold is all that a source must pass, as it is when the user has set it.
    pub(super) is_strict: bool,
    /// The level of the noise, once it is known to be coloured.
    pub(super) noise: Option<&'a Levels>,
}

impl Chooser<'_> {
    fn tolerance(&self) -> f64 {
        if self.first.shape.is_some_and(Shape::is_peak) && !self.is_strict {
            TOLERANCE
        } else {
            0.0
        }
    }

    fn fitted(
        &self,
        form: Form,
        start: &Measure,
        effort: Effort,
        task: &mut Task,
    ) -> Result<Candidate> {
        // The negated values are searched for the same atoms, so the shards serve for those too.
        let is_sharded = form.shape == self.first.shape
            && (form.sign == Sign::Either) == (self.first.sign == Sign::Either);
        let is_sharded = is_sharded && self.plan.is_sharded;
        let own =
            (!is_sharded).then(|| self.asked.dictionary(self.samples, form, None)).transpose()?;
        let model = own.as_ref().map_or(self.plan.problem.model, |own| own.family.model());
        let sign = if form.sign == Sign::Negative { -1.0 } else { 1.0 };
        let data: Vec<f64> = self.samples.values.iter().map(|value| sign * value).collect();
        let free = self.samples.trend(form.degree)?;
        let problem = Problem { data: &data, ..self.samples.problem(model, &free) };
        let slack = if form.shape.is_some_and(Shape::is_peak) { SLACK } else { 0.0 };
        let selection = Selection { tolerance: self.tolerance(), slack, ..self.plan.selection };
        let mut plan = Plan { problem, selection, is_sharded, ..self.plan.from(start) };
        plan.settings.max_atoms =
            plan.settings.max_atoms.min(most_atoms(problem).unwrap_or(usize::MAX));
        if slack > 0.0 && !matches!(effort, Effort::Full) {
            plan.settings.descent_rounds = plan.settings.descent_rounds.min(2);
        }
        // The search ranks the misfit of a large peak, at every width, above a small peak elsewhere.
        if self.tolerance() > 0.0 && matches!(effort, Effort::UpTo(usize::MAX)) {
            plan.settings.block *= 64;
        }
        let coloured =
            |theta: &[f64]| self.noise.map_or(1.0, |noise| noise.at(theta) / noise.variance);
        if let Some(noise) = self.noise {
            plan.problem.price = Some(&coloured);
            plan.selection.unit = Some(noise.variance);
        }
        match effort {
            Effort::UpTo(most) => plan = plan.capped(most),
            Effort::Full => {}
            Effort::Prune(price) => {
                plan = plan.pruning();
                plan.problem.price = price.or(plan.problem.price);
            }
        }
        let solution = task.solve(&plan)?;

        let (measure, term) = (&solution.measure, 0.5 * (data.len() as f64).ln());
        let peaks = Measure::new(measure.atoms.clone(), Vec::new()).predict(model, &[]);
        let allowed =
            0.5 * self.tolerance().powi(2) * self.samples.mean_weight() * dot(&peaks, &peaks);
        let residual = problem.residual(measure);
        let each = selection.gain
            + term * (model.axes().len() as f64 - self.plan.problem.model.axes().len() as f64);
        let mixed = if form.sign == Sign::Either && self.first.sign != Sign::Either {
            selection.gain
        } else {
            0.0
        };
        let cost = each * measure.atoms.len() as f64 + term * free.len() as f64 + mixed;
        let time = correlation_time(&residual, problem.rounding());
        Ok(Candidate { form, solution, residual, time, allowed, cost })
    }

    /// Replaces the `best` by a rival whose gain of log-likelihood pays for it. Unless one of them leaves white
    /// noise, a loss within the tolerance is as good as any other.
    fn challenge(&self, best: &mut Candidate, rival: Candidate) {
        let floor = (1.0 - best.time.min(rival.time).recip()) * best.allowed.min(rival.allowed);
        let rounding = self.plan.problem.rounding() + f64::MIN_POSITIVE;
        let [old, new] = [&*best, &rival].map(|at| at.solution.objective.max(floor) + rounding);
        let alike = self.noise.map_or(1.0, |noise| noise.greatest() / noise.variance);
        if 0.5 * self.samples.values.len() as f64 / alike * (old / new).ln()
            > rival.cost - best.cost + 0.01
        {
            *best = rival;
        }
    }

    /// The best baseline for these sources, and the sources for that baseline.
    fn levelled(&self, mut best: Candidate, effort: Effort, task: &mut Task) -> Result<Candidate> {
        let Some(before) = best.form.degree.filter(|_| self.asked.trend.is_none()) else {
            return Ok(best);
        };
        for degree in
            (0..=MAX_DEGREE.min(self.samples.values.len() / 8)).filter(|&degree| degree != before)
        {
            if Some(degree) > best.form.degree.map(|own| own + PATIENCE) || task.is_over() {
                break;
            }
            let form = Form { degree: Some(degree), ..best.form };
            let rival = self.fitted(form, &best.solution.measure, Effort::Prune(None), task)?;
            self.challenge(&mut best, rival);
        }
        match best.form.degree == Some(before) {
            true => Ok(best),
            false => self.fitted(best.form, &best.solution.measure, effort, task),
        }
    }

    /// Tries another form, with at most one more source than the `best` has. Only a rival that comes near is
    /// given a baseline of its own, and only a winner more sources.
    fn rival(&self, best: &mut Candidate, form: Form, task: &mut Task) -> Result<()> {
        let (most, before) = (best.sources() + 1, best.form);
        let mut rival = self.fitted(form, &Measure::default(), Effort::UpTo(most), task)?;
        if rival.solution.objective < 4.0 * (best.solution.objective + best.allowed) {
            rival = self.levelled(rival, Effort::UpTo(most), task)?;
        }
        self.challenge(best, rival);
        if best.form != before && best.sources() == most {
            *best = self.completed(best, task)?;
        }
        Ok(())
    }

    /// A candidate with as many sources as it needs.
    fn completed(&self, from: &Candidate, task: &mut Task) -> Result<Candidate> {
        let fuller =
            self.fitted(from.form, &from.solution.measure, Effort::UpTo(usize::MAX), task)?;
        if fuller.sources() > from.sources() {
            self.levelled(fuller, Effort::UpTo(usize::MAX), task)
        } else {
            Ok(fuller)
        }
    }

    /// The best sign, for a candidate that may have both. Sources of the wrong sign are slow to fit, so one
    /// sign is tried only where the signed fit suggests it.
    fn signed(&self, best: &mut Candidate, task: &mut Task) -> Result<()> {
        let mut measure = best.solution.measure.clone();
        let balance = measure.atoms.iter().map(|atom| atom.weight * atom.direction[0]).sum::<f64>();
        let signs = if balance < 0.0 {
            [Sign::Negative, Sign::Positive]
        } else {
            [Sign::Positive, Sign::Negative]
        };
        if measure.atoms.iter().all(|atom| atom.direction[0] * balance > 0.0) {
            if balance < 0.0 {
                negate(&mut measure);
            }
            *best = self.fitted(
                Form { sign: signs[0], ..best.form },
                &measure,
                Effort::UpTo(usize::MAX),
                task,
            )?;
            return Ok(());
        }
        for sign in signs {
            if best.form.sign == Sign::Either && !task.is_over() {
                self.rival(best, Form { sign, ..best.form }, task)?;
            }
        }
        Ok(())
    }

    /// The best sign and shape, where the flags leave them open.
    fn of_peaks(&self, mut best: Candidate, task: &mut Task) -> Result<Candidate> {
        if best.sources() >= FIRST_SOURCES {
            best = self.completed(&best, task)?;
        }
        let is_open = |best: &Candidate| best.form.sign == Sign::Either && !self.asked.signed;
        if is_open(&best) {
            self.signed(&mut best, task)?;
        }
        let others = [Pulse::Lorentzian, Pulse::Tailing, Pulse::Voigt].into_iter();
        for pulse in others.filter(|_| self.asked.shape.is_none()) {
            if best.sources() > 0 && !task.is_over() {
                let form = Form { shape: Some(Shape::Pulse(pulse)), ..best.form };
                self.rival(&mut best, form, task)?;
                // Sources of the other sign may only have mended the last shape.
                if best.form.shape == form.shape && is_open(&best) {
                    self.signed(&mut best, task)?;
                }
            }
        }
        Ok(best)
    }

    /// A candidate whose residual is not white, less the sources that such a residual could pass for.
    fn against_colour(&self, mut best: Candidate, task: &mut Task) -> Result<Candidate> {
        let (noise, ticks) = (Levels::of(&best.residual), self.samples.ticks());
        // Noise that is coloured everywhere has had a part in every choice so far.
        let chooser = Chooser { noise: Some(&noise), ..*self };
        if best
            .solution
            .measure
            .atoms
            .iter()
            .any(|atom| noise.at(&atom.theta) > 2.0 * noise.variance)
        {
            let outline = chooser.outlined(task)?;
            best = if task.is_over() { best } else { chooser.completed(&outline, task)? };
        }
        // Beside a large source that does not fit, the residual is greater than elsewhere.
        for _ in 0..4 {
            let (left, before) = (&best.residual, best.sources());
            let price = |theta: &[f64]| {
                let [first, end] = [-3.0, 3.0].map(|side| {
                    ticks.partition_point(|&tick| tick < theta[0] + side * Levels::length(theta))
                });
                let near = dot(&left[first..end], &left[first..end]) / (end - first).max(1) as f64;
                noise.at(theta).max(near * best.time.min(Levels::length(theta))) / noise.variance
            };
            best = chooser.fitted(
                best.form,
                &best.solution.measure,
                Effort::Prune(Some(&price)),
                task,
            )?;
            if best.sources() >= before {
                break;
            }
        }
        Ok(best)
    }

    /// A candidate after the wider search of [`beam`].
    fn widened(&self, greedy: Candidate, task: &mut Task) -> Result<Candidate> {
        let free = self.samples.trend(greedy.form.degree)?;
        let plan =
            Plan { problem: Problem { free: &free, ..self.plan.problem }, ..self.plan.clone() };
        let start = beam::start(&plan, greedy.solution.measure, task)?;
        self.fitted(greedy.form, &start, Effort::Full, task)
    }

    /// The best form, with its main sources.
    fn outlined(&self, task: &mut Task) -> Result<Candidate> {
        let is_open = self.first.shape.is_some_and(Shape::is_peak) && !self.asked.nonnegative;
        let first =
            Form { sign: if is_open { Sign::Either } else { self.first.sign }, ..self.first };
        let flat = self.fitted(first, &Measure::default(), Effort::UpTo(FIRST_SOURCES), task)?;
        if matches!(self.first.shape, Some(Shape::Pulse(pulse)) if pulse.oscillates()) {
            // A baseline would help to patch the wrong sources, so it is chosen for the right ones.
            let best =
                self.levelled(self.widened(flat, task)?, Effort::UpTo(FIRST_SOURCES), task)?;
            return if best.form == self.first {
                Ok(best)
            } else {
                self.levelled(self.widened(best, task)?, Effort::Full, task)
            };
        } else if !self.first.shape.is_some_and(Shape::is_peak) {
            return self.levelled(flat, Effort::UpTo(FIRST_SOURCES), task);
        }
        // Forms differ only on the scale of the sources, so a finely sampled record is first averaged.
        let narrowest =
            flat.solution.measure.atoms.iter().map(|atom| atom.theta[1].exp()).reduce(f64::min);
        let run = ((narrowest.unwrap_or(0.0) / COARSE.0) as usize)
            .min(self.samples.values.len() / COARSE.1);
        if run < 2 || task.is_over() {
            let best = self.levelled(flat, Effort::UpTo(FIRST_SOURCES), task)?;
            return self.of_peaks(best, task);
        }
        let (run, plan) = (1 << run.ilog2(), &Plan { is_sharded: false, ..self.plan.clone() });
        let (samples, noise) =
            (&self.samples.binned(run)?, self.noise.map(|noise| noise.binned(run)));
        let form = Chooser { samples, plan, noise: noise.as_ref(), ..*self }.outlined(task)?.form;
        let best = self.fitted(form, &Measure::default(), Effort::UpTo(usize::MAX), task)?;
        Ok(if task.is_over() && best.solution.objective > flat.solution.objective {
            flat
        } else {
            best
        })
    }

    pub(super) fn choose(&self, task: &mut Task) -> Result<(Form, Solution)> {
        let pulse =
            if let Some(Shape::Pulse(pulse)) = self.first.shape { Some(pulse) } else { None };
        let mut best = self.outlined(task)?;
        // Trials would only find more of what an inexact shape leaves.
        let effort = if self.tolerance() > 0.0 && best.time > 1.0 {
            Effort::UpTo(usize::MAX)
        } else {
            Effort::Full
        };
        best = self.fitted(best.form, &best.solution.measure, effort, task)?;
        if best.sources() >= FIRST_SOURCES {
            best = self.levelled(best, effort, task)?;
        }
        if self.tolerance() > 0.0 && best.sources() > 0 {
            let (strict, effort) =
                (Self { is_strict: true, ..*self }, Effort::UpTo(2 * best.sources() + 1));
            let mut exact =
                strict.fitted(best.form, &best.solution.measure, Effort::Prune(None), task)?;
            if exact.time > 1.0 {
                exact = strict.levelled(exact, Effort::Prune(None), task)?;
            }
            exact = strict.fitted(exact.form, &exact.solution.measure, effort, task)?;
            if exact.time == 1.0 {
                best = if exact.sources() > best.sources() {
                    strict.levelled(exact, effort, task)?
                } else {
                    exact
                };
            }
        }
        if best.time > 1.0 && !self.is_strict && pulse.is_some_and(|pulse| !pulse.oscillates()) {
            best = self.against_colour(best, task)?;
        }

        let (is_full, Candidate { form, mut solution, .. }) =
            (best.sources() >= self.plan.settings.max_atoms, best);
        solution.status = if is_full { Status::AtomLimit } else { Status::Selected };
        if form.sign == Sign::Negative {
            negate(&mut solution.measure);
        }
        Ok((form, task.concluded(solution)))
    }
}
