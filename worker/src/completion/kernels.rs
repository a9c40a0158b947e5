//! The vector kernels of completion. Each walks the entries of one row, and reaches into a
//! [`Panel`] of columns at their indices.
//!
//! They are written once for any vector width. A row of the factor is held in registers, up to
//! four cache lines of it at a time, and wider factors take several rounds.

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use cogent_common::memory::zeroed;
use ndarray::{ArrayView2, ArrayViewMut2, s};
use pulp::Simd;

/// The floats in a cache line.
pub(super) const LINE: usize = 16;

/// One cache line of a factor's row.
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct Line(pub(super) [f32; LINE]);

/// Zeroed lines for `width` floats.
pub(super) fn lines(width: usize) -> Vec<Line> {
    vec![Line::zeroed(); width.div_ceil(LINE)]
}

/// A matrix whose rows are padded with zeros to whole, aligned cache lines.
pub(super) struct Panel {
    storage: Vec<f32>,
    /// Where the aligned part of `storage` begins.
    offset: usize,
    rows: usize,
    width: usize,
    stride: usize,
}

impl Panel {
    pub(super) fn zeros(rows: usize, width: usize) -> Self {
        let stride = width.div_ceil(LINE);
        let storage = zeroed::<f32>((rows * stride + 1) * LINE);
        let offset = storage.as_ptr().addr().wrapping_neg() % size_of::<Line>() / size_of::<f32>();
        Self { storage, offset, rows, width, stride }
    }

    pub(super) fn from_view(matrix: ArrayView2<f32>) -> Self {
        let mut panel = Self::zeros(matrix.nrows(), matrix.ncols());
        panel.view_mut().assign(&matrix);
        panel
    }

    pub(super) fn rows(&self) -> usize {
        self.rows
    }

    pub(super) fn width(&self) -> usize {
        self.width
    }

    pub(super) fn bytes(&self) -> u64 {
        size_of_val(self.storage.as_slice()) as u64
    }

    #[inline(always)]
    fn floats(&self) -> &[f32] {
        &self.storage[self.offset..][..self.rows * self.stride * LINE]
    }

    #[inline(always)]
    fn floats_mut(&mut self) -> &mut [f32] {
        &mut self.storage[self.offset..][..self.rows * self.stride * LINE]
    }

    pub(super) fn view(&self) -> ArrayView2<'_, f32> {
        let padded = ArrayView2::from_shape((self.rows, self.stride * LINE), self.floats());
        padded.expect("the storage has this shape").slice_move(s![.., ..self.width])
    }

    pub(super) fn view_mut(&mut self) -> ArrayViewMut2<'_, f32> {
        let (shape, width) = ((self.rows, self.stride * LINE), self.width);
        let padded = ArrayViewMut2::from_shape(shape, self.floats_mut());
        padded.expect("the storage has this shape").slice_move(s![.., ..width])
    }

    #[inline(always)]
    pub(super) fn row(&self, row: usize) -> &[Line] {
        cast_slice(&self.floats()[row * self.stride * LINE..][..self.stride * LINE])
    }

    #[inline(always)]
    pub(super) fn row_mut(&mut self, row: usize) -> &mut [Line] {
        let length = self.stride * LINE;
        cast_slice_mut(&mut self.floats_mut()[row * length..][..length])
    }
}

/// Column indices that are all below a bound, which spares the kernels a check for each entry.
#[derive(Clone, Copy)]
pub(super) struct Indices<'a> {
    indices: &'a [u32],
    bound: usize,
}

impl<'a> Indices<'a> {
    /// # Safety
    /// Every index must be below `bound`.
    #[inline(always)]
    pub(super) unsafe fn new(indices: &'a [u32], bound: usize) -> Self {
        Self { indices, bound }
    }

    #[inline(always)]
    pub(super) fn len(self) -> usize {
        self.indices.len()
    }

    #[inline(always)]
    pub(super) fn as_slice(self) -> &'a [u32] {
        self.indices
    }
}

/// Calls `$kernel::<S, N>(…, first)` for each run of N ≤ 4 lines that make up `$stride`.
macro_rules! in_rounds {
    ($stride:expr, $kernel:ident($($argument:expr),*)) => {
        let mut first = 0;
        while first < $stride {
            // Five lines go as three and two: a round of one is mostly overhead.
            first += match $stride - first {
                1 => $kernel::<S, 1>($($argument),*, first),
                2 => $kernel::<S, 2>($($argument),*, first),
                3 | 5 => $kernel::<S, 3>($($argument),*, first),
                _ => $kernel::<S, 4>($($argument),*, first),
            };
        }
    };
}

/// N lines of every row of a panel, reached without bounds checks.
#[derive(Clone, Copy)]
struct Strip<const N: usize> {
    start: *mut Line,
    stride: usize,
}

impl<const N: usize> Strip<N> {
    /// After these checks, [`Self::at`] is in bounds for each of `indices`.
    #[inline(always)]
    fn new(start: *const f32, panel: &Panel, indices: Indices, first: usize) -> Self {
        assert!(indices.bound <= panel.rows && first + N <= panel.stride);
        Self { start: start.cast::<Line>().cast_mut().wrapping_add(first), stride: panel.stride }
    }

    #[inline(always)]
    fn at(self, index: u32) -> *mut [Line; N] {
        self.start.wrapping_add(index as usize * self.stride).cast()
    }
}

#[inline(always)]
fn vectors<S: Simd, const N: usize>(lines: &[Line; N]) -> &[S::f32s] {
    cast_slice(lines)
}

#[inline(always)]
fn vectors_mut<S: Simd, const N: usize>(lines: &mut [Line; N]) -> &mut [S::f32s] {
    cast_slice_mut(lines)
}

#[inline(always)]
fn take<const N: usize>(lines: &[Line], first: usize) -> [Line; N] {
    std::array::from_fn(|line| lines[first + line])
}

/// `out[e] += ⟨panel[indices[e]], row⟩`.
#[inline(always)]
pub(super) fn add_dots<S: Simd>(
    simd: S,
    panel: &Panel,
    indices: Indices,
    row: &[Line],
    out: &mut [f32],
) {
    in_rounds!(panel.stride, dots_round(simd, panel, indices, row, out));
}

#[inline(always)]
fn dots_round<S: Simd, const N: usize>(
    simd: S,
    panel: &Panel,
    indices: Indices,
    row: &[Line],
    out: &mut [f32],
    first: usize,
) -> usize {
    let strip = Strip::<N>::new(panel.floats().as_ptr(), panel, indices, first);
    let row = take::<N>(row, first);
    let lanes = size_of::<S::f32s>() / size_of::<f32>();
    let out = &mut out[..indices.len()];
    let (groups, rest) = S::as_mut_simd_f32s(out);
    let mut chunks = indices.indices.chunks_exact(lanes);
    for (out, chunk) in groups.iter_mut().zip(&mut chunks) {
        let mut products = [simd.splat_f32s(0.0); LINE];
        for lane in 0..lanes {
            // SAFETY: `Strip::new` checked the bounds, and `panel` is borrowed.
            products[lane] = multiply(simd, unsafe { &*strip.at(chunk[lane]) }, &row);
        }
        *out = simd.add_f32s(*out, super::lanes::sum_each(simd, &products));
    }
    for (out, &index) in rest.iter_mut().zip(chunks.remainder()) {
        // SAFETY: as above.
        *out += simd.reduce_sum_f32s(multiply(simd, unsafe { &*strip.at(index) }, &row));
    }
    N
}

/// A vector whose lanes add up to `⟨a, b⟩`.
#[inline(always)]
fn multiply<S: Simd, const N: usize>(simd: S, a: &[Line; N], b: &[Line; N]) -> S::f32s {
    let (a, b) = (vectors::<S, N>(a), vectors::<S, N>(b));
    let mut sum = simd.mul_f32s(a[0], b[0]);
    for at in 1..a.len() {
        sum = simd.mul_add_e_f32s(a[at], b[at], sum);
    }
    sum
}

/// `to += scale · from`.
#[inline(always)]
fn add_scaled<S: Simd, const N: usize>(simd: S, to: &mut [Line; N], scale: f32, from: &[Line; N]) {
    let (to, scale, from) =
        (vectors_mut::<S, N>(to), simd.splat_f32s(scale), vectors::<S, N>(from));
    for at in 0..to.len() {
        to[at] = simd.mul_add_e_f32s(scale, from[at], to[at]);
    }
}

/// `out = Σ_e scales[e] · panel[indices[e]]`.
#[inline(always)]
pub(super) fn gather<S: Simd>(
    simd: S,
    panel: &Panel,
    indices: Indices,
    scales: &[f32],
    out: &mut [Line],
) {
    in_rounds!(panel.stride, gather_round(simd, panel, indices, scales, out));
}

#[inline(always)]
fn gather_round<S: Simd, const N: usize>(
    simd: S,
    panel: &Panel,
    indices: Indices,
    scales: &[f32],
    out: &mut [Line],
    first: usize,
) -> usize {
    let strip = Strip::<N>::new(panel.floats().as_ptr(), panel, indices, first);
    // Two sums, so that an addition need not wait for the one before.
    let (mut even, mut odd) = ([Line::zeroed(); N], [Line::zeroed(); N]);
    let ((pairs, last), (scale_pairs, last_scale)) =
        (indices.indices.as_chunks::<2>(), scales[..indices.len()].as_chunks::<2>());
    for (pair, scales) in pairs.iter().zip(scale_pairs) {
        // SAFETY: `Strip::new` checked the bounds, and `panel` is borrowed.
        let (a, b) = unsafe { (&*strip.at(pair[0]), &*strip.at(pair[1])) };
        add_scaled(simd, &mut even, scales[0], a);
        add_scaled(simd, &mut odd, scales[1], b);
    }
    if let ([index], [scale]) = (last, last_scale) {
        // SAFETY: as above.
        add_scaled(simd, &mut even, *scale, unsafe { &*strip.at(*index) });
    }
    add_scaled(simd, &mut even, 1.0, &odd);
    out[first..first + N].copy_from_slice(&even);
    N
}

/// [`gather`], and also `squares = Σ_e panel[indices[e]]²`, element by element.
#[inline(always)]
pub(super) fn gather_with_squares<S: Simd>(
    simd: S,
    panel: &Panel,
    indices: Indices,
    scales: &[f32],
    out: [&mut [Line]; 2],
) {
    let [sums, squares] = out;
    in_rounds!(
        panel.stride,
        squares_round(simd, panel, indices, scales, [&mut *sums, &mut *squares])
    );
}

#[inline(always)]
fn squares_round<S: Simd, const N: usize>(
    simd: S,
    panel: &Panel,
    indices: Indices,
    scales: &[f32],
    out: [&mut [Line]; 2],
    first: usize,
) -> usize {
    let strip = Strip::<N>::new(panel.floats().as_ptr(), panel, indices, first);
    let (mut sums, mut squares) = ([Line::zeroed(); N], [Line::zeroed(); N]);
    for (&index, &scale) in indices.indices.iter().zip(scales) {
        // SAFETY: `Strip::new` checked the bounds, and `panel` is borrowed.
        let column = unsafe { &*strip.at(index) };
        add_scaled(simd, &mut sums, scale, column);
        let (squares, column) = (vectors_mut::<S, N>(&mut squares), vectors::<S, N>(column));
        for at in 0..squares.len() {
            squares[at] = simd.mul_add_e_f32s(column[at], column[at], squares[at]);
        }
    }
    out[0][first..first + N].copy_from_slice(&sums);
    out[1][first..first + N].copy_from_slice(&squares);
    N
}

/// `panel[indices[e]] += scales[e] · row`.
#[inline(always)]
pub(super) fn scatter<S: Simd>(
    simd: S,
    panel: &mut Panel,
    indices: Indices,
    scales: &[f32],
    row: &[Line],
) {
    in_rounds!(panel.stride, scatter_round(simd, panel, indices, scales, row));
}

#[inline(always)]
fn scatter_round<S: Simd, const N: usize>(
    simd: S,
    panel: &mut Panel,
    indices: Indices,
    scales: &[f32],
    row: &[Line],
    first: usize,
) -> usize {
    let strip = Strip::<N>::new(panel.floats_mut().as_mut_ptr(), panel, indices, first);
    let row = take::<N>(row, first);
    for (&index, &scale) in indices.indices.iter().zip(scales) {
        // SAFETY: `Strip::new` checked the bounds, and `panel` is borrowed exclusively.
        add_scaled(simd, unsafe { &mut *strip.at(index) }, scale, &row);
    }
    N
}

/// `out[e] = table[indices[e]] + offset`.
#[inline(always)]
pub(super) fn look_up(table: &[f32], indices: Indices, offset: f32, out: &mut [f32]) {
    assert!(indices.bound <= table.len());
    for (out, &index) in out.iter_mut().zip(indices.indices) {
        // SAFETY: the index is below the bound.
        *out = unsafe { table.get_unchecked(index as usize) } + offset;
    }
}

/// `table[indices[e]] += term(values[e])`.
#[inline(always)]
pub(super) fn tally(
    table: &mut [f32],
    indices: Indices,
    values: &[f32],
    term: impl Fn(f32) -> f32,
) {
    assert!(indices.bound <= table.len());
    for (&value, &index) in values.iter().zip(indices.indices) {
        // SAFETY: the index is below the bound.
        *unsafe { table.get_unchecked_mut(index as usize) } += term(value);
    }
}

/// `⟨a, b⟩` and `Σ a`, for slices of whole lines.
#[inline(always)]
pub(super) fn dot_and_sum<S: Simd>(simd: S, a: &[f32], b: &[f32]) -> (f32, f32) {
    let (mut dot, mut sum) = (simd.splat_f32s(0.0), simd.splat_f32s(0.0));
    for (&a, &b) in S::as_simd_f32s(a).0.iter().zip(S::as_simd_f32s(b).0) {
        dot = simd.mul_add_e_f32s(a, b, dot);
        sum = simd.add_f32s(sum, a);
    }
    (simd.reduce_sum_f32s(dot), simd.reduce_sum_f32s(sum))
}
