//! What every kind of shard can do, and how one is opened.

use std::{
    fs,
    path::{Path, PathBuf},
};

use cogent_common::{
    Error, PathContext, Result,
    shards::{Origin, Reply, Request, ShardData},
};
use cogent_formats::store;
use serde::de::DeserializeOwned;

use crate::{completion, continuous, linear};

/// A request, with the work that all shards share done once: packing the columns for the vector
/// kernels, for example.
pub(crate) enum Prepared<'a> {
    Completion(completion::Prepared<'a>),
    Linear(&'a cogent_common::linear::Pass),
    Continuous(&'a cogent_common::continuous::Pass),
}

impl<'a> Prepared<'a> {
    pub(crate) fn new(request: &'a Request) -> Result<Self> {
        match request {
            Request::Completion(pass) => completion::Prepared::new(pass).map(Self::Completion),
            Request::Linear(pass) => Ok(Self::Linear(pass)),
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
}

/// Checks a shard's data and makes it ready for passes.
pub(crate) fn open(data: ShardData, files: &Files) -> Result<Box<dyn Shard>> {
    match data {
        ShardData::Completion(slice) => Ok(Box::new(completion::Ratings::open(slice, files)?)),
        ShardData::Linear(slice) => linear::open(slice, files),
        ShardData::Continuous(slice) => continuous::open(slice, files),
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
    /// Those under this canonical path, up to a size.
    Under {
        root: PathBuf,
        max_bytes: u64,
    },
    Nowhere,
}

impl Files {
    /// The bulk of a shard, wherever it is.
    pub(crate) fn resolve<T: DeserializeOwned>(&self, origin: Origin<T>) -> Result<T> {
        match origin {
            Origin::Sent(bulk) => Ok(bulk),
            Origin::Shared { path, checksum } => store::read_shard(&self.admit(&path)?, checksum),
        }
    }

    fn admit(&self, path: &Path) -> Result<PathBuf> {
        match self {
            Self::Anywhere => Ok(path.into()),
            Self::Nowhere => {
                Err(Error::input(path, "this worker has no --data-root, so it reads no files"))
            }
            Self::Under { root, max_bytes } => {
                // One message for both faults, so that a caller cannot learn what exists outside.
                let inside = fs::canonicalize(path)
                    .ok()
                    .filter(|real| real.starts_with(root) && real.is_file());
                let real = inside.ok_or_else(|| {
                    Error::input(
                        path,
                        format!(
                            "is not a file under this worker's --data-root, {}",
                            root.display()
                        ),
                    )
                })?;
                match fs::metadata(&real).reading(path)?.len() <= *max_bytes {
                    true => Ok(real),
                    false => {
                        Err(Error::input(path, "is larger than this worker's --memory-budget"))
                    }
                }
            }
        }
    }
}
