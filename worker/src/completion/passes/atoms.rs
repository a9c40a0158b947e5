//! The passes that measure the loss along each atom, and that add atoms.

use cogent_common::{completion::Block, shards::Reply};
use cogent_kernels::panel::{Line, Panel, lines, padded};
use ndarray::ArrayView1;
use pulp::Simd;

use super::{Context, PerEntry, Pulled, floats, floats_mut, square};
use crate::completion::{
    factor::Factor,
    kernels::{Indices, Touch, gather_with_squares},
};

/// The slope and curvature of the loss along each component, summed over rows.
struct Slopes<'a> {
    pulled: Option<Pulled<'a>>,
    /// For the present row, `Σ r v_j` and `Σ v_j²`.
    gathered: [Vec<Line>; 2],
    slopes: Vec<f64>,
    curvatures: Vec<f64>,
}

impl<'a> Slopes<'a> {
    fn new(rank: usize, pulled: Option<Pulled<'a>>) -> Self {
        Self {
            pulled,
            gathered: [lines(rank), lines(rank)],
            slopes: vec![0.0; rank],
            curvatures: vec![0.0; rank],
        }
    }

    #[inline(always)]
    fn gather<S: Simd>(
        &mut self,
        simd: S,
        columns: (&Panel, Touch),
        (row, indices, mass): (usize, Indices, f32),
        residuals: &[f32],
    ) -> &[f32] {
        let [sums, squares] = &mut self.gathered;
        gather_with_squares(simd, columns, indices, residuals, [sums, squares]);
        if let Some(pulled) = &self.pulled {
            pulled.correct(row, sums);
            // Curvatures only scale steps whose length is then measured, so the mean confidence will do.
            let (mean, dense) = (mass / indices.len().max(1) as f32, pulled.squares);
            floats_mut(squares)
                .iter_mut()
                .zip(dense)
                .for_each(|(own, dense)| *own = mean * *own + dense);
        }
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
        let mut slopes = Slopes::new(factor.rank(), Pulled::new(model.pull, factor));
        let (mut buffer, mut spare, mut squares) = (PerEntry::default(), PerEntry::default(), [0.0; 2]);
        let mut cursor = model.training.cursor();
        for row in model.rows() {
            let (indices, values) = cursor.row(row);
            multiply(factor.panel.row(row), &weights, &mut weighted);
            let residuals = model.residuals(simd, (indices, values), (&weighted, factor.bias[row]), &mut buffer);
            squares[0] += f64::from(model.misfit(simd, residuals, values, &mut spare));
            if let Some(pulled) = &slopes.pulled {
                squares[0] += f64::from(Line::dot(pulled.rows.row(row), &weighted));
            }
            squares[1] += square(factor.bias[row]);
            slopes.gather(simd, (model.columns, Touch::Again), (row, indices, model.mass(values)), residuals);
            slopes.add(floats(factor.panel.row(row)));
        }
        Reply::sums([&squares[..], &slopes.slopes, &slopes.curvatures].concat())
    }
}

vectorised! {
    fn append(model, simd, factor: &'a mut Factor, weights: ArrayView1<'a, f32>, block: &'a Panel, asked: &'a Block) {
        let damping = asked.damping;
        let (rank, width) = (factor.rank(), factor.rank() + block.width());
        let (weights, mut weighted, mut buffer) = (padded(weights), lines(rank), PerEntry::default());
        let (mut old, mut norms) = (Slopes::new(rank, Pulled::new(model.pull, factor)), vec![0.0; width]);
        let mut new = Slopes::new(block.width(), Pulled::new(asked.pull.as_ref(), factor));
        let mut grown = Panel::zeros(model.rows().len(), width);
        let mut images = Panel::zeros(model.rows().len(), if damping.is_none() { width } else { 0 });
        let mut cursor = model.training.cursor();
        for row in model.rows() {
            let (indices, values) = cursor.row(row);
            multiply(factor.panel.row(row), &weights, &mut weighted);
            let residuals = model.residuals(simd, (indices, values), (&weighted, factor.bias[row]), &mut buffer);
            let entries = (row, indices, model.mass(values));
            let old_sums = old.gather(simd, (model.columns, Touch::Again), entries, residuals);
            let new_sums = new.gather(simd, (block, Touch::First), entries, residuals);
            let inverse = model.metric(row, indices.len(), damping).recip();
            let grown = &mut floats_mut(grown.row_mut(row))[..width];
            grown[..rank].copy_from_slice(&floats(factor.panel.row(row))[..rank]);
            grown[rank..].iter_mut().zip(new_sums).for_each(|(u, sum)| *u = sum * inverse);
            if damping.is_none() {
                let image = floats_mut(images.row_mut(row));
                image.iter_mut().zip(old_sums).for_each(|(image, sum)| *image = sum * inverse);
                image[rank..width].copy_from_slice(&grown[rank..]);
            }
            let weight = f64::from(model.training.weights[row]);
            norms.iter_mut().zip(&*grown).for_each(|(norm, &u)| *norm += weight * square(u));
            old.add(&grown[..rank]);
            new.add(&grown[rank..]);
        }
        factor.panel = grown;
        let gram = match damping {
            None => images.weighted_product(&model.training.weights, &images).into_iter().collect(),
            Some(_) => Vec::new(),
        };
        Reply::sums([old.slopes, new.slopes, old.curvatures, new.curvatures, norms, gram].concat())
    }
}
