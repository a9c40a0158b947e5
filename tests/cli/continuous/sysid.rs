use cogent_kernels::random::{normal, stream};
use cogent_solver::{SysidOptions, sysid_of};
use ndarray::{Array1, Array2};
use ndarray_npy::read_npy;

use super::{assert_near, csv, nearest, rows};
use crate::support::{Scratch, number};

#[test]
fn the_exported_system_has_the_planted_poles_and_follows_the_record_from_its_start() {
    let scratch = Scratch::new();
    scratch.run("generate system --out made");
    let summary = scratch.solve("sysid made/record.csv --train 300 --out found");
    let [truth, found] =
        ["made/truth.csv", "found/atoms.csv"].map(|file| rows(&scratch, file, ["angle", "radius"]));
    assert!(summary["order"] == 4 && summary["status"] == "selected");
    for planted in truth {
        let found = nearest(&found, |at| at[0] - planted[0]);
        (0..2).for_each(|k| assert_near(found[k], planted[k], 0.005));
    }

    let matrix = |name: &str| -> Array2<f64> {
        read_npy(scratch.path(&format!("found/{name}.npy"))).unwrap()
    };
    let [a, b, c, d] = ["A", "B", "C", "D"].map(matrix);
    let mut state: Array1<f64> = read_npy(scratch.path("found/x0.npy")).unwrap();
    let (record, mut errors) = (rows(&scratch, "made/record.csv", ["input", "output"]), Vec::new());
    for [input, output] in &record {
        errors.push(c.row(0).dot(&state) + d[(0, 0)] * input - output);
        state = a.dot(&state) + &b.column(0) * *input;
    }
    assert!((record[0][1] - 3.0).abs() > 1.0 && errors.iter().all(|error| error.abs() < 0.1));
    let rest: Array1<f64> = record[300..].iter().map(|row| row[1]).collect();
    let rmse = (errors[300..].iter().map(|error| error * error).sum::<f64>() / 700.0).sqrt();
    assert_near(number(&summary, "test_fit"), 100.0 * (1.0 - rmse / rest.std(0.0)), 1e-8);
}

#[test]
fn the_scored_samples_have_no_say() {
    let scratch = Scratch::new();
    scratch.run("generate system --samples 300 --sources 1 --out made");
    let mut record = rows(&scratch, "made/record.csv", ["input", "output"]);
    record[150..].iter_mut().for_each(|row| *row = [5.0 * row[1], 100.0 - row[0]]);
    scratch.write("other.csv", csv("y,u", record.into_iter().map(|[u, y]| [y, u])));
    scratch.solve("sysid made/record.csv --train 150 --out first");
    scratch.solve("sysid other.csv --train 150 --out second");
    let [mut first, mut second] = ["first", "second"].map(|folder| scratch.model(folder));
    assert_ne!(first.remove("fitted.csv"), second.remove("fitted.csv"));
    assert_eq!(first, second);
}

#[test]
fn drift_is_not_taken_for_dynamics() {
    let (mut generator, mut drift) = (stream(0, 0), 0.0);
    let input = Array1::from_shape_simple_fn(400, || normal(&mut generator));
    let mut clean = Array1::zeros(400);
    (2..400).for_each(|t| clean[t] = 1.4 * clean[t - 1] - 0.6 * clean[t - 2] + 0.3 * input[t - 1]);
    let output = clean.mapv(|value: f64| {
        drift = 0.98 * drift + 0.03 * normal(&mut generator);
        value + drift
    });
    let (system, summary) =
        sysid_of(input.view(), output.view(), &SysidOptions::default()).unwrap();
    assert!(summary.atoms == 1 && summary.details["noise_order"] != 0, "{:?}", summary.details);
    assert!((system.simulate(input.view()) - clean).std(0.0) < 0.04);
}

/// A binary input, and the output of one real pole, four samples late, with this noise.
fn late_lag(count: usize, noise: f64) -> [Array1<f64>; 2] {
    let mut generator = stream(1, 0);
    let input = Array1::from_shape_simple_fn(count + 50, || 4.0 + normal(&mut generator).signum());
    let mut clean = Array1::zeros(count + 50);
    (5..count + 50).for_each(|t| clean[t] = 0.8 * clean[t - 1] + 0.5 * input[t - 5]);
    let output = clean.mapv(|value: f64| value - 7.0 + noise * normal(&mut generator));
    [input, output].map(|all| all.slice_move(ndarray::s![50..]))
}

#[test]
fn a_late_lag_is_one_real_pole_and_a_delay_in_a_record_of_any_length() {
    for (count, noise) in [(300, 0.01), (300, 0.0), (5000, 0.01)] {
        let [input, output] = late_lag(count, noise);
        let (system, summary) =
            sysid_of(input.view(), output.view(), &SysidOptions::default()).unwrap();
        assert!(
            summary.details["order"] == 1 && summary.details["delay"] == 4,
            "{:?}",
            summary.details
        );
        assert_near(system.atoms.column("radius").unwrap()[0], 0.8, 0.003);
        assert!(system.d == 0.0 && system.b.len() == 6);
        let errors = system.simulate(input.view()) - output;
        assert!(errors.iter().all(|error| error.abs() < 4.5 * noise + 1e-6));
    }
}

#[test]
fn a_bound_converges_and_bad_records_are_named() {
    let scratch = Scratch::new();
    scratch.run("generate system --samples 120 --out made");
    let bounded = scratch.solve("sysid made/record.csv --tau 8");
    assert!(bounded["status"] == "converged" && number(&bounded, "relative_gap") <= 1e-6);
    scratch.refuse("sysid made/record.csv --train 121", &["121", "120"]);
    scratch.refuse("sysid made/record.csv --train 5", &["20"]);
    scratch.refuse("sysid made/record.csv --delay 61", &["--delay", "60"]);
    scratch.write("gap.csv", "u,y\n1,2\n3,\n4,5\n");
    scratch.refuse("sysid gap.csv", &["line 3"]);
    scratch.write("still.csv", csv("u,y", [[1.0, 2.0]; 40]));
    let still = scratch.solve("sysid still.csv --train 30");
    assert!(still["atoms"] == 0 && number(&still, "test_rmse") < 1e-12);
}
