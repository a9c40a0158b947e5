//! The passes over a shard of a tensor's entries.

use cogent_common::{
    Result,
    fold::Fold,
    shards::Reply,
    tensor::{Ask, MAX_ORDER, Pass, Slice},
    well_formed,
};
use cogent_kernels::dense::{add_gram, add_product};
use ndarray::{Array2, Array3, ArrayView2, Axis, aview1};

use crate::{
    shard::{Prepared, Shard, wrong_kind},
    simd::arch,
};

/// The entries that one product of a Gram pass takes. This is a judgement, with no measurement on
/// record.
const GRAM_ENTRIES: usize = 256;

pub(crate) struct Observed(Slice, Orders);

/// The training entries of one fold in the order of each mode's rows, once a pass has needed that.
#[derive(Default)]
struct Orders {
    fold: Option<Fold>,
    by_mode: Vec<Vec<u32>>,
}

/// Multiplies `others` by all but two of these rows of `factors`, and returns those two. The caller
/// takes them in with its own loop, so a tensor of order 3 needs no loop here.
#[inline(always)]
fn all_but_two<'a>(
    factors: &'a [f64],
    rows: impl Iterator<Item = u32>,
    others: &mut [f64],
) -> [&'a [f64]; 2] {
    let rank = others.len();
    let mut lines = rows.map(|row| &factors[row as usize * rank..][..rank]);
    let two = [lines.next().unwrap_or_default(), lines.next().unwrap_or_default()];
    for line in lines {
        others.iter_mut().zip(line).for_each(|(product, x)| *product *= x);
    }
    two
}

impl Observed {
    pub(crate) fn open(mut slice: Slice) -> Result<Self> {
        let (entries, order) = slice.rows.dim();
        let fits = entries == slice.values.len() && (3..=MAX_ORDER).contains(&order);
        let inside = slice.rows.iter().all(|&row| (row as usize) < slice.height);
        let numbered = slice.first.checked_add(entries).is_some() && entries <= u32::MAX as usize;
        well_formed!(fits && inside && numbered, "shard: its sizes or indices are wrong");
        slice.rows = slice.rows.as_standard_layout().into_owned();
        Ok(Self(slice, Orders::default()))
    }

    /// Shows `visit` each training entry's rows, atoms' values and residual, and returns the
    /// residual's sums of squares over the training and the held-out entries.
    #[inline(always)]
    fn sweep(&self, pass: &Pass, mut visit: impl FnMut(&[u32], &[f64], f64)) -> [f64; 2] {
        let Slice { first, rows, values, .. } = &self.0;
        let factors = pass.model.factors.as_standard_layout();
        let factors = factors.as_slice().unwrap_or_default();
        let (mut atoms, mut squares) = (pass.model.weights.clone(), [0.0; 2]);
        let entries = rows.as_slice().unwrap_or_default().chunks_exact(rows.ncols()).zip(values);
        for (number, (rows, value)) in (*first..).zip(entries) {
            let rank = atoms.len();
            atoms.copy_from_slice(&factors[rows[0] as usize * rank..][..rank]);
            let [a, b] = all_but_two(factors, rows[1..].iter().copied(), &mut atoms);
            atoms.iter_mut().zip(a).zip(b).for_each(|((product, a), b)| *product *= a * b);
            let fit = aview1(&atoms).dot(&aview1(&pass.model.weights));
            let (residual, held) = (value - fit, pass.fold.is_some_and(|fold| fold.holds(number)));
            squares[usize::from(held)] += residual * residual;
            if !held {
                visit(rows, &atoms, residual);
            }
        }
        squares
    }

    #[inline(always)]
    fn contract(&self, pass: &Pass, probes: ArrayView2<f64>) -> Vec<f64> {
        let (count, probes) = (probes.ncols(), probes.as_standard_layout());
        let probes = probes.as_slice().unwrap_or_default();
        let (mut sums, mut others) = (vec![0.0; 2 + probes.len()], vec![1.0; count]);
        let squares = self.sweep(
            pass,
            #[inline(always)]
            |rows, _, residual| {
                for (mode, &row) in rows.iter().enumerate() {
                    let rest = (0..rows.len() - 1).map(|at| rows[at + usize::from(at >= mode)]);
                    let [a, b] = all_but_two(probes, rest, &mut others);
                    let line = &mut sums[2 + row as usize * count..][..count];
                    for (((sum, other), a), b) in line.iter_mut().zip(&others).zip(a).zip(b) {
                        *sum += residual * other * (a * b);
                    }
                    if rows.len() > 3 {
                        others.fill(1.0);
                    }
                }
            },
        );
        sums[..2].copy_from_slice(&squares);
        sums
    }

    #[inline(always)]
    fn gram(&self, pass: &Pass) -> Vec<f64> {
        let size = pass.model.weights.len() + 1;
        let (mut gram, mut tile) = (Array2::zeros((size, size)), Vec::new());
        let mut flush = |tile: &mut Vec<f64>| {
            let lines = ArrayView2::from_shape((tile.len() / size, size), tile);
            let lines = lines.expect("the tile holds whole lines");
            add_product(gram.view_mut(), 1.0, lines.t(), lines);
            tile.clear();
        };
        self.sweep(
            pass,
            #[inline(always)]
            |_, atoms, residual| {
                tile.extend_from_slice(atoms);
                tile.push(residual);
                if tile.len() == GRAM_ENTRIES * size {
                    flush(&mut tile);
                }
            },
        );
        flush(&mut tile);
        gram.into_raw_vec_and_offset().0
    }

    fn sort(&mut self, fold: Option<Fold>) {
        let Self(Slice { first, rows, .. }, orders) = self;
        if orders.by_mode.is_empty() || orders.fold != fold {
            let is_trained =
                |entry: &u32| !fold.is_some_and(|fold| fold.holds(*first + *entry as usize));
            let mut by_mode =
                vec![Vec::from_iter((0..rows.nrows() as u32).filter(is_trained)); rows.ncols()];
            for (order, rows) in by_mode.iter_mut().zip(rows.columns()) {
                order.sort_by_key(|&entry| rows[entry as usize]);
            }
            *orders = Orders { fold, by_mode };
        }
    }

    #[inline(always)]
    fn normal(&self, pass: &Pass, mode: usize, first: usize, count: usize) -> Vec<f64> {
        let (Slice { rows, values, .. }, rank) = (&self.0, pass.model.weights.len());
        let factors = pass.model.factors.as_standard_layout();
        let (factors, order) = (factors.as_slice().unwrap_or_default(), rows.ncols());
        let indices =
            |entry: u32| &rows.as_slice().unwrap_or_default()[entry as usize * order..][..order];
        let (mut grams, mut tile) =
            (Array3::zeros((count, rank + 1, rank + 1)), vec![0.0; GRAM_ENTRIES * (rank + 1)]);
        for same in self.1.by_mode[mode].chunk_by(|&a, &b| indices(a)[mode] == indices(b)[mode]) {
            let row = (indices(same[0])[mode] as usize).wrapping_sub(first);
            for entries in same.chunks(GRAM_ENTRIES).filter(|_| row < count) {
                for (line, &entry) in tile.chunks_exact_mut(rank + 1).zip(entries) {
                    let rest =
                        (0..order - 1).map(|at| indices(entry)[at + usize::from(at >= mode)]);
                    line.fill(1.0);
                    let [a, b] = all_but_two(factors, rest, &mut line[..rank]);
                    line.iter_mut().zip(a).zip(b).for_each(|((product, a), b)| *product *= a * b);
                    line[rank] = values[entry as usize];
                }
                let lines = ArrayView2::from_shape(
                    (entries.len(), rank + 1),
                    &tile[..entries.len() * (rank + 1)],
                );
                add_gram(
                    grams.index_axis_mut(Axis(0), row),
                    lines.expect("the tile holds whole lines"),
                );
            }
        }
        grams.into_raw_vec_and_offset().0
    }
}

impl Shard for Observed {
    fn run(&mut self, request: &Prepared) -> Result<Reply> {
        let Prepared::Tensor(pass) = request else {
            return Err(wrong_kind());
        };
        let fits = pass.model.factors.dim() == (self.0.height, pass.model.weights.len());
        well_formed!(fits, "request: the factors' sizes are wrong");
        Ok(Reply::sums(match &pass.ask {
            Ask::Contract(probes) => {
                well_formed!(probes.nrows() == self.0.height, "request: a probe's size is wrong");
                arch().dispatch(
                    #[inline(always)]
                    || self.contract(pass, probes.view()),
                )
            }
            Ask::Gram => arch().dispatch(
                #[inline(always)]
                || self.gram(pass),
            ),
            &Ask::Normal { mode, first, count } => {
                well_formed!(
                    mode < self.0.rows.ncols() && count <= self.0.height,
                    "request: no such mode"
                );
                self.sort(pass.fold);
                arch().dispatch(
                    #[inline(always)]
                    || self.normal(pass, mode, first, count),
                )
            }
        }))
    }

    fn state(&self) -> Vec<u8> {
        Vec::new()
    }

    fn restore(&mut self, _state: &[u8]) -> Result<()> {
        Ok(())
    }

    fn bytes(&self) -> u64 {
        let sorted = self.1.by_mode.iter().map(Vec::len).sum::<usize>();
        (4 * (self.0.rows.len() + sorted) + 8 * self.0.values.len()) as u64
    }

    fn growth(&self, request: &Prepared) -> u64 {
        let Prepared::Tensor(pass) = request else { return 0 };
        let rank = pass.model.weights.len() as u64 + 1;
        match &pass.ask {
            Ask::Contract(probes) => 8 * probes.len() as u64,
            Ask::Gram => rank.saturating_mul(rank + GRAM_ENTRIES as u64).saturating_mul(8),
            Ask::Normal { count, .. } => {
                let grams = rank.saturating_mul(8 * rank).saturating_mul(*count as u64);
                grams.saturating_add(4 * self.0.rows.len() as u64)
            }
        }
    }
}
