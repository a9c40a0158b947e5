//! The exact minimum of a quadratic under an ℓ1 bound or penalty, by an active set (Osborne, Presnell
//! and Turlach, 2000). Its work does not depend on the quadratic's condition: with k values in use
//! it takes k³ / 6 multiplications, and then about 3 k² for each value that comes or goes.

use cogent_common::solver::Regulariser;
use ndarray::{Array1, ArrayView2, aview1};

/// This share of the diagonal is added to it. The step for a dependent column is then long instead of
/// undefined, and ends where some value reaches zero.
const RIDGE: f64 = 1e-13;
/// A value comes in if it gains this share of the objective's scale, which is more than rounding.
const LEAST_GAIN: f64 = 1e-29;

/// The values in use, each with its sign and its row of the Cholesky factor of their Hessian.
#[derive(Default)]
struct Active {
    members: Vec<(usize, f64)>,
    lower: Vec<Vec<f64>>,
}

impl Active {
    /// Replaces `x` by `L⁻¹ x`.
    fn whiten(&self, x: &mut [f64]) {
        for (at, row) in self.lower.iter().enumerate() {
            x[at] = (x[at] - aview1(&row[..at]).dot(&aview1(&x[..at]))) / row[at];
        }
    }

    /// Replaces `x` by `L⁻ᵀ x`.
    fn unwhiten(&self, x: &mut [f64]) {
        for (at, row) in self.lower.iter().enumerate().rev() {
            x[at] /= row[at];
            let solved = x[at];
            x[..at].iter_mut().zip(row).for_each(|(x, entry)| *x -= solved * entry);
        }
    }

    fn push(&mut self, hessian: ArrayView2<f64>, value: usize, sign: f64) {
        let mut row = Vec::from_iter(self.members.iter().map(|own| hessian[(value, own.0)]));
        self.whiten(&mut row);
        let diagonal = hessian[(value, value)].max(1e-150);
        row.push(((diagonal - aview1(&row).dot(&aview1(&row))).max(0.0) + RIDGE * diagonal).sqrt());
        self.lower.push(row);
        self.members.push((value, sign));
    }

    /// Givens rotations make the rows below triangular again.
    fn remove(&mut self, place: usize) {
        self.members.remove(place);
        self.lower.remove(place);
        let mut rotations: Vec<(f64, f64)> = Vec::new();
        for (at, row) in self.lower.iter_mut().enumerate().skip(place) {
            for (k, (cos, sin)) in (place..).zip(&rotations) {
                (row[k], row[k + 1]) =
                    (cos * row[k] + sin * row[k + 1], cos * row[k + 1] - sin * row[k]);
            }
            let length = row[at].hypot(row[at + 1]);
            rotations.push((row[at] / length, row[at + 1] / length));
            row[at] = length;
            row.pop();
        }
    }

    /// Newton's step for the values in use, and its multiplier.
    fn step(
        &self,
        values: &[f64],
        slopes: &Array1<f64>,
        regulariser: Regulariser,
    ) -> (Vec<f64>, f64) {
        let whitened = |of: &dyn Fn(usize, f64) -> f64| {
            let mut own = Vec::from_iter(self.members.iter().map(|&(at, sign)| of(at, sign)));
            self.whiten(&mut own);
            own
        };
        let multiplier = match regulariser {
            Regulariser::Penalty(penalty) => penalty,
            Regulariser::Bound(_) if self.members.is_empty() => 0.0,
            Regulariser::Bound(bound) => {
                let (pull, signs) = (whitened(&|at, _| slopes[at]), whitened(&|_, sign| sign));
                let (signs, room) = (aview1(&signs), bound - aview1(values).abs().sum());
                ((signs.dot(&aview1(&pull)) - room.max(0.0)) / signs.dot(&signs)).max(0.0)
            }
        };
        let mut step = whitened(&|at, sign| slopes[at] - multiplier * sign);
        self.unwhiten(&mut step);
        (step, multiplier)
    }
}

/// Moves feasible `values` to the minimum, where `slopes` is the downhill direction at them. Unless
/// they are `signed`, none is negative. `scale` is the size of the objective.
pub(crate) fn minimise(
    hessian: ArrayView2<f64>,
    (values, mut slopes): (&mut [f64], Array1<f64>),
    (regulariser, signed): (Regulariser, bool),
    scale: f64,
) {
    let (mut active, mut is_out) = (Active::default(), vec![true; values.len()]);
    for (at, value) in values.iter().enumerate().filter(|(_, value)| **value != 0.0) {
        active.push(hessian, at, value.signum());
        is_out[at] = false;
    }
    // A value seldom comes in twice, so only rounding could use up these steps.
    for _ in 0..8 * values.len() + 8 {
        let (step, multiplier) = active.step(values, &slopes, regulariser);
        let moves = || active.members.iter().zip(&step);
        let mut image = Array1::zeros(values.len());
        moves().for_each(|(own, &by)| image.scaled_add(by, &hessian.row(own.0)));
        let (gain, curvature) = moves().fold((0.0, 0.0), |sums, (&(at, sign), by)| {
            (sums.0 + by * (slopes[at] - multiplier * sign), sums.1 + by * image[at])
        });
        if !(gain + curvature).is_finite() {
            break;
        }
        let full = if curvature > 1.001 * gain { (gain / curvature).max(0.0) } else { 1.0 };
        let crossing = moves().enumerate().filter(|(_, (own, by))| own.1 * **by < 0.0);
        let reaches = crossing.map(|(place, (own, by))| (-values[own.0] / by, place));
        let blocked = reaches.filter(|own| own.0 <= full).min_by(|a, b| a.0.total_cmp(&b.0));
        let length = blocked.map_or(full, |own| own.0);
        moves().for_each(|(&(at, sign), by)| {
            values[at] = sign * (sign * (values[at] + length * by)).max(0.0)
        });
        slopes.scaled_add(-length, &image);
        if let Some((length, place)) = blocked {
            // One that cannot leave zero came in by rounding, and would only come again.
            let at = active.members[place].0;
            (values[at], is_out[at]) = (0.0, length > 0.0);
            active.remove(place);
            continue;
        }
        let gain = |at: usize| {
            let excess = if signed { slopes[at].abs() } else { slopes[at] } - multiplier;
            (excess > 0.0 && hessian[(at, at)] > 0.0)
                .then(|| (excess * excess / hessian[(at, at)], at))
        };
        let best = (0..values.len()).filter(|&at| is_out[at]).filter_map(gain);
        match best.max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((gain, at)) if gain > LEAST_GAIN * scale => {
                active.push(hessian, at, slopes[at].signum());
                is_out[at] = false;
            }
            _ => break,
        }
    }
    let norm = aview1(values).abs().sum();
    if let Regulariser::Bound(bound) = regulariser
        && norm > bound
    {
        values.iter_mut().for_each(|value| *value *= bound / norm);
    }
}

#[cfg(test)]
mod tests {
    use cogent_kernels::random::{normal_matrix, stream};

    use super::*;

    #[test]
    fn the_minimum_meets_its_conditions_with_repeated_and_too_many_columns() {
        let regularisers =
            [0.0, 0.02, 3.0].map(|size| [Regulariser::Penalty(size), Regulariser::Bound(size)]);
        for (seed, &regulariser) in (0..240).zip(regularisers.as_flattened().iter().cycle()) {
            let (mut random, signed) = (stream(seed, 0), seed / 6 % 2 == 0);
            let mut matrix = normal_matrix(&mut random, [8, 40][seed as usize / 12 % 2], 20) + 2.0;
            let first = matrix.column(0).to_owned();
            matrix.column_mut(7).assign(&first);
            let y = normal_matrix(&mut random, 1, matrix.nrows()).row(0).to_owned() + 1.0;
            let mut x = Array1::zeros(20);
            for _ in 0..2 {
                let slopes = (&y - matrix.dot(&x)).dot(&matrix);
                let point = (x.as_slice_mut().unwrap(), slopes);
                minimise(matrix.t().dot(&matrix).view(), point, (regulariser, signed), y.dot(&y));
            }
            let slopes = (&y - matrix.dot(&x)).dot(&matrix);
            let dual =
                slopes.fold(0.0, |most: f64, &own| most.max(if signed { own.abs() } else { own }));
            let (gap, excess) = match regulariser {
                Regulariser::Penalty(penalty) => {
                    (penalty * x.abs().sum() - slopes.dot(&x), dual - penalty)
                }
                Regulariser::Bound(bound) => (bound * dual - slopes.dot(&x), x.abs().sum() - bound),
            };
            assert!(gap.abs() < 1e-8 && excess < 1e-9, "{seed}: {gap} {excess}");
            assert!(signed || x.iter().all(|&x| x >= 0.0));
        }
    }
}
