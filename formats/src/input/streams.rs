//! Streams that unpack others, and streams that a thread writes.

use std::{
    io::{self, BufWriter, Cursor, Read, Write},
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
        mpsc::{Receiver, SyncSender, sync_channel},
    },
};

use super::{Bytes, Stream};
use crate::limits::check_expansion;

struct Counted(Stream, Arc<AtomicU64>);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| _ = self.1.fetch_add(count as u64, Relaxed))
    }
}

struct Unpacked {
    decoder: Stream,
    packed: Arc<AtomicU64>,
    unpacked: u64,
}

impl Read for Unpacked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer).map_err(|cause| match cause.kind() {
            io::ErrorKind::Interrupted => cause,
            _ => io::Error::other(format!("cannot be unpacked, as if cut off or damaged: {cause}")),
        })?;
        self.unpacked += count as u64;
        check_expansion(self.packed.load(Relaxed), self.unpacked).map_err(io::Error::other)?;
        Ok(count)
    }
}

/// What `decoder` makes of `bytes`, up to the limit on expansion.
pub(super) fn unpacked(
    bytes: Bytes,
    decoder: impl FnOnce(Stream) -> io::Result<Stream>,
) -> io::Result<Stream> {
    let packed = Arc::new(AtomicU64::new(0));
    let decoder = decoder(Box::new(Counted(bytes.stream(), packed.clone())))?;
    Ok(Box::new(Unpacked { decoder, packed, unpacked: 0 }))
}

type Chunk = io::Result<Vec<u8>>;

struct Inlet(SyncSender<Chunk>);

impl Write for Inlet {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.send(Ok(bytes.into())).map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Outlet(Receiver<Chunk>, Cursor<Vec<u8>>);

impl Read for Outlet {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.1.position() == self.1.get_ref().len() as u64 {
            let Ok(chunk) = self.0.recv() else { return Ok(0) };
            self.1 = Cursor::new(chunk?);
        }
        self.1.read(buffer)
    }
}

/// Runs a library's reader, for which a damaged file may be a reason to panic.
pub(super) fn contained<T>(read: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    catch_unwind(AssertUnwindSafe(read))
        .unwrap_or_else(|_| Err(io::Error::other("is damaged, or uses a feature that is not read")))
}

/// What `produce` writes, on a thread of its own. The thread ends when the stream is dropped.
pub(super) fn piped(
    produce: impl FnOnce(&mut dyn Write) -> io::Result<()> + Send + 'static,
) -> Stream {
    let (sender, receiver) = sync_channel(4);
    std::thread::spawn(move || {
        let mut inlet = BufWriter::with_capacity(1 << 18, Inlet(sender.clone()));
        if let Err(cause) = contained(|| produce(&mut inlet)).and_then(|()| inlet.flush()) {
            let _ = sender.send(Err(cause));
        }
    });
    Box::new(Outlet(receiver, Cursor::default()))
}
