//! Poisson's loss, with a logarithmic link.

use std::sync::Arc;

use cogent_common::require;

use super::{Built, Loss, Recipe};

/// Half the deviance: `exp(score) − count − count · (score − log count)`.
struct Poisson;

pub fn build(recipe: &Recipe) -> Built {
    let least = recipe.observed.iter().copied().fold(0.0, f64::min);
    require!(least == 0.0, "--loss poisson needs counts of at least 0, and y holds {least}");
    require!(
        recipe.observed.iter().any(|&count| count > 0.0),
        "--loss poisson needs a count above 0"
    );
    Ok(Arc::new(Poisson))
}

impl Loss for Poisson {
    fn value(&self, count: f64, score: f64) -> f64 {
        if count == 0.0 {
            return score.exp();
        }
        // In this form, large counts do not cancel.
        let miss = score - count.ln();
        count * (miss.exp_m1() - miss)
    }

    fn slope(&self, count: f64, score: f64) -> f64 {
        score.exp() - count
    }

    fn curvature(&self, _: f64, score: f64) -> f64 {
        score.exp()
    }
}
