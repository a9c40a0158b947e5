//! The command lines that use a finished model.

use crate::PredictOptions;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Print a model's predictions as CSV
    #[command(after_help = "Example:\n  cogent predict model pairs.csv > predictions.csv")]
    Predict(PredictOptions),
}

impl Command {
    pub(super) fn execute(self) -> crate::Result<()> {
        match self {
            Self::Predict(options) => crate::predict(&options, std::io::stdout().lock()),
        }
    }
}
