//! The options that say where a job runs. None of them but `shards` changes the model.

use std::{path::PathBuf, time::Duration};

use cogent_common::{Error, Result};
use cogent_coordinator::{Interrupt, Observer};

/// Where a job runs, and where its results go.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct RunOptions {
    /// The folder for the results. Through the library, none is written unless this is set.
    pub out: Option<PathBuf>,
    /// Threads for each process. Default: all cores, shared among local workers.
    pub threads: Option<usize>,
    /// Logical shards. Default: from the size of the data.
    pub shards: Option<usize>,
    /// Stop after this many seconds of solving, with the model so far and a checkpoint.
    pub time_limit: Option<f64>,
    /// Go on from the checkpoint, or start afresh if there is none.
    pub resume: bool,
    /// The folder for the checkpoint and scratch files. Default: OUT/checkpoint.
    pub checkpoint: Option<PathBuf>,
    /// Seconds between checkpoints. Default: 10, or more where they are slow.
    pub checkpoint_every: Option<f64>,

    /// Running workers; a name may resolve to many.
    pub workers: Vec<String>,
    /// Start this many workers as child processes.
    pub local_workers: Option<usize>,
    /// Workers to wait for before starting. Default: one for each name.
    pub min_workers: Option<usize>,
    /// Seconds of silence after which a worker counts as lost. Default: 5.
    pub worker_timeout: Option<f64>,
    /// Seconds to wait for the first workers, or for any when all are lost. Default: 60.
    pub wait_timeout: Option<f64>,
    /// Seconds that a living worker may take over one pass before the run fails. Default: 86400.
    pub pass_timeout: Option<f64>,
    /// Workers read the shard store for themselves, at the same path under their `data_root`.
    pub shared_store: bool,
    /// Workers read and parse the input for themselves, at the same path under their `data_root`.
    pub shared_input: bool,
    /// Do not link the workers to each other: all traffic goes through the coordinator.
    pub star: bool,
    /// Where to answer HTTP requests for /metrics and /healthz.
    pub metrics: Option<String>,
    /// The name in the workers' certificates. Default: their host.
    pub tls_name: Option<String>,
    /// The token and certificates.
    pub access: AccessOptions,

    /// The `cogent` binary that local workers run. By default, the running program.
    pub worker_program: Option<PathBuf>,
    /// Stops the run from another thread.
    pub interrupt: Interrupt,
    /// Is shown each iteration.
    pub observer: Option<Observer>,
}

impl RunOptions {
    pub(crate) fn has_workers(&self) -> bool {
        !self.workers.is_empty() || self.local_workers.is_some()
    }
}

/// How the two ends of a connection know each other.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct AccessOptions {
    /// A file with the shared token. Default: the variable COGENT_TOKEN.
    pub token_file: Option<PathBuf>,
    /// This end's certificate chain, in PEM.
    pub tls_cert: Option<PathBuf>,
    /// This end's private key, in PEM.
    pub tls_key: Option<PathBuf>,
    /// The authority that must have signed the other end's certificate, in PEM.
    pub tls_ca: Option<PathBuf>,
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
