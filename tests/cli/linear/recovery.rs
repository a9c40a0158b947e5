//! The papers' experiments: does the truth come back?

use super::*;

#[test]
fn debiasing_beats_the_papers_error_on_table_one() {
    let error = |seed| {
        let (scratch, command) = simulate(&format!("linear --seed {seed}"));
        assert_eq!(scratch.solve(&format!("{command} --debias --out fit"))["debiased"], true);
        distance(&scratch, "fit/x.npy", "truth.npy").powi(2)
            / array(&scratch, "truth.npy").pow2().sum()
    };
    let mean = 100.0 * (0..10).map(error).sum::<f64>() / 10.0;
    assert!(mean < 1.03, "{mean}");
}

/// The whole tensor of a model's files.
fn dense_tensor(scratch: &Scratch, prefix: &str, factors: &[usize]) -> Array2<f64> {
    let mut terms = matrix(scratch, &format!("{prefix}weights.npy")).reversed_axes();
    for factor in factors.iter().map(|mode| matrix(scratch, &format!("{prefix}factor-{mode}.npy")))
    {
        let (side, shape) = (factor.nrows(), (terms.nrows() * factor.nrows(), terms.ncols()));
        terms =
            Array2::from_shape_fn(shape, |(at, k)| terms[(at / side, k)] * factor[(at % side, k)]);
    }
    terms.sum_axis(ndarray::Axis(1)).insert_axis(ndarray::Axis(1))
}

fn tensor_error(scratch: &Scratch, factors: &[usize]) -> f64 {
    (dense_tensor(scratch, "fit/", factors) - dense_tensor(scratch, "truth-", factors))
        .pow2()
        .sum()
        .sqrt()
}

#[test]
fn symmetric_tensors_come_back_from_a_tenth_of_their_entries() {
    let recovered = |seed: &u64| {
        let (scratch, command) = simulate(&format!("tensor --symmetric --seed {seed}"));
        assert_eq!(scratch.solve(&format!("{command} --out fit"))["gap_kind"], "estimated");
        tensor_error(&scratch, &[1; 3]) < 1e-4
    };
    assert!((0..10).filter(recovered).count() >= 9);
}

#[test]
fn validation_finds_the_rank_of_any_order_and_predict_uses_it() {
    for (flags, factors) in
        [("", &[1, 2, 3, 4][..]), ("--symmetric", &[1; 4]), ("--symmetric", &[1; 5])]
    {
        let (scratch, _) = simulate(&format!(
            "tensor --size 7 --order {} --rank 2 --observed 0.4 {flags}",
            factors.len()
        ));
        let summary =
            scratch.solve(&format!("tensor entries.txt {flags} --test test.txt --out fit"));
        assert_eq!((&summary["status"], &summary["atoms"]), (&"selected".into(), &2.into()));
        assert!(tensor_error(&scratch, factors) < 1e-6 && number(&summary, "test_rmse") < 1e-7);
        let predicted = column(&scratch.run("predict fit test.txt").output, factors.len());
        let truth = matrix(&scratch, "test.txt").column(factors.len()).to_owned();
        assert!((truth - ndarray::Array1::from(predicted)).abs().iter().all(|&error| error < 1e-7));
    }
}

/// For orthogonal factors and every entry observed, the penalty lowers each weight by λ.
#[test]
fn a_tensor_with_a_negative_weight_meets_its_closed_form() {
    let scratch = Scratch::new();
    let (u, v) = ([0.6, 0.8, 0.0], [-0.8, 0.6, 0.0]);
    let line = |cell: usize| {
        let index = [cell / 27, cell / 9 % 3, cell / 3 % 3, cell % 3];
        let power = |vector: [f64; 3]| index.iter().map(|&at| vector[at]).product::<f64>();
        let [i, j, k, l] = index.map(|at| at + 1);
        format!("{i},{j},{k},{l},{}\n", 3.0 * power(u) - 2.0 * power(v))
    };
    scratch.write(
        "t.csv",
        format!("i,j,k,l,value\n1,1,1,1,99\n{}", String::from_iter((0..81).map(line))),
    );
    for (flags, expected) in [
        ("--lambda 0.5", [2.5, -1.5]),
        ("--tau 3", [2.0, -1.0]),
        ("--tau 3 --debias", [3.0, -2.0]),
        ("--noise 0.1", [2.3636, -1.3636]),
    ] {
        scratch
            .run(&format!("tensor t.csv --symmetric {flags} --out fit"))
            .assert_said(&["1 entries are repeats"]);
        let weights = array(&scratch, "fit/weights.npy");
        assert_eq!((weights.len(), array(&scratch, "fit/factor-1.npy").len()), (2, 6), "{flags}");
        weights
            .iter()
            .zip(expected)
            .for_each(|(&found, expected)| assert_near(found, expected, 1e-3));
    }
}

#[test]
fn exact_mixtures_come_apart() {
    for flags in [
        "",
        "--missing 0.1",
        "--size 70",
        "--size 16 --active 1 --spikes 5 --rows 200",
        "--mixture spikes-dct",
        "--mixture sparse-group",
    ] {
        let (scratch, command) = simulate(&format!("demix {flags}"));
        optimum(&scratch.solve(&format!("{command} --out fit")));
        for part in 1..=2 {
            let error =
                distance(&scratch, &format!("fit/part-{part}.npy"), &format!("truth-{part}.npy"));
            assert!(error < if flags.is_empty() { 1e-7 } else { 1e-5 }, "{flags}: {error}");
        }
    }
}

#[test]
fn a_tree_and_a_grid_come_back_with_their_edges_and_weights() {
    (0..10).for_each(assert_graphs_come_back);
}

fn assert_graphs_come_back(seed: u64) {
    let (scratch, command) = simulate(&format!("demix --mixture tree-grid --seed {seed}"));
    optimum(&scratch.solve(&format!("{command} --out fit")));
    for (part, edges) in [(1, 49), (2, 85)] {
        let (truth, listed) = (
            matrix(&scratch, &format!("truth-{part}.npy")),
            scratch.text(&format!("fit/part-{part}-edges.csv")),
        );
        let [from, to, weights] = [0, 1, 2].map(|at| column(&listed, at));
        assert_eq!(weights.len(), edges);
        (0..edges)
            .for_each(|k| assert_near(weights[k], truth[(from[k] as usize, to[k] as usize)], 1e-5));
    }
}

#[test]
fn three_parts_come_apart() {
    let (scratch, _) = simulate("demix --mixture spikes-dct --size 512 --active 3 --spikes 3");
    let step = Array2::from_shape_fn((512, 1), |(at, _)| {
        [0.0, 0.25, -0.25][if at < 64 { 1 + at / 32 } else { 0 }]
    });
    scratch.write("three.csv", csv(&(matrix(&scratch, "y.npy") + &step)));
    let taus = scratch.json("truth.json")["taus"].take();
    optimum(&scratch.solve(&format!(
        "demix three.csv --part sparse:{} --part dct:{} --part haar:2 --out fit",
        taus[0], taus[1]
    )));
    assert!((matrix(&scratch, "fit/part-3.npy") - step).abs().sum() < 1e-6);
}
