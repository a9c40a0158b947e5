//! Factors laid out for the vector kernels, and the dense operations on them.

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, Axis, Zip, s};
use rayon::prelude::*;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{
    dense::{add_product, add_product_f32},
    encoding,
    memory::{HUGE_PAGE, Spares, zeroed},
};

/// The most atoms, or vectors in a block, that a pass takes.
pub const MAX_RANK: usize = 4096;

/// The most rows or columns that a matrix may have.
pub const MAX_SIDE: usize = 1 << 30;

/// The floats in a cache line.
pub const LINE: usize = 16;

/// Threads share a panel in pieces of this many rows, so that no sum depends on their number. The
/// size is a judgement, with no measurement on record.
pub const PIECE: usize = 4096;

/// Rows that are multiplied at a time, so that they stay in cache.
const ROWS_AT_ONCE: usize = 512;

/// One cache line of a factor's row.
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Line(pub [f32; LINE]);

impl Line {
    /// `⟨a, b⟩`.
    pub fn dot(a: &[Self], b: &[Self]) -> f32 {
        let mut lanes = [0.0; LINE];
        a.iter().zip(b).for_each(|(a, b)| (0..LINE).for_each(|k| lanes[k] += a.0[k] * b.0[k]));
        Self(lanes).sum()
    }

    /// Adds by halves, which the compiler turns into vector operations.
    #[inline(always)]
    pub fn sum(self) -> f32 {
        let eight: [f32; 8] = std::array::from_fn(|k| self.0[k] + self.0[k + 8]);
        let four: [f32; 4] = std::array::from_fn(|k| eight[k] + eight[k + 4]);
        (four[0] + four[2]) + (four[1] + four[3])
    }
}

/// Zeroed lines for `width` floats.
pub fn lines(width: usize) -> Vec<Line> {
    vec![Line::zeroed(); width.div_ceil(LINE)]
}

/// `values`, followed by zeros up to a whole line.
pub fn padded<'a>(
    values: impl IntoIterator<Item = &'a f32, IntoIter: ExactSizeIterator>,
) -> Vec<Line> {
    let values = values.into_iter();
    let mut padded = lines(values.len());
    cast_slice_mut(&mut padded).iter_mut().zip(values).for_each(|(to, &value)| *to = value);
    padded
}

/// A matrix whose rows are padded with zeros to whole, aligned cache lines.
#[derive(Debug, Default)]
pub struct Panel {
    storage: Vec<f32>,
    /// Where the aligned part of `storage` begins.
    offset: usize,
    rows: usize,
    width: usize,
    stride: usize,
    is_scratch: bool,
}

impl Panel {
    pub fn zeros(rows: usize, width: usize) -> Self {
        Self::new(rows, width, false)
    }

    /// Zeros for one pass, in memory that the next pass can use again.
    pub fn scratch(rows: usize, width: usize) -> Self {
        Self::new(rows, width, true)
    }

    fn new(rows: usize, width: usize, is_scratch: bool) -> Self {
        let stride = width.div_ceil(LINE);
        // On huge pages a panel spreads evenly over the cache's sets, and needs few TLB entries.
        let bytes = rows * stride * size_of::<Line>();
        let alignment = if bytes >= HUGE_PAGE { HUGE_PAGE } else { size_of::<Line>() };
        let length = (bytes.next_multiple_of(alignment) + alignment) / 4;
        let is_scratch = is_scratch && bytes >= HUGE_PAGE;
        let spare = is_scratch.then(|| Spares::take(length)).flatten();
        let (is_used, storage) = (spare.is_some(), spare.unwrap_or_else(|| zeroed(length)));
        let offset = storage.as_ptr().addr().wrapping_neg() % alignment / 4;
        let mut panel = Self { storage, offset, rows, width, stride, is_scratch };
        if is_used {
            panel.floats_mut().fill(0.0);
        }
        panel
    }

    pub fn from_view(matrix: ArrayView2<f32>) -> Self {
        let mut panel = Self::zeros(matrix.nrows(), matrix.ncols());
        panel.view_mut().assign(&matrix);
        panel
    }

    /// The matrix of this shape whose rows are `bytes`, as scratch.
    pub fn from_bytes((rows, width): (usize, usize), bytes: &[u8]) -> Option<Self> {
        let fits = rows <= MAX_SIDE && width <= 2 * MAX_RANK && bytes.len() == 4 * rows * width;
        let mut panel = fits.then(|| Self::scratch(rows, width))?;
        for (row, from) in bytes.chunks(4 * width.max(1)).enumerate() {
            cast_slice_mut(panel.row_mut(row))[..from.len()].copy_from_slice(from);
        }
        Some(panel)
    }

    /// `diag(row_scales) · matrix · diag(col_scales)`, as scratch.
    pub fn scaled(
        matrix: ArrayView2<f64>,
        row_scales: &Array1<f64>,
        col_scales: &Array1<f64>,
    ) -> Self {
        let mut panel = Self::scratch(matrix.nrows(), matrix.ncols());
        panel.update(|row, to| {
            let to = &mut cast_slice_mut::<_, f32>(to)[..col_scales.len()];
            Zip::from(to).and(matrix.row(row)).and(col_scales).for_each(|to, x, scale| {
                *to = (x * scale * row_scales[row]) as f32;
            });
        });
        panel
    }

    /// `diag(row_scales) · self`, in double precision.
    pub fn to_double(&self, row_scales: &Array1<f64>) -> Array2<f64> {
        let mut values = zeroed::<f64>(self.rows * self.width);
        let rows = values.par_chunks_mut(self.width.max(1)).with_min_len(PIECE).enumerate();
        rows.for_each(|(row, to)| {
            let from = cast_slice::<_, f32>(self.row(row));
            to.iter_mut().zip(from).for_each(|(to, &x)| *to = f64::from(x) * row_scales[row]);
        });
        Array2::from_shape_vec((self.rows, self.width), values).expect("the lengths agree")
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// The lines in a row.
    pub fn stride(&self) -> usize {
        self.stride
    }

    pub fn bytes(&self) -> u64 {
        size_of_val(self.floats()) as u64
    }

    #[inline(always)]
    pub fn floats(&self) -> &[f32] {
        &self.storage[self.offset..][..self.rows * self.stride * LINE]
    }

    #[inline(always)]
    pub fn floats_mut(&mut self) -> &mut [f32] {
        &mut self.storage[self.offset..][..self.rows * self.stride * LINE]
    }

    pub fn view(&self) -> ArrayView2<'_, f32> {
        let padded = ArrayView2::from_shape((self.rows, self.stride * LINE), self.floats());
        padded.expect("the storage has this shape").slice_move(s![.., ..self.width])
    }

    pub fn view_mut(&mut self) -> ArrayViewMut2<'_, f32> {
        let (shape, width) = ((self.rows, self.stride * LINE), self.width);
        let padded = ArrayViewMut2::from_shape(shape, self.floats_mut());
        padded.expect("the storage has this shape").slice_move(s![.., ..width])
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[Line] {
        cast_slice(&self.floats()[row * self.stride * LINE..][..self.stride * LINE])
    }

    #[inline(always)]
    pub fn row_mut(&mut self, row: usize) -> &mut [Line] {
        let length = self.stride * LINE;
        cast_slice_mut(&mut self.floats_mut()[row * length..][..length])
    }

    /// The lines of each [`PIECE`], of which there is one even where the rows have no width.
    pub fn pieces_mut(&mut self) -> Vec<&mut [Line]> {
        let (count, length) = (self.rows.div_ceil(PIECE), (PIECE * self.stride).max(1));
        let mut pieces = cast_slice_mut(self.floats_mut()).chunks_mut(length);
        (0..count).map(|_| pieces.next().unwrap_or_default()).collect()
    }

    /// Changes each row, given its number, on all threads.
    pub fn update(&mut self, change: impl Fn(usize, &mut [Line]) + Sync) {
        let stride = self.stride.max(1);
        self.pieces_mut().into_par_iter().enumerate().for_each(|(piece, lines)| {
            let rows = lines.chunks_mut(stride).zip(piece * PIECE..);
            rows.for_each(|(lines, row)| change(row, lines));
        });
    }

    /// These rows, as scratch.
    pub fn select(&self, rows: &[u32]) -> Self {
        let mut selected = Self::scratch(rows.len(), self.width);
        for (to, &from) in rows.iter().enumerate() {
            selected.row_mut(to).copy_from_slice(self.row(from as usize));
        }
        selected
    }

    /// The same with more components, which are zero.
    pub fn widened(&self, more: usize) -> Self {
        let mut wide = Self::zeros(self.rows, self.width + more);
        wide.update(|row, to| to[..self.stride].copy_from_slice(self.row(row)));
        wide
    }

    /// Keeps only these components, in this order.
    pub fn keep(&mut self, components: &[usize]) {
        let mut kept = Self::zeros(self.rows, components.len());
        kept.update(|row, to| {
            let (from, to) = (cast_slice::<_, f32>(self.row(row)), cast_slice_mut::<_, f32>(to));
            to.iter_mut().zip(components).for_each(|(to, &component)| *to = from[component]);
        });
        *self = kept;
    }

    /// Replaces the panel by its product with `matrix`, in place if that takes as many lines.
    pub fn rotate(&mut self, matrix: ArrayView2<f32>) {
        let (old, new, length) = (self.width, matrix.ncols(), self.stride * LINE);
        if new.div_ceil(LINE) != self.stride || new == 0 {
            let mut rotated = Self::zeros(self.rows, new);
            rotated.add_product(self, matrix);
            *self = rotated;
            return;
        }
        self.pieces_mut().into_par_iter().for_each(|piece| {
            let mut copy = Vec::new();
            for floats in cast_slice_mut::<_, f32>(piece).chunks_mut(ROWS_AT_ONCE * length) {
                copy.clear();
                copy.extend_from_slice(floats);
                floats.fill(0.0);
                let shape = (floats.len() / length, length);
                let from = ArrayView2::from_shape(shape, &copy).expect("whole rows");
                let to = ArrayViewMut2::from_shape(shape, floats).expect("whole rows");
                add_product_f32(to.slice_move(s![.., ..new]), from.slice(s![.., ..old]), matrix);
            }
        });
        self.width = new;
    }

    /// `self += left · matrix`.
    pub fn add_product(&mut self, left: &Self, matrix: ArrayView2<f32>) {
        let (mut to, from) = (self.view_mut(), left.view());
        let pieces = to.axis_chunks_iter_mut(Axis(0), ROWS_AT_ONCE);
        let pieces: Vec<_> = pieces.zip(from.axis_chunks_iter(Axis(0), ROWS_AT_ONCE)).collect();
        let pieces = pieces.into_par_iter().with_min_len(PIECE / ROWS_AT_ONCE);
        pieces.for_each(|(to, from)| add_product_f32(to, from, matrix));
    }

    /// For each component, `Σ weights_j v_jk²`.
    pub fn weighted_squares(&self, weights: impl Fn(usize) -> f32 + Sync) -> Array1<f64> {
        let of_piece = |piece: usize| {
            let mut sums = vec![0.0; self.stride() * LINE];
            for row in piece * PIECE..self.rows().min((piece + 1) * PIECE) {
                let weight = f64::from(weights(row));
                for (sums, line) in sums.chunks_exact_mut(LINE).zip(self.row(row)) {
                    sums.iter_mut()
                        .zip(line.0)
                        .for_each(|(sum, v)| *sum += weight * f64::from(v * v));
                }
            }
            sums
        };
        let pieces: Vec<_> =
            (0..self.rows().div_ceil(PIECE)).into_par_iter().map(of_piece).collect();
        (0..self.width()).map(|k| pieces.iter().map(|sums| sums[k]).sum()).collect()
    }

    /// `selfᵀ other`. Each few hundred rows are summed in single precision, which is three times as fast.
    pub fn product(&self, other: &Self) -> Array2<f64> {
        let (left, right, shape) = (self.view(), other.view(), (self.width, other.width));
        let of_piece = |piece: usize| {
            let (mut total, mut part) = (Array2::<f64>::zeros(shape), Array2::zeros(shape));
            for first in (piece * PIECE..self.rows.min((piece + 1) * PIECE)).step_by(ROWS_AT_ONCE) {
                let some = s![first..self.rows.min(first + ROWS_AT_ONCE), ..];
                add_product_f32(part.view_mut(), left.slice(some).t(), right.slice(some));
                Zip::from(&mut total)
                    .and(&mut part)
                    .for_each(|sum, x| *sum += f64::from(std::mem::take(x)));
            }
            total
        };
        let pieces = Vec::from_iter(0..self.rows.div_ceil(PIECE));
        // A few at a time, since each holds a whole product.
        pieces.chunks(16).fold(Array2::zeros(shape), |total, some| {
            let parts: Vec<_> = some.par_iter().map(|&piece| of_piece(piece)).collect();
            parts.into_iter().fold(total, |total, part| total + part)
        })
    }

    /// `selfᵀ diag(weights) other`, in double precision.
    pub fn weighted_product(&self, weights: &[f32], other: &Self) -> Array2<f64> {
        self.weighted_product_over(0..self.rows, weights, other)
    }

    fn weighted_product_over(
        &self,
        rows: std::ops::Range<usize>,
        weights: &[f32],
        other: &Self,
    ) -> Array2<f64> {
        if rows.len() > PIECE {
            let middle = rows.start + rows.len() / 2;
            let (first, second) = rayon::join(
                || self.weighted_product_over(rows.start..middle, weights, other),
                || self.weighted_product_over(middle..rows.end, weights, other),
            );
            return first + second;
        }
        let mut total = Array2::zeros((self.width, other.width));
        let (mut left, mut right) = (Vec::new(), Vec::new());
        for first in rows.clone().step_by(ROWS_AT_ONCE) {
            let some = first..rows.end.min(first + ROWS_AT_ONCE);
            left.clear();
            right.clear();
            for row in some.clone() {
                let [a, b] = [self, other].map(|of| &cast_slice::<_, f32>(of.row(row))[..of.width]);
                left.extend(a.iter().map(|&x| f64::from(x) * f64::from(weights[row])));
                right.extend(b.iter().map(|&x| f64::from(x)));
            }
            let [left, right] = [(&left, self), (&right, other)].map(|(values, of)| {
                ArrayView2::from_shape((some.len(), of.width), values).expect("whole rows")
            });
            add_product(total.view_mut(), 1.0, left.t(), right);
        }
        total
    }
}

impl Clone for Panel {
    fn clone(&self) -> Self {
        self.widened(0)
    }
}

impl Drop for Panel {
    fn drop(&mut self) {
        if self.is_scratch {
            Spares::give(std::mem::take(&mut self.storage));
        }
    }
}

/// A panel is encoded as a matrix, without its padding.
impl Serialize for Panel {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        encoding::matrix::serialize(&self.view(), to)
    }
}

impl<'de> Deserialize<'de> for Panel {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let matrix: Array2<f32> = encoding::matrix::deserialize(from)?;
        let bytes = cast_slice(matrix.as_slice().unwrap_or_default());
        Self::from_bytes(matrix.dim(), bytes)
            .ok_or_else(|| de::Error::custom("a factor is too large"))
    }
}
