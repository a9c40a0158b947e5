//! The part of a reply that has numbers for each column. A shard lists only the columns that it
//! has entries in, so its cost does not grow with the others.

use std::{ops::Range, sync::Arc};

use cogent_kernels::panel::{LINE, MAX_SIDE, Panel};
use ndarray::{Array2, s};

use crate::{Result, well_formed};

/// Sums over the entries of each column.
#[derive(Debug, Default)]
pub struct ColumnSums {
    /// The number of columns, listed or not.
    pub cols: usize,
    /// The columns that are listed, rising, or `None` for all.
    pub listed: Option<Arc<Listed>>,
    /// A few numbers for each listed column, added in double precision.
    pub numbers: Array2<f64>,
    /// A vector for each listed column, added in single precision as within a shard.
    pub vectors: Panel,
}

/// Column indices.
#[derive(Debug, PartialEq)]
pub struct Listed(pub Vec<u32>);

impl ColumnSums {
    /// The sums of all `cols` columns, each of which must have this many numbers and a vector of
    /// this width.
    pub fn of_all(self, cols: usize, widths: (usize, usize)) -> Result<(Array2<f64>, Panel)> {
        let is_expected = (self.cols, self.widths()) == (cols, widths);
        well_formed!(is_expected, "reply: its columns have other sums than expected");
        let all = match self.listed {
            None => self.check().map(|()| self)?,
            Some(_) => Self::zeros(cols, None, widths).plus(&self)?,
        };
        Ok((all.numbers, all.vectors))
    }

    /// The size that they would have if every column were listed.
    pub(crate) fn full_bytes(&self) -> usize {
        self.cols * (8 * self.widths().0 + 4 * self.widths().1)
    }

    /// The sums of some columns, which are numbered from 0.
    pub(crate) fn slice(&self, cols: Range<usize>) -> Self {
        let (rows, listed) = match &self.listed {
            None => (cols.clone(), None),
            Some(listed) => {
                let before = |end| listed.0.partition_point(|&col| (col as usize) < end);
                let rows = before(cols.start)..before(cols.end);
                let own = listed.0[rows.clone()].iter().map(|col| col - cols.start as u32);
                (rows, Some(Listed(own.collect()).into()))
            }
        };
        Self {
            cols: cols.len(),
            listed,
            numbers: self.numbers.slice(s![rows.clone(), ..]).to_owned(),
            vectors: Panel::from_view(self.vectors.view().slice(s![rows, ..])),
        }
    }

    /// The sums whose slices these are.
    pub(crate) fn of_slices(slices: Vec<Self>) -> Result<Self> {
        let cols = slices.iter().fold(0, |cols, slice| slice.cols.saturating_add(cols));
        well_formed!(cols <= MAX_SIDE, "reply: it has {cols} columns");
        let widths = slices.first().map_or((0, 0), Self::widths);
        let (mut all, mut first) = (Self::zeros(cols, None, widths), 0);
        for slice in slices {
            let count = slice.cols;
            let (numbers, vectors) = slice.of_all(count, widths)?;
            all.numbers.slice_mut(s![first..first + count, ..]).assign(&numbers);
            let floats = &mut all.vectors.floats_mut()[first * vectors.stride() * LINE..];
            floats[..vectors.floats().len()].copy_from_slice(vectors.floats());
            first += count;
        }
        Ok(all)
    }

    /// Adds the sums of other shards.
    pub(crate) fn join(self, other: Self) -> Result<Self> {
        let agree = (self.cols, self.widths()) == (other.cols, other.widths());
        well_formed!(agree, "reply: shards disagree on its columns");
        match (&self.listed, &other.listed) {
            (None, _) => self.plus(&other),
            (_, None) => other.plus(&self),
            (Some(first), Some(second)) => {
                let mut both = [&first.0[..], &second.0].concat();
                // The stable sort finds the two runs, and only merges them.
                both.sort();
                both.dedup();
                Self::zeros(self.cols, Some(Listed(both).into()), self.widths())
                    .plus(&self)?
                    .plus(&other)
            }
        }
    }

    fn zeros(cols: usize, listed: Option<Arc<Listed>>, widths: (usize, usize)) -> Self {
        let count = listed.as_ref().map_or(cols, |listed| listed.0.len());
        let (numbers, vectors) =
            (Array2::zeros((count, widths.0)), Panel::scratch(count, widths.1));
        Self { cols, listed, numbers, vectors }
    }

    fn widths(&self) -> (usize, usize) {
        (self.numbers.ncols(), self.vectors.width())
    }

    /// Fails unless these are sums over some of the columns.
    fn check(&self) -> Result<()> {
        let cols = self.cols;
        let (count, orderly) = self.listed.as_ref().map_or((cols, true), |listed| {
            let within = listed.0.last().is_none_or(|&last| (last as usize) < cols);
            (listed.0.len(), within && listed.0.is_sorted_by(|a, b| a < b))
        });
        let whole = self.numbers.nrows() == count && self.vectors.rows() == count;
        well_formed!(orderly && whole, "reply: its columns are out of order or out of range");
        Ok(())
    }

    /// Adds sums whose columns are all among these.
    fn plus(mut self, other: &Self) -> Result<Self> {
        self.check().and(other.check())?;
        let add = |to: &mut [f32], from: &[f32]| to.iter_mut().zip(from).for_each(|(a, b)| *a += b);
        let Some(listed) = &other.listed else {
            self.numbers += &other.numbers;
            add(self.vectors.floats_mut(), other.vectors.floats());
            return Ok(self);
        };
        let mut to = 0;
        for (from, &col) in listed.0.iter().enumerate() {
            to = match &self.listed {
                Some(own) => to + own.0[to..].iter().take_while(|&&own| own < col).count(),
                None => col as usize,
            };
            (0..other.numbers.ncols())
                .for_each(|k| self.numbers[(to, k)] += other.numbers[(from, k)]);
            let lines = self.vectors.row_mut(to).iter_mut().zip(other.vectors.row(from));
            lines.for_each(|(to, from)| add(&mut to.0, &from.0));
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Column j has the value `j + 1` everywhere.
    fn sums(listed: Option<&[u32]>) -> ColumnSums {
        let cols = listed.unwrap_or(&[0, 1, 2, 3, 4]);
        let values = |width| Array2::from_shape_fn((cols.len(), width), |(at, _)| cols[at] + 1);
        ColumnSums {
            cols: 5,
            listed: listed.map(|listed| Listed(listed.to_vec()).into()),
            numbers: values(2).mapv(f64::from),
            vectors: Panel::from_view(values(17).mapv(|x| x as f32).view()),
        }
    }

    #[test]
    fn listed_and_whole_sums_add_up_in_any_order_and_by_slices() {
        let (a, b): (Option<&[u32]>, Option<&[u32]>) = (Some(&[0, 3]), Some(&[1, 3, 4]));
        for (first, second, expected) in [
            (a, b, [1.0, 2.0, 0.0, 8.0, 5.0]),
            (None, b, [1.0, 4.0, 3.0, 8.0, 10.0]),
            (a, None, [2.0, 2.0, 3.0, 8.0, 5.0]),
            (None, None, [2.0, 4.0, 6.0, 8.0, 10.0]),
        ] {
            let add = |cols: Range<usize>| {
                sums(first).slice(cols.clone()).join(sums(second).slice(cols)).unwrap()
            };
            let by_slices = ColumnSums::of_slices([0..2, 2..2, 2..5].map(add).into()).unwrap();
            for total in [sums(first).join(sums(second)).unwrap(), by_slices] {
                let (numbers, vectors) = total.of_all(5, (2, 17)).unwrap();
                assert_eq!(numbers.column(1).to_vec(), expected);
                assert_eq!(vectors.view().column(16).mapv(f64::from).to_vec(), expected);
            }
        }
    }

    #[test]
    fn columns_out_of_order_or_out_of_range_are_refused() {
        assert!(sums(Some(&[3, 1])).join(sums(Some(&[2]))).is_err());
        assert!(sums(None).join(sums(Some(&[5]))).is_err());
        assert!(sums(None).of_all(6, (2, 17)).is_err() && sums(None).of_all(5, (1, 17)).is_err());
    }
}
