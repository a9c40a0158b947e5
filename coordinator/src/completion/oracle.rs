//! The forward step: singular vectors of the gradient `G = D_r⁻¹ R D_c⁻¹`,
//! found as eigenvectors of `GᵀG`, of which one pass applies a block.

use cogent_common::{
    Result,
    completion::{Block, Pass},
    solver::{Forward, GapKind, LowerBound, Regulariser, Settings},
};
use cogent_kernels::{
    dense::{add_product, beside, column_norms, product, symmetric_eigen},
    panel::Panel,
};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, concatenate, s};

use super::{Completion, dual::Dual, point::Point};
use crate::krylov::{Ritz, leading_pairs};

/// A narrower block would cost as much, since the kernels work on whole cache lines.
pub(super) const LEAST_WIDTH: usize = 16;
// These three counts may come from trials, but no data or figures from any are on record.
/// Rounds for a block of atoms. Local descent does the rest of the work of finding them.
const BLOCK_ROUNDS: usize = 2;
/// The same, from random vectors.
const COLD_ROUNDS: usize = 4;
/// Rounds for a block of strong atoms, which always start from random vectors.
const STRONG_ROUNDS: usize = 3;
/// Eigenvalues below this share of the largest are single precision's rounding.
const ROUNDING: f64 = 1e-10;
// These two values are judgements that no measurement on record supports.
/// Rounds before a Ritz value is believed, and after which the search gives up.
pub(super) const CERTIFYING_ROUNDS: std::ops::Range<usize> = 3..200;
/// A certificate's bound on `σ₁²` is at least this close to the Ritz value below it.
pub(super) const LOOSEST: f64 = 0.02;
/// Single precision resolves `σ₁²` no better than this.
pub(super) const TIGHTEST: f64 = 2e-6;

/// The largest `θ + ‖residual‖` among the first `count` pairs.
pub(super) fn upper(ritz: &Ritz, count: usize) -> f64 {
    ritz.values
        .iter()
        .zip(&ritz.residuals)
        .take(count)
        .fold(0.0, |most, (value, residual)| (value + residual).max(most))
}

pub(super) fn top(ritz: &Ritz) -> f64 {
    ritz.values.first().map_or(0.0, |value| value.max(0.0))
}

/// `vectors`, with each row multiplied by its scale, as the shards take them.
fn block_of(vectors: ArrayView2<f64>, scales: &Array1<f64>, damping: Option<f64>) -> Block {
    let vectors = Panel::scaled(vectors, scales, &Array1::ones(vectors.ncols()));
    Block::new(vectors, damping.map(|damping| damping as f32))
}

impl Completion<'_> {
    /// `width` vectors to start from: earlier finds that `deflated` has not swallowed, and random
    /// ones for the rest.
    pub(super) fn starting_block(
        &mut self,
        width: usize,
        deflated: ArrayView2<f64>,
    ) -> Array2<f64> {
        let point = &mut self.point;
        let mut guesses = point.guesses.clone();
        let overlap = product(deflated.t(), guesses.view());
        add_product(guesses.view_mut(), -1.0, deflated, overlap.view());
        let norms = column_norms(guesses.view());
        let fresh: Vec<usize> =
            (0..norms.len()).filter(|&k| norms[k] > 0.7).take(width - 1).collect();
        beside(guesses.select(Axis(1), &fresh).view(), point.draw(width - fresh.len()).view())
    }

    /// Eigenvectors of `GᵀG`. With a `damping`, each row and column of R is divided by the root of
    /// its count plus that, in place of D.
    pub(super) fn search(
        &mut self,
        (start, deflated): (Array2<f64>, ArrayView2<f64>),
        damping: Option<f64>,
        wanted: usize,
        enough: impl Fn(&Ritz, Dual, &Point) -> bool,
    ) -> Result<(Ritz, Dual)> {
        let Self { link, point, .. } = self;
        let (columns, inverse) = (point.columns(), point.inverse_scales(damping));
        // The residual stays as it is, so its terms are asked for once.
        let dual = std::cell::Cell::new(None);
        let mut apply = |vectors: ArrayView2<f64>| {
            let block = block_of(vectors, &inverse, damping);
            let pass = Pass::Power { columns: columns.clone(), block, dual: dual.get().is_none() };
            let (reply, numbers) = (link.pass(pass)?, usize::from(dual.get().is_none()));
            link.work += link.lanczos_cost(vectors.ncols());
            reply.split([3 * numbers])?;
            let (sums, image) =
                reply.columns.of_all(vectors.nrows(), (numbers, vectors.ncols()))?;
            if dual.get().is_none() {
                dual.set(Some(Dual::new(&reply.sums, sums.column(0), point.bias_penalty)));
            }
            Ok(image.to_double(&inverse))
        };
        let ritz = leading_pairs(start, deflated, wanted, &mut apply, |ritz| {
            enough(ritz, dual.get().unwrap_or_default(), point)
        })?;
        if ritz.rounds == 0 {
            // The basis spans every column, but the bound still needs its terms.
            apply(ritz.vectors.view())?;
        }
        Ok((ritz, dual.get().unwrap_or_default()))
    }

    /// An estimate of `σ₁(G)`, from below.
    pub(super) fn top_singular_value(&mut self, settings: &Settings) -> Result<f64> {
        let none = Array2::zeros((self.point.basis.nrows(), 0));
        let width = settings.block.max(LEAST_WIDTH);
        let start = self.starting_block(width, none.view());
        let (ritz, _) = self.search((start, none.view()), None, 2 * width, |ritz, _, _| {
            ritz.rounds >= BLOCK_ROUNDS
        })?;
        let sigma = top(&ritz).sqrt();
        self.point.guesses = ritz.vectors;
        Ok(sigma)
    }

    /// The forward step. With ω it is the papers' oracle, run until its atom provably reaches
    /// `1 − ω` of the gap. Without, it is a few rounds on the part of G that the basis misses.
    pub(super) fn add_atoms(&mut self, settings: &Settings, room: usize) -> Result<Forward> {
        let count = settings.block.min(room);
        let width = count.max(LEAST_WIDTH);
        let descends = settings.omega.is_none() && settings.descent_rounds > 0;
        if descends
            && count > 0
            && self.point.rank() == 0
            && let Some(forward) = self.add_strong_atoms(count)?
        {
            return Ok(forward);
        }
        let rounds = if self.point.guesses.is_empty() { COLD_ROUNDS } else { BLOCK_ROUNDS };
        let deflating = descends && self.point.orthogonal;
        let deflated = self
            .point
            .basis
            .slice(s![.., ..if deflating { self.point.rank() } else { 0 }])
            .to_owned();
        let start = self.starting_block(width, deflated.view());
        let (ritz, dual) = self.search(
            (start, deflated.view()),
            None,
            2 * width,
            |ritz, _, point| match settings.omega {
                None => ritz.rounds >= if count == 0 { 1 } else { rounds },
                Some(omega) => {
                    ritz.rounds >= CERTIFYING_ROUNDS.end
                        || ritz.rounds >= 2 && is_accurate(ritz, point, omega)
                }
            },
        )?;

        // An atom helps if its singular value is above the multiplier. The Ritz values are still
        // too low, so a block takes those near it too; under a bound, the best is always offered.
        let point = &self.point;
        let bar = if settings.omega.is_none() { 0.7 * point.ridge } else { point.ridge };
        let least = usize::from(matches!(point.regulariser, Regulariser::Bound(_)));
        let above = |bar: f64| {
            ritz.values
                .iter()
                .take_while(|&&value| value > (bar * bar).max(ROUNDING * top(&ritz)))
                .count()
        };
        let crowded = above(point.ridge) > 0 && room == 0;
        let count = above(bar).max(least.min(above(0.0))).min(count);
        let block = match settings.omega {
            // The images are one power step further on, for nothing.
            None => nearest_orthonormal(ritz.images.slice(s![.., ..count]))?,
            Some(_) => ritz.vectors.slice(s![.., ..count]).to_owned(),
        };
        let within_basis = self.append(block, None, deflating)?;

        let top = top(&ritz).max(within_basis);
        self.point.top_singular_value = top.sqrt();
        self.point.guesses = ritz.vectors;
        Ok(Forward {
            bound: LowerBound { value: self.point.bound(dual, top), kind: GapKind::Estimated },
            crowded,
        })
    }

    /// The first forward step, unless none of its atoms is worth its penalty.
    ///
    /// G's singular vectors have the steepest slope for their norm, which is what closes the gap.
    /// But they overweigh busy rows and columns, and some are only the noise of one busy column.
    /// These atoms gain most for their curvature instead: rows and columns weigh their counts, plus
    /// a row's mean count to damp those with few entries.
    fn add_strong_atoms(&mut self, count: usize) -> Result<Option<Forward>> {
        let (damping, point) = (Some(self.problem.damping()), &mut self.point);
        let to_weighted = (point.inverse_scales(damping) * &point.col_scales).insert_axis(Axis(1));
        let (none, width) = (point.basis.clone(), count.max(LEAST_WIDTH));
        // The vectors that are sought are largest at busy columns. Starting there saves a round.
        let start = point.draw(width) * (&point.col_counts + 1.0).insert_axis(Axis(1));
        let enough = |ritz: &Ritz, _, _: &Point| ritz.rounds >= STRONG_ROUNDS;
        let (ritz, dual) = self.search((start, none.view()), damping, width, enough)?;
        let real = ritz.values.iter().take_while(|&&value| value > ROUNDING * top(&ritz)).count();
        let block =
            nearest_orthonormal(ritz.images.slice(s![.., ..real.min(count)]))? * to_weighted;
        self.append(&block / &column_norms(block.view()), damping, false)?;

        let point = &mut self.point;
        if point.slopes.iter().all(|&slope| slope <= point.ridge) {
            return self.drop_zeros().map(|()| None);
        }
        point.top_singular_value = point.slopes.fold(0.0, |most, slope| slope.max(most));
        let value = point.bound(dual, point.top_singular_value.powi(2));
        Ok(Some(Forward { bound: LowerBound { value, kind: GapKind::Estimated }, crowded: false }))
    }

    /// Adds the atoms whose right vectors are `block`, with weight zero. If all right vectors are
    /// `orthonormal`, returns the largest Ritz value of `GᵀG` on their span.
    fn append(
        &mut self,
        block: Array2<f64>,
        damping: Option<f64>,
        orthonormal: bool,
    ) -> Result<f64> {
        let (old, new) = (self.point.rank(), block.ncols());
        let (columns, weights) = self.point.columns_under(&self.point.weights);
        let unweighted = block_of(block.view(), &self.point.inverse_scales(None), damping);
        let reply = self.pass(Pass::Append { columns, weights, block: unweighted })?;
        let rank = old + new;
        let side = if damping.is_none() { rank } else { 0 };
        let [slopes, curvatures, norms, gram] = reply.split([rank, rank, rank, side * side])?;
        let gram = ArrayView2::from_shape((side, side), gram).expect("the length was checked");

        let point = &mut self.point;
        let norms = ArrayView1::from(&norms[old..])
            .mapv(|square| if square > 0.0 { square.sqrt() } else { 1.0 });
        point.row_norms = concatenate![Axis(0), point.row_norms, norms];
        point.weights = concatenate![Axis(0), point.weights, Array1::zeros(new)];
        point.shares = Array1::ones(rank);
        point.basis = beside(point.basis.view(), block.view());
        point.orthogonal &= new == 0;
        point.set_derivatives(slopes, curvatures);
        Ok(if orthonormal { symmetric_eigen(gram)?.0.first().copied().unwrap_or(0.0) } else { 0.0 })
    }
}

/// Whether the best Ritz vector meets the journal paper's condition (11), judged by its residual.
fn is_accurate(ritz: &Ritz, point: &Point, omega: f64) -> bool {
    let (low, high) = (top(ritz).sqrt(), upper(ritz, 1).sqrt());
    let gap = |sigma: f64| match point.regulariser {
        Regulariser::Bound(bound) => bound * sigma - point.slopes.dot(&point.weights),
        Regulariser::Penalty(penalty) => sigma - penalty,
    };
    high <= low * (1.0 + TIGHTEST)
        || high <= low * (1.0 + LOOSEST) && gap(low) >= (1.0 - omega) * gap(high)
}

/// The orthonormal columns that are closest to the directions of `block`'s: its polar factor.
fn nearest_orthonormal(block: ArrayView2<f64>) -> Result<Array2<f64>> {
    let block = &block / &column_norms(block);
    let (values, vectors) = symmetric_eigen(product(block.t(), block.view()).view())?;
    let inverse_root =
        product((&vectors / &values.mapv(|value| value.max(1e-12).sqrt())).view(), vectors.t());
    let block = product(block.view(), inverse_root.view());
    Ok(&block / &column_norms(block.view()))
}
