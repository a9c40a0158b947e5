//! The average of the samples, as a model like any other.

use cogent_common::Result;
use cogent_formats::model::Learned;
use cogent_kernels::step::Ridge;
use ndarray::{Array1, Array2, Axis, s};

use super::Samples;
use crate::{
    completion::{Errors, Solution, heaviest_first, link::Link},
    convex::Convex,
};

impl Samples {
    /// The shards must hold the rows' average in place of their sample.
    pub(super) fn average(
        &self,
        link: &mut Link,
        convex: Convex,
        errors: Errors,
        has_biases: bool,
    ) -> Result<Solution> {
        let (scale, rank) = (self.setup.scale, self.chain.factor.width());
        let mut rows = link.fetch_rows(&Vec::from_iter(0..rank), Array1::ones(rank).view(), 1.0)?;
        let mut cols = (
            self.chain.factor.view().to_owned(),
            ndarray::aview1(&self.chain.bias).mapv(f64::from),
        );

        // The means of the factors go into the biases, and theirs into the mean, so that an id that has
        // not been seen is predicted as the typical one.
        let mean_of = |factor: &Array2<f32>| {
            factor.fold_axis(Axis(0), 0.0, |sum, &x| sum + f64::from(x)) / factor.nrows() as f64
        };
        let (means, mut shift) = ([mean_of(&rows.0), mean_of(&cols.0)], 0.0);
        let mut norms = [(); 2].map(|()| Array1::zeros(rank));
        for (side, (factor, bias)) in [&mut rows, &mut cols].into_iter().enumerate() {
            if has_biases {
                *factor -= &means[side].mapv(|x| x as f32);
                *bias += &factor.dot(&means[1 - side].mapv(|x| x as f32)).mapv(f64::from);
                let mean = bias.sum() / bias.len() as f64;
                *bias -= mean;
                shift += mean + 0.5 * means[0].dot(&means[1]);
            }
            norms[side] =
                factor.fold_axis(Axis(0), 1e-60, |sum, &x| sum + f64::from(x).powi(2)).sqrt();
        }
        let weights = &norms[0] * &norms[1] * scale;
        let order = heaviest_first(&weights);
        let [rows, cols] = [(0, rows), (1, cols)].map(|(side, (factor, bias))| {
            let unit = |(at, k): (usize, usize)| {
                (f64::from(factor[(at, order[k])]) / norms[side][order[k]]) as f32
            };
            (Array2::from_shape_fn(factor.dim(), unit), bias * scale)
        });
        let noise = self.noise.0;
        let ridges = [0, 1].map(|side| {
            let variances = &self.priors[side].marginal.slice(s![..rank]) / norms[side].pow2();
            let constant = (noise * scale * scale / (variances * &weights)).mapv(|x| x.min(1e30));
            Ridge { constant, ..Ridge::weighted(Array1::zeros(rank)) }.select(&order)
        });
        let bias_penalties =
            self.priors.each_ref().map(|prior| has_biases.then(|| noise / prior.marginal[rank]));
        Ok(Solution {
            rows,
            cols,
            weights: weights.select(Axis(0), &order),
            penalties: Array1::zeros(rank),
            learned: Some(Learned { ridges, bias_penalties, noise: noise.sqrt() * scale }),
            reweighting: None,
            convex,
            debiased: true,
            validation_rmse: errors.0,
            validation_baseline: None,
            test_rmse: errors.1,
            implicit: None,
            variances: None,
            mean_shift: shift * scale,
        })
    }
}
