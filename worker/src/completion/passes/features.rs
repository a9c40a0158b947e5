//! The pass that gives each row the features that its prior mean is regressed on.

use cogent_common::shards::Reply;
use cogent_kernels::{
    chain::Chain,
    panel::{Panel, lines},
};
use ndarray::ArrayView2;
use pulp::Simd;

use super::{Context, PerEntry, floats, floats_mut};
use crate::completion::{
    factor::Factor,
    kernels::{Touch, gather},
};

vectorised! {
    fn begin(model, simd, factor: &'a mut Factor, vectors: &'a Panel, given: ArrayView2<'a, f32>) {
        let width = vectors.width();
        let mut features = Panel::zeros(model.rows().len(), 2 + width + given.ncols());
        let (mut ones, mut sums) = (PerEntry::default(), lines(width));
        let mut cursor = model.training.cursor().without_values();
        for row in model.rows() {
            let indices = cursor.row(row).0;
            gather(simd, (vectors, Touch::First), indices, ones.ones(indices.len()), &mut sums);
            let count = indices.len().max(1) as f32;
            let pattern = floats(&sums)[..width].iter().map(|sum| sum / count.sqrt());
            let own = [1.0, count.ln()].into_iter().chain(pattern).chain(given.row(row).into_iter().copied());
            floats_mut(features.row_mut(row)).iter_mut().zip(own).for_each(|(to, x)| *to = x);
        }
        let gram = features.weighted_product(&vec![1.0; features.rows()], &features);
        factor.chain = Some(Chain::new(features, &factor.panel, &factor.bias));
        Reply::sums(gram.into_iter().collect())
    }
}
