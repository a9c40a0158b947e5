//! The commands for matrix completion.

mod complete;
mod entries;
mod evaluate;
mod features;
mod impute;
mod imputer;
mod model;
mod options;
pub(crate) mod ratings;
mod recommend;
mod target;
mod warm_start;

/// What the crate's root exports.
pub(crate) mod api {
    pub use cogent_coordinator::completion::{measures::Measures, profile::Profile};

    pub use super::{
        complete::{complete, complete_entries, complete_matrix},
        entries::Entries,
        evaluate::{EvaluateOptions, Evaluation, Scores, evaluate},
        impute::{ImputeOptions, impute},
        imputer::Imputer,
        model::{CompletionModel, Prediction},
        options::{CompleteOptions, Effort, Scale, ValidationSplit},
        ratings::{ColumnRoles, RatingsFormat, ShardOptions, TableLayout, shard},
        recommend::{RecommendOptions, recommend},
    };
}
