//! What the first frames say about the camera's noise and the width of the blur.

use cogent_common::{
    Result,
    continuous::{Camera, Imaging, Spot},
};
use cogent_continuous::frames::Localizer;
use rayon::prelude::*;

/// The width that the search for it starts from, and its range, in pixels. All three are
/// judgements, with no measurement on record.
const WIDTH: (f64, (f64, f64)) = (1.3, (0.4, 6.0));

/// For each block of 3 × 3 pixels, its mean, and the noise's variance as its finest pattern shows it.
/// A blurred source has almost none of that pattern.
fn blocks(photons: &[f64], rows: usize, cols: usize) -> Vec<(f64, f64)> {
    const PATTERN: [f64; 3] = [1.0, -2.0, 1.0];
    let mut blocks = Vec::new();
    for frame in photons.chunks_exact(rows * cols) {
        for (row, col) in (2..rows).flat_map(|row| (2..cols).map(move |col| (row, col))) {
            let pixels = (0..9).map(|k| (k, frame[(row - k / 3) * cols + col - k % 3]));
            let add = |(sum, fine), (k, x): (usize, f64)| {
                (sum + x, fine + PATTERN[k / 3] * PATTERN[k % 3] * x)
            };
            let (sum, fine) = pixels.fold((0.0, 0.0), add);
            blocks.push((sum / 9.0, fine * fine / 36.0));
        }
    }
    blocks
}

/// The noise of the darker half of the frames, as a multiple of what counting photons would give.
pub(super) fn camera(
    counts: &[f32],
    (rows, cols): (usize, usize),
    (offset, gain): (f64, f64),
    read_noise: f64,
) -> Camera {
    let photons: Vec<f64> =
        counts.iter().map(|&count| (f64::from(count) - offset) / gain).collect();
    let (darkest, brightest) =
        photons.iter().fold((f64::MAX, f64::MIN), |(a, b), &x| (a.min(x), b.max(x)));
    let mut dark = blocks(&photons, rows, cols);
    dark.retain(|block| block.0 != 0.0);
    let half = dark.len().div_ceil(2);
    if half < dark.len() {
        dark.select_nth_unstable_by(half, |a, b| a.0.total_cmp(&b.0));
    }
    dark.truncate(half);
    let mean =
        |of: fn(&(f64, f64)) -> f64| dark.iter().map(of).sum::<f64>() / dark.len().max(1) as f64;
    let (level, variance) = (mean(|block| block.0), mean(|block| block.1));

    // Without noise, the cut-off of the model's blur is what sets the smallest source.
    let range = if brightest > darkest { brightest - darkest } else { brightest.abs().max(1.0) };
    let (least, mut pedestal) = (1e-4 * range, read_noise * read_noise);
    if darkest < 0.0 {
        // Read noise, or a background that was subtracted: lift it clear of zero.
        pedestal = pedestal.max(5.0 * variance.sqrt() - level).max(-darkest);
    }
    let dispersion =
        if level + pedestal > 0.0 { (variance / (level + pedestal)).max(least) } else { least };
    Camera { offset, gain, pedestal: pedestal.max(0.05 * dispersion), dispersion }
}

/// The most common width among the brighter sources, when each has its own; `None` without sources.
pub(super) fn width(counts: &[f32], imaging: Imaging) -> Result<Option<f64>> {
    let trial = Imaging { sigma: WIDTH.0, widths: Some(WIDTH.1), regulariser: None, ..imaging };
    let localizer = Localizer::new(trial)?;
    let found =
        counts.par_chunks(localizer.pixels()).map(|frame| Ok(localizer.solve(frame)?.spots));
    let mut spots: Vec<Spot> = found.collect::<Result<Vec<_>>>()?.concat();
    spots.sort_by(|a, b| (b.photons / b.sigma.powi(2)).total_cmp(&(a.photons / a.sigma.powi(2))));
    let mut widths: Vec<f64> =
        spots.iter().take(spots.len().div_ceil(4) * 3).map(|spot| spot.sigma).collect();
    widths.sort_by(f64::total_cmp);
    // Pairs that pass for one wide source make a tail, which the narrowest half leaves out.
    let length = |half: &&[f64]| half[half.len() - 1] - half[0];
    let narrowest =
        widths.windows(widths.len() / 2 + 1).min_by(|a, b| length(a).total_cmp(&length(b)));
    Ok(narrowest.map(|half| half[half.len() / 2]))
}
