//! What the commands share between their data and their results.

use std::sync::Arc;

use cogent_common::{
    Result,
    continuous::Gridding,
    require,
    shards::Shards,
    solver::{Regulariser, Settings, Status},
    wire,
};
use cogent_continuous::{Measure, Problem, Selection, models::Family};
use cogent_formats::checkpoint::{Checkpoint, Fingerprint};
use serde::{Serialize, de::DeserializeOwned};

use super::{
    Goal, Grid, Plan, Solution,
    stages::{Resumed, run},
};
use crate::{Iteration, Monitor};

/// The atoms that a selection takes on trial. This is a judgement, with no measurement on record.
const LOOKAHEAD: usize = 3;
/// The most atoms times observations, where every atom touches every observation: about 4 GiB.
const MAX_DENSE_SIZE: usize = 1 << 25;

/// What the user has asked of any of the commands.
#[derive(Debug, Clone, Copy)]
pub struct Method {
    /// Without one, atoms are selected.
    pub goal: Option<Goal>,
    pub debias: bool,
    pub block: Option<usize>,
    pub max_atoms: Option<usize>,
    /// The threshold of a selection.
    pub min_gain: Option<f64>,
    pub shards: Option<usize>,
    pub seed: u64,
}

impl Method {
    /// The bound or the penalty, if one is given.
    pub(super) fn regulariser(&self) -> Option<Regulariser> {
        if let Some(Goal::Optimum(regulariser)) = self.goal { Some(regulariser) } else { None }
    }

    pub(super) fn has_noise(&self) -> bool {
        matches!(self.goal, Some(Goal::Noise(_)))
    }
}

/// The job that a command runs in.
pub trait Host {
    fn method(&self) -> Method;

    /// Checks the user's settings, and lays them over a command's own.
    fn settings(&self, fastest: Settings) -> Result<Settings>;

    /// The fingerprint of the job on data with this checksum.
    fn fingerprint(&self, data: u64) -> Fingerprint;

    /// Places the shards.
    fn place(&mut self, grid: Grid) -> Result<(&mut dyn Shards, &mut Monitor)>;

    /// Tells the user of a reason to doubt the model, now and with the results.
    fn doubt(&mut self, reason: String);
}

/// A signal, explained by sources.
pub struct Explained {
    pub solution: Solution,
    /// Each source's weight and parameters, in the user's units.
    pub rows: Vec<Vec<f64>>,
    /// The standard error of each of those.
    pub errors: Vec<Vec<f64>>,
    /// The coefficients of the trend, one channel after another.
    pub trend: Vec<f64>,
    /// The model at each observation.
    pub prediction: Vec<f64>,
}

/// Checks an option that must be positive.
pub(super) fn positive(flag: &str, value: Option<f64>) -> Result<Option<f64>> {
    let is_valid = value.is_none_or(|value| (1e-150..=1e150).contains(&value));
    require!(is_valid, "--{flag} must be a positive number, and is {}", value.unwrap_or_default());
    Ok(value)
}

/// The most atoms that memory allows, where each touches every observation.
pub(super) fn most_atoms(problem: Problem) -> Option<usize> {
    let is_dense = problem.model.joint_atoms() == usize::MAX || problem.model.is_diffuse();
    is_dense.then(|| (MAX_DENSE_SIZE / problem.data.len()).clamp(2, 4096))
}

/// The plan that the user asks for. Without a size, atoms are chosen by `selection`.
pub(super) fn plan<'a>(
    problem: Problem<'a>,
    selection: Selection,
    host: &dyn Host,
    fastest: Settings,
) -> Result<Plan<'a>> {
    let (mut settings, method) = (host.settings(fastest)?, host.method());
    if let Some(most) = most_atoms(problem) {
        require!(
            method.max_atoms.is_none_or(|asked| asked <= most),
            "--max-atoms must be at most {most} for {} observations",
            problem.data.len()
        );
        settings.max_atoms = settings.max_atoms.min(most);
    }
    Ok(Plan {
        problem,
        start: Measure::default(),
        goal: method.goal.unwrap_or(Goal::Selection { penalty: 0.0 }),
        selection: Selection {
            gain: positive("min-gain", method.min_gain)?.unwrap_or(selection.gain),
            ..selection
        },
        lookahead: LOOKAHEAD,
        debias: method.debias,
        settings,
        gridding: Gridding::Refined,
        seed: method.seed,
        is_sharded: true,
    })
}

/// The first version of checkpoints that hold the results of earlier steps.
const WITH_RESULTS: u64 = 3;

/// The encoded result of each step that has ended, and the plan that was under way.
type Saved = (Vec<Vec<u8>>, Option<Resumed>);

/// A job whose shards are in place.
///
/// A command's choice of a model is ordinary code that calls [`Self::solve`] and [`Self::step`]. The
/// checkpoint holds their results so far, and a resumed job gives those back in order. So any search
/// can be stopped and resumed, and needs no state of its own.
pub(super) struct Task<'a> {
    shards: &'a mut dyn Shards,
    monitor: &'a mut Monitor,
    results: Vec<Vec<u8>>,
    /// The number of those that have been given out.
    given: usize,
    resumed: Option<Resumed>,
    stop: Option<Status>,
}

fn read(checkpoint: &Checkpoint) -> Result<(Vec<Iteration>, Saved)> {
    match checkpoint.version {
        WITH_RESULTS.. => checkpoint.coordinator(),
        _ => checkpoint.coordinator().map(|(trace, only)| (trace, (Vec::new(), Some(only)))),
    }
}

impl<'a> Task<'a> {
    /// Places the shards, which search `family`'s grid if there is one, and starts the clock.
    pub(super) fn begin(
        host: &'a mut dyn Host,
        family: Option<&Arc<Family>>,
        data: &[f64],
    ) -> Result<Self> {
        let Method { shards: asked, goal, .. } = host.method();
        let grid = family.map_or(Grid::blank(1), |family| Grid::of(family.clone(), asked))?;
        let sum = wire::checksum(bytemuck::cast_slice(data));
        let fingerprint = host.fingerprint(wire::checksum(&wire::encode(&(family, sum))));
        let (shards, monitor) = host.place(grid)?;
        if let Some(saved) =
            monitor.checkpoints.as_ref().filter(|_| monitor.resume && goal.is_none())
            && saved.is_outdated(WITH_RESULTS, fingerprint.data, shards.count())?
        {
            tracing::info!(
                "resuming from the start: the checkpoint is of an earlier release's search"
            );
            monitor.resume = false;
        }
        let (results, resumed) = monitor.begin_with(shards, fingerprint, read)?.unwrap_or_default();
        Ok(Self { shards, monitor, results, given: 0, resumed, stop: None })
    }

    /// Whether the job has been stopped, so that a search should settle for what it has.
    pub(super) fn is_over(&self) -> bool {
        self.stop.is_some()
    }

    /// The next result, if the checkpoint had it.
    fn replayed<T: DeserializeOwned>(&mut self) -> Result<Option<T>> {
        let result = self.results.get(self.given).map(|bytes| wire::decode(bytes, "state"));
        self.given += usize::from(result.is_some());
        result.transpose()
    }

    fn keep(&mut self, result: &impl Serialize) {
        self.results.push(wire::encode(result));
        self.given += 1;
    }

    /// Does a short piece of a search, unless the job is over. It must not itself call this or
    /// [`Self::solve`].
    pub(super) fn step<T: Serialize + DeserializeOwned>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        if let result @ Some(_) = self.replayed()? {
            return Ok(result);
        } else if self.is_over() {
            return Ok(None);
        }
        let result = work(self)?;
        self.keep(&result);
        self.resumed = None;
        self.stop = self.monitor.boundary(self.shards, &(&self.results, &self.resumed))?;
        Ok(Some(result))
    }

    /// Within a [`Self::step`], carries out a short plan with no trace.
    pub(super) fn rehearse(&mut self, plan: &Plan) -> Result<Measure> {
        Ok(run(plan, self.shards, &mut Monitor::default(), (&[], None), false)?.measure.bare())
    }

    /// Carries out a plan. Once the job is over, the solution is the plan's start.
    pub(super) fn solve(&mut self, plan: &Plan) -> Result<Solution> {
        let mut solution = match self.replayed()? {
            Some(solution) => solution,
            None => {
                let resumed = self.resumed.take().filter(|resumed| resumed.suits(plan));
                let is_over = self.is_over();
                let solution =
                    run(plan, self.shards, self.monitor, (&self.results, resumed), is_over)?;
                self.keep(&solution);
                solution
            }
        };
        if let Status::Interrupted | Status::TimeLimit | Status::IterationLimit = solution.status {
            self.stop = self.stop.or(Some(solution.status));
        }
        solution.measure = solution.measure.bare();
        Ok(self.concluded(solution))
    }

    /// A solution as the job's result, which says so if the search was cut short.
    pub(super) fn concluded(&self, solution: Solution) -> Solution {
        Solution { status: self.stop.unwrap_or(solution.status), ..solution }
    }
}
