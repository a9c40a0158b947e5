//! The backward step: re-basing by an SVD, and the removal of atoms.

use cogent_common::{
    Result,
    completion::Pass,
    solver::{Regulariser, Truncation},
};
use cogent_kernels::dense::{product, symmetric_eigen};
use ndarray::{Array1, Array2, ArrayView2, Axis, s};

use super::Completion;

/// Singular values below this share of the largest are single precision's rounding.
const ROUNDING: f64 = 2e-7;

/// The singular value decomposition of `u diag(scales) vᵀ`: its vectors are `u · rows` and `v · cols`.
pub(super) struct Singular {
    pub(super) values: Array1<f64>,
    pub(super) rows: Array2<f64>,
    pub(super) cols: Array2<f64>,
}

impl Singular {
    /// From the Gram matrices of u and of v, whose columns must have norm 1.
    pub(super) fn of(
        rows: ArrayView2<f64>,
        cols: ArrayView2<f64>,
        scales: &Array1<f64>,
    ) -> Result<Self> {
        // v = Q diag(roots) Eᵀ with Q orthonormal, so the matrix is (u · mixing) Qᵀ.
        let (squares, turn) = symmetric_eigen(cols)?;
        let span = squares.iter().take_while(|&&square| square > 1e-13).count();
        let (roots, turn) = (squares.slice(s![..span]).sqrt(), turn.slice(s![.., ..span]));
        let mixing = &turn * &roots * scales.view().insert_axis(Axis(1));
        let (squares, right) =
            symmetric_eigen(product(mixing.t(), product(rows, mixing.view()).view()).view())?;
        let kept = squares
            .iter()
            .take_while(|&&square| square > (ROUNDING * ROUNDING * squares[0]).max(1e-40))
            .count();
        let (values, right) = (squares.slice(s![..kept]).sqrt(), right.slice(s![.., ..kept]));
        let cols = product((&turn / &roots).view(), right);
        Ok(Self { rows: product(mixing.view(), right) / &values, cols, values })
    }
}

impl Completion<'_> {
    /// Replaces the atoms by the singular vectors of `D_r X D_c`, from the Gram matrices of the two
    /// factors. X stays as it is, and the sum of the weights falls to its nuclear norm. Leaves the
    /// slopes stale.
    pub(super) fn rebase(&mut self) -> Result<()> {
        let (row_gram, point) = (self.link.gram(self.point.rank())?, &mut self.point);
        let col_gram = product(point.basis.t(), point.basis.view());
        let Singular { values, rows, cols } =
            Singular::of(row_gram.view(), col_gram.view(), &(&point.weights / &point.row_norms))?;
        let (kept, rotation) = (values.len(), rows.mapv(|x| x as f32));
        point.basis = product(point.basis.view(), cols.view());
        point.weights = values;
        point.row_norms = Array1::ones(kept);
        point.shares = point.shares.slice(s![..kept]).to_owned();
        (point.slopes, point.curvatures) = (Array1::zeros(kept), Array1::zeros(kept));
        (point.orthogonal, point.measured) = (true, false);
        self.pass(Pass::Rotate(rotation)).map(drop)
    }

    pub(super) fn drop_zeros(&mut self) -> Result<()> {
        let point = &mut self.point;
        let kept: Vec<usize> = (0..point.rank()).filter(|&k| point.weights[k] > 0.0).collect();
        if kept.len() == point.rank() {
            return Ok(());
        }
        for values in [
            &mut point.weights,
            &mut point.row_norms,
            &mut point.shares,
            &mut point.slopes,
            &mut point.curvatures,
        ] {
            *values = values.select(Axis(0), &kept);
        }
        point.basis = point.basis.select(Axis(1), &kept).as_standard_layout().into_owned();
        self.pass(Pass::Keep(kept)).map(drop)
    }

    /// Algorithms 2 and 3. The cheapest atoms whose separate costs fit under `threshold` leave
    /// together; one pass checks their joint cost, and if it is too high, half as many are tried.
    pub(super) fn shrink_basis(&mut self, rule: Truncation, threshold: f64) -> Result<()> {
        if rule == Truncation::Rebase && !self.point.orthogonal {
            self.rebase()?;
        }
        let bounded = matches!(self.point.regulariser, Regulariser::Bound(_));
        if rule == Truncation::Rebase && bounded && self.problem.settings.descent_rounds > 0 {
            self.try_lower_rank(threshold)?;
        }
        if rule == Truncation::Zeros {
            return self.drop_zeros();
        }
        self.refresh()?;
        let point = &self.point;
        let costs = (&point.slopes - point.atom_penalties()
            + 0.5 * &point.weights * &point.curvatures)
            * &point.weights;
        let mut order: Vec<usize> = (0..point.rank()).filter(|&k| point.weights[k] > 0.0).collect();
        order.sort_by(|&a, &b| costs[a].total_cmp(&costs[b]));
        let mut allowance = threshold - point.objective();
        let affordable = |&&k: &&usize| {
            allowance -= costs[k];
            allowance >= 0.0
        };
        let mut leaving = order.iter().take_while(affordable).count();
        while leaving > 0 {
            let point = &mut self.point;
            let before = (point.weights.clone(), point.slopes.clone(), point.loss);
            order[..leaving].iter().for_each(|&k| point.weights[k] = 0.0);
            self.measure()?;
            if self.point.objective() <= threshold {
                break;
            }
            (self.point.weights, self.point.slopes, self.point.loss) = before;
            leaving /= 2;
        }
        self.drop_zeros()
    }
}
