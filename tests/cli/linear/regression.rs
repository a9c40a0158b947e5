//! Regression on tables as users have them. All are simulated.

use cogent_kernels::random::{normal_matrix, stream};
use ndarray::Array1;

use super::*;

const PRICE: &str = "--target price --intercept --out m";

/// Houses, whose price is `50 + 2 area + 10 rooms − 0.75 age`, with noise of deviation 5. The fourth
/// number of each is noise, and the fifth its price.
fn houses(seed: u64) -> Vec<[f64; 5]> {
    let draws = normal_matrix(&mut stream(seed, 0), 120, 5);
    let house = |own: ndarray::ArrayView1<f64>| {
        let [area, rooms, age] =
            [120.0 + 40.0 * own[0], 4.0 + 1.5 * own[1], 50.0 + 20.0 * own[2]].map(f64::round);
        [area, rooms, age, own[3], 50.0 + 2.0 * area + 10.0 * rooms - 0.75 * age + 5.0 * own[4]]
    };
    draws.rows().into_iter().map(house).collect()
}

fn write(
    scratch: &Scratch,
    (name, seed): (&str, u64),
    header: &str,
    line: impl Fn(usize, [f64; 5]) -> String,
) {
    let lines = houses(seed).into_iter().enumerate().map(|(at, house)| line(at, house) + "\n");
    scratch.write(name, format!("{header}\n{}", String::from_iter(lines)));
}

fn with_houses(header: &str, line: impl Fn(usize, [f64; 5]) -> String) -> Scratch {
    let scratch = Scratch::new();
    write(&scratch, ("t.csv", 0), header, &line);
    write(&scratch, ("new.csv", 1), header, &line);
    scratch
}

const HEADER: &str = "area,rooms,age,noise,price";

fn plain(_: usize, house: [f64; 5]) -> String {
    house.map(|x| x.to_string()).join(",")
}

fn coefficient(scratch: &Scratch, name: &str) -> f64 {
    let table = scratch.text("m/coefficients.csv");
    table.lines().find_map(|line| line.strip_prefix(&format!("{name},"))).unwrap().parse().unwrap()
}

#[track_caller]
fn assert_finds_the_houses(scratch: &Scratch, flags: &str) {
    let summary =
        scratch.solve(&format!("solve t.csv --target price --test new.csv --out m {flags}"));
    for (name, expected) in [("area", 2.0), ("rooms", 10.0), ("age", -0.75)] {
        assert_near(coefficient(scratch, name), expected, 0.1);
    }
    assert!(
        number(&summary, "test_rmse") < 6.5 && number(&summary, "test_baseline") > 60.0,
        "{summary}"
    );
}

#[test]
fn an_offset_in_a_column_or_in_y_changes_nothing() {
    let rounded =
        |[area, rooms, age, noise, price]: [f64; 5]| [area, rooms, age, noise, price.round()];
    for flags in ["", "--standardize", "--shard-by columns --shards 2", "--unpenalized age"] {
        let line = format!("solve t.csv {PRICE} --lambda 10 {flags}");
        let expected =
            optimum(&with_houses(HEADER, |at, house| plain(at, rounded(house))).solve(&line));
        for shifted in [2, 4].into_iter().take(if flags.contains("unpenalized") { 1 } else { 2 }) {
            let scratch = with_houses(HEADER, |at, house| {
                let mut house = rounded(house);
                house[shifted] += 1.7e15;
                plain(at, house)
            });
            let summary = scratch.solve(&line);
            assert_near(optimum(&summary), expected, 1e-6);
            assert!(
                summary["gap_kind"] == "certified" && number(&summary, "lower_bound") <= expected
            );
        }
    }
}

#[test]
fn a_tiny_penalty_finds_the_truth_and_names_the_floor() {
    let (scratch, _) = simulate("linear --rows 64 --cols 128 --active 6 --noise 0");
    for penalty in ["1e-14", "1e-19"] {
        let ended = scratch.run(&format!("{SOLVE} --lambda {penalty} --out m"));
        assert!(
            distance(&scratch, "m/x.npy", "truth.npy") < 1e-8 && ended.output.contains("the floor")
        );
        let summary = scratch.json("m/summary.json");
        let is_met =
            number(&summary, "lower_bound") >= number(&summary, "objective") * (1.0 - 2e-6);
        assert_eq!(summary["status"], if is_met { "converged" } else { "stalled" });
        assert!(scratch.text("m/report.html").contains("all but zero"));
    }
}

#[test]
fn cross_validation_waits_for_the_short_columns() {
    let scratch = with_houses(HEADER, |at, [area, rooms, age, noise, price]| {
        plain(at, [area, rooms, age, 5e8 + 2e8 * noise, price])
    });
    scratch.write("groups.txt", "a: area\nr: rooms\ng: age\nn: noise\n");
    for flags in [
        "",
        "--intercept --no-standardize",
        "--standardize --groups groups.txt",
        "--no-standardize --shard-by columns",
    ] {
        assert_finds_the_houses(&scratch, flags);
    }
}

#[test]
fn an_intercept_is_fitted_only_where_the_data_has_one() {
    let scratch = with_houses(HEADER, plain);
    scratch.run("solve t.csv --target price --out m").assert_said(&["as with --intercept"]);
    assert_near(number(&scratch.json("m/summary.json"), "intercept"), 50.0, 0.2);
    assert_eq!(scratch.solve("solve t.csv --target price --no-intercept")["intercept"], 0.0);
    assert_eq!(simulate("linear --rows 80 --cols 150 --active 5").0.solve(SOLVE)["intercept"], 0.0);
    scratch.refuse("solve t.csv --target price --intercept --no-intercept", &["only one"]);
}

#[test]
fn categories_are_encoded_and_kept_together_and_amounts_are_read() {
    let scratch =
        with_houses("town,area,rooms,age,paint,price", |at, [area, rooms, age, _, price]| {
            let (town, extra) = [("Oslo", 0.0), ("Bern", 80.0), ("=Rome", -30.0)][at % 3];
            format!(
                "{town},${area}.00,{rooms},{age},{},{}",
                ["red", "blue", "green", "grey"][at / 3 % 4],
                price + extra
            )
        });
    assert_finds_the_houses(&scratch, "");
    assert_near(
        coefficient(&scratch, "town=Bern") - coefficient(&scratch, "town=Oslo"),
        80.0,
        0.05,
    );
    assert_eq!(scratch.json("m/model.json")["format_version"], 3);
    scratch.write(
        "ask.csv",
        "age,area,rooms,paint,town\n50,100,3,red,Bern\n50,100,3,red,Lima\n50,100,3,red,\n",
    );
    let asked = scratch.run("predict m ask.csv");
    asked.assert_said(&["\"Lima\"", "1 rows lack a value"]);
    let lines = Vec::from_iter(asked.output.lines().map(|line| line.split_once(',').unwrap().1));
    assert_near(lines[1].parse().unwrap(), 322.5, 0.02);
    assert_near(lines[2].parse().unwrap(), 242.5 + 50.0 / 3.0, 0.02);
    assert_eq!(lines[3], "");

    scratch.solve(&format!("solve t.csv {PRICE} --lambda 300"));
    let groups = scratch.text("m/groups.csv");
    assert!(groups.contains("\ntown,") && !groups.contains("paint"), "{groups}");
    scratch.solve(&format!(
        "solve t.csv {PRICE} --lambda 1e9 --unpenalized town --category-columns rooms"
    ));
    assert!(coefficient(&scratch, "town=Bern") != 0.0 && coefficient(&scratch, "rooms=4") == 0.0);
}

#[test]
fn rows_with_holes_are_left_out_and_counted() {
    let scratch = with_houses(HEADER, |at, house| match plain(at, house) {
        line if at % 10 == 0 => format!("NA,{}", line.split_once(',').unwrap().1),
        line => line,
    });
    let whole = scratch.text("t.csv");
    scratch.write(
        "kept.csv",
        String::from_iter(whole.split_inclusive('\n').filter(|line| !line.starts_with("NA"))),
    );
    let ended = scratch.run(&format!("solve t.csv {PRICE} --lambda 10 --test new.csv --json"));
    ended.assert_said(&[
        "12 of 120 rows have a hole, 12 of them in \"area\"",
        "12 of 120 test values",
    ]);
    assert_eq!(ended.summary()["rows_left_out"], 12);
    assert_near(
        optimum(&ended.summary()),
        optimum(&scratch.solve(&format!("solve kept.csv {PRICE} --lambda 10"))),
        1e-9,
    );
}

#[test]
fn an_empty_column_and_a_misspelt_level_are_named() {
    let town = |at: usize| if at == 7 { "oslo" } else { ["Oslo", "Bern"][at % 2] };
    let scratch = with_houses(&format!("town,gap,{HEADER}"), |at, house| {
        format!("{},,{}", town(at), plain(at, house))
    });
    let said = ["left out \"gap\", which is empty", "may be misspelt: \"oslo\""];
    scratch.run(&format!("solve t.csv {PRICE} --lambda 10")).assert_said(&said);
    assert_near(coefficient(&scratch, "area"), 2.0, 0.02);
}

#[test]
fn a_header_of_wavelengths_is_a_header() {
    let (scratch, spectra) = (Scratch::new(), normal_matrix(&mut stream(2, 0), 33, 20));
    let octane = &spectra.column(3) * 2.0 + 88.0;
    let waves = Vec::from_iter((0..20).map(|at| (900 + 20 * at).to_string())).join(",");
    let lines = Vec::from_iter(csv(&spectra).lines().map(String::from));
    scratch.write("new.csv", format!("{waves}\n{}\n", lines[30..].join("\n")));
    let first = String::from_iter((0..30).map(|at| format!("{},{}\n", octane[at], lines[at])));
    let last = String::from_iter((0..30).map(|at| format!("{},{}\n", lines[at], octane[at])));
    for table in [format!("octane,{waves}\n{first}"), format!("{waves},octane\n{last}")] {
        scratch.write("t.csv", table);
        scratch.solve("solve t.csv --target octane --intercept --lambda 0.01 --out m");
        let predicted = column(&scratch.run("predict m new.csv").output, 1);
        assert_eq!(predicted.len(), 3);
        (0..3).for_each(|at| assert_near(predicted[at], octane[30 + at], 1e-4));
    }
}

/// Each spectrum is a large common curve plus a few smooth bands, as near-infrared ones are.
#[test]
fn spectra_are_fitted_with_no_flags() {
    let (scratch, mut random) = (Scratch::new(), stream(3, 0));
    let bands = Array2::from_shape_fn((6, 200), |(k, j)| {
        0.02 * (-((j as f64 - 33.0 * k as f64) / 25.0).powi(2)).exp()
    });
    let amounts = normal_matrix(&mut random, 60, 6);
    let spectra = amounts.dot(&bands)
        + Array1::linspace(0.0, 1.3, 200)
        + normal_matrix(&mut random, 60, 200) * 1e-4;
    let octane = amounts.dot(&normal_matrix(&mut random, 6, 1))
        + 87.0
        + normal_matrix(&mut random, 60, 1) * 0.2;
    for (name, all) in [("x", spectra), ("y", octane)] {
        scratch.write(&format!("{name}.csv"), csv(&all.slice(ndarray::s![..45, ..]).to_owned()));
        scratch
            .write(&format!("{name}-test.csv"), csv(&all.slice(ndarray::s![45.., ..]).to_owned()));
    }
    let summary = scratch.solve("solve x.csv y.csv --test x-test.csv --test-y y-test.csv");
    assert!(number(&summary, "test_rmse") < 0.33, "{summary}");
    scratch.refuse("solve x.csv y.csv --test x-test.csv", &["--test-y"]);
}

#[test]
fn weights_of_any_range_end_at_once() {
    let (scratch, _) = simulate("linear --rows 60 --cols 150");
    scratch.write(
        "w.txt",
        String::from_iter(
            Array1::<f64>::logspace(10.0, -12.0, 12.0, 60)
                .iter()
                .map(|weight| format!("{weight:e}\n")),
        ),
    );
    optimum(&scratch.solve(&format!("{SOLVE} --weights w.txt --lambda 1e6 --max-iters 30")));
}

#[test]
fn cross_validation_that_is_cut_short_writes_its_best_model_with_its_own_error() {
    let (scratch, all) = (with_houses(HEADER, plain), houses(0));
    let fold = cogent_common::fold::Fold { seed: 0, index: 0, count: 5.try_into().unwrap() };
    for (limit, most) in
        [("--time-limit 0", 200.0), ("--max-iters 20", 60.0), ("--max-iters 200", 7.0)]
    {
        let summary = scratch.solve(&format!("solve t.csv --target price --out m {limit}"));
        let predicted = column(&scratch.run("predict m t.csv").output, 1);
        let squares = Array1::from_iter(
            (0..120)
                .filter(|&row| fold.holds(row))
                .map(|row| (predicted[row] - all[row][4]).powi(2)),
        );
        let error = squares.mean().unwrap().sqrt();
        assert_near(number(&summary, "validation_rmse"), error, 1e-9);
        assert!(
            error < most && summary["lower_bound"].is_null() && summary["status"] != "selected",
            "{summary}"
        );
    }
}

#[test]
fn folds_from_gram_matrices_are_those_from_the_rows_and_resume_to_the_same_bytes() {
    let scratch = with_houses(HEADER, plain);
    for flags in ["--no-intercept --standardize", "--intercept --no-standardize"] {
        let [grams, rows] = ["rows", "columns"].map(|side| {
            let summary = scratch
                .solve(&format!("solve t.csv --target price {flags} --shard-by {side} --out m"));
            (column(&scratch.text("m/validation.csv"), 1), number(&summary, "passes"))
        });
        grams.0.iter().zip(&rows.0).for_each(|(a, b)| assert_near(*a, *b, 1e-3));
        assert!(grams.1 < 40.0 && rows.1 > 400.0, "{} {}", grams.1, rows.1);
    }
    for flags in ["", "--loss huber --unpenalized rooms --no-standardize"] {
        let line = format!("solve t.csv --target price --folds 2 {flags}");
        let whole = scratch.solve(&format!("{line} --out whole"));
        let step = format!("{line} --checkpoint saved --out steps --resume --time-limit 0");
        (0..12).for_each(|_| assert_eq!(scratch.solve(&step)["status"], "time_limit"));
        assert_eq!(
            scratch.solve(&format!("{line} --checkpoint saved --out steps --resume"))["iterations"],
            whole["iterations"]
        );
        assert_eq!(scratch.model("steps"), scratch.model("whole"));
    }
    scratch.assert_same_bytes_anywhere("solve t.csv --target price --shards 4");
}

#[test]
fn a_classifier_predicts_its_own_labels_in_their_sorted_order() {
    for [low, high] in [["cheap", "dear"], ["9", "10"]] {
        let scratch = with_houses(HEADER, |_, [area, rooms, age, noise, price]| {
            format!("{area},{rooms},{age},{noise},{}", if price > 290.0 { high } else { low })
        });
        let summary =
            scratch.solve("solve t.csv --target price --loss logistic --test new.csv --out m");
        assert!(
            number(&summary, "test_accuracy") > 0.9 && coefficient(&scratch, "area") > 0.0,
            "{summary}"
        );
        assert!(
            number(&summary, "validation_loss")
                < 0.5 * number(&summary, "validation_loss_baseline")
        );
        let printed = scratch.run("predict m new.csv").output;
        assert!(printed.starts_with("row,prediction,probability,score\n"));
        for ((line, chance), score) in
            printed.lines().skip(1).zip(column(&printed, 2)).zip(column(&printed, 3))
        {
            assert_eq!(line.split(',').nth(1), Some(if score > 0.0 { high } else { low }));
            assert_near(chance, 1.0 / (1.0 + (-score).exp()), 1e-12);
        }
    }
    with_houses(HEADER, plain)
        .refuse("solve t.csv --target rooms --loss logistic", &["two labels"]);
}

#[test]
fn counts_and_outliers_have_their_losses() {
    let scratch = with_houses(HEADER, |at, mut house| {
        house[4] += if at % 15 == 0 { 5000.0 } else { 0.0 };
        plain(at, house)
    });
    scratch.solve("solve t.csv --target price --loss huber --out m");
    assert_near(coefficient(&scratch, "area"), 2.0, 0.03);
    scratch.refuse("solve t.csv --target noise --loss poisson", &["counts of at least 0"]);
    scratch.refuse("solve t.csv --target price --huber-delta 1", &["--loss huber"]);

    let scratch = with_houses("area,visits", |_, [area, ..]| {
        format!("{area},{}", (0.02 * area).exp().round())
    });
    scratch.solve("solve t.csv --target visits --loss poisson --out m");
    scratch.write("ask.csv", "area\n150\n");
    assert_near(column(&scratch.run("predict m ask.csv").output, 1)[0], 3_f64.exp(), 0.02);
}

/// With this many working columns, a sparse operator is solved by coordinate descent.
#[test]
fn sparse_and_dense_classifiers_have_one_optimum_anywhere() {
    let (scratch, _) = simulate("linear --rows 400 --cols 900 --active 200");
    let operator = matrix(&scratch, "operator.npy").mapv(|x| if x < 0.07 { 0.0 } else { x });
    let labels = matrix(&scratch, "y.npy").mapv(f64::signum);
    let line = |(row, label): (ndarray::ArrayView1<f64>, &f64)| {
        let entries = row.iter().zip(1..).filter(|own| *own.0 != 0.0 || own.1 == 900);
        entries.fold(label.to_string(), |line, (x, at)| format!("{line} {at}:{x:?}")) + "\n"
    };
    scratch
        .write("sparse.svm", String::from_iter(operator.rows().into_iter().zip(&labels).map(line)));
    scratch.write("dense.csv", csv(&operator));
    scratch.write("labels.csv", csv(&labels));
    for flags in [
        "--lambda 0.03 --intercept --standardize --ridge 0.1",
        "--lambda 0.03 --unpenalized 1,2",
        "--tau 700 --intercept",
    ] {
        let expected =
            optimum(&scratch.solve(&format!("solve dense.csv labels.csv --loss logistic {flags}")));
        for side in ["rows", "columns"] {
            let line =
                format!("solve sparse.svm --loss logistic {flags} --shard-by {side} --shards 3");
            assert_near(optimum(&scratch.solve(&line)), expected, 2e-6);
        }
    }
    scratch.assert_same_bytes_anywhere(
        "solve sparse.svm --loss logistic --lambda 0.03 --intercept --shards 4",
    );
}
