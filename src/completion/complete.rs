//! `cogent complete`.

use std::sync::Arc;

use cogent_common::{Result, require, shards::Source, wire};
use cogent_coordinator::{
    Checkpoints,
    completion::{self, JUDGED, Problem, Solution, checks::Validation, most_held_out},
};
use cogent_formats::{
    checkpoint::Fingerprint,
    input::check_present,
    model::{Implicit, LowRank, Penalties, Side},
    rated::Rated,
    ratings::{Dataset, Destination, Features, Feed, ReadOptions, SharedInput, Test},
};

use super::{evaluate, features::Described, target::Target, warm_start::Earlier};
use crate::{
    CompleteOptions, CompletionModel, Effort, Entries, Scale, Summary,
    report::completion::figures,
    run::{Job, Lists, flags_given},
};

/// The summary scores the test's lists of 10 for as many users as take this many multiplications,
/// which is about a second, and at least for so many.
const LISTED: (usize, f64, usize) = (10, 4e10, 2000);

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

    /// The training entries with those that are scored, and the validation and test entries as read.
    fn read(&self, data: Data, job: &mut Job) -> Result<(Dataset, [Option<Test>; 2])> {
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
        let read =
            |feed: Option<Feed>| feed.map(|feed| Test::read(feed, dataset.sides())).transpose();
        let (validation, test) = (read(data.validation)?, read(data.test)?);
        validation.iter().for_each(|entries| dataset.add_validation(entries));
        test.iter().for_each(|entries| dataset.add_test(entries));
        if self.splits_by_time() {
            dataset.split_by_time(data.training, most_held_out(true))?;
        }
        Ok((dataset, [validation, test]))
    }

    /// The problem, but for what comes from validation, features and an earlier model.
    fn problem(&self, dataset: &Dataset, target: &Target) -> Result<Problem> {
        let (statistics, implicit) = match target {
            Target::Plain => (dataset.statistics(), None),
            Target::Scaled(units) => (units.statistics, None),
            Target::Implicit(implicit, _) => (dataset.statistics(), Some(implicit.clone())),
        };
        let mut weighting = self.exponents();
        weighting.rotate_left(dataset.transposed.into());
        Ok(Problem {
            statistics,
            mean: if self.no_center || implicit.is_some() { 0.0 } else { statistics.mean },
            weighting,
            bias_penalty: (!self.no_bias && target.has_biases())
                .then_some(self.bias_penalty.unwrap_or(5.0)),
            clip: (statistics.graded && !self.no_clip && implicit.is_none())
                .then_some((statistics.least, statistics.most)),
            learns_bias_penalty: self.bias_penalty.is_none(),
            goal: self.goal(),
            effort: match self.effort() {
                Effort::Quick => completion::Effort::Quick,
                Effort::Normal => completion::Effort::Normal,
                Effort::Best => completion::Effort::Best,
            },
            certifies: self.certify || self.solver.tol.is_some(),
            debias: self.solver.debias(),
            validation_entries: 0,
            validation_baseline: None,
            has_test: false,
            implicit,
            features: [None, None],
            start: None,
            settings: self.settings()?,
            block: self.solver.block,
            sweeps: self.solver.descent_steps,
            seed: self.solver.seed.unwrap_or(0),
        })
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
    let format = ReadOptions { counts: options.implicit, ..options.format.read_options() };
    let file = |path| Feed::Files(std::slice::from_ref(path), &format);
    let data = Data {
        training: training.map_or(Feed::Files(&options.ratings, &format), Entries::feed),
        validation: validation.map(Entries::feed).or(options.validation.as_ref().map(file)),
        test: test.map(Entries::feed).or(options.test.as_ref().map(file)),
    };
    let paths = options.ratings.iter().chain(&options.test).chain(&options.validation);
    paths.into_iter().try_for_each(|path| check_present(path))?;
    // Bad settings are refused before any data is read.
    options.settings()?;
    let earlier = options.warm_start.as_deref().map(Earlier::read).transpose()?;
    let earlier_scale = earlier.as_ref().map(|earlier| earlier.scale);
    require!(
        earlier_scale.is_none_or(|scale| options.scale.is_none_or(|asked| asked == scale)
            && (scale == Scale::None || options.can_scale())),
        "--warm-start keeps the earlier model's --scale, and these flags would change it"
    );
    Job::run(&options.run, |mut job| {
        let paths = [&options.row_features, &options.col_features].map(Option::as_deref);
        let [rows, cols] = paths.map(|path| path.map(Features::read).transpose());
        let features = [rows?, cols?];
        let (mut dataset, [validation, test]) = options.read(data, &mut job)?;
        let mut described = [None, None];
        for (side, own) in features.into_iter().zip(paths).enumerate() {
            if let (Some(features), Some(path)) = own {
                described[side] = Some(Described::new(features, &dataset.ids[side], path)?);
            }
        }
        let scratch = job.monitor.checkpoints.as_ref().map(Checkpoints::folder);
        let rated = (!options.forget_rated).then(|| dataset.record_rated(scratch)).transpose()?;
        let dataset = Arc::new(dataset);
        let mut shards = job.place(dataset.clone(), options.store())?;
        dataset.check_values()?;
        if is_told {
            super::ratings::describe(&dataset);
        }
        if let (Some(rated), Some(checkpoints), Some(_)) =
            (&rated, &job.monitor.checkpoints, &options.run.out)
        {
            rated.write_ahead(checkpoints.folder());
        }
        let saved = job.monitor.checkpoints.as_ref().filter(|_| options.run.resume);
        let target = match is_told {
            true => Target::settle(options, (&dataset, &mut *shards), saved, earlier.as_ref())?,
            false => Target::Plain,
        };
        let mut problem = options.problem(&dataset, &target)?;
        let mut scored =
            [&validation, &test].into_iter().flatten().filter(|_| problem.implicit.is_none());
        scored.try_for_each(Test::check_values)?;
        let validation = Validation::of(&mut *shards, problem.statistics.mean)?;
        validation.warn_of_shared_pairs();
        (problem.validation_entries, problem.validation_baseline) =
            (validation.entries, validation.baseline);
        (problem.has_test, problem.start) =
            (test.is_some(), earlier.map(|own| own.laid_over(&dataset)));
        problem.features =
            described.each_ref().map(|own| own.as_ref().map(|own| own.aligned.clone()));
        let mut fingerprint =
            Fingerprint { data: dataset.fingerprint(), settings: flags_given(options) };
        fingerprint.settings.extend(target.setting());
        for (flag, own) in ["row-features", "col-features"].into_iter().zip(&problem.features) {
            let checksum = own.as_ref().map(|own| wire::checksum(&wire::encode(own)));
            fingerprint
                .settings
                .extend(checksum.map(|sum| (flag.into(), format!("a table of checksum {sum:x}"))));
        }
        problem.features.rotate_left(dataset.transposed.into());
        let solution = completion::complete(&problem, &mut *shards, &mut job.monitor, fingerprint)?;

        let mut summary = summarise(&problem, &solution);
        let mut model = assemble(solution, (&problem, &dataset, &target), rated);
        let mut variances = model.variances.iter_mut().flatten();
        for (side, own) in [&mut model.rows, &mut model.cols].into_iter().zip(&described) {
            let variances = variances.next();
            own.as_ref().map(|own| own.extend(side, variances)).transpose()?;
        }
        let (rows, own) = (model.rows.ids.count(), dataset.statistics());
        if rows > dataset.ids[0].count() {
            model.rated = model.rated.map(|rated| rated.extended(rows)).transpose()?;
        }
        if let Target::Scaled(units) = &target {
            units.undo(&mut model, own.mean, summary.validation_rmse);
            let range =
                if units.is_logarithm() { (own.least, own.most) } else { (0.0, f32::MAX.into()) };
            model.clip = (own.least >= 0.0 && !options.no_clip).then_some(range);
        }
        if let Some(test) = &test {
            let entries = test.entries(dataset.sides(), [&model.rows.ids, &model.cols.ids]);
            let errors = evaluate::errors(&model, &entries, own.mean);
            summary.test_baseline = errors.map(|errors| errors[1]);
            // Otherwise the shards have scored this very model.
            if !matches!(target, Target::Plain) || described.iter().any(Option::is_some) {
                summary.test_rmse = errors.map(|errors| errors[0]);
            }
            if model.implicit.is_some() {
                let most =
                    ((LISTED.1 / model.cols.factor.len().max(1) as f64) as usize).max(LISTED.2);
                let scores = evaluate::scored(&model, &entries, LISTED.0, most)?;
                let (model, popularity) = (scores.model.ranking, scores.baseline.ranking);
                summary.test_lists =
                    (scores.users > 0).then_some(Lists { top: scores.top, model, popularity });
            }
        }
        (summary.atoms, summary.format_version) = (model.weights.len(), model.version());
        summary.details.extend(model.details());
        summary.detail("col_weighting", options.exponents()[1]);
        summary.figures = figures(&model);
        let summary = job.finish(shards, summary, |staging| model.write(staging))?;
        Ok((CompletionModel(model), summary))
    })
}

/// The model in the input's own orientation, and still in the units of its fit.
fn assemble(
    solution: Solution,
    (problem, dataset, target): (&Problem, &Dataset, &Target),
    rated: Option<Rated>,
) -> LowRank {
    let Solution { rows, cols, weights, penalties, learned, reweighting, mut variances, .. } =
        solution;
    let (mut sides, turns) = ([rows, cols], usize::from(dataset.transposed));
    sides.rotate_left(turns);
    variances.iter_mut().for_each(|both| both.rotate_left(turns));
    let mut implicit = None;
    if let (Target::Implicit(asked, counts), Some(feedback)) = (target, solution.implicit) {
        sides[1].1 = asked.tie_break();
        implicit = Some(Implicit {
            unobserved: feedback.unobserved,
            counts: *counts,
            gram: Default::default(),
        });
    }
    let mut ids = dataset.ids.iter().cloned();
    let [rows, cols] = sides.map(|(factor, bias)| Side {
        ids: ids.next().expect("a matrix has two sides"),
        factor,
        bias,
    });
    let penalties = Penalties {
        atoms: penalties,
        weighting: problem.weighting[turns],
        bias: problem.bias_penalty,
        lambda: solution.convex.lambda,
        reweighting: serde_json::json!(reweighting),
        learned: learned.map(|learned| learned.turned(dataset.transposed)),
    };
    let (mean, clip) = (problem.mean + solution.mean_shift, problem.clip);
    LowRank {
        rows,
        cols,
        weights,
        mean,
        clip,
        penalties,
        scaling: None,
        implicit,
        variances,
        rated,
    }
}

fn summarise(problem: &Problem, solution: &Solution) -> Summary {
    let (convex, measures) =
        (solution.convex, solution.implicit.as_ref().and_then(|own| own.measures));
    let mut summary = Summary {
        debiased: solution.debiased,
        tau: convex.tau,
        lambda: convex.lambda,
        validation_rmse: solution.validation_rmse,
        validation_baseline: solution.validation_baseline,
        validation_lists: measures.map(|[model, popularity]| Lists {
            top: JUDGED,
            model,
            popularity,
        }),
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
