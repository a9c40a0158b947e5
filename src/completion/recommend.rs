//! `cogent recommend`.

use std::{borrow::Cow, io::Write, ops::Range, path::PathBuf};

use cogent_common::{Result, require};
use cogent_coordinator::completion::{
    profile::{self, Profile},
    ranking::Ranking,
};
use cogent_formats::{
    array::DenseFile,
    model::LowRank,
    ratings::{Feed, Lists},
    results::{Cell, Results},
    text::listing,
};
use rayon::prelude::*;

use crate::{RatingsFormat, run::thread_pool};

/// Blocks of users that each thread ranks between writes. No measurement of it is on record.
const BLOCKS_PER_WRITE: usize = 16;

/// What [`recommend`] lists.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct RecommendOptions {
    /// The output folder of `cogent complete`.
    pub model: PathBuf,
    /// Items for each user. Default: 10.
    pub top: Option<usize>,
    /// List only this user; may be repeated. Default: all users, or those of `ratings`.
    pub user: Vec<String>,
    /// Ratings by users that the model has not seen, who are fitted without retraining.
    pub ratings: Option<PathBuf>,
    /// List items even if the user has rated them.
    pub include_rated: bool,
    /// Write to this file: a workbook if it ends in .xlsx, or else CSV. Default: standard output.
    pub out: Option<PathBuf>,
    /// Threads. Default: all cores.
    pub threads: Option<usize>,
    /// How to read the ratings.
    pub format: RatingsFormat,
}

/// The users to be listed: those that are named, or else the new ones, or else the model's.
struct Users<'a> {
    model: &'a LowRank<DenseFile>,
    named: &'a [String],
    new: Option<Lists>,
}

impl Users<'_> {
    fn count(&self) -> usize {
        match (self.named, &self.new) {
            ([], None) => self.model.rows.ids.count(),
            ([], Some(new)) => new.rows.count(),
            (named, _) => named.len(),
        }
    }

    fn id(&self, user: usize) -> Cow<'_, str> {
        match (self.named, &self.new) {
            ([], None) => self.model.rows.ids.id(user),
            ([], Some(new)) => new.rows.id(user),
            (named, _) => named[user].as_str().into(),
        }
    }

    fn new_entries(&self, id: &str) -> &[(usize, f64)] {
        let of = |new: &Lists| new.rows.index(id.as_bytes());
        self.new.as_ref().and_then(|new| Some(&new.entries[of(new)?][..])).unwrap_or_default()
    }

    fn trained(&self, id: &str) -> Option<usize> {
        self.model.rows.ids.index(id.as_bytes())
    }

    fn profiles(&self, users: Range<usize>) -> Result<Vec<Profile>> {
        if self.named.is_empty() && self.new.is_none() {
            return profile::of_rows(self.model, users);
        }
        let profile = |user| {
            let id = self.id(user);
            let Some(row) = self.trained(&id) else {
                return profile::fitted(self.model, self.new_entries(&id));
            };
            let mut profile = profile::of_rows(self.model, row..row + 1)?.remove(0);
            profile.rated.extend(self.new_entries(&id).iter().map(|&(col, _)| col as u32));
            profile.rated.sort_unstable();
            Ok(profile)
        };
        users.map(profile).collect()
    }

    fn warn(&self) {
        let strange = |id: &&String| self.trained(id).is_none() && self.new_entries(id).is_empty();
        let strangers: Vec<&String> = self.named.iter().filter(strange).collect();
        if !strangers.is_empty() {
            let names = listing(&strangers);
            tracing::warn!(
                "nothing is known of {names}, so their items are those best liked overall"
            );
        }
        let Some(Lists { rows, unknown, .. }) = &self.new else { return };
        if *unknown > 0 {
            tracing::warn!(
                "{unknown} rating(s) are of items that the model lacks, and are not used"
            );
        }
        let known = (0..rows.count()).filter(|&row| self.trained(&rows.id(row)).is_some()).count();
        if known > 0 {
            tracing::warn!(
                "{known} user(s) of --ratings are in the model already: their new items are left \
                 out, but only `cogent complete` learns from them"
            );
        }
    }
}

/// Writes the table `user,item,prediction,rank` to `options.out`, or else to `output`: for each
/// user, the best items that the user has not rated.
///
/// Users are read, ranked and written a block at a time. The bytes do not depend on the threads.
pub fn recommend(options: &RecommendOptions, output: impl Write) -> Result<()> {
    let top = options.top.unwrap_or(10);
    require!(top > 0, "--top must be at least 1");
    let pool = thread_pool(options.threads)?;
    let model = LowRank::open(&options.model)?;
    let header = ["user", "item", "prediction", "rank"];
    let mut table = Results::create(options.out.as_deref(), output, &header)?;
    let format = options.format.read_options();
    let read = |path| Feed::Files(std::slice::from_ref(path), &format).lists(&model.cols.ids);
    let new = pool.install(|| options.ratings.as_ref().map(read).transpose())?;
    let users = Users { model: &model, named: &options.user, new };
    users.warn();
    if model.rated.is_none() && !options.include_rated && users.new.is_none() {
        tracing::warn!(
            "the model does not record what each user rated, so those items may be listed"
        );
    }

    let (ranking, no_rows) = (Ranking::new(&model, top), table.rows());
    let list = |&first: &usize| {
        let mut profiles = users.profiles(first..users.count().min(first + ranking.block()))?;
        if options.include_rated {
            profiles.iter_mut().for_each(|profile| profile.rated.clear());
        }
        let (mut rows, mut unserved) = (no_rows.clone(), 0);
        for (best, user) in ranking.best(&profiles).into_iter().zip(first..) {
            let user = users.id(user);
            unserved += usize::from(best.is_empty());
            for ((col, value), rank) in best.into_iter().zip(1..) {
                let item = model.cols.ids.id(col);
                rows.push(&[
                    Cell::Text(&user),
                    Cell::Text(&item),
                    Cell::Number(value),
                    Cell::Count(rank),
                ]);
            }
        }
        Ok((rows, unserved))
    };
    let firsts: Vec<usize> = (0..users.count()).step_by(ranking.block()).collect();
    let per_thread = (BLOCKS_PER_WRITE * 10 / top).clamp(1, BLOCKS_PER_WRITE);
    let mut unserved = 0;
    for firsts in firsts.chunks(per_thread * pool.current_num_threads()) {
        let blocks: Vec<_> = pool.install(|| firsts.par_iter().map(list).collect::<Result<_>>())?;
        blocks.iter().try_for_each(|(rows, _)| table.append(rows))?;
        unserved += blocks.iter().map(|block| block.1).sum::<usize>();
    }
    if unserved > 0 {
        tracing::warn!(
            "there is nothing to list for {unserved} of {} users, who have rated every item: if a \
             value such as 0 means \"not rated\", train with --missing; or give --include-rated",
            users.count()
        );
    }
    table.finish()
}
