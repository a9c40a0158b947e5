//! Row and column ids. An id is text: `7` and `007` differ.
//!
//! While input is parsed each id has a key. A short plain number is its own key, which needs no
//! look-up; any other id is given one. Indices are assigned afterwards, in the order of the ids
//! themselves, so they depend neither on threads nor on the order of the lines.

use std::{
    borrow::Cow,
    hash::BuildHasher,
    io::Write,
    path::Path,
    sync::{
        Mutex,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
};

use cogent_common::{Error, Result, completion::UNSEEN, wire::checksum};
use cogent_kernels::panel::MAX_SIDE;
use hashbrown::{DefaultHashBuilder, HashTable};
use rayon::prelude::*;

use crate::{limits::MAX_ID_BYTES, locked, output::Staging, text::csv_cell};

/// Numbers below this are their own keys. Tables indexed by key take 4 bytes for each.
#[allow(unexpected_cfgs, reason = "clearing the tables would be most of a fuzzer's work")]
pub(crate) const LITERAL_KEYS: u32 = if cfg!(fuzzing) { 1 << 10 } else { 1 << 22 };

const STRIPES: usize = 64;

/// An id as an input has it. A number is the same id as its decimal digits.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Id<'a> {
    Number(i128),
    Text(&'a [u8]),
}

impl std::fmt::Display for Id<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => String::from_utf8_lossy(text).fmt(f),
        }
    }
}

/// An id's bytes. Most lie in the table itself, which spares each look-up a second cache miss.
enum Name {
    Short(u8, [u8; SHORT_NAME]),
    Long(Box<[u8]>),
}

/// With its length and its key, a name this long takes half a cache line.
const SHORT_NAME: usize = 22;

impl Name {
    fn new(id: &[u8]) -> Self {
        let mut bytes = [0; SHORT_NAME];
        match bytes.get_mut(..id.len()).map(|start| start.copy_from_slice(id)) {
            Some(()) => Self::Short(id.len() as u8, bytes),
            None => Self::Long(id.into()),
        }
    }

    fn bytes(&self) -> &[u8] {
        match self {
            Self::Short(length, bytes) => &bytes[..usize::from(*length)],
            Self::Long(bytes) => bytes,
        }
    }
}

/// Gives keys to ids, from any number of threads.
pub struct Keys {
    stripes: [Mutex<HashTable<(Name, u32)>>; STRIPES],
    /// Keyed at random, so that no file can be made to collide.
    hasher: DefaultHashBuilder,
    next: AtomicU32,
}

impl Default for Keys {
    fn default() -> Self {
        Self {
            stripes: std::array::from_fn(|_| Mutex::default()),
            hasher: DefaultHashBuilder::default(),
            next: AtomicU32::new(LITERAL_KEYS),
        }
    }
}

/// The value of an id that is a number without sign or leading zero, and small.
fn literal(id: &[u8]) -> Option<u32> {
    let plain = matches!(id, [b'0'] | [b'1'..=b'9', ..])
        && id.len() < 8
        && id.iter().all(u8::is_ascii_digit);
    let value =
        plain.then(|| id.iter().fold(0, |value, digit| value * 10 + u32::from(digit - b'0')));
    value.filter(|&value| value < LITERAL_KEYS)
}

impl Keys {
    /// The key of an id, which is given one if it has none.
    pub fn key(&self, id: &[u8]) -> Result<u32, &'static str> {
        if let Some(key) = literal(id) {
            return Ok(key);
        }
        let hash = self.hasher.hash_one(id);
        let mut stripe = locked(self.stripe(hash));
        if let Some(&(_, key)) = stripe.find(hash, |known| known.0.bytes() == id) {
            return Ok(key);
        }
        match std::str::from_utf8(id) {
            Ok("") => return Err("an id is empty"),
            Err(_) => return Err("an id is not UTF-8 text"),
            Ok(_) if id.len() > MAX_ID_BYTES => return Err("an id is longer than 4096 bytes"),
            Ok(_) => {}
        }
        let key = self.next.fetch_add(1, Relaxed);
        if key as usize >= MAX_SIDE {
            return Err("there are more than a billion distinct ids");
        }
        stripe.insert_unique(hash, (Name::new(id), key), |known| {
            self.hasher.hash_one(known.0.bytes())
        });
        Ok(key)
    }

    #[inline]
    pub(crate) fn key_of(&self, id: Id) -> Result<u32, &'static str> {
        match id {
            Id::Number(small) if (0..LITERAL_KEYS.into()).contains(&small) => Ok(small as u32),
            Id::Number(number) => self.key(number.to_string().as_bytes()),
            Id::Text(text) => self.key(text),
        }
    }

    fn find(&self, id: &[u8]) -> Option<u32> {
        literal(id).or_else(|| {
            let hash = self.hasher.hash_one(id);
            locked(self.stripe(hash)).find(hash, |known| known.0.bytes() == id).map(|known| known.1)
        })
    }

    /// By bits of the hash that the tables themselves do not use.
    fn stripe(&self, hash: u64) -> &Mutex<HashTable<(Name, u32)>> {
        &self.stripes[(hash >> 40) as usize % STRIPES]
    }

    /// The id that has a key, among the [`Self::names`].
    pub(crate) fn id(key: u32, names: &[Box<str>]) -> Cow<'_, str> {
        match key.checked_sub(LITERAL_KEYS) {
            Some(name) => Cow::Borrowed(&names[name as usize]),
            None => key.to_string().into(),
        }
    }

    /// The ids that have been given keys, by key.
    pub(crate) fn names(&self) -> Vec<Box<str>> {
        let mut names = vec![Box::default(); (self.next.load(Relaxed) - LITERAL_KEYS) as usize];
        for stripe in &self.stripes {
            for (id, key) in locked(stripe).iter() {
                names[(key - LITERAL_KEYS) as usize] = String::from_utf8_lossy(id.bytes()).into();
            }
        }
        names
    }
}

/// The ids of one side of a matrix, in factor order.
pub struct Ids {
    keys: Keys,
    names: Vec<Box<str>>,
    key_of_index: Vec<u32>,
    index_of_key: Vec<u32>,
}

impl Ids {
    /// The ids whose count, indexed by key, is not zero: small numbers by value, and then the
    /// others by length and bytes.
    pub(crate) fn sorted(keys: Keys, counts: &[u32]) -> Self {
        let names = keys.names();
        let mut order: Vec<u32> =
            (0..counts.len() as u32).filter(|&key| counts[key as usize] > 0).collect();
        let literals = order.partition_point(|&key| key < LITERAL_KEYS);
        let name = |key: u32| names[(key - LITERAL_KEYS) as usize].as_bytes();
        // The first bytes decide most comparisons, without a visit to the names.
        let start = |name: &[u8]| {
            (0..8).fold(0, |start, at| start << 8 | u64::from(*name.get(at).unwrap_or(&0)))
        };
        let mut named: Vec<_> =
            order.drain(literals..).map(|key| ((name(key).len(), start(name(key))), key)).collect();
        named.par_sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| name(a.1).cmp(name(b.1))));
        order.extend(named.into_iter().map(|(_, key)| key));
        Self::ordered(keys, names, order)
    }

    /// These ids, in this order.
    pub fn listed(ids: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Result<Self, &'static str> {
        let keys = Keys::default();
        let order = ids.into_iter().map(|id| keys.key(id.as_ref())).collect::<Result<_, _>>()?;
        let names = keys.names();
        let ids = Self::ordered(keys, names, order);
        let distinct =
            ids.key_of_index.iter().zip(0..).all(|(&key, index)| ids.index_of_key(key) == index);
        if distinct { Ok(ids) } else { Err("an id is listed twice") }
    }

    fn ordered(keys: Keys, names: Vec<Box<str>>, key_of_index: Vec<u32>) -> Self {
        let mut index_of_key =
            vec![UNSEEN; key_of_index.iter().max().map_or(0, |&key| key as usize + 1)];
        key_of_index.iter().zip(0..).for_each(|(&key, index)| index_of_key[key as usize] = index);
        Self { keys, names, key_of_index, index_of_key }
    }

    /// The number of ids.
    pub fn count(&self) -> usize {
        self.key_of_index.len()
    }

    /// The id at an index.
    pub fn id(&self, index: usize) -> Cow<'_, str> {
        Keys::id(self.key_of_index[index], &self.names)
    }

    /// The index of an id.
    pub fn index(&self, id: &[u8]) -> Option<usize> {
        let index = self.index_of_key(self.keys.find(id)?);
        (index != UNSEEN).then_some(index as usize)
    }

    /// The index of an id, or [`UNSEEN`].
    pub(crate) fn index_of(&self, id: Id) -> u32 {
        let key = match id {
            Id::Number(small) if (0..LITERAL_KEYS.into()).contains(&small) => Some(small as u32),
            Id::Number(number) => self.keys.find(number.to_string().as_bytes()),
            Id::Text(text) => self.keys.find(text),
        };
        key.map_or(UNSEEN, |key| self.index_of_key(key))
    }

    pub(crate) fn indices_by_key(&self) -> &[u32] {
        &self.index_of_key
    }

    pub(crate) fn keys(&self) -> &Keys {
        &self.keys
    }

    pub(crate) fn key_of_index(&self) -> &[u32] {
        &self.key_of_index
    }

    /// The index of a key, or [`UNSEEN`].
    #[inline]
    pub(crate) fn index_of_key(&self, key: u32) -> u32 {
        self.index_of_key.get(key as usize).copied().unwrap_or(UNSEEN)
    }

    /// A checksum of the ids and their order.
    pub(crate) fn checksum(&self) -> u64 {
        let of = |key: u32| {
            key.checked_sub(LITERAL_KEYS)
                .map_or(key.into(), |name| checksum(self.names[name as usize].as_bytes()))
        };
        self.key_of_index.iter().fold(0, |sum, &key| cogent_kernels::random::mix(sum, of(key)))
    }

    /// Writes a CSV file with the header `id`.
    pub fn write(&self, staging: &Staging, name: &str) -> Result<()> {
        staging.write(name, |file| {
            writeln!(file, "id")?;
            self.key_of_index.iter().try_for_each(|key| match key.checked_sub(LITERAL_KEYS) {
                Some(name) => writeln!(file, "{}", csv_cell(&self.names[name as usize])),
                None => writeln!(file, "{key}"),
            })
        })
    }

    /// Reads what [`Self::write`] wrote.
    pub fn read(path: &Path) -> Result<Self> {
        let mut table = csv::Reader::from_path(path).map_err(|cause| Error::input(path, cause))?;
        let (mut record, mut fault) = (csv::ByteRecord::new(), None);
        let mut next = || {
            table.read_byte_record(&mut record).map(|more| more.then(|| record.as_slice().to_vec()))
        };
        let ids = Self::listed(std::iter::from_fn(|| {
            next().map_err(|cause| fault = Some(cause)).ok()?
        }));
        match fault {
            Some(cause) => Err(Error::input(path, cause)),
            None => ids.map_err(|cause| Error::input(path, cause)),
        }
    }
}
