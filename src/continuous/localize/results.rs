//! The table and the picture of localisations.

use std::io::Write;

use cogent_common::{PathContext, Result, continuous::Imaging};
use cogent_coordinator::continuous::localize::{Ledger, Localization};
use cogent_formats::output::Staging;
use ndarray::Array2;

/// The rendered image has this many pixels to each of the camera's, unless it would be too large.
const MAGNIFICATION: f64 = 10.0;
const MAX_SIDE: f64 = 4096.0;

/// The number of localisations in each pixel of a finer grid.
pub(super) fn render(ledger: &Ledger, imaging: &Imaging, pixel_size: f64) -> Result<Array2<f32>> {
    let zoom = MAGNIFICATION.min(MAX_SIDE / imaging.rows.max(imaging.cols) as f64);
    let side = |pixels: usize| (pixels as f64 * zoom).ceil() as usize;
    let mut image = Array2::zeros((side(imaging.rows), side(imaging.cols)));
    let count = |at: Localization| {
        let [row, col] =
            [at.y, at.x].map(|length| (length * zoom / pixel_size).floor() as isize as usize);
        image.get_mut((row, col)).into_iter().for_each(|count| *count += 1.0);
        Ok(())
    };
    ledger.for_each(count).storing(ledger.path())?;
    Ok(image)
}

/// Writes ThunderSTORM's table; in `full`, with the width, the background and the uncertainty.
pub(super) fn write_table(
    ledger: &Ledger,
    staging: &Staging,
    imaging: &Imaging,
    pixel_size: f64,
    full: bool,
) -> Result<()> {
    staging.write("localizations.csv", |file| {
        let more = if full { ",sigma [nm],offset [photon],uncertainty [nm]" } else { "" };
        writeln!(file, "id,frame,x [nm],y [nm],intensity [photon]{more}")?;
        let mut id = 0u64;
        ledger.for_each(|at| {
            id += 1;
            write!(
                file,
                "{id},{},{},{},{}",
                at.frame, at.x as f32, at.y as f32, at.intensity as f32
            )?;
            if full {
                let spread = uncertainty(&at, imaging, pixel_size);
                write!(file, ",{},{},{}", at.sigma as f32, at.background as f32, spread as f32)?;
            }
            writeln!(file)
        })
    })
}

/// The standard deviation of each coordinate of a lone source, by the approximation of Rieger and
/// Stallinga (2014) to the Cramér-Rao bound.
fn uncertainty(at: &Localization, imaging: &Imaging, pixel_size: f64) -> f64 {
    let (variance, camera) = (at.sigma.powi(2) + pixel_size.powi(2) / 12.0, imaging.camera);
    let background = (at.background + camera.pedestal).max(0.0) / pixel_size.powi(2);
    let ratio = std::f64::consts::TAU * background * variance / at.intensity;
    let excess = 1.0 + 4.0 * ratio + (2.0 * ratio / (1.0 + 4.0 * ratio)).sqrt();
    (camera.dispersion * variance / at.intensity * excess).sqrt()
}

/// Writes `render.png`, in which the brightest hundredth of the lit pixels is white.
#[cfg(feature = "reports")]
pub(super) fn write_image(staging: &Staging, counts: &Array2<f32>) -> Result<()> {
    let mut lit: Vec<f32> = counts.iter().copied().filter(|&count| count > 0.0).collect();
    lit.sort_by(f32::total_cmp);
    let white = lit.get(lit.len() * 99 / 100).copied().unwrap_or(1.0);
    let greys: Vec<u8> =
        counts.iter().map(|count| (255.0 * (count / white).sqrt()) as u8).collect();
    staging.write("render.png", |file| {
        let mut encoder = png::Encoder::new(file, counts.ncols() as u32, counts.nrows() as u32);
        encoder.set_color(png::ColorType::Grayscale);
        Ok(encoder.write_header()?.write_image_data(&greys)?)
    })
}
