//! `cogent localize`.

mod calibrate;
mod results;
mod stream;

use std::path::PathBuf;

use cogent_common::{
    Result,
    continuous::frames::{Imaging, Localizer, MAX_PIXELS},
    require,
    solver::Settings,
};
use cogent_coordinator::continuous::FASTEST;
use cogent_formats::stack::Stack;
use ndarray::ArrayView3;
use serde::Serialize;

use self::stream::Movie;
use super::task::{positive, settings};
use crate::{RunOptions, SolverOptions, Summary, run::Job};

/// Noise pays this about five times in a million pixels.
const MIN_GAIN: f64 = 10.0;

/// What [`localize`] solves.
#[derive(Debug, Clone, Default, Serialize, clap::Args)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct LocalizeOptions {
    /// A TIFF stack, or a folder of TIFF files
    #[serde(skip)]
    pub stack: PathBuf,
    /// The side of a pixel, in nanometres [default: 100]
    #[arg(long, value_name = "NM", allow_negative_numbers = true)]
    pub pixel_size: Option<f64>,
    /// The standard deviation of the blur, in nanometres [default: from the first frames]
    #[arg(long, value_name = "NM", allow_negative_numbers = true)]
    pub psf_sigma: Option<f64>,
    /// Let each source have its own width, from half to twice --psf-sigma
    #[arg(long)]
    pub free_width: bool,
    /// The counts of a dark pixel [default: 0]
    #[arg(long, value_name = "COUNTS", allow_negative_numbers = true)]
    pub camera_offset: Option<f64>,
    /// The counts for each photon [default: 1]
    #[arg(long, value_name = "COUNTS", allow_negative_numbers = true)]
    pub gain: Option<f64>,
    /// The standard deviation of the read noise, in photons [default: 0]
    #[arg(long, value_name = "PHOTONS", allow_negative_numbers = true)]
    pub read_noise: Option<f64>,
    /// The pixels between the knots of the background; 0 keeps it flat [default: 32]
    #[arg(long, value_name = "PIXELS")]
    pub background_scale: Option<usize>,
    /// The log-likelihood that a source must gain; half as much where it overlaps another [default: 10]
    #[arg(long, value_name = "GAIN", allow_negative_numbers = true)]
    pub min_gain: Option<f64>,
    /// Add each source's width, background and uncertainty to the table
    #[arg(long)]
    pub full_table: bool,
    /// Return the localisations even when `run.out` is set. Memory then grows with them.
    #[arg(skip)]
    #[serde(skip)]
    pub keep: bool,
    /// The size of each frame's model, and the method.
    #[command(flatten)]
    #[serde(flatten)]
    pub solver: SolverOptions,
    /// Where the job runs.
    #[command(flatten)]
    #[serde(skip)]
    pub run: RunOptions,
}

/// A source in one frame. Lengths are in nanometres, from the first pixel's outer corner.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Localization {
    /// Counts from 1.
    pub frame: u64,
    /// Runs along a row, from column to column.
    pub x: f64,
    /// Runs from row to row.
    pub y: f64,
    /// Photons.
    pub intensity: f64,
    /// The standard deviation of its blur.
    pub sigma: f64,
    /// The photons of background in a pixel under it.
    pub background: f64,
}

/// Finds the points of light in each frame of a stack, by Poisson likelihood, with a Gaussian blur
/// integrated over pixels and a smooth background. Sources that overlap are fitted together.
///
/// Frames are streamed. If `run.out` is set, the localisations are written there, and are returned
/// only with `keep`.
pub fn localize(options: &LocalizeOptions) -> Result<(Vec<Localization>, Summary)> {
    Job::run(&options.run, |job| {
        let mut stack = Stack::open(&options.stack)?;
        let movie = Movie::new(stack.shape, stack.bytes, Box::new(move |into| stack.read(into)))?;
        stream::run(job, movie, options)
    })
}

/// [`localize`] of frames in memory, as frame × row × column.
pub fn localize_frames<T: Copy + Into<f64> + Sync>(
    frames: ArrayView3<T>,
    options: &LocalizeOptions,
) -> Result<(Vec<Localization>, Summary)> {
    let (count, rows, cols) = frames.dim();
    require!(
        count > 0 && (1..=MAX_PIXELS).contains(&(rows * cols)),
        "there must be a frame at least, of 1 to {MAX_PIXELS} pixels"
    );
    let mut frames = frames.into_outer_iter().zip(1..);
    let read = move |into: &mut Vec<f32>| {
        let Some((frame, number)) = frames.next() else { return Ok(false) };
        let start = into.len();
        into.extend(frame.iter().map(|&count| count.into() as f32));
        require!(
            into[start..].iter().all(|x| x.is_finite()),
            "frame {number} has a pixel that is not a finite number"
        );
        Ok(true)
    };
    Job::run(&options.run, |job| {
        stream::run(job, Movie::new((rows, cols), count as u64, Box::new(read))?, options)
    })
}

impl LocalizeOptions {
    /// The side of a pixel, and all that frames are solved with, some of it from the `first` ones.
    fn imaging(&self, (rows, cols): (usize, usize), first: &[f32]) -> Result<(f64, Imaging)> {
        let solver = &self.solver;
        require!(
            solver.noise.is_none() && !solver.debias,
            "--noise and --debias do not apply to photon counts"
        );
        let regulariser = solver.regulariser();
        let selecting = Settings {
            block: MAX_PIXELS,
            max_atoms: MAX_PIXELS,
            enhance_steps: 0,
            max_iterations: 100,
            ..FASTEST
        };
        let convex = Settings { block: 64, enhance_steps: 5, tolerance: 1e-4, ..selecting };
        let (offset, read_noise) =
            (self.camera_offset.unwrap_or(0.0), self.read_noise.unwrap_or(0.0));
        require!(offset.abs() < 1e30, "--camera-offset must be a finite number");
        require!((0.0..1e30).contains(&read_noise), "--read-noise must not be negative");
        let gain = self.gain.unwrap_or(1.0);
        require!((1e-30..1e30).contains(&gain), "--gain must be a positive number, and is {gain}");
        let (background_scale, least) =
            (self.background_scale.unwrap_or(32), Localizer::LEAST_SCALE);
        require!(
            background_scale == 0 || (least..=MAX_PIXELS).contains(&background_scale),
            "--background-scale must be 0, or from {least} to {MAX_PIXELS}"
        );
        let pixel_size = positive("pixel-size", self.pixel_size)?.unwrap_or_else(|| {
            tracing::warn!("without --pixel-size, a pixel is taken to be 100 nm");
            100.0
        });
        let mut imaging = Imaging {
            rows,
            cols,
            sigma: 1.0,
            widths: None,
            background_scale,
            camera: calibrate::camera(first, (rows, cols), (offset, gain), read_noise),
            regulariser,
            least_gain: positive("min-gain", self.min_gain)?.unwrap_or(MIN_GAIN),
            settings: settings(solver, if regulariser.is_some() { convex } else { selecting })?,
        };
        imaging.sigma = match self.psf_sigma {
            Some(sigma) => sigma / pixel_size,
            None => {
                let trial = Imaging { least_gain: 2.0 * MIN_GAIN, settings: selecting, ..imaging };
                let found = calibrate::width(first, trial)?;
                let sigma = found.unwrap_or(1.3);
                match found {
                    Some(_) => tracing::info!(
                        "the first frames give --psf-sigma {:.1}",
                        sigma * pixel_size
                    ),
                    None => tracing::warn!(
                        "the first frames show no source: taking --psf-sigma {:.1}",
                        sigma * pixel_size
                    ),
                }
                sigma
            }
        };
        let (least, most) = Localizer::WIDTHS.into_inner();
        require!(
            Localizer::WIDTHS.contains(&imaging.sigma),
            "--psf-sigma is in nanometres, and must be from {least} to {most} pixels of {pixel_size} nm"
        );
        imaging.widths = self
            .free_width
            .then(|| (least.max(0.5 * imaging.sigma), most.min(2.0 * imaging.sigma)));
        Ok((pixel_size, imaging))
    }
}
