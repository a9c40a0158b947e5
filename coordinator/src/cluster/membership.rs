//! Who is in the job: admits workers, drops the lost, and keeps every shard on a living one.

use std::{
    collections::BTreeSet,
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use cogent_common::{Error, Result, shards::Source};
use futures_util::future::join_all;
use tokio::{
    runtime::Runtime,
    sync::{Semaphore, mpsc::UnboundedReceiver},
    time::timeout,
};

use super::{
    Config,
    discovery::{Arrival, Discovery},
    intake::Intake,
    journal::Journal,
    links::Links,
    member::{Faults, Member, Supplies},
    placement,
    session::{Fault, Session},
};

/// Shards that may be on their way to workers at once. This is a judgement, with no measurement on
/// record.
const TRANSFERS: usize = 2;

/// Workers that die as soon as they are given work, as under a memory limit that is too low, would
/// otherwise be waited for without end. This many losses each, with no pass between, end the run.
const FRUITLESS_LOSSES: u64 = 10;

pub(super) struct Membership {
    pub(super) members: Vec<Member>,
    pub(super) links: Links,
    /// The digest of the columns that every member with shards has kept, if that is known.
    pub(super) kept_columns: Option<u64>,
    pub(super) losses: u64,
    pub(super) load_bytes: u64,
    /// Losses since the last pass that finished.
    pub(super) fruitless: u64,
    pub(super) config: Config,
    pub(super) intake: Option<Intake>,
    discovery: Arc<Discovery>,
    arrivals: UnboundedReceiver<Arrival>,
    /// Further addresses of members, by the member's instance.
    aliases: Vec<(u64, SocketAddr)>,
    /// What [`Self::traffic`] counts of members that have gone.
    departed_traffic: [u64; 2],
    /// The most members that there have been, or the quorum.
    most_members: usize,
    /// Whether the job has had its quorum.
    started: bool,
    /// Whether a worker has come, gone or filled up since shards were last placed.
    changed: bool,
}

impl Membership {
    pub(super) fn new(config: &Config, runtime: &Runtime) -> Result<Self> {
        let (discovery, arrivals) = Discovery::start(config, runtime)?;
        Ok(Self {
            members: Vec::new(),
            links: Links::default(),
            kept_columns: None,
            intake: None,
            losses: 0,
            load_bytes: 0,
            fruitless: 0,
            config: config.clone(),
            discovery,
            arrivals,
            aliases: Vec::new(),
            departed_traffic: [0; 2],
            most_members: config.quorum,
            started: false,
            changed: true,
        })
    }

    /// Payload bytes through the coordinator, and between workers.
    pub(super) fn traffic(&self) -> [u64; 2] {
        self.members.iter().fold(self.departed_traffic, |[own, peers], Member { session, .. }| {
            [own + session.traffic, peers + session.peer_traffic]
        })
    }

    /// Waits for the quorum.
    pub(super) async fn gather(&mut self) -> Result<()> {
        let (since, quorum) = (Instant::now(), self.config.quorum);
        tracing::info!("waiting for {quorum} worker(s) at {}", self.config.workers.join(", "));
        while self.members.len() < quorum {
            let situation = format!("only {} of {quorum} workers answered", self.members.len());
            self.await_arrival(since, &situation).await?;
        }
        self.members.sort_by_key(|member| member.session.address);
        self.started = true;
        Ok(())
    }

    /// Admits the workers that have come meanwhile.
    pub(super) fn welcome(&mut self) -> Result<()> {
        while let Ok(arrival) = self.arrivals.try_recv() {
            self.admit(arrival)?;
        }
        Ok(())
    }

    /// Returns once every shard is on a member, in its present state, and the load is even.
    pub(super) async fn settle(
        &mut self,
        source: &Arc<dyn Source>,
        journal: &Journal,
    ) -> Result<()> {
        loop {
            self.welcome()?;
            let faults = self.links.renew(&mut self.members, &self.config).await;
            self.config.metrics.linked.set(self.links.are_up.into());
            if !faults.is_empty() {
                self.handle_all(faults).await?;
                continue;
            } else if !self.changed {
                return Ok(());
            }
            self.kept_columns = None;
            let homeless = self.homeless(source.count());
            let loads: Vec<_> = self.members.iter().map(Member::load).collect();
            let changes = placement::changes(&loads, homeless.len());
            if changes.iter().any(|&change| change != 0) {
                let before = self.traffic()[0];
                self.apply(&changes, &homeless, source, journal).await?;
                self.load_bytes += self.traffic()[0] - before;
            } else if homeless.is_empty() {
                self.changed = false;
            } else {
                self.await_home(homeless.len(), journal).await?;
            }
        }
    }

    /// Deals with the commands that members did not carry out.
    pub(super) async fn handle_all(&mut self, faults: Faults) -> Result<()> {
        for (address, fault) in faults {
            self.handle(address, fault).await?;
        }
        Ok(())
    }

    pub(super) async fn handle(&mut self, address: SocketAddr, mut fault: Fault) -> Result<()> {
        let Some(at) = self.members.iter().position(|member| member.session.address == address)
        else {
            return Ok(());
        };
        loop {
            match fault {
                Fault::Fatal(error) => return Err(error),
                Fault::Refused(reason) => {
                    return Err(Error::Cluster(format!("worker {address} refused: {reason}")));
                }
                Fault::Lost(cause) => {
                    self.expel(at, cause);
                    return self.note_setback();
                }
                Fault::Unlinked(reason) => reason.into_iter().for_each(|why| self.links.cut(why)),
                Fault::Forgetful => {}
                Fault::Full(reason) => {
                    self.changed = true;
                    if let Err(next) = self.members[at].make_room(reason).await {
                        fault = next;
                        continue;
                    }
                }
            }
            return Ok(());
        }
    }

    /// Lets go of the workers that have been told to stop.
    pub(super) fn dismiss(&mut self) {
        while let Some(at) = self.members.iter().position(|member| member.session.is_leaving) {
            self.expel(at, "it is shutting down, and has waited for the checkpoint".into());
        }
    }

    fn homeless(&self, count: usize) -> Vec<usize> {
        let housed: BTreeSet<usize> =
            self.members.iter().flat_map(|member| member.shards.iter().copied()).collect();
        (0..count).filter(|shard| !housed.contains(shard)).collect()
    }

    /// Hands out `homeless` in runs, which keeps subtrees whole, and takes back any excess.
    async fn apply(
        &mut self,
        changes: &[isize],
        mut homeless: &[usize],
        source: &Arc<dyn Source>,
        journal: &Journal,
    ) -> Result<()> {
        let stocks = match self.intake.as_mut().filter(|_| !homeless.is_empty()) {
            Some(intake) => match intake.stock(&mut self.members, homeless).await {
                Ok(stocks) => stocks,
                Err(faults) => return self.handle_all(faults).await,
            },
            None => Vec::new(),
        };
        let (is_linked, transfers) = (self.links.are_up, Semaphore::new(TRANSFERS));
        let supplies = &Supplies { source, journal, stocks, is_linked, transfers };
        let moves = self.members.iter_mut().zip(changes).map(|(member, &change)| {
            let taken = homeless.split_off(..change.max(0) as usize).unwrap_or_default();
            async move {
                let address = member.session.address;
                if !taken.is_empty() {
                    tracing::info!("placing shards {taken:?} on worker {address}");
                }
                let moved = match change {
                    ..0 => member.shed(change.unsigned_abs()).await,
                    _ => member.adopt(taken, supplies).await,
                };
                Some((address, moved.err()?))
            }
        });
        let faults: Faults = join_all(moves).await.into_iter().flatten().collect();
        if faults.iter().any(|fault| matches!(fault.1, Fault::Unlinked(_))) {
            self.note_setback()?;
        }
        self.handle_all(faults).await?;
        if !supplies.stocks.is_empty() {
            self.forget_scans().await?;
        }
        Ok(())
    }

    async fn await_home(&mut self, homeless: usize, journal: &Journal) -> Result<()> {
        let full = self
            .members
            .iter()
            .find_map(|member| Some((member.session.address, member.complaint.as_ref()?)));
        let situation = match full {
            Some((address, reason)) => {
                format!("no worker has room for {homeless} shard(s) ({address}: {reason})")
            }
            None => "no worker is left".into(),
        };
        if self.losses == 0 && journal.committed.is_none() {
            // The quorum itself is too small for the data, and nobody is expected back.
            return Err(Error::Cluster(situation));
        }
        self.await_member(&situation).await
    }

    pub(super) async fn await_member(&mut self, situation: &str) -> Result<()> {
        tracing::warn!("{situation}; waiting up to {} s for one", self.config.wait.as_secs_f64());
        let (since, members) = (Instant::now(), self.members.len());
        while self.members.len() == members {
            self.await_arrival(since, situation).await?;
        }
        Ok(())
    }

    /// Waits a moment for a worker, unless the wait that began at `since` has run out.
    async fn await_arrival(&mut self, since: Instant, situation: &str) -> Result<()> {
        if self.config.interrupt.is_raised() {
            return Err(Error::Interrupted);
        }
        if since.elapsed() > self.config.wait {
            let (seconds, troubles) = (self.config.wait.as_secs_f64(), self.discovery.troubles());
            return Err(Error::Cluster(format!(
                "{situation} after {seconds} s (--wait-timeout){troubles}"
            )));
        }
        match timeout(Duration::from_millis(100), self.arrivals.recv()).await {
            Ok(Some(arrival)) => self.admit(arrival),
            _ => Ok(()),
        }
    }

    fn admit(&mut self, arrival: Arrival) -> Result<()> {
        let session: Session = match arrival {
            Ok(session) => session,
            Err(refusal) if !self.started => return Err(Error::Cluster(refusal)),
            Err(refusal) => {
                tracing::warn!("{refusal}");
                return Ok(());
            }
        };
        let (address, identity) = (session.address, &session.identity);
        if self.members.iter().any(|member| member.session.identity.instance == identity.instance) {
            self.aliases.push((identity.instance, address));
            return Ok(());
        }
        tracing::info!("worker {address} joined");
        if identity.simd != self.config.simd {
            tracing::warn!(
                "worker {address} computes with {:?} and this machine with {:?}: the model's last bits \
                 may depend on where shards are placed",
                identity.simd,
                self.config.simd
            );
        }
        self.members.push(Member::new(session));
        self.config.metrics.workers.inc();
        self.most_members = self.most_members.max(self.members.len());
        self.changed = true;
        Ok(())
    }

    fn expel(&mut self, at: usize, cause: String) {
        self.departed_traffic[0] += self.members[at].session.traffic;
        self.departed_traffic[1] += self.members[at].session.peer_traffic;
        let Member { session, shards, .. } = self.members.remove(at);
        tracing::warn!("lost worker {} with shards {shards:?}: {cause}", session.address);
        (self.losses, self.changed) = (self.losses + 1, true);
        self.config.metrics.workers.dec();
        self.config.metrics.recoveries.inc();
        let aliases = self.aliases.extract_if(.., |alias| alias.0 == session.identity.instance);
        for address in aliases.map(|alias| alias.1).chain([session.address]) {
            self.discovery.release(address, cause.clone());
        }
    }

    fn note_setback(&mut self) -> Result<()> {
        self.fruitless += 1;
        if self.fruitless > FRUITLESS_LOSSES * self.most_members as u64 {
            let count = self.fruitless;
            return Err(Error::Cluster(format!(
                "workers were lost {count} times in one pass; is their memory too small?"
            )));
        }
        Ok(())
    }
}
