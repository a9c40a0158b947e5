//! Cases of completion, of robust PCA, and off the grid.

use cogent_kernels::random::{Generator, normal, normal_matrix, stream};
use cogent_solver::{
    CompleteOptions, DemixData, DemixOptions, GapKind, SolverOptions, SpectrumOptions,
    complete_matrix,
    custom::{AtomicSet, Loss, Objective, Options, solve_set},
    demix_data, spectrum_of,
};
use ndarray::{Array1, Array2, Axis};
use rand::Rng;

use super::{Case, cut_short, pick};

fn sized(random: &mut Generator, size: f64) -> SolverOptions {
    let mut options = SolverOptions::default();
    *(if random.random_bool(0.5) { &mut options.lambda } else { &mut options.tau }) = Some(size);
    options
}

/// A matrix of rank 2 in multiples of 1/8, with a repeated column, noise and holes.
fn holed(random: &mut Generator, holes: f64) -> Array2<f64> {
    let (rows, cols, noise) =
        (pick(random, &[6, 30]), pick(random, &[5, 20]), pick(random, &[0.0, 0.5]));
    let mut matrix = normal_matrix(random, rows, 2).dot(&normal_matrix(random, 2, cols))
        + normal_matrix(random, rows, cols) * noise;
    let first = matrix.column(0).to_owned();
    matrix.column_mut(1).assign(&first);
    Array2::from_shape_fn(matrix.dim(), |(i, j)| {
        if i != j && random.random_bool(holes) {
            f64::NAN
        } else {
            (8.0 * matrix[(i, j)]).round() / 8.0
        }
    })
}

pub(super) fn completion(random: &mut Generator) -> Case {
    let (mut options, mut matrix) = (CompleteOptions::default(), holed(random, 0.5));
    options.implicit = random.random_bool(0.25);
    let scale =
        if options.implicit { 1.0 } else { pick(random, &[2_f64.powi(-40), 1.0, 2_f64.powi(40)]) };
    if options.implicit {
        matrix = matrix.abs() + 1.0;
    } else {
        (options.no_bias, options.no_implicit) = (random.random_bool(0.3), true);
    }
    let size = scale * pick(random, &[0.03, 0.3, 1.0, 10.0]);
    (options.solver, options.weighting, options.run.threads) =
        (sized(random, size), Some(pick(random, &[0.0, 0.5])), Some(1));
    options.solver.max_iters = Some(30);
    let shifted = (&matrix
        + if options.implicit { 0.0 } else { pick(random, &[0.0, 1024.0, 1048576.0]) })
        * scale;
    let (mut short, mut long) = (options.clone(), options.clone());
    short.solver = cut_short(random, &options.solver);
    (short.solver.tol, long.solver.tol, long.solver.max_iters) =
        (Some(pick(random, &[0.5, 0.01])), Some(1e-7), Some(60));
    let runs = [(&shifted, short), (&shifted, options), (&(matrix * scale), long)]
        .map(|(matrix, options)| complete_matrix(matrix, &options).unwrap().1);
    // Completion's objective is a sum of terms in single precision.
    Case { reached: vec![runs[2].objective], runs: runs.into(), precision: 1e-6 }
}

pub(super) fn robust(random: &mut Generator) -> Case {
    let holes = pick(random, &[0.0, 0.3]);
    let mut y =
        (holed(random, holes) + pick(random, &[0.0, 1e6])) * pick(random, &[1e-100, 1.0, 1e100]);
    y[(2, 2)] *= 100.0;
    let mut options = DemixOptions::default();
    // Without a noise level, the problem itself may change during the run.
    (options.solver.noise, options.run.threads) =
        (Some(y[(0, 0)].abs() * pick(random, &[0.0, 0.1])), Some(1));
    let (mut short, mut long) = (options.clone(), options.clone());
    (short.solver.max_iters, long.solver.tol, long.solver.max_iters) =
        (Some(random.random_range(1..30)), Some(1e-9), Some(300));
    let runs = [short, options, long]
        .map(|options| demix_data(DemixData::new(y.clone().into_dyn()), &options).unwrap().1);
    Case {
        reached: runs.iter().map(|run| run.objective).collect(),
        runs: runs.into(),
        precision: 1e-12,
    }
}

pub(super) fn spectrum(random: &mut Generator) -> Case {
    let (count, jitter) = (pick(random, &[16, 40]), pick(random, &[0.0, 0.3]));
    let times = Array1::from_shape_fn(count, |at| at as f64 + jitter * normal(random));
    let (slow, noise) = (pick(random, &[0.1, 0.25, 1.0]), pick(random, &[0.0, 0.3]));
    let clean = times.mapv(|t| {
        (64.0 * ((slow * t).sin() + 0.5 * (1.07 * t).cos() + 0.1 * t + noise * normal(random)))
            .round()
            / 64.0
    });
    let shifted = &clean + pick(random, &[0.0, 1024.0, 2_f64.powi(40)]);
    let (mut options, size) = (SpectrumOptions::default(), pick(random, &[0.1, 0.5, 2.0]));
    (options.solver, options.trend, options.run.threads) =
        (sized(random, size), Some(pick(random, &[0, 1, 3, 8])), Some(1));
    options.solver.max_iters = Some(15);
    let mut short = options.clone();
    short.solver = cut_short(random, &options.solver);
    short.solver.descent_steps = pick(random, &[None, Some(0)]);
    let runs = [(&shifted, &short), (&shifted, &options), (&clean, &options)];
    let runs = runs.map(|(y, options)| {
        spectrum_of(Some(times.view()), y.view().insert_axis(Axis(1)), options).unwrap().1
    });
    Case { reached: vec![runs[2].objective], runs: runs.into(), precision: 1e-13 }
}

/// Unit vectors, each times its length.
struct Axes(Vec<f64>);

impl AtomicSet for Axes {
    fn observations(&self) -> usize {
        self.0.len()
    }

    fn oracle(&self, direction: &[f64]) -> Vec<f64> {
        let score = |at: &usize| self.0[*at] * direction[*at];
        vec![(0..self.0.len()).max_by(|a, b| score(a).total_cmp(&score(b))).unwrap() as f64]
    }

    fn response(&self, atom: &[f64], out: &mut [f64]) {
        out[atom[0] as usize] = self.0[atom[0] as usize];
    }

    fn is_exact(&self) -> bool {
        true
    }
}

/// Half the squared distance from a point. It does not say that it is never negative.
struct Distance(Vec<f64>);

impl Loss for Distance {
    fn value(&self, prediction: &[f64]) -> f64 {
        prediction.iter().zip(&self.0).map(|(p, y)| 0.5 * (p - y).powi(2)).sum()
    }

    fn gradient(&self, prediction: &[f64], out: &mut [f64]) {
        (0..out.len()).for_each(|at| out[at] = prediction[at] - self.0[at]);
    }
}

pub(super) fn own_set(random: &mut Generator) -> Case {
    let (count, scale, penalty) =
        (pick(random, &[2, 7]), pick(random, &[1.0, 1000.0]), pick(random, &[0.0, 0.1, 1.0]));
    let set = Axes((0..count).map(|_| pick(random, &[1e-3, 1.0, 1e3])).collect());
    let aim = Distance((0..count).map(|_| scale * (1.0 + normal(random))).collect());
    let fitted = |(y, length): (&f64, &f64)| (y - penalty / length).max(0.0);
    let best = Vec::from_iter(aim.0.iter().zip(&set.0).map(fitted));
    let optimum = aim.value(&best)
        + penalty * best.iter().zip(&set.0).map(|(p, length)| p / length).sum::<f64>();
    let mut options = Options::default();
    (options.solver.lambda, options.run.threads) = (Some(penalty), Some(1));
    let mut short = options.clone();
    short.solver = cut_short(random, &options.solver);
    let objective =
        if random.random_bool(0.5) { Objective::Squares(&aim.0) } else { Objective::Loss(&aim) };
    let runs = [short, options].map(|options| solve_set(&set, objective, &options).unwrap().1);
    Case { runs: runs.into(), reached: vec![optimum], precision: 1e-13 }
}

#[test]
fn a_guessed_norm_certifies_nothing() {
    let mut options = Options::default();
    (options.solver.lambda, options.solver.max_iters, options.solver.block) =
        (Some(0.0), Some(1), Some(1));
    // The first step disproves the first of these bounds, and not the second. Both optima are 0.
    for aim in [vec![1000.0; 2], vec![3.0; 7]].map(Distance) {
        let set = Axes(vec![1.0; aim.0.len()]);
        let summary = solve_set(&set, Objective::Loss(&aim), &options).unwrap().1;
        assert!(summary.objective > 1.0 && summary.gap_kind == GapKind::Estimated, "{summary}");
    }
}

/// A slow tone is much like a trend of high degree, so the two are seldom both at their best.
#[test]
fn a_spectrums_bound_does_not_count_on_a_fitted_trend() {
    let (times, mut options) = (Array1::range(0.0, 40.0, 1.0), SpectrumOptions::default());
    for seed in 0..24 {
        let tone = times
            .mapv(|t: f64| 3.0 * ((0.1 + 0.0125 * seed as f64) * t).sin())
            .insert_axis(Axis(1));
        let y = (tone + normal_matrix(&mut stream(seed, 0), 40, 1) * 0.1)
            .mapv(|y| (1024.0 * y).round() / 1024.0);
        (options.solver.lambda, options.trend) = (Some(1.0), Some([3, 8][seed as usize % 2]));
        let run = |offset: f64| {
            spectrum_of(Some(times.view()), (&y + offset).view(), &options).unwrap().1
        };
        let (plain, shifted) = (run(0.0), run(1e10));
        assert_eq!(plain.gap_kind, GapKind::Certified);
        assert!(
            shifted.gap_kind == GapKind::Estimated
                || shifted.lower_bound.unwrap() <= plain.objective,
            "{shifted}"
        );
    }
}
