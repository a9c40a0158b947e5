//! Numeric arrays as raw little-endian bytes.

#[cfg(target_endian = "big")]
compile_error!("arrays are stored and sent as little-endian bytes");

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
