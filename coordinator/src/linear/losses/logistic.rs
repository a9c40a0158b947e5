//! The logistic loss, for the labels −1 and 1.

use std::sync::Arc;

use super::{Built, Loss, Recipe};

/// `log(1 + exp(−label · score))`.
struct Logistic;

pub fn build(_: &Recipe) -> Built {
    Ok(Arc::new(Logistic))
}

/// The probability of the label 1.
pub fn probability(score: f64) -> f64 {
    1.0 / (1.0 + (-score).exp())
}

impl Loss for Logistic {
    fn value(&self, label: f64, score: f64) -> f64 {
        (-label * score).max(0.0) + (-score.abs()).exp().ln_1p()
    }

    fn slope(&self, label: f64, score: f64) -> f64 {
        -label * probability(-label * score)
    }

    fn curvature(&self, _: f64, score: f64) -> f64 {
        let lesser = probability(-score.abs());
        lesser * (1.0 - lesser)
    }
}
