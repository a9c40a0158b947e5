//! A sparse matrix as a list of entries.

use ndarray::Array2;

use crate::limits::{self, check_sparse_shape, reserve};

/// Entries in the order of their file. Each lies within the shape, and may be repeated.
#[derive(Debug, Default)]
pub(crate) struct Triplets {
    pub(crate) shape: [usize; 2],
    pub(crate) entries: Vec<([u32; 2], f64)>,
}

impl Triplets {
    pub(super) fn push(&mut self, place: [u32; 2], value: f64) -> Result<(), String> {
        reserve(&mut self.entries, 1).map(|()| self.entries.push((place, value)))
    }

    fn check(&self) -> Result<(), String> {
        match self.shape {
            [rows, cols] if rows == 0 || cols == 0 => Err(format!("is empty: {rows} × {cols}")),
            shape => check_sparse_shape(shape, self.entries.len()),
        }
    }

    pub(super) fn dense(self) -> Result<Array2<f64>, String> {
        self.check()?;
        let count = limits::cells(&self.shape)?;
        // Zeros that the file does not hold are no different from zeros that unpack from nothing.
        limits::check_expansion(16 * self.entries.len() as u64, 8 * count as u64).map_err(
            |_| format!("is a sparse matrix of shape {:?}, too large to be made dense", self.shape),
        )?;
        let mut values = Vec::new();
        reserve(&mut values, count)?;
        values.resize(count, 0.0);
        for ([row, col], value) in self.entries {
            values[row as usize * self.shape[1] + col as usize] += value;
        }
        Array2::from_shape_vec(self.shape, values).map_err(|cause| cause.to_string())
    }

    /// Compressed rows, with repeats added up.
    pub(super) fn compressed(mut self) -> Result<sprs::CsMatI<f64, u32, usize>, String> {
        self.check()?;
        rayon::slice::ParallelSliceMut::par_sort_by_key(&mut self.entries[..], |entry| entry.0);
        let (mut starts, mut indices, mut values) = (Vec::new(), Vec::new(), Vec::new());
        reserve(&mut starts, self.shape[0] + 1)?;
        reserve(&mut indices, self.entries.len())?;
        reserve(&mut values, self.entries.len())?;
        for same in self.entries.chunk_by(|a, b| a.0 == b.0) {
            let [row, col] = same[0].0;
            starts.resize(row as usize + 1, indices.len());
            indices.push(col);
            values.push(same.iter().map(|entry| entry.1).sum());
        }
        starts.resize(self.shape[0] + 1, indices.len());
        sprs::CsMatI::try_new(self.shape.into(), starts, indices, values)
            .map_err(|(.., cause)| cause.to_string())
    }
}
