//! `cogent mixture`.

use std::path::PathBuf;

use cogent_common::Result;
use cogent_coordinator::continuous::mixture::{self, Asked};
use cogent_formats::{columns::Column, table::Table};
use ndarray::{Array2, Array3, ArrayView2};
use serde::Serialize;

use super::{
    job::{OffGrid, summarise},
    samples::chosen,
    sources::Sources,
};
use crate::{
    RunOptions, SolverOptions, Summary,
    report::figure::{Figure, Mark, Series},
    run::Job,
};

/// What [`mixture()`] solves.
#[derive(Debug, Clone, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct MixtureOptions {
    /// A table with a sample on each line (- is standard input).
    #[serde(skip)]
    pub samples: PathBuf,
    /// The coordinates, by name or by position from 1. Default: every column of numbers.
    #[serde(skip)]
    pub columns: Vec<String>,
    /// Use this many components, or fewer if more gain nothing. Default: chosen by BIC.
    pub components: Option<usize>,
    /// The least standard deviation of a component. Default: a twentieth of the samples'.
    pub min_width: Option<f64>,
    /// The greatest standard deviation of a component. Default: the samples' range.
    pub max_width: Option<f64>,
    /// Keep the covariances diagonal. Default: they are full if BIC prefers that.
    pub diagonal: bool,
    /// The log-likelihood that a component must gain. Default: BIC's.
    pub min_gain: Option<f64>,
    /// The size of the model, and the method.
    #[serde(flatten)]
    pub solver: SolverOptions,
    /// Where the job runs.
    #[serde(skip)]
    pub run: RunOptions,
}

/// Fits a mixture of Gaussians by maximum likelihood, with diagonal or full covariances as BIC prefers.
/// With a bound of one, it is the most likely mixture of any number of diagonal components.
///
/// The sources have the columns `weight`, `mean` and `sigma`; with several coordinates, `mean_1`,
/// `mean_2` and so on.
pub fn mixture(options: &MixtureOptions) -> Result<(Sources, Summary)> {
    Job::run(&options.run, |job| {
        let (path, table) = (&options.samples, Table::read(&options.samples)?);
        let columns = chosen(path, &table, &options.columns, Column::is_measured)?;
        if options.columns.is_empty() && columns.len() > 1 {
            let positions: Vec<_> = columns.iter().map(|column| column + 1).collect();
            tracing::info!("the coordinates are columns {positions:?}; --columns chooses others");
        }
        solve(job, table.matrix(&columns)?.view(), options)
    })
}

/// [`mixture()`] of samples in memory, one in each row. Rows with a NaN are left out.
pub fn mixture_of(
    samples: ArrayView2<f64>,
    options: &MixtureOptions,
) -> Result<(Sources, Summary)> {
    Job::run(&options.run, |job| solve(job, samples, options))
}

fn solve(
    job: Job,
    samples: ArrayView2<f64>,
    options: &MixtureOptions,
) -> Result<(Sources, Summary)> {
    let MixtureOptions { components, min_width, max_width, diagonal, .. } = *options;
    let mut job = OffGrid::new(job, options, &options.solver, options.min_gain);
    let found =
        mixture::solve(samples, &Asked { components, min_width, max_width, diagonal }, &mut job)?;
    let (mut summary, dimension) = (summarise("mixture", &found.solution), samples.ncols());
    summary.detail("samples", found.used.len());
    summary.detail("log_likelihood", found.log_likelihood);
    summary.detail("bic", found.bic);
    summary.detail("covariance", if found.is_full { "full" } else { "diagonal" });
    summary.detail("min_width", &found.widths[0]);
    summary.detail("max_width", &found.widths[1]);

    let mut fitted = Array2::from_elem((samples.nrows(), 1), f64::NAN);
    found.used.iter().zip(found.logs).for_each(|(&row, log)| fitted[(row, 0)] = log.exp());
    let name = |stem: &str, k| if dimension == 1 { stem.into() } else { format!("{stem}_{k}") };
    let names = ["mean", "sigma"].iter().flat_map(|stem| (1..=dimension).map(|k| name(stem, k)));
    let names: Vec<String> = ["weight".into()].into_iter().chain(names).collect();
    let mut sources = Sources::new(&names, &found.rows, None, fitted);
    let shape = (found.rows.len(), dimension, dimension);
    sources.covariances =
        Some(Array3::from_shape_fn(shape, |(k, i, j)| found.covariances[k][(i, j)]));
    sources.labels = vec![None; samples.nrows()];
    found.used.iter().zip(found.labels).for_each(|(&row, label)| sources.labels[row] = Some(label));
    summary
        .figures
        .push(picture(found.used.iter().map(|&row| samples[(row, 0)]).collect(), &sources));
    let summary = job.finish(summary, |staging| sources.write(staging))?;
    Ok((sources, summary))
}

/// The histogram of the first coordinate, whose values are sorted, and the mixture's density.
fn picture(values: Vec<f64>, sources: &Sources) -> Figure {
    let (low, count, sigma) = (values[0], values.len() as f64, 1 + sources.names.len() / 2);
    let range = (values[values.len() - 1] - low).max(sources.table[(0, sigma)]);
    let bins = (2.0 * count.sqrt()).ceil().min(200.0);
    let bar = |bin: usize| {
        let below = |edge: usize| {
            values.partition_point(|&x| x < low + range * 1.000_001 * edge as f64 / bins)
        };
        (
            low + range * (bin as f64 + 0.5) / bins,
            (below(bin + 1) - below(bin)) as f64 * bins / (count * range),
        )
    };
    let density = |step: i32| {
        let x = low + range * f64::from(step) / 500.0;
        let terms =
            sources.table.rows().into_iter().map(|row| {
                row[0] * (-0.5 * ((x - row[1]) / row[sigma]).powi(2)).exp() / row[sigma]
            });
        (x, terms.sum::<f64>() / std::f64::consts::TAU.sqrt())
    };
    Figure::Plot {
        title: "The samples and the mixture".into(),
        x_label: "first coordinate".into(),
        y_label: "density".into(),
        series: vec![
            Series {
                name: "histogram".into(),
                mark: Mark::Stems,
                points: (0..bins as usize).map(bar).collect(),
            },
            Series {
                name: "mixture".into(),
                mark: Mark::Line,
                points: (-25..=525).map(density).collect(),
            },
        ],
    }
}
