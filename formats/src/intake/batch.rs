//! A run of entries, and its packed form.

use std::ops::RangeInclusive;

use cogent_common::{Result, well_formed, wire};
use serde::{Deserialize, Serialize};

/// Entries in input order, by the keys of their row (side 0) and column (side 1).
#[derive(Debug, Default, Clone, PartialEq)]
pub struct Batch {
    pub keys: [Vec<u32>; 2],
    pub values: Vec<f32>,
}

/// Sorted ratings take about 4 bytes an entry in this form, and shuffled ones 8.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PackedBatch {
    pub rows: PackedKeys,
    pub cols: PackedKeys,
    pub values: PackedValues,
}

/// The keys of one side, in whichever form is smallest.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum PackedKeys {
    /// Each key with the number of times that it repeats.
    Runs(#[serde(with = "wire::raw")] Vec<[u32; 2]>),
    /// Offsets from a least key.
    Narrow(u32, #[serde(with = "wire::raw")] Vec<u16>),
    Wide(#[serde(with = "wire::raw")] Vec<u32>),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum PackedValues {
    /// The upper halves of values whose lower halves are zero, as those of ratings are.
    Short(#[serde(with = "wire::raw")] Vec<u16>),
    Whole(#[serde(with = "wire::raw")] Vec<f32>),
}

impl PackedValues {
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

impl PackedKeys {
    fn new(keys: &[u32], span: &RangeInclusive<u32>) -> Self {
        let changes: u32 = keys.iter().zip(&keys[1..]).map(|(a, b)| u32::from(a != b)).sum();
        if (changes as usize) < keys.len() / 4 {
            Self::Runs(keys.chunk_by(|a, b| a == b).map(|run| [run[0], run.len() as u32]).collect())
        } else if span.end() - span.start() <= u16::MAX.into() {
            let offsets = keys.iter().map(|key| (key - span.start()) as u16);
            Self::Narrow(*span.start(), offsets.collect())
        } else {
            Self::Wide(keys.to_vec())
        }
    }

    fn count(&self) -> usize {
        match self {
            Self::Runs(runs) => runs.iter().map(|run| run[1] as usize).sum(),
            Self::Narrow(_, offsets) => offsets.len(),
            Self::Wide(keys) => keys.len(),
        }
    }

    fn unpack(self) -> Vec<u32> {
        match self {
            Self::Runs(ref runs) => {
                let mut keys = Vec::with_capacity(self.count());
                runs.iter().for_each(|&[key, count]| keys.resize(keys.len() + count as usize, key));
                keys
            }
            Self::Narrow(least, offsets) => {
                offsets.iter().map(|&offset| least.wrapping_add(offset.into())).collect()
            }
            Self::Wide(keys) => keys,
        }
    }
}

impl PackedBatch {
    pub fn unpack(self) -> Result<Batch> {
        let (keys, values) = ([self.rows, self.cols], self.values.unpack());
        let is_even = keys.iter().all(|keys| keys.count() == values.len());
        well_formed!(is_even, "batch: its arrays differ in length");
        Ok(Batch { keys: keys.map(PackedKeys::unpack), values })
    }
}

impl Batch {
    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    #[inline(always)]
    pub fn push(&mut self, row: u32, col: u32, value: f32) {
        self.keys[0].push(row);
        self.keys[1].push(col);
        self.values.push(value);
    }

    pub fn clear(&mut self) {
        self.keys.iter_mut().for_each(Vec::clear);
        self.values.clear();
    }

    /// The row key, column key and value of each entry.
    pub fn entries(&self) -> impl Iterator<Item = ([u32; 2], f32)> {
        let keys = self.keys[0].iter().zip(&self.keys[1]);
        keys.zip(&self.values).map(|((&row, &col), &value)| ([row, col], value))
    }

    /// The packed form, and the least and the greatest key of each side, unless the batch is empty.
    /// Keys must be below 2³¹.
    pub fn pack(&self) -> Option<(PackedBatch, [RangeInclusive<u32>; 2])> {
        let span = |keys: &Vec<u32>| {
            let (least, most) = keys.iter().fold((i32::MAX, 0), |(least, most), &key| {
                (least.min(key as i32), most.max(key as i32))
            });
            least as u32..=most as u32
        };
        (!self.is_empty()).then(|| {
            let spans = self.keys.each_ref().map(span);
            let [rows, cols] = [0, 1].map(|side| PackedKeys::new(&self.keys[side], &spans[side]));
            (PackedBatch { rows, cols, values: PackedValues::new(&self.values) }, spans)
        })
    }
}
