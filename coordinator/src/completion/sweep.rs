//! A sweep: one step for every row, on the shards, and then one for every column, here.

use std::sync::Arc;

use cogent_common::{
    Result,
    completion::{Columns, Move, Pass},
};
use cogent_kernels::{
    panel::{Line, PIECE},
    step::{Heading, Moments, Size, Step, Stepper},
};
use rayon::prelude::*;

use super::link::Link;

/// What a sweep came to.
pub(super) struct Swept {
    /// `‖r‖²` at its end.
    pub(super) misfit: f64,
    pub(super) rows: Moments,
    pub(super) cols: Moments,
}

/// Steps the rows by `step`, and the `columns` by what `then` makes of the rows' moments.
/// `size` is that of a column. Two passes, or one where only biases move.
pub(super) fn sweep(
    link: &mut Link,
    columns: &mut Columns,
    size: impl Fn(usize) -> Size + Sync,
    step: Step,
    then: impl FnOnce(&Moments) -> Step,
) -> Result<Swept> {
    let (cols, rank) = (columns.factor.rows(), columns.factor.width());
    let reply = link.pass(Pass::Sweep { columns: columns.clone(), step })?;
    let [misfit, rows] = reply.split([1, Moments::count(rank)])?;
    let (misfit, rows) = (misfit[0], Moments::from_sums(rows));
    let (residuals, mut direction) = reply.columns.of_all(cols, (1, rank))?;
    let (step, stride) = (then(&rows), direction.stride());

    // Each column's heading, and the slope of ½‖r‖² alone along it.
    let mut headings = vec![(Heading::default(), 0.0_f32); cols];
    let pieces = direction.pieces_mut().into_par_iter().zip(headings.par_chunks_mut(PIECE));
    let steppers = pieces.enumerate().map(|(piece, (lines, headings))| {
        let (mut stepper, mut gradient) = (Stepper::new(&step), Vec::new());
        for (at, heading) in headings.iter_mut().enumerate() {
            let (col, direction) = (piece * PIECE + at, &mut lines[at * stride..][..stride]);
            let (now, residual) =
                ((columns.factor.row(col), columns.bias[col]), residuals[(col, 0)] as f32);
            direction.clone_into(&mut gradient);
            heading.0 = stepper.direct(size(col), now, (direction, residual));
            heading.1 = Line::dot(&gradient, direction) + residual * heading.0.bias;
        }
        stepper
    });
    let steppers: Vec<Stepper> = steppers.collect();

    let direction = Arc::new(direction);
    let measured = match step.ridge.is_some() && rank > 0 {
        true => {
            let bias = headings.iter().map(|heading| heading.0.bias).collect();
            let reply = link.pass(Pass::Curvature(Columns::new(direction.clone(), bias)))?;
            Some(reply.columns.of_all(cols, (1, 0))?.0)
        }
        false => None,
    };

    let mut lengths = vec![0.0; cols];
    let pieces = Arc::make_mut(&mut columns.factor).pieces_mut().into_par_iter();
    let pieces = pieces.zip(columns.bias.par_chunks_mut(PIECE)).zip(steppers);
    let pieces = pieces.zip(lengths.par_chunks_mut(PIECE)).enumerate();
    let totals = pieces.map(|(piece, (((lines, biases), mut stepper), lengths))| {
        let mut change = 0.0;
        for (at, bias) in biases.iter_mut().enumerate() {
            let (col, factor) = (piece * PIECE + at, &mut lines[at * stride..][..stride]);
            let ((heading, slope), size) = (headings[col], size(col));
            let along_bias = size.0 * heading.bias * heading.bias;
            let curvature = measured.as_ref().map_or(along_bias, |all| all[(col, 0)] as f32);
            let length =
                stepper.take(size, (factor, bias), (direction.row(col), heading), curvature);
            lengths[at] = length;
            change += f64::from(length * (length * curvature - 2.0 * slope));
        }
        (change, stepper.finish())
    });
    let (mut misfit, mut sums) = (misfit, vec![0.0; Moments::count(rank)]);
    for (change, piece) in totals.collect::<Vec<_>>() {
        misfit += change;
        sums.iter_mut().zip(piece).for_each(|(sum, x)| *sum += x);
    }
    columns.moves = Vec::from_iter(measured.map(|_| Move::Step(lengths)));
    Ok(Swept { misfit: misfit.max(0.0), rows, cols: Moments::from_sums(&sums) })
}
