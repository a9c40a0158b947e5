//! Random numbers, and Gaussian measurements of a known signal.

use anyhow::Result;
use cogent_solver::{LinearData, Operator, SolveOptions, SolverOptions, Summary, solve_data};
use ndarray::{ArcArray2, Array, Array1, Array2, ArrayRef2, ArrayView1, ShapeBuilder};
use rand::{Rng, SeedableRng, seq::SliceRandom};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

pub struct Random(Xoshiro256PlusPlus);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub fn uniform(&mut self, low: f64, high: f64) -> f64 {
        self.0.random_range(low..high)
    }

    pub fn below(&mut self, end: usize) -> usize {
        self.0.random_range(0..end)
    }

    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    pub fn normals<S: ShapeBuilder>(&mut self, shape: S) -> Array<f64, S::Dim> {
        Array::from_shape_simple_fn(shape, || self.normal())
    }

    /// `count` different numbers below `end`.
    pub fn choose(&mut self, count: usize, end: usize) -> Vec<usize> {
        Vec::from_iter(0..end).partial_shuffle(&mut self.0, count).0.to_vec()
    }

    /// A vector with `count` standard normal values at random places.
    pub fn sparse(&mut self, count: usize, size: usize) -> Array1<f64> {
        let mut values = Array1::zeros(size);
        self.choose(count, size).into_iter().for_each(|at| values[at] = self.normal());
        values
    }

    /// A Gaussian operator, by columns. The papers give no variance; that of `1 / rows` gives errors
    /// of their size.
    pub fn operator(&mut self, rows: usize, cols: usize) -> ArcArray2<f64> {
        let seeds: Vec<u64> = (0..cols).map(|_| self.0.random()).collect();
        let (mut values, scale) = (vec![0.0; rows * cols], (rows as f64).sqrt().recip());
        values.par_chunks_mut(rows).zip(seeds).for_each(|(column, seed)| {
            let mut random = Self::new(seed);
            column.fill_with(|| scale * random.normal());
        });
        Array2::from_shape_vec((rows, cols).f(), values).expect("it has whole columns").into()
    }
}

/// Φx, for an x that is mostly zeros.
pub fn measure(operator: &ArrayRef2<f64>, x: ArrayView1<f64>) -> Array1<f64> {
    let mut image = Array1::zeros(operator.nrows());
    for (column, &value) in operator.columns().into_iter().zip(x).filter(|at| *at.1 != 0.0) {
        image.scaled_add(value, &column);
    }
    image
}

/// `y = Φ truth + noise`.
pub struct Sensing {
    pub operator: ArcArray2<f64>,
    pub truth: Array1<f64>,
    pub y: Array1<f64>,
}

impl Sensing {
    pub fn of(truth: Array1<f64>, rows: usize, noise: f64, random: &mut Random) -> Self {
        let operator = random.operator(rows, truth.len());
        let y = measure(&operator, truth.view()) + random.normals(rows) * noise;
        Self { operator, truth, y }
    }

    pub fn sparse([rows, cols, nonzeros]: [usize; 3], noise: f64, seed: u64) -> Self {
        let mut random = Random::new(seed);
        Self::of(random.sparse(nonzeros, cols), rows, noise, &mut random)
    }

    /// The truth's ℓ1 norm.
    pub fn norm(&self) -> f64 {
        self.truth.abs().sum()
    }

    pub fn data(&self) -> LinearData {
        LinearData::new(Operator::dense(self.operator.clone()), self.y.clone())
    }

    /// The lasso's estimate, on one thread.
    pub fn lasso(&self, solver: SolverOptions) -> Result<(Array1<f64>, Summary)> {
        estimate(self.data(), &options!(SolveOptions, solver = solver, run.threads = 1))
    }
}

/// The x of a solve, as a vector.
pub fn estimate(data: LinearData, options: &SolveOptions) -> Result<(Array1<f64>, Summary)> {
    let (model, summary) = solve_data(data, options)?;
    Ok((Array1::from_iter(model.coefficients), summary))
}
