//! Local descent: L-BFGS on the atoms' vectors, with the best weights at every trial (variable
//! projection). The weights stay feasible, so bounds and penalties are treated alike.

use std::collections::VecDeque;

use cogent_common::{Result, solver::Iterate};
use ndarray::{Array2, Axis, Zip, s};

use super::{FASTEST, iterate::Tensor};

// These four values are judgements that no measurement on record supports.
const MEMORY: usize = 10;
const HALVINGS: usize = 12;
/// No vector moves further than this in one step.
const LONGEST_MOVE: f64 = 1.0;
/// Descent ends with a step that gains less than this share of the objective.
const NEGLIGIBLE: f64 = 1e-11;

fn dot(a: &Array2<f64>, b: &Array2<f64>) -> f64 {
    Zip::from(a).and(b).fold(0.0, |sum, a, b| sum + a * b)
}

impl Tensor<'_> {
    /// Moves to the atoms along `vectors`, and returns the objective's gradient in them.
    fn visit(&mut self, vectors: &Array2<f64>) -> Result<Array2<f64>> {
        self.point.factors = vectors.clone();
        let lengths = self.problem.normalise(&mut self.point.factors);
        self.fit_weights(FASTEST.enhance_steps)?;
        let mut gradient = self.contract(self.point.factors.clone())?;
        for block in &self.problem.blocks {
            let (unit, mut own) = (
                self.point.factors.slice(s![block.clone(), ..]),
                gradient.slice_mut(s![block.clone(), ..]),
            );
            let radial = (&own * &unit).sum_axis(Axis(0));
            own -= &(&unit * &radial);
        }
        Ok(gradient * -(&self.point.weights * &self.point.signs) / lengths)
    }

    /// The inverse of what the Hessian's diagonal would be if the atoms were flat.
    fn preconditioner(&self) -> Array2<f64> {
        let (problem, weights) = (self.problem, &self.point.weights);
        let cells: f64 = problem
            .blocks
            .iter()
            .map(|block| (block.len() as f64).powi(problem.repeats()))
            .product();
        let floor = weights.fold(0.0, |most: f64, &weight| most.max(1e-6 * weight));
        let mut inverse = Array2::zeros(self.point.factors.dim());
        for block in &problem.blocks {
            for row in block.clone() {
                let density = problem.counts[row].max(1.0) * block.len() as f64 / cells;
                inverse
                    .row_mut(row)
                    .assign(&weights.mapv(|weight| 1.0 / (density * weight.max(floor).powi(2))));
            }
        }
        inverse
    }

    pub(super) fn move_atoms(&mut self, rounds: usize) -> Result<()> {
        if rounds == 0 || self.point.weights.sum() == 0.0 {
            return Ok(());
        }
        let mut vectors = self.point.factors.clone();
        let mut gradient = self.visit(&vectors)?;
        let mut history: VecDeque<(Array2<f64>, Array2<f64>)> = VecDeque::new();
        for _ in 0..rounds {
            let (mut direction, inverse) = (-&gradient, self.preconditioner());
            let mut shares = Vec::new();
            for (moved, turned) in &history {
                let share = dot(moved, &direction) / dot(moved, turned);
                direction.scaled_add(-share, turned);
                shares.push(share);
            }
            let latest = history.front();
            direction *= &inverse;
            direction *= latest.map_or(1.0, |(moved, turned)| {
                dot(moved, turned) / dot(turned, &(turned * &inverse))
            });
            for ((moved, turned), share) in history.iter().zip(shares).rev() {
                let back = dot(turned, &direction) / dot(moved, turned);
                direction.scaled_add(share - back, moved);
            }

            let (start, objective, slope) =
                (self.point.clone(), self.objective(), dot(&gradient, &direction));
            let longest = cogent_kernels::dense::column_norms(direction.view())
                .fold(0.0, |a: f64, &b| a.max(b));
            let (mut length, mut found) = ((LONGEST_MOVE / longest).min(1.0), None);
            for _ in (0..HALVINGS).take_while(|_| slope < 0.0 && longest.is_finite()) {
                let moved = &direction * length;
                let next = self.visit(&(&vectors + &moved))?;
                if self.objective() <= objective + 1e-4 * length * slope {
                    found = Some((moved, next));
                    break;
                }
                (self.point, length) = (start.clone(), 0.3 * length);
            }
            let Some((moved, next)) = found else { break };
            vectors += &moved;
            let turned = &next - &std::mem::replace(&mut gradient, next.clone());
            if dot(&moved, &turned) > 0.0 {
                history.push_front((moved, turned));
                history.truncate(MEMORY);
            }
            if objective - self.objective() <= NEGLIGIBLE * objective
                || self.objective() <= 1e-28 * self.scale()
            {
                break;
            }
        }
        Ok(())
    }
}
