//! The prediction and the loss on it, kept up to date one window at a time.

use crate::{
    Expansion, Loss, Patch, Problem, Window,
    kernels::{add_scaled, dot, excess, total},
};

pub(super) struct Field<'a> {
    pub(super) frame: Window,
    loss: &'a dyn Loss,
    data: &'a [f64],
    weights: Option<&'a [f64]>,
    pub(super) prediction: Vec<f64>,
    pub(super) at: Expansion,
    pub(super) value: f64,
}

/// Another prediction on one window, which has not been adopted yet.
pub(super) struct Change {
    prediction: Patch,
    at: Expansion,
    /// The rise of the loss; infinite outside its domain.
    pub(super) rise: f64,
}

impl<'a> Field<'a> {
    /// A field that has no prediction until it is [`Self::reset`].
    pub(super) fn blank(Problem { model, loss, data, weights, .. }: Problem<'a>) -> Self {
        let (frame, at) = (model.frame(), Expansion::default());
        Self { frame, loss, data, weights, prediction: Vec::new(), value: 0.0, at }
    }

    /// The loss on a window that has this prediction.
    fn expand(&self, window: Window, prediction: &[f64]) -> Expansion {
        let mut at = self.loss.expand(&window.view(self.frame, self.data), prediction);
        if let Some(weights) = self.weights {
            let weights = window.view(self.frame, weights);
            for values in [&mut at.terms, &mut at.gradient, &mut at.curvature] {
                values.iter_mut().zip(&*weights).for_each(|(value, weight)| *value *= weight);
            }
        }
        at
    }

    /// Replaces the whole prediction.
    pub(super) fn reset(&mut self, prediction: Vec<f64>) {
        self.at = self.expand(self.frame, &prediction);
        (self.prediction, self.value) = (prediction, total(&self.at.terms));
    }

    /// The prediction on a window.
    pub(super) fn part(&self, window: Window) -> Patch {
        Patch { window, values: window.gather(self.frame, &self.prediction) }
    }

    /// What the loss would be with this prediction.
    pub(super) fn consider(&self, prediction: Patch) -> Change {
        let Patch { window, values } = &prediction;
        let at = self.expand(*window, values);
        let rise = excess(&at.terms, &window.view(self.frame, &self.at.terms));
        Change { prediction, at, rise: if rise.is_finite() { rise } else { f64::INFINITY } }
    }

    pub(super) fn adopt(&mut self, Change { prediction, at, rise }: Change) {
        let Patch { window, values } = prediction;
        if window == self.frame {
            (self.prediction, self.value, self.at) = (values, total(&at.terms), at);
        } else {
            window.scatter(self.frame, &values, &mut self.prediction);
            window.scatter(self.frame, &at.terms, &mut self.at.terms);
            window.scatter(self.frame, &at.gradient, &mut self.at.gradient);
            window.scatter(self.frame, &at.curvature, &mut self.at.curvature);
            self.value += rise;
        }
    }

    /// The Hessian of the loss, where the prediction and its `curvature` are these, times a vector.
    fn hessian_product_at(
        &self,
        prediction: &[f64],
        curvature: &[f64],
        direction: &[f64],
        into: &mut Vec<f64>,
    ) {
        into.clear();
        match self.loss.coupled(prediction, direction) {
            Some(product) => *into = product,
            None => into.extend(direction.iter().zip(curvature).map(|(x, h)| x * h)),
        }
    }

    /// Whether the loss is not a sum over observations.
    pub(super) fn is_coupled(&self) -> bool {
        self.loss.coupled(&self.prediction, &self.prediction).is_some()
    }

    /// The Hessian times `direction`, on whose observations the loss has this `curvature`.
    pub(super) fn hessian_product(
        &self,
        curvature: &[f64],
        direction: &[f64],
        into: &mut Vec<f64>,
    ) {
        self.hessian_product_at(&self.prediction, curvature, direction, into);
    }

    /// The first and second derivatives of the loss along a direction.
    pub(super) fn derivatives(&self, Patch { window, values }: &Patch) -> (f64, f64) {
        let mut curved = Vec::new();
        self.hessian_product(&window.view(self.frame, &self.at.curvature), values, &mut curved);
        (window.dot(self.frame, values, &self.at.gradient), dot(&curved, values))
    }

    /// The step `t ≤ most` along `direction` that about minimises the loss plus `penalty · t`, by
    /// Newton's method in a bracket. For squares it is exact. `None` if no step helps.
    pub(super) fn line_minimum(
        &self,
        direction: &Patch,
        penalty: f64,
        most: f64,
    ) -> Option<(f64, Change)> {
        let (slope, curvature) = self.derivatives(direction);
        let mut step = (-(slope + penalty) / curvature.max(0.0)).min(most).min(1e300);
        let (mut low, mut high, mut growth) = (0.0f64, f64::INFINITY, 4.0f64);
        let (mut best, mut least, mut curved) = (None, 0.0, Vec::new());
        for _ in 0..60 {
            if !(step > 0.0 && slope + penalty < 0.0) {
                break;
            }
            let mut moved = self.part(direction.window);
            add_scaled(&mut moved.values, step, &direction.values);
            let change = self.consider(moved);
            let Change { prediction, at, rise } = &change;
            self.hessian_product_at(
                &prediction.values,
                &at.curvature,
                &direction.values,
                &mut curved,
            );
            let slope = dot(&at.gradient, &direction.values) + penalty;
            let newton = -slope / dot(&curved, &direction.values);
            let onward = rise.is_finite() && slope < 0.0;
            let done = rise.is_finite() && newton.abs() <= 0.02 * step || onward && step >= most;
            if rise + penalty * step < least {
                (least, best) = (rise + penalty * step, Some((step, change)));
            }
            *(if onward { &mut low } else { &mut high }) = step;
            if done || high <= 1.02 * low {
                break;
            }
            // On a logarithm, Newton's steps only double: leap, and then bisect the exponent.
            let (next, leap) = (step + newton, growth);
            step = if newton.abs() < 0.5 * step && low < next && next < high {
                next
            } else if low > 0.0 && high.is_finite() {
                low.sqrt() * high.sqrt()
            } else {
                growth = (growth * growth).min(1e30);
                if onward { step * leap } else { step / leap }
            }
            .min(most);
        }
        best
    }
}
