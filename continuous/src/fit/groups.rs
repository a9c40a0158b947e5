//! Groups of atoms that move together while the rest stand still. Neighbours are found through
//! buckets, and groups are small, so a sweep over all of them is linear in the observations.

use std::ops::Range;

use cogent_common::solver::Regulariser;
use cogent_kernels::{dense::gram, random::mix};
use ndarray::Array2;

use super::{Atom, Checks, Fit, field::Change};
use crate::{Patch, Window};

// These three values are judgements that no measurement on record supports.
/// The most atoms in a group of neighbours.
const GROUP_ATOMS: usize = 10;
/// Diffuse atoms are neighbours if their squared correlation is above this.
pub(super) const COUPLING: f64 = 0.005;
/// The observations that the correlation is measured on.
const SAMPLE: u64 = 4096;

/// A working copy of some atoms and free parameters. An atom that leaves keeps its place, with
/// weight zero, and new atoms go at the end.
#[derive(Clone)]
pub(super) struct Group {
    pub(super) members: Vec<usize>,
    pub(super) atoms: Vec<Atom>,
    pub(super) columns: Range<usize>,
    pub(super) free: Vec<f64>,
    /// Whether there is nothing else in the measure.
    whole: bool,
    /// Under a bound, the norm that the group may have.
    pub(super) budget: Option<f64>,
}

impl Group {
    pub(super) fn norm(&self) -> f64 {
        self.atoms.iter().map(|atom| atom.weight).sum()
    }

    pub(super) fn live(&self) -> impl Iterator<Item = &Atom> {
        self.atoms.iter().filter(|atom| atom.is_live())
    }
}

/// Whether two windows share so much that their atoms must move together.
fn are_close(a: Window, b: Window) -> bool {
    a.intersection(b).is_some_and(|both| {
        5 * both.rows >= 2 * a.rows.min(b.rows) && 5 * both.cols >= 2 * a.cols.min(b.cols)
    })
}

impl Fit<'_> {
    pub(super) fn group(&self, members: Vec<usize>, columns: Range<usize>) -> Group {
        let atoms: Vec<Atom> = members.iter().map(|&k| self.measure.atoms[k].clone()).collect();
        let free = self.measure.free[columns.clone()].to_vec();
        let whole =
            atoms.len() == self.measure.atoms.len() && free.len() == self.measure.free.len();
        let mut group = Group { members, atoms, columns, free, whole, budget: None };
        if let Regulariser::Bound(bound) = self.regulariser {
            group.budget = Some(group.norm() + (bound - self.norm).max(0.0));
        }
        group
    }

    /// Every atom and free parameter.
    pub(super) fn everything(&self) -> Group {
        self.group((0..self.measure.atoms.len()).collect(), 0..self.measure.free.len())
    }

    /// For each atom, those that are close to it.
    pub(super) fn neighbours(&self) -> Vec<Vec<usize>> {
        if self.problem.model.is_diffuse() {
            return self.correlated();
        }
        let windows: Vec<Window> = self.measure.atoms.iter().map(|a| a.response.window).collect();
        let cell = windows.iter().fold((1, 1), |most, w| (w.rows.max(most.0), w.cols.max(most.1)));
        let bucket = |window: &Window| (window.top / cell.0, window.left / cell.1);
        let mut sorted: Vec<_> = windows.iter().map(bucket).zip(0..).collect();
        sorted.sort_unstable();
        let close_to = |(k, window): (usize, &Window)| {
            let (row, col) = bucket(window);
            let nearby = (row.saturating_sub(1)..=row + 1).flat_map(|row| {
                let first = sorted.partition_point(|at| at.0 < (row, col.saturating_sub(1)));
                sorted[first..].iter().take_while(move |at| at.0 <= (row, col + 1))
            });
            nearby.map(|at| at.1).filter(|&j| j != k && are_close(*window, windows[j])).collect()
        };
        windows.iter().enumerate().map(close_to).collect()
    }

    /// For each diffuse atom, those that it correlates with at any phase, the closest first. A
    /// random sample of the observations is enough to tell.
    fn correlated(&self) -> Vec<Vec<usize>> {
        let size = self.field.frame.size() as u64;
        let places: Vec<usize> = (0..SAMPLE).map(|k| (mix(0, k) % size) as usize).collect();
        let (atoms, channels) = (&self.measure.atoms, self.problem.model.channels());
        let blocks: Vec<&[f64]> = atoms.iter().flat_map(|atom| atom.response.blocks(0)).collect();
        let sampled = Array2::from_shape_fn((blocks.len(), places.len()), |(block, k)| {
            blocks[block][places[k]]
        });
        let products = gram(sampled.t());
        let of = |atom: usize| atom * channels..(atom + 1) * channels;
        let shared = |a: usize, b: usize| -> f64 {
            of(a).flat_map(|i| of(b).map(move |j| (i, j))).map(|at| products[at].powi(2)).sum()
        };
        let own: Vec<f64> = (0..atoms.len()).map(|k| shared(k, k).sqrt()).collect();
        let close_to = |k: usize| {
            let others = (0..atoms.len()).filter(|&j| j != k);
            let mut close: Vec<_> = others.map(|j| (j, shared(k, j) / (own[k] * own[j]))).collect();
            close.retain(|at| at.1 > COUPLING);
            close.sort_by(|a, b| b.1.total_cmp(&a.1));
            close.into_iter().map(|at| at.0).collect()
        };
        (0..atoms.len()).map(close_to).collect()
    }

    /// An atom, its neighbours, theirs, and so on while there is room.
    pub(super) fn group_around(&self, atom: usize, neighbours: &[Vec<usize>]) -> Group {
        let (mut members, mut next) = (vec![atom], 0);
        while let Some(&member) = members.get(next) {
            for &other in &neighbours[member] {
                let is_new = self.measure.atoms[other].is_live() && !members.contains(&other);
                if is_new && members.len() < GROUP_ATOMS {
                    members.push(other);
                }
            }
            next += 1;
        }
        // A slow sinusoid is much like a trend.
        self.group(
            members,
            0..if self.problem.model.is_diffuse() { self.measure.free.len() } else { 0 },
        )
    }

    /// The least window that holds all of these groups.
    pub(super) fn extent(&self, groups: &[&Group]) -> Option<Window> {
        let windows = groups.iter().flat_map(|group| {
            let columns = self.problem.free[group.columns.clone()].iter().map(|c| c.window);
            group.live().map(|atom| atom.response.window).chain(columns)
        });
        windows.reduce(Window::union)
    }

    /// The change from one state of a group to another, and the rise of the objective.
    pub(super) fn compare(&self, from: &Group, to: &Group) -> (Change, f64) {
        let frame = self.field.frame;
        // Built afresh, a whole prediction has none of the cancellation that a logarithm dislikes.
        let afresh = to.whole && self.is_joint();
        let mut sum = match afresh {
            true => Patch { window: frame, values: vec![0.0; frame.size()] },
            false => self.field.part(self.extent(&[from, to]).unwrap_or(frame)),
        };
        let columns = &self.problem.free[to.columns.clone()];
        for (column, (new, old)) in columns.iter().zip(to.free.iter().zip(&from.free)) {
            let scale = if afresh { *new } else { new - old };
            column.window.add(sum.window, scale, &column.values, &mut sum.values);
        }
        from.live().filter(|_| !afresh).for_each(|atom| atom.add_to(-atom.weight, &mut sum));
        to.live().for_each(|atom| atom.add_to(atom.weight, &mut sum));
        let change = self.field.consider(sum);
        let rise = change.rise + self.penalty() * (to.norm() - from.norm());
        (change, rise)
    }

    /// Takes the prediction from one state of a group to another.
    pub(super) fn shift(&mut self, from: &Group, to: &Group) {
        self.field.adopt(self.compare(from, to).0);
    }

    /// Writes back a group that the prediction has been taken to. If it has `moved` much, what was
    /// known of it and of its `neighbours` no longer holds.
    pub(super) fn commit(&mut self, group: Group, moved: bool, neighbours: &[Vec<usize>]) {
        let atoms = &mut self.measure.atoms;
        self.norm += group.norm() - group.members.iter().map(|&k| atoms[k].weight).sum::<f64>();
        if moved {
            let around = group.members.iter().filter_map(|&k| neighbours.get(k)).flatten();
            around.for_each(|&k| atoms[k].checks = Checks::default());
        }
        self.measure.free[group.columns].copy_from_slice(&group.free);
        for (place, mut atom) in group.atoms.into_iter().enumerate() {
            let known = if moved { Checks::default() } else { atom.checks };
            atom.checks = Checks { settled: true, ..known };
            match group.members.get(place) {
                Some(&k) => atoms[k] = atom,
                None => atoms.push(atom),
            }
        }
    }
}
