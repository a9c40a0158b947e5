//! Sparse recovery on large problems: Figures 1 and 3, and Table III.
//!
//! Every iteration of a published method reads all of Φ, so those run on one draw.

use anyhow::Result;
use cogent_solver::{Algorithm, Iteration, SolverOptions, Summary};

use crate::kit::{
    Plot, Report, Setup, each, figure, figures, published,
    score::{WITHIN_SLACK, is_within_slack, mean, nmse},
    simulate::Sensing,
};

const METHODS: [(&str, Algorithm); 2] = [("CoGEnT", Algorithm::Cogent), ("CG", Algorithm::Cg)];

/// The NMSE and the summary of each of the two methods.
fn both(problem: &Sensing, iterations: usize) -> Result<Vec<(f64, Summary)>> {
    each(METHODS, |(_, algorithm)| {
        let mut solver = published(algorithm, problem.norm(), iterations);
        solver.stall_tol = Some(1e-4);
        let (found, summary) = problem.lasso(solver)?;
        Ok((nmse(&found, &problem.truth), summary))
    })
}

fn optimum(problem: &Sensing) -> Result<[f64; 2]> {
    let (found, summary) =
        problem.lasso(options!(SolverOptions, tau = problem.norm(), tol = 1e-4))?;
    Ok([nmse(&found, &problem.truth), summary.seconds.solve])
}

/// The course of Table III's runs. The paper's figure has the same size, but a σ of 0.01 and 5,000
/// iterations.
fn figure_1(report: &mut Report, runs: &[(f64, Summary)], iterations: usize) -> Result<()> {
    const OTHER_RUNS: &str = "With Table III's noise and iterations";
    let [ours, cg] = [&runs[0].1, &runs[1].1];
    report
        .claim(
            "Figure 1, by iterations",
            "CoGEnT's objective falls faster than CG's",
            &format!(
                "{} against {} after {iterations}",
                figure(ours.objective),
                figure(cg.objective)
            ),
            ("A lower objective at the end", ours.objective < cg.objective),
        )
        .in_part(OTHER_RUNS);
    let seconds = ours.seconds.solve.min(cg.seconds.solve);
    let reached = |summary: &Summary| {
        let so_far = summary.trace.iter().filter(|step| step.seconds <= seconds);
        so_far.map(|step| step.objective).fold(f64::INFINITY, f64::min)
    };
    let [ours, cg] = [ours, cg].map(reached);
    let text = format!("{} against {} after {} s", figure(ours), figure(cg), figure(seconds));
    let rule = ("A lower objective when the first of them ends", ours < cg);
    report.claim("Figure 1, by time", "The same", &text, rule).in_part(OTHER_RUNS).timed();

    for by in ["iteration", "seconds"] {
        let point = |step: &Iteration| {
            (if by == "seconds" { step.seconds } else { step.number as f64 }, step.objective)
        };
        let mut plot = Plot::new("Figure 1", by, "objective").log_y();
        for ((name, _), (_, summary)) in METHODS.iter().zip(runs) {
            plot = plot.line(name, summary.trace.iter().map(point));
        }
        report.plot(plot)?;
    }
    Ok(())
}

pub fn table_3_and_figure_1(setup: &Setup, report: &mut Report) -> Result<()> {
    let [rows, cols, nonzeros, iterations] =
        [5000, 20_000, 1000, 1000].map(|n| n / setup.pick(10, 1));
    let problem = |seed| Sensing::sparse([rows, cols, nonzeros], 0.05, seed);
    let runs = both(&problem(0), iterations)?;
    let optima = each(0..setup.pick(2, 5), |seed| optimum(&problem(seed)))?;
    let default = [0, 1].map(|at| mean(optima.iter().map(|all| all[at])));
    let [cogent, cg] = [0, 1].map(|at| [runs[at].0, runs[at].1.seconds.solve]);
    for (name, ours, paper, context) in [
        ("CG", cg, 0.2185, " in 457 s"),
        ("CoGEnT", cogent, 0.0436, " in 1,042 s"),
        ("default", default, 0.0436, "; Subspace Pursuit 0.0488, GraDeS 1.06, CoSaMP 1.56"),
    ] {
        report.claim(
            &format!("Table III, {name}"),
            &format!("NMSE {paper}{context}"),
            &format!("{} in {} s", figure(ours[0]), figure(ours[1])),
            (WITHIN_SLACK, is_within_slack(&ours[..1], &[paper])),
        );
    }
    figure_1(report, &runs, iterations)
}

pub fn figure_3(setup: &Setup, report: &mut Report) -> Result<()> {
    const NOISES: [f64; 4] = [0.0, 0.1, 0.3, 1.0];
    let [rows, cols, nonzeros, iterations] =
        [3000, 10_000, 300, 1000].map(|n| n / setup.pick(10, 1));
    let mut errors = Vec::new();
    for noise in NOISES {
        let problem = Sensing::sparse([rows, cols, nonzeros], noise, 0);
        let runs = both(&problem, iterations)?;
        let power = mean(problem.truth.pow2());
        errors.push([runs[0].0, runs[1].0, optimum(&problem)?[0]].map(|share| share * power));
    }
    let of = |method: usize| errors.iter().map(move |all| all[method]);
    report
        .claim(
            "Figure 3, σ of 0, 0.1, 0.3 and 1",
            "CoGEnT's MSE is the least at every noise level",
            &format!("{}; CG {}", figures(of(0)), figures(of(1))),
            ("Below CG's at every level", errors.iter().all(|[ours, cg, _]| ours < cg)),
        )
        .in_part("The greedy rivals were not run")
        .or_because(format!("The convex optimum, which CoGEnT approaches, has {}", figures(of(2))));
    let mut plot = Plot::new("Figure 3", "σ", "MSE");
    for (method, name) in ["CoGEnT", "CG", "the optimum"].into_iter().enumerate() {
        plot = plot.line(name, NOISES.into_iter().zip(of(method)));
    }
    report.plot(plot)
}
