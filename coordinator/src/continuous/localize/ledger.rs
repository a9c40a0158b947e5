//! Where localisations go as they arrive: a file, so that memory does not grow with the frames.

use std::{
    fs::{self, File},
    io::{self, BufReader, Read, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use cogent_common::{Error, PathContext, Result};

use super::Localization;

/// The first bytes of the file, which end with its version. Records of six `f64` follow.
const HEAD: &[u8; 16] = b"COGENTLO\x01\0\0\0\0\0\0\0";
const RECORD: usize = 48;

/// The localisations so far: in the checkpoint's folder if there is one, and otherwise in memory.
pub enum Ledger {
    File(File, PathBuf),
    Memory(Vec<Localization>),
}

impl Ledger {
    /// Opens the ledger, and keeps the first `kept` records, which a checkpoint vouches for.
    pub fn open(folder: Option<&Path>, kept: u64) -> Result<Self> {
        let Some(folder) = folder else { return Ok(Self::Memory(Vec::new())) };
        let (path, length) =
            (folder.join("localizations.bin"), HEAD.len() as u64 + kept * RECORD as u64);
        let file =
            File::options().read(true).append(true).create(true).open(&path).storing(&path)?;
        let mut head = [0; HEAD.len()];
        if kept == 0 {
            file.set_len(0).and_then(|()| (&file).write_all(HEAD)).storing(&path)?;
        } else if file.read_exact_at(&mut head, 0).is_err()
            || head != *HEAD
            || file.metadata().storing(&path)?.len() < length
        {
            return Err(Error::input(
                path,
                "is not what the checkpoint left: run again without --resume",
            ));
        }
        file.set_len(length).storing(&path)?;
        Ok(Self::File(file, path))
    }

    pub fn extend(&mut self, found: Vec<Localization>) -> Result<()> {
        match self {
            Self::Memory(all) => all.extend(found),
            Self::File(file, path) => {
                let record = |at: &Localization| {
                    [at.frame as f64, at.x, at.y, at.intensity, at.sigma, at.background]
                };
                let records: Vec<[f64; 6]> = found.iter().map(record).collect();
                file.write_all(bytemuck::cast_slice(&records)).storing(path)?;
            }
        }
        Ok(())
    }

    pub fn for_each(&self, visit: impl FnMut(Localization) -> io::Result<()>) -> io::Result<()> {
        self.visit(usize::MAX, visit)
    }

    /// Visits the first localisations, in order.
    pub(super) fn visit(
        &self,
        most: usize,
        mut visit: impl FnMut(Localization) -> io::Result<()>,
    ) -> io::Result<()> {
        let path = match self {
            Self::Memory(all) => return all.iter().take(most).copied().try_for_each(visit),
            Self::File(_, path) => path,
        };
        let (mut file, mut record) = (BufReader::new(File::open(path)?), [0.0f64; 6]);
        file.seek_relative(HEAD.len() as i64)?;
        for _ in (0..(fs::metadata(path)?.len() - HEAD.len() as u64) / RECORD as u64).take(most) {
            file.read_exact(bytemuck::cast_slice_mut(&mut record))?;
            let [frame, x, y, intensity, sigma, background] = record;
            visit(Localization { frame: frame as u64, x, y, intensity, sigma, background })?;
        }
        Ok(())
    }

    pub fn path(&self) -> &Path {
        match self {
            Self::File(_, path) => path,
            Self::Memory(_) => Path::new("memory"),
        }
    }
}
