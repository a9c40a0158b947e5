//! Points in a scene: aircraft, scatterers, stars and fluorescent beads.

use std::f64::consts::TAU;

use anyhow::Result;
use cogent_solver::{
    LocalizeOptions,
    custom::{Model, Objective, Options, Parameter, Source, solve},
    localize_frames,
};
use ndarray::Array3;

use super::sources;
use crate::{
    adcg::predict,
    kit::{Report, Setup, simulate::Random},
};

/// The side of every scene, in what its instrument resolves or in pixels.
const SIDE: f64 = 10.0;

/// The real and imaginary parts of an echo, whose phase is linear in two coordinates of its source.
/// For a radar those are range and velocity, sampled across frequencies and pulses. For an array of
/// antennas they are the position on the ground, sampled at the antennas.
struct Echoes(Vec<[f64; 2]>);

impl Model for Echoes {
    fn observations(&self) -> usize {
        2 * self.0.len()
    }

    fn parameters(&self) -> Vec<Parameter> {
        let [first, second] =
            ["first", "second"].map(|name| Parameter::new(name, 0.0..=SIDE).with_grid(30));
        vec![first, second, Parameter::new("phase", 0.0..=TAU).periodic().with_grid(4)]
    }

    fn response(&self, at: &[f64], out: &mut [f64]) {
        for (parts, sample) in out.chunks_mut(2).zip(&self.0) {
            (parts[1], parts[0]) =
                (TAU * (at[0] * sample[0] + at[1] * sample[1]) + at[2]).sin_cos();
        }
    }
}

/// Four views of a bead in a scattering medium. With depth, its image shifts along the direction of
/// view and spreads.
struct PhaseSpace;

impl Model for PhaseSpace {
    fn observations(&self) -> usize {
        4 * 100
    }

    fn parameters(&self) -> Vec<Parameter> {
        let [x, y] = ["x", "y"].map(|name| Parameter::new(name, 0.0..=SIDE).with_grid(12));
        vec![x, y, Parameter::new("depth", 0.0..=SIDE).with_grid(6)]
    }

    fn response(&self, at: &[f64], out: &mut [f64]) {
        let views = [[0.2, 0.0], [-0.2, 0.0], [0.0, 0.2], [0.0, -0.2]];
        let width = 0.8 + 0.06 * at[2];
        for (image, view) in out.chunks_mut(100).zip(views) {
            for (pixel, value) in image.iter_mut().enumerate() {
                let aside = |axis: usize, place: usize| {
                    (place as f64 + 0.5 - at[axis] - view[axis] * at[2]) / width
                };
                *value = (-0.5 * (aside(0, pixel % 10).powi(2) + aside(1, pixel / 10).powi(2)))
                    .exp()
                    / width;
            }
        }
    }
}

/// Two stars 2 pixels apart, under a blur whose Rayleigh limit is about 4.4 pixels.
fn double_star(report: &mut Report) -> Result<()> {
    const BLUR: f64 = 1.5;
    let (stars, mut random) = ([vec![11.2, 11.5], vec![12.8, 12.7]], Random::new(0));
    let frame = Array3::from_shape_fn((1, 24, 24), |(_, row, col)| {
        let share = |pixel: usize, centre: f64| {
            let below = |edge: usize| libm::erf((edge as f64 - centre) / (BLUR * 2_f64.sqrt()));
            0.5 * (below(pixel + 1) - below(pixel))
        };
        let light: f64 = stars.iter().map(|at| 3e4 * share(col, at[0]) * share(row, at[1])).sum();
        100.0 + light + (100.0 + light).sqrt() * random.normal()
    });
    let options = options!(LocalizeOptions, pixel_size = 1.0, psf_sigma = BLUR);
    let found = localize_frames(frame.view(), &options)?.0;
    let found = Vec::from_iter(found.iter().map(|star| vec![star.x, star.y]));
    let texts = ["Astronomy: a double star within the Rayleigh limit", "ADCG", "localize"];
    sources(report, texts, [&found, &stars], 0.2);
    Ok(())
}

pub fn run(_: &Setup, report: &mut Report) -> Result<()> {
    let mut random = Random::new(0);
    let steps = || (0..11).map(|step| f64::from(step - 5) / 11.0);
    let radar = Echoes(steps().flat_map(|a| steps().map(move |b| [a, b])).collect());
    let antennas = Echoes((0..50).map(|_| [(); 2].map(|()| random.uniform(-0.5, 0.5))).collect());
    for (name, papers, model, coordinates) in [
        ("Radar: range and velocity", "Journal, ICASSP, ADCG", &radar as &dyn Model, 2),
        ("Remote sensing with scattered antennas", "ADCG", &antennas, 2),
        ("3-D imaging through a scattering medium", "ADCG", &PhaseSpace, 3),
    ] {
        let source = |_| {
            let parameters = (0..3).map(|_| random.uniform(1.0, SIDE - 1.0)).collect();
            Source::new(random.uniform(0.5, 1.5), parameters)
        };
        let truth = Vec::from_iter((0..3).map(source));
        let data = (predict(model, &truth) + random.normals(model.observations()) * 0.01).to_vec();
        let found = solve(model, Objective::Squares(&data), &Options::default())?.0.sources;
        let [found, truth] = [found, truth]
            .map(|all| Vec::from_iter(all.iter().map(|at| at.parameters[..coordinates].to_vec())));
        sources(report, [name, papers, "custom::solve"], [&found, &truth], 0.2);
    }
    double_star(report)
}
