//! Rows that are normal with a full covariance, which a narrow table can afford.
//!
//! A model of low rank gives every column the same noise, so it cannot use that one column nearly
//! determines another. Here the precision matrix P has a Wishart prior with p + 1 degrees of
//! freedom and the diagonal Λ, and all of it is fitted by variational EM:
//!
//! ```text
//! a row's holes are normal, with the mean −P_hh⁻¹ P_ho x_o and the covariance P_hh⁻¹
//! P = (n + p + 1) (S + Λ)⁻¹,  where S is the rows' expected scatter
//! Λ_j = (p + 1) / P_jj
//! ```
//!
//! So each column learns its own ridge, and nothing is tuned.

use cogent_common::{Error, Result, wire};
use cogent_kernels::dense::{inverse, product};
use ndarray::{Array1, Array2, ArrayView2, Axis};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::Interrupt;

/// The multiplications that an iteration may take, which is about a tenth of a second.
const ITERATION_WORK: f64 = 1e9;
/// The rows for each column that a sample must have, if it is not the whole table.
const ROWS_PER_COLUMN: usize = 20;
/// The fit ends when the fills move less than this many deviations, or after so many iterations.
const SETTLED: (f64, usize) = (2e-3, 25);
/// Keeps the scatter definite where some columns determine another exactly.
const LEAST_RIDGE: f64 = 1e-9;
/// The rows are summed in this many pieces, whatever the threads.
const PIECES: usize = 16;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Normal {
    #[serde(with = "wire::raw")]
    mean: Vec<f64>,
    #[serde(with = "wire::matrix")]
    precision: Array2<f64>,
}

impl Normal {
    /// Every how-manieth row of a table the fit can afford, if those are enough.
    pub(super) fn stride(table: ArrayView2<f32>) -> Option<usize> {
        let (rows, width) = (table.nrows(), table.ncols() as f64);
        let holes =
            |row: ndarray::ArrayView1<f32>| row.iter().filter(|x| x.is_nan()).count() as f64;
        let work: f64 =
            table.outer_iter().map(|row| 2.0 * width * width + holes(row).powi(3)).sum();
        let room = ITERATION_WORK - 3.0 * width.powi(3);
        let stride = (room > 0.0).then(|| (work / room).ceil().max(1.0) as usize)?;
        (stride == 1 || rows / stride >= ROWS_PER_COLUMN * table.ncols()).then_some(stride)
    }

    /// Fits standardised rows.
    pub(super) fn fit(table: ArrayView2<f32>, interrupt: &Interrupt) -> Result<Self> {
        let (rows, width) = table.dim();
        let mut model = Self { mean: vec![0.0; width], precision: Array2::eye(width) };
        let (prior, holes) = (width as f64 + 1.0, table.iter().filter(|x| x.is_nan()).count());
        let pieces = Vec::from_iter(table.axis_chunks_iter(Axis(0), rows.div_ceil(PIECES).max(64)));
        let mut fills = Vec::from_iter(pieces.iter().map(|piece| Array2::zeros(piece.dim())));
        let mut ridges = Array1::from_elem(width, prior);
        for iteration in 0..SETTLED.1 {
            if interrupt.is_raised() {
                return Err(Error::Interrupted);
            }
            let expect = |(piece, before): (&ArrayView2<f32>, &mut Array2<f64>)| {
                let mut scatter = Array2::zeros((width, width));
                let centred = model.centred(*piece, Some(&mut scatter))?;
                scatter += &product(centred.t(), centred.view());
                let sum = centred.sum_axis(Axis(0));
                let filled = centred + ndarray::aview1(&model.mean);
                let change = (&filled - &*before).pow2().sum();
                *before = filled;
                Ok((scatter, sum, change))
            };
            let sums: Vec<_> =
                pieces.par_iter().zip(&mut fills).map(expect).collect::<Result<_>>()?;
            let zero = (Array2::zeros((width, width)), Array1::zeros(width), 0.0);
            let (mut scatter, sum, change): (Array2<f64>, Array1<f64>, f64) =
                sums.into_iter().fold(zero, |a, b| (a.0 + b.0, a.1 + b.1, a.2 + b.2));
            let shift = sum / rows as f64;
            scatter -= &(&shift * &shift.view().insert_axis(Axis(1)) * rows as f64);
            model.mean.iter_mut().zip(shift).for_each(|(mean, shift)| *mean += shift);
            // The ridges settle more slowly than the rest, and cost less.
            for _ in 0..3 {
                let ridged = &scatter + &Array2::from_diag(&ridges);
                model.precision = inverse(ridged.view(), 0.0)? * (rows as f64 + prior);
                ridges =
                    model.precision.diag().mapv(|own| (prior / own).max(LEAST_RIDGE * rows as f64));
            }
            if iteration > 1 && change <= SETTLED.0 * SETTLED.0 * holes as f64 {
                break;
            }
        }
        Ok(model)
    }

    /// The rows less the mean, with each hole's expected value. Adds their covariances to `scatter`.
    fn centred(
        &self,
        rows: ArrayView2<f32>,
        mut scatter: Option<&mut Array2<f64>>,
    ) -> Result<Array2<f64>> {
        let mut centred = Array2::from_shape_fn(rows.dim(), |(row, col)| match rows[(row, col)] {
            hole if hole.is_nan() => 0.0,
            value => f64::from(value) - self.mean[col],
        });
        let pulls = product(centred.view(), self.precision.view());
        for (row, cells) in rows.outer_iter().enumerate() {
            let holes = Vec::from_iter((0..cells.len()).filter(|&col| cells[col].is_nan()));
            if holes.is_empty() {
                continue;
            }
            let among = |(a, b): (usize, usize)| self.precision[(holes[a], holes[b])];
            let covariance =
                inverse(Array2::from_shape_fn((holes.len(), holes.len()), among).view(), 0.0)?;
            for ((a, b), &shared) in covariance.indexed_iter() {
                centred[(row, holes[a])] -= shared * pulls[(row, holes[b])];
                if let Some(scatter) = &mut scatter {
                    scatter[(holes[a], holes[b])] += shared;
                }
            }
        }
        Ok(centred)
    }

    /// The rows with their holes filled.
    pub(super) fn fill(&self, rows: ArrayView2<f32>) -> Result<Array2<f64>> {
        Ok(self.centred(rows, None)? + ndarray::aview1(&self.mean))
    }

    pub(super) fn suits(&self, width: usize) -> bool {
        self.mean.len() == width && self.precision.dim() == (width, width)
    }
}
