//! Whether the blur fits the spots, as the localisations show it.

use cogent_common::{PathContext, Result, continuous::Imaging};

use super::{Ledger, Localization, Tally};
use crate::continuous::{Host, residual::CLEAR};

/// The localisations that are looked at.
const MOST: usize = 20_000;
/// Sources within this many widths may be the halves of one spot.
const NEAR: f64 = 3.5;
/// The share of the sources that a fault must touch. This is a judgement, with no measurement on record.
const SHARE: f64 = 0.3;

/// Warns of spots that are split, of widths at their bounds, and of a residual above the noise.
///
/// A spot that is wider than the blur becomes several sources. There are then more close pairs than pairs
/// up to twice as far apart, which even sources along a line do not give; or, if the spots are
/// astigmatic, the pairs lie along two directions at right angles.
pub(super) fn check(
    ledger: &Ledger,
    tally: &Tally,
    imaging: &Imaging,
    pixel_size: f64,
    host: &mut dyn Host,
) -> Result<()> {
    let mut first: Vec<Localization> = Vec::new();
    let keep = |at| {
        first.push(at);
        Ok(())
    };
    ledger.visit(MOST, keep).storing(ledger.path())?;
    first.sort_by(|a, b| a.frame.cmp(&b.frame).then(a.x.total_cmp(&b.x)));
    let (reach, count) = (NEAR * imaging.sigma * pixel_size, first.len() as f64);
    let [mut close, mut apart, mut along, mut across] = [0f64; 4];
    for (place, a) in first.iter().enumerate() {
        for b in
            first[place + 1..].iter().take_while(|b| b.frame == a.frame && b.x < a.x + 2.0 * reach)
        {
            let distance = (b.x - a.x).hypot(b.y - a.y);
            if distance < reach {
                let (sin, cos) = (4.0 * (b.y - a.y).atan2(b.x - a.x)).sin_cos();
                (close, along, across) = (close + 1.0, along + cos, across + sin);
            } else if distance < 2.0 * reach {
                apart += 1.0;
            }
        }
    }
    let is_clear = |excess: f64, variance: f64| {
        2.0 * excess > SHARE * count && excess > CLEAR * (0.5 * variance).sqrt()
    };
    if is_clear(along.hypot(across), close) {
        host.doubt("the PSF does not fit: many spots are split into pairs that lie in one direction, as astigmatic spots \
                    are. The model's blur is round, so the counts and positions are not reliable".into());
    } else if is_clear(close - apart, close + apart) {
        host.doubt("the PSF does not fit: many spots are split into several sources. Give a wider --psf-sigma, or \
                    --free-width".into());
    }
    if let Some(bounds) =
        imaging.widths.map(|(least, most)| [least * pixel_size, most * pixel_size])
    {
        let bound = first.iter().filter(|at| bounds.contains(&at.sigma)).count() as f64;
        if bound > SHARE * count {
            let share = 100.0 * bound / count;
            host.doubt(format!("{share:.0}% of the sources have half or twice the width of --psf-sigma, which are the bounds"));
        }
    }
    // Half the deviance is about a half for each pixel.
    let pixels = tally.frames as f64 * (imaging.rows * imaging.cols) as f64;
    let excess = 2.0 * tally.objective / (pixels * imaging.camera.dispersion);
    if imaging.regulariser.is_none() && excess > 2.0 {
        host.doubt(format!(
            "the residual has {excess:.1} times the variance of the noise: the PSF or the background does not fit. \
             A smaller --background-scale follows a finer background"
        ));
    }
    Ok(())
}
