//! The experiments of Boyd, Schiebinger and Recht (2017).

pub mod microscopy;
pub mod ratings;
pub mod systems;

use anyhow::Result;
use cogent_solver::{
    Algorithm,
    custom::{Model, Objective, Options, Source, solve},
};
use ndarray::{Array1, aview1};

use crate::kit::published;

/// The three methods that the paper compares.
#[derive(Clone, Copy, PartialEq)]
enum Method {
    Adcg,
    /// CGM-M, and then one gradient step on the sources' parameters.
    Flow,
    /// The fully corrective method, whose sources never move.
    CgmM,
}

const METHODS: [(&str, Method); 3] =
    [("ADCG", Method::Adcg), ("gradient flow", Method::Flow), ("CGM-M", Method::CgmM)];

/// A figure for each of [`METHODS`].
fn by_method(figures: impl IntoIterator<Item = String>) -> String {
    let named = METHODS.iter().zip(figures).map(|((name, _), figure)| format!("{name} {figure}"));
    Vec::from_iter(named).join("; ")
}

pub fn predict(model: &dyn Model, sources: &[Source]) -> Array1<f64> {
    let mut sum = Array1::zeros(model.observations());
    for source in sources {
        let mut response = vec![0.0; sum.len()];
        model.response(&source.parameters, &mut response);
        sum.scaled_add(source.weight, &aview1(&response));
    }
    sum
}

/// Least squares over a model's sources, within a bound.
struct Problem<'a> {
    model: &'a dyn Model,
    data: &'a [f64],
    tau: f64,
}

impl Problem<'_> {
    fn loss(&self, sources: &[Source]) -> f64 {
        0.5 * (predict(self.model, sources) - aview1(self.data)).pow2().sum()
    }

    /// One iteration of a method.
    fn iterate(&self, method: Method, start: &[Source]) -> Result<Vec<Source>> {
        let algorithm =
            if method == Method::Adcg { Algorithm::Adcg } else { Algorithm::FullyCorrective };
        let solver = published(algorithm, self.tau, 1);
        let options = options!(Options, start = start, solver = solver, run.threads = 1);
        let sources = solve(self.model, Objective::Squares(self.data), &options)?.0.sources;
        Ok(if method == Method::Flow { self.flow(sources) } else { sources })
    }

    /// A projected gradient step on the parameters, of the best of many lengths. The solver's own
    /// descent takes Newton's steps, which would not be gradient flow.
    fn flow(&self, sources: Vec<Source>) -> Vec<Source> {
        let residual = &aview1(self.data) - predict(self.model, &sources);
        let parameters = self.model.parameters();
        let slope = |source: &Source, index| {
            let mut derivative = vec![0.0; residual.len()];
            self.model.derivative(&source.parameters, index, &mut derivative);
            source.weight * residual.dot(&aview1(&derivative))
        };
        let slopes =
            ndarray::Array2::from_shape_fn((sources.len(), parameters.len()), |(k, index)| {
                slope(&sources[k], index)
            });
        let steepest = slopes.fold(f64::MIN_POSITIVE, |most, slope| slope.abs().max(most));
        let moved = |length: f64| {
            let mut moved = sources.clone();
            for ((k, index), slope) in slopes.indexed_iter() {
                let (value, range) = (&mut moved[k].parameters[index], &parameters[index].range);
                *value = (*value + length * slope / steepest).clamp(*range.start(), *range.end());
            }
            (self.loss(&moved), moved)
        };
        let lengths = (0..40).map(|k| 2.0 * 0.7_f64.powi(k));
        let best = lengths.map(moved).fold(moved(0.0), |a, b| if b.0 < a.0 { b } else { a });
        best.1
    }
}
