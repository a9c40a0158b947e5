//! `localize` on simulated stacks with the faults that cameras and their software leave.

use cogent_kernels::random::{normal, stream};
use cogent_solver::{Localization, LocalizeOptions, Summary, localize_frames};
use ndarray::{Array3, Axis, concatenate, s};
use rand::Rng;
use rand_distr::Poisson;

use super::{assert_near, warnings, warns};

/// Frames of 40 × 40 with an offset of 100, a background of 30, and four sources in each that are
/// well apart. The widths are in pixels.
fn movie(frames: usize, photons: f64, widths: [f64; 2]) -> (Array3<f64>, Vec<[f64; 2]>) {
    let generator = &mut stream(0, 0);
    let place =
        |k: usize| [k % 2, k / 2 % 2].map(|half| 12.0 + 17.0 * half as f64 + normal(generator));
    let places: Vec<[f64; 2]> = (0..4 * frames).map(place).collect();
    let share = |pixel: usize, centre: f64, width: f64| {
        let below = |edge: usize| 0.5 * libm::erf((edge as f64 - centre) / (width * 2f64.sqrt()));
        below(pixel + 1) - below(pixel)
    };
    let counts = Array3::from_shape_fn((frames, 40, 40), |(frame, row, col)| {
        let lights = places[4 * frame..][..4]
            .iter()
            .map(|&[x, y]| share(col, x, widths[0]) * share(row, y, widths[1]));
        let mean = 30.0 + photons * lights.sum::<f64>();
        100.0 + generator.sample(Poisson::new(mean).unwrap())
    });
    (counts, places)
}

fn localized(counts: &Array3<f64>) -> (Vec<Localization>, Summary) {
    let mut options = LocalizeOptions::default();
    options.pixel_size = Some(100.0);
    localize_frames(counts.view(), &options).unwrap()
}

fn detail(summary: &Summary, name: &str) -> f64 {
    summary.details[name].as_f64().unwrap()
}

/// Checks that a stack gives its sources and its width with no flag, and no warning. Noise splits about
/// one source in a hundred.
#[track_caller]
fn assert_clean(counts: &Array3<f64>, places: &[[f64; 2]]) -> (Vec<Localization>, Summary) {
    let (found, summary) = localized(counts);
    assert_near(found.len() as f64, places.len() as f64, 0.03 * places.len() as f64);
    let is_found = |[x, y]: &&[f64; 2]| {
        found.iter().any(|at| (at.x - 100.0 * x).hypot(at.y - 100.0 * y) < 25.0)
    };
    assert!(places.iter().filter(is_found).count() as f64 > 0.97 * places.len() as f64);
    assert_near(detail(&summary, "psf_sigma"), 120.0, 4.0);
    assert_eq!(warnings(&summary), [""; 0]);
    (found, summary)
}

#[test]
fn the_cameras_offset_is_found_at_any_gain() {
    let (counts, places) = movie(40, 2000.0, [1.2; 2]);
    assert_near(detail(&assert_clean(&counts, &places).1, "camera_offset"), 100.0, 5.0);
    let summary = assert_clean(&(8.0 * counts - 300.0), &places).1;
    assert_near(detail(&summary, "camera_offset"), 500.0, 40.0);
    assert_near(detail(&summary, "noise_factor"), 8.0, 1.5);
}

#[test]
fn blank_borders_are_not_darkness_though_they_differ_from_frame_to_frame() {
    for frames in [1, 20] {
        let (mut counts, places) = movie(frames, 2000.0, [1.2; 2]);
        for (mut frame, k) in counts.outer_iter_mut().zip(0..) {
            frame.slice_mut(s![..3 - k % 3, ..]).fill(0.0);
            frame.slice_mut(s![.., 37 + k % 2..]).fill(0.0);
        }
        assert_clean(&counts, &places);
    }
}

#[test]
fn frames_with_a_closed_shutter_do_not_calibrate_however_many_they_are() {
    let (counts, places) = movie(3, 2000.0, [1.2; 2]);
    let generator = &mut stream(1, 0);
    let dark =
        Array3::from_shape_simple_fn((200, 40, 40), || (100.0 + 1.5 * normal(generator)).round());
    let (found, _) = assert_clean(&concatenate![Axis(0), dark, counts], &places);
    assert!(found.iter().all(|at| at.frame > 200));
}

#[test]
fn hot_and_dead_pixels_are_left_out_and_a_bead_is_not() {
    let (mut counts, places) = movie(30, 2000.0, [1.2; 2]);
    for (row, col, excess) in [(5, 5, 800.0), (20, 0, 90.0), (13, 12, 500.0), (35, 20, -60.0)] {
        counts.slice_mut(s![.., row, col]).mapv_inplace(|count| count + excess);
    }
    let summary = assert_clean(&counts, &places).1;
    assert_eq!(summary.details["stuck_pixels"], 4);
    assert_near(detail(&summary, "noise_factor"), 1.0, 0.25);
    let still = movie(1, 2000.0, [0.8; 2]).0.broadcast((9, 40, 40)).unwrap().to_owned();
    assert_eq!(localized(&still).1.details["stuck_pixels"], 0);
}

#[test]
fn saturated_spots_are_one_source_each_with_all_their_photons() {
    let (counts, places) = movie(20, 30_000.0, [1.2; 2]);
    let (found, summary) = assert_clean(&counts.mapv(|count| count.min(1200.0)), &places);
    assert_eq!(detail(&summary, "saturation"), 1200.0);
    assert_near(found.iter().map(|at| at.intensity).sum::<f64>() / 80.0, 30_000.0, 500.0);
}

#[test]
fn a_psf_that_does_not_fit_is_named() {
    assert!(warns(&localized(&movie(10, 4000.0, [1.0, 1.8]).0).1, "astigmatic"));
    let mut options = LocalizeOptions::default();
    (options.pixel_size, options.psf_sigma) = (Some(100.0), Some(110.0));
    let summary = localize_frames(movie(10, 4000.0, [1.7; 2]).0.view(), &options).unwrap().1;
    assert!(warns(&summary, "the PSF does not fit"));
}
