//! Mixtures whose parts have no bounds, and noisy tensors. All are simulated.

use cogent_kernels::random::{normal_matrix, stream};

use super::*;

/// Writes a matrix of rank 3 with 4% of outliers, this noise and this share of holes. Returns its parts.
fn mixture(
    scratch: &Scratch,
    (rows, cols): (usize, usize),
    noise: f64,
    holes: f64,
) -> [Array2<f64>; 2] {
    let mut random = stream(rows as u64, 0);
    let mut draw = |rows, cols| normal_matrix(&mut random, rows, cols);
    let low = draw(rows, 3).dot(&draw(3, cols));
    let spikes = draw(rows, cols).mapv(|x| if x.abs() > 2.05 { 5.0 * x } else { 0.0 });
    let mut y = &low + &spikes + draw(rows, cols) * noise;
    y.zip_mut_with(&draw(rows, cols), |y, x| {
        *y = if libm::erfc(x.abs() / 2_f64.sqrt()) < holes { f64::NAN } else { *y }
    });
    ndarray_npy::write_npy(scratch.path("y.npy"), &y).unwrap();
    [low, spikes]
}

fn miss(found: &Array2<f64>, truth: &Array2<f64>) -> f64 {
    ((found - truth).pow2().sum() / truth.pow2().sum()).sqrt()
}

#[test]
fn robust_pca_recovers_the_parts_through_holes_and_noise() {
    let scratch = Scratch::new();
    for (shape, noise, holes, most) in [
        ((400, 60), 0.0, 0.0, 1e-6),
        ((80, 300), 0.0, 0.25, 1e-6),
        ((120, 120), 0.2, 0.1, 0.045),
        ((500, 70), 0.01, 0.0, 2e-3),
    ] {
        let ([low, spikes], summary) =
            (mixture(&scratch, shape, noise, holes), scratch.solve("demix y.npy --out m"));
        assert!(miss(&matrix(&scratch, "m/part-1.npy"), &low) < most, "{shape:?}: {summary}");
        assert!(
            summary["parts"][0]["atoms"] == 3
                && summary["gap_kind"] == "certified"
                && number(&summary, "relative_gap") < 1e-2,
            "{summary}"
        );
        assert!((number(&summary, "train_rmse") - noise).abs() <= 0.15 * noise, "{summary}");
        assert!(holes > 0.0 || miss(&matrix(&scratch, "m/part-2.npy"), &spikes) < most);
    }
    assert_near(number(&scratch.solve("demix y.npy --noise 0.05"), "train_rmse"), 0.05, 0.02);
    let exact = scratch.solve("demix y.npy --noise 0 --tol 1e-4");
    assert!(exact["status"] == "converged" && exact["train_rmse"] == 0.0, "{exact}");
}

#[test]
fn factors_stand_for_the_dense_parts_and_a_stop_changes_no_byte() {
    let scratch = Scratch::new();
    mixture(&scratch, (50, 70), 0.05, 0.0);
    let line = "demix y.npy --part sparse --part low-rank";
    scratch.solve(&format!("{line} --out dense --threads 1"));
    scratch.solve(&format!("{line} --factors --out m"));
    let [left, values, right] =
        ["u", "s", "v"].map(|name| matrix(&scratch, &format!("m/part-2-{name}.npy")));
    assert!(
        miss(&(left * values.t()).dot(&right.t()), &matrix(&scratch, "dense/part-2.npy")) < 1e-14
    );
    assert_eq!(matrix(&scratch, "m/part-1.mtx"), matrix(&scratch, "dense/part-1.npy"));
    assert!(!scratch.path("m/part-2.npy").exists());
    let step = format!("{line} --out steps --resume --time-limit 0 --threads 3");
    assert!((0..200).any(|_| scratch.solve(&step)["status"] != "time_limit"));
    assert_eq!(scratch.model("steps"), scratch.model("dense"));
}

/// A bright patch crosses a background that flickers, and the camera's noise is smooth.
#[test]
fn a_video_is_split_exactly_into_its_background_and_what_moves() {
    let (scratch, grain) = (Scratch::new(), normal_matrix(&mut stream(5, 0), 603, 60));
    let back = Array2::from_shape_fn((600, 60), |(at, frame)| {
        (2.0 + (at as f64 / 40.0).sin()) * (1.0 + 0.1 * (frame as f64).cos())
    });
    let y = Array2::from_shape_fn(back.dim(), |(at, frame)| {
        back[(at, frame)]
            + f64::from(at / 10 == frame)
            + 0.005 * grain.slice(ndarray::s![at..at + 4, frame]).sum()
    });
    ndarray_npy::write_npy(scratch.path("y.npy"), &y).unwrap();
    scratch.run("demix y.npy --out m").assert_said(&["no white noise"]);
    assert!(
        miss(&matrix(&scratch, "m/x.npy"), &y) < 1e-6
            && miss(&matrix(&scratch, "m/part-1.npy"), &back) < 4e-3
    );
}

#[test]
fn any_part_may_leave_out_its_bound() {
    for (flags, parts, most) in [
        ("--mixture spikes-dct", "--part sparse --part dct", 1e-5),
        ("--mixture spikes-dct --noise 0.01", "--part sparse --part dct", 0.3),
        ("--mixture sparse-group", "--part sparse --part group --groups groups.txt", 1e-5),
        (
            "--size 16 --active 1 --spikes 5 --rows 200",
            "--operator operator.npy --shape 16x16 --part sparse --part low-rank",
            1e-4,
        ),
        ("", "--part sparse:TAU --part low-rank", 1e-4),
    ] {
        let (scratch, _) = simulate(&format!("demix {flags}"));
        let parts = parts.replace("TAU", &scratch.json("truth.json")["taus"][0].to_string());
        let summary = scratch.solve(&format!("demix y.npy {parts} --out m"));
        let errors = [1, 2].map(|part| {
            distance(&scratch, &format!("m/part-{part}.npy"), &format!("truth-{part}.npy"))
        });
        assert!(
            summary["status"] == "selected" && errors[0].max(errors[1]) < most,
            "{flags}: {errors:?} {summary}"
        );
    }
}

#[test]
fn degenerate_matrices_are_split_or_refused() {
    let scratch = Scratch::new();
    for text in ["0,0\n0,0\n0,0\n", "1e200,2e200\n2e200,4e200\n", "1,NA,NA\nNA,NA,NA\n3,NA,1\n"] {
        scratch.write("y.csv", text);
        assert!(number(&scratch.solve("demix y.csv --out m"), "relative_gap") < 0.1, "{text}");
        assert!(array(&scratch, "m/x.npy").iter().all(|x| x.is_finite()));
    }
    scratch.write("line.csv", "1\n2\n3\n");
    scratch.refuse("demix line.csv", &["give each --part"]);
    scratch.refuse("demix line.csv --part dct --noise 1", &["robust PCA"]);
}

#[test]
fn a_noisy_tensor_is_fitted_to_its_noise_level_anywhere() {
    let (scratch, mut random) = (Scratch::new(), stream(6, 0));
    let [a, b, c] = [20, 8, 15].map(|side| normal_matrix(&mut random, side, 5));
    let draws = normal_matrix(&mut random, 2400, 2);
    let mut files = [String::new(), String::new()];
    for (cell, draws) in draws.rows().into_iter().enumerate() {
        let (i, j, k) = (cell / 120, cell / 15 % 8, cell % 15);
        let value = (&a.row(i) * &b.row(j)).dot(&c.row(k)) + 0.2 * draws[0];
        writeln!(files[usize::from(draws[1] > 0.5)], "{i} {j} {k} {value}").unwrap();
    }
    scratch.write("train.txt", &files[0]);
    scratch.write("test.txt", &files[1]);
    let summary = scratch.solve("tensor train.txt --test test.txt");
    assert!(number(&summary, "test_rmse") < 0.235 && number(&summary, "atoms") < 10.0, "{summary}");
    scratch.assert_same_bytes_anywhere("tensor train.txt --shards 4");
}
