//! `sysid` on simulated plants with integrators, step tests and limits.

use cogent_kernels::random::{normal, stream};
use cogent_solver::{StateSpace, Summary, SysidOptions, sysid_of};
use ndarray::Array1;

use super::{assert_near, warnings, warns};

fn noise(count: usize, seed: u64) -> Array1<f64> {
    let generator = &mut stream(seed, 0);
    Array1::from_shape_simple_fn(count, || normal(generator))
}

/// The output of one real pole, a sample late.
fn through(pole: f64, input: &Array1<f64>) -> Array1<f64> {
    input
        .iter()
        .scan(0.0, |state, value| Some(std::mem::replace(state, pole * *state + value)))
        .collect()
}

fn late(delay: usize, input: &Array1<f64>) -> Array1<f64> {
    (0..input.len()).map(|t| input[t.saturating_sub(delay)]).collect()
}

fn identified(input: &Array1<f64>, output: &Array1<f64>, train: usize) -> (StateSpace, Summary) {
    let mut options = SysidOptions::default();
    options.train = Some(train);
    sysid_of(input.view(), output.view(), &options).unwrap()
}

fn radii(system: &StateSpace) -> Vec<f64> {
    let mut radii = system.atoms.column("radius").unwrap().to_vec();
    radii.sort_by(f64::total_cmp);
    radii
}

fn test_fit(summary: &Summary) -> f64 {
    summary.details["test_fit"].as_f64().unwrap()
}

#[test]
fn a_step_test_gives_one_pole_and_its_delay() {
    for (seed, (start, delay)) in (0..).zip([(20, 2), (5, 9), (70, 0)]) {
        let input = Array1::from_shape_fn(200, |t| f64::from(t >= start));
        let output = 20.0 + 0.3 * through(0.9, &late(delay, &input)) + 0.02 * noise(200, seed);
        let (system, summary) = identified(&input, &output, 200);
        assert_eq!((&summary.details["order"], warnings(&summary)), (&1.into(), vec![]));
        // D, and the first sample of the pole's response, can each stand for one sample of delay.
        assert_near(summary.details["delay"].as_f64().unwrap(), delay as f64 + 0.5, 0.5);
        assert_near(radii(&system)[0], 0.9, 0.005);
    }
}

#[test]
fn a_motor_has_a_pole_at_one_with_a_load_or_without() {
    for (seed, (load, delay)) in (0..).zip([(0.0, 0), (3.0, 0), (3.0, 5)]) {
        let drive = noise(600, seed);
        let output =
            4.0 + 0.02 * through(1.0, &through(0.8, &late(delay, &drive))) + 0.01 * noise(600, 9);
        let (system, summary) = identified(&(drive + load), &output, 400);
        assert!(radii(&system).len() == 2 && radii(&system)[1] == 1.0, "{:?}", system.atoms);
        assert_near(radii(&system)[0], 0.8, 0.01);
        assert!(test_fit(&summary) > 95.0 && summary.atoms == 2, "{:?}", summary.details);
    }
}

#[test]
fn a_mass_has_two_poles_at_one() {
    for load in [0.0, 2.0] {
        let force = noise(400, 0);
        let output = through(1.0, &(through(1.0, &force) + 3.0)) + 0.1 * noise(400, 1);
        let (system, summary) = identified(&(force + load), &output, 300);
        assert_eq!(radii(&system), [1.0, 1.0]);
        assert!(test_fit(&summary) > 99.0, "{:?}", summary.details);
    }
}

#[test]
fn tanks_that_overflow_get_a_low_order() {
    for seed in 0..4 {
        let pump = (1.0 + 0.02 * through(0.9, &through(0.9, &noise(1000, seed))))
            .mapv(|flow| flow.max(0.0));
        let (mut upper, mut lower) = (1f64, 1f64);
        let levels = pump.mapv(|flow| {
            upper = (upper + 0.1 * (flow - upper.sqrt())).clamp(0.0, 2.0);
            lower = (lower + 0.1 * (upper.sqrt() - lower.sqrt())).clamp(0.0, 2.0);
            lower
        });
        let summary = identified(&pump, &(levels + 0.003 * noise(1000, 9)), 500).1;
        assert!(
            summary.details["order"].as_u64() <= Some(4) && test_fit(&summary) > 70.0,
            "{:?}",
            summary.details
        );
    }
}

#[test]
fn a_bent_output_and_an_unrelated_one_are_named() {
    let input = noise(400, 0);
    let linear = through(0.7, &input);
    let bent = linear.mapv(|value| value + 0.1 * value * value) + 0.02 * noise(400, 1);
    assert!(warns(&identified(&input, &bent, 400).1, "not linear"));
    assert!(warns(&identified(&input, &noise(400, 2), 400).1, "explains only"));
    assert_eq!(
        warnings(&identified(&input, &(linear + 0.2 * through(0.8, &noise(400, 3))), 400).1),
        [""; 0]
    );
}

/// The system of a sample, which is the start of a record that bench/continuous/systems.py simulates.
fn of_sample(text: &str) -> (StateSpace, Summary) {
    let rows = text.lines().map(|row| row.split_once(',').unwrap());
    let number = |field: &str| field.parse::<f64>().unwrap();
    let (input, output): (Vec<f64>, Vec<f64>) =
        rows.map(|row| (number(row.0), number(row.1))).unzip();
    identified(&input.into(), &output.into(), 300)
}

#[test]
fn the_smooth_output_of_slow_lags_is_not_all_drift() {
    // simulate(1086)
    let summary = of_sample(include_str!("samples/slow-lags.csv")).1;
    assert!(summary.details["train_fit"].as_f64().unwrap() > 80.0, "{summary:?}");
}

#[test]
fn slow_lags_and_an_integrator_are_not_taken_for_each_other() {
    // simulate(2025) and process(2001)
    let lags = radii(&of_sample(include_str!("samples/lags-in-smooth-noise.csv")).0);
    assert!(lags.len() >= 2 && lags.iter().all(|&radius| radius < 0.99), "{lags:?}");
    let drive = radii(&of_sample(include_str!("samples/stepped-integrator.csv")).0);
    assert!(matches!(drive[..], [0.9..0.99, 1.0]), "{drive:?}");
}
