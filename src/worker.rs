//! `cogent worker`.

use std::{net::SocketAddr, path::PathBuf};

use cogent_common::Result;

use crate::{AccessOptions, Interrupt};

/// How the command announces its address, on standard output.
#[cfg(any(feature = "cli", feature = "cluster"))]
pub(crate) const LISTENING: &str = "listening on ";

/// How [`serve_worker`] serves.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct WorkerOptions {
    /// Where to listen; port 0 takes a free one. Default: 127.0.0.1:7070.
    pub listen: Option<String>,
    /// Where to answer HTTP requests for /metrics and /healthz.
    pub metrics: Option<String>,
    /// Threads. Default: all cores.
    pub threads: Option<usize>,
    /// The folder under which input files and shard stores may be read; without it, no file is.
    pub data_root: Option<PathBuf>,
    /// Memory for all jobs, such as 512M or 8GiB. Default: 80% of the machine or of its cgroup.
    pub memory_budget: Option<u64>,
    /// Seconds of silence after which a coordinator's job is freed. Default: 30.
    pub job_timeout: Option<f64>,
    /// Seconds that jobs get to save a checkpoint after SIGTERM. Default: 25.
    pub grace: Option<f64>,
    /// Listen beyond loopback with neither a token nor mutual TLS.
    pub insecure: bool,
    /// The token and certificates.
    pub access: AccessOptions,
    /// Stops the worker from another thread, once its jobs have saved their checkpoints.
    pub interrupt: Interrupt,
}

/// Serves coordinators until it is interrupted. `ready` is told the address once it is bound.
pub fn serve_worker(options: &WorkerOptions, ready: impl FnOnce(SocketAddr)) -> Result<()> {
    serve(options, Box::new(ready))
}

#[cfg(not(feature = "cluster"))]
fn serve(_: &WorkerOptions, _: Box<dyn FnOnce(SocketAddr) + '_>) -> Result<()> {
    Err(crate::Error::lacking("cluster", "a worker"))
}

#[cfg(feature = "cluster")]
fn serve(options: &WorkerOptions, ready: Box<dyn FnOnce(SocketAddr) + '_>) -> Result<()> {
    use cogent_proto::transport::DEFAULT_PORT;
    use cogent_worker::server::{self, Config};

    use crate::run::{seconds, thread_pool};

    let loopback = format!("127.0.0.1:{DEFAULT_PORT}");
    let config = Config {
        listen: options.listen.as_deref().unwrap_or(&loopback),
        metrics: options.metrics.as_deref(),
        token: options.access.token()?,
        tls: options.access.tls(),
        insecure: options.insecure,
        data_root: options.data_root.clone(),
        memory_budget: options.memory_budget,
        patience: seconds("job-timeout", options.job_timeout.unwrap_or(30.0), 0.1)?,
        pool: thread_pool(options.threads)?,
        must_leave: &|| options.interrupt.is_raised(),
        grace: seconds("grace", options.grace.unwrap_or(25.0), 0.0)?,
    };
    server::serve(
        config,
        Box::new(|bound| {
            if let Some(address) = bound.metrics {
                tracing::info!("metrics at http://{address}/metrics");
            }
            ready(bound.grpc);
        }),
    )
}
