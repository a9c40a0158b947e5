//! A large frame as tiles that overlap. Solved whole, every part of it would iterate for as long
//! as its hardest part, and none would stay in the cache.

use std::{collections::BTreeMap, ops::Range};

use cogent_common::continuous::Spot;

use crate::Window;

/// Two tiles place one source within this many pixels of each other. This is a judgement, with no
/// measurement on record.
const AGREEMENT: f64 = 0.75;

/// A tile's pixels along one axis, and those among them whose sources it reports.
type Span = (Range<usize>, Range<usize>);

/// Tiles of one size, whose cores cover a frame once.
pub(super) struct Tiling {
    frame: Window,
    down: Vec<Span>,
    across: Vec<Span>,
}

/// A part of a frame.
#[derive(Clone, Copy)]
pub(super) struct Tile {
    pub(super) window: Window,
    pub(super) core: Window,
}

/// Spans of at most `side` pixels, whose cores have `margin` more on each inner side.
fn spans(size: usize, side: usize, margin: usize) -> Vec<Span> {
    if size <= side {
        return vec![(0..size, 0..size)];
    }
    let count = (size - 2 * margin).div_ceil(side - 2 * margin);
    let length = (size - 2 * margin).div_ceil(count) + 2 * margin;
    let start = |k: usize| k * (size - length) / (count - 1);
    let seam = |k: usize| match k {
        0 => 0,
        _ if k == count => size,
        _ => (start(k - 1) + length + start(k)) / 2,
    };
    (0..count).map(|k| (start(k)..start(k) + length, seam(k)..seam(k + 1))).collect()
}

impl Tiling {
    /// `side` must be above twice the `margin`.
    pub(super) fn new(frame: Window, side: usize, margin: usize) -> Self {
        let [down, across] = [frame.rows, frame.cols].map(|size| spans(size, side, margin));
        Self { frame, down, across }
    }

    /// The rows and columns of a tile.
    pub(super) fn shape(&self) -> (usize, usize) {
        (self.down[0].0.len(), self.across[0].0.len())
    }

    pub(super) fn tiles(&self) -> impl Iterator<Item = Tile> {
        self.down.iter().flat_map(|rows| {
            self.across.iter().map(|cols| Tile {
                window: Window::of(rows.0.clone(), cols.0.clone()),
                core: Window::of(rows.1.clone(), cols.1.clone()),
            })
        })
    }

    /// How far a source is inside a core from the nearest seam; negative outside.
    fn depth(&self, core: Window, spot: &Spot) -> f64 {
        let along = |at: f64, first: usize, count: usize, size: usize| {
            let before = if first > 0 { at - first as f64 } else { f64::MAX };
            before.min(if first + count < size { (first + count) as f64 - at } else { f64::MAX })
        };
        let across = along(spot.x, core.left, core.cols, self.frame.cols);
        across.min(along(spot.y, core.top, core.rows, self.frame.rows))
    }

    /// The frame's sources, from those of each tile. One on a seam may seem to be in both cores or
    /// in neither, so those near it are matched, and the tile that has it deepest reports it.
    pub(super) fn join(&self, found: Vec<Vec<Spot>>) -> Vec<Spot> {
        let (mut spots, mut doubtful) = (Vec::new(), Vec::new());
        for (number, (tile, found)) in self.tiles().zip(found).enumerate() {
            for spot in found {
                match self.depth(tile.core, &spot) {
                    depth if depth > AGREEMENT => spots.push(spot),
                    depth if depth > -AGREEMENT => doubtful.push((depth, number, spot)),
                    _ => {}
                }
            }
        }
        doubtful.sort_by(|a, b| b.0.total_cmp(&a.0));
        let pixel = |spot: &Spot| (spot.y.floor() as i64, spot.x.floor() as i64);
        let mut open: BTreeMap<_, _> =
            doubtful.iter().enumerate().map(|(k, at)| ((pixel(&at.2), k), at)).collect();
        for (k, &(depth, number, spot)) in doubtful.iter().enumerate() {
            let (row, col) = pixel(&spot);
            if open.remove(&((row, col), k)).is_none() {
                continue;
            }
            let around = (row - 1..=row + 1)
                .flat_map(|row| open.range(((row, col - 1), 0)..((row, col + 2), 0)));
            let mut twins: Vec<_> = around
                .map(|(&key, at)| (at.1, (at.2.x - spot.x).hypot(at.2.y - spot.y), key))
                .filter(|twin| twin.0 != number && twin.1 < AGREEMENT)
                .collect();
            twins.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
            twins.dedup_by_key(|twin| twin.0);
            twins.iter().for_each(|twin| _ = open.remove(&twin.2));
            spots.extend((depth >= 0.0 || !twins.is_empty()).then_some(spot));
        }
        spots
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cores_cover_each_pixel_once_and_keep_their_margins() {
        for size in 1..700 {
            let all = spans(size, 79, 6);
            assert!(all.iter().flat_map(|span| span.1.clone()).eq(0..size));
            for (pixels, core) in &all {
                assert!(pixels.len() == all[0].0.len() && pixels.len() <= 79 && pixels.end <= size);
                assert!(core.start == 0 || core.start >= pixels.start + 6);
                assert!(core.end == size || core.end + 6 <= pixels.end);
            }
        }
    }
}
