//! The sinusoids in a signal.

mod choice;
mod colour;
mod range;
mod series;

use std::{
    f64::consts::{PI, TAU},
    sync::Arc,
};

use cogent_common::{Result, continuous::Gridding, require};
use cogent_continuous::{
    Atom, ForwardModel, Problem, Selection,
    kernels::dot,
    models::{Family, Periodogram},
};

pub(super) use self::range::cycles;
use self::{
    choice::{Chosen, Tuner, against},
    colour::Colour,
    series::Periods,
};
use super::{
    Explained, FASTEST, Host, Plan, residual,
    samples::Samples,
    task::{Task, plan},
};

/// Times have aliases if two tones, more than two cycles apart, have a squared correlation above
/// this. It is a judgement, with no measurement on record.
const ALIASING: f64 = 0.1;

/// The options of `cogent spectrum`.
#[derive(Debug, Clone, Copy)]
pub struct Asked {
    pub min_frequency: Option<f64>,
    pub max_frequency: Option<f64>,
    pub trend: Option<usize>,
    pub no_offset: bool,
    pub no_harmonics: bool,
    pub gridding: Gridding,
}

/// A signal as tones. Frequencies are in cycles per unit of time.
pub struct Spectrum {
    /// Each row has the weight, frequency, period, amplitude, phase, and the period over 365.2425.
    pub explained: Explained,
    /// The least and the greatest frequency that was searched.
    pub range: [f64; 2],
    /// The period that has harmonics, if one does, its standard error, and their multiples.
    pub series: Option<(f64, f64, Vec<u32>)>,
    /// The noise's greatest level in the range over its least; one if it is white.
    pub colour: f64,
}

/// The rows of an atom whose pairs of channels are at these multiples of its frequency, one after
/// another. A phase is not yet brought within ±π.
fn rows(samples: &Samples, middle: f64, multiples: &[u32], atom: &Atom) -> Vec<f64> {
    let row = |(pair, &multiple): (&[f64], &u32)| {
        let frequency = f64::from(multiple) * atom.theta[0] / samples.span();
        let (amplitude, angle) = (pair[0].hypot(pair[1]), pair[1].atan2(pair[0]));
        let phase = if samples.channels == 2 { angle } else { -angle } - TAU * frequency * middle;
        let period = if frequency == 0.0 { f64::NAN } else { frequency.abs().recip() };
        [amplitude, frequency, period, amplitude, phase, period / 365.2425]
    };
    atom.coefficients().chunks(2).zip(multiples).flat_map(row).collect()
}

/// Adds the atoms at the start of a plan to what is `explained`, with their errors under noise that
/// has this variance at each frequency.
fn describe(
    samples: &Samples,
    (plan, multiples): (&Plan, &[u32]),
    variance: &dyn Fn(f64) -> f64,
    explained: &mut Explained,
) -> Result<()> {
    let middle = samples.centred().0;
    let describe = |atom: &Atom| rows(samples, middle, multiples, atom);
    for (atom, errors) in plan.start.atoms.iter().zip(plan.at_start()?.deviations(&describe)) {
        for (row, errors) in describe(atom).chunks_mut(6).zip(errors.chunks(6)) {
            row[4] = (row[4] + PI).rem_euclid(TAU) - PI;
            // Harmonics share one frequency, and so the share of it that is uncertain.
            let [own, shared] =
                [row[1] * samples.span(), f64::from(multiples[0]) * atom.theta[0]].map(variance);
            let levels = [own, shared, shared, own, own, shared];
            explained.rows.push(row.into());
            explained.errors.push(
                errors.iter().zip(levels).map(|(error, level)| error * level.sqrt()).collect(),
            );
        }
    }
    Ok(())
}

/// Warns of what the tones may have missed.
fn check(samples: &Samples, found: &Spectrum, rival: Option<f64>, host: &mut dyn Host) {
    let ([low, high], rows) = (found.range, &found.explained.rows);
    let shown = |value: f64| format!("{}", value as f32);
    let range = format!("from {} to {}", shown(low), shown(high));
    if rows.is_empty() && host.method().goal.is_none() {
        host.doubt(format!(
            "no tone stands out from the noise at frequencies {range}: --min-frequency and \
             --max-frequency set others, and a lower --min-gain takes weaker tones"
        ));
    }
    // Zero and half the sampling rate are ends of the spectrum itself.
    let is_at = |end: f64| rows.iter().any(|row| (row[1] - end).abs() * samples.span() < 1e-9);
    let is_natural =
        |end: f64| samples.is_regular && ((2.0 * end * samples.step + 1e-9) % 1.0).abs() < 2e-9;
    for (end, flag) in [(low, "--min-frequency or a higher --trend"), (high, "--max-frequency")] {
        if is_at(end) && !is_natural(end) && low < high {
            host.doubt(format!(
                "a tone is at the end of the frequencies searched, {range}, and may stand for one \
                 beyond: try another {flag}"
            ));
        }
    }
    if let Some(rival) = rival {
        host.doubt(format!(
            "a period of {} fits nearly as well as the strongest one: at these times the two are aliases",
            shown(samples.span() / rival)
        ));
    }
    if found.colour > 3.0 {
        host.doubt(format!(
            "the residual is not white: its power differs by a factor of {:.0} across the range, so \
             tones and their errors were judged against the level at their own frequencies",
            found.colour
        ));
    }
}

/// Explains the samples by a plan, whose model is the `periodogram` if it is a selection. Gives the
/// frequency of a rival alias too.
fn explain(
    samples: &Samples,
    asked: &Asked,
    plan: &Plan,
    periodogram: Option<&Periodogram>,
    task: &mut Task,
) -> Result<(Spectrum, Option<f64>)> {
    let (problem, times, count, mut plan) =
        (plan.problem, samples.centred().1, samples.values.len(), plan.clone());
    let (axis, free) = (problem.model.axes()[0], problem.free);
    let ceiling = if range::repeating_rate(samples).is_some() { axis.high } else { f64::MAX };
    let most = if asked.no_harmonics { 1 } else { plan.settings.max_atoms };
    let periods =
        Periods { problem, selection: plan.selection, times: &times, ceiling, most, colour: None };
    let mut colour: Option<Colour> = None;
    let chosen = if let Some(model) = periodogram {
        let window =
            model.window(2 * (axis.high - axis.low).min(0.5 * ceiling).min(4000.0) as usize + 2);
        let is_aliased = window.iter().skip(4).any(|&share| share > ALIASING);
        plan.selection.starts = if is_aliased { 3 } else { 1 };
        let (tuner, solution);
        tuner = Tuner { plan: &plan, model, window: &window };
        (solution, colour) = tuner.tones(task)?;
        let (colour, selection) = (colour.as_ref(), against(colour.as_ref(), plan.selection));
        match samples.channels == 2 || most == 0 {
            true => Chosen { solution, series: None, rival: None },
            false => {
                tuner.tied(solution, Periods { selection, colour, ..periods }, is_aliased, task)?
            }
        }
    } else {
        Chosen { solution: task.solve(&plan)?, series: None, rival: None }
    };

    let solution = task.concluded(chosen.solution);
    let (measure, multiples) =
        (solution.measure.clone(), chosen.series.as_ref().map_or(&[][..], |all| &all.multiples));
    let (harmonics, mut prediction) =
        (periods.model(multiples), measure.predict(problem.model, free));
    if let Some(series) = &chosen.series {
        prediction
            .iter_mut()
            .zip(series.measure.predict(&harmonics, &[]))
            .for_each(|(sum, x)| *sum += x);
    }
    let left = samples.residual(&prediction);
    let used = free.len() + 3 * measure.atoms.len() + 2 * multiples.len() + multiples.len().min(1);
    let white = dot(&left, &left) / count.saturating_sub(used).max(1) as f64;
    let variance = |frequency: f64| colour.as_ref().map_or(white, |colour| colour.at(frequency));
    let (rows, errors, trend) = (Vec::new(), Vec::new(), measure.free.clone());
    let mut explained = Explained { solution, rows, errors, trend, prediction };
    plan.selection.restraint = 0.0;
    let mut series = None;
    if let Some(found) = &chosen.series {
        let alone =
            Plan { problem: Problem { model: &harmonics, ..problem }, ..plan.from(&found.measure) };
        describe(samples, (&alone, multiples), &variance, &mut explained)?;
        let [period, error] =
            [&explained.rows, &explained.errors].map(|all| all[0][2] * f64::from(multiples[0]));
        let mut sorted = multiples.to_vec();
        sorted.sort_unstable();
        series = Some((period, error, sorted)).filter(|_| multiples.len() > 1);
    }
    describe(samples, (&plan.from(&measure), &[1]), &variance, &mut explained)?;

    let colour = colour.as_ref().map_or(1.0, |colour| colour.greatest / colour.least);
    let range = [axis.low, axis.high].map(|cycles| cycles / samples.span());
    Ok((Spectrum { explained, range, series, colour }, chosen.rival))
}

pub fn solve(samples: &Samples, asked: &Asked, host: &mut dyn Host) -> Result<Spectrum> {
    require!(samples.channels <= 2, "give a time, a value and at most an imaginary part");
    require!(!asked.no_offset || asked.trend.is_none(), "give only one of --trend and --no-offset");
    let (count, method) = (samples.values.len(), host.method());
    let tones = range::tones(samples, asked, method.goal.is_none())?;
    let axis = tones.axes()[0];
    let [low, high] = [axis.low, axis.high].map(|cycles| (cycles / samples.span()) as f32);
    tracing::info!("searching frequencies from {low} to {high}");
    let likely = || (samples.channels == 1 && !asked.no_offset).then(|| samples.likely_degree());
    let free = samples.trend(asked.trend.or_else(likely))?;
    let periodogram = |of: &Samples| {
        Periodogram::new(tones.clone(), of.weights.as_deref(), free.len() / of.channels)
    };
    let family = Arc::new(match method.goal {
        Some(_) => Family::Tones(tones.clone()),
        None => Family::Periodogram(periodogram(samples)),
    });
    let selection = |of: &Samples| {
        Selection::of_squares(axis.high - axis.low, (0.5 * count as f64 * of.mean_weight()).sqrt())
    };
    let mut plan = plan(samples.problem(family.model(), &free), selection(samples), host, FASTEST)?;
    plan.gridding = asked.gridding;
    // On a long record a search costs more than an atom does, and few peaks are mere side lobes.
    if plan.selects() && method.block.is_none() {
        plan.settings.block = (count / 250).clamp(FASTEST.block, 32);
    }

    let mut task = Task::begin(host, Some(&family), &samples.identity())?;
    let first = if let Family::Periodogram(model) = &*family { Some(model) } else { None };
    let (mut found, mut rival) = explain(samples, asked, &plan, first, &mut task)?;
    let scattered = residual::with_scatter(samples, &samples.residual(&found.explained.prediction));
    if let Some(scattered) = scattered.filter(|_| plan.selects() && !task.is_over()) {
        let model = periodogram(&scattered);
        let selection = Selection { gain: plan.selection.gain, ..selection(&scattered) };
        let again = Plan {
            problem: scattered.problem(&model, &free),
            selection,
            is_sharded: false,
            ..plan.clone()
        };
        let second = explain(&scattered, asked, &again, Some(&model), &mut task)?;
        match task.is_over() {
            true => found.explained.solution = task.concluded(found.explained.solution),
            false => (found, rival) = second,
        }
    }
    check(samples, &found, rival, host);
    if plan.selects() {
        let left = samples.residual(&found.explained.prediction);
        residual::check(samples, &left, plan.problem.rounding(), host);
    }
    Ok(found)
}
