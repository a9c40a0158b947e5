//! A signal as a few waveforms of one shape, or as templates at any times.

use std::sync::Arc;

use cogent_common::{Error, Result, require, solver::Settings};
use cogent_continuous::{
    Atom, Problem, Selection, Squares,
    models::{Family, MAX_OBSERVATIONS, Pulse, Pulses, Templates, Wave, Waves},
};
use ndarray::ArrayView3;

use super::{
    Explained, FASTEST, Goal, Host, beam,
    samples::{HUGE, Samples},
    spectrum::cycles,
    task::{Task, plan, positive},
};

#[derive(Debug, Clone, Copy)]
pub enum Shape {
    Pulse(Pulse),
    Wave(Wave),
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

/// Gives the weight of an atom of amplitude one, and its parameters in the user's units.
type Describe = Box<dyn Fn(&[f64]) -> (f64, Vec<f64>)>;

/// A model, and how its atoms are reported.
struct Dictionary {
    family: Arc<Family>,
    describe: Describe,
    /// About the number of distinct atoms.
    cells: f64,
}

impl Asked {
    fn is_signed(&self) -> bool {
        let by_default = !matches!(
            self.shape,
            None | Some(Shape::Pulse(Pulse::Gaussian) | Shape::Wave(Wave::Triangle))
        );
        self.signed || by_default && !self.nonnegative
    }

    fn pulses(&self, samples: &Samples, pulse: Pulse) -> Result<Dictionary> {
        let (start, step, span) = (samples.times[0], samples.step, samples.span());
        let least = match pulse {
            Pulse::Gaussian | Pulse::Ricker => step,
            Pulse::Bessel => step.max(span / 200.0),
            Pulse::Airy => (span * step * step).cbrt().max(span / 40.0),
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
        let model = Pulses::new(
            pulse,
            self.is_signed(),
            samples.ticks(),
            (least / step, most / step),
            orders,
        );
        let too_fine =
            || Error::Usage(format!("widths from {least} need too fine a grid: raise --min-width"));
        let model = model.ok_or_else(too_fine)?;
        Ok(Dictionary {
            family: Arc::new(Family::Pulses(model.clone())),
            describe: Box::new(move |theta| {
                let place = [start + step * theta[0], step * theta[1].exp()];
                (model.scaled(theta).1, [&place, &theta[2..]].concat())
            }),
            cells: if pulse.is_compact() { span / least } else { (span / least).powi(2) },
        })
    }

    fn waves(&self, samples: &Samples, wave: Wave) -> Result<Dictionary> {
        let (span, (middle, times)) = (samples.span(), samples.centred());
        let high = positive("max-frequency", self.frequencies.1)?.unwrap_or(0.25 / samples.step);
        let low = positive("min-frequency", self.frequencies.0)?.unwrap_or(high.min(span.recip()));
        let (low, high) = cycles(samples, low, high)?;
        let model = Waves::new(wave, self.is_signed(), times, low, high);
        Ok(Dictionary {
            family: Arc::new(Family::Waves(model.clone())),
            describe: Box::new(move |theta| {
                let period = span / theta[0];
                let delay = (middle + theta[1] * period).rem_euclid(period);
                (model.scaled(theta).1, vec![period.recip(), period, delay])
            }),
            cells: 30.0 * (high - low),
        })
    }

    fn spikes(&self, samples: &Samples, templates: ArrayView3<f64>) -> Result<Dictionary> {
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
        let (start, step) = (samples.times[0], samples.step);
        let model = Templates::new(samples.ticks(), units.view(), self.is_signed());
        Ok(Dictionary {
            family: Arc::new(Family::Templates(model)),
            describe: Box::new(move |theta| {
                let ((size, peak), time) = (known[theta[1] as usize], start + step * theta[0]);
                (size, vec![time, time + step * peak, theta[1] + 1.0])
            }),
            cells: (count * samples.times.len()) as f64,
        })
    }
}

/// Each row has the weight, the amplitude, and the parameters of the shape.
pub fn solve(
    samples: &Samples,
    templates: Option<ArrayView3<f64>>,
    asked: &Asked,
    host: &mut dyn Host,
) -> Result<Explained> {
    require!(!(asked.signed && asked.nonnegative), "give only one of --signed and --nonnegative");
    require!(!asked.no_offset || asked.trend.is_none(), "give only one of --trend and --no-offset");
    require!(templates.is_some() || samples.channels == 1, "a shape is fitted to one channel");
    let Dictionary { family, describe, cells } = match (asked.shape, templates) {
        (None, Some(templates)) => asked.spikes(samples, templates)?,
        (Some(Shape::Pulse(pulse)), None) => asked.pulses(samples, pulse)?,
        (Some(Shape::Wave(wave)), None) => asked.waves(samples, wave)?,
        _ => return Err(Error::Usage("give one of --shape and --templates".into())),
    };
    let free = samples.trend((!asked.no_offset).then(|| asked.trend.unwrap_or(0)))?;
    let (model, data) = (family.model(), &samples.values[..]);
    let problem = Problem { model, loss: &Squares, data, free: &free };
    // Atoms that are far apart do not disturb each other, so many can come in at once.
    let fastest = match model.joint_atoms() {
        usize::MAX => Settings { block: 1, ..FASTEST },
        _ if templates.is_some() => Settings { block: 1 << 20, max_atoms: 1 << 24, ..FASTEST },
        _ => Settings { block: 4.max(data.len() / 1000), max_atoms: 1 << 24, ..FASTEST },
    };
    // A shape that oscillates fits itself nearly as well half a turn on, and the grid cannot tell.
    let starts =
        if matches!(asked.shape, Some(Shape::Pulse(Pulse::Bessel | Pulse::Airy))) { 4 } else { 1 };
    let selection = Selection { starts, ..Selection::of_squares(cells, 1.0) };
    let mut plan = plan(problem, selection, host, fastest)?;

    let mut task = Task::begin(host, Some(&family), data)?;
    if starts > 1 && matches!(plan.goal, Goal::Selection { .. }) {
        plan.start = beam::start(&plan, &mut task)?;
    }
    let solution = task.solve(&plan)?;
    let row = |atom: &Atom| {
        let (unit, parameters) = describe(&atom.theta);
        let weight = atom.weight * atom.direction[0];
        [vec![weight, weight / unit], parameters].concat()
    };
    let rows = solution.measure.atoms.iter().map(row).collect();
    Ok(Explained { rows, prediction: solution.measure.predict(model, &free), solution })
}
