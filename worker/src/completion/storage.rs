//! A shard's entries as `sprs` compressed rows, in the narrowest types that hold them.

use std::ops::Range;

use cogent_common::{
    Error, Result,
    completion::{Indices, Scored, Values},
    well_formed,
};
use cogent_kernels::{memory::prefetch, random::mix};
use sprs::{CsMatI, SpIndex};

/// Compressed rows of any such types. Their indices are in bounds: sprs checked them, and entries
/// only move within their row.
pub(super) trait Storage: Send + Sync {
    /// Where each row begins, and where the last ends.
    fn starts(&self) -> &[usize];

    fn entry_bytes(&self) -> usize;

    /// Replaces `to` by the columns of these entries.
    fn indices(&self, entries: Range<usize>, to: &mut Vec<u32>);

    /// Replaces `to` by the values of these entries.
    fn values(&self, entries: Range<usize>, to: &mut Vec<f32>);

    fn contains(&self, row: usize, col: u32) -> bool;

    /// Takes back the entries that are `held_out`, and puts those there that `rule` chooses.
    fn hold_out(&mut self, held_out: &mut Vec<Scored>, rule: Option<Holdout>);
}

/// Chooses entries by a hash of their position in the whole matrix, whatever the shards.
#[derive(Clone, Copy)]
pub(super) struct Holdout<'a> {
    pub(super) seed: u64,
    pub(super) share: f64,
    pub(super) first_row: usize,
    /// The job's number for each of the shard's columns, where they differ.
    pub(super) listed: Option<&'a [u32]>,
    /// In place of the hash: the entries themselves, in order.
    pub(super) latest: Option<&'a [Scored]>,
}

/// Checks every index, size and value.
pub(super) fn open(
    cols: usize,
    starts: Vec<usize>,
    indices: Indices,
    values: Values,
) -> Result<Box<dyn Storage>> {
    match indices {
        Indices::Narrow(narrow) if cols <= u16::MAX.into() => {
            with_indices(cols, starts, narrow, values)
        }
        Indices::Narrow(narrow) => {
            with_indices(cols, starts, Vec::from_iter(narrow.into_iter().map(u32::from)), values)
        }
        Indices::Wide(wide) => with_indices(cols, starts, wide, values),
    }
}

fn with_indices<I: Index>(
    cols: usize,
    starts: Vec<usize>,
    indices: Vec<I>,
    values: Values,
) -> Result<Box<dyn Storage>> {
    let (Values::Graded { levels: all, .. } | Values::Any(all)) = &values;
    well_formed!(
        all.iter().fold(true, |all, value| all & value.is_finite()),
        "shard: a value is not finite"
    );
    well_formed!(starts.first() == Some(&0), "shard: its first row does not start at 0");
    let (shape, mut table) = ((starts.len() - 1, cols), [0.0; 256]);
    match values {
        Values::Any(values) => Rows::boxed(shape, (starts, indices, values), table),
        Values::Graded { levels, codes } => {
            let used = codes.iter().copied().max().map_or(0, |last| usize::from(last) + 1);
            well_formed!(used <= levels.len(), "shard: a value is not among its levels");
            table.iter_mut().zip(levels).for_each(|(to, level)| *to = level);
            Rows::boxed(shape, (starts, indices, codes), table)
        }
    }
}

trait Index: SpIndex + Into<u32> + 'static {}

impl Index for u16 {}

impl Index for u32 {}

/// A value, or its position among the levels.
trait Code: Copy + Default + Send + Sync + 'static {
    fn value(self, levels: &[f32; 256]) -> f32;
    fn of(value: f32, levels: &[f32; 256]) -> Self;
    /// The value, where the levels are [`Values::half_steps`].
    fn halved(self) -> f32;
}

impl Code for f32 {
    fn value(self, _: &[f32; 256]) -> f32 {
        self
    }

    fn of(value: f32, _: &[f32; 256]) -> Self {
        value
    }

    fn halved(self) -> f32 {
        self
    }
}

impl Code for u8 {
    fn value(self, levels: &[f32; 256]) -> f32 {
        levels[usize::from(self)]
    }

    fn of(value: f32, levels: &[f32; 256]) -> Self {
        levels.iter().take_while(|level| level.to_bits() != value.to_bits()).count() as u8
    }

    fn halved(self) -> f32 {
        0.5 * f32::from(self)
    }
}

struct Rows<V, I: SpIndex> {
    matrix: CsMatI<V, I, usize>,
    levels: [f32; 256],
    has_half_steps: bool,
}

/// Starts, indices and values.
type Arrays<V, I> = (Vec<usize>, Vec<I>, Vec<V>);

impl<V: Code, I: Index> Rows<V, I> {
    fn boxed(
        shape: (usize, usize),
        (starts, indices, values): Arrays<V, I>,
        levels: [f32; 256],
    ) -> Result<Box<dyn Storage>> {
        let matrix = CsMatI::try_new(shape, starts, indices, values)
            .map_err(|(.., cause)| Error::Malformed(format!("shard: {cause}")))?;
        Ok(Box::new(Self { matrix, levels, has_half_steps: levels == Values::half_steps() }))
    }

    /// Moves entries out in place.
    fn set_aside(
        &self,
        (starts, indices, values): &mut Arrays<V, I>,
        rule: Holdout,
    ) -> Vec<Scored> {
        let (cutoff, mut held_out, mut kept) =
            ((rule.share * u64::MAX as f64) as u64, Vec::new(), 0);
        let (rows, mut latest) = (starts.len() - 1, rule.latest.map(|all| all.iter().peekable()));
        for row in 0..rows {
            let row_seed = mix(rule.seed, rule.first_row.wrapping_add(row) as u64);
            for at in std::mem::replace(&mut starts[row], kept)..starts[row + 1] {
                let col: u32 = indices[at].into();
                let place = (row as u32, rule.listed.map_or(col, |listed| listed[col as usize]));
                let is_held = match &mut latest {
                    Some(latest) => latest.next_if(|next| (next.row, next.col) == place).is_some(),
                    None => mix(row_seed, place.1.into()) < cutoff,
                };
                if is_held {
                    held_out.push(Scored {
                        row: row as u32,
                        col,
                        value: values[at].value(&self.levels),
                    });
                } else {
                    (indices[kept], values[kept]) = (indices[at], values[at]);
                    kept += 1;
                }
            }
        }
        starts[rows] = kept;
        indices.truncate(kept);
        values.truncate(kept);
        held_out
    }

    /// Merges `held_out` back in place, from the end.
    fn take_back(&self, (starts, indices, values): &mut Arrays<V, I>, held_out: &[Scored]) {
        let mut end = indices.len();
        indices.resize(end + held_out.len(), I::zero());
        values.resize(end + held_out.len(), V::default());
        for (before, entry) in held_out.iter().enumerate().rev() {
            let row = starts[entry.row as usize]..starts[entry.row as usize + 1].min(end);
            let col = I::from_usize(entry.col as usize);
            let at = row.start + indices[row].partition_point(|&other| other < col);
            indices.copy_within(at..end, at + before + 1);
            values.copy_within(at..end, at + before + 1);
            (indices[at + before], values[at + before]) = (col, V::of(entry.value, &self.levels));
            end = at;
        }
        let mut before = 0;
        for (row, start) in starts.iter_mut().enumerate() {
            before +=
                held_out[before..].iter().take_while(|entry| (entry.row as usize) < row).count();
            *start += before;
        }
    }
}

/// Some entries of an array. As many of those that follow come from memory while these are used.
fn streamed<T>(array: &[T], entries: Range<usize>) -> &[T] {
    let coming = array[entries.end..].iter().take(entries.len().min(1024));
    coming.step_by(64 / size_of::<T>()).for_each(|entry| prefetch(entry));
    &array[entries]
}

impl<V: Code, I: Index> Storage for Rows<V, I> {
    fn starts(&self) -> &[usize] {
        self.matrix.indptr().into_raw_storage()
    }

    fn entry_bytes(&self) -> usize {
        size_of::<V>() + size_of::<I>()
    }

    fn indices(&self, entries: Range<usize>, to: &mut Vec<u32>) {
        to.clear();
        to.extend(
            streamed(self.matrix.indices(), entries).iter().map(|&index| -> u32 { index.into() }),
        );
    }

    fn values(&self, entries: Range<usize>, to: &mut Vec<f32>) {
        to.clear();
        let codes = streamed(self.matrix.data(), entries).iter();
        match self.has_half_steps {
            true => to.extend(codes.map(|code| code.halved())),
            false => to.extend(codes.map(|code| code.value(&self.levels))),
        }
    }

    fn contains(&self, row: usize, col: u32) -> bool {
        let indices = &self.matrix.indices()[self.starts()[row]..self.starts()[row + 1]];
        indices.binary_search_by_key(&col, |&index| index.into()).is_ok()
    }

    fn hold_out(&mut self, held_out: &mut Vec<Scored>, rule: Option<Holdout>) {
        let shape = self.matrix.shape();
        let mut arrays =
            std::mem::replace(&mut self.matrix, CsMatI::zero((0, 0))).into_raw_storage();
        self.take_back(&mut arrays, held_out);
        *held_out = rule.map_or(Vec::new(), |rule| self.set_aside(&mut arrays, rule));
        self.matrix = CsMatI::new(shape, arrays.0, arrays.1, arrays.2);
    }
}
