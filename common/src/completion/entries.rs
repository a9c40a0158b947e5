//! The training entries of one shard: as they are built and stored, and in their smallest form.

use cogent_kernels::memory::{reserved, zeroed};
use serde::{Deserialize, Serialize};

use crate::wire;

/// Compressed rows, as a shard store holds them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Entries {
    pub cols: usize,
    /// Where each row begins, and where the last ends.
    #[serde(with = "wire::raw")]
    pub starts: Vec<u64>,
    #[serde(with = "wire::raw")]
    pub indices: Vec<u32>,
    #[serde(with = "wire::raw")]
    pub values: Vec<f32>,
}

/// The same without loss, in from three to eight bytes an entry.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Compact {
    pub cols: usize,
    #[serde(with = "wire::raw")]
    pub starts: Vec<u64>,
    pub indices: Indices,
    pub values: Values,
}

/// Each entry's column.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Indices {
    Narrow(#[serde(with = "wire::raw")] Vec<u16>),
    Wide(#[serde(with = "wire::raw")] Vec<u32>),
}

/// Each entry's value.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Values {
    /// Each code is a position among the levels.
    Graded {
        levels: Vec<f32>,
        #[serde(with = "wire::raw")]
        codes: Vec<u8>,
    },
    Any(#[serde(with = "wire::raw")] Vec<f32>),
}

impl From<Entries> for Compact {
    fn from(Entries { cols, starts, indices, values }: Entries) -> Self {
        let values = Values::halves(&values)
            .or_else(|| Values::graded(&values))
            .unwrap_or(Values::Any(values));
        Self { cols, starts, indices: Indices::new(indices), values }
    }
}

impl Indices {
    pub fn new(wide: Vec<u32>) -> Self {
        if wide.iter().fold(0, |bits, index| bits | index) > u16::MAX.into() {
            return Self::Wide(wide);
        }
        let mut narrow = reserved(wide.len());
        narrow.extend(wide.iter().map(|&index| index as u16));
        Self::Narrow(narrow)
    }
}

impl Values {
    /// The levels 0, ½, 1 and so on, which nearly all ratings are among. Codes and values then turn
    /// into each other by arithmetic, which is several times faster than by a table.
    pub fn half_steps() -> [f32; 256] {
        std::array::from_fn(|code| 0.5 * code as f32)
    }

    fn halves(values: &[f32]) -> Option<Self> {
        // Adding 2²² leaves the number of halves in the lowest bits.
        let code = |value: f32| (value + 4_194_304.0).to_bits() as u8;
        let mut codes = reserved(values.len());
        for some in values.chunks(1024) {
            let is_exact =
                |&value: &f32| (0.5 * f32::from(code(value))).to_bits() == value.to_bits();
            some.iter().fold(true, |all, value| all & is_exact(value)).then_some(())?;
            codes.extend(some.iter().map(|&value| code(value)));
        }
        Some(Self::Graded { levels: Self::half_steps().into(), codes })
    }

    /// Codes for `values`, if there are few enough distinct ones.
    fn graded(values: &[f32]) -> Option<Self> {
        // A table of bit patterns and their codes, with linear probing. It stays nearly empty.
        const SLOTS: usize = 1 << 11;
        let mut table = [(u64::MAX, 0_u8); SLOTS];
        let (mut levels, mut codes) = (Vec::new(), zeroed(values.len()));
        for (code, value) in codes.iter_mut().zip(values) {
            let bits = u64::from(value.to_bits());
            let mut slot = (bits.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 53) as usize;
            while table[slot].0 != bits {
                if table[slot].0 == u64::MAX {
                    table[slot] = (bits, u8::try_from(levels.len()).ok()?);
                    levels.push(*value);
                } else {
                    slot = (slot + 1) % SLOTS;
                }
            }
            *code = table[slot].1;
        }
        Some(Self::Graded { levels, codes })
    }
}

/// What one shard holds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Census {
    pub entries: u64,
    /// The entries that later ones replaced.
    pub repeats: u64,
    /// The entries that came without a value, repeats included.
    pub ticks: u64,
    pub sum: f64,
    pub least: f32,
    pub most: f32,
    /// Whether every value is a multiple of ½.
    pub halves: bool,
}

/// Which columns each of a shard's rows has, in the encoding of a model's `rated.bin`.
#[derive(Debug, Clone)]
pub struct RowLists {
    /// Where each row's list ends in `bytes`.
    pub ends: Vec<u64>,
    pub bytes: bytes::Bytes,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn up_to_256_levels_and_65536_columns_take_three_bytes_and_lose_nothing() {
        let cases = [(256, 0.1, true), (256, 0.5, true), (9, -0.5, true), (257, 0.5, false)];
        for (count, step, is_small) in cases {
            let last_col = if is_small { 65_535 } else { 65_536 };
            let values: Vec<f32> = (0..1000).map(|at| (at * 7 % count) as f32 * step).collect();
            let indices: Vec<u32> = (last_col - 999..=last_col).collect();
            let (cols, starts) = (last_col as usize + 1, vec![0, 1000]);
            let entries =
                Entries { cols, starts, indices: indices.clone(), values: values.clone() };
            let compact = Compact::from(entries);
            let back = match (compact.indices, compact.values) {
                (Indices::Narrow(narrow), Values::Graded { levels, codes }) if is_small => (
                    narrow.into_iter().map(u32::from).collect(),
                    codes.into_iter().map(|code| levels[usize::from(code)]).collect(),
                ),
                (Indices::Wide(wide), Values::Any(any)) if !is_small => (wide, any),
                _ => panic!("{count} levels have the wrong form"),
            };
            assert_eq!(back, (indices, values));
        }
    }
}
