//! `cogent complete`.

use std::sync::Arc;

use cogent_common::{Result, require, shards::Source};
use cogent_coordinator::{
    Checkpoints,
    completion::{
        self, Problem, Solution,
        checks::{Validation, Values},
        scale::Scale as Units,
    },
    convex::Goal,
};
use cogent_formats::{
    checkpoint::Fingerprint,
    input::check_present,
    model::{LowRank, Penalties, Scaling, Side},
    ratings::{Dataset, Destination, Feed, SharedInput},
};

use super::warm_start::Earlier;
use crate::{
    CompleteOptions, CompletionModel, Effort, Entries, Scale, Summary,
    report::completion::figures,
    run::{Job, flags_given},
};

impl CompleteOptions {
    fn read_training(&self, feed: Feed, job: &mut Job) -> Result<Dataset> {
        // A checkpoint knows its shards, whatever the default was when it was made.
        let saved = job
            .monitor
            .checkpoints
            .as_ref()
            .filter(|_| self.run.resume && self.run.shards.is_none());
        let shards = saved.map_or(Ok(self.run.shards), Checkpoints::shards)?;
        if let (Feed::Files(paths, options), true) = (feed, job.shares_input())
            && let Some(input) = SharedInput::new(paths, options, shards)?
            && let Some(outline) = job.survey(input)?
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

    /// Checks the values, and has them rescaled if that is asked for or called for.
    fn units(
        &self,
        shards: &mut dyn cogent_common::shards::Shards,
        (dataset, job): (&Dataset, &Job),
        earlier: Option<Scale>,
    ) -> Result<Option<Units>> {
        let (all, transposed) = (&dataset.statistics(), dataset.transposed);
        let values = Values::check(shards, all)?;
        let units = match self.scale.or(earlier) {
            Some(Scale::Columns) => Some(Units::columns(shards, &values, all, transposed)?),
            Some(Scale::Log) => Some(Units::logarithm(shards, &values, all)?),
            None if self.goal() == Goal::Validation && self.can_scale() => {
                let saved = job.monitor.checkpoints.as_ref().filter(|_| self.run.resume);
                match Units::choose(shards, &values, all, transposed)? {
                    // A run goes on in the units that it began in.
                    Some(_) if saved.map_or(Ok(false), |saved| saved.lacks("scale"))? => None,
                    chosen => chosen.inspect(|units| announce(units, all)),
                }
            }
            _ => None,
        };
        match &units {
            Some(units) => units.apply(shards)?,
            None => values.check_tails(shards, all)?,
        }
        Ok(units)
    }
}

fn announce(units: &Units, all: &cogent_common::completion::Statistics) {
    match units.is_logarithm() {
        true => tracing::warn!(
            "heavy tails: the {} values have a mean of {:.3} and reach {}, so their logarithms are \
             fitted, as with --scale log; --scale none fits them as they are",
            all.entries,
            all.mean,
            all.most as f32
        ),
        false => tracing::info!(
            "the columns differ in their units, so each is standardised, as with --scale columns"
        ),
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
    run(options, None, [None; 2], true)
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
    run(options, Some(training), [validation, test], true)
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

/// The values are checked, and the user is told of them, unless they are the product's own making.
pub(super) fn run(
    options: &CompleteOptions,
    training: Option<&Entries>,
    [validation, test]: [Option<&Entries>; 2],
    is_told: bool,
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
    let earlier_scale = earlier.as_ref().map(|earlier| earlier.scale);
    require!(
        earlier_scale.is_none_or(|scale| options.scale.is_none_or(|asked| asked == scale)
            && (scale == Scale::None || options.can_scale())),
        "--warm-start keeps the earlier model's --scale, and these flags would change it"
    );
    Job::run(&options.run, |mut job| {
        let mut dataset = options.read(data, &mut job)?;
        let scratch = job.monitor.checkpoints.as_ref().map(Checkpoints::folder);
        let rated = (!options.forget_rated).then(|| dataset.record_rated(scratch)).transpose()?;
        let dataset = Arc::new(dataset);
        let mut shards = job.place(dataset.clone(), options.store())?;
        if is_told {
            super::ratings::describe(&dataset);
        }
        if let (Some(rated), Some(checkpoints), Some(_)) =
            (&rated, &job.monitor.checkpoints, &options.run.out)
        {
            rated.write_ahead(checkpoints.folder());
        }
        let (own, [of_rows, of_cols]) = (dataset.statistics(), options.exponents());
        let units = is_told.then(|| options.units(&mut *shards, (&dataset, &job), earlier_scale));
        let units = units.transpose()?.flatten();
        let statistics = units.as_ref().map_or(own, |units| units.statistics);
        let is_standard = units.as_ref().is_some_and(|units| !units.is_logarithm());
        let validation = Validation::of(&mut *shards, statistics.mean)?;
        validation.warn_of_shared_pairs();
        let problem = Problem {
            statistics,
            mean: if options.no_center { 0.0 } else { statistics.mean },
            weighting: if dataset.transposed { [of_cols, of_rows] } else { [of_rows, of_cols] },
            bias_penalty: (!options.no_bias && !is_standard)
                .then_some(options.bias_penalty.unwrap_or(5.0)),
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
            validation_entries: validation.entries,
            validation_baseline: validation.baseline,
            has_test: data.test.is_some(),
            start: earlier.map(|earlier| earlier.laid_over(&dataset)),
            settings,
            block: options.solver.block,
            sweeps: options.solver.descent_steps,
            seed: options.solver.seed.unwrap_or(0),
        };
        let mut fingerprint =
            Fingerprint { data: dataset.fingerprint(), settings: flags_given(options) };
        if units.is_some() {
            let scale = if is_standard { Scale::Columns } else { Scale::Log };
            fingerprint.settings.insert("scale".into(), serde_json::json!(scale).to_string());
        }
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
        let factors = if dataset.transposed { [cols, rows] } else { [rows, cols] };
        let mut ids = dataset.ids.iter().cloned();
        let [rows, cols] = factors.map(|(factor, bias)| Side {
            ids: ids.next().expect("a matrix has two sides"),
            factor,
            bias,
        });
        let mut model = LowRank {
            rows,
            cols,
            weights,
            mean: problem.mean,
            clip: problem.clip,
            penalties,
            scaling: None,
            rated,
        };
        if let Some(units) = units {
            units.undo(&mut model, own.mean, summary.validation_rmse);
            let range = if is_standard { (0.0, f32::MAX.into()) } else { (own.least, own.most) };
            model.clip = (own.least >= 0.0 && !options.no_clip).then_some(range);
            summary.atoms = model.weights.len();
            summary.test_rmse = dataset.test_error(|[row, col]| model.predict(row, col));
        }
        summary.test_baseline = dataset.test_error(|[_, col]| match model.scaling {
            Some(Scaling::Columns { .. }) => model.predict(None, col),
            _ => own.mean,
        });
        summary.format_version = model.version();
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
        validation_baseline: solution.validation_baseline,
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
