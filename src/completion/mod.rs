//! The commands for matrix completion.

mod complete;
mod entries;
mod impute;
mod imputer;
mod model;
mod options;
pub(crate) mod ratings;
mod recommend;
mod warm_start;

/// What the crate's root exports.
pub(crate) mod api {
    pub use cogent_coordinator::completion::profile::Profile;

    pub use super::{
        complete::{complete, complete_entries, complete_matrix},
        entries::Entries,
        impute::{ImputeOptions, impute},
        imputer::Imputer,
        model::{CompletionModel, Prediction},
        options::{CompleteOptions, Effort, Scale},
        ratings::{ColumnRoles, RatingsFormat, ShardOptions, TableLayout, shard},
        recommend::{RecommendOptions, recommend},
    };
}
