//! The free columns: an intercept, and those that are not penalised.
//!
//! They are fitted exactly at every point, which leaves a convex function of x alone.

use cogent_kernels::dense::{product, solve_positive};
use ndarray::{Array1, Array2, ArrayView1, Axis, Zip, aview1, concatenate};

use super::{losses::Loss, newton::curvature};

/// A column is dependent if the others leave less than this share of its length.
const DEPENDENT: f64 = 1e-11;
/// A fit is exact once each slope is the first share of the terms that it is the sum of. Below the
/// second, it is also exact once a step no longer halves that share.
const EXACT: (f64, f64) = (1e-15, 1e-9);
/// Newton's method needs a few steps, unless the loss has no minimum.
const MOST_STEPS: usize = 100;

#[derive(Default)]
pub(super) struct Free {
    /// A basis of their span, a vector in each row, that is orthonormal under the training weights.
    pub(super) lines: Array2<f64>,
    /// Each of those vectors as a combination of the free columns, the intercept first.
    pub(super) makeup: Array2<f64>,
}

/// The rows of `given`, made orthonormal under `weights`, and each as a combination of them. Twice
/// Gram and Schmidt's method is enough.
pub(super) fn orthonormal(given: Array2<f64>, weights: &[f64]) -> Free {
    let (count, weights) = (given.nrows(), aview1(weights));
    let mut free =
        Free { lines: Array2::zeros((0, weights.len())), makeup: Array2::zeros((0, count)) };
    for (line, unit) in given.rows().into_iter().zip(Array2::<f64>::eye(count).rows()) {
        let (mut line, mut makeup) = (line.to_owned(), unit.to_owned());
        let before = line.pow2().dot(&weights).sqrt();
        for _ in 0..2 {
            let shares = free.lines.dot(&(&line * &weights));
            for (at, &share) in shares.iter().enumerate() {
                line.scaled_add(-share, &free.lines.row(at));
                makeup.scaled_add(-share, &free.makeup.row(at));
            }
        }
        let length = line.pow2().dot(&weights).sqrt();
        if length > DEPENDENT * before {
            free.lines.push_row((line / length).view()).expect("the lengths agree");
            free.makeup.push_row((makeup / length).view()).expect("the lengths agree");
        }
    }
    free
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

/// The constant with the least loss for these observations.
pub fn best_constant(loss: &dyn Loss, observed: ArrayView1<f64>, weights: &[f64]) -> f64 {
    let used = || observed.iter().zip(weights).filter(|(_, weight)| **weight > 0.0);
    zero_of(|constant| used().map(|(&y, weight)| weight * loss.slope(y, constant)).sum())
}

impl Free {
    /// `unpenalized` has a column in each row.
    pub(super) fn new(intercept: bool, unpenalized: Array2<f64>, weights: &[f64]) -> Self {
        let ones = Array2::ones((intercept.into(), weights.len()));
        orthonormal(concatenate![Axis(0), ones, unpenalized], weights)
    }

    /// Adds the best combination of the lines to `predictions`. Returns it, and whether it is exact.
    pub(super) fn fit(
        &self,
        loss: &dyn Loss,
        (observed, weights): (ArrayView1<f64>, &[f64]),
        predictions: &mut Array1<f64>,
    ) -> (Array1<f64>, bool) {
        let mut shares = Array1::zeros(self.lines.nrows());
        if shares.is_empty() {
            return (shares, true);
        }
        let terms = |at: &Array1<f64>, term: &dyn Fn(f64, f64) -> f64| {
            let rows = Zip::from(observed).and(at).and(weights);
            rows.map_collect(|&y, &p, &weight| if weight > 0.0 { weight * term(y, p) } else { 0.0 })
        };
        let slopes_at = |at: &Array1<f64>| terms(at, &|y, p| loss.slope(y, p));
        let (magnitudes, mut slopes) = (self.lines.abs(), slopes_at(predictions));
        let largest = |all: &Array1<f64>| all.fold(0.0, |most, x| x.abs().max(most));
        let scale = observed.fold(1.0, |most, y| y.abs().max(most));
        let mut least = f64::INFINITY;
        for _ in 0..MOST_STEPS {
            let downhill = -self.lines.dot(&slopes);
            let sizes = magnitudes.dot(&slopes.abs());
            let share = downhill
                .iter()
                .zip(sizes)
                .fold(0.0, |most, (slope, size)| (slope.abs() / size).max(most));
            if share <= EXACT.0 || share <= EXACT.1 && 2.0 * share > least {
                return (shares, true);
            }
            least = share;
            let curved = |damping| {
                let weighted =
                    &self.lines * &terms(predictions, &|y, p| curvature(loss, y, p, damping));
                solve_positive(product(weighted.view(), self.lines.t()).view(), downhill.view())
                    .ok()
                    .filter(|step| step.dot(step).is_finite())
            };
            let mut step = curved(0.0).or_else(|| curved(1.0)).unwrap_or_else(|| downhill.clone());
            let mut direction = Array1::zeros(predictions.len());
            self.lines
                .rows()
                .into_iter()
                .zip(&step)
                .for_each(|(line, &by)| direction.scaled_add(by, &line));
            // Where the loss is nearly straight, Newton's step is too long for a search to bring back.
            let excess = (largest(&direction) / (scale + largest(predictions))).max(1.0);
            step /= excess;
            direction /= excess;
            let along = |length: f64| slopes_at(&(&direction * length + &*predictions));
            let (mut length, start) = (1.0, downhill.dot(&step));
            slopes = along(length);
            let is_near = |slope: f64| (-0.3 * start..=0.1 * start).contains(&slope);
            if share > EXACT.1 && !is_near(slopes.dot(&direction)) {
                let slope =
                    |length| Some(along(length).dot(&direction)).filter(|&own| !is_near(own));
                length = zero_of(|length| slope(length).unwrap_or(0.0));
                slopes = along(length);
            }
            predictions.scaled_add(length, &direction);
            shares.scaled_add(length, &step);
            if length.abs() * largest(&direction) <= 4.0 * f64::EPSILON * largest(predictions) {
                return (shares, true);
            }
        }
        (shares, false)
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
