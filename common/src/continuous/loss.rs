//! Losses of the prediction.

use super::kernels::{ln, vectorised};

/// A loss on some observations: its terms, and their first and second derivatives.
#[derive(Debug, Clone, Default)]
pub struct Expansion {
    pub terms: Vec<f64>,
    pub gradient: Vec<f64>,
    pub curvature: Vec<f64>,
}

impl Expansion {
    /// Applies `term(datum, prediction)` to each observation.
    #[inline(always)]
    fn of(data: &[f64], prediction: &[f64], term: impl Fn(f64, f64) -> [f64; 3]) -> Self {
        let size = prediction.len();
        let [mut terms, mut gradient, mut curvature] = [(); 3].map(|()| vec![0.0; size]);
        vectorised(
            #[inline(always)]
            || {
                let outputs = terms.iter_mut().zip(&mut gradient).zip(&mut curvature);
                for (((value, slope), bend), (&y, &p)) in outputs.zip(data.iter().zip(prediction)) {
                    [*value, *slope, *bend] = term(y, p);
                }
            },
        );
        Self { terms, gradient, curvature }
    }
}

/// A convex function of the prediction. Outside its domain it is infinite.
pub trait Loss: Sync {
    /// The loss on the observations that have these data and predictions.
    fn expand(&self, data: &[f64], prediction: &[f64]) -> Expansion;

    /// The Hessian times `direction`, for a loss that is not a sum over observations. Such a loss
    /// is only ever given all of them, and the sum of its terms is all that counts.
    fn coupled(&self, _prediction: &[f64], _direction: &[f64]) -> Option<Vec<f64>> {
        None
    }

    /// Whether the loss is never negative.
    fn is_nonnegative(&self) -> bool {
        true
    }
}

/// `½ Σ (prediction − datum)²`.
pub struct Squares;

impl Loss for Squares {
    fn expand(&self, data: &[f64], prediction: &[f64]) -> Expansion {
        Expansion::of(data, prediction, |y, p| [0.5 * (p - y) * (p - y), p - y, 1.0])
    }
}

/// Half the Poisson deviance of positive counts, with the Fisher information as its curvature.
pub struct Poisson;

impl Loss for Poisson {
    fn expand(&self, data: &[f64], prediction: &[f64]) -> Expansion {
        Expansion::of(
            data,
            prediction,
            #[inline(always)]
            |y, p| {
                let inverse = 1.0 / p;
                let value = p - y + y * ln(y * inverse);
                [if p > 0.0 { value } else { f64::INFINITY }, 1.0 - y * inverse, inverse]
            },
        )
    }
}

/// `−Σ log prediction`, of densities at samples. The data are not used.
pub struct LogLikelihood;

impl Loss for LogLikelihood {
    fn expand(&self, data: &[f64], prediction: &[f64]) -> Expansion {
        /// Keeps the derivatives finite at a sample that no component reaches yet.
        const LEAST: f64 = 1e-100;
        Expansion::of(data, prediction, |_, p| {
            let p = p.max(0.0) + LEAST;
            [-p.ln(), -1.0 / p, 1.0 / (p * p)]
        })
    }

    fn is_nonnegative(&self) -> bool {
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn derivatives_match_differences() {
        for loss in [&Squares as &dyn Loss, &Poisson, &LogLikelihood] {
            let near = |y: f64| loss.expand(&[y; 3], &[2.5 - 1e-5, 2.5, 2.5 + 1e-5]);
            let Expansion { terms, gradient, .. } = near(4.0);
            assert!(((terms[2] - terms[0]) / 2e-5 - gradient[1]).abs() < 1e-7);
            // The Fisher information is the curvature where the datum is as predicted.
            let Expansion { gradient, curvature, .. } = near(2.5);
            assert!(((gradient[2] - gradient[0]) / 2e-5 - curvature[1]).abs() < 1e-7);
        }
    }
}
