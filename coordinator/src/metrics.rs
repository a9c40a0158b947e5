//! What a coordinator shows to Prometheus.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use cogent_common::{Result, shards::Usage};
use cogent_proto::metrics::{Server, add};
use prometheus_client::{
    metrics::{counter::Counter, gauge::Gauge},
    registry::Registry,
};

use crate::Iteration;

type Number = Gauge<f64, AtomicU64>;
type Seconds = Counter<f64, AtomicU64>;

/// Clones share the values. The default is shown to nobody.
#[derive(Debug, Clone, Default)]
pub struct Metrics {
    pub(crate) workers: Gauge,
    pub(crate) linked: Gauge,
    pub(crate) recoveries: Counter,
    pub(crate) checkpoints: Counter,
    iteration: [Number; 5],
    counts: [Counter; 3],
    seconds: [Seconds; 3],
}

impl Metrics {
    /// Metrics that are served at `address` for as long as the server lives.
    pub fn serve(address: &str) -> Result<(Self, Server)> {
        let mut registry = Registry::with_prefix("cogent_coordinator");
        let to = &mut registry;
        let metrics = Self {
            workers: add(to, "workers", "Workers in the job"),
            linked: add(to, "linked", "1 if the workers reach each other"),
            recoveries: add(to, "recoveries", "Workers lost"),
            checkpoints: add(to, "checkpoints", "Checkpoints saved"),
            iteration: [
                add(to, "iteration", "The number of the latest iteration"),
                add(to, "atoms", "The size of its basis"),
                add(to, "objective", "Its objective"),
                add(to, "relative_gap", "Its relative gap, or NaN"),
                add(to, "validation_rmse", "Its validation error, or NaN"),
            ],
            counts: [
                add(to, "passes", "Passes run"),
                add(to, "network_bytes", "Payload to and from workers"),
                add(to, "peer_bytes", "Payload that workers sent each other"),
            ],
            seconds: [
                add(to, "compute_seconds", "Time in passes, on the slowest worker of each"),
                add(to, "network_seconds", "Time in passes that went to encoding and transfer"),
                add(to, "waiting_seconds", "Time lost to failures"),
            ],
        };
        metrics.show_iteration(&Iteration { objective: f64::NAN, ..Iteration::default() });
        Ok((metrics, Server::start(address, registry)?))
    }

    pub(crate) fn show_iteration(&self, latest: &Iteration) {
        let [gap, error] =
            [latest.relative_gap, latest.validation_rmse].map(|x| x.unwrap_or(f64::NAN));
        let values = [latest.number as f64, latest.atoms as f64, latest.objective, gap, error];
        self.iteration.iter().zip(values).for_each(|(gauge, value)| _ = gauge.set(value));
    }

    pub(crate) fn show_usage(&self, usage: &Usage) {
        let counts = [usage.passes, usage.network_bytes, usage.peer_bytes];
        let seconds = [usage.compute_seconds, usage.network_seconds, usage.waiting_seconds];
        self.counts.iter().zip(counts).for_each(|(to, count)| to.inner().store(count, Relaxed));
        self.seconds.iter().zip(seconds).for_each(|(to, x)| to.inner().store(x.to_bits(), Relaxed));
    }
}
