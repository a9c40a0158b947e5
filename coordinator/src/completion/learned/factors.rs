//! A model whose penalties are learned, and the sweep that learns them.
//!
//! This is mean-field empirical Bayes. The entries have the noise variance σ², and component k of
//! a row has a normal prior of variance p_k. Were the columns' components known up to a mean
//! variance s_k, a row with n entries would minimise
//!
//! ```text
//! ½ Σ r² + ½ Σ_k (σ² / p_k + n s_k) u_k²
//! ```
//!
//! and its own variances would be σ² over that objective's diagonal. So each half of a sweep gives
//! the other its s_k, and itself a new p_k by MacKay's rule: `Σ u_k²` over the degrees of freedom
//! that the data has fixed. A bias is one more component, whose partner is exactly 1. An atom that
//! the data does not bear out gets a penalty that runs away, and leaves.
//!
//! That prunes the many weak atoms of real ratings too. They can follow as a tail under the
//! weighted nuclear norm, whose one penalty validation chooses.

use cogent_common::{
    Result,
    completion::{Columns, Pass, Setup},
};
use cogent_kernels::{
    panel::{LINE, Panel},
    step::{Moments, Ridge, Step},
};
use ndarray::{Array1, Axis, concatenate, s};
use serde::{Deserialize, Serialize};

use crate::completion::{Problem, link::Link, sweep::sweep};

/// Single precision's rounding leaves this much noise, as a variance in the solver's units.
pub(super) const LEAST_NOISE: f64 = 1e-14;
// These five values may have been set with those of `worth`, but none has a measurement on record.
/// A new atom's prior variance is at least this share of the noise's.
const FIRST_PRIOR: f64 = 0.02;
/// The most that the mean counts add to the floor under the priors. Skewed data needs no more.
const EVEN_FLOOR: f64 = 0.03;
/// The greatest κ, while atoms are searching and afterwards. Atoms that the floor holds up would
/// otherwise take over the biases' work.
const MOST_BIAS_PENALTY: (f64, f64) = (20.0, 1e4);
/// A new atom of the tail starts with this share of that variance, since few of them stay.
const TAIL_START: f64 = 0.03;
/// No sweep changes a penalty by a greater factor.
const LARGEST_CHANGE: f64 = 2.0;

/// `X = u vᵀ`, where the shards hold u, in the solver's units. What comes in twos is of the rows and
/// of the columns.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(in crate::completion) struct Factors {
    pub(in crate::completion) setup: Setup,
    pub(in crate::completion) columns: Columns,
    pub(in crate::completion) col_counts: Array1<f64>,
    /// `count^α`.
    pub(super) col_weights: Vec<f32>,
    /// The tail's `weighted` terms are set by each sweep.
    pub(super) ridges: [Ridge; 2],
    pub(super) bias_penalties: [Option<f64>; 2],
    /// σ², and the value that it had before the latest atoms came, which it does not pass.
    pub(super) noise: f64,
    pub(super) noise_before: f64,
    /// Whether new atoms are still finding their directions, so that no prior may fall below
    /// [`Self::least_prior`].
    pub(super) is_searching: bool,
    /// The atoms from this one on are the tail.
    pub(super) learned: usize,
    pub(super) tail_penalty: Option<f64>,
    /// `‖D_r u_k‖` and `‖D_c v_k‖`. Between iterations the two are equal.
    pub(in crate::completion) norms: [Array1<f64>; 2],
    /// The mean square of each atom over the entries, as the latest sweep left them.
    pub(super) strengths: Array1<f64>,
    /// `‖r‖²`, the same at X = 0, and the `‖b‖²` of both sides together.
    pub(in crate::completion) misfit: f64,
    pub(in crate::completion) misfit_at_zero: f64,
    pub(in crate::completion) bias_squares: f64,
    /// The penalties' part of the objective.
    pub(super) penalty: f64,
    /// The singular value that noise of variance 1 gives the gradient G, for even counts.
    pub(super) edge: f64,
    /// [`Self::least_prior`], over the noise's variance.
    floor: f64,
    /// Random blocks drawn so far.
    pub(super) draws: u64,
}

impl Factors {
    /// X = 0, with this share of the entries held out.
    pub(super) fn origin(link: &mut Link, problem: &Problem, holdout: f64) -> Result<Self> {
        let (cols, none) = (problem.statistics.cols, Array1::zeros(0));
        let mut factors = Self {
            setup: problem.setup(),
            columns: Columns::new(Panel::zeros(cols, 0), vec![0.0; cols]),
            col_counts: none.clone(),
            col_weights: Vec::new(),
            ridges: Default::default(),
            bias_penalties: [problem.bias_penalty; 2],
            noise: 0.0,
            noise_before: 0.0,
            is_searching: false,
            learned: 0,
            tail_penalty: None,
            norms: [none.clone(), none.clone()],
            strengths: none,
            misfit: 0.0,
            misfit_at_zero: 0.0,
            bias_squares: 0.0,
            penalty: 0.0,
            edge: 0.0,
            floor: 0.0,
            draws: 0,
        };
        factors.hold_out(link, problem, holdout)?;
        factors.misfit = factors.misfit_at_zero;
        factors.noise = (factors.misfit / factors.entries()).max(LEAST_NOISE);
        factors.noise_before = factors.noise;
        Ok(factors)
    }

    /// Sets aside this share of the entries, and takes the counts of the rest.
    pub(super) fn hold_out(
        &mut self,
        link: &mut Link,
        problem: &Problem,
        share: f64,
    ) -> Result<()> {
        self.setup.holdout = share;
        let (census, alpha) = (link.prepare(self.setup)?, problem.weighting[1]);
        (self.col_counts, self.misfit_at_zero) = (census.col_counts, census.squares);
        self.col_weights = self.col_counts.iter().map(|n| n.max(1.0).powf(alpha) as f32).collect();
        // A matrix of independent entries has the norm of a typical row plus that of a typical column.
        let col_reach =
            self.col_counts.iter().zip(&self.col_weights).map(|(n, &w)| n / f64::from(w));
        let sides =
            [problem.statistics.rows, problem.statistics.cols].map(|n| (n as f64).sqrt().recip());
        let edge = (census.row_reach * col_reach.sum::<f64>() / self.entries()).sqrt()
            * (sides[0] + sides[1]);
        self.tail_penalty = self.tail_penalty.map(|penalty| penalty * edge / self.edge);
        self.edge = edge;

        // Among rows and columns of about n entries, an atom shows once its variance is above σ² / n.
        // The counts are either the means, or those that a typical entry finds, which busy rows raise.
        let pairs = (census.row_pairs * self.col_counts.dot(&self.col_counts)).sqrt();
        let (mean, typical) = (self.entries() * sides[0] * sides[1], pairs / self.entries());
        self.floor = (2.0 / mean).min(EVEN_FLOOR).max(3.0 / typical.max(3.0));
        Ok(())
    }

    pub(in crate::completion) fn rank(&self) -> usize {
        self.columns.factor.width()
    }

    /// The entries that are not held out.
    pub(super) fn entries(&self) -> f64 {
        self.col_counts.sum().max(1.0)
    }

    /// Whether the noise is near single precision's rounding.
    pub(super) fn is_exact(&self) -> bool {
        self.noise <= 1e3 * LEAST_NOISE
    }

    /// About where the singular values of the noise in G end.
    pub(super) fn noise_edge(&self) -> f64 {
        self.edge * self.noise.sqrt()
    }

    /// The edge of noise a thousand times smaller than the values. Under a lower penalty, a convex
    /// solve hardly moves, and single precision cannot certify it.
    pub(super) fn least_penalty(&self) -> f64 {
        1e-3 * self.edge * (self.misfit_at_zero / self.entries()).sqrt()
    }

    /// A few times the variance of the weakest atom that the entries could reveal.
    ///
    /// A new atom's direction is mostly noise, more so the sparser the data. Its prior would fall
    /// and wipe it out before the sweeps had found the signal that it is near.
    fn least_prior(&self) -> f64 {
        self.noise * self.floor
    }

    /// One sweep, which also renews the penalties. Returns what it gained, as a share of the RMSE.
    pub(super) fn sweep(
        &mut self,
        link: &mut Link,
        problem: &Problem,
        relaxation: f64,
    ) -> Result<f64> {
        let (entries, mut columns) = (self.entries(), std::mem::take(&mut self.columns));
        let (counts, weights) =
            (std::mem::take(&mut self.col_counts), std::mem::take(&mut self.col_weights));
        let energy = columns.factor.weighted_squares(|col| counts[col] as f32) / entries;
        let row_step = self.step(0, energy.clone(), relaxation);
        let size = |col| (counts[col] as f32, weights[col]);
        let swept = sweep(link, (&mut columns, None), size, row_step, |rows, _| {
            self.learn(0, rows, &energy, entries, problem);
            self.step(1, &rows.energies / entries, relaxation)
        })?;
        (self.columns, self.col_counts, self.col_weights) = (columns, counts, weights);
        let energies = [&swept.rows, &swept.cols].map(|side| &side.energies / entries);
        self.learn(1, &swept.cols, &energies[0], entries, problem);

        let sides = [&swept.rows, &swept.cols];
        self.strengths = &energies[0] * &energies[1];
        (self.misfit, self.bias_squares) =
            (swept.misfit, sides[0].bias_squares + sides[1].bias_squares);
        let penalty = |side: usize| {
            self.ridges[side].penalties(sides[side]).sum()
                + self.bias_penalties[side].unwrap_or(0.0) * sides[side].bias_squares
        };
        self.penalty = 0.5 * (penalty(0) + penalty(1));
        if self.tail_penalty.is_none() {
            // The residuals lack what the model's uncertainty would add to them.
            let [of_cols, of_rows] = self.ridges.each_ref().map(|ridge| &ridge.per_entry);
            let uncertain =
                of_cols.dot(&energies[0]) + of_rows.dot(&energies[1]) + of_rows.dot(of_cols);
            let of_biases = self.noise * (sides[0].bias_freedom + sides[1].bias_freedom);
            let noise = (self.misfit + of_biases) / entries + uncertain;
            let noise = noise.clamp(LEAST_NOISE, self.noise_before);
            self.ridges.iter_mut().for_each(|ridge| ridge.constant *= noise / self.noise);
            self.noise = noise;
        }
        Ok((sides[0].decrease + sides[1].decrease) / (entries * self.noise))
    }

    /// The step of one side. The tail's ridge bounds its norm from above, as in the convex solve.
    fn step(&mut self, side: usize, energy: Array1<f64>, relaxation: f64) -> Step {
        for k in self.learned..energy.len() {
            let balance = self.norms[1 - side][k] / self.norms[side][k];
            self.ridges[side].weighted[k] = self.tail_penalty.unwrap_or(0.0) * balance;
        }
        let (ridge, bias_penalty) = (Some(self.ridges[side].clone()), self.bias_penalties[side]);
        Step::new(ridge, energy, bias_penalty, relaxation)
    }

    /// Renews what follows from one side's step, beside partners of this `energy`.
    fn learn(
        &mut self,
        side: usize,
        moments: &Moments,
        energy: &Array1<f64>,
        entries: f64,
        problem: &Problem,
    ) {
        self.norms[side] = moments.norms.mapv(|square| square.sqrt().max(1e-20));
        if self.tail_penalty.is_some() {
            return;
        }
        let (noise, least_prior) = (self.noise, self.least_prior());
        let renew = |ridge: &mut f64, wanted: f64| {
            *ridge =
                wanted.min(*ridge * LARGEST_CHANGE).max(*ridge / LARGEST_CHANGE).clamp(1e-20, 1e20);
        };
        for k in 0..self.learned {
            let prior = noise * noise / (self.ridges[0].constant[k] * self.ridges[1].constant[k]);
            let Ridge { constant, per_entry, .. } = &mut self.ridges[side];
            let mut wanted =
                noise * (energy[k] + per_entry[k]) * moments.variances[k] / moments.squares[k];
            if self.is_searching && energy[k] * moments.energies[k] < 0.5 * least_prior * entries {
                wanted = constant[k] * (prior / least_prior).sqrt().max(1.0);
            }
            renew(&mut constant[k], wanted);
            self.ridges[1 - side].per_entry[k] = noise * moments.variances[k] / entries;
        }
        if let Some(penalty) = &mut self.bias_penalties[side]
            && problem.learns_bias_penalty
        {
            let most = if self.is_searching {
                penalty.max(MOST_BIAS_PENALTY.0)
            } else {
                MOST_BIAS_PENALTY.1
            };
            renew(penalty, noise * moments.bias_freedom / moments.bias_squares);
            *penalty = penalty.min(most);
        }
    }

    /// Adds atoms along the columns of `block`, with rows of zero: to the tail, if it has begun.
    pub(super) fn append(&mut self, link: &mut Link, block: &Panel) -> Result<()> {
        let (old, new, entries) = (self.rank(), block.width(), self.entries());
        // Each side's prior variance, so that the atom's would be this share of the noise.
        let prior = (FIRST_PRIOR * self.noise).max(self.least_prior());
        let variance = (prior * if self.tail_penalty.is_some() { TAIL_START } else { 1.0 }).sqrt();
        let energies = block.weighted_squares(|col| self.col_counts[col] as f32) / entries;
        let mut scales = energies.mapv(|energy| (variance / energy.max(1e-30)).sqrt());
        if let Some(feedback) = &link.implicit {
            // The unobserved entries then hold a typical row back a quarter as much as its ridge
            // does. On Gowalla, four sweeps from there ranked as well as twelve from four times that.
            let ridge = 0.25 * self.tail_penalty.unwrap_or(0.0) * feedback.row_weight;
            let squares = block.weighted_squares(|_| feedback.unobserved as f32);
            scales = squares.mapv(|square| (ridge / square.max(1e-30)).sqrt());
        }
        let mut factor = self.columns.factor.widened(new);
        factor.update(|col, lines| {
            for (k, scale) in scales.iter().enumerate() {
                lines[(old + k) / LINE].0[(old + k) % LINE] =
                    block.row(col)[k / LINE].0[k % LINE] * *scale as f32;
            }
        });
        self.columns = Columns::new(factor, std::mem::take(&mut self.columns.bias));
        link.pass(Pass::Widen(new))?;

        let extended = |values: &Array1<f64>, value| {
            concatenate![Axis(0), *values, Array1::from_elem(new, value)]
        };
        let norms = self.columns.factor.weighted_squares(|col| self.col_weights[col]).sqrt();
        self.norms = [concatenate![Axis(0), self.norms[0], norms.slice(s![old..])], norms];
        self.ridges = self.ridges.each_ref().map(|ridge| ridge.map(|term| extended(term, 0.0)));
        if self.tail_penalty.is_none() {
            self.ridges
                .iter_mut()
                .for_each(|ridge| ridge.constant.slice_mut(s![old..]).fill(self.noise / variance));
            (self.learned, self.noise_before, self.is_searching) = (old + new, self.noise, true);
        }
        Ok(())
    }

    /// For each atom, the penalty on its weight that would hold it back as much as its ridge does.
    pub(super) fn slopes(&self) -> Array1<f64> {
        let (factor, ridge) = (&self.columns.factor, &self.ridges[1]);
        let learned = &ridge.constant * factor.weighted_squares(|_| 1.0)
            + &ridge.per_entry * factor.weighted_squares(|col| self.col_counts[col] as f32);
        learned / self.norms[1].pow2() + &ridge.weighted
    }

    /// Sets the tail's penalty. The learned atoms that bear a higher one join the tail, or `all` do.
    pub(super) fn set_tail_penalty(&mut self, penalty: f64, all: bool) {
        let slopes = self.slopes();
        let stays = |&k: &usize| !all && slopes[k] < penalty;
        (self.learned, self.tail_penalty) =
            ((0..self.learned).take_while(stays).count(), Some(penalty));
        for ridge in &mut self.ridges {
            ridge.constant.slice_mut(s![self.learned..]).fill(0.0);
            ridge.per_entry.slice_mut(s![self.learned..]).fill(0.0);
        }
    }
}
