//! gzip, as the `gzip` program reads it: any number of members, and then perhaps zeros, with which
//! tapes and some archivers fill a block.

use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;

use super::Stream;

/// The member that is being read, unless the last has ended.
pub(super) struct Members(Option<GzDecoder<BufReader<Stream>>>);

impl Members {
    pub(super) fn new(packed: Stream) -> Self {
        Self(Some(GzDecoder::new(BufReader::with_capacity(1 << 15, packed))))
    }
}

impl Read for Members {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let count = member.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            let packed = member.get_mut();
            while let zeros @ 1.. = packed.fill_buf()?.iter().take_while(|&&byte| byte == 0).count()
            {
                packed.consume(zeros);
            }
            let has_more = !packed.fill_buf()?.is_empty();
            let rest = self.0.take().filter(|_| has_more).map(GzDecoder::into_inner);
            self.0 = rest.map(GzDecoder::new);
        }
        Ok(0)
    }
}
