//! `cogent complete`.

use std::{path::PathBuf, sync::Arc};

use cogent_common::{Result, require, shards::Source, solver::Settings};
use cogent_coordinator::{
    Checkpoints,
    completion::{self, Problem, Solution, fastest},
    convex::Goal,
};
use cogent_formats::{
    checkpoint::Fingerprint,
    input::check_present,
    model::{LowRank, Penalties, Side},
    ratings::{Dataset, Destination, Feed, SharedInput},
    store::is_store,
};
use cogent_kernels::panel::MAX_RANK;
use serde::Serialize;

use super::warm_start::Earlier;
use crate::{
    CompletionModel, Entries, RatingsFormat, RunOptions, SolverOptions, Summary,
    choice::choices,
    report::completion::figures,
    run::{Job, flags_given},
};

choices! {
    /// How long a run with no bound works on its model.
    #[derive(Default)]
    pub enum Effort {
        /// The first good model
        Quick = "quick",
        /// Until more work no longer pays
        #[default]
        Normal = "normal",
    }
}

/// What [`complete`] solves.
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
    fn settings(&self) -> Result<Settings> {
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
        Ok(settings)
    }

    /// α for the file's rows, and for its columns.
    fn exponents(&self) -> [f64; 2] {
        let of_rows = self.weighting.unwrap_or(0.5);
        [of_rows, self.col_weighting.unwrap_or(of_rows)]
    }

    fn goal(&self) -> Goal {
        self.solver
            .regulariser()
            .map(Goal::Optimum)
            .or(self.solver.noise.map(Goal::Noise))
            .unwrap_or(Goal::Validation)
    }

    fn store(&self) -> Option<&std::path::Path> {
        match &self.ratings[..] {
            [path] if is_store(path) => Some(path),
            _ => None,
        }
    }

    fn read_training(&self, feed: Feed, job: &mut Job) -> Result<Dataset> {
        // A checkpoint knows its shards, whatever the default was when it was made.
        let saved = job
            .monitor
            .checkpoints
            .as_ref()
            .filter(|_| self.run.resume && self.run.shards.is_none());
        let shards = saved.map_or(Ok(self.run.shards), Checkpoints::shards)?;
        if let (Feed::Files(paths, options), true) = (feed, job.shares_input())
            && let Some(outline) = job.survey(SharedInput::new(paths, options, shards)?)?
        {
            return Ok(Dataset::scanned(outline));
        }
        Dataset::read(feed, shards, job.scratch().map_or(Destination::Memory, Destination::Scratch))
    }

    fn read(&self, data: Data, job: &mut Job) -> Result<Dataset> {
        let shards = self.run.shards;
        let mut dataset = match self.store() {
            Some(store) => Dataset::open(store, self.run.shared_store || job.shares_input())?,
            None => self.read_training(data.training, job)?,
        };
        let count = dataset.count();
        require!(
            self.store().is_none() || shards.is_none_or(|asked| asked == count),
            "--shards cannot change a store's {count} shards"
        );
        data.validation.into_iter().try_for_each(|feed| dataset.add_validation(feed))?;
        data.test.into_iter().try_for_each(|feed| dataset.add_test(feed))?;
        Ok(dataset)
    }
}

#[derive(Clone, Copy)]
struct Data<'a> {
    training: Feed<'a>,
    validation: Option<Feed<'a>>,
    test: Option<Feed<'a>>,
}

/// Completes a matrix from some of its entries, by minimising
///
/// ```text
/// ½ Σ (y_ij − mean − b_i − c_j − X_ij)² + ½ κ (‖b‖² + ‖c‖²)   subject to   ‖D_r X D_c‖_* ≤ τ
/// ```
///
/// The model's bytes do not depend on workers, threads or failures, given one type of processor
/// and one build.
pub fn complete(options: &CompleteOptions) -> Result<(CompletionModel, Summary)> {
    require!(!options.ratings.is_empty(), "name at least one file of ratings");
    run(options, None, [None; 2])
}

/// As [`complete`], for entries in memory. `options.ratings` must be empty; validation and test
/// entries may come from here or from the files in `options`.
///
/// ```
/// # fn main() -> cogent_solver::Result<()> {
/// use cogent_solver::{CompleteOptions, Entries, complete_entries};
///
/// let matrix = ndarray::array![[1.0, 2.0], [2.0, f64::NAN]];
/// let training = Entries::dense(matrix.view());
/// let (model, _) = complete_entries(&CompleteOptions::default(), &training, None, None)?;
/// assert!(model.predict("1", "1").known);
/// # Ok(())
/// # }
/// ```
pub fn complete_entries(
    options: &CompleteOptions,
    training: &Entries,
    validation: Option<&Entries>,
    test: Option<&Entries>,
) -> Result<(CompletionModel, Summary)> {
    let twice = !options.ratings.is_empty()
        || validation.is_some() && options.validation.is_some()
        || test.is_some() && options.test.is_some();
    require!(!twice, "give entries in memory or in files, and not both");
    run(options, Some(training), [validation, test])
}

/// As [`complete_entries`], for a matrix alone: a sparse one of `sprs`, whose stored values are the
/// observed ones, or an array or view of ndarray with NaN for holes. Nothing is copied first.
///
/// ```
/// use cogent_solver::{CompleteOptions, complete_matrix, sprs::CsMat};
///
/// let matrix = CsMat::new((2, 2), vec![0, 2, 3], vec![0, 1, 0], vec![1.0, 2.0, 2.0]);
/// let (model, _summary) = complete_matrix(&matrix, &CompleteOptions::default())?;
/// assert!(model.predict("1", "1").known);
/// # Ok::<(), cogent_solver::Error>(())
/// ```
pub fn complete_matrix<'a>(
    matrix: impl Into<Entries<'a>>,
    options: &CompleteOptions,
) -> Result<(CompletionModel, Summary)> {
    complete_entries(options, &matrix.into(), None, None)
}

fn run(
    options: &CompleteOptions,
    training: Option<&Entries>,
    [validation, test]: [Option<&Entries>; 2],
) -> Result<(CompletionModel, Summary)> {
    let format = options.format.read_options();
    let file = |path| Feed::Files(std::slice::from_ref(path), &format);
    let data = Data {
        training: training.map_or(Feed::Files(&options.ratings, &format), Entries::feed),
        validation: validation.map(Entries::feed).or(options.validation.as_ref().map(file)),
        test: test.map(Entries::feed).or(options.test.as_ref().map(file)),
    };
    let paths = options.ratings.iter().chain(&options.test).chain(&options.validation);
    paths.into_iter().try_for_each(|path| check_present(path))?;
    // Bad settings are refused before any data is read.
    let settings = options.settings()?;
    let earlier = options.warm_start.as_deref().map(Earlier::read).transpose()?;
    Job::run(&options.run, |mut job| {
        let mut dataset = options.read(data, &mut job)?;
        let scratch = job.monitor.checkpoints.as_ref().map(Checkpoints::folder);
        let rated = (!options.forget_rated).then(|| dataset.record_rated(scratch)).transpose()?;
        let dataset = Arc::new(dataset);
        let mut shards = job.place(dataset.clone(), options.store())?;
        super::ratings::describe(&dataset);
        if let (Some(rated), Some(checkpoints), Some(_)) =
            (&rated, &job.monitor.checkpoints, &options.run.out)
        {
            rated.write_ahead(checkpoints.folder());
        }
        let (statistics, [of_rows, of_cols]) = (dataset.statistics(), options.exponents());
        let problem = Problem {
            statistics,
            mean: if options.no_center { 0.0 } else { statistics.mean },
            weighting: if dataset.transposed { [of_cols, of_rows] } else { [of_rows, of_cols] },
            bias_penalty: (!options.no_bias).then_some(options.bias_penalty.unwrap_or(5.0)),
            clip: (statistics.graded && !options.no_clip)
                .then_some((statistics.least, statistics.most)),
            learns_bias_penalty: options.bias_penalty.is_none(),
            goal: options.goal(),
            effort: match options.effort.unwrap_or_default() {
                Effort::Quick => completion::Effort::Quick,
                Effort::Normal => completion::Effort::Normal,
            },
            certifies: options.certify || options.solver.tol.is_some(),
            debias: options.solver.debias(),
            validation_entries: dataset.validation_entries(),
            has_test: data.test.is_some(),
            start: earlier.map(|earlier| earlier.laid_over(&dataset)),
            settings,
            block: options.solver.block,
            sweeps: options.solver.descent_steps,
            seed: options.solver.seed.unwrap_or(0),
        };
        let fingerprint =
            Fingerprint { data: dataset.fingerprint(), settings: flags_given(options) };
        let solution = completion::complete(&problem, &mut *shards, &mut job.monitor, fingerprint)?;

        let mut summary = summarise(&problem, &solution);
        let Solution { rows, cols, weights, penalties, learned, reweighting, .. } = solution;
        let penalties = Penalties {
            atoms: penalties,
            weighting: of_rows,
            bias: problem.bias_penalty,
            lambda: summary.lambda,
            reweighting: serde_json::json!(reweighting),
            learned: learned.map(|learned| learned.turned(dataset.transposed)),
        };
        summary.format_version = penalties.version();
        let factors = if dataset.transposed { [cols, rows] } else { [rows, cols] };
        let mut ids = dataset.ids.iter().cloned();
        let [rows, cols] = factors.map(|(factor, bias)| Side {
            ids: ids.next().expect("a matrix has two sides"),
            factor,
            bias,
        });
        let model = LowRank {
            rows,
            cols,
            weights,
            mean: problem.mean,
            clip: problem.clip,
            penalties,
            rated,
        };
        summary.details.extend(model.details());
        summary.detail("col_weighting", of_cols);
        summary.figures = figures(&model);
        let summary = job.finish(shards, summary, |staging| model.write(staging))?;
        Ok((CompletionModel(model), summary))
    })
}

fn summarise(problem: &Problem, solution: &Solution) -> Summary {
    let convex = solution.convex;
    let mut summary = Summary {
        debiased: solution.debiased,
        tau: convex.tau,
        lambda: convex.lambda,
        atoms: solution.weights.len(),
        validation_rmse: solution.validation_rmse,
        test_rmse: solution.test_rmse,
        ..Summary::new(
            "complete",
            convex.status,
            convex.objective,
            convex.bound,
            convex.relative_gap,
        )
    };
    summary.detail("entries", problem.statistics.entries);
    summary
}
