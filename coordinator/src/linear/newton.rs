//! Losses other than squares, by a proximal Newton method (Lee, Sun and Saunders, 2014).
//!
//! Each iteration puts a weighted least-squares problem in the loss's place, improves the basis on
//! that, and goes back along the step until the loss itself has fallen enough. The coordinator
//! evaluates the loss from the shards' predictions, so workers need not know it.

use cogent_common::{
    Result,
    linear::{Entries, Pass, Scope},
    require,
    solver::{Iterate, Regulariser},
};
use ndarray::{Array1, Array2, Axis, Zip, aview1};

use super::{
    Linear,
    design::{Design, Fit},
    free::orthonormal,
    losses::Loss,
    quadratic::Quadratic,
};

/// Armijo's rule: a step must gain this share of what the quadratic promises. Newton's own step
/// gains all of it near the optimum, so any share well below one serves.
const SUFFICIENT: f64 = 0.25;
/// The damping falls by this factor after a whole step, and rises by it for each halving.
const DAMPING_STEP: f64 = 4.0;
const LEAST_DAMPING: f64 = 1e-6;

/// The lower bound that the tangent at x gives, blended with zero until the penalties cover its
/// slope. The arguments are those of [`dual_bound`](crate::convex::dual_bound).
pub(super) fn tangent_bound(
    loss: f64,
    alignment: f64,
    parts: impl IntoIterator<Item = (Regulariser, f64)>,
) -> f64 {
    let (mut level, mut share) = (loss + alignment, 1.0_f64);
    for (regulariser, dual) in parts {
        match regulariser {
            Regulariser::Bound(bound) => level -= bound * dual,
            Regulariser::Penalty(penalty) if dual > penalty => share = share.min(penalty / dual),
            Regulariser::Penalty(_) => {}
        }
    }
    (share * level).max(0.0)
}

/// The loss's own curvature or, if that is more, a share of that of the parabola with its value and
/// slope which just reaches zero. The quadratic is then a sum of squares, and so has a minimum.
pub(super) fn curvature(loss: &dyn Loss, observed: f64, prediction: f64, damping: f64) -> f64 {
    let own = loss.curvature(observed, prediction);
    if damping == 0.0 {
        return own;
    }
    let (value, slope) = (loss.value(observed, prediction), loss.slope(observed, prediction));
    own.max(if value > 0.0 { 0.5 * damping * slope * slope / value } else { 0.0 })
}

/// The rows at one point.
pub(super) struct Rows {
    x: Entries,
    /// Tasks × rows, with the free columns fitted.
    pub(super) predictions: Array2<f64>,
    /// Tasks × lines of [`Free`](super::free::Free).
    pub(super) shares: Array2<f64>,
    /// Whether those are the best.
    pub(super) is_exact: bool,
    /// The loss, on the training and on the held-out rows.
    losses: [f64; 2],
    /// `W r`, for the downhill direction r of each row's loss, and r's length under W.
    residual: Array2<f64>,
    pub(super) length: f64,
    /// The length of the part of r that the free columns would still take.
    pub(super) untaken: f64,
}

impl Design<'_> {
    /// The rows at x. They depend on x and the frame alone, so the latest are kept.
    pub(super) fn rows_at(&mut self, x: Entries) -> Result<&Rows> {
        let known = self.rows.take().filter(|rows| rows.x.at == x.at && rows.x.values == x.values);
        let rows = known.map_or_else(|| self.predict(x), Ok)?;
        Ok(self.rows.insert(rows))
    }

    fn predict(&mut self, x: Entries) -> Result<Rows> {
        let (mut predictions, data) = (self.image(x.clone())?, self.data);
        let (mut shares, mut is_exact) =
            (Array2::zeros((self.tasks(), self.free.lines.nrows())), true);
        for (task, mut line) in predictions.rows_mut().into_iter().enumerate() {
            let mut own = line.to_owned();
            let fitted =
                self.free.fit(&*data.loss, (self.targets.row(task), &self.training), &mut own);
            line.assign(&own);
            shares.row_mut(task).assign(&fitted.0);
            is_exact &= fitted.1;
        }
        let held = (&aview1(&data.weights) - &aview1(&self.training)).to_vec();
        let losses = [&self.training, &held]
            .map(|weights| self.terms(&predictions, weights, |y, p| data.loss.value(y, p)).sum());
        let residual = self.terms(&predictions, &self.training, |y, p| -data.loss.slope(y, p));
        let rows = Zip::from(&residual).and_broadcast(aview1(&self.training));
        let length = rows
            .fold(0.0, |sum, r, &weight| if weight > 0.0 { sum + r * r / weight } else { sum })
            .sqrt();
        let untaken = residual
            .rows()
            .into_iter()
            .map(|r| self.free.lines.dot(&r).pow2().sum())
            .sum::<f64>()
            .sqrt();
        Ok(Rows { x, predictions, shares, is_exact, losses, residual, length, untaken })
    }

    /// `weight · term(y, prediction)` in each task and row. A row without weight may have no y.
    fn terms(
        &self,
        predictions: &Array2<f64>,
        weights: &[f64],
        term: impl Fn(f64, f64) -> f64,
    ) -> Array2<f64> {
        let rows = Zip::from(&self.targets).and(predictions).and_broadcast(aview1(weights));
        rows.map_collect(|&y, &p, &weight| if weight > 0.0 { weight * term(y, p) } else { 0.0 })
    }

    /// The loss and its gradient at x.
    pub(super) fn fit_by_rows(&mut self, x: Entries, scope: Scope) -> Result<Fit> {
        let sizes = (self.data.targets.abs() + 1.0).dot(&aview1(&self.training)).sum();
        let Rows { losses: [loss, held], residual, .. } = self.rows_at(x)?;
        require!(*loss >= -1e-10 * sizes, "a loss must never be negative, and its sum is {loss}");
        require!(residual.iter().all(|r| r.is_finite()), "the loss has a slope that is not finite");
        let (loss, held_out, residual) = (loss.max(0.0), 2.0 * held, residual.clone());
        Ok(Fit { loss, held_out, gradient: self.adjoint(residual, scope)? })
    }

    /// Weighs each row by the loss's curvature at x. Tasks share a Gram matrix, and so the largest.
    pub(super) fn expand_at(&mut self, x: Entries, damping: f64) -> Result<()> {
        let predictions = self.rows_at(x)?.predictions.clone();
        let used = Vec::from_iter(self.training.iter().map(|&weight| f64::from(weight > 0.0)));
        let all =
            self.terms(&predictions, &used, |y, p| curvature(&*self.data.loss, y, p, damping));
        let largest = all.fold_axis(Axis(0), 0.0, |most, &own| own.max(*most));
        require!(largest.sum().is_finite(), "the loss has a curvature that is not finite");
        self.curved = Some((&largest * &aview1(&self.training)).to_vec());
        self.run(Pass::Curvature(largest.to_vec())).map(drop)
    }

    /// The weights of the rows in the Hessian.
    pub(super) fn weights(&self) -> &[f64] {
        self.curved.as_ref().unwrap_or(&self.training)
    }

    /// The vectors q for which free columns that follow x take `Σ (BᵀWq)(BᵀWq)ᵀ` from the Hessian.
    pub(super) fn followers(&self) -> Array2<f64> {
        orthonormal(self.free.lines.clone(), self.weights()).lines
    }
}

impl Linear<'_> {
    /// Takes the bases toward the values of `quadratic`, as far as the loss bears that out.
    pub(super) fn backtrack(&mut self, mut quadratic: Quadratic) -> Result<()> {
        let (before, promised) = (self.objective(), self.objective_at(&quadratic.at));
        let from =
            Array1::from_iter(self.point.bases.iter().flat_map(|basis| basis.values.clone()));
        let stride = &quadratic.at.values - &from;
        let mut damping = self.point.damping / DAMPING_STEP;
        // Sixty halvings leave nothing of any step.
        for share in (0..60).map(|halvings| 0.5_f64.powi(halvings)).chain([0.0]) {
            quadratic.at.values = &from + &stride * share;
            self.adopt(&quadratic);
            let Quadratic { layouts, at } = &mut quadratic;
            let x = self.entries();
            at.loss = self.design.ridge_loss(&x) + self.design.rows_at(x)?.losses[0];
            at.norms = self.read_parts(layouts, &at.values, |values| values.norms().sum())?;
            // A step that is meant to rise, as Frank-Wolfe's may, need only stay finite.
            let allowed = match promised > before {
                true => f64::MAX,
                false => before + SUFFICIENT * share * (promised - before) + 1e-14 * before,
            };
            if self.objective_at(at) <= allowed {
                break;
            }
            damping *= DAMPING_STEP;
        }
        self.point.damping = damping.clamp(LEAST_DAMPING, 1.0);
        Ok(())
    }
}
