//! Factors laid out for the vector kernels.

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use cogent_common::memory::{HUGE_PAGE, zeroed};
use ndarray::{ArrayView2, ArrayViewMut2, s};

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
        // On huge pages a panel spreads evenly over the cache's sets, and needs few TLB entries.
        let bytes = rows * stride * size_of::<Line>();
        let alignment = if bytes >= HUGE_PAGE { HUGE_PAGE } else { size_of::<Line>() };
        let storage = zeroed::<f32>((bytes.next_multiple_of(alignment) + alignment) / 4);
        let offset = storage.as_ptr().addr().wrapping_neg() % alignment / 4;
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

    /// The lines in a row.
    pub(super) fn stride(&self) -> usize {
        self.stride
    }

    pub(super) fn bytes(&self) -> u64 {
        size_of_val(self.floats()) as u64
    }

    #[inline(always)]
    pub(super) fn floats(&self) -> &[f32] {
        &self.storage[self.offset..][..self.rows * self.stride * LINE]
    }

    #[inline(always)]
    pub(super) fn floats_mut(&mut self) -> &mut [f32] {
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
