//! The sinusoids in a signal.

use std::{
    f64::consts::{PI, TAU},
    sync::Arc,
};

use cogent_common::{Result, continuous::Gridding, require};
use cogent_continuous::{
    Atom, Problem, Selection, Squares,
    models::{Family, Tones},
};

use super::{
    Explained, FASTEST, Goal, Host,
    samples::Samples,
    task::{Task, plan},
};

/// The options of `cogent spectrum`.
#[derive(Debug, Clone, Copy)]
pub struct Asked {
    pub min_frequency: Option<f64>,
    pub max_frequency: Option<f64>,
    pub trend: Option<usize>,
    pub no_offset: bool,
    pub gridding: Gridding,
}

/// A range of frequencies as cycles a record, after checking it.
pub(super) fn cycles(samples: &Samples, low: f64, high: f64) -> Result<(f64, f64)> {
    require!(low <= high, "--min-frequency ({low}) must not be above --max-frequency ({high})");
    let (low, high) = (low * samples.span(), high * samples.span());
    require!(
        high - low <= Tones::MAX_CYCLES && low.abs() < 1e11,
        "the frequencies run from {low:.3e} to {high:.3e} cycles a record, and the limit of their \
         range is {}: narrow it with --min-frequency and --max-frequency",
        Tones::MAX_CYCLES
    );
    Ok((low, high))
}

impl Asked {
    fn model(&self, samples: &Samples, times: Vec<f64>) -> Result<Tones> {
        let (rate, is_complex) = (samples.step.recip(), samples.channels == 2);
        let (low, high) = match (self.min_frequency, self.max_frequency) {
            // On a lattice, frequencies a sampling rate apart are the same.
            (low, None) if is_complex && samples.is_regular && low.is_none_or(|low| low <= 0.0) => {
                (low.unwrap_or(0.0), low.unwrap_or(0.0) + rate)
            }
            (low, high) if is_complex => {
                let least = if samples.is_regular { 0.0 } else { -0.5 * rate };
                (low.unwrap_or(least), high.unwrap_or(least + rate))
            }
            (low, high) => {
                let high = high.unwrap_or(0.5 * rate);
                let least = if self.no_offset { 0.0 } else { samples.span().recip().min(high) };
                (low.unwrap_or(least), high)
            }
        };
        require!(is_complex || low >= 0.0, "the frequencies of real samples must not be negative");
        let period = if is_complex { rate } else { 0.5 * rate };
        if samples.is_regular && high - low > period * (1.0 + 1e-9) {
            tracing::warn!("the range of frequencies is wider than {period}, so it holds aliases");
        }
        let periodic =
            is_complex && samples.is_regular && ((high - low) / rate - 1.0).abs() < 1e-12;
        let (low, high) = cycles(samples, low, high)?;
        Ok(Tones::new(times, is_complex, low, high, periodic))
    }
}

/// Each row has the weight, frequency, period, amplitude, phase, and the period over 365.2425.
pub fn solve(samples: &Samples, asked: &Asked, host: &mut dyn Host) -> Result<Explained> {
    require!(samples.channels <= 2, "give a time, a value and at most an imaginary part");
    require!(!asked.no_offset || asked.trend.is_none(), "give only one of --trend and --no-offset");
    let (is_complex, (middle, times)) = (samples.channels == 2, samples.centred());
    let family = Arc::new(Family::Tones(asked.model(samples, times)?));
    let likely = || (!is_complex && !asked.no_offset).then(|| samples.likely_degree());
    let free = samples.trend(asked.trend.or_else(likely))?;
    let (model, data) = (family.model(), &samples.values[..]);
    let problem = Problem { model, loss: &Squares, data, free: &free };
    let range = model.axes()[0].high - model.axes()[0].low;
    let selection = Selection::of_squares(range, (0.5 * data.len() as f64).sqrt());
    let mut plan = plan(problem, selection, host, FASTEST)?;
    // On a long record a search costs more than an atom does, and few peaks are mere side lobes.
    if matches!(plan.goal, Goal::Selection { .. }) && host.method().block.is_none() {
        plan.settings.block = (data.len() / 2000).clamp(FASTEST.block, 32);
    }
    plan.gridding = asked.gridding;

    let solution = Task::begin(host, Some(&family), data)?.solve(&plan)?;
    let row = |atom: &Atom| {
        let frequency = atom.theta[0] / samples.span();
        let angle =
            atom.direction[1].atan2(atom.direction[0]) * if is_complex { 1.0 } else { -1.0 };
        let phase = (angle - TAU * (frequency * middle).fract() + PI).rem_euclid(TAU) - PI;
        let period = if frequency == 0.0 { f64::NAN } else { frequency.abs().recip() };
        vec![atom.weight, frequency, period, atom.weight, phase, period / 365.2425]
    };
    let rows = solution.measure.atoms.iter().map(row).collect();
    Ok(Explained { rows, prediction: solution.measure.predict(model, &free), solution })
}
