//! The working columns of a wide, dense Φ, rounded to 16 bits and stored by rows.
//!
//! A product with `PᵀP` then reads an eighth of the bytes that two passes over the exact columns
//! would, and costs no round trip. It only steers the search: every objective, gradient and gap
//! comes from Φ itself, so rounding slows convergence a little and does not limit accuracy.

use cogent_common::linear::Columns;
use cogent_kernels::lines::{ROUNDED_LANES, normal_product};
use rayon::prelude::*;

/// The rows are summed in this many pieces, whatever the number of threads. The count is a
/// judgement, with no measurement on record.
const PIECES: usize = 16;
/// The rows that take one cache line of a column.
const TILE_ROWS: usize = 32;

#[derive(Default)]
pub(super) struct Panel {
    rows: Vec<Vec<i16>>,
    /// What one unit of each column stands for.
    steps: Vec<f64>,
}

impl Panel {
    /// The number of columns.
    pub(super) fn width(&self) -> usize {
        self.steps.len()
    }

    /// Moves the columns `kept` to the front, none of them to the right, and makes room for `width`.
    pub(super) fn rearrange(&mut self, kept: &[usize], height: usize, width: usize) {
        let moves: Vec<_> =
            kept.iter().copied().enumerate().filter(|(to, from)| to != from).collect();
        moves.iter().for_each(|&(to, from)| self.steps[to] = self.steps[from]);
        self.steps.resize(width, 0.0);
        self.rows.resize(height, Vec::new());
        self.rows.par_iter_mut().for_each(|row| {
            moves.iter().for_each(|&(to, from)| row[to] = row[from]);
            row.resize(width.next_multiple_of(ROUNDED_LANES), 0);
        });
    }

    /// Puts the columns of `runs` at `places`.
    pub(super) fn fill(&mut self, places: &[usize], runs: &[Columns]) {
        let steps = runs.iter().flat_map(|run| &run.steps);
        places.iter().zip(steps).for_each(|(&place, &step)| self.steps[place] = step);
        let height = self.rows.len();
        let columns: Vec<&[i16]> = runs.iter().flat_map(|run| run.rounded.chunks(height)).collect();
        self.rows.par_chunks_mut(TILE_ROWS).enumerate().for_each(|(tile, rows)| {
            for (columns, places) in columns.chunks(TILE_ROWS).zip(places.chunks(TILE_ROWS)) {
                let mut square = [[0; TILE_ROWS]; TILE_ROWS];
                for (line, column) in square.iter_mut().zip(columns) {
                    line[..rows.len()].copy_from_slice(&column[tile * TILE_ROWS..][..rows.len()]);
                }
                for (at, row) in rows.iter_mut().enumerate() {
                    places.iter().zip(&square).for_each(|(&place, line)| row[place] = line[at]);
                }
            }
        });
    }

    /// `out += PᵀP x`.
    pub(super) fn add_product(&self, x: &[f64], out: &mut [f64]) {
        let scaled = || x.iter().zip(&self.steps).map(|(x, step)| x * step);
        let largest = scaled().fold(f64::MIN_POSITIVE, |most, x| x.abs().max(most));
        let mut vector: Vec<f32> = scaled().map(|x| (x / largest) as f32).collect();
        vector.resize(x.len().next_multiple_of(ROUNDED_LANES), 0.0);
        let pieces = self.rows.par_chunks(self.rows.len().div_ceil(PIECES));
        let sums: Vec<_> =
            pieces.map(|rows| normal_product(pulp::Arch::new(), rows, &vector)).collect();
        for sum in sums {
            for (out, (&sum, step)) in out.iter_mut().zip(sum.iter().zip(&self.steps)) {
                *out += f64::from(sum) * step * largest;
            }
        }
    }
}
