//! Matrix completion: Table V, Figure 4, and the workshop paper's Figure 1.

use anyhow::Result;
use cogent_solver::{
    Algorithm, CompleteOptions, CompletionModel, Entries, SolverOptions, Summary, complete_entries,
};
use ndarray::{Array1, Array2, aview1};

use crate::kit::{
    Plot, Report, Setup, each, figure, figures,
    score::{distance, is_within_slack, means, nmse},
    simulate::Random,
};

/// A matrix, and the same with NaN where it is not observed.
struct Holed {
    truth: Array2<f64>,
    seen: Array2<f64>,
}

fn orthonormal(mut columns: Array2<f64>) -> Array2<f64> {
    for k in 0..columns.ncols() {
        let (done, column) = (columns.slice(ndarray::s![.., ..k]), columns.column(k));
        let rest = &column - &done.dot(&done.t().dot(&column));
        columns.column_mut(k).assign(&(&rest / rest.dot(&rest).sqrt()));
    }
    columns
}

impl Holed {
    fn new(sides: [usize; 2], singular_values: &[f64], observed: f64, seed: u64) -> Self {
        let (mut random, rank) = (Random::new(seed), singular_values.len());
        let [left, right] = sides.map(|side| orthonormal(random.normals((side, rank))));
        let truth = (left * aview1(singular_values)).dot(&right.t());
        let seen = truth.mapv(|x| if random.uniform(0.0, 1.0) < observed { x } else { f64::NAN });
        Self { truth, seen }
    }

    /// Solves the papers' problem, with no mean, biases or weighting. Also gives the whole estimate.
    fn complete(&self, solver: SolverOptions) -> Result<(Array2<f64>, CompletionModel, Summary)> {
        let options = options!(
            CompleteOptions,
            weighting = 0.0,
            no_bias = true,
            no_center = true,
            solver = solver,
            run.threads = 1
        );
        let entries = Entries::dense(self.seen.view());
        let (model, summary) = complete_entries(&options, &entries, None, None)?;
        let (rows, cols) = self.truth.dim();
        let rows = Vec::from_iter((0..rows).map(|row| model.row_index(&row.to_string())));
        let cols = Vec::from_iter((0..cols).map(|col| model.col_index(&col.to_string())));
        let entry = |(row, col): (usize, usize)| model.predict_at(rows[row], cols[col]).value;
        Ok((Array2::from_shape_fn(self.truth.dim(), entry), model, summary))
    }
}

pub fn table_5_and_figure_4(setup: &Setup, report: &mut Report) -> Result<()> {
    const ROWS: [usize; 7] = [60, 100, 150, 250, 500, 750, 1000];
    const PAPER: [f64; 7] = [0.3518, 0.1933, 0.1506, 0.0817, 0.0363, 0.0244, 0.0184];
    const OPTSPACE: [f64; 7] = [0.4828, 0.2969, 0.1821, 0.1214, 0.0493, 0.0282, 0.0310];
    let (count, mut results) = (setup.pick(3, 7), Vec::new());
    for rows in ROWS.into_iter().take(count) {
        let cols = (4 * rows).div_ceil(3);
        let rank = cols.div_ceil(100).max(3);
        results.push(means(&each(0..setup.pick(1, 4), |seed| {
            let problem = Holed::new([rows, cols], &vec![1.0; rank], 0.2, seed);
            let (found, _, summary) =
                problem.complete(options!(SolverOptions, tau = rank as f64))?;
            let scaled = |squares: f64| 1000.0 * squares / found.len() as f64;
            let error = distance(&found, &problem.truth).powi(2);
            Ok([scaled(error), scaled(rank as f64), summary.seconds.solve])
        })?));
    }
    let [ours, zeros, seconds] =
        [0, 1, 2].map(|at| Vec::from_iter(results.iter().map(|all| all[at])));
    let is_better = ours.iter().zip(&zeros).all(|(ours, zero)| ours < zero);
    report.claim(
        &format!("Table V, default, 60 to {} rows", ROWS[count - 1]),
        &format!("MSE × 1000: {}", figures(PAPER[..count].to_vec())),
        &format!("{}; a matrix of zeros has {}", figures(ours.clone()), figures(zeros.clone())),
        (
            "At most 1.5 times the paper's error, and below that of zeros",
            is_within_slack(&ours, &PAPER) && is_better,
        ),
    );
    report
        .claim(
            "Figure 4, default",
            "CoGEnT stays viable at sizes where SET does not",
            &format!("{} s", figures(seconds.clone())),
            ("The largest has an NMSE below 1e-3", ours[count - 1] < 1e-3 * zeros[count - 1]),
        )
        .in_part("SET and OptSpace were not run");
    let by_size = |values: &[f64]| ROWS.map(|rows| rows as f64).into_iter().zip(values.to_vec());
    report.plot(
        (Plot::new("Table V", "rows", "MSE × 1000").log_y().line("ours", by_size(&ours)))
            .line("the paper's CoGEnT", by_size(&PAPER))
            .line("its OptSpace", by_size(&OPTSPACE))
            .line("zeros", by_size(&zeros)),
    )?;
    report.plot(Plot::new("Figure 4", "rows", "seconds").line("ours", by_size(&seconds)))
}

/// As in the paper, τ is the best of a few, and the published methods' weights are refitted.
pub fn workshop(setup: &Setup, report: &mut Report) -> Result<()> {
    const TRUTH: [f64; 3] = [120.0, 100.0, 80.0];
    let (problem, norm) = (Holed::new([100, 120], &TRUTH, 0.3, 0), TRUTH.iter().sum::<f64>());
    let best = |algorithm: Option<Algorithm>| -> Result<(f64, Array1<f64>)> {
        let mut runs = each(setup.pick(&[0.9][..], &[0.7, 0.8, 0.9, 0.95, 1.0]), |share| {
            let solver = match algorithm {
                Some(algorithm) => options!(
                    SolverOptions,
                    algorithm = algorithm,
                    tau = share * norm,
                    max_iters = setup.pick(100, 300),
                    debias = true
                ),
                None => options!(SolverOptions, tau = norm),
            };
            let (found, model, _) = problem.complete(solver)?;
            Ok((nmse(&found, &problem.truth), model.weights().to_owned()))
        })?;
        runs.sort_by(|a, b| a.1.len().cmp(&b.1.len()).then(a.0.total_cmp(&b.0)));
        Ok(runs.swap_remove(0))
    };
    let cg = figure(best(Some(Algorithm::Cg))?.0);
    let numbered = |weights: &[f64]| (1..=10).map(f64::from).zip(weights.to_vec());
    let mut plot =
        Plot::new("Workshop Figure 1", "atom", "weight").stems("truth", numbered(&TRUTH));
    for (name, algorithm) in [("CoGEnT", Some(Algorithm::Cogent)), ("default", None)] {
        let (error, weights) = best(algorithm)?;
        let is_near =
            weights.iter().zip(TRUTH).all(|(ours, truth)| (ours / truth - 1.0).abs() < 0.01);
        report.claim(
            &format!("Workshop Figure 1, {name}"),
            "Rank 3, almost exactly, and better than CG",
            &format!("Rank {} and an NMSE of {}; CG {cg}", weights.len(), figure(error)),
            ("Rank 3, with each singular value within 1%", weights.len() == 3 && is_near),
).or_because(format!("The weights are {} for {}: a τ that gives rank 3 also turns the vectors, and only the weights are refitted", figures(weights.iter().copied().take(5)), figures(TRUTH)));
        plot = plot.dots(name, numbered(&weights.to_vec()));
    }
    report.plot(plot)
}
