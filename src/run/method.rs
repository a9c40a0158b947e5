//! The options that choose the problem's size and the method.

use cogent_common::{
    Result, require,
    solver::{Regulariser, Settings, Step, Truncation},
};
use serde::Serialize;

use crate::choice::choices;

/// The projected steps that stand for an exact solve; they end sooner at the optimum. The count is
/// a judgement, with no measurement on record.
const FULL_CORRECTION: usize = 1000;
/// Rao, Shah and Wright (2015) find 10 to 15 projected steps the fastest, on simulated sparse
/// signals of length 500.
const PARTIAL_CORRECTION: usize = 15;

choices! {
    /// One of the papers' methods, as published. Each adds one atom an iteration.
    pub enum Algorithm {
        /// Frank-Wolfe, with the step 2 / (t + 2)
        Fw = "fw",
        /// Conditional gradient, with an exact line search
        Cg = "cg",
        /// Conditional gradient with enhancement of the weights
        CgEnhanced = "cg-enhanced",
        /// The best weights for the basis, in every iteration
        FullyCorrective = "fully-corrective",
        /// Conditional gradient with enhancement and truncation
        Cogent = "cogent",
        /// The best weights, and local descent on the atoms
        Adcg = "adcg",
    }
}

choices! {
    /// How the backward step makes the basis smaller.
    pub enum TruncationRule {
        /// Only atoms of weight zero leave
        None = "none",
        /// CoGEnT's Algorithm 2: remove the cheapest atoms
        Remove = "remove",
        /// CoGEnT's Algorithm 3: find a new basis, and then remove atoms
        Rebase = "rebase",
    }
}

/// The size of the model, the method, and when to stop. With none of `tau`, `lambda` and `noise`,
/// the size is chosen from the training data.
#[derive(Debug, Clone, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct SolverOptions {
    /// Solve the convex problem with this bound on the atomic norm.
    pub tau: Option<f64>,
    /// Solve the convex problem with this penalty on the atomic norm.
    pub lambda: Option<f64>,
    /// Find the least bound that fits the data to this noise level.
    pub noise: Option<f64>,
    /// Undo the norm's shrinkage after the convex solve.
    pub debias: bool,
    /// Keep the convex solution, even if debiasing would score better.
    pub no_debias: bool,
    /// Stop at this relative gap.
    pub tol: Option<f64>,
    /// Stop when an iteration lowers the objective by less than this share.
    pub stall_tol: Option<f64>,
    /// Stop after this many iterations.
    pub max_iters: Option<usize>,
    /// Use at most this many atoms.
    pub max_atoms: Option<usize>,
    /// Use a method as published, instead of the fastest settings.
    pub algorithm: Option<Algorithm>,
    /// The share of an iteration's progress that truncation may give back, up to 0.5.
    pub eta: Option<f64>,
    /// Accept an atom that reaches 1 − OMEGA of the gap; 0 is the exact oracle.
    pub omega: Option<f64>,
    /// Projected steps on the weights in each iteration.
    pub enhance_steps: Option<usize>,
    /// Rounds of local descent on the atoms in each iteration.
    pub descent_steps: Option<usize>,
    /// Atoms in one forward step.
    pub block: Option<usize>,
    /// How the basis is made smaller.
    pub truncation: Option<TruncationRule>,
    /// The seed of all random numbers. Default: 0.
    pub seed: Option<u64>,
}

impl SolverOptions {
    /// The bound or the penalty, if one is given.
    pub(crate) fn regulariser(&self) -> Option<Regulariser> {
        self.tau.map(Regulariser::Bound).or(self.lambda.map(Regulariser::Penalty))
    }

    /// Whether to debias, if the user has said.
    pub(crate) fn debias(&self) -> Option<bool> {
        (self.debias || self.no_debias).then_some(self.debias)
    }

    /// Checks the options, and lays them over the `fastest` settings of the problem at hand.
    pub(crate) fn settings(&self, fastest: Settings) -> Result<Settings> {
        self.check()?;
        let cg = Settings {
            block: 1,
            omega: Some(0.0),
            step: Step::Exact,
            enhance_steps: 0,
            descent_rounds: 0,
            truncation: Truncation::Zeros,
            eta: 0.5,
            ..fastest
        };
        let base = match self.algorithm {
            None => fastest,
            Some(Algorithm::Fw) => Settings { step: Step::Schedule, ..cg },
            Some(Algorithm::Cg) => cg,
            Some(Algorithm::CgEnhanced) => Settings { enhance_steps: PARTIAL_CORRECTION, ..cg },
            Some(Algorithm::FullyCorrective) => Settings { enhance_steps: FULL_CORRECTION, ..cg },
            Some(Algorithm::Cogent) => {
                Settings { enhance_steps: PARTIAL_CORRECTION, truncation: Truncation::Rebase, ..cg }
            }
            Some(Algorithm::Adcg) => Settings {
                enhance_steps: FULL_CORRECTION,
                descent_rounds: fastest.descent_rounds,
                ..cg
            },
        };
        let enhance_steps = self.enhance_steps.unwrap_or(base.enhance_steps);
        Ok(Settings {
            block: self.block.unwrap_or(base.block),
            omega: self.omega.or(base.omega),
            step: if base.step == Step::Enhancement && enhance_steps == 0 {
                Step::Exact
            } else {
                base.step
            },
            enhance_steps,
            descent_rounds: self.descent_steps.unwrap_or(base.descent_rounds),
            truncation: self.truncation.map_or(base.truncation, |rule| match rule {
                TruncationRule::None => Truncation::Zeros,
                TruncationRule::Remove => Truncation::Remove,
                TruncationRule::Rebase => Truncation::Rebase,
            }),
            eta: self.eta.unwrap_or(base.eta),
            tolerance: self.tol.unwrap_or(base.tolerance),
            stall_tolerance: self.stall_tol.unwrap_or(base.stall_tolerance),
            max_iterations: self.max_iters.unwrap_or(base.max_iterations),
            max_atoms: self.max_atoms.unwrap_or(base.max_atoms),
        })
    }

    fn check(&self) -> Result<()> {
        const HUGE: f64 = 1e150;
        let ranges = [
            ("tau", self.tau, HUGE),
            ("lambda", self.lambda, HUGE),
            ("noise", self.noise, HUGE),
            ("tol", self.tol, 1.0),
            ("stall-tol", self.stall_tol, 1.0),
            ("eta", self.eta, 0.5),
            ("omega", self.omega, 0.25),
        ];
        for (flag, value, most) in ranges {
            let value = value.unwrap_or(0.0);
            require!(
                (0.0..=most).contains(&value),
                "--{flag} must be from 0 to {most:?}, and is {value}"
            );
        }
        let sizes = [self.tau, self.lambda, self.noise];
        require!(
            sizes.iter().flatten().count() <= 1,
            "give only one of --tau, --lambda and --noise"
        );
        require!(!(self.debias && self.no_debias), "give only one of --debias and --no-debias");
        require!(
            self.block != Some(0) && self.max_iters != Some(0),
            "--block and --max-iters must be at least 1"
        );
        require!(
            self.algorithm != Some(Algorithm::Fw) || self.tau.is_some(),
            "--algorithm fw needs --tau"
        );
        Ok(())
    }
}
