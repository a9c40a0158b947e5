//! Starting from an earlier model.

use super::{selection::DATA, with_ratings};
use crate::support::number;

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

#[test]
fn a_learned_model_takes_in_new_ratings_sooner_than_a_run_from_nothing() {
    // The second is wide, so that the solver's rows are the file's columns.
    for shape in ["--rows 1500 --cols 200", "--rows 300 --cols 900"] {
        let scratch = with_ratings(&format!("{shape} --ratings 50000 --rank 4"));
        let text = scratch.text("data/train.csv");
        let older =
            text.lines().enumerate().filter(|(at, line)| at % 5 != 1 && !line.starts_with("7,"));
        scratch.write("older.csv", older.map(|(_, line)| format!("{line}\n")).collect::<String>());
        let old = scratch.solve("complete older.csv --test data/test.csv --out old");
        let [cold, warm] =
            ["", "--warm-start old"].map(|flags| scratch.solve(&format!("{DATA} --out m {flags}")));
        let [old_error, cold_error, error] =
            [&old, &cold, &warm].map(|run| number(run, "test_rmse"));
        assert!(
            error < old_error && error < cold_error + 0.003,
            "{old_error} {cold_error} {error}"
        );
        assert!(
            number(&warm, "iterations") < number(&cold, "iterations")
                && warm["format_version"] == 2
        );
    }
}
