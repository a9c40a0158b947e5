//! The command lines that print a table.

use std::io::Write;

use crate::{EvaluateOptions, ImputeOptions, PredictOptions, RecommendOptions};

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
    /// Score a model's predictions and lists on held-out entries, beside plain baselines
    #[command(after_help = "Example:\n  cogent evaluate model held-out.csv --top 20")]
    Evaluate {
        #[command(flatten)]
        options: EvaluateOptions,
        /// Print the scores as JSON
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub(super) fn execute(self) -> anyhow::Result<()> {
        let mut output = std::io::stdout().lock();
        match self {
            Self::Impute(options) => crate::impute(&options, output)?,
            Self::Predict(options) => crate::predict(&options, output)?,
            Self::Recommend(options) => crate::recommend(&options, output)?,
            Self::Evaluate { options, json } => {
                let scores = crate::evaluate(&options)?;
                let text =
                    if json { serde_json::to_string_pretty(&scores)? } else { scores.to_string() };
                writeln!(output, "{text}")?;
            }
        }
        Ok(())
    }
}
