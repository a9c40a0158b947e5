//! A quadrature rule from moments: `cargo run --release --example quadrature`.
//!
//! A node is a source, and its response is the value of each test function there. The fewest nodes
//! that match the moments of degree 0 to 9 on [−1, 1] are Gauss's five.

use cogent_solver::custom::{Model, Objective, Options, Parameter, Solution, solve};

pub const DEGREES: i32 = 10;

/// The powers 1, x, … x⁹.
pub struct Powers;

impl Model for Powers {
    fn observations(&self) -> usize {
        DEGREES as usize
    }

    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::new("node", -1.0..=1.0)]
    }

    fn response(&self, node: &[f64], out: &mut [f64]) {
        out.iter_mut().zip(0..).for_each(|(value, k)| *value = node[0].powi(k));
    }

    fn derivative(&self, node: &[f64], _: usize, out: &mut [f64]) {
        for (slope, k) in out.iter_mut().zip(0..).skip(1) {
            *slope = f64::from(k) * node[0].powi(k - 1);
        }
    }
}

/// The integrals of the powers over [−1, 1].
pub fn moments() -> Vec<f64> {
    (0..DEGREES).map(|k| if k % 2 == 0 { 2.0 / f64::from(k + 1) } else { 0.0 }).collect()
}

pub fn rule() -> cogent_solver::Result<Solution> {
    let mut options = Options::default();
    // The weights add up to the interval's length, so this bound does not bind.
    options.solver.tau = Some(3.0);
    options.solver.tol = Some(1e-15);
    options.solver.descent_steps = Some(20);
    Ok(solve(&Powers, Objective::Squares(&moments()), &options)?.0)
}

fn main() -> cogent_solver::Result<()> {
    let rule = rule()?;
    for source in &rule.sources {
        println!("node {:+.12}  weight {:.12}", source.parameters[0], source.weight);
    }
    let errors = rule.prediction.iter().zip(moments()).map(|(sum, moment)| (sum - moment).abs());
    println!("largest error {:.1e}", errors.fold(0.0, f64::max));
    Ok(())
}
