//! Cases of `solve` and of `demix`.

use cogent_kernels::{
    dense::{orthonormalize, svd},
    random::{Generator, normal_matrix, stream},
};
use cogent_solver::{
    Atoms, Basis, DemixData, DemixOptions, DemixPart, Group, LinearData, LossFunction, Operator,
    PartKind, Shape, ShardBy, SolveOptions, demix_data, solve_data,
};
use ndarray::{Array1, Array2, Axis};
use rand::Rng;

use super::{Case, cut_short, pick};

/// Multiples of 2⁻⁶, so that an offset up to 2⁴⁴ is added exactly. Columns may be repeated, nearly
/// repeated or constant.
fn awkward(random: &mut Generator, rows: usize, cols: usize) -> Array2<f64> {
    let mut matrix = normal_matrix(random, rows, cols).mapv(|x| (64.0 * x).round() / 64.0);
    for _ in 0..random.random_range(0..4) {
        let from = matrix.column(random.random_range(0..cols)).to_owned();
        let (mut to, factor) = (
            matrix.column_mut(random.random_range(0..cols)),
            pick(random, &[1.0, 1.0, 256.0, 0.0]),
        );
        to.assign(&(from * factor));
        to[0] += pick(random, &[0.0, 1.0 / 64.0]);
    }
    matrix
}

/// An objective of the lasso that coordinate steps reach, which owes nothing to the solver.
fn independent(matrix: &Array2<f64>, y: &Array1<f64>, options: &SolveOptions, penalty: f64) -> f64 {
    // The value and the slope of each loss, and a bound on its curvature.
    type Term = fn(f64, f64) -> [f64; 2];
    let (term, curvature): (Term, f64) = match options.loss {
        Some(LossFunction::Logistic) => (
            |y, p| [(-y * p).max(0.0) + (-p.abs()).exp().ln_1p(), -y / (1.0 + (y * p).exp())],
            0.25,
        ),
        Some(LossFunction::Huber) => (
            |y, p| {
                [
                    0.5 * (p - y).powi(2) - 0.5 * ((p - y).abs() - 0.5).max(0.0).powi(2),
                    (p - y).clamp(-0.5, 0.5),
                ]
            },
            1.0,
        ),
        Some(LossFunction::Poisson) => (
            |y, p| [p.exp() - y - if y > 0.0 { y * (p - y.ln()) } else { 0.0 }, p.exp() - y],
            3.0 + 2.0 * y.fold(0.0, |most, y| y.max(most)),
        ),
        _ => (|y, p| [0.5 * (p - y).powi(2), p - y], 1.0),
    };
    let (ones, ridge) =
        (Array1::from_elem(y.len(), f64::from(options.intercept)), options.ridge.unwrap_or(0.0));
    let columns = Vec::from_iter(matrix.columns().into_iter().chain([ones.view()]));
    let is_free = |at: usize| at == matrix.ncols() || at == 0 && !options.unpenalized.is_empty();
    let (mut x, mut fit) = (vec![0.0; columns.len()], Array1::<f64>::zeros(y.len()));
    for (at, column) in columns.iter().enumerate().cycle().take(200 * columns.len()) {
        let [penalty, ridge] = if is_free(at) { [0.0; 2] } else { [penalty, ridge] };
        let slope: f64 = (0..y.len()).map(|row| column[row] * term(y[row], fit[row])[1]).sum();
        let square = curvature * column.dot(column);
        let aim = square * x[at] - slope;
        let next = if square > 0.0 {
            (aim.abs() - penalty).max(0.0).copysign(aim) / (square + ridge)
        } else {
            0.0
        };
        fit.scaled_add(next - std::mem::replace(&mut x[at], next), column);
    }
    let costs = x
        .iter()
        .enumerate()
        .filter(|own| !is_free(own.0))
        .map(|(_, x)| penalty * x.abs() + 0.5 * ridge * x * x);
    y.iter().zip(&fit).map(|(&y, &p)| term(y, p)[0]).chain(costs).sum()
}

pub(super) fn regression(random: &mut Generator) -> Case {
    let (rows, cols) = (pick(random, &[5, 12, 40]), pick(random, &[4, 8, 24]));
    let plain = awkward(random, rows, cols);
    let noise =
        normal_matrix(random, 1, rows).remove_axis(Axis(0)) * pick(random, &[0.0, 0.1, 1.0]);
    let scores = (&plain.column(0) - &plain.column(2) * 0.5 + noise)
        .mapv(|x| (64.0 * x.clamp(-3.0, 3.0)).round() / 64.0);
    let range = pick(random, &[0, 0, 6, 30]);
    let clean = plain
        * Array1::from_shape_simple_fn(cols, || 2_f64.powi(random.random_range(-range..=range)));

    let mut options = SolveOptions::default();
    let losses = [
        LossFunction::Squares,
        LossFunction::Squares,
        LossFunction::Logistic,
        LossFunction::Poisson,
        LossFunction::Huber,
    ];
    let loss = *options.loss.insert(pick(random, &losses));
    let y = Array1::from_shape_fn(rows, |row| match loss {
        LossFunction::Logistic => {
            if row == 0 || row > 1 && scores[row] > 0.0 {
                1.0
            } else {
                -1.0
            }
        }
        LossFunction::Poisson => scores[row].exp().round() + f64::from(row == 0),
        _ => scores[row],
    });
    options.huber_delta = (loss == LossFunction::Huber).then_some(0.5);
    (options.intercept, options.standardize) = (random.random_bool(0.6), random.random_bool(0.2));
    options.ridge = random.random_bool(0.2).then_some(0.3);
    let sets = [
        Atoms::Nonneg,
        Atoms::Group,
        Atoms::GroupLinf,
        Atoms::SparseGroup,
        Atoms::Graph,
        Atoms::Oscar,
        Atoms::Nuclear,
    ];
    let atoms = *options.atoms.insert(if random.random_bool(0.5) {
        Atoms::L1
    } else {
        pick(random, &sets)
    });
    options.shape = (atoms == Atoms::Nuclear).then_some(Shape(2, cols / 2));
    options.basis = (!options.standardize && random.random_bool(0.1)).then_some(Basis::Dct);
    if options.shape.is_none() && options.basis.is_none() && random.random_bool(0.2) {
        options.unpenalized = vec!["1".into()];
    }
    let size = pick(random, &[1e-12, 1e-3, 0.1, 0.1, 1.0, 1.0, 3.0, 30.0]);
    *(if random.random_bool(0.6) { &mut options.solver.lambda } else { &mut options.solver.tau }) =
        Some(size);
    (options.shard_by, options.run.shards) =
        (Some(pick(random, &[ShardBy::Rows, ShardBy::Columns])), Some(pick(random, &[1, 3])));
    (options.solver.max_iters, options.run.threads) = (Some(25), Some(1));
    // On such data, proximal steps would take seconds to give up.
    options.solver.enhance_steps = (atoms != Atoms::L1 || options.basis.is_some()).then_some(200);
    let weights = random
        .random_bool(0.2)
        .then(|| Vec::from_iter((0..rows).map(|_| 10_f64.powi(random.random_range(-6..=6)))));

    // With an intercept, offsets leave the problem as it is.
    let (mut shifted, mut moved) = (clean.clone(), y.clone());
    for mut column in shifted.columns_mut().into_iter().filter(|_| options.intercept) {
        let offset = 2_f64.powi(pick(random, &[0, 0, 8, 20, 44, 60]));
        if column.iter().all(|x| x + offset - offset == *x) {
            column += offset;
        }
    }
    if options.intercept && matches!(loss, LossFunction::Squares | LossFunction::Huber) {
        moved += pick(random, &[0.0, 2_f64.powi(20), 2_f64.powi(44)]);
    }
    let is_sparse = random.random_bool(0.3);
    let solve = |matrix: &Array2<f64>, y: &Array1<f64>, options: &SolveOptions| {
        let operator = if is_sparse {
            sprs::CsMat::csr_from_dense(matrix.view(), 0.0).into()
        } else {
            Operator::from(matrix)
        };
        let mut data = LinearData::new(operator, y.clone());
        let is_grouped =
            matches!(atoms, Atoms::Group | Atoms::GroupLinf | Atoms::SparseGroup | Atoms::Graph);
        data.groups =
            is_grouped.then(|| (1..cols).map(|at| Group::new("", [at - 1, at])).collect());
        data.weights = weights.clone();
        solve_data(data, options).unwrap_or_else(|error| panic!("{error}: {options:?}")).1
    };
    let (mut short, mut long) = (options.clone(), options.clone());
    short.solver = cut_short(random, &options.solver);
    short.path = random.random_bool(0.1).then_some(3);
    short.run.time_limit = random.random_bool(0.1).then_some(0.0);
    (long.solver.tol, long.solver.max_iters) = (Some(1e-12), Some(40));
    let long = solve(&clean, &y, &long);
    let mut reached = vec![long.objective];
    let is_plain =
        atoms == Atoms::L1 && !options.standardize && options.basis.is_none() && weights.is_none();
    reached.extend(
        options
            .solver
            .lambda
            .filter(|_| is_plain)
            .map(|penalty| independent(&clean, &y, &options, penalty)),
    );
    Case {
        runs: vec![solve(&shifted, &moved, &short), solve(&shifted, &moved, &options), long],
        reached,
        precision: 1e-13,
    }
}

/// Some are large enough for Lanczos, with a cluster of singular values for it to miss the largest in.
pub(super) fn mixture(random: &mut Generator) -> Case {
    let (side, scale) = (pick(random, &[6, 6, 12, 66]), pick(random, &[1e-30, 1.0, 1e30]));
    let parts = svd(normal_matrix(random, side, side).view()).unwrap();
    let spread = pick(random, &[1e-7, 1e-3, 1.0]);
    let values = Array1::from_shape_fn(side, |at| scale * (1.0 + spread * (side - at) as f64));
    let y = (parts.left * &values).dot(&parts.right.t()).into_dyn();

    let (mut options, level) = (DemixOptions::default(), values[pick(random, &[1, 3])]);
    options.parts =
        vec![DemixPart::new(PartKind::LowRank, (&values - level).clamp(0.0, f64::MAX).sum())];
    // Alone, the part is the matrix with its singular values lowered.
    let mut reached = vec![0.5 * values.clamp(0.0, level).pow2().sum()];
    if side < 20 {
        let kind = pick(
            random,
            &[PartKind::Sparse, PartKind::Nonneg, PartKind::Dct, PartKind::Haar, PartKind::Tree],
        );
        options.parts.push(DemixPart::new(kind, scale * pick(random, &[0.0, 0.5, 5.0])));
    }
    (options.solver.max_iters, options.run.threads) = (Some(8), Some(1));
    options.solver.enhance_steps = Some(30);
    let mut short = options.clone();
    short.solver = cut_short(random, &options.solver);
    short.solver.max_iters = short.solver.max_iters.min(Some(4));
    let runs =
        [short, options].map(|options| demix_data(DemixData::new(y.clone()), &options).unwrap().1);
    reached.extend(runs.iter().map(|run| run.objective));
    Case { runs: runs.into(), reached, precision: 1e-13 }
}

/// The largest singular vector is at right angles to a block from which Lanczos may start.
#[test]
fn a_singular_value_that_lanczos_misses_is_not_certified_away() {
    let start = orthonormalize(normal_matrix(&mut stream(0, 0), 70, 8), &[]).unwrap();
    let hidden = orthonormalize(normal_matrix(&mut stream(1, 0), 70, 1), &[start.view()]).unwrap();
    let others = Array2::eye(70) - hidden.dot(&hidden.t());
    let rest = others.dot(&normal_matrix(&mut stream(2, 0), 70, 70)).dot(&others) * 0.09;
    let optimum = 0.5 * rest.pow2().sum() + 2.0 * (2.1 - 1.0);
    let y = rest + hidden.dot(&hidden.t()) * 2.1;
    let mut options = SolveOptions::default();
    (options.atoms, options.shape, options.solver.lambda) =
        (Some(Atoms::Nuclear), Some(Shape(70, 70)), Some(2.0));
    let summary =
        solve_data(LinearData::new(Operator::identity(y.len()), Vec::from_iter(y)), &options)
            .unwrap()
            .1;
    assert!(
        (summary.objective - optimum).abs() < 1e-4 && summary.lower_bound.unwrap() <= optimum,
        "{summary}"
    );
    assert_eq!(summary.gap_kind, cogent_solver::GapKind::Certified);
}
