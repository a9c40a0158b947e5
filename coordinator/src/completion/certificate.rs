//! The lower bound on the optimum, and the search that makes it certain.

use cogent_common::{
    Result,
    completion::Pass,
    solver::{GapKind, LowerBound},
};
use cogent_kernels::dense::{beside, orthonormalize};
use ndarray::{ArrayView1, s};

use super::{
    Completion,
    dual::Dual,
    link::Link,
    oracle::{CERTIFYING_ROUNDS, LEAST_WIDTH, LOOSEST, TIGHTEST, top, upper},
    point::Point,
};
use crate::krylov::Ritz;

/// The rounds in which most certificates settle. One that has begun gets these, whatever they cost.
/// The runs behind that count are not on record.
const USUAL_ROUNDS: usize = 8;

fn certifying_width(rank: usize) -> usize {
    (rank + LEAST_WIDTH / 2).next_multiple_of(LEAST_WIDTH)
}

fn round_cost(link: &Link, rank: usize) -> f64 {
    link.power_cost(rank, certifying_width(rank)) + link.lanczos_cost(certifying_width(rank))
}

/// The work that a certificate usually takes at this rank.
pub(super) fn certificate_cost(link: &Link, rank: usize) -> f64 {
    USUAL_ROUNDS as f64 * round_cost(link, rank)
}

impl Completion<'_> {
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
        let (watched, width) = (basis.ncols() + 1, certifying_width(basis.ncols()));
        let affordable = (self.work_limit - self.link.work) / round_cost(&self.link, basis.ncols());
        let most_rounds = (affordable as usize).clamp(USUAL_ROUNDS, CERTIFYING_ROUNDS.end);
        let start =
            beside(basis.view(), self.starting_block(width - basis.ncols(), basis.view()).view());
        let objective = self.point.objective() * self.point.setup.scale.powi(2);
        let hopeless = |ritz: &Ritz, dual: Dual, point: &Point| {
            wanted.is_some_and(|wanted| point.bound(dual, top(ritz)) < wanted)
        };
        let settled = |ritz: &Ritz, dual: Dual, point: &Point| {
            let (low, high) = (top(ritz), upper(ritz, watched));
            let good =
                wanted.unwrap_or_else(|| objective - 1.1 * (objective - point.bound(dual, low)));
            let close = high <= low * (1.0 + TIGHTEST)
                || high <= low * (1.0 + LOOSEST) && point.bound(dual, high) >= good;
            ritz.exhausted || ritz.rounds >= CERTIFYING_ROUNDS.start && close
        };
        let none = basis.slice(s![.., ..0]);
        let (ritz, dual) = self.search((start, none), None, width, |ritz, dual, point| {
            ritz.rounds >= most_rounds || settled(ritz, dual, point) || hopeless(ritz, dual, point)
        })?;
        self.point.guesses = ritz.vectors.clone();
        if !settled(&ritz, dual, &self.point) {
            return Ok(LowerBound {
                value: self.point.bound(dual, top(&ritz)),
                kind: GapKind::Estimated,
            });
        }
        let (dual, exact) = self.exact_upper(ritz.vectors.column(0))?;
        Ok(LowerBound {
            value: self.point.bound(dual, exact.max(upper(&ritz, watched))),
            kind: GapKind::Certified,
        })
    }

    /// The bound's terms, and `θ + ‖residual‖` for one unit vector, all in double precision.
    fn exact_upper(&mut self, vector: ArrayView1<f64>) -> Result<(Dual, f64)> {
        let unweighted = (&vector / &self.point.col_scales).to_vec();
        let reply = self.pass(Pass::ExactPower {
            columns: self.point.columns(),
            vector: unweighted,
            pull: Vec::new(),
        })?;
        reply.split([3])?;
        let (numbers, _) = reply.columns.of_all(vector.len(), (2, 0))?;
        let dual = Dual::new(&reply.sums, numbers.column(0), self.point.bias_penalty);
        let image = &numbers.column(1) / &self.point.col_scales;
        let value = image.dot(&vector);
        let dual = dual.less_rounding((2.0 * self.point.loss_at_zero).sqrt());
        Ok((dual, value + (image - &vector * value).pow2().sum().sqrt()))
    }
}
