//! The files of a shard store: `store.json`, and one `shard-N.bin` for each shard.
//!
//! A shard's file is eight bytes of magic, the format version as a little-endian `u64`, and the
//! shard in the wire encoding. The manifest holds the checksum of that last part.

use std::{
    fs::File,
    io::{Read, Write},
    path::Path,
};

use cogent_common::{Error, PathContext, Result, wire};
use cogent_kernels::memory::zeroed;
use serde::{Serialize, de::DeserializeOwned};

use crate::output::Staging;

pub(crate) const VERSION: u64 = 1;
pub(crate) const MANIFEST: &str = "store.json";
const MAGIC: &[u8; 8] = b"COGENTSH";

/// Whether `path` is the folder of a shard store.
pub fn is_store(path: &Path) -> bool {
    path.join(MANIFEST).is_file()
}

pub(crate) fn shard_name(shard: usize) -> String {
    format!("shard-{shard:04}.bin")
}

/// Writes one shard, and returns its checksum.
pub(crate) fn write_shard(
    staging: &Staging,
    shard: usize,
    contents: &impl Serialize,
) -> Result<u64> {
    let bytes = wire::encode(contents);
    let parts = [MAGIC.as_slice(), &VERSION.to_le_bytes(), &bytes];
    staging
        .write(&shard_name(shard), |file| parts.iter().try_for_each(|part| file.write_all(part)))?;
    Ok(wire::checksum(&bytes))
}

/// Reads one shard, which must have this checksum.
pub fn read_shard<T: DeserializeOwned>(path: &Path, checksum: u64) -> Result<T> {
    let mut file = File::open(path).reading(path)?;
    let mut head = [0; 16];
    if file.read_exact(&mut head).is_err()
        || head[..8] != *MAGIC
        || head[8..] != VERSION.to_le_bytes()
    {
        return Err(Error::input(path, format!("is not a shard of format version {VERSION}")));
    }
    let mut bytes =
        zeroed((file.metadata().reading(path)?.len() as usize).saturating_sub(head.len()));
    file.read_exact(&mut bytes).reading(path)?;
    if wire::checksum(&bytes) != checksum {
        return Err(Error::input(
            path,
            "is damaged, or belongs to another store: its checksum is wrong",
        ));
    }
    wire::decode(&bytes, "shard").map_err(|cause| Error::input(path, cause))
}
