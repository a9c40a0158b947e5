//! `cogent complete`, `shard` and `generate ratings`.

mod dense;
mod determinism;
mod optimum;
mod results;
mod selection;
mod simulator;
mod warm_start;

use crate::support::Scratch;

/// A folder with simulated ratings in `data/`.
pub fn with_ratings(flags: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.run(&format!("generate ratings --out data {flags}"));
    scratch
}

/// Small enough for a dense SVD.
pub const SMALL: &str = "--rows 150 --cols 40 --ratings 2000 --rank 3";
