//! What the forward steps of all sets share: their limits, and the choice among supports.

use std::collections::HashSet;

use super::Basis;

/// A support is taken in once its value passes this share of the threshold. Those just short of it
/// tend to be needed soon, and each late arrival costs a pass over Φ. The share is a judgement,
/// with no measurement on record.
pub(super) const NEAR: f64 = 0.9;

/// How much a forward step may add.
pub struct Intake {
    /// Only the best this many supports are considered, whether or not the basis has them.
    pub block: usize,
    /// The most new cells.
    pub room: usize,
    /// No cell is added once this many values have been.
    pub values: usize,
    /// The value from which an atom lowers the objective: λ, or the bound's multiplier.
    pub threshold: f64,
    pub seed: u64,
}

/// What a forward step found.
#[derive(Default)]
pub struct Offer {
    /// The greatest inner product of an atom with the gradient, or a bound on it from above.
    pub dual: f64,
    /// The values of the useful supports that the basis lacked.
    pub lacking: usize,
    /// Whether a useful support was left out for want of room.
    pub crowded: bool,
}

/// The `count` best of some values and keys, best first.
pub(super) fn best_of(scores: impl Iterator<Item = (f64, u32)>, count: usize) -> Vec<(f64, u32)> {
    let order = |a: &(f64, u32), b: &(f64, u32)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
    let mut scores: Vec<_> = scores.collect();
    if count < scores.len() {
        scores.select_nth_unstable_by(count, order);
        scores.truncate(count);
    }
    scores.sort_unstable_by(order);
    scores
}

/// Adds the best of the supports that have these scores. `support` gives the key, the weight and
/// the indices of the one with a given number.
pub(super) fn admit(
    basis: &mut Basis,
    scores: impl Iterator<Item = f64> + Clone,
    intake: &Intake,
    support: impl Fn(u32) -> (u64, f64, Vec<u32>),
) -> Offer {
    let mut offer = Offer { dual: scores.clone().fold(0.0, f64::max), ..Offer::default() };
    let floor = NEAR * intake.threshold.min(offer.dual);
    let held: HashSet<u64> = basis.cells.iter().map(|cell| cell.key).collect();
    let count = intake.block.min(intake.values.saturating_add(held.len()));
    let start = basis.values.len();
    for (score, number) in best_of(scores.zip(0..).filter(|(score, _)| *score > floor), count) {
        let (key, weight, indices) = support(number);
        if held.contains(&key) {
            continue;
        }
        let (useful, full) =
            (score > intake.threshold, basis.cells.len() - held.len() >= intake.room);
        offer.lacking += if useful { indices.len() } else { 0 };
        offer.crowded |= useful && full;
        if !full && basis.values.len() - start < intake.values {
            basis.push(key, weight, &indices);
        }
    }
    offer
}
