//! The steps of the outer loop, and the lower bound.

use cogent_common::{
    Result,
    continuous::{Gridding, Peak, Query},
    solver::{
        Certificate, Forward, GapKind, Iterate, LowerBound, Regulariser, Settings, Truncation,
    },
};
use cogent_kernels::dense::summation_error;

use super::{Checks, Fit, Turn, descent::FREE_BATCH};
use crate::{
    Probe, Search,
    kernels::norm,
    search::{keep_best, peak_at},
};

/// A fit with the search that feeds it.
pub struct Solving<'a, S> {
    pub fit: Fit<'a>,
    pub search: S,
}

impl Fit<'_> {
    /// The lower bound that holds if no atom scores above `score`, as a line in that score.
    ///
    /// By convexity, `loss(z) ≥ loss(x) + ⟨g, Φz − Φx⟩`, and `⟨−g, Φz⟩ ≤ score · ‖z‖`. Under a
    /// penalty λ, a loss that is never negative keeps the optimum's norm below `objective / λ`.
    /// For any other loss that norm is a guess. The free columns must have their best values.
    /// Returns the bound up to a first score, that score, and the fall for each unit beyond it.
    fn bound_line(&self) -> (f64, f64, f64) {
        let (frame, gradient) = (self.field.frame, &self.field.at.gradient);
        let slope = |atom: &super::Atom| {
            let shape = atom.shape();
            atom.weight * shape.window.dot(frame, &shape.values, gradient)
        };
        // The prediction's rounding, against the gradient, and that of the sums themselves.
        let terms = self.measure.atoms.iter().map(|atom| atom.weight * norm(&atom.shape().values));
        let added = terms.sum::<f64>() + norm(&self.field.prediction);
        let rounding =
            summation_error(gradient.len()) * (self.field.value.abs() + norm(gradient) * added);
        let level = self.field.value - self.measure.atoms.iter().map(slope).sum::<f64>() - rounding;
        match self.regulariser {
            Regulariser::Bound(bound) => (level, 0.0, bound),
            Regulariser::Penalty(penalty) if self.problem.loss.is_nonnegative() => {
                (level, penalty, self.objective() / penalty)
            }
            Regulariser::Penalty(penalty) => (level, penalty, 2.0 * self.norm.max(1.0)),
        }
    }

    fn lower_bound(&self, score: f64, proven: bool) -> LowerBound {
        let (level, knee, fall) = self.bound_line();
        let value = if score > knee { level - fall * (score - knee) } else { level };
        let is_nonnegative = self.problem.loss.is_nonnegative();
        if is_nonnegative && (value.is_nan() || value <= 0.0 || self.is_exact()) {
            // Nothing can be said of a loss that is all rounding, except that no atom will lower it.
            let value = if self.is_exact() && self.norm == 0.0 { self.objective() } else { 0.0 };
            return LowerBound {
                value,
                kind: if value > 0.0 { GapKind::Estimated } else { GapKind::Certified },
            };
        }
        let is_guess =
            !is_nonnegative && score > knee && matches!(self.regulariser, Regulariser::Penalty(_));
        let proven = proven && !is_guess && self.has_settled_free();
        LowerBound { value, kind: if proven { GapKind::Certified } else { GapKind::Estimated } }
    }

    /// Whether the gradient is at right angles to every free column, but for rounding.
    fn has_settled_free(&self) -> bool {
        let (frame, gradient) = (self.field.frame, &self.field.at.gradient);
        let least = summation_error(gradient.len())
            * (64.0 * norm(gradient) + norm(&self.field.prediction));
        let slope = |column: &crate::Patch| {
            column.window.dot(frame, &column.values, gradient).abs() / norm(&column.values)
        };
        !self.problem.free.iter().any(|column| slope(column) > least)
    }

    /// The points midway between each atom and the next along the first axis.
    fn midpoints(&self) -> Vec<Peak> {
        let model = self.problem.model;
        let mut places: Vec<&[f64]> = self.measure.atoms.iter().map(|a| &a.theta[..]).collect();
        places.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let between = |pair: &[&[f64]]| {
            let theta = pair[0].iter().zip(pair[1]).map(|(a, b)| 0.5 * (a + b)).collect();
            peak_at(model, theta, &self.field.at.gradient)
        };
        places.windows(2).map(between).collect()
    }

    /// Keeps the first `most` distinct peaks. One that has found an atom again takes its very
    /// parameters, so that the two become one.
    fn distinct(&self, peaks: Vec<Peak>, most: usize) -> Vec<Peak> {
        let axes = self.problem.model.axes();
        let same = |a: &[f64], b: &[f64], within: f64| {
            let near = |k: usize| axes[k].offset(a[k], b[k]).abs() <= within * axes[k].step;
            (0..axes.len()).all(near) && a[axes.len()..] == b[axes.len()..]
        };
        let mut kept: Vec<Peak> = Vec::new();
        for mut peak in peaks {
            if kept.len() < most && !kept.iter().any(|old| same(&old.theta, &peak.theta, 0.01)) {
                let atoms = &self.measure.atoms;
                if let Some(atom) = atoms.iter().find(|a| same(&a.theta, &peak.theta, 1e-9)) {
                    peak.theta.clone_from(&atom.theta);
                }
                kept.push(peak);
            }
        }
        kept
    }
}

impl<S: Search> Iterate for Solving<'_, S> {
    fn objective(&self) -> f64 {
        self.fit.objective()
    }

    fn scale(&self) -> f64 {
        self.fit.scale
    }

    fn atoms(&self) -> usize {
        self.fit.measure.atoms.len()
    }

    fn forward(&mut self, settings: &Settings, room: usize) -> Result<Forward> {
        let (atoms, fit) = (self.atoms(), &mut self.fit);
        let block = settings.block.min((fit.field.frame.size() + 1).saturating_sub(atoms));
        let least_gain = fit.selection.map(|_| if fit.exploring { 0.0 } else { fit.worth(true) });
        // At a convex optimum every atom is a peak, and the peak that matters may be just below.
        let rivals = fit.selection.map_or(2 * atoms + 8, |selection| 4 * selection.starts.pow(2));
        let query =
            Query { limit: block + rivals, least_gain, gridding: fit.gridding, seed: fit.seed };
        let (gradient, curvature) = (&fit.field.at.gradient, Some(&fit.field.at.curvature[..]));
        let mut peaks = self.search.peaks(&Probe { gradient, curvature, query })?;
        if fit.gridding == Gridding::Adaptive {
            peaks.extend(fit.midpoints());
        }
        keep_best(&mut peaks, query.limit);

        let score = peaks.first().map_or(0.0, |best| best.score);
        let mut bound = LowerBound { value: f64::NEG_INFINITY, kind: GapKind::Estimated };
        if fit.selection.is_none() {
            bound = fit.lower_bound(score, fit.problem.model.is_exact());
            peaks = fit.distinct(peaks, if fit.is_exact() { 0 } else { block });
            fit.measure.atoms.iter_mut().for_each(|atom| atom.checks = Checks::default());
        }
        let crowded = room == 0 && fit.selection.is_none() && score > fit.penalty();
        fit.turn = Turn { proposals: peaks, room: room.min(block), ..Turn::default() };
        fit.measure.score = score;
        Ok(Forward { bound, crowded })
    }

    fn line_search(&mut self, gamma: Option<f64>) -> Result<()> {
        let starts = self.fit.selection.map_or(1, |selection| selection.starts);
        match self.fit.regulariser {
            Regulariser::Bound(bound) => self.fit.step_toward(bound, gamma),
            Regulariser::Penalty(_)
                if starts > 1 && self.fit.turn.room > 0 && self.fit.is_joint() =>
            {
                self.fit.compete(starts)
            }
            Regulariser::Penalty(_) => self.fit.admit(),
        }
        Ok(())
    }

    fn enhance(&mut self, steps: usize) -> Result<()> {
        self.fit.enhance(steps);
        Ok(())
    }

    fn descend(&mut self, rounds: usize) -> Result<()> {
        self.fit.turn.rounds = rounds;
        if rounds == 0 {
            self.fit.settle_free(2);
        } else {
            self.fit.relax(rounds, true);
            if !self.fit.exploring {
                self.fit.split();
            }
        }
        Ok(())
    }

    fn truncate(&mut self, rule: Truncation, threshold: f64) -> Result<()> {
        self.fit.reduce()?;
        if rule != Truncation::Zeros {
            self.fit.prune(threshold);
        }
        // A model that is solved whole, frame by frame, is never resumed halfway.
        if self.fit.problem.model.joint_atoms() > 0 || self.fit.selection.is_none() {
            self.fit.refresh();
        } else {
            self.fit.measure.atoms.retain(super::Atom::is_live);
        }
        Ok(())
    }

    fn certify(&mut self, wanted: Option<f64>) -> Result<Certificate> {
        let fit = &mut self.fit;
        // Only a few free columns can move together.
        let can_prove = fit.measure.free.len() <= 2 * FREE_BATCH;
        for _ in (0..4).take_while(|_| can_prove) {
            if !fit.has_settled_free() {
                fit.settle_free(4);
                fit.polish_free();
                fit.refresh();
            }
        }
        let (level, knee, fall) = fit.bound_line();
        let allowed = wanted.map_or(0.0, |wanted| knee + 0.5 * (level - wanted) / fall);
        let least = if allowed.is_finite() { allowed.max(0.0) } else { 0.0 };
        Ok(match self.search.ceiling(&fit.field.at.gradient, least)? {
            Some(_) if fit.is_exact() && fit.norm == 0.0 => Certificate::Unavailable,
            Some(score) => Certificate::Bound(fit.lower_bound(score, true)),
            None => Certificate::Unavailable,
        })
    }
}
