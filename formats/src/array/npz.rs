//! Sparse matrices as `scipy.sparse.save_npz` writes them.

use std::{io::Read, path::Path, rc::Rc};

use cogent_common::{Error, Result};
use cogent_kernels::panel::MAX_SIDE;

use super::{
    Triplets,
    npy::{CHUNK_VALUES, Header},
};
use crate::{
    input::Archive,
    spool::{Spool, Ticket},
    text::shown,
};

struct Arrays(Archive, Spool);

/// An array in row-major order, which is fast to read from one end to the other.
#[derive(Clone)]
struct Numbers {
    shape: Vec<usize>,
    chunks: Rc<[Ticket]>,
    /// The number of the chunk that was last read, and its values.
    latest: (usize, Vec<f64>),
}

impl Numbers {
    fn count(&self) -> usize {
        self.shape.iter().product()
    }

    fn value(&mut self, at: usize) -> Result<f64, String> {
        let chunk = at / CHUNK_VALUES;
        if self.latest.0 != chunk {
            self.latest = (chunk, self.chunks[chunk].numbers().map_err(|cause| cause.to_string())?);
        }
        Ok(self.latest.1[at % CHUNK_VALUES])
    }

    fn index(&mut self, at: usize) -> Result<i64, String> {
        self.value(at).map(|value| value as i64)
    }
}

impl Arrays {
    fn numbers(&mut self, name: &str) -> Result<Numbers, String> {
        let mut member =
            self.0.member(&format!("{name}.npy")).map_err(|cause| cause.to_string())?;
        let mut chunks = Vec::new();
        let keep = |values: &[f64]| {
            self.1
                .put_numbers(values)
                .map(|chunk| chunks.push(chunk))
                .map_err(|cause| cause.to_string())
        };
        let shape = Header::read(&mut member)
            .and_then(|header| header.for_each_in_order(&mut member, keep).map(|()| header.shape));
        let shape = shape.map_err(|cause| format!("its {name}.npy {cause}"))?;
        Ok(Numbers { shape, chunks: chunks.into(), latest: (usize::MAX, Vec::new()) })
    }

    fn integers(&mut self, name: &str) -> Result<Vec<i64>, String> {
        let mut numbers = self.numbers(name)?;
        (0..numbers.count()).map(|at| numbers.index(at)).collect()
    }

    fn format(&mut self) -> Result<Vec<u8>, String> {
        let mut member = self.0.member("format.npy").map_err(|cause| cause.to_string())?;
        Header::read(&mut member)?;
        let mut name = Vec::new();
        member.take(64).read_to_end(&mut name).map_err(|cause| cause.to_string())?;
        // The name is bytes or UTF-32, by the version of SciPy.
        name.retain(|&byte| byte != 0);
        Ok(name)
    }
}

const DISAGREE: &str = "is a sparse matrix whose arrays disagree";

fn triplets(arrays: &mut Arrays, mut triplets: Triplets) -> Result<Triplets, String> {
    let format = arrays.format()?;
    let shape = match arrays.integers("shape")?[..] {
        [rows, cols] if [rows, cols].iter().all(|side| (0..=MAX_SIDE as i64).contains(side)) => {
            [rows, cols]
        }
        [rows, cols] => {
            return Err(format!("is {rows} × {cols}, and the limit for a side is {MAX_SIDE}"));
        }
        ref shape => return Err(format!("expected a matrix, found {} axes", shape.len())),
    };
    let mut data = arrays.numbers("data")?;
    let data_shape = data.shape.clone();
    triplets.shape = shape.map(|side| side as usize);
    let inside =
        |place: [i64; 2]| place.iter().zip(shape).all(|(index, side)| (0..side).contains(index));
    let mut push = |place: [i64; 2], value| match inside(place) {
        true => triplets.push(place.map(|index| index as u32), value),
        false => Err(format!("has an entry at {place:?}, outside its shape {shape:?}")),
    };
    match (&format[..], &data_shape[..]) {
        (b"coo", &[count]) => {
            let (mut rows, mut cols, skipped) = match arrays.0.has("coords.npy") {
                true => arrays.numbers("coords").map(|both| (both.clone(), both, count))?,
                false => (arrays.numbers("row")?, arrays.numbers("col")?, 0),
            };
            if [rows.count(), cols.count()] != [skipped + count; 2] {
                return Err(DISAGREE.into());
            }
            (0..count).try_for_each(|at| {
                push([rows.index(at)?, cols.index(skipped + at)?], data.value(at)?)
            })?;
        }
        (b"csr" | b"csc", &[count]) | (b"bsr", &[count, _, _]) => {
            let (starts, mut indices) = (arrays.integers("indptr")?, arrays.numbers("indices")?);
            let ends = (starts.first(), starts.last());
            if indices.count() != count
                || !starts.is_sorted()
                || ends != (Some(&0), Some(&(count as i64)))
            {
                return Err(DISAGREE.into());
            }
            let [height, width] =
                [1, 2].map(|axis| data_shape.get(axis).map_or(1, |&side| side as i64));
            let mut positions = 0..data.count();
            for (span, outer) in starts.windows(2).zip(0_i64..) {
                for block in span[0] as usize..span[1] as usize {
                    let inner = indices.index(block)?;
                    let [row, col] = if format == b"csc" { [inner, outer] } else { [outer, inner] };
                    for (at, position) in (0..height * width).zip(&mut positions) {
                        let place = |block: i64, side, within| {
                            block.saturating_mul(side).saturating_add(within)
                        };
                        push(
                            [place(row, height, at / width), place(col, width, at % width)],
                            data.value(position)?,
                        )?;
                    }
                }
            }
        }
        (b"dia", &[count, length]) => {
            let offsets = arrays.integers("offsets")?;
            if offsets.len() != count {
                return Err(DISAGREE.into());
            }
            // Diagonals are padded, so here a zero is no entry.
            for (diagonal, offset) in offsets.into_iter().enumerate() {
                for (at, col) in (diagonal * length..).zip(0..length as i64) {
                    let value = data.value(at)?;
                    let place = [col.saturating_sub(offset), col];
                    if value != 0.0 && inside(place) {
                        push(place, value)?;
                    }
                }
            }
        }
        (b"coo" | b"csr" | b"csc" | b"bsr" | b"dia", _) => return Err(DISAGREE.into()),
        _ => {
            return Err(format!(
                "has the sparse format {}, which is not supported",
                shown(&format)
            ));
        }
    }
    Ok(triplets)
}

/// With a `scratch` folder, memory holds only the arrays that have a number for each line.
pub(crate) fn read(archive: Archive, path: &Path, scratch: Option<&Path>) -> Result<Triplets> {
    triplets(&mut Arrays(archive, Spool::new(scratch)?), Triplets::new(scratch)?)
        .map_err(|cause| Error::input(path, cause))
}
