//! What a residual says of the model that left it.

use cogent_continuous::kernels::{dot, norm};

use super::{Host, samples::Samples};

/// A statistic counts once it is this many standard errors from what noise would give, which noise
/// does about once in 30,000 times.
pub(super) const CLEAR: f64 = 4.0;

/// The median, or NaN of nothing.
pub(super) fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    if values.is_empty() {
        f64::NAN
    } else {
        *values.select_nth_unstable_by(middle, f64::total_cmp).1
    }
}

/// The standard deviation of normal values about zero, in a way that ignores a minority of others.
pub(super) fn robust_deviation(values: impl Iterator<Item = f64>) -> f64 {
    1.4826 * median(values.map(f64::abs).collect())
}

/// The number of neighbouring samples that count as one. It is exactly one if the residual passes
/// for white noise, or has no more energy than `rounding`.
pub(super) fn correlation_time(residual: &[f64], rounding: f64) -> f64 {
    let (energy, count) = (dot(residual, residual), residual.len());
    let at = |lag: usize| dot(residual, &residual[lag.min(count)..]) / energy;
    let is_clear =
        |lags: usize| (1..=lags).map(at).sum::<f64>() > CLEAR * (lags as f64 / count as f64).sqrt();
    if energy <= rounding || !(is_clear(1) || is_clear(8)) {
        return 1.0;
    }
    let lags = (1..=(count / 4).min(1000)).map(at).take_while(|&correlation| correlation > 0.0);
    (1.0 + 2.0 * lags.sum::<f64>()).max(1.0 + f64::EPSILON)
}

/// How many times the samples' stated errors a residual is, if that is clearly more than one.
fn excess(samples: &Samples, residual: &[f64]) -> Option<f64> {
    let root = (residual.len() as f64).sqrt();
    Some(norm(residual) / root)
        .filter(|&size| samples.weights.is_some() && size > 1.5 + CLEAR / root)
}

/// The samples with one variance added to all their errors, so that those account for the residual, if they
/// are unequal and clearly do not. Otherwise the model's own misfit at a few precise samples would decide.
pub(super) fn with_scatter(samples: &Samples, residual: &[f64]) -> Option<Samples> {
    let weights = excess(samples, residual).and(samples.weights.as_ref())?;
    weights.iter().any(|&weight| weight != weights[0]).then_some(())?;
    let terms = || {
        residual.iter().zip(weights).map(|(left, weight)| (left * left / weight, weight.recip()))
    };
    let mut scatter = terms().map(|term| term.0).sum::<f64>() / residual.len() as f64;
    for _ in 0..20 {
        scatter *= terms().map(|(square, own)| square / (own + scatter)).sum::<f64>()
            / residual.len() as f64;
    }
    let weights = weights.iter().map(|weight| (weight.recip() + scatter).recip()).collect();
    Some(Samples { weights: Some(weights), ..samples.clone() })
}

/// Warns of a residual that is too large for the samples' errors, or that one sample dominates.
pub(super) fn check(samples: &Samples, residual: &[f64], rounding: f64, host: &mut dyn Host) {
    let count = residual.len() as f64;
    let size = norm(residual) / count.sqrt();
    if let Some(size) = excess(samples, residual) {
        host.doubt(format!(
            "the residual is {size:.1} times the samples' stated errors: the model leaves some of \
             the signal out, or the errors are too small. Standard errors follow the residual"
        ));
    }
    let worst =
        (0..residual.len()).max_by(|&a, &b| residual[a].abs().total_cmp(&residual[b].abs()));
    let Some(worst) = worst.filter(|_| size * size * count > rounding) else { return };
    let others = ((size * size * count - residual[worst].powi(2)).max(0.0) / count).sqrt();
    // The largest of n normal values is about √(2 ln n).
    if count > 20.0 && residual[worst].abs() > ((2.0 * count.ln()).sqrt() + CLEAR) * others {
        host.doubt(format!(
            "the sample at {} is much further from the model than the others are, and squares give \
             it great weight: leave it out if it is a fault",
            samples.times[worst % samples.times.len()]
        ));
    }
}
