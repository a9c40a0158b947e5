//! A relay in front of a worker, which acts once a given number of bytes have gone to it. Faults
//! then land at a chosen point of a run, however fast or busy the machine is.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
        mpsc::{Receiver, channel},
    },
    thread::{sleep, spawn},
    time::Duration,
};

use rustix::process::{Pid, Signal, kill_process};

use super::{Worker, process::PATIENCE};

/// The encoding of the command that opens a job, which tells a coordinator from another worker.
const OPEN: [u8; 4] = [0x1A, 2, 8, cogent_proto::PROTOCOL as u8];

/// What becomes of the connections from other workers.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Peers {
    #[default]
    Pass,
    Reset,
    /// Nothing gets through, as behind a firewall.
    Stall,
}

#[derive(Default)]
struct Line {
    bytes: AtomicU64,
    is_closed: AtomicBool,
    peers: Mutex<Peers>,
    /// Bytes a second, each way. Zero is no limit.
    rate: AtomicU64,
}

pub struct Tripwire {
    /// What the coordinator is given in place of the worker's address.
    pub address: String,
    line: Arc<Line>,
    tripped: Receiver<()>,
}

impl Tripwire {
    /// Only counts.
    pub fn counting(worker: &Worker) -> Self {
        Self::acting(worker, u64::MAX, false, |_| ())
    }

    pub fn killing(worker: &Worker, after: u64) -> Self {
        Self::new(worker, after, Signal::KILL, &[worker.process.pid()])
    }

    /// Cuts `worker` off from the other workers, and not from the coordinator.
    pub fn cutting(worker: &Worker, after: u64, how: Peers) -> Self {
        Self::acting(worker, after, false, move |line| *line.peers.lock().unwrap() = how)
    }

    /// Sends `signal` to `victims` as the byte numbered `after` passes on to `worker`.
    pub fn new(worker: &Worker, after: u64, signal: Signal, victims: &[Pid]) -> Self {
        let victims = victims.to_vec();
        Self::acting(worker, after, signal == Signal::KILL, move |_| {
            victims.iter().for_each(|&victim| kill_process(victim, signal).unwrap())
        })
    }

    fn acting(
        worker: &Worker,
        after: u64,
        is_fatal: bool,
        act: impl Fn(&Line) + Clone + Send + 'static,
    ) -> Self {
        let ((trip, tripped), line) = (channel(), Arc::<Line>::default());
        let (listener, target) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), worker.address.clone());
        let tripwire = Self {
            address: listener.local_addr().unwrap().to_string(),
            line: line.clone(),
            tripped,
        };
        spawn(move || {
            let connections =
                listener.incoming().flatten().take_while(|_| !line.is_closed.load(SeqCst));
            for (number, near) in connections.enumerate() {
                // A dead worker's port may be another test's by now.
                let dead = is_fatal && line.bytes.load(SeqCst) > after;
                let Some(far) = (!dead).then(|| TcpStream::connect(&target).ok()).flatten() else {
                    continue;
                };
                let (act, trip, is_peer) =
                    (act.clone(), trip.clone(), Arc::new(AtomicBool::new(number > 0)));
                relay([&far, &near], line.clone(), is_peer.clone(), |_, _| ());
                relay([&near, &far], line.clone(), is_peer, move |line, count| {
                    let before = line.bytes.fetch_add(count, SeqCst);
                    if (before..before + count).contains(&after) {
                        act(line);
                        let _ = trip.send(());
                    }
                });
            }
        });
        tripwire
    }

    /// Waits until it has acted.
    pub fn await_trip(&self) {
        self.tripped.recv_timeout(PATIENCE).unwrap();
    }

    /// The bytes that have gone to the worker.
    pub fn bytes(&self) -> u64 {
        self.line.bytes.load(SeqCst)
    }

    pub fn treat(&self, peers: Peers) {
        *self.line.peers.lock().unwrap() = peers;
    }

    pub fn limit(&self, bytes_a_second: u64) {
        self.line.rate.store(bytes_a_second, SeqCst);
    }
}

impl Drop for Tripwire {
    fn drop(&mut self) {
        self.line.is_closed.store(true, SeqCst);
        self.treat(Peers::Reset);
        let _ = TcpStream::connect(&self.address);
    }
}

fn relay(
    ends: [&TcpStream; 2],
    line: Arc<Line>,
    is_peer: Arc<AtomicBool>,
    passing: impl Fn(&Line, u64) + Send + 'static,
) {
    let [mut from, mut to] = ends.map(|end| end.try_clone().unwrap());
    spawn(move || {
        let _ = to.set_nodelay(true);
        let (mut buffer, mut total) = (vec![0; 1 << 14], 0);
        let fate = || if is_peer.load(SeqCst) { *line.peers.lock().unwrap() } else { Peers::Pass };
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            if total < 1000 && buffer[..count].windows(OPEN.len()).any(|bytes| bytes == OPEN) {
                is_peer.store(false, SeqCst);
            }
            total += count;
            passing(&line, count as u64);
            sleep(Duration::from_micros(
                (1_000_000 * count as u64).checked_div(line.rate.load(SeqCst)).unwrap_or(0),
            ));
            while fate() == Peers::Stall {
                sleep(Duration::from_millis(10));
            }
            if fate() == Peers::Reset || to.write_all(&buffer[..count]).is_err() {
                break;
            }
        }
        let _ = (to.shutdown(Shutdown::Both), from.shutdown(Shutdown::Both));
    });
}
