//! What the convex problems of all families share: their goals, their bounds and their outcome.

use cogent_common::solver::{Iterate, LowerBound, Progress, Regulariser, Status};
use serde::{Deserialize, Serialize};

/// How closely `--noise` is met, and in how many solves at most. Both are judgements, with no
/// measurement on record.
const NOISE_TOLERANCE: f64 = 1e-4;
pub(crate) const NOISE_SOLVES: usize = 100;

/// What decides the size of the model, in the data's units.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Goal {
    /// The optimum under this bound or penalty.
    Optimum(Regulariser),
    /// The least bound under which the residuals have this root mean square.
    Noise(f64),
    /// The least error on new entries.
    Validation,
}

/// What the convex problem came to.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Convex {
    pub status: Status,
    pub objective: f64,
    pub bound: Option<LowerBound>,
    pub relative_gap: Option<f64>,
    pub tau: f64,
    pub lambda: f64,
}

/// τ and λ: the one that is given, and for the other the norm or the gradient's dual norm.
pub(crate) fn bound_and_penalty(regulariser: Regulariser, [norm, dual]: [f64; 2]) -> (f64, f64) {
    match regulariser {
        Regulariser::Bound(bound) => (bound, dual),
        Regulariser::Penalty(penalty) => (norm, penalty),
    }
}

/// Where a solve stands. `sizes` are the norm and the gradient's dual norm.
pub(crate) fn conclude(
    iterate: &impl Iterate,
    progress: &Progress,
    regulariser: Regulariser,
    sizes: [f64; 2],
) -> Convex {
    let (tau, lambda) = bound_and_penalty(regulariser, sizes);
    Convex {
        status: progress.status.unwrap_or(Status::Interrupted),
        objective: iterate.objective(),
        bound: progress.lower_bound(iterate),
        relative_gap: progress.relative_gap(iterate),
        tau,
        lambda,
    }
}

/// Until the loss meets its target, Newton's step on the residual's norm as a function of τ (van
/// den Berg and Friedlander, 2008). The losses are the present one, the target and that at zero.
pub(crate) fn next_bound(present: Regulariser, dual: f64, losses: [f64; 3]) -> Option<Regulariser> {
    let Regulariser::Bound(bound) = present else { return None };
    let [norm, target, first] = losses.map(|loss| (2.0 * loss).sqrt());
    if (norm - target).abs() <= NOISE_TOLERANCE * target.max(1e-2 * first) {
        return None;
    }
    if dual <= 0.0 && norm > target {
        tracing::warn!("no model fits the data as closely as --noise asks: this is the closest");
    }
    let next = (bound + (norm - target) * norm / dual).max(0.0);
    (dual > 0.0 && next.is_finite() && next != bound).then_some(Regulariser::Bound(next))
}

/// The dual objective at the best multiple of the residual: a lower bound on the optimum.
/// `alignment` is the gradient's inner product with x, and each part comes with its dual norm.
pub(crate) fn dual_bound(
    loss: f64,
    alignment: f64,
    parts: impl IntoIterator<Item = (Regulariser, f64)>,
) -> f64 {
    let (mut gain, mut most) = (2.0 * loss + alignment, f64::MAX);
    for (regulariser, dual) in parts {
        match regulariser {
            Regulariser::Bound(bound) => gain -= bound * dual,
            Regulariser::Penalty(penalty) if dual > 0.0 => most = most.min(penalty / dual),
            Regulariser::Penalty(_) => {}
        }
    }
    if loss <= 0.0 {
        return 0.0;
    }
    let multiple = (gain / (2.0 * loss)).clamp(0.0, most);
    multiple * (gain - multiple * loss)
}
