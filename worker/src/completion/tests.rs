//! Every pass, on every instruction set that this processor has, against dense arithmetic.

use cogent_common::completion::Block;
use cogent_kernels::{
    random::{normal_matrix, stream},
    step::{Moments, Ridge, Step},
};
use ndarray::{Array1, Array2, Axis, concatenate};
use rand::Rng;

use super::*;

const SETUP: Setup = Setup { mean: 0.3, scale: 2.0, weighting: 0.5, holdout: 0.0, seed: 1 };
const SHAPE: (usize, usize) = (23, 70);

struct Case {
    shard: Ratings,
    arch: Arch,
    mask: Array2<f64>,
    values: Array2<f64>,
    columns: Columns,
}

fn single(seed: u64, rows: usize, cols: usize) -> Array2<f32> {
    normal_matrix(&mut stream(seed, 0), rows, cols).mapv(|x| 0.3 * x as f32)
}

fn panel(matrix: &Array2<f32>) -> Panel {
    Panel::from_view(matrix.view())
}

fn double<D: ndarray::Dimension>(array: &ndarray::Array<f32, D>) -> ndarray::Array<f64, D> {
    array.mapv(f64::from)
}

fn assert_close(found: &[f64], expected: impl IntoIterator<Item = f64>) {
    let expected: Vec<f64> = expected.into_iter().collect();
    assert_eq!(found.len(), expected.len());
    let size = expected.iter().fold(1.0, |most, x| x.abs().max(most));
    found.iter().zip(expected).for_each(|(found, expected)| {
        assert!((found - expected).abs() < 2e-5 * size, "{found} for {expected}")
    });
}

impl Case {
    /// Rows run from empty to full, so that every length of a kernel's tail occurs. One column in
    /// `stride` has entries. With gaps the values have few levels, and so are held as codes:
    /// of half steps at rank 0.
    fn new(arch: Arch, rank: usize, stride: usize) -> Self {
        let (generator, values) = (&mut stream(7, 0), single(1, SHAPE.0, SHAPE.1));
        let values = match (stride, rank) {
            (1, _) => values,
            (_, 0) => values.mapv(|x| (10.0 * x).abs().round() / 2.0),
            _ => values.mapv(|x| (10.0 * x).round() / 10.0),
        };
        let mask = Array2::from_shape_fn(SHAPE, |(row, col)| {
            f64::from(generator.random_range(0..SHAPE.0 - 1) < row && col % stride == stride - 1)
        });
        let mut entries =
            Entries { cols: SHAPE.1, starts: vec![0], indices: Vec::new(), values: Vec::new() };
        for (seen, values) in mask.rows().into_iter().zip(values.rows()) {
            for col in (0..SHAPE.1).filter(|&col| seen[col] > 0.0) {
                entries.indices.push(col as u32);
                entries.values.push(values[col]);
            }
            entries.starts.push(entries.values.len() as u64);
        }
        let slice = Slice {
            first_row: 0,
            training: Origin::Sent(entries.into()),
            validation: Vec::new(),
            test: Vec::new(),
            latest: None,
            lists_wanted: false,
        };
        let columns = Columns::new(
            panel(&single(2, SHAPE.1, rank)),
            single(3, SHAPE.1, 1).into_iter().collect(),
        );
        let mut case = Self {
            shard: Ratings::open(slice, &Files::Nowhere, Vec::new()).unwrap().0,
            arch,
            mask,
            values: double(&values),
            columns,
        };
        case.run(Pass::Prepare(SETUP));
        case.run(Pass::Assign(Rows {
            factor: single(4, SHAPE.0, rank),
            bias: single(5, SHAPE.0, 1).into_iter().collect(),
        }));
        case
    }

    fn all() -> impl Iterator<Item = Self> {
        let sizes = [(0, 1), (3, 1), (32, 1), (40, 1), (64, 1), (70, 1), (100, 1), (0, 3), (20, 3)];
        let archs = crate::simd::available().into_iter();
        archs.flat_map(move |(_, arch)| sizes.map(|(rank, stride)| Self::new(arch, rank, stride)))
    }

    fn try_run(&mut self, pass: Pass) -> Result<Reply> {
        self.shard.run(&shard::Prepared::Completion(Prepared {
            arch: self.arch,
            ..Prepared::new(&pass)?
        }))
    }

    /// The reply's sums, then each of the columns' numbers, and then their vectors.
    fn run(&mut self, pass: Pass) -> Vec<f64> {
        let Reply { mut sums, columns, .. } = self.try_run(pass).unwrap();
        let widths = (columns.numbers.ncols(), columns.vectors.width());
        if widths != (0, 0) {
            let (numbers, vectors) = columns.of_all(SHAPE.1, widths).unwrap();
            sums.extend(numbers.t().iter().copied().chain(vectors.view().mapv(f64::from)));
        }
        sums
    }

    fn v(&self) -> Array2<f64> {
        self.columns.factor.view().mapv(f64::from)
    }

    fn rows(&self) -> (Array2<f64>, Array1<f64>) {
        let Rows { factor, bias } = self.shard.factor.to_rows();
        (double(&factor), double(&bias.into()))
    }

    fn weights(&self) -> Array2<f64> {
        self.mask.sum_axis(Axis(1)).mapv(|count| count.max(1.0).sqrt()).insert_axis(Axis(1))
    }

    /// The rows' weights in the image of a block.
    fn metric(&self, damping: Option<f32>) -> Array2<f64> {
        let counts = self.mask.sum_axis(Axis(1)).insert_axis(Axis(1));
        damping.map_or_else(|| self.weights(), |damping| counts + f64::from(damping))
    }

    fn centred(&self) -> Array2<f64> {
        (&self.values - SETUP.mean) / SETUP.scale
    }

    /// `u vᵀ + c`, at the observed entries.
    fn products(&self) -> Array2<f64> {
        (self.rows().0.dot(&self.v().t()) + double(&self.columns.bias.clone().into())) * &self.mask
    }

    fn residuals(&self) -> Array2<f64> {
        (self.centred() - self.rows().1.insert_axis(Axis(1))) * &self.mask - self.products()
    }

    /// The slope and then the curvature along each component.
    fn derivatives(&self, residuals: &Array2<f64>, u: &Array2<f64>, v: &Array2<f64>) -> Vec<f64> {
        (residuals.dot(v) * u)
            .sum_axis(Axis(0))
            .into_iter()
            .chain((self.mask.dot(&v.pow2()) * u.pow2()).sum_axis(Axis(0)))
            .collect()
    }
}

#[test]
fn passes_that_only_look_match_dense_arithmetic() {
    for mut case in Case::all() {
        let (columns, r, (u, b)) = (case.columns.clone(), case.residuals(), case.rows());
        let weights = Array1::ones(u.ncols());
        let derivatives = case.derivatives(&r, &u, &case.v());
        assert_close(
            &case.run(Pass::Probe { columns: columns.clone(), weights }),
            [r.pow2().sum(), b.dot(&b)].into_iter().chain(derivatives),
        );

        let head = [r.pow2().sum(), (&r * case.centred()).sum(), r.sum_axis(Axis(1)).pow2().sum()];
        let power = |block: &Array2<f32>, weights| {
            head.into_iter()
                .chain(r.sum_axis(Axis(0)))
                .chain(r.t().dot(&(r.dot(&double(block)) / weights)))
        };
        let (block, vector) = (single(6, SHAPE.1, 19), single(6, SHAPE.1, 1));
        for (damping, dual) in [(None, true), (Some(7.0), false)] {
            let expected =
                power(&block, case.metric(damping)).skip(if dual { 0 } else { 3 + SHAPE.1 });
            let block = Block::new(panel(&block), damping);
            assert_close(
                &case.run(Pass::Power { columns: columns.clone(), block, dual }),
                expected,
            );
        }
        let exact = Pass::ExactPower {
            columns: columns.clone(),
            vector: double(&vector).into_iter().collect(),
            pull: Vec::new(),
        };
        assert_close(&case.run(exact), power(&vector, case.weights()));

        assert_close(&case.run(Pass::Curvature(columns)), case.products().pow2().sum_axis(Axis(0)));
        assert_close(&case.run(Pass::Gram), u.t().dot(&(&u * case.weights())));
    }
}

#[test]
fn appended_atoms_are_the_gradient_applied_to_the_block() {
    let cases = [None, Some(7.0)].map(|damping| Case::all().map(move |case| (case, damping)));
    for (mut case, damping) in cases.into_iter().flatten() {
        let (columns, r, block, u) =
            (case.columns.clone(), case.residuals(), single(6, SHAPE.1, 5), case.rows().0);
        let v = concatenate![Axis(1), case.v(), double(&block)];
        let grown = concatenate![Axis(1), u, r.dot(&double(&block)) / case.metric(damping)];
        let norms = (grown.pow2() * case.weights()).sum_axis(Axis(0));
        let block = Block::new(panel(&block), damping);
        let gram = r.dot(&v).t().dot(&(r.dot(&v) / case.weights()));
        let gram = gram.into_iter().filter(|_| damping.is_none());
        let sums = case.run(Pass::Append { columns, weights: Array1::ones(u.ncols()), block });
        assert_close(&sums, case.derivatives(&r, &grown, &v).into_iter().chain(norms).chain(gram));
        assert_close(&case.rows().0.into_iter().collect::<Vec<_>>(), grown);
    }
}

#[test]
fn a_sweep_lowers_each_rows_objective_and_returns_the_column_gradient() {
    for mut case in Case::all() {
        let (columns, kappa, energy) = (case.columns.clone(), 5.0, 0.09);
        let counts = case.mask.sum_axis(Axis(1)).insert_axis(Axis(1));
        let ridges = 0.4 + 0.02 * &counts + 0.7 * case.weights();
        let objectives = |case: &Case| {
            let (u, b) = case.rows();
            let penalties = (u.pow2() * &ridges).sum_axis(Axis(1)) + b.pow2() * kappa;
            0.5 * (case.residuals().pow2().sum_axis(Axis(1)) + penalties)
        };
        let (before, rank) = (objectives(&case), columns.factor.width());
        let each = |value| Array1::from_elem(rank, value);
        let ridge = Ridge { constant: each(0.4), per_entry: each(0.02), weighted: each(0.7) };
        let step = Step {
            ridge: Some(ridge),
            energy: each(energy),
            bias_penalty: Some(kappa),
            relaxation: 1.5,
            unobserved: None,
            sampling: None,
        };
        let sums = case.run(Pass::Sweep { columns, step });
        let (after, r, (u, b)) = (objectives(&case), case.residuals(), case.rows());
        assert!(after.iter().zip(&before).all(|(after, before)| after < before));

        let freedom = (&counts / (&counts + kappa)).sum();
        let squares = [Array2::ones((SHAPE.0, 1)), counts.clone(), case.weights()]
            .into_iter()
            .flat_map(|weights| (u.pow2() * weights).sum_axis(Axis(0)));
        let variances = each((&counts / (&counts * energy + &ridges)).sum());
        let moments = [(before - after).sum(), b.dot(&b), freedom].into_iter().chain(squares);
        let (head, of_columns) = sums.split_at(1 + Moments::count(rank));
        assert_close(head, [r.pow2().sum()].into_iter().chain(moments).chain(variances));
        assert_close(of_columns, r.sum_axis(Axis(0)).into_iter().chain(r.t().dot(&u)));
    }
}

#[test]
fn held_out_entries_are_scored_and_come_back_whole_and_a_state_restores_them() {
    for stride in [1, 3] {
        let mut case = Case::new(Arch::Scalar, 3, stride);
        assert_eq!(case.shard.training.listed.is_some(), stride > 1);
        let entries = |case: &Case| {
            let mut cursor = case.shard.training.cursor();
            let row = |row| {
                let (cols, values) = cursor.row(row);
                (cols.as_slice().to_vec(), values.to_vec())
            };
            Vec::from_iter((0..SHAPE.0).map(row))
        };
        let (whole, count) = (entries(&case), case.mask.sum());
        let kept: f64 = case.run(Pass::Prepare(Setup { holdout: 0.3, ..SETUP }))[3..].iter().sum();
        let mut other = Case::new(Arch::Scalar, 1, stride);
        other.shard.restore(&case.shard.state()).unwrap();
        assert_eq!((entries(&other), other.rows()), (entries(&case), case.rows()));

        case.mask.fill(0.0);
        for entry in &case.shard.training.held_out {
            case.mask[(entry.row as usize, case.shard.training.job_col(entry.col) as usize)] = 1.0;
        }
        let (columns, r, held) = (case.columns.clone(), case.residuals(), case.mask.sum());
        assert!((held / count - 0.3).abs() < 0.08 && kept + held == count);
        let expected = case.derivatives(&r, &case.rows().0, &case.v());
        assert_close(&case.run(Pass::Validate(columns.clone())), expected);
        assert_close(
            &case.run(Pass::Score { columns, range: (f64::MIN, f64::MAX) }),
            [r.pow2().sum() * SETUP.scale.powi(2), held, 0.0, 0.0],
        );
        case.run(Pass::Prepare(SETUP));
        assert_eq!(entries(&case), whole);
    }
}

#[test]
fn widening_adds_components_of_zero() {
    let mut case = Case::new(Arch::Scalar, 3, 1);
    let expected = concatenate![Axis(1), case.rows().0, Array2::zeros((SHAPE.0, 20))];
    case.run(Pass::Widen(20));
    assert_eq!(case.rows().0, expected);
}

#[test]
fn requests_of_the_wrong_size_are_refused() {
    let mut case = Case::new(Arch::Scalar, 3, 1);
    let columns = || case.columns.clone();
    let power = |height, damping| Pass::Power {
        columns: columns(),
        block: Block::new(Panel::zeros(height, 3), damping),
        dual: true,
    };
    let passes = [
        Pass::Curvature(Columns { factor: Panel::zeros(SHAPE.1, 4).into(), ..columns() }),
        Pass::Curvature(Columns::new(Panel::zeros(5, 3), vec![0.0; 5])),
        Pass::Curvature(Columns { bias: Vec::new(), ..columns() }),
        power(5, None),
        power(SHAPE.1, Some(0.0)),
        Pass::ExactPower { columns: columns(), vector: vec![0.0], pull: Vec::new() },
        Pass::Probe { columns: columns(), weights: Array1::ones(2) },
        Pass::Rotate(single(1, 4, 3)),
        Pass::Keep(vec![3]),
        Pass::Widen(MAX_RANK),
        Pass::Assign(Rows { factor: single(1, 5, 3), bias: vec![0.0; 5] }),
        Pass::Recall { revert: true },
        Pass::Prepare(Setup { scale: 0.0, ..SETUP }),
    ];
    for pass in passes {
        assert!(matches!(case.try_run(pass), Err(Error::Malformed(_))));
    }
    assert!(case.shard.restore(b"junk").is_err());
}
