//! Points of light, blurred by a Gaussian and integrated over pixels.

use std::{
    f64::consts::{FRAC_1_SQRT_2, TAU},
    ops::Range,
};

use cogent_common::continuous::Peak;

use crate::{
    Axis, ForwardModel, Patch, Probe, Response, Window,
    kernels::{add_scaled, dot, vectorised},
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

impl Profile {
    fn new(centre: f64, sigma: f64, size: usize) -> Self {
        let nearest = (centre.max(0.0) as usize).min(size - 1);
        let pixels = nearest.saturating_sub(radius(sigma))..size.min(nearest + radius(sigma) + 1);
        let edge = |at: usize| {
            let z = (at as f64 - centre) / sigma;
            let slope = -(-0.5 * z * z).exp() / (TAU.sqrt() * sigma);
            [0.5 * libm::erf(z * FRAC_1_SQRT_2), slope, z * slope]
        };
        let mut before = edge(pixels.start);
        let share = |pixel: usize| {
            let (lower, upper) = (before, edge(pixel + 1));
            before = upper;
            std::array::from_fn(|k| upper[k] - lower[k])
        };
        Self { shares: pixels.clone().map(share).collect(), pixels }
    }

    fn of(&self, kind: usize) -> Vec<f64> {
        self.shares.iter().map(|share| share[kind]).collect()
    }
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

    /// The correlation of an image with a source at each pixel's centre.
    fn filter(&self, image: &[f64], taps: &[f64]) -> Vec<f64> {
        let (Window { rows, cols, .. }, radius) = (self.frame, taps.len() / 2);
        let (mut sums, mut line) = (vec![0.0; image.len()], vec![0.0; cols + 2 * radius]);
        vectorised(
            #[inline(always)]
            || {
                for (row, sums) in sums.chunks_exact_mut(cols).enumerate() {
                    line.fill(0.0);
                    for other in row.saturating_sub(radius)..rows.min(row + radius + 1) {
                        let values = &image[other * cols..][..cols];
                        add_scaled(&mut line[radius..], taps[other + radius - row], values);
                    }
                    for (lag, &tap) in taps.iter().enumerate() {
                        add_scaled(sums, tap, &line[lag..]);
                    }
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
        let mut pixel = 0;
        for y in &down.shares {
            for x in &across.shares {
                (shape[pixel], by_x[pixel], by_y[pixel]) = (y[0] * x[0], y[0] * x[1], y[1] * x[0]);
                if let Some(slope) = by_width.get_mut(pixel) {
                    *slope = y[0] * x[2] + y[2] * x[0];
                }
                pixel += 1;
            }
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
        for (pixel, &sum) in sums.iter().enumerate() {
            let curvature = probe.curvature.map_or(0.0, |curvature| curvature[pixel]);
            if -sum * sum.abs() > least * curvature {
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
        let (window, variance) = (signal.window, self.width(theta).powi(2) + 1.0 / 12.0);
        let each = |visit: &mut dyn FnMut(f64, f64, f64, usize)| {
            let rows = window.runs(self.frame).zip(signal.values.chunks_exact(window.cols));
            for (row, (run, values)) in rows.enumerate() {
                let y = (window.top + row) as f64 + 0.5 - theta[1];
                for (col, (pixel, &value)) in run.zip(values).enumerate() {
                    visit((window.left + col) as f64 + 0.5 - theta[0], y, value, pixel);
                }
            }
        };
        let (mut along, mut across) = (0.0, 0.0);
        each(&mut |x, y, value, pixel| {
            along -= (x * x - y * y) * value * probe.gradient[pixel];
            across -= 2.0 * x * y * value * probe.gradient[pixel];
        });
        let (sin, cos) = (0.5 * across.atan2(along)).sin_cos();
        let [mut pull, mut own, mut shared, mut size] = [0.0; 4];
        each(&mut |x, y, value, pixel| {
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
