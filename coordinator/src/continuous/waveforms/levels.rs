//! The level of coloured noise, as a source of each width meets it.

use cogent_continuous::kernels::dot;

use crate::continuous::residual::robust_deviation;

/// For sums of 1, 2, 4 and more samples, the variance of white noise that would give them their spread. It is
/// seen in the differences of neighbouring sums, most of which are far from any source that does not fit.
pub(super) struct Levels {
    levels: Vec<f64>,
    /// That of single samples.
    pub(super) variance: f64,
}

impl Levels {
    pub(super) fn of(residual: &[f64]) -> Self {
        let lengths = (0..)
            .map(|power| 1usize << power)
            .take_while(|&length| length == 1 || 16 * length <= residual.len());
        let level = |length: usize| {
            let sums: Vec<f64> =
                residual.chunks_exact(length).map(|part| part.iter().sum()).collect();
            robust_deviation(sums.windows(2).map(|pair| pair[1] - pair[0])).powi(2)
                / (2 * length) as f64
        };
        Self {
            levels: lengths.map(level).collect(),
            variance: dot(residual, residual) / residual.len() as f64,
        }
    }

    /// A source counts about as a sum over four of its widths.
    pub(super) fn length(theta: &[f64]) -> f64 {
        4.0 * theta[1].exp()
    }

    /// The levels of the means of runs of samples, whose length is a power of two.
    pub(super) fn binned(&self, run: usize) -> Self {
        let longer = self.levels.iter().skip((run.ilog2() as usize).min(self.levels.len() - 1));
        let variance = self.at(&[0.0, (0.25 * run as f64).ln()]) / run as f64;
        Self { levels: longer.map(|level| level / run as f64).collect(), variance }
    }

    pub(super) fn greatest(&self) -> f64 {
        self.levels.iter().fold(self.variance, |most, &level| level.max(most))
    }

    /// The level for the source at θ, which is never below that for a narrower one.
    pub(super) fn at(&self, theta: &[f64]) -> f64 {
        let shorter = self.levels.iter().take(Self::length(theta).log2().round() as usize + 1);
        shorter.fold(self.variance, |most, &level| level.max(most))
    }
}
