//! The columns of Φ that the basis touches, and the cheapest way to apply their Gram matrix.

use std::collections::HashSet;

use cogent_common::{
    Result,
    linear::{Cut, Entries, Scope},
};
use cogent_kernels::{
    dense::{add_product, product},
    lines::{add_lines, rows_of},
};
use ndarray::{Array2, ArrayView2, Axis, CowArray, aview1, s};
use serde::{Deserialize, Serialize};

use super::{
    design::{Design, Storage},
    panel::Panel,
    stored::Stored,
};

// These five sizes are judgements that no measurement on record supports. The rounded or stored
// values have a budget of 2 GiB.
/// The most columns whose Gram matrix is formed, by shards of rows and from fetched columns.
const GRAM_COLUMNS: [usize; 2] = [2048, 512];
/// The most values that the coordinator keeps exactly and rounded, and fetches at once.
const EXACT_VALUES: usize = 1 << 24;
const ROUNDED_VALUES: usize = 1 << 30;
const FETCHED_VALUES: usize = 1 << 22;
/// The most values of a sparse Φ whose working columns the coordinator keeps.
const STORED_VALUES: usize = 100 << 20;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
enum Way {
    /// The matrix is formed, and grown by matrix products.
    #[default]
    Gram,
    /// From a rounded copy of the columns.
    Panel,
    /// The matrix is diagonal.
    Diagonal,
    /// By passes over the shards.
    Passes,
    /// From a copy of the sparse columns.
    Stored,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Working {
    pub(super) columns: Vec<u32>,
    /// The Hessian's diagonal.
    #[serde(skip)]
    pub(super) diagonal: Vec<f64>,
    /// Each column's sum of squares.
    squares: Vec<f64>,
    way: Way,
    /// Set once a rounded copy has misled a step.
    pub(super) distrusts_rounding: bool,
    #[serde(with = "cogent_common::wire::matrix")]
    gram: Array2<f64>,
    /// The rest is fetched again after a checkpoint: the exact columns, as rows.
    #[serde(skip)]
    exact: Array2<f64>,
    #[serde(skip)]
    panel: Panel,
    #[serde(skip)]
    stored: Stored,
    /// The free columns take `CᵀC` from the Gram matrix, for this C.
    #[serde(skip)]
    pub(super) coupling: Array2<f64>,
}

impl Working {
    fn way_for(&self, design: &Design, count: usize) -> Way {
        let (height, data) = (design.training.len(), design.data);
        let affordable = match data.storage {
            Storage::Sampling if !design.form.intercept => return Way::Diagonal,
            Storage::Sampling => false,
            Storage::Dense => true,
            // A column costs a product, and lasts only as long as the rows' weights do.
            Storage::MatrixFree => data.loss.is_squares(),
            Storage::Sparse(_) if design.grams.is_some() => true,
            Storage::Sparse(values) => {
                let budget =
                    if data.loss.is_squares() { (200 * values).max(1 << 28) } else { 1 << 24 };
                height.saturating_mul(count * count) <= budget
            }
        };
        let roundable = data.storage == Storage::Dense && !self.distrusts_rounding;
        let storable = matches!(data.storage, Storage::Sparse(..=STORED_VALUES))
            && design.frame.far.is_empty()
            && !self.distrusts_rounding;
        match (data.cut, height * count) {
            (Cut::Rows, _) if affordable && count <= GRAM_COLUMNS[0] => Way::Gram,
            (Cut::Columns, ..=EXACT_VALUES) if affordable && count <= GRAM_COLUMNS[1] => Way::Gram,
            (Cut::Columns, ..=ROUNDED_VALUES) if roundable => Way::Panel,
            _ if storable => Way::Stored,
            _ => Way::Passes,
        }
    }

    /// About the multiplications in one product, for each task.
    pub(super) fn cost(&self, design: &Design) -> usize {
        /// A round trip is worth about this many. It is an estimate, with no measurement on record.
        const ROUND_TRIP: usize = 200_000;
        let (count, height) = (self.columns.len(), design.training.len());
        match (self.way, design.data.storage) {
            (Way::Gram, _) => count * count,
            (Way::Diagonal, _) => count,
            (Way::Panel, _) => count * height / 4,
            (Way::Stored, _) => 2 * self.stored.len() + height,
            (Way::Passes, Storage::Sparse(values)) => values + height + ROUND_TRIP,
            (Way::Passes, Storage::MatrixFree) => height + design.data.cols + ROUND_TRIP,
            (Way::Passes, _) => 2 * count * height + ROUND_TRIP,
        }
    }

    /// Makes the columns those of `wanted`, which are distinct and in order. Those that stay keep
    /// their work.
    pub(super) fn update(&mut self, design: &mut Design, wanted: &[u32]) -> Result<()> {
        let way = self.way_for(design, wanted.len());
        // When the rows have new weights, no product with them can be kept.
        if design.curved.is_some() || way != self.way {
            let (distrusts_rounding, stored) =
                (self.distrusts_rounding, std::mem::take(&mut self.stored));
            *self = Self { way, distrusts_rounding, stored, ..Self::default() };
        }
        // Filling each gap from the end moves the fewest columns.
        let (before, mut kept) = (self.columns.len(), Vec::from_iter(0..self.columns.len()));
        for at in (0..before).rev().filter(|&at| wanted.binary_search(&self.columns[at]).is_err()) {
            kept.swap_remove(at);
        }
        self.squares = kept.iter().map(|&at| self.squares[at]).collect();
        self.columns = kept.iter().map(|&at| self.columns[at]).collect();
        let held: HashSet<u32> = self.columns.iter().copied().collect();
        self.columns.extend(wanted.iter().filter(|column| !held.contains(column)));
        self.squares.resize(wanted.len(), 0.0);

        let height = design.training.len();
        match way {
            Way::Gram => self.grow_gram(design, &kept, before)?,
            Way::Panel => {
                let kept = if self.panel.width() == before { &kept[..] } else { &[] };
                self.panel.rearrange(kept, height, wanted.len());
                for places in self.missing(kept.len()).chunks(FETCHED_VALUES.div_ceil(height)) {
                    let runs = design
                        .columns(places.iter().map(|&at| self.columns[at]).collect(), true)?;
                    let squares = runs.iter().flat_map(|run| &run.squares);
                    places.iter().zip(squares).for_each(|(&at, square)| self.squares[at] = *square);
                    self.panel.fill(places, &runs);
                }
            }
            Way::Stored => {
                self.stored.update(design, &self.columns)?;
                self.squares = self.stored.squares();
            }
            Way::Diagonal | Way::Passes => {
                let curved = design.curved.is_some().then(|| design.moments(true)).transpose()?;
                let all = curved.as_ref().unwrap_or(&design.sizes.squares);
                self.squares = self.columns.iter().map(|&j| all[j as usize]).collect();
            }
        }
        // For squares, centred columns leave nothing to an intercept.
        let is_coupled = design.data.is_by_rows() || way == Way::Stored;
        self.coupling = match is_coupled.then(|| design.followers()).filter(|all| !all.is_empty()) {
            Some(followers) if way == Way::Stored => self.stored.adjoint(followers.view()),
            Some(followers) => {
                let shape = (followers.nrows(), wanted.len());
                let all = design.adjoint(
                    followers * aview1(design.weights()),
                    Scope::Only(self.columns.clone()),
                )?;
                Array2::from_shape_vec(shape, all).expect("a value for each column")
            }
            None => Array2::zeros((0, wanted.len())),
        };
        let own = self.squares.iter().zip(self.coupling.columns());
        self.diagonal = own
            .map(|(square, taken)| {
                (square - taken.dot(&taken)).max(1e-14 * square) + design.ridge()
            })
            .collect();
        Ok(())
    }

    /// The places from `first` on, in the order of their columns.
    fn missing(&self, first: usize) -> Vec<usize> {
        let mut places = Vec::from_iter(first..self.columns.len());
        places.sort_unstable_by_key(|&at| self.columns[at]);
        places
    }

    fn grow_gram(&mut self, design: &mut Design, kept: &[usize], before: usize) -> Result<()> {
        let (old, count, height) = (kept.len(), self.columns.len(), design.training.len());
        if old == before && old == count {
            return Ok(());
        }
        let border = if design.data.cut == Cut::Rows {
            design.gram_rows(&self.columns, count - old)?
        } else {
            let kept = if self.exact.nrows() == before { kept } else { &[] };
            let places = self.missing(kept.len());
            let runs =
                design.columns(places.iter().map(|&at| self.columns[at]).collect(), false)?;
            let fetched = runs.iter().flat_map(|run| run.exact.chunks(height)).map(aview1);
            let lines = kept.iter().map(|&at| self.exact.row(at)).chain(fetched);
            let mut exact = Array2::zeros((count, height));
            for (at, line) in (0..kept.len()).chain(places).zip(lines) {
                exact.row_mut(at).assign(&line);
            }
            self.exact = exact;
            product(self.exact.slice(s![old.., ..]), self.exact.t())
        };
        self.gram =
            Array2::from_shape_fn((count, count), |(i, j)| match i.max(j).checked_sub(old) {
                Some(new) => border[(new, i.min(j))],
                None => self.gram[(kept[i], kept[j])],
            });
        self.squares = self.gram.diag().to_vec();
        Ok(())
    }

    /// The sparse columns, if the coordinator has them.
    pub(super) fn stored(&self) -> Option<&Stored> {
        (self.way == Way::Stored).then_some(&self.stored)
    }

    pub(super) fn has_gram(&self) -> bool {
        self.way == Way::Gram
    }

    /// The Hessian between these places in x, which holds one task after another. It needs a Gram matrix.
    pub(super) fn hessian(&self, slots: &[u32], ridge: f64) -> Array2<f64> {
        let count = self.columns.len();
        let places = Vec::from_iter(
            slots.iter().map(|&slot| (slot as usize / count, slot as usize % count)),
        );
        let mut gram = CowArray::from(self.gram.view());
        if !self.coupling.is_empty() {
            add_product(gram.view_mut(), -1.0, self.coupling.t(), self.coupling.view());
        }
        let mut hessian = Array2::zeros((slots.len(), slots.len()));
        for (mut out, &(task, place)) in hessian.rows_mut().into_iter().zip(&places) {
            let row = gram.row(place);
            out.iter_mut()
                .zip(&places)
                .for_each(|(out, other)| *out = if other.0 == task { row[other.1] } else { 0.0 });
        }
        hessian.diag_mut().mapv_inplace(|square| square + ridge);
        hessian
    }

    /// The Hessian times x, which holds one task after another.
    pub(super) fn product(&self, design: &mut Design, x: &[f64]) -> Result<Vec<f64>> {
        let (mut out, count) = (self.gram_product(design, x)?, self.columns.len().max(1));
        for taken in self.coupling.rows() {
            for (x, out) in x.chunks(count).zip(out.chunks_mut(count)) {
                let shift = taken.dot(&aview1(x));
                out.iter_mut().zip(taken).for_each(|(out, own)| *out -= shift * own);
            }
        }
        let ridge = design.ridge();
        if ridge > 0.0 {
            out.iter_mut().zip(x).for_each(|(out, x)| *out += ridge * x);
        }
        Ok(out)
    }

    fn gram_product(&self, design: &mut Design, x: &[f64]) -> Result<Vec<f64>> {
        let (count, mut out) = (self.columns.len(), vec![0.0; x.len()]);
        if count == 0 {
            return Ok(out);
        }
        let tasks = ArrayView2::from_shape((x.len() / count, count), x).expect("whole tasks");
        let pairs = x.chunks(count).zip(out.chunks_mut(count));
        match self.way {
            Way::Gram if tasks.len_of(Axis(0)) > 2 => {
                return Ok(product(tasks, self.gram.view()).into_iter().collect());
            }
            Way::Gram => pairs.for_each(|(x, out)| {
                let (used, factors): (Vec<usize>, Vec<f64>) =
                    x.iter().copied().enumerate().filter(|(_, x)| *x != 0.0).unzip();
                let row = rows_of(self.gram.view());
                add_lines(pulp::Arch::new(), |k| row(used[k]), &factors, out);
            }),
            Way::Panel => pairs.for_each(|(x, out)| self.panel.add_product(x, out)),
            Way::Stored => pairs.for_each(|(x, out)| self.stored.product(x, out)),
            Way::Diagonal => {
                return Ok(x.iter().zip(self.squares.iter().cycle()).map(|(x, s)| x * s).collect());
            }
            Way::Passes => {
                let x = Entries { at: self.columns.clone(), values: tasks.to_owned() };
                return design.normal_product(x);
            }
        }
        Ok(out)
    }
}
