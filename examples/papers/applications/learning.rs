//! Recommendation, latent factors, structured prediction and phase retrieval.

use anyhow::Result;
use cogent_solver::{
    CompleteOptions, RatingsSimulation, TensorOptions, TensorSimulation, complete,
    custom::{AtomicSet, Loss, Objective, Options, solve_set},
    generate_ratings, generate_tensor, tensor,
};
use ndarray::{Array1, Array2, Axis, aview1};

use crate::kit::{
    Report, Setup, figure, read_columns,
    score::{mean, means, nmse},
    simulate::Random,
};

fn recommendation(setup: &Setup, report: &mut Report) -> Result<()> {
    let out = setup.folder()?;
    generate_ratings(&options!(RatingsSimulation, out = &out, rows = 400))?;
    let test = out.join("test.csv");
    let spread = aview1(&read_columns(&test, &["value"])?.concat()).std(0.0);
    let options = options!(CompleteOptions, ratings = [out.join("train.csv")], test = test);
    let error = complete(&options)?.1.test_rmse.unwrap_or(f64::NAN);
    let ours = format!("complete: test RMSE {error:.3}; the mean has {spread:.3}");
    let rule = ("A tenth below the mean's", error < 0.9 * spread);
    report.application("Recommendation", "ADCG, ICASSP, workshop", &ours, rule);
    Ok(())
}

fn latent_factors(setup: &Setup, report: &mut Report) -> Result<()> {
    const NOISE: f64 = 0.005;
    let out = setup.folder()?;
    generate_tensor(&options!(
        TensorSimulation,
        out = &out,
        size = 16,
        observed = 0.4,
        noise = NOISE
    ))?;
    let options =
        options!(TensorOptions, entries = out.join("entries.txt"), test = out.join("test.txt"));
    let summary = tensor(&options)?.1;
    let ratio = summary.test_rmse.unwrap_or(f64::NAN) / NOISE;
    report.application(
        "Latent factors, and multidimensional signals",
        "Journal",
        &format!("tensor: rank {}, and {ratio:.2} times the noise on test entries", summary.atoms),
        ("The true rank of 3, and 1.2 times at most", summary.atoms == 3 && ratio <= 1.2),
    );
    Ok(())
}

const CHAIN: usize = 6;
const RIDGE: f64 = 0.1;

/// Chains of labels ±1 that seldom change, each with a noisy reading of every label.
struct Chains(Vec<[[f64; CHAIN]; 2]>);

impl Chains {
    fn simulated(count: usize, random: &mut Random) -> Self {
        let chain = |_| {
            let mut label = random.normal().signum();
            let labels = [(); CHAIN].map(|()| {
                label *= if random.below(10) == 0 { -1.0 } else { 1.0 };
                label
            });
            [labels, labels.map(|label| label + random.normal())]
        };
        Self((0..count).map(chain).collect())
    }

    /// For every labelling of a chain: what the true one has more of, in agreement with the
    /// readings and between neighbours, and its number of wrong labels.
    fn margins([truth, readings]: &[[f64; CHAIN]; 2]) -> impl Iterator<Item = [f64; 3]> {
        let features = |labels: &[f64]| {
            [
                aview1(labels).dot(&aview1(readings)),
                aview1(&labels[1..]).dot(&aview1(&labels[..CHAIN - 1])),
            ]
        };
        (0..1 << CHAIN).map(move |bits: u32| {
            let labels: [f64; CHAIN] =
                std::array::from_fn(|at| f64::from(bits >> at & 1) * 2.0 - 1.0);
            let (own, other) = (features(truth), features(&labels));
            let wrong = 0.5 * (CHAIN as f64 - aview1(&labels).dot(&aview1(truth)));
            [own[0] - other[0], own[1] - other[1], wrong]
        })
    }

    /// The mean over the chains of the margin that has the most of `direction`.
    fn best(&self, direction: &[f64]) -> Vec<f64> {
        let value = |margin: &[f64; 3]| aview1(margin).dot(&aview1(direction));
        let best = |chain| Self::margins(chain).max_by(|a, b| value(a).total_cmp(&value(b)));
        means(&Vec::from_iter(self.0.iter().filter_map(best))).into()
    }
}

/// The dual of a structural SVM. An atom labels every chain, and the oracle is decoding with the
/// loss added. The classifier's weights are the first two sums over the ridge.
impl AtomicSet for Chains {
    fn observations(&self) -> usize {
        3
    }

    fn oracle(&self, direction: &[f64]) -> Vec<f64> {
        self.best(direction)
    }

    fn response(&self, margin: &[f64], out: &mut [f64]) {
        out.copy_from_slice(margin);
    }

    fn is_exact(&self) -> bool {
        true
    }
}

impl Loss for Chains {
    fn value(&self, sums: &[f64]) -> f64 {
        0.5 * (sums[0].powi(2) + sums[1].powi(2)) / RIDGE - sums[2]
    }

    fn gradient(&self, sums: &[f64], out: &mut [f64]) {
        out.copy_from_slice(&[sums[0] / RIDGE, sums[1] / RIDGE, -1.0]);
    }
}

fn structural_svm(report: &mut Report) -> Result<()> {
    let mut random = Random::new(0);
    let [training, test] = [100, 1000].map(|count| Chains::simulated(count, &mut random));
    let options = options!(Options, solver.tau = 1.0, solver.tol = 1e-4);
    let sums = solve_set(&training, Objective::Loss(&training), &options)?.0.prediction;
    let wrong = |weights: &[f64]| test.best(&[-weights[0], -weights[1], 0.0])[2] / CHAIN as f64;
    let (ours, alone) = (wrong(&sums), wrong(&[1.0, 0.0]));
    report.application(
        "Structural SVM on chains",
        "Journal",
        &format!("custom::solve_set: {ours:.3} of test labels wrong; {alone:.3} one by one"),
        ("A fifth fewer than one by one", ours < 0.8 * alone),
    );
    Ok(())
}

/// The matrices u uᵀ of unit vectors, seen through the squares of some inner products with u.
struct Intensities(Array2<f64>);

impl AtomicSet for Intensities {
    fn observations(&self) -> usize {
        self.0.nrows()
    }

    /// The leading eigenvector, from a high power of the matrix after a shift that makes it positive.
    fn oracle(&self, direction: &[f64]) -> Vec<f64> {
        let unit = |matrix: Array2<f64>| &matrix / matrix.pow2().sum().sqrt();
        let shifted = unit((&self.0.t() * &aview1(direction)).dot(&self.0))
            + Array2::<f64>::eye(self.0.ncols());
        let vector = (0..20).fold(shifted, |power, _| unit(power.dot(&power))).sum_axis(Axis(0));
        (&vector / vector.dot(&vector).sqrt()).to_vec()
    }

    fn response(&self, vector: &[f64], out: &mut [f64]) {
        self.0.dot(&aview1(vector)).pow2().assign_to(out);
    }
}

fn phase_retrieval(report: &mut Report) -> Result<()> {
    let mut random = Random::new(0);
    let (set, truth) = (Intensities(random.normals((60, 10))), random.normals(10));
    let data = set.0.dot(&truth).pow2().to_vec();
    let options = options!(Options, solver.tau = 2.0 * mean(data.clone()), solver.max_iters = 200);
    let found = solve_set(&set, Objective::Squares(&data), &options)?.0.sources;
    let outer = |vector: Array1<f64>| &vector.view().insert_axis(Axis(1)) * &vector;
    let terms = found.into_iter().map(|atom| outer(atom.parameters.into()) * atom.weight);
    let error = nmse(&terms.fold(Array2::zeros((10, 10)), |sum, term| sum + term), &outer(truth));
    let ours = format!("custom::solve_set: NMSE {} in x xᵀ", figure(error));
    report.application("Phase retrieval", "ADCG", &ours, ("Below 0.01", error < 0.01));
    Ok(())
}

pub fn run(setup: &Setup, report: &mut Report) -> Result<()> {
    recommendation(setup, report)?;
    latent_factors(setup, report)?;
    structural_svm(report)?;
    phase_retrieval(report)
}
