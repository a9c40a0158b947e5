//! The command lines that print a table.

use crate::{ImputeOptions, PredictOptions, RecommendOptions};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Print a table with its holes filled, as CSV
    #[command(after_help = "Example:\n  cogent impute measurements.csv --out filled.csv")]
    Impute(ImputeOptions),
    /// Print a model's predictions as CSV
    #[command(after_help = "Example:\n  cogent predict model pairs.csv > predictions.csv")]
    Predict(PredictOptions),
    /// Print each user's best unrated items as CSV
    #[command(after_help = "Example:\n  cogent recommend model --top 10 > top.csv\n  \
                            cogent recommend model --ratings new-users.csv")]
    Recommend(RecommendOptions),
}

impl Command {
    pub(super) fn execute(self) -> crate::Result<()> {
        match self {
            Self::Impute(options) => crate::impute(&options, std::io::stdout().lock()),
            Self::Predict(options) => crate::predict(&options, std::io::stdout().lock()),
            Self::Recommend(options) => crate::recommend(&options, std::io::stdout().lock()),
        }
    }
}
