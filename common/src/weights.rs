//! The scaled projection that keeps weights feasible.

use ndarray::{Array1, ArrayView1, Zip};

use crate::solver::Regulariser;

/// One projected step on the weights of a basis, and its multiplier.
///
/// Minimises the separable model `Σ −slope_k δ_k + ½ curvature_k δ_k²` over `weights + δ ≥ 0`
/// under the regulariser. The answer is `(weight + (slope − μ) / curvature)₊`, where μ is λ for a
/// penalty, and for a bound the least μ ≥ 0 that brings the sum within τ. An atom without
/// curvature cannot change the loss, and gets weight zero. Costs a sort.
pub fn projected_step(
    weights: ArrayView1<f64>,
    slopes: ArrayView1<f64>,
    curvatures: ArrayView1<f64>,
    regulariser: Regulariser,
) -> (Array1<f64>, f64) {
    // The multiplier at which each weight reaches zero.
    let breaks = &weights * &curvatures + slopes;
    let multiplier = match regulariser {
        Regulariser::Penalty(penalty) => penalty,
        Regulariser::Bound(bound) => {
            let mut order: Vec<usize> =
                (0..weights.len()).filter(|&k| curvatures[k] > 0.0).collect();
            order.sort_by(|&a, &b| breaks[b].total_cmp(&breaks[a]));
            let (mut reach, mut give, mut multiplier) = (0.0, 0.0, f64::MIN);
            for k in order {
                if breaks[k] <= multiplier {
                    break;
                }
                reach += breaks[k] / curvatures[k];
                give += curvatures[k].recip();
                multiplier = (reach - bound) / give;
            }
            multiplier.max(0.0)
        }
    };
    let mut stepped = Zip::from(&breaks).and(curvatures).map_collect(|&at, &curvature| {
        if curvature > 0.0 { ((at - multiplier) / curvature).max(0.0) } else { 0.0 }
    });
    if let Regulariser::Bound(bound) = regulariser
        && stepped.sum() > bound
    {
        // Rounding, which matters when τ is tiny beside the unconstrained weights.
        stepped *= bound / stepped.sum();
    }
    (stepped, multiplier)
}

#[cfg(test)]
mod tests {
    use cogent_kernels::random::{normal_matrix, stream};

    use super::*;

    #[test]
    fn the_step_meets_the_optimality_conditions_of_its_model() {
        for (seed, bound) in (0..200).zip([0.0, 0.1, 3.0, 1e3].into_iter().cycle()) {
            let draws = normal_matrix(&mut stream(seed, 0), 3, 9);
            let (weights, slopes, curvatures) =
                (draws.row(0).abs(), draws.row(1), draws.row(2).exp());
            let (stepped, multiplier) = projected_step(
                weights.view(),
                slopes,
                curvatures.view(),
                Regulariser::Bound(bound),
            );
            assert!(
                stepped.sum() <= bound * (1.0 + 1e-12)
                    && multiplier * (bound - stepped.sum()) < 1e-9
            );
            for (slope, &weight) in
                (&slopes - (&stepped - &weights) * &curvatures).iter().zip(&stepped)
            {
                assert!(
                    weight >= 0.0
                        && *slope <= multiplier + 1e-9
                        && weight * (multiplier - slope) < 1e-9
                );
            }
        }
    }
}
