//! The passes that copy columns of a shard: for Gram matrices, or for the coordinator.

use std::ops::Range;

use cogent_common::{
    Result,
    fold::Fold,
    linear::Columns,
    shards::{Part, Reply},
    well_formed,
};
use cogent_kernels::{
    dense::{add_gram, add_product},
    lines::rows_of,
};
use ndarray::{Array2, Array3, ArrayView2, aview1, s};

use super::passes::Operator;
use crate::{shard::wrong_kind, simd::arch};

// No timing that supports these two values is on record.
/// The rows that one product of a Gram pass takes, and the columns that are rounded together.
pub(super) const GRAM_ROWS: usize = 256;
const TILE_COLUMNS: usize = 16;

impl Operator {
    /// `√W B` on these rows and columns, transposed.
    fn tile(&self, rows: Range<usize>, columns: &[usize], roots: &[f64]) -> Result<Array2<f64>> {
        let mut tile = Array2::zeros((columns.len(), rows.len()));
        self.matrix.gather(rows.clone(), columns, tile.view_mut())?;
        for (mut line, &j) in tile.rows_mut().into_iter().zip(columns) {
            let (mut mean, scale) = (self.frame.means[j], self.frame.scales[j]);
            if let Some(centred) = self.far.get(j, rows.clone()) {
                line.assign(&centred);
                mean = 0.0;
            }
            line.zip_mut_with(&aview1(&roots[rows.clone()]), |x, root| {
                *x = (*x - mean) * scale * root
            });
        }
        Ok(tile)
    }

    fn roots(&self) -> Vec<f64> {
        self.training.iter().map(|weight| weight.sqrt()).collect()
    }

    pub(super) fn gram(&self, columns: &[u32], new: usize) -> Result<Reply> {
        well_formed!(new <= columns.len(), "request: more new columns than columns");
        let (columns, height, roots) = (self.own(columns)?.1, self.weights.len(), self.roots());
        let mut gram = Array2::zeros((new, columns.len()));
        for start in (0..height).step_by(GRAM_ROWS) {
            let tile = self.tile(start..height.min(start + GRAM_ROWS), &columns, &roots)?;
            add_product(gram.view_mut(), 1.0, tile.slice(s![columns.len() - new.., ..]), tile.t());
        }
        Ok(Reply::sums(gram.into_raw_vec_and_offset().0))
    }

    pub(super) fn fold_grams(&self, kind: Fold) -> Result<Reply> {
        let ((height, width), roots) = (self.matrix.dim(), self.roots());
        let (count, side) = (kind.count.get() as usize, width + self.targets.nrows() + 1);
        let mut grams = Array3::zeros((count, side, side));
        let all = Vec::from_iter(0..width);
        for start in (0..height).step_by(count * GRAM_ROWS) {
            let band = start..height.min(start + count * GRAM_ROWS);
            // Where rows are contiguous, and no column is far, they need not be turned twice.
            let direct = self
                .matrix
                .dense()
                .filter(|all| all.strides()[1] == 1 && self.frame.far.is_empty());
            let tile =
                direct.is_none().then(|| self.tile(band.clone(), &all, &roots)).transpose()?;
            let mut lines = vec![Vec::with_capacity((GRAM_ROWS + 1) * side); count];
            for row in band.filter(|&row| roots[row] > 0.0) {
                let (line, root) = (&mut lines[kind.of(self.first_row + row)], roots[row]);
                if let Some(dense) = direct {
                    let frame = self.frame.means.iter().zip(&self.frame.scales);
                    let values = rows_of(dense)(row).iter().zip(frame);
                    line.extend(values.map(|(x, (mean, scale))| (x - mean) * scale * root));
                }
                tile.iter().for_each(|tile| line.extend(tile.column(row - start)));
                for (task, y) in self.targets.column(row).into_iter().enumerate() {
                    let [mean, remainder] = self.frame.target_mean(task);
                    line.push((y - mean - remainder) * root);
                }
                line.push(root);
            }
            for (gram, lines) in grams.outer_iter_mut().zip(&lines) {
                let lines = ArrayView2::from_shape((lines.len() / side, side), lines);
                add_gram(gram, lines.expect("the lines are whole"));
            }
        }
        Ok(Reply::sums(grams.into_raw_vec_and_offset().0))
    }

    pub(super) fn stored(&self, columns: &[u32]) -> Result<Reply> {
        let mut out = Columns::default();
        for j in self.own(columns)?.1 {
            let (rows, values) = self.matrix.column(j).ok_or_else(wrong_kind)?;
            out.rows.extend(rows.iter().map(|row| row + self.first_row as u32));
            out.exact.extend(values);
            out.lengths.push(rows.len() as u32);
        }
        Ok(Part::Columns(out).into())
    }

    pub(super) fn columns(&self, columns: &[u32], rounded: bool) -> Result<Reply> {
        let (mut out, roots) = (Columns::default(), self.roots());
        for columns in self.own(columns)?.1.chunks(TILE_COLUMNS) {
            let tile = self.tile(0..roots.len(), columns, &roots)?;
            out.squares.extend(tile.rows().into_iter().map(|line| line.dot(&line)));
            match rounded {
                true => arch().dispatch(
                    #[inline(always)]
                    || round(tile.view(), &mut out),
                ),
                false => out.exact.extend(tile.iter()),
            }
        }
        Ok(Part::Columns(out).into())
    }
}

/// Rounds each line to 16 bits, in steps that put its largest value at the end of their range.
#[inline(always)]
fn round(lines: ArrayView2<f64>, out: &mut Columns) {
    /// Adding this leaves a small number, rounded to a whole one, in the lowest bits.
    const SHIFT: f64 = (3_u64 << 51) as f64;
    for line in (0..lines.nrows()).map(rows_of(lines)) {
        let largest = f64::from_bits(line.iter().fold(0, |most, x| x.abs().to_bits().max(most)));
        let step = (largest / f64::from(i16::MAX)).max(f64::MIN_POSITIVE);
        let (per_step, start) = (step.recip(), out.rounded.len());
        out.rounded.resize(start + line.len(), 0);
        for (rounded, x) in out.rounded[start..].iter_mut().zip(line) {
            *rounded = (x * per_step + SHIFT).to_bits() as i16;
        }
        out.steps.push(step);
    }
}
