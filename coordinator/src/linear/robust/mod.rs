//! Robust PCA with no bounds: a matrix D as `L + S + R`, by square-root principal component pursuit
//! (Zhang, Yan and Wright, 2021).
//!
//! ```text
//! minimise  ‖L‖_* + κ ‖S‖₁ + ν ‖R‖    over the observed entries
//! ```
//!
//! For the shorter side n, κ = √(n / observed) and ν = √(n / 2), whatever the noise. The steps are those
//! of the alternating direction method of multipliers, with the multiplier Y. The forward step finds
//! every atom of L above a threshold t, from a Gram matrix. The enhancement finds S and R together,
//! since `Y = clip((D − L + tY) / (t + μ), κ)` and `R = μY` for one number μ.

mod parts;
mod steps;

use cogent_common::{
    Result,
    shards::Shards,
    solver::{Certificate, Iterate, Progress, Settings, Status},
    wire,
};
use cogent_formats::checkpoint::Fingerprint;
use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};

use crate::{Iteration, Monitor, convex::Convex, stages::Stages};

// The values here were set on simulated matrices with holes and noise, and on the escalator video.
/// The parts are at rest once they move by this share of D, or by that share of R.
const AT_REST: (f64, f64) = (1e-7, 3e-3);
/// R is no noise if neighbours in it correlate more than this, beyond chance.
const CORRELATED: f64 = 0.1;

pub struct Problem {
    /// D, with NaN for holes.
    pub matrix: Array2<f64>,
    /// The root mean square that R may have, in place of its term.
    pub noise: Option<f64>,
    /// Whether only the gap ends the run.
    pub certifies: bool,
    /// Whether to undo the shrinkage, if there is noise.
    pub debias: bool,
    pub settings: Settings,
}

pub struct Solution {
    /// L is `left · diag(values) · rightᵀ`.
    pub left: Array2<f64>,
    pub values: Array1<f64>,
    pub right: Array2<f64>,
    pub sparse: Array2<f64>,
    /// R's root mean square.
    pub noise: f64,
    pub debiased: bool,
    /// Its τ is the norm of L, and its λ is κ.
    pub convex: Convex,
}

#[derive(Default, Serialize, Deserialize)]
struct Point {
    /// L is `scaled · rightᵀ`, with these singular values.
    #[serde(with = "wire::matrix")]
    scaled: Array2<f64>,
    #[serde(with = "wire::matrix")]
    right: Array2<f64>,
    values: Array1<f64>,
    /// Y, and `D − S − R + tY`, whose singular values the next forward step lowers.
    #[serde(with = "wire::matrix")]
    multiplier: Array2<f64>,
    #[serde(with = "wire::matrix")]
    aim: Array2<f64>,
    /// t, and μ.
    threshold: f64,
    softness: f64,
    /// The length that R may have, in place of its term.
    allowed: Option<f64>,
    objective: f64,
    /// `⟨Y, D⟩` and `‖Y‖`.
    dual: [f64; 2],
    /// In the last step: how far the parts' sum was from D, and how far `S + R` moved.
    steps: [f64; 2],
    /// The entries of S, and the steps so far.
    clipped: f64,
    count: usize,
}

struct Pursuit<'a> {
    shards: &'a mut dyn Shards,
    /// D, with no more columns than rows, and in units of its largest value.
    matrix: Array2<f64>,
    unit: f64,
    /// `‖D‖`, κ and ν.
    length: f64,
    weights: [f64; 2],
    observed: f64,
    certifies: bool,
    point: Point,
    /// L, between a forward step and the enhancement.
    low: Array2<f64>,
}

#[derive(Default, Serialize, Deserialize)]
struct Course {
    progress: Progress,
    /// Whether R has been found to be no noise, so that the split is to be made exact.
    turns_exact: bool,
    is_over: bool,
    #[serde(skip)]
    settings: Option<Settings>,
}

impl Stages<Pursuit<'_>> for Course {
    fn stage(&self, _: &Pursuit, done: usize) -> Option<(Settings, Progress)> {
        let given = self.settings.filter(|_| !self.is_over)?;
        let max_iterations = given.max_iterations.saturating_sub(done - self.progress.iterations);
        Some((Settings { max_iterations, ..given }, self.progress.clone()))
    }

    fn observe(&mut self, pursuit: &mut Pursuit, progress: &mut Progress) -> Result<Iteration> {
        let Point { steps: [missed, moved], softness, dual, allowed, .. } = pursuit.point;
        let (step, noise) = (missed.hypot(moved), softness * dual[1]);
        let goes_on = matches!(progress.status, None | Some(Status::Converged));
        self.turns_exact =
            goes_on && allowed.is_none() && step < CORRELATED * noise && pursuit.is_correlated();
        let is_at_rest = step <= (AT_REST.0 * pursuit.length).max(AT_REST.1 * noise);
        if self.turns_exact || is_at_rest && !pursuit.certifies {
            progress.status = progress.status.or(Some(Status::Selected));
        }
        self.progress = progress.clone();
        Ok(Iteration::of("solve", pursuit, progress))
    }

    fn boundary(&self, pursuit: &mut Pursuit, monitor: &mut Monitor) -> Result<Option<Status>> {
        monitor.boundary(pursuit.shards, &(&pursuit.point, self))
    }

    fn advance(&mut self, pursuit: &mut Pursuit, _: usize) -> Result<()> {
        self.is_over = !std::mem::take(&mut self.turns_exact);
        if !self.is_over {
            tracing::info!(
                "what the parts leave is no white noise, so the split is made exact; --noise would leave some"
            );
            (pursuit.point.allowed, self.progress) = (Some(0.0), Progress::default());
        }
        Ok(())
    }
}

fn tall(matrix: Array2<f64>, unit: f64) -> Array2<f64> {
    let tall = if matrix.nrows() < matrix.ncols() { matrix.reversed_axes() } else { matrix };
    (if tall.is_standard_layout() { tall } else { tall.as_standard_layout().into_owned() }) / unit
}

/// Solves `problem`, from the start or from `monitor`'s checkpoint. It has no shards of its own.
pub fn solve(
    problem: Problem,
    shards: &mut dyn Shards,
    monitor: &mut Monitor,
    fingerprint: Fingerprint,
) -> Result<Solution> {
    let Problem { matrix, noise, certifies, debias, settings } = problem;
    let (point, course) = monitor.begin::<(Point, Course)>(shards, fingerprint)?.unzip();
    let unit = Some(matrix.fold(0.0, |most, x| x.abs().max(most)))
        .filter(|&most| most > 0.0)
        .unwrap_or(1.0);
    let (transposed, matrix) = (matrix.nrows() < matrix.ncols(), tall(matrix, unit));
    let seen = || matrix.iter().filter(|x| !x.is_nan());
    let (observed, side) = (seen().count() as f64, matrix.len_of(Axis(1)) as f64);
    let (length, weights) = (
        seen().map(|x| x * x).sum::<f64>().sqrt(),
        [(side / observed).sqrt(), (0.5 * side).sqrt()],
    );
    let point = point.unwrap_or_else(|| Point {
        multiplier: Array2::zeros(matrix.dim()),
        aim: matrix.mapv(|x| if x.is_nan() { 0.0 } else { x }),
        allowed: noise.map(|noise| noise / unit * observed.sqrt()),
        objective: weights[0] * seen().map(|x| x.abs()).sum::<f64>(),
        ..Point::default()
    });
    let low = Array2::zeros(matrix.dim());
    let mut pursuit =
        Pursuit { shards, matrix, unit, length, weights, observed, certifies, point, low };
    let mut course = Course { settings: Some(settings), ..course.unwrap_or_default() };
    let stop = course.follow(&mut pursuit, monitor)?;

    let mut progress = course.progress;
    if let Certificate::Bound(bound) = pursuit.certify(None)? {
        progress.note(bound);
    }
    let convex = Convex {
        status: stop.or(progress.status).unwrap_or(Status::Interrupted),
        objective: pursuit.objective(),
        bound: progress.lower_bound(&pursuit),
        relative_gap: progress.relative_gap(&pursuit),
        tau: unit * pursuit.point.values.sum(),
        lambda: weights[0],
    };
    let debiased = debias && stop.is_none() && pursuit.point.softness > 0.0;
    let (sparse, noise) = if debiased { pursuit.debias() } else { pursuit.rest() };
    let (Point { scaled, right, values, .. }, sparse) = (pursuit.point, sparse * unit);
    let left = scaled / &values;
    let (left, right, sparse) =
        if transposed { (right, left, sparse.reversed_axes()) } else { (left, right, sparse) };
    Ok(Solution {
        left,
        values: values * unit,
        right,
        sparse,
        noise: noise * unit,
        debiased,
        convex,
    })
}
