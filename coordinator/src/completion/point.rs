//! The coordinator's part of the iterate, and the passes that only look at it.

use cogent_common::{
    Result,
    completion::{Columns, Pass, Rows, Setup},
    dense::column_norms,
    memory::zeroed,
    random::{normal_matrix, stream},
    shards::{Reply, Request},
    well_formed, wire,
};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, Zip, s};
use serde::{Deserialize, Serialize};

use super::{Completion, Problem, Side, descent::Steering};
use crate::solver::Regulariser;

/// `X = Σ_k weights_k · (u_k / row_norms_k) (D_c⁻¹ basis_k)ᵀ`, where the shards hold u.
/// Everything is in the solver's units: the data's, divided by `setup.scale`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Point {
    pub(super) setup: Setup,
    pub(super) regulariser: Regulariser,
    /// λ, or under a bound the present guess at its multiplier.
    pub(super) ridge: f64,
    pub(super) steering: Steering,
    /// For each atom, the share of the penalty that it bears: 1, unless debiasing.
    pub(super) shares: Array1<f64>,
    /// κ, or `None` for no biases.
    pub(super) bias_penalty: Option<f64>,
    /// Columns × rank; each column has norm 1.
    #[serde(with = "wire::matrix")]
    pub(super) basis: Array2<f64>,
    pub(super) weights: Array1<f64>,
    /// `‖D_r u_k‖`.
    pub(super) row_norms: Array1<f64>,
    pub(super) col_bias: Array1<f64>,
    /// Whether the atoms are the singular vectors of `D_r X D_c`.
    pub(super) orthogonal: bool,
    /// The objective without the norm's penalty.
    pub(super) loss: f64,
    pub(super) loss_at_zero: f64,
    /// Whether `slopes` and `curvatures` are those of the present point.
    pub(super) measured: bool,
    /// `⟨r, Φa⟩` for each atom.
    pub(super) slopes: Array1<f64>,
    /// `‖Φa‖²` for each atom.
    pub(super) curvatures: Array1<f64>,
    pub(super) col_counts: Array1<f64>,
    /// The diagonal of D_c.
    pub(super) col_scales: Array1<f64>,
    /// Vectors that the oracle found last time, to start from next time.
    #[serde(with = "wire::matrix")]
    pub(super) guesses: Array2<f64>,
    /// The latest estimate of the gradient's largest singular value.
    pub(super) top_singular_value: f64,
    /// Random blocks drawn so far.
    pub(super) draws: u64,
}

impl Point {
    /// X = 0, before the shards have been asked anything.
    pub(super) fn origin(problem: &Problem) -> Self {
        let Problem { statistics, mean, weighting, seed, bias_penalty, .. } = *problem;
        let reach = (statistics.most - mean).abs().max((statistics.least - mean).abs());
        let scale =
            if reach > 0.0 { reach.log2().round().clamp(-120.0, 120.0).exp2() } else { 1.0 };
        let (none, cols) = (Array1::zeros(0), statistics.cols);
        Self {
            setup: Setup { mean, scale, weighting, holdout: 0.0, seed },
            regulariser: Regulariser::Penalty(0.0),
            ridge: 0.0,
            steering: Steering::default(),
            shares: none.clone(),
            bias_penalty,
            basis: Array2::zeros((cols, 0)),
            weights: none.clone(),
            row_norms: none.clone(),
            col_bias: Array1::zeros(cols),
            orthogonal: true,
            loss: 0.0,
            loss_at_zero: 0.0,
            measured: true,
            slopes: none.clone(),
            curvatures: none,
            col_counts: Array1::zeros(cols),
            col_scales: Array1::ones(cols),
            guesses: Array2::zeros((cols, 0)),
            top_singular_value: 0.0,
            draws: 0,
        }
    }

    pub(super) fn rank(&self) -> usize {
        self.weights.len()
    }

    /// The next block of random vectors over the columns.
    pub(super) fn draw(&mut self, width: usize) -> Array2<f64> {
        self.draws += 1;
        normal_matrix(&mut stream(self.setup.seed, self.draws), self.basis.nrows(), width)
    }

    /// What a unit of each atom's weight adds to the objective.
    pub(super) fn prices(&self) -> Array1<f64> {
        match self.regulariser {
            Regulariser::Penalty(penalty) => &self.shares * penalty,
            Regulariser::Bound(_) => Array1::zeros(self.rank()),
        }
    }

    pub(super) fn objective(&self) -> f64 {
        self.loss + self.prices().dot(&self.weights)
    }

    /// The diagonal of `D_c⁻¹` as a column or, with a `damping`, `(count + damping)^−½`.
    pub(super) fn inverse_scales(&self, damping: Option<f64>) -> Array2<f64> {
        let damped = damping.map(|damping| (&self.col_counts + damping).sqrt());
        damped.as_ref().unwrap_or(&self.col_scales).recip().insert_axis(Axis(1))
    }

    /// `D_c⁻¹ vectors diag(scales)`, as the shards take it.
    pub(super) fn unweighted(
        &self,
        vectors: ArrayView2<f64>,
        scales: ArrayView1<f64>,
    ) -> Array2<f32> {
        let inverse = self.inverse_scales(None);
        let mut factor = Array2::zeros(vectors.dim());
        Zip::from(&mut factor).and(vectors).and_broadcast(scales).and_broadcast(&inverse).for_each(
            |to, x, scale, inverse| {
                *to = (x * scale * inverse) as f32;
            },
        );
        factor
    }

    fn columns_times(&self, scales: Array1<f64>) -> Columns {
        let factor = self.unweighted(self.basis.view(), scales.view());
        Columns { factor, bias: self.col_bias.iter().map(|&bias| bias as f32).collect() }
    }

    /// The columns, with the weights folded in.
    pub(super) fn columns(&self) -> Columns {
        self.columns_times(&self.weights / &self.row_norms)
    }

    /// The columns at unit scale, and what each component is multiplied by under `weights`.
    pub(super) fn columns_under(&self, weights: &Array1<f64>) -> (Columns, Array1<f32>) {
        (
            self.columns_times(Array1::ones(self.rank())),
            (weights / &self.row_norms).mapv(|x| x as f32),
        )
    }

    /// Takes in the shards' slopes and curvatures, which are along u and not along the atom.
    pub(super) fn set_derivatives(&mut self, slopes: &[f64], curvatures: &[f64]) {
        self.measured = true;
        self.slopes = &ArrayView1::from(slopes) / &self.row_norms;
        self.curvatures = &ArrayView1::from(curvatures) / self.row_norms.pow2();
    }

    /// The loss, given `‖r‖²` and the rows' `‖b‖²`.
    pub(super) fn loss_of(&self, squares: &[f64]) -> f64 {
        0.5 * (squares[0]
            + self.bias_penalty.unwrap_or(0.0) * (squares[1] + self.col_bias.dot(&self.col_bias)))
    }

    /// Gives the basis unit columns again, after `vectors` replaces it at the same scale.
    pub(super) fn absorb(&mut self, vectors: Array2<f64>) {
        let norms = column_norms(vectors.view());
        self.basis = vectors * norms.mapv(|norm| if norm > 0.0 { norm.recip() } else { 0.0 });
        self.weights *= &norms;
        self.orthogonal = self.rank() < 2;
    }
}

impl Completion<'_> {
    pub(super) fn pass(&mut self, pass: Pass) -> Result<Reply> {
        self.shards.run(&Request::Completion(pass))
    }

    /// Sets aside this share of the entries, and takes the counts of the rest. X stays as it is.
    pub(super) fn hold_out(&mut self, share: f64) -> Result<()> {
        self.point.setup.holdout = share;
        let reply = self.pass(Pass::Prepare(self.point.setup))?;
        let point = &mut self.point;
        let [squares, counts] = reply.split([1, point.col_bias.len()])?;
        point.col_counts = counts.to_vec().into();
        let scales =
            point.col_counts.mapv(|count| count.max(1.0).powf(point.setup.weighting / 2.0));
        let change = (&scales / &point.col_scales).insert_axis(Axis(1));
        point.col_scales = scales;
        point.absorb(&point.basis * &change);
        (point.loss, point.loss_at_zero) = (0.5 * squares[0], 0.5 * squares[0]);
        if point.rank() > 0 {
            self.rebase()?;
            self.measure()?;
        }
        Ok(())
    }

    /// [`Self::measure`], if atoms have moved since the last time.
    pub(super) fn refresh(&mut self) -> Result<()> {
        if self.point.measured || self.point.rank() == 0 { Ok(()) } else { self.measure() }
    }

    /// Brings the loss, slopes and curvatures up to date, in one pass.
    pub(super) fn measure(&mut self) -> Result<()> {
        self.measure_misfit().map(drop)
    }

    /// [`Self::measure`], which also returns `‖r‖²`.
    pub(super) fn measure_misfit(&mut self) -> Result<f64> {
        let (columns, weights) = self.point.columns_under(&self.point.weights);
        let reply = self.pass(Pass::Probe { columns, weights })?;
        let [squares, slopes, curvatures] =
            reply.split([2, self.point.rank(), self.point.rank()])?;
        self.point.loss = self.point.loss_of(squares);
        self.point.set_derivatives(slopes, curvatures);
        Ok(squares[0])
    }

    /// The RMSE on the validation entries and on the test entries, where there are any.
    pub(super) fn score(&mut self) -> Result<(Option<f64>, Option<f64>)> {
        if !(self.problem.has_test || self.problem.has_validation || self.point.setup.holdout > 0.0)
        {
            return Ok((None, None));
        }
        let range = self.problem.clip.unwrap_or((f64::MIN, f64::MAX));
        let reply = self.pass(Pass::Score { columns: self.point.columns(), range })?;
        let [validation, test] =
            reply.split([2, 2])?.map(|sums| (sums[1] > 0.0).then(|| (sums[0] / sums[1]).sqrt()));
        Ok((validation, test))
    }

    /// The rows and the columns in the data's units, and the order of their atoms: heaviest first.
    pub(super) fn export(&mut self) -> Result<(Side, Side, Vec<usize>)> {
        let Self { shards, problem, point } = self;
        let (height, scale) = (problem.statistics.rows, point.setup.scale);
        let mut order: Vec<usize> = (0..point.rank()).collect();
        order.sort_by(|&a, &b| point.weights[b].total_cmp(&point.weights[a]));
        let inverse_norms = point.row_norms.recip();

        let mut factor =
            Array2::from_shape_vec((height, order.len()), zeroed(height * order.len()))
                .expect("the lengths agree");
        let mut bias = Vec::with_capacity(height);
        // One shard at a time, so that the factor is in memory once.
        for shard in 0..shards.count() {
            for rows in shards
                .run_on(shard..shard + 1, &Request::Completion(Pass::Fetch))?
                .decode_parts::<Rows>()?
            {
                let fits = rows.factor.dim() == (rows.bias.len(), order.len())
                    && bias.len() + rows.bias.len() <= height;
                well_formed!(fits, "shard: it has more rows than the data");
                for (from, mut to) in rows
                    .factor
                    .rows()
                    .into_iter()
                    .zip(factor.slice_mut(s![bias.len().., ..]).rows_mut())
                {
                    to.iter_mut()
                        .zip(&order)
                        .for_each(|(to, &k)| *to = (f64::from(from[k]) * inverse_norms[k]) as f32);
                }
                bias.extend(rows.bias.iter().map(|&bias| f64::from(bias) * scale));
            }
        }
        well_formed!(bias.len() == height, "shard: it has fewer rows than the data");
        let cols = point.unweighted(
            point.basis.select(Axis(1), &order).view(),
            Array1::ones(order.len()).view(),
        );
        Ok(((factor, bias.into()), (cols, &point.col_bias * scale), order))
    }
}
