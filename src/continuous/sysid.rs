//! `cogent sysid`.

use std::path::PathBuf;

use cogent_common::{Error, Result};
use cogent_continuous::kernels::norm;
use cogent_coordinator::continuous::sysid::{self, Asked, Realisation};
use cogent_formats::{output::Staging, table::Table};
use ndarray::{Array1, Array2, ArrayView1, Axis, s, stack};
use serde::Serialize;

use super::{
    job::{OffGrid, summarise},
    samples::{against_time, ambiguous, chosen},
    sources::{Sources, write_table},
};
use crate::{RunOptions, SolverOptions, Summary, run::Job};

/// The system `x ← A x + B u`, `y = C x + D u`, in the record's own units.
///
/// Each atom is a block of two states, or one if its pole is real, and any integrators follow. A delay
/// is a chain of states that the output passes along. A fitted offset, or the integrators' load, is a
/// last state that stays as it starts, so these five alone reproduce the model's output.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct StateSpace {
    /// A, which is block diagonal but for integrators and a delay.
    pub a: Array2<f64>,
    /// B.
    pub b: Array1<f64>,
    /// C.
    pub c: Array1<f64>,
    /// D.
    pub d: f64,
    /// The state at the record's first sample.
    pub x0: Array1<f64>,
    /// The atoms, with the columns `weight`, `radius`, `angle`, `frequency`, `damping` and
    /// `time_constant`, and the simulated output over the whole record.
    pub atoms: Sources,
}

impl StateSpace {
    /// The output for an input that begins at the record's first sample.
    pub fn simulate(&self, input: ArrayView1<f64>) -> Array1<f64> {
        let mut state = self.x0.clone();
        let step = |&input: &f64| {
            let output = self.c.dot(&state) + self.d * input;
            state = self.a.dot(&state);
            state.scaled_add(input, &self.b);
            output
        };
        input.iter().map(step).collect()
    }

    fn write(&self, staging: &Staging) -> Result<()> {
        self.atoms.write(staging)?;
        staging.array("A.npy", &self.a)?;
        staging.array("B.npy", &self.b.view().insert_axis(Axis(1)))?;
        staging.array("C.npy", &self.c.view().insert_axis(Axis(0)))?;
        staging.array("D.npy", &Array2::from_elem((1, 1), self.d))?;
        staging.array("x0.npy", &self.x0)
    }
}

/// What [`sysid()`] solves.
#[derive(Debug, Clone, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct SysidOptions {
    /// A table with the input and the output at each step (- is standard input).
    #[serde(skip)]
    pub record: PathBuf,
    /// The columns, by name or by position from 1.
    #[serde(skip)]
    pub columns: Vec<String>,
    /// Fit the first N samples, and only score the rest. Default: fit them all.
    pub train: Option<usize>,
    /// The samples by which the output lags. Default: from the record, up to 20.
    pub delay: Option<usize>,
    /// Fit no constant in the output.
    pub no_offset: bool,
    /// Keep D at zero: an input first acts one sample after the delay.
    pub no_feedthrough: bool,
    /// The greatest order of the autoregressive noise; 0 is plain least squares. Default: 10.
    pub noise_order: Option<usize>,
    /// The log-likelihood that a pair of poles must gain; half for a real one. Default: BIC's.
    pub min_gain: Option<f64>,
    /// The size of the model, and the method.
    #[serde(flatten)]
    pub solver: SolverOptions,
    /// Where the job runs.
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
        let (path, table) = (&options.record, Table::read_samples(&options.record)?);
        let mut columns = chosen(path, &table, &options.columns, |_| true)?;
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

/// [`sysid()`] of a record in memory.
pub fn sysid_of(
    input: ArrayView1<f64>,
    output: ArrayView1<f64>,
    options: &SysidOptions,
) -> Result<(StateSpace, Summary)> {
    Job::run(&options.run, |job| solve(job, input, output, options))
}

/// The root mean square error, and the fit in percent unless the output is constant.
fn score(output: ArrayView1<f64>, simulated: ArrayView1<f64>) -> (f64, Option<f64>) {
    let error = norm(&(&output - &simulated).to_vec()) / (output.len() as f64).sqrt();
    (error, Some(100.0 * (1.0 - error / output.std(0.0))).filter(|fit| fit.is_finite()))
}

fn solve(
    job: Job,
    input: ArrayView1<f64>,
    output: ArrayView1<f64>,
    options: &SysidOptions,
) -> Result<(StateSpace, Summary)> {
    let SysidOptions { train, delay, no_offset, no_feedthrough, noise_order, .. } = *options;
    let asked = Asked { train, delay, no_offset, no_feedthrough, noise_order };
    let mut job = OffGrid::new(job, options, &options.solver, options.min_gain);
    let found = sysid::identify(input, output, &asked, &mut job)?;
    let (mut summary, count, train) =
        (summarise("sysid", &found.solution), input.len(), found.train);
    summary.atoms = found.system.rows.len();
    summary.detail("noise_order", found.noise_order);
    summary.detail("order", found.order);
    summary.detail("delay", found.delay);
    summary.detail("train", train);

    let Realisation { a, b, c, d, x0, rows } = found.system;
    let names = ["weight", "radius", "angle", "frequency", "damping", "time_constant"];
    let atoms = Sources::new(&names, &rows, None, Array2::zeros((0, 1)));
    let mut system = StateSpace { a, b, c, d, x0, atoms };
    let simulated = system.simulate(input);
    summary.detail("train_fit", score(output.slice(s![..train]), simulated.slice(s![..train])).1);
    if train < count {
        let (error, fit) = score(output.slice(s![train..]), simulated.slice(s![train..]));
        let mean = output.slice(s![..train]).sum() / train as f64;
        summary.test_rmse = Some(error);
        summary.test_baseline = (&output.slice(s![train..]) - mean).pow2().mean().map(f64::sqrt);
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
    let summary = job.finish(summary, |staging| {
        write_table(staging, "fitted.csv", &["sample", "fit"], table.view())?;
        system.write(staging)
    })?;
    Ok((system, summary))
}
