//! One job's connection to one worker.

use std::{net::SocketAddr, time::Duration};

use bytes::Bytes;
use cogent_proto::{
    PROTOCOL,
    frames::{QUEUED_FRAMES, receive_head, receive_payload, send},
    transport::{self, root_cause},
    v1::{
        Command, CommandFrame, Identity, Open, Outcome, OutcomeFrame, Stamp, command::Action,
        worker_client::WorkerClient,
    },
};
use tokio::{
    sync::mpsc::{self, Sender},
    time::timeout,
};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Status, Streaming};

use super::Config;

/// Why a command was not carried out.
#[derive(Debug)]
pub(super) enum Fault {
    /// The worker is dead, frozen or cut off. It may come back.
    Lost(String),
    /// The worker has no room. Another may.
    Full(String),
    /// The worker is there and says no, and asking again would not help.
    Refused(String),
}

impl Fault {
    fn of_transport(error: &(dyn std::error::Error + 'static)) -> Self {
        let cause = root_cause(error);
        // rustls' errors reach us only as text, inside an I/O error.
        match ["certificate", "fatal alert", "corrupt message"]
            .iter()
            .any(|sign| cause.contains(sign))
        {
            true => Self::Refused(format!("TLS failed: {cause}")),
            false => Self::Lost(cause),
        }
    }
}

impl From<Status> for Fault {
    fn from(status: Status) -> Self {
        match (std::error::Error::source(&status), status.code()) {
            (Some(source), _) => Self::of_transport(source),
            (None, Code::Unimplemented) => Self::Refused(
                "protocol mismatch: this is not a cogent worker of this release".into(),
            ),
            (
                None,
                Code::Unauthenticated
                | Code::FailedPrecondition
                | Code::InvalidArgument
                | Code::DataLoss,
            ) => Self::Refused(status.message().into()),
            _ => Self::Lost(status.message().into()),
        }
    }
}

/// Dropping a session ends its stream, which frees its shards on the worker.
pub(super) struct Session {
    pub(super) address: SocketAddr,
    pub(super) identity: Identity,
    /// Payload bytes, both ways.
    pub(super) traffic: u64,
    stamp: Stamp,
    deadline: Duration,
    commands: Sender<CommandFrame>,
    outcomes: Streaming<OutcomeFrame>,
}

impl Session {
    /// Connects to the worker at `address`, which `host` resolved to, and opens the job there.
    pub(super) async fn open(
        config: &Config,
        host: &str,
        address: SocketAddr,
        stamp: Stamp,
    ) -> Result<Self, Fault> {
        let open = async {
            let name = config.tls_name.as_deref().unwrap_or(host);
            let tls = config.tls.clone().map(|tls| tls.domain_name(name));
            let endpoint = transport::endpoint(address, tls, config.patience)
                .map_err(|cause| Fault::Refused(cause.to_string()))?;
            let channel = endpoint.connect().await.map_err(|cause| Fault::of_transport(&cause))?;
            let (commands, queue) = mpsc::channel(QUEUED_FRAMES);
            let mut call = tonic::Request::new(ReceiverStream::new(queue));
            if let Some(token) = &config.token {
                token.present(call.metadata_mut());
            }
            let outcomes = WorkerClient::new(channel).serve(call).await?.into_inner();
            let (identity, deadline) = (Identity::default(), config.pass_deadline);
            let mut session =
                Self { address, identity, traffic: 0, stamp, deadline, commands, outcomes };
            let (outcome, _) =
                session.ask(Action::Open(Open { protocol: PROTOCOL }), Bytes::new()).await?;
            session.identity = outcome.identity.unwrap_or_default();
            Ok(session)
        };
        timeout(config.patience, open)
            .await
            .unwrap_or_else(|_| Err(Fault::Lost("no answer".into())))
    }

    /// Sends one command, and returns its outcome and payload.
    pub(super) async fn ask(
        &mut self,
        action: Action,
        payload: Bytes,
    ) -> Result<(Outcome, Vec<u8>), Fault> {
        let seconds = self.deadline.as_secs_f64();
        let late = |_| {
            Fault::Refused(format!(
                "it is alive, but one command took over {seconds} s (--pass-timeout)"
            ))
        };
        let (outcome, reply) =
            timeout(self.deadline, self.exchange(action, payload)).await.map_err(late)??;
        match outcome.refusal {
            Some(refusal) if refusal.out_of_memory => Err(Fault::Full(refusal.reason)),
            Some(refusal) => Err(Fault::Refused(refusal.reason)),
            None => Ok((outcome, reply)),
        }
    }

    async fn exchange(
        &mut self,
        action: Action,
        payload: Bytes,
    ) -> Result<(Outcome, Vec<u8>), Status> {
        self.stamp.sequence += 1;
        self.traffic += payload.len() as u64;
        let stamp = Some(self.stamp);
        let command = Command { stamp, action: Some(action), ..Command::default() };
        let (commands, outcomes) = (&self.commands, &mut self.outcomes);
        // A failed send says nothing useful. The stream of outcomes fails too, and says why.
        let sending = async { send(commands, command, payload).await.or(Ok(())) };
        let receiving = async {
            while let Some((outcome, length)) = receive_head(outcomes).await? {
                let reply = receive_payload(outcomes, length).await?;
                if outcome.stamp == stamp {
                    return Ok((outcome, reply));
                }
                tracing::debug!("dropped a late reply");
            }
            Err(Status::unavailable("the connection closed"))
        };
        let ((), (outcome, reply)) = tokio::try_join!(sending, receiving)?;
        self.traffic += reply.len() as u64;
        Ok((outcome, reply))
    }
}
