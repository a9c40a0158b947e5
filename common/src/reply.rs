//! What shards answer, and how their answers are added: whole, or a slice on each worker.

use std::ops::Range;

use crate::{
    Error, Result,
    completion::{ColumnSums, Rows, Scored},
    continuous::{Found, Peak},
    linear::{Columns, Entries},
    well_formed,
};

/// Whether a request, or an array of sums, is shared out among a team of this many. An extra round
/// trip between workers is worth it once the coordinator's link is spared 64 KiB.
pub fn is_bulk(bytes: usize, workers: usize) -> bool {
    bytes.saturating_mul(workers.saturating_sub(1)) >= 64 << 10
}

/// What one shard, or several added together, answered.
#[derive(Debug, Default)]
pub struct Reply {
    /// Added element by element across shards.
    pub sums: Vec<f64>,
    /// Added column by column, in completion.
    pub columns: ColumnSums,
    /// Listed in shard order.
    pub parts: Vec<Part>,
}

macro_rules! parts {
    ($($name:ident($type:ty)),*) => {
        /// A value that reaches the coordinator as its shard gave it.
        #[derive(Debug)]
        pub enum Part {
            $($name($type)),*
        }

        $(impl TryFrom<Part> for $type {
            type Error = Error;

            fn try_from(part: Part) -> Result<Self> {
                match part {
                    Part::$name(value) => Ok(value),
                    _ => Err(Error::Malformed("reply: it answers another request".into())),
                }
            }
        })*
    };
}

parts!(
    Rows(Rows),
    Scored(Vec<Scored>),
    Entries(Entries),
    Columns(Columns),
    Peaks(Vec<Peak>),
    Ceiling(Option<f64>),
    Frames(Vec<Found>)
);

/// Which of a reply's arrays are large enough to be added in slices. It is the same for every
/// shard of a pass.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Bulk {
    pub sums: bool,
    pub columns: bool,
}

impl From<Part> for Reply {
    fn from(part: Part) -> Self {
        Self { parts: vec![part], ..Self::default() }
    }
}

impl Reply {
    /// A reply of numbers to be added across shards.
    pub fn sums(sums: Vec<f64>) -> Self {
        Self { sums, ..Self::default() }
    }

    /// The parts, which must all be of one kind, in shard order.
    pub fn into_parts<T: TryFrom<Part, Error = Error>>(self) -> Result<Vec<T>> {
        self.parts.into_iter().map(T::try_from).collect()
    }

    /// The sums, cut into runs of the given lengths, which must use them all.
    pub fn split<const N: usize>(&self, lengths: [usize; N]) -> Result<[&[f64]; N]> {
        let (found, expected) = (self.sums.len(), lengths.iter().sum::<usize>());
        well_formed!(found == expected, "reply: {found} sums where {expected} were expected");
        let mut rest = self.sums.as_slice();
        Ok(lengths.map(|length| rest.split_off(..length).unwrap_or_default()))
    }

    /// Adds the reply of the shards that come next.
    pub fn join(mut self, next: Self) -> Result<Self> {
        well_formed!(self.sums.len() == next.sums.len(), "reply: shards disagree on its length");
        self.sums.iter_mut().zip(&next.sums).for_each(|(sum, x)| *sum += x);
        self.columns = self.columns.join(next.columns)?;
        self.parts.extend(next.parts);
        Ok(self)
    }

    pub fn bulk(&self, workers: usize) -> Bulk {
        Bulk {
            sums: is_bulk(8 * self.sums.len(), workers),
            columns: is_bulk(self.columns.full_bytes(), workers),
        }
    }

    /// One of `count` slices of the [`Self::bulk`]. Every sum is over one position of an array, so
    /// slices that are added along the tree have the bits of the whole.
    pub fn slice(&self, at: usize, count: usize) -> Self {
        let (bulk, mut slice) = (self.bulk(count), Self::default());
        if bulk.sums {
            slice.sums = self.sums[share(self.sums.len(), at, count)].into();
        }
        if bulk.columns {
            slice.columns = self.columns.slice(share(self.columns.cols, at, count));
        }
        slice
    }

    /// Puts the bulk back, from all of its slices in order.
    pub fn with_slices(mut self, slices: Vec<Self>) -> Result<Self> {
        let (sums, columns): (Vec<_>, Vec<_>) =
            slices.into_iter().map(|slice| (slice.sums, slice.columns)).unzip();
        if sums.iter().any(|sums| !sums.is_empty()) {
            self.sums = sums.concat();
        }
        if columns.iter().any(|columns| columns.cols > 0) {
            self.columns = ColumnSums::of_slices(columns)?;
        }
        Ok(self)
    }
}

/// One of `count` nearly equal parts of `0..length`.
pub fn share(length: usize, at: usize, count: usize) -> Range<usize> {
    length * at / count..length * (at + 1) / count
}
