//! Frequencies, waveforms and spikes.

use std::f64::consts::TAU;

use anyhow::Result;
use cogent_solver::{
    FitOptions, SpectrumOptions, SpikesSimulation, Waveform, WaveformSimulation, fit,
    generate_spikes, spectrum, spectrum_of,
};
use ndarray::{Array1, s};

use super::sources;
use crate::{
    cogent::moments::{tones, waveforms},
    kit::{
        Report, Setup, read_columns,
        score::{f_score, points},
        simulate::Random,
    },
};

/// Each of these is a spectrum, under other names for time and frequency.
fn spectra(report: &mut Report) -> Result<()> {
    let mut random = Random::new(0);
    let mut some =
        |count, of| Array1::from_iter(random.choose(count, of).into_iter().map(|at| at as f64));
    let (sensors, pilots, days) = (some(24, 64) / 2.0, some(48, 256), some(120, 365));
    let scattered = Array1::from_shape_simple_fn(60, || random.uniform(0.0, 1.0));
    for (texts, times, frequencies, range, is_complex) in [
        // Positions in wavelengths, and the sines of the directions of arrival.
        (
            ["Sensor arrays: directions of arrival", "Journal, ICASSP, ADCG"],
            sensors,
            vec![-0.61, 0.2, 0.26],
            [-1.0, 1.0],
            true,
        ),
        // Subcarriers, and delays as shares of a symbol.
        (
            ["Communications: multipath delays", "All"],
            pilots,
            vec![0.011, 0.018, 0.07, 0.1],
            [0.0, 0.25],
            true,
        ),
        // The lowest Fourier coefficients of a stream of impulses, and the impulses' times.
        (
            ["Finite rate of innovation", "ICASSP"],
            Array1::range(-15.0, 16.0, 1.0),
            vec![0.12, 0.35, 0.41, 0.8],
            [0.0, 1.0],
            true,
        ),
        (
            ["Interpolation by a sparse trigonometric polynomial", "ADCG"],
            scattered,
            vec![7.0, 31.0, 88.0],
            [1.0, 100.0],
            false,
        ),
        (["Time series with gaps", "ADCG"], days, vec![1.0 / 29.5, 1.0 / 7.0], [0.01, 0.5], false),
    ] {
        let line = |&at: &f64| vec![at, random.uniform(0.5, 1.5), random.uniform(0.0, TAU)];
        let lines = Vec::from_iter(frequencies.iter().map(line));
        let values = tones(&times, &lines) + random.normals((times.len(), 2)) * 0.02;
        let values = values.slice(s![.., ..1 + usize::from(is_complex)]);
        let options = options!(SpectrumOptions, min_frequency = range[0], max_frequency = range[1]);
        let found = points(&spectrum_of(Some(times.view()), values, &options)?.0, &["frequency"]);

        let span = times.fold(f64::MIN, |a, b| b.max(a)) - times.fold(f64::MAX, |a, b| b.min(a));
        let [found, truth] =
            [found, lines].map(|all| Vec::from_iter(all.iter().map(|line| vec![line[0] * span])));
        // The unit is what the record resolves.
        sources(report, [texts[0], texts[1], "spectrum"], [&found, &truth], 0.05);
    }
    Ok(())
}

fn sunspots(setup: &Setup, report: &mut Report) -> Result<()> {
    let (name, file) = ("Time series: sunspots", "sunspots/sunspots.csv");
    let Some([path]) = setup.find([file]) else {
        report.absent(name, "ADCG", &[file]);
        return Ok(());
    };
    let found = points(&spectrum(&options!(SpectrumOptions, samples = path))?.0, &["period"]);
    let period = found.first().map_or(f64::NAN, |heaviest| heaviest[0]);
    let ours = format!("spectrum: the heaviest period is {period:.2} years");
    report.application(name, "ADCG", &ours, ("Within 0.5 of 11", (period - 11.0).abs() < 0.5));
    Ok(())
}

pub fn run(setup: &Setup, report: &mut Report) -> Result<()> {
    spectra(report)?;
    sunspots(setup, report)?;

    for (name, papers, shape, columns) in [
        ("Seismology: Ricker wavelets", "Journal, ICASSP", Waveform::Ricker, ["mean", "sigma"]),
        ("Gaussian pulses", "Journal", Waveform::Gaussian, ["mean", "sigma"]),
        ("Triangle waves", "Journal", Waveform::Triangle, ["period", "amplitude"]),
        ("Bessel functions", "Journal", Waveform::Bessel, ["scale", "amplitude"]),
        ("Airy functions", "Journal", Waveform::Airy, ["position", "scale"]),
    ] {
        let asked = options!(WaveformSimulation, shape = shape, sources = 2);
        let ([_, truth], found) = waveforms(setup, asked, &columns)?;
        let how = format!("fit --shape {shape:?}").to_lowercase();
        sources(report, [name, papers, &how], [&points(&found, &columns), &truth], 0.1);
    }

    let out = setup.folder()?;
    generate_spikes(&options!(SpikesSimulation, out = &out))?;
    let (samples, templates) = (out.join("samples.csv"), out.join("templates.csv"));
    let found = fit(&options!(FitOptions, samples = samples, templates = templates))?.0;
    let truth = read_columns(&out.join("truth.csv"), &["time", "template"])?;
    let score = f_score(&points(&found, &["time", "template"]), &truth, 0.5);
    report.application(
        "Neural spike sorting",
        "ADCG",
        &format!("fit --templates: an F-score of {score:.3} on {} spikes", truth.len()),
        ("0.95 or more, for the right neuron within half a sample", score >= 0.95),
    );
    Ok(())
}
