//! The passes over a shard of Φ. Centring and scaling are applied around the raw products, so the
//! block is never changed, and only its [`Far`] columns are copied.

use std::ops::Range;

use cogent_common::{
    Result,
    linear::{Cut, Entries, Frame, Pass, Scope, Slice, weigh},
    shards::{Part, Reply},
    well_formed, wire,
};
use cogent_kernels::{dense::product, lines::rows_of};
use ndarray::{Array2, ArrayView1, Axis, aview1, s};

use super::{
    far::Far,
    matrix::{self, Matrix},
    tiles::GRAM_ROWS,
};
use crate::shard::{Prepared, Shard, wrong_kind};

// No timing that supports this value is on record.
/// From this many tasks on, a matrix product beats one pass for each.
const MANY_TASKS: usize = 3;

pub(super) struct Operator {
    cut: Cut,
    pub(super) first_row: usize,
    first_column: usize,
    pub(super) matrix: Box<dyn Matrix>,
    pub(super) targets: Array2<f64>,
    pub(super) weights: Vec<f64>,
    /// The frame, cut down to this shard's columns and with nothing left empty.
    pub(super) frame: Frame,
    pub(super) far: Far,
    /// The weights, with zeros in the fold, times any curvature.
    pub(super) training: Vec<f64>,
}

impl Operator {
    pub(super) fn open(slice: Slice) -> Result<Self> {
        let Slice { cut, first, block, targets, weights } = slice;
        let matrix = matrix::open(block, weights.len())?;
        let (height, width) = matrix.dim();
        let fits = height > 0 && width > 0 && targets.ncols() == height;
        well_formed!(fits && first <= u32::MAX as usize, "shard: its sizes disagree");
        let (first_row, first_column) = if cut == Cut::Rows { (first, 0) } else { (0, first) };
        let (frame, far, training) = Default::default();
        let mut shard =
            Self { cut, first_row, first_column, matrix, targets, weights, frame, far, training };
        shard.set_frame(&Frame::default(), 0)?;
        Ok(shard)
    }

    /// Takes a frame in whose lists this shard's columns start at `offset`.
    fn set_frame(&mut self, frame: &Frame, offset: usize) -> Result<()> {
        let own = |list: &[f64], range: Range<usize>, absent: f64| {
            well_formed!(list.is_empty() || range.end <= list.len(), "request: a short frame");
            Ok(list.get(range.clone()).map_or_else(|| vec![absent; range.len()], <[f64]>::to_vec))
        };
        let columns = offset..offset + self.matrix.dim().1;
        let is_sound = frame.far.is_sorted() && frame.far.len() == frame.remainders.len();
        well_formed!(is_sound, "request: a frame's far columns");
        let all = frame.far.iter().map(|&j| j as usize).zip(&frame.remainders);
        let here = all.filter(|(j, _)| columns.contains(j));
        let (far, remainders) =
            here.map(|(j, remainder)| ((j - offset) as u32, *remainder)).unzip();
        self.frame = Frame {
            fold: frame.fold,
            far,
            remainders,
            target_remainders: frame.target_remainders.clone(),
            means: own(&frame.means, columns.clone(), 0.0)?,
            scales: own(&frame.scales, columns, 1.0)?,
            target_means: own(&frame.target_means, 0..self.targets.nrows(), 0.0)?,
        };
        self.far = Far::new(&*self.matrix, &self.frame)?;
        self.set_weights(|_| 1.0);
        Ok(())
    }

    /// Multiplies the weight of each row of Φ that is not held out by its `factor`.
    fn set_weights(&mut self, factor: impl Fn(usize) -> f64) {
        let held = |row| self.frame.fold.is_some_and(|fold| fold.holds(row));
        let rows = (self.first_row..).zip(&self.weights);
        self.training =
            rows.map(|(row, weight)| if held(row) { 0.0 } else { weight * factor(row) }).collect();
    }

    /// The positions in `columns` of those that are here, and their numbers here.
    pub(super) fn own(&self, columns: &[u32]) -> Result<(Vec<usize>, Vec<usize>)> {
        let local = columns.iter().map(|&j| (j as usize).wrapping_sub(self.first_column));
        let width = self.matrix.dim().1;
        let own: (Vec<_>, Vec<_>) = local.enumerate().filter(|&(_, j)| j < width).unzip();
        let complete = self.cut == Cut::Columns || own.0.len() == columns.len();
        well_formed!(complete, "request: a column is out of range");
        Ok(own)
    }

    /// The product `B[band, ..] x`, as a function of the band.
    fn image(&self, x: &Entries) -> Result<impl Fn(Range<usize>) -> Result<Array2<f64>>> {
        well_formed!(x.at.len() == x.values.ncols(), "request: a vector's sizes disagree");
        let (at, columns) = self.own(&x.at)?;
        let mut x = Array2::from_shape_fn((x.values.nrows(), at.len()), |(task, k)| {
            x.values[(task, at[k])] * self.frame.scales[columns[k]]
        });
        let far = self.far.among(Some(&columns));
        let apart = x.select(Axis(1), &Vec::from_iter(far.iter().map(|own| own.0)));
        far.iter().for_each(|own| x.column_mut(own.0).fill(0.0));
        let means: Vec<f64> = columns.iter().map(|&j| self.frame.means[j]).collect();
        let offsets = x.dot(&aview1(&means)).insert_axis(Axis(1));
        Ok(move |band: Range<usize>| {
            let mut image = Array2::zeros((x.nrows(), band.len()));
            for (out, x) in slices(&mut image).zip((0..).map(rows_of(x.view()))) {
                self.matrix.apply(band.clone(), &columns, x, out)?;
            }
            image -= &offsets;
            for (mut out, x) in image.rows_mut().into_iter().zip(apart.rows()) {
                let lines = far.iter().filter_map(|own| self.far.get(own.1, band.clone()));
                lines.zip(x).for_each(|(line, &x)| out.scaled_add(x, &line));
            }
            Ok(image)
        })
    }

    /// Answers with `Bᵀr` over `scope`, where `weighted` gives r a band at a time.
    fn adjoint(
        &self,
        tasks: usize,
        scope: &Scope,
        mut weighted: impl FnMut(Range<usize>) -> Result<Array2<f64>>,
    ) -> Result<Reply> {
        let only = if let Scope::Only(columns) = scope { Some(self.own(columns)?) } else { None };
        let columns = only.as_ref().map(|(_, columns)| columns.as_slice());
        let mut values = Array2::zeros((tasks, columns.map_or(self.matrix.dim().1, <[_]>::len)));
        let mut totals = ndarray::Array1::<f64>::zeros(tasks);
        let (height, step) = (self.weights.len(), self.matrix.band_rows());
        let far = self.far.among(columns);
        let mut apart = Array2::<f64>::zeros((far.len(), tasks));
        for band in (0..height).step_by(step).map(|start| start..height.min(start + step)) {
            let r = weighted(band.clone())?;
            totals += &r.sum_axis(Axis(1));
            let lines = far.iter().filter_map(|own| self.far.get(own.1, band.clone()));
            apart
                .rows_mut()
                .into_iter()
                .zip(lines)
                .for_each(|(mut sums, line)| sums += &r.dot(&line));
            if let (Some(dense), None, MANY_TASKS..) = (self.matrix.dense(), columns, tasks) {
                values += &product(r.view(), dense.slice_move(s![band, ..]));
                continue;
            }
            for (out, r) in slices(&mut values).zip((0..).map(rows_of(r.view()))) {
                self.matrix.add_adjoint(band.clone(), r, columns, out)?;
            }
        }
        for (mut values, total) in values.rows_mut().into_iter().zip(totals) {
            for (k, value) in values.iter_mut().enumerate() {
                let j = columns.map_or(k, |columns| columns[k]);
                *value = (*value - self.frame.means[j] * total) * self.frame.scales[j];
            }
        }
        for (&(k, j), sums) in far.iter().zip(apart.rows()) {
            values.column_mut(k).assign(&(&sums * self.frame.scales[j]));
        }
        match (scope, only) {
            (Scope::Leading { count, signed, also }, _) => {
                well_formed!(self.cut == Cut::Columns && tasks == 1, "request: no local maxima");
                let mut kept = leading(values.row(0), *count, *signed);
                kept.extend(self.own(also)?.1);
                let at = kept.iter().map(|j| self.first_column + j);
                Ok(self.answer(at, values.select(Axis(1), &kept)))
            }
            (_, Some((at, _))) => Ok(self.answer(at.into_iter(), values)),
            (_, None) => Ok(self.answer_all(values)),
        }
    }

    fn answer(&self, at: impl Iterator<Item = usize>, values: Array2<f64>) -> Reply {
        match self.cut {
            Cut::Rows => Reply::sums(values.into_raw_vec_and_offset().0),
            Cut::Columns => {
                Part::Entries(Entries { at: at.map(|j| j as u32).collect(), values }).into()
            }
        }
    }

    fn answer_all(&self, values: Array2<f64>) -> Reply {
        self.answer(self.first_column..self.first_column + values.ncols(), values)
    }

    fn gradient(&self, x: &Entries, targets: bool, scope: &Scope) -> Result<Reply> {
        let (tasks, image) = (self.targets.nrows(), self.image(x)?);
        well_formed!(x.values.nrows() == tasks, "request: the number of tasks is wrong");
        let (mut trained, mut held) = (0.0, 0.0);
        let mut reply = self.adjoint(tasks, scope, |band| {
            let mut r = image(band.clone())?;
            let own = (self.targets.slice(s![.., band.clone()]), &self.frame);
            let weights = [&self.weights[band.clone()], &self.training[band]];
            let squares = weigh(&mut r, targets.then_some(own), weights);
            (trained, held) = (trained + squares[0], held + squares[1]);
            Ok(r)
        })?;
        reply.sums.splice(0..0, [trained, held]);
        Ok(reply)
    }

    fn moments(&self, squares: bool) -> Result<Reply> {
        if !squares {
            let weights = |band| Ok(aview1(&self.training[band]).insert_axis(Axis(0)).to_owned());
            return self.adjoint(1, &Scope::All, weights);
        }
        let mut squares = self.matrix.squares(&self.training, &self.frame.means)?;
        for (j, _) in self.far.among(None) {
            let line = self.far.get(j, 0..self.training.len());
            squares[j] = line.map_or(0.0, |line| line.pow2().dot(&aview1(&self.training)));
        }
        let scaled = aview1(&squares).to_owned() * aview1(&self.frame.scales).pow2();
        Ok(self.answer_all(scaled.insert_axis(Axis(0))))
    }
}

fn slices(matrix: &mut Array2<f64>) -> impl Iterator<Item = &mut [f64]> {
    matrix.rows_mut().into_iter().map(|row| row.into_slice().expect("the rows are contiguous"))
}

/// The positions of the `count` largest values.
fn leading(values: ArrayView1<f64>, count: usize, signed: bool) -> Vec<usize> {
    // A value that is not a number must come first, so that it is noticed.
    let size = |j: usize| if signed && !values[j].is_nan() { values[j] } else { values[j].abs() };
    let mut order: Vec<usize> = (0..values.len()).collect();
    if count < order.len() {
        order.select_nth_unstable_by(count, |&a, &b| size(b).total_cmp(&size(a)).then(a.cmp(&b)));
        order.truncate(count);
    }
    order
}

impl Shard for Operator {
    fn run(&mut self, request: &Prepared) -> Result<Reply> {
        let Prepared::Linear(pass) = request else {
            return Err(wrong_kind());
        };
        let (height, top) = (self.weights.len(), self.first_row);
        match (pass, self.cut) {
            (Pass::Frame(frame), _) => {
                self.set_frame(frame, self.first_column).map(|()| Reply::default())
            }
            (Pass::Moments { squares }, _) => self.moments(*squares),
            (Pass::Gradient { x, targets, scope }, Cut::Rows) => self.gradient(x, *targets, scope),
            (Pass::Gram { columns, new }, Cut::Rows) => self.gram(columns, *new),
            (Pass::Apply(x), cut) => {
                let values = self.image(x)?(0..height)?;
                Ok(match cut {
                    Cut::Columns => Reply::sums(values.into_raw_vec_and_offset().0),
                    Cut::Rows => {
                        let at = (top..top + height).map(|row| row as u32).collect();
                        Part::Entries(Entries { at, values }).into()
                    }
                })
            }
            (Pass::Adjoint { residual, scope }, _) => {
                well_formed!(top + height <= residual.ncols(), "request: a short residual");
                let own = residual.slice(s![.., top..top + height]);
                let rows = |band| Ok(own.slice(s![.., band]).as_standard_layout().into_owned());
                self.adjoint(residual.nrows(), scope, rows)
            }
            (Pass::Curvature(curvatures), _) => {
                well_formed!(top + height <= curvatures.len(), "request: a short curvature");
                self.set_weights(|row| curvatures[row]);
                Ok(Reply::default())
            }
            (Pass::Columns { columns, rounded }, Cut::Columns) => self.columns(columns, *rounded),
            (Pass::Folds(kind), Cut::Rows) => self.fold_grams(*kind),
            (Pass::Stored(columns), _) => self.stored(columns),
            _ => Err(wrong_kind()),
        }
    }

    fn state(&self) -> Vec<u8> {
        wire::encode(&self.frame)
    }

    fn restore(&mut self, state: &[u8]) -> Result<()> {
        // A frame of format version 1 ends before its three last lists, which are empty.
        let first_version = |_| wire::decode(&[state, &[0; 3]].concat(), "state");
        self.set_frame(&wire::decode(state, "state").or_else(first_version)?, 0)
    }

    fn bytes(&self) -> u64 {
        let (height, width) = self.matrix.dim();
        (self.matrix.bytes() + self.far.bytes() + 8 * self.targets.len() + 16 * (height + width))
            as u64
    }

    fn growth(&self, request: &Prepared) -> u64 {
        let Prepared::Linear(pass) = request else { return 0 };
        let (height, width) = self.matrix.dim();
        let listed = |scope: &Scope| if let Scope::Only(list) = scope { list.len() } else { 0 };
        let (count, length) = match pass {
            Pass::Frame(frame) => {
                (2 + self.own(&frame.far).map_or(0, |own| own.0.len()), height + width)
            }
            Pass::Curvature(_) | Pass::Moments { .. } => (2, height + width),
            Pass::Folds(kind) => {
                let side = width + self.targets.nrows() + 1;
                (kind.count.get() as usize, side.saturating_mul(side + 2 * GRAM_ROWS))
            }
            Pass::Stored(columns) => {
                let own = self.own(columns).unwrap_or_default().1;
                (2, own.into_iter().filter_map(|j| Some(self.matrix.column(j)?.0.len())).sum())
            }
            Pass::Gradient { x, scope, .. } => (x.values.nrows(), height + width + listed(scope)),
            Pass::Apply(x) => (x.values.nrows(), height),
            Pass::Adjoint { residual, scope } => (residual.nrows(), width + listed(scope)),
            Pass::Gram { columns, new } => (columns.len(), new.saturating_add(GRAM_ROWS)),
            Pass::Columns { columns, .. } => {
                (self.own(columns).map_or(0, |own| own.0.len()), height)
            }
        };
        (count as u64).saturating_mul(length as u64).saturating_mul(8)
    }
}
