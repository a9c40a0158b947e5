//! Checkpoints of format version 1.

use cogent_common::{Result, fold::Fold, solver::Progress, wire::raw};
use serde::Deserialize;

use super::{
    Linear, Waypoint,
    atoms::Basis,
    design::Fit,
    frames::Form,
    stages::{Continuation, Stage},
    validation::{Chosen, Level},
    working::Working,
};
use crate::convex::Convex;

#[derive(Deserialize)]
struct Numbers(
    #[serde(with = "raw")]
    #[allow(dead_code, reason = "it is only read past")]
    Vec<f64>,
);

#[derive(Deserialize)]
enum OldStage {
    Fold(#[allow(dead_code, reason = "it is only read past")] (u32, usize)),
    Solve(usize),
    Search(usize),
    Over,
}

/// The first penalty; each level's sums of squares and their weight; and which models were allowed.
type Errors = (f64, Vec<([f64; 2], f64)>, [bool; 2]);

#[derive(Deserialize)]
pub(super) struct State {
    _frame: (Option<Fold>, Numbers, Numbers, Vec<f64>),
    bases: Vec<Basis>,
    _rest_of_point: (Working, Fit, (f64, f64), f64),
    stage: OldStage,
    _progress: Progress,
    iterations: usize,
    largest: f64,
    errors: Option<Errors>,
    path: Vec<Waypoint>,
    convex: Option<Convex>,
    debiased: bool,
}

fn choose((largest, sums, allowed): Errors, form: Form) -> Option<Chosen> {
    let level = |(at, (sums, weight)): (i32, ([f64; 2], f64))| Level {
        lambda: largest * 0.1_f64.powf(f64::from(at) / 10.0),
        errors: sums.map(|sum| (sum / weight).sqrt()),
    };
    let levels = Vec::from_iter((0..).zip(sums).filter(|own| own.1.1 > 0.0).map(level));
    let all = levels
        .iter()
        .flat_map(|level| (0..2).filter(|&kind| allowed[kind]).map(|kind| (*level, kind)));
    let (level, kind) = all.min_by(|a, b| a.0.errors[a.1].total_cmp(&b.0.errors[b.1]))?;
    Some(Chosen { form, level, debias: kind == 1, levels })
}

impl State {
    /// Goes on from the stored point, whose bounds are proven again. Folds begin afresh, since the
    /// stored ones lack the errors by which a choice is now made.
    pub(super) fn resume(self, iterate: &mut Linear) -> Result<Continuation> {
        let Self { iterations, largest, path, convex, debiased, .. } = self;
        let stage = match self.stage {
            OldStage::Fold(_) => return Continuation::begin(iterate),
            OldStage::Solve(step) => Stage::Solve(step),
            OldStage::Search(tried) => Stage::Search(tried),
            OldStage::Over => Stage::Over,
        };
        let form = Form::asked(&iterate.problem.data);
        iterate.design.hold_out(form, None)?;
        iterate.reset(&Vec::from_iter(self.bases.iter().map(|basis| basis.regulariser)))?;
        iterate.point.bases = self.bases;
        iterate.settle()?;
        let chosen = self.errors.and_then(|all| choose(all, form));
        Ok(Continuation {
            stage,
            iterations,
            largest,
            chosen,
            path,
            convex,
            debiased,
            ..Default::default()
        })
    }
}
