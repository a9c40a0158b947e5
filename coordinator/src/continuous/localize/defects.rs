//! Pixels that do not measure light: blank borders, and hot, dead and saturated pixels.

use crate::continuous::residual::{median, robust_deviation};

/// A run of zeros is blank if its pixels would otherwise hold this many counts between them.
const BLANK_COUNTS: f64 = 30.0;
/// The pixels at a frame's greatest count that show it to be the camera's. Noise almost never ties so
/// many, and nor does the symmetry of a spot without noise.
const TIES: usize = 5;

/// What is known of a camera's pixels.
#[derive(Default)]
pub(super) struct Defects {
    /// Hot and dead pixels.
    pub(super) stuck: Vec<usize>,
    /// The count at which the first frames saturate, if they do.
    pub(super) ceiling: Option<f32>,
}

/// The usual count of a frame, from a sample of its pixels.
pub(super) fn level(frame: &[f32]) -> f64 {
    let sample = frame.iter().step_by((frame.len() / 256) | 1).filter(|count| count.is_finite());
    median(sample.map(|&count| f64::from(count)).collect())
}

/// The count at which some frames saturate: the greatest, if it is far above the usual one and either
/// many pixels have it or it is the last that a converter of 8 to 16 bits can give.
fn ceiling(counts: &[f32]) -> Option<f32> {
    // In lanes, the comparisons do not wait for each other.
    let mut lanes = [f32::MIN; 16];
    for run in counts.chunks(16) {
        lanes
            .iter_mut()
            .zip(run)
            .for_each(|(most, &count)| *most = if count > *most { count } else { *most });
    }
    let most = lanes.into_iter().fold(f32::MIN, f32::max);
    let ties = counts.iter().filter(|&&count| count == most).count();
    let is_last =
        ties > 1 && (8..=16).any(|bits| most == ((1 << bits) - 1) as f32) || most == 65_535.0;
    let is_high = || {
        let level = level(counts);
        let sample =
            counts.iter().step_by((counts.len() / 256) | 1).filter(|count| count.is_finite());
        let noise = robust_deviation(sample.map(|&count| f64::from(count) - level));
        f64::from(most) - level > 10.0 * noise.max(level.abs().sqrt()).max(1.0)
    };
    ((ties >= TIES || is_last) && is_high()).then_some(most)
}

/// Marks the zeros that reach in from an edge, as registration leaves them, and the pixel after each run,
/// which interpolation has dimmed.
fn mark_blanks(frame: &mut [f32], (rows, cols): (usize, usize)) {
    let across =
        (0..rows).flat_map(|row| [(row * cols, 1, cols), (row * cols + cols - 1, -1, cols)]);
    let down = (0..cols).flat_map(|col| {
        [(col, cols as isize, rows), ((rows - 1) * cols + col, -(cols as isize), rows)]
    });
    let (mut blanks, mut usual) = (Vec::new(), None);
    for (first, stride, length) in across.chain(down).filter(|line| frame[line.0] == 0.0) {
        let pixels = || (0..length).map(|k| first.wrapping_add_signed(k as isize * stride));
        let run = pixels().take_while(|&pixel| frame[pixel] == 0.0).count();
        if run as f64 * *usual.get_or_insert_with(|| level(frame)) > BLANK_COUNTS {
            blanks.extend(pixels().take(run + 1));
        }
    }
    blanks.into_iter().for_each(|pixel| frame[pixel] = f32::NAN);
}

impl Defects {
    /// The defects that some frames show, whose blanks are marked and whose noise has about this deviation.
    ///
    /// A stuck pixel stands out from the pixels two away in most frames, and its nearest neighbours have
    /// less of that than the sharpest blur would give them.
    pub(super) fn of(frames: &[Vec<f32>], (rows, cols): (usize, usize), noise: f64) -> Self {
        let some = &frames[..frames.len().min(31)];
        let mut counts = vec![0.0; some.len()];
        let usual = |pixel: usize| {
            counts.iter_mut().zip(some).for_each(|(count, frame)| *count = frame[pixel]);
            f64::from(*counts.select_nth_unstable_by((some.len() - 1) / 2, f32::total_cmp).1)
        };
        let (image, clear) = (
            Vec::from_iter((0..rows * cols).map(usual)),
            (7.5 / (some.len() as f64).sqrt()).max(3.0),
        );
        let is_stuck = |&pixel: &usize| {
            let around = |steps: &'static [(isize, isize)]| {
                let image = &image;
                steps.iter().filter_map(move |&(down, across)| {
                    let col =
                        (pixel % cols).checked_add_signed(across).filter(|&col| col < cols)?;
                    image
                        .get((pixel / cols).checked_add_signed(down)? * cols + col)
                        .copied()
                        .filter(|count| count.is_finite())
                })
            };
            let (count, sum) = around(&[(0, 1), (1, 0), (0, -1), (-1, 0)])
                .fold((0.0, 0.0), |at, count| (at.0 + 1.0, at.1 + count));
            (image[pixel] - sum / count).abs() > clear * noise && {
                let ring = || {
                    around(&[(0, 2), (2, 0), (0, -2), (-2, 0), (2, 2), (2, -2), (-2, 2), (-2, -2)])
                };
                let base = median(ring().collect());
                let (own, near) = (image[pixel] - base, sum / count - base);
                let noise = noise.max(robust_deviation(ring().map(|count| count - base)));
                own.abs() > clear * noise + 5.0 * (near * own.signum()).max(0.0)
            }
        };
        let mut found = Self { stuck: (0..rows * cols).filter(is_stuck).collect(), ceiling: None };
        let mut all = frames.concat();
        all.chunks_mut(rows * cols)
            .for_each(|frame| found.stuck.iter().for_each(|&pixel| frame[pixel] = f32::NAN));
        found.ceiling = ceiling(&all);
        found
    }

    /// Makes a frame's blank and stuck pixels NaN, and its saturated ones infinite.
    pub(super) fn mark(&self, frame: &mut [f32], shape: (usize, usize)) {
        mark_blanks(frame, shape);
        self.stuck.iter().for_each(|&pixel| frame[pixel] = f32::NAN);
        if let Some(ceiling) = self.ceiling.or_else(|| ceiling(frame)) {
            frame
                .iter_mut()
                .filter(|count| **count == ceiling)
                .for_each(|count| *count = f32::INFINITY);
        }
    }
}
