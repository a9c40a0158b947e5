//! Matrices of rank one: the nuclear norm.
//!
//! A small matrix is one cell. A large one is `Z Vᵀ`, with Z free and V a few orthonormal columns,
//! so that no step needs more than a thin decomposition. Each forward step chooses V again: the
//! present right singular vectors, the way that the gradient turns them, the way that they last
//! turned, and the gradient's leading vectors.

use cogent_common::{Result, require};
use cogent_kernels::{
    dense::{orthonormalize, product, spectral_norm, svd},
    random::{normal_matrix, stream},
};
use ndarray::{Array2, Axis, concatenate, s};

use super::Built;
use crate::{
    krylov::{Ritz, leading_pairs},
    linear::atoms::{
        Ball, Basis, Cell, Intake, Offer, Recipe, Sizes, StructuredSet,
        ball::{Pools, length, lower},
        basis::matrix,
    },
};

// These three values are judgements that no measurement on record supports.
/// Up to this shorter side, whole decompositions cost less than the iterations that they save.
const SMALL_SIDE: usize = 64;
/// The rank may double in a step, or grow by this much.
const LEAST_GROWTH: usize = 8;
const MOST_ROUNDS: usize = 100;

/// Row-major matrices with this many rows and columns.
pub struct Nuclear(pub usize, pub usize);

pub fn build(recipe: &Recipe) -> Built {
    require!(
        recipe.tasks > 1 || recipe.shape.is_some(),
        "--atoms nuclear needs --shape, or a matrix y"
    );
    require!(!recipe.has_dictionary, "--dictionary does not go with --atoms nuclear");
    let (rows, cols) = recipe.shape.unwrap_or((recipe.tasks, recipe.count));
    Ok(Box::new(Nuclear(rows, cols)))
}

impl Ball for Nuclear {
    fn sizes(&self) -> Sizes {
        Sizes::SingularValues(self.0)
    }

    fn norm(&self, sizes: &[f64], weight: f64) -> f64 {
        weight * sizes.iter().sum::<f64>()
    }

    fn shrink(&self, sizes: &[f64], weight: f64, step: f64, out: &mut [f64], _: &mut Pools) {
        lower(sizes, step * weight, out);
    }
}

impl StructuredSet for Nuclear {
    fn ball(&self) -> &dyn Ball {
        self
    }

    fn offer(&self, basis: &mut Basis, gradient: &[f64], intake: &Intake) -> Result<Offer> {
        offer(basis, gradient, self.0, intake)
    }

    /// Lanczos may miss the largest value, or give up.
    fn is_exact(&self) -> bool {
        self.0.min(self.1) <= SMALL_SIDE
    }

    fn ceiling(&self, gradient: &[f64]) -> Option<Result<f64>> {
        Some(spectral_norm(matrix(gradient, self.1)).map_err(Into::into))
    }

    fn reach(&self, sizes: &[f64]) -> Result<f64> {
        Ok(length(sizes))
    }

    fn is_indexed(&self) -> bool {
        false
    }

    fn is_whole(&self) -> bool {
        true
    }

    /// The one cell keeps its shape.
    fn compact(&self, _: &mut Basis) {}

    fn supports(&self, _: usize) -> usize {
        self.0.min(self.1)
    }
}

fn offer(basis: &mut Basis, gradient: &[f64], rows: usize, intake: &Intake) -> Result<Offer> {
    let cols = gradient.len() / rows;
    let gradient = matrix(gradient, cols);
    let offer = |dual: f64| {
        let crowded = intake.room == 0 && dual > 1.001 * intake.threshold;
        Offer { dual, crowded, lacking: 0 }
    };
    if rows.min(cols) <= SMALL_SIDE {
        if basis.cells.is_empty() {
            basis.push(0, 1.0, &Vec::from_iter(0..gradient.len() as u32));
        }
        return Ok(offer(svd(gradient)?.values[0]));
    }

    let none = |height| Array2::zeros((height, 0));
    let (mut left, mut scaled, mut right, mut earlier) =
        (none(rows), none(rows), none(cols), none(cols));
    if let Some((subspace, before)) = basis.subspace.take() {
        let factors = svd(matrix(&basis.values, subspace.ncols()))?;
        let rank = Nuclear(rows, cols).runs(&factors.values.to_vec()).len();
        left = factors.left.slice_move(s![.., ..rank]);
        scaled = &left * &factors.values.slice(s![..rank]);
        right = product(subspace.view(), factors.right.slice(s![.., ..rank]));
        earlier = before;
    }

    let rank = right.ncols();
    let fresh = rank.max(LEAST_GROWTH).min(intake.block).max(1);
    // The last value makes each start another, so that what one has missed is soon found.
    let random =
        normal_matrix(&mut stream(intake.seed ^ basis.dual.to_bits(), rank as u64), cols, fresh);
    let settled = |ritz: &Ritz| {
        let (value, excess) = (ritz.values[0], ritz.values[0] - intake.threshold.powi(2));
        // A warm start is nearly invariant, so the random vectors get some rounds in any case.
        let close = ritz.residuals[0] <= (0.01 * excess.abs()).max(1e-13 * value);
        let rising = ritz.values.iter().zip(&ritz.residuals).any(|(own, residual)| {
            own + residual > value + ritz.residuals[0] + 0.1 * excess.abs() + 1e-13 * value
        });
        (close && !rising && ritz.rounds >= 4) || ritz.rounds >= MOST_ROUNDS
    };
    let ritz = leading_pairs(
        concatenate![Axis(1), right, random],
        none(cols).view(),
        rank + fresh,
        |block| Ok(product(gradient.t(), product(gradient, block).view())),
        settled,
    )?;

    // Projecting first lets turns that are tiny beside the vectors themselves count.
    let mut turns =
        concatenate![Axis(1), product(gradient.t(), left.view()), earlier, ritz.vectors];
    turns -= &product(right.view(), product(right.t(), turns.view()).view());
    let turns = orthonormalize(turns, &[right.view()])?;
    let values = concatenate![Axis(1), scaled, Array2::zeros((rows, turns.ncols()))];
    basis.values = values.iter().copied().collect();
    basis.cells = vec![Cell { key: 0, weight: 1.0, span: 0..basis.values.len() }];
    basis.subspace = Some((concatenate![Axis(1), right, turns], right));
    Ok(offer((ritz.values[0] + ritz.residuals[0]).max(0.0).sqrt()))
}
