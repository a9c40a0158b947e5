//! No certified bound may be above an objective that can be reached.
//!
//! Each case is drawn from its number. `COGENT_CASES=10000` runs more of them, and `COGENT_CASES=7..8` one.

mod linear;
mod others;

use cogent_kernels::random::{Generator, stream};
use cogent_solver::{Algorithm, GapKind, SolverOptions, Summary};
use rand::{Rng, seq::IndexedRandom};

/// What a case came to: the runs whose bounds are on trial, and objectives that have been reached.
struct Case {
    runs: Vec<Summary>,
    reached: Vec<f64>,
    /// How far such an objective may itself be off, as a share of it.
    precision: f64,
}

fn pick<T: Copy>(random: &mut Generator, among: &[T]) -> T {
    *among.choose(random).unwrap()
}

/// The same options, for a run that a limit stops at some iteration.
fn cut_short(random: &mut Generator, options: &SolverOptions) -> SolverOptions {
    let mut short = options.clone();
    short.max_iters = Some(pick(random, &[1, 2, 3, 4, 6, 10, 20]));
    short.max_atoms = random.random_bool(0.15).then(|| random.random_range(1..4));
    short.algorithm =
        random.random_bool(0.2).then(|| pick(random, &[Algorithm::Cg, Algorithm::Cogent]));
    short
}

#[test]
fn no_certified_bound_is_above_an_objective_that_can_be_reached() {
    let asked = std::env::var("COGENT_CASES").unwrap_or("500".into());
    let (first, end) = asked.split_once("..").unwrap_or(("0", &asked));
    let numbers: std::ops::Range<u64> = first.parse().unwrap()..end.parse().unwrap();
    let families = [
        linear::regression,
        linear::regression,
        linear::regression,
        linear::regression,
        linear::regression,
        linear::mixture,
        others::completion,
        others::spectrum,
        others::own_set,
        others::robust,
    ];
    let try_case = |number: u64| {
        let Case { runs, reached, precision } =
            families[number as usize % families.len()](&mut stream(number, 16));
        let least = reached.into_iter().fold(f64::INFINITY, f64::min);
        let proven = runs.iter().filter(|run| run.gap_kind == GapKind::Certified);
        let bounds = Vec::from_iter(proven.filter_map(|run| run.lower_bound));
        let is_false = !least.is_finite()
            || bounds.iter().any(|&bound| bound > least + precision * least.abs());
        let is_close = bounds.iter().any(|&bound| bound >= least - 1e-2 * least.abs());
        (is_false.then(|| format!("case {number}: {bounds:?} against {least:e}")), is_close)
    };
    let (faults, close): (Vec<_>, Vec<_>) = numbers.map(try_case).unzip();
    let faults = Vec::from_iter(faults.into_iter().flatten());
    assert!(faults.is_empty(), "{} false certificates:\n{}", faults.len(), faults.join("\n"));
    // A bound of zero would pass too, so most must also be of use.
    let count = close.iter().filter(|&&is_close| is_close).count();
    println!("{count} of {} cases have a certified bound within 1%", close.len());
    assert!(4 * count >= 3 * close.len());
}
