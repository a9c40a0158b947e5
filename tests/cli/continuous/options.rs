//! The options that change a model's form, each on data that shows what it does.

use cogent_kernels::random::{normal, stream};
use ndarray::Array2;

use super::{assert_near, csv, rows};
use crate::support::{Scratch, number};

#[test]
fn fit_keeps_to_the_sign_the_baseline_and_the_orders_that_are_asked_for() {
    let (scratch, generator) = (Scratch::new(), &mut stream(0, 0));
    let peak = |t: f64, mean: f64| (-0.5 * ((t - mean) / 4.0).powi(2)).exp();
    let sample = |t: f64| [t, 2.0 * peak(t, 60.0) - peak(t, 140.0) + 0.01 * normal(generator)];
    scratch.write("trace.csv", csv("t,y", (0..200).map(f64::from).map(sample)));
    assert_eq!(scratch.solve("fit trace.csv --shape gaussian")["atoms"], 2);
    let held = scratch.solve("fit trace.csv --shape gaussian --nonnegative --no-offset");
    assert_eq!((&held["atoms"], &held["trend"]), (&1.into(), &serde_json::json!([])));
    assert_near(rows(&scratch, "cogent-out/atoms.csv", ["amplitude"])[0][0], 2.0, 0.05);

    // Its order is 3.6.
    scratch.run("generate waveform --shape bessel --sources 1 --seed 1 --out wave");
    for (flags, bound) in [("--min-order 4.5", 4.5), ("--max-order 3", 3.0)] {
        scratch.solve(&format!("fit wave/samples.csv --shape bessel --max-atoms 1 {flags}"));
        assert_near(rows(&scratch, "cogent-out/atoms.csv", ["order"])[0][0], bound, 1e-9);
    }
}

#[test]
fn sysid_leaves_out_the_feedthrough_or_the_offset() {
    let (scratch, generator, mut state) = (Scratch::new(), &mut stream(0, 0), 0.0);
    let sample = |_| {
        let input = normal(generator);
        let output = input + state + 0.01 * normal(generator);
        state = 0.7 * state + input;
        [input, output]
    };
    scratch.write("record.csv", csv("u,y", (0..300).map(sample)));
    let read = |name: &str| -> Array2<f64> {
        ndarray_npy::read_npy(scratch.path(&format!("cogent-out/{name}.npy"))).unwrap()
    };
    for (flags, direct) in [("", 1.0), ("--no-feedthrough", 0.0)] {
        scratch.solve(&format!("sysid record.csv --delay 0 {flags}"));
        assert_near(read("D")[(0, 0)], direct, 0.01);
    }
    // The offset is a state of its own.
    for (flags, more) in [("", 1.0), ("--no-offset", 0.0)] {
        let summary = scratch.solve(&format!("sysid record.csv --delay 0 {flags}"));
        assert_eq!(read("A").nrows() as f64, number(&summary, "order") + more, "{flags}");
    }
}

#[test]
fn localize_frees_the_widths_flattens_the_background_and_counts_the_read_noise() {
    let scratch = Scratch::new();
    // Its blur is 110 nm wide, and its background is uneven.
    scratch.run("generate stack --frames 3 --out made");
    let planted = rows(&scratch, "made/truth.csv", ["frame"]).len() as f64;
    let run = |flags: &str| {
        scratch
            .solve(&format!("localize made/stack.tif --pixel-size 100 --camera-offset 100 {flags}"))
    };
    assert!(number(&run("--psf-sigma 80"), "atoms") > 2.0 * planted);
    assert_near(number(&run("--psf-sigma 80 --free-width"), "atoms"), planted, 0.2 * planted);
    let widths = rows(&scratch, "cogent-out/localizations.csv", ["sigma [nm]"]).concat();
    assert_near(widths.iter().sum::<f64>() / widths.len() as f64, 110.0, 10.0);

    let usual = run("--psf-sigma 110");
    let flat = run("--psf-sigma 110 --background-scale 0");
    assert!(number(&flat, "objective") > 1.2 * number(&usual, "objective"), "{flat} {usual}");
    let stated = run("--psf-sigma 110 --read-noise 3");
    assert!(number(&stated, "noise_factor") < 0.9 * number(&usual, "noise_factor"));
}
