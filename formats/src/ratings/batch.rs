//! Batches of keyed entries in the spool.

use std::ops::RangeInclusive;

use cogent_common::{Result, wire};

pub(super) use crate::intake::Batch;
use crate::{
    intake::PackedBatch,
    spool::{Spool, Ticket},
};

/// A batch in the spool.
pub(super) struct Parked {
    ticket: Ticket,
    pub(super) bytes: u64,
    /// The least and the greatest key of each side.
    pub(super) spans: [RangeInclusive<u32>; 2],
}

impl Parked {
    /// Puts a batch into a lane of the spool, unless it is empty.
    pub(super) fn new(batch: &Batch, spool: &Spool, lane: usize) -> Result<Option<Self>> {
        let Some((packed, spans)) = batch.pack() else { return Ok(None) };
        let encoded = wire::encode(&packed);
        Ok(Some(Self { bytes: encoded.len() as u64, ticket: spool.put(lane, encoded)?, spans }))
    }

    /// Takes the batch out of the spool.
    pub(super) fn redeem(self) -> Result<Batch> {
        wire::decode::<PackedBatch>(&self.ticket.read()?, "scratch file")?.unpack()
    }

    /// The same with each key replaced by its index, and with the solver's rows as side 0.
    pub(super) fn indexed(self, index_of_key: [&[u32]; 2], transposed: bool) -> Result<Batch> {
        let mut batch = self.redeem()?;
        // Shuffled entries miss the cache at each step. A loop for each side lets the misses overlap.
        for (keys, table) in batch.keys.iter_mut().zip(index_of_key) {
            keys.iter_mut().for_each(|key| *key = table[*key as usize]);
        }
        batch.keys.rotate_left(transposed.into());
        Ok(batch)
    }
}
