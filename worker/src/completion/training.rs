//! A shard's training entries, and the share of them that is set aside for validation.

use cogent_common::{
    Result,
    completion::{Entries, Scored, Setup, SparseRows},
    random::mix,
};

use super::kernels::Indices;

pub(super) struct Training {
    /// Its indices are in bounds: sprs checked them, and entries only move within their row.
    matrix: SparseRows,
    /// In the order of rows and then of columns.
    pub(super) held_out: Vec<Scored>,
    /// `count^α` for each row, the count being at least 1.
    pub(super) weights: Vec<f32>,
    first_row: usize,
}

impl Training {
    pub(super) fn new(entries: Entries, first_row: usize) -> Result<Self> {
        let matrix = entries.into_matrix()?;
        Ok(Self { weights: vec![1.0; matrix.rows()], matrix, held_out: Vec::new(), first_row })
    }

    /// Rows and columns.
    pub(super) fn shape(&self) -> (usize, usize) {
        self.matrix.shape()
    }

    pub(super) fn bytes(&self) -> u64 {
        (8 * self.matrix.nnz() + 20 * self.held_out.len() + 12 * self.matrix.rows()) as u64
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
                if mix(row_seed, col.into()) < cutoff {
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
    for (row, start) in starts.iter_mut().enumerate() {
        *start += held_out.partition_point(|entry| (entry.row as usize) < row);
    }
    *held_out = Vec::new();
}
