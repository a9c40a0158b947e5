//! The choice of penalty, rank and debiasing by validation error. This is pure bookkeeping: it is
//! told each candidate's error, and names the next.

use serde::{Deserialize, Serialize};

/// A gain in validation RMSE below this share is not worth a larger model.
const WORTHWHILE: f64 = 1e-4;
/// A loss above this share is no accident of the validation sample.
const CLEARLY_WORSE: f64 = 1e-3;
/// The path ends here, as a share of where it began: single precision allows no better fit.
const DEEPEST: f64 = 1e-5;
/// The ratio between neighbouring penalties that is as fine as the choice needs.
const FINEST_STEP: f64 = 0.85;
/// A level that adds this many atoms has reached the bulk of the spectrum.
const MANY_ATOMS: usize = 8;

/// A way to undo the nuclear norm's shrinkage: atom k bears the penalty
/// `λ · boost · (1 − θ s_k / (s_k + s_ref))`, so strong atoms shrink less and weak ones more.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Reweighting {
    pub theta: f64,
    pub boost: f64,
}

/// From mild to strong. Each trial starts from the model of the one before.
pub(super) const REWEIGHTINGS: [Reweighting; 5] = [
    Reweighting { theta: 0.4, boost: 1.2 },
    Reweighting { theta: 0.65, boost: 1.4 },
    Reweighting { theta: 0.8, boost: 1.7 },
    Reweighting { theta: 0.9, boost: 2.2 },
    Reweighting { theta: 1.0, boost: 3.0 },
];

/// A model that has been scored.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Candidate {
    pub(super) penalty: f64,
    pub(super) rank: usize,
    pub(super) reweighting: Option<Reweighting>,
    pub(super) error: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Selection {
    pub(super) best: Candidate,
    /// The path so far, from the penalty at which X = 0 is optimal.
    levels: Vec<Candidate>,
    /// Candidates in a row that were no better.
    misses: usize,
    /// Whether the level under way is the last, placed between the others.
    refining: bool,
}

impl Selection {
    /// Starts from the model without atoms, which has this error.
    pub(super) fn new(first_penalty: f64, error: f64) -> Self {
        let best = Candidate { penalty: first_penalty, rank: 0, reweighting: None, error };
        Self { best, levels: vec![best], misses: 0, refining: false }
    }

    /// Takes in a candidate. Returns its relative gain over the best before it, and whether it is
    /// time to stop looking.
    fn consider(&mut self, candidate: Candidate) -> (f64, bool) {
        let gain =
            if self.best.error > 0.0 { 1.0 - candidate.error / self.best.error } else { -1.0 };
        self.misses = if gain > WORTHWHILE { 0 } else { self.misses + 1 };
        if gain > WORTHWHILE {
            self.best = candidate;
        }
        (gain, gain < -CLEARLY_WORSE || self.misses >= 2)
    }

    /// Takes in a point of the path, and returns the next penalty unless the path is over.
    ///
    /// Models past the best are the dearest, since their rank is highest. So the path also ends
    /// where a parabola says that the least error is reached, and its vertex is the last level.
    /// While no atoms are entering, a flat error is only a gap in the spectrum.
    pub(super) fn after_level(
        &mut self,
        penalty: f64,
        rank: usize,
        max_rank: usize,
        error: f64,
    ) -> Option<f64> {
        let level = Candidate { penalty, rank, reweighting: None, error };
        let added = if rank >= max_rank {
            MANY_ATOMS
        } else {
            rank.saturating_sub(self.levels[self.levels.len() - 1].rank)
        };
        let (gain, turned) = self.consider(level);
        self.levels.push(level);
        let vertex = self.vertex();
        let arrived =
            added >= MANY_ATOMS && vertex.is_some_and(|vertex| vertex > FINEST_STEP * penalty);
        let step = match gain {
            0.15.. => 0.5,
            0.008.. => 0.6,
            _ if added == 0 => 0.5,
            _ => 0.75,
        };
        let next = if self.refining || penalty * step <= DEEPEST * self.levels[0].penalty {
            None
        } else if arrived || turned && (added > 0 || gain < -CLEARLY_WORSE) {
            self.refining = true;
            let apart = |vertex: &f64| {
                self.levels
                    .iter()
                    .all(|level| (vertex / level.penalty).ln().abs() > -FINEST_STEP.ln())
            };
            vertex.filter(apart)
        } else {
            return Some(penalty * step);
        };
        self.misses = 0;
        next
    }

    /// The penalty of least error on the parabola through the last three levels, in log penalty.
    fn vertex(&self) -> Option<f64> {
        let [a, b, c] = self.levels.last_chunk()?.map(|level| (level.penalty.ln(), level.error));
        let (first, second) = ((b.1 - a.1) / (b.0 - a.0), (c.1 - b.1) / (c.0 - b.0));
        let curvature = (second - first) / (c.0 - a.0);
        (curvature > 0.0).then(|| ((b.0 + c.0) / 2.0 - second / (2.0 * curvature)).min(a.0).exp())
    }

    /// Takes in the trial of a reweighting, and says whether to try the next. Only a `patient`
    /// search goes on after one that was no better.
    pub(super) fn after_trial(&mut self, trial: usize, error: f64, patient: bool) -> bool {
        let (_, turned) =
            self.consider(Candidate { reweighting: Some(REWEIGHTINGS[trial]), error, ..self.best });
        !turned && (patient || self.misses == 0) && trial + 1 < REWEIGHTINGS.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The penalty that the path chooses, given the rank and the error at each.
    fn chosen(model: impl Fn(f64) -> (usize, f64)) -> f64 {
        let (mut selection, mut next) = (Selection::new(1.0, model(1.0).1), Some(0.5));
        while let Some(penalty) = next {
            let (rank, error) = model(penalty);
            next = selection.after_level(penalty, rank, 1000, error);
        }
        selection.best.penalty
    }

    #[test]
    fn the_path_finds_the_least_error_within_its_finest_step() {
        for best in [0.6, 0.23, 0.1, 0.037] {
            let found = chosen(|penalty| {
                ((20.0 / penalty) as usize, 1.0 + 0.05 * (penalty / best).ln().powi(2))
            });
            assert!((found / best).ln().abs() <= -FINEST_STEP.ln(), "{found} for {best}");
        }
    }

    #[test]
    fn the_path_crosses_a_gap_in_the_spectrum() {
        let found = chosen(|penalty| {
            (if penalty > 1e-3 { 1 } else { 2 }, penalty.hypot(penalty.min(1e-3) * 100.0))
        });
        assert!(found < 1e-4, "{found}");
    }
}
