//! The routes of the gRPC service.

use std::{pin::Pin, sync::Arc};

use bytes::Bytes;
use cogent_kernels::memory::locked;
use cogent_proto::{
    frames::{QUEUED_FRAMES, frames},
    silence::beat,
    v1::{Beat, CommandFrame, Outcome, OutcomeFrame, Round, Wanted, worker_server},
};
use tokio::sync::{mpsc, oneshot};
use tokio_stream::{Stream, StreamExt, wrappers::ReceiverStream};
use tonic::{Request, Response, Status, Streaming};

use super::{Worker, exchange::Exchange, stream};

pub(super) struct Service(pub(super) Arc<Worker>);

type Answers<T> = Pin<Box<dyn Stream<Item = Result<T, Status>> + Send>>;

fn caller<T>(request: &Request<T>) -> String {
    request.remote_addr().map_or("an unknown address".into(), |peer| peer.to_string())
}

impl Service {
    fn verify<T>(&self, request: &Request<T>) -> Result<(), Status> {
        self.0.token.as_ref().map_or(Ok(()), |token| token.verify(request.metadata()))
    }

    /// The message of a call that carries the token. Any other is counted and logged.
    fn admit<T>(&self, request: Request<T>) -> Result<T, Status> {
        self.verify(&request)
            .inspect_err(|status| self.0.note_refusal(&caller(&request), status.message()))?;
        Ok(request.into_inner())
    }

    fn exchange(&self, key: u64) -> Result<Arc<Exchange>, Status> {
        let exchange = locked(&self.0.exchanges).get(&key).cloned();
        exchange.ok_or_else(|| Status::not_found("it has no such job"))
    }
}

#[tonic::async_trait]
impl worker_server::Worker for Service {
    type ServeStream = Answers<OutcomeFrame>;
    type PulseStream = Answers<Beat>;
    type PullStream = Answers<OutcomeFrame>;

    async fn serve(
        &self,
        request: Request<Streaming<CommandFrame>>,
    ) -> Result<Response<Self::ServeStream>, Status> {
        let (worker, peer, commands) = (self.0.clone(), caller(&request), self.admit(request)?);
        let (outcomes, frames) = mpsc::channel(QUEUED_FRAMES);
        let (report, fault) = oneshot::channel();
        tokio::spawn(async move {
            let _ = report.send(stream::serve(worker, &peer, commands, outcomes).await);
        });
        let ending = tokio_stream::once(fault)
            .then(|fault| fault)
            .filter_map(|fault| fault.ok()?.err().map(Err));
        Ok(Response::new(Box::pin(ReceiverStream::new(frames).map(Ok).chain(ending))))
    }

    async fn pulse(
        &self,
        request: Request<Streaming<Beat>>,
    ) -> Result<Response<Self::PulseStream>, Status> {
        // The caller's other call is refused too, and once in the log is enough.
        self.verify(&request)?;
        let (beats, queue) = mpsc::channel(1);
        tokio::spawn(beat(beats, request.into_inner(), self.0.patience));
        Ok(Response::new(Box::pin(ReceiverStream::new(queue).map(Ok))))
    }

    async fn pull(&self, request: Request<Wanted>) -> Result<Response<Self::PullStream>, Status> {
        let Wanted { key, item } = self.admit(request)?;
        let exchange = self.exchange(key)?;
        let payload = match item {
            Some(item) => exchange.give(item).await?,
            None => Bytes::new(),
        };
        self.0.metrics.peer_sent.inc_by(payload.len() as u64);
        Ok(Response::new(Box::pin(tokio_stream::iter(frames(Outcome::default(), payload).map(Ok)))))
    }

    async fn abandon(&self, request: Request<Round>) -> Result<Response<Round>, Status> {
        let round = self.admit(request)?;
        self.exchange(round.key)?.abandon(round.round);
        Ok(Response::new(round))
    }
}
