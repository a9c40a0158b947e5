//! One side of a sampled model: what its prior means are regressed on, and the running average of
//! its samples. The shards keep one for the rows, and the coordinator one for the columns.

use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::{Array1, Array2, Axis, concatenate, s};
use serde::{Deserialize, Serialize};

use crate::{
    encoding,
    panel::{Line, Panel, lines, padded},
};

/// What makes a step a draw from the posterior.
#[derive(Debug, Clone)]
pub struct Sampling {
    /// Of this side's random numbers.
    pub seed: u64,
    pub sweep: u64,
    /// The standard deviation of the noise.
    pub noise: f64,
    /// The prior means are the features times this: a column for each component, and one for the bias.
    pub prior: Array2<f32>,
    /// The new sample's share of the average. With 1, the average begins afresh.
    pub share: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Chain {
    pub features: Panel,
    /// Each row's latest step length, or 0 before its first.
    #[serde(with = "encoding::raw")]
    pub paces: Vec<f32>,
    /// The average of the samples.
    pub factor: Panel,
    #[serde(with = "encoding::raw")]
    pub bias: Vec<f32>,
    /// The variance that each row's samples give to a typical prediction.
    #[serde(with = "encoding::raw")]
    pub variances: Vec<f32>,
}

/// Each row's prior mean.
pub struct Centres {
    factor: Panel,
    bias: Array1<f32>,
}

impl Centres {
    /// A row's factor and bias, less their prior means.
    #[inline(always)]
    pub fn deviation<'a>(
        &self,
        row: usize,
        (factor, bias): (&[Line], f32),
        out: &'a mut [Line],
    ) -> (&'a [Line], f32) {
        let both =
            cast_slice::<_, f32>(factor).iter().zip(cast_slice::<_, f32>(self.factor.row(row)));
        cast_slice_mut::<_, f32>(out).iter_mut().zip(both).for_each(|(out, (u, m))| *out = u - m);
        (out, bias - self.bias[row])
    }
}

impl Chain {
    /// A chain that stands at this factor and these biases.
    pub fn new(features: Panel, factor: &Panel, bias: &[f32]) -> Self {
        let (paces, variances) = (vec![0.0; bias.len()], vec![0.0; bias.len()]);
        Self { features, paces, factor: factor.clone(), bias: bias.into(), variances }
    }

    /// Whether it is of this many rows, at this rank.
    pub fn suits(&self, rows: usize, rank: usize) -> bool {
        let Self { features, paces, factor, bias, variances } = self;
        [features.rows(), paces.len(), factor.rows(), bias.len(), variances.len()] == [rows; 5]
            && factor.width() == rank
    }

    pub fn bytes(&self) -> u64 {
        self.features.bytes() + self.factor.bytes() + 12 * self.bias.len() as u64
    }

    pub fn centres(&self, prior: &Array2<f32>) -> Centres {
        let (rows, rank) = (self.bias.len(), self.factor.width());
        let (mut factor, of_bias) = (Panel::scratch(rows, rank), padded(prior.column(rank)));
        factor.add_product(&self.features, prior.slice(s![.., ..rank]));
        let bias = (0..rows).map(|row| Line::dot(self.features.row(row), &of_bias)).collect();
        Centres { factor, bias }
    }

    /// The features' products with each component of a sample, and with its biases.
    pub fn products(&self, factor: &Panel, bias: &[f32]) -> Array2<f64> {
        let bias = Panel::from_view(ndarray::aview1(bias).insert_axis(Axis(1)));
        concatenate![Axis(1), self.features.product(factor), self.features.product(&bias)]
    }

    /// Takes a sample into the average, by Welford's rule. `energy` is the mean square of each
    /// component on the other side.
    pub fn record(&mut self, (factor, bias): (&Panel, &[f32]), energy: &Array1<f64>, share: f64) {
        let (energy, share) = (padded(&energy.mapv(|x| x as f32)), share as f32);
        let mut squares = lines(factor.width());
        for (row, (mean, variance)) in self.bias.iter_mut().zip(&mut self.variances).enumerate() {
            let means = cast_slice_mut::<_, f32>(self.factor.row_mut(row)).iter_mut();
            let squared = cast_slice_mut::<_, f32>(&mut squares).iter_mut();
            for ((mean, square), u) in means.zip(squared).zip(cast_slice::<_, f32>(factor.row(row)))
            {
                (*square, *mean) = ((u - *mean).powi(2), *mean + share * (u - *mean));
            }
            let distance = Line::dot(&squares, &energy) + (bias[row] - *mean).powi(2);
            *mean += share * (bias[row] - *mean);
            *variance = (1.0 - share) * (*variance + share * distance);
        }
    }
}
