//! A Parquet file whose pages' sizes are checked before the library allocates for them.

use std::{
    fs::File,
    io::{self, Read},
};

use bytes::Bytes;
use parquet::{
    errors::Result,
    file::{
        FOOTER_SIZE,
        reader::{ChunkReader, Length},
    },
};

use crate::limits::check_expansion;

/// The bytes of a header that hold its sizes.
const PEEKED: u64 = 48;
/// The most bytes that the library keeps for each value of a dictionary, besides its text.
const BYTES_A_VALUE: u64 = 32;

pub(super) struct Checked(pub(super) File);

/// The sizes that begin a page's header: packed, and the most that it takes in memory. In Thrift's
/// compact protocol, a field is a byte with its distance from the last and its type, and then a
/// number in zigzag LEB128.
fn sizes(mut bytes: &[u8]) -> Option<(u64, u64)> {
    let number = |bytes: &mut &[u8]| {
        let (_, rest) = bytes.split_first().filter(|(tag, _)| **tag == 0x15)?;
        let length = rest.iter().take(5).position(|byte| byte & 0x80 == 0)? + 1;
        *bytes = &rest[length..];
        Some(rest[..length].iter().rfold(0, |sum, byte| sum << 7 | u64::from(byte & 0x7f)) >> 1)
    };
    let [kind, unpacked, packed] = [number(&mut bytes)?, number(&mut bytes)?, number(&mut bytes)?];
    let _checksum = number(&mut bytes);
    // The next field is a structure, which for a dictionary begins with its number of values.
    let values = if kind == 2 { number(&mut bytes.get(1..)?)? } else { 0 };
    Some((packed, unpacked.max(values * BYTES_A_VALUE)))
}

/// Fails when it is read. The library also asks for readers that it does not use, at other places
/// than a header.
struct Refusal(String);

impl Read for Refusal {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::Error::other(self.0.clone()))
    }
}

impl Length for Checked {
    fn len(&self) -> u64 {
        Length::len(&self.0)
    }
}

impl ChunkReader for Checked {
    type T = Box<dyn Read>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        let (mut reader, mut first) = (self.0.get_read(start)?, Vec::new());
        (&mut reader).take(PEEKED).read_to_end(&mut first)?;
        let verdict = match sizes(&first) {
            _ if first.len() == FOOTER_SIZE => Ok(()),
            Some((packed, unpacked)) => check_expansion(packed, unpacked),
            None => Err("has no sizes".into()),
        };
        Ok(match verdict {
            Ok(()) => Box::new(io::Cursor::new(first).chain(reader)),
            Err(cause) => Box::new(Refusal(format!("a page {cause}"))),
        })
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        self.0.get_bytes(start, length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_that_claims_gigabytes_is_refused_before_it_is_read() {
        let huge: &[u8] = &[0x15, 0xfe, 0xff, 0xff, 0xff, 0x07];
        let (small, data, dictionary): (&[u8], &[u8], &[u8]) =
            (&[0x15, 20], &[0x15, 0], &[0x15, 4]);
        for (fields, is_read) in [
            (vec![data, small, small, &[0x2c], huge], true),
            (vec![data, huge, small, &[0x2c], small], false),
            (vec![dictionary, small, small, huge, &[0x3c], small], true),
            (vec![dictionary, small, small, &[0x4c], huge], false),
        ] {
            let mut file = tempfile::tempfile().unwrap();
            io::Write::write_all(&mut file, &fields.concat()).unwrap();
            let read = io::copy(&mut Checked(file).get_read(0).unwrap(), &mut io::sink());
            assert_eq!(read.is_ok(), is_read, "{fields:?}");
        }
    }
}
