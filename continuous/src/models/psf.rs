//! Points of light, blurred by a Gaussian and integrated over pixels.

use std::{
    f64::consts::{FRAC_1_SQRT_2, TAU},
    ops::Range,
    sync::LazyLock,
};

use cogent_common::continuous::Peak;

use crate::{
    Axis, ForwardModel, Patch, Probe, Response, Window,
    kernels::{ROUNDER, add_scaled, dot, vectorised},
};

/// θ is (x, y) in pixels from the first pixel's outer corner, and then the width if it is free.
///
/// The blur is separable and is cut off at 3.5 widths, so an atom costs a few error functions
/// and a small patch, and a sweep is two one-dimensional filters.
#[derive(Debug, Clone)]
pub struct Psf {
    frame: Window,
    sigma: f64,
    axes: Vec<Axis>,
}

/// The blur along one axis: each pixel's share, and its derivatives by the centre and the width.
struct Profile {
    pixels: Range<usize>,
    shares: Vec<[f64; 3]>,
}

fn radius(sigma: f64) -> usize {
    (3.5 * sigma).ceil() as usize
}

/// The points of [`NORMAL`] in each standard deviation, and the deviations that it covers.
const TABLE: (f64, f64) = (64.0, 8.0);

/// The normal distribution less a half, and its density.
static NORMAL: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| {
    let at = |z: f64| (0.5 * libm::erf(z * FRAC_1_SQRT_2), (-0.5 * z * z).exp() / TAU.sqrt());
    (0..=(2.0 * TABLE.0 * TABLE.1) as u32).map(|k| at(f64::from(k) / TABLE.0 - TABLE.1)).collect()
});

/// The same at any z, to 1e-12, by Taylor's series from the nearest point. Each loop vectorises but the
/// one that reads the table.
#[inline(always)]
fn normal(table: &[(f64, f64)], z: [f64; LANES]) -> [[f64; LANES]; 2] {
    let [mut rounded, mut shares, mut densities] = [[0.0; LANES]; 3];
    for lane in 0..LANES {
        rounded[lane] = (z[lane].clamp(-TABLE.1, TABLE.1) + TABLE.1) * TABLE.0 + ROUNDER;
    }
    for lane in 0..LANES {
        let point = usize::from(rounded[lane].to_bits() as u16);
        (shares[lane], densities[lane]) = table[point.min(table.len() - 1)];
    }
    for lane in 0..LANES {
        let at = (rounded[lane] - ROUNDER) / TABLE.0 - TABLE.1;
        let (by, square) = (z[lane].clamp(-TABLE.1, TABLE.1) - at, at * at);
        // The density's derivatives are Hermite's polynomials times itself.
        let terms = [
            -at,
            (square - 1.0) / 2.0,
            at * (3.0 - square) * (1.0 / 6.0),
            (square * (square - 6.0) + 3.0) * (1.0 / 24.0),
        ];
        let growth = 1.0 + by * (terms[0] + by * (terms[1] + by * (terms[2] + by * terms[3])));
        let area =
            1.0 + by * (terms[0] / 2.0 + by * (terms[1] * (1.0 / 3.0) + by * terms[2] / 4.0));
        shares[lane] += densities[lane] * by * area;
        densities[lane] *= growth;
    }
    [shares, densities]
}

impl Profile {
    fn new(centre: f64, sigma: f64, size: usize) -> Self {
        let (nearest, radius) = ((centre.max(0.0) as usize).min(size - 1), radius(sigma));
        let pixels = nearest.saturating_sub(radius)..size.min(nearest + radius + 1);
        let (table, scale, mut shares) =
            (&NORMAL[..], sigma.recip(), Vec::with_capacity(pixels.len()));
        vectorised(
            #[inline(always)]
            || {
                // The pixels lie between the lanes.
                for first in pixels.clone().step_by(LANES - 1) {
                    let mut z = [first as f64; LANES];
                    for (z, lane) in z.iter_mut().zip(0u8..) {
                        *z = (*z + f64::from(lane) - centre) * scale;
                    }
                    let [below, density] = normal(table, z);
                    for k in 0..(pixels.end - first).min(LANES - 1) {
                        shares.push([
                            below[k + 1] - below[k],
                            (density[k] - density[k + 1]) * scale,
                            (z[k] * density[k] - z[k + 1] * density[k + 1]) * scale,
                        ]);
                    }
                }
            },
        );
        Self { pixels, shares }
    }

    fn of(&self, kind: usize) -> Vec<f64> {
        self.shares.iter().map(|share| share[kind]).collect()
    }
}

/// The values that are worked on at once, which stay in registers.
const LANES: usize = 16;

/// `Σ taps[k] · values[k · stride..]`.
#[inline(always)]
fn combined(taps: &[f64], values: &[f64], stride: usize) -> [f64; LANES] {
    let mut sums = [0.0; LANES];
    for (k, &tap) in taps.iter().enumerate() {
        add_scaled(&mut sums, tap, &values[k * stride..][..LANES]);
    }
    sums
}

impl Psf {
    /// The model for frames of this size. With `widths`, each source has its own, within them.
    pub fn new(rows: usize, cols: usize, sigma: f64, widths: Option<(f64, f64)>) -> Self {
        // A source just outside the frame still lights it.
        let side = |size: usize| Axis::new(-sigma, size as f64 + sigma, 1.0);
        let width = widths.map(|(least, most)| Axis::new(least, most, 0.3));
        let axes = [side(cols), side(rows)].into_iter().chain(width).collect();
        Self { frame: Window::whole(rows, cols), sigma, axes }
    }

    fn width(&self, theta: &[f64]) -> f64 {
        theta.get(2).copied().unwrap_or(self.sigma)
    }

    /// Visits each pixel of a signal: its place from the source at θ, its value, and its number.
    #[inline(always)]
    fn each(
        &self,
        Patch { window, values }: &Patch,
        theta: &[f64],
        mut visit: impl FnMut(f64, f64, f64, usize),
    ) {
        let mut y = window.top as f64 + 0.5 - theta[1];
        for (run, values) in window.runs(self.frame).zip(values.chunks_exact(window.cols)) {
            let mut x = window.left as f64 + 0.5 - theta[0];
            for (pixel, &value) in run.zip(values) {
                visit(x, y, value, pixel);
                x += 1.0;
            }
            y += 1.0;
        }
    }

    /// The correlation of an image with a source at each pixel's centre.
    fn filter(&self, image: &[f64], taps: &[f64]) -> Vec<f64> {
        let (Window { rows, cols, .. }, radius) = (self.frame, taps.len() / 2);
        let mut sums = Vec::with_capacity(image.len() + LANES);
        let mut line = vec![0.0; cols + 2 * radius + LANES];
        let padded = [image, &[0.0; LANES]].concat();
        vectorised(
            #[inline(always)]
            || {
                for row in 0..rows {
                    let near = row.saturating_sub(radius)..rows.min(row + radius + 1);
                    let down = &taps[near.start + radius - row..][..near.len()];
                    for first in (0..cols).step_by(LANES) {
                        let part = combined(down, &padded[near.start * cols + first..], cols);
                        line[radius + first..][..LANES].copy_from_slice(&part);
                    }
                    line[radius + cols..].fill(0.0);
                    // A closure here would not be inlined, and so would have only the narrowest vectors.
                    for first in (0..cols).step_by(LANES) {
                        sums.extend_from_slice(&combined(taps, &line[first..], 1));
                    }
                    sums.truncate((row + 1) * cols);
                }
            },
        );
        sums
    }
}

impl ForwardModel for Psf {
    fn frame(&self) -> Window {
        self.frame
    }

    fn axes(&self) -> &[Axis] {
        &self.axes
    }

    fn is_signed(&self) -> bool {
        false
    }

    fn response(&self, theta: &[f64]) -> Response {
        let across = Profile::new(theta[0], self.width(theta), self.frame.cols);
        let down = Profile::new(theta[1], self.width(theta), self.frame.rows);
        let window = Window::of(down.pixels, across.pixels.clone());
        let mut response = Response::zeros(window, 1, self.axes.len());
        let [shape, by_x, by_y, by_width] = response.blocks_mut();
        let cols = window.cols;
        let rows = shape.chunks_exact_mut(cols).zip(by_x.chunks_exact_mut(cols));
        for ((shape, by_x), (by_y, y)) in rows.zip(by_y.chunks_exact_mut(cols).zip(&down.shares)) {
            for ((shape, by_x), (by_y, x)) in
                shape.iter_mut().zip(by_x).zip(by_y.iter_mut().zip(&across.shares))
            {
                (*shape, *by_x, *by_y) = (y[0] * x[0], y[0] * x[1], y[1] * x[0]);
            }
        }
        for (row, y) in by_width.chunks_exact_mut(cols).zip(&down.shares) {
            row.iter_mut()
                .zip(&across.shares)
                .for_each(|(value, x)| *value = y[0] * x[2] + y[2] * x[0]);
        }
        response
    }

    fn lines(&self) -> usize {
        1
    }

    fn sweep(&self, _: Range<usize>, probe: &Probe) -> Vec<Peak> {
        let (Window { rows, cols, .. }, radius) = (self.frame, radius(self.sigma));
        let taps = Profile::new(radius as f64 + 0.5, self.sigma, 2 * radius + 1).of(0);
        let sums = self.filter(probe.gradient, &taps);
        // A peak's gain is about sum² / (2 curvature ‖ψ‖²). Half of the least is let through.
        let least = probe.query.least_gain.unwrap_or(0.0) * dot(&taps, &taps).powi(2);
        let mut peaks = Vec::new();
        let flat = vec![0.0; if probe.curvature.is_some() { 0 } else { sums.len() }];
        let (curvature, passes) = (probe.curvature.unwrap_or(&flat), |sum: f64, curvature: f64| {
            -sum * sum.abs() > least * curvature
        });
        // Most runs of pixels have nothing, which vectors see at once.
        let mut lit = Vec::new();
        vectorised(
            #[inline(always)]
            || {
                let (sums, curvature) =
                    (sums.as_chunks::<LANES>().0, curvature.as_chunks::<LANES>().0);
                for (run, (sums, curvature)) in sums.iter().zip(curvature).enumerate() {
                    let mut any = false;
                    for lane in 0..LANES {
                        any |= passes(sums[lane], curvature[lane]);
                    }
                    if any {
                        lit.push(run * LANES);
                    }
                }
            },
        );
        lit.push(sums.len() / LANES * LANES);
        for pixel in lit.into_iter().flat_map(|first| first..sums.len().min(first + LANES)) {
            let sum = sums[pixel];
            if passes(sum, curvature[pixel]) {
                let (row, col) = (pixel / cols, pixel % cols);
                let near = |at: usize, size: usize| at.saturating_sub(1)..size.min(at + 2);
                let around = Window::of(near(row, rows), near(col, cols));
                if around.runs(self.frame).flatten().all(|other| sums[other] >= sum) {
                    // A parabola through the neighbours starts the descent closer.
                    let offset = |at: usize, size: usize, stride: usize| match at {
                        _ if at == 0 || at + 1 == size => 0.0,
                        _ => {
                            let (a, b) = (sums[pixel - stride] - sum, sums[pixel + stride] - sum);
                            0.5 * (a - b) / (a + b + f64::MIN_POSITIVE)
                        }
                    };
                    let x = col as f64 + 0.5 + offset(col, cols, 1);
                    let theta = [x, row as f64 + 0.5 + offset(row, rows, cols), self.sigma];
                    peaks.push(Peak { score: -sum, theta: theta[..self.axes.len()].to_vec() });
                }
            }
        }
        peaks
    }

    fn joint_atoms(&self) -> usize {
        0
    }

    /// Two sources at ±δ along a line differ from one by `δ²/2` times its second derivative along
    /// that line. The residual's quadrupole moment gives the line, and a fit of that term gives δ.
    fn halves(&self, theta: &[f64], signal: &Patch, probe: &Probe) -> Vec<[Vec<f64>; 2]> {
        let Some((curvature, least)) = probe.curvature.zip(probe.query.least_gain) else {
            return Vec::new();
        };
        let variance = self.width(theta).powi(2) + 1.0 / 12.0;
        let (mut along, mut across) = (0.0, 0.0);
        self.each(signal, theta, |x, y, value, pixel| {
            along -= (x * x - y * y) * value * probe.gradient[pixel];
            across -= 2.0 * x * y * value * probe.gradient[pixel];
        });
        let (sin, cos) = (0.5 * across.atan2(along)).sin_cos();
        let [mut pull, mut own, mut shared, mut size] = [0.0; 4];
        self.each(signal, theta, |x, y, value, pixel| {
            let term = ((cos * x + sin * y).powi(2) - variance) * value;
            pull -= term * probe.gradient[pixel];
            own += term * term * curvature[pixel];
            shared += term * value * curvature[pixel];
            size += value * value * curvature[pixel];
        });
        let coefficient = pull / (own - shared * shared / size);
        // Neighbours that move as well can double the gain.
        if !(pull > 0.0 && pull * coefficient > least) {
            return Vec::new();
        }
        let distance = (variance * (2.0 * coefficient).sqrt()).min(1.5 * variance.sqrt());
        let half = |distance: f64| {
            let mut half = theta.to_vec();
            half[0] = self.axes[0].confine(theta[0] + distance * cos);
            half[1] = self.axes[1].confine(theta[1] + distance * sin);
            half
        };
        vec![[half(-distance), half(distance)]]
    }
}
