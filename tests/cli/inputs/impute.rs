//! `cogent impute`.

use ndarray::Array2;

use super::{
    records,
    tables::{holed, is_hole, measurements, standard, unit},
};
use crate::support::Scratch;

/// The RMSE over the holes of the last columns of `output`, each in units of what `unit` gives.
fn error(output: &str, truth: &Array2<f64>, unit: impl Fn(usize) -> f64) -> f64 {
    let rows = records(output);
    let holes = truth.indexed_iter().filter(|((row, col), _)| is_hole(*row, *col));
    let square = |((row, col), value): ((usize, usize), &f64)| {
        let fill: f64 = rows[row][rows[row].len() - truth.ncols() + col].parse().unwrap();
        ((fill - value) / unit(col)).powi(2)
    };
    ndarray::Array1::from_iter(holes.map(square)).mean().unwrap().sqrt()
}

#[test]
fn the_table_comes_back_with_only_its_holes_changed() {
    let (scratch, values) = (Scratch::new(), measurements(120, 8));
    let lead = |row: usize| {
        let note = ["", "\"a, \"\"b\"\"\"", "=1+1"][row % 3];
        format!("{:03},2024-01-{:02},{note},", (row * 7) % 120, 1 + row % 28)
    };
    let table = holed(&values, "id,day,note,", lead);
    scratch.write("table.csv", &table);
    let ended = scratch.run("impute table.csv --threads 2");
    ended.assert_said(&[
        "ids in \"id\"",
        "times in \"day\"",
        "each column's mean gives",
        "formula",
    ]);
    assert_eq!(ended.output.lines().next(), table.lines().next());
    let (given, filled) = (records(&table), records(&ended.output));
    assert_eq!(given.len(), filled.len());
    for (given, filled) in given.iter().zip(&filled) {
        assert_eq!(given[..3], filled[..3]);
        assert!(
            given[3..]
                .iter()
                .zip(&filled[3..])
                .all(|(a, b)| !b.is_empty() && (a.is_empty() || a == b))
        );
    }
    // The noise alone is 0.3, and a column's deviation about 1.
    let error = error(&ended.output, &values, unit);
    assert!(error < 0.45, "{error}");
    assert_eq!(scratch.run("impute table.csv --threads 1").output, ended.output);
    scratch.run("impute table.csv --out book.xlsx");
    assert_eq!(records(&scratch.run("impute book.xlsx").output).len(), 120);
    scratch.run("impute table.csv --out table.csv");
    assert_eq!(scratch.text("table.csv"), ended.output);
}

#[test]
fn a_column_that_others_determine_is_filled_closely_beside_noisy_ones() {
    let (scratch, mut values) = (Scratch::new(), standard(400, 6));
    for mut row in values.outer_iter_mut() {
        row[5] = 2.0 * row[0] - 1.0;
    }
    scratch.write("table.csv", holed(&values, "", |_| String::new()));
    let filled = records(&scratch.run("impute table.csv").output);
    let rows = (0..400).filter(|&row| is_hole(row, 5) && !is_hole(row, 0));
    let errors = rows.map(|row| (filled[row][5].parse::<f64>().unwrap() - values[(row, 5)]).abs());
    assert!(ndarray::Array1::from_iter(errors).mean().unwrap() < 0.05);
}

#[test]
fn skewed_columns_are_transformed_and_categories_help() {
    let (scratch, standard) = (Scratch::new(), standard(500, 6));
    let skewed = standard.mapv(f64::exp);
    scratch.write("skewed.csv", holed(&skewed, "", |_| String::new()));
    let ended = scratch.run("impute skewed.csv");
    ended.assert_said(&["logarithms of skewed columns"]);
    assert!(records(&ended.output).concat().iter().all(|cell| cell.parse::<f64>().unwrap() > 0.0));
    // Relative errors are about the noise.
    let filled = records(&ended.output);
    let holes = standard.indexed_iter().filter(|((row, col), _)| is_hole(*row, *col));
    let errors =
        holes.map(|((row, col), log)| (filled[row][col].parse::<f64>().unwrap().ln() - log).abs());
    let relative = ndarray::Array1::from_iter(errors).mean().unwrap();
    assert!(relative < 0.45, "{relative}");

    let by_kind =
        Array2::from_shape_fn((500, 1), |(row, _)| standard[(row, 0)] + 10.0 * (row % 3) as f64);
    scratch.write(
        "kinds.csv",
        holed(&by_kind, "kind,", |row| format!("{},", ["oak", "elm", "ash"][row % 3])),
    );
    assert!(error(&scratch.run("impute kinds.csv").output, &by_kind, |_| 1.0) < 1.3);
}

#[test]
fn fills_stay_within_what_a_column_can_hold() {
    let (scratch, answers) =
        (Scratch::new(), standard(200, 6).mapv(|x| (2.0 * x + 3.0).round().clamp(1.0, 5.0)));
    scratch.write("survey.csv", holed(&answers, "", |_| String::new()));
    for (flag, is_whole) in [("", false), ("--round", true)] {
        let cells = records(&scratch.run(&format!("impute survey.csv {flag}")).output).concat();
        assert!(cells.iter().all(|cell| (1.0..=5.0).contains(&cell.parse::<f64>().unwrap())));
        assert_eq!(cells.iter().all(|cell| cell.len() == 1), is_whole);
    }
    scratch.write(
        "small.csv",
        "name;paid;same;none;mass\na;True;7;;1,5\nb;;7;NA;1,5\nc;True;;;-9\nd;;;;\n",
    );
    let ended = scratch.run("impute small.csv --missing -9");
    ended.assert_said(&["1 row(s) have no entry", "\"d\"", "stays empty: \"none\""]);
    let rows = [
        "name,paid,same,none,mass",
        "a,True,7,,1.5",
        "b,True,7,NA,1.5",
        "c,True,7,,1.5",
        "d,True,7,,1.5",
    ];
    assert_eq!(Vec::from_iter(ended.output.lines()), rows);
}

#[test]
fn odd_cells_are_named_with_a_remedy() {
    let (scratch, table) = (Scratch::new(), holed(&standard(100, 4), "", |_| String::new()));
    scratch.write("marked.csv", table.replace(",\n", ",-999\n"));
    let count = table.matches(",\n").count();
    scratch
        .run("impute marked.csv")
        .assert_said(&[&format!("{count} cells of \"q3\""), "--missing -999"]);
    scratch.write("worded.csv", table.replace(",\n", ",lost\n"));
    scratch.refuse("impute worded.csv", &["\"lost\"", "\"q3\"", "--missing", "--ignore-columns"]);
    assert!(scratch.run("impute worded.csv --ignore-columns q3").output.contains(",lost\n"));
    scratch.write("plain.csv", table);
    assert_eq!(
        scratch.run("impute worded.csv --missing lost").output,
        scratch.run("impute plain.csv").output
    );
}
