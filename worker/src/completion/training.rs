//! A shard's training entries, and the share of them that is set aside for validation.

use std::{ops::Range, sync::Arc};

use cogent_common::{
    Result,
    completion::{self, Compact, Listed, Scored, Setup},
    well_formed,
};
use cogent_kernels::panel::MAX_SIDE;

use super::{
    kernels::{Indices, LEAD},
    storage::{self, Holdout, Storage},
};

/// A cursor widens about this many entries at a time, which stay in the first-level cache.
const WIDENED_ENTRIES: usize = 512;

pub(super) struct Training {
    storage: Box<dyn Storage>,
    /// The number of columns in the storage.
    cols: usize,
    /// The columns that the storage's own numbers stand for, unless it has the job's numbers.
    pub(super) listed: Option<Arc<Listed>>,
    /// The job's number of columns.
    pub(super) all_cols: usize,
    /// In the order of rows and then of columns, with the storage's own numbers.
    pub(super) held_out: Vec<Scored>,
    /// The entries to hold out, with the job's columns, unless a hash chooses them.
    pub(super) latest: Option<Vec<Scored>>,
    /// `count^α` for each row, the count being at least 1.
    pub(super) weights: Vec<f32>,
    pub(super) first_row: usize,
}

/// Walks the rows, and gives each in the one form that the kernels take.
pub(super) struct Cursor<'a> {
    training: &'a Training,
    starts: &'a [usize],
    wants_values: bool,
    /// The entries that have been widened. The indices go a little further.
    widened: Range<usize>,
    indices: Vec<u32>,
    values: Vec<f32>,
}

impl Training {
    pub(super) fn new(
        Compact { cols: all_cols, starts, indices, values }: Compact,
        first_row: usize,
    ) -> Result<Self> {
        well_formed!((1..=MAX_SIDE).contains(&all_cols), "shard: {all_cols} columns");
        let (indices, listed) = match &indices {
            completion::Indices::Narrow(narrow) => renumbered(narrow, all_cols),
            completion::Indices::Wide(wide) => renumbered(wide, all_cols),
        }
        .map_or((indices, None), |(indices, listed)| (indices, Some(Arc::new(listed))));
        let cols = listed.as_ref().map_or(all_cols, |listed| listed.0.len());
        let starts = starts.into_iter().map(|start| start as usize).collect();
        let storage = storage::open(cols, starts, indices, values)?;
        let weights = vec![1.0; storage.starts().len() - 1];
        Ok(Self {
            storage,
            cols,
            listed,
            all_cols,
            held_out: Vec::new(),
            latest: None,
            weights,
            first_row,
        })
    }

    /// The job's number for one of the storage's columns.
    pub(super) fn job_col(&self, col: u32) -> u32 {
        self.listed.as_ref().map_or(col, |listed| listed.0[col as usize])
    }

    /// Rows, and columns in the storage's own numbers.
    pub(super) fn shape(&self) -> (usize, usize) {
        (self.weights.len(), self.cols)
    }

    pub(super) fn bytes(&self) -> u64 {
        let (rows, listed) =
            (self.weights.len(), self.listed.as_ref().map_or(0, |listed| 4 * listed.0.len()));
        let entries = self.storage.starts()[rows] + self.held_out.len();
        (self.storage.entry_bytes() * entries
            + size_of_val(&self.held_out[..])
            + 12 * rows
            + listed) as u64
    }

    pub(super) fn cursor(&self) -> Cursor<'_> {
        let (starts, (widened, indices, values)) = (self.storage.starts(), Default::default());
        Cursor { training: self, starts, wants_values: true, widened, indices, values }
    }

    /// The entries of each row.
    pub(super) fn counts(&self) -> ndarray::Array1<f32> {
        self.storage.starts().windows(2).map(|row| (row[1] - row[0]) as f32).collect()
    }

    /// Shows `visit` all the values, some at a time.
    pub(super) fn for_each_run(&self, mut visit: impl FnMut(&[f32])) {
        let (count, mut values) = (self.storage.starts()[self.weights.len()], Vec::new());
        for first in (0..count).step_by(WIDENED_ENTRIES) {
            self.storage.values(first..count.min(first + WIDENED_ENTRIES), &mut values);
            visit(&values);
        }
    }

    /// Whether there is an entry in the place of one that has the job's numbers.
    pub(super) fn has(&self, &Scored { row, col, .. }: &Scored) -> bool {
        let own = |listed: &Arc<Listed>| listed.0.binary_search(&col).ok().map(|at| at as u32);
        let col = self.listed.as_ref().map_or(Some(col), own);
        (row as usize) < self.weights.len()
            && col.is_some_and(|col| self.storage.contains(row as usize, col))
    }

    /// Replaces each value by what `change` makes of its entry, which has the job's column.
    pub(super) fn change_values(&mut self, change: impl Fn(Scored) -> f32) -> Result<()> {
        self.storage.hold_out(&mut self.held_out, None);
        let (starts, mut indices, mut values) = (self.storage.starts().to_vec(), vec![], vec![]);
        self.storage.indices(0..starts[self.weights.len()], &mut indices);
        self.storage.values(0..indices.len(), &mut values);
        for (row, ends) in (0..).zip(starts.windows(2)) {
            for at in ends[0]..ends[1] {
                values[at] =
                    change(Scored { row, col: self.job_col(indices[at]), value: values[at] });
            }
        }
        let entries = completion::Entries { cols: self.cols, starts: Vec::new(), indices, values };
        let Compact { indices, values, .. } = entries.into();
        self.storage = storage::open(self.cols, starts, indices, values)?;
        Ok(())
    }

    /// Takes back what was set aside, sets aside what `setup` asks, and weighs the rows.
    pub(super) fn prepare(&mut self, setup: &Setup) {
        let listed = self.listed.as_ref().map(|listed| &listed.0[..]);
        let rule = Holdout {
            seed: setup.seed,
            share: setup.holdout,
            first_row: self.first_row,
            listed,
            latest: self.latest.as_deref(),
        };
        if !self.held_out.is_empty() || setup.holdout > 0.0 {
            self.storage.hold_out(&mut self.held_out, (setup.holdout > 0.0).then_some(rule));
        }
        let weight = |row: &[usize]| ((row[1] - row[0]).max(1) as f64).powf(setup.weighting) as f32;
        self.weights = self.storage.starts().windows(2).map(weight).collect();
    }
}

impl Cursor<'_> {
    /// A cursor whose rows have no values.
    pub(super) fn without_values(self) -> Self {
        Self { wants_values: false, ..self }
    }

    /// The columns and values of one row.
    #[inline(always)]
    pub(super) fn row(&mut self, row: usize) -> (Indices<'_>, &[f32]) {
        let (start, end) = (self.starts[row], self.starts[row + 1]);
        if start < self.widened.start || end > self.widened.end {
            self.widen_from(row);
        }
        let span = start - self.widened.start..end - self.widened.start;
        // SAFETY: the storage's indices are below its number of columns.
        let indices =
            unsafe { Indices::new(&self.indices[span.start..], span.len(), self.training.cols) };
        (indices, self.values.get(span).unwrap_or_default())
    }

    fn widen_from(&mut self, row: usize) {
        let (start, last) = (self.starts[row], self.starts[self.starts.len() - 1]);
        let end = self.starts[row..].iter().copied().find(|end| end - start >= WIDENED_ENTRIES);
        self.widened = start..end.unwrap_or(last);
        self.training.storage.indices(start..last.min(self.widened.end + LEAD), &mut self.indices);
        if self.wants_values {
            self.training.storage.values(self.widened.clone(), &mut self.values);
        }
    }
}

/// The indices among only the columns that have entries, and the list of those, if they are the
/// fewer. With more, picking them out of each request would cost more than it saves. Indices that
/// are out of range are left for the storage to refuse.
fn renumbered<I: Copy + Into<u32>>(
    indices: &[I],
    cols: usize,
) -> Option<(completion::Indices, Listed)> {
    let mut touched = vec![0_u64; cols.div_ceil(64)];
    for some in indices.chunks(cols) {
        for col in some.iter().map(|&col| col.into() as usize) {
            *touched.get_mut(col / 64).filter(|_| col < cols)? |= 1 << (col % 64);
        }
        if 2 * touched.iter().map(|bits| bits.count_ones() as usize).sum::<usize>() >= cols {
            return None;
        }
    }
    let (mut listed, mut before) = (Vec::new(), Vec::new());
    for (word, &bits) in touched.iter().enumerate() {
        before.push(listed.len() as u32);
        let set = (0..u64::BITS - bits.leading_zeros()).filter(|bit| bits >> bit & 1 == 1);
        listed.extend(set.map(|bit| 64 * word as u32 + bit));
    }
    let own = indices
        .iter()
        .map(|&col| col.into() as usize)
        .map(|col| before[col / 64] + (touched[col / 64] & ((1 << (col % 64)) - 1)).count_ones());
    Some((completion::Indices::new(own.collect()), Listed(listed)))
}
