//! The options that say where a job runs. None of them but `shards` changes the model.

use std::{path::PathBuf, time::Duration};

use cogent_common::{Error, Result};
use cogent_coordinator::{Interrupt, Observer};
use cogent_proto::access::{TlsFiles, Token};

/// Where a job runs, and where its results go.
#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Running")]
#[non_exhaustive]
pub struct RunOptions {
    /// The folder for the results. Through the library, none is written unless this is set
    #[arg(
        long,
        value_name = "DIR",
        default_value = "cogent-out",
        help = "The folder for the results"
    )]
    pub out: Option<PathBuf>,
    /// Threads for each process [default: all cores, shared among local workers]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// Logical shards [default: from the size of the data]
    #[arg(long, value_name = "N")]
    pub shards: Option<usize>,
    /// Stop after this many seconds of solving, with the model so far and a checkpoint
    #[arg(long, value_name = "SECONDS", allow_negative_numbers = true)]
    pub time_limit: Option<f64>,
    /// Go on from the checkpoint, or start afresh if there is none
    #[arg(long)]
    pub resume: bool,
    /// The folder for the checkpoint and scratch files [default: OUT/checkpoint]
    #[arg(long, value_name = "DIR")]
    pub checkpoint: Option<PathBuf>,
    /// Seconds between checkpoints [default: 10, or more where they are slow]
    #[arg(long, value_name = "SECONDS", allow_negative_numbers = true)]
    pub checkpoint_every: Option<f64>,

    /// Running workers; a name may resolve to many
    #[arg(long, value_name = "HOST:PORT,…", value_delimiter = ',', help_heading = "Cluster")]
    pub workers: Vec<String>,
    /// Start this many workers as child processes
    #[arg(long, value_name = "N", help_heading = "Cluster")]
    pub local_workers: Option<usize>,
    /// Workers to wait for before starting [default: one for each name]
    #[arg(long, value_name = "N", help_heading = "Cluster")]
    pub min_workers: Option<usize>,
    /// Seconds of silence after which a worker counts as lost [default: 5]
    #[arg(long, value_name = "SECONDS", help_heading = "Cluster")]
    pub worker_timeout: Option<f64>,
    /// Seconds to wait for the first workers, or for any when all are lost [default: 60]
    #[arg(long, value_name = "SECONDS", help_heading = "Cluster")]
    pub wait_timeout: Option<f64>,
    /// Seconds that a living worker may take over one pass before the run fails [default: 86400]
    #[arg(long, value_name = "SECONDS", help_heading = "Cluster")]
    pub pass_timeout: Option<f64>,
    /// Workers read the shard store for themselves, at the same path under their --data-root
    #[arg(long, help_heading = "Cluster")]
    pub shared_store: bool,
    /// Workers read and parse the input for themselves, at the same path under their --data-root
    #[arg(long, help_heading = "Cluster")]
    pub shared_input: bool,
    /// Do not link the workers to each other: all traffic goes through the coordinator
    #[arg(long, help_heading = "Cluster")]
    pub star: bool,
    /// Where to answer HTTP requests for /metrics and /healthz
    #[arg(long, value_name = "ADDRESS", help_heading = "Cluster")]
    pub metrics: Option<String>,
    /// The name in the workers' certificates [default: their host]
    #[arg(long, value_name = "NAME", help_heading = "Access")]
    pub tls_name: Option<String>,
    /// The token and certificates.
    #[command(flatten)]
    pub access: AccessOptions,

    /// The `cogent` binary that local workers run. By default, the running program.
    #[arg(long, hide = true, env = "COGENT_WORKER_PROGRAM")]
    pub worker_program: Option<PathBuf>,
    /// Stops the run from another thread.
    #[arg(skip)]
    pub interrupt: Interrupt,
    /// Is shown each iteration.
    #[arg(skip)]
    pub observer: Option<Observer>,
}

/// How the two ends of a connection know each other.
#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Access")]
#[non_exhaustive]
pub struct AccessOptions {
    /// A file with the shared token [default: the variable COGENT_TOKEN]
    #[arg(long, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// This end's certificate chain, in PEM
    #[arg(long, value_name = "FILE")]
    pub tls_cert: Option<PathBuf>,
    /// This end's private key, in PEM
    #[arg(long, value_name = "FILE")]
    pub tls_key: Option<PathBuf>,
    /// The authority that must have signed the other end's certificate, in PEM
    #[arg(long, value_name = "FILE")]
    pub tls_ca: Option<PathBuf>,
}

impl AccessOptions {
    pub(crate) fn token(&self) -> Result<Option<Token>> {
        Token::find(self.token_file.as_deref())
    }

    pub(crate) fn tls(&self) -> TlsFiles<'_> {
        TlsFiles {
            certificate: self.tls_cert.as_deref(),
            key: self.tls_key.as_deref(),
            authority: self.tls_ca.as_deref(),
        }
    }
}

/// The value of `--flag` as a duration, which must be from `least` seconds to ten years.
pub(crate) fn seconds(flag: &str, value: f64, least: f64) -> Result<Duration> {
    const MOST: f64 = 3.2e8;
    match (least..=MOST).contains(&value) {
        true => Ok(Duration::from_secs_f64(value)),
        false => Err(Error::Usage(format!(
            "--{flag} must be from {least} to {MOST} seconds, and is {value}"
        ))),
    }
}
