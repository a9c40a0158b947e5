//! Sparse recovery on small problems: Tables I and II, Figure 2, and the ICASSP paper's Figure 1.

use anyhow::Result;
use cogent_solver::{Algorithm, LinearData, Operator, SolveOptions, SolverOptions};

use crate::kit::{
    Plot, Report, Setup, each, figure, figures, published,
    score::{WITHIN_SLACK, distance, is_within_slack, mean, means, nmse},
    simulate::{Sensing, estimate},
};

pub fn table_1(setup: &Setup, report: &mut Report) -> Result<()> {
    let [rows, cols, nonzeros, iterations] = [600, 2000, 100, 1000].map(|n| n / setup.pick(2, 1));
    let problem = |seed| Sensing::sparse([rows, cols, nonzeros], 0.05, seed);
    let problems = Vec::from_iter((0..setup.pick(2, 5)).map(problem));
    let errors = |solver: SolverOptions| -> Result<[f64; 2]> {
        let trials = each(&problems, |problem| {
            let mut solver = solver.clone();
            solver.tau = Some(problem.norm());
            let (found, truth) = (problem.lasso(solver)?.0, &problem.truth);
            Ok([100.0 * nmse(&found, truth), 100.0 * mean((found - truth).abs())])
        });
        Ok(means(&trials?))
    };
    let optimum = figures(errors(SolverOptions::default())?);
    let method = |algorithm: Algorithm| {
        options!(SolverOptions, algorithm = algorithm, max_iters = iterations, stall_tol = 1e-8)
    };
    for (name, solver, paper) in [
        ("Frank-Wolfe", method(Algorithm::Fw), [5.848, 0.954]),
        ("fully corrective", method(Algorithm::FullyCorrective), [2.312, 0.887]),
        ("CG", method(Algorithm::Cg), [3.993, 0.682]),
        ("CG with enhancement", method(Algorithm::CgEnhanced), [2.314, 0.886]),
        ("CoGEnT", method(Algorithm::Cogent), [1.030, 0.348]),
        ("--debias", options!(SolverOptions, debias = true), [1.030, 0.348]),
    ] {
        let (debiased, ours) = (solver.debias, errors(solver)?);
        let rule = (WITHIN_SLACK, is_within_slack(&ours, &paper));
        let paper = format!("NMSE and ℓ1 error × 100: {}", figures(paper));
        let row = report.claim(&format!("Table I, {name}"), &paper, &figures(ours), rule);
        row.or_because(format!(
            "The convex optimum has {optimum} on these draws, and 2.31, 0.887 on the paper's"
        ));
        if debiased {
            row.in_part("CoGEnT's figure, by a refit that the paper does not make");
        }
    }
    Ok(())
}

pub fn table_2(setup: &Setup, report: &mut Report) -> Result<()> {
    const PAPER: [f64; 7] = [0.172, 0.131, 0.039, 0.057, 0.058, 0.059, 0.063];
    let [rows, cols, nonzeros, iterations] = [500, 2000, 100, 1000].map(|n| n / setup.pick(2, 1));
    let problem = |seed| Sensing::sparse([rows, cols, nonzeros], 0.05, seed);
    let problems = Vec::from_iter((0..setup.pick(1, 3)).map(problem));
    let factors = [0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0];
    let (mut ours, mut floors) = (Vec::new(), Vec::new());
    for factor in factors {
        let [error, floor] = means(&each(&problems, |problem| {
            let (tau, truth) = (factor * problem.norm(), &problem.truth);
            let found = problem.lasso(published(Algorithm::Cogent, tau, iterations))?.0;
            // No x within the bound is nearer to the truth than the truth's own projection.
            let whole = LinearData::new(Operator::identity(cols), truth.clone());
            let nearest = estimate(whole, &options!(SolveOptions, solver.tau = tau))?.0;
            Ok([nmse(&found, truth), nmse(&nearest, truth)])
        })?);
        ours.push(error);
        floors.push(floor);
    }
    for (name, span) in [("τ of ¼ and ½ the truth's", 0..2), ("τ of 1 to 16 times", 2..7)] {
        let (ours, paper) = (&ours[span.clone()], &PAPER[span.clone()]);
        let row = report.claim(
            &format!("Table II, {name}"),
            &format!("NMSE {}", figures(paper.to_vec())),
            &figures(ours.to_vec()),
            (WITHIN_SLACK, is_within_slack(ours, paper)),
        );
        if span.start == 0 {
            let floors = figures(floors[span].to_vec());
            row.or_because(format!("No x within those bounds has less than {floors}"));
        }
    }
    let plot = Plot::new("Table II", "τ over the truth's norm", "NMSE").log_x();
    report.plot(
        plot.line("CoGEnT", factors.into_iter().zip(ours))
            .line("the paper", factors.into_iter().zip(PAPER)),
    )
}

pub fn figure_2(setup: &Setup, report: &mut Report) -> Result<()> {
    const STEPS: [usize; 9] = [0, 1, 2, 5, 10, 15, 20, 50, 100];
    let problem = |seed| Sensing::sparse([200, 500, 50].map(|n| n / setup.pick(2, 1)), 0.05, seed);
    let problems = Vec::from_iter((0..setup.pick(1, 15)).map(problem));
    let mut results = Vec::new();
    for steps in STEPS {
        let algorithm = if steps == 0 { Algorithm::Cg } else { Algorithm::Cogent };
        results.push(means(&each(&problems, |problem| {
            let mut solver = published(algorithm, problem.norm(), setup.pick(1000, 10_000));
            (solver.enhance_steps, solver.tol) = (Some(steps), Some(1e-3));
            let (found, summary) = problem.lasso(solver)?;
            Ok([summary.seconds.solve, summary.iterations as f64, nmse(&found, &problem.truth)])
        })?));
    }
    let (none, some, most) = (results[0], results[5], results[8]);
    report.claim(
        "Figure 2, enhancement",
        "It saves iterations",
        &format!("{:.0} to a gap of 1e-3 with 15 steps; {:.0} with none", some[1], none[1]),
        ("At most half the iterations", some[1] <= 0.5 * none[1]),
    );
    let least = results.iter().map(|result| result[0]).fold(f64::MAX, f64::min);
    let moderate = results[4][0].min(some[0]);
    let ours = format!(
        "{} s at 10 or 15; the least is {} s; {} s at 100",
        figure(moderate),
        figure(least),
        figure(most[0])
    );
    let rule = ("Within a fifth of the least time", moderate <= 1.2 * least);
    report.claim("Figure 2, time", "Least at 10 to 15 steps", &ours, rule).timed();
    for (name, at) in [("seconds", 0), ("NMSE", 2)] {
        let points = STEPS.iter().zip(&results).map(|(&steps, all)| (steps as f64, all[at]));
        let plot = Plot::new("Figure 2", "enhancement steps", name).line("CoGEnT", points);
        report.plot(if at == 0 { plot.log_y() } else { plot })?;
    }
    Ok(())
}

pub fn icassp(setup: &Setup, report: &mut Report) -> Result<()> {
    let trials = each(0..setup.pick(2, 10), |seed| {
        let [noisy, exact] = [0.1, 0.0].map(|noise| Sensing::sparse([80, 500, 20], noise, seed));
        let error = |problem: &Sensing, solver| -> Result<f64> {
            Ok(distance(&problem.lasso(solver)?.0, &problem.truth).powi(2) / 500.0)
        };
        let method = |algorithm| error(&noisy, published(algorithm, 1.1 * noisy.norm(), 200));
        let noiseless = error(&exact, options!(SolverOptions, tau = exact.norm()))?;
        Ok([method(Algorithm::Cogent)?, method(Algorithm::Cg)?, noiseless])
    })?;
    let [ours, cg, noiseless] = means(&trials);
    let text = format!("{}; CG {}", figure(ours), figure(cg));
    report
        .claim(
            "ICASSP Figure 1, 20 of 500 from 80",
            "MSE 1e-4; CG 0.037",
            &text,
            (WITHIN_SLACK, is_within_slack(&[ours], &[1e-4])),
        )
        .or_because(format!(
            "80 measurements are too few: without noise, and with τ at the truth's norm, the optimum has {}",
            figure(noiseless)
        ));
    Ok(())
}
