//! Finds workers, for as long as the job runs: resolves each name again and again, and connects to
//! every address that has no session.

use std::{
    collections::{BTreeMap, HashSet},
    net::SocketAddr,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use cogent_common::{Error, Result};
use cogent_kernels::memory::locked;
use cogent_proto::{transport::DEFAULT_PORT, v1::Stamp};
use tokio::{
    runtime::Runtime,
    sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel},
    time::{sleep, timeout},
};

use super::{
    Config,
    session::{Fault, Session},
};

const RETRY_INTERVAL: Duration = Duration::from_millis(250);

/// A worker that answered: with a session, or with the reason why it refuses one.
pub(super) type Arrival = Result<Session, String>;

pub(super) struct Discovery {
    config: Config,
    job: u64,
    epoch: AtomicU64,
    arrivals: UnboundedSender<Arrival>,
    /// Addresses with a session, or with an attempt under way.
    taken: Mutex<HashSet<SocketAddr>>,
    /// Why each name or address last failed.
    troubles: Mutex<BTreeMap<String, String>>,
}

impl Discovery {
    pub(super) fn start(
        config: &Config,
        runtime: &Runtime,
    ) -> Result<(Arc<Self>, UnboundedReceiver<Arrival>)> {
        let (arrivals, receiver) = unbounded_channel();
        let discovery = Arc::new(Self {
            config: config.clone(),
            job: cogent_kernels::random::unique(),
            epoch: AtomicU64::new(0),
            arrivals,
            taken: Mutex::default(),
            troubles: Mutex::default(),
        });
        for name in &config.workers {
            runtime.spawn(discovery.clone().watch(split_address(name)?));
        }
        Ok((discovery, receiver))
    }

    /// Makes an address whose session has ended a candidate again.
    pub(super) fn release(&self, address: SocketAddr, trouble: String) {
        locked(&self.troubles).insert(address.to_string(), trouble);
        locked(&self.taken).remove(&address);
    }

    /// What is wrong with the workers that are missing.
    pub(super) fn troubles(&self) -> String {
        let troubles = locked(&self.troubles);
        troubles.iter().take(8).map(|(name, trouble)| format!("; {name}: {trouble}")).collect()
    }

    async fn watch(self: Arc<Self>, (host, port): (String, u16)) {
        loop {
            let lookup =
                timeout(self.config.patience, tokio::net::lookup_host((host.as_str(), port)));
            match lookup.await.unwrap_or_else(|late| Err(late.into())) {
                Ok(addresses) => {
                    locked(&self.troubles).remove(&host);
                    for address in addresses.filter(|&address| locked(&self.taken).insert(address))
                    {
                        tokio::spawn(self.clone().connect(host.clone(), address));
                    }
                }
                Err(cause) => drop(locked(&self.troubles).insert(host.clone(), cause.to_string())),
            }
            sleep(RETRY_INTERVAL).await;
        }
    }

    async fn connect(self: Arc<Self>, host: String, address: SocketAddr) {
        let stamp = Stamp { job: self.job, epoch: self.epoch.fetch_add(1, Relaxed), sequence: 0 };
        // A send fails only when the job is over.
        match Session::open(&self.config, &host, address, stamp).await {
            Ok(session) => {
                locked(&self.troubles).remove(&address.to_string());
                let _ = self.arrivals.send(Ok(session));
            }
            Err(Fault::Lost(cause)) => {
                let hint = match self.config.tls.authority {
                    _ if ["refused", "no answer", "shutting down"]
                        .iter()
                        .any(|sign| cause.contains(sign)) =>
                    {
                        ""
                    }
                    Some(_) => " (does the worker use TLS, and does it want a client certificate?)",
                    None => " (if the worker uses TLS, pass --tls-ca)",
                };
                self.release(address, cause + hint);
            }
            Err(refusal) => {
                let reason = match refusal {
                    Fault::Refused(reason) => reason,
                    other => format!("{other:?}"),
                };
                let _ =
                    self.arrivals.send(Err(format!("worker {address} refused the job: {reason}")));
                sleep(self.config.patience).await;
                self.release(address, reason);
            }
        }
    }
}

/// The host and port of `HOST:PORT`, `[IPV6]:PORT` or a bare host.
fn split_address(name: &str) -> Result<(String, u16)> {
    let name = name.trim();
    let (host, port) = match name.rsplit_once(':') {
        Some((host, port)) if !host.contains(':') || host.ends_with(']') => {
            (host, port.parse().ok())
        }
        _ => (name, Some(DEFAULT_PORT)),
    };
    let host = host.trim_start_matches('[').trim_end_matches(']');
    let plausible =
        !host.is_empty() && host.chars().all(|c| c.is_alphanumeric() || "-_.:".contains(c));
    match port {
        Some(port) if plausible && port != 0 => Ok((host.into(), port)),
        _ => Err(Error::Usage(format!("--workers: expected HOST:PORT, found {name:?}"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_split_into_host_and_port() {
        let split = |name| split_address(name).ok();
        assert_eq!(split("workers.svc:9"), Some(("workers.svc".into(), 9)));
        assert_eq!(split(" workers "), Some(("workers".into(), DEFAULT_PORT)));
        assert_eq!(split("[::1]:9"), Some(("::1".into(), 9)));
        assert_eq!(split("::1"), Some(("::1".into(), DEFAULT_PORT)));
        for bad in ["", ":9", "a:", "a:0", "a:70000", "http://a:9", "a b:9"] {
            assert_eq!(split(bad), None, "{bad}");
        }
    }
}
