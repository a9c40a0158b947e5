//! Centring and scaling, without the rows that are held out.

use cogent_common::{
    Result,
    fold::Fold,
    linear::{Entries, Frame, Pass},
};
use ndarray::{Array2, aview1};
use serde::{Deserialize, Serialize};

use super::{
    design::{Data, Design},
    free::Free,
};

/// A column is far if its mean is this many times its deviation. A product with any other loses at
/// most ten bits, which the certificate allows for.
const FAR: f64 = 1024.0;

/// Whether an intercept is fitted, and whether the columns are scaled.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Form {
    pub intercept: bool,
    pub standardize: bool,
}

impl Form {
    /// The form with all that was asked for, and nothing else.
    pub(super) fn asked(data: &Data) -> Self {
        Self {
            intercept: data.intercept == Some(true),
            standardize: data.standardize == Some(true),
        }
    }
}

/// What is known of each column of B, under the training weights.
#[derive(Default)]
pub(super) struct Sizes {
    /// Its sum of squares.
    pub(super) squares: Vec<f64>,
    /// The length of the numbers that a product with it adds up, from which its rounding follows.
    pub(super) lengths: Vec<f64>,
    /// The columns that scaling leaves out, since they vary only in their last bit.
    pub(super) faint: Vec<usize>,
}

impl Design<'_> {
    /// Holds out `fold`, and centres and scales by the other rows.
    pub(super) fn hold_out(&mut self, form: Form, fold: Option<Fold>) -> Result<()> {
        let (data, held) = (self.data, |row| fold.is_some_and(|fold| fold.holds(row)));
        let rows = data.weights.iter().enumerate();
        self.training = rows.map(|(row, &weight)| if held(row) { 0.0 } else { weight }).collect();
        let total = self.training.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        (self.form, self.share) = (form, total / data.weights.iter().sum::<f64>());
        (self.frame, self.curved, self.rows) = (Frame { fold, ..Frame::default() }, None, None);

        let is_on_shards = self.grams.is_none() || fold.is_none();
        let known = self.grams.as_mut().map(|grams| grams.hold_out(form.intercept, fold));
        let mut squares = match known {
            Some(squares) if !is_on_shards => squares,
            _ => self.centre(total)?,
        };
        if data.is_by_rows() {
            self.targets = data.targets.clone();
            for (task, mut y) in self.targets.rows_mut().into_iter().enumerate() {
                y -= self.frame.target_mean(task)[0];
            }
        }
        let count = data.unpenalized.len();
        let unpenalized = match count {
            0 => Array2::zeros((0, self.training.len())),
            _ => {
                self.image(Entries { at: data.unpenalized.clone(), values: Array2::eye(count) })?
            }
        };
        self.free = Free::new(form.intercept, unpenalized, &self.training);
        data.unpenalized.iter().for_each(|&j| squares[j as usize] = 0.0);

        let (frame, mut sizes) = (&mut self.frame, Sizes::default());
        let mut scales = Vec::with_capacity(data.cols);
        for (column, square) in squares.into_iter().enumerate() {
            let (mean, deviation) =
                (frame.means.get(column).copied().unwrap_or(0.0), (square / total).sqrt());
            let is_faint =
                form.standardize && deviation > 0.0 && deviation <= f64::EPSILON * mean.abs();
            sizes.faint.extend(is_faint.then_some(column));
            let scale = match form.standardize {
                _ if deviation == 0.0 && (form.intercept || form.standardize || count > 0)
                    || is_faint =>
                {
                    0.0
                }
                true => deviation.recip(),
                false => 1.0,
            };
            let offset = if frame.far.binary_search(&(column as u32)).is_ok() { 0.0 } else { mean };
            sizes.squares.push(square * scale * scale);
            sizes.lengths.push((square + total * offset * offset).sqrt() * scale);
            scales.push(scale);
        }
        self.grams.iter_mut().for_each(|grams| grams.scale(&scales));
        self.sizes = sizes;
        if scales.iter().all(|&scale| scale == 1.0) {
            return Ok(());
        }
        frame.scales = scales;
        if is_on_shards { self.send_frame() } else { Ok(()) }
    }

    /// Finds the means if there is an intercept, and returns each column's sum of squares about them.
    fn centre(&mut self, total: f64) -> Result<Vec<f64>> {
        self.send_frame()?;
        if !self.form.intercept {
            return self.moments(true);
        }
        let means = |this: &mut Self| {
            Ok::<_, cogent_common::Error>(Vec::from_iter(
                this.moments(false)?.into_iter().map(|sum| sum / total),
            ))
        };
        self.frame.means = means(self)?;
        for y in self.data.targets.rows().into_iter().filter(|_| self.data.loss.is_of_difference())
        {
            // About a value of its own, so that a constant y is centred to exactly zero.
            let first =
                self.training.iter().position(|&weight| weight > 0.0).map_or(0.0, |row| y[row]);
            let miss = |mean: f64| (&y - mean).dot(&aview1(&self.training)) / total;
            let mean = first + miss(first);
            self.frame.target_means.push(mean);
            self.frame.target_remainders.push(miss(mean));
        }
        self.send_frame()?;
        let squares = self.moments(true)?;
        let is_far = |&j: &usize| FAR * (squares[j] / total).sqrt() < self.frame.means[j].abs();
        let far = Vec::from_iter((0..squares.len()).filter(is_far));
        if far.is_empty() {
            return Ok(squares);
        }
        // The first correction makes a mean the nearest double, and the second is what that lacks.
        (self.frame.far, self.frame.remainders) = far.iter().map(|&j| (j as u32, 0.0)).unzip();
        self.send_frame()?;
        let misses = means(self)?;
        far.iter().for_each(|&j| self.frame.means[j] += misses[j]);
        self.send_frame()?;
        let misses = means(self)?;
        self.frame.remainders = far.iter().map(|&j| misses[j]).collect();
        self.send_frame()?;
        self.moments(true)
    }

    fn send_frame(&mut self) -> Result<()> {
        self.run(Pass::Frame(self.frame.clone())).map(drop)
    }
}
