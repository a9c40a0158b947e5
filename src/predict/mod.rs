//! `cogent predict`, and a completion model in memory.

use std::{
    io::Write,
    path::{Path, PathBuf},
};

use cogent_common::{Error, Result};
use cogent_formats::{model::LowRank, ratings::for_each_pair};

use crate::RatingsFormat;

/// What the crate's root exports.
pub(crate) mod api {
    pub use super::{CompletionModel, PredictOptions, Prediction, predict};
}

/// A completed matrix.
pub struct CompletionModel(pub(crate) LowRank);

/// What a model says of one entry.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// Always finite: an unseen row or column adds nothing to the mean.
    pub value: f64,
    /// Whether the training data had both the row and the column.
    pub known: bool,
}

impl CompletionModel {
    /// Reads the output folder of a completion.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        LowRank::read(folder.as_ref()).map(Self)
    }

    /// The number of atoms.
    pub fn rank(&self) -> usize {
        self.0.weights.len()
    }

    /// The prediction for the row and the column with these ids.
    pub fn predict(&self, row: &str, col: &str) -> Prediction {
        let (row, col) =
            (self.0.rows.ids.index(row.as_bytes()), self.0.cols.ids.index(col.as_bytes()));
        Prediction { value: self.0.predict(row, col), known: row.is_some() && col.is_some() }
    }
}

impl std::fmt::Debug for CompletionModel {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(
            f,
            "CompletionModel({} × {}, rank {})",
            self.0.rows.ids.count(),
            self.0.cols.ids.count(),
            self.rank()
        )
    }
}

/// What [`predict`] reads.
#[derive(Debug, Clone, Default, clap::Args)]
#[non_exhaustive]
pub struct PredictOptions {
    /// The output folder of a run
    pub model: PathBuf,
    /// Lines of row and column; - is standard input
    pub input: PathBuf,
    /// How to read the input.
    #[command(flatten)]
    pub format: RatingsFormat,
}

/// Writes the CSV table `row,col,prediction,known` for the input's lines, in their order.
pub fn predict(options: &PredictOptions, output: impl Write) -> Result<()> {
    let model = LowRank::read(&options.model)?;
    let failed = |cause: csv::Error| {
        let cause = if let csv::ErrorKind::Io(cause) = cause.into_kind() {
            cause
        } else {
            std::io::ErrorKind::Other.into()
        };
        Error::Storage { path: "the output".into(), cause }
    };
    let mut table = csv::WriterBuilder::new().buffer_capacity(1 << 16).from_writer(output);
    let mut header = Some(["row", "col", "prediction", "known"]);
    let (mut lines, mut matches) = (0_u64, 0_u64);
    for_each_pair(&options.input, &options.format.read_options(), |row_id, col_id| {
        header.take().map_or(Ok(()), |header| table.write_record(header)).map_err(failed)?;
        let (row, col) = (model.rows.ids.index(row_id), model.cols.ids.index(col_id));
        lines += 1;
        matches += u64::from(row.is_some() || col.is_some());
        table.write_field(row_id).and_then(|()| table.write_field(col_id)).map_err(failed)?;
        table.serialize((model.predict(row, col), row.is_some() && col.is_some())).map_err(failed)
    })?;
    header.map_or(Ok(()), |header| table.write_record(header)).map_err(failed)?;
    if lines > 0 && matches == 0 {
        tracing::warn!(
            "no id in {} is in the model, so every prediction is the mean",
            options.input.display()
        );
    }
    table.flush().map_err(|cause| failed(cause.into()))
}
