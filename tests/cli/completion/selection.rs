//! Choosing the model with no flags.

use cogent_kernels::random::{normal_matrix, stream};
use rand::Rng;

use super::with_ratings;
use crate::support::{Scratch, number};

pub(super) const DATA: &str = "complete data/train.csv --test data/test.csv";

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
    assert!(error(&format!("--tol 1e-2 --lambda {}", summary["lambda"])) < best + 0.003);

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
fn the_model_is_no_worse_than_its_trace_and_a_quick_one_comes_sooner() {
    for seed in 0..4 {
        let scratch = with_ratings(&format!("--preset random --ratings 200000 --seed {seed}"));
        let normal = scratch.solve(&format!("{DATA} --out m"));
        let trace = scratch.text("m/trace.csv");
        let errors = trace.lines().filter_map(|line| line.rsplit(',').next()?.parse::<f64>().ok());
        let error = number(&normal, "test_rmse");
        assert!(error < 1.002 * errors.fold(f64::MAX, f64::min), "{seed}: {trace}");

        let quick = scratch.solve(&format!("{DATA} --out m --effort quick"));
        assert!(number(&quick, "iterations") < number(&normal, "iterations"), "{seed}");
        assert!(number(&quick, "test_rmse") < 1.03 * error, "{seed}: {quick}");
    }
}

#[test]
fn the_rank_comes_from_the_data_and_may_pass_64() {
    for (rank, ratings, noise) in [(3, 100_000, 1.0), (70, 400_000, 0.5)] {
        let shape = format!("--preset workshop --rows 1200 --cols 1200 --ratings {ratings}");
        let scratch = with_ratings(&format!("{shape} --rank {rank} --noise {noise}"));
        let summary = scratch.solve("complete data/train.csv --out m");
        assert!((rank..rank + 3).contains(&summary["atoms"].as_u64().unwrap()), "{summary}");
        assert!((number(&summary, "noise_level") / noise - 1.0).abs() < 0.05, "{summary}");
    }
}

#[test]
fn strong_atoms_are_found_among_a_few_entries_a_row() {
    for (seed, (rank, ratings, noise)) in
        [(3, 27_000, 0.3), (2, 18_000, 0.1), (4, 45_000, 0.7)].into_iter().enumerate()
    {
        let (scratch, generator) = (Scratch::new(), &mut stream(seed as u64, 0));
        let [u, v] =
            [(); 2].map(|()| normal_matrix(generator, 3000, rank) / (rank as f64).powf(0.25));
        for (name, count) in [("train.csv", ratings), ("test.csv", 5000)] {
            let mut lines = String::new();
            for error in normal_matrix(generator, count, 1) {
                let [row, col] = [(); 2].map(|()| generator.random_range(0..3000));
                lines += &format!("{row},{col},{}\n", u.row(row).dot(&v.row(col)) + noise * error);
            }
            scratch.write(name, lines);
        }
        // The signal has a variance of 1, of which a third must be explained.
        let summary = scratch.solve("complete train.csv --test test.csv --out m");
        assert!(number(&summary, "test_rmse").powi(2) < 0.67 + noise * noise, "{summary}");
    }
}

#[test]
fn a_certificate_is_that_of_the_convex_problem_and_leaves_the_model_as_it_is() {
    let scratch = with_ratings("--rows 1200 --cols 150 --ratings 40000 --rank 4");
    scratch.solve(&format!("{DATA} --out plain"));
    for (flags, tolerance) in [("--certify", 1e-2), ("--tol 1e-4", 1e-4)] {
        let summary = scratch.solve(&format!("{DATA} --out m {flags}"));
        assert!(
            summary["gap_kind"] == "certified" && number(&summary, "relative_gap") <= tolerance
        );
        assert_eq!(scratch.model("m"), scratch.model("plain"));
        let convex = format!("{DATA} --out convex --tol 1e-5 --lambda {}", summary["lambda"]);
        let optimum = number(&scratch.solve(&convex), "objective");
        assert!(number(&summary, "lower_bound") <= optimum);
        assert!(optimum <= number(&summary, "objective") * (1.0 + 1e-5));
    }
    scratch.refuse(&format!("{DATA} --out m --lambda 1 --effort quick"), &["--effort"]);
}

#[test]
fn one_entry_a_row_gives_biases_alone_at_once() {
    let (scratch, generator) = (Scratch::new(), &mut stream(0, 0));
    let mut line = |row| format!("{row},{},{}\n", row % 300, generator.random_range(1..=5));
    scratch.write("train.csv", (0..20_000).map(&mut line).collect::<String>());
    let summary = scratch.solve("complete train.csv --out m");
    assert!(summary["atoms"] == 0 && number(&summary, "iterations") < 15.0, "{summary}");
    assert!(number(&summary, "passes") < 100.0, "{summary}");
}

#[test]
fn exact_matrices_of_many_shapes_come_back_exactly() {
    let shapes = [
        (20, 20, 1, 0.6),
        (30, 30, 2, 0.5),
        (100, 120, 5, 0.3),
        (400, 30, 3, 0.6),
        (60, 60, 12, 0.8),
    ];
    for (seed, (rows, cols, rank, share)) in (0..).zip(shapes) {
        let (scratch, generator) = (Scratch::new(), &mut stream(seed, 0));
        let truth = normal_matrix(generator, rows, rank).dot(&normal_matrix(generator, rank, cols));
        let mut files = [String::new(), String::new()];
        for ((row, col), value) in truth.indexed_iter() {
            files[usize::from(!generator.random_bool(share))] += &format!("{row},{col},{value}\n");
        }
        scratch.write("train.csv", &files[0]);
        scratch.write("test.csv", &files[1]);
        let summary = scratch.solve("complete train.csv --test test.csv --out m");
        assert!(summary["atoms"] == rank && number(&summary, "test_rmse") < 1e-3, "{summary}");
    }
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
