//! Every pass, on every instruction set that this processor has, against dense arithmetic.

use cogent_common::{
    completion::{Block, Entries, RowStep},
    random::{normal_matrix, stream},
    shards::Origin,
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
    /// Rows run from empty to full, so that every length of a kernel's tail occurs.
    fn new(arch: Arch, rank: usize) -> Self {
        let (generator, values) = (&mut stream(7, 0), single(1, SHAPE.0, SHAPE.1));
        let mask = Array2::from_shape_fn(SHAPE, |(row, _)| {
            f64::from(generator.random_range(0..SHAPE.0 - 1) < row)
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
            training: Origin::Sent(entries),
            validation: Vec::new(),
            test: Vec::new(),
        };
        let columns = Columns {
            factor: single(2, SHAPE.1, rank),
            bias: single(3, SHAPE.1, 1).into_iter().collect(),
        };
        let mut case = Self {
            shard: Ratings::open(slice, &Files::Nowhere).unwrap(),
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
        crate::simd::available()
            .into_iter()
            .flat_map(|(_, arch)| [0, 3, 32, 40, 64, 70, 100].map(|rank| Self::new(arch, rank)))
    }

    fn try_run(&mut self, pass: Pass) -> Result<Reply> {
        self.shard.run(&shard::Prepared::Completion(Prepared {
            arch: self.arch,
            ..Prepared::new(&pass)?
        }))
    }

    fn run(&mut self, pass: Pass) -> Vec<f64> {
        self.try_run(pass).unwrap().sums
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
        (self.rows().0.dot(&double(&self.columns.factor).t())
            + double(&self.columns.bias.clone().into()))
            * &self.mask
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
        let derivatives = case.derivatives(&r, &u, &double(&columns.factor));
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
            let block = Block { vectors: block.clone(), damping };
            assert_close(
                &case.run(Pass::Power { columns: columns.clone(), block, dual }),
                expected,
            );
        }
        let exact = Pass::ExactPower {
            columns: columns.clone(),
            vector: double(&vector).into_iter().collect(),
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
        let v = double(&concatenate![Axis(1), columns.factor, block]);
        let grown = concatenate![Axis(1), u, r.dot(&double(&block)) / case.metric(damping)];
        let norms = (grown.pow2() * case.weights()).sum_axis(Axis(0));
        let block = Block { vectors: block, damping };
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
        let (columns, (ridge, kappa)) = (case.columns.clone(), (0.7, 5.0));
        let objectives = |case: &Case| {
            let (u, b) = case.rows();
            case.residuals().pow2().sum_axis(Axis(1))
                + (u.pow2() * case.weights()).sum_axis(Axis(1)) * ridge
                + b.pow2() * kappa
        };
        let (before, each) =
            (objectives(&case), |value| Array1::from_elem(columns.factor.ncols(), value));
        let step = RowStep {
            ridge: Some(each(ridge as f32)),
            energy: each(0.09),
            bias_penalty: Some(kappa as f32),
            relaxation: 1.5,
        };
        let sums = case.run(Pass::Sweep { columns, step });
        assert!(objectives(&case).iter().zip(&before).all(|(after, before)| after < before));
        let (r, (u, b), counts) =
            (case.residuals(), case.rows(), case.mask.sum_axis(Axis(1)).insert_axis(Axis(1)));
        let norms = [case.weights(), counts]
            .into_iter()
            .flat_map(|weights| (u.pow2() * weights).sum_axis(Axis(0)));
        assert_close(
            &sums,
            [r.pow2().sum(), b.dot(&b)]
                .into_iter()
                .chain(norms)
                .chain(r.sum_axis(Axis(0)))
                .chain(r.t().dot(&u)),
        );
    }
}

#[test]
fn held_out_entries_come_back_whole_and_a_state_restores_them() {
    let mut case = Case::new(Arch::Scalar, 3);
    let entries = |case: &Case| {
        (0..SHAPE.0)
            .map(|row| case.shard.training.row(row))
            .map(|(cols, values)| (cols.as_slice().to_vec(), values.to_vec()))
            .collect::<Vec<_>>()
    };
    let (whole, count) = (entries(&case), case.mask.sum());
    let kept: f64 = case.run(Pass::Prepare(Setup { holdout: 0.3, ..SETUP }))[1..].iter().sum();
    assert!(
        (kept / count - 0.7).abs() < 0.05
            && kept + case.shard.training.held_out.len() as f64 == count
    );
    let mut other = Case::new(Arch::Scalar, 0);
    other.shard.restore(&case.shard.state()).unwrap();
    assert_eq!((entries(&other), other.rows()), (entries(&case), case.rows()));
    case.run(Pass::Prepare(SETUP));
    assert_eq!(entries(&case), whole);
}

#[test]
fn requests_of_the_wrong_size_are_refused() {
    let mut case = Case::new(Arch::Scalar, 3);
    let columns = || case.columns.clone();
    let power = |height, damping| Pass::Power {
        columns: columns(),
        block: Block { vectors: single(1, height, 3), damping },
        dual: true,
    };
    let passes = [
        Pass::Curvature(Columns { factor: single(1, SHAPE.1, 4), ..columns() }),
        Pass::Curvature(Columns { factor: single(1, 5, 3), bias: vec![0.0; 5] }),
        Pass::Curvature(Columns { bias: Vec::new(), ..columns() }),
        power(5, None),
        power(SHAPE.1, Some(0.0)),
        Pass::ExactPower { columns: columns(), vector: vec![0.0] },
        Pass::Probe { columns: columns(), weights: Array1::ones(2) },
        Pass::Rotate(single(1, 4, 3)),
        Pass::Keep(vec![3]),
        Pass::Assign(Rows { factor: single(1, 5, 3), bias: vec![0.0; 5] }),
        Pass::Recall { revert: true },
        Pass::Prepare(Setup { scale: 0.0, ..SETUP }),
    ];
    for pass in passes {
        assert!(matches!(case.try_run(pass), Err(Error::Malformed(_))));
    }
    assert!(case.shard.restore(b"junk").is_err());
}
