//! A model's files and its data as dense matrices, read without the product's own readers.

use std::collections::HashMap;

use cogent_kernels::dense::svd;
use ndarray::{Array1, Array2, Axis};
use ndarray_npy::read_npy;

use crate::support::{Scratch, number};

pub struct Dense {
    index: [HashMap<String, usize>; 2],
    pub low_rank: Array2<f64>,
    biases: [Array1<f64>; 2],
    mean: f64,
}

/// The quantities of the problem's statement, computed densely.
pub struct Evaluation {
    pub loss: f64,
    pub norm: f64,
    overlap: f64,
    size: f64,
    sigma: f64,
}

impl Evaluation {
    pub fn bound_under(&self, tau: f64) -> f64 {
        (self.overlap - tau * self.sigma).max(0.0).powi(2) / (2.0 * self.size)
    }

    pub fn bound_with(&self, lambda: f64) -> f64 {
        let length = (self.overlap / self.size).min(lambda / self.sigma);
        length * self.overlap - 0.5 * length * length * self.size
    }
}

impl Dense {
    pub fn read(scratch: &Scratch, folder: &str) -> Self {
        let path = |name| scratch.path(folder).join(name);
        let index = ["rows", "cols"].map(|side| {
            scratch
                .text(&format!("{folder}/{side}.csv"))
                .lines()
                .skip(1)
                .map(String::from)
                .zip(0..)
                .collect()
        });
        let [u, v] = ["u.npy", "v.npy"]
            .map(|name| read_npy::<_, Array2<f32>>(path(name)).unwrap().mapv(f64::from));
        let [s, rows, cols] = ["s.npy", "row_bias.npy", "col_bias.npy"]
            .map(|name| read_npy::<_, Array1<f64>>(path(name)).unwrap());
        let mean = number(&scratch.json(&format!("{folder}/summary.json")), "mean");
        Self { index, low_rank: (u * s).dot(&v.t()), biases: [rows, cols], mean }
    }

    pub fn place(&self, row: &str, col: &str) -> Option<(usize, usize)> {
        self.index[0].get(row).copied().zip(self.index[1].get(col).copied())
    }

    /// The mask and the values of a CSV file with a header, whose ids the model has.
    pub fn observed(&self, text: &str) -> (Array2<f64>, Array2<f64>) {
        let (mut mask, mut values) =
            (Array2::zeros(self.low_rank.dim()), Array2::zeros(self.low_rank.dim()));
        for line in text.lines().skip(1) {
            let fields: Vec<&str> = line.split(',').collect();
            let at = (self.index[0][fields[0]], self.index[1][fields[1]]);
            (mask[at], values[at]) = (1.0, fields[2].parse().unwrap());
        }
        (mask, values)
    }

    pub fn predictions(&self) -> Array2<f64> {
        &self.low_rank + &self.biases[0].view().insert_axis(Axis(1)) + &self.biases[1] + self.mean
    }

    pub fn evaluate(&self, training: &str, alpha: [f64; 2], kappa: Option<f64>) -> Evaluation {
        let (mask, values) = self.observed(training);
        let residuals = (&values - self.predictions()) * &mask;
        let scales = mask.sum_axis(Axis(1)).powf(alpha[0] / 2.0).insert_axis(Axis(1))
            * mask.sum_axis(Axis(0)).powf(alpha[1] / 2.0);
        let sums =
            residuals.sum_axis(Axis(0)).pow2().sum() + residuals.sum_axis(Axis(1)).pow2().sum();
        Evaluation {
            loss: 0.5
                * (residuals.pow2().sum()
                    + kappa.unwrap_or(0.0) * self.biases.iter().map(|b| b.dot(b)).sum::<f64>()),
            norm: svd((&self.low_rank * &scales).view()).unwrap().values.sum(),
            overlap: (&residuals * (values - self.mean)).sum(),
            size: residuals.pow2().sum() + kappa.map_or(0.0, |kappa| sums / kappa),
            sigma: svd((residuals / scales).view()).unwrap().values[0],
        }
    }
}
