//! The columns of the model, and the small changes from which a worker can work out the next ones.

use std::sync::Arc;

use bytemuck::cast_slice;
use cogent_kernels::{
    panel::{MAX_RANK, Panel},
    random::mix,
};
use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::wire;

/// A factor and a bias for each column, or a direction in which to move them.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Columns {
    /// Columns × rank.
    pub factor: Arc<Panel>,
    #[serde(with = "wire::raw")]
    pub bias: Vec<f32>,
    /// How these came from the columns of the latest sweep. It is only a hint that saves traffic:
    /// a worker checks what it works out against the [`Self::digest`].
    #[serde(skip)]
    pub moves: Vec<Move>,
    #[serde(skip)]
    pub pull: Option<Pull>,
}

/// What the unobserved entries of implicit feedback add to a row's sums over some vectors B.
#[derive(Debug, Clone)]
pub struct Pull {
    /// `α₀ VᵀB`, so that a row's `Σ r b_j` is less by its u times this.
    pub matrix: Arc<Panel>,
    /// The diagonal of `α₀ BᵀB`.
    pub squares: Vec<f32>,
}

/// A change to the columns.
#[derive(Debug, Clone)]
pub enum Move {
    /// Each column goes this far along the direction of the latest curvature pass.
    Step(Vec<f32>),
    /// The factor is multiplied by this matrix.
    Turn(Array2<f32>),
}

impl Columns {
    pub fn new(factor: impl Into<Arc<Panel>>, bias: Vec<f32>) -> Self {
        Self { factor: factor.into(), bias, moves: Vec::new(), pull: None }
    }

    /// Multiplies the factor by `matrix`.
    pub fn turn(&mut self, matrix: Array2<f32>) {
        Arc::make_mut(&mut self.factor).rotate(matrix.view());
        if !self.moves.is_empty() {
            self.moves.push(Move::Turn(matrix));
        }
    }

    /// A checksum of every bit of the factor and the biases.
    pub fn digest(&self) -> u64 {
        let arrays = [self.factor.floats(), &self.bias];
        let sums = arrays.into_iter().map(|array| wire::checksum(cast_slice(array)));
        sums.fold(self.factor.width() as u64, mix)
    }

    /// The columns after `moves`, if the sizes agree.
    pub fn moved(mut self, moves: Vec<Move>, direction: &Self) -> Option<Self> {
        for change in moves {
            let shape = |of: &Self| (of.factor.rows(), of.bias.len(), of.factor.width());
            let (cols, _, rank) = shape(&self);
            match change {
                Move::Turn(matrix) if matrix.nrows() == rank && matrix.ncols() <= MAX_RANK => {
                    self.turn(matrix)
                }
                Move::Step(lengths)
                    if lengths.len() == cols && shape(direction) == shape(&self) =>
                {
                    let biases = self.bias.iter_mut().zip(&direction.bias).zip(&lengths);
                    biases.for_each(|((bias, along), length)| *bias += length * along);
                    Arc::make_mut(&mut self.factor).update(|col, lines| {
                        let along = cast_slice::<_, f32>(direction.factor.row(col));
                        let factor = bytemuck::cast_slice_mut::<_, f32>(lines).iter_mut();
                        factor.zip(along).for_each(|(v, along)| *v += lengths[col] * along);
                    });
                }
                _ => return None,
            }
        }
        Some(self)
    }

    pub fn bytes(&self) -> u64 {
        self.factor.bytes() + 4 * self.bias.len() as u64
    }
}
