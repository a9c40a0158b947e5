//! Least squares.

use std::sync::Arc;

use super::{Built, Loss, Recipe};

/// `½ (observed − prediction)²`.
pub struct Squares;

pub fn build(_: &Recipe) -> Built {
    Ok(Arc::new(Squares))
}

impl Loss for Squares {
    fn value(&self, observed: f64, prediction: f64) -> f64 {
        0.5 * (observed - prediction).powi(2)
    }

    fn slope(&self, observed: f64, prediction: f64) -> f64 {
        prediction - observed
    }

    fn curvature(&self, _: f64, _: f64) -> f64 {
        1.0
    }

    fn is_squares(&self) -> bool {
        true
    }
}
