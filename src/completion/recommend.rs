//! `cogent recommend`.

use std::{
    borrow::Cow,
    collections::BTreeSet,
    io::Write,
    ops::Range,
    path::{Path, PathBuf},
};

use cogent_common::{Error, Result, require};
use cogent_coordinator::completion::{
    profile::{self, Profile},
    ranking::Ranking,
};
use cogent_formats::{
    array::DenseFile,
    columns::Given,
    model::LowRank,
    ratings::{Feed, Lists, ReadOptions},
    results::{Cell, Results},
    table::Table,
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
    /// List the items that are most like this one, in place of users' lists; may be repeated.
    pub similar: Vec<String>,
    /// List only the items whose ids are in this file's first column.
    pub items: Option<PathBuf>,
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

/// The indices of the model's items that a file lists.
fn read_items(path: &Path, model: &LowRank<DenseFile>) -> Result<Vec<u32>> {
    let table = Table::read(path)?;
    let roles = table.roles(&Given::default())?;
    let column = usize::from(table.width() > 1 && roles[0].is_index());
    let index = |id: &String| model.cols.ids.index(id.as_bytes()).map(|col| col as u32);
    let ids = table.texts(column);
    // Above ids that are numbers, a first id that is a word passes for a header.
    let header = table.names.iter().filter_map(|names| index(&names[column]));
    let known = BTreeSet::from_iter(ids.iter().filter_map(index).chain(header));
    // And above words, a header passes for an id.
    let unknown = Vec::from_iter(
        ids.iter().skip(table.names.is_none().into()).filter(|id| index(id).is_none()),
    );
    if known.is_empty() {
        return Err(Error::input(
            path,
            format!("names none of the model's items: it has {}", listing(&ids)),
        ));
    } else if !unknown.is_empty() {
        tracing::warn!(
            "{}: the model lacks {} item(s): {}",
            path.display(),
            unknown.len(),
            listing(&unknown)
        );
    }
    Ok(known.into_iter().collect())
}

/// Writes the table `item,similar,similarity,rank`.
fn list_similar(
    options: &RecommendOptions,
    model: &LowRank<DenseFile>,
    (among, top): (Option<&[u32]>, usize),
    output: impl Write,
) -> Result<()> {
    require!(
        options.user.is_empty() && options.ratings.is_none(),
        "--similar does not go with --user or --ratings"
    );
    require!(
        model.fitted_rank() > 0,
        "the model has no atoms, so no item is more like one than another is"
    );
    let index = |id: &String| {
        let lacking = || Error::Usage(format!("the model has no item {}", listing(&[id])));
        model.cols.ids.index(id.as_bytes()).ok_or_else(lacking)
    };
    let cols = options.similar.iter().map(index).collect::<Result<Vec<_>>>()?;
    let header = ["item", "similar", "similarity", "rank"];
    let mut table = Results::create(options.out.as_deref(), output, &header)?;
    for (list, item) in profile::similar(model, &cols, among, top).into_iter().zip(&options.similar)
    {
        for ((col, cosine), rank) in list.into_iter().zip(1..) {
            table.push(&[
                Cell::Text(item),
                Cell::Text(&model.cols.ids.id(col)),
                Cell::Number(cosine),
                Cell::Count(rank),
            ])?;
        }
    }
    table.finish()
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
    let among = options.items.as_deref().map(|path| read_items(path, &model)).transpose()?;
    if !options.similar.is_empty() {
        return list_similar(options, &model, (among.as_deref(), top), output);
    }
    if model.implicit.is_none() && model.clip.is_some() && model.scaling.is_none() {
        tracing::info!(
            "these lists go by predicted rating; to list what users are likely to choose, train \
             with --implicit, and compare the two with `cogent evaluate`"
        );
    }
    let header = ["user", "item", "prediction", "rank"];
    let mut table = Results::create(options.out.as_deref(), output, &header)?;
    let format = ReadOptions { counts: model.implicit.is_some(), ..options.format.read_options() };
    let read = |path| {
        Feed::Files(std::slice::from_ref(path), &format)
            .lists(&model.cols.ids, model.implicit.is_some())
    };
    let new = pool.install(|| options.ratings.as_ref().map(read).transpose())?;
    let users = Users { model: &model, named: &options.user, new };
    users.warn();
    if model.rated.is_none() && !options.include_rated && users.new.is_none() {
        tracing::warn!(
            "the model does not record what each user rated, so those items may be listed"
        );
    }

    let (ranking, no_rows) = (Ranking::new(&model, among.as_deref(), top), table.rows());
    let list = |&first: &usize| {
        let mut profiles = users.profiles(first..users.count().min(first + ranking.block()))?;
        if options.include_rated {
            profiles.iter_mut().for_each(|profile| profile.rated.clear());
        }
        let (mut rows, mut unserved) = (no_rows.clone(), 0);
        for ((best, own), user) in ranking.best(&profiles).into_iter().zip(&profiles).zip(first..) {
            let user = users.id(user);
            unserved += usize::from(best.is_empty());
            for (col, rank) in best.into_iter().zip(1..) {
                let item = model.cols.ids.id(col);
                rows.push(&[
                    Cell::Text(&user),
                    Cell::Text(&item),
                    Cell::Number(profile::predict(own, &model, Some(col))),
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
    if unserved > 0 && among.is_none() {
        tracing::warn!(
            "there is nothing to list for {unserved} of {} users, who have rated every item: if a \
             value such as 0 means \"not rated\", train with --missing; or give --include-rated",
            users.count()
        );
    }
    table.finish()
}
