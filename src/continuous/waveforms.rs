//! `cogent fit`.

use std::path::PathBuf;

use cogent_common::{Error, Result};
use cogent_continuous::models::{Pulse, Wave};
use cogent_coordinator::continuous::{
    samples::Samples,
    waveforms::{self, Shape},
};
use cogent_formats::matrix::read_array;
use ndarray::{Array3, ArrayView1, ArrayView2, ArrayView3, Axis};
use serde::Serialize;

use super::{
    job::{OffGrid, summarise},
    samples,
    sources::Sources,
};
use crate::{
    RunOptions, SolverOptions, Summary,
    choice::{Choice, choices},
    run::Job,
};

choices! {
    /// A family of waveforms.
    #[derive(Default)]
    pub enum Waveform {
        /// exp(−x²/2), with x = (t − mean) / sigma
        #[default]
        Gaussian = "gaussian",
        /// (1 − x²) exp(−x²/2), with x = (t − mean) / sigma
        Ricker = "ricker",
        /// Rises from −1 at t = delay to 1 a period later, and drops
        Sawtooth = "sawtooth",
        /// Is −1 at t = delay, and 1 half a period later
        Triangle = "triangle",
        /// J_order((t − onset) / scale), and zero before the onset
        Bessel = "bessel",
        /// Ai((t − position) / scale)
        Airy = "airy",
        /// 1 / (1 + x²), with x = (t − position) / gamma
        Lorentzian = "lorentzian",
        /// A Gaussian of deviation sigma, convolved with a Lorentzian of half-width gamma
        Voigt = "voigt",
        /// A Gaussian of deviation sigma, convolved with a decay of time constant tail
        Tailing = "tailing",
    }
}

impl Waveform {
    pub(crate) fn kind(self) -> Shape {
        match self {
            Self::Gaussian => Shape::Pulse(Pulse::Gaussian),
            Self::Ricker => Shape::Pulse(Pulse::Ricker),
            Self::Bessel => Shape::Pulse(Pulse::Bessel),
            Self::Airy => Shape::Pulse(Pulse::Airy),
            Self::Lorentzian => Shape::Pulse(Pulse::Lorentzian),
            Self::Voigt => Shape::Pulse(Pulse::Voigt),
            Self::Tailing => Shape::Pulse(Pulse::Tailing),
            Self::Sawtooth => Shape::Wave(Wave::Sawtooth),
            Self::Triangle => Shape::Wave(Wave::Triangle),
        }
    }

    /// The columns after `weight` and `amplitude`.
    pub(crate) fn parameters(self) -> &'static [&'static str] {
        match self {
            Self::Gaussian | Self::Ricker => &["mean", "sigma"],
            Self::Sawtooth | Self::Triangle => &["frequency", "period", "delay"],
            Self::Bessel => &["onset", "scale", "order"],
            Self::Airy => &["position", "scale"],
            Self::Lorentzian => &["position", "gamma", "area"],
            Self::Voigt => &["position", "sigma", "gamma", "area"],
            Self::Tailing => &["position", "sigma", "tail", "area"],
        }
    }
}

/// What [`fit`] solves.
#[derive(Debug, Clone, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct FitOptions {
    /// A table of times and values, or of values alone (- is standard input).
    #[serde(skip)]
    pub samples: PathBuf,
    /// The shape of the sources. Default: the peak that fits best, of gaussian, lorentzian, voigt and
    /// tailing.
    pub shape: Option<Waveform>,
    /// Waveforms at the samples' rate, one in each column; or an array of sample × channel ×
    /// template.
    #[serde(skip)]
    pub templates: Option<PathBuf>,
    /// The columns, by name or by position from 1.
    #[serde(skip)]
    pub columns: Vec<String>,
    /// The column of each sample's standard error, by name or by position from 1. Default: a third
    /// column whose name says so. For samples in memory, it is a column of the values.
    #[serde(skip)]
    pub errors: Option<String>,
    /// The least sigma or scale. Default: from the samples' spacing.
    pub min_width: Option<f64>,
    /// The greatest sigma or scale. Default: a quarter of the record.
    pub max_width: Option<f64>,
    /// The least frequency of a wave. Default: one cycle a record.
    pub min_frequency: Option<f64>,
    /// The greatest frequency of a wave. Default: a quarter of the sampling rate.
    pub max_frequency: Option<f64>,
    /// The least order of a Bessel function. Default: 0.
    pub min_order: Option<f64>,
    /// The greatest order of a Bessel function. Default: 5.
    pub max_order: Option<f64>,
    /// Allow amplitudes of both signs. By default the sign of peaks is chosen, that of triangles and
    /// templates is positive, and other shapes have either.
    pub signed: bool,
    /// Allow no negative amplitude.
    pub nonnegative: bool,
    /// The degree of the baseline; 0 is an offset alone. Default: chosen from the data; 0 for templates, or
    /// if the options set a size.
    pub trend: Option<usize>,
    /// Fit no offset and no trend.
    pub no_offset: bool,
    /// The log-likelihood that a source must gain. Default: 8 + the log of the atoms searched.
    pub min_gain: Option<f64>,
    /// The size of the model, and the method.
    #[serde(flatten)]
    pub solver: SolverOptions,
    /// Where the job runs.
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
        let samples = samples::read(
            &options.samples,
            (&options.columns, options.errors.as_deref()),
            usage,
            is_plain,
        )?;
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
    Job::run(&options.run, |job| {
        solve(
            job,
            samples::of_arrays(times, values, options.errors.as_deref())?,
            templates,
            options,
        )
    })
}

fn solve(
    job: Job,
    samples: Samples,
    templates: Option<ArrayView3<f64>>,
    options: &FitOptions,
) -> Result<(Sources, Summary)> {
    let asked = waveforms::Asked {
        shape: options.shape.map(Waveform::kind),
        widths: (options.min_width, options.max_width),
        frequencies: (options.min_frequency, options.max_frequency),
        orders: (options.min_order, options.max_order),
        signed: options.signed,
        nonnegative: options.nonnegative,
        trend: options.trend,
        no_offset: options.no_offset,
    };
    let mut job = OffGrid::new(job, options, &options.solver, options.min_gain);
    let (found, kind) = waveforms::solve(&samples, templates, &asked, &mut job)?;
    let shape = Waveform::ALL.iter().copied().find(|shape| Some(shape.kind()) == kind);
    if let (None, Some(shape)) = (options.shape, shape) {
        tracing::info!("the shape that fits best is {}", shape.name());
    }
    let mut summary = summarise("fit", &found.solution);
    summary.detail("shape", shape);
    let fitted = samples::describe(&samples, &found, &mut summary);
    let names = shape.map_or(&["time", "peak_time", "template"][..], Waveform::parameters);
    let names = [&["weight", "amplitude"], names].concat();
    let sources = Sources::new(&names, &found.rows, Some(&found.errors), fitted);
    let summary = job.finish(summary, |staging| {
        sources.write(staging)?;
        samples::write_fit(&samples, staging, &sources.fitted)
    })?;
    Ok((sources, summary))
}
