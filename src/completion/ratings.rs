//! Files of ratings as input, and `cogent shard`.

use std::path::PathBuf;

use cogent_common::{Result, require, shards::Source};
use cogent_formats::{
    columns::Given,
    output::Staging,
    ratings::{Dataset, Destination, Feed, ReadOptions},
};

use crate::{choice::choices, run::thread_pool};

/// How to read files of ratings, where that cannot be told from the files.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct RatingsFormat {
    /// The fields to use, by header name or by position from 1.
    pub columns: Vec<String>,
    /// A value that means "not observed", besides an empty field and NA.
    pub missing: Vec<String>,
    /// How a table holds its entries. Default: told from the file.
    pub layout: Option<TableLayout>,
    /// What the columns of a wide table are.
    pub roles: ColumnRoles,
}

/// What a table's columns are, where their names and values would mislead. Each is given by its
/// name or by its position from 1.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ColumnRoles {
    /// Columns that name the rows, and are not fitted.
    pub id_columns: Vec<String>,
    /// Columns of numbers to be fitted, though they look like ids or times.
    pub value_columns: Vec<String>,
    /// Columns to leave out of the fit.
    pub ignore_columns: Vec<String>,
}

impl ColumnRoles {
    pub(crate) fn given(&self) -> Given {
        let Self { id_columns: ids, value_columns: values, ignore_columns: ignored } = self.clone();
        Given { ids, values, ignored }
    }
}

choices! {
    /// How a table holds the entries of a matrix.
    pub enum TableLayout {
        /// A line of row, column and value for each entry
        Long = "long",
        /// A cell for each entry, as in the matrix itself
        Wide = "wide",
    }
}

impl RatingsFormat {
    pub(crate) fn read_options(&self) -> ReadOptions {
        let wide = self.layout.map(|layout| layout == TableLayout::Wide);
        let (columns, missing) = (self.columns.clone(), self.missing.clone());
        ReadOptions { columns, missing, counts: false, wide, roles: self.roles.given() }
    }
}

/// What [`shard`] reads and writes.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ShardOptions {
    /// Files of row, column and value; - is standard input.
    pub ratings: Vec<PathBuf>,
    /// The folder for the store.
    pub out: PathBuf,
    /// How to read the files.
    pub format: RatingsFormat,
    /// Logical shards. Default: from the size of the data.
    pub shards: Option<usize>,
    /// Threads. Default: all cores.
    pub threads: Option<usize>,
}

/// Builds a shard store, which [`complete`](crate::complete) takes in place of the files and
/// which gives the same model. Memory holds the ids and one shard for each thread.
pub fn shard(options: &ShardOptions) -> Result<()> {
    require!(!options.ratings.is_empty(), "name at least one file of ratings");
    let staging = Staging::new(&options.out)?;
    let read = || {
        Dataset::read(
            Feed::Files(&options.ratings, &options.format.read_options()),
            options.shards,
            Destination::Store(&staging),
        )
    };
    let dataset = thread_pool(options.threads)?.install(read)?;
    describe(&dataset);
    dataset.publish(staging)
}

pub(crate) fn describe(dataset: &Dataset) {
    let ([rows, cols], entries) = (&dataset.ids, dataset.statistics().entries);
    tracing::info!(
        "{entries} entries of a {} × {} matrix, in {} shards",
        rows.count(),
        cols.count(),
        dataset.count()
    );
}
