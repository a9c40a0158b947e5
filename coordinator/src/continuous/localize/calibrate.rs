//! What the first lit frames say about the camera and the width of the blur.

use cogent_common::{
    Result,
    continuous::{Camera, Imaging, Spot},
};
use cogent_continuous::frames::Localizer;
use rayon::prelude::*;

use super::{
    defects::{Defects, level},
    movie::{BATCH_PIXELS, Movie, SHARD_PIXELS},
};
use crate::continuous::residual::{CLEAR, robust_deviation};

/// The width that the search for it starts from, and its range, in pixels. All three are
/// judgements, with no measurement on record.
pub(super) const WIDTH: (f64, (f64, f64)) = (1.3, (0.4, 6.0));

/// The side of the part of a large frame that trial fits are made on.
const CROP: usize = 384;
/// The sources after which those end. They fix the width to a few parts in a thousand.
const ENOUGH: usize = 1000;

/// The finest pattern of 3 × 3 pixels. A blurred source has almost none of it.
const PATTERN: [f64; 9] = [1.0, -2.0, 1.0, -2.0, 4.0, -2.0, 1.0, -2.0, 1.0];

/// The pixels of each block of 3 × 3, at every `step` of them.
fn blocks((rows, cols): (usize, usize), step: usize) -> impl Iterator<Item = [usize; 9]> {
    let corners = (2..rows)
        .step_by(step)
        .flat_map(move |row| (2..cols).step_by(step).map(move |col| row * cols + col));
    corners.map(move |last| std::array::from_fn(|k| last - k / 3 * cols - k % 3))
}

/// A block's share of the finest pattern, which has the noise's deviation.
fn finest(block: [usize; 9], value: impl Fn(usize) -> f64) -> f64 {
    block.iter().zip(PATTERN).map(|(&pixel, share)| share * value(pixel)).sum::<f64>() / 6.0
}

fn noise(frame: &[f32], shape: (usize, usize)) -> f64 {
    let patterns = blocks(shape, 3).map(|block| finest(block, |pixel| frame[pixel].into()));
    robust_deviation(patterns.filter(|pattern| pattern.is_finite()))
}

/// The square of four pixels whose dimmest is brightest, and that count. A hot pixel cannot win it.
fn brightest(frame: &[f32], cols: usize) -> (usize, f32) {
    let squares = (0..frame.len().saturating_sub(cols + 1)).map(|at| {
        let square = [0, 1, cols, cols + 1].map(|step| frame[at + step]);
        (
            at,
            square
                .into_iter()
                .fold(f32::MAX, |least, count| if count >= least { least } else { count }),
        )
    });
    squares.fold((0, f32::MIN), |best, next| if next.1 > best.1 { next } else { best })
}

/// Frames to calibrate on, with their defects marked.
pub(super) struct Sample {
    frames: Vec<Vec<f32>>,
    shape: (usize, usize),
    /// The least count, of these and of the dark frames before them.
    darkest: f64,
    /// The least usual count of any of those, which the offset cannot exceed.
    pub(super) floor: f64,
}

impl Sample {
    /// The first frames that show any light, or else the very first. Tells the movie of its defects.
    /// `has_blur` says that a source lights more than one pixel, as a hot pixel does not.
    pub(super) fn of(movie: &mut Movie, has_blur: bool) -> Result<Self> {
        let (shape, pixels, mut floor) = (movie.shape, movie.pixels(), f64::MAX);
        let mut least = vec![f32::MAX; pixels];
        let (wanted, mut lit, mut dark) = (SHARD_PIXELS.div_ceil(pixels), Vec::new(), Vec::new());
        for number in 0..BATCH_PIXELS.div_ceil(pixels.max(4096)).max(wanted) {
            let Some(frame) = movie.peek(number)?.filter(|_| lit.len() < wanted) else { break };
            let mut frame = frame.to_vec();
            Defects { ceiling: Some(f32::INFINITY), ..Defects::default() }.mark(&mut frame, shape);
            // A frame of zeros was never taken.
            if frame.iter().any(|&count| count != 0.0) {
                least.iter_mut().zip(&frame).for_each(|(least, &count)| *least = least.min(count));
                floor = floor.min(level(&frame));
            }
            if f64::from(brightest(&frame, shape.1).1) > level(&frame) + 3.0 * noise(&frame, shape)
            {
                lit.push(frame);
            } else if dark.len() < wanted {
                dark.push(frame);
            }
        }
        let mut frames = if lit.is_empty() { dark } else { lit };
        let noise = noise(&frames[0], shape);
        // Counts are often whole, so a difference of one says nothing.
        let is_whole = frames[0].iter().all(|count| count.is_nan() || count.fract() == 0.0);
        movie.defects = Defects::of(
            &frames,
            shape,
            if has_blur && noise > 0.0 { noise.max(is_whole.into()) } else { f64::MAX },
        );
        frames.iter_mut().for_each(|frame| movie.defects.mark(frame, shape));
        // A dead pixel may lie below the offset, and would then pass for read noise.
        movie.defects.stuck.iter().for_each(|&pixel| least[pixel] = f32::MAX);
        let darkest = least.into_iter().fold(f32::MAX, f32::min);
        Ok(Self { frames, shape, darkest: darkest.into(), floor })
    }

    /// The noise of the darker half of the frames, as a multiple of what counting photons would give.
    pub(super) fn camera(&self, (offset, gain): (f64, f64), read_noise: f64) -> Camera {
        let photons = |count: f32| (f64::from(count) - offset) / gain;
        let known = self.frames.iter().flatten().filter(|count| count.is_finite());
        let (darkest, brightest) = (
            (self.darkest - offset) / gain,
            known.fold(f64::MIN, |most, &count| most.max(photons(count))),
        );
        let mut dark = Vec::new();
        for frame in &self.frames {
            let (value, all) = (|pixel: usize| photons(frame[pixel]), blocks(self.shape, 1));
            dark.extend(all.map(|block| {
                (block.into_iter().map(value).sum::<f64>() / 9.0, finest(block, value).powi(2))
            }));
        }
        dark.retain(|block| block.0 != 0.0 && block.0.is_finite());
        let half = dark.len().div_ceil(2);
        if half < dark.len() {
            dark.select_nth_unstable_by(half, |a, b| a.0.total_cmp(&b.0));
        }
        dark.truncate(half);
        let mean = |of: fn(&(f64, f64)) -> f64| {
            dark.iter().map(of).sum::<f64>() / dark.len().max(1) as f64
        };
        let (level, variance) = (mean(|block| block.0), mean(|block| block.1));

        // Without noise, the cut-off of the model's blur is what sets the smallest source.
        let range = if brightest > darkest {
            brightest - darkest
        } else {
            brightest.abs().clamp(1.0, 1e30)
        };
        let (least, mut pedestal) = (1e-4 * range, read_noise * read_noise);
        if darkest < 0.0 {
            // Read noise, or a background that was subtracted: lift it clear of zero.
            pedestal = pedestal.max(5.0 * variance.sqrt() - level).max(-darkest);
        }
        let dispersion =
            if level + pedestal > 0.0 { (variance / (level + pedestal)).max(least) } else { least };
        Camera { offset, gain, pedestal: pedestal.max(0.05 * dispersion), dispersion }
    }

    /// The threshold that noise passes as rarely as it would pass `gain`, if its level were known. A few
    /// small frames leave that level in doubt: half of their pixels count, and four of those as one.
    pub(super) fn threshold(&self, gain: f64) -> f64 {
        let known = self.frames.iter().flatten().filter(|count| count.is_finite()).count();
        gain * (1.0 + 0.5 * gain * 16.0 / known.max(200) as f64)
    }

    /// Fits the frames, or the brightest part of large ones.
    pub(super) fn trial(&self, imaging: Imaging) -> Result<Trial> {
        let ((rows, cols), shape) = (self.shape, (self.shape.0.min(CROP), self.shape.1.min(CROP)));
        let localizer =
            Localizer::new(Imaging { rows: shape.0, cols: shape.1, regulariser: None, ..imaging })?;
        let fitted = |frame: &Vec<f32>| {
            let centre = brightest(frame, cols).0;
            let first =
                |at: usize, size: usize, kept: usize| at.saturating_sub(kept / 2).min(size - kept);
            let (top, left) =
                (first(centre / cols, rows, shape.0), first(centre % cols, cols, shape.1));
            let part = (top..top + shape.0).flat_map(|row| &frame[row * cols + left..][..shape.1]);
            let counts: Vec<f32> = part.copied().collect();
            let mut model = vec![0.0; counts.len()];
            let spots = localizer.explain(&counts, Some(&mut model))?.spots;
            let noise = blocks(shape, 1).map(|block| {
                let level = block
                    .iter()
                    .zip(PATTERN)
                    .map(|(&pixel, share)| share * share * model[pixel])
                    .sum::<f64>();
                (
                    level / 36.0,
                    finest(block, |pixel| f64::from(counts[pixel]) - model[pixel]).powi(2),
                )
            });
            Ok((spots, Vec::from_iter(noise.filter(|block| block.1.is_finite()))))
        };
        let mut trial = Trial { spots: Vec::new(), noise: Vec::new() };
        for frames in self.frames.chunks(4) {
            for (spots, noise) in frames.par_iter().map(fitted).collect::<Result<Vec<_>>>()? {
                trial.spots.extend(spots);
                trial.noise.extend(noise);
            }
            if trial.spots.len() >= ENOUGH {
                break;
            }
        }
        Ok(trial)
    }
}

/// A fit of the sample.
pub(super) struct Trial {
    spots: Vec<Spot>,
    /// For each block, the counts that the model gives it, and an estimate of their variance.
    noise: Vec<(f64, f64)>,
}

impl Trial {
    /// The most common width among the brighter sources; `None` without sources.
    pub(super) fn width(mut self) -> Option<f64> {
        let spots = &mut self.spots;
        spots.sort_by(|a, b| {
            (b.photons / b.sigma.powi(2)).total_cmp(&(a.photons / a.sigma.powi(2)))
        });
        let mut widths: Vec<f64> =
            spots.iter().take(spots.len().div_ceil(4) * 3).map(|spot| spot.sigma).collect();
        widths.sort_by(f64::total_cmp);
        // Pairs that pass for one wide source make a tail, which the narrowest half leaves out.
        let length = |half: &&[f64]| half[half.len() - 1] - half[0];
        let narrowest =
            widths.windows(widths.len() / 2 + 1).min_by(|a, b| length(a).total_cmp(&length(b)));
        let mode = narrowest.map(|half| half[half.len() / 2])?;
        // A few sources fix the mode less well than they do the mean of those near it.
        widths.retain(|width| (width / mode - 1.0).abs() < 0.12);
        Some(widths.iter().sum::<f64>() / widths.len() as f64)
    }

    /// The counts at which the variance would vanish, if it grows with the counts as that of photons does,
    /// and clearly not from zero. It is the camera's offset, less the photons that its read noise equals.
    pub(super) fn offset(&self) -> Option<f64> {
        let (count, noise) = (self.noise.len() as f64, &self.noise);
        let level = noise.iter().map(|block| block.0).sum::<f64>() / count;
        let (mut variance, mut slope, mut error) =
            (noise.iter().map(|block| block.1).sum::<f64>() / count, 0.0, f64::MAX);
        for _ in 0..8 {
            // The variance of a squared normal value is twice the square of its mean.
            let mut sums = [0.0; 5];
            for &(counts, square) in noise {
                let (x, weight) = (
                    counts - level,
                    (variance + slope * (counts - level)).max(0.2 * variance).powi(-2) / 2.0,
                );
                sums.iter_mut()
                    .zip([1.0, x, x * x, square, x * square])
                    .for_each(|(sum, term)| *sum += weight * term);
            }
            let [total, first, second, squares, product] = sums;
            let determinant = total * second - first * first;
            slope = (total * product - first * squares) / determinant;
            // Blocks overlap, so that about four of them count as one.
            (variance, error) =
                ((squares - slope * first) / total, (4.0 * total / determinant).sqrt());
        }
        // Too small a slope splits bright spots, and too great a one does little harm, so doubt adds to it.
        let excess = (slope - variance / level) / error;
        let is_clear =
            variance > 0.0 && level > 0.0 && slope > error && !(-CLEAR..1.0).contains(&excess);
        is_clear.then(|| level - variance / (slope + error))
    }
}
