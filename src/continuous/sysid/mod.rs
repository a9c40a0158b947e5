//! `cogent sysid`.

mod delay;
mod drift;
mod order;
mod system;

use std::{path::PathBuf, sync::Arc};

use cogent_common::{
    Error, Result,
    continuous::{
        Measure, Patch, Price, Problem, Squares, Window,
        kernels::norm,
        models::{Family, Poles},
    },
    require,
    solver::Settings,
};
use cogent_coordinator::continuous::{FASTEST, Goal, Plan};
use cogent_formats::table::Table;
use ndarray::{Array1, ArrayView1, Axis, s, stack};
use serde::Serialize;

use self::order::{Orders, errors};
pub use self::system::StateSpace;
use super::{
    samples::{HUGE, against_time, ambiguous, chosen},
    sources::write_table,
    task::{Task, plan},
};
use crate::{RunOptions, SolverOptions, Summary, run::Job};

/// The order is searched for on this many samples at most. Any others then add or remove atoms.
const SEARCHED: usize = 2000;
/// The longest delay that may be set, each sample of which is a state.
const MAX_DELAY: usize = 1000;
/// The atoms that a selection may have, unless the user sets their number.
const MAX_ATOMS: usize = 12;
/// The greatest order of the noise, unless the user sets it, and the greatest that may be set.
const NOISE_ORDER: (usize, usize) = (10, 100);
/// The fewest and the most samples to train on.
const TRAINING: (usize, usize) = (20, 1 << 20);

/// What [`sysid`] solves.
#[derive(Debug, Clone, Default, Serialize, clap::Args)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct SysidOptions {
    /// A table with the input and the output at each step (- is standard input)
    #[serde(skip)]
    pub record: PathBuf,
    /// The columns, by name or by position from 1
    #[arg(long, value_name = "INPUT,OUTPUT", value_delimiter = ',')]
    #[serde(skip)]
    pub columns: Vec<String>,
    /// Fit the first N samples, and only score the rest [default: fit them all]
    #[arg(long, value_name = "N")]
    pub train: Option<usize>,
    /// The samples by which the output lags [default: from the record, up to 19]
    #[arg(long, value_name = "N")]
    pub delay: Option<usize>,
    /// Fit no constant in the output
    #[arg(long)]
    pub no_offset: bool,
    /// Keep D at zero: an input first acts one sample after the delay
    #[arg(long)]
    pub no_feedthrough: bool,
    /// The greatest order of the autoregressive noise; 0 is plain least squares [default: 10]
    #[arg(long, value_name = "N")]
    pub noise_order: Option<usize>,
    /// The log-likelihood that a pair of poles must gain; half for a real one [default: BIC's]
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

/// Identifies a linear system with one input and one output, as a sum of damped systems of two
/// states, each with its own initial state.
///
/// Unless the options set a size, the delay and the order are chosen by BIC, with the noise taken
/// to be autoregressive, and the offset is that expected after the training samples. Only those have
/// a say. The others are scored: `test_fit` is `100 (1 − ‖y − model‖ / ‖y − mean‖)` over them.
pub fn sysid(options: &SysidOptions) -> Result<(StateSpace, Summary)> {
    Job::run(&options.run, |job| {
        let (path, table) = (&options.record, Table::read(&options.record)?);
        let mut columns = chosen(path, &table, &options.columns)?;
        if let Some(names) = table.names.as_ref().filter(|_| options.columns.is_empty()) {
            let named = |words: [&str; 2]| {
                names.iter().position(|name| words.contains(&name.trim().to_lowercase().as_str()))
            };
            if let Some((input, output)) = named(["input", "u"]).zip(named(["output", "y"])) {
                columns = vec![input, output];
            }
        }
        if columns.len() != 2 {
            return Err(ambiguous(path, &table, "INPUT,OUTPUT"));
        }
        let signals = table.matrix(&columns)?;
        if let Some(row) = signals.rows().into_iter().position(|row| row.sum().is_nan()) {
            return Err(Error::line(
                path,
                table.line(row),
                "a record needs both values at every step",
            ));
        }
        solve(job, signals.column(0), signals.column(1), options)
    })
}

/// [`sysid`] of a record in memory.
pub fn sysid_of(
    input: ArrayView1<f64>,
    output: ArrayView1<f64>,
    options: &SysidOptions,
) -> Result<(StateSpace, Summary)> {
    Job::run(&options.run, |job| solve(job, input, output, options))
}

/// A signal's level, which is its mean or zero, its size about that, and the signal in those terms.
fn standardised(signal: ArrayView1<f64>, is_centred: bool) -> ((f64, f64), Vec<f64>) {
    let level = if is_centred { signal.mean().unwrap_or(0.0) } else { 0.0 };
    let centred = (&signal - level).to_vec();
    let size = norm(&centred) / (centred.len() as f64).sqrt();
    let spread = if size > 1e-14 * level.abs() { size } else { level.abs().max(1.0) };
    ((level, spread), centred.into_iter().map(|value| value / spread).collect())
}

/// The root mean square error, and the fit in percent unless the output is constant.
fn score(output: ArrayView1<f64>, simulated: ArrayView1<f64>) -> (f64, Option<f64>) {
    let error = norm(&(&output - &simulated).to_vec()) / (output.len() as f64).sqrt();
    (error, Some(100.0 * (1.0 - error / output.std(0.0))).filter(|fit| fit.is_finite()))
}

/// The columns of the offset and of D.
fn free_columns(input: &[f64], options: &SysidOptions) -> Vec<Patch> {
    let columns = [
        (!options.no_offset).then(|| vec![1.0; input.len()]),
        (!options.no_feedthrough).then(|| input.into()),
    ];
    let window = Window::whole(1, input.len());
    columns.into_iter().flatten().map(|values| Patch { window, values }).collect()
}

/// Chooses the atoms, the noise and the offset for a plan whose model has this `input`.
fn select(
    plan: &Plan,
    input: &[f64],
    options: &SysidOptions,
    task: &mut Task,
) -> Result<(Measure, Summary)> {
    let (data, noise_order) = (plan.problem.data, options.noise_order.unwrap_or(NOISE_ORDER.0));
    let spread = standardised(data.into(), !options.no_offset).0.1;
    let orders = Orders { plan, spread, noise_order };
    let (searched, is_whole) = (input.len().min(SEARCHED), input.len() <= SEARCHED);
    let parts = [searched, searched * 3 / 4].map(|count| {
        (Poles::new(input[..count].into()), free_columns(&input[..count], options), &data[..count])
    });
    let [part, early] = parts.each_ref().map(|(model, free, data)| Plan {
        problem: Problem { model, data, free, ..plan.problem },
        start: Measure::default(),
        is_sharded: data.len() == input.len(),
        ..*plan
    });
    let [part, early] = [&part, &early].map(|plan| Orders { plan, spread, noise_order });
    let ranked = part.ranked(&parts[0].0.real(), task)?;
    let mut best = part.validated(ranked, &early, task)?;
    if !is_whole {
        let rough = Plan { lookahead: 0, ..orders.selecting(&best.measure, &best.noise) };
        best = orders.judged(task.rehearse(&rough)?);
    }
    let last = if is_whole { Orders::descending } else { Orders::selecting };
    let (mut measure, mut summary) =
        task.solve("sysid", &last(&orders, &best.measure, &best.noise))?;
    summary.detail("noise_order", best.noise.order());
    if !options.no_offset && best.noise.order() > 0 {
        measure.free[0] += drift::forecast(&errors(plan.problem, &measure));
    }
    Ok((measure, summary))
}

fn solve(
    job: Job,
    input: ArrayView1<f64>,
    output: ArrayView1<f64>,
    options: &SysidOptions,
) -> Result<(StateSpace, Summary)> {
    let (count, solver) = (input.len(), &options.solver);
    require!(
        output.len() == count,
        "the input has {count} samples, and the output has {}",
        output.len()
    );
    require!(
        input.iter().chain(&output).all(|x| x.abs() <= HUGE),
        "a sample is missing, or beyond ±{HUGE:e}"
    );
    let (train, (fewest, most)) = (options.train.unwrap_or(count), TRAINING);
    require!(train <= count, "--train is {train}, and the record has {count} samples");
    require!(
        (fewest..=most).contains(&train),
        "there must be {fewest} to {most} samples to train on, and there are {train}"
    );
    let is_valid = options.noise_order.is_none_or(|order| order <= NOISE_ORDER.1);
    require!(is_valid, "--noise-order must be at most {}", NOISE_ORDER.1);
    let (has_offset, output_seen) = (!options.no_offset, output.slice(s![..train]).to_vec());
    let (drive, mut seen) = standardised(input.slice(s![..train]), has_offset);
    let is_sized = solver.regulariser().is_some() || solver.noise.is_some();
    let delay = options.delay.unwrap_or_else(|| {
        let [input, output] = [input.view(), output.view()]
            .map(|all| standardised(all.slice(s![..train.min(SEARCHED)]), true).1);
        if is_sized { 0 } else { delay::likely(&input, &output) }
    });
    let longest = MAX_DELAY.min(train / 2);
    require!(delay <= longest, "--delay must be at most {longest} for {train} samples");
    seen.truncate(train - delay);
    let ((first, data), free) = (output_seen.split_at(delay), free_columns(&seen, options));
    let family = Arc::new(Family::Poles(Poles::new(seen.clone())));
    let problem = Problem { model: family.model(), loss: &Squares, data, free: &free };
    // A pair of poles has six parameters.
    let price = Price { gain: 3.0 * (train as f64).ln(), starts: 3, ..Price::of_squares(1.0, 0.0) };
    let mut plan =
        plan(problem, (price, options.min_gain), solver, Settings { block: 1, ..FASTEST })?;

    let mut task = Task::begin(job, Some(&family), data, (options, &options.run))?;
    let (measure, mut summary) = if matches!(plan.goal, Goal::Selection { .. }) {
        plan.settings.max_atoms =
            solver.max_atoms.unwrap_or(MAX_ATOMS.min(plan.settings.max_atoms));
        select(&plan, &seen, options, &mut task)?
    } else {
        let (measure, mut summary) = task.solve("sysid", &plan)?;
        summary.detail("noise_order", 0);
        (measure, summary)
    };

    let mut system = StateSpace::new(&measure, options, drive, first);
    let simulated = system.simulate(input);
    summary.detail("order", measure.atoms.iter().map(Poles::states).sum::<usize>());
    summary.detail("delay", delay);
    summary.detail("train", train);
    summary.detail("train_fit", score(output.slice(s![..train]), simulated.slice(s![..train])).1);
    if train < count {
        let (error, fit) = score(output.slice(s![train..]), simulated.slice(s![train..]));
        summary.test_rmse = Some(error);
        summary.detail("test_fit", fit);
        fit.inspect(|fit| {
            tracing::info!("the fit to samples {} to {count} is {fit:.2}", train + 1)
        });
    }
    let (title, steps) = (
        format!("The output; the model saw {train} samples"),
        Array1::range(1.0, count as f64 + 0.5, 1.0),
    );
    summary.figures.push(against_time(
        &title,
        Some("sample"),
        &steps.to_vec(),
        &output.to_vec(),
        &simulated.to_vec(),
    ));
    let table = stack![Axis(1), steps, simulated];
    system.atoms.fitted = simulated.insert_axis(Axis(1));
    let summary = task.job.finish(task.shards, summary, |staging| {
        write_table(staging, "fitted.csv", &["sample", "fit"], table.view())?;
        system.write(staging)
    })?;
    Ok((system, summary))
}
