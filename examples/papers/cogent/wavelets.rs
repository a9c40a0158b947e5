//! The wavelet table of the workshop and ICASSP papers: four test signals of Donoho and Johnstone's
//! WaveLab, with groups of a parent and a child among their Haar coefficients.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use anyhow::Result;
use cogent_solver::{Algorithm, Group, SolveOptions, SolverOptions};
use ndarray::Array1;

use super::unmerged;
use crate::kit::{
    Plot, Report, Setup, each, figure, figures, published,
    score::{distance, is_within_slack, means},
    simulate::{Random, Sensing, estimate},
};

const LENGTH: usize = 1024;

fn piece_polynomial(t: f64) -> f64 {
    let u = (5.0 * t).fract();
    match t {
        0.05..0.15 => 10.0,
        0.9..0.95 => 150.0,
        ..0.2 => 20.0 * (u.powi(3) + u * u + 4.0),
        ..0.4 => 10.0 * (1.0 - u).powi(3) + 45.0,
        ..0.6 => 40.0 * (2.0 * u.powi(3) + u) + 100.0,
        ..0.8 => 16.0 * u * u + 8.0 * u + 16.0,
        _ => 20.0 * (5.0 - u),
    }
}

fn blocks(t: f64) -> f64 {
    const PLACES: [f64; 11] = [0.1, 0.13, 0.15, 0.23, 0.25, 0.4, 0.44, 0.65, 0.76, 0.78, 0.81];
    const JUMPS: [f64; 11] = [4.0, -5.0, 3.0, -4.0, 5.0, -4.2, 2.1, 4.3, -3.1, 2.1, -4.2];
    PLACES.iter().zip(JUMPS).filter(|(place, _)| t > **place).map(|(_, jump)| jump).sum()
}

fn heavisine(t: f64) -> f64 {
    4.0 * (4.0 * PI * t).sin() - (t - 0.3).signum() - (0.72 - t).signum()
}

fn piece_regular(t: f64) -> f64 {
    let bell = 70.0 * (-0.5 * ((3.0 * t - 0.5) / 0.15).powi(2)).exp();
    let bump = |place: f64, width: f64| (1.0 + (t - place).abs() / width).powi(-4);
    match 420.0 * t {
        60.0..84.0 => 0.5 * bell,
        ..140.0 => bell,
        ..210.0 => 15.0 * (4.2 * bump(0.4, 0.03) + 2.1 * bump(0.44, 0.01)),
        at @ ..280.0 => (4.0 - 4.0 * (at - 245.0).abs() / 35.0).exp(),
        301.0..343.0 => 25.0,
        at @ 343.0..403.0 => 4_f64.exp() - (4.0 * (at - 343.0) / 60.0).exp(),
        _ => 0.0,
    }
}

/// The orthonormal Haar transform, in which the parent of coefficient k is k / 2.
fn haar(signal: &[f64]) -> Vec<f64> {
    let pairs = |sign: f64| signal.chunks(2).map(move |at| FRAC_1_SQRT_2 * (at[0] + sign * at[1]));
    match signal.len() {
        1 => signal.to_vec(),
        _ => haar(&Vec::from_iter(pairs(1.0))).into_iter().chain(pairs(-1.0)).collect(),
    }
}

fn unhaar(coefficients: &[f64]) -> Vec<f64> {
    if coefficients.len() == 1 {
        return coefficients.to_vec();
    }
    let (coarse, details) = coefficients.split_at(coefficients.len() / 2);
    let pairs = unhaar(coarse).into_iter().zip(details);
    pairs
        .flat_map(|(sum, detail)| [sum + detail, sum - detail].map(|x| FRAC_1_SQRT_2 * x))
        .collect()
}

fn pair_norm(values: &Array1<f64>, child: usize) -> f64 {
    values[child].hypot(values[child / 2])
}

fn pair_atom(direction: Array1<f64>) -> Array1<f64> {
    let norm = |child: &usize| pair_norm(&direction, *child);
    let child = (1..LENGTH).max_by(|a, b| norm(a).total_cmp(&norm(b))).unwrap_or(1);
    let mut atom = Array1::zeros(LENGTH);
    [child / 2, child].into_iter().for_each(|at| atom[at] = direction[at] / norm(&child));
    atom
}

/// The MSE of CoGEnT, of CG, of CoGEnT with merged atoms and of the optimum at `--noise`; CoGEnT's
/// atoms, apart and merged; and its estimate.
fn trial(truth: &Array1<f64>, seed: u64) -> Result<([f64; 6], Array1<f64>)> {
    // A Gaussian operator stays Gaussian in an orthonormal basis.
    let problem = Sensing::of(truth.clone(), 300, 0.01, &mut Random::new(seed));
    let tau = 1.1 * (1..LENGTH).map(|child| pair_norm(truth, child)).sum::<f64>();
    let [cogent, cg] = [Algorithm::Cogent, Algorithm::Cg].map(|each| published(each, tau, 200));
    let solve = |solver: SolverOptions| {
        let mut data = problem.data();
        data.groups = Some((1..LENGTH).map(|child| Group::new("", [child / 2, child])).collect());
        estimate(data, &options!(SolveOptions, solver = solver, run.threads = 1))
    };
    let (apart, atoms) = unmerged::solve(&problem, &pair_atom, cogent.clone())?;
    let cg = unmerged::solve(&problem, &pair_atom, cg)?.0;
    let (merged, summary) = solve(cogent)?;
    let optimum = solve(options!(SolverOptions, noise = 0.01, tol = 1e-4))?.0;
    let [a, b, c, d] =
        [&apart, &cg, &merged, &optimum].map(|x| distance(x, truth).powi(2) / LENGTH as f64);
    Ok(([a, b, c, d, atoms as f64, summary.atoms as f64], apart))
}

/// The signals run from 0 to 1, as in the workshop paper, and τ is the ICASSP paper's.
pub fn table(setup: &Setup, report: &mut Report) -> Result<()> {
    let signals = [
        ("Piece-Polynomial", piece_polynomial as fn(f64) -> f64, [1.38e-4, 2.767e-4, 44.0]),
        ("Blocks", blocks, [2.126e-4, 7.593e-4, 52.0]),
        ("HeaviSine", heavisine, [4e-4, 5e-4, 64.0]),
        ("Piece-Regular", piece_regular, [2.8e-3, 8.3e-3, 62.0]),
    ];
    let (signals, mut table) = (&signals[..setup.pick(1, 4)], Vec::new());
    for &(name, shape, paper) in signals {
        let times = Array1::from_shape_fn(LENGTH, |at| (at as f64 + 0.5) / LENGTH as f64);
        let mut signal = times.mapv(shape);
        signal -= signal.fold(f64::MAX, |least, x| x.min(least));
        signal /= signal.fold(0.0, |most, x| x.max(most));
        let truth = Array1::from(haar(&signal.to_vec()));
        let trials = each(0..setup.pick(1, 4), |seed| trial(&truth, seed))?;
        let ours = means(&Vec::from_iter(trials.iter().map(|trial| trial.0)));
        let text = |errors: &[f64]| format!("MSE {}; CG {}", figure(errors[0]), figure(errors[1]));
        let holds = is_within_slack(&ours[..1], &paper) && ours[0] < ours[1];
        let rule = ("At most 1.5 times the paper's error, and below CG's", holds);
        report.claim(&format!("Wavelets, {name}"), &text(&paper), &text(&ours), rule).or_because(
            format!(
                "The draws give {}; merged atoms give {}",
                figures(trials.iter().map(|trial| trial.0[0])),
                figure(ours[2])
            ),
        );
        table.push(ours);

        let along = |values: Vec<f64>| times.iter().copied().zip(values);
        let plot = Plot::new(name, "t", "signal").line("truth", along(signal.to_vec()));
        report.plot(plot.line("CoGEnT", along(unhaar(&trials[0].1.to_vec()))))?;
    }
    let few =
        "Truncation may give back only half an iteration's gain, and that seldom pays for an atom";
    for (name, what, ours, paper, cause) in [
        ("with merged atoms", "MSE", 2, 0, ""),
        (
            "default, with --noise",
            "MSE",
            3,
            0,
            "It is told the noise, where the paper takes τ from the truth",
        ),
        ("atoms in use", "Atoms:", 4, 2, few),
        ("merged atoms in use", "Atoms:", 5, 2, few),
    ] {
        let ours = Vec::from_iter(table.iter().map(|all| all[ours]));
        let paper = Vec::from_iter(signals.iter().map(|signal| signal.2[paper]));
        report
            .claim(
                &format!("Wavelets, {name}"),
                &format!("{what} {}", figures(paper.clone())),
                &figures(ours.clone()),
                ("At most 1.5 times the paper's", is_within_slack(&ours, &paper)),
            )
            .or_because(cause);
    }
    Ok(())
}
