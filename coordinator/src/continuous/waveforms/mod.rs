//! A signal as a few waveforms of one shape, or as templates at any times.

mod choice;
mod dictionary;
mod levels;

use cogent_common::{Error, Result, require, solver::Settings};
use cogent_continuous::{
    Atom, Axis, Measure, Selection,
    kernels::dot,
    models::{Pulse, Wave},
};
use ndarray::ArrayView3;

pub use self::dictionary::parameters;
use self::{
    choice::{Chooser, Form, Sign},
    dictionary::Dictionary,
};
use super::{
    Explained, FASTEST, Host, Plan,
    residual::{self, correlation_time},
    samples::Samples,
    task::{Task, plan},
};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Shape {
    Pulse(Pulse),
    Wave(Wave),
}

impl Shape {
    /// Whether it has one top and one sign, as the peaks of spectra and chromatograms do.
    fn is_peak(self) -> bool {
        matches!(self, Self::Pulse(pulse) if pulse.area(0.0).is_some())
    }
}

/// The options of `cogent fit`. A pair is the least and the greatest.
#[derive(Debug, Clone, Copy)]
pub struct Asked {
    pub shape: Option<Shape>,
    pub widths: (Option<f64>, Option<f64>),
    pub frequencies: (Option<f64>, Option<f64>),
    pub orders: (Option<f64>, Option<f64>),
    pub signed: bool,
    pub nonnegative: bool,
    pub trend: Option<usize>,
    pub no_offset: bool,
}

impl Asked {
    /// The form that the flags state, which is also the first that a choice tries.
    fn form(&self, has_templates: bool) -> Form {
        let shape = (!has_templates).then(|| self.shape.unwrap_or(Shape::Pulse(Pulse::Gaussian)));
        let by_default =
            shape.is_some_and(|shape| !shape.is_peak() && shape != Shape::Wave(Wave::Triangle));
        let sign = if self.signed || by_default && !self.nonnegative {
            Sign::Either
        } else {
            Sign::Positive
        };
        Form { shape, sign, degree: (!self.no_offset).then(|| self.trend.unwrap_or(0)) }
    }

    fn dictionary(
        &self,
        samples: &Samples,
        form: Form,
        templates: Option<ArrayView3<f64>>,
    ) -> Result<Dictionary> {
        let is_signed = form.sign == Sign::Either;
        match (form.shape, templates) {
            (None, Some(templates)) if self.shape.is_none() => {
                Self::spikes(samples, templates, is_signed)
            }
            (Some(Shape::Pulse(pulse)), None) => self.pulses(samples, pulse, is_signed),
            (Some(Shape::Wave(wave)), None) => self.waves(samples, wave, is_signed),
            _ => Err(Error::Usage("give only one of --shape and --templates".into())),
        }
    }
}

/// Warns of sources that have ended at a bound of their position or their width.
fn check_bounds(shape: Option<Shape>, axes: &[Axis], atoms: &[Atom], host: &mut dyn Host) {
    let remarks: &[(usize, [&str; 2])] = match shape {
        Some(Shape::Pulse(_)) => &[
            (
                0,
                [
                    "at the start of the record, and may lie before it",
                    "at the end of the record, and may lie after it",
                ],
            ),
            (
                1,
                [
                    "as narrow as --min-width allows",
                    "as wide as --max-width allows, and may stand for a baseline",
                ],
            ),
        ],
        Some(Shape::Wave(_)) => &[(0, ["at --min-frequency", "at --max-frequency"])],
        None => &[],
    };
    let orders = (shape == Some(Shape::Pulse(Pulse::Bessel)))
        .then_some(&(2, ["at --min-order", "at --max-order"]));
    for &(axis, places) in
        remarks.iter().chain(orders).filter(|at| axes[at.0].low < axes[at.0].high)
    {
        for (end, place) in [axes[axis].low, axes[axis].high].into_iter().zip(places) {
            match atoms.iter().filter(|atom| atom.theta[axis] == end).count() {
                0 => {}
                1 => host.doubt(format!("one source is {place}")),
                count => host.doubt(format!("each of {count} sources is {place}")),
            }
        }
    }
}

/// Gives the shape too. Each row has the weight, the amplitude, and the parameters of the shape.
pub fn solve(
    samples: &Samples,
    templates: Option<ArrayView3<f64>>,
    asked: &Asked,
    host: &mut dyn Host,
) -> Result<(Explained, Option<Shape>)> {
    let method = host.method();
    require!(!(asked.signed && asked.nonnegative), "give only one of --signed and --nonnegative");
    require!(!asked.no_offset || asked.trend.is_none(), "give only one of --trend and --no-offset");
    require!(templates.is_some() || samples.channels == 1, "a shape is fitted to one channel");
    require!(
        method.goal.is_none() || asked.shape.is_some() || templates.is_some(),
        "with --tau, --lambda or --noise, give one of --shape and --templates"
    );
    let first = asked.form(templates.is_some());
    let (stated, free) =
        (asked.dictionary(samples, first, templates)?, samples.trend(first.degree)?);
    let problem = samples.problem(stated.family.model(), &free);
    // Atoms that are far apart do not disturb each other, so many can come in at once.
    let fastest = match problem.model.joint_atoms() {
        usize::MAX => Settings { block: 1, ..FASTEST },
        _ if templates.is_some() => Settings { block: 1 << 20, max_atoms: 1 << 24, ..FASTEST },
        _ => Settings { block: 4.max(problem.data.len() / 1000), max_atoms: 1 << 24, ..FASTEST },
    };
    // A shape that oscillates fits itself nearly as well half a turn on, and the grid cannot tell.
    let starts =
        if matches!(first.shape, Some(Shape::Pulse(pulse)) if pulse.oscillates()) { 4 } else { 1 };
    let selection =
        Selection { starts, ..Selection::of_squares(stated.cells, samples.mean_weight().sqrt()) };
    let plan = plan(problem, selection, host, fastest)?;

    let mut task = Task::begin(host, Some(&stated.family), &samples.identity())?;
    let (form, solution) = match plan.selects() && templates.is_none() {
        true => Chooser {
            samples,
            asked,
            plan: &plan,
            first,
            is_strict: method.min_gain.is_some(),
            noise: None,
        }
        .choose(&mut task)?,
        false => (first, task.solve(&plan)?),
    };
    let (dictionary, free) =
        (asked.dictionary(samples, form, templates)?, samples.trend(form.degree)?);
    let (problem, measure) = (samples.problem(dictionary.family.model(), &free), &solution.measure);
    let prediction = measure.predict(problem.model, &free);
    let (left, axes) = (samples.residual(&prediction), problem.model.axes());
    let used = free.len() + measure.atoms.len() * (1 + axes.len());
    let time = correlation_time(&left, problem.rounding());
    let deviation =
        (time * dot(&left, &left) / left.len().saturating_sub(used).max(1) as f64).sqrt();
    let unrestrained = Plan {
        problem,
        selection: Selection { restraint: 0.0, ..selection },
        ..plan.from(measure)
    };
    let mut errors = unrestrained.at_start()?.deviations(&|atom| dictionary.row(atom));
    errors.iter_mut().flatten().for_each(|error| *error *= deviation);
    let mut rows: Vec<_> = measure.atoms.iter().map(|atom| dictionary.row(atom)).collect();
    rows.iter_mut()
        .flat_map(|row| &mut row[2..2 + dictionary.times])
        .for_each(|time| *time += samples.times[0]);

    check_bounds(form.shape, axes, &measure.atoms, host);
    if plan.selects() {
        residual::check(samples, &left, problem.rounding(), host);
        if time > 1.0 {
            host.doubt(format!(
                "the residual is not white noise: about {time:.1} neighbouring samples err together. The \
                 shape or the baseline does not fit exactly, or the noise is filtered. Standard errors allow \
                 for that, and --min-gain sets what a source must gain"
            ));
        }
    }
    let Measure { free: trend, .. } = measure.clone();
    Ok((Explained { solution, rows, errors, trend, prediction }, form.shape))
}
