//! One coordinator's job: carries out each command, with the other workers where it needs them.

use std::sync::{Arc, Mutex, atomic::Ordering::Relaxed};

use bytes::Bytes;
use cogent_common::Error;
use cogent_formats::{intake::Parcel, ratings::Lot};
use cogent_kernels::{memory::locked, random::unique};
use cogent_proto::{
    messages::{Carry, decode},
    v1::{self, Load, Outcome, Run, Supply, WantedSlice, command::Action, wanted::Item},
};
use futures_util::future::try_join_all;

use super::{
    Worker,
    exchange::Exchange,
    peers::Peers,
    refusal::Refused,
    state::{Ran, State, root_of, with_slice},
};

pub(super) struct Job {
    worker: Arc<Worker>,
    state: Arc<Mutex<State>>,
    exchange: Arc<Exchange>,
    peers: Peers,
}

fn malformed(cause: &str) -> Error {
    Error::Malformed(format!("request: {cause}"))
}

impl Job {
    pub(super) fn new(worker: Arc<Worker>, id: u64) -> Self {
        let (key, exchange) = (unique(), Arc::<Exchange>::default());
        locked(&worker.exchanges).insert(key, exchange.clone());
        let state = Mutex::new(State::new(id, worker.clone(), exchange.clone())).into();
        Self { peers: Peers::new(worker.clone(), key), worker, state, exchange }
    }

    /// What other workers must show in order to pull from the job.
    pub(super) fn key(&self) -> u64 {
        self.peers.key
    }

    /// Claims memory until the end of the present command.
    pub(super) fn claim(&self, bytes: u64) -> Result<(), Refused> {
        locked(&self.state).claim.grow(bytes).map_err(Refused::Memory)
    }

    /// Carries out a command, notes in `outcome` how it went, and returns its payload.
    pub(super) async fn execute(
        &mut self,
        action: Action,
        payload: Bytes,
        outcome: &mut Outcome,
    ) -> Result<Bytes, Refused> {
        let nothing = |()| Bytes::new();
        let result = match action {
            Action::Run(run) => self.run(run, payload, outcome).await,
            Action::Load(load) => self.load(load, payload).await,
            Action::Link(link) => self.peers.link(link).await.map(nothing).map_err(Refused::Link),
            Action::Collect(round) => self.compute(move |state| state.collect(round)).await,
            Action::Scan(scan) => self.compute(move |state| state.scan(scan, payload)).await,
            Action::Route(scan) => self.compute(move |state| state.route(scan, payload)).await,
            Action::Save(shard) => self.compute(move |state| state.save(shard as usize)).await,
            Action::Restore(shard) => self
                .compute(move |state| state.holdings.get(shard as usize)?.restore(&payload))
                .await
                .map(nothing),
            Action::Release(shard) => {
                locked(&self.state).holdings.shards.remove(&(shard as usize));
                Ok(Bytes::new())
            }
            Action::Forget(_) => {
                locked(&self.state).forget();
                Ok(Bytes::new())
            }
            Action::Open(_) => Err(malformed("the job is open already").into()),
        };
        locked(&self.state).settle();
        outcome.peer_bytes = self.peers.bytes.swap(0, Relaxed);
        result
    }

    /// Does `work` on the worker's threads, so that the network's own stay free.
    async fn compute<T: Send + 'static, E: Into<Refused> + Send + 'static>(
        &self,
        work: impl FnOnce(&mut State) -> Result<T, E> + Send + 'static,
    ) -> Result<T, Refused> {
        let (worker, state) = (self.worker.clone(), self.state.clone());
        let work = move || worker.pool.install(|| work(&mut locked(&state)));
        let done = tokio::task::spawn_blocking(work).await;
        done.map_err(|panic| Error::Cluster(panic.to_string()))?.map_err(E::into)
    }

    async fn run(
        &self,
        run: Run,
        mut payload: Bytes,
        outcome: &mut Outcome,
    ) -> Result<Bytes, Refused> {
        self.exchange.clear();
        let (root, team) = (root_of(&run), run.team.clone().unwrap_or_default());
        let place = team.keys.iter().position(|&key| key == self.key());
        if run.team.is_some() && (place.is_none() || team.keys.len() > root.len()) {
            Err(malformed("its team lacks this worker, or outnumbers the shards"))?;
        }
        if team.spread {
            self.exchange.offer_piece(team.round, payload.clone());
            self.claim((payload.len() * team.keys.len()) as u64)?;
            let pieces = self.peers.pull_from_all(
                &team,
                (Item::Piece(team.round), &payload),
                &self.exchange,
            );
            payload = pieces.await.map_err(Refused::Link)?.concat().into();
        }
        let Ran { replies, slices, seconds } =
            self.compute(move |state| state.run(&run, payload)).await?;
        outcome.compute_seconds = seconds;
        if let Some((slices, place)) = slices.zip(place) {
            let own = slices[place].clone();
            self.exchange.offer_slices(team.round, slices);
            let wanted = Item::Slice(WantedSlice { round: team.round, place: place as u32 });
            match self.peers.pull_from_all(&team, (wanted, &own), &self.exchange).await {
                Ok(parts) => return self.compute(|_| with_slice(replies, root, parts)).await,
                Err(reason) => outcome.unfinished = Some(reason),
            }
        }
        Ok(replies)
    }

    async fn load(&self, load: Load, payload: Bytes) -> Result<Bytes, Refused> {
        let v1::Shards { shards, parcels } = decode(payload)?;
        if shards.len() != load.shards.len() {
            Err(malformed("it has more or fewer shards than numbers"))?;
        }
        let mut carried = parcels.into_iter();
        let fetch = |supply: &Supply| {
            let (supply, carried) =
                (*supply, supply.holder.is_none().then(|| carried.next()).flatten());
            async move {
                let lacking = || Refused::from(malformed("a parcel is missing"));
                let parcel = match supply.holder {
                    None => carried.ok_or_else(lacking)?,
                    Some(key) if key == self.key() => {
                        return self.exchange.take_lot(&supply).ok_or_else(lacking);
                    }
                    Some(key) => decode(
                        self.peers.pull(key, Item::Parcel(supply)).await.map_err(Refused::Link)?,
                    )?,
                };
                Ok(Lot::from(Parcel::unpack(parcel)?))
            }
        };
        let lots = try_join_all(load.supplies.iter().map(fetch)).await?;
        let mut shards: Vec<_> = load
            .shards
            .iter()
            .zip(shards)
            .map(|(&number, data)| (number as usize, data, Vec::new()))
            .collect();
        for (supply, lot) in load.supplies.iter().zip(lots) {
            let own = shards.iter_mut().find(|shard| shard.0 == supply.shard as usize);
            own.ok_or_else(|| malformed("a parcel is for another shard"))?.2.push(lot);
        }
        self.compute(|state| state.load(shards)).await
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        locked(&self.worker.exchanges).remove(&self.key());
    }
}
