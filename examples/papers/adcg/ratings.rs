//! Matrix completion of ratings: Figure 4.

use std::path::PathBuf;

use anyhow::Result;
use cogent_solver::{Algorithm, CompleteOptions, RatingsSimulation, complete, generate_ratings};

use super::{METHODS, Method, by_method};
use crate::kit::{Plot, Report, Setup, each, published};

const PAPER: &str = "ADCG's test RMSE is below the other two methods'";

/// The paper's problem has the mean taken out, and neither biases nor weighting. Validation
/// chooses τ. Gradient flow is one sweep over the factors in each iteration.
fn race(
    report: &mut Report,
    name: &str,
    [train, test]: [PathBuf; 2],
    iterations: usize,
) -> Result<()> {
    let plain = options!(
        CompleteOptions,
        ratings = [train],
        test = test,
        weighting = 0.0,
        no_bias = true,
        solver.no_debias = true,
        run.threads = 1
    );
    let tau = complete(&plain)?.1.tau;
    let runs = each(METHODS, |(_, method)| {
        let algorithm =
            if method == Method::CgmM { Algorithm::FullyCorrective } else { Algorithm::Adcg };
        let mut options = plain.clone();
        options.solver = published(algorithm, tau, iterations);
        options.solver.descent_steps = (method == Method::Flow).then_some(1);
        Ok(complete(&options)?.1)
    })?;
    let last = [0, 1, 2].map(|at| runs[at].test_rmse.unwrap_or(f64::NAN));
    let ours =
        format!("After {iterations} iterations: {}", by_method(last.map(|x| format!("{x:.4}"))));
    report
        .claim(name, PAPER, &ours, ("The least at the end", last[0] < last[1].min(last[2])))
        .in_part("Other ratings than Netflix's").or_because(format!("One sweep is already a scaled step with a line search for every row and column. The objectives are {}", by_method(runs.iter().map(|run| format!("{:.0}", run.objective)))));
    let mut plot = Plot::new(name, "iteration", "test RMSE");
    for ((name, _), run) in METHODS.iter().zip(runs) {
        plot = plot.line(
            name,
            run.trace.iter().filter_map(|step| Some((step.number as f64, step.test_rmse?))),
        );
    }
    report.plot(plot)
}

pub fn run(setup: &Setup, report: &mut Report) -> Result<()> {
    let (out, iterations) = (setup.folder()?, setup.pick(10, 20));
    generate_ratings(&options!(RatingsSimulation, out = &out, rows = setup.pick(400, 2000)))?;
    let files = ["train.csv", "test.csv"].map(|name| out.join(name));
    race(report, "ADCG Figure 4, simulated ratings", files, iterations)?;

    let (name, files) = ("ADCG Figure 4, MovieLens 100K", ["u1.base", "u1.test"]);
    match setup.find(files) {
        Some(files) => race(report, name, files, iterations)?,
        None => report.absent(name, PAPER, &files),
    }

    let (name, paper) = ("ADCG Figure 4, Netflix, default", "Probe RMSE 0.930, in over 7 hours");
    let files = ["netflix-train.csv", "netflix-probe.csv"];
    let Some([train, test]) = setup.find(files) else {
        report.absent(name, paper, &files);
        return Ok(());
    };
    let (_, summary) = complete(&options!(CompleteOptions, ratings = [train], test = test))?;
    let error = summary.test_rmse.unwrap_or(f64::NAN);
    let ours = format!("{error:.4} in {:.0} s", summary.seconds.total);
    report.claim(name, paper, &ours, ("At most the paper's", error <= 0.930));
    Ok(())
}
