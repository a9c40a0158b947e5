//! `cogent sysid`.

use std::{f64::consts::PI, path::PathBuf, sync::Arc};

use cogent_common::{
    Error, Result,
    continuous::{
        Atom, Measure, Patch, Price, Problem, Squares, Whitened, Window,
        kernels::norm,
        models::{Family, Poles},
    },
    require,
    solver::Settings,
};
use cogent_coordinator::{
    Monitor,
    continuous::{FASTEST, Goal, Plan, run},
};
use cogent_formats::{output::Staging, table::Table};
use ndarray::{Array1, Array2, ArrayView1, Axis, s, stack};
use serde::Serialize;

use super::{
    samples::{HUGE, against_time, ambiguous, chosen},
    sources::{Sources, write_table},
    task::{Task, plan},
};
use crate::{RunOptions, SolverOptions, Summary, run::Job};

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
    /// Fit no constant in the output
    #[arg(long)]
    pub no_offset: bool,
    /// Keep D at zero
    #[arg(long)]
    pub no_feedthrough: bool,
    /// The greatest order of the autoregressive noise; 0 is plain least squares [default: 10]
    #[arg(long, value_name = "N")]
    pub noise_order: Option<usize>,
    /// The log-likelihood that an atom must gain [default: BIC's]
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

/// The system `x ← A x + B u`, `y = C x + D u`, in the record's own units.
///
/// Each atom is a block of two states, or one if its pole is real. A fitted offset is a last state
/// that stays as it starts, so these five alone reproduce the model's output.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct StateSpace {
    /// A, which is block diagonal.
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

    /// The system of a measure that was fitted to `(input − level) / spread`.
    fn new(measure: &Measure, options: &SysidOptions, (level, spread): (f64, f64)) -> Self {
        let free =
            |is_fitted: bool, value: Option<&f64>| value.filter(|_| is_fitted).map_or(0.0, |x| *x);
        let d = free(!options.no_feedthrough, measure.free.last()) / spread;
        let mut offset = free(!options.no_offset, measure.free.first()) - d * level;
        let mut atoms: Vec<&Atom> = measure.atoms.iter().collect();
        atoms.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        let (mut blocks, mut rows) = (Vec::new(), Vec::new());
        for atom in atoms {
            let (radius, angle) = (atom.theta[0], atom.theta[1]);
            let [pole, gain, start] = Poles::realise(atom);
            // The state that the input's mean holds up.
            let held = gain * level / spread / (1.0 - pole);
            offset -= held.re;
            let states = if radius > 0.0 && 0.0 < angle && angle < PI { 2 } else { 1 };
            blocks.push((states, [pole, gain / spread, start + held]));
            let damping = if radius > 0.0 { -radius.ln() / radius.ln().hypot(angle) } else { 1.0 };
            rows.push(vec![
                atom.weight,
                radius,
                angle,
                0.5 * angle / PI,
                damping,
                -radius.ln().recip(),
            ]);
        }
        if !options.no_offset {
            blocks.push((1, [1.0, 0.0, offset].map(Into::into)));
        }
        let order = blocks.iter().map(|block| block.0).sum();
        let (mut a, [mut b, mut c, mut x0]) =
            (Array2::zeros((order, order)), [(); 3].map(|()| Vec::new()));
        for (states, [pole, gain, start]) in blocks {
            let (at, turn) = (
                b.len()..b.len() + states,
                ndarray::array![[pole.re, -pole.im], [pole.im, pole.re]],
            );
            a.slice_mut(s![at.clone(), at]).assign(&turn.slice(s![..states, ..states]));
            b.extend(&[gain.re, gain.im][..states]);
            c.extend(&[1.0, 0.0][..states]);
            x0.extend(&[start.re, start.im][..states]);
        }
        let names = ["weight", "radius", "angle", "frequency", "damping", "time_constant"];
        let atoms = Sources::new(&names, rows, Array2::zeros((0, 1)));
        Self { a, b: b.into(), c: c.into(), d, x0: x0.into(), atoms }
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

/// Identifies a linear system with one input and one output, as a sum of damped systems of two
/// states, each with its own initial state.
///
/// Unless the options set a size, the order is chosen by BIC, with the noise taken to be
/// autoregressive, and the penalty follows from the noise's level. Only the training samples have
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

/// Finds the noise from rough fits, the first with few atoms and plain squares. Sets the plan's
/// start, and its restraint: that of a prior under which a weight is about the output's `spread`.
///
/// Drift is the usual noise of a real plant. Squares would spend slow poles on it, and take it for
/// many independent samples that agree.
fn pilot(plan: &mut Plan, spread: f64, most: usize, task: &mut Task) -> Result<Whitened> {
    let (Problem { model, data, free, .. }, mut noise) = (plan.problem, Whitened::of(&[], 0));
    plan.price.restraint = 0.01;
    for atoms in [3, MAX_ATOMS] {
        let rough = Plan {
            problem: Problem { loss: &noise, ..plan.problem },
            start: plan.start.clone(),
            lookahead: 0,
            settings: Settings {
                max_atoms: plan.settings.max_atoms.min(atoms),
                descent_rounds: 2,
                ..plan.settings
            },
            ..*plan
        };
        let mut monitor =
            Monitor { interrupt: task.job.monitor.interrupt.clone(), ..Monitor::default() };
        plan.start = run(&rough, &mut *task.shards, &mut monitor, None)?.measure;
        let errors: Vec<f64> =
            plan.start.predict(model, free).iter().zip(data).map(|(p, y)| p - y).collect();
        noise = Whitened::of(&errors, most);
        let deviation = norm(&noise.both_ways(&errors).0) / (data.len() as f64).sqrt();
        plan.price.restraint = (deviation / spread).max(1e-6);
    }
    Ok(noise)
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
    let (has_offset, noise_order) =
        (!options.no_offset, options.noise_order.unwrap_or(NOISE_ORDER.0));
    require!(noise_order <= NOISE_ORDER.1, "--noise-order must be at most {}", NOISE_ORDER.1);
    let (drive, seen) = standardised(input.slice(s![..train]), has_offset);
    let columns =
        [has_offset.then(|| vec![1.0; train]), (!options.no_feedthrough).then(|| seen.clone())];
    let free = columns
        .into_iter()
        .flatten()
        .map(|values| Patch { window: Window::whole(1, train), values });
    let (free, data): (Vec<_>, _) = (free.collect(), output.slice(s![..train]).to_vec());
    let family = Arc::new(Family::Poles(Poles::new(seen)));
    let problem = Problem { model: family.model(), loss: &Squares, data: &data, free: &free };
    // Each atom has six parameters.
    let price = Price { gain: 3.0 * (train as f64).ln(), starts: 3, ..Price::of_squares(1.0, 0.0) };
    let mut plan =
        plan(problem, (price, options.min_gain), solver, Settings { block: 1, ..FASTEST })?;

    let mut task = Task::begin(job, Some(&family), &data, (options, &options.run))?;
    let mut noise = None;
    if matches!(plan.goal, Goal::Selection { .. }) {
        plan.settings.max_atoms =
            solver.max_atoms.unwrap_or(MAX_ATOMS.min(plan.settings.max_atoms));
        let spread = standardised(output.slice(s![..train]), has_offset).0.1;
        plan.problem.loss = noise.insert(pilot(&mut plan, spread, noise_order, &mut task)?);
    }
    let (measure, mut summary) = task.solve("sysid", &plan)?;
    summary.detail("noise_order", noise.as_ref().map_or(0, Whitened::order));

    let mut system = StateSpace::new(&measure, options, drive);
    let simulated = system.simulate(input);
    summary.detail("order", system.b.len() - usize::from(has_offset));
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
