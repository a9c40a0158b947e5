//! The one rule that says when more work no longer pays, and the guesses at gains and costs that
//! it weighs. Gains are shares of the RMSE, and costs are the work that [`Link`] counts.
//!
//! The constants were set on the seven public sets of the benchmarks and on simulated ones, with
//! other splits and seeds than the benchmarks use.
//!
//! [`Link`]: crate::completion::link::Link

use cogent_common::completion::Statistics;
use cogent_kernels::panel::LINE;

use super::{Learner, subspace::STRONG_ROUNDS};
use crate::completion::Effort;

/// No work is done for less.
const LEAST_GAIN: f64 = 3e-5;
/// The gain that each sweep of a stage adds to what the next must promise, so that every stage ends.
const CREEP: f64 = 1e-5;
/// What a trial usually gains, and the sweeps that it takes to settle.
const TRIAL: (f64, f64) = (0.003, 5.0);
/// The most atoms in a first block.
const FIRST_BLOCK: usize = 64;

impl Learner<'_> {
    /// Whether work of this `cost` is worth a `gain`.
    ///
    /// Doubling the time must lower the error by the effort's price. A few seconds count as spent
    /// from the start, since nobody minds those: small data is solved closely, by the same rule.
    pub(super) fn pays(&self, gain: f64, cost: f64) -> bool {
        let (price, patience) = match self.problem.effort {
            Effort::Quick => (0.1, 0.2),
            Effort::Best if self.problem.implicit.is_some() => (0.003, 30.0),
            _ => (0.02, 5.0),
        };
        gain > LEAST_GAIN && gain * (patience + self.link.work) > price * cost
    }

    /// Whether a trial of this cost is worth making, with no more known of it.
    pub(super) fn is_worth_a_try(&self, cost: f64) -> bool {
        !self.factors.is_exact() && self.pays(TRIAL.0, cost)
    }

    /// Whether a sweep is worth adding to the `done` of this stage. Gains fall by about the same
    /// ratio from sweep to sweep, and `before` is that of the last but one.
    pub(super) fn is_worth_a_sweep(&self, before: Option<f64>, done: usize) -> bool {
        let next = self.gain * before.map_or(0.5, |before| (self.gain / before).clamp(0.3, 1.0));
        next >= CREEP * done as f64 && self.pays(next, self.link.sweep_cost(self.factors.rank()))
    }

    /// The cost of settling after a change that adds no atoms.
    pub(super) fn trial_cost(&self) -> f64 {
        TRIAL.1 * self.link.sweep_cost(self.factors.rank())
    }

    /// The atoms of the next block: they double the rank, up to a whole line.
    pub(super) fn block_size(&self) -> usize {
        let (problem, rank) = (self.problem, self.factors.rank());
        let Statistics { rows, cols, entries, .. } = problem.statistics;
        // With one entry in each row, no row says anything of two columns.
        let most = if entries > rows as u64 { problem.settings.max_atoms.min(cols) } else { 0 };
        // A first block takes no more than a quarter of the rank that the entries could fix.
        let first = (entries as usize / (rows + cols) / 4).clamp(LINE, FIRST_BLOCK) / LINE * LINE;
        let wanted = (rank + rank.max(first)).next_multiple_of(LINE) - rank;
        problem.block.unwrap_or(wanted).min(most.saturating_sub(rank))
    }

    /// The cost of finding the next block, and of settling with it.
    pub(super) fn block_cost(&self) -> f64 {
        let (rank, block) = (self.factors.rank(), self.block_size());
        STRONG_ROUNDS as f64 * self.link.power_cost(rank, block)
            + TRIAL.1 * self.link.sweep_cost(rank + block)
    }

    /// What the next block may gain. Its atoms would be about half as strong as the weakest quarter
    /// of the `offered`, of which those that left count as nothing.
    pub(super) fn block_gain(&self, offered: usize) -> f64 {
        let mut strengths = self.factors.strengths.to_vec();
        strengths.sort_by(|a, b| b.total_cmp(a));
        let quarter = offered.div_ceil(4).max(1);
        let weakest = strengths.iter().skip(offered.saturating_sub(quarter)).sum::<f64>();
        let variance = 0.5 * self.block_size() as f64 * weakest / quarter as f64;
        variance / (2.0 * self.factors.noise)
    }
}
