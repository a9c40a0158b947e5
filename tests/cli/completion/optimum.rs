//! The convex problem: its optimum, its certificate, and the papers' methods.

use super::{SMALL, dense::Dense, with_ratings};
use crate::support::{Scratch, number};

fn objectives(scratch: &Scratch) -> Vec<f64> {
    scratch
        .text("m/trace.csv")
        .lines()
        .skip(1)
        .map(|line| line.split(',').nth(2).unwrap().parse().unwrap())
        .collect()
}

fn assert_never_rises(scratch: &Scratch, what: &str) {
    // The objective is measured in single precision.
    objectives(scratch)
        .windows(2)
        .for_each(|pair| assert!(pair[1] <= pair[0] * (1.0 + 1e-6), "{what}: {pair:?}"));
}

#[test]
fn the_reported_objective_and_bound_are_those_of_a_dense_svd() {
    for shape in [SMALL, "--rows 130 --cols 260 --ratings 5000 --rank 5"] {
        let scratch = with_ratings(shape);
        let problems = [
            ("", [0.5; 2], Some(5.0), 300.0),
            ("--weighting 0 --no-bias", [0.0; 2], None, 150.0),
            ("--weighting 1 --bias-penalty 2 --no-center", [1.0; 2], Some(2.0), 900.0),
            ("--weighting 0.25 --col-weighting 0.9", [0.25, 0.9], Some(5.0), 400.0),
        ];
        for (flags, alpha, kappa, tau) in problems {
            let solve = |size: String| {
                let summary = scratch
                    .solve(&format!("complete data/train.csv --out m --tol 1e-4 {size} {flags}"));
                assert_eq!(
                    (summary["status"].as_str(), summary["gap_kind"].as_str()),
                    (Some("converged"), Some("certified")),
                    "{size} {flags}"
                );
                assert!(number(&summary, "relative_gap") <= 1e-4 && summary["debiased"] == false);
                assert_never_rises(&scratch, flags);
                (
                    summary,
                    Dense::read(&scratch, "m").evaluate(
                        &scratch.text("data/train.csv"),
                        alpha,
                        kappa,
                    ),
                )
            };
            let check = |summary: &serde_json::Value, objective: f64, bound: f64| {
                assert!(
                    (number(summary, "objective") / objective - 1.0).abs() < 1e-6,
                    "{summary} for {objective}"
                );
                let reported = number(summary, "lower_bound");
                assert!(
                    reported <= bound * (1.0 + 2e-6) && bound <= objective * (1.0 + 1e-7),
                    "{reported}, {bound}, {objective}"
                );
            };
            let (bounded, dense) = solve(format!("--tau {tau}"));
            check(&bounded, dense.loss, dense.bound_under(tau));
            assert!(dense.norm <= tau * (1.0 + 1e-6));

            let lambda = number(&bounded, "lambda");
            let (penalised, dense) = solve(format!("--lambda {lambda}"));
            check(&penalised, dense.loss + lambda * dense.norm, dense.bound_with(lambda));
            assert!(
                (number(&penalised, "tau") / tau - 1.0).abs() < 0.02,
                "the two forms have the same solution"
            );
        }
    }
}

#[test]
fn the_papers_methods_approach_the_optimum_without_rising() {
    let scratch = with_ratings(SMALL);
    let line = "complete data/train.csv --out m --tau 150";
    let optimum = number(&scratch.solve(&format!("{line} --tol 1e-5")), "objective");
    let run = |method: &str| {
        let summary = scratch.solve(&format!("{line} --max-iters 40 --algorithm {method}"));
        if method != "fw" {
            assert_never_rises(&scratch, method);
        }
        let excess = number(&summary, "objective") / optimum - 1.0;
        assert!((-1e-5..0.03).contains(&excess), "{method}: {excess}");
        let dense = Dense::read(&scratch, "m").evaluate(
            &scratch.text("data/train.csv"),
            [0.5; 2],
            Some(5.0),
        );
        assert!(
            dense.norm <= 150.001
                && (dense.loss / number(&summary, "objective") - 1.0).abs() < 1e-5,
            "{method}"
        );
        (excess, number(&summary, "atoms"))
    };
    let methods = [
        "fw",
        "cg",
        "cg-enhanced",
        "fully-corrective",
        "cogent",
        "cogent --truncation remove",
        "cogent --omega 0.2 --eta 0.3",
        "adcg",
    ];
    let [_, cg, _, corrective, rebased, removed, _, adcg] = methods.map(run);
    assert!(adcg.0 < corrective.0 && corrective.0 < cg.0);
    assert!(rebased.1 < cg.1 && removed.1 < cg.1, "truncation keeps the basis smaller");
}

#[test]
fn the_workshop_matrix_is_recovered_with_rank_three() {
    for seed in 0..20 {
        let scratch = with_ratings(&format!("--preset workshop --seed {seed}"));
        let tau = number(&scratch.json("data/truth.json"), "tau");
        let summary = scratch.solve(&format!(
            "complete data/train.csv --out m --tau {tau} --weighting 0 --no-bias --no-center"
        ));
        let model = Dense::read(&scratch, "m");
        let truth = model.observed(&scratch.text("data/train.csv")).1
            + model.observed(&scratch.text("data/test.csv")).1;
        let error = ((&model.low_rank - &truth).pow2().sum() / truth.pow2().sum()).sqrt();
        assert!(
            error < 1e-4 && summary["atoms"] == 3 && summary["status"] == "converged",
            "seed {seed}: {error} in {summary}"
        );
    }
}

#[test]
fn rescaling_the_values_changes_neither_rank_nor_gap() {
    let scratch = with_ratings(SMALL);
    let solve = |scale: f64| {
        let scaled = |line: &str| {
            line.rsplit_once(',')
                .map(|(ids, value)| format!("{ids},{:e}\n", value.parse::<f64>().unwrap() * scale))
        };
        scratch.write(
            "scaled.csv",
            scratch.text("data/train.csv").lines().skip(1).filter_map(scaled).collect::<String>(),
        );
        let summary = scratch
            .solve(&format!("complete scaled.csv --out m --tol 1e-4 --tau {}", 200.0 * scale));
        assert_eq!(summary["status"], "converged");
        (number(&summary, "atoms"), number(&summary, "objective") / (scale * scale))
    };
    let (rank, objective) = solve(1.0);
    for (scaled_rank, scaled_objective) in [1e-25, 1e-8, 1e8, 1e25].map(solve) {
        assert!(scaled_rank == rank && (scaled_objective / objective - 1.0).abs() < 1e-4);
    }
}

#[test]
fn extreme_bounds_and_penalties_have_the_right_optimum() {
    let scratch = with_ratings(SMALL);
    let solve = |size: &str| {
        let summary = scratch.solve(&format!("complete data/train.csv --out m {size}"));
        assert_eq!(summary["status"], "converged", "{size}: {summary}");
        (number(&summary, "atoms"), number(&summary, "objective"))
    };
    let (biases_only, heavy) = (solve("--tau 0"), solve("--lambda 1e9"));
    assert!(biases_only.0 == 0.0 && heavy.0 == 0.0 && (heavy.1 / biases_only.1 - 1.0).abs() < 1e-3);
    assert!((solve("--tau 1e-9").1 / biases_only.1 - 1.0).abs() < 1e-3);
    for slack in ["--tau 1e9", "--lambda 0"] {
        assert!(solve(slack).1 < 1e-8 * biases_only.1, "{slack} fits every entry");
    }
}

#[test]
fn a_noise_level_is_met_by_the_least_bound() {
    let scratch = with_ratings(SMALL);
    let summary = scratch.solve("complete data/train.csv --out m --noise 0.55");
    let model = Dense::read(&scratch, "m");
    let (mask, values) = model.observed(&scratch.text("data/train.csv"));
    let noise = (((values - model.predictions()) * &mask).pow2().sum() / mask.sum()).sqrt();
    assert!((noise / 0.55 - 1.0).abs() < 3e-3 && summary["status"] == "converged", "{noise}");
    assert_eq!(scratch.solve("complete data/train.csv --out m --noise 9")["atoms"], 0);
}

#[test]
fn each_limit_ends_the_run_with_its_status_and_a_warning() {
    let scratch = with_ratings(SMALL);
    let limits = [
        ("--max-iters 2", "iteration_limit"),
        ("--max-rank 2", "atom_limit"),
        ("--max-atoms 0", "atom_limit"),
        ("--stall-tol 1e-2", "stalled"),
        ("--time-limit 0", "time_limit"),
    ];
    for (flags, status) in limits {
        let ended = scratch
            .run(&format!("complete data/train.csv --out m --tau 400 --tol 1e-5 --json {flags}"));
        assert_eq!(ended.summary()["status"], status, "{flags}");
        ended.assert_said(&["warning: stopped before"]);
    }
}
