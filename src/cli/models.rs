//! The command lines that use a finished model.

use crate::{PredictOptions, RecommendOptions};

#[derive(clap::Subcommand)]
pub(super) enum Command {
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
            Self::Predict(options) => crate::predict(&options, std::io::stdout().lock()),
            Self::Recommend(options) => crate::recommend(&options, std::io::stdout().lock()),
        }
    }
}
