//! The checks of the data before the solve, and the baselines after it.

use cogent_kernels::random::mix;

use super::tables::standard;
use crate::support::{Scratch, number};

/// Simulated ratings from 1 to 5, a third of the cells, each written by `line`.
fn ratings(line: impl Fn(usize, usize, Option<f64>) -> String) -> String {
    let cell = |((row, col), value): ((usize, usize), &f64)| {
        let is_rated = mix(row as u64, col as u64).is_multiple_of(3);
        line(row, col, is_rated.then(|| (value + 3.0).round().clamp(1.0, 5.0)))
    };
    standard(90, 30).indexed_iter().map(cell).collect()
}

fn long(ids: impl Fn(usize, usize) -> String) -> String {
    ratings(|row, col, value| {
        value.map_or(String::new(), |value| format!("{},{value}\n", ids(row, col)))
    })
}

#[test]
fn placeholders_are_counted_and_an_empty_list_is_explained() {
    let scratch = Scratch::new();
    for marker in [0.0, 99.0] {
        let lines = ratings(|row, col, value| format!("{row},{col},{}\n", value.unwrap_or(marker)));
        let count = lines.matches(&format!(",{marker}\n")).count();
        scratch.write("all.csv", lines);
        let remedy = format!("--missing {marker}");
        scratch
            .run("complete all.csv --out model")
            .assert_said(&[&format!("{count} of the 2700"), &remedy]);
        scratch.run("recommend model").assert_said(&["nothing to list for 90 of 90", "--missing"]);
        assert!(!scratch.run(&format!("complete all.csv {remedy}")).log.contains("--missing"));
    }
}

#[test]
fn unknown_ids_are_counted_with_their_likely_cause() {
    let scratch = Scratch::new();
    scratch.write("train.csv", long(|row, col| format!("{row}.0,k{col}")));
    scratch.run("complete train.csv --lambda 5 --out model");
    type Line = fn(usize, usize) -> String;
    let asked: [(Line, &str); 3] = [
        (|row, col| format!("{row},k{col}"), "saved as floats"),
        (|row, col| format!("{row}.0,K{col}"), "case counts"),
        (|row, col| format!("k{col},{row}.0"), "swapped"),
    ];
    for (ids, cause) in asked {
        scratch.write("asked.csv", long(ids));
        let count = format!("{} pairs", long(ids).lines().count());
        scratch.run("predict model asked.csv").assert_said(&["warning", &count, cause]);
        scratch.run("complete train.csv --lambda 5 --test asked.csv").assert_said(&[&count, cause]);
    }
    assert!(!scratch.run("predict model train.csv").log.contains("lacks"));
}

#[test]
fn pairs_of_the_training_data_are_counted_and_never_validate() {
    let (scratch, lines) = (Scratch::new(), long(|row, col| format!("{row},{col}")));
    scratch.write("train.csv", &lines);
    let (count, plain) = (lines.lines().count(), scratch.solve("complete train.csv --out plain"));
    scratch
        .run("complete train.csv --test train.csv --validation train.csv --out leaky --local-workers 2")
        .assert_said(&[&format!("{count} pair(s) of --validation"), &format!("{count} pair(s) of --test")]);
    assert_eq!(scratch.model("leaky"), scratch.model("plain"));
    assert_eq!(
        scratch.json("leaky/summary.json")["validation_baseline"],
        plain["validation_baseline"]
    );
    assert!(number(&plain, "validation_rmse") < number(&plain, "validation_baseline"));
}

#[test]
fn a_model_that_does_not_beat_the_mean_says_so() {
    let scratch = Scratch::new();
    scratch.write("train.csv", "a,x,1\na,y,1\nb,x,5\nc,y,5\n");
    scratch.write("test.csv", "b,y,1\nc,x,2\n");
    let ended = scratch.run("complete train.csv --test test.csv --lambda 1 --out model");
    ended.assert_said(&["does not beat predicting the mean"]);
    assert!(ended.output.contains("against 1.5811 for the mean"), "{}", ended.output);
    assert!(scratch.text("model/report.html").contains("No better than the baseline."));
}

#[test]
fn every_held_out_error_has_a_baseline() {
    let scratch = Scratch::new();
    let values = standard(60, 4);
    let line = |row: ndarray::ArrayView1<f64>| format!("{},{},{}\n", row[0], row[1], row[2]);
    scratch.write(
        "table.csv",
        "a,b,y\n".to_string() + &String::from_iter(values.outer_iter().map(line)),
    );
    let baseline = number(&scratch.solve("solve table.csv --target y"), "validation_baseline");
    assert!((baseline / values.column(2).std(0.0) - 60.0 / 59.0).abs() < 1e-9);

    let entry = |at: usize| format!("{},{},{},{}\n", at % 6, at / 6 % 6, at / 36, 1 + at % 2 * 2);
    scratch.write("tensor.csv", String::from_iter((0..216).map(entry)));
    let summary = scratch.solve("tensor tensor.csv --test tensor.csv");
    assert_eq!(
        ["validation_baseline", "test_baseline"].map(|name| number(&summary, name)),
        [1.0; 2]
    );
}

#[test]
fn a_log_of_pairs_may_have_titles_for_ids() {
    let scratch = Scratch::new();
    let titles = ["Heat", "Toy Story 3", "The Big Lebowski", "Up", "Alien; Aliens; Alien 3"];
    let more = ["Blade Runner", "Dune", "Once Upon a Time", "Jaws", "Top Gun"];
    let titles = [titles, more].concat();
    for separator in [",", "\t", "|"] {
        let pair = |at: usize| format!("u{}{separator}{}\n", at / 4, titles[at * 3 % 10]);
        let lines = String::from_iter((0..80).map(pair));
        scratch.write("log.txt", format!("user{separator}item\n{lines}"));
        let summary = scratch.solve("complete log.txt --lambda 0.5");
        assert_eq!(["rows", "cols", "entries"].map(|name| number(&summary, name)), [20., 10., 80.]);
    }
}
