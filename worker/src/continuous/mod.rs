//! Shards of sources in a continuous parameter space.

use cogent_common::{Result, continuous::Slice};

use crate::shard::{Files, Shard};

pub(crate) fn open(slice: Slice, _files: &Files) -> Result<Box<dyn Shard>> {
    match slice {}
}
