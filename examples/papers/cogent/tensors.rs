//! Tensor completion: Figures 5 and 6.

use anyhow::Result;
use cogent_solver::{
    Algorithm, SolverOptions, TensorOptions, TensorSimulation, generate_tensor, tensor,
};
use ndarray::{Array1, Array2, Axis, concatenate};
use ndarray_npy::read_npy;

use crate::kit::{Plot, Report, Setup, each, figure, figures, published, score::mean};

/// The paper's test of recovery.
const RECOVERED: f64 = 1e-4;

/// The Frobenius error on an orthogonal symmetric tensor of rank 3, with τ at the truth's norm.
fn error(
    setup: &Setup,
    (size, observed): (usize, f64),
    seed: u64,
    method: &SolverOptions,
) -> Result<f64> {
    let out = setup.folder()?;
    generate_tensor(&options!(
        TensorSimulation,
        out = &out,
        size = size,
        symmetric = true,
        observed = observed,
        seed = seed
    ))?;
    let weights: Array1<f64> = read_npy(out.join("truth-weights.npy"))?;
    let factor: Array2<f64> = read_npy(out.join("truth-factor-1.npy"))?;
    let (model, _) = tensor(&options!(
        TensorOptions,
        entries = out.join("entries.txt"),
        symmetric = true,
        shape = [size; 3],
        first_index = 0,
        solver = method.clone(),
        solver.tau = weights.sum(),
        run.threads = 1
    ))?;
    std::fs::remove_dir_all(out)?;
    let atoms = concatenate![Axis(1), factor, model.factors[0]];
    let difference = concatenate![Axis(0), weights, -model.weights];
    Ok(difference.dot(&atoms.t().dot(&atoms).powi(3).dot(&difference)).abs().sqrt())
}

/// The share of the trials in which the default method recovers the tensor. It needs a few
/// iterations where it succeeds at all.
fn success(setup: &Setup, problem: (usize, f64), trials: u64) -> Result<f64> {
    let method = options!(SolverOptions, max_iters = 12);
    let errors = each(0..trials, |seed| error(setup, problem, seed, &method))?;
    Ok(mean(errors.into_iter().map(|error| f64::from(error < RECOVERED))))
}

pub fn figure_5(setup: &Setup, report: &mut Report) -> Result<()> {
    let shares = setup.pick(&[0.1, 0.4][..], &[0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4]);
    let rates = shares.iter().map(|&share| success(setup, (20, share), setup.pick(2, 20)));
    let rates = rates.collect::<Result<Vec<_>>>()?;
    report
        .claim(
            "Figure 5, default, n = 20",
            "Recovery from far fewer entries than by unfolding",
            &format!(
                "Success {} from shares of {}",
                figures(rates.clone()),
                figures(shares.to_vec())
            ),
            (
                "Nine in ten from a share of 0.4, too few for unfolding",
                rates[rates.len() - 1] >= 0.9,
            ),
        )
        .in_part("Unfolding was not run");
    let plot = Plot::new("Figure 5", "share observed", "share recovered");
    report.plot(plot.line("n = 20", shares.iter().copied().zip(rates)))
}

pub fn figure_6(setup: &Setup, report: &mut Report) -> Result<()> {
    const PAPER: &str = "Reliable from 10% at n = 50; unfolding needs 45%";
    let (sizes, quoted) = setup.pick((&[30][..], 30), (&[20, 30, 40, 50, 60], 50));
    let shares = setup.pick(&[0.1][..], &[0.01, 0.02, 0.05, 0.1]);
    let (mut plot, mut rate) = (Plot::new("Figure 6", "share observed", "share recovered"), 0.0);
    for &size in sizes {
        let mut points = Vec::new();
        for &share in shares {
            let found = success(setup, (size, share), setup.pick(2, 10))?;
            rate = if (size, share) == (quoted, 0.1) { found } else { rate };
            points.push((share, found));
        }
        plot = plot.line(&format!("n = {size}"), points);
    }
    let ours = format!("Success {} from 10% at n = {quoted}", figure(rate));
    report.claim("Figure 6, default", PAPER, &ours, ("Nine in ten within 1e-4", rate >= 0.9));

    let iterations = 100;
    let method = published(Algorithm::Cogent, 0.0, iterations);
    let errors = each(0..setup.pick(1, 4), |seed| error(setup, (quoted, 0.1), seed, &method))?;
    let ours = format!("Errors of {} after {iterations} iterations", figures(errors.clone()));
    let rule = ("All within 1e-4", errors.iter().all(|&error| error < RECOVERED));
    report.claim("Figure 6, CoGEnT", "The same", &ours, rule);
    report.plot(plot)
}
