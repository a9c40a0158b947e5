//! The passes over a shard's entries; [`Pass`](cogent_common::completion::Pass) says what each
//! returns. All walk the rows in order. Within a row, sums are in single precision.

use bytemuck::{cast_slice, cast_slice_mut};
use cogent_common::{
    completion::{ColumnSums, Pull, Setup},
    shards::Reply,
};
use cogent_kernels::panel::{LINE, Line, Panel, lines};
use ndarray::Array2;
use pulp::{Arch, Simd};

use super::{
    factor::Factor,
    kernels::{Indices, Touch, dot_and_sum, dots},
    training::Training,
};

/// A shard's entries beside the columns of a request.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub(super) training: &'a Training,
    pub(super) setup: &'a Setup,
    pub(super) columns: &'a Panel,
    pub(super) bias: &'a [f32],
    /// Whether the values are the confidences of implicit feedback.
    pub(super) is_implicit: bool,
    pub(super) pull: Option<&'a Pull>,
    pub(super) arch: Arch,
}

/// A [`Pull`], applied to each of a shard's rows.
struct Pulled<'a> {
    rows: Panel,
    squares: &'a [f32],
}

impl<'a> Pulled<'a> {
    fn new(pull: Option<&'a Pull>, factor: &Factor) -> Option<Self> {
        let Pull { matrix, squares } = pull?;
        let mut rows = Panel::scratch(factor.bias.len(), matrix.width());
        rows.add_product(&factor.panel, matrix.view());
        Some(Self { rows, squares })
    }

    /// Takes the dense part from a row's `Σ r b_j`.
    #[inline(always)]
    fn correct(&self, row: usize, sums: &mut [Line]) {
        floats_mut(sums).iter_mut().zip(floats(self.rows.row(row))).for_each(|(sum, x)| *sum -= x);
    }
}

/// Declares a pass whose body is compiled once for each instruction set, and chosen at run time.
macro_rules! vectorised {
    (fn $name:ident($model:ident, $simd:ident, $($argument:ident: $type:ty),*) $body:block) => {
        impl<'a> Context<'a> {
            pub(in crate::completion) fn $name(self, $($argument: $type),*) -> Reply {
                struct Call<'a>(Context<'a>, $($type),*);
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
mod features;
mod power;
mod score;
mod sweep;
pub(super) mod values;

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

    #[inline(always)]
    fn ones(&mut self, entries: usize) -> &mut [f32] {
        let ones = self.reset(entries);
        ones[..entries].fill(1.0);
        ones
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

#[inline(always)]
fn square(value: f32) -> f64 {
    f64::from(value) * f64::from(value)
}

/// A reply of `sums`, and for each of the shard's columns one of each of `numbers` and a vector.
fn reply<T: Copy + Into<f64>>(
    training: &Training,
    sums: Vec<f64>,
    numbers: &[&[T]],
    vectors: Option<Panel>,
) -> Reply {
    let cols = training.shape().1;
    let mut table = Array2::zeros((cols, numbers.len()));
    for (mut to, &from) in table.columns_mut().into_iter().zip(numbers) {
        ndarray::Zip::from(&mut to).and(from).for_each(|to, &from| *to = from.into());
    }
    let vectors = vectors.unwrap_or_else(|| Panel::zeros(cols, 0));
    let (cols, listed) = (training.all_cols, training.listed.clone());
    Reply { sums, columns: ColumnSums { cols, listed, numbers: table, vectors }, parts: Vec::new() }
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

impl Context<'_> {
    #[inline(always)]
    fn rows(self) -> std::ops::Range<usize> {
        0..self.training.shape().0
    }

    /// The weight of a row with `count` entries in the image of a
    /// [`Block`](cogent_common::completion::Block).
    #[inline(always)]
    fn metric(self, row: usize, count: usize, damping: Option<f32>) -> f32 {
        damping.map_or(self.training.weights[row], |damping| count as f32 + damping)
    }

    /// A row's residuals, given its entries, its factor and its bias.
    #[inline(always)]
    fn residuals<'b, S: Simd>(
        self,
        simd: S,
        (indices, values): (Indices, &[f32]),
        (factor, bias): (&[Line], f32),
        out: &'b mut PerEntry,
    ) -> &'b mut [f32] {
        let (out, units) = (out.reset(indices.len()), Units::of(self.setup));
        dots(
            simd,
            (self.columns, Touch::First),
            indices,
            factor,
            (bias + units.remainder, Some(self.bias)),
            out,
        );
        let entries = out.iter_mut().zip(values);
        match self.is_implicit {
            true => entries.for_each(|(out, confidence)| *out = confidence * (1.0 - *out)),
            false => entries.for_each(|(out, &value)| *out = units.centred(value) - *out),
        }
        out
    }

    /// Twice the loss of a row's entries, from their `residuals`.
    #[inline(always)]
    fn misfit<S: Simd>(
        self,
        simd: S,
        residuals: &[f32],
        values: &[f32],
        spare: &mut PerEntry,
    ) -> f32 {
        if !self.is_implicit {
            return dot_and_sum(simd, residuals, residuals).0;
        }
        let errors = spare.reset(values.len());
        for (error, (residual, confidence)) in errors.iter_mut().zip(residuals.iter().zip(values)) {
            *error = residual / (confidence + f32::MIN_POSITIVE);
        }
        dot_and_sum(simd, residuals, errors).0
    }

    /// How much a row's entries weigh in the loss.
    #[inline(always)]
    fn mass(self, values: &[f32]) -> f32 {
        if self.is_implicit { ndarray::aview1(values).sum() } else { values.len() as f32 }
    }
}

pub(super) fn census(training: &Training, setup: &Setup, is_implicit: bool) -> Reply {
    let (rows, cols) = training.shape();
    let (mut counts, mut reach, mut pairs) = (vec![0_u32; cols], 0.0, 0.0);
    let (mut squares, inverse_scale) = ([0.0; 8], setup.scale.recip());
    let mut cursor = training.cursor();
    for row in 0..rows {
        let (indices, values) = cursor.row(row);
        indices.as_slice().iter().for_each(|&col| counts[col as usize] += 1);
        reach += values.len() as f64 / f64::from(training.weights[row]);
        pairs += (values.len() as f64).powi(2);
        // Several sums, so that an addition need not wait for the one before.
        let square = |value: &f32| match is_implicit {
            true => f64::from(*value),
            false => ((f64::from(*value) - setup.mean) * inverse_scale).powi(2),
        };
        let (groups, rest) = values.as_chunks::<8>();
        for group in groups {
            squares.iter_mut().zip(group).for_each(|(sum, value)| *sum += square(value));
        }
        squares[0] += rest.iter().map(square).sum::<f64>();
    }
    reply(training, vec![squares.iter().sum(), reach, pairs], &[&counts], None)
}
