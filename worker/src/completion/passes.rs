//! The passes over a shard's entries; [`Pass`](cogent_common::completion::Pass) says what each
//! returns. All walk the rows in order. Within a row, sums are in single precision.

use bytemuck::{cast_slice, cast_slice_mut};
use cogent_common::{
    completion::{RowStep, Scored, Setup, UNSEEN},
    memory::zeroed,
    shards::Reply,
};
use ndarray::ArrayView1;
use pulp::{Arch, Simd};

use super::{
    factor::{Factor, weighted_gram},
    kernels::{Indices, add_squares, dot_and_sum, dots, gather, gather_with_squares, scatter},
    lanes::prefetch,
    panel::{LINE, Line, Panel, lines},
    training::Training,
};

/// A shard's entries beside the columns of a request.
#[derive(Clone, Copy)]
pub(super) struct Model<'a> {
    pub(super) training: &'a Training,
    pub(super) setup: &'a Setup,
    pub(super) columns: &'a Panel,
    pub(super) bias: &'a [f32],
    pub(super) arch: Arch,
}

/// Declares a pass whose body is compiled once for each instruction set, and chosen at run time.
macro_rules! vectorised {
    (fn $name:ident($model:ident, $simd:ident, $($argument:ident: $type:ty),*) $body:block) => {
        impl<'a> Model<'a> {
            pub(super) fn $name(self, $($argument: $type),*) -> Reply {
                struct Call<'a>(Model<'a>, $($type),*);
                impl pulp::WithSimd for Call<'_> {
                    type Output = Reply;

                    #[inline(always)]
                    fn with_simd<S: Simd>(self, $simd: S) -> Reply {
                        let Call($model, $($argument),*) = self;
                        $body
                    }
                }
                self.arch.dispatch(Call(self, $($argument),*))
            }
        }
    };
}

/// One number for each entry of a row, followed by zeros up to a whole line.
#[derive(Default)]
struct PerEntry(Vec<Line>);

impl PerEntry {
    #[inline(always)]
    fn reset(&mut self, entries: usize) -> &mut [f32] {
        let count = entries.div_ceil(LINE);
        if self.0.len() < count {
            self.0 = lines(2 * entries);
        }
        if let Some(last) = self.0[..count].last_mut() {
            *last = Line([0.0; LINE]);
        }
        cast_slice_mut(&mut self.0[..count])
    }
}

#[inline(always)]
fn floats(lines: &[Line]) -> &[f32] {
    cast_slice(lines)
}

#[inline(always)]
fn floats_mut(lines: &mut [Line]) -> &mut [f32] {
    cast_slice_mut(lines)
}

fn padded(values: ArrayView1<f32>) -> Vec<Line> {
    let mut padded = lines(values.len());
    floats_mut(&mut padded).iter_mut().zip(values).for_each(|(to, &value)| *to = value);
    padded
}

#[inline(always)]
fn square(value: f32) -> f64 {
    f64::from(value) * f64::from(value)
}

/// Lays out a reply: the `head`, a number for each column, and a row of `panel` for each column.
fn column_sums(head: &[f64], each: &[f32], panel: &Panel) -> Reply {
    let mut sums = zeroed::<f64>(head.len() + each.len() * (1 + panel.width()));
    sums.clear();
    sums.extend(head);
    sums.extend(each.iter().map(|&sum| f64::from(sum)));
    for col in 0..panel.rows() {
        sums.extend(floats(panel.row(col))[..panel.width()].iter().map(|&sum| f64::from(sum)));
    }
    Reply::sums(sums)
}

/// Brings values into the solver's units. The mean is split into a single-precision part, which
/// is taken from the values without loss, and a remainder, which joins the row's bias.
#[derive(Clone, Copy)]
struct Units {
    mean: f32,
    remainder: f32,
    inverse_scale: f32,
}

impl Units {
    #[inline(always)]
    fn of(setup: &Setup) -> Self {
        let mean = (setup.mean / setup.scale) as f32;
        Self {
            mean,
            remainder: (setup.mean / setup.scale - f64::from(mean)) as f32,
            inverse_scale: setup.scale.recip() as f32,
        }
    }

    #[inline(always)]
    fn centred(self, value: f32) -> f32 {
        value * self.inverse_scale - self.mean
    }
}

impl<'a> Model<'a> {
    #[inline(always)]
    fn rows(self) -> std::ops::Range<usize> {
        0..self.training.shape().0
    }

    /// A row's indices and residuals, given its factor and its bias.
    #[inline(always)]
    fn residuals<'b, S: Simd>(
        self,
        simd: S,
        row: usize,
        (factor, bias): (&[Line], f32),
        out: &'b mut PerEntry,
    ) -> (Indices<'a>, &'b mut [f32]) {
        let ((indices, values), units) = (self.training.row(row), Units::of(self.setup));
        let out = out.reset(indices.len());
        // The values come from main memory while the dot products are under way.
        values.chunks(LINE).take(8).for_each(|line| prefetch(line.as_ptr()));
        dots(simd, self.columns, indices, factor, (bias + units.remainder, Some(self.bias)), out);
        for (out, &value) in out.iter_mut().zip(values) {
            *out = units.centred(value) - *out;
        }
        (indices, out)
    }

    /// The squared error and the count of `entries`, in the data's units.
    pub(super) fn score(
        self,
        factor: &Factor,
        entries: impl Iterator<Item = &'a Scored>,
        (least, most): (f64, f64),
    ) -> [f64; 2] {
        let (rows, columns) = (factor.panel.view(), self.columns.view());
        entries.fold([0.0; 2], |[error, count], &Scored { row, col, value }| {
            let known = |index: u32| (index != UNSEEN).then_some(index as usize);
            let (row, col) = (known(row), known(col));
            let biases =
                row.map_or(0.0, |row| factor.bias[row]) + col.map_or(0.0, |col| self.bias[col]);
            let product =
                row.zip(col).map_or(0.0, |(row, col)| rows.row(row).dot(&columns.row(col)));
            let prediction =
                self.setup.mean + self.setup.scale * (f64::from(biases) + f64::from(product));
            [error + (prediction.max(least).min(most) - f64::from(value)).powi(2), count + 1.0]
        })
    }
}

pub(super) fn census(training: &Training, setup: &Setup) -> Reply {
    let (rows, cols) = training.shape();
    let mut sums = vec![0.0; 1 + cols];
    let (mut squares, inverse_scale) = (0.0, setup.scale.recip());
    for row in 0..rows {
        let (indices, values) = training.row(row);
        for (&col, &value) in indices.as_slice().iter().zip(values) {
            sums[1 + col as usize] += 1.0;
            squares += ((f64::from(value) - setup.mean) * inverse_scale).powi(2);
        }
    }
    sums[0] = squares;
    Reply::sums(sums)
}

/// The slope and curvature of the loss along each component, summed over rows.
struct Slopes {
    /// For the present row, `Σ r v_j` and `Σ v_j²`.
    gathered: [Vec<Line>; 2],
    slopes: Vec<f64>,
    curvatures: Vec<f64>,
}

impl Slopes {
    fn new(rank: usize) -> Self {
        Self {
            gathered: [lines(rank), lines(rank)],
            slopes: vec![0.0; rank],
            curvatures: vec![0.0; rank],
        }
    }

    #[inline(always)]
    fn gather<S: Simd>(
        &mut self,
        simd: S,
        columns: &Panel,
        indices: Indices,
        residuals: &[f32],
    ) -> &[f32] {
        let [sums, squares] = &mut self.gathered;
        gather_with_squares(simd, columns, indices, residuals, [sums, squares]);
        &floats(sums)[..self.slopes.len()]
    }

    #[inline(always)]
    fn add(&mut self, factor: &[f32]) {
        let [sums, squares] = &self.gathered;
        let totals = self.slopes.iter_mut().zip(&mut self.curvatures);
        for ((slope, curvature), (&u, (&sum, &squares))) in
            totals.zip(factor.iter().zip(floats(sums).iter().zip(floats(squares))))
        {
            *slope += f64::from(u * sum);
            *curvature += f64::from(u * u * squares);
        }
    }
}

#[inline(always)]
fn multiply(a: &[Line], b: &[Line], out: &mut [Line]) {
    for (out, (a, b)) in floats_mut(out).iter_mut().zip(floats(a).iter().zip(floats(b))) {
        *out = a * b;
    }
}

vectorised! {
    fn probe(model, simd, factor: &'a Factor, weights: ArrayView1<'a, f32>) {
        let (weights, mut weighted) = (padded(weights), lines(factor.rank()));
        let (mut slopes, mut buffer, mut squares) = (Slopes::new(factor.rank()), PerEntry::default(), [0.0; 2]);
        for row in model.rows() {
            multiply(factor.panel.row(row), &weights, &mut weighted);
            let (indices, residuals) = model.residuals(simd, row, (&weighted, factor.bias[row]), &mut buffer);
            squares[0] += f64::from(dot_and_sum(simd, residuals, residuals).0);
            squares[1] += square(factor.bias[row]);
            slopes.gather(simd, model.columns, indices, residuals);
            slopes.add(floats(factor.panel.row(row)));
        }
        Reply::sums([&squares[..], &slopes.slopes, &slopes.curvatures].concat())
    }
}

vectorised! {
    fn append(model, simd, factor: &'a mut Factor, weights: ArrayView1<'a, f32>, block: &'a Panel) {
        let (rank, width) = (factor.rank(), factor.rank() + block.width());
        let (weights, mut weighted, mut buffer) = (padded(weights), lines(rank), PerEntry::default());
        let (mut old, mut new) = (Slopes::new(rank), Slopes::new(block.width()));
        let (mut grown, mut images) = (Panel::zeros(model.rows().len(), width), Panel::zeros(model.rows().len(), width));
        for row in model.rows() {
            multiply(factor.panel.row(row), &weights, &mut weighted);
            let (indices, residuals) = model.residuals(simd, row, (&weighted, factor.bias[row]), &mut buffer);
            let image = &mut floats_mut(images.row_mut(row))[..width];
            image[..rank].copy_from_slice(old.gather(simd, model.columns, indices, residuals));
            image[rank..].copy_from_slice(new.gather(simd, block, indices, residuals));
            let inverse_weight = model.training.weights[row].recip();
            image.iter_mut().for_each(|value| *value *= inverse_weight);
            let grown = &mut floats_mut(grown.row_mut(row))[..width];
            grown[..rank].copy_from_slice(&floats(factor.panel.row(row))[..rank]);
            grown[rank..].copy_from_slice(&image[rank..]);
            old.add(&grown[..rank]);
            new.add(&grown[rank..]);
        }
        factor.panel = grown;
        let gram = weighted_gram(images.view(), &model.training.weights);
        Reply::sums([old.slopes, new.slopes, old.curvatures, new.curvatures, gram].concat())
    }
}

vectorised! {
    fn power(model, simd, factor: &'a Factor, block: &'a Panel) {
        let (mut product, mut sums) = (Panel::zeros(block.rows(), block.width()), vec![0.0; block.rows()]);
        let (mut image, mut buffer, mut centred) = (lines(block.width()), PerEntry::default(), PerEntry::default());
        let (units, mut head) = (Units::of(model.setup), [0.0; 3]);
        for row in model.rows() {
            let (indices, residuals) = model.residuals(simd, row, (factor.panel.row(row), factor.bias[row]), &mut buffer);
            let centred = centred.reset(indices.len());
            for (centred, &value) in centred.iter_mut().zip(model.training.row(row).1) {
                *centred = units.centred(value) - units.remainder;
            }
            let (squares, sum) = dot_and_sum(simd, residuals, residuals);
            head[0] += f64::from(squares);
            head[1] += f64::from(dot_and_sum(simd, residuals, centred).0);
            head[2] += square(sum);
            gather(simd, block, indices, residuals, &mut image);
            let inverse_weight = model.training.weights[row].recip();
            floats_mut(&mut image).iter_mut().for_each(|value| *value *= inverse_weight);
            scatter(simd, (&mut product, &mut sums), indices, residuals, &image);
        }
        column_sums(&head, &sums, &product)
    }
}

vectorised! {
    fn exact_power(model, simd, factor: &'a Factor, vector: &'a [f64]) {
        let Setup { mean, scale, weighting, .. } = *model.setup;
        let (mut head, mut buffer) = ([0.0; 3], PerEntry::default());
        let (mut sums, mut product) = (vec![0.0; vector.len()], vec![0.0; vector.len()]);
        for row in model.rows() {
            let (indices, residuals) = model.residuals(simd, row, (factor.panel.row(row), factor.bias[row]), &mut buffer);
            let entries = || indices.as_slice().iter().zip(residuals.iter()).map(|(&col, &r)| (col as usize, f64::from(r)));
            let (mut squares, mut overlap, mut sum, mut image) = (0.0, 0.0, 0.0, 0.0);
            for ((col, residual), &value) in entries().zip(model.training.row(row).1) {
                squares += residual * residual;
                overlap += residual * (f64::from(value) - mean);
                sum += residual;
                image += residual * vector[col];
            }
            head = [head[0] + squares, head[1] + overlap / scale, head[2] + sum * sum];
            image /= (indices.len().max(1) as f64).powf(weighting);
            for (col, residual) in entries() {
                sums[col] += residual;
                product[col] += residual * image;
            }
        }
        Reply::sums([&head[..], &sums, &product].concat())
    }
}

vectorised! {
    fn sweep(model, simd, factor: &'a mut Factor, step: &'a RowStep) {
        let (rank, cols) = (factor.rank(), model.columns.rows());
        let (mut gradient, mut sums) = (Panel::zeros(cols, rank), vec![0.0; cols]);
        let (mut buffer, mut changes) = (PerEntry::default(), PerEntry::default());
        let (mut squares, mut norms, mut energies) = ([0.0; 2], vec![0.0; rank], vec![0.0; rank]);
        let ridge = step.ridge.as_ref().map_or_else(|| lines(rank), |ridge| padded(ridge.view()));
        let (ridge, energy) = (floats(&ridge), padded(step.energy.view()));
        let (mut slope, mut direction, mut damped) = (lines(rank), lines(rank), lines(rank));

        for row in model.rows() {
            let (u, bias) = (factor.panel.row_mut(row), &mut factor.bias[row]);
            let (indices, residuals) = model.residuals(simd, row, (u, *bias), &mut buffer);
            let (count, weight) = (indices.len() as f32, model.training.weights[row]);

            // The direction: the gradient, scaled by an estimate of the Hessian's diagonal.
            let (mut descent, mut curvature, mut bias_direction) = (0.0, 0.0, 0.0);
            if step.ridge.is_some() {
                gather(simd, model.columns, indices, residuals, &mut slope);
                let (slope, direction, damped) = (floats_mut(&mut slope), floats_mut(&mut direction), floats_mut(&mut damped));
                let outputs = slope.iter_mut().zip(direction.iter_mut().zip(damped.iter_mut()));
                for ((slope, (direction, damped)), (u, (ridge, energy))) in outputs.zip(floats(u).iter().zip(ridge.iter().zip(floats(&energy)))) {
                    *slope -= weight * ridge * u;
                    *direction = *slope / (count * energy + weight * ridge + f32::MIN_POSITIVE);
                    *damped = weight * ridge * *direction;
                }
                descent = dot_and_sum(simd, slope, direction).0;
                curvature = dot_and_sum(simd, damped, direction).0;
            }
            if let Some(penalty) = step.bias_penalty {
                let slope = dot_and_sum(simd, residuals, residuals).1 - penalty * *bias;
                bias_direction = slope / (count + penalty + f32::MIN_POSITIVE);
                descent += slope * bias_direction;
                curvature += penalty * bias_direction * bias_direction;
            }

            // The exact line search, over-relaxed.
            let changes = changes.reset(indices.len());
            dots(simd, model.columns, indices, &direction, (bias_direction, None), changes);
            curvature += dot_and_sum(simd, changes, changes).0;
            let length = if curvature.is_normal() { step.relaxation * descent / curvature } else { 0.0 };
            *bias += length * bias_direction;
            floats_mut(u).iter_mut().zip(floats(&direction)).for_each(|(u, direction)| *u += length * direction);
            residuals.iter_mut().zip(&*changes).for_each(|(residual, change)| *residual -= length * change);

            scatter(simd, (&mut gradient, &mut sums), indices, residuals, u);
            squares[0] += f64::from(dot_and_sum(simd, residuals, residuals).0);
            squares[1] += square(*bias);
            for ((norm, energy), &u) in norms.iter_mut().zip(&mut energies).zip(floats(u)) {
                *norm += f64::from(weight) * square(u);
                *energy += f64::from(count) * square(u);
            }
        }
        column_sums(&[&squares[..], &norms, &energies].concat(), &sums, &gradient)
    }
}

vectorised! {
    fn curvature(model, simd, factor: &'a Factor) {
        let (mut curvatures, mut buffer) = (vec![0.0; model.bias.len()], PerEntry::default());
        for row in model.rows() {
            let indices = model.training.row(row).0;
            let changes = buffer.reset(indices.len());
            dots(simd, model.columns, indices, factor.panel.row(row), (0.0, Some(model.bias)), changes);
            add_squares(&mut curvatures, indices, changes);
        }
        column_sums(&[], &curvatures, &Panel::zeros(0, 0))
    }
}
