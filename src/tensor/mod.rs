//! `cogent tensor`.

mod data;
mod model;
mod observed;

use std::{path::PathBuf, sync::Arc};

use cogent_common::{Result, require, solver::Settings};
use cogent_coordinator::{
    convex::Goal,
    tensor::{self, FASTEST, Problem},
};
use cogent_formats::checkpoint::Fingerprint;
use ndarray::{aview1, s};
use serde::Serialize;

use self::observed::{Observed, Pieces};
pub use self::{data::TensorData, model::TensorModel};
use crate::{
    RunOptions, SolverOptions, Summary,
    linear::{pieces::shard_count, results::picture},
    report::figure::Figure,
    run::{Job, flags_given},
};

const MOST_ATOMS: usize = 4096;
// These two values are judgements that no measurement on record supports.
/// On noisy data a convex optimum has many light atoms, and each forward step is followed by a whole
/// descent. Validation has a rule of its own.
const CONVEX_BLOCK: usize = 8;
/// A pass over an entry costs about as much as one over this many values of an operator.
const ENTRY_COST: usize = 32;

/// What [`tensor()`] solves.
#[derive(Debug, Clone, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct TensorOptions {
    /// Lines of three or more indices and a value, or a .npy array with NaN for holes.
    #[serde(skip)]
    pub entries: PathBuf,
    /// The tensor is the same under any order of its indices, and has one factor.
    pub symmetric: bool,
    /// The length of each mode. Default: what the indices reach.
    pub shape: Vec<usize>,
    /// The index that the lines count from. Default: 0 if that occurs, or else 1.
    pub first_index: Option<u32>,
    /// Entries that are only scored.
    #[serde(skip)]
    pub test: Option<PathBuf>,
    /// The size of the model, and the method.
    #[serde(flatten)]
    pub solver: SolverOptions,
    /// Where the job runs.
    #[serde(skip)]
    pub run: RunOptions,
}

/// Completes a tensor from some of its entries, as a weighted sum of rank-one tensors whose weights
/// add up to at most τ. Without `tau`, `lambda` and `noise`, validation chooses the rank.
///
/// No oracle for these atoms is both exact and fast, so the gap is an estimate.
pub fn tensor(options: &TensorOptions) -> Result<(TensorModel, Summary)> {
    options.settings()?;
    Job::run(&options.run, |job| {
        let (data, first_index) = data::read(&options.entries, options.first_index, job.scratch())?;
        run(job, data, first_index, options)
    })
}

/// As [`tensor()`], with the entries in memory. The options' `entries` is not used.
pub fn tensor_data(data: TensorData, options: &TensorOptions) -> Result<(TensorModel, Summary)> {
    Job::run(&options.run, |job| {
        let data = data.into_observed(job.scratch())?;
        run(job, data, options.first_index.unwrap_or(0), options)
    })
}

impl TensorOptions {
    fn settings(&self) -> Result<Settings> {
        let is_convex = self.solver.regulariser().is_some() || self.solver.noise.is_some();
        let block = if is_convex { CONVEX_BLOCK } else { FASTEST.block };
        let settings = self.solver.settings(Settings { block, ..FASTEST })?;
        require!(settings.max_atoms <= MOST_ATOMS, "--max-atoms must be at most {MOST_ATOMS}");
        require!(self.first_index.is_none_or(|first| first <= 1), "--first-index must be 0 or 1");
        Ok(settings)
    }
}

fn run(
    mut job: Job,
    mut data: Observed,
    first_index: u32,
    options: &TensorOptions,
) -> Result<(TensorModel, Summary)> {
    let (settings, solver) = (options.settings()?, &options.solver);
    data.shape = Some(options.shape.clone()).filter(|shape| !shape.is_empty()).or(data.shape);
    let shape = data.clean(options.symmetric)?;
    let read_test = |path| {
        let (mut test, _) = data::read(path, Some(first_index), None)?;
        test.shape = Some(shape.clone());
        test.clean(options.symmetric).map_err(|cause| cogent_common::Error::input(path, cause))?;
        test.entries(0..test.count, &vec![0; shape.len()])
    };
    let test = options.test.as_deref().map(read_test).transpose()?;

    let mut height = 0;
    let mut stack = |side: &usize| {
        height += side;
        height - side..height
    };
    let blocks: Vec<_> = shape
        .iter()
        .take(if options.symmetric { 1 } else { shape.len() })
        .map(&mut stack)
        .collect();
    let starts = blocks.iter().cycle().take(shape.len()).map(|block| block.start as u32).collect();
    let entries = data.count;
    let count =
        shard_count(options.run.shards, ENTRY_COST * entries, ENTRY_COST * height)?.min(entries);
    let pieces = Pieces { observed: data, starts, height, count };
    let (counts, checksum) = pieces.census()?;
    let fingerprint = Fingerprint { data: checksum, settings: flags_given(options) };

    let goal = solver
        .regulariser()
        .map(Goal::Optimum)
        .or(solver.noise.map(Goal::Noise))
        .unwrap_or(Goal::Validation);
    let (order, debias, seed) = (shape.len(), solver.debias, solver.seed.unwrap_or(0));
    let alternates = goal == Goal::Validation && !options.symmetric && solver.algorithm.is_none();
    let problem =
        Problem { blocks, order, entries, counts, goal, debias, alternates, settings, seed };
    let (mean, baseline) = pieces.baseline(tensor::held_out(seed))?;
    let mut shards = job.place(Arc::new(pieces), None)?;
    let solution = tensor::complete(&problem, &mut *shards, &mut job.monitor, fingerprint)?;

    let factors =
        problem.blocks.iter().map(|block| solution.factors.slice(s![block.clone(), ..]).to_owned());
    let model = TensorModel {
        weights: solution.weights.into(),
        factors: factors.collect(),
        order,
        first_index,
    };
    let convex = solution.convex;
    let mut summary = Summary {
        debiased: solution.debiased,
        tau: convex.tau,
        lambda: convex.lambda,
        atoms: model.weights.len(),
        validation_rmse: solution.validation_rmse,
        validation_baseline: solution.validation_rmse.and(Some(baseline)),
        test_baseline: test
            .as_ref()
            .and_then(|(_, values)| (&aview1(values) - mean).pow2().mean())
            .map(f64::sqrt),
        test_rmse: test
            .and_then(|(indices, values)| {
                (model.predict_all(&indices) - aview1(&values)).pow2().mean()
            })
            .map(f64::sqrt),
        ..Summary::new("tensor", convex.status, convex.objective, convex.bound, convex.relative_gap)
    };
    summary.detail("train_rmse", (2.0 * solution.loss / entries as f64).sqrt());
    summary.detail("shape", &shape);
    summary.detail("symmetric", options.symmetric);
    summary.detail("first_index", first_index);
    summary.detail("entries", entries);
    let bars = (1..)
        .zip(&model.weights)
        .map(|(atom, &weight): (usize, _)| (format!("atom {atom}"), weight));
    summary.figures.push(Figure::Bars { title: "Weights".into(), bars: bars.collect() });
    for (mode, factor) in
        (1..).zip(&model.factors).filter(|(_, factor): &(usize, _)| !factor.is_empty())
    {
        summary.figures.push(picture(
            format!("Factor {mode}, an atom a row"),
            &factor.t().to_owned().into_dyn(),
        ));
    }
    let summary = job.finish(shards, summary, |staging| model.write(staging))?;
    Ok((model, summary))
}
