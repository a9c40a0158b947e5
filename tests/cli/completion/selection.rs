//! Choosing the model with no flags, and starting from an earlier one.

use super::with_ratings;
use crate::support::{Scratch, number};

const DATA: &str = "complete data/train.csv --test data/test.csv";

#[test]
fn validation_finds_a_model_as_good_as_the_best_of_a_grid() {
    let scratch = with_ratings("--rows 1200 --cols 150 --ratings 40000 --rank 4");
    let error =
        |flags: &str| number(&scratch.solve(&format!("{DATA} --out m {flags}")), "test_rmse");
    let grid =
        [0.7, 1.0, 1.3, 1.7, 2.5].map(|lambda| error(&format!("--tol 1e-2 --lambda {lambda}")));
    let best = grid.into_iter().fold(f64::MAX, f64::min);
    assert!(best < grid[0] && best < grid[4]);
    assert!(
        error("--no-debias") < best + 0.003 && scratch.json("m/summary.json")["debiased"] == false
    );
    assert!(error("") < best);
    let summary = scratch.json("m/summary.json");
    assert!(
        summary["status"] == "selected"
            && summary["debiased"] == true
            && summary["gap_kind"] == "certified"
    );

    let summary = scratch.solve(&format!("{DATA} --out m --validation data/test.csv"));
    assert!((number(&summary, "validation_rmse") - number(&summary, "test_rmse")).abs() < 0.005);
}

#[test]
fn one_forward_step_and_one_sweep_predict_nearly_as_well_as_many() {
    let scratch = with_ratings("--rows 6000 --cols 600 --ratings 400000 --rank 4");
    let error = |flags: &str| {
        let line = format!("{DATA} --out m --lambda 1.2 --max-rank 4 {flags}");
        number(&scratch.solve(&line), "test_rmse")
    };
    let (one, many) = (error("--max-iters 1 --descent-steps 1"), error("--max-iters 6"));
    assert!(one < many + 0.005, "{one} and {many}");
}

#[test]
fn the_hurried_choice_for_large_data_is_near_the_thorough_one() {
    let scratch = with_ratings("--rows 3000 --cols 300 --ratings 150000 --rank 4");
    let thorough = scratch.solve(&format!("{DATA} --out m"));
    // Columns count toward the size of a job, so many with one entry each make it a large one.
    let lone: String = (10_000..40_000).map(|id| format!("{id},{id},{}\n", 3 + id % 2)).collect();
    scratch.write("lone.csv", lone);
    let hurried = scratch.solve(&format!("{DATA} lone.csv --out m"));
    assert!(thorough["gap_kind"] == "certified" && hurried["gap_kind"] == "estimated");
    assert!(number(&hurried, "test_rmse") < number(&thorough, "test_rmse") + 0.01, "{hurried}");
}

#[test]
fn a_noiseless_truth_of_rank_two_is_reported_with_rank_two() {
    let scratch = with_ratings("--preset workshop --rank 2");
    for flags in ["", "--no-bias --no-center"] {
        let summary = scratch.solve(&format!("{DATA} --out m {flags}"));
        let model = super::dense::Dense::read(&scratch, "m");
        let (mask, values) = model.observed(&scratch.text("data/test.csv"));
        assert!(((model.predictions() - values) * mask).abs().iter().all(|&error| error < 1e-2));
        assert!(
            summary["atoms"] == 2 && number(&summary, "test_rmse") < 1e-2,
            "{flags}: {summary}"
        );
    }
}

#[test]
fn the_smallest_matrices_get_finite_models() {
    let scratch = Scratch::new();
    scratch.write("ask.csv", "1,1\n2,2\n9,9\n");
    let constant: String = (0..200).map(|at| format!("{},{},3\n", at / 10, at % 10)).collect();
    for ratings in [
        "1,1,4\n",
        "1,1,4\n1,2,5\n1,3,1\n",
        "1,1,1\n1,2,2\n2,1,3\n2,2,5\n",
        "1,1,0\n2,2,0\n",
        &constant,
    ] {
        scratch.write("train.csv", ratings);
        for flags in [
            "",
            "--local-workers 3",
            "--tau 1",
            "--lambda 0.1 --debias --no-bias --no-center",
            "--noise 0.1",
            "--tau 1 --algorithm cogent --debias",
        ] {
            let summary = scratch.solve(&format!("complete train.csv --out m {flags}"));
            assert!(
                number(&summary, "objective").is_finite() && number(&summary, "iterations") < 500.0,
                "{ratings} {flags}"
            );
            for line in scratch.run("predict m ask.csv").output.lines().skip(1) {
                let prediction: f64 = line.split(',').nth(2).unwrap().parse().unwrap();
                assert!((0.0..=5.0).contains(&prediction), "{ratings} {flags}: {line}");
            }
        }
    }
}

#[test]
fn a_warm_start_reaches_the_optimum_sooner_even_from_outside_the_ball() {
    let scratch = with_ratings("--rows 500 --cols 80 --ratings 10000");
    let text = scratch.text("data/train.csv");
    let older =
        text.lines().enumerate().filter(|(at, line)| at % 50 != 1 && !line.starts_with("7,"));
    scratch.write("older.csv", older.map(|(_, line)| format!("{line}\n")).collect::<String>());
    scratch.solve("complete older.csv --out old --lambda 1.3");
    let solve = |flags: &str| scratch.solve(&format!("{DATA} --out m {flags}"));
    let first_step = |flags: &str| {
        number(
            &solve(&format!("--lambda 1.3 --max-iters 1 --descent-steps 1 {flags}")),
            "objective",
        )
    };
    let optimum = number(&solve("--lambda 1.3"), "objective");
    assert!(first_step("--warm-start old") - optimum < 0.2 * (first_step("") - optimum));
    let [cold, warm] = ["", "--warm-start old"]
        .map(|flags| number(&solve(&format!("--tau 100 {flags}")), "objective"));
    assert!((warm / cold - 1.0).abs() < 1e-3);
    assert_eq!(solve("--warm-start old")["lambda"], 1.3);
}
