//! Bayesian experimental design: `cargo run --release --example design`.
//!
//! Where should 30 noisy measurements be taken, to learn the most about a quadratic surface on a
//! square? A measurement at θ adds `f(θ) f(θ)ᵀ` to the information M, and with a standard normal
//! prior the posterior's entropy is `−log det(I + M)`, up to constants.

use cogent_solver::custom::{Loss, Model, Objective, Options, Parameter, Solution, solve};
use ndarray::{Array1, Array2, ArrayView2, Axis, array};

pub const MEASUREMENTS: f64 = 30.0;
const FEATURES: usize = 6;

pub fn features(x: f64, y: f64) -> Array1<f64> {
    array![1.0, x, y, x * x, x * y, y * y]
}

/// The information of one measurement, flattened. Its derivative is left to differences.
pub struct Measurement;

impl Model for Measurement {
    fn observations(&self) -> usize {
        FEATURES * FEATURES
    }

    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::new("x", -1.0..=1.0), Parameter::new("y", -1.0..=1.0)]
    }

    fn response(&self, at: &[f64], out: &mut [f64]) {
        let f = features(at[0], at[1]);
        let outer = &f.view().insert_axis(Axis(1)) * &f;
        out.iter_mut().zip(outer).for_each(|(out, value)| *out = value);
    }
}

/// The posterior covariance `(I + M)⁻¹` and `log det(I + M)`, by Gauss-Jordan elimination.
pub fn posterior(information: &[f64]) -> (Array2<f64>, f64) {
    let information =
        ArrayView2::from_shape((FEATURES, FEATURES), information).expect("it is square");
    let (mut matrix, mut log_det) = (Array2::<f64>::eye(FEATURES) + information, 0.0);
    for k in 0..FEATURES {
        let pivot = std::mem::replace(&mut matrix[(k, k)], 1.0);
        log_det += pivot.ln();
        let row = &matrix.row(k) / pivot;
        for (i, mut other) in matrix.rows_mut().into_iter().enumerate() {
            if i == k {
                other.assign(&row);
            } else {
                let factor = std::mem::take(&mut other[k]);
                other.scaled_add(-factor, &row);
            }
        }
    }
    (matrix, log_det)
}

pub struct Entropy;

impl Loss for Entropy {
    fn value(&self, information: &[f64]) -> f64 {
        -posterior(information).1
    }

    fn gradient(&self, information: &[f64], out: &mut [f64]) {
        let covariance = posterior(information).0;
        out.iter_mut().zip(covariance.t()).for_each(|(out, value)| *out = -value);
    }
}

pub fn design() -> cogent_solver::Result<Solution> {
    let mut options = Options::default();
    options.solver.tau = Some(MEASUREMENTS);
    options.solver.tol = Some(1e-9);
    Ok(solve(&Measurement, Objective::Loss(&Entropy), &options)?.0)
}

/// The equivalence theorem: a design is optimal exactly if the posterior variance of the surface is
/// nowhere greater than its mean over the design's own points. Returns the greatest over the mean.
pub fn optimality(design: &Solution) -> f64 {
    let covariance = posterior(&design.prediction).0;
    let variance = |x, y| features(x, y).dot(&covariance.dot(&features(x, y)));
    let at_points =
        design.sources.iter().map(|at| at.weight * variance(at.parameters[0], at.parameters[1]));
    let line = || (-200..=200).map(|k| f64::from(k) / 200.0);
    let everywhere = line().flat_map(|x| line().map(move |y| (x, y))).map(|(x, y)| variance(x, y));
    everywhere.fold(0.0, f64::max) / (at_points.sum::<f64>() / MEASUREMENTS)
}

fn main() -> cogent_solver::Result<()> {
    let design = design()?;
    for point in &design.sources {
        let [x, y] = [point.parameters[0], point.parameters[1]];
        println!("{:7.4} measurements at ({x:+.4}, {y:+.4})", point.weight);
    }
    println!("greatest variance over the design's mean: {:.10}", optimality(&design));
    Ok(())
}
