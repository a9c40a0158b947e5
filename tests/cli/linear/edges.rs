//! Degenerate problems, and problems that are the same problem.

use super::*;

const SMALL: &str = "linear --rows 30 --cols 12 --active 4 --noise 0.3";

fn support(scratch: &Scratch, name: &str) -> Vec<bool> {
    array(scratch, name).iter().map(|&x| x != 0.0).collect()
}

#[test]
fn a_y_with_nothing_to_explain_stops_at_once() {
    let (scratch, _) = simulate(SMALL);
    scratch.write("zero.csv", "0\n".repeat(30));
    scratch.write("constant.csv", "0.1\n".repeat(30));
    for (y, intercept) in [("zero.csv", 0.0), ("constant.csv --intercept --standardize", 0.1)] {
        for flags in [
            "--tau 1",
            "--lambda 0",
            "--noise 0",
            "",
            "--tau 1 --debias --atoms oscar",
            "--atoms nuclear --shape 3x4",
        ] {
            let summary = scratch.solve(&format!("solve operator.npy {y} {flags}"));
            assert_eq!(
                ["atoms", "iterations", "objective", "intercept"]
                    .map(|name| number(&summary, name)),
                [0.0, 1.0, 0.0, intercept]
            );
        }
    }
}

#[test]
fn zero_constant_and_repeated_columns_change_nothing() {
    let (scratch, _) = simulate(SMALL);
    let operator = matrix(&scratch, "operator.npy");
    let padded = Array2::from_shape_fn((30, 26), |(i, j)| {
        if j < 24 { operator[(i, j % 12)] } else { [0.0, 0.1][j - 24] }
    });
    scratch.write("padded.csv", csv(&padded));
    for flags in [
        "--tau 1",
        "--lambda 0.01 --standardize",
        "--lambda 0",
        "--lambda 0.1 --debias --shard-by columns",
    ] {
        let plain = scratch.solve(&format!("{SOLVE} --intercept {flags}"));
        let wide = scratch.solve(&format!("solve padded.csv y.npy --intercept {flags} --out wide"));
        assert_near(optimum(&wide), optimum(&plain), 1e-6);
        assert_near(number(&wide, "train_rmse"), number(&plain, "train_rmse"), 1e-4);
        assert_eq!(support(&scratch, "wide/x.npy")[24..], [false; 2]);
    }
}

#[test]
fn the_scale_of_y_changes_nothing() {
    let (scratch, _) = simulate("linear --rows 30 --cols 60");
    let plain = scratch.solve(&format!("{SOLVE} --tau 1.5 --out plain"));
    for scale in [1e-8, 1e8] {
        scratch.write("scaled.csv", csv(&(matrix(&scratch, "y.npy") * scale)));
        let scaled = scratch
            .solve(&format!("solve operator.npy scaled.csv --tau {} --out scaled", 1.5 * scale));
        assert_near(optimum(&scaled), optimum(&plain) * scale * scale, 1e-9);
        assert!((number(&scaled, "relative_gap") - number(&plain, "relative_gap")).abs() < 1e-9);
        assert_eq!(support(&scratch, "scaled/x.npy"), support(&scratch, "plain/x.npy"));
    }
}

#[test]
fn extreme_bounds_give_least_squares_or_zero_whatever_the_columns_units() {
    let (scratch, _) = simulate(SMALL);
    let (operator, y) =
        (matrix(&scratch, "operator.npy"), matrix(&scratch, "y.npy").column(0).to_owned());
    let best = cogent_kernels::dense::solve_positive(
        operator.t().dot(&operator).view(),
        y.dot(&operator).view(),
    );
    let least = 0.5 * (&y - operator.dot(&best.unwrap())).pow2().sum();
    scratch.write("units.csv", csv(&(&operator * &ndarray::Array1::logspace(10.0, -4.0, 4.0, 12))));
    for flags in ["--tau 1e6", "--tau 1e30", "--lambda 0"] {
        for problem in [
            "operator.npy",
            "operator.npy --atoms oscar",
            "operator.npy --atoms nuclear --shape 3x4",
            "units.csv",
        ] {
            assert_near(
                optimum(&scratch.solve(&format!("solve {problem} y.npy {flags}"))),
                least,
                1e-6,
            );
        }
    }
    assert_near(optimum(&scratch.solve(&format!("{SOLVE} --tau 0"))), 0.5 * y.dot(&y), 1e-12);
}

#[test]
fn a_start_outside_the_ball_is_harmless_and_one_at_the_optimum_saves_the_work() {
    let (scratch, _) = simulate(SMALL);
    scratch.write("far.csv", "1000\n-2000\n".repeat(6));
    scratch.write("groups.txt", "0 1 2 3 4\n4 5 6 7\n7 8 9\n");
    for atoms in [
        "l1 --standardize",
        "nonneg",
        "oscar",
        "group --groups groups.txt",
        "nuclear --shape 3x4",
        "l1 --basis dct",
    ] {
        let command = format!("{SOLVE} --tau 0.2 --atoms {atoms}");
        let cold = scratch.solve(&format!("{command} --tol 1e-10 --out cold"));
        assert_near(
            optimum(&scratch.solve(&format!("{command} --start far.csv"))),
            optimum(&cold),
            1e-6,
        );
        let warm = scratch.solve(&format!("{command} --start cold/x.npy"));
        assert!(warm["iterations"] == 1 || atoms.starts_with("group"), "{warm}");
    }
}

#[test]
fn the_lasso_has_many_names() {
    let (scratch, _) = simulate("linear --rows 30 --cols 60");
    scratch.write("singles.txt", String::from_iter((0..60).map(|at| format!("{at}\n"))));
    scratch.write("ones.txt", "1\n".repeat(60));
    scratch.write("eye.csv", csv(&Array2::eye(60)));
    let expected = optimum(&scratch.solve(&format!("{SOLVE} --tau 1.5")));
    for atoms in [
        "group --groups singles.txt",
        "group-linf --groups singles.txt",
        "owl --owl-weights ones.txt",
        "oscar --oscar-c 0",
        "dictionary --dictionary eye.csv",
        "multi-task",
    ] {
        assert_near(
            optimum(&scratch.solve(&format!("{SOLVE} --tau 1.5 --atoms {atoms}"))),
            expected,
            1e-6,
        );
    }
}

#[test]
fn a_weight_is_a_repeated_row_and_a_hole_in_y_an_absent_one() {
    let scratch = Scratch::new();
    scratch.write(
        "weighted.csv",
        "a,b,w,y\n1,2,2,3\n2,0,1,1\n5,1,1,7\n3,3,1,2\n9,9,1,NA\n7,7,0,100\n",
    );
    scratch.write("repeated.csv", "a,b,y\n1,2,3\n1,2,3\n2,0,1\n5,1,7\n3,3,2\n");
    let flags = "--target y --intercept --standardize --lambda 0.5 --tol 1e-12";
    scratch
        .run(&format!("solve weighted.csv {flags} --weights w --out weighted"))
        .assert_said(&["1 rows have no value"]);
    scratch.solve(&format!("solve repeated.csv {flags} --out repeated"));
    assert!(
        distance(&scratch, "weighted/x.npy", "repeated/x.npy") < 1e-6
            && support(&scratch, "weighted/x.npy")[0]
    );
}
