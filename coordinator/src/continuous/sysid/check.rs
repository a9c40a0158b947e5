//! Whether a linear system explains the record.

use cogent_continuous::{Loss, Measure, Whitened, kernels::dot, models::Poles};

use super::form::Setting;
use crate::continuous::{Host, residual::CLEAR};

/// The share of the errors' variance that a fault must account for. This is a judgement, with no
/// measurement on record.
const SHARE: f64 = 0.1;

fn centred(mut values: Vec<f64>) -> Vec<f64> {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    values.iter_mut().for_each(|value| *value -= mean);
    values
}

/// Warns of errors that are most of the output, that follow a power of the input or of the simulation, or
/// that follow the input; and of a pole at its bound.
pub(super) fn check(setting: &Setting, input: &[f64], measure: &Measure, host: &mut dyn Host) {
    if measure.atoms.iter().any(|atom| atom.theta[0] >= Poles::MAX_RADIUS) {
        host.doubt("a pole is at the greatest radius that is allowed: the plant may be unstable, or the record may drift".into());
    }
    let (errors, output) = (centred(setting.errors(measure)), centred(setting.data.into()));
    let (count, left) = (errors.len(), dot(&errors, &errors) / dot(&output, &output));
    if left > 0.5 {
        return host.doubt(format!(
            "the system explains only {:.0}% of the output's variance: the input may not be what drives it",
            100.0 * (1.0 - left).max(0.0)
        ));
    } else if left.is_nan() || left < 1e-12 {
        return;
    }
    // Coloured errors correlate with anything by chance, so both sides are whitened.
    let noise = Whitened::of(&errors, 10, 1e-6);
    let (pull, variance) =
        (noise.expand(&vec![0.0; count], &errors).gradient, noise.judge(&errors).0.powi(2));
    let follows = |column: Vec<f64>| {
        let column = centred(column);
        let size = noise.coupled(&column, &column).map_or(0.0, |curved| dot(&curved, &column));
        let share = dot(&column, &errors).powi(2) / (dot(&column, &column) * dot(&errors, &errors));
        dot(&column, &pull).powi(2) > CLEAR * CLEAR * variance * size && share > SHARE
    };
    let simulated: Vec<f64> =
        output.iter().zip(&errors).map(|(output, error)| output - error).collect();
    // The part of a power that the signal itself does not hold.
    let bent = |signal: &[f64], power: i32| {
        let raised: Vec<f64> = signal.iter().map(|value| value.powi(power)).collect();
        let share = dot(&raised, signal) / dot(signal, signal);
        raised.iter().zip(signal).map(|(raised, value)| raised - share * value).collect()
    };
    let lagged = |lag: usize| [&vec![0.0; lag], &input[..count - lag]].concat();
    if [&simulated, &input[..count]]
        .iter()
        .any(|signal| (2..=3).any(|power| follows(bent(signal, power))))
    {
        host.doubt("the plant is not linear: the errors follow a power of the input or of the output. The system holds only \
                    for inputs of about this size".into());
    } else if let Some(lag) = (0..(count / 4).min(100)).find(|&lag| follows(lagged(lag))) {
        host.doubt(format!("the errors still follow the input, {lag} samples later: the order or the delay may be wrong"));
    }
}
