//! Frames as they are read, and their sharing out among the shards.

use std::sync::Arc;

use cogent_common::{Result, continuous::Frames};

// These two sizes are judgements that no measurement on record supports.
/// The pixels that a shard gets in one pass, and those that calibrate: a frame at least.
const SHARD_PIXELS: usize = 1 << 17;
/// A batch has no more pixels than this, unless it is a single frame.
const BATCH_PIXELS: usize = 1 << 26;

/// Appends a frame, and says whether there was one.
pub type Reader<'a> = Box<dyn FnMut(&mut Vec<f32>) -> Result<bool> + Send + 'a>;

/// Frames in order.
pub struct Movie<'a> {
    pub(super) shape: (usize, usize),
    /// Tells stacks apart that begin alike.
    pub(super) size: u64,
    /// Frames that have been read and not yet taken.
    pub(super) ahead: Vec<f32>,
    read: Reader<'a>,
}

impl<'a> Movie<'a> {
    pub fn new(shape: (usize, usize), size: u64, mut read: Reader<'a>) -> Result<Self> {
        let mut ahead = Vec::new();
        while ahead.len() < SHARD_PIXELS && read(&mut ahead)? {}
        Ok(Self { shape, size, ahead, read })
    }

    pub(super) fn pixels(&self) -> usize {
        self.shape.0 * self.shape.1
    }

    /// At most `count` frames.
    pub(super) fn take(&mut self, count: usize) -> Result<Frames> {
        let wanted = count * self.pixels();
        let mut frames = Vec::with_capacity(wanted);
        frames.extend(self.ahead.drain(..wanted.min(self.ahead.len())));
        while frames.len() < wanted && (self.read)(&mut frames)? {}
        Ok(Frames(frames))
    }

    /// The next frames for each shard, and none at all at the end.
    pub(super) fn next_batch(&mut self, shards: usize) -> Result<Option<Vec<Arc<Frames>>>> {
        let each = (SHARD_PIXELS / self.pixels()).clamp(1, 1024);
        let filled = (BATCH_PIXELS / (each * self.pixels())).max(1);
        let batch = (0..shards).map(|k| self.take(if k < filled { each } else { 0 }).map(Arc::new));
        Ok(Some(batch.collect::<Result<Vec<_>>>()?).filter(|batch| !batch[0].0.is_empty()))
    }
}
