//! Files in and out: groups, tables, LIBSVM, predictions and refusals.

use cogent_solver::{LinearData, Operator, SolveOptions, solve_data};

use super::*;

/// Five features with names, each observed once.
fn named() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("eye.csv", format!("a,b c,=1+1,d,e\n{}", csv(&Array2::eye(5))));
    scratch.write("y.csv", "3\n4\n0\n2\n9\n");
    scratch
}

/// The latent norm of y's first four values is 5 + 2, and the penalty takes 1 from each group.
#[test]
fn overlapping_groups_give_the_latent_norm_however_they_are_written() {
    let scratch = named();
    for (name, contents, said) in [
        ("plain.txt", "0 1 2\n2 3\n", "1 of the 5 features"),
        ("saved.csv", "\u{feff}first,second,third\r\n0.0,1.0,2.0\r\n\r\n2,3,\r\n", "in no group"),
        ("listed.txt", "# two groups\nleft: 0, 1, 2, 2 weight=1\nright: {2,3}", "in no group"),
        ("names.txt", "a;b c;=1+1\n\"=1+1\";\"d\"\n", "in no group"),
        (
            "sets.gmt",
            "left\tna\ta\tb c\t=1+1\tx\nright\t\t=1+1\td\tx\t4\ngone\tna\tz\n",
            "3 names are absent",
        ),
    ] {
        scratch.write(name, contents);
        scratch
            .run(&format!("solve eye.csv y.csv --groups {name} --lambda 1 --tol 1e-12 --out fit"))
            .assert_said(&[said, "formula"]);
        let expected = ndarray::array![2.4, 3.2, 0.0, 1.0, 0.0].into_dyn();
        assert!((array(&scratch, "fit/x.npy") - expected).abs().sum() < 1e-5, "{name}");
    }
    assert!(scratch.text("fit/groups.csv").starts_with("name,norm\nleft,"));
    assert!(scratch.text("fit/coefficients.csv").contains("\n=1+1,0.0\n"));
}

#[test]
fn labels_and_weighted_edges_are_groups_too() {
    let scratch = named();
    scratch.write("labels.txt", "7\n7\n1\n1\n3\n");
    scratch.write("edges.csv", "from,to,weight\na,b c,2\nd,d,1\n");
    for (flags, expected) in [
        ("labels.txt", [2.4, 3.2, 0.0, 1.0, 8.0]),
        ("edges.csv --atoms graph", [1.8, 2.4, 0.0, 0.0, 0.0]),
    ] {
        scratch.solve(&format!(
            "solve eye.csv y.csv --groups {flags} --lambda 1 --tol 1e-12 --out fit"
        ));
        assert!(
            (array(&scratch, "fit/x.npy") - ndarray::aview1(&expected)).abs().sum() < 1e-5,
            "{flags}"
        );
    }
}

#[test]
fn a_libsvm_index_means_the_same_in_every_shard_and_in_predictions() {
    let scratch = Scratch::new();
    scratch.write("train.svm", "2 1:1\n3 2:1\n5 1:1 2:1\n7 0:1\n");
    scratch.write("new.svm", "0 1:10\n0 2:1 9:5\n");
    scratch.solve("solve train.svm --lambda 0 --shards 4 --shard-by rows --out fit");
    assert!((array(&scratch, "fit/x.npy") - ndarray::array![7.0, 2.0, 3.0]).abs().sum() < 1e-6);
    let predicted = column(&scratch.run("predict fit new.svm").output, 1);
    assert!((predicted[0] - 20.0).abs() + (predicted[1] - 3.0).abs() < 1e-5);
}

#[test]
fn predictions_follow_the_names_of_columns_and_rows() {
    let scratch = Scratch::new();
    // y = 10 + 2a − b/100, and z = a.
    scratch
        .write("train.csv", "id,a,y,b,z\np,1,11,100,1\nq,2,11,300,2\nr,4,16,200,4\ns,0,10,0,0\n");
    scratch.write("new.csv", "id,b,note,a\nu,500,x,3\nv,,y,1\n");
    scratch.solve("solve train.csv --target y,z --intercept --standardize --lambda 0 --out fit");
    let output = scratch.run("predict fit new.csv").output;
    let (first, second) = output.rsplit_once("v,").unwrap();
    assert!(first.starts_with("row,y,z\nu,") && second == ",\n");
    assert!((column(first, 1)[0] - 11.0).abs() + (column(first, 2)[0] - 3.0).abs() < 1e-6);
    scratch.write("short.csv", "a,c\n1,2\n");
    scratch.refuse("predict fit short.csv", &["lacks", "\"b\""]);

    scratch.write("x.csv", "id,a\np,1\nq,2\nr,4\n");
    scratch.write("y.csv", "id,y\nr,8\np,2\nq,4\n");
    scratch.solve("solve x.csv y.csv --lambda 0 --out aligned");
    assert_near(array(&scratch, "aligned/x.npy")[[0]], 2.0, 1e-6);
}

#[test]
fn data_in_memory_gives_the_files_model_in_any_layout() {
    let (scratch, _) = simulate("linear --rows 30 --cols 50");
    scratch.solve(&format!("{SOLVE} --lambda 0.1 --intercept --tol 1e-12 --out fit"));
    let (dense, y) = (matrix(&scratch, "operator.npy"), matrix(&scratch, "y.npy"));
    let predicted = column(&scratch.run("predict fit operator.npy").output, 1);
    let doubled = Array2::from_shape_fn((30, 100), |(i, j)| dense[(i, j / 2)]);
    let mut options = SolveOptions::default();
    (options.solver.lambda, options.solver.tol, options.intercept) = (Some(0.1), Some(1e-12), true);
    options.run.shards = Some(50);
    for operator in [
        Operator::dense(dense.clone()),
        Operator::dense(dense.t().as_standard_layout().into_owned().reversed_axes()),
        Operator::dense(doubled.slice_move(ndarray::s![.., ..;2])),
        Operator::sparse(sprs::CsMatI::csr_from_dense(dense.view(), 0.0)),
    ] {
        let (model, _) =
            solve_data(LinearData::multi_task(operator.clone(), y.clone()), &options).unwrap();
        assert!((&model.coefficients - matrix(&scratch, "fit/x.npy")).abs().sum() < 1e-6);
        let own = model.predict(&operator).unwrap();
        assert!(own.iter().zip(&predicted).all(|(a, b)| (a - b).abs() < 1e-6));
    }
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let (scratch, _) = simulate("linear --rows 100 --cols 6");
    for (name, contents) in [
        ("short.csv", "1\n".repeat(99)),
        ("huge.csv", "1e200\n-1e200\n".repeat(50)),
        ("holes.csv", "a,b,y\n,2,3\n4,,6\n".into()),
        ("far.txt", "0 1\n2 6\n".into()),
        ("cycle.txt", "0 1\n1 2\n2 0\n".into()),
        ("rising.txt", "1\n2\n3\n4\n5\n6\n".into()),
        ("negative.txt", "-1\n".repeat(100)),
        ("half.txt", "0 0 0 1\n0 1.5 0 1\n".into()),
        ("vast.txt", "0 0 0 1\n0 4000000000 0 1\n".into()),
    ] {
        scratch.write(name, contents);
    }
    for (line, parts) in [
        ("solve operator.npy short.csv", &["100", "99"][..]),
        ("solve operator.npy huge.csv", &["overflow"]),
        ("solve operator.npy", &["--target"]),
        ("solve holes.csv --target y", &["holes.csv", "2 of 2 rows have a hole"]),
        ("solve holes.csv --target price", &["price"]),
        ("solve operator.npy y.npy --groups far.txt", &["line 2", "0 to 5"]),
        ("solve operator.npy y.npy --groups cycle.txt --atoms hierarchy", &["cycle"]),
        ("solve operator.npy y.npy --groups cycle.txt --atoms l1", &["--groups needs"]),
        ("solve operator.npy y.npy --atoms group", &["needs --groups"]),
        ("solve operator.npy y.npy --owl-weights rising.txt", &["never rise"]),
        ("solve operator.npy y.npy --weights negative.txt", &["row 1", "-1"]),
        ("solve operator.npy y.npy --atoms nuclear --shape 2x4", &["2x4", "6 columns"]),
        ("solve operator.npy y.npy --folds 101", &["--folds"]),
        ("demix y.npy --part low-rank:1", &["matrix"]),
        ("demix y.npy --part sparse:-1", &["bound"]),
        ("demix y.npy --shape 10x10 --part grid=3x3:1", &["3x3", "10 nodes"]),
        ("tensor half.txt", &["line 2", "1.5"]),
        ("tensor vast.txt", &["limit"]),
        ("tensor far.txt", &["3 indices"]),
        ("generate linear --cols 99999999999 --out big", &["--cols"]),
    ] {
        scratch.refuse(line, parts);
    }
}
