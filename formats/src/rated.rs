//! Which columns each row has in the training data, so that they are not recommended again.
//!
//! `rated.bin` is eight bytes of magic, the format version, and for each row the offset at which
//! its list ends, all as little-endian `u64`s. The lists follow: rising column indices, each as its
//! distance from the one before, in LEB128. That is about 1.3 bytes an entry.

use std::{
    fs::File,
    io::{Read, Write},
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::{Mutex, OnceLock},
};

use cogent_common::{
    Error, PathContext, Result,
    completion::{Compact, Indices, RowLists},
    well_formed,
};

use crate::{
    locked,
    output::{Draft, Staging},
    spool::{Spool, Ticket},
};

const NAME: &str = "rated.bin";
const HEAD: [u8; 16] = *b"COGENTRT\x01\0\0\0\0\0\0\0";

/// The lists of one shard's rows.
struct Piece {
    ends: Vec<u64>,
    bytes: Ticket,
}

/// Takes down the shards as they go by.
pub(crate) struct Recorder {
    spool: Spool,
    pieces: Vec<OnceLock<Piece>>,
}

impl Recorder {
    /// Keeps the lists in a scratch file in `folder`, or in memory if there is none.
    pub(crate) fn new(shards: usize, folder: Option<&Path>) -> Result<Self> {
        Ok(Self {
            spool: Spool::new(folder)?,
            pieces: (0..shards).map(|_| OnceLock::new()).collect(),
        })
    }

    pub(crate) fn lacks(&self, shard: usize) -> bool {
        self.pieces[shard].get().is_none()
    }

    pub(crate) fn record(&self, shard: usize, RowLists { ends, bytes }: RowLists) -> Result<()> {
        let is_whole = ends.is_sorted() && ends.last() == Some(&(bytes.len() as u64));
        well_formed!(is_whole, "receipt: its lists do not end where they say");
        let _ = self.pieces[shard].set(Piece { ends, bytes: self.spool.put(0, bytes)? });
        Ok(())
    }
}

/// The columns of each of a shard's rows.
pub fn row_lists(entries: &Compact) -> RowLists {
    fn of<I: Copy + Into<u32>>(starts: &[u64], indices: &[I]) -> RowLists {
        let (mut bytes, mut ends) = (Vec::with_capacity(indices.len() * 3 / 2), Vec::new());
        for span in starts.windows(2) {
            encode(indices.get(span[0] as usize..span[1] as usize).unwrap_or_default(), &mut bytes);
            ends.push(bytes.len() as u64);
        }
        RowLists { ends, bytes: bytes.into() }
    }
    match &entries.indices {
        Indices::Narrow(indices) => of(&entries.starts, indices),
        Indices::Wide(indices) => of(&entries.starts, indices),
    }
}

fn encode<I: Copy + Into<u32>>(list: &[I], bytes: &mut Vec<u8>) {
    let (mut end, mut previous) = (bytes.len(), 0);
    bytes.resize(end + 5 * list.len(), 0);
    for index in list.iter().map(|&index| index.into()) {
        let mut gap = index.wrapping_sub(std::mem::replace(&mut previous, index));
        while gap >= 1 << 14 {
            bytes[end] = gap as u8 | 0x80;
            (end, gap) = (end + 1, gap >> 7);
        }
        // One byte or two is a toss-up, so that choice is made without a branch.
        let long = u8::from(gap >= 0x80);
        bytes[end..end + 2].copy_from_slice(&[gap as u8 & 0x7F | long << 7, (gap >> 7) as u8]);
        end += 1 + usize::from(long);
    }
    bytes.truncate(end);
}

fn decode(bytes: &[u8]) -> impl Iterator<Item = u32> {
    let gap =
        |digits: &[u8]| digits.iter().rfold(0, |gap, &digit| gap << 7 | u32::from(digit & 0x7F));
    bytes.split_inclusive(|&digit| digit < 0x80).scan(0_u32, move |index, digits| {
        *index = index.wrapping_add(gap(digits));
        Some(*index)
    })
}

enum Body {
    Memory(Vec<u8>),
    /// The lists begin at this offset.
    File(File, u64, PathBuf),
}

/// The lists of all rows, end to end.
struct Lists {
    ends: Vec<u64>,
    body: Body,
}

impl Lists {
    fn start(&self, row: usize) -> u64 {
        row.checked_sub(1).map_or(0, |before| self.ends[before])
    }

    fn bytes(&self, rows: Range<usize>) -> Result<Vec<u8>> {
        let span = self.start(rows.start) as usize..self.start(rows.end) as usize;
        match &self.body {
            Body::Memory(bytes) => Ok(bytes[span].to_vec()),
            Body::File(file, base, path) => {
                let mut bytes = vec![0; span.len()];
                file.read_exact_at(&mut bytes, base + span.start as u64).reading(path)?;
                Ok(bytes)
            }
        }
    }
}

/// The columns of each row of a model.
pub struct Rated {
    recorder: Option<std::sync::Arc<Recorder>>,
    /// The model's number of rows, if the shards' rows are its columns.
    transposed: Option<usize>,
    lists: OnceLock<Lists>,
    draft: Mutex<Option<Draft>>,
}

impl Rated {
    pub(crate) fn recorded(recorder: std::sync::Arc<Recorder>, transposed: Option<usize>) -> Self {
        Self {
            recorder: Some(recorder),
            transposed,
            lists: OnceLock::new(),
            draft: Mutex::default(),
        }
    }

    /// Opens the lists of a model with this many rows, if its folder has any. They stay on disk.
    pub(crate) fn open(folder: &Path, rows: usize) -> Result<Option<Self>> {
        let path = folder.join(NAME);
        if !path.exists() {
            return Ok(None);
        }
        let mut file = File::open(&path).reading(&path)?;
        let (mut head, mut ends) = ([0; 16], vec![0_u64; rows]);
        let base = (HEAD.len() + 8 * rows) as u64;
        let whole = file.read_exact(&mut head).is_ok()
            && head == HEAD
            && file.read_exact(bytemuck::cast_slice_mut(&mut ends)).is_ok()
            && ends.is_sorted()
            && ends.last().copied() == file.metadata().reading(&path)?.len().checked_sub(base);
        if !whole {
            return Err(Error::input(
                path,
                "is damaged, of another model, or not of format version 1",
            ));
        }
        let lists = Lists { ends, body: Body::File(file, base, path) }.into();
        Ok(Some(Self { recorder: None, transposed: None, lists, draft: Mutex::default() }))
    }

    fn pieces(&self) -> impl Iterator<Item = &Piece> {
        self.recorder.iter().flat_map(|recorder| &recorder.pieces).filter_map(OnceLock::get)
    }

    fn joined_ends(&self) -> Vec<u64> {
        self.pieces().fold(Vec::new(), |mut ends, piece| {
            let base = ends.last().copied().unwrap_or(0);
            ends.extend(piece.ends.iter().map(|end| base + end));
            ends
        })
    }

    fn lists(&self) -> Result<&Lists> {
        if let Some(lists) = self.lists.get() {
            return Ok(lists);
        }
        let (mut ends, mut bytes) = (Vec::new(), Vec::new());
        match self.transposed {
            None => {
                ends = self.joined_ends();
                for piece in self.pieces() {
                    bytes.extend_from_slice(&piece.bytes.read()?);
                }
            }
            Some(rows) => {
                for (list, _) in self.transpose(rows)? {
                    bytes.extend(list);
                    ends.push(bytes.len() as u64);
                }
            }
        }
        Ok(self.lists.get_or_init(|| Lists { ends, body: Body::Memory(bytes) }))
    }

    /// For each row, its encoded list and the last column in it.
    fn transpose(&self, rows: usize) -> Result<Vec<(Vec<u8>, u32)>> {
        let (mut lists, mut col) = (vec![(Vec::new(), 0); rows], 0);
        for piece in self.pieces() {
            let (bytes, mut start) = (piece.bytes.read()?, 0);
            for &end in &piece.ends {
                for row in decode(&bytes[std::mem::replace(&mut start, end as usize)..end as usize])
                {
                    if let Some((list, last)) = lists.get_mut(row as usize) {
                        encode(&[col - std::mem::replace(last, col)], list);
                    }
                }
                col += 1;
            }
        }
        Ok(lists)
    }

    /// The columns of each of these rows, rising.
    pub fn of(&self, rows: Range<usize>) -> Result<Vec<Vec<u32>>> {
        let lists = self.lists()?;
        let (bytes, base) = (lists.bytes(rows.clone())?, lists.start(rows.start));
        let at = |row| (lists.start(row) - base) as usize;
        Ok(rows.map(|row| decode(&bytes[at(row)..at(row + 1)]).collect()).collect())
    }

    /// The same for a model that has more rows, up to this many, which have no columns.
    pub fn extended(self, rows: usize) -> Result<Self> {
        let lists = self.lists()?;
        let (mut ends, body) =
            (lists.ends.clone(), Body::Memory(lists.bytes(0..lists.ends.len())?));
        ends.resize(rows, ends.last().copied().unwrap_or(0));
        let lists = Lists { ends, body }.into();
        Ok(Self { recorder: None, transposed: None, lists, draft: Mutex::default() })
    }

    /// How many rows have each of this many columns.
    pub fn counts(&self, cols: usize) -> Result<Vec<f64>> {
        let (rows, mut counts) = (self.lists()?.ends.len(), vec![0.0; cols]);
        for first in (0..rows).step_by(1 << 12) {
            for col in self.of(first..rows.min(first + (1 << 12)))?.into_iter().flatten() {
                counts.get_mut(col as usize).into_iter().for_each(|count| *count += 1.0);
            }
        }
        Ok(counts)
    }

    /// Once every shard has been recorded, begins to write the file in `folder`, so that the end of
    /// the run need not wait for the disk. Lists that must be transposed would take memory meanwhile.
    pub fn write_ahead(&self, folder: &Path) {
        if let (Some(recorder), None) = (&self.recorder, self.transposed) {
            let own = Self::recorded(recorder.clone(), None);
            *locked(&self.draft) = Some(Draft::start(folder, move |file| own.write_to(file, None)));
        }
    }

    pub(crate) fn write(&self, staging: &Staging) -> Result<()> {
        if locked(&self.draft).take().is_some_and(|draft| staging.adopt(NAME, draft)) {
            return Ok(());
        }
        let direct = self.recorder.is_some() && self.transposed.is_none();
        let lists = (!direct).then(|| self.lists()).transpose()?;
        staging.write(NAME, |file| self.write_to(file, lists))
    }

    /// Without `lists`, the pieces go straight through, so that memory holds only one.
    fn write_to(&self, file: &mut impl Write, lists: Option<&Lists>) -> std::io::Result<()> {
        let ends = lists.map_or_else(|| self.joined_ends(), |lists| lists.ends.clone());
        file.write_all(&HEAD)?;
        file.write_all(bytemuck::cast_slice(&ends))?;
        match lists {
            Some(lists) => {
                file.write_all(&lists.bytes(0..ends.len()).map_err(std::io::Error::other)?)
            }
            None => self.pieces().try_for_each(|piece| piece.bytes.copy_to(file)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_of_every_length_come_back() {
        let list = [0_u32, 1, 128, 256, 16_639, 33_023, 3_000_000, 1 << 30];
        let mut bytes = Vec::new();
        encode(&list, &mut bytes);
        assert_eq!(bytes.len(), 1 + 1 + 1 + 2 + 2 + 3 + 4 + 5);
        assert_eq!(decode(&bytes).collect::<Vec<_>>(), list);
    }
}
