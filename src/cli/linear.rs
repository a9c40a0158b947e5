//! The command lines of linear inverse problems.

use super::{LogOptions, Solving};
use crate::{
    DemixOptions, DemixSimulation, LinearSimulation, SolveOptions, TensorOptions, TensorSimulation,
};

#[derive(clap::Subcommand)]
#[expect(clippy::large_enum_variant, reason = "a run has one command")]
pub(super) enum Command {
    /// Solve a linear inverse problem: sparse, grouped, clustered or of low rank
    #[command(
        after_help = "Example:\n  cogent solve houses.csv --target price --intercept --standardize --out model"
    )]
    Solve(Solving<SolveOptions>),
    /// Split a mixture into parts of different structure
    #[command(
        after_help = "Example:\n  cogent demix y.npy --part low-rank --part sparse --out parts"
    )]
    Demix(Solving<DemixOptions>),
    /// Complete a tensor from some of its entries
    #[command(after_help = "Example:\n  cogent tensor entries.txt --symmetric --out model")]
    Tensor(Solving<TensorOptions>),
}

impl Command {
    pub(super) fn execute(self, log: &LogOptions) -> anyhow::Result<u8> {
        match self {
            Self::Solve(command) => command.execute(
                log,
                |options| &mut options.run,
                |options| Ok(crate::solve(options)?.1),
            ),
            Self::Demix(command) => command.execute(
                log,
                |options| &mut options.run,
                |options| Ok(crate::demix(options)?.1),
            ),
            Self::Tensor(command) => command.execute(
                log,
                |options| &mut options.run,
                |options| Ok(crate::tensor(options)?.1),
            ),
        }
    }
}

#[derive(clap::Subcommand)]
pub(super) enum Generate {
    /// A problem for `cogent solve`, with any of its atomic sets
    #[command(
        alias = "solve",
        after_help = "Example:\n  cogent generate linear --atoms group --groups 1000 --out groups"
    )]
    Linear(LinearSimulation),
    /// A mixture for `cogent demix`
    #[command(after_help = "Example:\n  cogent generate demix --mixture tree-grid --out graphs")]
    Demix(DemixSimulation),
    /// Some entries of a tensor of low rank
    #[command(
        after_help = "Example:\n  cogent generate tensor --symmetric --size 50 --observed 0.1 --out tensor"
    )]
    Tensor(TensorSimulation),
}

impl Generate {
    pub(super) fn execute(self) -> crate::Result<()> {
        match self {
            Self::Linear(options) => crate::generate_linear(&options),
            Self::Demix(options) => crate::generate_demix(&options),
            Self::Tensor(options) => crate::generate_tensor(&options),
        }
    }
}
