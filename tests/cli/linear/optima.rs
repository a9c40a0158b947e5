//! Every convex family against CVXPY, and against itself wherever it runs.

use std::fmt::Write;

use super::*;

/// The cases of `optima.json`, which `bench/linear/optima.py` solves: a folder, a command and its
/// optimum.
fn cases() -> impl Iterator<Item = (Scratch, String, f64)> {
    let cases: Vec<Value> = serde_json::from_str(include_str!("optima.json")).unwrap();
    cases.into_iter().map(|case| {
        let (scratch, _) = simulate(case["generate"].as_str().unwrap());
        scratch.write("weights.txt", "1\n2\n3\n".repeat(10));
        let y = matrix(&scratch, "y.npy");
        scratch.write("labels.csv", csv(&y.signum()));
        scratch.write("counts.csv", csv(&(y.abs() * 3.0).floor()));
        (scratch, case["solve"].as_str().unwrap().into(), number(&case, "optimum"))
    })
}

#[test]
fn every_family_meets_its_optimum_by_rows_and_by_columns() {
    for (scratch, command, expected) in cases() {
        for side in ["rows", "columns"] {
            let summary = scratch.solve(&format!("{command} --shard-by {side} --shards 3"));
            assert_eq!(summary["gap_kind"], "certified", "{command}");
            assert_near(optimum(&summary), expected, 1e-6);
            let early = scratch.solve(&format!("{command} --shard-by {side} --max-iters 2"));
            let (lower, upper) = (number(&early, "lower_bound"), number(&early, "objective"));
            assert!(
                lower <= expected * (1.0 + 1e-8) && expected <= upper * (1.0 + 1e-8),
                "{command}"
            );
        }
    }
}

#[test]
fn every_family_has_the_same_bytes_anywhere() {
    for ((scratch, command, _), side) in cases().zip(["rows", "columns"].into_iter().cycle()) {
        scratch.assert_same_bytes_anywhere(&format!("{command} --shard-by {side} --shards 5"));
    }
}

#[test]
fn tensors_cross_validation_and_rounded_columns_have_the_same_bytes_anywhere() {
    for (problem, command) in [
        ("tensor --size 10 --rank 2 --observed 0.5", "tensor entries.txt"),
        (
            "tensor --size 10 --rank 2 --observed 0.5 --symmetric",
            "tensor entries.txt --symmetric --tau 1",
        ),
        (
            "linear --rows 40 --cols 30",
            "solve operator.npy y.npy --intercept --standardize --folds 2",
        ),
        (
            "linear --atoms group --groups 40 --rows 200",
            "solve operator.npy y.npy --groups groups.txt --lambda 0.3 --tol 1e-3",
        ),
    ] {
        simulate(problem).0.assert_same_bytes_anywhere(&format!("{command} --shards 4"));
    }
}

#[test]
fn the_published_methods_approach_the_optimum() {
    for (scratch, command, expected) in cases().filter(|case| case.1.contains("--tau")).step_by(3) {
        for algorithm in ["fw", "cg", "cg-enhanced", "fully-corrective", "cogent"] {
            let summary =
                scratch.solve(&format!("{command} --algorithm {algorithm} --max-iters 400"));
            let slack = if algorithm.len() == 2 { 0.2 } else { 1e-5 };
            assert_near(number(&summary, "objective"), expected, slack);
            assert!(number(&summary, "lower_bound") <= expected * (1.0 + 1e-8));
        }
    }
}

/// With more than 512 working columns, a dense operator is rounded if it is cut by columns, and a
/// sparse one is applied by passes. Cut by rows, a dense one has its Gram matrix formed.
#[test]
fn every_way_to_apply_the_hessian_finds_the_same_optimum() {
    let (scratch, _) = simulate("linear --atoms group --groups 40 --rows 300");
    let operator = matrix(&scratch, "operator.npy").mapv(|x| if x.abs() < 0.1 { 0.0 } else { x });
    let entries = Vec::from_iter(operator.indexed_iter().filter(|(_, x)| **x != 0.0));
    let mut market =
        format!("%%MatrixMarket matrix coordinate real general\n300 830 {}\n", entries.len());
    entries.iter().for_each(|((i, j), x)| writeln!(market, "{} {} {x:?}", i + 1, j + 1).unwrap());
    scratch.write("sparse.mtx", market);
    scratch.write("dense.csv", csv(&operator));
    let mut optima = Vec::new();
    for (file, side) in
        ["dense.csv", "sparse.mtx"].into_iter().flat_map(|file| [(file, "rows"), (file, "columns")])
    {
        let flags = "--groups groups.txt --lambda 0.3 --intercept --tol 1e-8";
        let summary = scratch.solve(&format!("solve {file} y.npy {flags} --shard-by {side}"));
        assert!(number(&summary, "nonzeros") > 512.0);
        optima.push(optimum(&summary));
    }
    optima.iter().for_each(|&found| assert_near(found, optima[0], 1e-8));
}

/// Observed directly, the solution is the matrix with its singular values lowered by λ.
#[test]
fn a_large_nuclear_problem_meets_its_closed_form() {
    let (scratch, _) = simulate("demix --size 80 --spikes 0 --noise 0.1");
    let values = cogent_kernels::dense::svd(matrix(&scratch, "y.npy").view()).unwrap().values;
    let penalty = values[11].midpoint(values[12]);
    let expected: f64 = values.iter().map(|&s| s.min(penalty) * (s - 0.5 * s.min(penalty))).sum();
    let summary = scratch
        .solve(&format!("solve identity y.npy --atoms nuclear --lambda {penalty} --tol 1e-9"));
    assert_near(optimum(&summary), expected, 1e-9);
    assert_eq!(summary["atoms"], 12);
}
