//! Simulated frames of blinking sources on filaments.

use std::{
    f64::consts::{SQRT_2, TAU},
    io::Write,
    path::PathBuf,
};

use cogent_common::Result;
use cogent_formats::{output::Staging, stack::write_stack};
use cogent_kernels::random::{Generator, normal, stream};
use rand::Rng;
use rand_distr::Poisson;
use serde::Serialize;

use super::{count, level, publish};

const PIXEL_SIZE: f64 = 100.0;
const CAMERA_OFFSET: f64 = 100.0;
const READ_NOISE: f64 = 1.5;
/// The filaments in a frame of 64 × 64.
const FILAMENTS: usize = 8;

/// What [`generate_stack`] simulates. Pixels are 100 nm; the camera has an offset of 100, a gain of
/// 1 and a read noise of 1.5. The default size is that of ADCG's paper.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct StackSimulation {
    /// The folder for stack.tif and truth.csv.
    #[serde(skip)]
    pub out: PathBuf,
    /// Frames. Default: 12000.
    pub frames: Option<usize>,
    /// Rows of pixels. Default: 64.
    pub rows: Option<usize>,
    /// Columns of pixels. Default: as many as rows.
    pub cols: Option<usize>,
    /// The mean number of sources in 64 × 64 pixels. Default: 6.75.
    pub density: Option<f64>,
    /// The median photons of a source, about which they are log-normal. Default: 2000.
    pub photons: Option<f64>,
    /// The mean photons of background in a pixel, which slopes across the frame. Default: 50.
    pub background: Option<f64>,
    /// The standard deviation of the blur, in nanometres. Default: 110.
    pub psf_sigma: Option<f64>,
    /// The seed of all random numbers.
    pub seed: u64,
}

struct Scene {
    shape: (usize, usize),
    sources: f64,
    photons: f64,
    background: f64,
    sigma: f64,
    /// For each: where it starts, its heading, and the phase of its bends.
    filaments: Vec<[f64; 4]>,
    seed: u64,
}

fn poisson(generator: &mut Generator, mean: f64) -> f64 {
    Poisson::new(mean).map_or(0.0, |counts| generator.sample(counts))
}

impl Scene {
    /// The x, y and photons of each source of a frame, in pixels.
    fn sources(&self, frame: usize) -> Vec<[f64; 3]> {
        let mut generator = stream(self.seed, 2 * frame as u64 + 1);
        let (height, width) = (self.shape.0 as f64, self.shape.1 as f64);
        let count = poisson(&mut generator, self.sources) as usize;
        let source = |_| {
            let [x, y, heading, phase] =
                self.filaments[generator.random_range(0..self.filaments.len())];
            let (along, (sin, cos)) =
                (generator.random_range(-32.0..32.0), (TAU * heading).sin_cos());
            let across = 4.0 * (TAU * phase + along / 10.0f64).sin() + 0.1 * normal(&mut generator);
            [
                (x * width + along * cos - across * sin).rem_euclid(width),
                (y * height + along * sin + across * cos).rem_euclid(height),
                self.photons * (0.4 * normal(&mut generator)).exp(),
            ]
        };
        (0..count).map(source).collect()
    }

    fn frame(&self, frame: usize) -> Vec<u16> {
        let ((rows, cols), mut generator) = (self.shape, stream(self.seed, 2 * frame as u64 + 2));
        let slope = |pixel: usize| 0.8 + 0.4 * ((pixel % cols) as f64 + 0.5) / cols as f64;
        let mut light: Vec<f64> =
            (0..rows * cols).map(|pixel| self.background * slope(pixel)).collect();
        let shares = |centre: f64, size: usize| {
            let below =
                move |edge: usize| 0.5 * libm::erf((edge as f64 - centre) / (SQRT_2 * self.sigma));
            let pixels = (centre - 6.0 * self.sigma) as usize
                ..size.min((centre + 6.0 * self.sigma) as usize + 1);
            pixels.map(|pixel| (pixel, below(pixel + 1) - below(pixel))).collect::<Vec<_>>()
        };
        for [x, y, photons] in self.sources(frame) {
            let across = shares(x, cols);
            for (row, down) in shares(y, rows) {
                across
                    .iter()
                    .for_each(|(col, share)| light[row * cols + col] += photons * down * share);
            }
        }
        let read = |mean: f64| {
            let counts =
                poisson(&mut generator, mean) + CAMERA_OFFSET + READ_NOISE * normal(&mut generator);
            counts.round() as u16
        };
        light.into_iter().map(read).collect()
    }
}

/// Writes a simulated stack of microscope frames, and its sources in ThunderSTORM's columns.
pub fn generate_stack(asked: &StackSimulation) -> Result<()> {
    let frames = count("frames", asked.frames, 12_000, (1, 1 << 24))?;
    let rows = count("rows", asked.rows, 64, (1, 4096))?;
    let cols = count("cols", asked.cols, rows, (1, 4096))?;
    let (areas, mut generator) = ((rows * cols) as f64 / 4096.0, stream(asked.seed, 0));
    let scene = Scene {
        shape: (rows, cols),
        sources: level("density", asked.density, 6.75)?.min(4096.0) * areas,
        photons: level("photons", asked.photons, 2000.0)?,
        background: level("background", asked.background, 50.0)?,
        sigma: level("psf-sigma", asked.psf_sigma, 110.0)?.max(1.0) / PIXEL_SIZE,
        filaments: (0..(FILAMENTS as f64 * areas).ceil() as usize)
            .map(|_| generator.random())
            .collect(),
        seed: asked.seed,
    };
    let staging = Staging::new(&asked.out)?;
    staging.write("stack.tif", |file| {
        write_stack(file, scene.shape, (0..frames).map(|k| scene.frame(k)))
    })?;
    staging.write("truth.csv", |file| {
        writeln!(file, "id,frame,x [nm],y [nm],intensity [photon]")?;
        let all = (0..frames).flat_map(|k| scene.sources(k).into_iter().map(move |at| (k + 1, at)));
        all.zip(1u64..).try_for_each(|((frame, [x, y, photons]), id)| {
            writeln!(file, "{id},{frame},{:.3},{:.3},{photons:.1}", x * PIXEL_SIZE, y * PIXEL_SIZE)
        })
    })?;
    publish(staging, "stack", asked)
}
