//! `cogent spectrum`.

use std::{
    f64::consts::{PI, TAU},
    path::PathBuf,
    sync::Arc,
};

use cogent_common::{
    Result,
    continuous::{
        self, Atom, Price, Problem, Squares,
        models::{Family, Tones},
    },
    require,
};
use cogent_coordinator::continuous::{FASTEST, Goal};
use cogent_formats::table::Table;
use ndarray::{ArrayView1, ArrayView2};
use serde::Serialize;

use super::{
    samples::Samples,
    sources::Sources,
    task::{Task, plan},
};
use crate::{
    RunOptions, SolverOptions, Summary,
    report::figure::{Figure, Mark, Series},
    run::Job,
};

/// Where the forward step looks for a frequency.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Gridding {
    /// On a grid by FFT, and then uphill from its peaks
    Refined,
    /// On the grid, and midway between the frequencies in use
    Adaptive,
    /// At random frequencies, drawn afresh in each iteration
    Random,
}

/// What [`spectrum`] solves.
#[derive(Debug, Clone, Default, Serialize, clap::Args)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct SpectrumOptions {
    /// A table of times and values, or of values alone (- is standard input)
    #[serde(skip)]
    pub samples: PathBuf,
    /// The columns, by name or by position from 1
    #[arg(long, value_name = "TIME,VALUE[,IMAGINARY]", value_delimiter = ',')]
    #[serde(skip)]
    pub columns: Vec<String>,
    /// The least frequency, in cycles per unit of time [default: one cycle a record; 0 for complex samples]
    #[arg(long, value_name = "F", allow_negative_numbers = true)]
    pub min_frequency: Option<f64>,
    /// The greatest frequency [default: half the sampling rate; all of it for complex samples]
    #[arg(long, value_name = "F", allow_negative_numbers = true)]
    pub max_frequency: Option<f64>,
    /// The degree of the trend; 0 is an offset alone [default: 1 to 3, from the data; none for complex samples]
    #[arg(long, value_name = "DEGREE")]
    pub trend: Option<usize>,
    /// Fit no offset and no trend
    #[arg(long)]
    pub no_offset: bool,
    /// Where to look for frequencies [default: refined]
    #[arg(long, value_enum)]
    pub gridding: Option<Gridding>,
    /// The log-likelihood that a source must gain [default: 8 + the log of the frequencies searched]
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

/// Finds the sinusoids in a signal: `Σ amplitude · cos(2π frequency · t + phase)` and a trend, or
/// `Σ amplitude · exp i(2π frequency · t + phase)`. The atomic norm is the sum of the amplitudes.
///
/// The sources have the columns `weight`, `frequency`, `period`, `amplitude` and `phase`.
pub fn spectrum(options: &SpectrumOptions) -> Result<(Sources, Summary)> {
    let is_plain = |columns: &[usize], table: &Table| match (columns, &table.names) {
        ([_, _, third], Some(names)) => {
            let name = names[*third].trim().to_lowercase();
            ["im", "q"].contains(&name.as_str()) || name.contains("imag")
        }
        _ => columns.len() <= 2,
    };
    Job::run(&options.run, |job| {
        let usage = "TIME,VALUE[,IMAGINARY]";
        solve(job, Samples::read(&options.samples, &options.columns, usage, is_plain)?, options)
    })
}

/// [`spectrum`] of samples in memory. `values` has a row for each time, with one column, or two for
/// the real and imaginary parts; NaN is a gap. Without `times`, they are 0, 1, 2 and so on.
pub fn spectrum_of(
    times: Option<ArrayView1<f64>>,
    values: ArrayView2<f64>,
    options: &SpectrumOptions,
) -> Result<(Sources, Summary)> {
    Job::run(&options.run, |job| solve(job, Samples::new(times, values)?, options))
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

impl SpectrumOptions {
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

fn solve(job: Job, samples: Samples, options: &SpectrumOptions) -> Result<(Sources, Summary)> {
    require!(samples.channels <= 2, "give a time, a value and at most an imaginary part");
    require!(
        !options.no_offset || options.trend.is_none(),
        "give only one of --trend and --no-offset"
    );
    let (is_complex, (middle, times)) = (samples.channels == 2, samples.centred());
    let family = Arc::new(Family::Tones(options.model(&samples, times)?));
    let likely = || (!is_complex && !options.no_offset).then(|| samples.likely_degree());
    let free = samples.trend(options.trend.or_else(likely))?;
    let (model, data) = (family.model(), &samples.values[..]);
    let problem = Problem { model, loss: &Squares, data, free: &free };
    let range = model.axes()[0].high - model.axes()[0].low;
    let price = Price::of_squares(range, (0.5 * data.len() as f64).sqrt());
    let mut plan = plan(problem, (price, options.min_gain), &options.solver, FASTEST)?;
    // On a long record a search costs more than an atom does, and few peaks are mere side lobes.
    if matches!(plan.goal, Goal::Selection { .. }) && options.solver.block.is_none() {
        plan.settings.block = (data.len() / 2000).clamp(FASTEST.block, 32);
    }
    plan.gridding = match options.gridding {
        None | Some(Gridding::Refined) => continuous::Gridding::Refined,
        Some(Gridding::Adaptive) => continuous::Gridding::Adaptive,
        Some(Gridding::Random) => continuous::Gridding::Random,
    };

    let mut task = Task::begin(job, Some(&family), data, (options, &options.run))?;
    let (measure, mut summary) = task.solve("spectrum", &plan)?;
    let row = |atom: &Atom| {
        let frequency = atom.theta[0] / samples.span();
        let angle =
            atom.direction[1].atan2(atom.direction[0]) * if is_complex { 1.0 } else { -1.0 };
        let phase = (angle - TAU * (frequency * middle).fract() + PI).rem_euclid(TAU) - PI;
        let period = if frequency == 0.0 { f64::NAN } else { frequency.abs().recip() };
        vec![atom.weight, frequency, period, atom.weight, phase, period / 365.2425]
    };
    let rows: Vec<_> = measure.atoms.iter().map(row).collect();
    let points = rows.iter().map(|row| (row[1], row[0])).collect();
    summary.figures.push(Figure::Plot {
        title: "The spectrum".into(),
        x_label: format!("cycles per {}", samples.unit.unwrap_or("unit of time")),
        y_label: "amplitude".into(),
        series: vec![Series { name: "sources".into(), mark: Mark::Stems, points }],
    });
    if let Some(unit) = samples.unit {
        tracing::info!("frequencies are in cycles per {unit}, and periods in {unit}s");
    }
    let names = ["weight", "frequency", "period", "amplitude", "phase", "period_years"];
    let names = &names[..5 + usize::from(samples.unit == Some("day"))];
    let sources = Sources::new(names, rows, samples.describe(&problem, &measure, &mut summary));
    let summary = task.job.finish(task.shards, summary, |staging| {
        sources.write(staging)?;
        samples.write_fit(staging, &sources.fitted)
    })?;
    Ok((sources, summary))
}
