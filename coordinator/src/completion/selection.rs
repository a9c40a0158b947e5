//! The choice of penalty, rank and debiasing by validation error. This is pure bookkeeping: it is
//! told each candidate's error, and names the next.

use serde::{Deserialize, Serialize};

use super::oracle::knob;

/// A gain in validation RMSE below this share is not worth a larger model.
const WORTHWHILE: f64 = 1e-4;

/// The path ends here, as a share of where it began: single precision allows no better fit.
const DEEPEST: f64 = 1e-5;

/// A way to undo the nuclear norm's shrinkage: atom k bears the penalty
/// `λ · boost · (1 − θ s_k / (s_k + s_ref))`, so strong atoms shrink less and weak ones more.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Reweighting {
    pub(super) theta: f64,
    pub(super) boost: f64,
}

/// From mild to strong. Each starts from the model of the one before.
pub(super) const REWEIGHTINGS: [Reweighting; 5] = [
    Reweighting { theta: 0.4, boost: 1.2 },
    Reweighting { theta: 0.65, boost: 1.4 },
    Reweighting { theta: 0.8, boost: 1.7 },
    Reweighting { theta: 0.9, boost: 2.2 },
    Reweighting { theta: 1.0, boost: 3.0 },
];

/// The best model so far.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Choice {
    pub(super) penalty: f64,
    pub(super) rank: usize,
    pub(super) reweighting: Option<usize>,
    pub(super) error: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Selection {
    pub(super) best: Choice,
    /// The penalty at which X = 0 is optimal.
    first_penalty: f64,
    /// Candidates in a row that were no better.
    misses: usize,
    patience: usize,
}

impl Selection {
    /// Starts from the model without atoms, which has this error.
    pub(super) fn new(first_penalty: f64, error: f64, patience: usize) -> Self {
        let best = Choice { penalty: first_penalty, rank: 0, reweighting: None, error };
        Self { best, first_penalty, misses: 0, patience }
    }

    /// Takes in a candidate, and returns its relative gain over the best before it.
    fn consider(&mut self, candidate: Choice) -> f64 {
        let gain =
            if self.best.error > 0.0 { 1.0 - candidate.error / self.best.error } else { 0.0 };
        self.misses = if gain > WORTHWHILE { 0 } else { self.misses + 1 };
        if gain > WORTHWHILE {
            self.best = candidate;
        }
        gain
    }

    /// Takes in a point of the path, and returns the next penalty unless the path is over. Steps
    /// are long while the error falls fast, and short near its least.
    pub(super) fn after_level(&mut self, penalty: f64, rank: usize, error: f64) -> Option<f64> {
        let gain = self.consider(Choice { penalty, rank, reweighting: None, error });
        let ratio = match gain {
            0.15.. => 0.5,
            0.017.. => knob("R0b", 0.6), 0.008.. => knob("R1", 0.7),
            _ => knob("R2", 0.85),
        };
        let over = self.misses >= self.patience || penalty * ratio < DEEPEST * self.first_penalty;
        if over {
            self.misses = 0;
        }
        (!over).then_some(penalty * ratio)
    }

    /// Takes in the trial of a reweighting, and says whether to try the next.
    pub(super) fn after_trial(&mut self, trial: usize, error: f64) -> bool {
        self.consider(Choice { reweighting: Some(trial), error, ..self.best });
        self.misses < self.patience && trial + 1 < REWEIGHTINGS.len()
    }
}
