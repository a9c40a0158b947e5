//! A run of keyed entries, and its packed form in the spool.

use std::ops::RangeInclusive;

use cogent_common::{Result, wire};
use serde::{Deserialize, Serialize};

use crate::spool::{Spool, Ticket};

/// Entries in input order, by the keys of their row (side 0) and column (side 1).
#[derive(Debug, Default, Clone, PartialEq)]
pub(super) struct Batch {
    pub(super) keys: [Vec<u32>; 2],
    pub(super) values: Vec<f32>,
}

/// A batch in the spool.
pub(super) struct Parked {
    ticket: Ticket,
    /// The least and the greatest key of each side.
    pub(super) spans: [RangeInclusive<u32>; 2],
}

/// The keys of one side, in whichever form is smallest. Sorted ratings take about 4 bytes an
/// entry in all, and shuffled ones 8, which is what keeps loading under the solve's own peak.
#[derive(Serialize, Deserialize)]
enum Packed {
    /// Each key with the number of times that it repeats.
    Runs(#[serde(with = "wire::raw")] Vec<[u32; 2]>),
    /// Offsets from a least key.
    Narrow(u32, #[serde(with = "wire::raw")] Vec<u16>),
    Wide(#[serde(with = "wire::raw")] Vec<u32>),
}

#[derive(Serialize, Deserialize)]
enum Values {
    /// The upper halves of values whose lower halves are zero, as those of ratings are.
    Short(#[serde(with = "wire::raw")] Vec<u16>),
    Whole(#[serde(with = "wire::raw")] Vec<f32>),
}

#[derive(Serialize, Deserialize)]
struct PackedBatch([Packed; 2], Values);

impl Values {
    fn new(values: &[f32]) -> Self {
        match values.iter().fold(0, |bits, value| bits | value.to_bits()) as u16 {
            0 => Self::Short(values.iter().map(|value| (value.to_bits() >> 16) as u16).collect()),
            _ => Self::Whole(values.to_vec()),
        }
    }

    fn unpack(self) -> Vec<f32> {
        match self {
            Self::Short(halves) => {
                halves.iter().map(|&half| f32::from_bits(u32::from(half) << 16)).collect()
            }
            Self::Whole(values) => values,
        }
    }
}

impl Packed {
    fn new(keys: &[u32], span: &RangeInclusive<u32>) -> Self {
        let changes: u32 = keys.iter().zip(&keys[1..]).map(|(a, b)| u32::from(a != b)).sum();
        if (changes as usize) < keys.len() / 4 {
            Self::Runs(keys.chunk_by(|a, b| a == b).map(|run| [run[0], run.len() as u32]).collect())
        } else if span.end() - span.start() <= u16::MAX.into() {
            Self::Narrow(
                *span.start(),
                keys.iter().map(|key| (key - span.start()) as u16).collect(),
            )
        } else {
            Self::Wide(keys.to_vec())
        }
    }

    fn unpack(self) -> Vec<u32> {
        match self {
            Self::Runs(runs) => {
                let mut keys = Vec::with_capacity(runs.iter().map(|run| run[1] as usize).sum());
                runs.iter().for_each(|&[key, count]| keys.resize(keys.len() + count as usize, key));
                keys
            }
            Self::Narrow(least, offsets) => {
                offsets.iter().map(|&offset| least + u32::from(offset)).collect()
            }
            Self::Wide(keys) => keys,
        }
    }
}

impl Batch {
    pub(super) fn len(&self) -> usize {
        self.values.len()
    }

    #[inline(always)]
    pub(super) fn push(&mut self, row: u32, col: u32, value: f32) {
        self.keys[0].push(row);
        self.keys[1].push(col);
        self.values.push(value);
    }

    pub(super) fn clear(&mut self) {
        self.keys.iter_mut().for_each(Vec::clear);
        self.values.clear();
    }

    /// The row key, column key and value of each entry.
    pub(super) fn entries(&self) -> impl Iterator<Item = ([u32; 2], f32)> {
        self.keys[0]
            .iter()
            .zip(&self.keys[1])
            .zip(&self.values)
            .map(|((&row, &col), &value)| ([row, col], value))
    }

    /// Puts the batch into a lane of the spool, unless it is empty.
    pub(super) fn park(&self, spool: &Spool, lane: usize) -> Result<Option<Parked>> {
        if self.values.is_empty() {
            return Ok(None);
        }
        let span = |keys: &Vec<u32>| {
            let (least, most) = keys.iter().fold((i32::MAX, 0), |(least, most), &key| {
                (least.min(key as i32), most.max(key as i32))
            });
            least as u32..=most as u32
        };
        let spans = self.keys.each_ref().map(span);
        let packed = PackedBatch(
            [0, 1].map(|side| Packed::new(&self.keys[side], &spans[side])),
            Values::new(&self.values),
        );
        Ok(Some(Parked { ticket: spool.put(lane, wire::encode(&packed))?, spans }))
    }
}

impl Parked {
    /// Takes the batch out of the spool.
    pub(super) fn redeem(self) -> Result<Batch> {
        let PackedBatch(keys, values) = wire::decode(&self.ticket.read()?, "scratch file")?;
        Ok(Batch { keys: keys.map(Packed::unpack), values: values.unpack() })
    }
}
