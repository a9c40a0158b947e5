//! Cross-validation: a path in each fold, for each form that is still open.

use std::num::NonZeroU32;

use cogent_common::{Result, fold::Fold, solver::Regulariser};
use serde::{Deserialize, Serialize};

use super::{
    Linear,
    atoms::Basis,
    debias::MOST_ATOMS,
    frames::Form,
    validation::{Chosen, Level, Outcome, Validation},
};

// These four values are judgements that no measurement on record supports.
/// Unless it is asked for, debiasing is only tried in folds up to this many atoms.
const TRIAL_ATOMS: usize = 512;
/// With up to this many observations one fold's errors are too noisy to end a path early.
const FEW_OBSERVATIONS: usize = 200;
/// Scaling is tried if the columns' lengths differ by this many decades, a factor of two.
const UNEVEN: f64 = 0.3;
/// Beyond this many, only scaling is tried with a norm of all the columns together, which would crawl.
const UNLIKE: f64 = 2.0;

#[derive(Serialize, Deserialize)]
pub(super) struct Folds {
    kind: Fold,
    /// The forms that have been tried or are being tried, and one that is still to come.
    tried: Vec<Validation>,
    waiting: Option<Validation>,
    /// The best model of the first fold, with its form and its squares there.
    first: (Form, Basis, f64),
}

impl Linear<'_> {
    /// Has Gram matrices stand in for the folds of a tall Φ.
    pub(super) fn prepare_folds(&mut self, count: NonZeroU32) -> Result<Fold> {
        let kind = Fold { seed: self.problem.seed, index: 0, count };
        self.design.form_grams(kind).map(|()| kind)
    }

    /// Goes to x = 0 on all the data, and starts the record of a form.
    fn survey(&mut self, form: Form) -> Result<Validation> {
        self.start_on(form, None)?;
        self.ask_oracles(1, 0)?;
        let squares = || self.design.sizes.squares.iter().copied().filter(|&square| square > 0.0);
        let ratio = squares().fold(0.0, f64::max) / squares().fold(f64::MAX, f64::min);
        Ok(Validation::new(form, self.point.bases[0].dual, 0.5 * ratio.max(1.0).log10()))
    }

    pub(super) fn start_on(&mut self, form: Form, fold: Option<Fold>) -> Result<()> {
        self.design.hold_out(form, fold)?;
        self.reset(&[Regulariser::Penalty(0.0)])
    }

    /// The weight of the observations that are held out.
    fn held_weight(&self) -> f64 {
        let rows = self.problem.data.weights.iter().zip(&self.design.training);
        rows.map(|(all, used)| all - used).sum::<f64>() * self.design.tasks() as f64
    }
}

impl Folds {
    /// Sets up the first level, unless no atom is of any use.
    pub(super) fn begin(iterate: &mut Linear, count: NonZeroU32) -> Result<Option<Self>> {
        let (data, kind) = (&iterate.problem.data, iterate.prepare_folds(count)?);
        let form = Form {
            intercept: data.intercept.unwrap_or(true),
            standardize: data.standardize.unwrap_or(false),
        };
        let mut validation = iterate.survey(form)?;
        if validation.penalty(0) <= 0.0 {
            return Ok(None);
        }
        let mut waiting = None;
        if data.standardize.is_none() && validation.spread > UNEVEN {
            let plain = std::mem::replace(
                &mut validation,
                iterate.survey(Form { standardize: true, ..form })?,
            );
            waiting = Some(plain)
                .filter(|own| own.spread < UNLIKE || !iterate.problem.sets[0].atoms.is_whole());
        }
        let first = (
            validation.form,
            Basis::empty(Regulariser::Penalty(validation.penalty(0))),
            f64::INFINITY,
        );
        let mut folds = Self { kind, tried: vec![validation], waiting, first };
        folds.enter(iterate, true).map(|()| Some(folds))
    }

    fn present(&mut self) -> &mut Validation {
        self.tried.last_mut().expect("a form is being tried")
    }

    /// Sets up the next level of the present fold, or the first of the next.
    fn enter(&mut self, iterate: &mut Linear, next_fold: bool) -> Result<()> {
        let (kind, validation) = (self.kind, self.present());
        if next_fold {
            iterate.start_on(
                validation.form,
                Some(Fold { index: validation.position().0 as u32, ..kind }),
            )?;
            validation.begin_fold(iterate.held_weight());
        }
        // The loss is a sum, so the penalty goes with the share of the data.
        let penalty = iterate.design.share * validation.penalty(validation.position().1);
        iterate.point.bases[0].regulariser = Regulariser::Penalty(penalty);
        Ok(())
    }

    /// Takes in a level that has been solved. Sets up the next, or returns the choice.
    pub(super) fn advance(&mut self, iterate: &mut Linear) -> Result<Option<Chosen>> {
        let (problem, count) = (iterate.problem, self.kind.count.get() as usize);
        let (fit, share) = (&iterate.point.fit, iterate.design.share);
        let trained = 2.0 * fit.loss * (1.0 - share) / share;
        let mut outcome = Outcome {
            squares: [fit.held_out, f64::INFINITY],
            trained,
            atoms: iterate.point.bases[0].atoms,
            is_full: iterate.entries().at.len()
                >= iterate.design.sizes.squares.iter().filter(|&&square| square > 0.0).count(),
        };
        let begun = self.present().position().0;
        if begun == 1 && fit.held_out < self.first.2 {
            self.first = (iterate.design.form, iterate.point.bases[0].clone(), fit.held_out);
        }
        if problem.debias != Some(false) {
            let convex = (iterate.point.bases.clone(), iterate.point.fit.clone());
            if iterate.debias(if problem.debias.is_some() { MOST_ATOMS } else { TRIAL_ATOMS })? {
                outcome.squares[1] = iterate.point.fit.held_out;
            }
            (iterate.point.bases, iterate.point.fit) = convex;
        }
        let may_cut = problem.data.targets.len() > FEW_OBSERVATIONS || 2 * begun > count;
        let goes_on = self.present().add(outcome, may_cut);
        if !goes_on && begun == count {
            let Some(next) = self.waiting.take() else {
                // A model should not depend on its columns' units, unless they clearly tell something.
                let better = |scaled, plain| {
                    if Validation::clearly_beats(plain, scaled, problem.debias) {
                        plain
                    } else {
                        scaled
                    }
                };
                return Ok(self
                    .tried
                    .iter()
                    .reduce(better)
                    .map(|best| best.choose(problem.debias)));
            };
            self.tried.push(next);
        }
        self.enter(iterate, !goes_on).map(|()| None)
    }

    /// For a run that is cut short: goes to the best model of the first fold, with its own error there.
    pub(super) fn fall_back(&self, iterate: &mut Linear) -> Result<Chosen> {
        let (form, basis, _) = &self.first;
        iterate.design.grams = None;
        iterate.design.hold_out(*form, Some(self.kind))?;
        iterate.reset(&[basis.regulariser])?;
        iterate.point.bases[0] = basis.clone();
        iterate.settle()?;
        let error = (iterate.point.fit.held_out / iterate.held_weight()).sqrt();
        let level = Level { lambda: basis.threshold(0.0), errors: [error, f64::INFINITY] };
        Ok(Chosen { form: *form, level, debias: false, levels: Vec::new() })
    }
}
