//! The loss of implicit feedback:
//!
//! ```text
//! ½ Σ_observed c_ij (1 − X_ij)² + ½ α₀ Σ_all X_ij²
//! ```
//!
//! Its residual is sparse less `α₀ u vᵀ`. Each pass gets that second part from small products of
//! the factors, so every solver sees the passes that it would for ratings, and nothing is dense.

use cogent_common::{
    Result,
    completion::{ColumnSums, Columns, Pass, Pull, Statistics},
    shards::{Reply, Request, Shards},
    well_formed,
};
use cogent_kernels::panel::Panel;
use ndarray::{Array1, Array2, ArrayView1, Axis};
use serde::{Deserialize, Serialize};

use super::measures::Measures;

/// By default all the cells together weigh this many times as much as the entries. That was near
/// the best on validation entries of Gowalla and of MovieLens 1M, whose densities differ 60 times.
const UNOBSERVED_SHARE: f64 = 12.0;

/// What is asked of a model of implicit feedback.
#[derive(Debug, Clone)]
pub struct Implicit {
    /// α₀, if it is given.
    pub unobserved: Option<f64>,
    /// The entries of each item. Items are the solver's rows if the matrix is `transposed`.
    pub popularity: Array1<f64>,
    pub transposed: bool,
}

impl Implicit {
    /// Biases for the items that are too small to matter to the loss. They put the more popular
    /// first where the factors say nothing, as for a user of whom nothing is known.
    pub fn tie_break(&self) -> Array1<f64> {
        &self.popularity * (1e-9 / self.popularity.fold(1.0, |most, count| count.max(most)))
    }
}

/// Where such a run stands, besides its iterate.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Feedback {
    /// α₀.
    pub unobserved: f64,
    /// A typical row's weight in the norm.
    pub(super) row_weight: f64,
    /// How the chosen model ranked the validation entries, and how popularity did.
    pub measures: Option<[Measures; 2]>,
}

impl Feedback {
    pub(super) fn new(asked: &Implicit, all: &Statistics, weighting: f64) -> Self {
        let per_row = all.entries as f64 / all.rows as f64;
        let usual = (UNOBSERVED_SHARE * per_row / all.cols as f64).min(1.0);
        let unobserved = asked.unobserved.unwrap_or(usual);
        Self { unobserved, row_weight: per_row.powf(weighting), measures: None }
    }

    /// The pull on these `vectors`, of a model whose components are multiplied by `weights`.
    fn pull(
        &self,
        columns: &Columns,
        weights: Option<&Array1<f32>>,
        vectors: &Panel,
    ) -> Option<Pull> {
        let mut matrix = columns.factor.product(vectors) * self.unobserved;
        weights.inspect(|weights| matrix *= &weights.mapv(f64::from).insert_axis(Axis(1)));
        Some(pull(&matrix, vectors.weighted_squares(|_| 1.0) * self.unobserved))
    }

    /// Runs a pass with its dense part. A sweep brings its own, which its columns' step needs too.
    pub(super) fn run(&self, shards: &mut dyn Shards, mut pass: Pass) -> Result<Reply> {
        let factor = pass.columns().map(|columns| columns.factor.clone()).unwrap_or_default();
        let mut product = None;
        match &mut pass {
            Pass::Probe { columns, weights } => {
                columns.pull = self.pull(columns, Some(weights), &factor)
            }
            Pass::Append { columns, weights, block } => {
                block.pull = self.pull(columns, Some(weights), &block.vectors);
                columns.pull = self.pull(columns, Some(weights), &factor);
            }
            Pass::Power { columns, block, dual } => {
                block.pull = self.pull(columns, None, &block.vectors);
                columns.pull = dual.then(|| self.pull(columns, None, &factor)).flatten();
                product = Some((usize::from(*dual), block.vectors.width()));
            }
            Pass::ExactPower { columns, vector, pull } => {
                let mut sums = Array1::zeros(factor.width());
                for (row, &x) in factor.view().outer_iter().zip(&*vector) {
                    sums.zip_mut_with(&row, |sum, &v| *sum += self.unobserved * x * f64::from(v));
                }
                (*pull, columns.pull) = (sums.to_vec(), self.pull(columns, None, &factor));
                product = Some((2, 0));
            }
            _ => {}
        }
        let mut reply = shards.run(&Request::Completion(pass))?;
        let Some(widths) = product else { return Ok(reply) };
        let (cols, shape) =
            (factor.rows(), (factor.width(), if widths.0 == 2 { 1 } else { widths.1 }));
        let own = 3 * widths.0.min(1);
        well_formed!(
            reply.sums.len() == own + shape.0 * shape.1,
            "reply: it lacks the rows' products"
        );
        let products = Array2::from_shape_vec(shape, reply.sums.split_off(own));
        let products = products.expect("the length was checked") * -self.unobserved;
        let (mut numbers, mut vectors) = reply.columns.of_all(cols, widths)?;
        if widths.0 == 2 {
            let dense = |row: ArrayView1<f32>| row.mapv(f64::from).dot(&products.column(0));
            numbers
                .column_mut(1)
                .zip_mut_with(&factor.view().map_axis(Axis(1), dense), |sum, x| *sum += x);
        } else {
            vectors.add_product(&factor, products.mapv(|x| x as f32).view());
        }
        Ok(Reply { columns: ColumnSums { cols, listed: None, numbers, vectors }, ..reply })
    }
}

pub(super) fn pull(matrix: &Array2<f64>, squares: Array1<f64>) -> Pull {
    let matrix = Panel::from_view(matrix.mapv(|x| x as f32).view()).into();
    Pull { matrix, squares: squares.iter().map(|&x| x as f32).collect() }
}
