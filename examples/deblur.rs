//! A linear problem with an atomic set, a loss and an operator of its own: a simulated signal with
//! few jumps, seen through a blur, with some readings far off.

use cogent_solver::{
    AtomicSet, LinearData, LinearModel, LinearOperator, Loss, Operator, OperatorError,
    SolveOptions, Summary,
    ndarray::{Array1, ArrayView1, s},
    solve_data,
};

pub const LENGTH: usize = 240;
pub const JUMPS: [(usize, f64); 3] = [(50, 2.0), (120, -3.0), (170, 1.5)];
const WIDTH: usize = 9;

/// Steps of height ±1, whose atomic norm is the total variation.
pub struct Steps;

impl AtomicSet for Steps {
    fn oracle(&self, direction: ArrayView1<f64>) -> Array1<f64> {
        let (mut sum, mut best) = (0.0_f64, (0.0_f64, 0));
        for (at, slope) in direction.iter().enumerate().rev() {
            sum += slope;
            best = if sum.abs() > best.0.abs() { (sum, at) } else { best };
        }
        let mut step = Array1::zeros(direction.len());
        step.slice_mut(s![best.1..]).fill(best.0.signum());
        step
    }

    fn is_exact(&self) -> bool {
        true
    }
}

/// Huber's loss: squares for errors up to this size, and a straight line beyond.
pub struct Huber(pub f64);

impl Loss for Huber {
    fn value(&self, observed: f64, prediction: f64) -> f64 {
        let slope = self.slope(observed, prediction);
        slope * (prediction - observed - 0.5 * slope)
    }

    fn slope(&self, observed: f64, prediction: f64) -> f64 {
        (prediction - observed).clamp(-self.0, self.0)
    }

    fn curvature(&self, observed: f64, prediction: f64) -> f64 {
        f64::from((prediction - observed).abs() <= self.0)
    }
}

/// The mean of each run of `WIDTH` values.
pub struct Blur;

impl LinearOperator for Blur {
    fn shape(&self) -> (usize, usize) {
        (LENGTH - WIDTH + 1, LENGTH)
    }

    fn apply(&self, x: ArrayView1<f64>) -> Result<Array1<f64>, OperatorError> {
        Ok(x.windows(WIDTH).into_iter().map(|run| run.sum() / WIDTH as f64).collect())
    }

    fn adjoint(&self, r: ArrayView1<f64>) -> Result<Array1<f64>, OperatorError> {
        let mut x = Array1::zeros(LENGTH);
        (0..WIDTH)
            .for_each(|at| x.slice_mut(s![at..at + r.len()]).scaled_add(1.0 / WIDTH as f64, &r));
        Ok(x)
    }
}

pub fn truth() -> Array1<f64> {
    let level = |at| JUMPS.iter().filter(|jump| jump.0 <= at).map(|jump| jump.1).sum();
    Array1::from_shape_fn(LENGTH, level)
}

/// The blurred signal with a slight ripple. One reading in thirteen is off by 10.
pub fn readings() -> Array1<f64> {
    let error = |at: usize| if at % 13 == 5 { 10.0 } else { 0.02 * (2.4 * at as f64).sin() };
    let blurred = Blur.apply(truth().view()).expect("a blur never fails");
    blurred + Array1::from_shape_fn(Blur.shape().0, error)
}

pub fn options() -> SolveOptions {
    let mut options = SolveOptions::default();
    options.solver.lambda = Some(0.3);
    options
}

pub fn restore() -> cogent_solver::Result<(LinearModel, Summary)> {
    let data = LinearData::new(Operator::matrix_free(Blur), readings());
    solve_data(data.with_atoms(Steps).with_loss(Huber(0.05)), &options())
}

fn main() -> cogent_solver::Result<()> {
    let (model, summary) = restore()?;
    let errors = &model.coefficients.column(0) - &truth();
    println!("{summary}\nmean error {:.3}", errors.abs().sum() / LENGTH as f64);
    Ok(())
}
