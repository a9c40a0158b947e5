//! `cogent localize`.

mod results;

use std::path::PathBuf;

use cogent_common::{
    PathContext, Result,
    continuous::MAX_PIXELS,
    require,
    solver::{GapKind, LowerBound, Regulariser, Status},
};
use cogent_coordinator::continuous::localize::{
    self, Asked, Ledger, Localization, Localized, Movie, Tally,
};
use cogent_formats::{output::remove_if_present, stack::Stack};
use ndarray::ArrayView3;
use serde::Serialize;

use super::job::OffGrid;
use crate::{RunOptions, SolverOptions, Summary, report::figure::Figure, run::Job};

/// What [`localize()`] solves.
#[derive(Debug, Clone, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct LocalizeOptions {
    /// A TIFF stack, or a folder of TIFF files.
    #[serde(skip)]
    pub stack: PathBuf,
    /// The channel to read, from 1, of a stack that has several.
    pub channel: Option<usize>,
    /// The side of a pixel, in nanometres. Default: 100.
    pub pixel_size: Option<f64>,
    /// The standard deviation of the blur, in nanometres. Default: from the first frames.
    pub psf_sigma: Option<f64>,
    /// Let each source have its own width, from half to twice `psf_sigma`.
    pub free_width: bool,
    /// The counts of a dark pixel. Default: from the noise of the first frames, or else 0.
    pub camera_offset: Option<f64>,
    /// The counts for each photon. Default: 1.
    pub gain: Option<f64>,
    /// The standard deviation of the read noise, in photons. Default: 0.
    pub read_noise: Option<f64>,
    /// The pixels between the knots of the background; 0 keeps it flat. Default: 32.
    pub background_scale: Option<usize>,
    /// The log-likelihood that a source must gain; less where it overlaps another. Default:
    /// 10.
    pub min_gain: Option<f64>,
    /// Add each source's width, background and uncertainty to the table.
    pub full_table: bool,
    /// Return the localisations even when `run.out` is set. Memory then grows with them.
    #[serde(skip)]
    pub keep: bool,
    /// The size of each frame's model, and the method.
    #[serde(flatten)]
    pub solver: SolverOptions,
    /// Where the job runs.
    #[serde(skip)]
    pub run: RunOptions,
}

/// Finds the points of light in each frame of a stack, by Poisson likelihood, with a Gaussian blur
/// integrated over pixels and a smooth background. Sources that overlap are fitted together.
///
/// Frames are streamed. If `run.out` is set, the localisations are written there, and are returned
/// only with `keep`.
pub fn localize(options: &LocalizeOptions) -> Result<(Vec<Localization>, Summary)> {
    Job::run(&options.run, |job| {
        let mut stack = Stack::open(&options.stack, options.channel)?;
        let movie = Movie::new(stack.shape, stack.bytes, Box::new(move |into| stack.read(into)))?;
        solve(job, movie, options)
    })
}

/// [`localize()`] of frames in memory, as frame × row × column.
pub fn localize_frames<T: Copy + Into<f64> + Sync>(
    frames: ArrayView3<T>,
    options: &LocalizeOptions,
) -> Result<(Vec<Localization>, Summary)> {
    let (count, rows, cols) = frames.dim();
    require!(
        count > 0 && (1..=MAX_PIXELS).contains(&(rows * cols)),
        "there must be a frame at least, of 1 to {MAX_PIXELS} pixels"
    );
    require!(
        options.channel.is_none_or(|channel| channel == 1),
        "frames in memory have one channel"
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
        solve(job, Movie::new((rows, cols), count as u64, Box::new(read))?, options)
    })
}

fn summarise(tally: &Tally, stop: Option<Status>, regulariser: Option<Regulariser>) -> Summary {
    let done = if regulariser.is_some() { Status::Converged } else { Status::Selected };
    let bound =
        regulariser.map(|_| LowerBound { value: tally.lower_bound, kind: GapKind::Estimated });
    let gap =
        bound.map(|bound| (tally.objective - bound.value) / tally.objective.max(f64::MIN_POSITIVE));
    let status = stop.or(tally.limit).unwrap_or(done);
    let mut summary = Summary::new("localize", status, tally.objective, bound, gap);
    (summary.atoms, summary.tau) =
        (tally.sources as usize, tally.photons / tally.frames.max(1) as f64);
    match regulariser {
        Some(Regulariser::Bound(bound)) => summary.tau = bound,
        Some(Regulariser::Penalty(penalty)) => summary.lambda = penalty,
        None => {}
    }
    summary.detail("frames", tally.frames);
    summary
}

fn solve(
    job: Job,
    movie: Movie,
    options: &LocalizeOptions,
) -> Result<(Vec<Localization>, Summary)> {
    let asked = Asked {
        pixel_size: options.pixel_size,
        psf_sigma: options.psf_sigma,
        free_width: options.free_width,
        camera_offset: options.camera_offset,
        gain: options.gain,
        read_noise: options.read_noise,
        background_scale: options.background_scale,
    };
    let mut job = OffGrid::new(job, options, &options.solver, options.min_gain);
    let Localized { ledger, tally, stop, imaging, pixel_size, defects } =
        localize::run(movie, &asked, &mut job)?;
    let mut summary = summarise(&tally, stop, imaging.regulariser);
    summary.detail("pixel_size", pixel_size);
    summary.detail("psf_sigma", imaging.sigma * pixel_size);
    summary.detail("noise_factor", imaging.camera.dispersion);
    summary.detail("camera_offset", imaging.camera.offset);
    summary.detail("stuck_pixels", defects.0);
    summary.detail("saturation", defects.1);
    let mut kept = Vec::new();
    if options.keep || options.run.out.is_none() {
        let keep = |one| {
            kept.push(one);
            Ok(())
        };
        ledger.for_each(keep).storing(ledger.path())?;
    }
    let image = results::render(&ledger, &imaging, pixel_size)?;
    summary.figures.push(Figure::Image { title: "The localisations".into(), values: image.sqrt() });
    let discard = || match (&ledger, stop) {
        (Ledger::File(_, path), None) => remove_if_present(path).storing(path),
        _ => Ok(()),
    };
    if options.run.out.is_none() {
        discard()?;
    }
    let summary = job.finish(summary, |staging| {
        results::write_table(
            &ledger,
            staging,
            &imaging,
            pixel_size,
            options.full_table || options.free_width,
        )?;
        #[cfg(feature = "reports")]
        results::write_image(staging, &image)?;
        discard()
    })?;
    Ok((kept, summary))
}
