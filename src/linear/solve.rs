//! `cogent solve`.

use std::{num::NonZeroU32, sync::Arc};

use cogent_common::{
    Result,
    linear::{Cut, hash},
    require,
    shards::Shards,
    solver::Settings,
};
use cogent_coordinator::linear::{self, Data, FASTEST, Goal, Problem, Solution, Storage};
use cogent_formats::{checkpoint::Fingerprint, text::listing};
use cogent_kernels::random::mix;
use ndarray::AsArray;
use serde::Serialize;

use super::{
    data::LinearData,
    files::read_problem,
    kinds::LossFunction,
    model::{LinearModel, Source},
    observations::Observations,
    operator::Operator,
    options::SolveOptions,
    pieces::Pieces,
};
use crate::{
    Summary,
    choice::Choice,
    run::{Job, flags_given},
};

const MOST_PATH_STEPS: usize = 10_000;

/// Solves a linear inverse problem from files, by minimising
///
/// ```text
/// Σ_i w_i loss(y_i, intercept + (Φx)_i)   subject to   ‖x‖_A ≤ τ
/// ```
///
/// or the penalised form. Without `tau`, `lambda` and `noise`, cross-validation chooses λ.
pub fn solve(options: &SolveOptions) -> Result<(LinearModel, Summary)> {
    options.solver.settings(FASTEST)?;
    Job::run(&options.run, |job| {
        let (data, source, shape) = read_problem(options, job.scratch())?;
        run(job, data, source, &SolveOptions { shape: options.shape.or(shape), ..options.clone() })
    })
}

/// As [`solve`], with the data in memory. The options' `operator`, `y` and `target` are not used.
///
/// ```
/// use cogent_solver::{LinearData, Operator, SolveOptions, solve_data};
///
/// let operator = Operator::dense(ndarray::array![[1.0, 0.0], [0.0, 1.0], [0.0, 0.0]]);
/// let mut options = SolveOptions::default();
/// options.solver.lambda = Some(1.0);
/// let (model, _summary) = solve_data(LinearData::new(operator, vec![3.0, 0.5, 1.0]), &options)?;
/// assert!((model.coefficients[(0, 0)] - 2.0).abs() < 1e-6 && model.coefficients[(1, 0)] == 0.0);
/// # Ok::<(), cogent_solver::Error>(())
/// ```
pub fn solve_data(data: LinearData, options: &SolveOptions) -> Result<(LinearModel, Summary)> {
    Job::run(&options.run, |job| run(job, data, Source::Matrix, options))
}

/// As [`solve_data`], for a matrix and a vector: `sprs`'s sparse matrices, ndarray's arrays and
/// their views, and slices.
///
/// ```
/// use cogent_solver::{SolveOptions, solve_matrix, sprs::CsMat};
///
/// let matrix = CsMat::new((3, 2), vec![0, 1, 2, 2], vec![0, 1], vec![1.0, 1.0]);
/// let mut options = SolveOptions::default();
/// options.solver.lambda = Some(1.0);
/// let (model, _summary) = solve_matrix(&matrix, &[3.0, 0.5, 1.0], &options)?;
/// assert!((model.coefficients[(0, 0)] - 2.0).abs() < 1e-6);
/// # Ok::<(), cogent_solver::Error>(())
/// ```
pub fn solve_matrix<'a>(
    operator: impl Into<Operator>,
    y: impl AsArray<'a, f64>,
    options: &SolveOptions,
) -> Result<(LinearModel, Summary)> {
    solve_data(LinearData::new(operator.into(), y.into().to_owned()), options)
}

impl SolveOptions {
    fn goal(&self, data: &Data) -> Result<Goal> {
        let given = self.solver.regulariser().map(|one| Goal::Optimum(vec![one]));
        let goal = given.or(self.solver.noise.map(Goal::Noise));
        require!(
            self.path.is_none_or(
                |steps| (1..=MOST_PATH_STEPS).contains(&steps) && self.solver.noise.is_none()
            ),
            "--path must be from 1 to {MOST_PATH_STEPS}, and does not go with --noise"
        );
        require!(
            goal.is_none() || self.folds.is_none(),
            "--folds goes with none of --tau, --lambda and --noise"
        );
        if let Some(goal) = goal {
            return Ok(goal);
        }
        let rows =
            data.weights.iter().filter(|&&weight| weight > 0.0).count().min(u32::MAX as usize)
                as u32;
        require!(
            rows >= 2,
            "one observation cannot be cross-validated: give --tau, --lambda or --noise"
        );
        let folds = self.folds.unwrap_or(rows.min(5));
        require!(
            (2..=rows).contains(&folds),
            "--folds must be from 2 to the number of observations, {rows}"
        );
        Ok(Goal::Validation(NonZeroU32::new(folds).expect("there are at least two folds")))
    }
}

fn run(
    mut job: Job,
    mut data: LinearData,
    source: Source,
    options: &SolveOptions,
) -> Result<(LinearModel, Summary)> {
    let settings = options.solver.settings(FASTEST)?;
    data.read_rest(options)?;
    let Observations { data: observations, huber_delta, checksum } =
        options.observations(&mut data, &source)?;
    let (set, kind) = options.atomic_set(&data, &observations.unpenalized)?;
    let goal = options.goal(&observations)?;
    let settings = match (&goal, options.solver.max_iters) {
        (Goal::Validation(folds), None) => {
            Settings { max_iterations: settings.max_iterations * folds.get() as usize, ..settings }
        }
        _ => settings,
    };
    let loss = data.loss.is_none().then(|| options.loss.unwrap_or(LossFunction::Squares));
    let blank = LinearModel { loss, ..LinearModel::blank(&data, source, options.shape) };
    let test = options.read_test(&blank)?;
    if let Some(start) = &data.start {
        let shape = (observations.cols, observations.targets.nrows());
        require!(
            start.dim() == shape,
            "the start has the shape {:?}, and x has {shape:?}",
            start.dim()
        );
        require!(start.iter().all(|x| x.is_finite()), "the start has a missing or infinite value");
        require!(matches!(goal, Goal::Optimum(_)), "--start needs --tau or --lambda");
    }
    let problem = Problem {
        debias: if observations.loss.is_squares() && observations.ridge == 0.0 {
            options.solver.debias()
        } else {
            Some(false)
        },
        data: observations,
        sets: vec![set],
        settings,
        seed: options.solver.seed.unwrap_or(0),
        goal,
        path: options.path.unwrap_or(0),
        start: data.start.take().map(|start| start.reversed_axes()),
    };
    let other = checksum ^ data.dictionary.as_ref().map_or(0, |atoms| hash(atoms.view()));
    let (shards, solution) = place_and_solve(&mut job, &data.operator, &problem, options, other)?;

    let mut summary = summarise("solve", &problem, &solution);
    let form = solution.form;
    if problem.data.intercept.is_none() && form.intercept
        || problem.data.standardize.is_none() && form.standardize
    {
        let flags = [(form.intercept, " --intercept"), (form.standardize, " --standardize")];
        let flags =
            String::from_iter(flags.into_iter().filter_map(|(is, flag)| is.then_some(flag)));
        tracing::info!("the model is fitted as with{flags}");
    }
    if !solution.faint.is_empty() {
        let names = Vec::from_iter(solution.faint.iter().map(|&at| blank.name(at)));
        tracing::warn!(
            "left out the columns {}, which vary only in their last bit, so the gap is estimated",
            listing(&names)
        );
    }
    let model = blank.with(solution);
    test.iter().try_for_each(|test| summary.add_test(&problem.data, &model, test))?;
    summary.format_version = model.format_version();
    summary.detail("loss", loss.map_or("custom", LossFunction::name));
    huber_delta.into_iter().for_each(|delta| summary.detail("huber_delta", delta));
    model.labels.iter().for_each(|labels| summary.detail("labels", labels));
    summary.detail("standardized", form.standardize);
    summary.detail(
        "rows_left_out",
        data.targets.rows().into_iter().filter(|y| y.sum().is_nan()).count(),
    );
    summary.detail("atomic_set", kind);
    summary.detail("nonzeros", model.coefficients.iter().filter(|&&x| x != 0.0).count());
    match model.intercepts.as_slice() {
        Some([only]) => summary.detail("intercept", only),
        all => summary.detail("intercept", all),
    }
    summary.figures = model.figures();
    let summary = job.finish(shards, summary, |staging| model.write(staging))?;
    Ok((model, summary))
}

/// Shards the operator and solves. `flags`, and the checksum of any other data, go into the
/// checkpoint's fingerprint.
pub(super) fn place_and_solve(
    job: &mut Job,
    operator: &Operator,
    problem: &Problem,
    flags: &impl Serialize,
    other: u64,
) -> Result<(Box<dyn Shards>, Solution)> {
    require!(
        problem.data.storage != Storage::MatrixFree || !job.options.has_workers(),
        "a matrix-free operator cannot be sent to workers"
    );
    let checked = job.monitor.checkpoints.is_some();
    let pieces = Arc::new(Pieces::new(
        operator.clone(),
        &problem.data,
        job.options.shards,
        checked,
        job.shares_input(),
    )?);
    let mut shards =
        job.place(pieces.clone(), pieces.shared.as_ref().map(|file| file.path.as_path()))?;
    let sets = problem.sets.iter().filter(|_| checked).map(|set| set.atoms.checksum());
    let data = sets.fold(mix(pieces.fingerprint(), other), mix);
    drop(pieces);
    let fingerprint = Fingerprint { data, settings: flags_given(flags) };
    let solution = linear::solve(problem, &mut *shards, &mut job.monitor, fingerprint)?;
    Ok((shards, solution))
}

pub(super) fn summarise(command: &str, problem: &Problem, solution: &Solution) -> Summary {
    let (convex, data) = (solution.convex, &problem.data);
    let mut summary = Summary {
        debiased: solution.debiased,
        tau: convex.tau,
        lambda: convex.lambda,
        atoms: solution.parts.iter().map(|part| part.atoms).sum(),
        ..Summary::new(command, convex.status, convex.objective, convex.bound, convex.relative_gap)
    };
    summary.add_errors(data, solution);
    summary.detail("rows", data.weights.len());
    summary.detail("cols", data.cols);
    summary.detail("shard_by", if data.cut == Cut::Rows { "rows" } else { "columns" });
    summary
}
