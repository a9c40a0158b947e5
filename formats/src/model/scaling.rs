//! Models that were fitted to other values than the data's own.
//!
//! Their arrays are turned back into the data's units, so one formula predicts from every model.
//! What is kept here undoes that, for a new row and for a warm start.

use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use super::{Factor, LowRank};

/// What was fitted in place of a value y in column j.
#[derive(Debug, Clone)]
pub enum Scaling {
    /// `(y − mean − col_bias[j]) / deviations[j]`, with no biases.
    Columns { deviations: Array1<f64> },
    /// `ln(y + shift)`, whose own mean was `centre`.
    ///
    /// A fit `centre + b + c + x` becomes `(mean + shift) e^b e^c (1 + x) − shift`, which has low
    /// rank where `e^x` has not. The product of the biases' terms is one more atom, the last.
    Logarithm { shift: f64, centre: f64 },
}

impl Scaling {
    /// Its name in the summary, and in `--scale`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Columns { .. } => "columns",
            Self::Logarithm { .. } => "log",
        }
    }
}

impl<F: Factor> LowRank<F> {
    /// The atoms that were fitted.
    pub fn fitted_rank(&self) -> usize {
        let is_logarithm = matches!(self.scaling, Some(Scaling::Logarithm { .. }));
        self.weights.len().saturating_sub(is_logarithm.into())
    }

    /// By how much a column's factor exceeds the one that was fitted.
    pub fn unit(&self, col: usize) -> f64 {
        match &self.scaling {
            None => 1.0,
            Some(Scaling::Columns { deviations }) => deviations[col],
            Some(Scaling::Logarithm { shift, .. }) => self.mean + self.cols.bias[col] + shift,
        }
    }

    /// What a row has to explain of a value, in the units of the fit. A value that has no
    /// logarithm gives NaN.
    pub fn residual(&self, col: usize, value: f64) -> f64 {
        match self.scaling {
            Some(Scaling::Logarithm { shift, centre }) => {
                let logarithm = ((value + shift) * (self.mean + shift) / self.unit(col)).ln();
                if logarithm.is_finite() { logarithm - centre } else { f64::NAN }
            }
            _ => (value - self.mean - self.cols.bias[col]) / self.unit(col),
        }
    }

    /// A row's factor and bias, from those that were fitted.
    pub fn row_of_fit(&self, factor: ArrayView1<f32>, bias: f64) -> (Array1<f32>, f64) {
        let Some(Scaling::Logarithm { shift, .. }) = self.scaling else {
            return (factor.to_owned(), bias);
        };
        let scaled = factor.iter().map(|&u| f64::from(u) * bias.exp()).chain([bias.exp_m1()]);
        (scaled.map(|u| u as f32).collect(), (self.mean + shift) * bias.exp_m1())
    }
}

impl LowRank {
    /// Turns a fit to columns with these `centres` and `deviations` into one of the data.
    pub fn unstandardise(&mut self, centres: Array1<f64>, deviations: Array1<f64>, mean: f64) {
        (self.mean, self.cols.bias) = (mean, centres - mean);
        self.scaling = Some(Scaling::Columns { deviations });
        self.multiply_columns(1);
    }

    /// Turns a fit to `ln(y + shift)` into one of y. Errors of this `variance` put the mean of y
    /// above its median.
    pub fn exponentiate(&mut self, shift: f64, variance: f64) {
        let (centre, level, rank) =
            (self.mean, (self.mean + 0.5 * variance).exp(), self.weights.len());
        (self.mean, self.scaling) = (level - shift, Some(Scaling::Logarithm { shift, centre }));
        self.cols.bias.mapv_inplace(|bias| level * bias.exp_m1());
        self.multiply_columns(1);
        let weight = self.weights.last().copied().filter(|&last| last > 0.0).unwrap_or(1.0);
        self.weights = self.weights.iter().copied().chain([weight]).collect();
        self.penalties.resize(rank + 1);
        self.cols.factor = Array2::from_shape_fn((self.cols.bias.len(), rank + 1), |(col, k)| {
            self.cols.factor.get((col, k)).copied().unwrap_or((self.cols.bias[col] / weight) as f32)
        });
        let mut factor = Array2::zeros((self.rows.bias.len(), rank + 1));
        for (row, mut to) in factor.outer_iter_mut().enumerate() {
            let (own, bias) = self.row_of_fit(self.rows.factor.row(row), self.rows.bias[row]);
            to.assign(&own);
            self.rows.bias[row] = bias;
        }
        self.rows.factor = factor;
    }

    /// The model as it was fitted.
    pub fn into_fit(mut self) -> Self {
        let rank = self.fitted_rank();
        self.multiply_columns(-1);
        match self.scaling.take() {
            None => {}
            Some(Scaling::Columns { .. }) => {
                (self.mean, self.cols.bias) = (0.0, self.cols.bias * 0.0)
            }
            Some(Scaling::Logarithm { shift, centre }) => {
                let level = std::mem::replace(&mut self.mean, centre) + shift;
                for side in [&mut self.rows, &mut self.cols] {
                    side.bias.mapv_inplace(|bias| (bias / level + 1.0).max(f64::EPSILON).ln());
                    side.factor = side.factor.slice(s![.., ..rank]).to_owned();
                }
                self.rows.factor *=
                    &self.rows.bias.mapv(|b| (-b).exp() as f32).insert_axis(Axis(1));
                self.weights = self.weights.slice(s![..rank]).to_owned();
                self.penalties.resize(rank);
            }
        }
        self
    }

    /// Multiplies each column's factor by this power of its unit.
    fn multiply_columns(&mut self, power: i32) {
        for col in 0..self.cols.bias.len() {
            let unit = self.unit(col).powi(power);
            self.cols.factor.row_mut(col).mapv_inplace(|v| (f64::from(v) * unit) as f32);
        }
    }
}
