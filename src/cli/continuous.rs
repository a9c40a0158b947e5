//! The command lines of sources in a continuous parameter space.

use super::LogOptions;

#[derive(clap::Subcommand)]
pub(super) enum Command {}

impl Command {
    pub(super) fn execute(self, _log: &LogOptions) -> anyhow::Result<u8> {
        match self {}
    }
}

#[derive(clap::Subcommand)]
pub(super) enum Generate {}

impl Generate {
    pub(super) fn execute(self) -> crate::Result<()> {
        match self {}
    }
}
