//! A compressed sparse matrix in a scratch file, so that it can be sharded without being held whole.

use std::{ops::Range, path::Path};

use cogent_common::{Error, Result};

use super::{
    Sparse,
    triplets::{RUN_ENTRIES, Triplet, Triplets, compress},
};
use crate::spool::{Spool, Ticket};

/// Compressed rows or columns, of which memory holds only where each begins.
pub struct SparseFile {
    shape: (usize, usize),
    by_rows: bool,
    starts: Vec<usize>,
    /// Runs of lines: the first of each, its indices and its values.
    pieces: Vec<(usize, Ticket, Ticket)>,
}

impl SparseFile {
    /// Deals the entries of the file at `path` out to runs of lines, and then sorts each run.
    pub(crate) fn new(
        triplets: Triplets,
        by_rows: bool,
        path: &Path,
        scratch: &Path,
    ) -> Result<Self> {
        triplets.check().map_err(|cause| Error::input(path, cause))?;
        let (shape, outer) = (triplets.shape, usize::from(!by_rows));
        let mut counts = vec![0; shape[outer]];
        for run in triplets.runs() {
            run?.iter().for_each(|entry| counts[entry.place[outer] as usize] += 1);
        }
        let (mut firsts, mut held) = (vec![0], 0);
        for (line, count) in counts.into_iter().enumerate() {
            if held >= RUN_ENTRIES {
                firsts.push(line);
                held = 0;
            }
            held += count;
        }

        let (spool, mut partitioned) =
            (Spool::new(Some(scratch))?, Vec::from_iter(firsts.iter().map(|_| Vec::new())));
        for run in triplets.runs() {
            let mut buckets = vec![Vec::new(); firsts.len()];
            for Triplet { place, value } in run? {
                let piece = firsts.partition_point(|&first| first <= place[outer] as usize) - 1;
                buckets[piece].push(Triplet {
                    place: [place[outer] - firsts[piece] as u32, place[1 - outer]],
                    value,
                });
            }
            for (bucket, tickets) in
                buckets.iter().zip(&mut partitioned).filter(|own| !own.0.is_empty())
            {
                tickets.push(spool.put_numbers(bucket)?);
            }
        }
        drop(triplets);

        let mut file = Self { shape: shape.into(), by_rows, starts: vec![0], pieces: Vec::new() };
        let sorted = Spool::new(Some(scratch))?;
        firsts.push(shape[outer]);
        for (lines, tickets) in firsts.windows(2).zip(partitioned) {
            let entries = tickets.iter().map(Ticket::numbers).collect::<Result<Vec<_>>>()?.concat();
            let piece = compress([lines[1] - lines[0], shape[1 - outer]], entries);
            let (starts, indices, values) =
                piece.map_err(|cause| Error::input(path, cause))?.into_raw_storage();
            let before = file.starts[lines[0]];
            file.starts.extend(starts[1..].iter().map(|start| before + start));
            file.pieces.push((
                lines[0],
                sorted.put_numbers(&indices)?,
                sorted.put_numbers(&values)?,
            ));
        }
        Ok(file)
    }

    pub fn shape(&self) -> (usize, usize) {
        self.shape
    }

    /// Where each line begins among the values, and where the last ends.
    pub fn starts(&self) -> &[usize] {
        &self.starts
    }

    /// Some of the rows or, if it is held by columns, of the columns.
    pub fn lines(&self, lines: Range<usize>) -> Result<Sparse> {
        let wanted = self.starts[lines.start]..self.starts[lines.end];
        let (mut indices, mut values) = (Vec::new(), Vec::new());
        let first = self.pieces.partition_point(|piece| piece.0 <= lines.start) - 1;
        for piece in self.pieces[first..].iter().take_while(|piece| piece.0 < lines.end) {
            let (skipped, left) =
                (wanted.start.saturating_sub(self.starts[piece.0]), wanted.len() - values.len());
            indices.extend(piece.1.numbers::<u32>()?.into_iter().skip(skipped).take(left));
            values.extend(piece.2.numbers::<f64>()?.into_iter().skip(skipped).take(left));
        }
        let starts = self.starts[lines.start..=lines.end].iter().map(|start| start - wanted.start);
        let inner = if self.by_rows { self.shape.1 } else { self.shape.0 };
        let matrix = Sparse::try_new((lines.len(), inner), starts.collect(), indices, values)
            .map_err(|(.., cause)| Error::Malformed(format!("scratch file: {cause}")))?;
        Ok(if self.by_rows { matrix } else { matrix.transpose_into() })
    }
}

#[cfg(test)]
mod tests {
    use cogent_kernels::random::stream;
    use rand::Rng;

    use super::*;

    #[test]
    fn every_run_of_lines_is_that_of_the_matrix_in_memory() {
        let folder = tempfile::tempdir().unwrap();
        let triplets = |scratch| {
            let (mut triplets, generator) = (Triplets::new(scratch).unwrap(), &mut stream(1, 0));
            for _ in 0..100 {
                let place = [generator.random_range(2..9), generator.random_range(1..12)];
                triplets.push(place, generator.random()).unwrap();
            }
            (triplets.shape, triplets.first_col) = ([10, 13], 1);
            triplets
        };
        let rows = triplets(None).compressed().unwrap();
        for whole in [rows.to_csc(), rows] {
            let (path, count) = (folder.path(), whole.outer_dims());
            let file = SparseFile::new(triplets(Some(path)), whole.is_csr(), path, path).unwrap();
            assert!(file.pieces.len() > 4 && whole.nnz() < 100);
            for lines in (0..count).flat_map(|first| (first + 1..=count).map(move |end| first..end))
            {
                let (found, expected) =
                    (file.lines(lines.clone()).unwrap(), whole.slice_outer(lines));
                assert_eq!((found.storage(), found.nnz()), (expected.storage(), expected.nnz()));
                assert_eq!(found.to_dense(), expected.to_dense());
            }
        }
    }
}
