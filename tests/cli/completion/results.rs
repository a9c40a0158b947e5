//! What a run leaves behind, and what it refuses.

use std::fs;

use super::{SMALL, dense::Dense, with_ratings};
use crate::support::number;

#[test]
fn predictions_the_test_error_and_the_arrays_agree() {
    // Wide, so that the solver's rows are the file's columns.
    let scratch = with_ratings("--rows 40 --cols 90 --ratings 1500 --rank 3");
    let summary = scratch.solve("complete data/train.csv --test data/test.csv --out m");
    let value = |line: &str| line.split(',').nth(2).unwrap().parse::<f64>().unwrap();
    let (test, predicted) =
        (scratch.text("data/test.csv"), scratch.run("predict m data/test.csv").output);
    let errors: Vec<f64> = test
        .lines()
        .zip(predicted.lines())
        .skip(1)
        .map(|(truth, line)| (value(truth) - value(line)).powi(2))
        .collect();
    assert!(
        ((errors.iter().sum::<f64>() / errors.len() as f64).sqrt() - number(&summary, "test_rmse"))
            .abs()
            < 1e-5
    );

    let model = Dense::read(&scratch, "m");
    let (mask, values) = model.observed(&scratch.run("predict m data/train.csv").output);
    assert!(
        ((model.predictions().clamp(1.0, 5.0) - values) * mask)
            .abs()
            .iter()
            .all(|&difference| difference < 1e-5)
    );
    let trace = scratch.text("m/trace.csv");
    assert_eq!(
        trace.lines().next(),
        Some("iteration,seconds,objective,relative_gap,atoms,test_rmse")
    );
    assert_eq!(trace.lines().count() as f64, number(&summary, "iterations") + 1.0);
}

#[test]
fn bad_input_and_bad_settings_are_refused_and_the_earlier_model_stays() {
    let scratch = with_ratings(SMALL);
    scratch.solve("complete data/train.csv --out m --lambda 2");
    let listing = || {
        fs::read_dir(scratch.path("m"))
            .unwrap()
            .map(|entry| fs::read(entry.unwrap().path()).unwrap())
            .collect::<Vec<_>>()
    };
    let before = listing();
    scratch.write("bad.csv", "1,1,4\n1,2,5\n2,1,abc\n");
    // Past the first block of text, so that its line number is added up across threads.
    scratch.write("late.csv", format!("{}7,7\n", "1234,567,4\n".repeat(200_000)));
    let refusals = [
        ("bad.csv", "bad.csv, line 3: expected a number"),
        ("late.csv", "late.csv, line 200001: expected 3 fields"),
        ("absent.csv", "absent.csv"),
        ("data/train.csv --test bad.csv", "bad.csv, line 3"),
        ("data/train.csv --tau -1", "--tau"),
        ("data/train.csv --tau nan", "--tau"),
        ("data/train.csv --tau 1 --lambda 1", "only one of"),
        ("data/train.csv --weighting 2", "--weighting"),
        ("data/train.csv --threads 0", "--threads"),
        ("data/train.csv --shards 0", "--shards"),
        ("data/train.csv --max-rank 100000", "--max-rank"),
        ("data/train.csv --time-limit inf", "--time-limit"),
        ("data/train.csv --local-workers 0", "--local-workers"),
        ("data/train.csv --workers a:b", "HOST:PORT"),
        ("data/train.csv --algorithm cg", "needs --tau"),
        ("data/train.csv --warm-start data", "summary.json"),
        ("data/train.csv --checkpoint bad.csv/inside", "cannot write checkpoints"),
    ];
    for (flags, message) in refusals {
        scratch.refuse(&format!("complete {flags} --out m"), &[message]);
        assert!(listing() == before, "{flags}");
    }
    scratch.refuse("complete data/train.csv --out bad.csv", &["cannot write results"]);
    scratch.refuse("complete bad.csv --out new", &["line 3"]);
    assert!(!scratch.path("new").exists());
}

#[test]
fn results_can_go_among_other_files_and_logs_are_plain_lines() {
    let scratch = with_ratings(SMALL);
    let ended = scratch.run("complete data/train.csv --out . --lambda 2");
    assert!(
        scratch.path("u.npy").exists()
            && scratch.path("data/train.csv").exists()
            && !scratch.path("checkpoint").exists()
    );
    assert!(ended.log.contains("solve 1:") && !ended.log.contains(['\r', '\x1b']));
    assert_eq!(scratch.run("complete data/train.csv --out . --lambda 2 --quiet").log, "");
}
