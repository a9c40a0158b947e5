//! Φ and y as the coordinator sees them: the same few products, however Φ is cut.

use std::sync::Arc;

use cogent_common::{
    Error, Result,
    fold::Fold,
    linear::{Columns, Cut, Entries, Frame, Pass, Scope, weigh},
    require,
    shards::{Reply, Request, Shards},
    well_formed,
};
use ndarray::{Array2, ArrayView2, Axis, aview1};
use serde::{Deserialize, Serialize};

use super::losses::Loss;

/// A column whose deviation is below this share of its mean is constant, but for rounding.
const CONSTANT: f64 = 1e-12;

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
    pub intercept: bool,
    pub standardize: bool,
    pub loss: Arc<dyn Loss>,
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
    pub(super) frame: Frame,
    /// The weights, with zeros in the fold.
    pub(super) training: Vec<f64>,
    /// Those times the curvature of a loss that is not squares, once it has been expanded.
    pub(super) curved: Option<Vec<f64>>,
}

impl<'a> Design<'a> {
    /// The design whose shards have been given `frame`.
    pub(super) fn new(shards: &'a mut dyn Shards, data: &'a Data, frame: Frame) -> Self {
        Self { shards, data, training: training_weights(data, frame.fold), curved: None, frame }
    }

    pub(super) fn tasks(&self) -> usize {
        self.data.targets.nrows()
    }

    pub(super) fn run(&mut self, pass: Pass) -> Result<Reply> {
        self.shards.run(&Request::Linear(pass))
    }

    /// Holds out `fold`, and centres and scales by the other rows.
    pub(super) fn hold_out(&mut self, fold: Option<Fold>) -> Result<()> {
        (self.training, self.curved) = (training_weights(self.data, fold), None);
        self.frame = Frame { fold, ..Frame::default() };
        let total = self.training.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        let Data { intercept, standardize, .. } = *self.data;
        if intercept {
            self.send_frame()?;
            self.frame.means = self.moments(false)?.into_iter().map(|sum| sum / total).collect();
            let weights = aview1(&self.training);
            // About the first value, so that a constant y is centred to exactly zero.
            let mean = |y: ndarray::ArrayView1<f64>| y[0] + (&y - y[0]).dot(&weights) / total;
            self.frame.target_means = self.data.targets.rows().into_iter().map(mean).collect();
        }
        if intercept || standardize {
            self.send_frame()?;
            let squares = self.moments(true)?;
            let scale = |(column, square): (usize, f64)| {
                let mean = self.frame.means.get(column).map_or(0.0, |mean| mean.abs());
                match (square / total).sqrt() {
                    deviation if deviation <= CONSTANT * mean => 0.0,
                    deviation if standardize => deviation.recip(),
                    _ => 1.0,
                }
            };
            self.frame.scales = squares.into_iter().enumerate().map(scale).collect();
        }
        self.send_frame()
    }

    fn send_frame(&mut self) -> Result<()> {
        self.run(Pass::Frame(self.frame.clone())).map(drop)
    }

    /// The weighted sum of each column of B, or of its squares.
    pub(super) fn moments(&mut self, squares: bool) -> Result<Vec<f64>> {
        let reply = self.run(Pass::Moments { squares })?;
        collect(reply, self.data.cut, (1, self.data.cols))
    }

    /// The loss and its gradient at x.
    pub(super) fn fit(&mut self, x: Entries, scope: Scope) -> Result<Fit> {
        let fit = match self.data.loss.is_squares() {
            true => self.there_and_back(x, true, scope)?,
            false => self.fit_by_rows(x, scope)?,
        };
        let finite = fit.loss.is_finite() && fit.gradient.iter().all(|x| (x * x).is_finite());
        require!(finite, "the products of the operator and y overflow: rescale them");
        Ok(fit)
    }

    /// `BᵀWB x`, over the columns of x.
    pub(super) fn normal_product(&mut self, x: Entries) -> Result<Vec<f64>> {
        let scope = Scope::Only(x.at.clone());
        Ok(self.there_and_back(x, false, scope)?.gradient)
    }

    /// `Bx`, as tasks × rows.
    pub(super) fn image(&mut self, x: Entries) -> Result<Array2<f64>> {
        let (reply, shape) = (self.run(Pass::Apply(x))?, self.data.targets.dim());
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
                let targets = targets.then(|| (data.targets.view(), &self.frame.target_means[..]));
                (weigh(&mut residual, targets, weights), self.adjoint(residual, scope)?)
            }
        };
        Ok(Fit { loss: 0.5 * squares[0], held_out: squares[1], gradient })
    }

    /// From shards of rows: the last `new` rows of the Gram matrix of these columns.
    pub(super) fn gram_rows(&mut self, columns: &[u32], new: usize) -> Result<Array2<f64>> {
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

fn training_weights(data: &Data, fold: Option<Fold>) -> Vec<f64> {
    let held = |row| fold.is_some_and(|fold| fold.holds(row));
    data.weights.iter().enumerate().map(|(row, &w)| if held(row) { 0.0 } else { w }).collect()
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
