//! Rectangles of observations. An image has a row for each line of pixels, a recording has one for
//! each channel, and anything else is a single row.

use std::{borrow::Cow, ops::Range};

use crate::kernels::{add_scaled, dot, summed, vectorised};

/// A rectangle that is not empty. Values on it are stored row after row.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Window {
    pub top: usize,
    pub left: usize,
    pub rows: usize,
    pub cols: usize,
}

impl Window {
    /// The rectangle at the origin.
    pub fn whole(rows: usize, cols: usize) -> Self {
        Self { top: 0, left: 0, rows, cols }
    }

    /// The rectangle of these rows and columns.
    pub fn of(rows: Range<usize>, cols: Range<usize>) -> Self {
        Self { top: rows.start, left: cols.start, rows: rows.len(), cols: cols.len() }
    }

    /// The number of observations.
    pub fn size(self) -> usize {
        self.rows * self.cols
    }

    fn corner(self) -> (usize, usize) {
        (self.top + self.rows, self.left + self.cols)
    }

    pub(super) fn centre(self) -> (usize, usize) {
        (self.top + self.rows / 2, self.left + self.cols / 2)
    }

    /// The least rectangle that holds both.
    pub(super) fn union(self, other: Self) -> Self {
        let (a, b) = (self.corner(), other.corner());
        Self::of(self.top.min(other.top)..a.0.max(b.0), self.left.min(other.left)..a.1.max(b.1))
    }

    /// What the two have in common, if anything.
    pub(super) fn intersection(self, other: Self) -> Option<Self> {
        let (a, b) = (self.corner(), other.corner());
        let rows = self.top.max(other.top)..a.0.min(b.0);
        Some(Self::of(rows, self.left.max(other.left)..a.1.min(b.1))).filter(|both| both.size() > 0)
    }

    /// From this window's first value to its last, among those of `outer`, which holds it.
    pub(super) fn span(self, outer: Self) -> Range<usize> {
        let start = (self.top - outer.top) * outer.cols + self.left - outer.left;
        start..start + (self.rows - 1) * outer.cols + self.cols
    }

    /// Where each of this window's rows lies among the values of `outer`.
    #[inline(always)]
    pub(super) fn runs(self, outer: Self) -> impl Iterator<Item = Range<usize>> {
        self.span(outer).step_by(outer.cols).map(move |start| start..start + self.cols)
    }

    /// This window's part of the values on `outer`.
    pub(super) fn gather(self, outer: Self, values: &[f64]) -> Vec<f64> {
        let mut part = Vec::with_capacity(self.size());
        self.runs(outer).for_each(|run| part.extend_from_slice(&values[run]));
        part
    }

    /// The same, with no copy where its rows follow each other.
    pub(super) fn view(self, outer: Self, values: &[f64]) -> Cow<'_, [f64]> {
        match self.rows == 1 || self.cols == outer.cols {
            true => values[self.span(outer)].into(),
            false => self.gather(outer, values).into(),
        }
    }

    /// Writes `part` into the values on `outer`.
    pub(super) fn scatter(self, outer: Self, part: &[f64], values: &mut [f64]) {
        for (run, row) in self.runs(outer).zip(part.chunks_exact(self.cols)) {
            values[run].copy_from_slice(row);
        }
    }

    /// Adds `scale · part` to the values on `outer`.
    pub(super) fn add(self, outer: Self, scale: f64, part: &[f64], values: &mut [f64]) {
        self.add_strided(outer.cols, scale, part, &mut values[self.span(outer)]);
    }

    /// As [`Self::add`], where `values` is the span alone and rows start `stride` apart.
    pub(super) fn add_strided(self, stride: usize, scale: f64, part: &[f64], values: &mut [f64]) {
        // Rows that follow each other are one.
        let (stride, cols) =
            if stride == self.cols { (self.size(), self.size()) } else { (stride, self.cols) };
        vectorised(
            #[inline(always)]
            || {
                for (into, row) in values.chunks_mut(stride).zip(part.chunks_exact(cols)) {
                    add_scaled(into, scale, row);
                }
            },
        );
    }

    /// The inner product of `part` with the values on `outer`.
    pub(super) fn dot(self, outer: Self, part: &[f64], values: &[f64]) -> f64 {
        if self.rows > 2 {
            // Short rows are added to each other, and summed along only once.
            return summed(
                self.cols,
                #[inline(always)]
                |sums| {
                    for (values, row) in values[self.span(outer)]
                        .chunks(outer.cols)
                        .zip(part.chunks_exact(self.cols))
                    {
                        sums.iter_mut()
                            .zip(row.iter().zip(values))
                            .for_each(|(sum, (a, b))| *sum += a * b);
                    }
                },
            );
        }
        let rows = self.runs(outer).zip(part.chunks_exact(self.cols));
        rows.map(|(run, row)| dot(row, &values[run])).sum()
    }
}

/// Values on a window, and zero outside it.
#[derive(Debug, Clone, Default)]
pub struct Patch {
    pub window: Window,
    pub values: Vec<f64>,
}

impl Patch {
    /// `Σ self · other · values`, where `values` are on the `frame`, estimated from one row in `step`.
    pub(super) fn product(
        &self,
        other: &Self,
        (frame, values): (Window, &[f64]),
        step: usize,
    ) -> f64 {
        let Some(both) = self.window.intersection(other.window) else { return 0.0 };
        let first = both.top + (step + step / 2 - both.top % step) % step;
        let rows = (first..both.top + both.rows).step_by(step);
        let run = |of: Window, row: usize| (row - of.top) * of.cols + both.left - of.left;
        let sum = summed(
            both.cols,
            #[inline(always)]
            |sums| {
                for row in rows {
                    let (own, others) = (
                        &self.values[run(self.window, row)..],
                        &other.values[run(other.window, row)..],
                    );
                    let terms = own.iter().zip(others).zip(&values[run(frame, row)..]);
                    sums.iter_mut().zip(terms).for_each(|(sum, ((a, b), c))| *sum += a * b * c);
                }
            },
        );
        step as f64 * sum
    }

    /// The cosine of the angle between two patches.
    pub(super) fn cosine(&self, other: &Self) -> f64 {
        let Some(both) = self.window.intersection(other.window) else { return 0.0 };
        let shared = both.dot(other.window, &both.gather(self.window, &self.values), &other.values);
        let lengths = dot(&self.values, &self.values) * dot(&other.values, &other.values);
        shared / lengths.sqrt().max(f64::MIN_POSITIVE)
    }
}
