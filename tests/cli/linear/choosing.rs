//! Choosing the model's size, paths, limits and resuming.

use super::*;

const PROBLEM: &str = "linear --rows 80 --cols 150 --active 5";

#[test]
fn cross_validation_finds_the_support_and_debiases_where_that_helps() {
    let (scratch, _) = simulate(PROBLEM);
    let debiased = scratch.solve(&format!("{SOLVE} --out debiased"));
    let convex = scratch.solve(&format!("{SOLVE} --no-debias --out convex"));
    assert_eq!((&debiased["status"], &debiased["debiased"]), (&"selected".into(), &true.into()));
    assert_near(number(&debiased, "validation_rmse"), 0.05, 0.3);
    assert!(
        distance(&scratch, "debiased/x.npy", "truth.npy")
            < distance(&scratch, "convex/x.npy", "truth.npy")
    );
    let errors = column(&scratch.text("convex/validation.csv"), 1);
    assert_eq!(errors.into_iter().fold(f64::MAX, f64::min), number(&convex, "validation_rmse"));
    let fixed = scratch.solve(&format!("{SOLVE} --lambda {}", convex["lambda"]));
    assert_near(optimum(&fixed), number(&convex, "objective"), 1e-6);
    let by_rows = scratch.solve(&format!("{SOLVE} --no-debias --shard-by rows --shards 3"));
    assert_near(number(&by_rows, "validation_rmse"), number(&convex, "validation_rmse"), 1e-3);
}

/// With one fold for each row, and a y that x cannot explain, the error at the largest penalty is
/// that of predicting each value by the mean of the others.
#[test]
fn a_fold_is_centred_without_its_held_out_rows() {
    let scratch = Scratch::new();
    scratch.write("t.csv", "x,y\n0,1\n0,3\n0,5\n1,7\n");
    scratch.solve("solve t.csv --target y --intercept --folds 4 --max-atoms 0 --out fit");
    assert_near(column(&scratch.text("fit/validation.csv"), 1)[0], 5_f64.sqrt() * 4.0 / 3.0, 1e-12);
}

#[test]
fn the_noise_level_is_met_by_the_least_bound() {
    let (scratch, _) = simulate(PROBLEM);
    let summary = scratch.solve(&format!("{SOLVE} --noise 0.07"));
    assert_near(number(&summary, "train_rmse"), 0.07, 2e-4);
    assert_near(
        optimum(&scratch.solve(&format!("{SOLVE} --tau {}", summary["tau"]))),
        optimum(&summary),
        1e-5,
    );
    assert_eq!(scratch.solve(&format!("{SOLVE} --noise 100"))["atoms"], 0);
    let (tall, _) = simulate("linear --rows 80 --cols 5");
    tall.run(&format!("{SOLVE} --noise 0.001")).assert_said(&["no model fits"]);
}

#[test]
fn each_step_of_a_path_is_an_optimum() {
    let (scratch, _) = simulate(PROBLEM);
    for (flag, at) in [("lambda", 2), ("tau", 1)] {
        scratch.solve(&format!("{SOLVE} --{flag} 0.5 --path 4 --intercept --tol 1e-10 --out path"));
        let path = scratch.text("path/path.csv");
        assert_eq!((column(&path, at).len(), column(&path, at)[3]), (4, 0.5));
        let alone = scratch
            .solve(&format!("{SOLVE} --{flag} {} --intercept --tol 1e-10", column(&path, at)[1]));
        assert_near(40.0 * number(&alone, "train_rmse").powi(2), column(&path, 3)[1], 1e-6);
        let listed = column(&scratch.text("path/path-coefficients.csv"), 0).len();
        assert_eq!(listed as f64, column(&path, 4).iter().sum::<f64>());
    }
}

#[test]
fn the_limit_on_atoms_holds_for_every_kind() {
    for kind in ["l1", "group --group-size 5", "oscar", "nuclear"] {
        let size = if kind == "nuclear" { "--shape 9x9" } else { "--cols 80" };
        let (scratch, command) =
            simulate(&format!("linear --rows 60 {size} --active 4 --atoms {kind}"));
        let summary = scratch.solve(&format!("{command} --max-atoms 2"));
        assert!(summary["status"] == "atom_limit" && number(&summary, "atoms") <= 2.0, "{summary}");
    }
}

#[test]
fn a_run_that_is_stopped_after_every_iteration_resumes_to_the_same_bytes() {
    for (problem, flags) in [
        ("linear --rows 60 --cols 90", "--intercept --standardize --path 2"),
        ("linear --atoms group --groups 40 --rows 200", "--tol 1e-3"),
        ("demix --size 70 --active 2 --noise 0.01", "--tol 1e-3"),
        ("tensor --size 8 --observed 0.6", ""),
    ] {
        let (scratch, command) = simulate(problem);
        let whole = scratch.solve(&format!("{command} {flags} --out whole"));
        let step = format!("{command} {flags} --out steps --resume --time-limit 0");
        let stops = (0..200).take_while(|_| scratch.solve(&step)["status"] == "time_limit").count();
        assert_eq!(stops as f64, number(&whole, "iterations"));
        assert_eq!(scratch.model("steps"), scratch.model("whole"));
    }
}
