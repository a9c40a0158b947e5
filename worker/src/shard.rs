//! What every kind of shard can do, and how one is opened.

use std::{
    fs,
    path::{Path, PathBuf},
};

use cogent_common::{
    Error, PathContext, Result, SharedFile,
    shards::{Receipt, Reply, Request, ShardData},
};
use cogent_formats::{input::open_shared, ratings::Lot};

use crate::{completion, continuous, linear, tensor};

/// A request, with the work that all shards share done once: packing the columns for the vector
/// kernels, for example.
pub(crate) enum Prepared<'a> {
    Completion(completion::Prepared<'a>),
    Linear(&'a cogent_common::linear::Pass),
    Tensor(&'a cogent_common::tensor::Pass),
    Continuous(&'a cogent_common::continuous::Pass),
}

impl<'a> Prepared<'a> {
    pub(crate) fn new(request: &'a Request) -> Result<Self> {
        match request {
            Request::Completion(pass) => completion::Prepared::new(pass).map(Self::Completion),
            Request::Linear(pass) => Ok(Self::Linear(pass)),
            Request::Tensor(pass) => Ok(Self::Tensor(pass)),
            Request::Continuous(pass) => Ok(Self::Continuous(pass)),
        }
    }
}

/// A piece of the data, with whatever state passes keep beside it.
///
/// Everything that a shard is sent is checked before use: a bad index or size is an error.
pub(crate) trait Shard: Send {
    /// Runs one pass. The reply and the next state must not depend on threads or on time.
    fn run(&mut self, request: &Prepared) -> Result<Reply>;

    /// Everything that passes have changed.
    fn state(&self) -> Vec<u8>;

    /// Returns to a state that [`Self::state`] gave.
    fn restore(&mut self, state: &[u8]) -> Result<()>;

    /// The memory that the shard holds.
    fn bytes(&self) -> u64;

    /// About how much more memory `request` would make the shard hold, or allocate beyond the
    /// size of the request itself.
    fn growth(&self, request: &Prepared) -> u64;

    /// About how much memory `request` would need only while this shard runs, or until its reply
    /// has been added to another, if [`Self::growth`] leaves that out.
    fn scratch(&self, _request: &Prepared) -> u64 {
        0
    }
}

/// Checks a shard's data and makes it ready for passes. `lots` are its scanned entries, if it has any.
pub(crate) fn open(
    data: ShardData,
    files: &Files,
    lots: Vec<Lot>,
) -> Result<(Box<dyn Shard>, Receipt)> {
    match data {
        ShardData::Completion(slice) => {
            let (shard, receipt) = completion::Ratings::open(slice, files, lots)?;
            Ok((Box::new(shard), receipt))
        }
        ShardData::Linear(slice) => linear::open(slice, files),
        ShardData::Tensor(slice) => {
            Ok((Box::new(tensor::Observed::open(slice)?), Receipt::default()))
        }
        ShardData::Continuous(slice) => Ok((continuous::open(slice)?, Receipt::default())),
    }
}

/// The error for a request that is meant for shards of another kind.
pub(crate) fn wrong_kind() -> Error {
    Error::Malformed("request: it is for another kind of shard".into())
}

/// The files that shards may be read from.
pub(crate) enum Files {
    /// Any: the shards are in the user's own process.
    Anywhere,
    /// Those under this canonical path. One that is read whole may have up to this size.
    Under {
        root: PathBuf,
        max_bytes: u64,
    },
    Nowhere,
}

impl Files {
    /// The path at which to open a file that the coordinator also sees.
    pub(crate) fn admit_shared(&self, file: &SharedFile) -> Result<PathBuf> {
        open_shared(file, |path| self.admit(path))
    }

    /// The path at which to open a file that will be held whole.
    pub(crate) fn admit_whole(&self, path: &Path) -> Result<PathBuf> {
        let real = self.admit(path)?;
        match self {
            Self::Under { max_bytes, .. }
                if fs::metadata(&real).reading(path)?.len() > *max_bytes =>
            {
                Err(refusal(path, "is larger than this worker's --memory-budget"))
            }
            _ => Ok(real),
        }
    }

    fn admit(&self, path: &Path) -> Result<PathBuf> {
        match self {
            Self::Anywhere => Ok(path.into()),
            Self::Nowhere => {
                Err(refusal(path, "this worker has no --data-root, so it reads no files"))
            }
            Self::Under { root, .. } => {
                // One message for both faults, so that a caller cannot learn what exists outside.
                let inside = fs::canonicalize(path)
                    .ok()
                    .filter(|real| real.starts_with(root) && real.is_file());
                let cause =
                    || format!("is not a file under this worker's --data-root, {}", root.display());
                inside.ok_or_else(|| refusal(path, &cause()))
            }
        }
    }
}

/// The worker's settings are at fault, and not the file.
fn refusal(path: &Path, cause: &str) -> Error {
    Error::Cluster(format!("{}: {cause}", path.display()))
}
