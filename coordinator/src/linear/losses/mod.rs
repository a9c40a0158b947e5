//! The losses, a file each, and the list that makes them choices of `--loss`.

use std::sync::Arc;

use cogent_common::{Result, require};
use cogent_kernels::random::mix;

/// Hands `$then` the list of losses. Each has its file, its name in Rust and in the option, and
/// its line of help. The file's `build` makes it from a [`Recipe`].
#[macro_export]
macro_rules! losses {
    ($then:ident) => {
        $then! {
            squares Squares "squares" "Half the squared error"
            logistic Logistic "logistic" "For two labels: log(1 + exp(−y · score))"
            poisson Poisson "poisson" "For counts, whose mean is exp(score)"
            huber Huber "huber" "Squares for small errors, and their size for outliers"
        }
    };
}

macro_rules! declare {
    ($($file:ident $type:ident $name:literal $help:literal)*) => {
        $(pub mod $file;)*
    };
}

losses!(declare);

/// All that a loss may be built from.
pub struct Recipe<'a> {
    /// The observations that have weight.
    pub observed: &'a [f64],
    pub huber_delta: f64,
}

/// What a loss's `build` returns.
pub type Built = Result<Arc<dyn Loss>>;

/// The loss of one observation, as a function of its prediction. The objective is the weighted sum
/// over the observations.
///
/// It must be convex, have a continuous slope, and never be negative: the lower bound rests on all
/// three. For a likelihood, give half the deviance.
pub trait Loss: Send + Sync {
    /// The loss. It may overflow to infinity far from the observation.
    fn value(&self, observed: f64, prediction: f64) -> f64;

    /// Its derivative by the prediction.
    fn slope(&self, observed: f64, prediction: f64) -> f64;

    /// Its second derivative. This only steers the steps, and a solve without it takes more of them.
    fn curvature(&self, _observed: f64, _prediction: f64) -> f64 {
        0.0
    }

    /// Whether only the difference of the two matters, so that a large offset can be taken out of both.
    #[doc(hidden)]
    fn is_of_difference(&self) -> bool {
        self.is_squares()
    }

    /// Whether this is half the squared error, which shards work out for themselves.
    #[doc(hidden)]
    fn is_squares(&self) -> bool {
        false
    }
}

/// Tries the loss at some of the observations, and fails unless it lies above zero and above its
/// tangents there. Returns a checksum of its values, by which a checkpoint knows it.
pub fn test(loss: &dyn Loss, observed: &[f64]) -> Result<u64> {
    let (stride, mut sum) = (observed.len().div_ceil(64).max(1), 0);
    for &y in observed.iter().step_by(stride) {
        let at_zero = loss.value(y, 0.0);
        require!(
            at_zero.is_finite(),
            "the loss of the observation {y} is {at_zero} at a prediction of 0"
        );
        for p in [0.0, -0.7, 1.3, y] {
            let (value, slope) = (loss.value(y, p), loss.slope(y, p));
            let rounding = 1e-10 * (1.0 + value.abs() + y.abs());
            require!(
                value >= -rounding,
                "a loss must never be negative, and is {value} for the observation {y} and the prediction {p}"
            );
            let is_tangent = [-1e-3, 1e-3]
                .map(|step| step * p.abs().max(1.0))
                .iter()
                .all(|step| loss.value(y, p + step) >= value + slope * step - rounding);
            require!(
                is_tangent || !(value + slope).is_finite(),
                "the loss is not convex, or its slope is wrong, for the observation {y} and the prediction {p}"
            );
            sum = mix(sum, value.to_bits());
        }
    }
    Ok(sum)
}
