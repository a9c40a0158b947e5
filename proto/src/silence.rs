//! Telling a dead peer from a slow or a busy one.
//!
//! An HTTP/2 ping waits behind whatever is being sent, and on a slow link its answer comes too late.
//! So each end sends beats of its own accord, and counts any byte that arrives as a sign of life.
//! Both are done by tokio's threads, which never compute.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
    sync::mpsc::Sender,
    time::{Instant, Interval, MissedTickBehavior, interval, sleep_until},
};
use tonic::{
    Streaming,
    transport::server::{Connected, TcpConnectInfo},
};

use crate::v1::Beat;

/// Silence is counted in ticks, so that the time for which this process was stopped is only one.
const TICKS: u32 = 10;
const BEATS: u32 = 5;

/// The shortest patience that a peer can ask for.
pub const LEAST_PATIENCE: Duration = Duration::from_millis(100);

/// A socket that fails once nothing has arrived for a while.
pub struct Watched {
    socket: TcpStream,
    patience: Duration,
    clock: Interval,
    silent_ticks: u32,
    is_blocked: bool,
}

impl Watched {
    pub(crate) fn new(socket: TcpStream, patience: Duration) -> Self {
        // A refusal only costs speed.
        let _ = socket.set_nodelay(true);
        let mut clock = interval(patience / TICKS);
        clock.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self { socket, patience, clock, silent_ticks: 0, is_blocked: false }
    }

    fn wait<T>(&mut self, context: &mut Context, most_ticks: u32) -> Poll<io::Result<T>> {
        while self.clock.poll_tick(context).is_ready() {
            self.silent_ticks += 1;
        }
        if self.silent_ticks <= most_ticks {
            return Poll::Pending;
        }
        let cause = format!("no answer for {} s", self.patience.as_secs_f64());
        Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, cause)))
    }
}

impl AsyncRead for Watched {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let read = Pin::new(&mut self.socket).poll_read(context, buffer);
        if read.is_pending() {
            return self.wait(context, TICKS);
        }
        self.silent_ticks = 0;
        read
    }
}

impl AsyncWrite for Watched {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    /// HTTP/2 stops reading while it cannot answer a ping, so a write that never moves must fail too.
    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.socket).poll_write_vectored(context, slices);
        let was_blocked = std::mem::replace(&mut self.is_blocked, written.is_pending());
        if written.is_pending() {
            return self.wait(context, 10 * TICKS);
        } else if was_blocked {
            self.silent_ticks = 0;
        }
        written
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}

impl Connected for Watched {
    type ConnectInfo = TcpConnectInfo;

    fn connect_info(&self) -> TcpConnectInfo {
        self.socket.connect_info()
    }
}

/// Sends beats often enough for this end's `patience` and for the other's, until the other's end.
pub async fn beat(to: Sender<Beat>, mut from: Streaming<Beat>, patience: Duration) {
    let (beat, mut shortest) = (Beat { patience_seconds: patience.as_secs_f64() }, patience);
    while !to.is_closed() {
        // A beat that has no room would only queue behind another.
        let (_, sent) = (to.try_send(beat), Instant::now());
        loop {
            tokio::select! {
                () = sleep_until(sent + shortest / BEATS) => break,
                heard = from.message() => {
                    let Ok(Some(Beat { patience_seconds })) = heard else { return };
                    let theirs = Duration::try_from_secs_f64(patience_seconds).unwrap_or(patience);
                    shortest = patience.min(theirs.max(LEAST_PATIENCE));
                }
            }
        }
    }
}
