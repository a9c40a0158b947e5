//! The sorted ℓ1 norm, `Σ weights_i |z|_(i)` with the largest first: OWL, OSCAR and ℓ∞.

use std::collections::HashSet;

use cogent_common::{Result, require, wire::checksum};

use super::Built;
use crate::linear::atoms::{
    Ball, Basis, Cell, Intake, Offer, Recipe, Sizes, StructuredSet,
    ball::Pools,
    offer::{NEAR, best_of},
};

/// Magnitudes that differ by less than this share are one cluster. The share is a judgement, with
/// no measurement on record.
const TIE: f64 = 1e-9;

/// The weights, which zeros follow.
pub struct Sorted(pub Vec<f64>);

/// The weights of the sorted norm that is OSCAR's.
pub fn oscar_weights(size: usize, c: Option<f64>) -> Vec<f64> {
    (0..size).rev().map(|below| 1.0 + c.unwrap_or(1.0 / size as f64) * below as f64).collect()
}

pub fn oscar(recipe: &Recipe) -> Built {
    require!(
        recipe.oscar_c.is_none_or(|c| (0.0..=1e100).contains(&c)),
        "--oscar-c must be from 0 to 1e100"
    );
    Ok(Box::new(Sorted(oscar_weights(recipe.size(), recipe.oscar_c))))
}

pub fn owl(recipe: &Recipe) -> Built {
    let (size, weights) = (recipe.size(), recipe.owl_weights.unwrap_or_default());
    require!(
        weights.len() == size,
        "--atoms owl needs --owl-weights with {size} weights, and has {}",
        weights.len()
    );
    let ordered = weights.is_sorted_by(|a, b| a >= b) && weights[size - 1] >= 0.0;
    require!(
        ordered && weights[0] > 0.0 && weights[0].is_finite(),
        "--owl-weights must start above 0, never rise, and not go below 0"
    );
    Ok(Box::new(Sorted(weights.into())))
}

fn ranked(weights: &[f64]) -> impl Iterator<Item = f64> {
    weights.iter().copied().chain(std::iter::repeat(0.0))
}

/// The greatest ratio of a leading sum of sizes to that of weights, its length and the latter sum.
fn best_prefix(weights: &[f64], sizes: &[f64]) -> (f64, usize, f64) {
    let (mut best, mut total, mut weight) = ((0.0, 1, weights[0]), 0.0, 0.0);
    for (at, (size, next)) in sizes.iter().zip(ranked(weights)).enumerate() {
        (total, weight) = (total + size, weight + next);
        if total / weight > best.0 {
            best = (total / weight, at + 1, weight);
        }
    }
    best
}

impl Sorted {
    /// The ℓ∞ norm.
    pub fn largest() -> Self {
        Self(vec![1.0])
    }
}

impl Ball for Sorted {
    fn sizes(&self) -> Sizes {
        Sizes::Magnitudes
    }

    fn norm(&self, sizes: &[f64], weight: f64) -> f64 {
        weight * sizes.iter().zip(&self.0).map(|(s, w)| s * w).sum::<f64>()
    }

    fn dual(&self, sizes: &[f64], weight: f64) -> f64 {
        best_prefix(&self.0, sizes).0 / weight
    }

    fn best_atom(&self, sizes: &[f64], _: f64, out: &mut [f64]) {
        out[..best_prefix(&self.0, sizes).1].fill(1.0);
    }

    fn shrink(&self, sizes: &[f64], weight: f64, step: f64, out: &mut [f64], pools: &mut Pools) {
        // Pool adjacent violators (Bogdan et al., 2015).
        pools.clear();
        for (size, rank) in sizes.iter().zip(ranked(&self.0)) {
            let (mut sum, mut count) = (size - step * weight * rank, 1);
            while let Some(pool) = pools.pop_if(|pool| pool.0 * count as f64 <= sum * pool.1 as f64)
            {
                (sum, count) = (sum + pool.0, count + pool.1);
            }
            pools.push((sum, count));
        }
        let mut start = 0;
        for &(sum, count) in &*pools {
            out[start..start + count].fill((sum / count as f64).max(0.0));
            start += count;
        }
    }

    fn are_tied(&self, larger: f64, smaller: f64) -> bool {
        larger - smaller <= TIE * larger
    }
}

impl StructuredSet for Sorted {
    fn ball(&self) -> &dyn Ball {
        self
    }

    /// The sorted norm of a few coefficients is that of all, if the rest are zero. So its one cell
    /// grows: by the support of the best atom, whose coefficients may only be able to rise together,
    /// and by those that a proximal step from zero would keep.
    fn offer(&self, basis: &mut Basis, gradient: &[f64], intake: &Intake) -> Result<Offer> {
        let weights = &self.0[..];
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
        for (rank, (_, index)) in
            considered.iter().enumerate().filter(|(_, x)| !held.contains(&x.1))
        {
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
        Ok(offer)
    }

    fn is_whole(&self) -> bool {
        true
    }

    fn checksum(&self) -> u64 {
        checksum(bytemuck::cast_slice(&self.0))
    }
}
