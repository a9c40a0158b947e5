//! How good users' lists are, by entries that the model has not seen.

use ndarray::{Array1, ArrayView1, ArrayView2};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{profile::Profile, ranking::Ranking};

/// Means over users, each of whom has a list of the same length and some held-out items.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Measures {
    /// The share of a user's held-out items that are in the list.
    pub recall: f64,
    /// The sum of `1 / log₂(1 + place)` over those, as a share of the best possible.
    pub ndcg: f64,
    /// Whether the list has any of them.
    pub hit_rate: f64,
}

impl Measures {
    /// Of the lists of these `users`, whose `held` items are rising and not empty.
    #[doc(hidden)]
    pub fn of(ranking: &Ranking, users: &[Profile], held: &[Vec<u32>]) -> Self {
        let worth = |place: usize| 1.0 / (place as f64 + 2.0).log2();
        let of_user = |(list, held): (Vec<usize>, &Vec<u32>)| {
            let is_hit = |&place: &usize| held.binary_search(&(list[place] as u32)).is_ok();
            let hits = Vec::from_iter((0..list.len()).filter(is_hit));
            let ideal: f64 = (0..held.len().min(ranking.top().max(1))).map(worth).sum();
            let gain: f64 = hits.iter().copied().map(worth).sum();
            [hits.len() as f64 / held.len() as f64, gain / ideal, f64::from(!hits.is_empty())]
        };
        let blocks = users.par_chunks(ranking.block()).zip(held.par_chunks(ranking.block()));
        let each: Vec<[f64; 3]> = blocks
            .flat_map_iter(|(users, held)| ranking.best(users).into_iter().zip(held).map(of_user))
            .collect();
        let mean =
            |at: usize| each.iter().fold(0.0, |sum, own| sum + own[at]) / each.len().max(1) as f64;
        Self { recall: mean(0), ndcg: mean(1), hit_rate: mean(2) }
    }

    /// Over all the users of some groups, each of which comes with its size.
    #[doc(hidden)]
    pub fn mean(groups: impl Iterator<Item = (usize, Self)> + Clone) -> Self {
        let all = groups.clone().map(|group| group.0).sum::<usize>().max(1) as f64;
        let mean = |at: usize| {
            groups.clone().fold(0.0, |sum, (size, own)| sum + size as f64 * own.named()[at].1) / all
        };
        Self { recall: mean(0), ndcg: mean(1), hit_rate: mean(2) }
    }

    /// Each, with its name in words.
    pub fn named(self) -> [(&'static str, f64); 3] {
        [("recall", self.recall), ("NDCG", self.ndcg), ("hit rate", self.hit_rate)]
    }

    /// The same as [`Self::of`], for lists of the `top` items by their `popularity`.
    #[doc(hidden)]
    pub fn of_popularity(
        popularity: ArrayView1<f64>,
        top: usize,
        users: &[Profile],
        held: &[Vec<u32>],
    ) -> Self {
        let none = ArrayView2::from_shape((popularity.len(), 0), &[]).expect("it has no values");
        Self::of(&Ranking::of((none, popularity), Array1::zeros(0), None, top), users, held)
    }
}
