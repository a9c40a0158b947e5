use std::f64::consts::TAU;

use cogent_kernels::random::{normal, stream};
use cogent_solver::{MixtureOptions, mixture_of};
use ndarray::{Array2, Array3};
use ndarray_npy::read_npy;
use rand::Rng;

use super::{assert_near, csv, nearest, rows, warns};
use crate::support::{Scratch, number};

const NAMES: [&str; 3] = ["weight", "mean", "sigma"];

fn term([weight, mean, sigma]: [f64; 3], x: f64) -> f64 {
    weight * (-0.5 * ((x - mean) / sigma).powi(2)).exp() / (sigma * TAU.sqrt())
}

fn density(components: &[[f64; 3]], x: f64) -> f64 {
    components.iter().map(|&component| term(component, x)).sum()
}

/// The log-likelihood that EM reaches from random samples as its means.
fn em(samples: &[f64], count: usize, least: f64, seed: u64) -> f64 {
    let mut generator = stream(seed, 0);
    let start =
        |_| [(count as f64).recip(), samples[generator.random_range(0..samples.len())], 2.0];
    let mut components: Vec<[f64; 3]> = (0..count).map(start).collect();
    for _ in 0..300 {
        let totals: Vec<f64> = samples.iter().map(|&x| density(&components, x)).collect();
        for component in &mut components {
            let old = *component;
            let sum = |of: &dyn Fn(f64) -> f64| -> f64 {
                samples.iter().zip(&totals).map(|(&x, total)| of(x) * term(old, x) / total).sum()
            };
            let (mass, mean) = (sum(&|_| 1.0), sum(&|x| x) / sum(&|_| 1.0));
            let sigma = (sum(&|x| (x - mean).powi(2)) / mass).sqrt().max(least);
            *component = [mass / samples.len() as f64, mean, sigma];
        }
    }
    samples.iter().map(|&x| density(&components, x).ln()).sum()
}

#[test]
fn the_planted_components_are_chosen() {
    let scratch = Scratch::new();
    scratch.run("generate mixture --out made");
    scratch.solve("mixture made/samples.csv --out found");
    let [truth, found] =
        ["made/truth.csv", "found/atoms.csv"].map(|file| rows(&scratch, file, NAMES));
    assert_eq!(found.len(), 3);
    for planted in truth {
        let found = nearest(&found, |at| at[1] - planted[1]);
        [0.06, 0.4, 0.3]
            .into_iter()
            .enumerate()
            .for_each(|(k, within)| assert_near(found[k], planted[k], within));
    }
}

#[test]
fn the_likelihood_is_no_worse_than_twenty_starts_of_em_and_a_bound_of_one_is_optimal() {
    let scratch = Scratch::new();
    scratch.run("generate mixture --sources 5 --samples 80 --out made");
    let samples = rows(&scratch, "made/samples.csv", ["value"]).concat();
    for count in 1..=6 {
        let summary = scratch
            .solve(&format!("mixture made/samples.csv --components {count} --min-width 0.4"));
        let found = rows(&scratch, "cogent-out/atoms.csv", NAMES);
        let likelihood: f64 = samples.iter().map(|&x| density(&found, x).ln()).sum();
        assert_near(number(&summary, "log_likelihood"), likelihood, 1e-8);
        let rival = (0..20).map(|seed| em(&samples, count, 0.4, seed)).fold(f64::MIN, f64::max);
        assert!(
            found.len() == count && likelihood >= rival - 1e-3,
            "{count}: {likelihood} and {rival}"
        );
    }
    // Lindsay's condition: no component has a mean likelihood ratio above one.
    assert_eq!(
        scratch.solve("mixture made/samples.csv --tau 1 --min-width 0.4")["status"],
        "converged"
    );
    let found = rows(&scratch, "cogent-out/atoms.csv", NAMES);
    for (mean, sigma) in
        (-300..2500).flat_map(|k| [0.4, 0.6, 2.0].map(|sigma| (f64::from(k) / 100.0, sigma)))
    {
        let ratios = samples.iter().map(|&x| term([1.0, mean, sigma], x) / density(&found, x));
        assert!(ratios.sum::<f64>() / 80.0 < 1.0 + 1e-5);
    }
}

#[test]
fn clusters_in_two_coordinates_and_a_far_outlier_are_found() {
    let mut generator = stream(0, 0);
    let centres = [[0.0, 0.0], [0.0, 800.0], [6.0, 400.0]];
    let mut samples = Array2::from_shape_fn((300, 2), |(k, axis)| {
        centres[k % 3][axis] + [1.0, 100.0][axis] * normal(&mut generator)
    });
    let (found, _) = mixture_of(samples.view(), &MixtureOptions::default()).unwrap();
    assert_eq!(found.names, ["weight", "mean_1", "mean_2", "sigma_1", "sigma_2"]);
    assert_eq!(found.table.nrows(), 3);
    found.column("sigma_2").unwrap().iter().for_each(|&sigma| assert_near(sigma, 100.0, 25.0));
    samples[(0, 0)] = 1e4;
    let (found, summary) = mixture_of(samples.view(), &MixtureOptions::default()).unwrap();
    assert!(warns(&summary, "as narrow as --min-width allows"));
    assert_near(found.table[(found.table.nrows() - 1, 1)], 1e4, 1.0);
}

#[test]
fn tilted_clusters_get_full_covariances_and_each_sample_its_label() {
    let (scratch, generator) = (Scratch::new(), &mut stream(0, 0));
    let sample = |k: usize| {
        let ([along, across], is_short) =
            ([normal(generator), normal(generator)], k.is_multiple_of(3));
        if is_short {
            [2.0 + 0.3 * along, 54.0 - 5.0 * along + 3.0 * across]
        } else {
            [4.3 + 0.4 * along, 80.0 + 5.0 * along + 3.0 * across]
        }
    };
    let mut samples: Vec<_> = (0..450).map(sample).collect();
    samples[1][0] = f64::NAN;
    scratch.write("geyser.csv", csv("duration,waiting", samples));
    let summary = scratch.solve("mixture geyser.csv");
    assert!(
        summary["atoms"] == 2
            && summary["covariance"] == "full"
            && summary["warnings"][0].is_null(),
        "{summary}"
    );
    let found: Array3<f64> = read_npy(scratch.path("cogent-out/covariances.npy")).unwrap();
    for (found, planted) in found.iter().zip([0.16, 2.0, 2.0, 34.0, 0.09, -1.5, -1.5, 34.0]) {
        assert_near(found / planted, 1.0, 0.3);
    }
    let labels = scratch.text("cogent-out/labels.csv");
    for (line, k) in labels.lines().skip(1).zip(0..) {
        let expected = if k == 1 {
            "2,,".into()
        } else {
            format!("{},{},", k + 1, 1 + usize::from(k % 3 == 0))
        };
        assert!(line.starts_with(&expected), "{line}");
    }
    assert_eq!(labels.lines().count(), 451);
    let upright = scratch.solve("mixture geyser.csv --diagonal --out upright");
    assert!(number(&upright, "atoms") > 2.0 && number(&upright, "bic") > number(&summary, "bic"));
    scratch
        .run("mixture geyser.csv --components 1 --out one")
        .assert_said(&["does not fit coordinate 1"]);
    scratch.assert_same_bytes_anywhere("mixture geyser.csv");
}

#[test]
fn equal_samples_give_one_component_and_bad_flags_are_named() {
    let scratch = Scratch::new();
    scratch.write("same.csv", csv("x", [[4.0]; 9]));
    scratch.solve("mixture same.csv");
    assert_eq!(rows(&scratch, "cogent-out/atoms.csv", ["weight", "mean"]), [[1.0, 4.0]]);
    scratch.refuse("mixture same.csv --tau 0", &["--tau"]);
    scratch.refuse("mixture same.csv --components 0", &["one component"]);
    scratch.refuse("mixture same.csv --min-width 2 --max-width 1", &["--min-width"]);
}
