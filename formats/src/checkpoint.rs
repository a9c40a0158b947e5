//! The checkpoint file.
//!
//! It holds eight bytes of magic, the format version, the sections (each shard's state, then the
//! coordinator's), an index of their lengths and checksums with the run's fingerprint, and last
//! the index's own length and checksum. Numbers outside the index are little-endian `u64`s.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use cogent_common::{Error, PathContext, Result, shards::SavedStates, wire};
use cogent_kernels::memory::zeroed;
use serde::{Deserialize, Serialize};

const MAGIC: &[u8; 8] = b"COGENTCK";
const VERSION: u64 = 3;
const HEAD_BYTES: u64 = 16;
const TAIL_BYTES: u64 = 16;

/// What a checkpoint belongs to.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Fingerprint {
    /// A checksum of the data and of how it is sharded.
    pub data: u64,
    /// The settings that were given, by flag. Those left at their defaults are absent, so a release
    /// that adds a flag still accepts older checkpoints.
    pub settings: BTreeMap<String, String>,
}

#[derive(Serialize, Deserialize)]
struct Section {
    offset: u64,
    length: u64,
    checksum: u64,
}

#[derive(Serialize, Deserialize)]
struct Index {
    fingerprint: Fingerprint,
    sections: Vec<Section>,
}

/// An open checkpoint. It stays readable when its file is renamed or replaced.
pub struct Checkpoint {
    file: File,
    path: PathBuf,
    index: Index,
    /// The format version. Version 2 changed the state of a completion and of a linear problem, and
    /// version 3 that of sources off the grid.
    pub version: u64,
}

impl Checkpoint {
    /// Writes the states of the shards and then the coordinator's to a new file at `draft`, which
    /// is removed if that fails. Only one section is in memory at a time.
    pub fn write(
        draft: &Path,
        fingerprint: &Fingerprint,
        sections: impl Iterator<Item = Result<Vec<u8>>>,
    ) -> Result<Self> {
        let write = || {
            crate::output::remove_if_present(draft).storing(draft)?;
            let mut file = File::create_new(draft).storing(draft)?;
            file.write_all(&[*MAGIC, VERSION.to_le_bytes()].concat()).storing(draft)?;
            let mut index = Index { fingerprint: fingerprint.clone(), sections: Vec::new() };
            let mut offset = HEAD_BYTES;
            for bytes in sections {
                let bytes = bytes?;
                file.write_all(&bytes).storing(draft)?;
                index.sections.push(Section {
                    offset,
                    length: bytes.len() as u64,
                    checksum: wire::checksum(&bytes),
                });
                offset += bytes.len() as u64;
            }
            let bytes = wire::encode(&index);
            let tail = [bytes.len() as u64, wire::checksum(&bytes)].map(u64::to_le_bytes).concat();
            file.write_all(&[bytes, tail].concat()).storing(draft)?;
            Ok(Self { file, path: draft.into(), index, version: VERSION })
        };
        write().inspect_err(|_| drop(fs::remove_file(draft)))
    }

    /// Makes a draft durable, and then puts it in place of the file at `path` in one step.
    pub fn install(&self, path: &Path) -> Result<()> {
        let install = || {
            self.file.sync_all()?;
            fs::rename(&self.path, path)?;
            File::open(path.parent().unwrap_or(Path::new(".")))?.sync_all()
        };
        install().storing(path).inspect_err(|_| drop(fs::remove_file(&self.path)))
    }

    /// Opens the checkpoint at `path`, if there is one, and checks every byte of it.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        let file = match File::open(path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            opened => opened.reading(path)?,
        };
        let size = file.metadata().reading(path)?.len();
        let pair = |offset: u64| {
            let mut pair = [[0; 8]; 2];
            file.read_exact_at(pair.as_flattened_mut(), offset).map_err(|_| corrupt(path))?;
            Ok::<_, Error>(pair.map(u64::from_le_bytes))
        };
        let version = match pair(0)? {
            [magic, _] if magic.to_le_bytes() != *MAGIC => return Err(corrupt(path)),
            [_, version @ 1..=VERSION] => version,
            [_, version] => {
                let cause = format!(
                    "has checkpoint format version {version}, and this release reads up to {VERSION}"
                );
                return Err(Error::input(path, cause));
            }
        };
        let end = size.saturating_sub(TAIL_BYTES);
        let [length, checksum] = pair(end)?;
        let section = Section {
            offset: end.checked_sub(length).ok_or_else(|| corrupt(path))?,
            length,
            checksum,
        };
        let index: Index =
            wire::decode(&read(&file, path, &section)?, "index").map_err(|_| corrupt(path))?;
        if index.sections.is_empty() || index.sections.iter().any(|section| section.length > size) {
            return Err(corrupt(path));
        }
        index.sections.iter().try_for_each(|section| read(&file, path, section).map(drop))?;
        Ok(Some(Self { file, path: path.into(), index, version }))
    }

    pub fn shards(&self) -> usize {
        self.index.sections.len() - 1
    }

    /// The checksum of its run's data.
    pub fn data(&self) -> u64 {
        self.index.fingerprint.data
    }

    /// Whether its run had this setting.
    pub fn has(&self, flag: &str) -> bool {
        self.index.fingerprint.settings.contains_key(flag)
    }

    /// Checks that the checkpoint is of a run with this fingerprint and this many shards.
    pub fn verify(&self, expected: &Fingerprint, shards: usize) -> Result<()> {
        let found = &self.index.fingerprint;
        let flags = found.settings.keys().chain(expected.settings.keys());
        // The first version never chose an intercept or a scaling, so it needed no flag against them.
        let is_implied = |flag: &&String| {
            self.version == 1 && ["no-intercept", "no-standardize"].contains(&flag.as_str())
        };
        let changed = flags
            .filter(|flag| !is_implied(flag))
            .find(|&flag| found.settings.get(flag) != expected.settings.get(flag));
        let value = |of: &Fingerprint, flag: &String| {
            of.settings.get(flag).cloned().unwrap_or("not given".into())
        };
        let cause = match changed {
            _ if found.data != expected.data || self.shards() != shards => {
                "other data, or other shards".into()
            }
            Some(flag) => format!(
                "other settings (--{flag} was {}, and is now {})",
                value(found, flag),
                value(expected, flag)
            ),
            None => return Ok(()),
        };
        Err(Error::input(
            &self.path,
            format!("this checkpoint was made with {cause}; leave out --resume to start afresh"),
        ))
    }

    /// The coordinator's state.
    pub fn coordinator<T: serde::de::DeserializeOwned>(&self) -> Result<T> {
        let bytes = self.state(self.shards())?;
        wire::decode(&bytes, "state").map_err(|_| corrupt(&self.path))
    }
}

impl SavedStates for Checkpoint {
    fn state(&self, shard: usize) -> Result<Vec<u8>> {
        read(
            &self.file,
            &self.path,
            self.index.sections.get(shard).ok_or_else(|| corrupt(&self.path))?,
        )
    }
}

fn read(file: &File, path: &Path, section: &Section) -> Result<Vec<u8>> {
    let mut bytes = zeroed(section.length as usize);
    let whole = file.read_exact_at(&mut bytes, section.offset).is_ok()
        && wire::checksum(&bytes) == section.checksum;
    if whole { Ok(bytes) } else { Err(corrupt(path)) }
}

fn corrupt(path: &Path) -> Error {
    Error::input(path, "this checkpoint is corrupt; leave out --resume to start afresh")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_changed_or_missing_byte_is_noticed() {
        let folder = tempfile::tempdir().unwrap();
        let (draft, path) = (folder.path().join("draft"), folder.path().join("state"));
        let sections = [b"shard".to_vec(), wire::encode(&7_u32)].map(Ok);
        Checkpoint::write(&draft, &Fingerprint::default(), sections.into_iter())
            .unwrap()
            .install(&path)
            .unwrap();
        let opened = Checkpoint::open(&path).unwrap().unwrap();
        assert_eq!(
            (opened.state(0).unwrap(), opened.coordinator::<u32>().unwrap()),
            (b"shard".to_vec(), 7)
        );
        let whole = fs::read(&path).unwrap();
        for at in 0..whole.len() {
            let mut changed = whole.clone();
            changed[at] ^= 0x40;
            for bytes in [&changed[..], &whole[..at]] {
                fs::write(&path, bytes).unwrap();
                assert!(
                    Checkpoint::open(&path).is_err_and(|error| error.is_bad_input()),
                    "byte {at}"
                );
            }
        }
    }
}
