//! The traits through which users bring a model, an atomic set or a loss.

pub mod adapters;

use std::ops::RangeInclusive;

/// A continuous parameter of a source.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Parameter {
    /// Its column in `atoms.csv`.
    pub name: String,
    /// Its bounds.
    pub range: RangeInclusive<f64>,
    /// The points of the search grid along it. By default they share out about 4,096 in all.
    pub grid: Option<usize>,
    /// Whether the end of the range is its start again, as for an angle.
    pub periodic: bool,
}

impl Parameter {
    /// A parameter within bounds.
    pub fn new(name: impl Into<String>, range: RangeInclusive<f64>) -> Self {
        Self { name: name.into(), range, grid: None, periodic: false }
    }

    /// Sets the points of the grid. Neighbouring points should give much the same response.
    pub fn with_grid(self, points: usize) -> Self {
        Self { grid: Some(points), ..self }
    }

    /// Joins the ends of the range.
    pub fn periodic(self) -> Self {
        Self { periodic: true, ..self }
    }
}

/// Sources that are points in a box of parameters.
pub trait Model: Sync {
    /// The length of a response.
    fn observations(&self) -> usize;

    /// From one to eight parameters.
    fn parameters(&self) -> Vec<Parameter>;

    /// Writes ψ, the observations of a source of weight one, into `out`, which starts as zeros.
    fn response(&self, parameters: &[f64], out: &mut [f64]);

    /// Writes the derivative of ψ by parameter number `index`. By default it is found by
    /// differences, to about ten digits.
    fn derivative(&self, parameters: &[f64], index: usize, out: &mut [f64]) {
        adapters::differences(self, parameters, index, out);
    }

    /// Whether weights may be negative.
    fn is_signed(&self) -> bool {
        false
    }
}

/// The largest error of a model's [`Model::derivative`] at a point, against differences, as a share
/// of the derivative's largest entry. Above 1e-6 or so, the derivative is wrong.
pub fn derivative_error(model: &dyn Model, parameters: &[f64]) -> f64 {
    let error = |index: usize| {
        let [mut stated, mut found] = [(); 2].map(|()| vec![0.0; model.observations()]);
        model.derivative(parameters, index, &mut stated);
        adapters::differences(model, parameters, index, &mut found);
        let size = stated.iter().chain(&found).fold(f64::MIN_POSITIVE, |most, x| most.max(x.abs()));
        let errors = stated.iter().zip(&found).map(|(a, b)| (a - b).abs() / size);
        errors.map(f64::abs).max_by(f64::total_cmp).unwrap_or(0.0)
    };
    (0..parameters.len()).map(error).max_by(f64::total_cmp).unwrap_or(0.0)
}

/// Atoms that are reached only through an oracle. Weights are never negative, so a symmetric set
/// gives each atom's opposite as an atom of its own.
pub trait AtomicSet: Sync {
    /// The length of a response.
    fn observations(&self) -> usize;

    /// The atom whose response has the greatest inner product with `direction`, as any numbers
    /// that [`Self::response`] understands.
    fn oracle(&self, direction: &[f64]) -> Vec<f64>;

    /// Writes the observations of an atom into `out`, which starts as zeros.
    fn response(&self, atom: &[f64], out: &mut [f64]);

    /// Whether the oracle always finds the very best atom. Only then is the gap certified.
    fn is_exact(&self) -> bool {
        false
    }
}

/// A smooth convex function of the prediction, which is the weighted sum of the responses.
pub trait Loss: Sync {
    /// The loss; infinite outside its domain.
    fn value(&self, prediction: &[f64]) -> f64;

    /// Writes the gradient into `out`, which starts as zeros.
    fn gradient(&self, prediction: &[f64], out: &mut [f64]);

    /// Writes the Hessian times `direction`. By default it is a difference of gradients.
    fn curvature(&self, prediction: &[f64], direction: &[f64], out: &mut [f64]) {
        adapters::gradient_difference(self, prediction, direction, out);
    }

    /// Whether the loss is never negative. That tightens the lower bound.
    fn is_nonnegative(&self) -> bool {
        false
    }
}
