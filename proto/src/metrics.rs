//! Prometheus metrics and a probe, over plain HTTP.

use std::sync::Arc;

use axum::{Router, http::header::CONTENT_TYPE, routing::get};
use cogent_common::{Error, Result};
use prometheus_client::registry::{Metric, Registry};
use tokio::sync::oneshot;

/// A new metric in `registry`.
pub fn add<M: Metric + Default + Clone>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}

/// The processor time that this process has used.
pub fn processor_seconds() -> f64 {
    cpu_time::ProcessTime::try_now().map_or(0.0, |time| time.as_duration().as_secs_f64())
}

/// Answers `/metrics` and `/healthz` on a thread of its own, until it is dropped. Kubernetes' gRPC
/// probe cannot speak TLS, and this one needs none.
pub struct Server {
    pub address: std::net::SocketAddr,
    running: Option<(oneshot::Sender<()>, std::thread::JoinHandle<()>)>,
}

impl Server {
    pub fn start(address: &str, registry: Registry) -> Result<Self> {
        let (listener, address) = crate::transport::listen(address)?;
        let failed = |cause| Error::Cluster(format!("cannot serve metrics: {cause}"));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(failed)?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) });
        let registry = Arc::new(registry);
        let report = move || {
            let mut text = String::new();
            // Writing to a string cannot fail.
            let _ = prometheus_client::encoding::text::encode(&mut text, &registry);
            let kind = "application/openmetrics-text; version=1.0.0; charset=utf-8";
            std::future::ready(([(CONTENT_TYPE, kind)], text))
        };
        let routes = Router::new().route("/metrics", get(report)).route("/healthz", get("ok\n"));
        runtime.spawn(axum::serve(listener.map_err(failed)?, routes).into_future());
        let (stop, stopped) = oneshot::channel();
        let thread = std::thread::spawn(move || _ = runtime.block_on(stopped));
        Ok(Self { address, running: Some((stop, thread)) })
    }
}

impl Drop for Server {
    /// Returns once the port is free for the next run.
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
