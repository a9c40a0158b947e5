//! The distribution of simulated ratings: the presets, and the options that change them.

use std::{ops::Range, path::PathBuf};

use cogent_common::{Result, require};
use cogent_kernels::{
    panel::{MAX_RANK, MAX_SIDE},
    random::{Generator, stream},
};
use rand::Rng;

use crate::choice::choices;

/// The most numbers that the truth's factors may hold.
const MAX_TRUTH: usize = 1 << 31;
/// The most entries that are shuffled, which takes 16 bytes of memory for each.
const MAX_SHUFFLED: f64 = 5e8;

choices! {
    /// A family of simulated ratings.
    #[derive(Default)]
    pub enum RatingsPreset {
        /// 2,000 × 300, with about 60,000 ratings from 1 to 5, of rank 8
        #[default]
        Small = "small",
        /// 480,189 × 17,770, with about 100 million ratings from 1 to 5, of rank 64
        Netflix = "netflix",
        /// 100 × 120 of rank 3, 30% observed, without noise, biases or rounding
        Workshop = "workshop",
        /// 1,000,000 × 400,000, with about 20 million shuffled ratings and heavy-tailed counts
        Shop = "shop",
        /// 3 to 10 million ratings, whose shape, rank, spectrum, skew and noise the seed draws
        Random = "random",
    }
}

/// What [`generate_ratings`](crate::generate_ratings) simulates. Each option overrides the preset.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct RatingsSimulation {
    /// The folder for the training file, the test file and the truth.
    pub out: PathBuf,
    /// The family of data.
    pub preset: RatingsPreset,
    /// Rows (users); the number of ratings follows unless `ratings` is given.
    pub rows: Option<usize>,
    /// Columns (items).
    pub cols: Option<usize>,
    /// About this many training ratings.
    pub ratings: Option<u64>,
    /// The rank of the truth.
    pub rank: Option<usize>,
    /// The variance of the truth's component k falls as k^-POWER.
    pub decay: Option<f64>,
    /// The standard deviation of the noise, before rounding.
    pub noise: Option<f64>,
    /// Write train.txt and test.txt, with spaces and no header, instead of CSV.
    pub plain: bool,
    /// The seed of all random numbers.
    pub seed: u64,
}

/// The distribution of the columns' popularity.
#[derive(Debug, Clone, Copy, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Popularity {
    /// With this deviation of its logarithm.
    LogNormal(f64),
    /// Zipf's law: it falls as this power of the column's place.
    PowerLaw(f64),
}

/// The distribution of the data, once the preset and the overrides are merged.
#[derive(Debug, serde::Serialize)]
pub(super) struct Recipe {
    pub(super) rows: usize,
    pub(super) cols: usize,
    pub(super) rank: usize,
    pub(super) decay: f64,
    /// The variance of the low-rank part.
    pub(super) interaction: f64,
    pub(super) bias_deviation: f64,
    pub(super) noise: f64,
    /// The deviation of the logarithm of each row's own noise.
    pub(super) noise_spread: f64,
    /// The mean number of training entries in a row.
    pub(super) per_row: f64,
    /// The deviation of the logarithm of a row's count.
    pub(super) row_spread: f64,
    pub(super) popularity: Popularity,
    /// The odds that a row has a column grow as `exp(leaning × its true value)`.
    pub(super) leaning: f64,
    /// The share of drawn entries that goes to the test file.
    pub(super) test_share: f64,
    /// Ratings have biases, skewed counts and whole values; otherwise entries are uniform and real.
    pub(super) graded: bool,
    pub(super) shuffled: bool,
}

/// With these spreads the median row has the Netflix Prize's 96 ratings, and the most rated column
/// reaches about half of the rows.
const NETFLIX: Recipe = Recipe {
    rows: 480_189,
    cols: 17_770,
    rank: 64,
    decay: 1.0,
    interaction: 0.3,
    bias_deviation: 0.4,
    noise: 0.75,
    noise_spread: 0.0,
    per_row: 209.0,
    row_spread: 1.25,
    popularity: Popularity::LogNormal(2.1),
    leaning: 0.0,
    test_share: 0.014,
    graded: true,
    shuffled: false,
};

const SMALL: Recipe = Recipe {
    rows: 2000,
    cols: 300,
    rank: 8,
    noise: 0.6,
    per_row: 30.0,
    test_share: 0.1,
    ..NETFLIX
};

const WORKSHOP: Recipe = Recipe {
    rows: 100,
    cols: 120,
    rank: 3,
    decay: 0.0,
    bias_deviation: 0.0,
    noise: 0.0,
    per_row: 36.0,
    test_share: 0.7,
    graded: false,
    ..NETFLIX
};

const SHOP: Recipe = Recipe {
    rows: 1_000_000,
    cols: 400_000,
    rank: 32,
    per_row: 20.0,
    popularity: Popularity::PowerLaw(0.9),
    test_share: 0.02,
    shuffled: true,
    ..NETFLIX
};

impl Recipe {
    pub(super) fn new(asked: &RatingsSimulation) -> Result<Self> {
        let preset = match asked.preset {
            RatingsPreset::Small => SMALL,
            RatingsPreset::Netflix => NETFLIX,
            RatingsPreset::Workshop => WORKSHOP,
            RatingsPreset::Shop => SHOP,
            RatingsPreset::Random => Self::draw(&mut stream(asked.seed, 2), asked.ratings),
        };
        let (rows, cols) = (asked.rows.unwrap_or(preset.rows), asked.cols.unwrap_or(preset.cols));
        let (rank, noise) =
            (asked.rank.unwrap_or(preset.rank), asked.noise.unwrap_or(preset.noise));
        let (decay, sides) = (asked.decay.unwrap_or(preset.decay), 1..=MAX_SIDE);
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
        require!((0.0..=10.0).contains(&decay), "--decay must be from 0 to 10");
        let per_row = asked.ratings.map_or(preset.per_row, |count| count as f64 / rows as f64);
        require!(
            per_row > 0.0 && per_row <= cols as f64,
            "{per_row} ratings a row do not fit in {cols} columns: change --ratings"
        );
        require!(
            !preset.shuffled || per_row * rows as f64 <= MAX_SHUFFLED,
            "this preset is shuffled in memory, so --ratings must be at most {MAX_SHUFFLED}"
        );
        Ok(Self { rows, cols, rank, decay, noise, per_row, ..preset })
    }

    /// The `random` preset. A given number of `ratings` scales the shape, and changes nothing else.
    fn draw(generator: &mut Generator, ratings: Option<u64>) -> Self {
        let mut by_ratio =
            |range: Range<f64>| generator.random_range(range.start.ln()..range.end.ln()).exp();
        let drawn = by_ratio(3.1e6..9.8e6);
        let entries = ratings.map_or(drawn, |count| count as f64);
        let (density, rows_per_col, rank) =
            (by_ratio(2e-4..5e-2), by_ratio(0.3..50.0), by_ratio(4.0..100.0));
        let rows = (entries / density * rows_per_col).sqrt().min(entries / 8.0).ceil().max(1.0);
        Self {
            rows: rows as usize,
            cols: (entries / density / rows).ceil() as usize,
            rank: rank as usize,
            decay: generator.random_range(0.0..2.0),
            interaction: generator.random_range(0.15..0.5),
            bias_deviation: generator.random_range(0.2..0.5),
            noise: generator.random_range(0.4..0.9),
            noise_spread: generator.random_range(0.0..0.5),
            per_row: entries / rows,
            row_spread: generator.random_range(0.4..1.4),
            popularity: match generator.random() {
                true => Popularity::LogNormal(generator.random_range(0.5..2.2)),
                false => Popularity::PowerLaw(generator.random_range(0.4..1.1)),
            },
            leaning: generator.random_range(0.0..2.0),
            test_share: 0.05,
            graded: true,
            shuffled: generator.random(),
        }
    }
}
