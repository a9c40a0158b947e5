//! A TIFF file whose lookup tables are hidden.
//!
//! ImageJ saves a stack that is shown in colour as one with a palette, and one that is shown inverted as
//! "white is zero". The numbers are the camera's either way. The decoder refuses the first and inverts the
//! second, so it is told that both are plain grey.

use std::{
    fs::File,
    io::{self, BufReader, Read, Seek, SeekFrom},
    os::unix::fs::FileExt,
};

const PHOTOMETRIC: u64 = 262;
const WHITE_IS_ZERO: u64 = 0;
const PALETTE: u64 = 3;

pub(super) struct Grey {
    file: BufReader<File>,
    position: u64,
    is_big_endian: bool,
    /// The bytes of an offset: 8 in a BigTIFF.
    wide: u64,
    /// Where the link to the next directory is, while directories have had something to hide.
    link: Option<u64>,
    /// The byte that is read as 1, which says "black is zero".
    hidden: Option<u64>,
}

impl Grey {
    pub(super) fn new(file: File) -> Self {
        let mut head = [0; 4];
        // A short file is for the decoder to name.
        let _ = file.read_exact_at(&mut head, 0);
        let wide = if head[2..].contains(&43) { 8 } else { 4 };
        let (file, is_big_endian) = (BufReader::new(file), head[0] == b'M');
        let mut grey =
            Self { file, position: 0, is_big_endian, wide, link: Some(wide), hidden: None };
        grey.advance();
        grey
    }

    fn number(&self, at: u64, bytes: u64) -> Option<u64> {
        let digits = &mut [0; 8][..bytes as usize];
        self.file.get_ref().read_exact_at(digits, at).ok()?;
        if !self.is_big_endian {
            digits.reverse();
        }
        Some(digits.iter().fold(0, |number, &digit| number << 8 | u64::from(digit)))
    }

    /// The byte to hide in the directory that a link leads to, and that directory's own link.
    fn follow(&self, link: u64) -> Option<(Option<u64>, u64)> {
        let (directory, size) = (self.number(link, self.wide)?, 4 + 2 * self.wide);
        let counter = if self.wide == 8 { 8 } else { 2 };
        let (count, first) = (
            self.number(directory, counter).filter(|&count| count < 1 << 16)?,
            directory + counter,
        );
        let entry = (0..count)
            .map(|k| first + k * size)
            .find(|&entry| self.number(entry, 2) == Some(PHOTOMETRIC));
        let value = entry
            .filter(|entry| self.number(entry + 2, 2) == Some(3))
            .map(|entry| entry + 4 + self.wide);
        let value =
            value.filter(|&value| matches!(self.number(value, 2), Some(WHITE_IS_ZERO | PALETTE)));
        Some((value.map(|value| value + u64::from(self.is_big_endian)), first + count * size))
    }

    /// Gets ready for the decoder to read the next directory.
    pub(super) fn advance(&mut self) {
        let is_first = self.link == Some(self.wide);
        let found = self.link.and_then(|link| self.follow(link));
        self.hidden = found.and_then(|found| found.0);
        self.link = found.map(|found| found.1).filter(|_| self.hidden.is_some() || !is_first);
    }

    /// Whether directories are being looked at.
    pub(super) fn is_active(&self) -> bool {
        self.link.is_some()
    }
}

impl Read for Grey {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(into)?;
        let place = self.hidden.and_then(|hidden| hidden.checked_sub(self.position));
        place
            .and_then(|place| into[..count].get_mut(place as usize))
            .into_iter()
            .for_each(|byte| *byte = 1);
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Grey {
    /// A short move keeps what is buffered.
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = match to {
            SeekFrom::Start(to) if to < 1 << 62 => {
                self.file.seek_relative(to as i64 - self.position as i64).map(|()| to)?
            }
            SeekFrom::Current(0) => self.position,
            _ => self.file.seek(to)?,
        };
        Ok(self.position)
    }
}
