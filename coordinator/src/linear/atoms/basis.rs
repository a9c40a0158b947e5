//! The atoms of one part of the point. A checkpoint holds these types.

use std::ops::Range;

use cogent_common::{Result, solver::Regulariser};
use cogent_kernels::dense::product;
use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::{Intake, Set, Spectrum};

/// The latent values on one support.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Cell {
    /// Names the support within its family.
    pub key: u64,
    pub weight: f64,
    /// Its place in the basis's lists.
    pub span: Range<usize>,
}

/// One part of the point.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Basis {
    pub regulariser: Regulariser,
    pub cells: Vec<Cell>,
    /// The coefficient that each value adds to.
    pub indices: Vec<u32>,
    pub values: Vec<f64>,
    /// In place of indices: columns V, with `θ = values Vᵀ`. For a large matrix they are
    /// orthonormal, and come with the right singular vectors that θ had when they were chosen.
    pub subspace: Option<(Array2<f64>, Array2<f64>)>,
    pub norm: f64,
    pub atoms: usize,
    /// The gradient's dual norm at the last forward step.
    pub dual: f64,
}

pub(super) fn matrix(values: &[f64], cols: usize) -> ArrayView2<'_, f64> {
    ArrayView2::from_shape((values.len() / cols, cols), values).expect("the values fill whole rows")
}

impl Basis {
    pub fn empty(regulariser: Regulariser) -> Self {
        let (cells, indices, values) = Default::default();
        Self { regulariser, cells, indices, values, subspace: None, norm: 0.0, atoms: 0, dual: 0.0 }
    }

    /// The penalty's share of the objective, where the norm is `norm`.
    pub fn penalty(&self, norm: f64) -> f64 {
        match self.regulariser {
            Regulariser::Penalty(penalty) => penalty * norm,
            Regulariser::Bound(_) => 0.0,
        }
    }

    /// The value from which an atom lowers the objective, where the gradient's inner product with the
    /// part is `alignment`: λ, or the bound's multiplier.
    pub fn threshold(&self, alignment: f64) -> f64 {
        match self.regulariser {
            Regulariser::Penalty(penalty) => penalty,
            Regulariser::Bound(bound) => (alignment / bound).max(0.0),
        }
    }

    pub fn spread(&self, slots: &[u32], values: &[f64], coefficients: &mut [f64]) {
        match &self.subspace {
            None => slots.iter().zip(values).for_each(|(&at, x)| coefficients[at as usize] += x),
            Some((right, _)) => {
                let whole = product(matrix(values, right.ncols()), right.t());
                coefficients.iter_mut().zip(&whole).for_each(|(sum, x)| *sum += x);
            }
        }
    }

    pub fn gather(&self, slots: &[u32], coefficients: &[f64]) -> Vec<f64> {
        match &self.subspace {
            None => slots.iter().map(|&at| coefficients[at as usize]).collect(),
            Some((right, _)) => {
                product(matrix(coefficients, right.nrows()), right.view()).into_iter().collect()
            }
        }
    }

    /// Adds a cell of zeros.
    pub fn push(&mut self, key: u64, weight: f64, indices: &[u32]) {
        let start = self.values.len();
        self.cells.push(Cell { key, weight, span: start..start + indices.len() });
        self.indices.extend(indices);
        self.values.resize(start + indices.len(), 0.0);
    }

    /// Drops the cells that are zero and, if `within`, the zeros within the others.
    pub fn drop_zeros(&mut self, within: bool) {
        let old =
            std::mem::replace(self, Self { dual: self.dual, ..Self::empty(self.regulariser) });
        for Cell { key, weight, span } in old.cells {
            if old.values[span.clone()].iter().any(|&x| x != 0.0) {
                let start = self.values.len();
                for at in span.filter(|&at| !within || old.values[at] != 0.0) {
                    self.indices.push(old.indices[at]);
                    self.values.push(old.values[at]);
                }
                self.cells.push(Cell { key, weight, span: start..self.values.len() });
            }
        }
    }

    /// Drops what is zero, and measures what is left.
    pub fn prune(&mut self, set: &Set) -> Result<()> {
        set.atoms.compact(self);
        let spectrum = Spectrum::new(set.ball(), &self.cells, &self.values)?;
        self.norm = spectrum.norms().fold(0.0, |sum, norm| sum + norm);
        self.atoms = if set.atoms.is_whole() { spectrum.rank() } else { self.cells.len() };
        Ok(())
    }

    /// Moves to the nearest values within the ball and the bound.
    pub fn project(&mut self, set: &Set) -> Result<()> {
        let limit = match self.regulariser {
            Regulariser::Penalty(_) => Regulariser::Penalty(0.0),
            bound => bound,
        };
        let spectrum = Spectrum::new(set.ball(), &self.cells, &self.values)?;
        self.values = spectrum.shrink(&vec![1.0; self.cells.len()], limit, 0.0).values;
        self.prune(set)
    }

    /// Starts from these coefficients, or from what the set and the bound allow of them.
    pub fn start_from(&mut self, set: &Set, coefficients: &[f64], most: usize) -> Result<()> {
        let intake =
            Intake { block: most, room: most, values: usize::MAX, threshold: 0.0, seed: 0 };
        set.atoms.offer(self, coefficients, &intake)?;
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
