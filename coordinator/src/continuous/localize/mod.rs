//! The points of light in a microscope's frames. Shards solve a batch of frames while the next is
//! read.

mod calibrate;
mod check;
mod defects;
mod ledger;
mod movie;

use cogent_common::{
    Result,
    continuous::{Found, Imaging, MAX_PIXELS, Pass},
    require,
    shards::Request,
    solver::{Settings, Status},
    well_formed,
};
use cogent_continuous::frames::Localizer;
use serde::{Deserialize, Serialize};

use self::calibrate::{Sample, WIDTH};
pub use self::{ledger::Ledger, movie::Movie};
use super::{FASTEST, Grid, Host, task::positive};
use crate::{Checkpoints, Iteration};

/// The shards, unless the user sets their number. This is a judgement, with no measurement on
/// record.
const SHARDS: usize = 16;
/// Noise pays this about five times in a million pixels.
const MIN_GAIN: f64 = 10.0;

/// The options of `cogent localize`.
#[derive(Debug, Clone, Copy)]
pub struct Asked {
    pub pixel_size: Option<f64>,
    pub psf_sigma: Option<f64>,
    pub free_width: bool,
    pub camera_offset: Option<f64>,
    pub gain: Option<f64>,
    pub read_noise: Option<f64>,
    pub background_scale: Option<usize>,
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

pub struct Localized {
    pub ledger: Ledger,
    pub tally: Tally,
    /// Why frames were left, if any were.
    pub stop: Option<Status>,
    pub imaging: Imaging,
    pub pixel_size: f64,
    /// The number of hot and dead pixels, and the count at which the first frames saturate.
    pub defects: (usize, Option<f32>),
}

/// The sums over the frames so far: the checkpoint.
#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    pub frames: u64,
    pub sources: u64,
    pub photons: f64,
    pub objective: f64,
    pub lower_bound: f64,
    /// How the first frame that hit a limit ended.
    pub limit: Option<Status>,
}

impl Tally {
    fn add(&mut self, found: Found, pixel_size: f64) -> Vec<Localization> {
        self.frames += 1;
        self.sources += found.spots.len() as u64;
        self.photons += found.spots.iter().map(|spot| spot.photons).sum::<f64>();
        self.objective += found.objective;
        self.lower_bound += found.lower_bound.unwrap_or(0.0);
        let is_done = matches!(found.status, Status::Selected | Status::Converged);
        self.limit = self.limit.or((!is_done).then_some(found.status));
        let placed = found.spots.into_iter().map(|spot| Localization {
            frame: self.frames,
            x: spot.x * pixel_size,
            y: spot.y * pixel_size,
            intensity: spot.photons,
            sigma: spot.sigma * pixel_size,
            background: spot.background,
        });
        placed.collect()
    }
}

impl Asked {
    /// The side of a pixel, and all that frames are solved with, some of it from the first ones.
    fn imaging(&self, movie: &mut Movie, host: &mut dyn Host) -> Result<(f64, Imaging)> {
        let method = host.method();
        require!(
            !method.has_noise() && !method.debias,
            "--noise and --debias do not apply to photon counts"
        );
        let regulariser = method.regulariser();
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
        let ((rows, cols), given) = (movie.shape, self.psf_sigma.map(|sigma| sigma / pixel_size));
        let (least, most) = Localizer::WIDTHS.into_inner();
        require!(
            given.is_none_or(|sigma| Localizer::WIDTHS.contains(&sigma)),
            "--psf-sigma is in nanometres, and must be from {least} to {most} pixels of {pixel_size} nm"
        );
        let sample = Sample::of(movie, given.is_none_or(|sigma| sigma > 0.6))?;
        let mut imaging = Imaging {
            rows,
            cols,
            sigma: given.unwrap_or(WIDTH.0),
            widths: given.is_none().then_some(WIDTH.1),
            background_scale,
            camera: sample.camera((offset, gain), read_noise),
            regulariser,
            least_gain: positive("min-gain", method.min_gain)?
                .unwrap_or(sample.threshold(MIN_GAIN)),
            settings: host.settings(if regulariser.is_some() { convex } else { selecting })?,
        };
        let trial = |imaging| {
            sample.trial(Imaging { least_gain: 2.0 * MIN_GAIN, settings: selecting, ..imaging })
        };
        // A bound or a penalty applies to the loss that the flags state.
        let seeks_offset = self.camera_offset.is_none() && regulariser.is_none();
        let mut first = (seeks_offset || given.is_none()).then(|| trial(imaging)).transpose()?;
        if let Some(offset) =
            first.as_ref().filter(|_| seeks_offset).and_then(|first| first.offset())
        {
            let offset = (offset + gain * read_noise * read_noise).min(sample.floor);
            tracing::info!("the first frames give --camera-offset {offset:.1}");
            (imaging.camera, first) = (sample.camera((offset, gain), read_noise), None);
        }
        if given.is_none() {
            let found = first.map_or_else(|| trial(imaging), Ok)?.width();
            imaging.sigma = found.unwrap_or(WIDTH.0);
            let flag = format!("--psf-sigma {:.1}", imaging.sigma * pixel_size);
            match found {
                None => host.doubt(format!("the first frames show no source: taking {flag}")),
                Some(sigma) if sigma < 1.05 * WIDTH.1.0 || sigma > 0.95 * WIDTH.1.1 => {
                    host.doubt(format!(
                        "the first frames give {flag}, which is the end of the range that is tried"
                    ))
                }
                Some(_) => tracing::info!("the first frames give {flag}"),
            }
        }
        imaging.widths = self
            .free_width
            .then(|| (least.max(0.5 * imaging.sigma), most.min(2.0 * imaging.sigma)));
        Ok((pixel_size, imaging))
    }
}

pub fn run(mut movie: Movie, asked: &Asked, host: &mut dyn Host) -> Result<Localized> {
    let (pixel_size, imaging) = asked.imaging(&mut movie, host)?;
    let (fingerprint, defects) =
        (host.fingerprint(movie.identity), (movie.defects.stuck.len(), movie.defects.ceiling));
    if defects.0 > 0 {
        tracing::info!("{} hot or dead pixels are left out", defects.0);
    }
    defects.1.inspect(|ceiling| tracing::info!("the camera saturates at {ceiling} counts"));
    let (shards, monitor) = host.place(Grid::blank(host.method().shards.unwrap_or(SHARDS))?)?;
    let mut tally: Tally = monitor.begin(shards, fingerprint)?.unwrap_or_default();
    let mut ledger =
        Ledger::open(monitor.checkpoints.as_ref().map(Checkpoints::folder), tally.sources)?;
    (0..tally.frames).try_for_each(|_| movie.take(1).map(drop))?;

    let (count, mut stop) = (shards.count(), None);
    let mut batch = movie.next_batch(count)?;
    while let Some(frames) = batch.filter(|_| stop.is_none()) {
        let sent = frames.iter().map(|own| own.0.len()).sum::<usize>() / movie.pixels();
        let request = Request::Continuous(Pass::Localize { imaging, frames });
        let (reply, next) = rayon::join(|| shards.run(&request), || movie.next_batch(count));
        let found = reply?.into_parts::<Vec<Found>>()?.concat();
        well_formed!(found.len() == sent, "reply: {} frames where {sent} were sent", found.len());
        ledger
            .extend(found.into_iter().flat_map(|found| tally.add(found, pixel_size)).collect())?;
        let (stage, atoms) = (format!("frame {}", tally.frames), tally.sources as usize);
        monitor.record(Iteration {
            stage,
            objective: tally.objective,
            atoms,
            ..Iteration::default()
        });
        batch = next?;
        stop = monitor.boundary(shards, &tally)?.filter(|_| batch.is_some());
    }
    check::check(&ledger, &tally, &imaging, pixel_size, host)?;
    Ok(Localized { ledger, tally, stop, imaging, pixel_size, defects })
}
