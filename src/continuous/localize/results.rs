//! Where localisations go as they arrive: a file, so that memory does not grow with the frames.

use std::{
    fs::{self, File},
    io::{self, BufReader, Read, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use cogent_common::{Error, PathContext, Result, continuous::frames::Imaging};
use cogent_formats::output::Staging;
use ndarray::Array2;

use super::Localization;

/// The first bytes of the file, which end with its version. Records of six `f64` follow.
const HEAD: &[u8; 16] = b"COGENTLO\x01\0\0\0\0\0\0\0";
const RECORD: usize = 48;
/// The rendered image has this many pixels to each of the camera's, unless it would be too large.
const MAGNIFICATION: f64 = 10.0;
const MAX_SIDE: f64 = 4096.0;

/// The localisations so far: in the checkpoint's folder if there is one, and otherwise in memory.
pub(super) enum Ledger {
    File(File, PathBuf),
    Memory(Vec<Localization>),
}

impl Ledger {
    /// Opens the ledger, and keeps the first `kept` records, which a checkpoint vouches for.
    pub(super) fn open(folder: Option<&Path>, kept: u64) -> Result<Self> {
        let Some(folder) = folder else { return Ok(Self::Memory(Vec::new())) };
        let (path, length) =
            (folder.join("localizations.bin"), HEAD.len() as u64 + kept * RECORD as u64);
        let file =
            File::options().read(true).append(true).create(true).open(&path).storing(&path)?;
        let mut head = [0; HEAD.len()];
        if kept == 0 {
            file.set_len(0).and_then(|()| (&file).write_all(HEAD)).storing(&path)?;
        } else if file.read_exact_at(&mut head, 0).is_err()
            || head != *HEAD
            || file.metadata().storing(&path)?.len() < length
        {
            return Err(Error::input(
                path,
                "is not what the checkpoint left: run again without --resume",
            ));
        }
        file.set_len(length).storing(&path)?;
        Ok(Self::File(file, path))
    }

    pub(super) fn extend(&mut self, found: Vec<Localization>) -> Result<()> {
        match self {
            Self::Memory(all) => all.extend(found),
            Self::File(file, path) => {
                let record = |at: &Localization| {
                    [at.frame as f64, at.x, at.y, at.intensity, at.sigma, at.background]
                };
                let records: Vec<[f64; 6]> = found.iter().map(record).collect();
                file.write_all(bytemuck::cast_slice(&records)).storing(path)?;
            }
        }
        Ok(())
    }

    pub(super) fn for_each(
        &self,
        mut visit: impl FnMut(Localization) -> io::Result<()>,
    ) -> io::Result<()> {
        let path = match self {
            Self::Memory(all) => return all.iter().copied().try_for_each(visit),
            Self::File(_, path) => path,
        };
        let (mut file, mut record) = (BufReader::new(File::open(path)?), [0.0f64; 6]);
        file.seek_relative(HEAD.len() as i64)?;
        for _ in 0..(fs::metadata(path)?.len() - HEAD.len() as u64) / RECORD as u64 {
            file.read_exact(bytemuck::cast_slice_mut(&mut record))?;
            let [frame, x, y, intensity, sigma, background] = record;
            visit(Localization { frame: frame as u64, x, y, intensity, sigma, background })?;
        }
        Ok(())
    }

    pub(super) fn path(&self) -> &Path {
        match self {
            Self::File(_, path) => path,
            Self::Memory(_) => Path::new("memory"),
        }
    }

    /// The number of localisations in each pixel of a finer grid.
    pub(super) fn render(&self, imaging: &Imaging, pixel_size: f64) -> Result<Array2<f32>> {
        let zoom = MAGNIFICATION.min(MAX_SIDE / imaging.rows.max(imaging.cols) as f64);
        let side = |pixels: usize| (pixels as f64 * zoom).ceil() as usize;
        let mut image = Array2::zeros((side(imaging.rows), side(imaging.cols)));
        let count = |at: Localization| {
            let [row, col] =
                [at.y, at.x].map(|length| (length * zoom / pixel_size).floor() as isize as usize);
            image.get_mut((row, col)).into_iter().for_each(|count| *count += 1.0);
            Ok(())
        };
        self.for_each(count).storing(self.path())?;
        Ok(image)
    }

    /// Writes ThunderSTORM's table; in `full`, with the width, the background and the uncertainty.
    pub(super) fn write_table(
        &self,
        staging: &Staging,
        imaging: &Imaging,
        pixel_size: f64,
        full: bool,
    ) -> Result<()> {
        staging.write("localizations.csv", |file| {
            let more = if full { ",sigma [nm],offset [photon],uncertainty [nm]" } else { "" };
            writeln!(file, "id,frame,x [nm],y [nm],intensity [photon]{more}")?;
            let mut id = 0u64;
            self.for_each(|at| {
                id += 1;
                write!(
                    file,
                    "{id},{},{},{},{}",
                    at.frame, at.x as f32, at.y as f32, at.intensity as f32
                )?;
                if full {
                    let spread = uncertainty(&at, imaging, pixel_size);
                    write!(
                        file,
                        ",{},{},{}",
                        at.sigma as f32, at.background as f32, spread as f32
                    )?;
                }
                writeln!(file)
            })
        })
    }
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
