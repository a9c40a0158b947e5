//! A `.npy` matrix that stays on disk.

use std::{
    fs::File,
    io::Read,
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use cogent_common::{Error, PathContext, Result};
use ndarray::{Array2, ShapeBuilder};

use super::npy::{CHUNK_BYTES, Element, Header, cut_off};
use crate::{input::Bytes, limits::reserve};

/// A matrix in a `.npy` file, from which blocks are copied as they are needed.
///
/// Blocks are read at their offsets and not mapped, so nothing stays resident, and a file that
/// shrinks meanwhile is an error and not a signal.
#[derive(Debug)]
pub struct DenseFile {
    file: File,
    path: PathBuf,
    header: Header,
    element: Element,
}

impl DenseFile {
    /// Opens `path` if it is a plain `.npy` file. For any other, `read_matrix` is the way,
    /// and nothing of a pipe has been consumed.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        let mut magic = [0; 6];
        let plain = path.is_file()
            && File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok()
            && magic == *b"\x93NUMPY";
        plain.then(|| Self::new(Bytes::File(File::open(path).reading(path)?), path)).transpose()
    }

    pub(crate) fn new(bytes: Bytes, path: &Path) -> Result<Self> {
        let file = Self::of_file(bytes.file().reading(path)?, path)?;
        file.header.check_not_empty().map_err(|cause| Error::input(path, cause))?;
        Ok(file)
    }

    /// Opens an array of a model, which is empty if the model has no atoms.
    pub(crate) fn open_result(path: &Path) -> Result<Self> {
        Self::of_file(File::open(path).reading(path)?, path)
    }

    fn of_file(mut file: File, path: &Path) -> Result<Self> {
        let length = file.metadata().reading(path)?.len();
        let mut read = || {
            let header = Header::read(&mut file)?;
            header.check_length(length)?;
            match header.shape.len() {
                1 | 2 => Ok((header.element()?, header)),
                _ => Err(format!("expected a matrix, found an array of shape {:?}", header.shape)),
            }
        };
        let (element, header) = read().map_err(|cause: String| Error::input(path, cause))?;
        Ok(Self { file, path: path.into(), header, element })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Rows and columns. A vector is a column.
    pub fn shape(&self) -> (usize, usize) {
        (self.header.shape[0], self.header.shape.get(1).map_or(1, |&cols| cols))
    }

    pub(crate) fn is_vector(&self) -> bool {
        self.header.shape.len() == 1
    }

    /// Whether the file holds each column in one piece, and not each row.
    pub fn is_column_major(&self) -> bool {
        self.header.fortran
    }

    /// A copy of a block, laid out as the file is. It may hold NaN, but nothing infinite.
    ///
    /// # Panics
    /// If the block is not within the matrix.
    pub fn block(&self, rows: Range<usize>, cols: Range<usize>) -> Result<Array2<f64>> {
        self.copy(rows, cols, Element::append)
    }

    /// The same without rounding, if the values are integers of 64 bits.
    pub(crate) fn integers(
        &self,
        rows: Range<usize>,
        cols: Range<usize>,
    ) -> Result<Option<Array2<i128>>> {
        self.element.is_long().then(|| self.copy(rows, cols, Element::append_long)).transpose()
    }

    fn copy<T>(
        &self,
        rows: Range<usize>,
        cols: Range<usize>,
        append: impl Fn(Element, &[u8], &mut Vec<T>) -> Result<(), String>,
    ) -> Result<Array2<T>> {
        let (height, width) = self.shape();
        assert!(rows.end <= height && cols.end <= width, "the block is outside the matrix");
        let shape = (rows.len(), cols.len());
        let (outer, inner, stride) =
            if self.header.fortran { (cols, rows, height) } else { (rows, cols, width) };
        let (size, mut values, mut chunk) = (self.element.size, Vec::new(), Vec::new());
        let mut read = || {
            reserve(&mut values, shape.0 * shape.1)?;
            // Whole lines lie end to end, so they are one run.
            let (runs, run) = match inner.len() == stride {
                true => (outer.start..outer.end.min(outer.start + 1), outer.len() * stride),
                false => (outer.clone(), inner.len()),
            };
            for start in runs.map(|line| line * stride + inner.start) {
                for from in (0..run).step_by(CHUNK_BYTES / size) {
                    chunk.resize(CHUNK_BYTES.min((run - from) * size), 0);
                    let offset = self.header.bytes + ((start + from) * size) as u64;
                    self.file.read_exact_at(&mut chunk, offset).map_err(cut_off)?;
                    append(self.element, &chunk, &mut values)?;
                }
            }
            Ok(())
        };
        read().map_err(|cause: String| Error::input(&self.path, cause))?;
        Ok(Array2::from_shape_vec(shape.set_f(self.header.fortran), values)
            .expect("there is a value for each row and column"))
    }
}
