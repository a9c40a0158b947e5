//! The best columns for each of a block of rows.
//!
//! A few rows meet a panel of columns in registers, and the scores are compared there with the
//! worst that each row has kept, so no matrix of scores is ever written. Columns go in falling
//! order of bias, which raises those thresholds early; a panel is passed over where
//! `c_j + ‖u s‖ ‖v_j‖` shows that none of it can pass them. The result is exact.

use std::{cmp::Reverse, collections::BinaryHeap};

use cogent_formats::model::{Factor, LowRank};
use ndarray::{Array1, ArrayView1, ArrayView2};
use pulp::{Arch, Simd, WithSimd};

use super::profile::Profile;

/// The columns in a panel, which stays in the first-level cache.
const PANEL: usize = 64;
/// The vectors of a panel that are in registers at once.
const VECTORS: usize = 4;
/// The most rows in a block, which stays in the second-level cache.
const BLOCK: usize = 384;
/// The most candidates that a block keeps, which bounds memory for a long list. The size is a
/// judgement, with no measurement on record.
const MOST_KEPT: usize = 1 << 18;
/// More than rounding can add to a score, as a share of its bound.
const SLACK: f32 = 1e-3;

/// One value for each column of a panel, aligned for any vector.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line([f32; PANEL]);

struct Panel {
    /// The biases, and then the factor's components.
    lines: Vec<Line>,
    largest_norm: f32,
}

pub struct Ranking {
    weights: Array1<f64>,
    top: usize,
    /// The column at each position.
    order: Vec<u32>,
    panels: Vec<Panel>,
}

/// A row's best scores so far. Of equal ones, that at the earlier position is the better.
struct Kept<'a> {
    /// The worst is on top.
    heap: BinaryHeap<(Reverse<i32>, u32)>,
    threshold: f32,
    norm: f32,
    rated: &'a [u32],
}

/// Swaps between a float's bits and an integer that has the float's order.
fn ordered(bits: i32) -> i32 {
    bits ^ ((bits >> 31) & i32::MAX)
}

impl Ranking {
    /// Lists of this length, from all of a model's columns or `among` these, which are distinct.
    pub fn new(model: &LowRank<impl Factor>, among: Option<&[u32]>, top: usize) -> Self {
        Self::of(
            (model.cols.factor.view(), model.cols.bias.view()),
            model.weights.clone(),
            among,
            top,
        )
    }

    /// The same for any factor and biases of the columns.
    pub fn of(
        (factor, bias): (ArrayView2<f32>, ArrayView1<f64>),
        weights: Array1<f64>,
        among: Option<&[u32]>,
        top: usize,
    ) -> Self {
        let mut order = among.map_or((0..bias.len() as u32).collect(), <[u32]>::to_vec);
        order.sort_by(|&a, &b| bias[b as usize].total_cmp(&bias[a as usize]));
        let panel = |cols: &[u32]| {
            let mut lines = vec![Line([0.0; PANEL]); factor.ncols() + 1];
            lines[0].0.fill(f32::NEG_INFINITY);
            let mut largest_norm = 0_f32;
            for (at, col) in cols.iter().map(|&col| col as usize).enumerate() {
                lines[0].0[at] = bias[col] as f32;
                lines[1..].iter_mut().zip(factor.row(col)).for_each(|(line, &v)| line.0[at] = v);
                largest_norm = largest_norm.max(norm(factor.row(col).iter().copied()));
            }
            Panel { lines, largest_norm }
        };
        Self {
            weights,
            top: top.min(order.len()),
            panels: order.chunks(PANEL).map(panel).collect(),
            order,
        }
    }

    pub fn top(&self) -> usize {
        self.top
    }

    /// How many rows [`Self::best`] should be given at once.
    pub fn block(&self) -> usize {
        (MOST_KEPT / self.top.max(1)).clamp(6, BLOCK)
    }

    /// For each profile, its best columns. The order is that before clipping.
    pub fn best(&self, profiles: &[Profile]) -> Vec<Vec<usize>> {
        self.best_on(Arch::new(), profiles)
    }

    fn best_on(&self, arch: Arch, profiles: &[Profile]) -> Vec<Vec<usize>> {
        let col = |(_, at): (_, u32)| self.order[at as usize] as usize;
        let listed = |kept: Kept| kept.heap.into_sorted_vec().into_iter().map(col).collect();
        arch.dispatch(Scan(self, profiles)).into_iter().map(listed).collect()
    }

    /// Offers a row the scores of the positions from `first` on.
    #[inline(always)]
    fn offer(&self, kept: &mut Kept, first: usize, scores: &[f32]) {
        let above =
            |mask, (at, &score): (usize, &f32)| mask | u64::from(score > kept.threshold) << at;
        let mut candidates = scores.iter().enumerate().fold(0, above);
        while candidates != 0 {
            let at = candidates.trailing_zeros() as usize;
            candidates &= candidates - 1;
            let is_new = |col| kept.rated.binary_search(col).is_err();
            if scores[at] > kept.threshold && self.order.get(first + at).is_some_and(is_new) {
                if kept.heap.len() == self.top {
                    kept.heap.pop();
                }
                kept.heap
                    .push((Reverse(ordered(scores[at].to_bits() as i32)), (first + at) as u32));
                if let Some((Reverse(worst), _)) =
                    kept.heap.peek().filter(|_| kept.heap.len() == self.top)
                {
                    kept.threshold = f32::from_bits(ordered(*worst) as u32);
                }
            }
        }
    }

    #[inline(always)]
    fn scan<'p, S: Simd, const ROWS: usize>(
        &self,
        simd: S,
        profiles: &'p [Profile],
    ) -> Vec<Kept<'p>> {
        let weights = &self.weights;
        let scaled =
            |profile: &Profile, k: usize| (f64::from(profile.factor[k]) * weights[k]) as f32;
        let interleaved = |group: &[Profile]| -> Vec<[f32; ROWS]> {
            let component =
                |k| std::array::from_fn(|row| group.get(row).map_or(0.0, |row| scaled(row, k)));
            (0..weights.len()).map(component).collect()
        };
        let groups: Vec<_> = profiles.chunks(ROWS).map(interleaved).collect();
        let start = |profile: &'p Profile| Kept {
            heap: BinaryHeap::with_capacity(self.top),
            threshold: if self.top == 0 { f32::INFINITY } else { f32::NEG_INFINITY },
            norm: norm((0..weights.len()).map(|k| scaled(profile, k))),
            rated: &profile.rated,
        };
        let mut kept: Vec<Kept> = profiles.iter().map(start).collect();

        let width = VECTORS * S::F32_LANES;
        for (Panel { lines, largest_norm }, first) in self.panels.iter().zip((0..).step_by(PANEL)) {
            let bias = lines[0].0[0] + SLACK * lines[0].0[0].abs();
            let reach = largest_norm * (1.0 + SLACK);
            for (group, kept) in groups.iter().zip(kept.chunks_mut(ROWS)) {
                if kept.iter().all(|kept| bias + kept.norm * reach <= kept.threshold) {
                    continue;
                }
                for from in (0..PANEL).step_by(width) {
                    for (kept, scores) in kept.iter_mut().zip(&scores(simd, group, lines, from)) {
                        let [a, b, c, d] = *scores;
                        let best = simd.max_f32s(simd.max_f32s(a, b), simd.max_f32s(c, d));
                        if simd.reduce_max_f32s(best) > kept.threshold {
                            self.offer(kept, first + from, bytemuck::cast_slice(scores));
                        }
                    }
                }
            }
        }
        kept
    }
}

fn norm(values: impl Iterator<Item = f32>) -> f32 {
    values.map(|value| f64::from(value).powi(2)).sum::<f64>().sqrt() as f32
}

/// The scores of a group of rows for [`VECTORS`] vectors of a panel's columns.
#[inline(always)]
fn scores<S: Simd, const ROWS: usize>(
    simd: S,
    group: &[[f32; ROWS]],
    lines: &[Line],
    from: usize,
) -> [[S::f32s; VECTORS]; ROWS] {
    let load = |line: &Line| -> [S::f32s; VECTORS] {
        let (vectors, _) = S::as_simd_f32s(&line.0[from..][..VECTORS * S::F32_LANES]);
        [vectors[0], vectors[1], vectors[2], vectors[3]]
    };
    let mut sums = [load(&lines[0]); ROWS];
    for (components, line) in group.iter().zip(&lines[1..]) {
        let columns = load(line);
        for row in 0..ROWS {
            let component = simd.splat_f32s(components[row]);
            for vector in 0..VECTORS {
                sums[row][vector] =
                    simd.mul_add_e_f32s(component, columns[vector], sums[row][vector]);
            }
        }
    }
    sums
}

struct Scan<'r, 'p>(&'r Ranking, &'p [Profile]);

impl<'p> WithSimd for Scan<'_, 'p> {
    type Output = Vec<Kept<'p>>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        match S::REGISTER_COUNT {
            32.. => self.0.scan::<S, 6>(simd, self.1),
            _ => self.0.scan::<S, 3>(simd, self.1),
        }
    }
}

#[cfg(test)]
mod tests {
    use cogent_formats::{
        ids::Ids,
        model::{Penalties, Side},
    };
    use cogent_kernels::random::{normal_matrix, stream};
    use ndarray::Array1;

    use super::{super::profile, *};

    #[test]
    fn the_lists_are_those_of_a_full_sort() {
        // Large biases make most panels hopeless, and small ones none.
        for (cols, rank, top, bias) in
            [(333, 7, 10, 0.1), (700, 3, 5, 9.0), (70, 0, 4, 1.0), (9, 2, 20, 1.0)]
        {
            let random = |number, rows, cols| normal_matrix(&mut stream(5, number), rows, cols);
            let side = |number, bias: Array1<f64>| {
                let ids: Vec<String> = (0..bias.len()).map(|id| id.to_string()).collect();
                let factor = random(number, bias.len(), rank).mapv(|x| x as f32);
                Side { ids: Ids::listed(&ids).unwrap().into(), factor, bias }
            };
            let model = LowRank {
                rows: side(0, Array1::zeros(20)),
                cols: side(1, random(2, cols, 1).into_flat() * bias),
                weights: Array1::ones(rank),
                mean: 0.0,
                clip: None,
                penalties: Penalties {
                    lambda: 1.0,
                    reweighting: Default::default(),
                    learned: None,
                    atoms: Array1::ones(rank),
                    weighting: 0.0,
                    bias: None,
                },
                scaling: None,
                implicit: None,
                variances: None,
                rated: None,
            };
            let mut profiles = profile::of_rows(&model, 0..20).unwrap();
            for (profile, first) in profiles.iter_mut().zip(0..) {
                profile.rated = (first..cols as u32).step_by(3).collect();
            }
            for arch in [Arch::new(), Arch::Scalar] {
                for (found, profile) in
                    Ranking::new(&model, None, top).best_on(arch, &profiles).iter().zip(&profiles)
                {
                    let unrated = (0..cols).filter(|&col| !profile.rated.contains(&(col as u32)));
                    let mut all: Vec<_> = unrated
                        .map(|col| (col, profile::predict(profile, &model, Some(col))))
                        .collect();
                    all.sort_by(|a, b| b.1.total_cmp(&a.1));
                    assert_eq!(found, &Vec::from_iter(all.iter().take(top).map(|own| own.0)));
                }
            }
        }
    }
}
