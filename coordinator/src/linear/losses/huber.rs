//! Huber's loss.

use std::sync::Arc;

use cogent_common::require;

use super::{Built, Loss, Recipe};

/// `½ error²` for errors up to this δ, and `δ (|error| − ½ δ)` beyond.
struct Huber(f64);

pub fn build(recipe: &Recipe) -> Built {
    let delta = recipe.huber_delta;
    require!(delta > 0.0 && delta <= 1e150, "--huber-delta must be above 0, and is {delta}");
    Ok(Arc::new(Huber(delta)))
}

/// A tenth of the interquartile range, as Yi and Huang (2017) take it: a δ that is too small costs
/// little accuracy, and one that is too large all the robustness. Where most values are equal, a
/// tenth of the mean distance from them.
pub fn usual_delta(observed: &[f64]) -> f64 {
    let mut sorted = observed.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    let quartile = |which: usize| sorted.get(which * sorted.len() / 4).copied().unwrap_or(0.0);
    let distance =
        sorted.iter().map(|y| (y - quartile(2)).abs()).sum::<f64>() / sorted.len() as f64;
    0.1 * [quartile(3) - quartile(1), distance]
        .into_iter()
        .find(|&spread| spread > 0.0)
        .unwrap_or(1.0)
}

impl Loss for Huber {
    fn value(&self, observed: f64, prediction: f64) -> f64 {
        let error = (prediction - observed).abs();
        error.min(self.0) * (error - 0.5 * error.min(self.0))
    }

    fn slope(&self, observed: f64, prediction: f64) -> f64 {
        (prediction - observed).clamp(-self.0, self.0)
    }

    fn curvature(&self, observed: f64, prediction: f64) -> f64 {
        f64::from((prediction - observed).abs() <= self.0)
    }

    fn is_of_difference(&self) -> bool {
        true
    }
}
