//! `cogent generate tensor`.

use std::{io::Write, path::PathBuf};

use cogent_common::{Result, require, tensor::MAX_ORDER};
use cogent_formats::output::Staging;
use cogent_kernels::{
    dense::{column_norms, orthonormalize},
    random::{normal, normal_matrix, stream},
};
use ndarray::Array1;
use rand::Rng;

use super::{MOST_VALUES, check_noise, check_size, publish};

/// The test file has about this share of the training file's entries.
const TEST_SHARE: f64 = 0.1;

/// What [`generate_tensor`] simulates.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct TensorSimulation {
    /// The folder for the entries and the truth.
    pub out: PathBuf,
    /// The length of each mode. Default: 50.
    pub size: Option<usize>,
    /// The number of modes. Default: 3.
    pub order: Option<usize>,
    /// The rank of the truth, whose weights are uniform from 1 to 2. Default: 3.
    pub rank: Option<usize>,
    /// One orthonormal factor, in place of a normal one for each mode.
    pub symmetric: bool,
    /// The chance that an entry is observed. Default: 0.1.
    pub observed: Option<f64>,
    /// The standard deviation of the noise. Default: 0.
    pub noise: Option<f64>,
    /// The seed of all random numbers.
    pub seed: u64,
}

/// Writes a simulated problem for `cogent tensor`: `entries.txt`, `test.txt`, the true weights and
/// factors, and `truth.json` with the command that solves it.
pub fn generate_tensor(options: &TensorSimulation) -> Result<()> {
    let (size, order, rank) =
        (options.size.unwrap_or(50), options.order.unwrap_or(3), options.rank.unwrap_or(3));
    let (observed, noise) =
        (options.observed.unwrap_or(0.1), check_noise(options.noise.unwrap_or(0.0))?);
    require!((3..=MAX_ORDER).contains(&order), "--order must be from 3 to {MAX_ORDER}");
    check_size("--size and --rank", &[size, rank])?;
    require!(!options.symmetric || rank <= size, "--rank must be at most --size");
    require!(observed > 0.0 && observed <= 1.0, "--observed must be above 0 and at most 1");
    let cells = (size as f64).powi(order as i32);
    require!(
        cells <= 2_f64.powi(53) && cells * observed <= MOST_VALUES as f64,
        "the tensor must have at most 2^53 entries, and {MOST_VALUES} that are observed"
    );

    let (staging, mut random) = (Staging::new(&options.out)?, stream(options.seed, 0));
    let weights = Array1::from_shape_simple_fn(rank, || random.random_range(1.0..2.0));
    let mut factors = Vec::new();
    for mode in 1..=if options.symmetric { 1 } else { order } {
        let draws = normal_matrix(&mut random, size, rank);
        factors.push(if options.symmetric {
            orthonormalize(draws, &[])?
        } else {
            &draws / &column_norms(draws.view())
        });
        staging.array(&format!("truth-factor-{mode}.npy"), &factors[mode - 1])?;
    }
    staging.array("truth-weights.npy", &weights)?;

    // One walk over the cells, by geometric leaps, deals each drawn entry to one of the two files.
    let drawn = (observed * (1.0 + TEST_SHARE)).min(1.0);
    for (name, training) in [("entries.txt", true), ("test.txt", false)] {
        let mut random = stream(options.seed, 1);
        staging.write(name, |file| {
            let mut cell = -1.0;
            loop {
                cell += 1.0 + ((-random.random::<f64>()).ln_1p() / (-drawn).ln_1p()).floor();
                let (trains, error) =
                    (random.random_bool(observed / drawn), noise * normal(&mut random));
                if cell >= cells {
                    return Ok(());
                } else if trains == training {
                    let mut terms = weights.clone();
                    for (mode, factor) in (0..order).rev().zip(factors.iter().cycle()) {
                        let index = cell as usize / size.pow(mode as u32) % size;
                        terms *= &factor.row(index);
                        write!(file, "{index} ")?;
                    }
                    writeln!(file, "{:?}", terms.sum() + error)?;
                }
            }
        })?;
    }
    let (tau, symmetric) = (weights.sum(), if options.symmetric { " --symmetric" } else { "" });
    let shape = vec![size.to_string(); order].join("x");
    let command =
        format!("tensor entries.txt{symmetric} --shape {shape} --first-index 0 --tau {tau}");
    publish(
        staging,
        options.seed,
        command,
        serde_json::json!({"tau": tau, "rank": rank, "noise": noise}),
    )
}
