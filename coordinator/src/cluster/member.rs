//! A worker that is part of the job, and the things that it is asked to do.

use std::{ops::Range, sync::Arc};

use bytes::Bytes;
use cogent_common::{Error, Result, shards::Source, wire};
use cogent_proto::v1::{Run, command::Action};
use tokio::sync::Semaphore;

use super::{
    journal::Journal,
    placement::Load,
    session::{Fault, Session},
};

pub(super) struct Member {
    pub(super) session: Session,
    /// In the order in which they came, so that borrowed shards are the first to go back.
    pub(super) shards: Vec<usize>,
    pub(super) capacity: usize,
    /// What it last said when it had no room.
    pub(super) complaint: Option<String>,
}

/// What is needed to build shards on a worker.
pub(super) struct Supplies<'a> {
    pub(super) source: &'a Arc<dyn Source>,
    pub(super) journal: &'a Journal,
    /// Bounds the shards that are in the coordinator's memory at once.
    pub(super) transfers: Semaphore,
}

/// Why shards were not placed.
pub(super) enum Setback {
    Worker(Fault),
    Coordinator(Error),
}

impl From<Fault> for Setback {
    fn from(fault: Fault) -> Self {
        Self::Worker(fault)
    }
}

impl Member {
    pub(super) fn new(session: Session) -> Self {
        Self { session, shards: Vec::new(), capacity: usize::MAX, complaint: None }
    }

    pub(super) fn load(&self) -> Load {
        Load { held: self.shards.len(), capacity: self.capacity }
    }

    /// Runs a pass on `shards`, and returns the encoded subtotals and the seconds of compute.
    pub(super) async fn run(
        &mut self,
        root: &Range<usize>,
        shards: &[usize],
        request: Bytes,
        replay: bool,
    ) -> Result<(Vec<u8>, f64), Fault> {
        let shards = shards.iter().map(|&shard| shard as u32).collect();
        let run = Run { shards, first: root.start as u32, end: root.end as u32, replay };
        let (outcome, subtotals) = self.session.ask(Action::Run(run), request).await?;
        Ok((subtotals, outcome.compute_seconds))
    }

    /// Gives up the `count` shards that came last.
    pub(super) async fn shed(&mut self, count: usize) -> Result<(), Fault> {
        for shard in self.shards.split_off(self.shards.len().saturating_sub(count)) {
            self.session.ask(Action::Release(shard as u32), Bytes::new()).await?;
        }
        Ok(())
    }

    /// Takes on `shards`, which are in order, or as many as its memory allows, and brings them to
    /// their present state.
    pub(super) async fn adopt(
        &mut self,
        shards: &[usize],
        supplies: &Supplies<'_>,
    ) -> Result<(), Setback> {
        let before = self.shards.len();
        for &shard in shards {
            self.shards.push(shard);
            match self.place(shard, supplies).await {
                Err(Setback::Worker(Fault::Full(reason))) => {
                    self.make_room(reason).await?;
                    break;
                }
                placed => placed?,
            }
        }
        for (root, answered, request) in supplies.journal.replay(shards) {
            loop {
                let here = |shard: &usize| self.shards[before..].contains(shard);
                let here: Vec<usize> = answered.iter().copied().filter(here).collect();
                if here.is_empty() {
                    break;
                }
                match self.run(root, &here, request.clone(), true).await {
                    Err(Fault::Full(reason)) => self.make_room(reason).await?,
                    replayed => break replayed.map(drop)?,
                }
            }
        }
        Ok(())
    }

    /// Gives up a shard after a refusal for want of memory, and remembers the limit.
    pub(super) async fn make_room(&mut self, reason: String) -> Result<(), Fault> {
        tracing::warn!("worker {} is full: {reason}", self.session.address);
        self.capacity = self.shards.len().saturating_sub(1);
        self.complaint = Some(reason);
        self.shed(1).await
    }

    async fn place(&mut self, shard: usize, supplies: &Supplies<'_>) -> Result<(), Setback> {
        let _turn = supplies.transfers.acquire().await;
        let source = supplies.source.clone();
        let data = off_thread(move || Ok(wire::encode(&source.fetch(shard)?))).await?;
        self.session.ask(Action::Load(shard as u32), data).await?;
        if let Some(saved) = supplies.journal.committed.clone() {
            let state = off_thread(move || saved.state(shard)).await?;
            self.session.ask(Action::Restore(shard as u32), state).await?;
        }
        Ok(())
    }
}

async fn off_thread(
    read: impl FnOnce() -> Result<Vec<u8>> + Send + 'static,
) -> Result<Bytes, Setback> {
    let read = tokio::task::spawn_blocking(read)
        .await
        .unwrap_or_else(|cause| Err(Error::Cluster(cause.to_string())));
    read.map(Bytes::from).map_err(Setback::Coordinator)
}
