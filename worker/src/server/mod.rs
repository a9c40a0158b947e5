//! The gRPC server.

mod budget;
mod exchange;
mod job;
mod metrics;
mod peers;
mod refusal;
mod service;
mod state;
mod stream;

use std::{
    collections::HashMap,
    net::SocketAddr,
    path::PathBuf,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use cogent_common::{Error, PathContext, Result, require};
use cogent_proto::{
    access::{Tls, TlsFiles, Token},
    transport,
    v1::{Identity, worker_server::WorkerServer},
};
use tokio::time::{sleep, timeout};

use self::{budget::Budget, exchange::Exchange, metrics::Metrics, service::Service};
use crate::{shard::Files, simd};

/// How a worker serves.
pub struct Config<'a> {
    pub listen: &'a str,
    /// Where to answer HTTP requests for `/metrics` and `/healthz`.
    pub metrics: Option<&'a str>,
    pub token: Option<Token>,
    pub tls: TlsFiles<'a>,
    /// Whether to listen beyond loopback with neither a token nor mutual TLS.
    pub insecure: bool,
    pub data_root: Option<PathBuf>,
    /// Bytes for all jobs. `None` takes a share of what the process may have.
    pub memory_budget: Option<u64>,
    /// The silence after which a coordinator's job is freed.
    pub patience: Duration,
    pub pool: rayon::ThreadPool,
    /// Whether the worker has been told to stop.
    pub must_leave: &'a dyn Fn() -> bool,
    /// How long it then waits for its jobs to save their checkpoints.
    pub grace: Duration,
}

/// What all of a worker's jobs share.
struct Worker {
    identity: Identity,
    token: Option<Token>,
    files: Files,
    budget: Arc<Budget>,
    metrics: Metrics,
    pool: rayon::ThreadPool,
    tls: Tls,
    patience: Duration,
    /// By each job's key.
    exchanges: Mutex<HashMap<u64, Arc<Exchange>>>,
    is_leaving: AtomicBool,
}

impl Worker {
    fn note_refusal(&self, what: &str, reason: &str) {
        self.metrics.refusals.inc();
        tracing::warn!("refused {what}: {reason}");
    }

    /// Returns once the worker has been told to stop, and its jobs have let it go or run out of time.
    async fn leave(&self, must_leave: &dyn Fn() -> bool, grace: Duration) {
        async fn until(condition: impl Fn() -> bool) {
            while !condition() {
                sleep(Duration::from_millis(20)).await;
            }
        }
        until(must_leave).await;
        self.is_leaving.store(true, Relaxed);
        let (seconds, is_free) = (grace.as_secs_f64(), || self.metrics.shards.get() == 0);
        if !is_free() {
            tracing::warn!(
                "stopping once every job has saved a checkpoint, or after {seconds} s (--grace)"
            );
        }
        let _ = timeout(grace, until(is_free)).await;
    }
}

/// The addresses that a worker has bound.
pub struct Bound {
    pub grpc: SocketAddr,
    pub metrics: Option<SocketAddr>,
}

/// Serves until it is told to stop, after telling `ready` the addresses.
pub fn serve(config: Config, ready: Box<dyn FnOnce(Bound) + '_>) -> Result<()> {
    let tls = config.tls.of_worker()?;
    let addresses = transport::resolve(config.listen)?;
    let guarded = config.token.is_some() || config.tls.authority.is_some();
    require!(
        guarded || config.insecure || addresses.iter().all(|address| address.ip().is_loopback()),
        "{} is open to other machines: set a token (--token-file or COGENT_TOKEN) or mutual TLS \
         (--tls-ca), or pass --insecure",
        config.listen
    );
    let max_bytes = config.memory_budget.unwrap_or_else(budget::default_bytes);
    let files = match &config.data_root {
        Some(root) => Files::Under { root: root.canonicalize().reading(root)?, max_bytes },
        None => Files::Nowhere,
    };
    let budget = Arc::new(Budget::new(max_bytes));
    let (metrics, registry) = Metrics::new(&budget);
    let worker = Arc::new(Worker {
        identity: Identity {
            instance: cogent_kernels::random::unique(),
            simd: simd::name()?.into(),
            threads: config.pool.current_num_threads() as u32,
            key: 0,
        },
        token: config.token,
        files,
        metrics,
        budget,
        pool: config.pool,
        tls,
        patience: config.patience,
        exchanges: Mutex::default(),
        is_leaving: AtomicBool::new(false),
    });

    let failed =
        |cause: &dyn std::fmt::Display| Error::Cluster(format!("the worker cannot serve: {cause}"));
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(|cause| failed(&cause))?;
    let mut server = transport::server(worker.tls.server(), config.patience)?;
    let (listener, grpc) = transport::listen(config.listen)?;
    let http = config
        .metrics
        .map(|address| cogent_proto::metrics::Server::start(address, registry))
        .transpose()?;
    ready(Bound { grpc, metrics: http.as_ref().map(|http| http.address) });
    let served = runtime.block_on(async {
        let (reporter, health) = tonic_health::server::health_reporter();
        reporter.set_serving::<WorkerServer<Service>>().await;
        let router =
            server.add_service(health).add_service(WorkerServer::new(Service(worker.clone())));
        let incoming =
            transport::incoming(listener, config.patience).map_err(|cause| failed(&cause))?;
        tokio::select! {
            ended = router.serve_with_incoming(incoming) => ended.map_err(|cause| failed(&cause)),
            () = worker.leave(config.must_leave, config.grace) => Ok(()),
        }
    });
    // A pass that is still running has nobody to answer.
    runtime.shutdown_background();
    served
}
