//! Where errors that drift are heading.

/// Errors as a level plus two autoregressions of order one, a slow and a fast, by Kalman's filter.
/// `share` is the slow one's variance over the fast one's. Gives the restricted log-likelihood, and
/// the expected mean of as many errors again.
fn filter(errors: &[f64], (slow, fast): (f64, f64), share: f64) -> (f64, f64) {
    let (count, poles) = (errors.len() as f64, [slow, fast]);
    let mut covariance = [[share, 0.0], [0.0, 1.0]];
    let renewal = [share * (1.0 - slow * slow), 1.0 - fast * fast];
    // The filter is linear, so it runs on the errors and on a level of one side by side.
    let (mut states, mut sums, mut volume) = ([[0f64; 2]; 2], [0f64; 3], 0.0);
    for &error in errors {
        let shared = covariance.map(|row| row[0] + row[1]);
        let variance = shared[0] + shared[1];
        let news = [error - states[0][0] - states[0][1], 1.0 - states[1][0] - states[1][1]];
        for (sum, term) in
            sums.iter_mut().zip([news[0] * news[0], news[0] * news[1], news[1] * news[1]])
        {
            *sum += term / variance;
        }
        volume += variance.ln();
        for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            states[i][j] = poles[j] * (states[i][j] + shared[j] / variance * news[i]);
            let known = covariance[i][j] - shared[i] * shared[j] / variance;
            covariance[i][j] = poles[i] * poles[j] * known + if i == j { renewal[i] } else { 0.0 };
        }
    }
    let level = sums[1] / sums[2];
    let left = (sums[0] - level * sums[1]).max(f64::MIN_POSITIVE);
    let lasting = (1.0 - slow.powf(count)) / (count * (1.0 - slow));
    let likelihood = -0.5 * ((count - 1.0) * left.ln() + volume + sums[2].ln());
    (likelihood, level + lasting * (states[0][0] - level * states[1][0]))
}

/// The expected mean of as many errors again: a mean over kinds of drift, weighted by their
/// likelihood. Without drift it is the errors' mean, and for a random walk it is where they end.
pub(super) fn forecast(errors: &[f64]) -> f64 {
    let mut kinds = Vec::new();
    for decay in [10f64, 3.0, 1.0, 0.15] {
        for fast in [0.0, 0.5, 0.8] {
            let poles = ((-decay / errors.len() as f64).exp(), fast);
            kinds.extend([0.0, 0.1, 1.0, 10.0, 100.0].map(|share| filter(errors, poles, share)));
        }
    }
    let best = kinds.iter().map(|kind| kind.0).fold(f64::MIN, f64::max);
    let weight = |kind: &(f64, f64)| (kind.0 - best).exp();
    kinds.iter().map(|kind| weight(kind) * kind.1).sum::<f64>()
        / kinds.iter().map(weight).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use cogent_kernels::random::{normal, stream};

    use super::*;

    #[test]
    fn white_noise_goes_on_at_its_mean_and_a_walk_nearer_its_end() {
        let (mut generator, mut misses) = (stream(0, 0), [0f64; 4]);
        for _ in 0..100 {
            let white: Vec<f64> = (0..600).map(|_| normal(&mut generator)).collect();
            let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
            misses[2] += (forecast(&white) - mean(&white)).powi(2);
            misses[3] += mean(&white).powi(2);
            let walk: Vec<f64> = (1..=600).map(|t| white[..t].iter().sum()).collect();
            let (past, future) = walk.split_at(300);
            misses[0] += (forecast(past) - mean(future)).powi(2);
            misses[1] += (mean(past) - mean(future)).powi(2);
        }
        assert!(misses[0] < 0.8 * misses[1], "{misses:?}");
        // Looking for drift where there is none moves the mean by less than its own error.
        assert!(misses[2] < misses[3], "{misses:?}");
    }
}
