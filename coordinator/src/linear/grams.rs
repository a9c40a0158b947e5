//! The folds of a tall Φ, from the Gram matrix of each: one pass serves a whole cross-validation.
//!
//! A loss is then a difference of large numbers. That is enough to compare folds, and the model that
//! is chosen is solved and certified from Φ itself.

use cogent_common::{
    Result,
    fold::Fold,
    linear::{Cut, Entries, Pass},
};
use ndarray::{Array1, Array2, ArrayView3, Axis, s};

use super::{
    design::{Design, Fit, Storage},
    frames::Form,
};

/// The most values of all the folds' matrices, which take 64 MiB.
const MOST_VALUES: usize = 1 << 23;
/// A centred sum of squares below this share of the one that it is taken from is only rounding.
const CANCELLED: f64 = 1e-13;

pub(super) struct Grams {
    cols: usize,
    /// For each fold, the Gram matrix of its rows of `[Φ, y, 1]`, less the means of all the rows.
    folds: Vec<Array2<f64>>,
    /// Those means, and zero for the ones.
    means: Array1<f64>,
    /// The same matrix in the present frame, of the training rows and of the held-out ones.
    present: [Array2<f64>; 2],
}

impl Design<'_> {
    /// Forms the matrices, where that costs less than the passes would. A frame must be set afterwards.
    pub(super) fn form_grams(&mut self, kind: Fold) -> Result<()> {
        let (data, count, rows) = (self.data, kind.count.get() as usize, self.data.weights.len());
        let side = data.cols + self.tasks() + 1;
        let is_dense = match data.storage {
            Storage::Sparse(values) => rows.saturating_mul(side) <= 100 * values,
            storage => storage == Storage::Dense,
        };
        let size = side.saturating_mul(side).saturating_mul(count);
        if data.cut != Cut::Rows
            || data.is_by_rows()
            || !is_dense
            || size > MOST_VALUES
            || rows < count * side
        {
            return Ok(());
        }
        self.hold_out(Form { intercept: true, standardize: false }, None)?;
        let reply = self.run(Pass::Folds(kind))?;
        let all = ArrayView3::from_shape((count, side, side), reply.split([size])?[0])
            .expect("the length was checked");
        let folds = all
            .outer_iter()
            .map(|lower| Array2::from_shape_fn((side, side), |(i, j)| lower[(i.max(j), i.min(j))]));
        let means = [&self.frame.means[..], &self.frame.target_means, &[0.0]].concat().into();
        self.grams = Some(Grams {
            cols: data.cols,
            folds: folds.collect(),
            means,
            present: Default::default(),
        });
        Ok(())
    }
}

impl Grams {
    /// Holds out `fold`, and returns each column's sum of squares in the other rows.
    pub(super) fn hold_out(&mut self, intercept: bool, fold: Option<Fold>) -> Vec<f64> {
        let ones = self.means.len() - 1;
        let mut both = [(); 2].map(|()| Array2::zeros((ones + 1, ones + 1)));
        for (index, gram) in (0..).zip(&self.folds) {
            both[usize::from(fold.is_some_and(|fold| fold.index == index))] += gram;
        }
        let before = both[0].diag().to_owned();
        let mut shifts = match intercept {
            true => &both[0].row(ones) / -before[ones].max(f64::MIN_POSITIVE),
            false => self.means.clone(),
        };
        shifts[ones] = 0.0;
        self.present = both.map(|gram| {
            let (sums, total) = (gram.row(ones), gram[(ones, ones)]);
            Array2::from_shape_fn(gram.dim(), |(i, j)| {
                gram[(i, j)]
                    + (shifts[i] * sums[j] + shifts[j] * sums[i])
                    + shifts[i] * shifts[j] * total
            })
        });
        let squares = self.present[0].diag().into_iter().zip(before).take(self.cols);
        squares.map(|(&own, before)| if own > CANCELLED * before { own } else { 0.0 }).collect()
    }

    pub(super) fn scale(&mut self, scales: &[f64]) {
        let all =
            Array1::from_shape_fn(self.means.len(), |at| scales.get(at).copied().unwrap_or(1.0));
        for gram in &mut self.present {
            gram.indexed_iter_mut().for_each(|((i, j), entry)| *entry *= all[i] * all[j]);
        }
    }

    pub(super) fn fit(&self, x: &Entries) -> Fit {
        let mut fit = Fit::default();
        for (target, values) in (self.cols..).zip(x.values.rows()) {
            let terms = || x.at.iter().map(|&j| j as usize).zip(values);
            let [(trained, slopes), (held, _)] = self.present.each_ref().map(|gram| {
                let mut slopes = gram.row(target).to_owned();
                terms().for_each(|(j, &x)| slopes.scaled_add(-x, &gram.row(j)));
                (
                    (slopes[target] - terms().map(|(j, x)| x * slopes[j]).sum::<f64>()).max(0.0),
                    slopes,
                )
            });
            (fit.loss, fit.held_out) = (fit.loss + 0.5 * trained, fit.held_out + held);
            fit.gradient.extend(slopes.slice(s![..self.cols]));
        }
        fit
    }

    /// The last `new` rows of the Gram matrix of these columns.
    pub(super) fn rows(&self, columns: &[u32], new: usize) -> Array2<f64> {
        let columns = Vec::from_iter(columns.iter().map(|&j| j as usize));
        self.present[0].select(Axis(0), &columns[columns.len() - new..]).select(Axis(1), &columns)
    }
}
