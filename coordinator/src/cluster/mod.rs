//! Shards on gRPC workers.
//!
//! Recovery lives entirely below [`Shards`]. When a worker is lost, its shards are built again
//! elsewhere from their data, the last commit and the journal of requests since, and the pass
//! that was cut short is asked of them alone. The other shards, and the solver, never go back.

mod discovery;
mod journal;
mod member;
mod membership;
mod placement;
mod session;

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use cogent_common::{
    Error, Result,
    shards::{Reply, Request, SavedStates, Shards, Source, Usage},
    tree::{self, Subtotal},
    wire,
};
use cogent_proto::{access::Token, v1::command::Action};
use futures_util::future::join_all;
use tokio::runtime::Runtime;
use tonic::transport::ClientTlsConfig;

use self::{journal::Journal, membership::Membership};
use crate::Interrupt;

/// A journal of this size asks for a commit, whatever the time since the last.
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
    pub tls: Option<ClientTlsConfig>,
    /// The name that workers' certificates must bear, if it is not their host.
    pub tls_name: Option<String>,
    /// The coordinator's own vector instructions, to warn of workers with others.
    pub simd: &'static str,
    pub interrupt: Interrupt,
}

/// The client of a job's workers.
pub struct Cluster {
    // Sessions must end before the runtime that carries them.
    membership: Membership,
    runtime: Arc<Background>,
    source: Arc<dyn Source>,
    journal: Journal,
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
    /// Waits for the quorum of workers, and places the shards of `source` on them.
    pub fn start(config: &Config, source: Arc<dyn Source>) -> Result<Self> {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
        let runtime =
            runtime.map_err(|cause| Error::Cluster(format!("cannot start networking: {cause}")))?;
        let runtime = Arc::new(Background(Some(runtime)));
        let mut membership = Membership::new(config, runtime.get())?;
        let journal = Journal::new(source.count(), None);
        runtime.get().block_on(async {
            membership.gather().await?;
            membership.settle(&source, &journal).await
        })?;
        Ok(Self {
            membership,
            runtime,
            source,
            journal,
            usage: Usage::default(),
            seconds_by_worker: BTreeMap::new(),
        })
    }

    /// Gives every shard a living worker, and counts the time as waiting.
    async fn settle(&mut self) -> Result<()> {
        let start = Instant::now();
        let settled = self.membership.settle(&self.source, &self.journal).await;
        self.usage.waiting_seconds += start.elapsed().as_secs_f64();
        settled
    }

    async fn pass(&mut self, root: Range<usize>, request: &Request) -> Result<Reply> {
        let (start, waited) = (Instant::now(), self.usage.waiting_seconds);
        let encoded = Bytes::from(wire::encode(request));
        if request.mutates() {
            self.journal.record(root.clone(), encoded.clone());
        }
        let mut pending: BTreeSet<usize> = root.clone().collect();
        let (mut subtotals, mut computed) = (Vec::new(), 0.0);
        while !pending.is_empty() {
            self.settle().await?;
            let round = Instant::now();
            let asks = self.membership.members.iter_mut().filter_map(|member| {
                let asked: Vec<usize> =
                    pending.iter().copied().filter(|shard| member.shards.contains(shard)).collect();
                let narrowed =
                    request.narrowed(&asked).map(|request| wire::encode(&request).into());
                let (root, encoded) = (&root, narrowed.unwrap_or_else(|| encoded.clone()));
                (!asked.is_empty()).then_some(async move {
                    (member.session.address, member.run(root, &asked, encoded, false).await, asked)
                })
            });
            let mut slowest = 0.0_f64;
            for (address, answer, asked) in join_all(asks).await {
                match answer {
                    Ok((reply, seconds)) => {
                        subtotals.extend(wire::decode::<Vec<Subtotal>>(&reply, "reply")?);
                        if request.mutates() {
                            self.journal.confirm(&asked);
                        }
                        pending.retain(|shard| !asked.contains(shard));
                        *self.seconds_by_worker.entry(address.to_string()).or_default() += seconds;
                        slowest = slowest.max(seconds);
                    }
                    Err(fault) => self.membership.handle(address, fault).await?,
                }
            }
            computed += slowest;
            if !pending.is_empty() {
                self.usage.waiting_seconds += (round.elapsed().as_secs_f64() - slowest).max(0.0);
            }
        }
        let reply = tree::total(root, &mut subtotals)?;
        let waited = self.usage.waiting_seconds - waited;
        self.membership.fruitless = 0;
        self.usage.passes += 1;
        self.usage.compute_seconds += computed;
        self.usage.network_seconds += (start.elapsed().as_secs_f64() - computed - waited).max(0.0);
        Ok(reply)
    }

    /// Gives one command to the worker that holds `shard`, whichever that turns out to be.
    async fn ask_holder(
        &mut self,
        shard: usize,
        action: Action,
        payload: Bytes,
    ) -> Result<Vec<u8>> {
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

impl Shards for Cluster {
    fn count(&self) -> usize {
        self.source.count()
    }

    fn run_on(&mut self, shards: Range<usize>, request: &Request) -> Result<Reply> {
        self.runtime.clone().get().block_on(self.pass(shards, request))
    }

    fn state(&mut self, shard: usize) -> Result<Vec<u8>> {
        self.runtime.clone().get().block_on(self.ask_holder(
            shard,
            Action::Save(shard as u32),
            Bytes::new(),
        ))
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
    }

    fn wants_commit(&self) -> bool {
        self.journal.bytes() > JOURNAL_BYTES
    }

    fn usage(&self) -> Usage {
        Usage {
            network_bytes: self.membership.traffic(),
            load_bytes: self.membership.load_bytes,
            recoveries: self.membership.losses,
            workers: self.seconds_by_worker.clone().into_iter().collect(),
            ..self.usage.clone()
        }
    }
}
