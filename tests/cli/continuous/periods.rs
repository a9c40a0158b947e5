//! `spectrum` on simulated records of the kinds that surveys and gauges give.

use std::f64::consts::TAU;

use cogent_kernels::random::{Generator, normal, stream};
use cogent_solver::{Sources, SpectrumOptions, Summary, spectrum_of};
use ndarray::{Array1, Axis, stack};
use rand::Rng;

use super::{assert_covered, assert_near, csv, rows, warnings, warns};
use crate::support::{Scratch, number};

/// Sixty nights in six autumns, each within an hour or two of the same sidereal time.
fn survey(generator: &mut Generator) -> Array1<f64> {
    let night = |k: usize| {
        let day = (365.25 * [0.0, 3.0, 5.0, 6.0, 7.0, 8.0][k % 6]
            + 80.0 * generator.random::<f64>())
        .floor();
        51_000.3 + 0.99727 * day + 0.04 * normal(generator)
    };
    (0..60).map(night).collect()
}

fn tones(times: &Array1<f64>, values: &Array1<f64>) -> (Sources, Summary) {
    spectrum_of(Some(times.view()), values.view().insert_axis(Axis(1)), &SpectrumOptions::default())
        .unwrap()
}

fn red_noise(count: usize, pole: f64, generator: &mut Generator) -> Array1<f64> {
    let mut level = 0.0;
    Array1::from_shape_simple_fn(count, || {
        level = pole * level + normal(generator);
        level
    })
}

#[test]
fn one_sine_at_a_surveys_times_is_one_tone_and_no_alias() {
    for seed in 0..12 {
        let generator = &mut stream(seed, 0);
        let (times, frequency) = (survey(generator), generator.random_range(0.3..5.0));
        let values = times.mapv(|t| (TAU * frequency * t).sin() + 0.01 * normal(generator));
        let (found, summary) = tones(&times, &values);
        assert_eq!((found.table.nrows(), warnings(&summary)), (1, vec![]), "{seed}");
        assert_near(found.column("frequency").unwrap()[0], frequency, 1e-5);
    }
}

#[test]
fn a_pulsating_star_gives_its_period_and_harmonics_with_no_flag() {
    let scratch = Scratch::new();
    for seed in 0..4 {
        let generator = &mut stream(seed, 1);
        let period = generator.random_range(0.45..0.75);
        let sample = |t: f64| {
            let curve: f64 =
                (1..=5).map(f64::from).map(|k| 0.4 * (TAU * k * t / period).sin() / k).sum();
            let error = 0.005 * 8f64.powf(generator.random());
            [t, 17.0 + curve + error * normal(generator), error]
        };
        let times = survey(&mut stream(seed, 2));
        scratch.write("star.csv", csv("mjd,mag,mag_err", times.into_iter().map(sample)));
        let ended = scratch.run("spectrum star.csv --json");
        ended.assert_said(&["searching frequencies from", "mag_err", "harmonics of the period"]);
        let summary = ended.summary();
        assert_near(number(&summary, "period"), period, 4.0 * number(&summary, "period_error"));
        assert_near(number(&summary, "chi_square"), 47.0, 35.0);
        let found = rows(&scratch, "cogent-out/atoms.csv", ["period", "amplitude"]);
        for ([own, amplitude], k) in found.into_iter().zip(1..=5) {
            assert_near(own * f64::from(k), number(&summary, "period"), 1e-12);
            assert_near(amplitude, 0.4 / f64::from(k), 0.02);
        }
    }
    assert!(scratch.solve("spectrum star.csv --no-harmonics")["period"].is_null());
    scratch.write("bands.csv", "t,band,y,error\n0,1.5,1,1\n1,2.5,2,3\n2,0.5,1,2\n");
    scratch.refuse("spectrum bands.csv", &["4 columns", "--columns", "--errors"]);
    scratch.write("bad.csv", "t,y,s\n0,1,1\n1,2,0\n2,1,1\n");
    scratch.refuse("spectrum bad.csv --errors s", &["bad.csv", "positive", "sample 2"]);
}

#[test]
fn unequal_eclipses_give_the_whole_period() {
    let generator = &mut stream(0, 3);
    let times = Array1::from_shape_simple_fn(200, || 300.0 * generator.random::<f64>());
    let values = times.mapv(|t| {
        (2.0 * TAU * t / 1.7).cos() + 0.2 * (TAU * t / 1.7).cos() + 0.05 * normal(generator)
    });
    let summary = tones(&times, &values).1;
    assert_near(summary.details["period"].as_f64().unwrap(), 1.7, 1e-4);
}

#[test]
fn errors_weigh_the_samples_and_a_misfit_of_them_is_named() {
    let generator = &mut stream(0, 4);
    let times = Array1::range(0.0, 200.0, 1.0);
    let errors = times.mapv(|t| if t % 3.0 == 0.0 { 30.0 } else { 0.1 });
    let values =
        times.mapv(|t: f64| (0.9 * t).cos()) + errors.mapv(|error| error * normal(generator));
    let mut options = SpectrumOptions::default();
    options.errors = Some("2".into());
    let solve = |scale: f64| {
        spectrum_of(None, stack![Axis(1), values, &errors * scale].view(), &options).unwrap()
    };
    let (found, summary) = solve(1.0);
    assert!(found.table.nrows() == 1 && !warns(&summary, "stated errors"), "{found:?}");
    assert_near(found.column("amplitude").unwrap()[0], 1.0, 0.04);
    assert!(warns(&solve(0.2).1, "times the samples' stated errors"));
    assert!(warns(&tones(&times, &values).1, "no tone stands out"));
}

#[test]
fn the_default_range_stops_where_times_repeat() {
    let generator = &mut stream(0, 5);
    // Whole days that are never adjacent, and a clock with jitter.
    let days = Array1::from_iter((0..150).map(|k| f64::from(5 * k + generator.random_range(0..4))));
    let ticks = Array1::from_iter((0..150).map(|k| f64::from(k) + 0.01 * normal(generator)));
    for times in [days, ticks] {
        let values = times.mapv(|t| (TAU * 0.31 * t).cos() + 0.3 * normal(generator));
        let (found, summary) = tones(&times, &values);
        assert_near(summary.details["frequency_range"][1].as_f64().unwrap(), 0.5, 1e-3);
        assert_near(found.column("frequency").unwrap()[0], 0.31, 1e-3);
    }
}

#[test]
fn red_noise_is_not_tones_and_hides_no_weak_fast_one() {
    let (times, mut spurious) = (Array1::range(0.0, 2000.0, 1.0), 0);
    for (seed, pole) in (0..12).zip([0.8, 0.97, 1.0].into_iter().cycle()) {
        let values = red_noise(2000, pole, &mut stream(seed, 6))
            + times.mapv(|t| 0.3 * (TAU * 0.4 * t).cos());
        let (found, summary) = tones(&times, &values);
        assert!(found.column("frequency").unwrap().iter().any(|found| (found - 0.4).abs() < 2e-4));
        assert!(warns(&summary, "not white"));
        spurious += found.table.nrows() - 1;
    }
    assert!(spurious <= 1, "{spurious}");
}

#[test]
fn a_cluster_of_slow_tones_is_not_red_noise() {
    let times = Array1::linspace(0.0, 1.0, 500);
    for (seed, cycles) in
        (0..6).zip([&[1.5, 3.2, 6.5][..], &[2.3, 5.1, 8.4, 12.2]].into_iter().cycle())
    {
        let generator = &mut stream(seed, 9);
        let values = times.mapv(|t: f64| {
            cycles.iter().map(|f| (TAU * f * t + f).cos()).sum::<f64>() + 0.01 * normal(generator)
        });
        let mut found = tones(&times, &values).0.column("frequency").unwrap().to_vec();
        found.sort_by(f64::total_cmp);
        assert_eq!(found.len(), cycles.len(), "{seed}: {found:?}");
        found.into_iter().zip(cycles).for_each(|(found, &cycles)| assert_near(found, cycles, 0.02));
    }
}

#[test]
fn the_tides_of_a_gauge_are_found_in_its_surge() {
    let (generator, hours) = (&mut stream(0, 7), Array1::range(0.0, 4000.0, 1.0));
    let (mut levels, mut planted) = (0.02 * red_noise(4000, 0.98, generator), Vec::new());
    for k in 0..60 {
        let frequency = (161.0 * f64::from(1 + k / 15) + 2.3 * f64::from(k % 15)) / 4000.0;
        let (amplitude, phase) =
            (0.03 * 30f64.powf(generator.random()), 7.0 * generator.random::<f64>());
        levels += &hours.mapv(|t| amplitude * (TAU * frequency * t + phase).cos());
        planted.push(frequency);
    }
    let mut found = tones(&hours, &levels).0.column("frequency").unwrap().to_vec();
    found.sort_by(f64::total_cmp);
    assert_eq!(found.len(), 60);
    found
        .iter()
        .zip(planted)
        .for_each(|(found, planted)| assert_near(*found, planted, 0.25 / 4000.0));
}

#[test]
fn standard_errors_cover_the_truth_in_white_and_red_noise() {
    let times = Array1::range(100.0, 400.0, 1.0);
    for pole in [0.0, 0.8] {
        let mut misses = [const { Vec::new() }; 3];
        for seed in 0..200 {
            let values = red_noise(300, pole, &mut stream(seed, 8))
                + times.mapv(|t| 4.0 * (TAU * 0.21 * t + 1.0).cos());
            let found = tones(&times, &values).0;
            for (misses, (column, truth)) in misses.iter_mut().zip([(1, 0.21), (3, 4.0), (4, 1.0)])
            {
                misses.push(
                    (found.table[(0, column)] - truth)
                        / found.errors.as_ref().unwrap()[(0, column)],
                );
            }
        }
        misses.iter().for_each(|misses| assert_covered(misses));
    }
}

#[test]
fn a_tone_beyond_the_range_and_a_wild_sample_are_named() {
    let (generator, times) = (&mut stream(0, 9), Array1::range(0.0, 300.0, 1.0));
    let mut values = times.mapv(|t| (TAU * 0.201 * t).cos() + 0.1 * normal(generator));
    let mut options = SpectrumOptions::default();
    options.max_frequency = Some(0.2);
    let summary = spectrum_of(None, values.view().insert_axis(Axis(1)), &options).unwrap().1;
    assert!(warns(&summary, "--max-frequency"));
    values[77] = 9.0;
    assert!(warns(&tones(&times, &values).1, "the sample at 77 "));
}
