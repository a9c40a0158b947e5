//! What SIGINT and SIGTERM do.

use std::{
    io,
    process::exit,
    sync::{
        Arc,
        atomic::{AtomicI32, Ordering::SeqCst},
    },
    thread::spawn,
};

use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};

use crate::Interrupt;

/// The exit status of a worker that SIGTERM has stopped.
pub(super) const TERMINATED: u8 = 128 + SIGTERM as u8;

/// The signal that asked a solve to stop.
pub(super) struct Signals(Arc<AtomicI32>);

impl Signals {
    /// The first signal raises `interrupt`, so that a checkpoint is saved. A second, or one that
    /// comes before there is anything to save, ends the process at once.
    pub(super) fn stop_gently(interrupt: Interrupt) -> io::Result<Self> {
        // With a handler, a limit on file size is an error like a full disk, and no longer fatal.
        signal_hook::flag::register(SIGXFSZ, Arc::default())?;
        let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM])?;
        let received = Arc::new(AtomicI32::new(SIGINT));
        let shared = received.clone();
        spawn(move || {
            for signal in signals.forever() {
                if interrupt.is_raised() || !interrupt.is_watched() {
                    exit(128 + signal);
                }
                shared.store(signal, SeqCst);
                interrupt.raise();
                tracing::warn!(
                    "stopping after this iteration, with a checkpoint; a second signal stops at once"
                );
            }
        });
        Ok(Self(received))
    }

    pub(super) fn exit_status(&self) -> u8 {
        128 + self.0.load(SeqCst) as u8
    }
}

/// For a worker, which as a container's first process would ignore both signals. A first SIGTERM
/// raises `interrupt`, so that its jobs can save their checkpoints, and any other signal ends it at
/// once. So does the closing of standard input, if it is a `child`.
pub(super) fn stop_worker(interrupt: Interrupt, child: bool) -> io::Result<()> {
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM])?;
    spawn(move || {
        for signal in signals.forever() {
            if signal == SIGINT || interrupt.is_raised() {
                exit(128 + signal);
            }
            interrupt.raise();
        }
    });
    if child {
        spawn(|| {
            let _ = io::copy(&mut io::stdin(), &mut io::sink());
            exit(0)
        });
    }
    Ok(())
}
