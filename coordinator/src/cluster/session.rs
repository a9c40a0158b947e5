//! One job's connection to one worker.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use bytes::Bytes;
use cogent_common::Error;
use cogent_formats::intake;
use cogent_proto::{
    Connection, PROTOCOL,
    access::explain_tls,
    frames::{receive_head, receive_payload, send},
    messages::Carry,
    metrics::processor_seconds,
    transport::root_cause,
    v1::{
        Command, CommandFrame, Identity, Open, Outcome, OutcomeFrame, Refusal, Stamp,
        command::Action, refusal::Cause,
    },
};
use tokio::{sync::mpsc::Sender, time::timeout};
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
    /// The worker could not reach another, for this reason, or was told to stop trying.
    Unlinked(Option<String>),
    /// The worker lacks the columns that the request left out.
    Forgetful,
    /// The run cannot go on, and no worker is to blame.
    Fatal(Error),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

impl From<Refusal> for Fault {
    fn from(refusal: Refusal) -> Self {
        match (refusal.cause(), refusal.input.map(intake::Fault::unpack)) {
            (_, Some(Ok(fault))) => Self::Fatal(fault.into()),
            (Cause::Other, _) => Self::Refused(refusal.reason),
            (Cause::Memory, _) => Self::Full(refusal.reason),
            (Cause::Link, _) => Self::Unlinked(Some(refusal.reason).filter(|why| !why.is_empty())),
            (Cause::Columns, _) => Self::Forgetful,
        }
    }
}

impl From<Status> for Fault {
    fn from(status: Status) -> Self {
        match (std::error::Error::source(&status), status.code()) {
            (Some(source), _) => {
                let cause = root_cause(source);
                explain_tls(&cause).map_or(Self::Lost(cause), Self::Refused)
            }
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
    /// The name that the worker's certificate must bear.
    pub(super) name: String,
    pub(super) connection: Connection,
    /// Payload bytes, both ways.
    pub(super) traffic: u64,
    /// Payload bytes that the worker has taken from others.
    pub(super) peer_traffic: u64,
    /// Whether the worker has been told to stop.
    pub(super) is_leaving: bool,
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
            let name = config.tls_name.as_deref().unwrap_or(host).to_string();
            let (tls, token) = (config.tls.client(&name), config.token.clone());
            let connection = Connection::open(address, tls, token, config.patience).await?;
            let (commands, outcomes) = connection.serve().await?;
            let mut session = Self {
                address,
                identity: Identity::default(),
                name,
                connection,
                traffic: 0,
                peer_traffic: 0,
                is_leaving: false,
                stamp,
                deadline: config.pass_deadline,
                commands,
                outcomes,
            };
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
    ) -> Result<(Outcome, Bytes), Fault> {
        let seconds = self.deadline.as_secs_f64();
        let late = |_| {
            Fault::Refused(format!(
                "it is alive, but one command took over {seconds} s (--pass-timeout)"
            ))
        };
        let (start, command, sent) = (Instant::now(), name_of(&action), payload.len());
        let own_cpu_before = processor_seconds();
        let (mut outcome, reply) =
            timeout(self.deadline, self.exchange(action, payload)).await.map_err(late)??;
        self.peer_traffic += outcome.peer_bytes;
        self.is_leaving = outcome.leaving;
        tracing::debug!(
            command,
            worker = %self.address,
            seconds = start.elapsed().as_secs_f64(),
            sent,
            received = reply.len(),
            from_peers = outcome.peer_bytes,
            worker_cpu = outcome.processor_seconds,
            own_cpu_before,
            own_cpu = processor_seconds(),
        );
        outcome.refusal.take().map_or(Ok((outcome, reply)), |refusal| Err(refusal.into()))
    }

    async fn exchange(
        &mut self,
        action: Action,
        payload: Bytes,
    ) -> Result<(Outcome, Bytes), Status> {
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

fn name_of(action: &Action) -> &'static str {
    match action {
        Action::Open(_) => "open",
        Action::Restore(_) => "restore",
        Action::Save(_) => "save",
        Action::Release(_) => "release",
        Action::Load(_) => "load",
        Action::Run(_) => "run",
        Action::Collect(_) => "collect",
        Action::Link(_) => "link",
        Action::Scan(_) => "scan",
        Action::Route(_) => "route",
        Action::Forget(_) => "forget",
    }
}
