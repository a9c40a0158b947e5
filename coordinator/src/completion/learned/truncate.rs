//! Which atoms of a learned model stay, and the turn that keeps them singular vectors.

use cogent_common::{Result, completion::Pass};
use cogent_kernels::step::Ridge;
use ndarray::{Array1, Array2, Axis, concatenate, s};

use super::Factors;
use crate::completion::{link::Link, truncate::Singular};

/// An atom leaves once it explains less than this share of the noise's variance. The share is a
/// judgement, with no measurement on record.
const WEAKEST: f64 = 1e-5;

impl Factors {
    /// Drops the atoms without which the validation error would be lower, by more than two standard
    /// errors, and says if there were any. The priors take every entry's noise to be the same, so an
    /// atom that only fits a few noisy rows or columns can pass for a real one.
    pub(super) fn drop_harmful(&mut self, link: &mut Link) -> Result<bool> {
        let (reply, rank) = (link.pass(Pass::Validate(self.columns.clone()))?, self.rank());
        let [slopes, curvatures] = reply.split([rank, rank])?;
        let is_harmful =
            |k: usize| slopes[k] + 0.5 * curvatures[k] < -2.0 * (self.noise * curvatures[k]).sqrt();
        let kept: Vec<usize> = (0..rank).filter(|&k| !is_harmful(k)).collect();
        if kept.len() < rank {
            self.rebase(link, &kept)?;
            self.strengths = self.strengths.slice(s![..self.rank()]).to_owned();
        }
        Ok(kept.len() < rank)
    }

    /// The atoms that have not faded.
    pub(super) fn surviving(&self) -> Vec<usize> {
        (0..self.rank()).filter(|&k| self.strengths[k] > WEAKEST * self.noise).collect()
    }

    /// Drops all atoms but the `kept`, and turns the learned ones, and apart from them the tail,
    /// into singular vectors of `D_r X D_c`. Sweeps would take long to find that turn themselves.
    pub(super) fn rebase(&mut self, link: &mut Link, kept: &[usize]) -> Result<()> {
        let rank = self.rank();
        if rank == 0 {
            return Ok(());
        }
        let factor = &self.columns.factor;
        let grams = [link.gram(rank)?, factor.weighted_product(&self.col_weights, factor)];
        let (mut turns, mut roots, mut learned) =
            ([(); 2].map(|()| Array2::zeros((rank, 0))), Vec::new(), None);
        for group in [0..self.learned, self.learned..rank] {
            let kept: Vec<usize> = group.filter(|k| kept.contains(k)).collect();
            let [rows, cols] =
                grams.each_ref().map(|gram| gram.select(Axis(0), &kept).select(Axis(1), &kept));
            let norms = cols.diag().sqrt();
            let unit = cols / &norms / norms.view().insert_axis(Axis(1));
            let Singular { values, rows, cols } = Singular::of(rows.view(), unit.view(), &norms)?;
            let parts = [rows, cols / norms.insert_axis(Axis(1))].map(|turn| turn * values.sqrt());
            for (turn, part) in turns.iter_mut().zip(parts) {
                let mut whole = Array2::zeros((rank, values.len()));
                kept.iter().zip(part.rows()).for_each(|(&k, row)| whole.row_mut(k).assign(&row));
                *turn = concatenate![Axis(1), *turn, whole];
            }
            roots.extend(values.sqrt());
            learned.get_or_insert(roots.len());
        }
        self.learned = learned.unwrap_or(0);

        // Variances turn with the squares of the rotation.
        for side in 0..2 {
            let ridge = &self.ridges[side];
            let variances =
                ridge.constant.mapv(|ridge| if ridge > 0.0 { ridge.recip() } else { 0.0 });
            let variances = variances.dot(&turns[side].pow2());
            self.ridges[side] = Ridge {
                constant: variances
                    .mapv(|variance| if variance > 0.0 { variance.recip() } else { 0.0 }),
                per_entry: ridge.per_entry.dot(&turns[1 - side].pow2()),
                weighted: Array1::zeros(roots.len()),
            };
            self.ridges[side]
                .weighted
                .slice_mut(s![self.learned..])
                .fill(self.tail_penalty.unwrap_or(0.0));
        }
        let [rows, cols] = turns.map(|turn| turn.mapv(|x| x as f32));
        self.columns.turn(cols);
        self.norms = [roots.clone().into(), roots.into()];
        link.pass(Pass::Rotate(rows)).map(drop)
    }
}
