//! The stream of commands and outcomes that a job lives on.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use bytes::Bytes;
use cogent_proto::{
    PROTOCOL,
    frames::{receive_chunks, receive_head, receive_payload, send},
    v1::{CommandFrame, Identity, Outcome, OutcomeFrame, Refusal, Stamp, command::Action},
};
use tokio::sync::mpsc::Sender;
use tonic::{Status, Streaming};

use super::{Worker, job::Job};

/// Carries out commands until the stream ends. A bad command is refused, and the job goes on; a
/// broken protocol ends it.
pub(super) async fn serve(
    worker: Arc<Worker>,
    peer: &str,
    mut commands: Streaming<CommandFrame>,
    outcomes: Sender<OutcomeFrame>,
) -> Result<(), Status> {
    let metrics = &worker.metrics;
    let opened = handshake(&mut commands)
        .await
        .inspect_err(|status| worker.note_refusal(peer, status.message()))?;
    if worker.is_leaving.load(Relaxed) {
        return Err(Status::unavailable("it is shutting down"));
    }
    tracing::info!("job {:016x} opened by {peer}", opened.job);
    let mut job = Job::new(worker.clone(), opened.job);
    let identity = Some(Identity { key: job.key(), ..worker.identity.clone() });
    send(
        &outcomes,
        finished(&worker, Outcome { stamp: Some(opened), identity, ..Outcome::default() }),
        Bytes::new(),
    )
    .await?;

    while let Some((command, length)) = receive_head(&mut commands).await? {
        let stamp =
            command.stamp.filter(|stamp| (stamp.job, stamp.epoch) == (opened.job, opened.epoch));
        let (Some(_), Some(action)) = (stamp, command.action) else {
            return Err(Status::invalid_argument(
                "a command lacks an action, or is of another job or epoch",
            ));
        };
        metrics.received.inc_by(length);
        let mut outcome = Outcome { stamp, ..Outcome::default() };
        let result = match job.claim(length) {
            Err(refused) => {
                receive_chunks(&mut commands, length, |_| ()).await.map(|()| Err(refused))?
            }
            Ok(()) => {
                let payload = receive_payload(&mut commands, length).await?;
                // A command may wait for other workers, but not for a coordinator that has gone.
                tokio::select! {
                    result = job.execute(action, payload, &mut outcome) => result,
                    () = outcomes.closed() => break,
                }
            }
        };
        let payload = result.unwrap_or_else(|refused| {
            let refusal = outcome.refusal.insert(Refusal::from(refused));
            if !refusal.reason.is_empty() {
                worker.note_refusal(
                    &format!("a command of job {:016x}", opened.job),
                    &refusal.reason,
                );
            }
            Bytes::new()
        });
        metrics.sent.inc_by(payload.len() as u64);
        send(&outcomes, finished(&worker, outcome), payload).await?;
    }
    Ok(())
}

/// Adds what every outcome says of the worker.
fn finished(worker: &Worker, outcome: Outcome) -> Outcome {
    let processor_seconds = cogent_proto::metrics::processor_seconds();
    Outcome { processor_seconds, leaving: worker.is_leaving.load(Relaxed), ..outcome }
}

async fn handshake(commands: &mut Streaming<CommandFrame>) -> Result<Stamp, Status> {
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
    Ok(stamp)
}
