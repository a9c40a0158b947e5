//! What the commands share between their data and their results.

use std::sync::Arc;

use cogent_common::{
    Result,
    continuous::Gridding,
    require,
    shards::Shards,
    solver::{Regulariser, Settings},
    wire,
};
use cogent_continuous::{Measure, Problem, Selection, models::Family};
use cogent_formats::checkpoint::Fingerprint;

use super::{
    Goal, Grid, Plan, Solution,
    stages::{Resumed, run},
};
use crate::Monitor;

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
}

/// A signal, explained by sources.
pub struct Explained {
    pub solution: Solution,
    /// Each source's weight and parameters, in the user's units.
    pub rows: Vec<Vec<f64>>,
    /// The model at each observation.
    pub prediction: Vec<f64>,
}

/// Checks an option that must be positive.
pub(super) fn positive(flag: &str, value: Option<f64>) -> Result<Option<f64>> {
    let is_valid = value.is_none_or(|value| (1e-150..=1e150).contains(&value));
    require!(is_valid, "--{flag} must be a positive number, and is {}", value.unwrap_or_default());
    Ok(value)
}

/// The plan that the user asks for. Without a size, atoms are chosen by `selection`.
pub(super) fn plan<'a>(
    problem: Problem<'a>,
    selection: Selection,
    host: &dyn Host,
    fastest: Settings,
) -> Result<Plan<'a>> {
    let (mut settings, method) = (host.settings(fastest)?, host.method());
    let is_dense = problem.model.joint_atoms() == usize::MAX || problem.model.is_diffuse();
    if is_dense {
        let most = (MAX_DENSE_SIZE / problem.data.len()).clamp(2, 4096);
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

/// A job whose shards are in place.
pub(super) struct Task<'a> {
    shards: &'a mut dyn Shards,
    pub(super) monitor: &'a mut Monitor,
    resumed: Option<Resumed>,
}

impl<'a> Task<'a> {
    /// Places the shards, which search `family`'s grid if there is one, and starts the clock.
    pub(super) fn begin(
        host: &'a mut dyn Host,
        family: Option<&Arc<Family>>,
        data: &[f64],
    ) -> Result<Self> {
        let asked = host.method().shards;
        let grid = family.map_or(Grid::blank(1), |family| Grid::of(family.clone(), asked))?;
        let sum = wire::checksum(bytemuck::cast_slice(data));
        let fingerprint = host.fingerprint(wire::checksum(&wire::encode(&(family, sum))));
        let (shards, monitor) = host.place(grid)?;
        let resumed = monitor.begin(shards, fingerprint)?;
        Ok(Self { shards, monitor, resumed })
    }

    /// Carries out a plan that only prepares the way, with no trace and no checkpoint.
    pub(super) fn rehearse(&mut self, plan: &Plan) -> Result<Measure> {
        let mut monitor =
            Monitor { interrupt: self.monitor.interrupt.clone(), ..Monitor::default() };
        Ok(run(plan, self.shards, &mut monitor, None)?.measure)
    }

    /// Carries out the plan.
    pub(super) fn solve(&mut self, plan: &Plan) -> Result<Solution> {
        run(plan, self.shards, self.monitor, self.resumed.take())
    }
}
