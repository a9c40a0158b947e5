//! The bookkeeping of cross-validation along a path of penalties.

use serde::{Deserialize, Serialize};

// These three values are judgements that no measurement on record supports.
/// The penalties fall from the largest useful one by this factor in all, over this many levels.
const RANGE: f64 = 1e-4;
const LEVELS: usize = 41;
/// A fold's path ends this many levels after the least error so far.
const PATIENCE: usize = 6;

/// The errors at one penalty.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Level {
    pub lambda: f64,
    /// The root mean square error over the folds: of the convex solution, and after debiasing,
    /// which is infinite where that was not tried.
    pub errors: [f64; 2],
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Validation {
    largest: f64,
    /// For each level, the sums of squared errors and the weight that they were summed over.
    sums: Vec<([f64; 2], f64)>,
    /// Which of the convex and the debiased model may be chosen.
    allowed: [bool; 2],
}

impl Validation {
    pub(super) fn new(largest: f64, debias: Option<bool>) -> Self {
        let allowed = [debias != Some(true), debias != Some(false)];
        Self { largest, sums: vec![([0.0; 2], 0.0); LEVELS], allowed }
    }

    pub(super) fn penalty(&self, level: usize) -> f64 {
        self.largest * RANGE.powf(level as f64 / (LEVELS - 1) as f64)
    }

    /// Adds one fold's errors, and says whether that fold should go on to the next level. Levels
    /// that a fold does not reach are out of the running.
    pub(super) fn add(
        &mut self,
        level: usize,
        squares: [f64; 2],
        weight: f64,
        brief: bool,
    ) -> bool {
        let (sums, total) = &mut self.sums[level];
        (*sums, *total) = ([sums[0] + squares[0], sums[1] + squares[1]], *total + weight);
        let convex = |level: &usize| self.sums[*level].0[0];
        let best = (0..=level).min_by(|a, b| convex(a).total_cmp(&convex(b))).unwrap_or(0);
        // Before the first atoms have entered, a flat curve says nothing.
        if brief && level >= best.max(PATIENCE) + PATIENCE {
            self.sums.truncate(level + 1);
        }
        level + 1 < self.sums.len()
    }

    pub(super) fn levels(&self) -> Vec<Level> {
        let level = |(level, (sums, weight)): (usize, &([f64; 2], f64))| Level {
            lambda: self.penalty(level),
            errors: sums.map(|sum| (sum / weight).sqrt()),
        };
        self.sums.iter().enumerate().filter(|(_, (_, weight))| *weight > 0.0).map(level).collect()
    }

    /// The penalty with the least error, that error, and whether it is the debiased model's.
    pub(super) fn best(&self) -> Option<(f64, f64, bool)> {
        let levels = self.levels();
        let choices = levels.iter().flat_map(|level| {
            let kinds = (0..2).filter(|&kind| self.allowed[kind]);
            kinds.map(|kind| (level.lambda, level.errors[kind], kind == 1))
        });
        choices.min_by(|a, b| a.1.total_cmp(&b.1))
    }
}
