//! Inner solvers for the ℓ1 norm, which beat proximal steps where they apply.

use cogent_common::{Result, solver::Regulariser};
use ndarray::Array1;

use super::{Linear, enhance::Target, quadratic::Quadratic, stored::Lasso};
use crate::active_set;

/// The most values of an active set, whose Hessian is dense.
const MOST_VALUES: usize = 2048;

impl Linear<'_> {
    fn is_lasso(&self) -> bool {
        matches!(&self.problem.sets[..], [set] if set.is_direct() && set.atoms.is_separable())
    }

    fn move_to(&mut self, quadratic: &mut Quadratic, values: Array1<f64>) -> Result<()> {
        let image = self.curve(&quadratic.layouts, &(&values - &quadratic.at.values))?;
        let norms = vec![values.abs().sum()];
        quadratic.at = quadratic.at.moved(values, image.view(), norms);
        Ok(())
    }

    /// About the multiplications that [`Self::solve_exactly`] takes, if it applies.
    pub(super) fn exact_cost(&self, quadratic: &Quadratic) -> Option<usize> {
        let (at, dual) = (
            &quadratic.at,
            self.point.bases[0].threshold(quadratic.at.slopes.dot(&quadratic.at.values)),
        );
        let applies =
            self.is_lasso() && self.point.working.has_gram() && at.values.len() <= MOST_VALUES;
        let used = at.values.iter().filter(|&&value| value != 0.0).count();
        let coming = at
            .values
            .iter()
            .zip(&at.slopes)
            .filter(|(value, slope)| **value == 0.0 && slope.abs() > dual)
            .count();
        let size = (used + coming).min(self.design.training.len() * self.design.tasks());
        applies.then(|| used.pow(3) / 6 + (1 + coming) * size * (2 * size + at.values.len()))
    }

    pub(super) fn solve_exactly(&mut self, quadratic: &mut Quadratic) -> Result<()> {
        let hessian = self.point.working.hessian(&quadratic.layouts[0].slots, self.design.ridge());
        let mut values = quadratic.at.values.to_vec();
        let norm = (self.point.bases[0].regulariser, !self.problem.sets[0].is_one_sided());
        active_set::minimise(
            hessian.view(),
            (&mut values, quadratic.at.slopes.clone()),
            norm,
            self.point.origin.0,
        );
        self.move_to(quadratic, values.into())
    }

    /// Coordinate descent, for a penalty on stored columns. Says whether it met the target.
    pub(super) fn descend_coordinates(
        &mut self,
        quadratic: &mut Quadratic,
        target: Target,
    ) -> Result<bool> {
        let (working, at) = (&self.point.working, &quadratic.at);
        let (Some(stored), Regulariser::Penalty(penalty), true) =
            (working.stored(), self.point.bases[0].regulariser, self.is_lasso())
        else {
            return Ok(false);
        };
        let lasso = Lasso {
            coupling: working.coupling.view(),
            squares: &working.diagonal,
            ridge: self.design.ridge(),
            penalty,
            signed: !self.problem.sets[0].is_one_sided(),
            reduction: target.reduction,
        };
        let (slots, count) = (&quadratic.layouts[0].slots, working.columns.len());
        let (mut values, mut is_met) = (at.values.clone(), true);
        for task in 0..self.design.tasks() {
            let places =
                Vec::from_iter((0..slots.len()).filter(|&k| slots[k] as usize / count == task));
            let mut own = Vec::from_iter(
                places.iter().map(|&k| (slots[k] as usize % count, at.values[k], at.slopes[k])),
            );
            is_met &= stored.descend(&lasso, &mut own);
            places.into_iter().zip(own).for_each(|(k, own)| values[k] = own.1);
        }
        self.move_to(quadratic, values).map(|()| is_met)
    }
}
