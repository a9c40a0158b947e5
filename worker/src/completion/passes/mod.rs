//! The passes over a shard's entries; [`Pass`](cogent_common::completion::Pass) says what each
//! returns. All walk the rows in order. Within a row, sums are in single precision.

use bytemuck::{cast_slice, cast_slice_mut};
use cogent_common::{
    completion::{Scored, Setup, UNSEEN},
    memory::zeroed,
    shards::Reply,
};
use ndarray::ArrayView1;
use pulp::{Arch, Simd};

use super::{
    factor::Factor,
    kernels::{Indices, Touch, dots},
    lanes::prefetch,
    panel::{LINE, Line, Panel, lines},
    training::Training,
};

/// A shard's entries beside the columns of a request.
#[derive(Clone, Copy)]
pub(super) struct Model<'a> {
    pub(super) training: &'a Training,
    pub(super) setup: &'a Setup,
    pub(super) columns: &'a Panel,
    pub(super) bias: &'a [f32],
    pub(super) arch: Arch,
}

/// Declares a pass whose body is compiled once for each instruction set, and chosen at run time.
macro_rules! vectorised {
    (fn $name:ident($model:ident, $simd:ident, $($argument:ident: $type:ty),*) $body:block) => {
        impl<'a> Model<'a> {
            pub(in crate::completion) fn $name(self, $($argument: $type),*) -> Reply {
                struct Call<'a>(Model<'a>, $($type),*);
                impl pulp::WithSimd for Call<'_> {
                    type Output = Reply;

                    #[inline(always)]
                    fn with_simd<S: Simd>(self, $simd: S) -> Reply {
                        let Call($model, $($argument),*) = self;
                        $body
                    }
                }
                self.arch.dispatch(Call(self, $($argument),*))
            }
        }
    };
}

mod atoms;
mod power;
mod sweep;

/// One number for each entry of a row, followed by zeros up to a whole line.
#[derive(Default)]
struct PerEntry(Vec<Line>);

impl PerEntry {
    #[inline(always)]
    fn reset(&mut self, entries: usize) -> &mut [f32] {
        let count = entries.div_ceil(LINE);
        if self.0.len() < count {
            self.0 = lines(2 * entries);
        }
        if let Some(last) = self.0[..count].last_mut() {
            *last = Line([0.0; LINE]);
        }
        cast_slice_mut(&mut self.0[..count])
    }
}

#[inline(always)]
fn floats(lines: &[Line]) -> &[f32] {
    cast_slice(lines)
}

#[inline(always)]
fn floats_mut(lines: &mut [Line]) -> &mut [f32] {
    cast_slice_mut(lines)
}

fn padded(values: ArrayView1<f32>) -> Vec<Line> {
    let mut padded = lines(values.len());
    floats_mut(&mut padded).iter_mut().zip(values).for_each(|(to, &value)| *to = value);
    padded
}

#[inline(always)]
fn square(value: f32) -> f64 {
    f64::from(value) * f64::from(value)
}

/// Lays out a reply: the `head`, a number for each column, and a row of `panel` for each column.
fn column_sums(head: &[f64], each: &[f32], panel: &Panel) -> Reply {
    let mut sums = zeroed::<f64>(head.len() + each.len() + panel.rows() * panel.width());
    sums.clear();
    sums.extend(head);
    sums.extend(each.iter().map(|&sum| f64::from(sum)));
    for col in 0..panel.rows() {
        sums.extend(floats(panel.row(col))[..panel.width()].iter().map(|&sum| f64::from(sum)));
    }
    Reply::sums(sums)
}

/// Brings values into the solver's units. The mean is split into a single-precision part, which
/// is taken from the values without loss, and a remainder, which joins the row's bias.
#[derive(Clone, Copy)]
struct Units {
    mean: f32,
    remainder: f32,
    inverse_scale: f32,
}

impl Units {
    #[inline(always)]
    fn of(setup: &Setup) -> Self {
        let mean = (setup.mean / setup.scale) as f32;
        Self {
            mean,
            remainder: (setup.mean / setup.scale - f64::from(mean)) as f32,
            inverse_scale: setup.scale.recip() as f32,
        }
    }

    #[inline(always)]
    fn centred(self, value: f32) -> f32 {
        value * self.inverse_scale - self.mean
    }
}

impl<'a> Model<'a> {
    #[inline(always)]
    fn rows(self) -> std::ops::Range<usize> {
        0..self.training.shape().0
    }

    /// A row's weight in the image of a [`Block`](cogent_common::completion::Block).
    #[inline(always)]
    fn metric(self, row: usize, damping: Option<f32>) -> f32 {
        let damped = |damping| self.training.row(row).0.len() as f32 + damping;
        damping.map_or(self.training.weights[row], damped)
    }

    /// A row's indices and residuals, given its factor and its bias.
    #[inline(always)]
    fn residuals<'b, S: Simd>(
        self,
        simd: S,
        row: usize,
        (factor, bias): (&[Line], f32),
        out: &'b mut PerEntry,
    ) -> (Indices<'a>, &'b mut [f32]) {
        let ((indices, values), units) = (self.training.row(row), Units::of(self.setup));
        let out = out.reset(indices.len());
        // The values come from main memory while the dot products are under way.
        values.chunks(LINE).take(8).for_each(|line| prefetch(line.as_ptr()));
        dots(
            simd,
            (self.columns, Touch::First),
            indices,
            factor,
            (bias + units.remainder, Some(self.bias)),
            out,
        );
        for (out, &value) in out.iter_mut().zip(values) {
            *out = units.centred(value) - *out;
        }
        (indices, out)
    }

    /// The squared error and the count of `entries`, in the data's units.
    pub(super) fn score(
        self,
        factor: &Factor,
        entries: impl Iterator<Item = &'a Scored>,
        (least, most): (f64, f64),
    ) -> [f64; 2] {
        let (rows, columns) = (factor.panel.view(), self.columns.view());
        entries.fold([0.0; 2], |[error, count], &Scored { row, col, value }| {
            let known = |index: u32| (index != UNSEEN).then_some(index as usize);
            let (row, col) = (known(row), known(col));
            let biases =
                row.map_or(0.0, |row| factor.bias[row]) + col.map_or(0.0, |col| self.bias[col]);
            let product =
                row.zip(col).map_or(0.0, |(row, col)| rows.row(row).dot(&columns.row(col)));
            let prediction =
                self.setup.mean + self.setup.scale * (f64::from(biases) + f64::from(product));
            [error + (prediction.max(least).min(most) - f64::from(value)).powi(2), count + 1.0]
        })
    }
}

pub(super) fn census(training: &Training, setup: &Setup) -> Reply {
    let (rows, cols) = training.shape();
    let mut counts = vec![0_u32; cols];
    let (mut squares, inverse_scale) = ([0.0; 8], setup.scale.recip());
    for row in 0..rows {
        let (indices, values) = training.row(row);
        indices.as_slice().iter().for_each(|&col| counts[col as usize] += 1);
        // Several sums, so that an addition need not wait for the one before.
        let square = |value: &f32| ((f64::from(*value) - setup.mean) * inverse_scale).powi(2);
        let (groups, rest) = values.as_chunks::<8>();
        for group in groups {
            squares.iter_mut().zip(group).for_each(|(sum, value)| *sum += square(value));
        }
        squares[0] += rest.iter().map(square).sum::<f64>();
    }
    Reply::sums(
        [squares.iter().sum()].into_iter().chain(counts.into_iter().map(f64::from)).collect(),
    )
}
