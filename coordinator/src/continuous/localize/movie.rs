//! Frames as they are read, and their sharing out among the shards.

use std::{collections::VecDeque, sync::Arc};

use cogent_common::{Result, continuous::Frames, wire};

use super::defects::Defects;

// These two sizes are judgements that no measurement on record supports.
/// The pixels that a shard gets in one pass, and those that calibrate: a frame at least.
pub(super) const SHARD_PIXELS: usize = 1 << 17;
/// A batch has no more pixels than this, unless it is a single frame.
pub(super) const BATCH_PIXELS: usize = 1 << 26;

/// Appends a frame, and says whether there was one.
pub type Reader<'a> = Box<dyn FnMut(&mut Vec<f32>) -> Result<bool> + Send + 'a>;

/// Frames in order.
pub struct Movie<'a> {
    pub(super) shape: (usize, usize),
    /// A checksum of the size and the first frames.
    pub(super) identity: u64,
    /// Frames that have been read and not yet taken.
    ahead: VecDeque<Vec<f32>>,
    read: Reader<'a>,
    /// What is marked in the frames that are taken.
    pub(super) defects: Defects,
}

impl<'a> Movie<'a> {
    /// The `size` tells stacks apart that begin alike.
    pub fn new(shape: (usize, usize), size: u64, read: Reader<'a>) -> Result<Self> {
        let mut movie =
            Self { shape, identity: 0, ahead: VecDeque::new(), read, defects: Defects::default() };
        movie.peek(SHARD_PIXELS.div_ceil(movie.pixels()) - 1)?;
        let start = wire::checksum(bytemuck::cast_slice(&movie.ahead.make_contiguous().concat()));
        movie.identity = wire::checksum(&wire::encode(&(shape, size, start)));
        Ok(movie)
    }

    /// A frame, counted from the next to be taken, if there is one.
    pub(super) fn peek(&mut self, frame: usize) -> Result<Option<&[f32]>> {
        while self.ahead.len() <= frame {
            let mut next = Vec::new();
            if !(self.read)(&mut next)? {
                break;
            }
            self.ahead.push_back(next);
        }
        Ok(self.ahead.get(frame).map(Vec::as_slice))
    }

    pub(super) fn pixels(&self) -> usize {
        self.shape.0 * self.shape.1
    }

    /// At most `count` frames.
    pub(super) fn take(&mut self, count: usize) -> Result<Frames> {
        let wanted = count * self.pixels();
        let mut frames = Vec::with_capacity(wanted);
        while frames.len() < wanted {
            let start = frames.len();
            match self.ahead.pop_front() {
                Some(frame) => frames.extend(frame),
                None if (self.read)(&mut frames)? => {}
                None => break,
            }
            self.defects.mark(&mut frames[start..], self.shape);
        }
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
