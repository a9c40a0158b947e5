//! One job's connections to its other workers.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use bytes::Bytes;
use cogent_proto::{
    Connection,
    access::explain_tls,
    silence::LEAST_PATIENCE,
    transport::root_cause,
    v1::{Link, Peer, Team, wanted::Item},
};
use futures_util::future::try_join_all;
use tonic::Status;

use super::{Worker, exchange::Exchange};

pub(super) struct Peers {
    worker: Arc<Worker>,
    /// The job's own key.
    pub(super) key: u64,
    /// By key, with each one's address.
    connections: HashMap<u64, (String, Connection)>,
    /// The payload pulled so far.
    pub(super) bytes: AtomicU64,
}

fn unreachable(address: &str, status: &Status) -> String {
    let cause = root_cause(status);
    format!("cannot reach worker {address}: {}", explain_tls(&cause).unwrap_or(cause))
}

impl Peers {
    pub(super) fn new(worker: Arc<Worker>, key: u64) -> Self {
        Self { worker, key, connections: HashMap::new(), bytes: AtomicU64::new(0) }
    }

    /// Connects to exactly these workers, and sees that each answers.
    pub(super) async fn link(&mut self, link: Link) -> Result<(), String> {
        let earlier = std::mem::take(&mut self.connections);
        let tls =
            self.worker.tls.toward_peers(link.authority).map_err(|cause| cause.to_string())?;
        let patience = Duration::try_from_secs_f64(link.patience_seconds.min(1e9))
            .unwrap_or_default()
            .max(LEAST_PATIENCE);
        let (earlier, tls, token) = (&earlier, &tls, &self.worker.token);
        let connect = |Peer { address, name, key }: Peer| async move {
            let socket = address.parse().map_err(|_| format!("{address:?} is not an address"))?;
            let reach = async {
                let connection = match earlier.get(&key) {
                    Some((_, kept)) if kept.is_open() => kept.clone(),
                    _ => {
                        Connection::open(socket, tls.client(&name), token.clone(), patience).await?
                    }
                };
                connection.pull(key, None, 0).await.map(|_| connection)
            };
            let connection = reach.await.map_err(|status| unreachable(&address, &status))?;
            Ok::<_, String>((key, (address, connection)))
        };
        let others = link.peers.into_iter().filter(|peer| peer.key != self.key);
        self.connections = try_join_all(others.map(connect)).await?.into_iter().collect();
        Ok(())
    }

    pub(super) async fn pull(&self, key: u64, item: Item) -> Result<Bytes, String> {
        let (address, connection) = self.connections.get(&key).ok_or("a worker is not linked")?;
        let pulled = connection.pull(key, Some(item), self.worker.budget.limit).await;
        let pulled = pulled.map_err(|status| unreachable(address, &status))?;
        self.bytes.fetch_add(pulled.len() as u64, Relaxed);
        self.worker.metrics.peer_received.inc_by(pulled.len() as u64);
        Ok(pulled)
    }

    /// The same item from each of a team, in order, unless the round is abandoned first.
    pub(super) async fn pull_from_all(
        &self,
        team: &Team,
        (item, own): (Item, &Bytes),
        exchange: &Exchange,
    ) -> Result<Vec<Bytes>, String> {
        let pull = |&key: &u64| async move {
            if key == self.key { Ok(own.clone()) } else { self.pull(key, item).await }
        };
        tokio::select! {
            pulled = try_join_all(team.keys.iter().map(pull)) => pulled,
            () = exchange.abandoned(team.round) => Err(String::new()),
        }
    }
}
