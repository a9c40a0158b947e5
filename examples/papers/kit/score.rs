//! How near an estimate is to the truth.

use cogent_solver::Sources;
use ndarray::{ArrayRef, Dimension};

/// The papers give no seeds, and mostly one draw. An error of up to this many times theirs counts
/// as the same.
const SLACK: f64 = 1.5;
pub const WITHIN_SLACK: &str = "At most 1.5 times the paper's error";

pub fn is_within_slack(ours: &[f64], paper: &[f64]) -> bool {
    ours.iter().zip(paper).all(|(ours, paper)| *ours <= SLACK * paper)
}

/// The Euclidean or Frobenius distance.
pub fn distance<D: Dimension>(found: &ArrayRef<f64, D>, truth: &ArrayRef<f64, D>) -> f64 {
    found.iter().zip(truth).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}

/// The squared error, as a share of the truth's squared norm.
pub fn nmse<D: Dimension>(found: &ArrayRef<f64, D>, truth: &ArrayRef<f64, D>) -> f64 {
    distance(found, truth).powi(2) / truth.pow2().sum()
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let values = Vec::from_iter(values);
    values.iter().sum::<f64>() / values.len() as f64
}

/// The mean of each of several measurements over some trials.
pub fn means<const N: usize>(trials: &[[f64; N]]) -> [f64; N] {
    std::array::from_fn(|at| mean(trials.iter().map(|trial| trial[at])))
}

/// Each source's values in these columns.
pub fn points(sources: &Sources, names: &[&str]) -> Vec<Vec<f64>> {
    let columns = Vec::from_iter(names.iter().filter_map(|name| sources.column(name)));
    (0..sources.table.nrows()).map(|row| columns.iter().map(|all| all[row]).collect()).collect()
}

/// The number of pairs of a found and a true point within `radius`, taken nearest first and with
/// no point in two pairs.
pub fn matched(found: &[Vec<f64>], truth: &[Vec<f64>], radius: f64) -> usize {
    let mut sorted = Vec::from_iter(truth);
    sorted.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let mut pairs = Vec::new();
    for (number, point) in found.iter().enumerate() {
        let before = |limit: f64| sorted.partition_point(|other| other[0] < limit);
        let near = before(point[0] - radius)..before(point[0] + radius);
        let apart =
            |other: usize| distance(&ndarray::aview1(point), &ndarray::aview1(sorted[other]));
        pairs.extend(near.map(|other| (apart(other), number, other)).filter(|at| at.0 <= radius));
    }
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut used, mut taken) = (vec![false; found.len()], vec![false; truth.len()]);
    for (_, number, other) in pairs {
        if !used[number] && !taken[other] {
            (used[number], taken[other]) = (true, true);
        }
    }
    used.into_iter().filter(|&used| used).count()
}

/// The harmonic mean of precision and recall.
pub fn f_score(found: &[Vec<f64>], truth: &[Vec<f64>], radius: f64) -> f64 {
    2.0 * matched(found, truth, radius) as f64 / (found.len() + truth.len()) as f64
}
