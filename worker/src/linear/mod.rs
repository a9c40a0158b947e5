//! Shards of linear inverse problems.

use cogent_common::{Result, linear::Slice};

use crate::shard::{Files, Shard};

pub(crate) fn open(slice: Slice, _files: &Files) -> Result<Box<dyn Shard>> {
    match slice {}
}
