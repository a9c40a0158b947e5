//! Shards on gRPC workers.
//!
//! Recovery lives entirely below [`Shards`]. When a worker is lost, its shards are built again
//! elsewhere from their data, the last commit and the journal of requests since, and the pass
//! that was cut short is asked of them alone. The other shards, and the solver, never go back.

mod discovery;
mod intake;
mod journal;
mod links;
mod member;
mod membership;
mod pass;
mod placement;
mod session;

use std::{
    collections::BTreeMap,
    ops::Range,
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use cogent_common::{
    Error, Result,
    shards::{Reply, Request, SavedStates, Shards, Source, Usage},
};
use cogent_formats::ratings::{Outline, SharedInput};
use cogent_proto::{
    access::{Tls, Token},
    v1::command::Action,
};
use tokio::runtime::Runtime;

use self::{journal::Journal, membership::Membership};
use crate::{Interrupt, Metrics};

/// A journal of this size asks for a commit, whatever the time since the last. The size is a
/// judgement, with no measurement on record.
const JOURNAL_BYTES: usize = 64 << 20;

/// How workers are found and how long they are waited for.
#[derive(Debug, Clone)]
pub struct Config {
    /// `HOST:PORT`; a host may resolve to any number of workers.
    pub workers: Vec<String>,
    /// How many workers the job starts with.
    pub quorum: usize,
    /// The silence after which a worker counts as lost.
    pub patience: Duration,
    /// The longest wait for the first workers, or for a home for lost shards.
    pub wait: Duration,
    /// The longest that a living worker may take over one command.
    pub pass_deadline: Duration,
    pub token: Option<Token>,
    pub tls: Tls,
    /// The name that workers' certificates must bear, if it is not their host.
    pub tls_name: Option<String>,
    /// The coordinator's own vector instructions, to warn of workers with others.
    pub simd: &'static str,
    /// Whether workers must not be linked to each other.
    pub star: bool,
    pub interrupt: Interrupt,
    pub metrics: Metrics,
}

/// A job's workers, before they have shards.
pub struct Cluster {
    // Sessions must end before the runtime that carries them.
    membership: Membership,
    runtime: Arc<Background>,
}

/// A job's shards, on its workers.
struct Placed {
    // Sessions must end before the runtime that carries them.
    membership: Membership,
    runtime: Arc<Background>,
    source: Arc<dyn Source>,
    journal: Journal,
    /// The times that workers have been asked to run a pass.
    rounds: u64,
    usage: Usage,
    seconds_by_worker: BTreeMap<String, f64>,
}

/// A runtime that does not wait, when dropped, for a name look-up that hangs.
struct Background(Option<Runtime>);

impl Background {
    fn get(&self) -> &Runtime {
        self.0.as_ref().expect("the runtime is there until it is dropped")
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

impl Cluster {
    /// Waits for the quorum of workers.
    pub fn start(config: &Config) -> Result<Self> {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
        let runtime =
            runtime.map_err(|cause| Error::Cluster(format!("cannot start networking: {cause}")))?;
        let runtime = Arc::new(Background(Some(runtime)));
        let mut membership = Membership::new(config, runtime.get())?;
        runtime.get().block_on(membership.gather())?;
        Ok(Self { membership, runtime })
    }

    /// Has the workers read `input`, and returns the outline of its matrix. If they cannot read it
    /// between them, a warning says why and there is none.
    pub fn survey(&mut self, input: SharedInput) -> Result<Option<Arc<Outline>>> {
        self.runtime.get().block_on(self.membership.survey(input))
    }

    /// Places the shards of `source` on the workers.
    pub fn place(mut self, source: Arc<dyn Source>) -> Result<Box<dyn Shards>> {
        let journal = Journal::new(source.count(), None);
        self.runtime.get().block_on(self.membership.settle(&source, &journal))?;
        let (Self { membership, runtime }, (usage, seconds_by_worker)) = (self, Default::default());
        Ok(Box::new(Placed {
            membership,
            runtime,
            source,
            journal,
            rounds: 0,
            usage,
            seconds_by_worker,
        }))
    }
}

impl Placed {
    /// Gives every shard a living worker, and counts the time as waiting.
    async fn settle(&mut self) -> Result<()> {
        let start = Instant::now();
        let settled = self.membership.settle(&self.source, &self.journal).await;
        self.usage.waiting_seconds += start.elapsed().as_secs_f64();
        settled
    }

    /// Gives one command to the worker that holds `shard`, whichever that turns out to be.
    async fn ask_holder(&mut self, shard: usize, action: Action, payload: Bytes) -> Result<Bytes> {
        loop {
            self.settle().await?;
            let holder =
                self.membership.members.iter_mut().find(|member| member.shards.contains(&shard));
            let session = &mut holder
                .ok_or_else(|| Error::Malformed(format!("request: no shard {shard}")))?
                .session;
            let address = session.address;
            match session.ask(action.clone(), payload.clone()).await {
                Ok((_, reply)) => return Ok(reply),
                Err(fault) => self.membership.handle(address, fault).await?,
            }
        }
    }
}

impl Shards for Placed {
    fn count(&self) -> usize {
        self.source.count()
    }

    fn run_on(&mut self, shards: Range<usize>, request: &Request) -> Result<Reply> {
        let reply = self.runtime.clone().get().block_on(self.pass(shards, request));
        self.membership.config.metrics.show_usage(&self.usage());
        reply
    }

    fn state(&mut self, shard: usize) -> Result<Vec<u8>> {
        let (runtime, save) = (self.runtime.clone(), Action::Save(shard as u32));
        runtime.get().block_on(self.ask_holder(shard, save, Bytes::new())).map(Vec::from)
    }

    fn restore(&mut self, saved: Arc<dyn SavedStates>) -> Result<()> {
        self.commit(saved.clone());
        (0..self.count()).try_for_each(|shard| {
            let runtime = self.runtime.clone();
            let restore =
                self.ask_holder(shard, Action::Restore(shard as u32), saved.state(shard)?.into());
            runtime.get().block_on(restore).map(drop)
        })
    }

    fn commit(&mut self, saved: Arc<dyn SavedStates>) {
        self.journal = Journal::new(self.count(), Some(saved));
        // A run that is stopping too still needs its workers for the model so far.
        if !self.membership.config.interrupt.is_raised() {
            self.membership.dismiss();
        }
    }

    fn wants_commit(&self) -> bool {
        let is_awaited = self.membership.members.iter().any(|member| member.session.is_leaving);
        is_awaited || self.journal.bytes > JOURNAL_BYTES
    }

    fn usage(&self) -> Usage {
        let [network_bytes, peer_bytes] = self.membership.traffic();
        Usage {
            network_bytes,
            peer_bytes,
            load_bytes: self.membership.load_bytes,
            recoveries: self.membership.losses,
            workers: self.seconds_by_worker.clone().into_iter().collect(),
            ..self.usage.clone()
        }
    }
}
