//! A sweep: one step for every row, on the shards, and then one for every column, here.

use std::sync::Arc;

use cogent_common::{
    Result,
    completion::{Columns, Move, Pass},
};
use cogent_kernels::{
    chain::Chain,
    panel::{Line, PIECE, Panel, lines},
    step::{Heading, Moments, Size, Step, Stepper},
};
use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use super::{implicit::pull, link::Link};

/// What a sweep came to.
pub(super) struct Swept {
    /// `‖r‖²` at its end or, if it samples, after the rows' half.
    pub(super) misfit: f64,
    pub(super) rows: Moments,
    pub(super) cols: Moments,
}

/// Steps the rows by `step`, and the `columns` by what `then` makes of the rows' moments and,
/// where they are sampled, of their chain's products. Sampled columns come with their own chain.
/// `size` is that of a column. Two passes, or one where only biases move.
pub(super) fn sweep(
    link: &mut Link,
    (columns, mut chain): (&mut Columns, Option<&mut Chain>),
    size: impl Fn(usize) -> Size + Sync,
    mut step: Step,
    then: impl FnOnce(&Moments, ArrayView2<f64>) -> Step,
) -> Result<Swept> {
    let (cols, rank) = (columns.factor.rows(), columns.factor.width());
    let unobserved = link.implicit.as_ref().map(|feedback| feedback.unobserved);
    let dense = unobserved.map(|weight| columns.factor.product(&columns.factor) * weight);
    step.unobserved = dense.as_ref().map(|dense| dense.diag().to_owned());
    let shape = match (&step.sampling, &dense) {
        (Some(sampling), _) => sampling.prior.dim(),
        (_, dense) => dense.as_ref().map_or((0, 0), Array2::dim),
    };
    let sent = Columns {
        pull: dense.as_ref().map(|own| pull(own, own.diag().to_owned())),
        ..columns.clone()
    };
    let reply = link.pass(Pass::Sweep { columns: sent, step })?;
    let [misfit, rows, products] = reply.split([1, Moments::count(rank), shape.0 * shape.1])?;
    let products = ArrayView2::from_shape(shape, products).expect("the length was checked");
    let misfit = misfit[0] + dense.map_or(0.0, |dense| (dense * products).sum());
    let rows = Moments::from_sums(rows);
    let mut step = then(&rows, products);
    let dense = unobserved.map(|weight| &products * weight);
    step.unobserved = dense.as_ref().map(|dense| dense.diag().to_owned());
    let dense = dense.map(|dense| dense.mapv(|x| x as f32));
    let (residuals, mut direction) = reply.columns.of_all(cols, (1, rank))?;
    dense.iter().for_each(|dense| direction.add_product(&columns.factor, (-dense).view()));
    let centres =
        chain.as_ref().zip(step.sampling.as_ref()).map(|(chain, own)| chain.centres(&own.prior));
    let stride = direction.stride();

    // Each column's heading, and the slope of ½‖r‖² alone along it.
    let mut headings = vec![(Heading::default(), 0.0_f32); cols];
    let pieces = direction.pieces_mut().into_par_iter().zip(headings.par_chunks_mut(PIECE));
    let steppers = pieces.enumerate().map(|(piece, (directions, headings))| {
        let (mut stepper, mut gradient, mut spare) = (Stepper::new(&step), Vec::new(), lines(rank));
        for (at, heading) in headings.iter_mut().enumerate() {
            let (col, direction) = (piece * PIECE + at, &mut directions[at * stride..][..stride]);
            let (now, residual) =
                ((columns.factor.row(col), columns.bias[col]), residuals[(col, 0)] as f32);
            direction.clone_into(&mut gradient);
            let now =
                centres.as_ref().map_or(now, |centres| centres.deviation(col, now, &mut spare));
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

    let pulled = dense.map(|dense| {
        let mut pulled = Panel::scratch(cols, rank);
        pulled.add_product(&direction, dense.view());
        pulled
    });

    // A chain's step lengths are its paces, which last from sweep to sweep.
    let mut lengths = chain.as_ref().map_or(vec![0.0; cols], |chain| chain.paces.clone());
    let pieces = Arc::make_mut(&mut columns.factor).pieces_mut().into_par_iter();
    let pieces = pieces.zip(columns.bias.par_chunks_mut(PIECE)).zip(steppers);
    let pieces = pieces.zip(lengths.par_chunks_mut(PIECE)).enumerate();
    let totals = pieces.map(|(piece, (((factors, biases), mut stepper), lengths))| {
        let (mut change, mut drawn) = (0.0, lines(rank));
        for (at, bias) in biases.iter_mut().enumerate() {
            let (col, factor) = (piece * PIECE + at, &mut factors[at * stride..][..stride]);
            let ((mut heading, slope), size, along) =
                (headings[col], size(col), direction.row(col));
            let along_bias = size.0 * heading.bias * heading.bias;
            let curvature = measured.as_ref().map_or(along_bias, |all| all[(col, 0)] as f32)
                + pulled.as_ref().map_or(0.0, |pulled| Line::dot(pulled.row(col), along));
            let length = stepper.length(heading, curvature);
            if centres.is_some() {
                drawn.copy_from_slice(along);
                stepper.draw((col, size), (&mut drawn, &mut heading), length, &mut lengths[at]);
                stepper.take(size, (factor, bias), (&drawn, heading), 1.0);
            } else {
                stepper.take(size, (factor, bias), (along, heading), length);
                lengths[at] = length;
                change += f64::from(length * (length * curvature - 2.0 * slope));
            }
        }
        (change, stepper.finish())
    });
    let (mut misfit, mut sums) = (misfit, vec![0.0; Moments::count(rank)]);
    for (change, piece) in totals.collect::<Vec<_>>() {
        misfit += change;
        sums.iter_mut().zip(piece).for_each(|(sum, x)| *sum += x);
    }
    columns.moves.clear();
    match chain.as_mut().zip(step.sampling.as_ref()) {
        Some((chain, sampling)) => {
            chain.paces = lengths;
            chain.record((&columns.factor, &columns.bias), &step.energy, sampling.share);
        }
        None => columns.moves.extend(measured.map(|_| Move::Step(lengths))),
    }
    Ok(Swept { misfit: misfit.max(0.0), rows, cols: Moments::from_sums(&sums) })
}
