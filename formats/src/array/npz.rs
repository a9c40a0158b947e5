//! Sparse matrices as `scipy.sparse.save_npz` writes them.

use std::{io::Read, path::Path};

use cogent_common::{Error, Result, completion::MAX_SIDE};

use super::{Triplets, npy::Header};
use crate::{input::Archive, text::shown};

struct Arrays(Archive);

impl Arrays {
    /// The shape and the values, in row-major order, of the array with this name.
    fn shaped(&mut self, name: &str) -> Result<(Vec<usize>, Vec<f64>), String> {
        let mut member =
            self.0.member(&format!("{name}.npy")).map_err(|cause| cause.to_string())?;
        let array = Header::read(&mut member).and_then(|header| header.array(&mut member));
        let array = array.map_err(|cause| format!("its {name}.npy {cause}"))?;
        Ok((array.shape().to_vec(), array.into_raw_vec_and_offset().0))
    }

    fn integers(&mut self, name: &str) -> Result<Vec<i64>, String> {
        Ok(self.shaped(name)?.1.into_iter().map(|value| value as i64).collect())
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

fn triplets(arrays: &mut Arrays) -> Result<Triplets, String> {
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
    let (data_shape, data) = arrays.shaped("data")?;
    let mut triplets = Triplets { shape: shape.map(|side| side as usize), entries: Vec::new() };
    let inside =
        |place: [i64; 2]| place.iter().zip(shape).all(|(index, side)| (0..side).contains(index));
    let mut push = |place: [i64; 2], value| match inside(place) {
        true => triplets.push(place.map(|index| index as u32), value),
        false => Err(format!("has an entry at {place:?}, outside its shape {shape:?}")),
    };
    match (&format[..], &data_shape[..]) {
        (b"coo", &[count]) => {
            let indices = match arrays.0.has("coords.npy") {
                true => arrays.integers("coords")?,
                false => [arrays.integers("row")?, arrays.integers("col")?].concat(),
            };
            if indices.len() != 2 * count {
                return Err(DISAGREE.into());
            }
            (0..count).try_for_each(|at| push([indices[at], indices[count + at]], data[at]))?;
        }
        (b"csr" | b"csc", &[count]) | (b"bsr", &[count, _, _]) => {
            let (starts, indices) = (arrays.integers("indptr")?, arrays.integers("indices")?);
            let ends = (starts.first(), starts.last());
            if indices.len() != count
                || !starts.is_sorted()
                || ends != (Some(&0), Some(&(count as i64)))
            {
                return Err(DISAGREE.into());
            }
            let [height, width] =
                [1, 2].map(|axis| data_shape.get(axis).map_or(1, |&side| side as i64));
            let mut values = data.iter();
            for (span, outer) in starts.windows(2).zip(0_i64..) {
                for &inner in &indices[span[0] as usize..span[1] as usize] {
                    let [row, col] = if format == b"csc" { [inner, outer] } else { [outer, inner] };
                    for (at, &value) in (0..height * width).zip(&mut values) {
                        let place = |block: i64, side, within| {
                            block.saturating_mul(side).saturating_add(within)
                        };
                        push(
                            [place(row, height, at / width), place(col, width, at % width)],
                            value,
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
            for (diagonal, offset) in data.chunks(length.max(1)).zip(offsets) {
                for (&value, col) in diagonal.iter().zip(0_i64..) {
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

pub(crate) fn read(archive: Archive, path: &Path) -> Result<Triplets> {
    triplets(&mut Arrays(archive)).map_err(|cause| Error::input(path, cause))
}
