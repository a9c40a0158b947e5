//! Simulated records of a system, and simulated draws from a mixture.

use std::path::PathBuf;

use cogent_common::Result;
use cogent_kernels::random::{normal, stream};
use rand::Rng;
use serde::Serialize;

use super::{count, level, write};

const MAX_SAMPLES: usize = 1 << 22;

/// What [`generate_system`] simulates.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct SystemSimulation {
    /// The folder for record.csv and truth.csv.
    #[serde(skip)]
    pub out: PathBuf,
    /// Damped pairs of poles. Default: 2.
    pub sources: Option<usize>,
    /// Samples. Default: 1000.
    pub samples: Option<usize>,
    /// The standard deviation of the noise, beside an output of about 1. Default: 0.02.
    pub noise: Option<f64>,
    /// The seed of all random numbers.
    pub seed: u64,
}

/// Writes the simulated record of a linear system that is driven by white noise, starts away from
/// rest, and has an offset.
pub fn generate_system(asked: &SystemSimulation) -> Result<()> {
    let (noise, mut generator) = (level("noise", asked.noise, 0.02)?, stream(asked.seed, 0));
    let samples = count("samples", asked.samples, 1000, (1, MAX_SAMPLES))?;
    let sample = |_| vec![1.0 + normal(&mut generator), 3.0 + noise * normal(&mut generator)];
    let (mut record, mut truth): (Vec<_>, _) = ((0..samples).map(sample).collect(), Vec::new());
    let sources = count("sources", asked.sources, 2, (0, 100))?;
    for k in 0..sources {
        let radius: f64 = generator.random_range(0.8..0.98);
        let angle = 2.5 * (k as f64 + generator.random_range(0.2..0.8)) / sources as f64;
        let (sin, cos) = generator.random_range(0.0..std::f64::consts::TAU).sin_cos();
        let gain = [cos, sin].map(|part| part * (1.0 - radius * radius).sqrt());
        let (mut state, (sin, cos)) =
            ([(); 2].map(|()| 3.0 * normal(&mut generator)), angle.sin_cos());
        for row in &mut record {
            row[1] += state[0];
            let turned = [cos * state[0] - sin * state[1], sin * state[0] + cos * state[1]];
            state = [0, 1].map(|k| radius * turned[k] + gain[k] * row[0]);
        }
        truth.push(vec![radius, angle]);
    }
    let sheets = [
        ("record.csv", &["input", "output"][..], record),
        ("truth.csv", &["radius", "angle"], truth),
    ];
    write(&asked.out, "system", asked, &sheets)
}

/// What [`generate_mixture`] simulates.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct MixtureSimulation {
    /// The folder for samples.csv and truth.csv.
    #[serde(skip)]
    pub out: PathBuf,
    /// Equally likely components, about 5 apart. Default: 3.
    pub sources: Option<usize>,
    /// Samples. Default: 1000.
    pub samples: Option<usize>,
    /// The seed of all random numbers.
    pub seed: u64,
}

/// Writes simulated draws from a mixture of Gaussians.
pub fn generate_mixture(asked: &MixtureSimulation) -> Result<()> {
    let (sources, mut generator) =
        (count("sources", asked.sources, 3, (1, 1000))?, stream(asked.seed, 0));
    let component = |k: usize| {
        let [shift, width] = generator.random::<[f64; 2]>();
        vec![(sources as f64).recip(), 5.0 * k as f64 + shift, 0.5 + width]
    };
    let truth: Vec<_> = (0..sources).map(component).collect();
    let sample = |_| {
        let component = &truth[generator.random_range(0..sources)];
        vec![component[1] + component[2] * normal(&mut generator)]
    };
    let samples =
        (0..count("samples", asked.samples, 1000, (1, MAX_SAMPLES))?).map(sample).collect();
    let sheets = [
        ("samples.csv", &["value"][..], samples),
        ("truth.csv", &["weight", "mean", "sigma"], truth),
    ];
    write(&asked.out, "mixture", asked, &sheets)
}
