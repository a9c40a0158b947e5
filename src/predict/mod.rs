//! Using a finished model: `cogent predict` and `cogent recommend`.

mod entries;
mod model;
mod profile;
mod ranking;
mod recommend;

use std::{io::Write, path::PathBuf};

use cogent_common::Result;
use cogent_formats::{
    model::command_of,
    ratings::for_each_pair,
    results::{Cell, Results},
};

use self::model::CompletionModel;
use crate::RatingsFormat;

/// What the crate's root exports.
pub(crate) mod api {
    pub use super::{
        PredictOptions,
        entries::Entries,
        model::{CompletionModel, Prediction},
        predict,
        profile::Profile,
        recommend::{RecommendOptions, recommend},
    };
    pub use crate::{complete::complete_entries, ratings::TableLayout};
}

/// What [`predict`] reads.
#[derive(Debug, Clone, Default, clap::Args)]
#[non_exhaustive]
pub struct PredictOptions {
    /// The output folder of a run
    pub model: PathBuf,
    /// Lines of row and column, or for a regression its features; - is standard input
    pub input: PathBuf,
    /// Write to this file: a workbook if it ends in .xlsx, or else CSV [default: standard output]
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// How to read the input.
    #[command(flatten)]
    pub format: RatingsFormat,
}

/// Writes a table of predictions for the input's lines, in their order, to `options.out` or else
/// to `output`. For a completion its columns are `row,col,prediction,known`.
pub fn predict(options: &PredictOptions, mut output: impl Write) -> Result<()> {
    let command = command_of(&options.model)?;
    if command != "complete" {
        return crate::linear::predict(options, &command, &mut output);
    }
    let model = CompletionModel::open(&options.model)?;
    let header = ["row", "col", "prediction", "known"];
    let mut table = Results::create(options.out.as_deref(), output, &header)?;
    let (mut asked, mut matched) = (false, false);
    for_each_pair(&options.input, &options.format.read_options(), |row_id, col_id| {
        let (row, col) = (model.row_index(row_id), model.col_index(col_id));
        (asked, matched) = (true, matched || row.is_some() || col.is_some());
        let prediction = model.predict_at(row, col);
        let (value, known) = (Cell::Number(prediction.value), Cell::Truth(prediction.known));
        table.push(&[Cell::Text(row_id), Cell::Text(col_id), value, known])
    })?;
    if asked && !matched {
        let input = options.input.display();
        tracing::warn!("no id in {input} is in the model, so every prediction is the mean");
    }
    table.finish()
}
