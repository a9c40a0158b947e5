//! The model of a run with no bound: atoms whose penalties are learned, in the same outer loop.

mod average;
mod choice;
mod factors;
mod judge;
mod prior;
mod sampling;
mod start;
mod subspace;
mod truncate;
mod tuning;
mod worth;

use cogent_common::{
    Result,
    solver::{
        Forward, GapKind, Iterate, LowerBound, Regulariser, Settings, Status, Truncation,
        relative_gap,
    },
};
use cogent_formats::model::Learned;
use ndarray::{Array1, Axis};

pub(super) use self::{
    choice::Choice,
    factors::Factors,
    sampling::{Sampler, Samples, Schedule},
    tuning::Tuning,
};
pub use self::{choice::most_held_out, judge::JUDGED, prior::regression};
use super::{Problem, Solution, link::Link};
use crate::{Monitor, convex::Convex, stages::Stages};

// These two ratios are rules of thumb, and the data behind them is not on record.
/// With no learned atoms to carry the strong part, the best penalty is about this share of the tail's.
const CONVEX_SHARE: f64 = 0.9;
/// Where no atom has helped, the best penalty is about this multiple of the noise's edge.
const WITHOUT_ATOMS: f64 = 1.5;

/// The iterate: [`Factors`] on the coordinator, and their rows on the shards.
pub(super) struct Learner<'a> {
    pub(super) link: Link<'a>,
    problem: &'a Problem,
    pub(super) factors: Factors,
    pub(super) relaxation: f64,
    /// What the latest sweep gained, as a share of the RMSE.
    gain: f64,
}

impl Iterate for Learner<'_> {
    fn objective(&self) -> f64 {
        (0.5 * self.factors.misfit + self.factors.penalty) * self.factors.setup.scale.powi(2)
    }

    fn scale(&self) -> f64 {
        0.5 * self.factors.misfit_at_zero * self.factors.setup.scale.powi(2)
    }

    fn atoms(&self) -> usize {
        self.factors.rank()
    }

    fn forward(&mut self, settings: &Settings, room: usize) -> Result<Forward> {
        let (damping, width) = (self.problem.damping(), settings.block.min(room));
        let block = self.factors.strong_block(&mut self.link, damping, width)?;
        self.factors.append(&mut self.link, &block)?;
        // This problem is not convex, and all that is known of its objective is the sign.
        Ok(Forward { bound: LowerBound { value: 0.0, kind: GapKind::Certified }, crowded: false })
    }

    /// The weights are part of the factors here, so the sweeps move them.
    fn line_search(&mut self, _: Option<f64>) -> Result<()> {
        Ok(())
    }

    fn enhance(&mut self, _: usize) -> Result<()> {
        Ok(())
    }

    fn descend(&mut self, rounds: usize) -> Result<()> {
        for _ in 0..rounds {
            self.gain = self.factors.sweep(&mut self.link, self.problem, self.relaxation)?;
        }
        Ok(())
    }

    fn truncate(&mut self, _: Truncation, _: f64) -> Result<()> {
        let kept = self.factors.surviving();
        self.factors.rebase(&mut self.link, &kept)
    }
}

impl<'a> Learner<'a> {
    pub(super) fn new(link: Link<'a>, problem: &'a Problem, factors: Factors) -> Self {
        Self { link, problem, factors, relaxation: 1.0, gain: 0.0 }
    }

    /// Runs what is left of `choice`. Returns the cause, if the run was stopped from outside.
    pub(super) fn choose(
        &mut self,
        choice: &mut Choice,
        monitor: &mut Monitor,
    ) -> Result<Option<Status>> {
        (self.link.work, self.relaxation) = (choice.work, choice.relaxation());
        match choice.boundary(self, monitor)? {
            None => choice.follow(self, monitor),
            stop => Ok(stop),
        }
    }

    /// A penalty under which the convex problem predicts well, in the solver's units.
    pub(super) fn convex_penalty(&self) -> f64 {
        let factors = &self.factors;
        let earlier = self.problem.start.as_ref().map(|start| start.penalty / factors.setup.scale);
        let own = match factors.tail_penalty {
            None if factors.rank() == 0 => WITHOUT_ATOMS * factors.noise_edge(),
            Some(penalty) if factors.learned == 0 => penalty,
            penalty => CONVEX_SHARE * penalty.unwrap_or(factors.noise_edge()),
        };
        earlier.filter(|&penalty| penalty > 0.0).unwrap_or(own.max(factors.least_penalty()))
    }

    /// The convex problem at these factors, without a solve. If it `estimates` a bound, that
    /// takes one pass.
    pub(super) fn convex(&mut self, status: Status, estimates: bool) -> Result<Convex> {
        let (penalty, kappa) = (self.convex_penalty(), self.problem.bias_penalty);
        let (scale, norm) = (self.factors.setup.scale, self.factors.weights().sum());
        let loss = 0.5 * (self.factors.misfit + kappa.unwrap_or(0.0) * self.factors.bias_squares);
        let (objective, mut bound) = ((loss + penalty * norm) * scale * scale, None);
        if estimates {
            let (dual, top) = self.factors.gradient_norm(&mut self.link, kappa)?;
            // G's slope along an atom is that atom's penalty. σ₁ is no less, and no less than the noise's.
            let top = top.max(self.factors.noise_edge().powi(2));
            let top = self.factors.slopes().fold(top, |top, slope| slope.powi(2).max(top));
            let value = dual.bound(Regulariser::Penalty(penalty), scale, top).min(objective);
            bound = Some(LowerBound { value, kind: GapKind::Estimated });
        }
        let relative_gap = bound.map(|bound| relative_gap(objective, self.scale(), bound.value));
        Ok(Convex {
            status,
            objective,
            bound,
            relative_gap,
            tau: norm * scale,
            lambda: penalty * scale,
        })
    }
}

impl Factors {
    /// Each atom's weighted norm.
    pub(super) fn weights(&self) -> Array1<f64> {
        &self.norms[0] * &self.norms[1]
    }

    /// The model, which has these validation and test errors.
    pub(super) fn export(
        &self,
        link: &mut Link,
        convex: Convex,
        (validation_rmse, test_rmse): (Option<f64>, Option<f64>),
    ) -> Result<Solution> {
        let (weights, scale) = (self.weights(), self.setup.scale);
        let order = super::heaviest_first(&weights);
        let rows = link.fetch_rows(&order, self.norms[0].view(), scale)?;
        let (factor, inverses) = (self.columns.factor.view(), self.norms[1].recip());
        let factor = ndarray::Array2::from_shape_fn(factor.dim(), |(col, at)| {
            (f64::from(factor[(col, order[at])]) * inverses[order[at]]) as f32
        });
        let bias = self.columns.bias.iter().map(|&bias| f64::from(bias) * scale).collect();
        let learned = Learned {
            ridges: self
                .ridges
                .each_ref()
                .map(|ridge| ridge.select(&order).map(|term| term * scale)),
            bias_penalties: self.bias_penalties,
            noise: self.noise.sqrt() * scale,
        };
        Ok(Solution {
            rows,
            cols: (factor, bias),
            weights: weights.select(Axis(0), &order) * scale,
            penalties: self.slopes().select(Axis(0), &order) * scale,
            learned: Some(learned).filter(|_| link.implicit.is_none()),
            reweighting: None,
            convex,
            debiased: true,
            validation_rmse,
            validation_baseline: None,
            implicit: link.implicit.clone(),
            variances: None,
            mean_shift: 0.0,
            test_rmse,
        })
    }
}
