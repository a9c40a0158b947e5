//! `cogent worker`.

use std::{net::SocketAddr, path::PathBuf};

use cogent_common::Result;
use cogent_proto::transport::DEFAULT_PORT;
use cogent_worker::server::{Config, serve};

use crate::{
    AccessOptions, Interrupt,
    run::{seconds, thread_pool},
};

/// How the command announces its address, on standard output.
pub(crate) const LISTENING: &str = "listening on ";

/// How [`serve_worker`] serves.
#[derive(Debug, Clone, Default, clap::Args)]
#[non_exhaustive]
pub struct WorkerOptions {
    /// Where to listen; port 0 takes a free one [default: 127.0.0.1:7070]
    #[arg(long, value_name = "ADDRESS")]
    pub listen: Option<String>,
    /// Where to answer HTTP requests for /metrics and /healthz
    #[arg(long, value_name = "ADDRESS")]
    pub metrics: Option<String>,
    /// Threads [default: all cores]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// The folder under which input files and shard stores may be read; without it, no file is
    #[arg(long, value_name = "DIR")]
    pub data_root: Option<PathBuf>,
    /// Memory for all jobs, such as 512M or 8GiB [default: 80% of the machine or of its cgroup]
    #[arg(long, value_name = "BYTES", value_parser = parse_bytes)]
    pub memory_budget: Option<u64>,
    /// Seconds of silence after which a coordinator's job is freed [default: 30]
    #[arg(long, value_name = "SECONDS")]
    pub job_timeout: Option<f64>,
    /// Seconds that jobs get to save a checkpoint after SIGTERM [default: 25]
    #[arg(long, value_name = "SECONDS")]
    pub grace: Option<f64>,
    /// Listen beyond loopback with neither a token nor mutual TLS
    #[arg(long)]
    pub insecure: bool,
    /// The token and certificates.
    #[command(flatten)]
    pub access: AccessOptions,
    /// Stops the worker from another thread, once its jobs have saved their checkpoints.
    #[arg(skip)]
    pub interrupt: Interrupt,
}

/// Serves coordinators until it is interrupted. `ready` is told the address once it is bound.
pub fn serve_worker(options: &WorkerOptions, ready: impl FnOnce(SocketAddr)) -> Result<()> {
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
    serve(config, |bound| {
        if let Some(address) = bound.metrics {
            tracing::info!("metrics at http://{address}/metrics");
        }
        ready(bound.grpc);
    })
}

/// A size as Kubernetes writes it, with an optional final B: `k`, `M`, `G` and `T` are powers of
/// 1000, and with an `i` of 1024.
fn parse_bytes(text: &str) -> Result<u64, String> {
    let lower = text.trim().to_lowercase();
    let digits = lower.trim_end_matches(char::is_alphabetic);
    let unit = lower[digits.len()..].trim_end_matches('b');
    let (unit, base) = unit.strip_suffix('i').map_or((unit, 1000.0_f64), |unit| (unit, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|name| *name == unit);
    let bytes = power
        .zip(digits.trim().parse::<f64>().ok())
        .map(|(power, count)| count * base.powi(power as i32));
    bytes
        .filter(|&bytes| bytes >= 1.0)
        .map(|bytes| bytes as u64)
        .ok_or_else(|| "expected a size such as 512M or 8GiB".into())
}

#[cfg(test)]
mod tests {
    use super::parse_bytes;

    #[test]
    fn sizes_are_read_in_decimal_and_binary_units() {
        assert_eq!(
            ["77", "2k", "1.5 GB", "3Mi", "1TiB"].map(parse_bytes),
            [77, 2000, 1_500_000_000, 3 << 20, 1 << 40].map(Ok)
        );
        assert!(
            ["", "G", "-1", "0", "1x", "nan"].into_iter().all(|text| parse_bytes(text).is_err())
        );
    }
}
