//! The steps on the weights alone: bringing in the oracle's atoms, and enhancement.

use cogent_common::weights::projected_step;
use ndarray::Array1;

use super::{Atom, Fit, descent::STEPS, groups::Group};
use crate::{Patch, search::aim};

impl Fit<'_> {
    /// The best atom at θ, with weight zero.
    fn atom_at(&self, theta: Vec<f64>) -> Atom {
        let mut atom = Atom::default();
        atom.move_to(self.problem.model, theta);
        atom.direction = aim(self.problem.model, &atom.response, &self.field.at.gradient).1;
        atom
    }

    /// Under a penalty: gives each proposal in turn its best weight, and keeps those that pay.
    ///
    /// An atom on the grid leaves a residual that descent will remove. So a proposal that lies
    /// under a newer atom must gain half as much as that one did, or wait. Diffuse atoms all lie
    /// under each other, and leave little.
    pub(super) fn admit(&mut self) {
        if self.turn.proposals.is_empty() {
            return;
        }
        let (frame, penalty) = (self.field.frame, self.penalty());
        let (mut claims, mut admitted) = (vec![0.0f64; frame.size()], 0);
        let is_apart = self.problem.model.is_diffuse() && self.selection.is_some();
        let share = if is_apart { 0.05 } else { 0.5 };
        for peak in std::mem::take(&mut self.turn.proposals) {
            if admitted == self.turn.room {
                break;
            }
            let mut atom = self.atom_at(peak.theta);
            let shape = atom.shape();
            if self.negligible() > 0.0 {
                // For counts, the quadratic model overstates the gain, and spares the logarithms.
                let (slope, curvature) = self.field.derivatives(&shape);
                if slope >= 0.0 || 0.5 * slope * slope / curvature < self.entry_fee(&atom) {
                    continue;
                }
            }
            let Some((weight, change)) = self.field.line_minimum(&shape, penalty, f64::MAX) else {
                continue;
            };
            let (gain, (row, col)) = (-change.rise - penalty * weight, shape.window.centre());
            let claim = claims[row * frame.cols + col] * self.price(&atom.theta);
            if gain > share * claim && gain > self.entry_fee(&atom) {
                let claimed = gain / self.price(&atom.theta);
                for run in shape.window.runs(frame) {
                    claims[run].iter_mut().for_each(|claim| *claim = claim.max(claimed));
                }
                self.field.adopt(change);
                (atom.weight, self.norm, admitted) = (weight, self.norm + weight, admitted + 1);
                self.measure.atoms.push(atom);
                (self.turn.changed, self.turn.fallen) = (true, self.turn.fallen + gain);
            }
        }
    }

    /// In a selection: refits the weights for each proposal, descends from the best few, and keeps
    /// the best of those if it pays. It is for atoms that the score ranks badly.
    pub(super) fn compete(&mut self, starts: usize) {
        let (original, mut entries) = (self.everything(), Vec::new());
        for peak in std::mem::take(&mut self.turn.proposals) {
            let (mut atom, mut edited) = (self.atom_at(peak.theta), original.clone());
            if let Some((weight, _)) =
                self.field.line_minimum(&atom.shape(), self.penalty(), f64::MAX)
            {
                atom.weight = weight;
                edited.atoms.push(atom);
                entries.extend(self.attempt_for(&original, edited, 2, false));
            }
        }
        let newest = original.atoms.len();
        let merit = |fit: &Self, at: &(Group, f64)| at.1 / fit.price(&at.0.atoms[newest].theta);
        entries.sort_by(|a, b| merit(self, a).total_cmp(&merit(self, b)));
        let finalists = entries.into_iter().take(starts);
        let ended = finalists.filter_map(|entry| self.attempt_for(&original, entry.0, STEPS, true));
        let ended: Vec<_> = ended.collect();
        let best = ended.into_iter().min_by(|a, b| merit(self, a).total_cmp(&merit(self, b)));
        if let Some((edited, _)) = best.filter(|at| -at.1 > self.entry_fee(&at.0.atoms[newest])) {
            self.accept(&original, edited, &[]);
        }
    }

    /// What a new atom must gain.
    fn entry_fee(&self, atom: &Atom) -> f64 {
        if self.exploring { self.resolution } else { self.fee(atom, self.worth(true)) }
    }

    /// Under a bound: adds the proposals with weight zero, and moves toward the first of them at
    /// full weight, by `gamma` or as far as is best.
    pub(super) fn step_toward(&mut self, bound: f64, gamma: Option<f64>) {
        let first = self.measure.atoms.len();
        for peak in std::mem::take(&mut self.turn.proposals).into_iter().take(self.turn.room) {
            self.measure.atoms.push(self.atom_at(peak.theta));
        }
        // With no proposal, no atom lowers the loss, and the vertex is zero.
        let is_full = self.turn.room == 0 && self.measure.score > 0.0;
        if !is_full {
            let vertex = (0..self.measure.atoms.len()).map(|k| bound * f64::from(k == first));
            self.move_weights(&vertex.collect(), gamma);
        }
    }

    /// Moves the weights the share `gamma` of the way to `target`, or as far as is best, and
    /// returns the fall of the objective.
    fn move_weights(&mut self, target: &Array1<f64>, gamma: Option<f64>) -> f64 {
        let window = self.field.frame;
        let mut direction = Patch { window, values: vec![0.0; window.size()] };
        for (atom, target) in self.measure.atoms.iter().zip(target) {
            atom.add_to(target - atom.weight, &mut direction);
        }
        let (penalty, before) = (self.penalty() * (target.sum() - self.norm), self.objective());
        let fixed = gamma.map(|gamma| {
            let mut moved = self.field.part(window);
            window.add(window, gamma, &direction.values, &mut moved.values);
            (gamma, self.field.consider(moved))
        });
        let fixed = fixed.filter(|(_, change)| change.rise.is_finite());
        if let Some((step, change)) =
            fixed.or_else(|| self.field.line_minimum(&direction, penalty, 1.0))
        {
            self.field.adopt(change);
            for (atom, target) in self.measure.atoms.iter_mut().zip(target) {
                atom.weight = (1.0 - step) * atom.weight + step * target;
            }
            self.norm = self.measure.norm();
        }
        before - self.objective()
    }

    /// Takes projected steps on the weights, scaled by their curvatures. Where more are allowed
    /// than such steps are good for, Newton's method takes over.
    pub(super) fn enhance(&mut self, steps: usize) {
        /// This count is a judgement, with no measurement on record.
        const PROJECTED: usize = 20;
        for _ in 0..steps.min(PROJECTED) {
            let atoms = &self.measure.atoms;
            let (slopes, curvatures): (Vec<f64>, Vec<f64>) =
                atoms.iter().map(|atom| self.field.derivatives(&atom.shape())).unzip();
            let (target, _) = projected_step(
                atoms.iter().map(|atom| atom.weight).collect::<Array1<f64>>().view(),
                (-Array1::from(slopes)).view(),
                Array1::from(curvatures).view(),
                self.regulariser,
            );
            if self.move_weights(&target, None) <= self.precision() {
                return;
            }
        }
        if steps > PROJECTED {
            self.relax(steps.div_ceil(100), false);
            self.measure.atoms.iter_mut().for_each(|atom| atom.checks.settled = false);
        }
    }
}
