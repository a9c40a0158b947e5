//! `cogent spectrum`.

use std::path::PathBuf;

use cogent_common::{Result, continuous};
use cogent_coordinator::continuous::{
    samples::Samples,
    spectrum::{self, Spectrum},
};
use cogent_formats::table::Table;
use ndarray::{ArrayView1, ArrayView2};
use serde::Serialize;

use super::{
    job::{OffGrid, summarise},
    samples,
    sources::Sources,
};
use crate::{
    RunOptions, SolverOptions, Summary,
    choice::choices,
    report::figure::{Figure, Mark, Series},
    run::Job,
};

choices! {
    /// Where the forward step looks for a frequency.
    pub enum Gridding {
        /// On a grid by FFT, and then uphill from its peaks
        Refined = "refined",
        /// On the grid, and midway between the frequencies in use
        Adaptive = "adaptive",
        /// At random frequencies, drawn afresh in each iteration
        Random = "random",
    }
}

/// What [`spectrum()`] solves.
#[derive(Debug, Clone, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct SpectrumOptions {
    /// A table of times and values, or of values alone (- is standard input).
    #[serde(skip)]
    pub samples: PathBuf,
    /// The columns, by name or by position from 1.
    #[serde(skip)]
    pub columns: Vec<String>,
    /// The column of each sample's standard error, by name or by position from 1. Default: a third
    /// column whose name says so. For samples in memory, it is a column of the values.
    #[serde(skip)]
    pub errors: Option<String>,
    /// The least frequency, in cycles per unit of time. Default: one cycle a record; 0 for complex
    /// samples.
    pub min_frequency: Option<f64>,
    /// The greatest frequency. Default: half the sampling rate, or all of it for complex samples;
    /// for irregular times, 32,000 cycles a record if that is more.
    pub max_frequency: Option<f64>,
    /// The degree of the trend; 0 is an offset alone. Default: 1 to 3, from the data; none for
    /// complex samples.
    pub trend: Option<usize>,
    /// Fit no offset and no trend.
    pub no_offset: bool,
    /// Let every tone have a frequency of its own, and tie none to a period as its harmonic.
    pub no_harmonics: bool,
    /// Where to look for frequencies. Default: refined.
    pub gridding: Option<Gridding>,
    /// The log-likelihood that a source must gain. Default: 8 + the log of the frequencies
    /// searched.
    pub min_gain: Option<f64>,
    /// The size of the model, and the method.
    #[serde(flatten)]
    pub solver: SolverOptions,
    /// Where the job runs.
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
        let columns = (&options.columns[..], options.errors.as_deref());
        solve(job, samples::read(&options.samples, columns, usage, is_plain)?, options)
    })
}

/// [`spectrum()`] of samples in memory. `values` has a row for each time, with one column, or two for
/// the real and imaginary parts; NaN is a gap. Without `times`, they are 0, 1, 2 and so on.
pub fn spectrum_of(
    times: Option<ArrayView1<f64>>,
    values: ArrayView2<f64>,
    options: &SpectrumOptions,
) -> Result<(Sources, Summary)> {
    Job::run(&options.run, |job| {
        solve(job, samples::of_arrays(times, values, options.errors.as_deref())?, options)
    })
}

fn solve(job: Job, samples: Samples, options: &SpectrumOptions) -> Result<(Sources, Summary)> {
    let SpectrumOptions { min_frequency, max_frequency, trend, no_offset, no_harmonics, .. } =
        *options;
    let gridding = match options.gridding {
        None | Some(Gridding::Refined) => continuous::Gridding::Refined,
        Some(Gridding::Adaptive) => continuous::Gridding::Adaptive,
        Some(Gridding::Random) => continuous::Gridding::Random,
    };
    let asked =
        spectrum::Asked { min_frequency, max_frequency, trend, no_offset, no_harmonics, gridding };
    let mut job = OffGrid::new(job, options, &options.solver, options.min_gain);
    let Spectrum { explained: found, range, series, .. } =
        spectrum::solve(&samples, &asked, &mut job)?;
    let mut summary = Summary { atoms: found.rows.len(), ..summarise("spectrum", &found.solution) };
    summary.detail("frequency_range", range);
    if let Some((period, error, harmonics)) = series {
        tracing::info!(
            "{} of the tones are harmonics of the period {} ± {error:.1e}",
            harmonics.len(),
            period as f32
        );
        summary.detail("period", period);
        summary.detail("period_error", error);
        summary.detail("harmonics", harmonics);
    }
    let points = found.rows.iter().map(|row| (row[1], row[0])).collect();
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
    let fitted = samples::describe(&samples, &found, &mut summary);
    let sources = Sources::new(names, &found.rows, Some(&found.errors), fitted);
    let summary = job.finish(summary, |staging| {
        sources.write(staging)?;
        samples::write_fit(&samples, staging, &sources.fitted)
    })?;
    Ok((sources, summary))
}
