//! A shard's training entries, and the share of them that is set aside for validation.

use std::sync::Arc;

use cogent_common::{
    Result,
    completion::{Entries, Listed, Scored, Setup, SparseRows},
    random::mix,
};

use super::kernels::Indices;

pub(super) struct Training {
    /// Its indices are in bounds: sprs checked them, and entries only move within their row.
    matrix: SparseRows,
    /// The columns that the matrix's own numbers stand for, unless it has the job's numbers.
    pub(super) listed: Option<Arc<Listed>>,
    /// The job's number of columns.
    pub(super) all_cols: usize,
    /// In the order of rows and then of columns, with the matrix's own numbers.
    pub(super) held_out: Vec<Scored>,
    /// `count^α` for each row, the count being at least 1.
    pub(super) weights: Vec<f32>,
    first_row: usize,
}

impl Training {
    pub(super) fn new(entries: Entries, first_row: usize) -> Result<Self> {
        let whole = entries.into_matrix()?;
        let (all_cols, weights) = (whole.cols(), vec![1.0; whole.rows()]);
        let (matrix, listed) = renumbered(whole);
        Ok(Self { matrix, listed, all_cols, held_out: Vec::new(), weights, first_row })
    }

    /// The job's number for one of the matrix's columns.
    pub(super) fn job_col(&self, col: u32) -> u32 {
        self.listed.as_ref().map_or(col, |listed| listed.0[col as usize])
    }

    /// Rows, and columns in the matrix's own numbers.
    pub(super) fn shape(&self) -> (usize, usize) {
        self.matrix.shape()
    }

    pub(super) fn bytes(&self) -> u64 {
        let listed = self.listed.as_ref().map_or(0, |listed| 4 * listed.0.len());
        (8 * self.matrix.nnz() + 20 * self.held_out.len() + 12 * self.matrix.rows() + listed) as u64
    }

    /// The columns and values of one row.
    #[inline(always)]
    pub(super) fn row(&self, row: usize) -> (Indices<'_>, &[f32]) {
        let span = self.matrix.indptr().outer_inds_sz(row);
        // SAFETY: the matrix's indices are below its number of columns.
        let indices = unsafe {
            Indices::new(&self.matrix.indices()[span.start..], span.len(), self.matrix.cols())
        };
        (indices, &self.matrix.data()[span])
    }

    /// Takes back what was set aside, sets aside what `setup` asks, and weighs the rows.
    pub(super) fn prepare(&mut self, setup: &Setup) {
        if !self.held_out.is_empty() || setup.holdout > 0.0 {
            let shape = self.shape();
            let matrix = std::mem::replace(&mut self.matrix, SparseRows::zero((0, 0)));
            let (mut starts, mut indices, mut values) = matrix.into_raw_storage();
            take_back(&mut self.held_out, &mut starts, &mut indices, &mut values);
            if setup.holdout > 0.0 {
                self.set_aside(setup, &mut starts, &mut indices, &mut values);
            }
            self.matrix = SparseRows::new(shape, starts, indices, values);
        }
        let weight =
            |row: std::ops::Range<usize>| (row.len().max(1) as f64).powf(setup.weighting) as f32;
        self.weights = self.matrix.indptr().iter_outer_sz().map(weight).collect();
    }

    /// Moves entries out in place. The choice hashes the entry's position in the whole matrix, so
    /// it does not depend on the shards.
    fn set_aside(
        &mut self,
        setup: &Setup,
        starts: &mut [usize],
        indices: &mut Vec<u32>,
        values: &mut Vec<f32>,
    ) {
        let cutoff = (setup.holdout * u64::MAX as f64) as u64;
        let mut kept = 0;
        for row in 0..starts.len() - 1 {
            let row_seed = mix(setup.seed, self.first_row.wrapping_add(row) as u64);
            for at in std::mem::replace(&mut starts[row], kept)..starts[row + 1] {
                let (col, value) = (indices[at], values[at]);
                if mix(row_seed, self.job_col(col).into()) < cutoff {
                    self.held_out.push(Scored { row: row as u32, col, value });
                } else {
                    (indices[kept], values[kept]) = (col, value);
                    kept += 1;
                }
            }
        }
        starts[starts.len() - 1] = kept;
        indices.truncate(kept);
        values.truncate(kept);
    }
}

/// The matrix without its empty columns, and the list of the others, if they are the fewer. With
/// more, picking them out of each request would cost more than it saves.
fn renumbered(matrix: SparseRows) -> (SparseRows, Option<Arc<Listed>>) {
    let (rows, cols) = matrix.shape();
    let mut touched = vec![0_u64; cols.div_ceil(64)];
    let count =
        |touched: &[u64]| touched.iter().map(|bits| bits.count_ones() as usize).sum::<usize>();
    for some in matrix.indices().chunks(cols) {
        some.iter().for_each(|&col| touched[col as usize / 64] |= 1 << (col % 64));
        if 2 * count(&touched) >= cols {
            return (matrix, None);
        }
    }
    let (mut listed, mut before) = (Vec::new(), Vec::new());
    for (word, &bits) in touched.iter().enumerate() {
        before.push(listed.len() as u32);
        let set = (0..u64::BITS - bits.leading_zeros()).filter(|bit| bits >> bit & 1 == 1);
        listed.extend(set.map(|bit| 64 * word as u32 + bit));
    }
    let (starts, mut indices, values) = matrix.into_raw_storage();
    for col in &mut indices {
        let word = *col as usize / 64;
        *col = before[word] + (touched[word] & ((1 << (*col % 64)) - 1)).count_ones();
    }
    (SparseRows::new((rows, listed.len()), starts, indices, values), Some(Listed(listed).into()))
}

/// Merges `held_out` back in place, from the end.
fn take_back(
    held_out: &mut Vec<Scored>,
    starts: &mut [usize],
    indices: &mut Vec<u32>,
    values: &mut Vec<f32>,
) {
    let mut end = indices.len();
    indices.resize(end + held_out.len(), 0);
    values.resize(end + held_out.len(), 0.0);
    let original = starts.to_vec();
    for (before, entry) in held_out.iter().enumerate().rev() {
        let row = original[entry.row as usize]..original[entry.row as usize + 1].min(end);
        let at = row.start + indices[row].partition_point(|&col| col < entry.col);
        indices.copy_within(at..end, at + before + 1);
        values.copy_within(at..end, at + before + 1);
        (indices[at + before], values[at + before]) = (entry.col, entry.value);
        end = at;
    }
    let mut before = 0;
    for (row, start) in starts.iter_mut().enumerate() {
        before += held_out[before..].iter().take_while(|entry| (entry.row as usize) < row).count();
        *start += before;
    }
    *held_out = Vec::new();
}
