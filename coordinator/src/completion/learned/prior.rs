//! The prior of one side of a sampled model. Each component of a row is normal about a linear
//! function of the row's features, and each group of features has a ridge for each component.

use std::ops::Range;

use cogent_common::Result;
use cogent_kernels::{
    dense::{product, symmetric_eigen},
    panel::Panel,
    random::{Generator, normal},
};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, concatenate, s};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Prior {
    /// Turns the features, of which the first is 1, into ones that are centred, and orthogonal
    /// within each group.
    turn: Array2<f64>,
    /// The Gram matrix of those.
    gram: Array2<f64>,
    groups: Vec<Range<usize>>,
    /// Features × components, and groups × components.
    coefficients: Array2<f64>,
    ridges: Array2<f64>,
    /// Of each component: about its prior mean, and about the mean of all rows.
    pub(super) variances: Array1<f64>,
    pub(super) marginal: Array1<f64>,
}

impl Prior {
    /// For features with this Gram matrix, in groups of these `sizes` after the constant.
    pub(super) fn new(
        gram: ArrayView2<f64>,
        sizes: &[usize],
        variances: Array1<f64>,
    ) -> Result<Self> {
        let (count, means) = (gram[(0, 0)], &gram.row(0) / gram[(0, 0)]);
        let (mut turn, mut first) = (Array2::eye(gram.nrows()).slice_move(s![.., ..1]), 1);
        let mut groups = Vec::from([Range { start: 0, end: 1 }]);
        for &size in sizes {
            let (own, means) = (first..first + size, means.slice(s![first..first + size]));
            let raw = gram.slice(s![own.clone(), own.clone()]);
            let (squares, vectors) =
                symmetric_eigen((&raw - &means * &means.insert_axis(Axis(1)) * count).view())?;
            // Less is single precision's rounding, in a feature that is constant.
            let kept =
                squares.iter().take_while(|&&square| square > 1e-7 * raw.diag().sum()).count();
            let vectors = &vectors.slice(s![.., ..kept]) * (count / squares.sum()).sqrt();
            let mut more = Array2::zeros((gram.nrows(), kept));
            more.row_mut(0).assign(&-means.dot(&vectors));
            more.slice_mut(s![own, ..]).assign(&vectors);
            groups.push(turn.ncols()..turn.ncols() + kept);
            (turn, first) = (concatenate![Axis(1), turn, more], first + size);
        }
        Ok(Self {
            gram: product(turn.t(), product(gram, turn.view()).view()),
            coefficients: Array2::zeros((turn.ncols(), variances.len())),
            ridges: Array2::ones((groups.len(), variances.len())),
            turn,
            groups,
            marginal: variances.clone(),
            variances,
        })
    }

    /// What the features are multiplied by.
    pub(super) fn coefficients(&self) -> Array2<f32> {
        product(self.turn.view(), self.coefficients.view()).mapv(|x| x as f32)
    }

    /// Renews all of it, for rows that have these `products` with the features and these sums of
    /// `squares`, each of which gets a row's `slack` more. With a `generator` the coefficients are
    /// drawn, and otherwise they are their means. The ridges follow MacKay's rule.
    pub(super) fn renew(
        &mut self,
        (products, squares): (ArrayView2<f64>, ArrayView1<f64>),
        slack: ArrayView1<f64>,
        mut generator: Option<&mut Generator>,
    ) {
        let (targets, count) = (product(self.turn.t(), products), self.gram[(0, 0)]);
        for (number, group) in self.groups.iter().enumerate() {
            let fitted = product(self.gram.slice(s![group.clone(), ..]), self.coefficients.view());
            for (k, &variance) in self.variances.iter().enumerate() {
                let (ridge, mut freedom, mut size) = (self.ridges[(number, k)], 1.0, 1.0);
                for (at, feature) in group.clone().enumerate() {
                    let (own, energy) =
                        (&mut self.coefficients[(feature, k)], self.gram[(feature, feature)]);
                    let mean = (targets[(feature, k)] - fitted[(at, k)] + energy * *own)
                        / (energy + ridge);
                    let draw = generator.as_deref_mut().map_or(0.0, normal);
                    *own = mean + draw * (variance / (energy + ridge)).sqrt();
                    (freedom, size) =
                        (freedom + energy / (energy + ridge), size + mean * mean / variance);
                }
                self.ridges[(number, k)] = freedom / size;
            }
        }
        let explained = (targets.clone() * 2.0
            - product(self.gram.view(), self.coefficients.view()))
            * &self.coefficients;
        let spread = |explained: Array1<f64>| {
            ((&squares - explained).mapv(|x| x.max(0.0)) + slack) / (count + 1.0)
        };
        (self.variances, self.marginal) =
            (spread(explained.sum_axis(Axis(0))), spread(targets.row(0).pow2() / count));
    }
}

/// What `features` say of some `targets`, applied to `others` of their kind.
pub fn regression(
    features: ArrayView2<f32>,
    targets: ArrayView2<f32>,
    others: ArrayView2<f32>,
) -> Result<Array2<f32>> {
    const ROUNDS: usize = 20;
    let with_ones = |own: ArrayView2<f32>| {
        Panel::from_view(concatenate![Axis(1), Array2::ones((own.nrows(), 1)), own].view())
    };
    let (features, targets, size) =
        (with_ones(features), Panel::from_view(targets), features.ncols());
    let (products, squares) = (features.product(&targets), targets.weighted_squares(|_| 1.0));
    let slack = &squares / features.rows() as f64 + 1e-100;
    let gram = features.weighted_product(&vec![1.0; features.rows()], &features);
    let mut prior = Prior::new(gram.view(), &[size], slack.clone())?;
    (0..ROUNDS).for_each(|_| prior.renew((products.view(), squares.view()), slack.view(), None));
    let mut predicted = Panel::zeros(others.nrows(), targets.width());
    predicted.add_product(&with_ones(others), prior.coefficients().view());
    Ok(predicted.view().to_owned())
}
