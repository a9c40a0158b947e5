//! A worker that is part of the job, and the placing of shards on it.

use std::{net::SocketAddr, ops::Range, sync::Arc};

use bytes::Bytes;
use cogent_common::{Error, Result, shards::Source};
use cogent_proto::{
    messages::{Carry, decode, encode},
    v1::{self, Run, Supply, command::Action, wanted::Item},
};
use tokio::sync::Semaphore;

use super::{
    intake::Stock,
    journal::Journal,
    placement::Load,
    session::{Fault, Session},
};

/// What went wrong on each of some members.
pub(super) type Faults = Vec<(SocketAddr, Fault)>;

pub(super) struct Member {
    pub(super) session: Session,
    /// In the order in which they came, so that borrowed shards are the first to go back.
    pub(super) shards: Vec<usize>,
    capacity: usize,
    /// How many shards it reads for itself at a time.
    at_once: usize,
    /// What it last said when it had no room.
    pub(super) complaint: Option<String>,
}

/// What is needed to build shards on a worker.
pub(super) struct Supplies<'a> {
    pub(super) source: &'a Arc<dyn Source>,
    pub(super) journal: &'a Journal,
    /// Where the entries of scanned shards are.
    pub(super) stocks: Vec<Stock>,
    pub(super) is_linked: bool,
    /// Bounds the shards that are in the coordinator's memory at once.
    pub(super) transfers: Semaphore,
}

/// The command for a pass on `shards`, of the `root` that the whole job is asked.
pub(super) fn run_of(root: &Range<usize>, shards: &[usize]) -> Run {
    let shards = shards.iter().map(|&shard| shard as u32).collect();
    Run { shards, first: root.start as u32, end: root.end as u32, ..Run::default() }
}

impl Member {
    pub(super) fn new(session: Session) -> Self {
        let at_once = session.identity.threads.max(1) as usize;
        Self { session, shards: Vec::new(), capacity: usize::MAX, at_once, complaint: None }
    }

    pub(super) fn key(&self) -> u64 {
        self.session.identity.key
    }

    pub(super) fn load(&self) -> Load {
        Load { held: self.shards.len(), capacity: self.capacity }
    }

    /// Gives up the `count` shards that came last.
    pub(super) async fn shed(&mut self, count: usize) -> Result<(), Fault> {
        for shard in self.shards.split_off(self.shards.len().saturating_sub(count)) {
            self.session.ask(Action::Release(shard as u32), Bytes::new()).await?;
        }
        Ok(())
    }

    /// Takes on `shards`, which are in order, or as many as it can, and brings them to their
    /// present state.
    pub(super) async fn adopt(
        &mut self,
        shards: &[usize],
        supplies: &Supplies<'_>,
    ) -> Result<(), Fault> {
        let (before, mut cut) = (self.shards.len(), Ok(()));
        for group in shards.chunks(if supplies.source.is_shared() { self.at_once } else { 1 }) {
            self.shards.extend(group);
            match self.place(group, supplies).await {
                Ok(()) => continue,
                Err(Fault::Full(reason)) if group.len() == 1 => self.make_room(reason).await?,
                Err(Fault::Full(_)) => {
                    self.shed(group.len()).await.map(|()| self.at_once = group.len() / 2)?
                }
                Err(fault @ Fault::Unlinked(_)) => {
                    self.shed(group.len()).await.map(|()| cut = Err(fault))?
                }
                Err(fault) => return Err(fault),
            }
            break;
        }
        for (root, answered, request) in supplies.journal.replay(shards) {
            let request = encode::<v1::Request>(&request.pack());
            loop {
                let here = |shard: &usize| self.shards[before..].contains(shard);
                let here: Vec<usize> = answered.iter().copied().filter(here).collect();
                if here.is_empty() {
                    break;
                }
                let replay = Action::Run(Run { replay: true, ..run_of(root, &here) });
                match self.session.ask(replay, request.clone()).await {
                    Err(Fault::Full(reason)) => self.make_room(reason).await?,
                    replayed => break replayed.map(drop)?,
                }
            }
        }
        cut
    }

    /// Gives up a shard after a refusal for want of memory, and remembers the limit.
    pub(super) async fn make_room(&mut self, reason: String) -> Result<(), Fault> {
        tracing::warn!("worker {} is full: {reason}", self.session.address);
        self.capacity = self.shards.len().saturating_sub(1);
        self.complaint = Some(reason);
        self.shed(1).await
    }

    async fn place(&mut self, shards: &[usize], supplies: &Supplies<'_>) -> Result<(), Fault> {
        let is_carried =
            !supplies.source.is_shared() || !supplies.is_linked && !supplies.stocks.is_empty();
        let turn = if is_carried { Some(supplies.transfers.acquire().await) } else { None };
        let mut load = v1::Load {
            shards: shards.iter().map(|&shard| shard as u32).collect(),
            supplies: Vec::new(),
        };
        let mut parcels = Vec::new();
        for &shard in shards {
            for Stock { scan, holder, connection, .. } in
                supplies.stocks.iter().filter(|stock| stock.shards.contains(&shard))
            {
                let mut supply = Supply { shard: shard as u32, scan: *scan, holder: Some(*holder) };
                if !supplies.is_linked && *holder != self.key() {
                    // If its holder is lost, that shows at the next command.
                    let parcel =
                        connection.pull(*holder, Some(Item::Parcel(supply)), u64::MAX).await;
                    let parcel = parcel.map_err(|_| Fault::Unlinked(None))?;
                    self.session.traffic += parcel.len() as u64;
                    parcels.push(decode(parcel)?);
                    supply.holder = None;
                }
                load.supplies.push(supply);
            }
        }
        let (source, numbers) = (supplies.source.clone(), shards.to_vec());
        let data = off_thread(move || {
            let shards = numbers.into_iter().map(|shard| Ok(source.fetch(shard)?.pack()));
            Ok(encode(&v1::Shards { shards: shards.collect::<Result<_>>()?, parcels }))
        });
        let (_, receipts) = self.session.ask(Action::Load(load), data.await?).await?;
        drop(turn);
        let v1::Receipts { receipts } = decode(receipts)?;
        if receipts.len() != shards.len() {
            Err(Error::Malformed("reply: a shard has no receipt".into()))?;
        }
        for (&shard, receipt) in shards.iter().zip(receipts) {
            supplies.source.accept(shard, Carry::unpack(receipt)?)?;
            if let Some(saved) = supplies.journal.committed.clone() {
                let _turn = supplies.transfers.acquire().await;
                let state = off_thread(move || saved.state(shard).map(Bytes::from)).await?;
                self.session.ask(Action::Restore(shard as u32), state).await?;
            }
        }
        Ok(())
    }
}

async fn off_thread(read: impl FnOnce() -> Result<Bytes> + Send + 'static) -> Result<Bytes> {
    let read = tokio::task::spawn_blocking(read).await;
    read.unwrap_or_else(|cause| Err(Error::Cluster(cause.to_string())))
}
