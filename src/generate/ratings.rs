//! Simulated ratings with a known low-rank truth.

use std::{
    fs::File,
    io::{BufWriter, Write},
    path::PathBuf,
};

use cogent_common::{
    Error, PathContext, Result,
    completion::{MAX_RANK, MAX_SIDE},
    dense::{product, svd},
    random::{Generator, mix, normal, normal_matrix, stream},
    require,
};
use cogent_formats::output::Staging;
use ndarray::{Array1, Array2};
use rand::Rng;
use rand_distr::weighted::WeightedAliasIndex;
use rayon::prelude::*;

/// A family of simulated ratings.
#[derive(Debug, Clone, Copy, Default, PartialEq, clap::ValueEnum)]
#[non_exhaustive]
pub enum RatingsPreset {
    /// 2,000 × 300, with about 60,000 ratings from 1 to 5, of rank 8
    #[default]
    Small,
    /// 480,189 × 17,770, with about 100 million ratings from 1 to 5, of rank 64
    Netflix,
    /// 100 × 120 of rank 3, 30% observed, without noise, biases or rounding
    Workshop,
}

/// What [`generate_ratings`] simulates. Each option overrides the preset.
#[derive(Debug, Clone, Default, clap::Args)]
#[non_exhaustive]
pub struct RatingsSimulation {
    /// The folder for the training file, the test file and the truth
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// The family of data
    #[arg(long, value_enum, default_value_t)]
    pub preset: RatingsPreset,
    /// Rows (users); the number of ratings follows unless --ratings is given
    #[arg(long, value_name = "N")]
    pub rows: Option<usize>,
    /// Columns (items)
    #[arg(long, value_name = "N")]
    pub cols: Option<usize>,
    /// About this many training ratings
    #[arg(long, value_name = "N")]
    pub ratings: Option<u64>,
    /// The rank of the truth
    #[arg(long, value_name = "N")]
    pub rank: Option<usize>,
    /// The standard deviation of the noise, before rounding
    #[arg(long, value_name = "SIGMA")]
    pub noise: Option<f64>,
    /// Write train.txt and test.txt, with spaces and no header, instead of CSV
    #[arg(long)]
    pub plain: bool,
    /// The seed of all random numbers
    #[arg(long, value_name = "N", default_value_t)]
    pub seed: u64,
}

/// The distribution of the data, once the preset and the overrides are merged.
struct Recipe {
    rows: usize,
    cols: usize,
    rank: usize,
    noise: f64,
    /// The mean number of training entries in a row.
    per_row: f64,
    /// The share of drawn entries that goes to the test file.
    test_share: f64,
    /// Ratings have biases, skewed counts and whole values; otherwise entries are uniform and real.
    graded: bool,
}

/// The spread of log counts. With a mean of 209 a row, the median is the Netflix Prize's 96.
const ROW_SPREAD: f64 = 1.25;
/// The spread of log popularity, which is capped at `POPULARITY_CAP` deviations so that the most
/// rated column reaches about half of the rows, as in the Netflix Prize.
const COLUMN_SPREAD: f64 = 2.1;
const POPULARITY_CAP: f64 = 2.7;
const MEAN_RATING: f64 = 3.6;
const BIAS_DEVIATION: f64 = 0.4;
/// The variance of the low-rank part, over which component k has a share proportional to 1/k.
const INTERACTION_VARIANCE: f64 = 0.3;
/// The most numbers that the truth's factors may hold.
const MAX_TRUTH: usize = 1 << 31;

impl Recipe {
    fn new(asked: &RatingsSimulation) -> Result<Self> {
        let (rows, cols, rank, noise, per_row, test_share) = match asked.preset {
            RatingsPreset::Small => (2000, 300, 8, 0.6, 30.0, 0.1),
            RatingsPreset::Netflix => (480_189, 17_770, 64, 0.75, 209.0, 0.014),
            RatingsPreset::Workshop => (100, 120, 3, 0.0, 36.0, 0.7),
        };
        let (rows, cols) = (asked.rows.unwrap_or(rows), asked.cols.unwrap_or(cols));
        let (rank, noise) = (asked.rank.unwrap_or(rank), asked.noise.unwrap_or(noise));
        let sides = 1..=MAX_SIDE;
        require!(
            sides.contains(&rows) && sides.contains(&cols),
            "--rows and --cols must be from 1 to {MAX_SIDE}"
        );
        require!((1..=MAX_RANK).contains(&rank), "--rank must be from 1 to {MAX_RANK}");
        require!(
            (rows + cols) * rank <= MAX_TRUTH,
            "(rows + cols) × rank must be at most {MAX_TRUTH}"
        );
        require!(noise >= 0.0 && noise.is_finite(), "--noise must be 0 or more");
        let per_row = asked.ratings.map_or(per_row, |count| count as f64 / rows as f64);
        require!(
            per_row > 0.0 && per_row <= cols as f64,
            "{per_row} ratings a row do not fit in {cols} columns: change --ratings"
        );
        let graded = asked.preset != RatingsPreset::Workshop;
        Ok(Self { rows, cols, rank, noise, per_row, test_share, graded })
    }
}

struct Truth {
    mean: f64,
    row_bias: Array1<f64>,
    col_bias: Array1<f64>,
    u: Array2<f64>,
    s: Array1<f64>,
    v: Array2<f64>,
    popularity: Vec<f64>,
}

impl Truth {
    fn draw(recipe: &Recipe, seed: u64) -> Self {
        let generator = &mut stream(seed, 0);
        let (mean, deviation) =
            if recipe.graded { (MEAN_RATING, BIAS_DEVIATION) } else { (0.0, 0.0) };
        let mut biases =
            |count| Array1::from_shape_simple_fn(count, || deviation * normal(generator));
        let (row_bias, col_bias) = (biases(recipe.rows), biases(recipe.cols));
        let shares = Array1::from_shape_fn(recipe.rank, |k| 1.0 / (k + 1) as f64);
        let s = match recipe.graded {
            true => (&shares * (INTERACTION_VARIANCE / shares.sum())).mapv(f64::sqrt),
            false => Array1::ones(recipe.rank),
        };
        let u = normal_matrix(generator, recipe.rows, recipe.rank);
        let v = normal_matrix(generator, recipe.cols, recipe.rank);
        let popular = |_| (COLUMN_SPREAD * normal(generator).min(POPULARITY_CAP)).exp();
        let popularity = (0..recipe.cols).map(popular).collect();
        Self { mean, row_bias, col_bias, u, s, v, popularity }
    }

    /// The nuclear norm of `u diag(s) vᵀ`, from the Gram matrices of the two factors.
    fn nuclear_norm(&self) -> Result<f64> {
        let root = |factor: &Array2<f64>| {
            let gram = svd(product(factor.t(), factor.view()).view())?;
            Ok::<_, Error>(gram.left * gram.values.mapv(f64::sqrt))
        };
        let core = product((&root(&self.u)?.t() * &self.s).view(), root(&self.v)?.view());
        Ok(svd(core.view())?.values.sum())
    }
}

/// Draws the entries of rows, each from its own random stream.
struct Sampler<'a> {
    recipe: &'a Recipe,
    truth: &'a Truth,
    columns: WeightedAliasIndex<f64>,
    separator: char,
    seed: u64,
}

impl Sampler<'_> {
    /// The columns that one row has, in order, drawn by popularity without replacement.
    fn columns_of(&self, generator: &mut Generator) -> Vec<usize> {
        let Recipe { cols, per_row, test_share, graded, .. } = *self.recipe;
        let mean = per_row / (1.0 - test_share);
        if !graded {
            return (0..cols)
                .filter(|_| generator.random::<f64>() * (cols as f64) < mean)
                .collect();
        }
        let spread = ROW_SPREAD * normal(generator) - ROW_SPREAD * ROW_SPREAD / 2.0;
        let count = ((mean * spread.exp()).round() as usize).clamp(1, cols);
        let mut chosen = Vec::with_capacity(count);
        if count > cols / 8 {
            // Rejection would take too long: race one exponential clock for each column.
            let clock = |(col, weight)| (-generator.random::<f64>().ln() / weight, col);
            let mut clocks: Vec<(f64, usize)> =
                self.truth.popularity.iter().enumerate().map(clock).collect();
            clocks.select_nth_unstable_by(count - 1, |a, b| a.0.total_cmp(&b.0));
            chosen.extend(clocks[..count].iter().map(|clock| clock.1));
            chosen.sort_unstable();
        }
        while chosen.len() < count {
            chosen.extend((chosen.len()..count).map(|_| generator.sample(&self.columns)));
            chosen.sort();
            chosen.dedup();
        }
        chosen
    }

    /// One row's lines of the training file and of the test file.
    fn lines_of(&self, row: usize) -> [String; 2] {
        use std::fmt::Write;
        let Self { recipe, truth, separator, .. } = *self;
        let generator = &mut stream(mix(self.seed, 1), row as u64);
        let factor = &truth.u.row(row) * &truth.s;
        let mut lines = [String::new(), String::new()];
        for col in self.columns_of(generator) {
            let biases = truth.mean + truth.row_bias[row] + truth.col_bias[col];
            let value = biases + factor.dot(&truth.v.row(col)) + recipe.noise * normal(generator);
            let file = &mut lines[usize::from(generator.random_bool(recipe.test_share))];
            let _ = match recipe.graded {
                true => writeln!(
                    file,
                    "{row}{separator}{col}{separator}{}",
                    value.round().clamp(1.0, 5.0) as u8
                ),
                false => writeln!(file, "{row}{separator}{col}{separator}{value}"),
            };
        }
        lines
    }
}

/// Writes simulated ratings: `train.csv`, `test.csv`, the truth's factors and biases as
/// `truth_*.npy`, and `truth.json` with its mean and its nuclear norm, `tau`.
///
/// The files depend on the options alone, and not on the number of threads.
pub fn generate_ratings(asked: &RatingsSimulation) -> Result<()> {
    const ROWS_AT_ONCE: usize = 4096;
    let recipe = Recipe::new(asked)?;
    let staging = Staging::new(&asked.out)?;
    let truth = Truth::draw(&recipe, asked.seed);
    let columns = WeightedAliasIndex::new(truth.popularity.clone())
        .map_err(|cause| Error::Numerical(cause.to_string()))?;
    let (extension, separator, header) =
        if asked.plain { ("txt", ' ', "") } else { ("csv", ',', "row,col,value\n") };
    let sampler = Sampler { recipe: &recipe, truth: &truth, columns, separator, seed: asked.seed };

    let mut files = Vec::new();
    for name in ["train", "test"] {
        let path = staging.path(&format!("{name}.{extension}"));
        let mut file = BufWriter::with_capacity(1 << 20, File::create(&path).storing(&path)?);
        file.write_all(header.as_bytes()).storing(&path)?;
        files.push((file, path, 0));
    }
    for first in (0..recipe.rows).step_by(ROWS_AT_ONCE) {
        let rows = first..recipe.rows.min(first + ROWS_AT_ONCE);
        for lines in rows.into_par_iter().map(|row| sampler.lines_of(row)).collect::<Vec<_>>() {
            for ((file, path, count), text) in files.iter_mut().zip(lines) {
                file.write_all(text.as_bytes()).storing(path)?;
                *count += text.bytes().filter(|&byte| byte == b'\n').count();
            }
        }
    }
    for (file, path, _) in &mut files {
        file.flush().storing(path)?;
    }

    staging.array("truth_u.npy", &truth.u)?;
    staging.array("truth_s.npy", &truth.s)?;
    staging.array("truth_v.npy", &truth.v)?;
    staging.array("truth_row_bias.npy", &truth.row_bias)?;
    staging.array("truth_col_bias.npy", &truth.col_bias)?;
    let (training, test) = (files[0].2, files[1].2);
    let description = serde_json::json!({
        "format_version": 1, "simulated": true, "rows": recipe.rows, "cols": recipe.cols,
        "rank": recipe.rank, "mean": truth.mean, "noise": recipe.noise, "tau": truth.nuclear_norm()?,
        "training_entries": training, "test_entries": test, "seed": asked.seed,
    });
    staging.publish("truth.json", &description)?;
    tracing::info!("wrote {training} training and {test} test entries to {}", asked.out.display());
    Ok(())
}
