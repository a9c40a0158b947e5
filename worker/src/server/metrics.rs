//! Prometheus metrics and the HTTP probe.

use std::sync::{Arc, atomic::AtomicU64};

use axum::{
    Router, extract::State, http::header::CONTENT_TYPE, response::IntoResponse, routing::get,
};
use prometheus_client::{
    metrics::{counter::Counter, gauge::Gauge},
    registry::{Metric, Registry},
};

use super::{Worker, budget::Budget};

pub(super) struct Metrics {
    registry: Registry,
    memory: Gauge,
    pub(super) jobs: Gauge,
    pub(super) shards: Gauge,
    pub(super) passes: Counter,
    pub(super) refusals: Counter,
    pub(super) received: Counter,
    pub(super) sent: Counter,
    pub(super) compute: Counter<f64, AtomicU64>,
}

fn add<M: Metric + Default + Clone>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}

impl Metrics {
    pub(super) fn new(budget: &Budget) -> Self {
        let mut registry = Registry::with_prefix("cogent_worker");
        let to = &mut registry;
        add::<Gauge>(to, "memory_budget_bytes", "Memory that shards may hold")
            .set(budget.limit.try_into().unwrap_or(i64::MAX));
        Self {
            memory: add(to, "memory_bytes", "Memory that shards hold"),
            jobs: add(to, "jobs", "Coordinators connected"),
            shards: add(to, "shards", "Shards held"),
            passes: add(to, "passes", "Passes run"),
            refusals: add(to, "refusals", "Calls and commands refused"),
            received: add(to, "received_bytes", "Payload received"),
            sent: add(to, "sent_bytes", "Payload sent"),
            compute: add(to, "compute_seconds", "Time spent in passes"),
            registry,
        }
    }
}

/// Answers `/metrics` and `/healthz`. Kubernetes' gRPC probe cannot speak TLS; this one needs none.
pub(super) async fn serve(listener: tokio::net::TcpListener, worker: Arc<Worker>) {
    let routes = Router::new().route("/metrics", get(report)).route("/healthz", get("ok\n"));
    if let Err(cause) = axum::serve(listener, routes.with_state(worker)).await {
        tracing::error!("the metrics server stopped: {cause}");
    }
}

async fn report(State(worker): State<Arc<Worker>>) -> impl IntoResponse {
    worker.metrics.memory.set(worker.budget.used().try_into().unwrap_or(i64::MAX));
    let mut text = String::new();
    // Writing to a string cannot fail.
    let _ = prometheus_client::encoding::text::encode(&mut text, &worker.metrics.registry);
    ([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text)
}
