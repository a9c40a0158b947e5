//! Simulated spectra, waveforms and spike trains.

use std::{f64::consts::TAU, path::PathBuf};

use cogent_common::Result;
use cogent_coordinator::continuous::waveforms::{Shape, parameters};
use cogent_kernels::random::{Generator, normal, stream};
use rand::{Rng, seq::SliceRandom};
use serde::Serialize;

use super::{count, level, write};
use crate::Waveform;

const MAX_SAMPLES: usize = 1 << 23;

/// What [`generate_spectrum`] simulates. The defaults are those of CoGEnT's journal paper.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct SpectrumSimulation {
    /// The folder for samples.csv and truth.csv.
    #[serde(skip)]
    pub out: PathBuf,
    /// Frequencies, uniform on [0, 1), with amplitudes uniform on (0, 1]. Default: 10.
    pub sources: Option<usize>,
    /// The times 0, 1, … that samples are drawn from. Default: 1000.
    pub length: Option<usize>,
    /// Samples. Default: three tenths of the length.
    pub samples: Option<usize>,
    /// The standard deviation of the noise in each part. Default: 0.01.
    pub noise: Option<f64>,
    /// Real samples, with frequencies on [0, 0.5).
    pub real: bool,
    /// The seed of all random numbers.
    pub seed: u64,
}

/// Writes simulated samples of a few sinusoids.
pub fn generate_spectrum(asked: &SpectrumSimulation) -> Result<()> {
    let length = count("length", asked.length, 1000, (2, MAX_SAMPLES))?;
    let samples = count("samples", asked.samples, (length * 3 / 10).max(2), (2, length))?;
    let (noise, mut generator) = (level("noise", asked.noise, 0.01)?, stream(asked.seed, 0));
    let source = |_| {
        let [frequency, amplitude, phase] = generator.random::<[f64; 3]>();
        vec![frequency * if asked.real { 0.5 } else { 1.0 }, 1.0 - amplitude, TAU * (phase - 0.5)]
    };
    let truth: Vec<_> = (0..count("sources", asked.sources, 10, (0, 1000))?).map(source).collect();
    let mut times: Vec<usize> = (0..length).collect();
    let times = times.partial_shuffle(&mut generator, samples).0;
    times.sort_unstable();
    let sample = |&time: &usize| {
        let mut part = |of: fn(f64) -> f64| {
            let terms = truth.iter().map(|at| at[1] * of(TAU * at[0] * time as f64 + at[2]));
            terms.sum::<f64>() + noise * normal(&mut generator)
        };
        vec![time as f64, part(f64::cos), part(f64::sin)]
    };
    let names: &[&str] =
        if asked.real { &["time", "value"] } else { &["time", "real", "imaginary"] };
    let samples = ("samples.csv", names, times.iter().map(sample).collect());
    write(
        &asked.out,
        "spectrum",
        asked,
        &[samples, ("truth.csv", &["frequency", "amplitude", "phase"], truth)],
    )
}

/// What [`generate_waveform`] simulates.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct WaveformSimulation {
    /// The folder for samples.csv and truth.csv.
    #[serde(skip)]
    pub out: PathBuf,
    /// The shape of the sources.
    pub shape: Waveform,
    /// Sources. Default: 3.
    pub sources: Option<usize>,
    /// Samples, at random times from 0 to 100. Default: 500.
    pub samples: Option<usize>,
    /// The standard deviation of the noise. Default: 0.01.
    pub noise: Option<f64>,
    /// The seed of all random numbers.
    pub seed: u64,
}

/// The amplitude and the parameters of source `k` of `sources`, which has a stretch of the main
/// parameter to itself.
fn waveform(shape: Waveform, k: usize, sources: usize, generator: &mut Generator) -> Vec<f64> {
    let [amplitude, place, width, order] = generator.random::<[f64; 4]>();
    let (amplitude, share) = (0.5 + amplitude, (k as f64 + 0.2 + 0.6 * place) / sources as f64);
    match shape {
        Waveform::Gaussian | Waveform::Ricker => {
            vec![amplitude, 100.0 * share, (3.0 + 12.0 * width) / sources as f64]
        }
        Waveform::Lorentzian | Waveform::Voigt | Waveform::Tailing => {
            vec![amplitude, 100.0 * share, (2.0 + 6.0 * width) / sources as f64, 0.2 + 0.6 * order]
        }
        Waveform::Sawtooth | Waveform::Triangle => {
            let period = 4.0 + 14.0 * share;
            vec![amplitude, period.recip(), period, width * period]
        }
        Waveform::Bessel => vec![amplitude, 40.0 * width, 4f64.powf(share), 1.0 + 3.0 * order],
        Waveform::Airy => vec![amplitude, 30.0 + 70.0 * share, 4.0 + 6.0 * width],
    }
}

/// Writes simulated samples of a few waveforms of one shape.
pub fn generate_waveform(asked: &WaveformSimulation) -> Result<()> {
    let (noise, mut generator) = (level("noise", asked.noise, 0.01)?, stream(asked.seed, 0));
    let sources = count("sources", asked.sources, 3, (0, 10_000))?;
    let truth: Vec<_> =
        (0..sources).map(|k| waveform(asked.shape, k, sources, &mut generator)).collect();
    let samples = 0..count("samples", asked.samples, 500, (2, MAX_SAMPLES))?;
    let mut times: Vec<f64> = samples.map(|_| 100.0 * generator.random::<f64>()).collect();
    times.sort_by(f64::total_cmp);
    let value = |at: &[f64], time: f64| match asked.shape.kind() {
        Shape::Pulse(pulse) => at[0] * pulse.curve(at[at.len() - 1])((time - at[1]) / at[2])[0],
        Shape::Wave(wave) => at[0] * wave.at((time - at[3]) / at[2]).0,
    };
    let sample = |time: f64| {
        vec![
            time,
            truth.iter().map(|at| value(at, time)).sum::<f64>() + noise * normal(&mut generator),
        ]
    };
    let samples = ("samples.csv", &["time", "value"][..], times.into_iter().map(sample).collect());
    let names = [&["amplitude"], asked.shape.parameters()].concat();
    let described = |at: Vec<f64>| match asked.shape.kind() {
        Shape::Pulse(pulse) => {
            [vec![at[0]], parameters(pulse, at[0], [at[1], at[2], at[at.len() - 1]])].concat()
        }
        Shape::Wave(_) => at,
    };
    let truth = truth.into_iter().map(described).collect();
    write(&asked.out, "waveform", asked, &[samples, ("truth.csv", &names, truth)])
}

/// What [`generate_spikes`] simulates.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct SpikesSimulation {
    /// The folder for samples.csv, templates.csv and truth.csv.
    #[serde(skip)]
    pub out: PathBuf,
    /// Samples. Default: 20000.
    pub samples: Option<usize>,
    /// Spikes of three neurons, at random times. Default: one for every 200 samples.
    pub spikes: Option<usize>,
    /// The standard deviation of the noise, beside peaks of about 1. Default: 0.02.
    pub noise: Option<f64>,
    /// The seed of all random numbers.
    pub seed: u64,
}

/// A spike of one of three neurons, this many samples after its start.
fn spike(neuron: usize, time: f64) -> f64 {
    const LOBES: [[(f64, f64, f64); 2]; 3] = [
        [(-1.0, 12.0, 1.5), (0.35, 18.0, 3.5)],
        [(0.6, 10.0, 2.0), (-1.0, 15.0, 2.5)],
        [(-0.8, 13.0, 3.0), (0.7, 23.0, 2.5)],
    ];
    let lobe = |(height, peak, width): &(f64, f64, f64)| {
        height * (-0.5 * ((time - peak) / width).powi(2)).exp()
    };
    LOBES[neuron].iter().map(lobe).sum()
}

/// Writes a simulated recording of spikes that may overlap, with their templates.
pub fn generate_spikes(asked: &SpikesSimulation) -> Result<()> {
    const LENGTH: usize = 40;
    let (noise, mut generator) = (level("noise", asked.noise, 0.02)?, stream(asked.seed, 0));
    let samples = count("samples", asked.samples, 20_000, (2 * LENGTH, MAX_SAMPLES))?;
    let sample = |time: usize| vec![time as f64, noise * normal(&mut generator)];
    let (mut recording, mut truth): (Vec<_>, _) = ((0..samples).map(sample).collect(), Vec::new());
    for _ in 0..count("spikes", asked.spikes, samples / 200, (0, samples))? {
        let time = generator.random_range(0.0..(samples - LENGTH) as f64);
        let (neuron, amplitude) = (generator.random_range(0..3), generator.random_range(0.8..1.2));
        for row in &mut recording[time as usize..][..LENGTH] {
            row[1] += amplitude * spike(neuron, row[0] - time);
        }
        truth.push(vec![time, neuron as f64 + 1.0, amplitude]);
    }
    truth.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let templates =
        (0..LENGTH).map(|time| (0..3).map(|k| spike(k, time as f64)).collect()).collect();
    let sheets = [
        ("samples.csv", &["time", "value"][..], recording),
        ("templates.csv", &["first", "second", "third"], templates),
        ("truth.csv", &["time", "template", "amplitude"], truth),
    ];
    write(&asked.out, "spikes", asked, &sheets)
}
