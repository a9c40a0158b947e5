//! NumPy's `.npy` format, in any real type, byte order and layout.

use std::{
    io::{self, Read},
    path::Path,
};

use cogent_common::{Error, PathContext, Result};
use ndarray::{ArrayD, IxDyn, ShapeBuilder};

use crate::{
    input::{Bytes, Stream},
    limits::{self, reserve},
    text::shown,
};

const MAX_HEADER_BYTES: usize = 1 << 16;
const MAX_AXES: usize = 32;
pub(crate) const CHUNK_BYTES: usize = 1 << 20;
pub(crate) const CHUNK_VALUES: usize = CHUNK_BYTES / 8;

/// What stands before the values.
#[derive(Debug)]
pub(crate) struct Header {
    /// NumPy's name for the type, such as `<f8`.
    descriptor: String,
    pub(crate) fortran: bool,
    pub(crate) shape: Vec<usize>,
    /// The length of the header itself.
    pub(crate) bytes: u64,
}

pub(crate) fn cut_off(cause: io::Error) -> String {
    match cause.kind() {
        io::ErrorKind::UnexpectedEof => "is cut off: it holds less than its header claims".into(),
        _ => cause.to_string(),
    }
}

impl Header {
    pub(crate) fn read(stream: &mut impl Read) -> Result<Self, String> {
        let (mut start, mut length) = ([0; 8], [0; 4]);
        stream.read_exact(&mut start).map_err(cut_off)?;
        let digits = match start.strip_prefix(b"\x93NUMPY") {
            Some([1, 0]) => 2,
            Some([2 | 3, 0]) => 4,
            _ => return Err("is not a NumPy array of format version 1, 2 or 3".into()),
        };
        stream.read_exact(&mut length[..digits]).map_err(cut_off)?;
        let length = u32::from_le_bytes(length) as usize;
        if length > MAX_HEADER_BYTES {
            return Err(format!(
                "has a header of {length} bytes, and the limit is {MAX_HEADER_BYTES}"
            ));
        }
        let mut text = vec![0; length];
        stream.read_exact(&mut text).map_err(cut_off)?;
        let plain = String::from_utf8_lossy(&text).replace('"', "'").replace(' ', "");
        if plain.contains("'descr':[") {
            return Err("is a structured array, which is not supported: save a plain one".into());
        }
        let value = |key: &str, end: &[char]| Some(plain.split_once(key)?.1.split_once(end)?.0);
        let parse = || {
            let sides = value("'shape':(", &[')'])?.split_terminator(',');
            // Python 2 wrote an L after a long integer.
            let shape: Option<Vec<usize>> =
                sides.map(|side| side.trim_end_matches('L').parse().ok()).collect();
            let order = value("'fortran_order':", &[',', '}'])?;
            Some(Self {
                descriptor: value("'descr':'", &['\''])?.into(),
                fortran: ["False", "True"].iter().position(|&word| word == order)? == 1,
                shape: shape.filter(|shape| shape.len() <= MAX_AXES)?,
                bytes: (8 + digits + length) as u64,
            })
        };
        parse().ok_or_else(|| format!("has a damaged header: {}", shown(&text)))
    }

    pub(crate) fn element(&self) -> Result<Element, String> {
        let unsupported = |what| {
            Err(format!(
                "holds {what} ({}), which are not supported",
                shown(self.descriptor.as_bytes())
            ))
        };
        let code = self.descriptor.trim_start_matches(['<', '>', '|', '=']);
        let big_endian = self.descriptor.starts_with('>');
        match *code.as_bytes() {
            [kind @ (b'i' | b'u'), size @ (b'1' | b'2' | b'4' | b'8')]
            | [kind @ b'f', size @ (b'2' | b'4' | b'8')]
            | [kind @ b'b', size @ b'1'] => {
                Ok(Element { kind, size: (size - b'0').into(), big_endian })
            }
            [b'c', ..] => unsupported("complex values"),
            [b'f', ..] => unsupported("floats of extended precision"),
            [b'O', ..] => unsupported("pickled Python objects"),
            [b'S' | b'U', ..] => unsupported("strings"),
            [b'M' | b'm', ..] => unsupported("dates or durations"),
            _ => unsupported("values of an unknown type"),
        }
    }

    /// Fails unless a file of this length holds all the values.
    pub(crate) fn check_length(&self, length: u64) -> Result<(), String> {
        let size = self.element()?.size as u64;
        let claimed =
            self.shape.iter().fold(size, |bytes, &side| bytes.saturating_mul(side as u64));
        match length.saturating_sub(self.bytes) {
            held if held < claimed => Err(format!(
                "is cut off: its header claims the shape {:?}, but only {held} bytes follow",
                self.shape
            )),
            _ => Ok(()),
        }
    }

    pub(crate) fn check_not_empty(&self) -> Result<(), String> {
        match self.shape.contains(&0) {
            true => Err(format!("is empty: its shape is {:?}", self.shape)),
            false => Ok(()),
        }
    }

    /// Shows `visit` the values that follow, some at a time and in the file's order.
    fn for_each_chunk(
        &self,
        stream: &mut impl Read,
        mut visit: impl FnMut(&[f64]) -> Result<(), String>,
    ) -> Result<(), String> {
        let (element, count) = (self.element()?, limits::cells(&self.shape)?);
        let (mut values, mut chunk) = (Vec::new(), Vec::new());
        for first in (0..count).step_by(CHUNK_VALUES) {
            chunk.resize(CHUNK_VALUES.min(count - first) * element.size, 0);
            stream.read_exact(&mut chunk).map_err(cut_off)?;
            values.clear();
            element.append(&chunk, &mut values)?;
            visit(&values)?;
        }
        // A compressed stream compares its checksum at its end.
        io::copy(&mut stream.take(1), &mut io::sink()).map(drop).map_err(cut_off)
    }

    /// The same in row-major order, [`CHUNK_VALUES`] at a time. Any other layout is held whole.
    pub(crate) fn for_each_in_order(
        &self,
        stream: &mut impl Read,
        visit: impl FnMut(&[f64]) -> Result<(), String>,
    ) -> Result<(), String> {
        match self.fortran {
            false => self.for_each_chunk(stream, visit),
            true => self
                .array(stream)?
                .into_raw_vec_and_offset()
                .0
                .chunks(CHUNK_VALUES)
                .try_for_each(visit),
        }
    }

    /// The array that follows, in row-major order.
    pub(crate) fn array(&self, stream: &mut impl Read) -> Result<ArrayD<f64>, String> {
        let shape = IxDyn(&self.shape).set_f(self.fortran);
        // Memory grows only as the values arrive.
        let mut values = Vec::new();
        self.for_each_chunk(stream, |more| {
            reserve(&mut values, more.len()).map(|()| values.extend(more))
        })?;
        let array = ArrayD::from_shape_vec(shape, values).map_err(|cause| cause.to_string())?;
        Ok(if array.is_standard_layout() { array } else { array.as_standard_layout().into_owned() })
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Element {
    kind: u8,
    pub(crate) size: usize,
    big_endian: bool,
}

impl Element {
    /// Whether these are integers that double precision may round.
    pub(crate) fn is_long(self) -> bool {
        self.size == 8 && self.kind != b'f'
    }

    pub(crate) fn append_long(self, bytes: &[u8], values: &mut Vec<i128>) -> Result<(), String> {
        let read = if self.big_endian { u64::from_be_bytes } else { u64::from_le_bytes };
        let widen =
            |bits: u64| if self.kind == b'i' { (bits as i64).into() } else { i128::from(bits) };
        values.extend(bytes.as_chunks().0.iter().map(|&word| widen(read(word))));
        Ok(())
    }

    pub(crate) fn append(self, bytes: &[u8], values: &mut Vec<f64>) -> Result<(), String> {
        let from = values.len();
        macro_rules! widen {
            ($type:ty, $widen:expr) => {{
                let words = bytes.as_chunks().0.iter();
                match self.big_endian {
                    true => values.extend(words.map(|word| $widen(<$type>::from_be_bytes(*word)))),
                    false => values.extend(words.map(|word| $widen(<$type>::from_le_bytes(*word)))),
                }
            }};
        }
        match (self.kind, self.size) {
            (b'f', 8) => widen!(f64, f64::from),
            (b'f', 4) => widen!(f32, f64::from),
            (b'f', _) => widen!(u16, half_precision),
            (b'i', 8) => widen!(i64, |value| value as f64),
            (b'i', 4) => widen!(i32, f64::from),
            (b'i', 2) => widen!(i16, f64::from),
            (b'i', _) => widen!(i8, f64::from),
            (_, 8) => widen!(u64, |value| value as f64),
            (_, 4) => widen!(u32, f64::from),
            (_, 2) => widen!(u16, f64::from),
            _ => widen!(u8, f64::from),
        }
        match values[from..].iter().fold(false, |any, value| any | value.is_infinite()) {
            true => {
                Err("holds an infinite value: expected finite numbers, or NaN for a hole".into())
            }
            false => Ok(()),
        }
    }
}

fn half_precision(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 31), f64::from(bits & 1023) / 1024.0);
    let size = match exponent {
        0 => fraction * 2_f64.powi(-14),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        _ => (1.0 + fraction) * 2_f64.powi(exponent - 15),
    };
    if bits >> 15 == 1 { -size } else { size }
}

/// The header of an array that is not empty, and the stream of its values.
pub(crate) fn open(bytes: Bytes, path: &Path) -> Result<(Header, Stream)> {
    let length = match &bytes {
        Bytes::File(file) => file.metadata().reading(path)?.len(),
        Bytes::Stream(_) => u64::MAX,
    };
    let mut stream = bytes.stream();
    let header = Header::read(&mut stream).and_then(|header| {
        header.check_length(length).and(header.check_not_empty()).map(|()| header)
    });
    Ok((header.map_err(|cause| Error::input(path, cause))?, stream))
}

pub(crate) fn read(bytes: Bytes, path: &Path) -> Result<ArrayD<f64>> {
    let (header, mut stream) = open(bytes, path)?;
    header.array(&mut stream).map_err(|cause| Error::input(path, cause))
}
