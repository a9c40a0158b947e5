//! The backward step: removing atoms, merging neighbours, and Carathéodory's reduction.

use cogent_common::Result;
use cogent_kernels::dense::svd;
use ndarray::Array2;

use super::{Atom, Fit, descent::FREE_BATCH, groups::Group};
use crate::kernels::{add_scaled, dot};

/// Two atoms overlap if the cosine between them is above this. This is a judgement, with no
/// measurement on record.
const OVERLAP: f64 = 0.3;

impl Group {
    /// The live atom that overlaps this one most, if any does.
    pub(super) fn partner(&self, atom: usize) -> Option<usize> {
        let shape = self.atoms[atom].shape();
        let others = (0..self.atoms.len()).filter(|&k| k != atom && self.atoms[k].is_live());
        let cosines = others.map(|k| (k, shape.cosine(&self.atoms[k].shape())));
        cosines.filter(|at| at.1 > OVERLAP).max_by(|a, b| a.1.total_cmp(&b.1)).map(|at| at.0)
    }
}

impl Fit<'_> {
    /// The share of the threshold that an atom with this partner must earn.
    pub(super) fn share(&self, partner: Option<usize>) -> f64 {
        partner.map_or(1.0, |_| self.overlap_share())
    }

    /// The group without an atom, whose partner takes its weight and moves to their centre of mass.
    fn without(&self, group: &Group, atom: usize, partner: Option<usize>) -> Group {
        let (model, mut edited, gone) = (self.problem.model, group.clone(), &group.atoms[atom]);
        edited.atoms[atom].weight = 0.0;
        if let Some(heir) = partner.map(|k| &mut edited.atoms[k]) {
            let (mut theta, axes) = (heir.theta.clone(), model.axes());
            let share = gone.weight / (gone.weight + heir.weight);
            let agree = dot(&gone.direction, &heir.direction) > 0.0;
            if agree && theta[axes.len()..] == gone.theta[axes.len()..] {
                for ((value, &other), axis) in theta.iter_mut().zip(&gone.theta).zip(axes) {
                    *value = axis.confine(*value + share * axis.offset(*value, other));
                }
                let mut coefficients = heir.coefficients();
                add_scaled(&mut coefficients, gone.weight, &gone.direction);
                heir.set_coefficients(coefficients);
                heir.move_to(model, theta);
            }
        }
        edited
    }

    /// The rise of the objective that the removal of an atom may cause.
    fn allowance(&self, atom: &Atom, threshold: f64) -> f64 {
        match self.selection {
            None => threshold - self.objective() + self.precision(),
            Some(_) if self.exploring => self.precision(),
            Some(_) if self.measure.atoms.len() > self.cap => {
                1e3 * self.objective().abs() + self.scale
            }
            Some(_) => self.fee(atom, self.worth(false)),
        }
    }

    /// How much more the free columns could gain after an edit than before it. A background sinks under a
    /// faint atom, and while it is held there the atom seems worth more than it is.
    fn relief(&mut self, group: &Group, edited: &Group) -> f64 {
        let free = self.group(Vec::new(), 0..self.measure.free.len());
        if free.free.len() > FREE_BATCH {
            return 0.0;
        }
        let promised = |fit: &Self| {
            fit.system(&free, false).and_then(|system| system.step(0.0)).map_or(0.0, |step| step.1)
        };
        let before = promised(self);
        self.shift(group, edited);
        let after = promised(self);
        self.shift(edited, group);
        after - before
    }

    /// Tries the cheapest removals from a group, each followed by descent, and takes the best if
    /// the objective rises by no more than [`Self::allowance`].
    fn remove_one(&mut self, group: &Group, threshold: f64, neighbours: &[Vec<usize>]) -> bool {
        let Some(system) = self.system(group, self.turn.rounds > 0) else { return false };
        let live = (0..group.atoms.len()).filter(|&k| group.atoms[k].is_live());
        let cost = |(k, variance): (usize, f64)| {
            let (atom, allowance) = (&group.atoms[k], self.allowance(&group.atoms[k], threshold));
            (k, 0.5 * atom.weight.powi(2) / variance, allowance)
        };
        let mut costs: Vec<_> = live.zip(system.variances()).map(cost).collect();
        costs.retain(|&(k, cost, allowance)| {
            cost <= 2.0 * allowance && !group.atoms[k].checks.needed
        });
        costs.sort_by(|a, b| (a.1 / a.2).total_cmp(&(b.1 / b.2)));

        let (mut best, mut margin, mut tried) = (None, 0.0, Vec::new());
        for (k, _, allowance) in costs {
            let partner = group.partner(k);
            if tried.len() >= self.selection.map_or(1, |selection| selection.tries) {
                break;
            } else if partner.is_some_and(|other| tried.contains(&(other, Some(k)))) {
                continue;
            }
            tried.push((k, partner));
            let attempt = self.attempt(group, self.without(group, k, partner));
            let Some((edited, mut rise)) = attempt else { continue };
            let allowance = allowance * self.share(partner);
            if self.negligible() > 0.0 && (allowance..1.5 * allowance).contains(&rise) {
                rise -= self.relief(group, &edited);
            }
            let spare = allowance - rise;
            if spare >= margin {
                (best, margin) = (Some(edited), spare);
            }
            if rise <= self.precision() {
                break;
            }
        }
        best.map(|edited| self.accept(group, edited, neighbours)).is_some()
    }

    /// Removes atoms while the objective stays under `threshold` or, in a selection, while they do
    /// not earn it.
    pub(super) fn prune(&mut self, threshold: f64) {
        loop {
            self.measure.atoms.retain(Atom::is_live);
            let mut removed = false;
            if self.is_joint() {
                removed = self.remove_one(&self.everything(), threshold, &[]);
            } else if self.measure.atoms.iter().any(|atom| !atom.checks.needed) {
                let neighbours = self.neighbours();
                for k in 0..neighbours.len() {
                    if self.measure.atoms[k].is_live() && !self.measure.atoms[k].checks.needed {
                        let group = self.group_around(k, &neighbours);
                        if self.remove_one(&group, threshold, &neighbours) {
                            removed = true;
                        } else if !self.exploring {
                            let atoms = &mut self.measure.atoms;
                            group.members.iter().for_each(|&k| atoms[k].checks.needed = true);
                        }
                    }
                }
            }
            if !removed {
                break;
            }
        }
    }

    /// Joins atoms with equal parameters, and then leaves no more atoms than observations: any
    /// more are dependent, so weight can move among them, with the same prediction and no greater
    /// norm, until one has none.
    pub(super) fn reduce(&mut self) -> Result<()> {
        let (atoms, frame) = (&mut self.measure.atoms, self.field.frame);
        atoms.retain(Atom::is_live);
        let mut order: Vec<usize> = (0..atoms.len()).collect();
        let bits = |k: usize| atoms[k].theta.iter().map(|value| value.to_bits());
        order.sort_by(|&a, &b| bits(a).cmp(bits(b)));
        for pair in order.windows(2) {
            if atoms[pair[0]].theta == atoms[pair[1]].theta {
                let mut coefficients = atoms[pair[0]].coefficients();
                add_scaled(&mut coefficients, 1.0, &atoms[pair[1]].coefficients());
                atoms[pair[1]].set_coefficients(coefficients);
                atoms[pair[0]].weight = 0.0;
            }
        }
        atoms.retain(Atom::is_live);

        while atoms.len() > frame.size() {
            let mut shapes = Array2::zeros((atoms.len(), atoms.len()));
            for (atom, mut row) in atoms.iter().zip(shapes.rows_mut()) {
                let (shape, row) = (atom.shape(), row.as_slice_mut().unwrap_or_default());
                shape.window.add(frame, 1.0, &shape.values, row);
            }
            let null = svd(shapes.view())?.left.column(atoms.len() - 1).to_owned();
            let null = &null * 1f64.copysign(null.sum());
            let room = |k: usize| if null[k] > 0.0 { atoms[k].weight / null[k] } else { f64::MAX };
            let first = (0..atoms.len()).min_by(|&a, &b| room(a).total_cmp(&room(b))).unwrap_or(0);
            let step = room(first);
            atoms.iter_mut().zip(&null).for_each(|(atom, x)| atom.weight -= step * x);
            atoms[first].weight = 0.0;
            atoms.retain(Atom::is_live);
        }
        Ok(())
    }
}
