//! What the commands share between their data and their results.

use std::sync::Arc;

use cogent_common::{
    Result,
    continuous::{Gridding, Measure, Price, Problem, models::Family},
    require,
    shards::Shards,
    solver::Settings,
    wire,
};
use cogent_coordinator::{
    Monitor,
    continuous::{Goal, Grid, Plan, Resumed, Solution, run},
};
use cogent_formats::checkpoint::Fingerprint;
use serde::Serialize;

use crate::{
    RunOptions, SolverOptions, Summary,
    run::{Job, flags_given},
};

/// The atoms that a selection takes on trial.
const LOOKAHEAD: usize = 3;
/// The most atoms times observations, where every atom touches every observation: about 4 GiB.
const MAX_DENSE_SIZE: usize = 1 << 25;

/// Checks an option that must be positive.
pub(super) fn positive(flag: &str, value: Option<f64>) -> Result<Option<f64>> {
    let is_valid = value.is_none_or(|value| (1e-150..=1e150).contains(&value));
    require!(is_valid, "--{flag} must be a positive number, and is {}", value.unwrap_or_default());
    Ok(value)
}

/// The settings that the options ask for.
pub(super) fn settings(solver: &SolverOptions, fastest: Settings) -> Result<Settings> {
    let is_sized = solver.regulariser().is_some() || solver.noise.is_some();
    require!(
        solver.algorithm.is_none() || is_sized,
        "--algorithm needs --tau, --lambda or --noise"
    );
    require!(solver.block.is_none_or(|block| block <= 1 << 20), "--block must be at most 2^20");
    solver.settings(fastest)
}

/// The plan that the options ask for. Without a size among them, atoms are chosen at `price`,
/// or at `min_gain` if that is given.
pub(super) fn plan<'a>(
    problem: Problem<'a>,
    (price, min_gain): (Price, Option<f64>),
    solver: &SolverOptions,
    fastest: Settings,
) -> Result<Plan<'a>> {
    let mut settings = settings(solver, fastest)?;
    let is_dense = problem.model.joint_atoms() == usize::MAX || problem.model.is_diffuse();
    if is_dense {
        let most = (MAX_DENSE_SIZE / problem.data.len()).clamp(2, 4096);
        require!(
            solver.max_atoms.is_none_or(|asked| asked <= most),
            "--max-atoms must be at most {most} for {} observations",
            problem.data.len()
        );
        settings.max_atoms = settings.max_atoms.min(most);
    }
    let goal = solver.regulariser().map(Goal::Optimum).or(solver.noise.map(Goal::Noise));
    Ok(Plan {
        problem,
        start: Measure::default(),
        goal: goal.unwrap_or(Goal::Selection { penalty: 0.0 }),
        price: Price { gain: positive("min-gain", min_gain)?.unwrap_or(price.gain), ..price },
        lookahead: LOOKAHEAD,
        debias: solver.debias,
        settings,
        gridding: Gridding::Refined,
        seed: solver.seed.unwrap_or(0),
        is_sharded: true,
    })
}

/// A job whose shards are in place.
pub(super) struct Task<'a> {
    pub(super) job: Job<'a>,
    pub(super) shards: Box<dyn Shards>,
    resumed: Option<Resumed>,
}

impl<'a> Task<'a> {
    /// Places the shards, which search `family`'s grid if there is one, and starts the clock.
    pub(super) fn begin(
        mut job: Job<'a>,
        family: Option<&Arc<Family>>,
        data: &[f64],
        (options, run): (&impl Serialize, &RunOptions),
    ) -> Result<Self> {
        let grid = family.map_or(Grid::blank(1), |family| Grid::of(family.clone(), run.shards))?;
        let mut shards = job.place(Arc::new(grid), None)?;
        let sum = wire::checksum(bytemuck::cast_slice(data));
        let data = wire::checksum(&wire::encode(&(family, sum)));
        let fingerprint = Fingerprint { data, settings: flags_given(options) };
        let resumed = job.monitor.begin(&mut *shards, fingerprint)?;
        Ok(Self { job, shards, resumed })
    }

    /// Carries out a plan that only prepares the way, with no trace and no checkpoint.
    pub(super) fn rehearse(&mut self, plan: &Plan) -> Result<Measure> {
        let interrupt = self.job.monitor.interrupt.clone();
        let mut monitor = Monitor { interrupt, ..Monitor::default() };
        Ok(run(plan, &mut *self.shards, &mut monitor, None)?.measure)
    }

    /// Carries out the plan.
    pub(super) fn solve(&mut self, command: &str, plan: &Plan) -> Result<(Measure, Summary)> {
        let solution = run(plan, &mut *self.shards, &mut self.job.monitor, self.resumed.take())?;
        let Solution { measure, status, objective, bound, relative_gap, tau, lambda, debiased } =
            solution;
        let mut summary = Summary::new(command, status, objective, bound, relative_gap);
        (summary.tau, summary.lambda, summary.debiased) = (tau, lambda, debiased);
        summary.atoms = measure.atoms.len();
        Ok((measure, summary))
    }
}
