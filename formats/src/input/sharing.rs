//! Files that a coordinator names and its workers read.

use std::{
    fs::File,
    io::{self, Read},
    path::{Path, PathBuf},
};

use cogent_common::{Error, PathContext, Result, SharedFile, wire::checksum};
use cogent_kernels::random::mix;

use super::{Signature, json::is_json, split};

/// The length of the file that `path` is or lies inside, and its first bytes.
fn glance(path: &Path) -> io::Result<(u64, Vec<u8>)> {
    let (file, mut start) = (File::open(split(path).0)?, Vec::new());
    (&file).take(4096).read_to_end(&mut start)?;
    Ok((file.metadata()?.len(), start))
}

/// How workers are told of the file at `path`, and its length.
pub fn share(path: &Path) -> Result<(SharedFile, u64)> {
    if path.as_os_str() == "-" || !split(path).0.metadata().reading(path)?.is_file() {
        return Err(Error::input(
            path,
            "is not a file that workers could read: leave out --shared-input",
        ));
    }
    let (length, start) = glance(path).reading(path)?;
    let path = std::path::absolute(path).reading(path)?;
    Ok((SharedFile { path, mark: mix(length, checksum(&start)) }, length))
}

/// The path at which a worker opens a shared file. `admit` gives the real path of a file that it
/// may read.
pub fn open_shared(file: &SharedFile, admit: impl Fn(&Path) -> Result<PathBuf>) -> Result<PathBuf> {
    let (outer, member) = split(&file.path);
    // A refusal names the whole path, so that it does not show which part of it is a file.
    let mut path = admit(outer).or_else(|_| admit(&file.path))?;
    if share(&path)?.0.mark != file.mark {
        let cause = "is not the same on a worker as on the coordinator, or changed during the run";
        return Err(Error::input(outer, cause));
    }
    // A member such as `../x` is still looked for inside the file, but one from the root would not be.
    path.extend(member.iter().map(|member| member.trim_start_matches('/')));
    Ok(path)
}

/// Whether the file may be plain text or Parquet, whose parts can be read on their own.
pub(crate) fn is_divisible(path: &Path) -> io::Result<bool> {
    let start = glance(path)?.1;
    Ok(matches!(Signature::of(&start), Signature::Parquet | Signature::Other) && !is_json(&start))
}

/// The deepest real path under which all of these lie.
pub fn common_root<'a>(paths: impl IntoIterator<Item = &'a Path>) -> Result<Option<PathBuf>> {
    let mut root: Option<PathBuf> = None;
    for path in paths {
        let real = split(path).0.canonicalize().reading(path)?;
        let root = root.get_or_insert_with(|| real.clone());
        while !real.starts_with(&root) && root.pop() {}
    }
    Ok(root)
}
