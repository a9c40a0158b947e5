//! A relay in front of a worker, which signals it once a given number of bytes have gone to it.
//! Faults then land at a chosen point of a run, however fast or busy the machine is.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
        mpsc::{Receiver, channel},
    },
    thread::spawn,
};

use rustix::process::{Pid, Signal, kill_process};

use super::{Worker, process::PATIENCE};

pub struct Tripwire {
    /// What the coordinator is given in place of the worker's address.
    pub address: String,
    bytes: Arc<AtomicU64>,
    tripped: Receiver<()>,
    closed: Arc<AtomicBool>,
}

impl Tripwire {
    /// Only counts.
    pub fn counting(worker: &Worker) -> Self {
        Self::new(worker, u64::MAX, Signal::KILL, &[])
    }

    pub fn killing(worker: &Worker, after: u64) -> Self {
        Self::new(worker, after, Signal::KILL, &[worker.process.pid()])
    }

    /// Sends `signal` to `victims` as the byte numbered `after` passes on to `worker`.
    pub fn new(worker: &Worker, after: u64, signal: Signal, victims: &[Pid]) -> Self {
        let (trip, tripped) = channel();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let tripwire = Self {
            address: listener.local_addr().unwrap().to_string(),
            bytes: Arc::default(),
            tripped,
            closed: Arc::default(),
        };
        let (target, victims) = (worker.address.clone(), victims.to_vec());
        let (bytes, closed) = (tripwire.bytes.clone(), tripwire.closed.clone());
        spawn(move || {
            for near in listener.incoming().flatten().take_while(|_| !closed.load(SeqCst)) {
                // A dead worker's port may be another test's by now.
                let dead = signal == Signal::KILL && bytes.load(SeqCst) > after;
                let Some(far) = (!dead).then(|| TcpStream::connect(&target).ok()).flatten() else {
                    continue;
                };
                let (bytes, victims, trip) = (bytes.clone(), victims.clone(), trip.clone());
                relay(far.try_clone().unwrap(), near.try_clone().unwrap(), |_| ());
                relay(near, far, move |count| {
                    let before = bytes.fetch_add(count, SeqCst);
                    if (before..before + count).contains(&after) {
                        victims.iter().for_each(|&victim| kill_process(victim, signal).unwrap());
                        let _ = trip.send(());
                    }
                });
            }
        });
        tripwire
    }

    /// Waits until the signal has been sent.
    pub fn await_trip(&self) {
        self.tripped.recv_timeout(PATIENCE).unwrap();
    }

    /// The bytes that have gone to the worker.
    pub fn bytes(&self) -> u64 {
        self.bytes.load(SeqCst)
    }
}

impl Drop for Tripwire {
    fn drop(&mut self) {
        self.closed.store(true, SeqCst);
        let _ = TcpStream::connect(&self.address);
    }
}

fn relay(mut from: TcpStream, mut to: TcpStream, passing: impl Fn(u64) + Send + 'static) {
    spawn(move || {
        let _ = to.set_nodelay(true);
        let mut buffer = vec![0; 1 << 16];
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            passing(count as u64);
            if to.write_all(&buffer[..count]).is_err() {
                break;
            }
        }
        let _ = (to.shutdown(Shutdown::Both), from.shutdown(Shutdown::Both));
    });
}
