//! The options of `cogent complete`.

use std::path::PathBuf;

use cogent_common::{Result, require, solver::Settings};
use cogent_coordinator::{completion::fastest, convex::Goal};
use cogent_formats::store::is_store;
use cogent_kernels::panel::MAX_RANK;
use serde::Serialize;

use crate::{RatingsFormat, RunOptions, SolverOptions, choice::choices};

choices! {
    /// How long a run with no bound works on its model.
    #[derive(Default)]
    pub enum Effort {
        /// The first good model
        Quick = "quick",
        /// Until more work no longer pays
        #[default]
        Normal = "normal",
        /// Sampling, with who rated what; for implicit feedback, a longer search
        Best = "best",
    }
}

choices! {
    /// Which training entries are held out to choose the model.
    pub enum ValidationSplit {
        /// Any, at random
        Random = "random",
        /// Each row's latest
        Time = "time",
    }
}

choices! {
    /// The units in which values are fitted. The model is in the data's own, whichever they are.
    pub enum Scale {
        /// The values as they are
        None = "none",
        /// Each column less its mean, over its deviation
        Columns = "columns",
        /// Their logarithms, for counts and other heavy tails
        Log = "log",
    }
}

/// What [`complete`](crate::complete) solves.
#[derive(Debug, Clone, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct CompleteOptions {
    /// Files or folders of ratings (- is standard input), or one store from `cogent shard`.
    #[serde(skip)]
    pub ratings: Vec<PathBuf>,
    /// Entries that are only scored.
    #[serde(skip)]
    pub test: Option<PathBuf>,
    /// Entries that choose the model. Default: a share of the training entries.
    #[serde(skip)]
    pub validation: Option<PathBuf>,
    /// Which training entries are held out. Default: random.
    pub validation_split: Option<ValidationSplit>,
    /// The entries are clicks, purchases or counts. Default: where there are no values, or all are
    /// equal.
    pub implicit: bool,
    /// Fit the values as ratings, even if all are equal.
    pub no_implicit: bool,
    /// For implicit feedback, the weight α₀ of every cell's pull toward zero. Default: 12 times
    /// the share of cells that are observed, at most 1; or chosen, where no bound is given.
    pub unobserved_weight: Option<f64>,
    /// A table of numbers and categories for the rows, by id. It implies the best `effort`.
    #[serde(skip)]
    pub row_features: Option<PathBuf>,
    /// The same for the columns.
    #[serde(skip)]
    pub col_features: Option<PathBuf>,
    /// How to read the files.
    #[serde(skip)]
    pub format: RatingsFormat,
    /// Weigh rows and columns in the norm by count^(ALPHA/2); 0 is the plain nuclear norm. Default:
    /// 0.5.
    pub weighting: Option<f64>,
    /// Give the columns an exponent of their own. Default: that of `weighting`.
    pub col_weighting: Option<f64>,
    /// The ridge on the row and column biases. Default: 5, or learned where no bound is given.
    pub bias_penalty: Option<f64>,
    /// Fit no row and column biases.
    pub no_bias: bool,
    /// Do not subtract the training mean.
    pub no_center: bool,
    /// Do not clip predictions, even if the values look like ratings.
    pub no_clip: bool,
    /// The units in which values are fitted. Default: none, or chosen where no bound is given.
    pub scale: Option<Scale>,
    /// Do not record which entries were observed; `cogent recommend` may then list them.
    #[serde(skip)]
    pub forget_rated: bool,
    /// Start from this earlier model, and by default keep its penalty and debiasing.
    pub warm_start: Option<PathBuf>,
    /// The greatest rank. Default: 1024.
    pub max_rank: Option<usize>,
    /// How long a run with no bound works. Default: normal.
    pub effort: Option<Effort>,
    /// With no bound given, also solve and certify the convex problem. `tol` implies this.
    pub certify: bool,
    /// The size of the model, and the method.
    #[serde(flatten)]
    pub solver: SolverOptions,
    /// Where the job runs.
    #[serde(skip)]
    pub run: RunOptions,
}

impl CompleteOptions {
    pub(super) fn settings(&self) -> Result<Settings> {
        let mut settings = self.solver.settings(fastest(self.goal()))?;
        settings.max_atoms = self
            .max_rank
            .into_iter()
            .chain(self.solver.max_atoms)
            .min()
            .unwrap_or(settings.max_atoms);
        require!(
            settings.max_atoms.max(settings.block) <= MAX_RANK,
            "--max-rank, --max-atoms and --block must be at most {MAX_RANK}"
        );
        require!(
            self.exponents().iter().all(|alpha| (0.0..=1.0).contains(alpha)),
            "--weighting and --col-weighting must be from 0 to 1"
        );
        require!(
            self.bias_penalty.is_none_or(|kappa| (1e-12..=1e12).contains(&kappa)),
            "--bias-penalty must be from 1e-12 to 1e12"
        );
        require!(
            self.solver.algorithm.is_none() || self.goal() != Goal::Validation,
            "--algorithm needs --tau, --lambda or --noise"
        );
        require!(
            self.effort.is_none() || self.goal() == Goal::Validation,
            "--effort is for a run with none of --tau, --lambda and --noise"
        );
        require!(
            self.scale.is_none_or(|scale| scale == Scale::None) || self.can_scale(),
            "--scale does not go with --no-center or --bias-penalty"
        );
        require!(
            !(self.implicit && self.no_implicit),
            "give only one of --implicit and --no-implicit"
        );
        require!(
            self.unobserved_weight.is_none_or(|weight| (1e-12..=1e6).contains(&weight)),
            "--unobserved-weight must be from 1e-12 to 1e6"
        );
        require!(
            !self.has_features()
                || self.effort() == Effort::Best && self.goal() == Goal::Validation,
            "--row-features and --col-features need --effort best, and none of --tau, --lambda and --noise"
        );
        require!(
            self.effort() != Effort::Best || self.solver.debias() != Some(false),
            "--effort best does not go with --no-debias"
        );
        require!(
            !self.splits_by_time()
                || self.goal() == Goal::Validation
                    && self.validation.is_none()
                    && self.warm_start.is_none()
                    && self.store().is_none(),
            "--validation-split time is for files with times, in a run with no bound, --validation or --warm-start"
        );
        if self.implicit {
            self.check_implicit()?;
        }
        Ok(settings)
    }

    /// Fails if a flag has no meaning for implicit feedback.
    pub(super) fn check_implicit(&self) -> Result<()> {
        let flags = [
            ("--noise", self.solver.noise.is_some()),
            ("--debias", self.solver.debias),
            ("--bias-penalty", self.bias_penalty.is_some()),
            ("--scale", self.scale.is_some_and(|scale| scale != Scale::None)),
            ("--row-features", self.row_features.is_some()),
            ("--col-features", self.col_features.is_some()),
        ];
        flags.into_iter().try_for_each(|(flag, is_given)| {
            require!(!is_given, "{flag} is for ratings, and does not go with implicit feedback");
            Ok(())
        })
    }

    fn has_features(&self) -> bool {
        self.row_features.is_some() || self.col_features.is_some()
    }

    pub(super) fn effort(&self) -> Effort {
        self.effort.unwrap_or(if self.has_features() { Effort::Best } else { Effort::Normal })
    }

    pub(super) fn splits_by_time(&self) -> bool {
        self.validation_split == Some(ValidationSplit::Time)
    }

    pub(super) fn can_scale(&self) -> bool {
        !self.no_center && self.bias_penalty.is_none()
    }

    /// α for the file's rows, and for its columns.
    pub(super) fn exponents(&self) -> [f64; 2] {
        let of_rows = self.weighting.unwrap_or(0.5);
        [of_rows, self.col_weighting.unwrap_or(of_rows)]
    }

    pub(super) fn goal(&self) -> Goal {
        self.solver
            .regulariser()
            .map(Goal::Optimum)
            .or(self.solver.noise.map(Goal::Noise))
            .unwrap_or(Goal::Validation)
    }

    pub(super) fn store(&self) -> Option<&std::path::Path> {
        match &self.ratings[..] {
            [path] if is_store(path) => Some(path),
            _ => None,
        }
    }
}
