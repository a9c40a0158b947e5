//! Deals frames out to the shards, a batch at a time, while the next batch is read.

use std::sync::Arc;

use cogent_common::{
    PathContext, Result,
    continuous::{
        Pass,
        frames::{Found, Frames},
    },
    shards::Request,
    solver::{GapKind, LowerBound, Regulariser, Status},
    well_formed, wire,
};
use cogent_coordinator::{Checkpoints, Iteration, continuous::Grid};
use cogent_formats::{checkpoint::Fingerprint, output::remove_if_present};
use serde::{Deserialize, Serialize};

use super::{
    Localization, LocalizeOptions,
    results::{Ledger, write_image},
};
use crate::{
    Summary,
    report::figure::Figure,
    run::{Job, flags_given},
};

const SHARDS: usize = 16;
/// The pixels that a shard gets in one pass, and those that calibrate: a frame at least.
const HAND_PIXELS: usize = 1 << 17;
/// A batch has no more pixels than this, unless it is a single frame.
const BATCH_PIXELS: usize = 1 << 26;

/// Appends a frame, and says whether there was one.
type Reader<'a> = Box<dyn FnMut(&mut Vec<f32>) -> Result<bool> + Send + 'a>;

/// Frames in order.
pub(super) struct Movie<'a> {
    shape: (usize, usize),
    /// Tells stacks apart that begin alike.
    size: u64,
    /// Frames that have been read and not yet taken.
    ahead: Vec<f32>,
    read: Reader<'a>,
}

impl<'a> Movie<'a> {
    pub(super) fn new(shape: (usize, usize), size: u64, mut read: Reader<'a>) -> Result<Self> {
        let mut ahead = Vec::new();
        while ahead.len() < HAND_PIXELS && read(&mut ahead)? {}
        Ok(Self { shape, size, ahead, read })
    }

    fn pixels(&self) -> usize {
        self.shape.0 * self.shape.1
    }

    /// At most `count` frames.
    fn take(&mut self, count: usize) -> Result<Frames> {
        let wanted = count * self.pixels();
        let mut frames = Vec::with_capacity(wanted);
        frames.extend(self.ahead.drain(..wanted.min(self.ahead.len())));
        while frames.len() < wanted && (self.read)(&mut frames)? {}
        Ok(Frames(frames))
    }

    /// The next frames for each shard, and none at all at the end.
    fn deal(&mut self, shards: usize) -> Result<Option<Vec<Arc<Frames>>>> {
        let each = (HAND_PIXELS / self.pixels()).clamp(1, 1024);
        let filled = (BATCH_PIXELS / (each * self.pixels())).max(1);
        let hands = (0..shards).map(|k| self.take(if k < filled { each } else { 0 }).map(Arc::new));
        Ok(Some(hands.collect::<Result<Vec<_>>>()?).filter(|hands| !hands[0].0.is_empty()))
    }
}

/// The sums over the frames so far: the checkpoint.
#[derive(Default, Serialize, Deserialize)]
struct Tally {
    frames: u64,
    sources: u64,
    photons: f64,
    objective: f64,
    lower_bound: f64,
    /// How the first frame that hit a limit ended.
    limit: Option<Status>,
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

    fn summary(&self, stop: Option<Status>, regulariser: Option<Regulariser>) -> Summary {
        let done = if regulariser.is_some() { Status::Converged } else { Status::Selected };
        let bound =
            regulariser.map(|_| LowerBound { value: self.lower_bound, kind: GapKind::Estimated });
        let gap = bound
            .map(|bound| (self.objective - bound.value) / self.objective.max(f64::MIN_POSITIVE));
        let status = stop.or(self.limit).unwrap_or(done);
        let mut summary = Summary::new("localize", status, self.objective, bound, gap);
        (summary.atoms, summary.tau) =
            (self.sources as usize, self.photons / self.frames.max(1) as f64);
        match regulariser {
            Some(Regulariser::Bound(bound)) => summary.tau = bound,
            Some(Regulariser::Penalty(penalty)) => summary.lambda = penalty,
            None => {}
        }
        summary.detail("frames", self.frames);
        summary
    }
}

pub(super) fn run(
    mut job: Job,
    mut movie: Movie,
    options: &LocalizeOptions,
) -> Result<(Vec<Localization>, Summary)> {
    let (pixel_size, imaging) = options.imaging(movie.shape, &movie.ahead)?;
    let mut shards =
        job.place(Arc::new(Grid::blank(options.run.shards.unwrap_or(SHARDS))?), None)?;
    let start = wire::checksum(bytemuck::cast_slice(&movie.ahead));
    let data = wire::checksum(&wire::encode(&(movie.shape, movie.size, start)));
    let fingerprint = Fingerprint { data, settings: flags_given(options) };
    let mut tally: Tally = job.monitor.begin(&mut *shards, fingerprint)?.unwrap_or_default();
    let mut ledger =
        Ledger::open(job.monitor.checkpoints.as_ref().map(Checkpoints::folder), tally.sources)?;
    (0..tally.frames).try_for_each(|_| movie.take(1).map(drop))?;

    let (count, mut stop) = (shards.count(), None);
    let mut batch = movie.deal(count)?;
    while let Some(frames) = batch.filter(|_| stop.is_none()) {
        let dealt = frames.iter().map(|hand| hand.0.len()).sum::<usize>() / movie.pixels();
        let request = Request::Continuous(Pass::Localize { imaging, frames });
        let (reply, next) = rayon::join(|| shards.run(&request), || movie.deal(count));
        let found = reply?.into_parts::<Vec<Found>>()?.concat();
        well_formed!(found.len() == dealt, "reply: {} frames where {dealt} were sent", found.len());
        ledger
            .extend(found.into_iter().flat_map(|found| tally.add(found, pixel_size)).collect())?;
        let mut iteration = Iteration::default();
        (iteration.stage, iteration.objective) =
            (format!("frame {}", tally.frames), tally.objective);
        iteration.atoms = tally.sources as usize;
        job.monitor.record(iteration);
        batch = next?;
        stop = job.monitor.boundary(&mut *shards, &tally)?.filter(|_| batch.is_some());
    }

    let mut summary = tally.summary(stop, imaging.regulariser);
    summary.detail("pixel_size", pixel_size);
    summary.detail("psf_sigma", imaging.sigma * pixel_size);
    summary.detail("noise_factor", imaging.camera.dispersion);
    let mut kept = Vec::new();
    if options.keep || options.run.out.is_none() {
        let keep = |one| {
            kept.push(one);
            Ok(())
        };
        ledger.for_each(keep).storing(ledger.path())?;
    }
    let image = ledger.render(&imaging, pixel_size)?;
    summary.figures.push(Figure::Image { title: "The localisations".into(), values: image.sqrt() });
    let discard = || match (&ledger, stop) {
        (Ledger::File(_, path), None) => remove_if_present(path).storing(path),
        _ => Ok(()),
    };
    if options.run.out.is_none() {
        discard()?;
    }
    let summary = job.finish(shards, summary, |staging| {
        ledger.write_table(
            staging,
            &imaging,
            pixel_size,
            options.full_table || options.free_width,
        )?;
        write_image(staging, &image)?;
        discard()
    })?;
    Ok((kept, summary))
}
