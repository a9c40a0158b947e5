//! `fit` on simulated records of the kinds that spectrometers and chromatographs give.

use cogent_kernels::random::{normal, stream};
use cogent_solver::{FitOptions, Sources, Summary, Waveform, fit_of};
use ndarray::{Array1, Axis};

use super::{assert_covered, assert_near, csv, rows, warnings, warns};
use crate::support::{Scratch, number};

fn bell(t: f64, [amplitude, mean, sigma]: [f64; 3]) -> f64 {
    amplitude * (-0.5 * ((t - mean) / sigma).powi(2)).exp()
}

/// A signal at 0, 1, 2 and so on, with white noise.
fn sampled(count: usize, (noise, seed): (f64, u64), signal: impl Fn(f64) -> f64) -> Array1<f64> {
    let generator = &mut stream(seed, 0);
    (0..count).map(|t| signal(t as f64) + noise * normal(generator)).collect()
}

fn peaks(values: &Array1<f64>, shape: Option<Waveform>) -> (Sources, Summary) {
    let mut options = FitOptions::default();
    options.shape = shape;
    fit_of(None, values.view().insert_axis(Axis(1)), None, &options).unwrap()
}

/// Checks that the peaks, heaviest first, are the planted ones to within four standard errors.
#[track_caller]
fn assert_planted(found: &Sources, planted: &[[f64; 3]]) {
    assert_eq!(found.table.nrows(), planted.len(), "{:?}", found.table);
    for (row, column) in (0..planted.len()).flat_map(|row| (1..4).map(move |column| (row, column)))
    {
        let error = found.errors.as_ref().unwrap()[(row, column)];
        assert_near(found.table[(row, column)], planted[row][column - 1], 4.0 * error);
        assert!(error < 0.1 * planted[row][column - 1].abs());
    }
}

#[test]
fn a_decaying_baseline_is_no_peak_whether_the_peaks_are_apart_or_blended() {
    for planted in
        [[[100.0, 67.5, 16.4], [72.0, 179.0, 13.0]], [[100.0, 111.6, 16.5], [74.0, 147.8, 13.9]]]
    {
        for seed in 0..3 {
            let signal =
                |t: f64| 99.0 * (-0.0105 * t).exp() + bell(t, planted[0]) + bell(t, planted[1]);
            let (found, summary) =
                peaks(&sampled(250, (2.5, seed), signal), Some(Waveform::Gaussian));
            assert_planted(&found, &planted);
            assert_eq!(warnings(&summary), [""; 0]);
        }
    }
}

#[test]
fn dips_are_negative_peaks_and_a_record_may_have_both() {
    for planted in
        [[[-30.0, 150.0, 12.0], [-15.0, 200.0, 8.0]], [[-30.0, 100.0, 12.0], [15.0, 200.0, 8.0]]]
    {
        let values = sampled(300, (0.3, 0), |t| 100.0 + bell(t, planted[0]) + bell(t, planted[1]));
        let (found, summary) = peaks(&values, Some(Waveform::Gaussian));
        assert_planted(&found, &planted);
        assert_near(summary.details["trend"][0][0].as_f64().unwrap(), 100.0, 0.1);
        assert_near(found.fitted[(100, 0)], values[100], 1.0);
    }
}

#[test]
fn the_shape_is_chosen() {
    let scratch = Scratch::new();
    for shape in ["gaussian", "lorentzian", "voigt", "tailing"] {
        scratch.run(&format!("generate waveform --shape {shape} --noise 0.003 --out made"));
        let summary = scratch.solve("fit made/samples.csv");
        assert!(summary["shape"] == shape && summary["atoms"] == 3, "{summary}");
    }
}

#[test]
fn a_peak_of_no_exact_shape_is_one_tailing_peak_with_a_warning() {
    // A gamma density, far above the noise, and an impurity of a hundredth of its height.
    let gamma = |t: f64| {
        let x = ((t - 110.0) / 96.0).max(0.0);
        x.powi(25) * (25.0 - 25.0 * x).exp()
    };
    let values =
        sampled(900, (0.3, 0), |t| 700.0 + 3000.0 * gamma(t) + bell(t, [30.0, 750.0, 12.0]));
    let (found, summary) = peaks(&values, None);
    assert!(summary.details["shape"] == "tailing" && warns(&summary, "does not fit exactly"));
    assert_eq!(found.table.nrows(), 2, "{:?}", found.table);
    assert_near(found.column("position").unwrap()[0], 206.0, 1.5);
    assert_near(found.column("position").unwrap()[1], 750.0, 3.0);
}

#[test]
fn filtered_noise_is_no_row_of_peaks() {
    let white = sampled(1010, (1.0, 0), |_| 0.0);
    let values = (0..1000)
        .map(|t| white.slice(ndarray::s![t..t + 10]).sum() + bell(t as f64, [60.0, 400.0, 15.0]));
    let (found, summary) = peaks(&values.collect(), Some(Waveform::Gaussian));
    assert_planted(&found, &[[60.0, 400.0, 15.0]]);
    assert!(warns(&summary, "not white"));
}

#[test]
fn standard_errors_cover_the_truth() {
    let (planted, mut misses) = ([[10.0, 40.0, 6.0], [6.0, 58.0, 5.0]], [const { Vec::new() }; 6]);
    for seed in 0..200 {
        let values = sampled(100, (0.3, seed), |t| 2.0 + bell(t, planted[0]) + bell(t, planted[1]));
        let found = peaks(&values, Some(Waveform::Gaussian)).0;
        for (k, misses) in misses.iter_mut().enumerate() {
            let cell = (k / 3, 1 + k % 3);
            misses.push(
                (found.table[cell] - planted[k / 3][k % 3]) / found.errors.as_ref().unwrap()[cell],
            );
        }
    }
    misses.iter().for_each(|misses| assert_covered(misses));
}

#[test]
fn errors_weigh_the_samples_and_a_bound_is_named() {
    let (scratch, generator) = (Scratch::new(), &mut stream(0, 0));
    let sample = |t: f64| {
        let error = if t % 4.0 == 0.0 { 20.0 } else { 0.05 };
        [1.7e9 + t, bell(t, [3.0, 50.0, 4.0]) + error * normal(generator), error]
    };
    scratch.write("peak.csv", csv("t,y,u", (0..120).map(f64::from).map(sample)));
    assert_eq!(scratch.solve("fit peak.csv --shape gaussian --errors u")["atoms"], 1);
    let [found, errors] = ["atoms", "errors"]
        .map(|file| rows(&scratch, &format!("cogent-out/{file}.csv"), ["mean"])[0][0]);
    assert_near(errors, 0.04, 0.015);
    assert_near(found, 1.7e9 + 50.0, 4.0 * errors);
    scratch
        .run("fit peak.csv --shape gaussian --errors 3 --max-width 3")
        .assert_said(&["as wide as --max-width allows"]);
    assert!(scratch.text("cogent-out/report.html").contains("as wide as"));
}

#[test]
fn an_instruments_settings_are_passed_over_and_a_bad_row_is_not() {
    let scratch = Scratch::new();
    let values = sampled(60, (0.1, 0), |t| bell(t, [9.0, 30.0, 3.0]));
    let lines =
        Vec::from_iter(values.iter().zip(0..).map(|(y, t)| format!("{}.5\t{y:.3}\r\n", 500 + t)));
    scratch.write("clean.txt", lines.concat());
    scratch.solve("fit clean.txt --shape gaussian --out clean");
    let above =
        "TITLE\t\r\nDATA TYPE\tRAMAN SPECTRUM\r\nDELTAX\t1\r\nNPOINTS\t    60\r\nXYDATA\r\n";
    let below =
        "\r\n##### Extended Information\r\n[Comments]\r\nExposure\t300 sec\r\nShift\t9.00\r\n";
    let forms = [
        format!("{above}{}{below}", lines.concat()),
        format!("{above}{}{below}", lines.concat().replace('.', ",")),
        format!("{above}shift\tcounts\n{}>>>>>End<<<<<\n", lines.concat()),
        format!(
            "##TITLE=a\n##JCAMP-DX=4.24\n##XFACTOR=1.0\n##XYPOINTS=(XY..XY)\n{}##END=\n",
            lines.concat().replace('\t', ", ")
        ),
    ];
    for text in &forms {
        scratch.write("other.txt", text);
        assert_eq!(
            number(&scratch.solve("fit other.txt --shape gaussian --out other"), "samples"),
            60.0
        );
        assert_eq!(scratch.model("other"), scratch.model("clean"));
    }
    scratch.write("bad.txt", forms[0].replace("540.5\t", "540.5\tx"));
    scratch.refuse("fit bad.txt", &["line 46"]);
    scratch.write("scaled.txt", forms[3].replace("=1.0", "=0.5"));
    scratch.refuse("fit scaled.txt", &["line 3", "factor"]);
}
