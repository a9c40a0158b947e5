//! A sparse matrix as a list of entries, in memory or in a scratch file.

use std::path::Path;

use cogent_common::Result;
use ndarray::Array2;
use rayon::prelude::*;

use super::Sparse;
use crate::{
    limits::{self, check_sparse_shape, reserve},
    spool::{Spool, Ticket},
};

/// The entries that are in memory at once, where there is a scratch file.
pub(crate) const RUN_ENTRIES: usize = if cfg!(test) { 7 } else { 1 << 20 };

#[derive(Debug, Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Triplet {
    pub(crate) place: [u32; 2],
    pub(crate) value: f64,
}

/// Entries in the order of their file. Each lies within the shape, and may be repeated.
pub(crate) struct Triplets {
    pub(crate) shape: [usize; 2],
    /// What the places call the first column.
    pub(crate) first_col: u32,
    scratch: Option<Spool>,
    spooled: Vec<Ticket>,
    latest: Vec<Triplet>,
}

impl Triplets {
    /// An empty list, which is kept in the folder `scratch` if there is one.
    pub(crate) fn new(scratch: Option<&Path>) -> Result<Self> {
        let scratch = scratch.map(|folder| Spool::new(Some(folder))).transpose()?;
        Ok(Self { shape: [0; 2], first_col: 0, scratch, spooled: Vec::new(), latest: Vec::new() })
    }

    pub(crate) fn push(&mut self, place: [u32; 2], value: f64) -> Result<(), String> {
        if let Some(spool) = self.scratch.as_ref().filter(|_| self.latest.len() == RUN_ENTRIES) {
            self.spooled.push(spool.put_numbers(&self.latest).map_err(|cause| cause.to_string())?);
            self.latest.clear();
        }
        reserve(&mut self.latest, 1).map(|()| self.latest.push(Triplet { place, value }))
    }

    fn count(&self) -> usize {
        self.spooled.len() * RUN_ENTRIES + self.latest.len()
    }

    /// The entries, some at a time.
    pub(crate) fn runs(&self) -> impl Iterator<Item = Result<Vec<Triplet>>> {
        let spooled = self.spooled.iter().map(Ticket::numbers);
        let runs = spooled.chain(self.latest.chunks(RUN_ENTRIES).map(|run| Ok(run.to_vec())));
        runs.map(|run| run.map(|run| shifted(run, self.first_col)))
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        match self.shape {
            [rows, cols] if rows == 0 || cols == 0 => Err(format!("is empty: {rows} × {cols}")),
            shape => check_sparse_shape(shape, self.count()),
        }
    }

    pub(crate) fn dense(self) -> Result<Array2<f64>, String> {
        self.check()?;
        let count = limits::cells(&self.shape)?;
        // Zeros that the file does not hold are no different from zeros that unpack from nothing.
        limits::check_expansion(16 * self.count() as u64, 8 * count as u64).map_err(|_| {
            format!("is a sparse matrix of shape {:?}, too large to be made dense", self.shape)
        })?;
        let mut values = Vec::new();
        reserve(&mut values, count)?;
        values.resize(count, 0.0);
        for run in self.runs() {
            for Triplet { place: [row, col], value } in run.map_err(|cause| cause.to_string())? {
                values[row as usize * self.shape[1] + col as usize] += value;
            }
        }
        Array2::from_shape_vec(self.shape, values).map_err(|cause| cause.to_string())
    }

    /// Compressed rows, from a list that has no scratch file.
    pub(crate) fn compressed(self) -> Result<Sparse, String> {
        self.check()?;
        compress(self.shape, shifted(self.latest, self.first_col))
    }
}

fn shifted(mut run: Vec<Triplet>, first_col: u32) -> Vec<Triplet> {
    run.iter_mut().for_each(|entry| entry.place[1] -= first_col);
    run
}

/// Compressed rows, with repeats added up in their order.
pub(crate) fn compress(shape: [usize; 2], mut entries: Vec<Triplet>) -> Result<Sparse, String> {
    // A file that goes by columns is in order once it is dealt out to the rows.
    if !entries.is_sorted_by_key(|entry| entry.place[0]) {
        let (mut next, mut dealt) = (Vec::new(), Vec::new());
        reserve(&mut next, shape[0] + 1)?;
        reserve(&mut dealt, entries.len())?;
        next.resize(shape[0] + 1, 0);
        entries.iter().for_each(|entry| next[entry.place[0] as usize + 1] += 1);
        (0..shape[0]).for_each(|row| next[row + 1] += next[row]);
        dealt.extend_from_slice(&entries);
        for entry in std::mem::replace(&mut entries, dealt) {
            entries[next[entry.place[0] as usize]] = entry;
            next[entry.place[0] as usize] += 1;
        }
    }
    let rows = entries.par_chunk_by_mut(|a, b| a.place[0] == b.place[0]);
    rows.for_each(|row| row.sort_by_key(|entry| entry.place[1]));
    let (mut starts, mut indices, mut values) = (Vec::new(), Vec::new(), Vec::new());
    reserve(&mut starts, shape[0] + 1)?;
    reserve(&mut indices, entries.len())?;
    reserve(&mut values, entries.len())?;
    for same in entries.chunk_by(|a, b| a.place == b.place) {
        let [row, col] = same[0].place;
        starts.resize(row as usize + 1, indices.len());
        indices.push(col);
        values.push(same.iter().map(|entry| entry.value).sum());
    }
    starts.resize(shape[0] + 1, indices.len());
    Sparse::try_new(shape.into(), starts, indices, values).map_err(|(.., cause)| cause.to_string())
}
