//! Ratings that are in memory already, and are read where they lie.

use std::ops::Range;

use cogent_common::{Error, Result};
use rayon::prelude::*;

use super::{Markers, batch::Batch, feed::BATCH_ENTRIES};
use crate::ids::{Id, Keys};

/// Visits the row, the column and the value at each of a range of positions.
type Reader<'a> = dyn Fn(Range<usize>, &mut dyn FnMut([i64; 2], f64)) + Send + Sync + 'a;

/// Entries at positions from 0 to `count`. NaN is a hole.
pub struct InMemory<'a> {
    pub count: usize,
    pub read: Box<Reader<'a>>,
    /// For each side, the ids that its numbers are indices of. Without them, a number is the id.
    pub ids: [Option<&'a [String]>; 2],
    /// Values that stand for no value.
    pub missing: Vec<String>,
}

impl InMemory<'_> {
    pub(super) fn batches<T: Send>(
        &self,
        keys: [&Keys; 2],
        keep: impl Fn(&Batch) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let listed = |side: usize| {
            let keyed =
                |ids: &[String]| ids.iter().map(|id| keys[side].key(id.as_bytes())).collect();
            self.ids[side].map(keyed).transpose().map_err(|cause: &str| Error::Usage(cause.into()))
        };
        let (listed, markers): ([Option<Vec<u32>>; 2], _) =
            ([listed(0)?, listed(1)?], Markers::new(&self.missing));
        let key = |side: usize, number: i64| match &listed[side] {
            None => keys[side].key_of(Id::Number(number.into())),
            Some(listed) => {
                listed.get(number as usize).copied().ok_or("an index is outside its list of ids")
            }
        };
        let batch = |first: usize| {
            let (mut batch, mut fault) = (Batch::default(), None);
            (self.read)(first..self.count.min(first + BATCH_ENTRIES), &mut |[row, col], number| {
                let mut push = || {
                    if let Some(value) = markers.value(number)? {
                        batch.push(key(0, row)?, key(1, col)?, value);
                    }
                    Ok::<_, String>(())
                };
                if let Err(cause) = push() {
                    fault.get_or_insert_with(|| format!("at row {row} and column {col}: {cause}"));
                }
            });
            fault.map_or_else(|| keep(&batch), |cause| Err(Error::Usage(cause)))
        };
        // Collected twice, so that the fault that is reported is the first.
        let batches: Vec<_> =
            (0..self.count).into_par_iter().step_by(BATCH_ENTRIES).map(batch).collect();
        batches.into_iter().collect()
    }
}
