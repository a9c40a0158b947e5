//! Sums of parts with different structures, and mixtures of distributions.

use anyhow::Result;
use cogent_solver::{DemixSimulation, Mixture, MixtureOptions, SolverOptions, mixture, mixture_of};
use ndarray::Array2;

use crate::{
    cogent::demixing::{NODES, Parts, tree_and_grid},
    kit::{Report, Setup, figure, score::points, simulate::Random},
};

/// Two covariances, on a tree and on a grid, from samples of the sum of their variables.
fn covariances() -> Result<Parts> {
    const SAMPLES: usize = 20_000;
    let mut random = Random::new(0);
    let truth = tree_and_grid(&mut random, true);
    // Each edge adds one factor to both of its ends.
    let mut samples = Array2::<f64>::zeros((NODES, SAMPLES));
    for ((i, j), weight) in (&truth[0] + &truth[1]).indexed_iter() {
        if i < j && *weight > 0.0 {
            let factor = random.normals(SAMPLES);
            [i, j]
                .into_iter()
                .for_each(|end| samples.row_mut(end).scaled_add(weight.sqrt(), &factor));
        }
    }
    let mut covariance = samples.dot(&samples.t()) / SAMPLES as f64;
    covariance.diag_mut().fill(f64::NAN);
    Parts::of_graphs(truth, covariance, options!(SolverOptions, tol = 1e-2))
}

pub fn run(setup: &Setup, report: &mut Report) -> Result<()> {
    let of =
        |mixture: Mixture| Parts::simulated(setup, options!(DemixSimulation, mixture = mixture));
    let compressed = options!(DemixSimulation, size = 16, active = 1, spikes = 5, rows = 200);
    for (name, parts, most) in [
        ("Spikes and sinusoids", of(Mixture::SpikesDct)?, 1e-4),
        ("Sparse plus group sparse", of(Mixture::SparseGroup)?, 1e-4),
        ("Robust PCA from compressive measurements", Parts::simulated(setup, compressed)?, 1e-4),
        ("Covariance estimation", covariances()?, 0.2),
    ] {
        let error = parts.relative_error();
        let ours = format!("demix: a relative error of {}", figure(error));
        report.application(
            name,
            "Journal",
            &ours,
            (&format!("Below {}", figure(most)), error < most),
        );
    }

    let (centres, mut random) = ([vec![0.0, 0.0], vec![5.0, 1.0], vec![2.0, 5.0]], Random::new(0));
    let samples =
        Array2::from_shape_fn((600, 2), |(at, axis)| centres[at % 3][axis] + random.normal());
    let found = mixture_of(samples.view(), &MixtureOptions::default())?.0;
    let texts = ["Mixture models and clustering", "Journal, ADCG", "mixture"];
    super::sources(report, texts, [&points(&found, &["mean_1", "mean_2"]), &centres], 0.3);

    let (name, file) = ("Mixture models: galaxies", "galaxies/galaxies.csv");
    let Some([path]) = setup.find([file]) else {
        report.absent(name, "Journal, ADCG", &[file]);
        return Ok(());
    };
    let summary = mixture(&options!(MixtureOptions, samples = path, components = 3))?.1;
    let ours = summary.details["log_likelihood"].as_f64().unwrap_or(f64::NAN);
    let text = format!("mixture: a log-likelihood of {ours:.2} with 3 components");
    let rule = ("At least −769.62, the best of 20 starts of EM", ours >= -769.62);
    report.application(name, "Journal, ADCG", &text, rule);
    Ok(())
}
