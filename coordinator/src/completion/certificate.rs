//! The lower bound on the optimum, and the search that makes it certain.

use cogent_common::{
    Result,
    completion::Pass,
    dense::{beside, orthonormalize},
    shards::Reply,
    well_formed,
};
use ndarray::{ArrayView1, s};

use super::{
    Completion,
    oracle::{CERTIFYING_ROUNDS, LEAST_WIDTH, LOOSEST, TIGHTEST, top, upper},
    point::Point,
};
use crate::{
    krylov::Ritz,
    solver::{GapKind, LowerBound, Regulariser},
};

/// What the lower bound needs to know of the residual r.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Dual {
    /// `⟨r, y − mean⟩`.
    overlap: f64,
    /// `‖r‖² + (‖r_row‖² + ‖r_col‖²) / κ`.
    size: f64,
}

impl Dual {
    /// Takes the terms off the front of a power pass's reply.
    pub(super) fn take(reply: &mut Reply, point: &Point) -> Result<Self> {
        let length = 3 + point.col_scales.len();
        well_formed!(reply.sums.len() >= length, "reply: it lacks the dual terms");
        let terms: Vec<f64> = reply.sums.drain(..length).collect();
        let sums = terms[2] + terms[3..].iter().map(|sum| sum * sum).sum::<f64>();
        let size = terms[0] + point.bias_penalty.map_or(0.0, |penalty| sums / penalty);
        Ok(Self { overlap: terms[1], size })
    }

    /// The dual objective at the best feasible multiple of r, if `σ₁(G)²` is at most `top`. In the
    /// user's units.
    pub(super) fn bound(self, point: &Point, top: f64) -> f64 {
        let sigma = top.max(0.0).sqrt();
        let (gain, longest) = match point.regulariser {
            Regulariser::Bound(bound) => (self.overlap - bound * sigma, f64::INFINITY),
            Regulariser::Penalty(penalty) => (self.overlap, penalty / sigma),
        };
        let length = if self.size > 0.0 { (gain / self.size).min(longest).max(0.0) } else { 0.0 };
        length * (gain - 0.5 * length * self.size) * point.setup.scale.powi(2)
    }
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
        let (ritz, dual) = self.search((start, none), None, width, |ritz, dual, point| {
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
        let mut reply =
            self.pass(Pass::ExactPower { columns: self.point.columns(), vector: unweighted })?;
        let dual = Dual::take(&mut reply, &self.point)?;
        let [image] = reply.split([vector.len()])?;
        let image = &ArrayView1::from(image) / &self.point.col_scales;
        let value = image.dot(&vector);
        Ok((dual, value + (image - &vector * value).pow2().sum().sqrt()))
    }
}
