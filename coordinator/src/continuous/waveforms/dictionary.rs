//! The atoms that `fit` chooses from, and how each kind is reported.

use std::sync::Arc;

use cogent_common::{Error, Result, require};
use cogent_continuous::{
    Atom,
    models::{Family, MAX_OBSERVATIONS, Pulse, Pulses, Templates, Wave, Waves},
};
use ndarray::ArrayView3;

use super::Asked;
use crate::continuous::{
    samples::{HUGE, Samples},
    spectrum::cycles,
    task::positive,
};

/// Gives the amplitude and the parameters, in the user's units, of the atom with a θ and a signed weight.
type Describe = Box<dyn Fn(&[f64], f64) -> Vec<f64>>;

/// A model, and how its atoms are reported.
pub(super) struct Dictionary {
    pub(super) family: Arc<Family>,
    describe: Describe,
    /// The first parameters that are times. They are described from the start of the record, which
    /// may be so late that its rounding would hide their errors.
    pub(super) times: usize,
    /// About the number of distinct atoms.
    pub(super) cells: f64,
}

impl Dictionary {
    /// An atom's weight, amplitude and parameters.
    pub(super) fn row(&self, atom: &Atom) -> Vec<f64> {
        let weight = atom.weight * atom.direction[0];
        [vec![weight], (self.describe)(&atom.theta, weight)].concat()
    }
}

/// The parameters of a shape that has this amplitude, position, width and order.
pub fn parameters(pulse: Pulse, amplitude: f64, [position, width, order]: [f64; 3]) -> Vec<f64> {
    let area = amplitude * width * pulse.area(order).unwrap_or_default();
    match pulse {
        Pulse::Gaussian | Pulse::Ricker | Pulse::Airy => vec![position, width],
        Pulse::Bessel => vec![position, width, order],
        Pulse::Lorentzian => vec![position, width, area],
        Pulse::Voigt => vec![position, width * (1.0 - order), width * order, area],
        Pulse::Tailing => vec![position, width, width * order.exp(), area],
    }
}

impl Asked {
    pub(super) fn pulses(
        &self,
        samples: &Samples,
        pulse: Pulse,
        is_signed: bool,
    ) -> Result<Dictionary> {
        let (step, span) = (samples.step, samples.span());
        let least = match pulse {
            Pulse::Bessel => step.max(span / 200.0),
            Pulse::Airy => (span * step * step).cbrt().max(span / 40.0),
            _ => step,
        };
        let most = positive("max-width", self.widths.1)?;
        let least =
            positive("min-width", self.widths.0)?.unwrap_or(least.min(most.unwrap_or(least)));
        let most = most.unwrap_or(least.max(0.25 * span));
        require!(least <= most, "--min-width ({least}) must not be above --max-width ({most})");
        let low = self.orders.0.unwrap_or(0.0);
        let orders = (low, self.orders.1.unwrap_or(low.max(5.0)));
        require!(
            [0.0, orders.0, orders.1, 100.0].is_sorted(),
            "--min-order and --max-order must be from 0 to 100, in that order"
        );
        let model =
            Pulses::new(pulse, is_signed, samples.ticks(), (least / step, most / step), orders);
        let too_fine =
            || Error::Usage(format!("widths from {least} need too fine a grid: raise --min-width"));
        let model = model.ok_or_else(too_fine)?;
        Ok(Dictionary {
            family: Arc::new(Family::Pulses(model.clone())),
            describe: Box::new(move |theta, weight| {
                let order = theta.get(2).copied().unwrap_or(0.0);
                let (amplitude, place) = (
                    weight / model.scaled(theta).1,
                    [step * theta[0], step * theta[1].exp(), order],
                );
                [vec![amplitude], parameters(pulse, amplitude, place)].concat()
            }),
            times: 1,
            cells: if pulse.oscillates() { (span / least).powi(2) } else { span / least },
        })
    }

    pub(super) fn waves(
        &self,
        samples: &Samples,
        wave: Wave,
        is_signed: bool,
    ) -> Result<Dictionary> {
        let (span, (middle, times)) = (samples.span(), samples.centred());
        let high = positive("max-frequency", self.frequencies.1)?.unwrap_or(0.25 / samples.step);
        let low = positive("min-frequency", self.frequencies.0)?.unwrap_or(high.min(span.recip()));
        let (low, high) = cycles(samples, low, high)?;
        let model = Waves::new(wave, is_signed, times, low, high);
        Ok(Dictionary {
            family: Arc::new(Family::Waves(model.clone())),
            describe: Box::new(move |theta, weight| {
                let period = span / theta[0];
                let delay = (middle + theta[1] * period).rem_euclid(period);
                vec![weight / model.scaled(theta).1, period.recip(), period, delay]
            }),
            times: 0,
            cells: 30.0 * (high - low),
        })
    }

    pub(super) fn spikes(
        samples: &Samples,
        templates: ArrayView3<f64>,
        is_signed: bool,
    ) -> Result<Dictionary> {
        let (length, channels, count) = templates.dim();
        require!(
            channels == samples.channels,
            "the templates have {channels} channels, and the samples have {}",
            samples.channels
        );
        require!(
            (2..=4096).contains(&length) && (1..=1024).contains(&count),
            "there must be 1 to 1024 templates of 2 to 4096 samples, and there are {count} of {length}"
        );
        require!(templates.iter().all(|x| x.abs() <= HUGE), "a template has a missing value");
        require!(
            samples.span() / samples.step <= MAX_OBSERVATIONS as f64,
            "the recording, with its gaps, is longer than the limit of {MAX_OBSERVATIONS} samples"
        );
        let (mut units, mut known) = (templates.reversed_axes().to_owned(), Vec::new());
        for (mut template, number) in units.outer_iter_mut().zip(1..) {
            let size = template.iter().map(|x| x * x).sum::<f64>().sqrt();
            require!(size > 0.0, "template {number} is all zeros");
            template /= size;
            let peak = template.indexed_iter().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
            known.push((size, peak.map_or(0.0, |((_, at), _)| at as f64)));
        }
        let step = samples.step;
        let model = Templates::new(samples.ticks(), units.view(), is_signed);
        Ok(Dictionary {
            family: Arc::new(Family::Templates(model)),
            describe: Box::new(move |theta, weight| {
                let ((size, peak), time) = (known[theta[1] as usize], step * theta[0]);
                vec![weight / size, time, time + step * peak, theta[1] + 1.0]
            }),
            times: 2,
            cells: (count * samples.times.len()) as f64,
        })
    }
}
