//! The vector kernels of completion. Each walks the entries of one row, and reaches into a
//! [`Panel`] of columns at their indices.
//!
//! They are written once for any vector width. A row of the factor is held in registers, up to
//! four cache lines of it at a time, and wider factors take several rounds.

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use cogent_kernels::{
    memory::prefetch,
    panel::{LINE, Line, Panel},
};
use pulp::Simd;

use super::lanes::{from_lanes, sum_each};

/// How many entries ahead a kernel asks for the lines that it will need. No timing of other
/// distances is on record.
pub(super) const LEAD: usize = 16;

/// Whether a kernel is the first to reach into its panel for this row. Only then is it worth
/// asking for lines ahead.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Touch {
    First,
    Again,
}

/// Column indices that are all below a bound, which spares the kernels a check for each entry.
#[derive(Clone, Copy)]
pub(super) struct Indices<'a> {
    indices: &'a [u32],
    /// The same, and those of the rows that follow.
    onward: &'a [u32],
    bound: usize,
}

impl<'a> Indices<'a> {
    /// The first `count` of `onward`.
    ///
    /// # Safety
    /// Every index must be below `bound`.
    #[inline(always)]
    pub(super) unsafe fn new(onward: &'a [u32], count: usize, bound: usize) -> Self {
        Self { indices: &onward[..count], onward, bound }
    }

    #[inline(always)]
    pub(super) fn len(self) -> usize {
        self.indices.len()
    }

    /// For each index, the one [`LEAD`] places later, which may be another row's.
    #[inline(always)]
    fn coming(self) -> &'a [u32] {
        self.onward.get(LEAD..LEAD + self.len()).unwrap_or(self.indices)
    }

    #[inline(always)]
    pub(super) fn as_slice(self) -> &'a [u32] {
        self.indices
    }
}

/// Calls `$kernel::<S, N>(…, first)` for each run of N ≤ `$most` lines that make up `$stride`, and
/// at least once.
macro_rules! in_rounds {
    ($stride:expr, $most:expr, $kernel:ident($($argument:expr),*)) => {
        let mut first = 0;
        loop {
            // Five lines go as three and two: a round of one is mostly overhead.
            first += match $stride - first {
                0 => $kernel::<S, 0>($($argument),*, first),
                1 => $kernel::<S, 1>($($argument),*, first),
                2 => $kernel::<S, 2>($($argument),*, first),
                _ if $most < 4 => $kernel::<S, 2>($($argument),*, first),
                3 | 5 => $kernel::<S, 3>($($argument),*, first),
                _ => $kernel::<S, 4>($($argument),*, first),
            };
            if first >= $stride {
                break;
            }
        }
    };
}

/// Whether the registers hold two runs of four lines. Those of AVX2 hold one.
#[inline(always)]
const fn is_roomy<S: Simd>() -> bool {
    S::REGISTER_COUNT * size_of::<S::f32s>() > 8 * size_of::<Line>()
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
        assert!(indices.bound <= panel.rows() && first + N <= panel.stride());
        Self { start: start.cast::<Line>().cast_mut().wrapping_add(first), stride: panel.stride() }
    }

    #[inline(always)]
    fn at(self, index: u32) -> *mut [Line; N] {
        self.start.wrapping_add(index as usize * self.stride).cast()
    }

    #[inline(always)]
    fn ask_for(self, index: u32, touch: Touch) {
        if touch == Touch::First {
            (0..N).for_each(|line| prefetch(self.at(index).cast::<Line>().wrapping_add(line)));
        }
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

/// `out[e] = ⟨panel[indices[e]], row⟩ + offset + table[indices[e]]`.
#[inline(always)]
pub(super) fn dots<S: Simd>(
    simd: S,
    (panel, touch): (&Panel, Touch),
    indices: Indices,
    row: &[Line],
    (offset, table): (f32, Option<&[f32]>),
    out: &mut [f32],
) {
    assert!(table.is_none_or(|table| indices.bound <= table.len()));
    in_rounds!(
        panel.stride(),
        4,
        dots_by_case(simd, (panel, touch), indices, row, (offset, table), out)
    );
}

/// Compiles the round with a table and without, so that its loop need not ask.
#[inline(always)]
fn dots_by_case<S: Simd, const N: usize>(
    simd: S,
    panel: (&Panel, Touch),
    indices: Indices,
    row: &[Line],
    (offset, table): (f32, Option<&[f32]>),
    out: &mut [f32],
    first: usize,
) -> usize {
    match table {
        Some(table) if first == 0 => {
            dots_round::<S, N>(simd, panel, indices, row, (offset, Some(table)), out, 0)
        }
        _ => dots_round::<S, N>(simd, panel, indices, row, (offset, None), out, first),
    }
}

#[inline(always)]
fn dots_round<S: Simd, const N: usize>(
    simd: S,
    (panel, touch): (&Panel, Touch),
    indices: Indices,
    row: &[Line],
    (offset, table): (f32, Option<&[f32]>),
    out: &mut [f32],
    first: usize,
) -> usize {
    let strip = Strip::<N>::new(panel.floats().as_ptr(), panel, indices, first);
    let row = take::<N>(row, first);
    let lanes = size_of::<S::f32s>() / size_of::<f32>();
    // SAFETY: `dots` checked that the table covers the indices.
    let look_up = |index: u32| table.map(|table| unsafe { *table.get_unchecked(index as usize) });
    let ask_for = |index: u32| {
        strip.ask_for(index, touch);
        table.inspect(|table| prefetch(table.as_ptr().wrapping_add(index as usize)));
    };
    let (groups, rest) = S::as_mut_simd_f32s(&mut out[..indices.len()]);
    let mut chunks = indices.indices.chunks_exact(lanes);
    let mut coming = indices.coming().chunks_exact(lanes);
    for ((out, chunk), coming) in groups.iter_mut().zip(&mut chunks).zip(&mut coming) {
        let before = if first == 0 { simd.splat_f32s(offset) } else { *out };
        if N == 0 {
            coming.iter().for_each(|&index| ask_for(index));
            *out =
                simd.add_f32s(before, from_lanes(simd, |lane| look_up(chunk[lane]).unwrap_or(0.0)));
            continue;
        }
        // The table's value is spread over the lanes of a product. A gather instruction would
        // cost more than all the rest, on processors whose microcode guards it.
        let mut products = [simd.splat_f32s(0.0); LINE];
        for lane in 0..lanes {
            ask_for(coming[lane]);
            // SAFETY: `Strip::new` checked the bounds, and `panel` is borrowed.
            products[lane] = multiply(simd, unsafe { &*strip.at(chunk[lane]) }, &row);
            if let Some(value) = look_up(chunk[lane]) {
                let (value, share) = (simd.splat_f32s(value), simd.splat_f32s(1.0 / lanes as f32));
                products[lane] = simd.mul_add_e_f32s(value, share, products[lane]);
            }
        }
        *out = simd.add_f32s(before, sum_each(simd, products));
    }
    for ((out, &index), &coming) in rest.iter_mut().zip(chunks.remainder()).zip(coming.remainder())
    {
        ask_for(coming);
        if first == 0 {
            *out = offset + look_up(index).unwrap_or(0.0);
        }
        if N > 0 {
            // SAFETY: as above.
            *out += simd.reduce_sum_f32s(multiply(simd, unsafe { &*strip.at(index) }, &row));
        }
    }
    N
}

/// A vector whose lanes add up to `⟨a, b⟩`, for N > 0.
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
    (panel, touch): (&Panel, Touch),
    indices: Indices,
    scales: &[f32],
    out: &mut [Line],
) {
    in_rounds!(panel.stride(), 4, gather_round(simd, (panel, touch), indices, scales, out));
}

#[inline(always)]
fn gather_round<S: Simd, const N: usize>(
    simd: S,
    (panel, touch): (&Panel, Touch),
    indices: Indices,
    scales: &[f32],
    out: &mut [Line],
    first: usize,
) -> usize {
    let strip = Strip::<N>::new(panel.floats().as_ptr(), panel, indices, first);
    // Two sums where they fit, so that an addition need not wait for the one before.
    let (mut even, mut odd) = ([Line::zeroed(); N], [Line::zeroed(); N]);
    let ((pairs, last), (scale_pairs, last_scale)) =
        (indices.indices.as_chunks::<2>(), scales[..indices.len()].as_chunks::<2>());
    let coming = indices.coming().as_chunks::<2>().0;
    for ((pair, scales), coming) in pairs.iter().zip(scale_pairs).zip(coming) {
        strip.ask_for(coming[0], touch);
        strip.ask_for(coming[1], touch);
        // SAFETY: `Strip::new` checked the bounds, and `panel` is borrowed.
        let (a, b) = unsafe { (&*strip.at(pair[0]), &*strip.at(pair[1])) };
        add_scaled(simd, &mut even, scales[0], a);
        add_scaled(simd, if N < 3 || is_roomy::<S>() { &mut odd } else { &mut even }, scales[1], b);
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
    (panel, touch): (&Panel, Touch),
    indices: Indices,
    scales: &[f32],
    out: [&mut [Line]; 2],
) {
    let [sums, squares] = out;
    in_rounds!(
        panel.stride(),
        if is_roomy::<S>() { 4 } else { 2 },
        squares_round(simd, (panel, touch), indices, scales, [&mut *sums, &mut *squares])
    );
}

#[inline(always)]
fn squares_round<S: Simd, const N: usize>(
    simd: S,
    (panel, touch): (&Panel, Touch),
    indices: Indices,
    scales: &[f32],
    out: [&mut [Line]; 2],
    first: usize,
) -> usize {
    let strip = Strip::<N>::new(panel.floats().as_ptr(), panel, indices, first);
    let (mut sums, mut squares) = ([Line::zeroed(); N], [Line::zeroed(); N]);
    for ((&index, &coming), &scale) in indices.indices.iter().zip(indices.coming()).zip(scales) {
        strip.ask_for(coming, touch);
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

/// `panel[indices[e]] += scales[e] · row`, and `sums[indices[e]] += scales[e]`.
#[inline(always)]
pub(super) fn scatter<S: Simd>(
    simd: S,
    (panel, mut sums): (&mut Panel, Option<&mut [f32]>),
    indices: Indices,
    scales: &[f32],
    row: &[Line],
) {
    assert!(sums.as_ref().is_none_or(|sums| indices.bound <= sums.len()));
    in_rounds!(
        panel.stride(),
        4,
        scatter_round(simd, (&mut *panel, sums.take()), indices, scales, row)
    );
}

#[inline(always)]
fn scatter_round<S: Simd, const N: usize>(
    simd: S,
    (panel, mut sums): (&mut Panel, Option<&mut [f32]>),
    indices: Indices,
    scales: &[f32],
    row: &[Line],
    first: usize,
) -> usize {
    let strip = Strip::<N>::new(panel.floats_mut().as_mut_ptr(), panel, indices, first);
    let row = take::<N>(row, first);
    for ((&index, &coming), &scale) in indices.indices.iter().zip(indices.coming()).zip(scales) {
        strip.ask_for(coming, Touch::First);
        // SAFETY: `Strip::new` checked the bounds, and `panel` is borrowed exclusively.
        add_scaled(simd, unsafe { &mut *strip.at(index) }, scale, &row);
        if let Some(sums) = &mut sums {
            prefetch(sums.as_ptr().wrapping_add(coming as usize));
            // SAFETY: `scatter` checked that the sums cover the indices.
            *unsafe { sums.get_unchecked_mut(index as usize) } += scale;
        }
    }
    N
}

/// `table[indices[e]] += values[e]²`.
#[inline(always)]
pub(super) fn add_squares(table: &mut [f32], indices: Indices, values: &[f32]) {
    assert!(indices.bound <= table.len());
    for ((&value, &index), &coming) in values.iter().zip(indices.indices).zip(indices.coming()) {
        prefetch(table.as_ptr().wrapping_add(coming as usize));
        // SAFETY: the index is below the bound.
        *unsafe { table.get_unchecked_mut(index as usize) } += value * value;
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
