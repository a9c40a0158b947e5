//! One coordinator's job, which lives as long as its stream.

use std::{sync::Arc, time::Instant};

use cogent_common::{
    Error,
    shards::{MAX_SHARDS, Request},
    wire,
};
use cogent_proto::{
    PROTOCOL,
    frames::{receive_chunks, receive_head, receive_payload, send},
    v1::{CommandFrame, Outcome, OutcomeFrame, Refusal, Run, Stamp, command::Action},
};
use tokio::sync::mpsc::Sender;
use tonic::{Status, Streaming};

use super::{Worker, budget::Claim};
use crate::{
    holdings::Holdings,
    shard::{self, Prepared},
};

/// Carries out commands until the stream ends. A bad command is refused, and the job goes on; a
/// broken protocol ends it.
pub(super) async fn serve(
    worker: Arc<Worker>,
    peer: &str,
    mut commands: Streaming<CommandFrame>,
    outcomes: Sender<OutcomeFrame>,
) -> Result<(), Status> {
    let metrics = &worker.metrics;
    let opened = handshake(&worker, &mut commands, &outcomes).await.inspect_err(|status| {
        metrics.refusals.inc();
        tracing::warn!("refused {peer}: {}", status.message());
    })?;
    let mut job = Job::new(worker.clone(), opened.job, peer);

    while let Some((command, length)) = receive_head(&mut commands).await? {
        let stamp =
            command.stamp.filter(|stamp| (stamp.job, stamp.epoch) == (opened.job, opened.epoch));
        let (Some(stamp), Some(action)) = (stamp, command.action) else {
            return Err(Status::invalid_argument(
                "a command lacks an action, or is of another job or epoch",
            ));
        };
        metrics.received.inc_by(length);
        let result = match job.claim.grow(length) {
            Err(reason) => {
                receive_chunks(&mut commands, length, |_| ()).await?;
                Err(Refused::Memory(reason))
            }
            Ok(()) => {
                let payload = receive_payload(&mut commands, length).await?;
                let compute = tokio::task::spawn_blocking(move || {
                    let result = job.execute(action, payload);
                    (job, result)
                });
                let result;
                (job, result) =
                    compute.await.map_err(|cause| Status::data_loss(cause.to_string()))?;
                result
            }
        };
        let mut outcome = Outcome { stamp: Some(stamp), ..Outcome::default() };
        let mut payload = Vec::new();
        match result {
            Ok(done) => (payload, outcome.compute_seconds) = done,
            Err(refused) => {
                let refusal = Refusal::from(refused);
                metrics.refusals.inc();
                tracing::warn!("refused a command of job {:016x}: {}", opened.job, refusal.reason);
                outcome.refusal = Some(refusal);
            }
        }
        metrics.sent.inc_by(payload.len() as u64);
        send(&outcomes, outcome, payload.into()).await?;
    }
    Ok(())
}

async fn handshake(
    worker: &Worker,
    commands: &mut Streaming<CommandFrame>,
    outcomes: &Sender<OutcomeFrame>,
) -> Result<Stamp, Status> {
    let first = receive_head(commands)
        .await?
        .map(|(command, length)| (command.stamp, command.action, length));
    let Some((Some(stamp), Some(Action::Open(open)), 0)) = first else {
        return Err(Status::invalid_argument("the first command must be Open"));
    };
    if open.protocol != PROTOCOL {
        return Err(Status::failed_precondition(format!(
            "protocol mismatch: the coordinator speaks version {}, and this worker (cogent {}) version \
             {PROTOCOL}; run the same release on both",
            open.protocol,
            env!("CARGO_PKG_VERSION")
        )));
    }
    let identity = Some(worker.identity.clone());
    send(
        outcomes,
        Outcome { stamp: Some(stamp), identity, ..Outcome::default() },
        Default::default(),
    )
    .await?;
    Ok(stamp)
}

enum Refused {
    Memory(String),
    Fault(Error),
}

impl From<Error> for Refused {
    fn from(fault: Error) -> Self {
        Self::Fault(fault)
    }
}

impl From<Refused> for Refusal {
    fn from(refused: Refused) -> Self {
        match refused {
            Refused::Memory(reason) => Self { reason, out_of_memory: true },
            Refused::Fault(fault) => Self { reason: fault.to_string(), out_of_memory: false },
        }
    }
}

/// A reply's payload, and the seconds that its pass took.
type Done = (Vec<u8>, f64);

struct Job {
    id: u64,
    worker: Arc<Worker>,
    holdings: Holdings,
    claim: Claim,
}

impl Job {
    fn new(worker: Arc<Worker>, id: u64, peer: &str) -> Self {
        tracing::info!("job {id:016x} opened by {peer}");
        worker.metrics.jobs.inc();
        Self { id, claim: Claim::new(worker.budget.clone()), worker, holdings: Holdings::default() }
    }

    fn execute(&mut self, action: Action, payload: Vec<u8>) -> Result<Done, Refused> {
        let worker = self.worker.clone();
        let before = self.holdings.shards.len() as i64;
        let result = worker.pool.install(|| self.dispatch(action, payload));
        self.claim.settle(self.holdings.bytes());
        worker.metrics.shards.inc_by(self.holdings.shards.len() as i64 - before);
        result
    }

    fn dispatch(&mut self, action: Action, payload: Vec<u8>) -> Result<Done, Refused> {
        match action {
            Action::Run(run) => return self.run(&run, payload),
            Action::Save(shard) => return Ok((self.holdings.get(shard as usize)?.state(), 0.0)),
            Action::Load(shard) => self.load(shard as usize, payload)?,
            Action::Restore(shard) => self.holdings.get(shard as usize)?.restore(&payload)?,
            Action::Release(shard) => drop(self.holdings.shards.remove(&(shard as usize))),
            Action::Open(_) => Err(Error::Malformed("request: the job is open already".into()))?,
        }
        Ok(Done::default())
    }

    fn load(&mut self, number: usize, payload: Vec<u8>) -> Result<(), Refused> {
        if number >= MAX_SHARDS {
            Err(Error::Malformed(format!("shard: its number, {number}, is past {MAX_SHARDS}")))?;
        }
        let data = wire::decode(&payload, "shard")?;
        drop(payload);
        let shard = shard::open(data, &self.worker.files)?;
        self.claim.settle(self.holdings.bytes());
        self.claim.grow(shard.bytes()).map_err(Refused::Memory)?;
        tracing::info!("job {:016x} loaded shard {number}", self.id);
        self.holdings.shards.insert(number, shard);
        Ok(())
    }

    fn run(&mut self, run: &Run, payload: Vec<u8>) -> Result<Done, Refused> {
        let request: Request = wire::decode(&payload, "request")?;
        drop(payload);
        let start = Instant::now();
        let prepared = Prepared::new(&request)?;
        let asked: Vec<usize> = run.shards.iter().map(|&shard| shard as usize).collect();
        let growth = self.holdings.growth(&asked, &prepared);
        self.claim.grow(growth).map_err(Refused::Memory)?;
        let subtotals =
            self.holdings.run(run.first as usize..run.end as usize, &asked, &prepared)?;
        let seconds = start.elapsed().as_secs_f64();
        self.worker.metrics.passes.inc();
        self.worker.metrics.compute.inc_by(seconds);
        Ok((if run.replay { Vec::new() } else { wire::encode(&subtotals) }, seconds))
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.worker.metrics.jobs.dec();
        self.worker.metrics.shards.dec_by(self.holdings.shards.len() as i64);
        tracing::info!("job {:016x} ended; freed {} shards", self.id, self.holdings.shards.len());
    }
}
