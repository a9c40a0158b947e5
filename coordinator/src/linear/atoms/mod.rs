//! Atomic sets, and bases drawn from them.
//!
//! A set is a [`Family`] of supports with a [`Ball`] on each. A basis keeps one *cell* of latent
//! values for each support in use, so atoms with one support are merged as they arrive, and
//! overlapping groups share Φ's columns. The atomic norm is at most the sum of the cells' norms,
//! and equal to it at an optimum.

mod ball;
mod nuclear;
mod oracle;
mod spectrum;
#[cfg(test)]
mod tests;
mod trees;

use std::ops::Range;

use cogent_common::{Result, dense::product, linear::Synthesis};
use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

pub use self::{ball::Ball, trees::heaviest_tree};
pub(super) use self::{oracle::Intake, spectrum::Spectrum};
use crate::solver::Regulariser;

/// The supports that atoms may have, among the coefficients θ.
#[derive(Debug, Clone)]
pub enum Family {
    /// Each coefficient alone.
    Singles,
    /// These lists of distinct coefficients, none empty, each with its weight.
    Groups(Vec<(Vec<u32>, f64)>),
    /// The spanning trees on this many nodes, in both triangles of their adjacency matrix.
    Trees(usize),
    /// All the coefficients together, for a sorted or a nuclear ball.
    Whole,
}

/// The atoms `Ψθ`, for θ on a support of the family and on the ball.
#[derive(Clone)]
pub struct AtomicSet {
    pub family: Family,
    pub ball: Ball,
    /// Without one, θ is x.
    pub synthesis: Option<Synthesis>,
    /// The length of θ.
    pub size: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Cell {
    /// Names the support within its family.
    pub(super) key: u64,
    pub(super) weight: f64,
    /// Its place in the basis's lists.
    pub(super) span: Range<usize>,
}

/// One part of the point.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Basis {
    pub(super) regulariser: Regulariser,
    pub(super) cells: Vec<Cell>,
    /// The coefficient that each value adds to.
    pub(super) indices: Vec<u32>,
    pub(super) values: Vec<f64>,
    /// For a large matrix: orthonormal columns V, with `θ = values Vᵀ`, and the right singular
    /// vectors that θ had when they were chosen.
    subspace: Option<(Array2<f64>, Array2<f64>)>,
    pub(super) norm: f64,
    pub(super) atoms: usize,
    /// The gradient's dual norm at the last forward step.
    pub(super) dual: f64,
}

impl AtomicSet {
    /// Whether each value belongs to one column of Φ, so that few columns carry a small basis.
    pub(super) fn is_direct(&self) -> bool {
        self.synthesis.is_none() && !matches!(self.ball, Ball::Nuclear(_))
    }

    /// The number of supports, as far as it matters to an information criterion.
    pub(super) fn supports(&self) -> usize {
        match (&self.family, &self.ball) {
            (Family::Groups(groups), Ball::Round) => groups.len(),
            (_, Ball::Nuclear(rows)) => (*rows).min(self.size / rows),
            _ => self.size,
        }
    }

    /// Adds the signal of `values`, which are laid out as `basis` is, to `signal`. `slots` stand in
    /// for the basis's indices.
    pub(super) fn add_signal(
        &self,
        basis: &Basis,
        slots: &[u32],
        values: &[f64],
        signal: &mut [f64],
    ) {
        let Some(synthesis) = &self.synthesis else { return basis.spread(slots, values, signal) };
        let mut coefficients = vec![0.0; self.size];
        basis.spread(slots, values, &mut coefficients);
        signal.iter_mut().zip(synthesis.synthesise(&coefficients)).for_each(|(sum, x)| *sum += x);
    }

    /// The adjoint of [`Self::add_signal`].
    pub(super) fn pull(&self, basis: &Basis, slots: &[u32], signal: &[f64]) -> Vec<f64> {
        match &self.synthesis {
            None => basis.gather(slots, signal),
            Some(synthesis) => basis.gather(slots, &synthesis.analyse(signal)),
        }
    }
}

fn matrix(values: &[f64], cols: usize) -> ArrayView2<'_, f64> {
    ArrayView2::from_shape((values.len() / cols, cols), values).expect("the values fill whole rows")
}

impl Basis {
    pub(super) fn empty(regulariser: Regulariser) -> Self {
        let (cells, indices, values) = Default::default();
        Self { regulariser, cells, indices, values, subspace: None, norm: 0.0, atoms: 0, dual: 0.0 }
    }

    /// The penalty's share of the objective, where the norm is `norm`.
    pub(super) fn penalty(&self, norm: f64) -> f64 {
        match self.regulariser {
            Regulariser::Penalty(penalty) => penalty * norm,
            Regulariser::Bound(_) => 0.0,
        }
    }

    pub(super) fn spread(&self, slots: &[u32], values: &[f64], coefficients: &mut [f64]) {
        match &self.subspace {
            None => slots.iter().zip(values).for_each(|(&at, x)| coefficients[at as usize] += x),
            Some((right, _)) => {
                let whole = product(matrix(values, right.ncols()), right.t());
                coefficients.iter_mut().zip(&whole).for_each(|(sum, x)| *sum += x);
            }
        }
    }

    pub(super) fn gather(&self, slots: &[u32], coefficients: &[f64]) -> Vec<f64> {
        match &self.subspace {
            None => slots.iter().map(|&at| coefficients[at as usize]).collect(),
            Some((right, _)) => {
                product(matrix(coefficients, right.nrows()), right.view()).into_iter().collect()
            }
        }
    }

    /// Adds a cell of zeros.
    fn push(&mut self, key: u64, weight: f64, indices: &[u32]) {
        let start = self.values.len();
        self.cells.push(Cell { key, weight, span: start..start + indices.len() });
        self.indices.extend(indices);
        self.values.resize(start + indices.len(), 0.0);
    }

    /// Empties every cell but the one whose values are longest.
    pub(super) fn keep_heaviest(&mut self) {
        let length = |cell: &&Cell| ball::length(&self.values[cell.span.clone()]);
        if let Some(cell) = self.cells.iter().max_by(|a, b| length(a).total_cmp(&length(b))) {
            self.values[..cell.span.start].fill(0.0);
            self.values[cell.span.end..].fill(0.0);
        }
    }

    /// Drops the cells that are zero, and measures what is left.
    pub(super) fn prune(&mut self, set: &AtomicSet) -> Result<()> {
        if !matches!(set.ball, Ball::Nuclear(_)) {
            let old =
                std::mem::replace(self, Self { dual: self.dual, ..Self::empty(self.regulariser) });
            let whole = matches!(set.family, Family::Whole);
            for Cell { key, weight, span } in old.cells {
                if old.values[span.clone()].iter().any(|&x| x != 0.0) {
                    let start = self.values.len();
                    for at in span.filter(|&at| !whole || old.values[at] != 0.0) {
                        self.indices.push(old.indices[at]);
                        self.values.push(old.values[at]);
                    }
                    self.cells.push(Cell { key, weight, span: start..self.values.len() });
                }
            }
        }
        let spectrum = Spectrum::new(&set.ball, &self.cells, &self.values)?;
        self.norm = spectrum.norms().fold(0.0, |sum, norm| sum + norm);
        self.atoms =
            if let Family::Whole = set.family { spectrum.rank() } else { self.cells.len() };
        Ok(())
    }

    /// Moves to the nearest values within the ball and the bound.
    pub(super) fn project(&mut self, set: &AtomicSet) -> Result<()> {
        let limit = match self.regulariser {
            Regulariser::Penalty(_) => Regulariser::Penalty(0.0),
            bound => bound,
        };
        let spectrum = Spectrum::new(&set.ball, &self.cells, &self.values)?;
        self.values = spectrum.shrink(|_| 1.0, limit, 0.0).values;
        self.prune(set)
    }

    /// Starts from these coefficients, or from what the set and the bound allow of them.
    pub(super) fn start_from(
        &mut self,
        set: &AtomicSet,
        coefficients: &[f64],
        most: usize,
    ) -> Result<()> {
        let intake =
            Intake { block: most, room: most, values: usize::MAX, threshold: 0.0, seed: 0 };
        set.offer(self, coefficients, &intake)?;
        self.values = self.gather(&self.indices, coefficients);
        let mut taken = vec![false; set.size];
        for (&index, value) in self.indices.iter().zip(&mut self.values) {
            if std::mem::replace(&mut taken[index as usize], true) {
                *value = 0.0;
            }
        }
        self.project(set)
    }
}
