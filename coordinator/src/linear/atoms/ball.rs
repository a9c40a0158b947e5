//! The norm on one cell of a basis.
//!
//! Each norm depends only on some sizes of the cell's values. So the norm, its dual, its best atom
//! and its proximal step are functions of a sorted list, and [`Spectrum`](super::Spectrum) goes to
//! that list and back.

use std::ops::Range;

use super::Cell;

/// What a norm depends on. Sizes come largest first, and are followed by zeros.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Sizes {
    /// The Euclidean length of the values.
    Length,
    /// The one value, or zero if it is negative.
    PositivePart,
    /// The values' magnitudes.
    Magnitudes,
    /// Those of a row-major matrix with this many rows. Such a basis has one cell.
    SingularValues(usize),
}

/// Scratch space for a proximal step: pools of adjacent sizes, each with its sum and its length.
pub type Pools = Vec<(f64, usize)>;

/// A unit ball, in a cell that has a weight.
pub trait Ball: Send + Sync {
    fn sizes(&self) -> Sizes;

    fn norm(&self, sizes: &[f64], weight: f64) -> f64;

    /// The greatest inner product with an atom.
    fn dual(&self, sizes: &[f64], weight: f64) -> f64 {
        sizes[0] / weight
    }

    /// Sizes in proportion to those of the atom that attains [`Self::dual`]. `out` holds zeros.
    fn best_atom(&self, _sizes: &[f64], _weight: f64, out: &mut [f64]) {
        out[0] = 1.0;
    }

    /// The sizes that minimise `½ ‖out − sizes‖² + step · norm(out)`.
    fn shrink(&self, sizes: &[f64], weight: f64, step: f64, out: &mut [f64], pools: &mut Pools);

    /// Whether two neighbouring sizes belong to one atom.
    fn are_tied(&self, _larger: f64, _smaller: f64) -> bool {
        false
    }

    /// The runs of sizes that are one atom each: a group, a cluster, a value or a singular pair.
    fn runs(&self, sizes: &[f64]) -> Vec<Range<usize>> {
        let floor =
            if let Sizes::SingularValues(_) = self.sizes() { 1e-12 * sizes[0] } else { 0.0 };
        let sizes = &sizes[..sizes.iter().take_while(|&&size| size > floor).count()];
        let mut end = 0;
        let place = |run: &[f64]| {
            end += run.len();
            end - run.len()..end
        };
        sizes.chunk_by(|&a, &b| self.are_tied(a, b)).map(place).collect()
    }

    /// Shrinks each cell by `multiplier` times its step, and returns the norm of all. The loop is
    /// here so that it is compiled for each ball: a lasso has a cell for every value.
    fn shrink_cells(
        &self,
        (cells, sizes): (&[Cell], &[f64]),
        (steps, multiplier): (&[f64], f64),
        out: &mut [f64],
        pools: &mut Pools,
    ) -> f64 {
        let shrink = |(cell, step): (&Cell, &f64)| {
            let (sizes, out) = (&sizes[cell.span.clone()], &mut out[cell.span.clone()]);
            self.shrink(sizes, cell.weight, multiplier * step, out, pools);
            self.norm(out, cell.weight)
        };
        cells.iter().zip(steps).map(shrink).sum()
    }
}

/// The norm that is the weight times the one size, [`Sizes::Length`] or [`Sizes::PositivePart`].
pub struct Plain(pub Sizes);

impl Ball for Plain {
    fn sizes(&self) -> Sizes {
        self.0
    }

    fn norm(&self, sizes: &[f64], weight: f64) -> f64 {
        weight * sizes[0]
    }

    fn shrink(&self, sizes: &[f64], weight: f64, step: f64, out: &mut [f64], _: &mut Pools) {
        out[0] = (sizes[0] - step * weight).max(0.0);
    }
}

/// Soft thresholding.
pub(super) fn lower(sizes: &[f64], cut: f64, out: &mut [f64]) {
    out.iter_mut().zip(sizes).for_each(|(out, size)| *out = (size - cut).max(0.0));
}

pub(super) fn length(values: &[f64]) -> f64 {
    match values {
        [value] => value.abs(),
        _ => values.iter().map(|x| x * x).sum::<f64>().sqrt(),
    }
}
