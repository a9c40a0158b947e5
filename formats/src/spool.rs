//! Scratch space for bytes that are written once and read later, in memory or on disk.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use bytemuck::Pod;
use bytes::{Bytes, BytesMut};
use cogent_common::{PathContext, Result, wire};
use cogent_kernels::memory::zeroed;

use crate::locked;

/// Past the size from which glibc always maps memory, and so gives it back when it is freed.
const SLAB_BYTES: usize = 36 << 20;
/// A lane is given slabs once it has taken this much.
const SLAB_THRESHOLD: usize = 1 << 20;

/// Scratch space. What it holds is gone when the spool and its tickets are dropped, or the
/// process is killed.
pub struct Spool(Medium);

enum Medium {
    Memory(Mutex<BTreeMap<usize, Lane>>),
    Disk(Arc<Scratch>),
}

#[derive(Default)]
struct Lane {
    taken: usize,
    slab: BytesMut,
}

struct Scratch {
    file: File,
    folder: PathBuf,
    end: AtomicU64,
    /// Guards the file's own position.
    position: Mutex<()>,
}

/// The claim to some spooled bytes.
pub struct Ticket(Place);

enum Place {
    Memory(Bytes),
    Disk { scratch: Arc<Scratch>, offset: u64, length: usize },
}

impl Spool {
    /// A spool in a file without a name in `folder`, or in memory if there is none.
    pub fn new(folder: Option<&Path>) -> Result<Self> {
        let Some(folder) = folder else { return Ok(Self(Medium::Memory(Mutex::default()))) };
        let file = tempfile::tempfile_in(folder).storing(folder)?;
        Ok(Self(Medium::Disk(Arc::new(Scratch {
            file,
            folder: folder.into(),
            end: AtomicU64::new(0),
            position: Mutex::default(),
        }))))
    }

    /// Keeps `bytes`. What will be dropped at about the same time should share a lane, so that its
    /// memory is freed together.
    pub fn put(&self, lane: usize, bytes: impl Into<Bytes>) -> Result<Ticket> {
        let bytes = bytes.into();
        let length = bytes.len();
        match &self.0 {
            Medium::Disk(scratch) => {
                let offset = scratch.end.fetch_add(length as u64, Relaxed);
                scratch.file.write_all_at(&bytes, offset).storing(&scratch.folder)?;
                Ok(Ticket(Place::Disk { scratch: scratch.clone(), offset, length }))
            }
            Medium::Memory(lanes) => {
                let room = locked(lanes).entry(lane).or_default().room(length);
                let Some(mut room) = room else { return Ok(Ticket(Place::Memory(bytes))) };
                room.copy_from_slice(&bytes);
                Ok(Ticket(Place::Memory(room.freeze())))
            }
        }
    }

    /// Keeps an array of numbers.
    pub fn put_numbers<T: Pod>(&self, numbers: &[T]) -> Result<Ticket> {
        self.put(0, bytemuck::cast_slice(numbers).to_vec())
    }
}

impl Lane {
    fn room(&mut self, length: usize) -> Option<BytesMut> {
        self.taken += length;
        if self.taken < SLAB_THRESHOLD {
            return None;
        }
        if self.slab.len() < length {
            self.slab = Bytes::from(zeroed::<u8>(length.max(SLAB_BYTES))).into();
        }
        Some(self.slab.split_to(length))
    }
}

impl Ticket {
    /// The array that was given to [`Spool::put_numbers`].
    pub fn numbers<T: Pod>(&self) -> Result<Vec<T>> {
        Ok(wire::numbers(&self.read()?)
            .expect("an array comes back as the type that it was put as"))
    }

    /// Writes the bytes that were put. From file to file, the system may copy them itself.
    pub(crate) fn copy_to(&self, to: &mut impl Write) -> io::Result<()> {
        match &self.0 {
            Place::Memory(bytes) => to.write_all(bytes),
            Place::Disk { scratch, offset, length } => {
                // Everything else reads and writes at an offset of its own.
                let (_turn, mut file) = (locked(&scratch.position), &scratch.file);
                file.seek(SeekFrom::Start(*offset))?;
                let is_whole = io::copy(&mut file.take(*length as u64), to)? == *length as u64;
                is_whole.then_some(()).ok_or(io::ErrorKind::UnexpectedEof.into())
            }
        }
    }

    /// The bytes that were put.
    pub fn read(&self) -> Result<Bytes> {
        match &self.0 {
            Place::Memory(bytes) => Ok(bytes.clone()),
            Place::Disk { scratch, offset, length } => {
                let mut bytes = zeroed(*length);
                scratch.file.read_exact_at(&mut bytes, *offset).storing(&scratch.folder)?;
                Ok(bytes.into())
            }
        }
    }
}
