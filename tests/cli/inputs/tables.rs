//! What each column of a table is taken for, and the units in which `complete` fits it.

use cogent_kernels::random::{mix, normal_matrix, stream};
use cogent_solver::CompletionModel;
use ndarray::{Array1, Array2};

use super::{case::Case, records};
use crate::support::{Scratch, number};

/// Simulated measurements of rank 2 with noise of 0.3, in standard units.
pub fn standard(rows: usize, cols: usize) -> Array2<f64> {
    let normal = |purpose, rows, cols| normal_matrix(&mut stream(5, purpose), rows, cols);
    let loadings =
        Array2::from_shape_fn((2, cols), |(k, col)| (col as f64 + 1.57 * k as f64).sin());
    normal(0, rows, 2).dot(&loadings) + normal(1, rows, cols) * 0.3
}

pub fn is_hole(row: usize, col: usize) -> bool {
    mix(mix(7, row as u64), col as u64) % 100 < 15
}

/// The unit of a column, from a thousandth to a thousand.
pub fn unit(col: usize) -> f64 {
    10_f64.powi(col as i32 % 7 - 3)
}

/// A table of these values with holes. Each line begins with what `lead` gives.
pub fn holed(values: &Array2<f64>, corner: &str, lead: impl Fn(usize) -> String) -> String {
    let names = Vec::from_iter((0..values.ncols()).map(|col| format!("q{col}")));
    let line = |row: usize| {
        let cell =
            |col| if is_hole(row, col) { String::new() } else { values[(row, col)].to_string() };
        format!("{}{}\n", lead(row), Vec::from_iter((0..values.ncols()).map(cell)).join(","))
    };
    format!("{corner}{}\n{}", names.join(","), String::from_iter((0..values.nrows()).map(line)))
}

pub fn measurements(rows: usize, cols: usize) -> Array2<f64> {
    (standard(rows, cols) + 6.0) * Array1::from_shape_fn(cols, unit)
}

/// Checks that the manual's formula gives each of these printed predictions, and returns them.
fn by_formula(scratch: &Scratch, model: &str, pairs: &str) -> Vec<f64> {
    let path = |name: &str| scratch.path(&format!("{model}/{name}.npy"));
    let [u, v] = ["u", "v"]
        .map(|name| ndarray_npy::read_npy::<_, Array2<f32>>(path(name)).unwrap().mapv(f64::from));
    let [s, b, c] = ["s", "row_bias", "col_bias"]
        .map(|name| ndarray_npy::read_npy::<_, Array1<f64>>(path(name)).unwrap());
    assert!(s.iter().is_sorted_by(|a, b| a >= b));
    let [rows, cols] = ["rows", "cols"]
        .map(|name| records(&scratch.text(&format!("{model}/{name}.csv"))).concat());
    let summary = scratch.json(&format!("{model}/summary.json"));
    let clip = |at: usize, otherwise| summary["clip"][at].as_f64().unwrap_or(otherwise);
    let check = |line: &Vec<String>| {
        let [i, j] = [(&rows, 0), (&cols, 1)]
            .map(|(ids, at)| ids.iter().position(|id| *id == line[at]).unwrap());
        let formula = number(&summary, "mean") + b[i] + c[j] + (&u.row(i) * &s).dot(&v.row(j));
        let printed: f64 = line[2].parse().unwrap();
        assert!((formula.clamp(clip(0, f64::MIN), clip(1, f64::MAX)) / printed - 1.0).abs() < 1e-6);
        printed
    };
    records(&scratch.run(&format!("predict {model} {pairs}")).output).iter().map(check).collect()
}

/// Checks that rows which are folded in get about the predictions that they were trained to.
fn assert_folds_in(model: &CompletionModel, entries: impl Fn(usize) -> Vec<(usize, f64)>) {
    for row in 0..5 {
        let profile = model.fold_in(&entries(row)).unwrap();
        for col in 0..model.shape().1 {
            let (folded, trained) = (
                model.predict_profile(&profile, Some(col)),
                model.predict_at(Some(row), Some(col)).value,
            );
            assert!((folded / trained - 1.0).abs() < 0.15, "{folded} for {trained}");
        }
    }
}

#[test]
fn columns_in_different_units_are_standardised_and_the_formula_holds() {
    for (rows, cols) in [(150, 12), (30, 60)] {
        let (scratch, values) = (Scratch::new(), measurements(rows, cols));
        scratch.write("table.csv", holed(&values, "sample,", |row| format!("s{row},")));
        let holes =
            Vec::from_iter(values.indexed_iter().filter(|((row, col), _)| is_hole(*row, *col)));
        let lines = holes.iter().map(|((row, col), value)| format!("s{row},q{col},{value}\n"));
        scratch.write("holes.csv", String::from_iter(lines));
        let error = |model: &str| {
            let fills = by_formula(&scratch, model, "holes.csv").into_iter().zip(&holes);
            let squares =
                fills.map(|(fill, ((_, col), value))| ((fill - *value) / unit(*col)).powi(2));
            (squares.sum::<f64>() / holes.len() as f64).sqrt()
        };
        let ended = scratch.run("complete table.csv --test holes.csv --out model");
        ended.assert_said(&["standardised"]);
        assert!(
            ended.output.contains("for each column's mean, both in column deviations"),
            "{}",
            ended.output
        );
        let summary = scratch.json("model/summary.json");
        assert!(
            number(&summary, "test_rmse") < 0.5 * number(&summary, "test_baseline"),
            "{summary}"
        );
        assert!(error("model") < 0.4, "{}", error("model"));

        let model = CompletionModel::open(scratch.path("model")).unwrap();
        assert_folds_in(&model, |row| {
            let entry = |col| (model.col_index(&format!("q{col}")).unwrap(), values[(row, col)]);
            (0..cols).filter(|&col| !is_hole(row, col)).map(entry).collect()
        });
        scratch.run("complete table.csv --warm-start model --max-iters 1 --out warm");
        assert!(error("warm") < 0.4, "{}", error("warm"));
        scratch.refuse("complete table.csv --warm-start model --scale none", &["--scale"]);
        scratch.assert_same_bytes_anywhere("complete table.csv --shards 3 --checkpoint-every 0");
    }
}

#[test]
fn heavy_tailed_counts_are_fitted_by_their_logarithms() {
    let (scratch, logarithms) = (Scratch::new(), standard(300, 40) * 1.5 + 2.0);
    let count = |row, col| logarithms[(row, col)].exp().ceil();
    let lines = |is_test: bool| {
        let places = ndarray::indices((300, 40))
            .into_iter()
            .filter(|&(row, col)| is_hole(row, col) == is_test);
        String::from_iter(places.map(|(row, col)| format!("{row},{col},{}\n", count(row, col))))
    };
    scratch.write("plays.csv", lines(false));
    scratch.write("test.csv", lines(true));
    // The share of pairs of test entries that are put in the right order.
    let agreement = |model: &str| {
        let truths = records(&format!("a,b,c\n{}", lines(true)))
            .into_iter()
            .map(|line| line[2].parse::<f64>().unwrap());
        let both = Vec::from_iter(by_formula(&scratch, model, "test.csv").into_iter().zip(truths));
        assert!(both.iter().all(|pair| pair.0 >= 1.0));
        let signs = both.iter().zip(&both[1..]).map(|(a, b)| (a.0 - b.0) * (a.1 - b.1));
        signs.clone().filter(|&sign| sign > 0.0).count() as f64
            / signs.filter(|&sign| sign != 0.0).count() as f64
    };
    scratch
        .run("complete plays.csv --test test.csv --out model")
        .assert_said(&["heavy tails", "--scale none"]);
    let summary = scratch.json("model/summary.json");
    assert!(
        agreement("model") > 0.85
            && number(&summary, "test_rmse") < number(&summary, "test_baseline"),
        "{summary}"
    );
    let model = CompletionModel::open(scratch.path("model")).unwrap();
    assert_folds_in(&model, |row| {
        (0..40).filter(|&col| !is_hole(row, col)).map(|col| (col, count(row, col))).collect()
    });
    scratch.run("complete plays.csv --warm-start model --max-iters 1 --out warm");
    assert!(agreement("warm") > 0.85);
    scratch.run("complete plays.csv --lambda 1000").assert_said(&["heavy tails", "--scale log"]);
}

#[test]
fn id_and_time_columns_name_the_rows() {
    let (scratch, answers) =
        (Scratch::new(), standard(40, 6).mapv(|x| (x + 3.0).round().clamp(1.0, 5.0)));
    type Cell = fn(usize) -> String;
    let leads: [(&str, Cell); 5] = [
        ("respondent_id", |row| (10_000 + mix(1, row as u64) % 90_000).to_string()),
        ("Nummer", |row| (1001 + 3 * row).to_string()),
        ("timestamp", |row| (1_600_000_000 + mix(1, row as u64) % 9_000_000).to_string()),
        ("year", |row| (1980 + row).to_string()),
        ("when", |row| format!("{}-03-01", 1980 + row)),
    ];
    for (name, id) in leads {
        scratch.write("survey.csv", holed(&answers, &format!("{name},"), |row| id(row) + ","));
        scratch
            .run("complete survey.csv --out model")
            .assert_said(&[&format!("named by \"{name}\"")]);
        let model = CompletionModel::open(scratch.path("model")).unwrap();
        assert_eq!((model.shape(), model.clip()), ((40, 6), Some((1.0, 5.0))), "{name}");
        assert!(model.predict(&id(7), "q2").known);
    }
    scratch.write(
        "panel.csv",
        holed(&answers, "shop,visit,", |row| format!("{},{},", row % 8, row / 8)),
    );
    scratch.run("complete panel.csv --id-columns shop,visit --ignore-columns q5 --out model");
    let model = CompletionModel::open(scratch.path("model")).unwrap();
    assert!(model.shape() == (40, 5) && model.predict("7/4", "q0").known);

    scratch.write(
        "houses.csv",
        holed(&answers.clone(), "listing_id,", |row| format!("{row},"))
            .replace(",,", ",3,")
            .replace(",,", ",3,")
            .replace(",\n", ",3\n"),
    );
    let ended = scratch.run("solve houses.csv --target q0 --lambda 1 --json");
    ended.assert_said(&["left out \"listing_id\", as ids", "--value-columns"]);
    assert_eq!(ended.summary()["cols"], 5);
    assert_eq!(
        scratch.solve("solve houses.csv --target q0 --lambda 1 --value-columns 1")["cols"],
        6
    );
}

#[test]
fn a_row_of_holes_keeps_its_number_and_is_named() {
    let scratch = Scratch::new();
    scratch.write("table.csv", "a,b,c,d\n0.5,1.5,2.5,\n,,,\n3.5,,5.5,\n");
    scratch
        .run("complete table.csv --out model")
        .assert_said(&["row that has no entry: \"1\"", "column that has no entry: \"d\""]);
    assert_eq!(scratch.text("model/rows.csv"), "id\n0\n2\n");
}

#[test]
fn an_index_and_remarks_are_not_ids() {
    let case = Case::new();
    case.assert_same_from(case.lines("{n},{r},{c},{v}\n"), "")
        .assert_said(&["rows from column 2", "as an index"]);
    case.assert_same_from(case.lines("{r},{c},{v}\n"), "").assert_said(&["rows from column 1"]);
    for header in ["user,title,rating,date,Remarks\n", "user,thing,rating,seen,checked\n"] {
        case.assert_same_from(header.to_string() + &case.lines("{r},{c},{v},2024-03-24,yes\n"), "");
    }
    case.assert_same_from("user,item,0\n".to_string() + &case.lines("{r},{c},{v}\n"), "");
    let shuffled =
        (0..60).map(|at| format!("{},{},{},{}\n", at * 37 % 61, at % 7, at % 20, at % 5));
    case.scratch.write("shuffled.csv", String::from_iter(shuffled));
    case.scratch.refuse("complete shuffled.csv", &["index", "--columns 2,3,4"]);
}
