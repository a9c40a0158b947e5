//! The two passes of a sweep.

use cogent_common::shards::Reply;
use cogent_kernels::{
    panel::{Line, Panel, lines},
    step::{Step, Stepper},
};
use pulp::Simd;

use super::{Context, PerEntry, Pulled, floats, reply};
use crate::completion::{
    factor::Factor,
    kernels::{Indices, Touch, add_squares, dot_and_sum, dots, gather, scatter},
};

vectorised! {
    fn sweep(model, simd, factor: &'a mut Factor, step: &'a Step) {
        let (rank, cols) = (factor.rank(), model.columns.rows());
        let (mut gradient, mut sums) = (Panel::scratch(cols, rank), vec![0.0; cols]);
        let (mut buffer, mut changes) = (PerEntry::default(), PerEntry::default());
        let (mut stepper, mut direction, mut squares) = (Stepper::new(step), lines(rank), 0.0);
        let (pulled, components) = (Pulled::new(model.pull, factor), Vec::from_iter(0..rank as u32));
        let (mut spare, mut weighed) = (lines(rank), PerEntry::default());
        let mut chain = factor.chain.as_mut().zip(step.sampling.as_ref());
        let centres = chain.as_ref().map(|(chain, sampling)| chain.centres(&sampling.prior));
        let mut cursor = model.training.cursor();
        for row in model.rows() {
            let (indices, values) = cursor.row(row);
            let (u, bias) = (factor.panel.row_mut(row), &mut factor.bias[row]);
            let residuals = model.residuals(simd, (indices, values), (u, *bias), &mut buffer);
            let size = (model.mass(values), model.training.weights[row]);
            if step.ridge.is_some() {
                gather(simd, (model.columns, Touch::Again), indices, residuals, &mut direction);
                pulled.iter().for_each(|pulled| pulled.correct(row, &mut direction));
            }
            let from_prior = centres.as_ref().map_or((&*u, *bias), |centres| centres.deviation(row, (u, *bias), &mut spare));
            let mut heading = stepper.direct(size, from_prior, (&mut direction, dot_and_sum(simd, residuals, residuals).1));

            let changes = changes.reset(indices.len());
            dots(simd, (model.columns, Touch::Again), indices, &direction, (heading.bias, None), changes);
            let mut curvature = 0.0;
            if let Some(pull) = model.pull {
                // SAFETY: the components are below the rank.
                let all = unsafe { Indices::new(&components, rank, rank) };
                gather(simd, (&pull.matrix, Touch::Again), all, floats(&direction), &mut spare);
                curvature = Line::dot(&spare, &direction);
                changes.iter_mut().zip(values).for_each(|(change, confidence)| *change *= confidence);
            }
            let mut length = stepper.length(heading, curvature + model.misfit(simd, changes, values, &mut weighed));
            if let Some((chain, _)) = &mut chain {
                let place = (model.training.first_row + row, size);
                stepper.draw(place, (&mut direction, &mut heading), std::mem::replace(&mut length, 1.0), &mut chain.paces[row]);
                dots(simd, (model.columns, Touch::Again), indices, &direction, (heading.bias, None), changes);
            }
            stepper.take(size, (u, bias), (&direction, heading), length);
            residuals.iter_mut().zip(&*changes).for_each(|(residual, change)| *residual -= length * change);

            scatter(simd, (&mut gradient, Some(&mut sums)), indices, residuals, u);
            squares += f64::from(model.misfit(simd, residuals, values, &mut weighed));
        }
        let products = match chain {
            Some((chain, sampling)) => {
                chain.record((&factor.panel, &factor.bias), &step.energy, sampling.share);
                Some(chain.products(&factor.panel, &factor.bias))
            }
            None => pulled.map(|_| factor.panel.product(&factor.panel)),
        };
        let all = [vec![squares], stepper.finish(), Vec::from_iter(products.into_iter().flatten())];
        reply(model.training, all.concat(), &[&sums], Some(gradient))
    }
}

vectorised! {
    fn curvature(model, simd, factor: &'a Factor) {
        let (mut curvatures, mut buffer) = (vec![0.0; model.bias.len()], PerEntry::default());
        let mut cursor = model.training.cursor();
        if !model.is_implicit {
            cursor = cursor.without_values();
        }
        for row in model.rows() {
            let (indices, confidences) = cursor.row(row);
            let changes = buffer.reset(indices.len());
            dots(simd, (model.columns, Touch::First), indices, factor.panel.row(row), (0.0, Some(model.bias)), changes);
            changes.iter_mut().zip(confidences).for_each(|(change, confidence)| *change *= confidence.sqrt());
            add_squares(&mut curvatures, indices, changes);
        }
        reply(model.training, Vec::new(), &[&curvatures], None)
    }
}
