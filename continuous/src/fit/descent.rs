//! Local descent: Levenberg and Marquardt's method on weights and parameters together, and the
//! splitting of an atom in two.

use cogent_common::continuous::Query;

use super::{
    Atom, Checks, Fit,
    groups::{COUPLING, Group},
};
use crate::{Probe, kernels::total, search::zoom};

// These four values are judgements that no measurement on record supports.
/// The steps in one round of descent.
pub(super) const STEPS: usize = 10;
/// Gauss and Newton's method has had its chance after this many steps.
const PLAIN_STEPS: usize = 4;
/// The steps of EM that stand for one of Levenberg and Marquardt's.
const EM_STEPS: usize = 4;
/// The most free columns that move together where the atoms do not.
pub(super) const FREE_BATCH: usize = 9;

impl Fit<'_> {
    /// Lowers the objective over a group by at most `steps` steps, with the prediction following,
    /// and returns the fall.
    pub(super) fn improve(&mut self, group: &mut Group, steps: usize, moving: bool) -> f64 {
        if moving && self.problem.model.has_moments() {
            return self.expect_and_maximise(group, EM_STEPS * steps);
        }
        let has_jumps = self.problem.model.has_jumps();
        let (mut damping, mut fallen) = (1e-10, 0.0);
        if moving && has_jumps {
            fallen += self.improve(group, 2, false) + self.leap(group);
        }
        for taken in 0..steps {
            let Some(mut system) = self.system(group, moving) else { break };
            if moving && (taken >= PLAIN_STEPS || damping > 0.1) && !has_jumps {
                self.complete(&mut system, group);
            }
            let (precision, rounding) = (self.precision(), 4e-16 * self.field.value.abs());
            loop {
                if let Some((step, promised)) = system.step(damping).filter(|step| step.1 >= 0.0) {
                    if group.atoms.is_empty() && promised < self.negligible() {
                        return fallen;
                    }
                    let next = self.stepped(group, system.stride, &step);
                    let (change, rise) = self.compare(group, &next);
                    let is_last = promised <= precision;
                    // So near the optimum, the model knows better than the rounded loss.
                    let accepted = rise < 0.0 || is_last && rise <= rounding;
                    if accepted {
                        self.field.adopt(change);
                        (*group, fallen) = (next, fallen - rise);
                    }
                    if is_last {
                        return fallen;
                    } else if accepted {
                        let factor = if -rise > 0.5 * promised { 0.1 } else { 1.5 };
                        damping = (factor * damping).max(1e-14);
                        break;
                    }
                }
                damping = (damping * if damping < 1e-5 { 300.0 } else { 6.0 }).max(1e-10);
                if damping > 1e6 {
                    return fallen;
                }
            }
        }
        fallen
    }

    /// [`Self::improve`] by EM, for densities under a penalty.
    fn expect_and_maximise(&mut self, group: &mut Group, steps: usize) -> f64 {
        let (model, mut fallen) = (self.problem.model, 0.0);
        for _ in 0..steps {
            let mut next = group.clone();
            for atom in next.atoms.iter_mut().filter(|atom| atom.is_live()) {
                let mut shares = atom.shape().values;
                let slopes = shares.iter_mut().zip(&self.field.at.gradient);
                slopes.for_each(|(share, slope)| *share *= -atom.weight * slope);
                atom.weight = total(&shares) / self.penalty();
                if let Some(theta) = model.with_moments_of(&shares) {
                    atom.move_to(model, theta);
                }
            }
            let (change, rise) = self.compare(group, &next);
            if rise < 0.0 {
                self.field.adopt(change);
                (*group, fallen) = (next, fallen - rise);
            }
            if -rise <= self.precision() {
                break;
            }
        }
        fallen
    }

    /// Moves each atom to the best place nearby, by a search that needs no derivative.
    fn leap(&mut self, group: &mut Group) -> f64 {
        let (model, mut fallen) = (self.problem.model, 0.0);
        for k in 0..group.atoms.len() {
            let mut next = group.clone();
            next.atoms[k].weight = 0.0;
            self.shift(group, &next);
            let peak = zoom(model, next.atoms[k].theta.clone(), &self.field.at.gradient);
            self.shift(&next, group);
            next.atoms[k].weight = group.atoms[k].weight;
            next.atoms[k].move_to(model, peak.theta);
            let (change, rise) = self.compare(group, &next);
            if rise < 0.0 {
                self.field.adopt(change);
                (*group, fallen) = (next, fallen - rise);
            }
        }
        fallen
    }

    /// Fits the free parameters with the atoms held, and returns the greatest fall of a batch.
    pub(crate) fn settle_free(&mut self, steps: usize) -> f64 {
        let count = if steps > 0 { self.measure.free.len() } else { 0 };
        // Columns that move together are each stored across the window of them all.
        let is_small = self.problem.model.joint_atoms() > 0 || count <= FREE_BATCH;
        let batch = if is_small { count.max(1) } else { 1 };
        (0..count).step_by(batch).fold(0.0, |most, first| {
            let mut group = self.group(Vec::new(), first..count.min(first + batch));
            let fallen = self.improve(&mut group, steps, false);
            self.commit(group, false, &[]);
            fallen.max(most)
        })
    }

    /// A Newton step on the free parameters that is too small for the rounded loss to judge.
    pub(super) fn polish_free(&mut self) {
        let group = self.group(Vec::new(), 0..self.measure.free.len());
        let Some(system) = self.system(&group, false) else { return };
        if let Some((step, _)) =
            system.step(0.0).filter(|step| step.1 <= 1e-9 * self.field.value.abs())
        {
            self.measure.free = self.stepped(&group, system.stride, &step).free;
        }
    }

    /// Descends for at most `rounds` rounds: on everything at once, or group by group.
    pub(super) fn relax(&mut self, rounds: usize, moving: bool) {
        self.measure.atoms.retain(Atom::is_live);
        if self.is_joint() {
            let mut group = self.everything();
            self.improve(&mut group, STEPS * rounds, moving);
            return self.commit(group, true, &[]);
        }
        // New atoms take light from a background, and would otherwise descend once before that and once after.
        if self.turn.changed && self.problem.model.joint_atoms() == 0 && self.selection.is_some() {
            self.settle_free(1);
        }
        for _ in 0..rounds {
            if self.measure.atoms.iter().all(|atom| atom.checks.settled) {
                break;
            }
            let (neighbours, much) = (self.neighbours(), 20.0 * self.precision());
            for k in 0..neighbours.len() {
                if self.measure.atoms[k].is_live() && !self.measure.atoms[k].checks.settled {
                    let mut group = self.group_around(k, &neighbours);
                    let fallen = self.improve(&mut group, STEPS, moving);
                    self.commit(group, fallen > much, &neighbours);
                    self.turn.fallen += fallen;
                }
            }
            self.measure.atoms.retain(Atom::is_live);
            // Any one atom feels a small share of the change of a free column, which is wide, or of
            // a diffuse atom.
            let widest = self
                .measure
                .atoms
                .iter()
                .map(|atom| atom.response.window.size())
                .max()
                .unwrap_or(0);
            let felt = match self.problem.model.is_diffuse() {
                true => COUPLING * std::mem::take(&mut self.turn.fallen),
                false => {
                    (0.5 * widest as f64 / self.field.frame.size() as f64).clamp(0.01, 1.0)
                        * self.settle_free(1)
                }
            };
            if felt > self.precision() {
                self.measure.atoms.iter_mut().for_each(|atom| atom.checks = Checks::default());
            }
        }
    }

    /// Descends from `edited`, and then returns the prediction to `original`. Gives the group as
    /// it ended, and how far its objective is above the original's.
    pub(super) fn attempt(&mut self, original: &Group, edited: Group) -> Option<(Group, f64)> {
        let steps = STEPS * if self.is_joint() { self.turn.rounds.max(1) } else { 2 };
        self.attempt_for(original, edited, steps, self.turn.rounds > 0)
    }

    /// [`Self::attempt`], for some steps in which the atoms may be `moving`.
    pub(super) fn attempt_for(
        &mut self,
        original: &Group,
        mut edited: Group,
        steps: usize,
        moving: bool,
    ) -> Option<(Group, f64)> {
        let (change, rise) = self.compare(original, &edited);
        rise.is_finite().then(|| self.field.adopt(change))?;
        self.improve(&mut edited, steps, moving);
        let (change, fall) = self.compare(&edited, original);
        self.field.adopt(change);
        Some((edited, -fall))
    }

    /// Adopts the result of an [`Self::attempt`].
    pub(super) fn accept(&mut self, original: &Group, edited: Group, neighbours: &[Vec<usize>]) {
        self.shift(original, &edited);
        self.commit(edited, true, neighbours);
        self.turn.changed = true;
    }

    /// Splits each atom whose halves gain enough for one more. The forward step is slow to see
    /// two sources under one atom, which has already taken all that a new one would correlate with.
    pub(super) fn split(&mut self) {
        let (Some(_), model) = (self.selection, self.problem.model) else { return };
        let joint = self.is_joint();
        let neighbours = if joint { Vec::new() } else { self.neighbours() };
        for k in 0..self.measure.atoms.len() {
            let atom = &self.measure.atoms[k];
            if joint && self.turn.changed || self.measure.atoms.len() >= self.cap {
                break;
            } else if atom.checks.single || !atom.is_live() {
                continue;
            }
            let worth = self.fee(atom, self.worth(true));
            let probe = Probe {
                gradient: &self.field.at.gradient,
                curvature: Some(&self.field.at.curvature),
                query: Query { least_gain: Some(self.overlap_share() * worth), ..Query::default() },
            };
            let signal = atom.response.combined(0, &atom.coefficients());
            let halves = model.halves(&atom.theta, &signal, &probe);
            self.measure.atoms[k].checks.single = true;
            for [left, right] in halves {
                let original =
                    if joint { self.everything() } else { self.group_around(k, &neighbours) };
                let (mut edited, place) = (original.clone(), if joint { k } else { 0 });
                edited.atoms[place].weight *= 0.5;
                let mut twin = edited.atoms[place].clone();
                edited.atoms[place].move_to(model, left);
                twin.move_to(model, right);
                edited.atoms.push(twin);
                let Some((edited, rise)) = self.attempt(&original, edited) else { continue };
                let share = |at: usize| self.share(edited.partner(at));
                let fee = worth * share(place).max(share(edited.atoms.len() - 1));
                // A group stops short of its minimum, and the halves must not be paid for the rest of the way.
                let is_close = !joint && (fee..2.0 * fee).contains(&-rise);
                let whole = is_close.then(|| self.attempt(&original, original.clone())).flatten();
                if whole.map_or(0.0, |whole| whole.1) - rise > fee {
                    self.accept(&original, edited, &neighbours);
                    break;
                }
            }
        }
    }
}
