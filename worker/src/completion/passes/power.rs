//! The passes that apply the gradient's square to vectors, for the oracle and the certificate.

use cogent_common::{completion::Setup, shards::Reply};
use cogent_kernels::panel::{Panel, lines};
use pulp::Simd;

use super::{Context, PerEntry, Units, floats_mut, reply, square};
use crate::completion::{
    factor::Factor,
    kernels::{Touch, dot_and_sum, gather, scatter},
};

vectorised! {
    fn power(model, simd, factor: &'a Factor, block: &'a Panel, damping: Option<f32>, dual: bool) {
        let (mut product, mut sums) = (Panel::scratch(block.rows(), block.width()), vec![0.0; block.rows()]);
        let (mut image, mut buffer, mut centred) = (lines(block.width()), PerEntry::default(), PerEntry::default());
        let (units, mut head) = (Units::of(model.setup), [0.0; 3]);
        let mut cursor = model.training.cursor();
        for row in model.rows() {
            let (indices, values) = cursor.row(row);
            let residuals = model.residuals(simd, (indices, values), (factor.panel.row(row), factor.bias[row]), &mut buffer);
            gather(simd, (block, Touch::First), indices, residuals, &mut image);
            let inverse = model.metric(row, indices.len(), damping).recip();
            floats_mut(&mut image).iter_mut().for_each(|value| *value *= inverse);
            if !dual {
                scatter(simd, (&mut product, None), indices, residuals, &image);
                continue;
            }
            scatter(simd, (&mut product, Some(&mut sums)), indices, residuals, &image);
            let centred = centred.reset(indices.len());
            for (centred, &value) in centred.iter_mut().zip(values) {
                *centred = units.centred(value) - units.remainder;
            }
            let (squares, sum) = dot_and_sum(simd, residuals, residuals);
            head[0] += f64::from(squares);
            head[1] += f64::from(dot_and_sum(simd, residuals, centred).0);
            head[2] += square(sum);
        }
        let (head, sums): (&[f64], &[&[f32]]) = if dual { (&head, &[&sums]) } else { (&[], &[]) };
        reply(model.training, head.to_vec(), sums, Some(product))
    }
}

vectorised! {
    fn exact_power(model, simd, factor: &'a Factor, vector: &'a [f64]) {
        let Setup { mean, scale, weighting, .. } = *model.setup;
        let (mut head, mut buffer) = ([0.0; 3], PerEntry::default());
        let (mut sums, mut product) = (vec![0.0; vector.len()], vec![0.0; vector.len()]);
        let mut cursor = model.training.cursor();
        for row in model.rows() {
            let (indices, values) = cursor.row(row);
            let residuals = model.residuals(simd, (indices, values), (factor.panel.row(row), factor.bias[row]), &mut buffer);
            let entries = || indices.as_slice().iter().zip(residuals.iter()).map(|(&col, &r)| (col as usize, f64::from(r)));
            let (mut squares, mut overlap, mut sum, mut image) = (0.0, 0.0, 0.0, 0.0);
            for ((col, residual), &value) in entries().zip(values) {
                squares += residual * residual;
                overlap += residual * (f64::from(value) - mean);
                sum += residual;
                image += residual * vector[col];
            }
            head = [head[0] + squares, head[1] + overlap / scale, head[2] + sum * sum];
            image /= (indices.len().max(1) as f64).powf(weighting);
            for (col, residual) in entries() {
                sums[col] += residual;
                product[col] += residual * image;
            }
        }
        reply(model.training, head.to_vec(), &[&sums, &product], None)
    }
}
