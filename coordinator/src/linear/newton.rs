//! Losses other than squares, by a proximal Newton method (Lee, Sun and Saunders, 2014).
//!
//! Each iteration puts a weighted least-squares problem in the loss's place, improves the basis on
//! that, and goes back along the step until the loss itself has fallen enough. The coordinator
//! evaluates the loss from the shards' predictions, so workers need not know it. An intercept is
//! fitted exactly at every point, which leaves a convex function of x alone.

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
    losses::Loss,
    quadratic::Quadratic,
};

/// Armijo's rule: a step must gain this share of what the quadratic promises. Newton's own step
/// gains all of it near the optimum, so any share well below one serves.
const SUFFICIENT: f64 = 0.25;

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

/// The loss's own curvature or, if that is more, that of the parabola with its value and slope
/// which just reaches zero. The quadratic is then a sum of squares, and so has a minimum.
fn curvature(loss: &dyn Loss, observed: f64, prediction: f64) -> f64 {
    let (value, slope) = (loss.value(observed, prediction), loss.slope(observed, prediction));
    let least = if value > 0.0 { 0.5 * slope * slope / value } else { 0.0 };
    least.max(loss.curvature(observed, prediction))
}

/// Where a rising function is zero: by doubling until it is passed, and then by secants, with a
/// bisection whenever one end has stayed twice. If it is never passed, the farthest point tried.
fn zero_of(function: impl Fn(f64) -> f64) -> f64 {
    let mut near = (0.0_f64, function(0.0));
    let is_past = |start: f64, value: f64| value.is_nan() || value * start.signum() <= 0.0;
    let (start, mut far) = (near.1, near);
    while !is_past(start, far.1) {
        if far.0.abs() > 1e150 {
            return far.0;
        }
        let next = 2.0 * far.0 - start.signum();
        (near, far) = (far, (next, function(next)));
    }
    let mut run = 0_i32;
    while far.1 != 0.0 && (far.0 - near.0).abs() > 4.0 * f64::EPSILON * far.0.abs().max(1e-6) {
        let share = near.1 / (near.1 - far.1);
        let share = if run.abs() < 2 && share > 0.0 && share < 1.0 { share } else { 0.5 };
        let next = near.0 + share * (far.0 - near.0);
        match (next, function(next)) {
            point if is_past(start, point.1) => (far, run) = (point, run.max(0) + 1),
            point => (near, run) = (point, run.min(0) - 1),
        }
    }
    if far.1.abs() <= near.1.abs() { far.0 } else { near.0 }
}

impl Design<'_> {
    /// The predictions at x, as tasks × rows, with the best intercepts, which the frame keeps.
    fn predictions(&mut self, x: Entries) -> Result<Array2<f64>> {
        let (mut all, data) = (self.image(x)?, self.data);
        let tasks = all.rows_mut().into_iter().zip(data.targets.rows());
        for ((mut image, observed), intercept) in tasks.zip(&mut self.frame.target_means) {
            *intercept = zero_of(|shift| {
                let rows = self.training.iter().zip(&observed).zip(&image);
                let used = rows.filter(|((weight, _), _)| **weight > 0.0);
                used.map(|((weight, &y), p)| weight * data.loss.slope(y, p + shift)).sum()
            });
            image += *intercept;
        }
        Ok(all)
    }

    /// `weight · term(y, prediction)` in each task and row. A row without weight may have no y.
    fn terms(
        &self,
        predictions: &Array2<f64>,
        weights: &[f64],
        term: impl Fn(f64, f64) -> f64,
    ) -> Array2<f64> {
        let rows = Zip::from(&self.data.targets).and(predictions).and_broadcast(aview1(weights));
        rows.map_collect(|&y, &p, &weight| if weight > 0.0 { weight * term(y, p) } else { 0.0 })
    }

    fn loss_of(&self, predictions: &Array2<f64>, weights: &[f64]) -> f64 {
        self.terms(predictions, weights, |y, p| self.data.loss.value(y, p)).sum()
    }

    /// The loss and its gradient at x.
    pub(super) fn fit_by_rows(&mut self, x: Entries, scope: Scope) -> Result<Fit> {
        let (predictions, data) = (self.predictions(x)?, self.data);
        let held = (&aview1(&data.weights) - &aview1(&self.training)).to_vec();
        let [loss, held] =
            [&self.training, &held].map(|weights| self.loss_of(&predictions, weights));
        let rounding = 1e-10 * self.terms(&predictions, &self.training, |y, _| 1.0 + y.abs()).sum();
        require!(loss >= -rounding, "a loss must never be negative, and its sum is {loss}");
        let residual = self.terms(&predictions, &self.training, |y, p| -data.loss.slope(y, p));
        require!(residual.iter().all(|r| r.is_finite()), "the loss has a slope that is not finite");
        Ok(Fit {
            loss: loss.max(0.0),
            held_out: 2.0 * held,
            gradient: self.adjoint(residual, scope)?,
        })
    }

    /// Weighs each row by the loss's curvature at x. Tasks share a Gram matrix, and so the largest.
    pub(super) fn expand_at(&mut self, x: Entries) -> Result<()> {
        let predictions = self.predictions(x)?;
        let used = Vec::from_iter(self.training.iter().map(|&weight| f64::from(weight > 0.0)));
        let all = self.terms(&predictions, &used, |y, p| curvature(&*self.data.loss, y, p));
        let largest = all.fold_axis(Axis(0), 0.0, |most, &own| own.max(*most));
        require!(largest.sum().is_finite(), "the loss has a curvature that is not finite");
        self.curved = Some((&largest * &aview1(&self.training)).to_vec());
        self.run(Pass::Curvature(largest.to_vec())).map(drop)
    }

    /// The vector m for which an intercept that follows x takes `m mᵀ` from these columns' Gram
    /// matrix. It is empty where there is none, and for squares, whose columns are centred.
    pub(super) fn coupling(&mut self, columns: &[u32]) -> Result<Vec<f64>> {
        let Some(curved) = self.curved.as_ref().filter(|_| self.data.intercept) else {
            return Ok(Vec::new());
        };
        let root = curved.iter().sum::<f64>().max(f64::MIN_POSITIVE).sqrt();
        self.adjoint(&aview1(curved).insert_axis(Axis(0)) / root, Scope::Only(columns.into()))
    }
}

impl Linear<'_> {
    /// Takes the bases toward the values of `quadratic`, as far as the loss bears that out.
    pub(super) fn backtrack(&mut self, mut quadratic: Quadratic) -> Result<()> {
        let (before, promised) = (self.objective(), self.objective_at(&quadratic.at));
        let from =
            Array1::from_iter(self.point.bases.iter().flat_map(|basis| basis.values.clone()));
        let stride = &quadratic.at.values - &from;
        // Sixty halvings leave nothing of any step.
        for share in (0..60).map(|halvings| 0.5_f64.powi(halvings)).chain([0.0]) {
            quadratic.at.values = &from + &stride * share;
            self.adopt(&quadratic);
            let Quadratic { layouts, at } = &mut quadratic;
            let predictions = self.design.predictions(self.entries())?;
            at.loss = self.design.loss_of(&predictions, &self.design.training);
            at.norms = self.read_parts(layouts, &at.values, |values| values.norms().sum())?;
            // A step that is meant to rise, as Frank-Wolfe's may, need only stay finite.
            let allowed = match promised > before {
                true => f64::MAX,
                false => before + SUFFICIENT * share * (promised - before) + 1e-14 * before,
            };
            if self.objective_at(at) <= allowed {
                break;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::zero_of;

    #[test]
    fn zeros_are_found_at_any_scale_and_past_an_overflow() {
        for root in [0.0, 1e-3, -0.4, 7.0, -650.0, 3e9] {
            let functions: [&dyn Fn(f64) -> f64; 3] =
                [&|x| x - root, &|x| (x - root).exp_m1(), &|x| (x - root).clamp(-1e-3, 1e-3)];
            for found in functions.map(zero_of) {
                assert!((found - root).abs() <= 1e-14 * root.abs(), "{found} is not {root}");
            }
        }
        assert!(zero_of(|x| 1.0 / (1.0 + (-x).exp())) < -700.0);
    }
}
