//! What a release has stored must open in every later one. The files in `tests/stored/v1` were
//! written by the first release, from simulated ratings, and must never be written again.

use std::{fs, os::unix::fs::symlink};

use crate::support::{Scratch, number};

fn with_version_one() -> Scratch {
    let scratch = Scratch::new();
    symlink(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stored/v1"), scratch.path("v1")).unwrap();
    scratch
}

fn assert_reaches_the_stored_optimum(scratch: &Scratch, summary: &serde_json::Value) {
    let stored = number(&scratch.json("v1/model/summary.json"), "objective");
    assert!(
        summary["status"] == "converged"
            && (number(summary, "objective") / stored - 1.0).abs() < 1e-4,
        "{summary}"
    );
}

#[test]
fn a_model_predicts_and_recommends_what_it_did() {
    let scratch = with_version_one();
    assert_eq!(
        scratch.run("predict v1/model v1/pairs.csv").output,
        scratch.text("v1/predictions.csv")
    );
    let items = |text: &str| {
        text.lines().map(|line| line.split(',').nth(1).unwrap().to_string()).collect::<Vec<_>>()
    };
    assert_eq!(
        items(&scratch.run("recommend v1/model --top 3 --user 7").output),
        items(&scratch.text("v1/recommended.csv"))
    );
}

#[test]
fn a_store_is_solved_and_a_checkpoint_is_resumed() {
    let (scratch, line) =
        (with_version_one(), "complete v1/store --tau 100 --tol 1e-4 --out m --json");
    assert_reaches_the_stored_optimum(&scratch, &scratch.run(line).summary());
    fs::create_dir(scratch.path("m/checkpoint")).unwrap();
    fs::copy(scratch.path("v1/state.bin"), scratch.path("m/checkpoint/state.bin")).unwrap();
    let resumed = scratch.run(&format!("{line} --resume"));
    assert!(resumed.log.contains("resuming after") && !resumed.log.contains("iteration 0"));
    assert_reaches_the_stored_optimum(&scratch, &resumed.summary());
}

#[test]
fn regression_and_tensor_models_predict_what_they_did() {
    let scratch = with_version_one();
    for kind in ["linear", "tensor"] {
        let printed = scratch.run(&format!("predict v1/{kind}/model v1/{kind}/input.csv")).output;
        let stored = scratch.text(&format!("v1/{kind}/predictions.csv"));
        let last = |line: &str| line.rsplit(',').next().unwrap().parse::<f64>().unwrap();
        assert_eq!(printed.lines().count(), stored.lines().count());
        for (printed, stored) in printed.lines().zip(stored.lines()).skip(1) {
            assert!((last(printed) - last(stored)).abs() < 1e-6, "{printed} for {stored}");
        }
    }
}

/// Each folder has a command, the checkpoint of its first iteration, and the objective it came to.
#[test]
fn the_checkpoints_of_the_other_commands_are_resumed() {
    for kind in ["linear", "tensor", "spectrum"] {
        let scratch = with_version_one();
        let job = scratch.json(&format!("v1/{kind}/job.json"));
        fs::create_dir_all(scratch.path("m/checkpoint")).unwrap();
        let state = scratch.path(&format!("v1/{kind}/state.bin"));
        fs::copy(state, scratch.path("m/checkpoint/state.bin")).unwrap();
        let resumed =
            scratch.run(&format!("{} --out m --json --resume", job["command"].as_str().unwrap()));
        resumed.assert_said(&["resuming after iteration 1"]);
        let ratio = number(&resumed.summary(), "objective") / number(&job, "objective");
        assert!((ratio - 1.0).abs() < 1e-4, "{kind}: {ratio}");
    }
}

#[test]
fn a_newer_format_is_refused_by_its_version() {
    let scratch = with_version_one();
    fs::create_dir(scratch.path("future")).unwrap();
    for name in ["summary.json", "store.json"] {
        scratch.write(&format!("future/{name}"), r#"{"format_version": 999}"#);
    }
    scratch.refuse("predict future v1/pairs.csv", &["format version 999"]);
    scratch.refuse("complete future --out m", &["format version 999"]);
}
