//! The part of a reply that has numbers for each column. A shard lists only the columns that it
//! has entries in, so its cost does not grow with the others.

use std::sync::Arc;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::{MAX_SIDE, Panel};
use crate::{Result, well_formed, wire};

/// Sums over the entries of each column.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct ColumnSums {
    /// The columns that are listed, rising, or `None` for all.
    pub listed: Option<Arc<Listed>>,
    /// A few numbers for each listed column, added in double precision.
    #[serde(with = "wire::matrix")]
    pub numbers: Array2<f64>,
    /// A vector for each listed column, added in single precision as within a shard.
    pub vectors: Panel,
}

/// Column indices.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Listed(#[serde(with = "wire::raw")] pub Vec<u32>);

impl ColumnSums {
    /// The sums of all `cols` columns, each of which must have this many numbers and a vector of
    /// this width.
    pub fn of_all(self, cols: usize, widths: (usize, usize)) -> Result<(Array2<f64>, Panel)> {
        well_formed!(self.widths() == widths, "reply: its columns have other sums than expected");
        let all = match self.listed {
            None => self.check(cols).map(|()| self)?,
            Some(_) => Self::zeros(None, cols, widths).plus(&self)?,
        };
        Ok((all.numbers, all.vectors))
    }

    /// Adds the sums of other shards.
    pub(crate) fn join(self, other: Self) -> Result<Self> {
        well_formed!(self.widths() == other.widths(), "reply: shards disagree on its columns");
        match (&self.listed, &other.listed) {
            (None, _) => self.plus(&other),
            (_, None) => other.plus(&self),
            (Some(first), Some(second)) => {
                let mut both = [&first.0[..], &second.0].concat();
                // The stable sort finds the two runs, and only merges them.
                both.sort();
                both.dedup();
                let count = both.len();
                Self::zeros(Some(Listed(both).into()), count, self.widths())
                    .plus(&self)?
                    .plus(&other)
            }
        }
    }

    fn zeros(listed: Option<Arc<Listed>>, count: usize, widths: (usize, usize)) -> Self {
        let (numbers, vectors) =
            (Array2::zeros((count, widths.0)), Panel::scratch(count, widths.1));
        Self { listed, numbers, vectors }
    }

    fn widths(&self) -> (usize, usize) {
        (self.numbers.ncols(), self.vectors.width())
    }

    /// Fails unless these are sums over some of `cols` columns.
    fn check(&self, cols: usize) -> Result<()> {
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
        let cols = if self.listed.is_some() { MAX_SIDE } else { self.vectors.rows() };
        self.check(cols).and(other.check(cols))?;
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
            listed: listed.map(|listed| Listed(listed.to_vec()).into()),
            numbers: values(2).mapv(f64::from),
            vectors: Panel::from_view(values(17).mapv(|x| x as f32).view()),
        }
    }

    #[test]
    fn listed_and_whole_sums_add_up_in_any_order() {
        let (a, b): (Option<&[u32]>, Option<&[u32]>) = (Some(&[0, 3]), Some(&[1, 3, 4]));
        for (first, second, expected) in [
            (a, b, [1.0, 2.0, 0.0, 8.0, 5.0]),
            (None, b, [1.0, 4.0, 3.0, 8.0, 10.0]),
            (a, None, [2.0, 2.0, 3.0, 8.0, 5.0]),
            (None, None, [2.0, 4.0, 6.0, 8.0, 10.0]),
        ] {
            let sent = wire::decode(&wire::encode(&sums(second)), "sums").unwrap();
            let (numbers, vectors) = sums(first).join(sent).unwrap().of_all(5, (2, 17)).unwrap();
            assert_eq!(numbers.column(1).to_vec(), expected);
            assert_eq!(vectors.view().column(16).mapv(f64::from).to_vec(), expected);
        }
    }

    #[test]
    fn columns_out_of_order_or_out_of_range_are_refused() {
        assert!(sums(Some(&[3, 1])).join(sums(Some(&[2]))).is_err());
        assert!(sums(None).join(sums(Some(&[5]))).is_err());
        assert!(sums(None).of_all(6, (2, 17)).is_err() && sums(None).of_all(5, (1, 17)).is_err());
    }
}
