//! The passes that apply the gradient's square to vectors, for the oracle and the certificate.

use cogent_common::{
    completion::{Block, Setup},
    shards::Reply,
};
use cogent_kernels::panel::{Line, Panel, lines};
use pulp::Simd;

use super::{Context, PerEntry, Pulled, Units, floats, floats_mut, reply, square};
use crate::completion::{
    factor::Factor,
    kernels::{Touch, dot_and_sum, gather, scatter},
};

vectorised! {
    fn power(model, simd, factor: &'a Factor, block: &'a Panel, asked: &'a Block, dual: bool) {
        let (mut product, mut sums) = (Panel::scratch(block.rows(), block.width()), vec![0.0; block.rows()]);
        let (mut image, mut buffer, mut centred) = (lines(block.width()), PerEntry::default(), PerEntry::default());
        let (units, mut head) = (Units::of(model.setup), [0.0; 3]);
        let [own, pulled] = [model.pull, asked.pull.as_ref()].map(|pull| Pulled::new(pull, factor));
        let mut images = pulled.as_ref().map(|_| Panel::scratch(model.rows().len(), block.width()));
        let mut cursor = model.training.cursor();
        for row in model.rows() {
            let (indices, values) = cursor.row(row);
            let (residuals, metric) = match asked.pattern {
                Some(power) => (buffer.ones(indices.len()), (indices.len().max(1) as f32).powf(power)),
                None => (
                    model.residuals(simd, (indices, values), (factor.panel.row(row), factor.bias[row]), &mut buffer),
                    model.metric(row, indices.len(), asked.damping),
                ),
            };
            gather(simd, (block, Touch::First), indices, residuals, &mut image);
            pulled.iter().for_each(|pulled| pulled.correct(row, &mut image));
            let inverse = metric.recip();
            floats_mut(&mut image).iter_mut().for_each(|value| *value *= inverse);
            images.iter_mut().for_each(|images| images.row_mut(row).copy_from_slice(&image));
            if !dual {
                scatter(simd, (&mut product, None), indices, residuals, &image);
                continue;
            }
            scatter(simd, (&mut product, Some(&mut sums)), indices, residuals, &image);
            head[0] += f64::from(model.misfit(simd, residuals, values, &mut centred));
            head[0] += own.as_ref().map_or(0.0, |own| Line::dot(own.rows.row(row), factor.panel.row(row)).into());
            let centred = centred.reset(indices.len());
            for (centred, &value) in centred.iter_mut().zip(values) {
                *centred = if model.is_implicit { 1.0 } else { units.centred(value) - units.remainder };
            }
            let (overlap, sum) = dot_and_sum(simd, residuals, centred);
            head[1] += f64::from(overlap);
            head[2] += square(sum);
        }
        let (head, sums): (&[f64], &[&[f32]]) = if dual { (&head, &[&sums]) } else { (&[], &[]) };
        let products = images.into_iter().flat_map(|images| factor.panel.product(&images));
        reply(model.training, head.iter().copied().chain(products).collect(), sums, Some(product))
    }
}

vectorised! {
    fn exact_power(model, simd, factor: &'a Factor, vector: &'a [f64], pull: &'a [f64]) {
        let Setup { mean, scale, weighting, .. } = *model.setup;
        let (mut head, mut buffer) = ([0.0; 3], PerEntry::default());
        let (mut sums, mut product) = (vec![0.0; vector.len()], vec![0.0; vector.len()]);
        let (own, mut products) = (Pulled::new(model.pull, factor), vec![0.0; pull.len()]);
        let mut cursor = model.training.cursor();
        for row in model.rows() {
            let (indices, values) = cursor.row(row);
            let residuals = model.residuals(simd, (indices, values), (factor.panel.row(row), factor.bias[row]), &mut buffer);
            let entries = || indices.as_slice().iter().zip(residuals.iter()).map(|(&col, &r)| (col as usize, f64::from(r)));
            let (mut squares, mut overlap, mut sum, mut image) = (0.0, 0.0, 0.0, 0.0);
            for ((col, residual), &value) in entries().zip(values) {
                let (weight, target) = match model.is_implicit {
                    true => (f64::from(value + f32::MIN_POSITIVE), 1.0),
                    false => (1.0, f64::from(value) - mean),
                };
                squares += residual * residual / weight;
                overlap += residual * target;
                sum += residual;
                image += residual * vector[col];
            }
            let u = || floats(factor.panel.row(row)).iter().map(|&u| f64::from(u));
            if let Some(own) = &own {
                squares += u().zip(floats(own.rows.row(row))).map(|(u, &x)| u * f64::from(x)).sum::<f64>();
                image -= u().zip(pull).map(|(u, x)| u * x).sum::<f64>();
            }
            head = [head[0] + squares, head[1] + overlap / scale, head[2] + sum * sum];
            image /= (indices.len().max(1) as f64).powf(weighting);
            products.iter_mut().zip(u()).for_each(|(sum, u)| *sum += u * image);
            for (col, residual) in entries() {
                sums[col] += residual;
                product[col] += residual * image;
            }
        }
        reply(model.training, [&head[..], &products].concat(), &[&sums, &product], None)
    }
}
