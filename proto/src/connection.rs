//! A connection to a worker, from a coordinator or from another worker.

use std::{error::Error, io, net::SocketAddr, pin::Pin, sync::Arc, time::Duration};

use bytes::Bytes;
use hyper_util::rt::TokioIo;
use tokio::{
    net::TcpStream,
    sync::mpsc,
    task::{AbortHandle, JoinSet},
    time::timeout,
};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{
    Request, Status, Streaming,
    transport::{Channel, ClientTlsConfig},
};

use crate::{
    access::Token,
    frames::{QUEUED_FRAMES, receive_head, receive_payload},
    silence::{Watched, beat},
    transport::{endpoint, root_cause},
    v1::{CommandFrame, OutcomeFrame, Round, Wanted, wanted::Item, worker_client::WorkerClient},
};

/// One socket, which is never opened again once it has failed. Clones share it.
#[derive(Clone)]
pub struct Connection {
    client: WorkerClient<Channel>,
    token: Option<Token>,
    /// The task that sends beats, which ends with the last clone.
    pulse: Arc<(JoinSet<()>, AbortHandle)>,
}

fn unreachable(cause: impl Error + Send + Sync + 'static) -> Status {
    let mut status = Status::unavailable(root_cause(&cause));
    status.set_source(Arc::new(cause));
    status
}

fn signed<T>(token: &Option<Token>, message: T) -> Request<T> {
    let mut request = Request::new(message);
    token.iter().for_each(|token| token.present(request.metadata_mut()));
    request
}

impl Connection {
    /// Connects to the worker at `address`, which counts as lost after `patience` of silence.
    ///
    /// The future is boxed, or else each caller's crate would compile the whole HTTP/2 client.
    pub fn open(
        address: SocketAddr,
        tls: Option<ClientTlsConfig>,
        token: Option<Token>,
        patience: Duration,
    ) -> Pin<Box<dyn Future<Output = Result<Self, Status>> + Send>> {
        Box::pin(Self::connect(address, tls, token, patience))
    }

    async fn connect(
        address: SocketAddr,
        tls: Option<ClientTlsConfig>,
        token: Option<Token>,
        patience: Duration,
    ) -> Result<Self, Status> {
        let endpoint =
            endpoint(address, tls).map_err(|cause| Status::invalid_argument(cause.to_string()))?;
        let socket = timeout(patience, TcpStream::connect(address)).await;
        let socket = socket.map_err(|_| Status::unavailable("no answer"))?.map_err(unreachable)?;
        let mut socket = Some(TokioIo::new(Watched::new(socket, patience)));
        let once = tower::service_fn(move |_| {
            std::future::ready(socket.take().ok_or(io::Error::other("the connection closed")))
        });
        let channel = endpoint.connect_with_connector(once).await.map_err(unreachable)?;
        let (client, mut pulse) = (WorkerClient::new(channel), JoinSet::new());
        let (beats, queue) = mpsc::channel(1);
        let (mut caller, call) = (client.clone(), signed(&token, ReceiverStream::new(queue)));
        // If this call is refused then so is the next, whose caller is told why.
        let task = pulse.spawn(async move {
            if let Ok(theirs) = caller.pulse(call).await {
                beat(beats, theirs.into_inner(), patience).await;
            }
        });
        Ok(Self { client, token, pulse: (pulse, task).into() })
    }

    /// Whether beats still come and go.
    pub fn is_open(&self) -> bool {
        !self.pulse.1.is_finished()
    }

    /// Begins a job's stream of commands and outcomes.
    pub async fn serve(
        &self,
    ) -> Result<(mpsc::Sender<CommandFrame>, Streaming<OutcomeFrame>), Status> {
        let (commands, queue) = mpsc::channel(QUEUED_FRAMES);
        let call = signed(&self.token, ReceiverStream::new(queue));
        Ok((commands, self.client.clone().serve(call).await?.into_inner()))
    }

    /// Takes an item of at most `most` bytes from the job with this key.
    pub async fn pull(&self, key: u64, item: Option<Item>, most: u64) -> Result<Bytes, Status> {
        let call = signed(&self.token, Wanted { key, item });
        let mut frames = self.client.clone().pull(call).await?.into_inner();
        match receive_head(&mut frames).await? {
            Some((_, length)) if length <= most => receive_payload(&mut frames, length).await,
            Some(_) => Err(Status::resource_exhausted("its answer is past the memory budget")),
            None => Err(Status::unavailable("the connection closed")),
        }
    }

    /// Tells the job with this key to stop waiting for others in this round.
    pub async fn abandon(&self, key: u64, round: u64) -> Result<(), Status> {
        self.client.clone().abandon(signed(&self.token, Round { key, round })).await.map(drop)
    }
}
