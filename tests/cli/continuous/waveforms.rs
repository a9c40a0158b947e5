use cogent_kernels::random::{normal, stream};
use cogent_solver::{FitOptions, fit_of};
use ndarray::{Array2, Array3};

use super::{assert_near, csv, nearest, rows};
use crate::support::{Scratch, number};

/// Checks that the planted sources, and no others, are found to a tolerance in each column.
fn recovers<const N: usize>(shape: &str, names: [&str; N], tolerances: [f64; N]) {
    let scratch = Scratch::new();
    scratch.run(&format!("generate waveform --shape {shape} --sources 2 --samples 300 --out made"));
    scratch.solve(&format!("fit made/samples.csv --shape {shape} --out found"));
    let [truth, found] =
        ["made/truth.csv", "found/atoms.csv"].map(|file| rows(&scratch, file, names));
    assert_eq!(found.len(), 2, "{found:?}");
    for planted in truth {
        let found = nearest(&found, |at| at[0] - planted[0]);
        (0..N).for_each(|k| assert_near(found[k], planted[k], tolerances[k]));
    }
}

#[test]
fn gaussians_and_ricker_wavelets_are_recovered() {
    for shape in ["gaussian", "ricker"] {
        recovers(shape, ["mean", "sigma", "amplitude"], [0.05, 0.05, 0.02]);
    }
}

#[test]
fn lorentzian_voigt_and_tailing_peaks_are_recovered() {
    recovers("lorentzian", ["position", "gamma", "amplitude", "area"], [0.05, 0.05, 0.02, 0.3]);
    recovers("voigt", ["position", "sigma", "gamma", "amplitude"], [0.05, 0.15, 0.1, 0.02]);
    recovers("tailing", ["position", "sigma", "tail", "area"], [0.05, 0.05, 0.15, 0.15]);
}

#[test]
fn sawtooth_and_triangle_waves_are_recovered() {
    recovers("sawtooth", ["period", "delay", "amplitude"], [0.1, 0.5, 0.02]);
    recovers("triangle", ["period", "delay", "amplitude"], [0.005, 0.03, 0.02]);
}

#[test]
fn bessel_and_airy_functions_are_recovered() {
    recovers("bessel", ["scale", "onset", "order", "amplitude"], [0.03, 1.0, 0.2, 0.05]);
    recovers("airy", ["position", "scale", "amplitude"], [0.1, 0.02, 0.02]);
}

#[test]
fn airy_functions_that_beat_are_not_taken_for_their_beats() {
    // A selection that takes the best atom at each step ends with six atoms here, none of them right.
    let scratch = Scratch::new();
    scratch.run("generate waveform --shape airy --seed 1 --out made");
    scratch.solve("fit made/samples.csv --shape airy --out found");
    let [truth, found] = ["made/truth.csv", "found/atoms.csv"]
        .map(|file| rows(&scratch, file, ["position", "scale"]));
    assert_eq!(found.len(), 3);
    for planted in truth {
        let found = nearest(&found, |at| at[0] - planted[0]);
        (0..2).for_each(|k| assert_near(found[k], planted[k], 0.3));
    }
}

#[test]
fn two_gaussians_under_one_hump_are_told_apart_and_a_bound_is_met() {
    let scratch = Scratch::new();
    let bell = |t: f64, mean: f64| (-0.5 * ((t - mean) / 6.0).powi(2)).exp();
    let samples = (0..200).map(f64::from).map(|t| [t, 2.0 + bell(t, 95.0) + 0.8 * bell(t, 104.0)]);
    scratch.write("hump.csv", csv("t,y", samples));
    scratch.solve("fit hump.csv --shape gaussian");
    let found = rows(&scratch, "cogent-out/atoms.csv", ["amplitude", "mean", "sigma"]);
    assert_eq!(found.len(), 2);
    found
        .iter()
        .flatten()
        .zip([1.0, 95.0, 6.0, 0.8, 104.0, 6.0])
        .for_each(|(a, b)| assert_near(*a, b, 1e-5));
    let bounded = scratch.solve("fit hump.csv --shape gaussian --tau 4");
    assert!(bounded["status"] == "converged" && number(&bounded, "relative_gap") <= 1e-6);
    assert_near(
        rows(&scratch, "cogent-out/atoms.csv", ["weight"]).iter().flatten().sum(),
        4.0,
        1e-9,
    );
}

#[test]
fn spikes_are_sorted_between_samples_even_where_they_overlap() {
    let scratch = Scratch::new();
    scratch.run("generate spikes --spikes 150 --out made");
    scratch.solve("fit made/samples.csv --templates made/templates.csv --out found");
    let [truth, found] = ["made/truth.csv", "found/atoms.csv"]
        .map(|file| rows(&scratch, file, ["time", "template", "amplitude"]));
    let is_found = |planted: &&[f64; 3]| {
        let at =
            nearest(&found, |at| (at[0] - planted[0]).abs() + 100.0 * (at[1] - planted[1]).abs());
        (at[0] - planted[0]).abs() < 0.3 && (at[2] - planted[2]).abs() < 0.1
    };
    let is_alone =
        |at: &&[f64; 3]| truth.iter().filter(|other| (other[0] - at[0]).abs() < 25.0).count() == 1;
    let (alone, overlapping): (Vec<_>, Vec<_>) = truth.iter().partition(is_alone);
    assert!(alone.iter().all(is_found) && overlapping.len() > 30 && found.len() <= 160);
    // Three at once, or two of one neuron within a sample, can pass for something else.
    assert!(3 * overlapping.iter().copied().filter(is_found).count() >= 2 * overlapping.len());
}

#[test]
fn channels_tell_apart_neurons_of_one_shape() {
    let spike = |t: f64, channel: usize, neuron: usize| {
        (-0.5 * ((t - 12.0) / 2.5).powi(2)).exp() * if channel == neuron { 1.0 } else { 0.3 }
    };
    let templates =
        Array3::from_shape_fn((25, 2, 2), |(t, channel, neuron)| spike(t as f64, channel, neuron));
    let mut generator = stream(0, 0);
    let recording = Array2::from_shape_fn((300, 2), |(t, channel)| {
        let noise = 1e-3 * normal(&mut generator);
        noise + 2.0 * spike(t as f64 - 100.25, channel, 1) + spike(t as f64 - 103.5, channel, 0)
    });
    let (found, _) =
        fit_of(None, recording.view(), Some(templates.view()), &FitOptions::default()).unwrap();
    assert_eq!(found.column("template").unwrap().to_vec(), [2.0, 1.0]);
    found
        .column("time")
        .unwrap()
        .iter()
        .zip([100.25, 103.5])
        .for_each(|(a, b)| assert_near(*a, b, 0.01));
}

#[test]
fn bad_input_is_named() {
    let scratch = Scratch::new();
    scratch.write("samples.csv", csv("t,y", (0..50).map(|t| [f64::from(t), 0.0])));
    scratch.write("zero.csv", "a,b\n1,0\n2,0\n1,0\n");
    scratch.refuse("fit samples.csv --tau 1", &["--shape", "--templates"]);
    scratch.refuse("fit samples.csv --templates zero.csv", &["template 2"]);
    scratch.refuse("fit samples.csv --shape bessel --min-width 1e-9", &["--min-width"]);
    scratch.refuse("fit samples.csv --shape ricker --min-width 5 --max-width 2", &["--max-width"]);
    for shape in ["gaussian", "ricker", "sawtooth", "triangle", "bessel", "airy"] {
        assert_eq!(scratch.solve(&format!("fit samples.csv --shape {shape}"))["atoms"], 0);
    }
}
