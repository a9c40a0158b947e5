//! Simulated ratings with a known low-rank truth.

use std::{
    fs::File,
    io::{BufWriter, Write},
};

use cogent_common::{Error, PathContext, Result};
use cogent_formats::output::Staging;
use cogent_kernels::{
    dense::{product, svd},
    random::{Generator, mix, normal, normal_matrix, stream},
};
use ndarray::{Array1, Array2};
use rand::{Rng, seq::SliceRandom};
use rand_distr::weighted::WeightedAliasIndex;
use rayon::prelude::*;

use super::recipe::{Popularity, RatingsSimulation, Recipe};

/// Log-normal popularity is capped at this many deviations.
const POPULARITY_CAP: f64 = 2.7;
/// Under a power law, the most popular column has this place, so that no column is in every row.
const FIRST_PLACE: f64 = 10.0;
const MEAN_RATING: f64 = 3.6;
/// A row that leans toward what it likes picks its columns from this many times as many.
const CANDIDATES: usize = 3;

/// A row, a column and a value.
type Entry = (u32, u32, f64);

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
            (if recipe.graded { MEAN_RATING } else { 0.0 }, recipe.bias_deviation);
        let mut biases =
            |count| Array1::from_shape_simple_fn(count, || deviation * normal(generator));
        let (row_bias, col_bias) = (biases(recipe.rows), biases(recipe.cols));
        let shares =
            Array1::from_shape_fn(recipe.rank, |k| 1.0 / ((k + 1) as f64).powf(recipe.decay));
        let s = match recipe.graded {
            true => (&shares * (recipe.interaction / shares.sum())).mapv(f64::sqrt),
            false => shares.sqrt(),
        };
        let u = normal_matrix(generator, recipe.rows, recipe.rank);
        let v = normal_matrix(generator, recipe.cols, recipe.rank);
        let popular = |_| match recipe.popularity {
            Popularity::LogNormal(spread) => (spread * normal(generator).min(POPULARITY_CAP)).exp(),
            Popularity::PowerLaw(power) => {
                (FIRST_PLACE + generator.random::<f64>() * recipe.cols as f64).powf(-power)
            }
        };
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
    seed: u64,
}

impl Sampler<'_> {
    /// The columns that one row has, in order. `value` gives the row's true value in a column.
    fn columns_of(&self, generator: &mut Generator, value: impl Fn(usize) -> f64) -> Vec<usize> {
        let Recipe { cols, per_row, row_spread, leaning, test_share, graded, .. } = *self.recipe;
        let mean = per_row / (1.0 - test_share);
        if !graded {
            return (0..cols)
                .filter(|_| generator.random::<f64>() * (cols as f64) < mean)
                .collect();
        }
        let spread = row_spread * normal(generator) - row_spread * row_spread / 2.0;
        let count = ((mean * spread.exp()).round() as usize).clamp(1, cols);
        if leaning == 0.0 {
            return self.popular(generator, count);
        }
        let candidates = self.popular(generator, cols.min(CANDIDATES * count));
        race(
            generator,
            candidates.into_iter().map(|col| (col, (leaning * value(col)).exp())),
            count,
        )
    }

    /// Columns in order, drawn by popularity without replacement.
    fn popular(&self, generator: &mut Generator, count: usize) -> Vec<usize> {
        if count > self.recipe.cols / 8 {
            // Rejection would take too long.
            return race(generator, self.truth.popularity.iter().copied().enumerate(), count);
        }
        let mut chosen = Vec::with_capacity(count);
        while chosen.len() < count {
            chosen.extend((chosen.len()..count).map(|_| generator.sample(&self.columns)));
            chosen.sort();
            chosen.dedup();
        }
        chosen
    }

    /// One row's training entries and test entries.
    fn entries_of(&self, row: usize) -> [Vec<Entry>; 2] {
        let Self { recipe, truth, .. } = *self;
        let generator = &mut stream(mix(self.seed, 1), row as u64);
        let factor = &truth.u.row(row) * &truth.s;
        let truth = |col: usize| {
            truth.mean + truth.row_bias[row] + truth.col_bias[col] + factor.dot(&truth.v.row(col))
        };
        // The mean of the rows' variances is the recipe's.
        let (own, spread) =
            (normal(&mut stream(mix(self.seed, 3), row as u64)), recipe.noise_spread);
        let noise = recipe.noise * (spread * (own - spread)).exp();
        let mut entries = [Vec::new(), Vec::new()];
        for col in self.columns_of(generator, truth) {
            let value = truth(col) + noise * normal(generator);
            let file = usize::from(generator.random_bool(recipe.test_share));
            entries[file].push((row as u32, col as u32, value));
        }
        entries
    }
}

/// Draws `count` columns by their weights without replacement, as the first of one exponential
/// clock each. They come in order.
fn race(
    generator: &mut Generator,
    weighted: impl Iterator<Item = (usize, f64)>,
    count: usize,
) -> Vec<usize> {
    let clock = |(col, weight)| (-generator.random::<f64>().ln() / weight, col);
    let mut clocks: Vec<(f64, usize)> = weighted.map(clock).collect();
    clocks.select_nth_unstable_by(count - 1, |a, b| a.0.total_cmp(&b.0));
    let mut chosen: Vec<usize> = clocks[..count].iter().map(|clock| clock.1).collect();
    chosen.sort_unstable();
    chosen
}

fn lines(entries: &[Entry], separator: char, graded: bool) -> String {
    use std::fmt::Write;
    let mut text = String::new();
    for (row, col, value) in entries {
        let _ = match graded {
            true => {
                let rating = value.round().clamp(1.0, 5.0) as u8;
                writeln!(text, "{row}{separator}{col}{separator}{rating}")
            }
            false => writeln!(text, "{row}{separator}{col}{separator}{value}"),
        };
    }
    text
}

/// Writes simulated ratings: `train.csv`, `test.csv`, the truth's factors and biases as
/// `truth_*.npy`, and `truth.json` with its mean and its nuclear norm, `tau`.
///
/// The files depend on the options alone, and not on the number of threads.
pub fn generate_ratings(asked: &RatingsSimulation) -> Result<()> {
    const ROWS_AT_ONCE: usize = 4096;
    const LINES_AT_ONCE: usize = 1 << 16;
    let recipe = Recipe::new(asked)?;
    let staging = Staging::new(&asked.out)?;
    let truth = Truth::draw(&recipe, asked.seed);
    let columns = WeightedAliasIndex::new(truth.popularity.clone())
        .map_err(|cause| Error::Numerical(cause.to_string()))?;
    let (extension, separator, header) =
        if asked.plain { ("txt", ' ', "") } else { ("csv", ',', "row,col,value\n") };
    let sampler = Sampler { recipe: &recipe, truth: &truth, columns, seed: asked.seed };

    let mut files = Vec::new();
    for name in ["train", "test"] {
        let path = staging.path(&format!("{name}.{extension}"));
        let mut file = BufWriter::with_capacity(1 << 20, File::create(&path).storing(&path)?);
        file.write_all(header.as_bytes()).storing(&path)?;
        files.push((file, path, 0, Vec::new()));
    }
    for first in (0..recipe.rows).step_by(ROWS_AT_ONCE) {
        let rows = first..recipe.rows.min(first + ROWS_AT_ONCE);
        let is_last = rows.end == recipe.rows;
        let drawn: Vec<_> = rows.into_par_iter().map(|row| sampler.entries_of(row)).collect();
        for (at, (file, path, count, waiting)) in files.iter_mut().enumerate() {
            drawn.iter().for_each(|entries| waiting.extend_from_slice(&entries[at]));
            match recipe.shuffled {
                true if !is_last => continue,
                true => waiting.shuffle(&mut stream(mix(asked.seed, 4), at as u64)),
                false => {}
            }
            for batch in waiting.chunks(64 * LINES_AT_ONCE) {
                let pieces = batch.par_chunks(LINES_AT_ONCE);
                let texts: Vec<_> =
                    pieces.map(|piece| lines(piece, separator, recipe.graded)).collect();
                texts
                    .iter()
                    .try_for_each(|text| file.write_all(text.as_bytes()))
                    .storing(&*path)?;
            }
            *count += waiting.len();
            waiting.clear();
        }
    }
    for (file, path, ..) in &mut files {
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
        "training_entries": training, "test_entries": test, "seed": asked.seed, "recipe": recipe,
    });
    staging.publish("truth.json", &description)?;
    tracing::info!("wrote {training} training and {test} test entries to {}", asked.out.display());
    Ok(())
}
