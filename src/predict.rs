//! `cogent predict`.

use std::{io::Write, path::PathBuf};

use cogent_common::{Error, Result, require};
use cogent_formats::{
    model::command_of,
    ratings::{Strangers, for_each_pair},
    results::{Cell, Results},
};

use crate::{
    CompletionModel, LinearModel, RatingsFormat, TensorModel,
    linear::predict::{Labels, Predictions},
};

/// What [`predict`] reads.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct PredictOptions {
    /// The output folder of a run.
    pub model: PathBuf,
    /// Lines of row and column, or for a regression its features; - is standard input.
    pub input: PathBuf,
    /// Write to this file: a workbook if it ends in .xlsx, or else CSV. Default: standard output.
    pub out: Option<PathBuf>,
    /// Add the standard deviation of a value about each prediction. The model must be sampled.
    pub deviation: bool,
    /// How to read the input.
    pub format: RatingsFormat,
}

/// Writes a table of predictions for the input's lines, in their order, to `options.out` or else
/// to `output`. For a completion its columns are `row,col,prediction,known`.
pub fn predict(options: &PredictOptions, mut output: impl Write) -> Result<()> {
    let command = command_of(&options.model)?;
    const UNSAMPLED: &str =
        "--deviation needs a model from `cogent complete --effort best`, of ratings";
    if command != "complete" {
        require!(!options.deviation, "{UNSAMPLED}");
        return predict_rows(options, &command, &mut output);
    }
    let model = CompletionModel::open(&options.model)?;
    require!(!options.deviation || model.deviation_at(None, None).is_some(), "{UNSAMPLED}");
    let (header, width) =
        (["row", "col", "prediction", "known", "deviation"], 4 + usize::from(options.deviation));
    let mut table = Results::create(options.out.as_deref(), output, &header[..width])?;
    let mut strangers = Strangers::default();
    for_each_pair(&options.input, &options.format.read_options(), |row_id, col_id| {
        let (row, col) = (model.row_index(row_id), model.col_index(col_id));
        strangers.count([row.is_some(), col.is_some()], || [row_id.into(), col_id.into()]);
        let prediction = model.predict_at(row, col);
        let (value, known) = (Cell::Number(prediction.value), Cell::Truth(prediction.known));
        let deviation = Cell::Number(model.deviation_at(row, col).unwrap_or_default());
        table.push(&[Cell::Text(row_id), Cell::Text(col_id), value, known, deviation][..width])
    })?;
    strangers.tell(model.ids(), &options.input);
    table.finish()
}

/// `cogent predict`, for a model that is not a completion.
fn predict_rows(options: &PredictOptions, command: &str, output: &mut dyn Write) -> Result<()> {
    let refusal =
        |what: String| Err(Error::input(&options.model, format!("{what} makes no predictions")));
    let Predictions { headings, labels, values, classes } = match command {
        "tensor" => TensorModel::open(&options.model)?.predict_file(&options.input)?,
        "solve" | "demix" => match LinearModel::open(&options.model)? {
            model if model.is_whole_fit() => {
                return refusal("x.npy is the whole fit: a model without an operator".into());
            }
            model => model.predict_file(&options.input)?,
        },
        _ => return refusal(format!("a model from `cogent {command}`")),
    };
    let mut table = Results::create(
        options.out.as_deref(),
        output,
        &Vec::from_iter(headings.iter().map(String::as_str)),
    )?;
    for (row, values) in values.rows().into_iter().enumerate() {
        let mut cells = match &labels {
            Labels::Names(Some(names)) => vec![Cell::Text(&names[row])],
            Labels::Names(None) => vec![Cell::Count(row)],
            Labels::Indices(indices) => {
                indices.row(row).iter().map(|&at| Cell::Count(at as usize)).collect()
            }
        };
        cells.extend(values.iter().enumerate().map(|(at, &x)| match &classes {
            _ if !x.is_finite() => Cell::Text(""),
            Some((count, labels)) if at < *count => {
                let label = &labels[x as usize];
                label
                    .parse()
                    .ok()
                    .filter(|x: &f64| x.is_finite())
                    .map_or(Cell::Text(label), |x| Cell::Spelt(label, x))
            }
            _ => Cell::Number(x),
        }));
        table.push(&cells)?;
    }
    table.finish()
}
