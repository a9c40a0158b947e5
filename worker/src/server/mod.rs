//! The gRPC server.

mod budget;
mod job;
mod metrics;

use std::{
    net::{SocketAddr, TcpListener},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use cogent_common::{Error, PathContext, Result, require};
use cogent_proto::{
    access::{TlsFiles, Token},
    frames::QUEUED_FRAMES,
    transport,
    v1::{CommandFrame, Identity, OutcomeFrame, worker_server},
};
use tokio::sync::{mpsc, oneshot};
use tokio_stream::{Stream, StreamExt, wrappers::ReceiverStream};
use tonic::{Request, Response, Status, Streaming};

use self::{budget::Budget, metrics::Metrics};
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
    /// Bytes for all jobs' shards. `None` takes a share of what the machine or container has.
    pub memory_budget: Option<u64>,
    /// The silence after which a coordinator's job is freed.
    pub patience: Duration,
    pub pool: rayon::ThreadPool,
}

/// What all of a worker's jobs share.
struct Worker {
    identity: Identity,
    token: Option<Token>,
    files: Files,
    budget: Arc<Budget>,
    metrics: Metrics,
    pool: rayon::ThreadPool,
}

/// The addresses that a worker has bound.
pub struct Bound {
    pub grpc: SocketAddr,
    pub metrics: Option<SocketAddr>,
}

/// Serves until the process ends, after telling `ready` the addresses.
pub fn serve(config: Config, ready: impl FnOnce(Bound)) -> Result<()> {
    let tls = config.tls.server()?;
    let addresses = resolve(config.listen)?;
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
    let worker = Arc::new(Worker {
        identity: Identity {
            instance: cogent_common::random::unique(),
            simd: simd::name()?.into(),
        },
        token: config.token,
        files,
        metrics: Metrics::new(&budget),
        budget,
        pool: config.pool,
    });

    let failed =
        |cause: &dyn std::fmt::Display| Error::Cluster(format!("the worker cannot serve: {cause}"));
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(|cause| failed(&cause))?;
    runtime.block_on(async {
        let mut server = transport::server(tls, config.patience)?;
        let (listener, grpc) = bind(&addresses, config.listen)?;
        let http = config.metrics.map(|address| bind(&resolve(address)?, address)).transpose()?;
        ready(Bound { grpc, metrics: http.as_ref().map(|http| http.1) });
        if let Some((listener, _)) = http {
            tokio::spawn(metrics::serve(listener, worker.clone()));
        }
        let (reporter, health) = tonic_health::server::health_reporter();
        reporter.set_serving::<worker_server::WorkerServer<Service>>().await;
        let router = server
            .add_service(health)
            .add_service(worker_server::WorkerServer::new(Service(worker)));
        router
            .serve_with_incoming(transport::incoming(listener))
            .await
            .map_err(|cause| failed(&cause))
    })
}

fn resolve(address: &str) -> Result<Vec<SocketAddr>> {
    let found = std::net::ToSocketAddrs::to_socket_addrs(address);
    Ok(found
        .map_err(|cause| {
            Error::Usage(format!("cannot listen on {address:?} (HOST:PORT): {cause}"))
        })?
        .collect())
}

fn bind(addresses: &[SocketAddr], name: &str) -> Result<(tokio::net::TcpListener, SocketAddr)> {
    let bind = || {
        let listener = TcpListener::bind(addresses)?;
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?;
        std::io::Result::Ok((tokio::net::TcpListener::from_std(listener)?, address))
    };
    bind().map_err(|cause| Error::Cluster(format!("cannot listen on {name}: {cause}")))
}

struct Service(Arc<Worker>);

#[tonic::async_trait]
impl worker_server::Worker for Service {
    type ServeStream = std::pin::Pin<Box<dyn Stream<Item = Result<OutcomeFrame, Status>> + Send>>;

    async fn serve(
        &self,
        request: Request<Streaming<CommandFrame>>,
    ) -> Result<Response<Self::ServeStream>, Status> {
        let worker = self.0.clone();
        let peer =
            request.remote_addr().map_or("an unknown address".into(), |peer| peer.to_string());
        if let Some(Err(status)) =
            worker.token.as_ref().map(|token| token.verify(request.metadata()))
        {
            worker.metrics.refusals.inc();
            tracing::warn!("refused {peer}: {}", status.message());
            return Err(status);
        }
        let (outcomes, frames) = mpsc::channel(QUEUED_FRAMES);
        let (report, fault) = oneshot::channel();
        tokio::spawn(async move {
            let _ = report.send(job::serve(worker, &peer, request.into_inner(), outcomes).await);
        });
        let ending = tokio_stream::once(fault)
            .then(|fault| fault)
            .filter_map(|fault| fault.ok()?.err().map(Err));
        Ok(Response::new(Box::pin(ReceiverStream::new(frames).map(Ok).chain(ending))))
    }
}
