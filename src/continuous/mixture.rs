//! `cogent mixture`.

use std::{path::PathBuf, sync::Arc};

use cogent_common::{
    Error, Result,
    continuous::{
        Atom, LogLikelihood, Measure, Price, Problem,
        models::{Densities, Family},
    },
    require,
    solver::{Settings, Status},
};
use cogent_coordinator::continuous::{FASTEST, Goal};
use cogent_formats::table::Table;
use ndarray::{Array1, Array2, ArrayView2, Axis};
use serde::Serialize;

use super::{
    samples::{HUGE, chosen, is_words, leave_out},
    sources::Sources,
    task::{Task, plan, positive},
};
use crate::{
    RunOptions, SolverOptions, Summary,
    report::figure::{Figure, Mark, Series},
    run::Job,
};

/// The most samples times coordinates.
const MAX_VALUES: usize = 1 << 22;

/// What [`mixture`] solves.
#[derive(Debug, Clone, Default, Serialize, clap::Args)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct MixtureOptions {
    /// A table with a sample on each line (- is standard input)
    #[serde(skip)]
    pub samples: PathBuf,
    /// The coordinates, by name or by position from 1 [default: every column of numbers]
    #[arg(long, value_name = "COLUMN,…", value_delimiter = ',')]
    #[serde(skip)]
    pub columns: Vec<String>,
    /// Use this many components, or fewer if more gain nothing [default: chosen by BIC]
    #[arg(long, value_name = "N")]
    pub components: Option<usize>,
    /// The least standard deviation of a component [default: a twentieth of the samples']
    #[arg(long, value_name = "SIGMA", allow_negative_numbers = true)]
    pub min_width: Option<f64>,
    /// The greatest standard deviation of a component [default: the samples' range]
    #[arg(long, value_name = "SIGMA", allow_negative_numbers = true)]
    pub max_width: Option<f64>,
    /// The log-likelihood that a component must gain [default: BIC's]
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

/// Fits a mixture of Gaussians with diagonal covariances by maximum likelihood. With a bound of
/// one, it is the most likely mixture of any number of components.
///
/// The sources have the columns `weight`, `mean` and `sigma`; with several coordinates, `mean_1`,
/// `mean_2` and so on.
pub fn mixture(options: &MixtureOptions) -> Result<(Sources, Summary)> {
    Job::run(&options.run, |job| {
        let (path, table) = (&options.samples, Table::read(&options.samples)?);
        let mut columns = chosen(path, &table, &options.columns)?;
        if options.columns.is_empty() && columns.len() > 1 {
            let is_dates = |column| table.is_label(column) && table.times(column).is_ok();
            leave_out(path, &mut columns, |column| is_dates(column) || is_words(&table, column));
            let positions: Vec<_> = columns.iter().map(|column| column + 1).collect();
            tracing::info!("the coordinates are columns {positions:?}; --columns chooses others");
        }
        solve(job, table.matrix(&columns)?.view(), options)
    })
}

/// [`mixture`] of samples in memory, one in each row. Rows with a NaN are left out.
pub fn mixture_of(
    samples: ArrayView2<f64>,
    options: &MixtureOptions,
) -> Result<(Sources, Summary)> {
    Job::run(&options.run, |job| solve(job, samples, options))
}

/// The samples in units of their own spread, which makes the fit the same at any scale.
struct Standard {
    model: Densities,
    /// Where each sample was in the input.
    rows: Vec<usize>,
    centre: Array1<f64>,
    spread: Array1<f64>,
}

impl Standard {
    fn new(samples: ArrayView2<f64>, options: &MixtureOptions) -> Result<Self> {
        let (most, dimension) = (Densities::MAX_DIMENSION, samples.ncols());
        require!(
            (1..=most).contains(&dimension),
            "there must be 1 to {most} coordinates, and there are {dimension}"
        );
        require!(
            samples.len() <= MAX_VALUES,
            "there are {} values, and the limit is {MAX_VALUES}",
            samples.len()
        );
        require!(!samples.iter().any(|value| value.abs() > HUGE), "a value is beyond ±{HUGE:e}");
        let mut rows: Vec<usize> =
            (0..samples.nrows()).filter(|&k| !samples.row(k).sum().is_nan()).collect();
        rows.sort_by(|&a, &b| {
            samples.row(a).iter().partial_cmp(samples.row(b)).unwrap_or(std::cmp::Ordering::Equal)
        });
        if rows.len() < samples.nrows() {
            tracing::info!("skipped {} samples with a missing value", samples.nrows() - rows.len());
        }
        let whole = samples.select(Axis(0), &rows);
        let centre =
            whole.mean_axis(Axis(0)).ok_or_else(|| Error::Usage("there is no sample".into()))?;
        let (least, most) =
            (positive("min-width", options.min_width)?, positive("max-width", options.max_width)?);
        let (mut spread, mut widths, mut coordinates) =
            (whole.std_axis(Axis(0), 0.0), Vec::new(), Vec::new());
        for ((values, spread), centre) in whole.columns().into_iter().zip(&mut spread).zip(&centre)
        {
            let range =
                values.fold(f64::MIN, |a, &b| a.max(b)) - values.fold(f64::MAX, |a, &b| a.min(b));
            if range == 0.0 {
                *spread = 1e-6 * if *centre == 0.0 { 1.0 } else { centre.abs() };
            }
            let low = least.unwrap_or((0.05 * *spread).min(most.unwrap_or(f64::MAX)));
            let high = most.unwrap_or(range.max(low));
            require!(low <= high, "--min-width ({low}) must not be above --max-width ({high})");
            *spread = spread.min(1e3 * high).max(low);
            require!(low >= 1e-9 * *spread, "--min-width must be at least {:e}", 1e-9 * *spread);
            widths.push((low / *spread, high / *spread));
            coordinates.push(values.iter().map(|value| (value - centre) / *spread).collect());
        }
        Ok(Self { model: Densities::new(coordinates, &widths), rows, centre, spread })
    }

    /// The logarithm of the mixture's density at each sample, in the user's units.
    fn log_densities(&self, measure: &Measure) -> Vec<f64> {
        let mut logs = vec![f64::MIN; self.rows.len()];
        for atom in &measure.atoms {
            let level = atom.weight.ln() - self.spread.ln().sum();
            for (sum, log) in logs.iter_mut().zip(self.model.log_density(&atom.theta)) {
                *sum = sum.max(log + level) + (-(*sum - log - level).abs()).exp().ln_1p();
            }
        }
        logs
    }

    fn row(&self, theta: &[f64]) -> Vec<f64> {
        let (means, spreads) = theta.split_at(self.centre.len());
        let means = means.iter().zip(&self.spread).zip(&self.centre).map(|((m, s), c)| c + s * m);
        means.chain(spreads.iter().zip(&self.spread).map(|(log, s)| s * log.exp())).collect()
    }
}

fn solve(
    job: Job,
    samples: ArrayView2<f64>,
    options: &MixtureOptions,
) -> Result<(Sources, Summary)> {
    let MixtureOptions { components, solver, .. } = options;
    require!(
        solver.noise.is_none() && !solver.debias,
        "--noise and --debias do not apply to a likelihood"
    );
    require!(
        components.is_none() || solver.regulariser().is_none() && solver.max_atoms.is_none(),
        "give only one of --components, --tau, --lambda and --max-atoms"
    );
    require!(components.or(solver.max_atoms) != Some(0), "a mixture needs one component at least");
    positive("tau", solver.tau).and(positive("lambda", solver.lambda))?;
    let standard = Standard::new(samples, options)?;
    let family = Arc::new(Family::Densities(standard.model.clone()));
    let (model, count, dimension) = (family.model(), standard.rows.len() as f64, samples.ncols());
    let data = vec![0.0; standard.rows.len()];
    let problem = Problem { model, loss: &LogLikelihood, data: &data, free: &[] };
    let parameters = (2 * dimension + 1) as f64;
    let gain = if components.is_some() { 1e-6 } else { 0.5 * parameters * count.max(2.0).ln() };
    let price =
        Price { gain, unit: Some(1.0), overlap_share: 1.0, restraint: 0.0, tries: 8, starts: 1 };
    let block = if solver.regulariser().is_some() { FASTEST.block } else { 1 };
    let fastest = Settings { block, max_atoms: components.unwrap_or(FASTEST.max_atoms), ..FASTEST };
    let mut plan = plan(problem, (price, options.min_gain), solver, fastest)?;
    // Under a penalty of one for each sample, the best weights add up to one.
    if solver.regulariser().is_none() {
        plan.goal = Goal::Selection { penalty: count };
    }
    let theta = model.axes().iter().map(|axis| axis.confine(0.0)).collect();
    plan.start = Measure::new(vec![Atom::new(theta, solver.tau.unwrap_or(1.0))], Vec::new());

    let mut task = Task::begin(job, Some(&family), &data, (options, &options.run))?;
    let (mut measure, mut summary) = task.solve("mixture", &plan)?;
    if components.is_some() && summary.status == Status::AtomLimit {
        summary.status = Status::Selected;
    }
    let total = measure.norm();
    measure.atoms.iter_mut().for_each(|atom| atom.weight /= total);
    let logs = standard.log_densities(&measure);
    let likelihood: f64 = logs.iter().sum();
    summary.detail("samples", logs.len());
    summary.detail("log_likelihood", likelihood);
    summary
        .detail("bic", (parameters * summary.atoms as f64 - 1.0) * count.ln() - 2.0 * likelihood);
    let ends = [false, true].map(|upper| {
        let end = |axis: &cogent_common::continuous::Axis| if upper { axis.high } else { axis.low };
        standard.row(&model.axes().iter().map(end).collect::<Vec<_>>()).split_off(dimension)
    });
    summary.detail("min_width", &ends[0]);
    summary.detail("max_width", &ends[1]);

    let mut fitted = Array2::from_elem((samples.nrows(), 1), f64::NAN);
    standard.rows.iter().zip(logs).for_each(|(&row, log)| fitted[(row, 0)] = log.exp());
    let name = |stem: &str, k| if dimension == 1 { stem.into() } else { format!("{stem}_{k}") };
    let names = ["mean", "sigma"].iter().flat_map(|stem| (1..=dimension).map(|k| name(stem, k)));
    let names: Vec<String> = ["weight".into()].into_iter().chain(names).collect();
    let row = |atom: &Atom| [vec![atom.weight], standard.row(&atom.theta)].concat();
    let sources = Sources::new(&names, measure.atoms.iter().map(row).collect(), fitted);
    summary
        .figures
        .push(picture(standard.rows.iter().map(|&row| samples[(row, 0)]).collect(), &sources));
    let summary = task.job.finish(task.shards, summary, |staging| sources.write(staging))?;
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
