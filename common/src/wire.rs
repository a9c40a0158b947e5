//! The byte encoding of shard stores, checkpoints and scratch files: postcard, with numeric arrays
//! as raw little-endian bytes.
//!
//! The encoding is positional. Stored formats use it, so a type that is stored may gain enum
//! variants at the end, and any other change to it needs a new format version.

pub use cogent_kernels::encoding::{matrix, numbers, raw};
use serde::{Serialize, de::DeserializeOwned};

use crate::{Error, Result};

/// The bytes of `value`.
pub fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    const INFALLIBLE: &str = "sequences of known length always encode";
    let size = postcard::experimental::serialized_size(value).expect(INFALLIBLE);
    let mut bytes = cogent_kernels::memory::zeroed(size);
    postcard::to_slice(value, &mut bytes).expect(INFALLIBLE);
    bytes
}

/// The value in `bytes`, all of which it must use. `what` names it in the error.
pub fn decode<T: DeserializeOwned>(bytes: &[u8], what: &str) -> Result<T> {
    match decode_start(bytes, what)? {
        (value, []) => Ok(value),
        (_, rest) => Err(Error::Malformed(format!("{what}: {} stray bytes", rest.len()))),
    }
}

/// The value that `bytes` begin with, and the rest of them.
pub fn decode_start<'a, T: DeserializeOwned>(bytes: &'a [u8], what: &str) -> Result<(T, &'a [u8])> {
    postcard::take_from_bytes(bytes).map_err(|cause| Error::Malformed(format!("{what}: {cause}")))
}

/// A 64-bit checksum, which is the same on every machine and in every release.
pub fn checksum(bytes: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(bytes)
}

/// The same [`checksum`], of bytes that come in pieces.
pub type RunningChecksum = xxhash_rust::xxh3::Xxh3;

#[cfg(test)]
mod tests {
    use ndarray::{Array2, array};
    use serde::Deserialize;

    use super::*;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Sample(#[serde(with = "raw")] Vec<u32>, #[serde(with = "matrix")] Array2<f64>);

    #[test]
    fn arrays_round_trip_in_any_layout_and_every_truncation_is_refused() {
        let sample = Sample(vec![1, u32::MAX], array![[1.0, 2.0], [3.0, 4.0]].reversed_axes());
        let mut bytes = encode(&sample);
        assert_eq!(decode::<Sample>(&bytes, "sample").unwrap(), sample);
        for length in 0..bytes.len() {
            assert!(decode::<Sample>(&bytes[..length], "sample").is_err());
        }
        bytes.push(0);
        assert!(decode::<Sample>(&bytes, "sample").is_err());
    }
}
