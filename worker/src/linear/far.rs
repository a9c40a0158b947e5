//! A centred copy of the columns whose mean dwarfs their deviation.

use std::ops::Range;

use cogent_common::{Result, linear::Frame};
use ndarray::{Array2, ArrayView1, s};

use super::matrix::Matrix;

#[derive(Default)]
pub(super) struct Far {
    columns: Vec<usize>,
    /// A row for each of them.
    centred: Array2<f64>,
}

impl Far {
    /// The far columns of a frame that has been cut down to `matrix`.
    pub(super) fn new(matrix: &dyn Matrix, frame: &Frame) -> Result<Self> {
        let (columns, height) =
            (Vec::from_iter(frame.far.iter().map(|&j| j as usize)), matrix.dim().0);
        let mut centred = Array2::zeros((columns.len(), height));
        if !columns.is_empty() {
            matrix.gather(0..height, &columns, centred.view_mut())?;
        }
        let means = columns.iter().map(|&j| frame.means[j]).zip(&frame.remainders);
        for (mut line, (mean, remainder)) in centred.rows_mut().into_iter().zip(means) {
            line.mapv_inplace(|x| x - mean - remainder);
        }
        Ok(Self { columns, centred })
    }

    /// Some rows of a column, if it is far.
    pub(super) fn get(&self, column: usize, rows: Range<usize>) -> Option<ArrayView1<'_, f64>> {
        self.columns.binary_search(&column).ok().map(|at| self.centred.slice(s![at, rows]))
    }

    /// Each far column's place among `columns`, or among all, and its number.
    pub(super) fn among(&self, columns: Option<&[usize]>) -> Vec<(usize, usize)> {
        match columns.filter(|_| !self.columns.is_empty()) {
            Some(columns) => {
                let places = columns.iter().copied().enumerate();
                places.filter(|(_, j)| self.columns.binary_search(j).is_ok()).collect()
            }
            None => self.columns.iter().map(|&j| (j, j)).collect(),
        }
    }

    pub(super) fn bytes(&self) -> usize {
        8 * self.centred.len()
    }
}
