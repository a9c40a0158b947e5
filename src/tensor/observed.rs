//! A tensor's entries on their way into shards. With a scratch folder, memory holds only a run of
//! them at a time, and one bit for each.

use std::path::Path;

use cogent_common::{
    Result, require,
    shards::{ShardData, Source},
    tensor::{MAX_ORDER, Slice},
    wire::RunningChecksum,
};
use cogent_formats::spool::{Spool, Ticket};
use cogent_kernels::random::mix;
use ndarray::{Array2, ArrayView2, Axis};

/// The entries of a run. A search for repeats holds eight times as many. The size is a judgement,
/// with no measurement on record.
pub(super) const RUN_ENTRIES: usize = if cfg!(test) { 5 } else { 1 << 18 };

/// Consecutive entries: the number of the first, their indices and their values.
struct Run(usize, Ticket, Ticket);

/// Entries that have values, in the order in which they came.
pub(super) struct Observed {
    scratch: Option<std::path::PathBuf>,
    spool: Spool,
    runs: Vec<Run>,
    pub(super) count: usize,
    /// The entries that came without a value.
    holes: usize,
    /// For each mode, one more than its greatest index.
    reached: Vec<usize>,
    has_zero: bool,
    /// The latest entry's indices, while each has come after the one before.
    latest: Option<Vec<u32>>,
    /// The length of each mode, where an array or the options give it.
    pub(super) shape: Option<Vec<usize>>,
    /// What the indices count from.
    base: u32,
}

impl Observed {
    pub(super) fn new(scratch: Option<&Path>) -> Result<Self> {
        Ok(Self {
            scratch: scratch.map(Into::into),
            spool: Spool::new(scratch)?,
            runs: Vec::new(),
            count: 0,
            holes: 0,
            reached: Vec::new(),
            has_zero: false,
            latest: Some(Vec::new()),
            shape: None,
            base: 0,
        })
    }

    /// Adds entries, all with the same number of modes.
    pub(super) fn extend(&mut self, indices: ArrayView2<u32>, values: &[f64]) -> Result<()> {
        let (count, order) = indices.dim();
        require!(
            (3..=MAX_ORDER).contains(&order),
            "a tensor has from 3 to {MAX_ORDER} modes, and this has {order}"
        );
        require!(count == values.len(), "there are {count} entries, and {} values", values.len());
        require!(!values.iter().any(|value| value.is_infinite()), "an entry's value is infinite");
        self.reached.resize(order, 0);
        for (indices, values) in
            indices.axis_chunks_iter(Axis(0), RUN_ENTRIES).zip(values.chunks(RUN_ENTRIES))
        {
            let (mut places, mut kept) = (Vec::new(), Vec::new());
            for (place, &value) in indices.rows().into_iter().zip(values) {
                for (reach, &index) in self.reached.iter_mut().zip(place) {
                    (*reach, self.has_zero) =
                        ((*reach).max(index as usize + 1), self.has_zero || index == 0);
                }
                if !value.is_nan() {
                    places.extend(place);
                    kept.push(value);
                }
            }
            let all = || self.latest.as_deref().into_iter().chain(places.chunks(order));
            let is_rising = self.latest.is_some() && all().is_sorted_by(|a, b| a < b);
            self.latest = all().last().filter(|_| is_rising).map(Into::into);
            self.holes += values.len() - kept.len();
            self.keep(&places, &kept)?;
        }
        Ok(())
    }

    fn keep(&mut self, places: &[u32], values: &[f64]) -> Result<()> {
        self.runs.push(Run(
            self.count,
            self.spool.put_numbers(places)?,
            self.spool.put_numbers(values)?,
        ));
        self.count += values.len();
        Ok(())
    }

    /// Takes the indices to count from 1 if none of them is 0, and returns what they count from.
    pub(super) fn guess_base(&mut self) -> u32 {
        self.base = u32::from(!self.has_zero);
        self.base
    }

    /// Checks the indices, drops all but the last of repeats, and returns the shape.
    pub(super) fn clean(&mut self, symmetric: bool) -> Result<Vec<usize>> {
        let reached: Vec<usize> =
            self.reached.iter().map(|reach| reach - self.base as usize).collect();
        let (count, order, longest) =
            (self.count + self.holes, reached.len(), reached.iter().copied().max().unwrap_or(0));
        let shape = self
            .shape
            .clone()
            .unwrap_or_else(|| if symmetric { vec![longest; order] } else { reached.clone() });
        require!(
            shape.len() == order && shape.iter().zip(&reached).all(|(side, reach)| side >= reach),
            "the shape is {shape:?}, and the indices need {reached:?}"
        );
        require!(
            !symmetric || shape.iter().all(|&side| side == shape[0]),
            "a tensor of shape {shape:?} cannot be symmetric"
        );
        let limit = (16 * count).clamp(1 << 16, 1 << 27);
        require!(
            shape.iter().all(|&side| side <= limit),
            "the shape is {shape:?}, and the limit for a mode with {count} entries is {limit}: number the indices consecutively"
        );
        require!(self.count > 0, "no entry has a value");
        if self.holes > 0 {
            tracing::warn!("{} entries have no value, and are left out", self.holes);
        }
        if self.latest.is_none() {
            self.drop_repeats()?;
        }
        Ok(shape)
    }

    /// Deals the entries out by a hash of their indices, so that repeats meet in a heap that fits in memory.
    fn drop_repeats(&mut self) -> Result<()> {
        let (order, spool) = (self.reached.len(), Spool::new(self.scratch.as_deref())?);
        let mut heaps: Vec<Vec<Ticket>> =
            (0..self.count.div_ceil(8 * RUN_ENTRIES)).map(|_| Vec::new()).collect();
        for Run(first, places, _) in &self.runs {
            // An entry's indices, and then the two halves of its number.
            let mut buckets = vec![Vec::new(); heaps.len()];
            for (place, number) in places.numbers::<u32>()?.chunks(order).zip(*first as u64..) {
                let bucket =
                    &mut buckets[place.iter().fold(0, |hash, &index| mix(hash, index.into()))
                        as usize
                        % heaps.len()];
                bucket.extend(place.iter().chain(&[(number >> 32) as u32, number as u32]));
            }
            for (bucket, heap) in buckets.iter().zip(&mut heaps) {
                heap.push(spool.put_numbers::<u32>(bucket)?);
            }
        }
        let (mut is_replaced, before) = (vec![0_u8; self.count.div_ceil(8)], self.count);
        for heap in heaps {
            let heap = heap.iter().map(Ticket::numbers::<u32>).collect::<Result<Vec<_>>>()?;
            let mut entries: Vec<&[u32]> =
                heap.iter().flat_map(|bucket| bucket.chunks(order + 2)).collect();
            entries.sort_unstable();
            for two in entries.windows(2).filter(|two| two[0][..order] == two[1][..order]) {
                let number = (two[0][order] as usize) << 32 | two[0][order + 1] as usize;
                is_replaced[number / 8] |= 1 << (number % 8);
            }
        }
        if is_replaced.iter().all(|&bits| bits == 0) {
            return Ok(());
        }
        self.count = 0;
        for Run(first, places, values) in std::mem::take(&mut self.runs) {
            let (places, values) = (places.numbers::<u32>()?, values.numbers::<f64>()?);
            let kept = || {
                (0..values.len())
                    .filter(|at| is_replaced[(first + at) / 8] >> ((first + at) % 8) & 1 == 0)
            };
            let places: Vec<u32> =
                kept().flat_map(|at| &places[at * order..][..order]).copied().collect();
            self.keep(&places, &Vec::from_iter(kept().map(|at| values[at])))?;
        }
        tracing::warn!("{} entries are repeats: the last of each counts", before - self.count);
        Ok(())
    }

    /// Some of the entries, with indices that count from `starts`.
    pub(super) fn entries(
        &self,
        span: std::ops::Range<usize>,
        starts: &[u32],
    ) -> Result<(Array2<u32>, Vec<f64>)> {
        let (order, mut places, mut values) = (self.reached.len(), Vec::new(), Vec::new());
        let first = self.runs.partition_point(|run| run.0 <= span.start) - 1;
        for run in self.runs[first..].iter().take_while(|run| run.0 < span.end) {
            let (skipped, left) = (span.start.saturating_sub(run.0), span.len() - values.len());
            places.extend(
                run.1.numbers::<u32>()?.into_iter().skip(skipped * order).take(left * order),
            );
            values.extend(run.2.numbers::<f64>()?.into_iter().skip(skipped).take(left));
        }
        places
            .iter_mut()
            .zip(starts.iter().cycle())
            .for_each(|(index, start)| *index = *index - self.base + start);
        Ok((
            Array2::from_shape_vec((values.len(), order), places).expect("an index for each mode"),
            values,
        ))
    }
}

/// The entries, in shards of equal size.
pub(super) struct Pieces {
    pub(super) observed: Observed,
    /// For each mode, its first row in the stacked factors.
    pub(super) starts: Vec<u32>,
    pub(super) height: usize,
    pub(super) count: usize,
}

impl Pieces {
    /// The entries in each row of the stacked factors, and a checksum of the entries and the shards.
    pub(super) fn census(&self) -> Result<(Vec<f64>, u64)> {
        let (mut counts, mut sums) =
            (vec![0.0; self.height], [RunningChecksum::new(), RunningChecksum::new()]);
        for first in (0..self.observed.count).step_by(RUN_ENTRIES) {
            let (rows, values) = self
                .observed
                .entries(first..self.observed.count.min(first + RUN_ENTRIES), &self.starts)?;
            rows.iter().for_each(|&row| counts[row as usize] += 1.0);
            sums[0].update(bytemuck::cast_slice(rows.as_slice().unwrap_or_default()));
            sums[1].update(bytemuck::cast_slice(&values));
        }
        Ok((counts, sums.iter().map(RunningChecksum::digest).fold(self.count as u64, mix)))
    }

    /// The mean of the values, and its RMSE on those that a `fold` holds.
    pub(super) fn baseline(&self, fold: cogent_common::fold::Fold) -> Result<(f64, f64)> {
        let (count, mut origin, mut sum, mut held) = (self.observed.count, None, 0.0, [0.0; 3]);
        for first in (0..count).step_by(RUN_ENTRIES) {
            let run = first..count.min(first + RUN_ENTRIES);
            for (value, at) in self.observed.entries(run, &self.starts)?.1.into_iter().zip(first..)
            {
                let value = value - *origin.get_or_insert(value);
                sum += value;
                if fold.holds(at) {
                    held = [held[0] + 1.0, held[1] + value, held[2] + value * value];
                }
            }
        }
        let mean = sum / count as f64;
        let variance = (held[2] - 2.0 * mean * held[1]) / held[0] + mean * mean;
        Ok((origin.unwrap_or(0.0) + mean, variance.max(0.0).sqrt()))
    }
}

impl Source for Pieces {
    fn count(&self) -> usize {
        self.count
    }

    fn fetch(&self, shard: usize) -> Result<ShardData> {
        let span = cogent_common::shards::share(self.observed.count, shard, self.count);
        let (first, (rows, values)) = (span.start, self.observed.entries(span, &self.starts)?);
        Ok(ShardData::Tensor(Slice { first, height: self.height, rows, values }))
    }
}

#[cfg(test)]
mod tests {
    use cogent_kernels::random::stream;
    use rand::Rng;

    use super::*;

    #[test]
    fn the_last_of_each_repeat_keeps_its_place_across_runs_and_heaps() {
        let (generator, folder) = (&mut stream(3, 0), tempfile::tempdir().unwrap());
        let indices = Array2::from_shape_simple_fn((300, 3), || generator.random_range(1..6));
        let values =
            Vec::from_iter((0..300).map(|at| if at % 7 < 2 { f64::NAN } else { at.into() }));
        let is_last = |at: usize| {
            (at + 1..300)
                .all(|later| values[later].is_nan() || indices.row(later) != indices.row(at))
        };
        let kept = Vec::from_iter((0..300).filter(|&at| !values[at].is_nan() && is_last(at)));

        let mut observed = Observed::new(Some(folder.path())).unwrap();
        observed.extend(indices.view(), &values).unwrap();
        assert_eq!((observed.guess_base(), observed.clean(false).unwrap()), (1, vec![5; 3]));
        assert_eq!(observed.count, kept.len());
        for span in [0..kept.len(), 3..4, 11..70] {
            let expected = (
                indices.select(Axis(0), &kept[span.clone()]) - 1,
                kept[span.clone()].iter().map(|&at| values[at]).collect(),
            );
            assert_eq!(observed.entries(span, &[0; 3]).unwrap(), expected);
        }
    }
}
