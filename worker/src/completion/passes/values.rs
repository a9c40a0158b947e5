//! The passes that look only at the values, before there is a model.

use cogent_common::{
    completion::{Rows, Scored, UNSEEN},
    shards::{Part, Reply},
};
use cogent_kernels::random::mix;
use ndarray::Array2;

use super::reply;
use crate::completion::training::Training;

pub(in crate::completion) fn tally(
    training: &Training,
    mean: f64,
    (low, high): (f64, f64),
    shift: Option<f64>,
) -> Reply {
    const LANES: usize = 8;
    let (low, high) = (low as f32, high as f32);
    let (mut squares, mut counts, mut logarithms) = ([0.0; LANES], [0_u64; 2], [0.0; 2]);
    training.for_each_run(|values| {
        // Several sums, so that an addition need not wait for the one before.
        let (groups, rest) = values.as_chunks::<LANES>();
        let square = |value: &f32| (f64::from(*value) - mean).powi(2);
        for group in groups {
            squares.iter_mut().zip(group).for_each(|(sum, value)| *sum += square(value));
        }
        squares[0] += rest.iter().map(square).sum::<f64>();
        counts[0] += u64::from(values.iter().map(|&value| u32::from(value <= low)).sum::<u32>());
        counts[1] += u64::from(values.iter().map(|&value| u32::from(value >= high)).sum::<u32>());
        if let Some(shift) = shift {
            for logarithm in values.iter().map(|&value| (f64::from(value) + shift).ln()) {
                logarithms = [logarithms[0] + logarithm, logarithms[1] + logarithm * logarithm];
            }
        }
    });
    Reply::sums([&[squares.iter().sum()][..], &counts.map(|n| n as f64), &logarithms].concat())
}

pub(in crate::completion) fn spread(training: &Training, of_rows: bool) -> Reply {
    let ((rows, cols), mut cursor) = (training.shape(), training.cursor());
    if of_rows {
        let mut factor = Array2::zeros((rows, 3));
        for (row, mut to) in factor.outer_iter_mut().enumerate() {
            let values = ndarray::aview1(cursor.row(row).1).mapv(f64::from);
            let deviation = if values.is_empty() { 0.0 } else { values.std(0.0) };
            let moments = [values.len() as f64, values.mean().unwrap_or(0.0), deviation];
            to.assign(&ndarray::aview1(&moments.map(|moment| moment as f32)));
        }
        return Part::Rows(Rows { factor, bias: Vec::new() }).into();
    }
    let [mut counts, mut sums, mut squares] = [(); 3].map(|()| vec![0.0; cols]);
    for row in 0..rows {
        let (indices, values) = cursor.row(row);
        for (&col, value) in indices.as_slice().iter().zip(values.iter().map(|&x| f64::from(x))) {
            counts[col as usize] += 1.0;
            sums[col as usize] += value;
            squares[col as usize] += value * value;
        }
    }
    reply(training, Vec::new(), &[&counts, &sums, &squares], None)
}

pub(in crate::completion) fn users(
    training: &Training,
    validation: impl Iterator<Item = Scored>,
    (of_rows, every): (bool, u64),
    seed: u64,
) -> Reply {
    let in_job = |entry: Scored| Scored { row: entry.row + training.first_row as u32, ..entry };
    let is_drawn = |entry: &Scored| {
        mix(!seed, if of_rows { entry.row } else { entry.col }.into()).is_multiple_of(every)
    };
    let known =
        validation.filter(|entry| entry.row != UNSEEN && entry.col != UNSEEN && entry.value > 0.0);
    let mut drawn =
        Vec::from_iter(known.map(|entry| in_job(Scored { value: 1.0, ..entry })).filter(is_drawn));
    let mut cursor = training.cursor().without_values();
    for row in 0..training.shape().0 as u32 {
        let entry = |col| in_job(Scored { row, col, value: 0.0 });
        if !of_rows || is_drawn(&entry(0)) {
            let cols = cursor.row(row as usize).0.as_slice().iter();
            drawn.extend(cols.map(|&col| entry(training.job_col(col))).filter(is_drawn));
        }
    }
    Part::Scored(drawn).into()
}
