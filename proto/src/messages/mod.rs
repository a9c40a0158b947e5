//! Where protobuf types stop: conversions between messages and the solver's own types.
//!
//! They check that a message is whole and that its arrays have their stated shapes. Whether those
//! suit a shard is for the shard to check.

use std::{
    ffi::OsStr, num::NonZeroU32, ops::Range, os::unix::ffi::OsStrExt, path::PathBuf, sync::Arc,
};

use bytemuck::{Pod, cast_slice};
use bytes::Bytes;
use cogent_common::{Error, Result, wire};
use cogent_kernels::{memory::reserved, panel::Panel};
use ndarray::{Array1, Array2, ArrayView2};
use prost::Message;

pub use self::replies::{pack_slice, pack_subtotal, pass_name};
use crate::v1;

/// A type that travels as a `W`.
pub trait Carry<W>: Sized {
    fn pack(&self) -> W;
    fn unpack(wire: W) -> Result<Self>;
}

/// The payload that holds `message`.
pub fn encode<M: Message>(message: &M) -> Bytes {
    let mut bytes = reserved(message.encoded_len());
    message.encode(&mut bytes).expect("a vector has room for any message");
    bytes.into()
}

/// The message in a payload. Its arrays share the payload's memory.
pub fn decode<M: Message + Default>(payload: Bytes) -> Result<M> {
    M::decode(payload).map_err(|cause| malformed(&cause.to_string()))
}

fn malformed(cause: &str) -> Error {
    Error::Malformed(format!("message: {cause}"))
}

fn present<W>(field: Option<W>) -> Result<W> {
    field.ok_or_else(|| malformed("a field is missing, or of a kind that is not known"))
}

fn bytes_of<T: Pod>(values: &[T]) -> Bytes {
    let mut bytes = reserved(size_of_val(values));
    bytes.extend_from_slice(cast_slice(values));
    bytes.into()
}

fn matrix_of<T: Pod>(matrix: ArrayView2<T>) -> v1::Matrix {
    let mut bytes = reserved(matrix.len() * size_of::<T>());
    for row in matrix.rows().into_iter().filter(|row| !row.is_empty()) {
        match row.as_slice() {
            Some(values) => bytes.extend_from_slice(cast_slice(values)),
            None => row.iter().for_each(|value| bytes.extend(bytemuck::bytes_of(value))),
        }
    }
    v1::Matrix { rows: matrix.nrows() as u64, cols: matrix.ncols() as u64, values: bytes.into() }
}

/// Implements [`Carry`] by two expressions.
macro_rules! carry {
    ($ours:ty => $wire:ty, |$value:ident| $pack:expr, |$packed:pat_param| $unpack:expr) => {
        impl Carry<$wire> for $ours {
            fn pack(&self) -> $wire {
                let $value = self;
                $pack
            }

            fn unpack($packed: $wire) -> Result<Self> {
                Ok($unpack)
            }
        }
    };
}

/// As `carry!` for a message, which protobuf makes optional wherever it is a field.
macro_rules! message {
    ($ours:ty => $wire:ty, $($conversions:tt)*) => {
        carry!($ours => $wire, $($conversions)*);
        carry!($ours => Option<$wire>, |value| Some(<Self as Carry<$wire>>::pack(value)), |field| {
            <Self as Carry<$wire>>::unpack(present(field)?)?
        });
    };
}

/// For structs whose fields have the names of their messages' fields.
macro_rules! structs {
    ($($ours:ty => $wire:ident { $($field:ident),* })*) => {$(
        message!($ours => v1::$wire, |value| v1::$wire { $($field: value.$field.pack()),* }, |wire| {
            Self { $($field: Carry::unpack(wire.$field)?),* }
        });
    )*};
}

/// For an enum whose message has a `kind`, and for each variant a nested message of its name.
macro_rules! variants {
    ($ours:ty => $wire:ident in $module:ident {
        $($variant:ident { $($field:tt: $name:ident),* })*
    }) => {
        message!($ours => v1::$wire, |value| v1::$wire {
            kind: Some(match value {
                $(Self::$variant { $($field: $name),* } => {
                    v1::$module::Kind::$variant(v1::$module::$variant { $($name: $name.pack()),* })
                })*
            })
        }, |wire| match present(wire.kind)? {
            $(v1::$module::Kind::$variant(v1::$module::$variant { $($name),* }) => {
                Self::$variant { $($field: Carry::unpack($name)?),* }
            })*
        });
    };
}

/// For an enum whose variants each hold one value, as do those of its message's `kind`.
macro_rules! either {
    ($ours:ty => $wire:ident in $module:ident { $($variant:ident),* }) => {
        message!($ours => v1::$wire, |value| v1::$wire {
            kind: Some(match value {
                $(Self::$variant(inner) => v1::$module::Kind::$variant(inner.pack())),*
            })
        }, |wire| match present(wire.kind)? {
            $(v1::$module::Kind::$variant(inner) => Self::$variant(Carry::unpack(inner)?)),*
        });
    };
}

/// For an enum without fields. A variant that is not listed travels as one that nobody knows.
macro_rules! choices {
    ($ours:ty => $wire:ty { $($variant:ident),* }) => {
        carry!($ours => i32, |value| {
            let known = [$((Self::$variant, <$wire>::$variant)),*];
            known.into_iter().find(|pair| pair.0 == *value).map_or(-1, |pair| pair.1 as i32)
        }, |number| match present(<$wire>::try_from(number).ok())? {
            $(<$wire>::$variant => Self::$variant),*
        });
    };
}

mod intake;
mod passes;
mod replies;
mod shards;

macro_rules! unchanged {
    ($($type:ty),*) => {
        $(carry!($type => $type, |value| value.to_owned(), |wire| wire);)*
    };
}

unchanged!(bool, u32, u64, f32, f64, String, Bytes);
carry!(usize => u64, |value| *value as u64, |wire| present(wire.try_into().ok())?);
carry!(NonZeroU32 => u32, |value| value.get(), |wire| present(Self::new(wire))?);
carry!(PathBuf => Bytes, |path| bytes_of(path.as_os_str().as_bytes()), |bytes| {
    OsStr::from_bytes(&bytes).into()
});
message!(Range<u64> => v1::Span, |span| v1::Span { start: span.start, end: span.end }, |span| {
    span.start..span.end
});
message!(Range<usize> => v1::Span, |span| (span.start as u64..span.end as u64).pack(), |span| {
    Carry::unpack(span.start)?..Carry::unpack(span.end)?
});
message!((f64, f64) => v1::Interval, |ends| v1::Interval { least: ends.0, most: ends.1 }, |ends| {
    (ends.least, ends.most)
});
message!(Panel => v1::Matrix, |panel| matrix_of(panel.view()), |matrix| {
    let shape = (Carry::unpack(matrix.rows)?, Carry::unpack(matrix.cols)?);
    Self::from_bytes(shape, &matrix.values).ok_or_else(|| malformed("a factor's size is wrong"))?
});

macro_rules! matrices {
    ($($type:ty),*) => {$(
        message!(Array2<$type> => v1::Matrix, |matrix| matrix_of(matrix.view()), |matrix| {
            let shape: (usize, usize) = (Carry::unpack(matrix.rows)?, Carry::unpack(matrix.cols)?);
            // An empty matrix could claim any length for its other side.
            let shape = Some(shape).filter(|shape| shape.0.max(shape.1) <= u32::MAX as usize);
            Self::from_shape_vec(present(shape)?, Carry::unpack(matrix.values)?)
                .map_err(|_| malformed("a matrix differs from its stated shape"))?
        });
    )*};
}

matrices!(f32, f64, u32);

impl<T: Pod> Carry<Bytes> for Vec<T> {
    fn pack(&self) -> Bytes {
        bytes_of(self)
    }

    fn unpack(bytes: Bytes) -> Result<Self> {
        wire::numbers(&bytes).ok_or_else(|| malformed("an array ends inside an element"))
    }
}

impl<T: Pod> Carry<Bytes> for Array1<T> {
    fn pack(&self) -> Bytes {
        bytes_of(&self.to_vec())
    }

    fn unpack(bytes: Bytes) -> Result<Self> {
        <Vec<T> as Carry<Bytes>>::unpack(bytes).map(Self::from)
    }
}

impl<T: Carry<W>, W> Carry<Vec<W>> for Vec<T> {
    fn pack(&self) -> Vec<W> {
        self.iter().map(T::pack).collect()
    }

    fn unpack(wire: Vec<W>) -> Result<Self> {
        wire.into_iter().map(T::unpack).collect()
    }
}

impl<T: Carry<W>, W> Carry<Option<W>> for Option<T> {
    fn pack(&self) -> Option<W> {
        self.as_ref().map(T::pack)
    }

    fn unpack(wire: Option<W>) -> Result<Self> {
        wire.map(T::unpack).transpose()
    }
}

impl<T: Carry<W>, W> Carry<W> for Arc<T> {
    fn pack(&self) -> W {
        T::pack(self)
    }

    fn unpack(wire: W) -> Result<Self> {
        T::unpack(wire).map(Self::new)
    }
}
