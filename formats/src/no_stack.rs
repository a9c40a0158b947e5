//! What stands for TIFF stacks in a build without the feature `tiff`.

use std::{
    fs::File,
    io::{self, BufWriter},
    path::Path,
};

use cogent_common::{Error, Result};

#[non_exhaustive]
pub struct Stack {
    pub shape: (usize, usize),
    pub bytes: u64,
}

fn refusal() -> Error {
    Error::lacking("tiff", "a TIFF stack")
}

impl Stack {
    pub fn open(path: &Path, _: Option<usize>) -> Result<Self> {
        Err(Error::input(path, refusal()))
    }

    pub fn read(&mut self, _: &mut Vec<f32>) -> Result<bool> {
        Err(refusal())
    }
}

pub fn write_stack(
    _: &mut BufWriter<File>,
    _: (usize, usize),
    _: impl ExactSizeIterator<Item = Vec<u16>>,
) -> io::Result<()> {
    Err(io::Error::other(refusal()))
}
