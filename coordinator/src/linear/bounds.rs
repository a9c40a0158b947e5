//! The lower bound on the optimum, and what it allows for its own rounding.
//!
//! Any residual r gives a bound, however r was found, if its products with y and with Φ are known. The
//! error of a product with a column is at most a share γ of their two lengths. So the dual norm is raised
//! by `γ ‖r‖` times the reach of the atoms over the columns' lengths, and the product with y is lowered.
//! What the free columns have left of r counts as such an error too.

use cogent_common::{
    Result,
    solver::{Certificate, GapKind, LowerBound, Regulariser},
};
use cogent_kernels::dense::summation_error;
use ndarray::aview1;

use super::{
    Linear,
    newton::{Rows, tangent_bound},
};
use crate::convex::dual_bound;

/// A column's correlation with the residual is rounding alone below this share of the first residual.
pub(super) const VANISHED: f64 = 1e-11;

pub(super) struct Residual {
    pub(super) length: f64,
    /// The size of what goes into it beside Φx: the targets, or the free columns.
    beside: f64,
    /// The length of what the free columns would still take of it, and whether that is only rounding.
    untaken: f64,
    is_exact: bool,
}

impl Linear<'_> {
    /// The lower bound for this loss, in exact arithmetic. The arguments are those of [`dual_bound`].
    pub(super) fn lower_bound(
        &self,
        loss: f64,
        alignment: f64,
        parts: impl Iterator<Item = (Regulariser, f64)>,
    ) -> f64 {
        let bound = if self.design.data.loss.is_squares() { dual_bound } else { tangent_bound };
        bound(loss, alignment, parts)
    }

    pub(super) fn residual(&mut self) -> Result<Residual> {
        let Linear { design, point, .. } = &*self;
        if !design.data.is_by_rows() {
            let length = (2.0 * point.fit.loss).sqrt();
            return Ok(Residual { length, beside: point.origin.1, untaken: 0.0, is_exact: true });
        }
        let x = self.entries();
        let ridge = 2.0 * self.design.ridge_loss(&x);
        let &Rows { length, untaken, is_exact, ref shares, .. } = self.design.rows_at(x)?;
        Ok(Residual {
            length: (length * length + ridge).sqrt(),
            beside: shares.pow2().sum().sqrt(),
            untaken,
            is_exact,
        })
    }

    /// The bound at the point, if the parts' dual norms are at most `duals`.
    pub(super) fn bound_for(&mut self, duals: &[f64], is_proven: bool) -> Result<LowerBound> {
        let (x, Residual { length, beside, untaken, is_exact }) =
            (self.entries(), self.residual()?);
        let (design, fit) = (&self.design, &self.point.fit);
        let root = design.ridge().sqrt();
        if self.reaches.is_empty() {
            let lengths = (&aview1(&design.sizes.lengths) + root).to_vec().repeat(design.tasks());
            self.reaches =
                self.problem.sets.iter().map(|set| set.reach(&lengths)).collect::<Result<_>>()?;
        }
        let (mut alignment, mut added) = (0.0, beside);
        for (gradient, values) in fit.gradient.chunks(design.data.cols).zip(x.values.rows()) {
            for (&j, x) in x.at.iter().zip(values) {
                alignment += gradient[j as usize] * x;
                added += (design.sizes.lengths[j as usize] + root) * x.abs();
            }
        }
        let share = summation_error(design.data.targets.len() + x.at.len());
        let error = share * length + untaken;
        let parts = self.point.bases.iter().zip(duals).zip(&self.reaches);
        let parts = parts
            .map(|((basis, dual), reach)| (basis.regulariser, dual + share * dual + error * reach));
        let value =
            self.lower_bound(fit.loss, alignment - 2.0 * (error * added + share * fit.loss), parts);
        let is_whole = design.sizes.faint.is_empty();
        let kind =
            if is_proven && is_exact && is_whole { GapKind::Certified } else { GapKind::Estimated };
        Ok(LowerBound { value, kind })
    }

    /// The bound from the oracles' ceilings, unless an inexact oracle has none, or none is inexact.
    pub(super) fn bound_from_ceilings(&mut self) -> Result<Certificate> {
        let sets = &self.problem.sets;
        if sets.iter().all(|set| set.atoms.is_exact()) || self.has_vanished(1.0) {
            return Ok(Certificate::Unavailable);
        }
        let dual = |set: &super::Set| {
            let gradient = set.analyse(&self.point.fit.gradient);
            if set.atoms.is_exact() {
                Some(set.atoms.dual(&gradient))
            } else {
                set.atoms.ceiling(&gradient)
            }
        };
        match sets.iter().map(dual).collect::<Option<Result<Vec<_>>>>() {
            Some(duals) => self.bound_for(&duals?, true).map(Certificate::Bound),
            None => Ok(Certificate::Unavailable),
        }
    }

    /// Whether the gradient is within `factor` times its rounding, in the directions that are allowed.
    pub(super) fn has_vanished(&self, factor: f64) -> bool {
        let signed = self.problem.sets.iter().all(super::Set::is_one_sided);
        let (least, root) = (factor * VANISHED * self.point.origin.1, self.design.ridge().sqrt());
        let mut slopes =
            self.point.fit.gradient.iter().zip(self.design.sizes.lengths.iter().cycle());
        slopes.all(|(&slope, length)| {
            (if signed { slope } else { slope.abs() }) <= least * (length + root)
        })
    }
}
