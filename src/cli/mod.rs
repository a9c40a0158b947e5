//! The command line. It is public only so that other launchers can offer the same command.

mod continuous;
mod flags;
mod help;
mod linear;
mod logging;
mod models;
mod signals;

use std::{
    ffi::OsString,
    io::{self, Write},
};

use clap::{Args, CommandFactory, FromArgMatches, Parser, Subcommand};

use self::{logging::LogOptions, signals::Signals};
use crate::{
    CompleteOptions, Error, RatingsSimulation, Result, RunOptions, ShardOptions, Status, Summary,
    WorkerOptions, worker::LISTENING,
};

/// A distributed solver for very large sparse inverse problems
#[derive(Parser)]
#[command(name = "cogent", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    log: LogOptions,
}

#[derive(Subcommand)]
enum Command {
    /// Complete a matrix from some of its entries
    #[command(
        after_help = "Example:\n  cogent complete ratings.csv --test held-out.csv --out model"
    )]
    Complete(Box<Solving<CompleteOptions>>),
    #[command(flatten)]
    Model(models::Command),
    #[command(flatten)]
    Linear(Box<linear::Command>),
    #[command(flatten)]
    Continuous(Box<continuous::Command>),
    /// Build a shard store, in bounded memory
    #[command(after_help = "Example:\n  cogent shard ratings-*.csv --out store")]
    Shard(ShardOptions),
    /// Write a simulated problem with its truth
    #[command(subcommand)]
    Generate(Generate),
    /// Hold shards and run passes for coordinators
    #[command(after_help = "Example:\n  cogent worker --listen 0.0.0.0:7070 --token-file token")]
    Worker {
        #[command(flatten)]
        options: WorkerOptions,
        /// Exit when standard input closes
        #[arg(long, hide = true)]
        child: bool,
    },
    /// Print a script that completes cogent's commands and flags in a shell
    #[command(after_help = "Example:\n  source <(cogent completions bash)")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Subcommand)]
enum Generate {
    /// Ratings of low rank, with a test file
    #[command(after_help = "Example:\n  cogent generate ratings --preset netflix --out netflix")]
    Ratings(RatingsSimulation),
    #[command(flatten)]
    Linear(linear::Generate),
    #[command(flatten)]
    Continuous(continuous::Generate),
}

/// A command that solves a problem and prints a summary.
#[derive(Args)]
struct Solving<T: Args> {
    #[command(flatten)]
    options: T,
    /// Print the summary as JSON
    #[arg(long, help_heading = "Output")]
    json: bool,
}

impl<T: Args> Solving<T> {
    /// Runs `solve` with progress and signals wired to its options, and returns the exit status.
    fn execute(
        mut self,
        log: &LogOptions,
        run: fn(&mut T) -> &mut RunOptions,
        solve: fn(&T) -> Result<Summary>,
    ) -> anyhow::Result<u8> {
        let signals = Signals::stop_gently(run(&mut self.options).interrupt.clone())?;
        run(&mut self.options).observer = Some(log.observer());
        let solved = solve(&self.options);
        logging::clear_progress();
        let summary = match solved {
            Err(Error::Interrupted) => return Ok(signals.exit_status()),
            solved => solved?,
        };
        let text =
            if self.json { serde_json::to_string_pretty(&summary)? } else { summary.to_string() };
        let status = if summary.status == Status::Interrupted { signals.exit_status() } else { 0 };
        writeln!(io::stdout(), "{text}")?;
        Ok(status)
    }
}

impl Cli {
    fn execute(self) -> anyhow::Result<u8> {
        match self.command {
            Command::Complete(command) => {
                return command.execute(
                    &self.log,
                    |options| &mut options.run,
                    |options| Ok(crate::complete(options)?.1),
                );
            }
            Command::Linear(command) => return command.execute(&self.log),
            Command::Continuous(command) => return command.execute(&self.log),
            Command::Model(command) => command.execute()?,
            Command::Generate(Generate::Linear(command)) => command.execute()?,
            Command::Generate(Generate::Continuous(command)) => command.execute()?,
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "cogent", &mut script);
                io::stdout().write_all(&script)?;
            }
            Command::Shard(options) => crate::shard(&options)?,
            Command::Generate(Generate::Ratings(options)) => crate::generate_ratings(&options)?,
            Command::Worker { options, child } => {
                signals::stop_worker(options.interrupt.clone(), child)?;
                crate::serve_worker(&options, |address| {
                    drop(writeln!(io::stdout(), "{LISTENING}{address}"))
                })?;
                return Ok(signals::TERMINATED);
            }
        }
        Ok(0)
    }
}

/// Runs the command with these arguments, the first being its name, and returns its exit status:
/// 0 for success, 2 for bad usage or input, 1 for other failures, and 128 plus a signal's number.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let matches = help::shortened(Cli::command()).try_get_matches_from(arguments);
    let cli = match matches.and_then(|matches| Cli::from_arg_matches(&matches)) {
        Ok(cli) => cli,
        Err(message) => {
            let _ = message.print();
            return message.exit_code() as u8;
        }
    };
    cli.log.install();
    cli.execute().unwrap_or_else(|error| {
        let cause = match error.downcast_ref() {
            Some(Error::Storage { cause, .. }) => Some(cause),
            _ => error.downcast_ref::<io::Error>(),
        };
        // A reader that has had enough, such as `head`, is no failure.
        if cause.is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe) {
            return 0;
        }
        tracing::error!("{error}");
        if error.downcast_ref().is_some_and(Error::is_bad_input) { 2 } else { 1 }
    })
}
