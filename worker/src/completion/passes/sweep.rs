//! The two passes of a sweep.

use cogent_common::shards::Reply;
use cogent_kernels::{
    panel::{Panel, lines},
    step::{Step, Stepper},
};
use pulp::Simd;

use super::{Context, PerEntry, reply};
use crate::completion::{
    factor::Factor,
    kernels::{Touch, add_squares, dot_and_sum, dots, gather, scatter},
};

vectorised! {
    fn sweep(model, simd, factor: &'a mut Factor, step: &'a Step) {
        let (rank, cols) = (factor.rank(), model.columns.rows());
        let (mut gradient, mut sums) = (Panel::scratch(cols, rank), vec![0.0; cols]);
        let (mut buffer, mut changes) = (PerEntry::default(), PerEntry::default());
        let (mut stepper, mut direction, mut squares) = (Stepper::new(step), lines(rank), 0.0);
        let mut cursor = model.training.cursor();
        for row in model.rows() {
            let (indices, values) = cursor.row(row);
            let (u, bias) = (factor.panel.row_mut(row), &mut factor.bias[row]);
            let residuals = model.residuals(simd, (indices, values), (u, *bias), &mut buffer);
            let size = (indices.len() as f32, model.training.weights[row]);
            if step.ridge.is_some() {
                gather(simd, (model.columns, Touch::Again), indices, residuals, &mut direction);
            }
            let heading = stepper.direct(size, (u, *bias), (&mut direction, dot_and_sum(simd, residuals, residuals).1));

            let changes = changes.reset(indices.len());
            dots(simd, (model.columns, Touch::Again), indices, &direction, (heading.bias, None), changes);
            let length = stepper.take(size, (u, bias), (&direction, heading), dot_and_sum(simd, changes, changes).0);
            residuals.iter_mut().zip(&*changes).for_each(|(residual, change)| *residual -= length * change);

            scatter(simd, (&mut gradient, Some(&mut sums)), indices, residuals, u);
            squares += f64::from(dot_and_sum(simd, residuals, residuals).0);
        }
        reply(model.training, [vec![squares], stepper.finish()].concat(), &[&sums], Some(gradient))
    }
}

vectorised! {
    fn curvature(model, simd, factor: &'a Factor) {
        let (mut curvatures, mut buffer) = (vec![0.0; model.bias.len()], PerEntry::default());
        let mut cursor = model.training.cursor().without_values();
        for row in model.rows() {
            let indices = cursor.row(row).0;
            let changes = buffer.reset(indices.len());
            dots(simd, (model.columns, Touch::First), indices, factor.panel.row(row), (0.0, Some(model.bias)), changes);
            add_squares(&mut curvatures, indices, changes);
        }
        reply(model.training, Vec::new(), &[&curvatures], None)
    }
}
