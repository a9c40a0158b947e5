//! The job in which the coordinator runs an off-grid command.

use std::{collections::BTreeMap, sync::Arc};

use cogent_common::{Result, require, shards::Shards, solver::Settings};
use cogent_coordinator::{
    Monitor,
    continuous::{Goal, Grid, Host, Method, Solution},
};
use cogent_formats::{checkpoint::Fingerprint, output::Staging};
use serde::Serialize;

use crate::{
    SolverOptions, Summary,
    run::{Job, flags_given},
};

pub(super) struct OffGrid<'a> {
    job: Job<'a>,
    solver: &'a SolverOptions,
    min_gain: Option<f64>,
    flags: BTreeMap<String, String>,
    shards: Option<Box<dyn Shards>>,
    doubts: Vec<String>,
}

impl<'a> OffGrid<'a> {
    /// `options` are all that a checkpoint must agree with.
    pub(super) fn new(
        job: Job<'a>,
        options: &impl Serialize,
        solver: &'a SolverOptions,
        min_gain: Option<f64>,
    ) -> Self {
        Self {
            job,
            solver,
            min_gain,
            flags: flags_given(options),
            shards: None,
            doubts: Vec::new(),
        }
    }

    /// See [`Job::finish`].
    pub(super) fn finish(
        self,
        mut summary: Summary,
        write: impl FnOnce(&Staging) -> Result<()>,
    ) -> Result<Summary> {
        summary.detail("warnings", self.doubts);
        self.job.finish(
            self.shards.expect("a command that has ended has had shards"),
            summary,
            write,
        )
    }
}

impl Host for OffGrid<'_> {
    fn method(&self) -> Method {
        let SolverOptions { noise, debias, block, max_atoms, seed, .. } = *self.solver;
        let goal = self.solver.regulariser().map(Goal::Optimum).or(noise.map(Goal::Noise));
        let (min_gain, shards) = (self.min_gain, self.job.options.shards);
        Method { goal, debias, block, max_atoms, min_gain, shards, seed: seed.unwrap_or(0) }
    }

    fn settings(&self, fastest: Settings) -> Result<Settings> {
        let solver = self.solver;
        require!(
            solver.algorithm.is_none() || self.method().goal.is_some(),
            "--algorithm needs --tau, --lambda or --noise"
        );
        require!(solver.block.is_none_or(|block| block <= 1 << 20), "--block must be at most 2^20");
        solver.settings(fastest)
    }

    fn fingerprint(&self, data: u64) -> Fingerprint {
        Fingerprint { data, settings: self.flags.clone() }
    }

    fn place(&mut self, grid: Grid) -> Result<(&mut dyn Shards, &mut Monitor)> {
        let shards = self.shards.insert(self.job.place(Arc::new(grid), None)?);
        Ok((&mut **shards, &mut self.job.monitor))
    }

    fn doubt(&mut self, reason: String) {
        tracing::warn!("{reason}");
        self.doubts.push(reason);
    }
}

pub(super) fn summarise(command: &str, solution: &Solution) -> Summary {
    let Solution { status, objective, bound, relative_gap, tau, lambda, debiased, .. } = *solution;
    let summary = Summary::new(command, status, objective, bound, relative_gap);
    Summary { tau, lambda, debiased, atoms: solution.measure.atoms.len(), ..summary }
}
