//! The passes over entries that are not fitted.

use cogent_common::{
    completion::{Scored, UNSEEN},
    shards::Reply,
};
use cogent_kernels::{memory::prefetch, panel::Line};

use super::{Context, floats};
use crate::completion::factor::Factor;

impl<'a> Context<'a> {
    /// The same entries, each of which asks for the vectors of a later one.
    fn prefetched(
        self,
        factor: &'a Factor,
        entries: impl Iterator<Item = Scored> + Clone,
    ) -> impl Iterator<Item = Scored> {
        let mut coming =
            entries.clone().skip(8).filter(|entry| entry.row != UNSEEN && entry.col != UNSEEN);
        entries.inspect(move |_| {
            if let Some(Scored { row, col, .. }) = coming.next() {
                let lines = factor
                    .predictor()
                    .0
                    .row(row as usize)
                    .iter()
                    .chain(self.columns.row(col as usize));
                lines.for_each(|line| prefetch(line));
                prefetch(&self.bias[col as usize]);
            }
        })
    }

    /// An entry's prediction in the data's units, and its two vectors, which are empty if it has an
    /// unseen id.
    fn predict(
        self,
        factor: &'a Factor,
        Scored { row, col, .. }: Scored,
    ) -> (f64, [&'a [Line]; 2]) {
        let known = |index: u32| (index != UNSEEN).then_some(index as usize);
        let (row, col, (panel, bias)) = (known(row), known(col), factor.predictor());
        let biases = row.map_or(0.0, |row| bias[row]) + col.map_or(0.0, |col| self.bias[col]);
        let vectors = row.zip(col).map(|(row, col)| [panel.row(row), self.columns.row(col)]);
        let [u, v] = vectors.unwrap_or_default();
        (
            self.setup.mean + self.setup.scale * (f64::from(biases) + f64::from(Line::dot(u, v))),
            [u, v],
        )
    }

    /// The squared error and the count of `entries`, in the data's units.
    pub(in crate::completion) fn score(
        self,
        factor: &'a Factor,
        entries: impl Iterator<Item = Scored> + Clone,
        (least, most): (f64, f64),
    ) -> [f64; 2] {
        self.prefetched(factor, entries).fold([0.0; 2], |[error, count], entry| {
            let prediction = self.predict(factor, entry).0.max(least).min(most);
            [error + (prediction - f64::from(entry.value)).powi(2), count + 1.0]
        })
    }

    pub(in crate::completion) fn validate(
        self,
        factor: &'a Factor,
        entries: impl Iterator<Item = Scored> + Clone,
    ) -> Reply {
        let mut sums = vec![0.0; 2 * factor.rank()];
        let (slopes, curvatures) = sums.split_at_mut(factor.rank());
        for entry in self.prefetched(factor, entries) {
            let (prediction, [u, v]) = self.predict(factor, entry);
            let residual = (f64::from(entry.value) - prediction) / self.setup.scale;
            let terms = floats(u).iter().zip(floats(v)).map(|(u, v)| f64::from(u * v));
            for ((slope, curvature), term) in slopes.iter_mut().zip(&mut *curvatures).zip(terms) {
                *slope += residual * term;
                *curvature += term * term;
            }
        }
        Reply::sums(sums)
    }
}
