//! What a release has stored must open in every later one. The files in `tests/stored` come from
//! simulated data, and must never be written again. The first release wrote those that begin with
//! `v1`.

use std::{fs, os::unix::fs::symlink};

use cogent_formats::table::Table;

use crate::support::{Scratch, number};

fn with_stored() -> Scratch {
    let scratch = Scratch::new();
    for name in
        ["v1", "v1-chosen", "v1-folds", "v1-localize", "v2", "v2-off-grid", "v3", "v3-off-grid"]
    {
        let stored = format!("{}/tests/stored/{name}", env!("CARGO_MANIFEST_DIR"));
        symlink(stored, scratch.path(name)).unwrap();
    }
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

/// Compares one field of two CSV files.
fn assert_same_numbers(printed: &str, stored: &str, field: usize) {
    let value = |line: &str| line.split(',').nth(field).unwrap().parse::<f64>().unwrap();
    assert_eq!(printed.lines().count(), stored.lines().count());
    for (printed, stored) in printed.lines().zip(stored.lines()).skip(1) {
        assert!((value(printed) - value(stored)).abs() < 1e-6, "{printed} for {stored}");
    }
}

#[test]
fn a_model_predicts_and_recommends_what_it_did() {
    let scratch = with_stored();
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
    let (scratch, line) = (with_stored(), "complete v1/store --tau 100 --tol 1e-4 --out m --json");
    assert_reaches_the_stored_optimum(&scratch, &scratch.run(line).summary());
    fs::create_dir(scratch.path("m/checkpoint")).unwrap();
    fs::copy(scratch.path("v1/state.bin"), scratch.path("m/checkpoint/state.bin")).unwrap();
    let resumed = scratch.run(&format!("{line} --resume"));
    assert!(resumed.log.contains("resuming after") && !resumed.log.contains("iteration 0"));
    assert_reaches_the_stored_optimum(&scratch, &resumed.summary());
}

/// The summary of a `job` that goes on from the stored checkpoint of its `stage`.
fn resume(
    scratch: &Scratch,
    folder: &str,
    stage: &str,
    job: &serde_json::Value,
) -> serde_json::Value {
    fs::create_dir_all(scratch.path("m/checkpoint")).unwrap();
    let state = scratch.path(&format!("{folder}/{stage}.bin"));
    fs::copy(state, scratch.path("m/checkpoint/state.bin")).unwrap();
    let resumed =
        scratch.run(&format!("{} --out m --json --resume", job["command"].as_str().unwrap()));
    resumed.assert_said(&[job["said"].as_str().unwrap_or("resuming after iteration")]);
    resumed.summary()
}

/// Each folder has checkpoints of runs with no bound, and what those runs' tests came to.
#[test]
fn the_choice_of_a_model_is_resumed_from_any_stage() {
    let scratch = with_stored();
    for folder in ["v1-chosen", "v2", "v3"] {
        for (stage, job) in scratch.json(&format!("{folder}/jobs.json")).as_object().unwrap() {
            let summary = resume(&scratch, folder, stage, job);
            let is_as_good = match job["ndcg"].as_f64() {
                Some(stored) => number(&summary["test_lists"], "ndcg") > 0.97 * stored,
                None => number(&summary, "test_rmse") < 1.005 * number(job, "test_rmse"),
            };
            assert!(summary["status"] == "selected" && is_as_good, "{folder}, {stage}: {summary}");
        }
    }
}

#[test]
fn a_learned_model_predicts_and_folds_in_what_it_did_and_any_model_starts_a_run() {
    let scratch = with_stored();
    assert_same_numbers(
        &scratch.run("predict v2/model v1-chosen/test.csv").output,
        &scratch.text("v2/predictions.csv"),
        2,
    );
    let listed = scratch.run("recommend v2/model --top 3 --ratings v2/new.csv").output;
    assert_same_numbers(&listed, &scratch.text("v2/recommended.csv"), 2);
    for folder in ["v1-chosen", "v2"] {
        let line = "complete v1-chosen/train.csv --test v1-chosen/test.csv --out m";
        let summary = scratch.solve(&format!("{line} --warm-start {folder}/model"));
        let stored = number(&scratch.json(&format!("{folder}/model/summary.json")), "test_rmse");
        assert!(number(&summary, "test_rmse") < 1.005 * stored, "{folder}: {summary}");
    }
}

#[test]
fn scaled_implicit_and_sampled_models_predict_and_fold_in_what_they_did() {
    let scratch = with_stored();
    for kind in ["columns", "log", "implicit", "sampled"] {
        let printed = scratch.run(&format!("predict v3/{kind} v3/pairs.csv")).output;
        assert_same_numbers(&printed, &scratch.text(&format!("v3/{kind}.csv")), 2);
        let listed =
            scratch.run(&format!("recommend v3/{kind} --top 3 --ratings v2/new.csv")).output;
        assert_same_numbers(&listed, &scratch.text(&format!("v3/{kind}-new.csv")), 2);
    }
    let printed = scratch.run("predict v3/sampled v3/pairs.csv --deviation").output;
    assert_same_numbers(&printed, &scratch.text("v3/sampled.csv"), 4);
}

#[test]
fn regression_and_tensor_models_predict_what_they_did() {
    let scratch = with_stored();
    for kind in ["linear", "tensor"] {
        let printed = scratch.run(&format!("predict v1/{kind}/model v1/{kind}/input.csv")).output;
        let stored = scratch.text(&format!("v1/{kind}/predictions.csv"));
        let last = stored.lines().next().unwrap().matches(',').count();
        assert_same_numbers(&printed, &stored, last);
    }
}

/// Each folder has a command, the checkpoint of its first iteration, and the objective it came to.
#[test]
fn the_checkpoints_of_the_other_commands_are_resumed() {
    for kind in ["linear", "tensor", "spectrum"] {
        let scratch = with_stored();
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

/// The folders are named for the version of their checkpoints. Where the search has changed since, the
/// choice begins again, and finds the planted sources.
#[test]
fn the_choice_of_sources_off_the_grid_is_resumed() {
    let scratch = with_stored();
    for folder in ["v2-off-grid", "v3-off-grid"] {
        for (name, job) in scratch.json(&format!("{folder}/jobs.json")).as_object().unwrap() {
            let summary = resume(&scratch, folder, name, job);
            assert!(
                summary["status"] == "selected" && summary["atoms"] == job["atoms"],
                "{folder}: {summary}"
            );
        }
    }
}

/// Folds of the first version begin again, and may then choose the next penalty.
#[test]
fn the_choice_of_a_linear_model_is_resumed() {
    let scratch = with_stored();
    for folder in ["v1-folds", "v3/linear"] {
        for (stage, job) in scratch.json(&format!("{folder}/jobs.json")).as_object().unwrap() {
            let summary = resume(&scratch, folder, stage, job);
            let most = if stage == "fold" { 0.3 } else { 1e-4 };
            let ratio = number(&summary, "objective") / number(job, "objective");
            assert!(
                summary["status"] == "selected" && (ratio - 1.0).abs() < most,
                "{stage}: {summary}"
            );
        }
    }
}

#[test]
fn a_classifier_with_categories_predicts_what_it_did() {
    let scratch = with_stored();
    let printed = scratch.run("predict v3/classifier v3/houses.csv").output;
    assert_same_numbers(&printed, &scratch.text("v3/classifier.csv"), 2);
    assert!(printed.contains(",yes,") && printed.contains(",no,"));
}

/// The checkpoint is that of the first batch of frames, with the localisations that it vouches for.
#[test]
fn the_checkpoint_of_a_stack_is_resumed() {
    let scratch = with_stored();
    fs::create_dir_all(scratch.path("m/checkpoint")).unwrap();
    for name in ["state.bin", "localizations.bin"] {
        let stored = fs::read(scratch.path(&format!("v1-localize/{name}"))).unwrap();
        scratch.write(&format!("m/checkpoint/{name}"), stored);
    }
    let job = scratch.json("v1-localize/job.json");
    let resumed =
        scratch.run(&format!("{} --out m --json --resume", job["command"].as_str().unwrap()));
    resumed.assert_said(&["resuming after iteration 1"]);
    assert_eq!(
        (&resumed.summary()["frames"], &resumed.summary()["iterations"]),
        (&job["frames"], &job["iterations"])
    );
    let table =
        |folder: &str| Table::read(&scratch.path(&format!("{folder}/localizations.csv"))).unwrap();
    let [ours, theirs] =
        ["m", "v1-localize"].map(|folder| table(folder).matrix(&[1, 2, 3, 4]).unwrap());
    assert_eq!(ours.dim(), theirs.dim());
    // The frames after the checkpoint are fitted anew, to well within their errors: in nanometres and photons.
    let misses = (ours - theirs).abs();
    assert!(
        misses
            .rows()
            .into_iter()
            .all(|miss| miss[0] == 0.0 && miss[1].hypot(miss[2]) < 1.0 && miss[3] < 10.0),
        "{misses}"
    );
}

#[test]
fn a_newer_format_is_refused_by_its_version() {
    let scratch = with_stored();
    fs::create_dir(scratch.path("future")).unwrap();
    for name in ["summary.json", "store.json"] {
        scratch.write(&format!("future/{name}"), r#"{"format_version": 999}"#);
    }
    scratch.refuse("predict future v1/pairs.csv", &["format version 999"]);
    scratch.refuse("complete future --out m", &["format version 999"]);
}
