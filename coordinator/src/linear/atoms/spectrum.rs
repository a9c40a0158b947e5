//! The values of a list of cells as sorted sizes, on which the balls work, and the way back.

use cogent_common::{Result, solver::Regulariser};
use cogent_kernels::dense::{Svd, product, svd};
use ndarray::{ArrayView2, aview1, s};

use super::{
    Cell, Sizes,
    ball::{Ball, Pools, length},
};

pub struct Spectrum<'a> {
    ball: &'a dyn Ball,
    kind: Sizes,
    cells: &'a [Cell],
    values: &'a [f64],
    /// In each cell's span: its sizes, largest first, and then zeros.
    sizes: Vec<f64>,
    /// Where sizes are magnitudes, the position of each one's value.
    order: Vec<usize>,
    /// A nuclear ball has one cell.
    svd: Option<Svd>,
}

/// The result of a proximal step.
pub struct Shrunk {
    pub values: Vec<f64>,
    pub norm: f64,
    pub multiplier: f64,
}

impl<'a> Spectrum<'a> {
    pub fn new(ball: &'a dyn Ball, cells: &'a [Cell], values: &'a [f64]) -> Result<Self> {
        let (mut sizes, mut order, mut factors) = (vec![0.0; values.len()], Vec::new(), None);
        let kind = ball.sizes();
        for Cell { span, .. } in cells {
            let own = &values[span.clone()];
            match kind {
                Sizes::Length => sizes[span.start] = length(own),
                Sizes::PositivePart => sizes[span.start] = own[0].max(0.0),
                Sizes::Magnitudes => {
                    // The bits of numbers that are not negative sort as the numbers do.
                    let key = |at: usize| (!values[at].abs().to_bits(), at);
                    let mut keys: Vec<_> = span.clone().map(key).collect();
                    keys.sort_unstable();
                    order.extend(keys.iter().map(|key| key.1));
                    span.clone().for_each(|at| sizes[at] = values[order[at]].abs());
                }
                Sizes::SingularValues(rows) => {
                    let matrix = ArrayView2::from_shape((rows, own.len() / rows), own);
                    let svd = factors.insert(svd(matrix.expect("a cell holds whole rows"))?);
                    sizes.iter_mut().zip(&svd.values).for_each(|(size, value)| *size = *value);
                }
            }
        }
        Ok(Self { ball, kind, cells, values, sizes, order, svd: factors })
    }

    fn each(&self) -> impl Iterator<Item = (&Cell, &[f64])> {
        self.cells.iter().map(|cell| (cell, &self.sizes[cell.span.clone()]))
    }

    /// Each cell's norm.
    pub fn norms(&self) -> impl Iterator<Item = f64> {
        self.each().map(|(cell, sizes)| self.ball.norm(sizes, cell.weight))
    }

    /// Each cell's dual norm.
    fn duals(&self) -> impl Iterator<Item = f64> {
        self.each().map(|(cell, sizes)| self.ball.dual(sizes, cell.weight))
    }

    /// The greatest inner product of the values with an atom of any cell.
    pub fn dual(&self) -> f64 {
        self.duals().fold(0.0, f64::max)
    }

    /// The atom that attains [`Self::dual`], or zeros if that is zero.
    pub fn best_atom(&self) -> Vec<f64> {
        let (mut sizes, dual) = (vec![0.0; self.sizes.len()], self.dual());
        let best = self.each().zip(self.duals()).find(|(_, own)| *own == dual && dual > 0.0);
        if let Some(((cell, own), _)) = best {
            let atom = &mut sizes[cell.span.clone()];
            self.ball.best_atom(own, cell.weight, atom);
            let norm = self.ball.norm(atom, cell.weight);
            atom.iter_mut().for_each(|size| *size /= norm);
        }
        self.rebuild(&sizes)
    }

    /// The values as a sum of atoms: each one's cell, and its values there.
    pub fn atoms(&self) -> Vec<(usize, Vec<f64>)> {
        let mut atoms = Vec::new();
        for (number, (cell, own)) in self.each().enumerate() {
            for run in self.ball.runs(own) {
                let (mut sizes, mut values) = (vec![0.0; own.len()], vec![0.0; own.len()]);
                sizes[run.clone()].copy_from_slice(&own[run]);
                self.rebuild_cell(cell, &sizes, &mut values);
                atoms.push((number, values));
            }
        }
        atoms
    }

    /// The singular pairs, or clusters, of a ball that has one cell.
    pub fn rank(&self) -> usize {
        self.each().map(|(_, sizes)| self.ball.runs(sizes).len()).sum()
    }

    /// Leaves out the singular values after the first `rank`.
    pub fn limit_rank(&mut self, rank: usize) {
        if self.svd.is_some() {
            self.sizes.iter_mut().skip(rank).for_each(|size| *size = 0.0);
        }
    }

    /// Values with the same directions and these sizes.
    fn rebuild(&self, sizes: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; sizes.len()];
        for cell in self.cells {
            self.rebuild_cell(cell, &sizes[cell.span.clone()], &mut out[cell.span.clone()]);
        }
        out
    }

    fn rebuild_cell(&self, Cell { span, .. }: &Cell, sizes: &[f64], out: &mut [f64]) {
        if sizes.iter().all(|&size| size == 0.0) {
            return;
        }
        match (self.kind, &self.svd) {
            (_, Some(Svd { left, right, .. })) => {
                let rank = sizes.iter().rposition(|&size| size > 0.0).map_or(0, |last| last + 1);
                let scaled = &left.slice(s![.., ..rank]) * &aview1(&sizes[..rank]);
                let matrix = product(scaled.view(), right.slice(s![.., ..rank]).t());
                out.iter_mut().zip(&matrix).for_each(|(out, x)| *out = *x);
            }
            (Sizes::Length | Sizes::PositivePart, _) => {
                let ratio = sizes[0] / self.sizes[span.start];
                out.iter_mut()
                    .zip(&self.values[span.clone()])
                    .for_each(|(out, x)| *out = x * ratio);
            }
            _ => {
                for (&at, size) in self.order[span.clone()].iter().zip(sizes).filter(|x| *x.1 > 0.0)
                {
                    out[at - span.start] = size.copysign(self.values[at]);
                }
            }
        }
    }

    /// Minimises `Σ ‖z_c − values_c‖² / (2 steps_c)` over the cells c, under the regulariser.
    /// A bound's multiplier is sought from `guess`.
    pub fn shrink(&self, steps: &[f64], regulariser: Regulariser, guess: f64) -> Shrunk {
        let (mut sizes, mut pools) = (vec![0.0; self.sizes.len()], Pools::new());
        let mut norm_at = |multiplier: f64| {
            let all = (self.cells, &self.sizes[..]);
            self.ball.shrink_cells(all, (steps, multiplier), &mut sizes, &mut pools)
        };
        let (multiplier, most) = match regulariser {
            Regulariser::Penalty(penalty) => (penalty, None),
            Regulariser::Bound(bound) => match self.norms().sum::<f64>() {
                norm if norm <= bound => (0.0, None),
                norm => {
                    let all = self.duals().enumerate().map(|(number, dual)| dual / steps[number]);
                    let ends = [(0.0, norm), (all.fold(0.0, f64::max), 0.0)];
                    (root(&mut norm_at, bound, ends, guess), Some(bound))
                }
            },
        };
        let mut norm = norm_at(multiplier);
        if let Some(bound) = most.filter(|_| norm > 0.0) {
            sizes.iter_mut().for_each(|size| *size *= bound / norm);
            norm = bound;
        }
        Shrunk { values: self.rebuild(&sizes), norm, multiplier }
    }
}

/// Where a falling function meets `level`, between two points on either side of it. The function
/// is piecewise linear, or nearly, so secants from a good guess end in a few steps.
fn root(
    mut function: impl FnMut(f64) -> f64,
    level: f64,
    [mut above, mut below]: [(f64, f64); 2],
    guess: f64,
) -> f64 {
    let (mut last, mut next) = (above, guess);
    for round in 0..200 {
        if !(above.0 < next && next < below.0) || round % 8 == 7 {
            next = 0.5 * (above.0 + below.0);
        }
        let point = (next, function(next));
        if (point.1 - level).abs() <= 1e-14 * level {
            return next;
        }
        *(if point.1 > level { &mut above } else { &mut below }) = point;
        if below.0 - above.0 <= f64::EPSILON * below.0 {
            break;
        }
        next += (level - point.1) * (point.0 - last.0) / (point.1 - last.1);
        if point.1 > 0.0 && (next - point.0).abs() <= f64::EPSILON * point.0 {
            return point.0;
        }
        last = point;
    }
    above.0
}
