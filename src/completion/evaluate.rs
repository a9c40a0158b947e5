//! `cogent evaluate`.

use std::path::PathBuf;

use cogent_common::{Result, require};
use cogent_coordinator::completion::{measures::Measures, profile, ranking::Ranking};
use cogent_formats::{
    model::{LowRank, Scaling},
    ratings::{Feed, ReadOptions, Test, Tested},
};
use ndarray::Array1;
use rayon::prelude::*;
use serde::Serialize;

use crate::{CompletionModel, Entries, RatingsFormat, run::thread_pool};

/// The users whose profiles are in memory at once.
const USERS_AT_ONCE: usize = 1 << 14;

/// What [`evaluate`] scores.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct EvaluateOptions {
    /// The output folder of `cogent complete`.
    pub model: PathBuf,
    /// Entries that the model has not seen; - is standard input.
    pub test: PathBuf,
    /// The length of each user's list. Default: 10.
    pub top: Option<usize>,
    /// Threads. Default: all cores.
    pub threads: Option<usize>,
    /// How to read the entries.
    pub format: RatingsFormat,
}

/// How well some entries are predicted and ranked.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Scores {
    /// Absent for implicit feedback, and for entries without values.
    pub rmse: Option<f64>,
    /// Of each user's list, which leaves out the items of the training data.
    #[serde(flatten)]
    pub ranking: Measures,
}

/// A model's scores on held-out entries, beside those of a plain baseline.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// The number of entries.
    pub entries: usize,
    /// The users whose lists were scored.
    pub users: usize,
    /// The length of each list.
    pub top: usize,
    /// The model's scores.
    #[serde(flatten)]
    pub model: Scores,
    /// Those of predicting the mean, and of listing the most popular items.
    pub baseline: Scores,
}

/// The RMSE of a model on the entries that have values, and that of the baseline, whose `mean` is
/// that of the training data.
pub(super) fn errors(model: &LowRank, entries: &[Tested], mean: f64) -> Option<[f64; 2]> {
    let known = |side: &cogent_formats::model::Side, at: u32| {
        Some(at as usize).filter(|&at| at < side.bias.len())
    };
    let of_entry = |&Tested { place: [row, col], value }: &Tested| {
        let (row, col, value) =
            (known(&model.rows, row), known(&model.cols, col), f64::from(value?));
        let is_standard = matches!(model.scaling, Some(Scaling::Columns { .. }));
        let baseline = if is_standard { model.predict(None, col) } else { mean };
        Some([(model.predict(row, col) - value).powi(2), (baseline - value).powi(2), 1.0])
    };
    let add = |a: [f64; 3], b: [f64; 3]| [0, 1, 2].map(|at| a[at] + b[at]);
    let sums: Vec<_> = entries
        .par_chunks(1 << 14)
        .map(|some| some.iter().filter_map(of_entry).fold([0.0; 3], add))
        .collect();
    let [own, baseline, count] = sums.into_iter().fold([0.0; 3], add);
    (count > 0.0 && model.implicit.is_none())
        .then(|| [own, baseline].map(|squares| (squares / count).sqrt()))
}

/// Scores `entries`. Of more than `most` users, that many are taken at even steps.
pub(super) fn scored(
    model: &LowRank,
    entries: &[Tested],
    top: usize,
    most: usize,
) -> Result<Evaluation> {
    require!(top > 0, "--top must be at least 1");
    // A count of zero says that nothing happened.
    let counts = model.implicit.as_ref().is_some_and(|own| own.counts);
    let wanted = entries.iter().filter(|entry| !(counts && entry.value == Some(0.0)));
    let mut pairs = Vec::from_iter(wanted.map(|entry| entry.place));
    pairs.par_sort_unstable();
    pairs.dedup();
    let users = Vec::from_iter(pairs.chunk_by(|a, b| a[0] == b[0]));
    let users = Vec::from_iter(users.iter().step_by(users.len().div_ceil(most).max(1)));
    let popularity = match &model.rated {
        Some(rated) if model.implicit.is_none() => {
            Array1::from(rated.counts(model.cols.bias.len())?)
        }
        _ => model.cols.bias.clone(),
    };
    if model.rated.is_none() {
        tracing::warn!(
            "the model does not record what each user rated, so those items crowd the lists"
        );
    }
    let (ranking, stranger) = (Ranking::new(model, None, top), profile::fitted(model, &[])?);
    let (mut parts, mut shared) = (Vec::new(), 0);
    for some in users.chunks(USERS_AT_ONCE) {
        let (mut profiles, mut held) = (Vec::new(), Vec::new());
        for own in some {
            let profile = match own[0][0] as usize {
                row if row < model.rows.bias.len() => {
                    profile::of_rows(model, row..row + 1)?.remove(0)
                }
                _ => stranger.clone(),
            };
            let items = Vec::from_iter(
                own.iter()
                    .map(|pair| pair[1])
                    .filter(|item| profile.rated.binary_search(item).is_err()),
            );
            shared += own.len() - items.len();
            if !items.is_empty() {
                profiles.push(profile);
                held.push(items);
            }
        }
        let popular = Measures::of_popularity(popularity.view(), top, &profiles, &held);
        parts.push((profiles.len(), [Measures::of(&ranking, &profiles, &held), popular]));
    }
    if shared > 0 {
        tracing::warn!(
            "{shared} test pair(s) are in the training data too: they flatter an RMSE, and are left out of the lists' scores"
        );
    }
    let errors = errors(model, entries, model.mean);
    let [own, baseline] = [0, 1].map(|at| Scores {
        rmse: errors.map(|errors| errors[at]),
        ranking: Measures::mean(parts.iter().map(|(users, both)| (*users, both[at]))),
    });
    Ok(Evaluation {
        entries: entries.len(),
        users: parts.iter().map(|part| part.0).sum(),
        top,
        model: own,
        baseline,
    })
}

fn of_feed(model: &LowRank, feed: Feed, top: usize) -> Result<Evaluation> {
    let ids = [&*model.rows.ids, &*model.cols.ids];
    let evaluation = scored(model, &Test::read(feed, ids)?.entries(ids, ids), top, usize::MAX)?;
    if evaluation.users > 0 && evaluation.model.ranking.ndcg <= evaluation.baseline.ranking.ndcg {
        let advice = if model.implicit.is_none() {
            ": to rank what users will choose, train with --implicit"
        } else {
            ""
        };
        tracing::warn!("the model's lists do not beat popularity's{advice}");
    }
    Ok(evaluation)
}

/// Scores a model on held-out entries: the RMSE of its predictions, and the recall, NDCG and hit
/// rate of its lists, in which every held-out item counts as wanted.
pub fn evaluate(options: &EvaluateOptions) -> Result<Evaluation> {
    let model = LowRank::read(&options.model)?;
    let format = ReadOptions { counts: model.implicit.is_some(), ..options.format.read_options() };
    let feed = Feed::Files(std::slice::from_ref(&options.test), &format);
    thread_pool(options.threads)?.install(|| of_feed(&model, feed, options.top.unwrap_or(10)))
}

impl CompletionModel {
    /// [`evaluate`] for entries in memory, with lists of `top` items. Runs on the current rayon pool.
    pub fn evaluate(&self, entries: &Entries, top: usize) -> Result<Evaluation> {
        of_feed(&self.0, entries.feed(), top)
    }
}

impl std::fmt::Display for Evaluation {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { entries, users, top, model, baseline } = self;
        write!(
            f,
            "{entries} entries; the lists of {users} users\n{:18}{:>10}{:>10}",
            "", "model", "baseline"
        )?;
        if let Some((own, plain)) = model.rmse.zip(baseline.rmse) {
            write!(f, "\n{:18}{own:10.4}{plain:10.4}  the mean", "RMSE")?;
        }
        for ((name, own), (_, plain)) in
            model.ranking.named().into_iter().zip(baseline.ranking.named())
        {
            write!(f, "\n{:18}{own:10.4}{plain:10.4}  popularity", format!("{name} at {top}"))?;
        }
        Ok(())
    }
}
