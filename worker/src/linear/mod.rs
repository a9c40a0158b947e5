//! Shards of linear inverse problems.

mod far;
mod matrix;
mod passes;
mod tiles;

use cogent_common::{
    Error, Result,
    linear::{Block, Slice, Window, hash},
    shards::Receipt,
    well_formed,
};
use cogent_formats::array::DenseFile;

use crate::shard::{Files, Shard};

pub(crate) fn open(mut slice: Slice, files: &Files) -> Result<(Box<dyn Shard>, Receipt)> {
    let mut receipt = Receipt::default();
    if let Block::Shared { file, rows, cols } = slice.block {
        let dense = DenseFile::open(&files.admit_shared(&file)?)?;
        let dense = dense.ok_or_else(|| Error::input(&file.path, "is not a .npy file"))?;
        let (height, width) = dense.shape();
        let is_inside =
            !rows.is_empty() && !cols.is_empty() && rows.end <= height && cols.end <= width;
        well_formed!(is_inside, "shard: it is not within its file");
        let (corner, window) = ((rows.start, cols.start), Window::whole(dense.block(rows, cols)?));
        window.check_finite(corner).map_err(|cause| Error::input(&file.path, cause))?;
        (receipt.checksum, slice.block) = (hash(window.lines()), Block::Dense(window));
    }
    Ok((Box::new(passes::Operator::open(slice)?), receipt))
}
