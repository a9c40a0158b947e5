//! The commands for matrix completion.

mod complete;
mod entries;
mod model;
pub(crate) mod ratings;
mod recommend;
mod warm_start;

/// What the crate's root exports.
pub(crate) mod api {
    pub use cogent_coordinator::completion::profile::Profile;

    pub use super::{
        complete::{CompleteOptions, Effort, complete, complete_entries, complete_matrix},
        entries::Entries,
        model::{CompletionModel, Prediction},
        ratings::{RatingsFormat, ShardOptions, TableLayout, shard},
        recommend::{RecommendOptions, recommend},
    };
}
