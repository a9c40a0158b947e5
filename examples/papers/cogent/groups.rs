//! Overlapping groups and OSCAR: Table IV and Figure 10.

use anyhow::Result;
use cogent_solver::{Algorithm, Atoms, GapKind, Group, SolveOptions, SolverOptions, Status};
use ndarray::{Array1, s};

use super::unmerged;
use crate::kit::{
    Plot, Report, Setup, each, figure, figures, published,
    score::{distance, nmse},
    simulate::{Random, Sensing, estimate},
};

/// The paper searches for τ. Here it is the sum of the norms of the truth's groups.
pub fn table_4(setup: &Setup, report: &mut Report) -> Result<()> {
    const GROUPS: [usize; 5] = [100, 1000, 1200, 1500, 2000];
    const PAPER: [[f64; 5]; 2] =
        [[15.0, 211.0, 359.0, 575.0, 852.0], [22.0, 462.0, 778.0, 1377.0, 2977.0]];
    let (sizes, mut certified) = (&GROUPS[..setup.pick(1, 5)], true);
    let (mut seconds, mut errors) = (Vec::new(), Vec::new());
    for &count in sizes {
        let members = |group: usize| 20 * group..20 * group + 50;
        let (cols, mut random) = (members(count - 1).end, Random::new(0));
        let (mut truth, mut tau) = (Array1::zeros(cols), 0.0);
        for group in random.choose(count / 10, count) {
            let values = random.normals(50);
            truth.slice_mut(s![members(group)]).scaled_add(1.0, &values);
            tau += values.dot(&values).sqrt();
        }
        let problem = Sensing::of(truth, cols.div_ceil(2), 0.1, &mut random);
        let mut data = problem.data();
        data.groups = Some((0..count).map(|group| Group::new("", members(group))).collect());
        let options = options!(SolveOptions, solver.tau = tau, solver.tol = 1e-5);
        let (found, summary) = estimate(data, &options)?;
        certified &= (summary.status, summary.gap_kind) == (Status::Converged, GapKind::Certified);
        seconds.push(summary.seconds.total);
        errors.push(nmse(&found, &problem.truth));
    }
    let counts = Vec::from_iter(sizes.iter().map(|&count| count as f64));
    let [paper, rival] = PAPER.map(|all| all[..sizes.len()].to_vec());
    report.claim(
        "Table IV, default",
        &format!("Solves {} groups without replicating columns", figures(counts.clone())),
        &format!("NMSE {}", figures(errors)),
        ("A certified gap of 1e-5 at every size", certified),
    );
    report
        .claim(
            "Table IV, time",
            &format!("{} s; proximal {} s", figures(paper.clone()), figures(rival.clone())),
            &format!("{} s", figures(seconds.clone())),
            ("Less than the paper's CoGEnT", seconds.iter().zip(&paper).all(|(a, b)| a < b)),
        )
        .in_part("The paper's times are from another machine")
        .timed();
    let by_size = |values: Vec<f64>| counts.iter().copied().zip(values);
    report.plot(
        (Plot::new("Table IV", "groups", "seconds").log_y().line("ours", by_size(seconds)))
            .line("the paper's CoGEnT", by_size(paper))
            .line("its proximal method", by_size(rival)),
    )
}

/// The weight of the magnitude of this rank, from 0, in OSCAR's norm with the default c.
fn oscar_weight(rank: usize, size: usize) -> f64 {
    1.0 + (size - 1 - rank) as f64 / size as f64
}

fn by_magnitude(values: &Array1<f64>) -> Vec<usize> {
    let mut order = Vec::from_iter(0..values.len());
    order.sort_by(|&a, &b| values[b].abs().total_cmp(&values[a].abs()));
    order
}

/// OSCAR's best atom has equal magnitudes on some of the largest entries.
fn oscar_atom(direction: Array1<f64>) -> Array1<f64> {
    let (order, size) = (by_magnitude(&direction), direction.len());
    let (mut sum, mut norm, mut best) = (0.0, 0.0, (0.0, 0, 1.0));
    for (rank, &at) in order.iter().enumerate() {
        (sum, norm) = (sum + direction[at].abs(), norm + oscar_weight(rank, size));
        best = if sum / norm > best.0 { (sum / norm, rank + 1, norm) } else { best };
    }
    let mut atom = Array1::zeros(size);
    order[..best.1].iter().for_each(|&at| atom[at] = direction[at].signum() / best.2);
    atom
}

/// A proximal method converges to the convex optimum, which therefore stands in for it. The paper
/// gives neither c nor the spread within a cluster, which is 0.01 here.
pub fn figure_10(setup: &Setup, report: &mut Report) -> Result<()> {
    const NOISES: [f64; 3] = [0.02, 0.1, 0.5];
    let [rows, cols, cluster, iterations] = [500, 5000, 20, 1000].map(|n| n / setup.pick(5, 1));
    let (mut truth, mut random) = (Array1::zeros(cols), Random::new(0));
    for start in [0, 15, 40, 50].map(|place| place * cluster) {
        let values = random.uniform(-1.0, 1.0) + random.normals(cluster) * 0.01;
        truth.slice_mut(s![start..start + cluster]).assign(&values);
    }
    let ranked = by_magnitude(&truth).into_iter().enumerate();
    let tau: f64 = ranked.map(|(rank, at)| truth[at].abs() * oscar_weight(rank, cols)).sum();
    let mut cogent = published(Algorithm::Cogent, tau, iterations);
    cogent.stall_tol = Some(1e-6);
    let optimum = options!(SolverOptions, tau = tau);

    // Keeping the atoms apart is slow, so that is done only where the rule looks.
    let jobs = [&cogent, &optimum].map(|solver| NOISES.map(|noise| (noise, Some(solver))));
    let errors = each([(NOISES[2], None)].into_iter().chain(jobs.concat()), |(noise, solver)| {
        let problem = Sensing::of(truth.clone(), rows, noise, &mut Random::new(1));
        let found = match solver.cloned() {
            None => unmerged::solve(&problem, &oscar_atom, cogent.clone())?.0,
            Some(solver) => {
                let options =
                    options!(SolveOptions, atoms = Atoms::Oscar, solver = solver, run.threads = 1);
                estimate(problem.data(), &options)?.0
            }
        };
        Ok(distance(&found, &truth).powi(2) / 1000.0)
    })?;
    let (apart, merged, optimum) = (errors[0], errors[1..4].to_vec(), errors[4..].to_vec());
    report
        .claim(
            "Figure 10, OSCAR at σ of 0.5",
            "CoGEnT is more robust to noise than a proximal method",
            &format!("MSE {}; with merged atoms {}", figure(apart), figure(merged[2])),
            (
                "A tenth below the optimum's, with atoms apart or merged",
                apart.min(merged[2]) < 0.9 * optimum[2],
            ),
        )
        .or_because(format!(
            "Both methods approach the same optimum, which has {}",
            figure(optimum[2])
        ));
    let plot = Plot::new("Figure 10", "σ", "MSE").log_y();
    report.plot(
        plot.line("CoGEnT, merged", NOISES.into_iter().zip(merged))
            .dots("the optimum", NOISES.into_iter().zip(optimum))
            .dots("CoGEnT, atoms apart", [(NOISES[2], apart)]),
    )
}
