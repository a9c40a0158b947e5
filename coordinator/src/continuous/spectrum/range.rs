//! The frequencies that are searched.

use cogent_common::{Result, require};
use cogent_continuous::models::Tones;

use super::Asked;
use crate::continuous::samples::Samples;

/// Irregular times have no Nyquist limit, so their default range is set by its cost, in cycles a
/// record. For a survey of ten years it reaches periods of under three hours.
const AFFORDABLE: f64 = 32_000.0;

/// A range of frequencies as cycles a record, after checking it.
pub(in crate::continuous) fn cycles(samples: &Samples, low: f64, high: f64) -> Result<(f64, f64)> {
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

/// The least rate at which the times repeat, so that tones that far apart cannot be told apart, if
/// it is within reach. It is that of a clock which was meant to be regular, or of a finer lattice
/// that the times were rounded to.
pub(super) fn repeating_rate(samples: &Samples) -> Option<f64> {
    let (times, span) = (&samples.times, samples.span());
    let is_filled = 4.0 * times.len() as f64 * samples.step > span;
    if samples.is_regular || samples.is_spaced && is_filled {
        return Some(samples.step.recip());
    }
    let gaps = times.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 0.0);
    let least = gaps.fold(span, f64::min);
    let rates = (1..).map(|parts| (f64::from(parts) * span / least).round() / span);
    let is_whole = |turns: f64| (turns - turns.round()).abs() < 1e-3;
    let mut rates = rates.take_while(|rate| rate * span <= 2.0 * AFFORDABLE);
    rates.find(|rate| times.iter().all(|time| is_whole((time - times[0]) * rate)))
}

/// The model. A bound applies to a stated problem, so only a `selection` looks
/// past the usual rate of irregular times.
pub(super) fn tones(samples: &Samples, asked: &Asked, selection: bool) -> Result<Tones> {
    let (mut rate, is_complex) = (samples.step.recip(), samples.channels == 2);
    if selection {
        rate = repeating_rate(samples).unwrap_or(rate.max(2.0 * AFFORDABLE / samples.span()));
    }
    let (low, high) = match (asked.min_frequency, asked.max_frequency) {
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
            let least = if asked.no_offset { 0.0 } else { samples.span().recip().min(high) };
            (low.unwrap_or(least), high)
        }
    };
    require!(is_complex || low >= 0.0, "the frequencies of real samples must not be negative");
    let period = if is_complex { rate } else { 0.5 * rate };
    if samples.is_regular && high - low > period * (1.0 + 1e-9) {
        tracing::warn!("the range of frequencies is wider than {period}, so it holds aliases");
    }
    let periodic = is_complex && samples.is_regular && ((high - low) / rate - 1.0).abs() < 1e-12;
    let (low, high) = cycles(samples, low, high)?;
    Ok(Tones::new(samples.centred().1, is_complex, low, high, periodic))
}
