//! The sparse group lasso: `α ‖z‖₁ + (1 − α) w ‖z‖₂` on each group z of weight w.

use cogent_common::require;

use super::Built;
use crate::linear::atoms::{
    Ball, Recipe, Sizes,
    ball::{Pools, length, lower},
};

/// The ball for this α.
pub struct Mixed(pub f64);

pub fn build(recipe: &Recipe) -> Built {
    let share = recipe.l1_share.unwrap_or(0.5);
    require!((0.0..=1.0).contains(&share), "--l1-share must be from 0 to 1, and is {share}");
    super::groups::with_ball(recipe, Mixed(share))
}

impl Ball for Mixed {
    fn sizes(&self) -> Sizes {
        Sizes::Magnitudes
    }

    fn norm(&self, sizes: &[f64], weight: f64) -> f64 {
        self.0 * sizes.iter().sum::<f64>() + (1.0 - self.0) * weight * length(sizes)
    }

    fn dual(&self, sizes: &[f64], weight: f64) -> f64 {
        if sizes[0] == 0.0 {
            return 0.0;
        }
        let alpha = self.0;
        // The t with ‖(sizes − αt)₊‖ = (1 − α) w t: a quadratic, once it is known how many
        // sizes pass αt.
        let (round, mut sum, mut squares, mut dual) = ((1.0 - alpha) * weight, 0.0, 0.0, 0.0);
        for (at, size) in sizes.iter().enumerate() {
            if at > 0 && alpha * dual >= *size {
                break;
            }
            (sum, squares) = (sum + alpha * size, squares + size * size);
            let leading = (at + 1) as f64 * alpha * alpha - round * round;
            dual = squares / (sum + (sum * sum - leading * squares).max(0.0).sqrt());
        }
        dual
    }

    fn best_atom(&self, sizes: &[f64], weight: f64, out: &mut [f64]) {
        if self.0 < 1.0 && sizes[0] > 0.0 {
            lower(sizes, self.0 * self.dual(sizes, weight) * (1.0 - f64::EPSILON * 16.0), out);
        } else {
            out[0] = 1.0;
        }
    }

    fn shrink(&self, sizes: &[f64], weight: f64, step: f64, out: &mut [f64], _: &mut Pools) {
        lower(sizes, step * self.0, out);
        let kept = (1.0 - step * (1.0 - self.0) * weight / length(out)).max(0.0);
        out.iter_mut().for_each(|size| *size *= kept);
    }
}
