//! A table of numbers and categories by id, as a matrix.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use cogent_common::{Error, Result};
use ndarray::{Array1, Array2};

use crate::{
    columns::{self, Column, Given, MOST_LEVELS, Role},
    ids::Ids,
    table::Table,
    text::{Kind, is_missing, listing},
};

/// The most numbers that a table may come to.
pub const MAX_FEATURES: usize = 1024;
// These values are judgements, with no measurement on record.
/// A label counts if this many ids have it, and a column gives at most so many of its commonest.
const LABELS: (usize, usize) = (3, 128);
/// A number counts as no more than this many deviations from its column's mean.
const FARTHEST: f64 = 4.0;

/// For each id: its numbers, standardised and with 0 for a hole; and 1 for each of its labels.
pub struct Features {
    pub ids: Ids,
    pub values: Array2<f32>,
    has_header: bool,
}

/// For each label that recurs, the rows that have it. A cell may list several, as in `Crime|Drama`.
fn labelled(table: &Table, column: &Column, path: &Path) -> Vec<BTreeSet<usize>> {
    let mut labels = BTreeMap::<&[u8], BTreeSet<usize>>::new();
    for row in 0..table.rows() {
        let own =
            table.cell(row, column.position).split(|&byte| byte == b'|').map(<[u8]>::trim_ascii);
        own.filter(|label| !is_missing(label))
            .for_each(|label| _ = labels.entry(label).or_default().insert(row));
    }
    let rare = Vec::from_iter(labels.iter().filter(|own| own.1.len() < LABELS.0).map(|own| *own.0));
    // Where most are rare, they are names and not misspellings.
    if (1..=labels.len() / 2).contains(&rare.len()) {
        let (path, rare) = (path.display(), listing(&rare));
        tracing::warn!("{path}: these labels of {column} are too rare to be features: {rare}");
    }
    let mut recurring = Vec::from_iter(
        labels.into_values().filter(|rows| (LABELS.0..table.rows()).contains(&rows.len())),
    );
    recurring.sort_by_key(|rows| std::cmp::Reverse(rows.len()));
    recurring.truncate(LABELS.1);
    recurring
}

/// A column's numbers, unless it has ids or text.
fn numbers(table: &Table, column: &Column) -> Option<Vec<f64>> {
    let is_number = |&row: &usize| Kind::of(table.cell(row, column.position)) == Kind::Number;
    let tell = |fault: &Error| {
        // Postal codes are mostly numbers, so this need not be a mistake.
        if 2 * (0..table.rows()).filter(is_number).count() > table.rows() {
            tracing::warn!("{fault}; so the cells of {column} are taken as labels");
        }
    };
    (column.role != Role::Id).then(|| table.numbers(column.position))?.inspect_err(tell).ok()
}

impl Features {
    /// Reads a table whose ids are in the column that shows itself to have them, or else in the first.
    pub fn read(path: &Path) -> Result<Self> {
        let mut table = Table::read(path)?;
        let all = table.roles(&Given::default())?;
        let (namers, names) = match table.name_rows(&all) {
            (namers, Some(names)) => (namers, names),
            _ => (vec![0], table.texts(0)),
        };
        let namer = columns::list(namers.iter().map(|&at| &all[at]));
        let ids = Ids::listed(&names).map_err(|cause| {
            Error::input(path, format!("{cause} in {namer}, which should have the ids"))
        })?;
        let (mut features, mut used) = (Vec::<Array1<f32>>::new(), Vec::new());
        for column in all.iter().filter(|own| !namers.contains(&own.position)) {
            let before = features.len();
            let numbers = numbers(&table, column);
            let known =
                Array1::from_iter(numbers.iter().flatten().copied().filter(|x| !x.is_nan()));
            if let Some((numbers, mean)) =
                numbers.zip(known.mean()).filter(|_| known.std(0.0) > 0.0)
            {
                let deviation = known.std(0.0);
                let standard = |x: f64| {
                    if x.is_nan() {
                        0.0
                    } else {
                        ((x - mean) / deviation).clamp(-FARTHEST, FARTHEST)
                    }
                };
                // Half a deviation is about what a label has.
                features.push(numbers.into_iter().map(|x| 0.5 * standard(x) as f32).collect());
            }
            // A few whole numbers may as well be codes.
            let levels = BTreeSet::from_iter(known.iter().map(|x| x.to_bits())).len();
            if known.is_empty()
                || (3..=MOST_LEVELS).contains(&levels) && known.iter().all(|x| x.fract() == 0.0)
            {
                for rows in labelled(&table, column, path) {
                    features.push(Array1::from_shape_fn(table.rows(), |row| {
                        f32::from(rows.contains(&row))
                    }));
                }
            }
            used.extend((features.len() > before).then_some(column));
            if features.len() > MAX_FEATURES {
                return Err(Error::input(
                    path,
                    format!("comes to more than {MAX_FEATURES} features, which is the limit"),
                ));
            }
        }
        if features.is_empty() {
            return Err(Error::input(path, "has no numbers that vary, and no labels that recur"));
        }
        let (count, used) = (features.len(), columns::list(used));
        tracing::info!("{}: ids from {namer}, and {count} features from {used}", path.display());
        Ok(Self {
            ids,
            has_header: table.names.is_some(),
            values: Array2::from_shape_fn((table.rows(), count), |(row, at)| features[at][row]),
        })
    }

    /// The features of each of these `ids`, which are the means for one that has none; and the
    /// indices of the other ids here.
    pub fn aligned(&self, ids: &Ids, path: &Path) -> Result<(Array2<f32>, Vec<usize>)> {
        let places =
            Vec::from_iter((0..ids.count()).map(|at| self.ids.index(ids.id(at).as_bytes())));
        match places.iter().filter(|place| place.is_none()).count() {
            0 => {}
            lacking if lacking == ids.count() => {
                let (own, other) = (self.ids.id(0), ids.id(0));
                return Err(Error::input(
                    path,
                    format!(
                        "has none of the matrix's ids: its first is {own:?}, and theirs {other:?}"
                    ),
                ));
            }
            lacking => tracing::warn!(
                "{}: {lacking} of {} ids are not here, and get average features",
                path.display(),
                ids.count()
            ),
        }
        let means = self.values.mean_axis(ndarray::Axis(0)).unwrap_or_default();
        let value =
            |(at, k): (usize, usize)| places[at].map_or(means[k], |row| self.values[(row, k)]);
        // Above words, a header passes for a line of an id whose labels do not recur.
        let first =
            usize::from(!self.has_header && self.values.row(0).iter().all(|&value| value == 0.0));
        let others = (first..self.ids.count())
            .filter(|&row| ids.index(self.ids.id(row).as_bytes()).is_none());
        Ok((Array2::from_shape_fn((ids.count(), self.values.ncols()), value), others.collect()))
    }
}
