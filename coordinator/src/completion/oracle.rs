//! The forward step and the certificate: singular vectors of the gradient `G = D_r⁻¹ R D_c⁻¹`,
//! found as eigenvectors of `GᵀG`, of which one pass applies a block.

use cogent_common::{
    Result,
    completion::Pass,
    dense::{add_product, beside, column_norms, orthonormalize, product, symmetric_eigen},
    random::{normal_matrix, stream},
    shards::{Reply, Request},
};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, concatenate, s};

use super::{Completion, point::Point};
use crate::{
    krylov::{Ritz, leading_pairs},
    solver::{Forward, GapKind, LowerBound, Regulariser, Settings},
};

/// A narrower block would cost as much, since the kernels work on whole cache lines.
const LEAST_WIDTH: usize = 16;
/// Rounds for a block of atoms, or half of those from a cold start. Local descent does the rest of the work of finding them.
const BLOCK_ROUNDS: usize = 2;
/// Rounds before a Ritz value is believed, and after which the search gives up.
const CERTIFYING_ROUNDS: std::ops::Range<usize> = 3..200;
/// A certificate's bound on `σ₁²` is at least this close to the Ritz value below it.
const LOOSEST: f64 = 0.02;
/// Single precision resolves `σ₁²` no better than this.
const TIGHTEST: f64 = 2e-6;

/// What the lower bound needs to know of the residual r.
#[derive(Debug, Clone, Copy, Default)]
struct Dual {
    /// `⟨r, y − mean⟩`.
    overlap: f64,
    /// `‖r‖² + (‖r_row‖² + ‖r_col‖²) / κ`.
    size: f64,
}

impl Dual {
    /// Reads a power pass's reply, and returns `GᵀG block` too.
    fn read(reply: &Reply, point: &Point, width: usize) -> Result<(Self, Array2<f64>)> {
        let cols = point.col_scales.len();
        let [head, col_sums, image] = reply.split([3, cols, cols * width])?;
        let sums = head[2] + col_sums.iter().map(|sum| sum * sum).sum::<f64>();
        let size = head[0] + point.bias_penalty.map_or(0.0, |penalty| sums / penalty);
        let image = ArrayView2::from_shape((cols, width), image).expect("the length was checked");
        Ok((
            Self { overlap: head[1], size },
            &image * &point.col_scales.recip().insert_axis(Axis(1)),
        ))
    }

    /// The dual objective at the best feasible multiple of r, if `σ₁(G)²` is at most `top`. In the
    /// user's units.
    fn bound(self, point: &Point, top: f64) -> f64 {
        let sigma = top.max(0.0).sqrt();
        let (gain, longest) = match point.regulariser {
            Regulariser::Bound(bound) => (self.overlap - bound * sigma, f64::INFINITY),
            Regulariser::Penalty(penalty) => (self.overlap, penalty / sigma),
        };
        let length = if self.size > 0.0 { (gain / self.size).min(longest).max(0.0) } else { 0.0 };
        length * (gain - 0.5 * length * self.size) * point.setup.scale.powi(2)
    }
}

/// The largest `θ + ‖residual‖` among the first `count` pairs.
fn upper(ritz: &Ritz, count: usize) -> f64 {
    ritz.values
        .iter()
        .zip(&ritz.residuals)
        .take(count)
        .fold(0.0, |most, (value, residual)| (value + residual).max(most))
}

fn top(ritz: &Ritz) -> f64 {
    ritz.values.first().map_or(0.0, |value| value.max(0.0))
}

impl Completion<'_> {
    /// `width` vectors to start from: earlier finds that `deflated` has not swallowed, and random
    /// ones for the rest.
    fn starting_block(&mut self, width: usize, deflated: ArrayView2<f64>) -> Array2<f64> {
        let point = &mut self.point;
        let mut guesses = point.guesses.clone();
        let overlap = product(deflated.t(), guesses.view());
        add_product(guesses.view_mut(), -1.0, deflated, overlap.view());
        let norms = column_norms(guesses.view());
        let fresh: Vec<usize> =
            (0..norms.len()).filter(|&k| norms[k] > 0.7).take(width - 1).collect();
        point.draws += 1;
        let random = normal_matrix(
            &mut stream(point.setup.seed, point.draws),
            guesses.nrows(),
            width - fresh.len(),
        );
        beside(guesses.select(Axis(1), &fresh).view(), random.view())
    }

    fn search(
        &mut self,
        start: Array2<f64>,
        deflated: ArrayView2<f64>,
        wanted: usize,
        enough: impl Fn(&Ritz, Dual, &Point) -> bool,
    ) -> Result<(Ritz, Dual)> {
        let Self { shards, point, .. } = self;
        let (columns, dual) = (point.columns(), std::cell::Cell::new(Dual::default()));
        let mut apply = |vectors: ArrayView2<f64>| {
            let block = point.unweighted(vectors, Array1::ones(vectors.ncols()).view());
            let reply = shards
                .run(&Request::Completion(Pass::Power { columns: columns.clone(), block }))?;
            let (terms, image) = Dual::read(&reply, point, vectors.ncols())?;
            dual.set(terms);
            Ok(image)
        };
        let ritz = leading_pairs(start, deflated, wanted, &mut apply, |ritz| {
            enough(ritz, dual.get(), point)
        })?;
        if ritz.rounds == 0 {
            // The basis spans every column, but the bound still needs its terms.
            apply(ritz.vectors.view())?;
        }
        Ok((ritz, dual.get()))
    }

    /// An estimate of `σ₁(G)`, from below.
    pub(super) fn top_singular_value(&mut self, settings: &Settings) -> Result<f64> {
        let none = Array2::zeros((self.point.basis.nrows(), 0));
        let width = settings.block.max(LEAST_WIDTH);
        let start = self.starting_block(width, none.view());
        let (ritz, _) =
            self.search(start, none.view(), 2 * width, |ritz, _, _| ritz.rounds >= BLOCK_ROUNDS)?;
        let sigma = top(&ritz).sqrt();
        self.point.guesses = ritz.vectors;
        Ok(sigma)
    }

    /// The forward step. With ω it is the papers' oracle, run until its atom provably reaches
    /// `1 − ω` of the gap. Without, it is a few rounds on the part of G that the basis misses.
    pub(super) fn add_atoms(&mut self, settings: &Settings, room: usize) -> Result<Forward> {
        let count = settings.block.min(room);
        let width = count.max(LEAST_WIDTH);
        let rounds = if self.point.guesses.is_empty() { 2 * BLOCK_ROUNDS } else { BLOCK_ROUNDS };
        let deflating =
            settings.omega.is_none() && settings.descent_rounds > 0 && self.point.orthogonal;
        let deflated = self
            .point
            .basis
            .slice(s![.., ..if deflating { self.point.rank() } else { 0 }])
            .to_owned();
        let start = self.starting_block(width, deflated.view());
        let (ritz, dual) = self.search(start, deflated.view(), 2 * width, |ritz, _, point| {
            match settings.omega {
                None => ritz.rounds >= if count == 0 { 1 } else { rounds },
                Some(omega) => {
                    ritz.rounds >= CERTIFYING_ROUNDS.end
                        || ritz.rounds >= 2 && is_accurate(ritz, point, omega)
                }
            }
        })?;

        // An atom helps if its singular value is above the multiplier. The Ritz values are still
        // too low, so a block takes those near it too; under a bound, the best is always offered.
        let point = &self.point;
        let bar = if settings.omega.is_none() { 0.7 * point.ridge } else { point.ridge };
        let least = usize::from(matches!(point.regulariser, Regulariser::Bound(_)));
        let above = |bar: f64| {
            ritz.values
                .iter()
                .take_while(|&&value| value > (bar * bar).max(1e-10 * top(&ritz)))
                .count()
        };
        let crowded = above(point.ridge) > 0 && room == 0;
        let count = above(bar).max(least.min(above(0.0))).min(count);
        let block = match settings.omega {
            // The images are one power step further on, for nothing.
            None => nearest_orthonormal(ritz.images.slice(s![.., ..count]))?,
            Some(_) => ritz.vectors.slice(s![.., ..count]).to_owned(),
        };
        let within_basis = self.append(block, deflating)?;

        let top = top(&ritz).max(within_basis);
        self.point.top_singular_value = top.sqrt();
        self.point.guesses = ritz.vectors;
        Ok(Forward {
            bound: LowerBound { value: dual.bound(&self.point, top), kind: GapKind::Estimated },
            crowded,
        })
    }

    /// Adds the atoms whose right vectors are `block`, with weight zero. If all right vectors are
    /// `orthonormal`, returns the largest Ritz value of `GᵀG` on their span.
    fn append(&mut self, block: Array2<f64>, orthonormal: bool) -> Result<f64> {
        let (old, new) = (self.point.rank(), block.ncols());
        let (columns, weights) = self.point.columns_under(&self.point.weights);
        let unweighted = self.point.unweighted(block.view(), Array1::ones(new).view());
        let reply = self.pass(Pass::Append { columns, weights, block: unweighted })?;
        let rank = old + new;
        let [slopes, curvatures, gram] = reply.split([rank, rank, rank * rank])?;
        let gram = ArrayView2::from_shape((rank, rank), gram).expect("the length was checked");

        let point = &mut self.point;
        let norms = gram
            .diag()
            .slice(s![old..])
            .mapv(|square| if square > 0.0 { square.sqrt() } else { 1.0 });
        point.row_norms = concatenate![Axis(0), point.row_norms, norms];
        point.weights = concatenate![Axis(0), point.weights, Array1::zeros(new)];
        point.shares = Array1::ones(rank);
        point.basis = beside(point.basis.view(), block.view());
        point.orthogonal &= new == 0;
        point.set_derivatives(slopes, curvatures);
        Ok(if orthonormal { symmetric_eigen(gram)?.0.first().copied().unwrap_or(0.0) } else { 0.0 })
    }

    /// The certificate: a converged Ritz value plus its residual, as a bound on `σ₁²`.
    ///
    /// At the optimum the basis spans a cluster of eigenvalues at λ², whose residuals are small
    /// even while a larger one is still hidden outside. So the search starts from the basis and
    /// more, and the bound also covers the first pair beyond the cluster.
    pub(super) fn bound_from_above(&mut self, wanted: Option<f64>) -> Result<LowerBound> {
        if wanted.is_some_and(|wanted| wanted <= 0.0) {
            return Ok(LowerBound { value: 0.0, kind: GapKind::Certified });
        }
        let basis = orthonormalize(self.point.basis.clone(), &[])?;
        let (watched, width) =
            (basis.ncols() + 1, (basis.ncols() + LEAST_WIDTH / 2).next_multiple_of(LEAST_WIDTH));
        let start =
            beside(basis.view(), self.starting_block(width - basis.ncols(), basis.view()).view());
        let objective = self.point.objective() * self.point.setup.scale.powi(2);
        let hopeless = |ritz: &Ritz, dual: Dual, point: &Point| {
            wanted.is_some_and(|wanted| dual.bound(point, top(ritz)) < wanted)
        };
        let settled = |ritz: &Ritz, dual: Dual, point: &Point| {
            let (low, high) = (top(ritz), upper(ritz, watched));
            let good =
                wanted.unwrap_or_else(|| objective - 1.1 * (objective - dual.bound(point, low)));
            let close = high <= low * (1.0 + TIGHTEST)
                || high <= low * (1.0 + LOOSEST) && dual.bound(point, high) >= good;
            ritz.exhausted || ritz.rounds >= CERTIFYING_ROUNDS.start && close
        };
        let none = basis.slice(s![.., ..0]);
        let (ritz, dual) = self.search(start, none, width, |ritz, dual, point| {
            ritz.rounds >= CERTIFYING_ROUNDS.end
                || settled(ritz, dual, point)
                || hopeless(ritz, dual, point)
        })?;
        self.point.guesses = ritz.vectors.clone();
        if !settled(&ritz, dual, &self.point) {
            return Ok(LowerBound {
                value: dual.bound(&self.point, top(&ritz)),
                kind: GapKind::Estimated,
            });
        }
        let (dual, exact) = self.exact_upper(ritz.vectors.column(0))?;
        Ok(LowerBound {
            value: dual.bound(&self.point, exact.max(upper(&ritz, watched))),
            kind: GapKind::Certified,
        })
    }

    /// The bound's terms, and `θ + ‖residual‖` for one unit vector, all in double precision.
    fn exact_upper(&mut self, vector: ArrayView1<f64>) -> Result<(Dual, f64)> {
        let unweighted = (&vector / &self.point.col_scales).to_vec();
        let reply =
            self.pass(Pass::ExactPower { columns: self.point.columns(), vector: unweighted })?;
        let (dual, image) = Dual::read(&reply, &self.point, 1)?;
        let value = image.column(0).dot(&vector);
        Ok((dual, value + (&image.column(0) - &vector * value).pow2().sum().sqrt()))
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
