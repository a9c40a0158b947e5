//! The forward step: the gradient's dual norm, and new cells for the supports that come near it.

use std::collections::HashSet;

use cogent_common::{Result, wire::checksum};

use super::{
    AtomicSet, Ball, Basis, Cell, Family, Spectrum, ball::best_prefix, heaviest_tree, nuclear,
};

/// A support is taken in once its value passes this share of the threshold. Those just short of
/// it tend to be needed soon, and each late arrival costs a pass over Φ.
const NEAR: f64 = 0.9;

/// How much a forward step may add.
pub(in crate::linear) struct Intake {
    /// Only the best this many supports are considered, whether or not the basis has them.
    pub(in crate::linear) block: usize,
    /// The most new cells.
    pub(in crate::linear) room: usize,
    /// No cell is added once this many values have been.
    pub(in crate::linear) values: usize,
    /// The value from which an atom lowers the objective: λ, or the bound's multiplier.
    pub(in crate::linear) threshold: f64,
    pub(in crate::linear) seed: u64,
}

/// What a forward step found.
#[derive(Default)]
pub(in crate::linear) struct Offer {
    /// The greatest inner product of an atom with the gradient, or a bound on it from above.
    pub(in crate::linear) dual: f64,
    /// The values of the useful supports that the basis lacked.
    pub(in crate::linear) lacking: usize,
    /// Whether a useful support was left out for want of room.
    pub(in crate::linear) crowded: bool,
}

/// The `count` best of some values and keys, best first.
fn best_of(scores: impl Iterator<Item = (f64, u32)>, count: usize) -> Vec<(f64, u32)> {
    let order = |a: &(f64, u32), b: &(f64, u32)| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1));
    let mut scores: Vec<_> = scores.collect();
    if count < scores.len() {
        scores.select_nth_unstable_by(count, order);
        scores.truncate(count);
    }
    scores.sort_unstable_by(order);
    scores
}

impl AtomicSet {
    /// Adds cells of zeros to `basis`, for the downhill direction `gradient` of θ.
    pub(in crate::linear) fn offer(
        &self,
        basis: &mut Basis,
        gradient: &[f64],
        intake: &Intake,
    ) -> Result<Offer> {
        let score = |indices: &[u32], weight: f64| -> Result<f64> {
            let values: Vec<f64> = indices.iter().map(|&at| gradient[at as usize]).collect();
            let cells = [Cell { key: 0, weight, span: 0..values.len() }];
            Ok(Spectrum::new(&self.ball, &cells, &values)?.dual())
        };
        Ok(match (&self.family, &self.ball) {
            (_, Ball::Nuclear(rows)) => nuclear::offer(basis, gradient, *rows, intake)?,
            (Family::Whole, Ball::Sorted(weights)) => {
                offer_sorted(basis, gradient, weights, intake)
            }
            (Family::Singles | Family::Whole, ball) => {
                let signed = matches!(ball, Ball::Positive);
                let scores = gradient.iter().map(|&x| if signed { x } else { x.abs() });
                admit(basis, scores, intake, |key| (key.into(), 1.0, vec![key]))
            }
            (Family::Groups(groups), _) => {
                let scores = groups.iter().map(|(indices, weight)| score(indices, *weight));
                let scores = scores.collect::<Result<Vec<_>>>()?;
                admit(basis, scores.into_iter(), intake, |key| {
                    let (indices, weight) = &groups[key as usize];
                    (key.into(), *weight, indices.clone())
                })
            }
            (Family::Trees(nodes), _) => {
                let both = |i: usize, j: usize| [i * nodes + j, j * nodes + i];
                let edges = heaviest_tree(*nodes, |i, j| {
                    both(i, j).iter().map(|&at| gradient[at] * gradient[at]).sum()
                });
                let indices: Vec<u32> =
                    edges.iter().flat_map(|&(i, j)| both(i, j)).map(|at| at as u32).collect();
                let key = checksum(&cogent_common::wire::encode(&indices));
                let scores = std::iter::once(score(&indices, 1.0)?);
                admit(basis, scores, intake, |_| (key, 1.0, indices.clone()))
            }
        })
    }
}

/// Adds the best of the supports that have these scores. `support` gives the key, the weight and
/// the indices of the one with a given number.
fn admit(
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

/// The sorted norm of a few coefficients is that of all, if the rest are zero. So its one cell
/// grows: by the support of the best atom, whose coefficients may only be able to rise together,
/// and by those that a proximal step from zero would keep.
fn offer_sorted(basis: &mut Basis, gradient: &[f64], weights: &[f64], intake: &Intake) -> Offer {
    let ranked = best_of(gradient.iter().map(|x| x.abs()).zip(0..), usize::MAX);
    let sizes: Vec<f64> = ranked.iter().map(|(size, _)| *size).collect();
    let (dual, best, _) = best_prefix(weights, &sizes);
    let kept = |threshold: f64| {
        let (mut sum, mut most) = (0.0, (0.0, 0));
        for (at, (size, weight)) in sizes.iter().zip(weights).enumerate() {
            sum += size - threshold * weight;
            most = if sum > most.0 { (sum, at + 1) } else { most };
        }
        most.1
    };
    let (useful, near) = (kept(intake.threshold), kept(NEAR * intake.threshold));
    let held: HashSet<u32> = basis.indices.iter().copied().collect();
    let mut offer = Offer { dual, ..Offer::default() };
    let considered = &ranked[..near.min(intake.block).max(best)];
    for (rank, (_, index)) in considered.iter().enumerate().filter(|(_, x)| !held.contains(&x.1)) {
        let added = basis.indices.len() - held.len();
        let full = basis.indices.len() >= intake.room.saturating_add(basis.atoms);
        offer.lacking += usize::from(rank < useful);
        offer.crowded |= rank < useful && full;
        if !full && (rank < best || added < intake.values) {
            basis.indices.push(*index);
        }
    }
    basis.values.resize(basis.indices.len(), 0.0);
    let cell = Cell { key: 0, weight: 1.0, span: 0..basis.values.len() };
    basis.cells = Vec::from_iter((!cell.span.is_empty()).then_some(cell));
    offer
}
