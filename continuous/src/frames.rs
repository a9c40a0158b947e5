//! Frames of a microscope: each is a problem of its own, and a worker solves it whole.

use cogent_common::{
    Result,
    continuous::{Found, Imaging, MAX_PIXELS, Spot},
    solver::{Progress, Regulariser, Status, solve},
    well_formed,
};

use crate::{
    Fit, Here, Loss, Measure, Patch, Poisson, Problem, Selection, Solving, Watch, Window,
    kernels::{Cholesky, total},
    models::Psf,
    tiles::{Tile, Tiling},
};

/// The most knots of a background that starts from least squares.
const MAX_KNOTS: usize = 128;

/// A bound, a cap on the sources and a flat background are of the whole frame, and so is the
/// gap. Otherwise, a tile is the most that three knots a side can span.
fn tiling(imaging: &Imaging) -> Tiling {
    let frame = Window::whole(imaging.rows, imaging.cols);
    let is_whole = imaging.regulariser.is_some()
        || imaging.background_scale == 0
        || imaging.settings.max_atoms < frame.size() / 3;
    let width = imaging.sigma * if imaging.widths.is_some() { 1.5 } else { 1.0 };
    let margin = (4.0 * width).ceil() as usize + 1;
    let side = (5 * imaging.background_scale.max(32) / 2 - 1).max(8 * margin);
    Tiling::new(frame, if is_whole { usize::MAX } else { side }, margin)
}

/// Solves frames.
pub struct Localizer {
    imaging: Imaging,
    tiling: Tiling,
    /// The model of a tile.
    psf: Psf,
    /// Bilinear tents, which add up to one.
    background: Vec<Patch>,
    /// The factor of their Gram matrix, if they are few.
    gram: Option<Cholesky>,
}

/// Tents along one side, each with its pixels.
fn tents(size: usize, scale: usize) -> Vec<(std::ops::Range<usize>, Vec<f64>)> {
    if scale == 0 || size < 8 {
        return vec![(0..size, vec![1.0; size])];
    }
    let intervals = ((size + scale / 2) / scale).max(1);
    let spacing = size as f64 / intervals as f64;
    let tent = |knot: usize| {
        let pixels = knot.saturating_sub(1) * size / intervals
            ..size.min(((knot + 1) * size).div_ceil(intervals));
        let height = |at: usize| (1.0 - ((at as f64 + 0.5) / spacing - knot as f64).abs()).max(0.0);
        (pixels.clone(), pixels.map(height).collect())
    };
    (0..=intervals).map(tent).collect()
}

impl Localizer {
    /// The range of a width, in pixels.
    pub const WIDTHS: std::ops::RangeInclusive<f64> = 0.2..=20.0;
    /// The least distance between the background's knots.
    pub const LEAST_SCALE: usize = 8;

    pub fn new(imaging: Imaging) -> Result<Self> {
        let Imaging { rows, cols, sigma, widths, background_scale: scale, camera, .. } = imaging;
        let (least, most) = widths.unwrap_or((sigma, sigma));
        well_formed!(
            (1..=MAX_PIXELS).contains(&rows.saturating_mul(cols))
                && [least, sigma, most].is_sorted()
                && [least, most].iter().all(|width| Self::WIDTHS.contains(width))
                && (scale == 0 || (Self::LEAST_SCALE..=MAX_PIXELS).contains(&scale))
                && camera.gain > 0.0
                && camera.dispersion > 0.0,
            "imaging: its sizes or ranges are not possible"
        );
        let tiling = tiling(&imaging);
        let (rows, cols) = tiling.shape();
        let (down, across) = (tents(rows, scale), tents(cols, scale));
        let background = down.iter().flat_map(|(rows, y)| {
            across.iter().map(move |(cols, x)| Patch {
                window: Window::of(rows.clone(), cols.clone()),
                values: y.iter().flat_map(|y| x.iter().map(move |x| x * y)).collect(),
            })
        });
        let psf = Psf::new(rows, cols, sigma, widths);
        let (background, frame) = (Vec::from_iter(background), Window::whole(rows, cols));
        let ones = vec![1.0; frame.size()];
        let entry = |i: usize, j: usize| background[i].product(&background[j], (frame, &ones), 1);
        let gram = (background.len() <= MAX_KNOTS)
            .then(|| Cholesky::new(background.len(), entry))
            .flatten();
        Ok(Self { imaging, tiling, psf, background, gram })
    }

    /// The pixels of a frame.
    pub fn pixels(&self) -> usize {
        self.imaging.rows * self.imaging.cols
    }

    /// The pixels that are solved at once.
    pub fn tile_pixels(&self) -> usize {
        let (rows, cols) = self.tiling.shape();
        rows * cols
    }

    /// Finds the sources of one frame.
    pub fn solve(&self, counts: &[f32]) -> Result<Found> {
        self.explain(counts, None)
    }

    /// As [`Self::solve`], and writes the counts that the sources and the background predict.
    pub fn explain(&self, counts: &[f32], mut model: Option<&mut [f64]>) -> Result<Found> {
        well_formed!(counts.len() == self.pixels(), "frame: its size");
        let mut parts =
            self.tiling.tiles().map(|tile| self.solve_tile(tile, counts, model.as_deref_mut()));
        let mut found = parts.next().expect("a frame has a tile")?;
        let mut spots = vec![std::mem::take(&mut found.spots)];
        for part in parts {
            let part = part?;
            spots.push(part.spots);
            found.objective += part.objective;
            if found.status == Status::Selected {
                found.status = part.status;
            }
        }
        found.spots = self.tiling.join(spots);
        // Like one beyond the frame's edge, a source that has left the known pixels is barely held.
        let Imaging { rows, cols, .. } = self.imaging;
        found.spots.retain(|spot| {
            let near = |at: f64, size: usize| {
                (at as usize).min(size - 1).saturating_sub(1)..size.min(at as usize + 2)
            };
            let mut around = Window::of(near(spot.y, rows), near(spot.x, cols))
                .runs(Window::whole(rows, cols))
                .flatten();
            around.any(|pixel| !counts[pixel].is_nan())
        });
        found.spots.sort_by(|a, b| b.photons.total_cmp(&a.photons));
        Ok(found)
    }

    /// The sources of a tile, in the frame's coordinates, and the objective on its core.
    fn solve_tile(
        &self,
        Tile { window, core }: Tile,
        counts: &[f32],
        model: Option<&mut [f64]>,
    ) -> Result<Found> {
        let Imaging { rows, cols, camera, regulariser, mut settings, .. } = self.imaging;
        let (scale, least) = (camera.gain.recip(), 0.01 * camera.dispersion);
        let photons = |&count: &f32| (f64::from(count) - camera.offset) * scale + camera.pedestal;
        let (frame, mut data) = (Window::whole(rows, cols), Vec::with_capacity(window.size()));
        let mut is_whole = true;
        for run in window.runs(frame).map(|run| &counts[run]) {
            data.extend(run.iter().map(|count| photons(count).max(least)));
            is_whole &= run.iter().fold(true, |all, count| all & count.is_finite());
        }
        if !is_whole {
            // A saturated pixel had no fewer photons than any other, and a missing one no fewer than none.
            let most = data
                .iter()
                .filter(|datum| datum.is_finite())
                .fold(least, |most, &datum| datum.max(most));
            let pixels =
                data.iter_mut().zip(window.runs(frame).flatten().map(|pixel| counts[pixel]));
            for (datum, count) in pixels.filter(|pixel| !pixel.1.is_finite()) {
                *datum = if count > 0.0 { -most } else { -least };
            }
        }

        // Least squares gives the background that Newton's step from a flat one would, for far less.
        let sums = |tent: &Patch| {
            tent.window.dot(Window::whole(window.rows, window.cols), &tent.values, &data)
        };
        let fitted = self
            .gram
            .as_ref()
            .filter(|_| is_whole)
            .map(|gram| gram.solve(self.background.iter().map(sums).collect()));
        let mut sample: Vec<f64> = data.iter().step_by((data.len() / 64) | 1).copied().collect();
        sample.retain(|&datum| datum > 0.0);
        sample.extend(sample.is_empty().then_some(2.0 * least));
        let lower = sample.len() / 3;
        let level = *sample.select_nth_unstable_by(lower, f64::total_cmp).1;
        let fitted = fitted.filter(|knots| knots.iter().all(|&knot| knot > 0.25 * level));
        let steps = usize::from(fitted.is_none());
        let start =
            Measure::new(Vec::new(), fitted.unwrap_or_else(|| vec![level; self.background.len()]));
        let free = &self.background;
        let problem = Problem::new(&self.psf, &Poisson, &data, free);
        let mut fit = Fit::new(problem, start, regulariser.unwrap_or(Regulariser::Penalty(0.0)))?;
        fit.settle_free(steps);
        if regulariser.is_none() {
            let (gain, unit) = (self.imaging.least_gain, Some(camera.dispersion));
            let selection =
                Selection { unit, favours_overlap: true, ..Selection::of_likelihood(gain) };
            fit.set_goal(Regulariser::Penalty(0.0), Some(selection));
        }
        settings.max_atoms = settings.max_atoms.min(data.len() / 3);
        settings.block = settings.block.min(data.len());
        fit.cap = settings.max_atoms;

        let mut solving = Solving { fit, search: Here(&self.psf) };
        let (mut progress, mut watch) = (Progress::default(), Watch::default());
        let status = solve(&mut solving, &settings, &mut progress, |solving, progress| {
            if regulariser.is_none() && watch.is_at_rest(&mut solving.fit) {
                progress.status = Some(Status::Selected);
            }
            Ok(())
        })?;
        let bound = progress.lower_bound(&solving).filter(|_| regulariser.is_some());
        let (spots, mut objective) =
            (self.spots(solving.fit.measure(), window), solving.fit.objective());
        if let Some(model) = model {
            let mut own = core.gather(window, solving.fit.prediction());
            own.iter_mut().for_each(|photons| {
                *photons = (*photons - camera.pedestal) * camera.gain + camera.offset
            });
            core.scatter(frame, &own, model);
        }
        if core != window {
            let [data, prediction] =
                [&data, solving.fit.prediction()].map(|all| core.gather(window, all));
            objective = total(&Poisson.expand(&data, &prediction).terms);
        }
        Ok(Found { spots, objective, lower_bound: bound.map(|bound| bound.value), status })
    }

    fn spots(&self, measure: &Measure, Window { top, left, rows, cols }: Window) -> Vec<Spot> {
        let Imaging { sigma, camera, .. } = self.imaging;
        let background = measure.background(Window::whole(rows, cols), &self.background).values;
        let spot = |atom: &super::Atom| {
            let (x, y) = (atom.theta[0], atom.theta[1]);
            let pixel = (y as usize).min(rows - 1) * cols + (x as usize).min(cols - 1);
            let sigma = atom.theta.get(2).copied().unwrap_or(sigma);
            Spot {
                x: x + left as f64,
                y: y + top as f64,
                photons: atom.weight,
                sigma,
                background: background[pixel] - camera.pedestal,
            }
        };
        measure.atoms.iter().map(spot).collect()
    }
}
