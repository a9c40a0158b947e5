//! `cogent fit`.

use std::{path::PathBuf, sync::Arc};

use cogent_common::{
    Error, Result,
    continuous::{
        Atom, Price, Problem, Squares,
        models::{Family, MAX_OBSERVATIONS, Pulse, Pulses, Templates, Wave, Waves},
    },
    require,
    solver::Settings,
};
use cogent_coordinator::continuous::{FASTEST, Goal};
use cogent_formats::array::read_array;
use ndarray::{Array3, ArrayView1, ArrayView2, ArrayView3, Axis};
use serde::Serialize;

use super::{
    beam,
    samples::{HUGE, Samples},
    sources::Sources,
    spectrum::cycles,
    task::{Task, plan, positive},
};
use crate::{RunOptions, SolverOptions, Summary, run::Job};

/// A family of waveforms.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Waveform {
    /// exp(−x²/2), with x = (t − mean) / sigma
    #[default]
    Gaussian,
    /// (1 − x²) exp(−x²/2), with x = (t − mean) / sigma
    Ricker,
    /// Rises from −1 at t = delay to 1 a period later, and drops
    Sawtooth,
    /// Is −1 at t = delay, and 1 half a period later
    Triangle,
    /// J_order((t − onset) / scale), and zero before the onset
    Bessel,
    /// Ai((t − position) / scale)
    Airy,
}

impl Waveform {
    pub(super) fn kind(self) -> Result<Pulse, Wave> {
        match self {
            Self::Gaussian => Ok(Pulse::Gaussian),
            Self::Ricker => Ok(Pulse::Ricker),
            Self::Bessel => Ok(Pulse::Bessel),
            Self::Airy => Ok(Pulse::Airy),
            Self::Sawtooth => Err(Wave::Sawtooth),
            Self::Triangle => Err(Wave::Triangle),
        }
    }

    /// The columns after `weight` and `amplitude`.
    pub(super) fn parameters(self) -> &'static [&'static str] {
        match self {
            Self::Gaussian | Self::Ricker => &["mean", "sigma"],
            Self::Sawtooth | Self::Triangle => &["frequency", "period", "delay"],
            Self::Bessel => &["onset", "scale", "order"],
            Self::Airy => &["position", "scale"],
        }
    }
}

/// What [`fit`] solves.
#[derive(Debug, Clone, Default, Serialize, clap::Args)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct FitOptions {
    /// A table of times and values, or of values alone (- is standard input)
    #[serde(skip)]
    pub samples: PathBuf,
    /// The shape of the sources
    #[arg(long, value_enum)]
    pub shape: Option<Waveform>,
    /// Waveforms at the samples' rate, one in each column; or an array of sample × channel × template
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    pub templates: Option<PathBuf>,
    /// The columns, by name or by position from 1
    #[arg(long, value_name = "TIME,VALUE…", value_delimiter = ',')]
    #[serde(skip)]
    pub columns: Vec<String>,
    /// The least sigma or scale [default: from the samples' spacing]
    #[arg(long, value_name = "W", allow_negative_numbers = true)]
    pub min_width: Option<f64>,
    /// The greatest sigma or scale [default: a quarter of the record]
    #[arg(long, value_name = "W", allow_negative_numbers = true)]
    pub max_width: Option<f64>,
    /// The least frequency of a wave [default: one cycle a record]
    #[arg(long, value_name = "F", allow_negative_numbers = true)]
    pub min_frequency: Option<f64>,
    /// The greatest frequency of a wave [default: a quarter of the sampling rate]
    #[arg(long, value_name = "F", allow_negative_numbers = true)]
    pub max_frequency: Option<f64>,
    /// The least order of a Bessel function [default: 0]
    #[arg(long, value_name = "ORDER", allow_negative_numbers = true)]
    pub min_order: Option<f64>,
    /// The greatest order of a Bessel function [default: 5]
    #[arg(long, value_name = "ORDER", allow_negative_numbers = true)]
    pub max_order: Option<f64>,
    /// Allow negative amplitudes [default, but for gaussian, triangle and templates]
    #[arg(long)]
    pub signed: bool,
    /// Allow no negative amplitude
    #[arg(long)]
    pub nonnegative: bool,
    /// The degree of the trend [default: 0, an offset alone]
    #[arg(long, value_name = "DEGREE")]
    pub trend: Option<usize>,
    /// Fit no offset and no trend
    #[arg(long)]
    pub no_offset: bool,
    /// The log-likelihood that a source must gain [default: 8 + the log of the atoms searched]
    #[arg(long, value_name = "GAIN", allow_negative_numbers = true)]
    pub min_gain: Option<f64>,
    /// The size of the model, and the method.
    #[command(flatten)]
    #[serde(flatten)]
    pub solver: SolverOptions,
    /// Where the job runs.
    #[command(flatten)]
    #[serde(skip)]
    pub run: RunOptions,
}

/// Explains a signal as a few waveforms of one [`Waveform`], or as templates at any times.
///
/// A source's `amplitude` multiplies the shape as it is written; its `weight` is the norm of its
/// samples, and the atomic norm is the sum of those. The other columns are its parameters: for a
/// template, the `time` of its first sample, its `peak_time`, and which `template`, from 1.
pub fn fit(options: &FitOptions) -> Result<(Sources, Summary)> {
    Job::run(&options.run, |job| {
        let templates = options.templates.as_deref().map(|path| {
            let mut array = read_array(path)?;
            while array.ndim() < 3 {
                array.insert_axis_inplace(Axis(1));
            }
            array.into_dimensionality().map_err(|_| Error::input(path, "has more than three axes"))
        });
        let templates: Option<Array3<f64>> = templates.transpose()?;
        let channels = templates.as_ref().map_or(1, |templates| templates.dim().1);
        let is_plain =
            |columns: &[usize], _: &_| columns.len() == channels + 1 || columns.len() == 1;
        let usage = if channels == 1 { "TIME,VALUE" } else { "TIME and then one for each channel" };
        let samples = Samples::read(&options.samples, &options.columns, usage, is_plain)?;
        solve(job, samples, templates.as_ref().map(|all| all.view()), options)
    })
}

/// [`fit`] of samples in memory. `values` has a row for each time and a column for each channel;
/// NaN is a gap. `templates`, if there is no shape, is sample × channel × template.
pub fn fit_of(
    times: Option<ArrayView1<f64>>,
    values: ArrayView2<f64>,
    templates: Option<ArrayView3<f64>>,
    options: &FitOptions,
) -> Result<(Sources, Summary)> {
    Job::run(&options.run, |job| solve(job, Samples::new(times, values)?, templates, options))
}

/// Gives the weight of an atom of amplitude one, and its parameters in the user's units.
type Describe = Box<dyn Fn(&[f64]) -> (f64, Vec<f64>)>;

/// A model, and how its atoms are reported.
struct Dictionary {
    family: Arc<Family>,
    names: &'static [&'static str],
    describe: Describe,
    /// About the number of distinct atoms.
    cells: f64,
}

impl FitOptions {
    fn is_signed(&self) -> bool {
        let by_default =
            !matches!(self.shape, None | Some(Waveform::Gaussian | Waveform::Triangle));
        self.signed || by_default && !self.nonnegative
    }

    fn pulses(&self, samples: &Samples, shape: Waveform, pulse: Pulse) -> Result<Dictionary> {
        let (start, step, span) = (samples.times[0], samples.step, samples.span());
        let least = match pulse {
            Pulse::Gaussian | Pulse::Ricker => step,
            Pulse::Bessel => step.max(span / 200.0),
            Pulse::Airy => (span * step * step).cbrt().max(span / 40.0),
        };
        let most = positive("max-width", self.max_width)?;
        let least =
            positive("min-width", self.min_width)?.unwrap_or(least.min(most.unwrap_or(least)));
        let most = most.unwrap_or(least.max(0.25 * span));
        require!(least <= most, "--min-width ({least}) must not be above --max-width ({most})");
        let low = self.min_order.unwrap_or(0.0);
        let orders = (low, self.max_order.unwrap_or(low.max(5.0)));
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
            names: shape.parameters(),
            describe: Box::new(move |theta| {
                let place = [start + step * theta[0], step * theta[1].exp()];
                (model.scaled(theta).1, [&place, &theta[2..]].concat())
            }),
            cells: if pulse.is_compact() { span / least } else { (span / least).powi(2) },
        })
    }

    fn waves(&self, samples: &Samples, shape: Waveform, wave: Wave) -> Result<Dictionary> {
        let (span, (middle, times)) = (samples.span(), samples.centred());
        let high = positive("max-frequency", self.max_frequency)?.unwrap_or(0.25 / samples.step);
        let low = positive("min-frequency", self.min_frequency)?.unwrap_or(high.min(span.recip()));
        let (low, high) = cycles(samples, low, high)?;
        let model = Waves::new(wave, self.is_signed(), times, low, high);
        Ok(Dictionary {
            family: Arc::new(Family::Waves(model.clone())),
            names: shape.parameters(),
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
            names: &["time", "peak_time", "template"],
            describe: Box::new(move |theta| {
                let ((size, peak), time) = (known[theta[1] as usize], start + step * theta[0]);
                (size, vec![time, time + step * peak, theta[1] + 1.0])
            }),
            cells: (count * samples.times.len()) as f64,
        })
    }
}

fn solve(
    job: Job,
    samples: Samples,
    templates: Option<ArrayView3<f64>>,
    options: &FitOptions,
) -> Result<(Sources, Summary)> {
    require!(
        !(options.signed && options.nonnegative),
        "give only one of --signed and --nonnegative"
    );
    require!(
        !options.no_offset || options.trend.is_none(),
        "give only one of --trend and --no-offset"
    );
    require!(templates.is_some() || samples.channels == 1, "a shape is fitted to one channel");
    let Dictionary { family, names, describe, cells } = match (options.shape, templates) {
        (None, Some(templates)) => options.spikes(&samples, templates)?,
        (Some(shape), None) => match shape.kind() {
            Ok(pulse) => options.pulses(&samples, shape, pulse)?,
            Err(wave) => options.waves(&samples, shape, wave)?,
        },
        _ => return Err(Error::Usage("give one of --shape and --templates".into())),
    };
    let free = samples.trend((!options.no_offset).then(|| options.trend.unwrap_or(0)))?;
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
        if matches!(options.shape, Some(Waveform::Bessel | Waveform::Airy)) { 4 } else { 1 };
    let price = (Price { starts, ..Price::of_squares(cells, 1.0) }, options.min_gain);
    let mut plan = plan(problem, price, &options.solver, fastest)?;

    let mut task = Task::begin(job, Some(&family), data, (options, &options.run))?;
    if starts > 1 && matches!(plan.goal, Goal::Selection { .. }) {
        plan.start = beam::start(&plan, &mut task)?;
    }
    let (measure, mut summary) = task.solve("fit", &plan)?;
    let row = |atom: &Atom| {
        let (unit, parameters) = describe(&atom.theta);
        let weight = atom.weight * atom.direction[0];
        [vec![weight, weight / unit], parameters].concat()
    };
    summary.detail("shape", options.shape);
    let fitted = samples.describe(&problem, &measure, &mut summary);
    let names = [&["weight", "amplitude"], names].concat();
    let sources = Sources::new(&names, measure.atoms.iter().map(row).collect(), fitted);
    let summary = task.job.finish(task.shards, summary, |staging| {
        sources.write(staging)?;
        samples.write_fit(staging, &sources.fitted)
    })?;
    Ok((sources, summary))
}
