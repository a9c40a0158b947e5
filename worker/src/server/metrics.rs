//! What a worker counts.

use std::sync::atomic::AtomicU64;

use cogent_proto::metrics::add;
use prometheus_client::{
    metrics::{counter::Counter, gauge::Gauge},
    registry::Registry,
};

use super::budget::Budget;

pub(super) struct Metrics {
    pub(super) memory: Gauge,
    pub(super) jobs: Gauge,
    pub(super) shards: Gauge,
    pub(super) passes: Counter,
    pub(super) refusals: Counter,
    pub(super) received: Counter,
    pub(super) sent: Counter,
    pub(super) peer_received: Counter,
    pub(super) peer_sent: Counter,
    pub(super) compute: Counter<f64, AtomicU64>,
}

impl Metrics {
    pub(super) fn new(budget: &Budget) -> (Self, Registry) {
        let mut registry = Registry::with_prefix("cogent_worker");
        let to = &mut registry;
        add::<Gauge>(to, "memory_budget_bytes", "Memory that jobs may use")
            .set(budget.limit.try_into().unwrap_or(i64::MAX));
        let metrics = Self {
            memory: add(to, "memory_bytes", "Memory that jobs hold between passes"),
            jobs: add(to, "jobs", "Coordinators connected"),
            shards: add(to, "shards", "Shards held"),
            passes: add(to, "passes", "Passes run"),
            refusals: add(to, "refusals", "Calls and commands refused"),
            received: add(to, "received_bytes", "Payload received from coordinators"),
            sent: add(to, "sent_bytes", "Payload sent to coordinators"),
            peer_received: add(to, "peer_received_bytes", "Payload taken from other workers"),
            peer_sent: add(to, "peer_sent_bytes", "Payload given for other workers"),
            compute: add(to, "compute_seconds", "Time spent in passes"),
        };
        (metrics, registry)
    }
}
