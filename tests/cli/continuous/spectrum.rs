use std::f64::consts::TAU;

use cogent_kernels::random::{normal, stream};
use cogent_solver::{SpectrumOptions, spectrum_of};
use ndarray::Array2;

use super::{assert_near, csv, nearest, rows};
use crate::support::{Scratch, number};

fn around(a: f64, b: f64) -> f64 {
    ((a - b + 0.5).rem_euclid(1.0) - 0.5).abs()
}

#[test]
fn the_journal_papers_spectrum_is_recovered_with_nothing_spurious() {
    let scratch = Scratch::new();
    for seed in 0..10 {
        scratch.run(&format!("generate spectrum --seed {seed} --out made"));
        assert_eq!(scratch.solve("spectrum made/samples.csv --out found")["status"], "selected");
        let names = ["frequency", "amplitude", "phase"];
        let [truth, found] =
            ["made/truth.csv", "found/atoms.csv"].map(|file| rows(&scratch, file, names));
        assert!(found.len() <= truth.len() && found.is_sorted_by(|a, b| a[1] >= b[1]));
        assert!(
            found.iter().all(|at| truth.iter().any(|planted| around(at[0], planted[0]) < 5e-4))
        );
        let is_alone = |at: &[f64; 3]| {
            truth.iter().filter(|other| around(at[0], other[0]) < 2e-3).count() == 1
        };
        for planted in truth.iter().filter(|at| at[1] >= 0.2 && is_alone(at)) {
            let [frequency, amplitude, phase] = nearest(&found, |at| around(at[0], planted[0]));
            assert_near(around(frequency, planted[0]), 0.0, 1e-5);
            assert_near(amplitude, planted[1], 0.005);
            assert_near(around(phase / TAU, planted[2] / TAU), 0.0, 0.01);
        }
    }
}

/// Two years of days with gaps: a year's cycle and a week's, on a parabola.
fn seasons() -> Vec<[f64; 2]> {
    let mut generator = stream(0, 0);
    let days = (0..730).filter(|day| day % 11 != 3 && !(200..260).contains(day)).map(f64::from);
    let value = |t: f64| {
        300.0 + 1e-4 * t * t + 2.0 * (TAU * t / 91.3 + 1.0).cos() + 0.5 * (TAU * t / 7.0).cos()
    };
    days.map(|t| [t, value(t) + 0.02 * normal(&mut generator)]).collect()
}

#[test]
fn dates_disorder_offsets_and_gaps_give_the_same_frequencies() {
    let (scratch, samples) = (Scratch::new(), seasons());
    scratch.write("plain.csv", csv("t,y", samples.clone()));
    let summary = scratch.solve("spectrum plain.csv --out plain");
    let plain = rows(&scratch, "plain/atoms.csv", ["period", "amplitude", "phase"]);
    assert_eq!((plain.len(), summary["trend"][0].as_array().unwrap().len()), (2, 3));
    for (found, planted) in plain.iter().flatten().zip([91.3, 2.0, 1.0, 7.0, 0.5, 0.0]) {
        assert_near(*found, planted, 0.03);
    }

    let date = |mut day: usize| {
        let (year, mut month) = (1970 + day / 365, 1);
        day %= 365;
        for length in [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30] {
            if day < length {
                break;
            }
            (day, month) = (day - length, month + 1);
        }
        format!("{year}-{month:02}-{:02}", day + 1)
    };
    let dated = samples.iter().rev().map(|[t, y]| format!("{},{y:?}\n", date(*t as usize)));
    scratch.write("dated.csv", format!("date,y\n1970-01-04,NA\n{}", dated.collect::<String>()));
    assert_eq!(scratch.solve("spectrum dated.csv --out dated")["time_unit"], "day");
    assert_eq!(rows(&scratch, "dated/atoms.csv", ["period", "amplitude", "phase"]), plain);

    scratch.write("late.csv", csv("t,y", samples.iter().map(|[t, y]| [1.7e9 + 1e-3 * t, *y])));
    scratch.solve("spectrum late.csv --out late");
    let late = rows(&scratch, "late/atoms.csv", ["period"]);
    assert_eq!(late.len(), 2);
    late.iter()
        .zip(&plain)
        .for_each(|(late, plain)| assert_near(1e3 * late[0] / plain[0], 1.0, 1e-6));
}

#[test]
fn irregular_samples_in_memory_give_a_close_pair_and_their_fit() {
    let mut generator = stream(1, 0);
    let times = ndarray::Array1::from_shape_simple_fn(400, || 50.0 + 20.0 * normal(&mut generator));
    let signal = times.mapv(|t| 5.0 + (TAU * 0.3 * t).cos() + 0.7 * (TAU * 0.306 * t + 2.0).cos());
    let mut values = Array2::from_shape_fn((400, 1), |(k, _)| signal[k]);
    values[(7, 0)] = f64::NAN;
    let (sources, _) =
        spectrum_of(Some(times.view()), values.view(), &SpectrumOptions::default()).unwrap();
    let frequencies = sources.column("frequency").unwrap();
    assert_eq!(frequencies.len(), 2);
    assert_near(frequencies[0], 0.3, 1e-9);
    assert_near(frequencies[1], 0.306, 1e-9);
    assert!(sources.fitted[(7, 0)].is_nan());
    assert_near(sources.fitted[(8, 0)], signal[8], 1e-8);
}

#[test]
fn a_long_record_gives_a_close_pair_a_slow_tone_and_one_a_million_times_weaker() {
    let mut tones = vec![[1.5e-5, 3.0], [0.1, 1e3], [0.100_008, 700.0], [0.37, 1e-3]];
    tones.extend((1..=8).map(|k| [0.2 + 0.0171 * f64::from(k), f64::from(k)]));
    let mut generator = stream(2, 0);
    let values = Array2::from_shape_fn((100_000, 1), |(t, _)| {
        let tone = |[frequency, size]: &[f64; 2]| size * (TAU * frequency * t as f64 + size).cos();
        5.0 + 1e-4 * t as f64 + tones.iter().map(tone).sum::<f64>() + 0.02 * normal(&mut generator)
    });
    let (sources, _) = spectrum_of(None, values.view(), &SpectrumOptions::default()).unwrap();
    let found: Vec<_> = sources.table.outer_iter().map(|row| [row[1], row[3]]).collect();
    assert_eq!(found.len(), tones.len(), "{found:?}");
    for [frequency, amplitude] in tones {
        let found = nearest(&found, |at| at[0] - frequency);
        assert_near(found[0], frequency, 1e-8 / amplitude);
        assert_near(found[1], amplitude, 1e-3);
    }
}

#[test]
fn a_source_near_the_noise_is_found_beside_one_of_any_strength() {
    for strength in [1.0, 1e4, 1e8] {
        let mut generator = stream(3, 0);
        let values = Array2::from_shape_fn((500, 1), |(t, _)| {
            let t = t as f64;
            strength * (0.7 * t).cos() + 0.6 * (1.9 * t).sin() + normal(&mut generator)
        });
        let (sources, _) = spectrum_of(None, values.view(), &SpectrumOptions::default()).unwrap();
        assert_eq!(sources.table.nrows(), 2, "{strength}");
        assert_near(TAU * sources.column("frequency").unwrap()[1], 1.9, 0.003);
    }
}

#[test]
fn every_method_and_form_reaches_one_certified_optimum() {
    let scratch = Scratch::new();
    scratch.run("generate spectrum --length 200 --sources 4 --noise 0.05 --out made");
    let solve = |flags: &str| scratch.solve(&format!("spectrum made/samples.csv {flags}"));
    let best = solve("--tau 1.5 --tol 1e-8");
    let (optimum, lambda) = (number(&best, "objective"), number(&best, "lambda"));
    assert!(best["status"] == "converged" && best["gap_kind"] == "certified");
    let methods = ["fw", "cg", "cg-enhanced", "fully-corrective", "cogent", "adcg"]
        .map(|m| format!("--algorithm {m}"));
    let griddings =
        ["--gridding random", "--gridding adaptive", "--gridding adaptive --algorithm cogent"];
    for flags in methods.iter().map(String::as_str).chain(griddings) {
        let summary = solve(&format!("--tau 1.5 --tol 1e-2 --max-iters 200 {flags}"));
        assert!(number(&summary, "lower_bound") <= optimum * (1.0 + 1e-8), "{flags}");
        // Without enhancement, the convergence is sublinear.
        let most = if flags.ends_with(" cg") || flags.ends_with(" fw") { 1.2 } else { 1.01 };
        assert!((1.0 - 1e-8..most).contains(&(number(&summary, "objective") / optimum)), "{flags}");
        assert!(number(&summary, "atoms") <= 121.0);
    }
    assert_near(number(&solve(&format!("--lambda {lambda}")), "tau"), 1.5, 1e-3);
    let noise = (2.0 * optimum / 120.0).sqrt();
    assert_near(number(&solve(&format!("--noise {noise}")), "tau"), 1.5, 1e-3);
    let debiased = solve("--tau 1.5 --debias");
    assert!(debiased["debiased"] == true && number(&debiased, "rmse") < 0.06 && noise > 0.08);
}

#[test]
fn degenerate_signals_and_bounds_are_solved() {
    let scratch = Scratch::new();
    for level in [0.0, 7.5] {
        scratch.write("flat.csv", csv("t,y", (0..50).map(|t| [f64::from(t), level])));
        for flags in ["", "--tau 1", "--lambda 1", "--noise 0"] {
            let summary = scratch.solve(&format!("spectrum flat.csv {flags}"));
            assert!(summary["atoms"] == 0 && number(&summary, "iterations") <= 2.0, "{summary}");
        }
    }
    let solved = [1e-8, 1.0, 1e8].map(|scale| {
        scratch.write("scaled.csv", csv("t,y", seasons().iter().map(|[t, y]| [*t, scale * y])));
        let summary = scratch.solve(&format!("spectrum scaled.csv --tau {}", 2.0 * scale));
        assert!(number(&summary, "relative_gap") <= 1e-6);
        rows(&scratch, "cogent-out/atoms.csv", ["frequency"])
    });
    assert!(
        solved.iter().all(|found| found.len() == 2 && (found[1][0] - solved[1][1][0]).abs() < 1e-8)
    );

    scratch.write("few.csv", csv("t,y", seasons().into_iter().take(12)));
    assert_eq!(scratch.solve("spectrum few.csv --tau 0")["atoms"], 0);
    let loose = scratch.solve("spectrum few.csv --tau 1e6");
    assert!(
        loose["status"] == "converged"
            && number(&loose, "rmse") < 1e-6
            && number(&loose, "atoms") <= 13.0
    );
}

#[test]
fn bad_input_is_named() {
    let scratch = Scratch::new();
    scratch.write("three.csv", "t,y,z\n0,1,1\n1,2,1\n2,1,1\n");
    scratch.refuse("spectrum three.csv", &["3 columns", "--columns"]);
    let line = "spectrum three.csv --columns t,y";
    scratch.refuse(&format!("{line} --max-frequency 1e12"), &["limit", "--max-frequency"]);
    scratch.refuse(&format!("{line} --min-frequency 2 --max-frequency 1"), &["--min-frequency"]);
    scratch.refuse(&format!("{line} --max-frequency nan"), &["--max-frequency"]);
    scratch.write("one.csv", "t,y\n1,2\n1,3\n");
    scratch.refuse("spectrum one.csv", &["one.csv", "two different times"]);
    scratch.write("word.csv", "t,y\n1,2\n2,abc\n3,1\n4,1\n");
    scratch.refuse("spectrum word.csv", &["line 3", "abc"]);
}
