//! The two passes of a sweep.

use cogent_common::{completion::RowStep, shards::Reply};
use pulp::Simd;

use super::{Model, PerEntry, column_sums, floats, floats_mut, padded, square};
use crate::completion::{
    factor::Factor,
    kernels::{Touch, add_squares, dot_and_sum, dots, gather, scatter},
    panel::{Panel, lines},
};

vectorised! {
    fn sweep(model, simd, factor: &'a mut Factor, step: &'a RowStep) {
        let (rank, cols) = (factor.rank(), model.columns.rows());
        let (mut gradient, mut sums) = (Panel::zeros(cols, rank), vec![0.0; cols]);
        let (mut buffer, mut changes) = (PerEntry::default(), PerEntry::default());
        let (mut squares, mut norms, mut energies) = ([0.0; 2], vec![0.0; rank], vec![0.0; rank]);
        let ridge = step.ridge.as_ref().map_or_else(|| lines(rank), |ridge| padded(ridge.view()));
        let (ridge, energy) = (floats(&ridge), padded(step.energy.view()));
        let (mut slope, mut direction, mut damped) = (lines(rank), lines(rank), lines(rank));

        for row in model.rows() {
            let (u, bias) = (factor.panel.row_mut(row), &mut factor.bias[row]);
            let (indices, residuals) = model.residuals(simd, row, (u, *bias), &mut buffer);
            let (count, weight) = (indices.len() as f32, model.training.weights[row]);

            // The direction: the gradient, scaled by an estimate of the Hessian's diagonal.
            let (mut descent, mut curvature, mut bias_direction) = (0.0, 0.0, 0.0);
            if step.ridge.is_some() {
                gather(simd, (model.columns, Touch::Again), indices, residuals, &mut slope);
                let (slope, direction, damped) = (floats_mut(&mut slope), floats_mut(&mut direction), floats_mut(&mut damped));
                let outputs = slope.iter_mut().zip(direction.iter_mut().zip(damped.iter_mut()));
                for ((slope, (direction, damped)), (u, (ridge, energy))) in outputs.zip(floats(u).iter().zip(ridge.iter().zip(floats(&energy)))) {
                    *slope -= weight * ridge * u;
                    *direction = *slope / (count * energy + weight * ridge + f32::MIN_POSITIVE);
                    *damped = weight * ridge * *direction;
                }
                descent = dot_and_sum(simd, slope, direction).0;
                curvature = dot_and_sum(simd, damped, direction).0;
            }
            if let Some(penalty) = step.bias_penalty {
                let slope = dot_and_sum(simd, residuals, residuals).1 - penalty * *bias;
                bias_direction = slope / (count + penalty + f32::MIN_POSITIVE);
                descent += slope * bias_direction;
                curvature += penalty * bias_direction * bias_direction;
            }

            // The exact line search, over-relaxed.
            let changes = changes.reset(indices.len());
            dots(simd, (model.columns, Touch::Again), indices, &direction, (bias_direction, None), changes);
            curvature += dot_and_sum(simd, changes, changes).0;
            let length = if curvature.is_normal() { step.relaxation * descent / curvature } else { 0.0 };
            *bias += length * bias_direction;
            floats_mut(u).iter_mut().zip(floats(&direction)).for_each(|(u, direction)| *u += length * direction);
            residuals.iter_mut().zip(&*changes).for_each(|(residual, change)| *residual -= length * change);

            scatter(simd, (&mut gradient, Some(&mut sums)), indices, residuals, u);
            squares[0] += f64::from(dot_and_sum(simd, residuals, residuals).0);
            squares[1] += square(*bias);
            for ((norm, energy), &u) in norms.iter_mut().zip(&mut energies).zip(floats(u)) {
                *norm += f64::from(weight) * square(u);
                *energy += f64::from(count) * square(u);
            }
        }
        column_sums(&[&squares[..], &norms, &energies].concat(), &sums, &gradient)
    }
}

vectorised! {
    fn curvature(model, simd, factor: &'a Factor) {
        let (mut curvatures, mut buffer) = (vec![0.0; model.bias.len()], PerEntry::default());
        for row in model.rows() {
            let indices = model.training.row(row).0;
            let changes = buffer.reset(indices.len());
            dots(simd, (model.columns, Touch::First), indices, factor.panel.row(row), (0.0, Some(model.bias)), changes);
            add_squares(&mut curvatures, indices, changes);
        }
        column_sums(&[], &curvatures, &Panel::zeros(0, 0))
    }
}
