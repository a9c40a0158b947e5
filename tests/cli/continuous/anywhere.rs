//! The same bytes with any workers, after a loss, and after a stop.

use crate::support::Scratch;

/// Also checks that a run which is stopped after each iteration, and resumed, ends the same.
fn check(generate: &str, line: &str) {
    let scratch = Scratch::new();
    scratch.run(&format!("generate {generate} --out made"));
    scratch.assert_same_bytes_anywhere(line);
    let step = format!("{line} --out resumed --resume --time-limit 0 --threads 1");
    let stops = (0..100).take_while(|_| scratch.solve(&step)["status"] == "time_limit").count();
    assert!(stops > 0);
    assert_eq!(scratch.model("resumed"), scratch.model("embedded"));
    assert!(!scratch.path("resumed/checkpoint").exists());
}

#[test]
fn a_selected_spectrum() {
    check("spectrum --sources 6", "spectrum made/samples.csv");
}

#[test]
fn a_spectrum_at_a_noise_level() {
    check("spectrum --sources 3 --length 600", "spectrum made/samples.csv --noise 0.1 --debias");
}

#[test]
fn spikes() {
    check("spikes --samples 4000", "fit made/samples.csv --templates made/templates.csv");
}

#[test]
fn a_real_spectrum() {
    check("spectrum --real --sources 6 --samples 200", "spectrum made/samples.csv");
}

#[test]
fn peaks_of_any_shape() {
    check("waveform --shape voigt --sources 1 --samples 120", "fit made/samples.csv");
}

#[test]
fn waveforms_that_need_a_wider_search() {
    check("waveform --shape airy --sources 2 --samples 120", "fit made/samples.csv --shape airy");
}

#[test]
fn a_system() {
    check("system --samples 100 --sources 1", "sysid made/record.csv");
}

#[test]
fn a_mixture() {
    check("mixture --samples 200", "mixture made/samples.csv");
}

#[test]
fn frames() {
    check("stack --frames 300", "localize made/stack.tif --camera-offset 100 --shards 3");
}

#[test]
fn frames_in_tiles() {
    check("stack --frames 24 --rows 150", "localize made/stack.tif --camera-offset 100 --shards 3");
}

#[test]
fn a_long_spectrum() {
    check("spectrum --length 40000 --sources 12", "spectrum made/samples.csv");
}
