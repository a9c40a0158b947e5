//! The problem, and what is wanted of it.

use cogent_common::{
    Result,
    completion::{Columns, Pass, Setup, Statistics},
    solver::{Settings, Step, Truncation},
};

use super::{Implicit, WarmStart, link::Link};
use crate::convex::Goal;

/// How long the choice of a model goes on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Effort {
    Quick,
    Normal,
    Best,
}

#[derive(Debug, Clone)]
pub struct Problem {
    pub statistics: Statistics,
    /// What is taken from every value.
    pub mean: f64,
    /// α, for the rows and for the columns.
    pub weighting: [f64; 2],
    /// κ, or `None` for no biases.
    pub bias_penalty: Option<f64>,
    /// Whether a chosen model only starts from κ.
    pub learns_bias_penalty: bool,
    /// The range that predictions are clipped to.
    pub clip: Option<(f64, f64)>,
    pub goal: Goal,
    pub effort: Effort,
    /// Whether a run with no bound solves the convex problem to the tolerance, however long that takes.
    pub certifies: bool,
    /// Whether to debias, if the user has said.
    pub debias: Option<bool>,
    /// The validation entries that the shards have of their own.
    pub validation_entries: u64,
    /// The error of the training mean on those.
    pub validation_baseline: Option<f64>,
    pub has_test: bool,
    pub implicit: Option<Implicit>,
    /// What is known of each row, and of each column, besides its entries.
    pub features: [Option<ndarray::Array2<f32>>; 2],
    pub start: Option<WarmStart>,
    /// Of the convex solve.
    pub settings: Settings,
    /// The atoms of a block and the sweeps of an iteration in the choice of a model, if they are given.
    pub block: Option<usize>,
    pub sweeps: Option<usize>,
    pub seed: u64,
}

impl Problem {
    /// Whether the run chooses a model. One that starts from a convex solution keeps its penalty.
    pub(super) fn chooses(&self) -> bool {
        self.goal == Goal::Validation && (self.start.is_none() || self.debiases())
    }

    /// Whether a run with no bound gives a model with learned penalties, and not a convex solution.
    pub(super) fn debiases(&self) -> bool {
        let was_debiased =
            |start: &WarmStart| start.learned.is_some() || start.reweighting.is_some();
        self.debias.unwrap_or(self.start.as_ref().is_none_or(was_debiased))
    }

    /// Whether the chosen model is where sampling starts.
    pub(super) fn samples(&self) -> bool {
        self.effort == Effort::Best && self.implicit.is_none()
    }

    /// The solver's units, with no entries held out.
    pub(super) fn setup(&self) -> Setup {
        let Self { statistics, mean, weighting: [weighting, _], seed, .. } = *self;
        let reach = (statistics.most - mean).abs().max((statistics.least - mean).abs());
        let scale = if reach > 0.0 && self.implicit.is_none() {
            reach.log2().round().clamp(-120.0, 120.0).exp2()
        } else {
            1.0
        };
        Setup { mean, scale, weighting, holdout: 0.0, seed }
    }

    /// What is added to every count in the search for strong atoms: a row's mean count.
    pub(super) fn damping(&self) -> f64 {
        (self.statistics.entries as f64 / self.statistics.rows as f64).max(1.0)
    }

    /// The RMSE on the validation entries and on the test entries, where there are any.
    pub(super) fn score(
        &self,
        link: &mut Link,
        setup: &Setup,
        columns: impl FnOnce() -> Columns,
    ) -> Result<(Option<f64>, Option<f64>)> {
        let has_any = self.has_test || self.validation_entries > 0 || setup.holdout > 0.0;
        if !has_any || self.implicit.is_some() {
            return Ok((None, None));
        }
        let range = self.clip.unwrap_or((f64::MIN, f64::MAX));
        let reply = link.pass(Pass::Score { columns: columns(), range })?;
        let [validation, test] =
            reply.split([2, 2])?.map(|sums| (sums[1] > 0.0).then(|| (sums[0] / sums[1]).sqrt()));
        Ok((validation, test))
    }
}

/// The default settings of the convex solve, for this goal. No comparison with other values is on
/// record.
pub fn fastest(goal: Goal) -> Settings {
    Settings {
        block: 32,
        omega: None,
        step: Step::Enhancement,
        enhance_steps: 1,
        descent_rounds: 4,
        truncation: Truncation::Rebase,
        eta: 0.001,
        // Predictions settle long before the gap does.
        tolerance: if goal == Goal::Validation { 1e-2 } else { 1e-3 },
        stall_tolerance: 0.0,
        max_iterations: 10_000,
        max_atoms: 1024,
    }
}
