//! The coordinator's part of the iterate, and the passes that only look at it.

use cogent_common::{
    Result,
    completion::{Columns, Pass, Setup},
    shards::Reply,
    solver::Regulariser,
    wire,
};
use cogent_kernels::{
    dense::{column_norms, scale_columns},
    panel::Panel,
    random::{normal_matrix, stream},
};
use ndarray::{Array1, Array2, ArrayView1, Axis};
use serde::{Deserialize, Serialize};

use super::{
    Completion, Problem, Side, descent::Steering, dual::Dual, heaviest_first, learned::Factors,
};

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
        let (none, cols) = (Array1::zeros(0), problem.statistics.cols);
        Self {
            setup: problem.setup(),
            regulariser: Regulariser::Penalty(0.0),
            ridge: 0.0,
            steering: Steering::default(),
            shares: none.clone(),
            bias_penalty: problem.bias_penalty,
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

    /// The point that `factors` are, under this penalty. Its loss is stale.
    pub(super) fn of(problem: &Problem, factors: &Factors, penalty: f64) -> Self {
        let mut point = Self {
            regulariser: Regulariser::Penalty(penalty),
            ridge: penalty,
            shares: Array1::ones(factors.rank()),
            row_norms: factors.norms[0].clone(),
            col_bias: factors.columns.bias.iter().map(|&bias| f64::from(bias)).collect(),
            ..Self::origin(problem)
        };
        point.take_counts(problem, factors.col_counts.clone(), factors.misfit_at_zero);
        point.take_columns(&factors.columns.factor);
        point
    }

    fn take_counts(&mut self, problem: &Problem, counts: Array1<f64>, squares: f64) {
        self.col_scales = counts.mapv(|count| count.max(1.0).powf(problem.weighting[1] / 2.0));
        (self.col_counts, self.loss, self.loss_at_zero) = (counts, 0.5 * squares, 0.5 * squares);
    }

    /// Makes the point `u factorᵀ`.
    pub(super) fn take_columns(&mut self, factor: &Panel) {
        self.weights = self.row_norms.clone();
        self.basis = Array2::zeros((0, 0));
        self.absorb(factor.to_double(&self.col_scales));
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
    pub(super) fn atom_penalties(&self) -> Array1<f64> {
        match self.regulariser {
            Regulariser::Penalty(penalty) => &self.shares * penalty,
            Regulariser::Bound(_) => Array1::zeros(self.rank()),
        }
    }

    pub(super) fn objective(&self) -> f64 {
        self.loss + self.atom_penalties().dot(&self.weights)
    }

    /// The diagonal of `D_c⁻¹` or, with a `damping`, `(count + damping)^−½`.
    pub(super) fn inverse_scales(&self, damping: Option<f64>) -> Array1<f64> {
        let damped = damping.map(|damping| (&self.col_counts + damping).sqrt());
        damped.as_ref().unwrap_or(&self.col_scales).recip()
    }

    fn columns_times(&self, scales: Array1<f64>) -> Columns {
        let factor = Panel::scaled(self.basis.view(), &self.inverse_scales(None), &scales);
        Columns::new(factor, self.col_bias.iter().map(|&bias| bias as f32).collect())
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
    pub(super) fn absorb(&mut self, mut vectors: Array2<f64>) {
        let norms = column_norms(vectors.view());
        scale_columns(
            vectors.view_mut(),
            &norms.mapv(|norm| if norm > 0.0 { norm.recip() } else { 0.0 }),
        );
        self.basis = vectors;
        self.weights *= &norms;
        self.orthogonal = self.rank() < 2;
    }
}

impl Completion<'_> {
    pub(super) fn pass(&mut self, pass: Pass) -> Result<Reply> {
        self.link.pass(pass)
    }

    /// Has the shards take the point's setup, and takes their counts. X must be 0.
    pub(super) fn prepare(&mut self) -> Result<()> {
        let census = self.link.prepare(self.point.setup)?;
        self.point.take_counts(self.problem, census.col_counts, census.squares);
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
        self.problem.score(&mut self.link, &self.point.setup, || self.point.columns())
    }

    /// The rows, the columns, the weights and the penalties in the data's units, heaviest atom first.
    pub(super) fn export(&mut self) -> Result<([Side; 2], [Array1<f64>; 2])> {
        let Self { link, point, .. } = self;
        let (order, scale) = (heaviest_first(&point.weights), point.setup.scale);
        let rows = link.fetch_rows(&order, point.row_norms.view(), scale)?;
        let cols =
            point.columns_times(Array1::ones(order.len())).factor.view().select(Axis(1), &order);
        let each = [&point.weights, &(&point.shares * point.ridge)];
        let cols = (cols.as_standard_layout().into_owned(), &point.col_bias * scale);
        Ok(([rows, cols], each.map(|values| values.select(Axis(0), &order) * scale)))
    }
}

impl Point {
    /// [`Dual::bound`] for this point's problem.
    pub(super) fn bound(&self, dual: Dual, top: f64) -> f64 {
        dual.bound(self.regulariser, self.setup.scale, top)
    }
}
