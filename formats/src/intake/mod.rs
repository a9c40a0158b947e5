//! What passes between a coordinator and workers that read files of ratings for themselves.
//!
//! Each worker scans some portions of the files, and reports the ids that it met. The coordinator
//! numbers the ids and fixes the shards. Each shard's owner then collects its entries from the
//! workers that scanned them.

mod batch;

use std::{ops::Range, path::PathBuf};

use cogent_common::SharedFile;

pub use self::batch::{Batch, PackedBatch, PackedKeys, PackedValues};
pub use crate::columns::Given;

/// How to read files of ratings.
#[derive(Debug, Clone, Default)]
pub struct ReadOptions {
    /// The row, column and value fields, each by header name or by position from 1.
    pub columns: Vec<String>,
    /// Values that stand for no value.
    pub missing: Vec<String>,
    /// Whether the values are counts, of which 0 is no entry. Unlike a marker, that says nothing
    /// of the layout, where an id of 0 would pass for a hole.
    pub counts: bool,
    /// Whether a table has a cell for each entry, and not a line. `None` leaves it to the file.
    pub wide: Option<bool>,
    /// For the columns of a wide table.
    pub roles: Given,
}

impl ReadOptions {
    /// All the values that make no entry.
    pub(crate) fn absent(&self) -> Vec<String> {
        self.missing.iter().cloned().chain(self.counts.then(|| "0".into())).collect()
    }

    pub(crate) fn has_roles(&self) -> bool {
        let Given { ids, values, ignored } = &self.roles;
        [ids, values, ignored].iter().any(|list| !list.is_empty())
    }
}

/// A part of a file.
#[derive(Debug, Clone)]
pub struct Portion {
    pub file: SharedFile,
    /// The lines, or a Parquet file's row groups, that begin in this range of bytes. A file that
    /// turns out to have neither belongs to the range that begins at 0. `None` is the whole file.
    pub span: Option<Range<u64>>,
}

impl Portion {
    /// Whether it begins after the start of its file.
    pub fn follows(&self) -> bool {
        self.span.as_ref().is_some_and(|span| span.start > 0)
    }
}

/// Portions for one worker, in the order of the input.
#[derive(Debug, Clone)]
pub struct Scan {
    pub portions: Vec<Portion>,
    pub options: ReadOptions,
    /// The code page that the coordinator would read, if it has been told of one.
    pub encoding: Option<String>,
}

/// What a scan found.
#[derive(Debug, Clone, Default)]
pub struct Survey {
    /// One for each portion.
    pub findings: Vec<Finding>,
    pub rows: IdCounts,
    pub cols: IdCounts,
    /// What the user should be told.
    pub notes: Vec<Note>,
}

/// What one portion held, besides its entries.
#[derive(Debug, Clone, Default)]
pub struct Finding {
    pub lines: u64,
    /// Lines without a value.
    pub missing: u64,
    /// The input's fault. Its line is counted from the start of the portion.
    pub fault: Option<Fault>,
    /// Why the portion cannot be read apart from the rest of the input.
    pub obstacle: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Note {
    pub is_warning: bool,
    pub text: String,
}

/// The parts of [`cogent_common::Error::Input`].
#[derive(Debug, Clone)]
pub struct Fault {
    pub path: PathBuf,
    pub line: Option<u64>,
    pub cause: String,
}

impl From<Fault> for cogent_common::Error {
    fn from(Fault { path, line, cause }: Fault) -> Self {
        Self::Input { path, line, cause }
    }
}

/// The ids of one side: first those that are small numbers, and then the others.
#[derive(Debug, Clone, Default)]
pub struct IdCounts {
    pub numbers: Vec<u32>,
    pub names: Vec<String>,
    /// The entries of each.
    pub counts: Vec<u32>,
}

/// Tells a worker where the entries that it has scanned belong.
#[derive(Debug, Clone)]
pub struct Numbering {
    /// The index of each of its [`Survey::rows`], and of each of its [`Survey::cols`].
    pub rows: Vec<u32>,
    pub cols: Vec<u32>,
    /// Whether the shards are cut along the input's columns.
    pub transposed: bool,
    /// The first row of each shard, and then the number of rows.
    pub boundaries: Vec<usize>,
    /// The shards whose entries are wanted, rising. All others are dropped.
    pub wanted: Vec<usize>,
}

/// Where the entries of a scan belong.
#[derive(Debug, Clone)]
pub struct Routes {
    /// For each portion, a range of shards that has all of its entries.
    pub reach: Vec<Range<usize>>,
    /// The wanted shards for which the scan has a [`Parcel`].
    pub shards: Vec<usize>,
}

/// One scan's entries for one shard, in the order of the input. Their keys are the solver's rows
/// and columns.
#[derive(Debug, Clone)]
pub struct Parcel {
    pub batches: Vec<PackedBatch>,
}
