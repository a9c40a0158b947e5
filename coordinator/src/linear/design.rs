//! Φ and y as the coordinator sees them: the same few products, however Φ is cut.

use std::sync::Arc;

use cogent_common::{
    Error, Result,
    linear::{Columns, Cut, Entries, Frame, Pass, Scope, weigh},
    require,
    shards::{Reply, Request, Shards},
    well_formed,
};
use ndarray::{Array2, ArrayView2, Axis};
use serde::{Deserialize, Serialize};

use super::{
    frames::{Form, Sizes},
    free::Free,
    grams::Grams,
    losses::Loss,
    newton::Rows,
};

/// How Φ is stored, which decides the cheapest way to apply `ΦᵀΦ`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Storage {
    Dense,
    /// With this many values.
    Sparse(usize),
    /// Each row picks one column.
    Sampling,
    /// Only its products are known.
    MatrixFree,
}

/// The observations, and what is known of Φ without reading it.
pub struct Data {
    pub cols: usize,
    pub cut: Cut,
    pub storage: Storage,
    /// Tasks × rows.
    pub targets: Array2<f64>,
    pub weights: Vec<f64>,
    /// Whether to fit an intercept, and to scale the columns. Cross-validation settles what is open.
    pub intercept: Option<bool>,
    pub standardize: Option<bool>,
    /// The columns that are fitted outside the norm.
    pub unpenalized: Vec<u32>,
    pub loss: Arc<dyn Loss>,
    /// The loss includes `½ ridge ‖x‖²`.
    pub ridge: f64,
}

impl Data {
    /// Whether the coordinator works out the loss, from the shards' predictions.
    pub(super) fn is_by_rows(&self) -> bool {
        !self.loss.is_squares() || !self.unpenalized.is_empty()
    }
}

/// The exact state of the loss at a point.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Fit {
    pub(super) loss: f64,
    /// Twice the loss on the fold: the weighted sum of squared errors.
    pub(super) held_out: f64,
    /// The downhill direction `BᵀWr`, one task after another; zero outside the scope.
    #[serde(with = "cogent_common::wire::raw")]
    pub(super) gradient: Vec<f64>,
}

pub(super) struct Design<'a> {
    pub(super) shards: &'a mut dyn Shards,
    pub(super) data: &'a Data,
    pub(super) form: Form,
    pub(super) frame: Frame,
    pub(super) sizes: Sizes,
    pub(super) free: Free,
    /// For a tall Φ in cross-validation, these stand in for the shards.
    pub(super) grams: Option<Grams>,
    /// The weights, with zeros in the fold, and their share of all the weights.
    pub(super) training: Vec<f64>,
    pub(super) share: f64,
    /// Those times the curvature of a loss that is not squares, once it has been expanded.
    pub(super) curved: Option<Vec<f64>>,
    /// The targets less the frame's means, if the coordinator works out the loss.
    pub(super) targets: Array2<f64>,
    /// The latest predictions that the coordinator has worked out.
    pub(super) rows: Option<Rows>,
}

impl<'a> Design<'a> {
    /// A design that is ready once it has been given a frame, by [`Self::hold_out`].
    pub(super) fn new(shards: &'a mut dyn Shards, data: &'a Data) -> Self {
        let (form, frame, sizes, free, grams, training, curved, targets, rows) = Default::default();
        Self {
            shards,
            data,
            form,
            frame,
            sizes,
            free,
            grams,
            training,
            share: 1.0,
            curved,
            targets,
            rows,
        }
    }

    /// The loss is a sum, so a fold's ridge goes with its share of the data.
    pub(super) fn ridge(&self) -> f64 {
        self.share * self.data.ridge
    }

    /// What the ridge adds to the loss at x.
    pub(super) fn ridge_loss(&self, x: &Entries) -> f64 {
        if self.data.ridge > 0.0 { 0.5 * self.ridge() * x.values.pow2().sum() } else { 0.0 }
    }

    pub(super) fn tasks(&self) -> usize {
        self.data.targets.nrows()
    }

    pub(super) fn run(&mut self, pass: Pass) -> Result<Reply> {
        self.shards.run(&Request::Linear(pass))
    }

    /// The weighted sum of each column of B, or of its squares.
    pub(super) fn moments(&mut self, squares: bool) -> Result<Vec<f64>> {
        let reply = self.run(Pass::Moments { squares })?;
        collect(reply, self.data.cut, (1, self.data.cols))
    }

    /// The loss and its gradient at x.
    pub(super) fn fit(&mut self, x: Entries, scope: Scope) -> Result<Fit> {
        let mut fit = match &self.grams {
            Some(grams) if self.frame.fold.is_some() => grams.fit(&x),
            _ if self.data.is_by_rows() => self.fit_by_rows(x.clone(), scope)?,
            _ => self.there_and_back(x.clone(), true, scope)?,
        };
        fit.loss += self.ridge_loss(&x);
        for (gradient, values) in fit.gradient.chunks_mut(self.data.cols).zip(x.values.rows()) {
            x.at.iter().zip(values).for_each(|(&j, x)| gradient[j as usize] -= self.ridge() * x);
        }
        let finite = fit.loss.is_finite() && fit.gradient.iter().all(|x| (x * x).is_finite());
        require!(finite, "the products of the operator and y overflow: rescale them");
        Ok(fit)
    }

    /// `BᵀWB x`, over the columns of x.
    pub(super) fn normal_product(&mut self, x: Entries) -> Result<Vec<f64>> {
        let scope = Scope::Only(x.at.clone());
        Ok(self.there_and_back(x, false, scope)?.gradient)
    }

    /// `Bx`, with a row for each of x's.
    pub(super) fn image(&mut self, x: Entries) -> Result<Array2<f64>> {
        let shape = (x.values.nrows(), self.training.len());
        let reply = self.run(Pass::Apply(x))?;
        let image = match self.data.cut {
            Cut::Columns => reply.sums,
            Cut::Rows => scattered(reply, shape)?,
        };
        Array2::from_shape_vec(shape, image)
            .map_err(|cause| Error::Malformed(format!("reply: {cause}")))
    }

    /// `Bᵀr` for each row r of `residual`, one after another.
    pub(super) fn adjoint(&mut self, residual: Array2<f64>, scope: Scope) -> Result<Vec<f64>> {
        let shape = (residual.nrows(), self.width(&scope));
        collect(self.run(Pass::Adjoint { residual, scope })?, self.data.cut, shape)
    }

    fn width(&self, scope: &Scope) -> usize {
        if let Scope::Only(columns) = scope { columns.len() } else { self.data.cols }
    }

    fn there_and_back(&mut self, x: Entries, targets: bool, scope: Scope) -> Result<Fit> {
        let data = self.data;
        let (squares, gradient) = match data.cut {
            Cut::Rows => {
                let length = self.tasks() * self.width(&scope);
                let reply = self.run(Pass::Gradient { x, targets, scope })?;
                let [squares, gradient] = reply.split([2, length])?;
                ([squares[0], squares[1]], gradient.to_vec())
            }
            Cut::Columns => {
                let mut residual = self.image(x)?;
                let weights = [&data.weights[..], self.curved.as_ref().unwrap_or(&self.training)];
                let targets = targets.then(|| (data.targets.view(), &self.frame));
                (weigh(&mut residual, targets, weights), self.adjoint(residual, scope)?)
            }
        };
        Ok(Fit { loss: 0.5 * squares[0], held_out: squares[1], gradient })
    }

    /// From shards of rows: the last `new` rows of the Gram matrix of these columns.
    pub(super) fn gram_rows(&mut self, columns: &[u32], new: usize) -> Result<Array2<f64>> {
        if let Some(grams) = &self.grams {
            return Ok(grams.rows(columns, new));
        }
        let sums = self.run(Pass::Gram { columns: columns.to_vec(), new })?.sums;
        Array2::from_shape_vec((new, columns.len()), sums)
            .map_err(|cause| Error::Malformed(format!("reply: {cause}")))
    }

    /// From shards of columns: these columns of `√W B`, which are in order, in runs.
    pub(super) fn columns(&mut self, columns: Vec<u32>, rounded: bool) -> Result<Vec<Columns>> {
        let (count, height) = (columns.len(), self.training.len());
        let runs: Vec<Columns> = self.run(Pass::Columns { columns, rounded })?.into_parts()?;
        let whole = |run: &Columns| match (rounded, run.squares.len()) {
            (true, count) => run.rounded.len() == count * height && run.steps.len() == count,
            (false, count) => run.exact.len() == count * height,
        };
        let found: usize = runs.iter().map(|run| run.squares.len()).sum();
        well_formed!(found == count && runs.iter().all(whole), "reply: columns are missing");
        Ok(runs)
    }
}

/// The columns of a tasks × columns matrix that are not zero.
pub(super) fn nonzero(x: ArrayView2<f64>) -> Entries {
    let used: Vec<usize> =
        (0..x.ncols()).filter(|&j| x.column(j).iter().any(|&x| x != 0.0)).collect();
    Entries { values: x.select(Axis(1), &used), at: used.into_iter().map(|j| j as u32).collect() }
}

/// The values that the shards gave for some columns, one task after another.
fn collect(reply: Reply, cut: Cut, (tasks, width): (usize, usize)) -> Result<Vec<f64>> {
    match cut {
        Cut::Rows => Ok(reply.split([tasks * width])?[0].to_vec()),
        Cut::Columns => scattered(reply, (tasks, width)),
    }
}

/// The entries that the shards gave, in their places.
fn scattered(reply: Reply, (tasks, width): (usize, usize)) -> Result<Vec<f64>> {
    let mut all = vec![0.0; tasks * width];
    for Entries { at, values } in reply.into_parts()? {
        let fits = values.dim() == (tasks, at.len()) && at.iter().all(|&j| (j as usize) < width);
        well_formed!(fits, "reply: an entry is out of range");
        for (all, values) in all.chunks_mut(width.max(1)).zip(values.rows()) {
            at.iter().zip(values).for_each(|(&j, value)| all[j as usize] = *value);
        }
    }
    Ok(all)
}
