//! The state in a checkpoint of format version 1, whose runs with no bound walked a path of convex
//! solves. The encoding is positional, so every field must stay, used or not.

use cogent_common::solver::Progress;
use serde::Deserialize;

use super::{
    Reweighting,
    stages::{self, Continuation},
};
use crate::convex::Convex;

#[derive(Deserialize)]
enum Stage {
    Path,
    Trial(#[allow(dead_code, reason = "it takes its place in the encoding")] usize),
    Solve(usize),
    Debias,
    Over,
}

/// A penalty, a rank, a reweighting and their validation error.
type Candidate = (f64, usize, Option<Reweighting>, f64);

#[derive(Deserialize)]
pub(super) struct OldContinuation {
    stage: Stage,
    progress: Progress,
    _selection: Option<(Candidate, Vec<Candidate>, usize, bool)>,
    _first_rank: usize,
    iterations: usize,
    latest_error: Option<f64>,
    convex: Option<Convex>,
    debiased: bool,
    _reweighting: Option<Reweighting>,
}

/// For a run whose model is a convex solution, or is debiased from one.
impl From<OldContinuation> for Continuation {
    fn from(old: OldContinuation) -> Self {
        let OldContinuation { progress, iterations, latest_error, convex, debiased, .. } = old;
        let stage = match old.stage {
            Stage::Path | Stage::Trial(_) => stages::Stage::Solve(0),
            Stage::Solve(tried) => stages::Stage::Solve(tried),
            Stage::Debias => stages::Stage::Debias,
            Stage::Over => stages::Stage::Over,
        };
        Self {
            stage,
            progress,
            iterations,
            errors: (latest_error, None),
            convex,
            debiased,
            ..Self::new()
        }
    }
}
