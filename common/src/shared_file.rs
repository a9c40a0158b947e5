//! A file that workers read for themselves.

use std::path::PathBuf;

/// A file that coordinator and workers must see alike.
#[derive(Debug, Clone, PartialEq)]
pub struct SharedFile {
    pub path: PathBuf,
    /// A checksum of its length and its first bytes.
    pub mark: u64,
}
