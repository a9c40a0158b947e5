//! Losses of the prediction.

use crate::kernels::{add_scaled, dot, ln, norm, vectorised, zeros};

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
        let [mut terms, mut gradient, mut curvature] = [(); 3].map(|()| zeros(size));
        vectorised(
            #[inline(always)]
            || {
                let outputs = terms.iter_mut().zip(&mut gradient).zip(&mut curvature);
                for (((value, slope), second), (&y, &p)) in outputs.zip(data.iter().zip(prediction))
                {
                    [*value, *slope, *second] = term(y, p);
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

/// Squares of the innovations of noise that is autoregressive: generalised least squares.
#[derive(Debug, Clone)]
pub struct Whitened {
    /// For each order up to the last, the filter that gives an innovation from a sample and those
    /// before it. The lower orders serve the first samples, scaled to the same variance.
    filters: Vec<Vec<f64>>,
    /// The share of white noise that errors are taken to have besides.
    floor: f64,
}

impl Whitened {
    /// Fits noise like `residual` by Burg's method, with the order up to `most` that has the
    /// least BIC. White noise is added in expectation, as the share `floor` of the variance, so that
    /// bands in which the record holds next to nothing get no great weight.
    pub fn of(residual: &[f64], most: usize, floor: f64) -> Self {
        let added = floor * dot(residual, residual);
        let (mut ahead, mut behind) = (residual.to_vec(), residual.to_vec());
        let (mut models, count) = (vec![(vec![1.0], 1.0)], residual.len() as f64);
        for order in 1..=most.min(residual.len() / 10) {
            (ahead, behind) = (ahead.split_off(1), behind[..behind.len() - 1].to_vec());
            let (last, variance): &(Vec<f64>, f64) = &models[order - 1];
            let tap = |k: usize| last.get(k).copied().unwrap_or(0.0);
            let energy =
                dot(&ahead, &ahead) + dot(&behind, &behind) + 2.0 * added * dot(last, last);
            let mirrored: f64 = (1..order).map(|k| tap(k) * tap(order - k)).sum();
            let shared = dot(&ahead, &behind) + added * mirrored;
            let reflection = (-2.0 * shared / (energy + f64::MIN_POSITIVE)).clamp(-0.999, 0.999);
            for (a, b) in ahead.iter_mut().zip(&mut behind) {
                (*a, *b) = (*a + reflection * *b, *b + reflection * *a);
            }
            let filter = (0..=order).map(|k| tap(k) + reflection * tap(order - k)).collect();
            models.push((filter, variance * (1.0 - reflection * reflection)));
        }
        let criterion = |order: usize| count * models[order].1.ln() + order as f64 * count.ln();
        let best = (0..models.len()).min_by(|&a, &b| criterion(a).total_cmp(&criterion(b)));
        let kept = &models[..=best.unwrap_or(0)];
        let scaled = |(filter, variance): &(Vec<f64>, f64)| {
            filter.iter().map(|tap| tap * (kept[kept.len() - 1].1 / variance).sqrt()).collect()
        };
        Self { filters: kept.iter().map(scaled).collect(), floor }
    }

    /// The order of the noise.
    pub fn order(&self) -> usize {
        self.filters.len() - 1
    }

    /// The standard deviation of the innovations of `errors`, and the negative log-likelihood of
    /// those errors at that level, up to a constant.
    pub fn judge(&self, errors: &[f64]) -> (f64, f64) {
        let count = errors.len() as f64;
        let added = self.floor.sqrt() * norm(errors) * norm(&self.filters[self.order()]);
        let deviation = norm(&self.both_ways(errors).0).hypot(added) / count.sqrt();
        let start: f64 = self.filters.iter().map(|filter| filter[0].ln()).sum();
        (deviation, count * deviation.max(f64::MIN_POSITIVE).ln() - start)
    }

    /// The innovations of `values`, and the transposed filter of those.
    fn both_ways(&self, values: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (order, count) = (self.order(), values.len());
        let [mut innovations, mut back] = [(); 2].map(|()| vec![0.0; count]);
        for (t, filter) in self.filters[..order].iter().enumerate().take(count) {
            let past = || (0..=t).rev().zip(filter);
            innovations[t] = past().map(|(k, tap)| tap * values[k]).sum();
            past().for_each(|(k, tap)| back[k] += tap * innovations[t]);
        }
        if count > order {
            vectorised(
                #[inline(always)]
                || {
                    for (lag, &tap) in self.filters[order].iter().enumerate() {
                        add_scaled(&mut innovations[order..], tap, &values[order - lag..]);
                    }
                    for (lag, &tap) in self.filters[order].iter().enumerate() {
                        add_scaled(&mut back[order - lag..], tap, &innovations[order..]);
                    }
                },
            );
        }
        (innovations, back)
    }
}

impl Loss for Whitened {
    fn expand(&self, data: &[f64], prediction: &[f64]) -> Expansion {
        let errors: Vec<f64> = prediction.iter().zip(data).map(|(p, y)| p - y).collect();
        let (mut terms, gradient) = self.both_ways(&errors);
        terms.iter_mut().for_each(|term| *term = 0.5 * term.powi(2));
        Expansion { terms, gradient, curvature: vec![0.0; errors.len()] }
    }

    fn coupled(&self, _: &[f64], direction: &[f64]) -> Option<Vec<f64>> {
        Some(self.both_ways(direction).1)
    }
}

/// Half the Poisson deviance of positive counts, with the Fisher information as its curvature. A
/// negative datum says only that the count was at least its magnitude, as a saturated pixel does.
pub struct Poisson;

impl Loss for Poisson {
    fn expand(&self, data: &[f64], prediction: &[f64]) -> Expansion {
        let mut at = Expansion::of(
            data,
            prediction,
            #[inline(always)]
            |y, p| {
                let (is_met, inverse) = (y < 0.0 && p > -y, 1.0 / p);
                let ratio = if is_met { 1.0 } else { y.abs() * inverse };
                [ratio, 1.0 - ratio, if is_met { 0.0 } else { inverse }]
            },
        );
        // In a loop of its own, more of the logarithms are under way at once.
        vectorised(
            #[inline(always)]
            || {
                for (term, &p) in at.terms.iter_mut().zip(prediction) {
                    *term =
                        if p > 0.0 { p * (1.0 - *term + *term * ln(*term)) } else { f64::INFINITY };
                }
            },
        );
        at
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
    fn whitening_finds_the_order_and_has_the_gradient_of_its_terms() {
        let (mut generator, mut noise) = (cogent_kernels::random::stream(0, 0), vec![0.0, 0.0]);
        for t in 2..3000 {
            noise.push(
                1.5 * noise[t - 1] - 0.7 * noise[t - 2]
                    + cogent_kernels::random::normal(&mut generator),
            );
        }
        // A floor is as white noise of that variance.
        let size = (0.1 * dot(&noise, &noise) / 3000.0).sqrt();
        let muddied: Vec<f64> = noise
            .iter()
            .map(|x| x + size * cogent_kernels::random::normal(&mut generator))
            .collect();
        let [floored, muddied] = [Whitened::of(&noise, 2, 0.1), Whitened::of(&muddied, 2, 0.0)];
        assert!(
            floored.filters[2].iter().zip(&muddied.filters[2]).all(|(a, b)| (a - b).abs() < 0.05)
        );
        let loss = Whitened::of(&noise, 8, 0.0);
        assert!((loss.judge(&noise).0 - 1.0).abs() < 0.03);
        assert_eq!(loss.order(), 2);
        assert!(loss.filters[2].iter().zip([1.0, -1.5, 0.7]).all(|(a, b)| (a - b).abs() < 0.05));
        let (data, at) = (&noise[10..20], &noise[40..50]);
        for k in 0..10 {
            let value = |by: f64| -> f64 {
                let moved: Vec<f64> = (0..10).map(|j| at[j] + by * f64::from(j == k)).collect();
                loss.expand(data, &moved).terms.iter().sum()
            };
            assert!((value(0.5) - value(-0.5) - loss.expand(data, at).gradient[k]).abs() < 1e-9);
        }
    }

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
