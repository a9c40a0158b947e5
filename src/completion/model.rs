//! A completion model in memory.

use std::{borrow::Cow, collections::BTreeSet, path::Path};

use cogent_common::{Result, require};
use cogent_coordinator::completion::{
    profile::{self, Profile},
    ranking::Ranking,
};
use cogent_formats::{
    model::{LowRank, SUMMARY},
    output::Staging,
};
use ndarray::{ArrayView1, ArrayView2};
use rayon::prelude::*;

/// A completed matrix. The prediction for row `i` and column `j` is
/// `mean + row_bias[i] + col_bias[j] + Σ_k row_factor[i, k] · weights[k] · col_factor[j, k]`,
/// clipped.
///
/// Indices are in the model's own order, which has only the ids that had entries.
pub struct CompletionModel(pub(crate) LowRank);

/// What a model says of one entry.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// Always finite: an unseen row or column adds nothing to the mean.
    pub value: f64,
    /// Whether the training data had both the row and the column.
    pub known: bool,
}

impl CompletionModel {
    /// Reads the output folder of a completion.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        LowRank::read(folder.as_ref()).map(Self)
    }

    /// Writes a folder that [`Self::open`] and the command read. It appears whole or not at all.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        let staging = Staging::new(folder.as_ref())?;
        self.0.write(&staging)?;
        let mut summary = self.0.details();
        summary.insert("format_version".into(), self.0.version().into());
        summary.insert("command".into(), "complete".into());
        summary.insert("lambda".into(), self.0.penalties.lambda.into());
        summary.insert("atoms".into(), self.rank().into());
        staging.publish(SUMMARY, &summary)
    }

    /// The number of atoms.
    pub fn rank(&self) -> usize {
        self.0.weights.len()
    }

    /// The numbers of rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.0.rows.ids.count(), self.0.cols.ids.count())
    }

    /// The rows' ids, by index.
    pub fn row_ids(&self) -> impl ExactSizeIterator<Item = Cow<'_, str>> {
        (0..self.shape().0).map(|row| self.0.rows.ids.id(row))
    }

    /// The columns' ids, by index.
    pub fn col_ids(&self) -> impl ExactSizeIterator<Item = Cow<'_, str>> {
        (0..self.shape().1).map(|col| self.0.cols.ids.id(col))
    }

    #[doc(hidden)]
    pub fn ids(&self) -> [&cogent_formats::ids::Ids; 2] {
        [&self.0.rows.ids, &self.0.cols.ids]
    }

    /// The index of the row with this id.
    pub fn row_index(&self, id: &str) -> Option<usize> {
        self.0.rows.ids.index(id.as_bytes())
    }

    /// The index of the column with this id.
    pub fn col_index(&self, id: &str) -> Option<usize> {
        self.0.cols.ids.index(id.as_bytes())
    }

    /// Rows × rank.
    pub fn row_factor(&self) -> ArrayView2<'_, f32> {
        self.0.rows.factor.view()
    }

    /// Columns × rank.
    pub fn col_factor(&self) -> ArrayView2<'_, f32> {
        self.0.cols.factor.view()
    }

    /// The atoms' weights, largest first.
    pub fn weights(&self) -> ArrayView1<'_, f64> {
        self.0.weights.view()
    }

    /// The rows' biases.
    pub fn row_bias(&self) -> ArrayView1<'_, f64> {
        self.0.rows.bias.view()
    }

    /// The columns' biases.
    pub fn col_bias(&self) -> ArrayView1<'_, f64> {
        self.0.cols.bias.view()
    }

    /// What every prediction starts from.
    pub fn mean(&self) -> f64 {
        self.0.mean
    }

    /// The range that predictions are clipped to, where the data are ratings.
    pub fn clip(&self) -> Option<(f64, f64)> {
        self.0.clip
    }

    /// The prediction for the row and the column with these ids.
    pub fn predict(&self, row: &str, col: &str) -> Prediction {
        self.predict_at(self.row_index(row), self.col_index(col))
    }

    /// The prediction at these indices. `None`, or an index past the end, is an unseen id.
    pub fn predict_at(&self, row: Option<usize>, col: Option<usize>) -> Prediction {
        let (rows, cols) = self.shape();
        let (row, col) = (row.filter(|&row| row < rows), col.filter(|&col| col < cols));
        Prediction { value: self.0.predict(row, col), known: row.is_some() && col.is_some() }
    }

    /// The row at this index, with the columns that it had in the training data.
    pub fn profile(&self, row: usize) -> Result<Profile> {
        require!(row < self.shape().0, "there is no row {row} among {}", self.shape().0);
        Ok(profile::of_rows(&self.0, row..row + 1)?.remove(0))
    }

    /// Fits a new row to the column indices and values of its entries, under the penalties of the
    /// training. The model stays as it is.
    pub fn fold_in(&self, entries: &[(usize, f64)]) -> Result<Profile> {
        profile::fitted(&self.0, entries)
    }

    /// The prediction for one of this model's profiles, in a column that may be unseen.
    pub fn predict_profile(&self, profile: &Profile, col: Option<usize>) -> f64 {
        profile::predict(profile, &self.0, col.filter(|&col| col < self.shape().1))
    }

    /// The standard deviation of a value about its prediction, if the model was sampled.
    pub fn deviation_at(&self, row: Option<usize>, col: Option<usize>) -> Option<f64> {
        let (rows, cols) = self.shape();
        self.0.deviation(row.filter(|&row| row < rows), col.filter(|&col| col < cols))
    }

    /// For each of these columns, the `top` others that are most like it, with the cosines of their
    /// factors. They are chosen `among` these, or else among all.
    pub fn similar(
        &self,
        cols: &[usize],
        top: usize,
        among: Option<&[usize]>,
    ) -> Result<Vec<Vec<(usize, f64)>>> {
        self.listed(Some(cols))?;
        Ok(profile::similar(&self.0, cols, self.listed(among)?.as_deref(), top))
    }

    /// These columns, once each.
    fn listed(&self, cols: Option<&[usize]>) -> Result<Option<Vec<u32>>> {
        let Some(cols) = cols else { return Ok(None) };
        require!(
            cols.iter().all(|&col| col < self.shape().1),
            "a column is past the last of {}",
            self.shape().1
        );
        Ok(Some(BTreeSet::from_iter(cols.iter().map(|&col| col as u32)).into_iter().collect()))
    }

    /// For each profile, the indices and predictions of its best `top` columns, best first and
    /// without those that it has rated. Runs on the current rayon pool.
    pub fn recommend(&self, profiles: &[Profile], top: usize) -> Result<Vec<Vec<(usize, f64)>>> {
        self.recommend_among(profiles, top, None)
    }

    /// The same, from only these columns if there are any.
    pub fn recommend_among(
        &self,
        profiles: &[Profile],
        top: usize,
        among: Option<&[usize]>,
    ) -> Result<Vec<Vec<(usize, f64)>>> {
        let fits = |profile: &Profile| profile.factor.len() == self.rank();
        require!(profiles.iter().all(fits), "a profile belongs to a model of another rank");
        let ranking = Ranking::new(&self.0, self.listed(among)?.as_deref(), top);
        let predicted = |(list, own): (Vec<usize>, &Profile)| {
            list.into_iter().map(|col| (col, self.predict_profile(own, Some(col)))).collect()
        };
        let blocks = profiles.par_chunks(ranking.block());
        Ok(blocks
            .flat_map_iter(|block| ranking.best(block).into_iter().zip(block).map(predicted))
            .collect())
    }
}

impl std::fmt::Debug for CompletionModel {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let (rows, cols) = self.shape();
        write!(f, "CompletionModel({rows} × {cols}, rank {})", self.rank())
    }
}
