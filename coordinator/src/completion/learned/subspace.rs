//! Subspace iteration on the gradient's square, in single precision.
//!
//! It gives rougher vectors than block Lanczos, which sweeps then refine, and it holds two blocks
//! over the columns where Lanczos holds a dozen.

use cogent_common::{
    Result,
    completion::{Block, Pass},
};
use cogent_kernels::{
    dense::{product, symmetric_eigen},
    panel::{LINE, Panel},
    random::{mix, stream},
};
use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use rand::Rng;

use super::factors::Factors;
use crate::completion::{dual::Dual, link::Link};

/// The rounds that find a block of atoms. Sweeps do more for their cost than a third would. The
/// data behind that comparison is not on record.
pub(super) const STRONG_ROUNDS: usize = 2;
/// The same for the pattern of the entries, whose vectors no sweep refines. This is a judgement.
const PATTERN_ROUNDS: usize = 4;
/// Eigenvalues of a Gram matrix below this share of the largest are single precision's rounding.
const ROUNDING: f64 = 1e-12;

impl Factors {
    /// Right vectors for up to `width` new atoms, which are orthogonal to the present ones.
    ///
    /// These gain most for their curvature: rows and columns weigh their counts, plus a row's mean
    /// count to damp those with few entries.
    pub(super) fn strong_block(
        &mut self,
        link: &mut Link,
        damping: f64,
        width: usize,
    ) -> Result<Panel> {
        let metric: Vec<f32> =
            self.col_counts.iter().map(|count| (count + damping) as f32).collect();
        let mut block = self.draw(width, &metric);
        let factor = &self.columns.factor;
        let (root, _) = inverse_root(factor.weighted_product(&metric, factor).view())?;
        let away = -product(root.view(), root.t());
        for _ in 0..STRONG_ROUNDS {
            let start = Block::new(block, Some(damping as f32));
            block = self.apply(link, start, &metric, false)?.0;
            let overlap = product(away.view(), factor.weighted_product(&metric, &block).view());
            block.add_product(factor, overlap.mapv(|x| x as f32).view());
            whiten(&mut block, &metric)?;
        }
        Ok(block)
    }

    /// The terms of the lower bound, and an estimate of `σ₁(G)²` from below.
    pub(super) fn gradient_norm(
        &mut self,
        link: &mut Link,
        kappa: Option<f64>,
    ) -> Result<(Dual, f64)> {
        let metric = self.col_weights.clone();
        let mut vectors = self.draw(LINE, &metric);
        whiten(&mut vectors, &metric)?;
        let (mut image, sums, numbers) =
            self.apply(link, Block::new(vectors, None), &metric, true)?;
        let top = whiten(&mut image, &metric)?.first().map_or(0.0, |square| square.sqrt());
        Ok((Dual::new(&sums, numbers.column(0), kappa), top))
    }

    /// The leading right singular vectors v of the matrix that has `n_i^(−p/2) n_j^(−q/2)` at each
    /// entry, where the n are counts. Returns each `n_j^(−q/2) v_j`, and the singular values.
    pub(super) fn pattern_block(
        &mut self,
        link: &mut Link,
        [p, q]: [f32; 2],
        width: usize,
    ) -> Result<(Panel, Array1<f64>)> {
        let metric =
            Vec::from_iter(self.col_counts.iter().map(|&count| (count.max(1.0) as f32).powf(q)));
        let (mut block, mut squares) = (self.draw(width, &metric), Array1::zeros(0));
        for _ in 0..PATTERN_ROUNDS {
            let start = Block { pattern: Some(p), ..Block::new(block, None) };
            block = self.apply(link, start, &metric, false)?.0;
            squares = whiten(&mut block, &metric)?;
        }
        Ok((block, squares.powf(0.25)))
    }

    /// Random vectors, largest at busy columns as those that are sought are. That saves a round.
    fn draw(&mut self, width: usize, metric: &[f32]) -> Panel {
        self.draws += 1;
        let (mut block, seed) =
            (Panel::scratch(metric.len(), width), mix(self.setup.seed, !self.draws));
        let busiest = self.col_counts.fold(1.0, |most, count| count.max(most));
        block.update(|col, lines| {
            let generator = &mut stream(seed, col as u64);
            let size = ((self.col_counts[col] + 1.0) / busiest) as f32 / metric[col].sqrt();
            (0..width).for_each(|k| {
                lines[k / LINE].0[k % LINE] = size * (generator.random::<f32>() - 0.5)
            });
        });
        block
    }

    /// `Rᵀ M⁻¹ R block` over the columns' `metric`, and the `dual` terms if they are wanted.
    fn apply(
        &self,
        link: &mut Link,
        block: Block,
        metric: &[f32],
        dual: bool,
    ) -> Result<(Panel, Vec<f64>, Array2<f64>)> {
        let widths = (usize::from(dual), block.vectors.width());
        let reply = link.pass(Pass::Power { columns: self.columns.clone(), block, dual })?;
        reply.split([3 * widths.0])?;
        let (numbers, mut image) = reply.columns.of_all(metric.len(), widths)?;
        image.update(|col, lines| {
            let inverse = metric[col].recip();
            lines.iter_mut().flat_map(|line| &mut line.0).for_each(|x| *x *= inverse);
        });
        Ok((image, reply.sums, numbers))
    }
}

/// Makes `block` orthonormal in `metric`, longest direction first, and returns their squares.
fn whiten(block: &mut Panel, metric: &[f32]) -> Result<Array1<f64>> {
    let (root, squares) = inverse_root(block.weighted_product(metric, block).view())?;
    block.rotate(root.mapv(|x| x as f32).view());
    Ok(squares)
}

/// T with `Tᵀ gram T = I`, over the directions that stand above rounding, and their eigenvalues.
fn inverse_root(gram: ArrayView2<f64>) -> Result<(Array2<f64>, Array1<f64>)> {
    let (squares, vectors) = symmetric_eigen(gram)?;
    let kept =
        squares.iter().take_while(|&&square| square > (ROUNDING * squares[0]).max(1e-60)).count();
    let squares = squares.slice_move(s![..kept]);
    Ok((&vectors.slice(s![.., ..kept]) / &squares.sqrt().insert_axis(Axis(0)), squares))
}
