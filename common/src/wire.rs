//! The byte encoding of shard stores, checkpoints and scratch files: postcard, with numeric arrays
//! as raw little-endian bytes.
//!
//! The encoding is positional. Stored formats use it, so a type that is stored may gain enum
//! variants at the end, and any other change to it needs a new format version.

use serde::{Serialize, de::DeserializeOwned};

use crate::{Error, Result};

#[cfg(target_endian = "big")]
compile_error!("arrays are stored and sent as little-endian bytes");

/// The bytes of `value`.
pub fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    const INFALLIBLE: &str = "sequences of known length always encode";
    let size = postcard::experimental::serialized_size(value).expect(INFALLIBLE);
    let mut bytes = crate::memory::zeroed(size);
    postcard::to_slice(value, &mut bytes).expect(INFALLIBLE);
    bytes
}

/// The value in `bytes`, all of which it must use. `what` names it in the error.
pub fn decode<T: DeserializeOwned>(bytes: &[u8], what: &str) -> Result<T> {
    match postcard::take_from_bytes(bytes) {
        Ok((value, [])) => Ok(value),
        Ok((_, rest)) => Err(Error::Malformed(format!("{what}: {} stray bytes", rest.len()))),
        Err(cause) => Err(Error::Malformed(format!("{what}: {cause}"))),
    }
}

/// A 64-bit checksum, which is the same on every machine and in every release.
pub fn checksum(bytes: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(bytes)
}

/// The same [`checksum`], of bytes that come in pieces.
pub type RunningChecksum = xxhash_rust::xxh3::Xxh3;

/// The array whose bytes these are, if they are a whole number of its elements.
pub fn numbers<T: bytemuck::Pod>(bytes: &[u8]) -> Option<Vec<T>> {
    bytes.len().is_multiple_of(size_of::<T>()).then(|| {
        let mut values = crate::memory::reserved(bytes.len() / size_of::<T>());
        values.extend(bytes.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned::<T>));
        values
    })
}

/// `#[serde(with = "raw")]` copies a `Vec` of numbers whole instead of one element at a time.
pub mod raw {
    use std::marker::PhantomData;

    use bytemuck::Pod;
    use serde::{Deserializer, Serializer, de};

    pub fn serialize<T: Pod, S: Serializer>(values: &[T], to: S) -> Result<S::Ok, S::Error> {
        to.serialize_bytes(bytemuck::cast_slice(values))
    }

    pub fn deserialize<'de, T: Pod, D: Deserializer<'de>>(from: D) -> Result<Vec<T>, D::Error> {
        from.deserialize_bytes(Array(PhantomData))
    }

    struct Array<T>(PhantomData<T>);

    impl<T: Pod> de::Visitor<'_> for Array<T> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
            f.write_str("a whole number of array elements")
        }

        fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Vec<T>, E> {
            super::numbers(bytes).ok_or_else(|| E::invalid_length(bytes.len(), &self))
        }
    }
}

/// `#[serde(with = "matrix")]` does for an `Array2` what [`raw`] does for a `Vec`.
pub mod matrix {
    use bytemuck::Pod;
    use ndarray::{Array2, ArrayRef2};
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

    #[derive(Serialize)]
    #[serde(bound = "T: Pod")]
    struct Borrowed<'a, T>(usize, usize, #[serde(with = "super::raw")] &'a [T]);

    #[derive(Deserialize)]
    #[serde(bound = "T: Pod")]
    struct Owned<T>(usize, usize, #[serde(with = "super::raw")] Vec<T>);

    pub fn serialize<T: Pod, S: Serializer>(
        array: &ArrayRef2<T>,
        to: S,
    ) -> Result<S::Ok, S::Error> {
        let rows = array.as_standard_layout();
        let values = rows.as_slice().expect("the standard layout is contiguous");
        Borrowed(array.nrows(), array.ncols(), values).serialize(to)
    }

    pub fn deserialize<'de, T: Pod, D: Deserializer<'de>>(from: D) -> Result<Array2<T>, D::Error> {
        let Owned(rows, cols, values) = Owned::deserialize(from)?;
        Array2::from_shape_vec((rows, cols), values).map_err(de::Error::custom)
    }
}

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
