//! Atomic sets, losses and operators of the user's own, through the public API. The data is simulated.

#[allow(dead_code, reason = "its main function is the example's own")]
#[path = "../../../examples/deblur.rs"]
mod deblur;

use cogent_kernels::random::{normal_matrix, stream};
use cogent_solver::{
    AtomicSet, Atoms, Error, GapKind, Group, LinearData, LinearModel, LinearOperator, Loss,
    Operator, OperatorError, ShardBy, SolveOptions, Status, Summary, solve_data,
};
use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use super::assert_near;
use crate::support::Scratch;

type Term = fn(f64, f64) -> f64;

/// A loss by its value, its slope and its curvature.
#[derive(Clone, Copy)]
struct Own([Term; 3]);

impl Loss for Own {
    fn value(&self, y: f64, p: f64) -> f64 {
        self.0[0](y, p)
    }

    fn slope(&self, y: f64, p: f64) -> f64 {
        self.0[1](y, p)
    }

    fn curvature(&self, y: f64, p: f64) -> f64 {
        self.0[2](y, p)
    }
}

const SQUARES: Own = Own([|y, p| 0.5 * (y - p).powi(2), |y, p| p - y, |_, _| 1.0]);
const LOGISTIC: Own = Own([
    |y, p| (-y * p).max(0.0) + (-p.abs()).exp().ln_1p(),
    |y, p| -y / (1.0 + (y * p).exp()),
    |_, p| 0.25 / (0.5 * p).cosh().powi(2),
]);
const POISSON: Own = Own([
    |y, p| p.exp() - y - if y > 0.0 { y * (p - y.ln()) } else { 0.0 },
    |y, p| p.exp() - y,
    |_, p| p.exp(),
]);

/// A matrix that hides its values.
struct Products(Array2<f64>, Array2<f64>);

impl LinearOperator for Products {
    fn shape(&self) -> (usize, usize) {
        self.0.dim()
    }

    fn apply(&self, x: ArrayView1<f64>) -> Result<Array1<f64>, OperatorError> {
        Ok(self.0.dot(&x))
    }

    fn adjoint(&self, r: ArrayView1<f64>) -> Result<Array1<f64>, OperatorError> {
        if self.1.is_empty() { Err("no adjoint today".into()) } else { Ok(r.dot(&self.1)) }
    }
}

fn hidden(matrix: &Array2<f64>) -> Operator {
    Operator::matrix_free(Products(matrix.clone(), matrix.clone()))
}

/// A set by its oracle, and whether that is said to be exact.
struct Oracle(fn(ArrayView1<f64>) -> Array1<f64>, bool);

impl AtomicSet for Oracle {
    fn oracle(&self, direction: ArrayView1<f64>) -> Array1<f64> {
        self.0(direction)
    }

    fn is_exact(&self) -> bool {
        self.1
    }
}

fn corner(direction: ArrayView1<f64>) -> Array1<f64> {
    let sizes = direction.abs();
    let best = (0..sizes.len()).max_by(|&a, &b| sizes[a].total_cmp(&sizes[b]));
    Array1::from_shape_fn(sizes.len(), |at| f64::from(Some(at) == best) * direction[at].signum())
}

/// Columns that are not centred, and noisy scores for some tasks from the first four.
fn problem(seed: u64, (rows, cols): (usize, usize), tasks: usize) -> (Array2<f64>, Array2<f64>) {
    let mut random = stream(seed, 0);
    let matrix = normal_matrix(&mut random, rows, cols) + 0.5;
    let scores = matrix.slice(s![.., ..4]).dot(&normal_matrix(&mut random, 4, tasks));
    (matrix, scores + normal_matrix(&mut random, rows, tasks) * 0.5 + 1.0)
}

/// Options for each way to size a model, with and without an intercept.
fn sizes() -> impl Iterator<Item = SolveOptions> {
    (0..4).map(|case| {
        let mut options = SolveOptions::default();
        (options.solver.tau, options.solver.lambda) =
            [(Some(1.5), None), (None, Some(4.0))][case % 2];
        options.intercept = case >= 2;
        options
    })
}

#[track_caller]
fn certified(data: LinearData, options: &SolveOptions) -> (LinearModel, Summary) {
    let (model, summary) = solve_data(data, options).unwrap();
    assert_eq!(
        (summary.status, summary.gap_kind),
        (Status::Converged, GapKind::Certified),
        "{summary}"
    );
    (model, summary)
}

/// Each solve's bound must hold for the other's objective.
#[track_caller]
fn assert_one_optimum(a: &Summary, b: &Summary) {
    assert_near(a.objective, b.objective, 2e-6);
    assert!(a.lower_bound.unwrap() <= b.objective * (1.0 + 1e-12), "{a}\n{b}");
    assert!(b.lower_bound.unwrap() <= a.objective * (1.0 + 1e-12), "{a}\n{b}");
}

#[test]
fn the_example_restores_the_signal_and_reaches_the_optimum_of_its_explicit_form() {
    let (model, summary) = deblur::restore().unwrap();
    let errors = &model.coefficients.column(0) - &deblur::truth();
    assert!(errors.abs().mean().unwrap() < 0.05, "{errors}");
    assert_eq!((summary.status, summary.gap_kind), (Status::Converged, GapKind::Certified));

    let steps = Array2::from_shape_fn((deblur::LENGTH, deblur::LENGTH), |(i, j)| f64::from(i >= j));
    let blurred =
        Vec::from_iter(steps.columns().into_iter().map(|x| deblur::Blur.apply(x).unwrap()));
    let matrix = Array2::from_shape_fn(deblur::Blur.shape(), |(i, j)| blurred[j][i]);
    let data = LinearData::new(matrix.into(), deblur::readings()).with_loss(deblur::Huber(0.05));
    assert_one_optimum(&summary, &certified(data, &deblur::options()).1);
}

#[test]
fn squares_of_ones_own_have_the_optimum_of_the_solvers() {
    for (seed, shape, tasks) in [(0, (90, 20), 1), (1, (30, 70), 1), (2, (60, 24), 3)] {
        let (matrix, mut y) = problem(seed, shape, tasks);
        y[(3, 0)] = f64::NAN;
        for mut options in sizes() {
            let mut data = LinearData::multi_task((&matrix).into(), y.clone());
            data.weights = Some((0..shape.0).map(|row| (row % 4) as f64).collect());
            data.groups = (seed == 1)
                .then(|| Vec::from_iter((0..34).map(|at| Group::new("", 2 * at..2 * at + 4))));
            options.atoms = (tasks > 1).then_some(Atoms::Nuclear);
            (options.run.shards, options.standardize) = (Some(3), seed == 0);
            let (theirs, reference) = certified(data.clone(), &options);
            let (ours, summary) = certified(data.with_loss(SQUARES), &options);
            assert_one_optimum(&summary, &reference);
            assert!((ours.intercepts - theirs.intercepts).iter().all(|miss| miss.abs() < 1e-2));
        }
    }
}

#[test]
fn likelihoods_meet_their_optimality_conditions_and_no_early_bound_is_too_high() {
    let observe: [fn(f64) -> f64; 2] = [f64::signum, |score| score.min(6.0).exp().floor()];
    let rough = Own([LOGISTIC.0[0], LOGISTIC.0[1], |_, _| 0.0]);
    let losses = [(LOGISTIC, observe[0]), (POISSON, observe[1]), (rough, observe[0])];
    for (seed, (loss, observe)) in (0..).zip(losses.into_iter().cycle().take(6)) {
        let (matrix, scores) = problem(seed, [(200, 30), (60, 150)][seed as usize % 2], 1);
        let y = scores.column(0).mapv(observe);
        for mut options in sizes() {
            let data = LinearData::new((&matrix).into(), y.clone()).with_loss(loss);
            let (model, summary) = certified(data.clone(), &options);
            let (x, fitted) =
                (model.coefficients.column(0), model.predict(&hidden(&matrix)).unwrap());
            let term =
                |term: Term| Array1::from_iter(y.iter().zip(&fitted).map(|(&y, &p)| term(y, p)));
            let (slopes, penalty) = (term(loss.0[1]), options.solver.lambda.unwrap_or(0.0));
            assert_near(term(loss.0[0]).sum() + penalty * x.abs().sum(), summary.objective, 1e-10);
            assert!(!options.intercept || slopes.sum().abs() < 1e-9 * slopes.abs().sum());
            let gradient = slopes.dot(&matrix);
            let steepest = gradient.fold(0.0, |most, slope| slope.abs().max(most));
            assert_near(steepest, summary.lambda, 1e-2);
            assert_near(-gradient.dot(&x), steepest * x.abs().sum(), 1e-2);
            for limit in 1..4 {
                options.solver.max_iters = Some(limit);
                let early = solve_data(data.clone(), &options).unwrap().1;
                assert!(early.lower_bound.unwrap() <= summary.objective * (1.0 + 1e-12));
            }
        }
    }
}

#[test]
fn a_loss_and_a_set_of_ones_own_give_the_same_bits_on_workers_and_after_a_stop() {
    let (matrix, scores) = problem(7, (120, 40), 1);
    let data = LinearData::new(matrix.into(), scores.column(0).signum()).with_loss(LOGISTIC);
    for (data, cut) in
        [(data.clone(), ShardBy::Rows), (data.with_atoms(Oracle(corner, true)), ShardBy::Columns)]
    {
        let mut options = sizes().last().unwrap();
        (options.shard_by, options.run.shards) = (Some(cut), Some(4));
        let (model, summary) = certified(data.clone(), &options);

        let scratch = Scratch::new();
        (options.run.checkpoint, options.run.time_limit) = (Some(scratch.path("saved")), Some(0.0));
        assert_eq!(solve_data(data.clone(), &options).unwrap().1.status, Status::TimeLimit);
        (options.run.resume, options.run.time_limit, options.run.local_workers) =
            (true, None, Some(2));
        options.run.worker_program = Some(env!("CARGO_BIN_EXE_cogent").into());
        let other = solve_data(data.clone().with_loss(SQUARES), &options).unwrap_err();
        assert!(other.to_string().contains("data"), "{other}");
        let (resumed, rest) = certified(data, &options);
        assert_eq!(
            (resumed.coefficients, resumed.intercepts),
            (model.coefficients, model.intercepts)
        );
        assert_eq!((rest.iterations, rest.workers.len()), (summary.iterations, 2));
    }
}

#[test]
fn an_oracle_alone_reaches_the_optimum_of_the_set_that_it_describes() {
    let (matrix, y) = problem(3, (50, 30), 1);
    let data = LinearData::multi_task(matrix.into(), y);
    let mut round = data.clone();
    round.groups = Some(vec![Group::new("all", 0..30)]);
    let sphere = Oracle(|direction| &direction / direction.dot(&direction).sqrt(), true);
    for options in sizes() {
        let reference = certified(data.clone(), &options).1;
        assert_one_optimum(
            &certified(data.clone().with_atoms(Oracle(corner, true)), &options).1,
            &reference,
        );
        let unsure =
            solve_data(data.clone().with_atoms(Oracle(corner, false)), &options).unwrap().1;
        assert_eq!((unsure.status, unsure.gap_kind), (Status::Converged, GapKind::Estimated));
        let own = certified(data.clone().with_atoms(Oracle(sphere.0, true)), &options).1;
        assert_one_optimum(&own, &certified(round.clone(), &options).1);
    }
}

#[test]
fn products_alone_reach_the_optimum_of_their_matrix() {
    for (seed, shape, tasks) in [(4, (80, 25), 2), (5, (40, 700), 1)] {
        let (mut matrix, y) = problem(seed, shape, tasks);
        matrix.column_mut(9).fill(3.0);
        for (mut options, atoms) in sizes().zip([Atoms::L1, Atoms::Oscar, Atoms::Nonneg, Atoms::L1])
        {
            options.atoms = Some(atoms);
            let [free, whole] = [hidden(&matrix), (&matrix).into()]
                .map(|operator| LinearData::multi_task(operator, y.clone()));
            let reference = certified(whole, &options).1;
            assert_one_optimum(&certified(free.clone(), &options).1, &reference);
            assert_one_optimum(&certified(free.with_loss(SQUARES), &options).1, &reference);
        }
    }
}

#[test]
fn cross_validation_chooses_a_classifier_from_all_three() {
    let (matrix, scores) = problem(6, (700, 30), 1);
    let ((seen, new), labels) = (matrix.view().split_at(Axis(0), 300), scores.column(0).signum());
    let data = LinearData::new(hidden(&seen.to_owned()), labels.slice(s![..300]).to_owned());
    let mut options = SolveOptions::default();
    options.intercept = true;
    let (model, summary) =
        solve_data(data.with_loss(LOGISTIC).with_atoms(Oracle(corner, true)), &options).unwrap();
    assert_eq!(summary.status, Status::Selected);
    let (guesses, labels) = (model.predict(&new.into()).unwrap(), labels.slice(s![300..]));
    let (right, by_majority) = (guesses.column(0).signum().dot(&labels), labels.sum().abs());
    assert!(right > 0.7 * 400.0 && right > by_majority, "{right} {by_majority}");
}

#[test]
fn code_that_breaks_its_contract_is_refused() {
    let (matrix, y) = problem(8, (30, 12), 1);
    let options = sizes().next().unwrap();
    let with = |operator: Operator| LinearData::multi_task(operator, y.clone());
    let back = |adjoint| with(Operator::matrix_free(Products(matrix.clone(), adjoint)));
    let (plain, mut slip) = (with((&matrix).into()), matrix.clone());
    slip[(4, 4)] += 0.1;
    let refuses = |data, options: &SolveOptions, words: &str| {
        let error = solve_data(data, options).unwrap_err();
        assert!(error.is_bad_input() && error.to_string().contains(words), "{error}");
    };
    let [value, slope, curvature] = SQUARES.0;
    for (data, words) in [
        (back(slip), "not its transpose"),
        (back(matrix.slice(s![.., 1..]).to_owned()), "has 11 values"),
        (back(&matrix * f64::NAN), "not finite"),
        (
            plain.clone().with_loss(Own([value, |y, p| 2.0 * (p - y), curvature])),
            "its slope is wrong",
        ),
        (
            plain.clone().with_loss(Own([|y, p| 0.5 * p * p - y * p, slope, curvature])),
            "never be negative",
        ),
        (plain.clone().with_loss(Own([|_, p| -p.ln(), slope, curvature])), "at a prediction of 0"),
        (plain.clone().with_atoms(Oracle(|_| Array1::ones(3), true)), "an atom of 3 values"),
        (plain.clone().with_atoms(Oracle(|direction| &direction / 0.0, true)), "not finite"),
        (
            plain.clone().with_atoms(Oracle(|direction| &direction / 1e3, true)),
            "worse than an earlier",
        ),
    ] {
        refuses(data, &options, words);
    }
    assert!(matches!(solve_data(back(Array2::zeros((0, 0))), &options), Err(Error::Operator(_))));
    let changed = |change: fn(&mut SolveOptions)| {
        let mut options = options.clone();
        change(&mut options);
        options
    };
    refuses(
        with(hidden(&matrix)),
        &changed(|to| to.run.local_workers = Some(1)),
        "sent to workers",
    );
    refuses(with(hidden(&matrix)), &changed(|to| to.standardize = true), "--standardize");
    refuses(plain.clone().with_loss(SQUARES), &changed(|to| to.solver.debias = true), "--debias");
    refuses(
        plain.with_atoms(Oracle(corner, true)),
        &changed(|to| to.atoms = Some(Atoms::L1)),
        "--atoms",
    );
}
