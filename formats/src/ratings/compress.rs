//! The third phase of loading: turns one shard's batches into compressed rows.

use bytemuck::cast_slice;
use cogent_common::{
    Result,
    completion::{Census, Entries},
    shards::Receipt,
    well_formed,
    wire::checksum,
};
use cogent_kernels::{
    memory::{prefetch, zeroed},
    random::mix,
};

use super::{TICK, batch::Batch};

/// The rows from `first_row` on, which have `counts` entries in `batches`, by row and column. Of
/// repeated entries, the last is kept, and those without a value are counted.
pub(super) fn compress(
    batches: impl Iterator<Item = Result<Batch>>,
    cols: usize,
    first_row: usize,
    counts: &[u32],
) -> Result<(Entries, Receipt)> {
    const MISCOUNTED: &str =
        "shard: its entries are not those that were counted. Has the input changed?";
    let mut starts = vec![0];
    counts.iter().for_each(|&count| starts.push(starts[starts.len() - 1] + u64::from(count)));
    let total = starts[counts.len()] as usize;
    let (mut indices, mut values) = (zeroed::<u32>(total), zeroed::<f32>(total));
    let (mut next, mut places) = (starts.clone(), Vec::new());
    for batch in batches {
        let Batch { keys: [rows, cols], values: given } = batch?;
        places.clear();
        for run in rows.chunk_by(|a, b| a == b) {
            let row = (run[0] as usize).wrapping_sub(first_row);
            well_formed!(
                row < counts.len() && next[row] as usize + run.len() <= total,
                "{MISCOUNTED}"
            );
            places.push((next[row] as usize, run.len()));
            next[row] += run.len() as u64;
        }
        let mut entries = cols.iter().zip(&given);
        for (at, &(place, count)) in places.iter().enumerate() {
            if let Some(&(coming, _)) = places.get(at + 16) {
                prefetch(&indices[coming]);
                prefetch(&values[coming]);
            }
            let run =
                indices[place..place + count].iter_mut().zip(&mut values[place..place + count]);
            // Adding zero turns −0 into 0.
            run.zip(&mut entries)
                .for_each(|((index, to), (&col, value))| (*index, *to) = (col, value + 0.0));
        }
    }
    well_formed!(next[..counts.len()] == starts[1..] && !counts.contains(&0), "{MISCOUNTED}");
    let ticks = values.iter().filter(|&&value| value == TICK).count();
    if ticks > 0 {
        values.fill(1.0);
    }
    let mut entries = Entries { cols, starts, indices, values };
    order_rows(&mut entries, ticks > 0);
    let Entries { starts, indices, values, .. } = &entries;
    let arrays = [cast_slice(starts), cast_slice(indices), cast_slice(values)];
    let checksum = arrays.into_iter().fold(0, |sum, bytes| mix(sum, checksum(bytes)));
    let census = Some(Census { ticks: ticks as u64, ..census(values, total) });
    Ok((entries, Receipt { checksum, census, lists: None }))
}

/// Sorts each row by column, and closes the gaps that repeats leave.
fn order_rows(Entries { starts, indices, values, .. }: &mut Entries, counts: bool) {
    let (mut kept, mut sorted) = (0, Vec::<u64>::new());
    let mut unsorted = Vec::new();
    for row in 0..starts.len() - 1 {
        let span = starts[row] as usize..starts[row + 1] as usize;
        starts[row] = kept as u64;
        let cols = &indices[span.clone()];
        if kept == span.start
            && cols.iter().zip(&cols[1..]).fold(true, |rising, (a, b)| rising & (a < b))
        {
            kept = span.end;
            continue;
        }
        sorted.clear();
        sorted.extend(cols.iter().zip(0..).map(|(&col, position)| u64::from(col) << 32 | position));
        sorted.sort_unstable();
        unsorted.clear();
        unsorted.extend_from_slice(&values[span]);
        for same in sorted.chunk_by(|a, b| a >> 32 == b >> 32) {
            let last = same[same.len() - 1];
            let value = if counts { same.len() as f32 } else { unsorted[last as u32 as usize] };
            (indices[kept], values[kept]) = ((last >> 32) as u32, value);
            kept += 1;
        }
    }
    let rows = starts.len() - 1;
    starts[rows] = kept as u64;
    indices.truncate(kept);
    values.truncate(kept);
}

fn census(values: &[f32], read: usize) -> Census {
    const LANES: usize = 8;
    // Adding and taking away 1.5 × 2²² rounds to the nearest half, without a call to `round`.
    const ROUNDER: f32 = 6_291_456.0;
    let (mut sums, mut least, mut most) = ([0.0; LANES], [f32::MAX; LANES], [f32::MIN; LANES]);
    for chunk in values.chunks(LANES) {
        for (lane, &value) in chunk.iter().enumerate() {
            sums[lane] += f64::from(value);
            least[lane] = if value < least[lane] { value } else { least[lane] };
            most[lane] = if value > most[lane] { value } else { most[lane] };
        }
    }
    Census {
        entries: values.len() as u64,
        repeats: (read - values.len()) as u64,
        ticks: 0,
        sum: sums.iter().sum(),
        least: least.into_iter().fold(f32::MAX, f32::min),
        most: most.into_iter().fold(f32::MIN, f32::max),
        halves: values.iter().fold(true, |all, &value| all & (value + ROUNDER - ROUNDER == value)),
    }
}
