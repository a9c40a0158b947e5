//! The quadratic model of the objective over one group, and its constrained, damped minimum.
//!
//! An atom's variables are its weight, the moves of its coefficients at right angles to their
//! direction, and its parameters. The norm is then linear in the first and curved in the second.

use std::ops::Range;

use super::{Atom, Fit, groups::Group};
use crate::{
    Patch, Response, Window,
    kernels::{Cholesky, add_scaled, dot, zeros},
    search::{score_hessian, score_slopes},
};

/// The products of long columns are taken this many observations at a time, which stay in the cache.
const BAND: usize = 1024;

/// Vector `k` of an orthonormal basis whose first vector is `direction`: a Householder reflection.
pub(super) fn basis(direction: &[f64], k: usize) -> Vec<f64> {
    if k == 0 {
        return direction.to_vec();
    }
    let mut mirror = direction.to_vec();
    mirror[0] += 1f64.copysign(direction[0]);
    let scale = -mirror[k] / mirror[0].abs();
    mirror.iter().enumerate().map(|(j, x)| scale * x + f64::from(u8::from(j == k))).collect()
}

/// Columns of the Jacobian on a window, each stored from its first value to its last.
struct Columns {
    window: Window,
    starts: Vec<usize>,
    values: Vec<Vec<f64>>,
}

impl Columns {
    fn push<'a>(&mut self, on: Window, terms: impl Iterator<Item = (&'a [f64], f64)>) {
        let span = on.span(self.window);
        let mut values = zeros(span.len());
        terms.for_each(|(part, scale)| on.add_strided(self.window.cols, scale, part, &mut values));
        self.starts.push(span.start);
        self.values.push(values);
    }

    /// The values that a column has in a range of the window's, and the place of the first.
    fn part(&self, column: usize, range: Range<usize>) -> (usize, &[f64]) {
        let (start, values) = (self.starts[column], &self.values[column]);
        let (first, end) =
            (range.start.max(start), range.end.saturating_sub(start).min(values.len()));
        (first, values.get(first - start..end).unwrap_or_default())
    }
}

pub(super) struct System {
    size: usize,
    /// The variables of each live atom. Those of the free columns come after them all.
    pub(super) stride: usize,
    atoms: usize,
    gradient: Vec<f64>,
    /// Gauss and Newton's part of the Hessian, on and below the diagonal.
    hessian: Vec<f64>,
    /// The whole Hessian, where it has been computed.
    exact: Option<Vec<f64>>,
    /// The least and the greatest step.
    limits: Vec<(f64, f64)>,
    /// Under a bound, how much the norm may grow.
    slack: Option<f64>,
}

impl Fit<'_> {
    /// The model over free columns alone, in an image. Each covers only some of it, and meets few others.
    fn system_of_patches(&self, columns: &[Patch]) -> System {
        let (frame, at, size) = (self.field.frame, &self.field.at, columns.len());
        let gradient = columns
            .iter()
            .map(|column| column.window.dot(frame, &column.values, &at.gradient))
            .collect();
        // A background is smooth, and a step needs its curvature only roughly, unless it is to be the last.
        let step = if self.negligible() > 0.0 && frame.rows >= 32 { 4 } else { 1 };
        let entry = |k: usize| match (k / size, k % size) {
            (i, j) if j <= i => columns[i].product(&columns[j], (frame, &at.curvature), step),
            _ => 0.0,
        };
        let (hessian, limits) =
            ((0..size * size).map(entry).collect(), vec![(f64::MIN, f64::MAX); size]);
        System { size, stride: 1, atoms: 0, gradient, hessian, exact: None, limits, slack: None }
    }

    /// The model at a group's present state, over its weights and, if `moving`, its parameters.
    pub(super) fn system(&self, group: &Group, moving: bool) -> Option<System> {
        let (model, frame) = (self.problem.model, self.field.frame);
        let (channels, axes) = (model.channels(), if moving { model.axes() } else { &[] });
        let window = self.extent(&[group])?;
        if group.atoms.is_empty() && frame.rows > 2 && !self.field.is_coupled() {
            return Some(self.system_of_patches(&self.problem.free[group.columns.clone()]));
        }
        let count = group.atoms.len() * (channels + axes.len()) + group.free.len();
        let mut columns = Columns {
            window,
            starts: Vec::with_capacity(count),
            values: Vec::with_capacity(count),
        };
        let mut limits = Vec::with_capacity(count);
        let unlimited = (f64::MIN, f64::MAX);
        let keeps_sign = !model.is_signed() || self.penalty() > 0.0 || group.budget.is_some();
        for atom in group.live() {
            let (response, coefficients) = (&atom.response, atom.coefficients());
            for k in 0..channels {
                columns.push(response.window, response.blocks(0).zip(basis(&atom.direction, k)));
                limits.push(if k == 0 && keeps_sign {
                    (-atom.weight, f64::MAX)
                } else {
                    unlimited
                });
            }
            for (a, axis) in axes.iter().enumerate() {
                columns.push(
                    response.window,
                    response.blocks(a + 1).zip(coefficients.iter().copied()),
                );
                let ((down, up), reach) = (axis.room(atom.theta[a]), response.reach(a));
                limits.push((down.max(-reach), up.min(reach)));
            }
        }
        for column in &self.problem.free[group.columns.clone()] {
            columns.push(column.window, [(&column.values[..], 1.0)].into_iter());
            limits.push(unlimited);
        }

        let (size, stride, atoms) = (limits.len(), channels + axes.len(), group.live().count());
        let [slopes, curvature] =
            [&self.field.at.gradient, &self.field.at.curvature].map(|all| window.view(frame, all));
        let (mut gradient, mut hessian) = (zeros(size), zeros(size * size));
        let band = match window.size() > 8 * BAND && !self.field.is_coupled() {
            true => BAND,
            false => window.size(),
        };
        let mut curved = Vec::with_capacity(band);
        for first in (0..window.size()).step_by(band) {
            for i in 0..size {
                let (start, values) = columns.part(i, first..first + band);
                let Some(slopes) = slopes.get(start..) else { continue };
                gradient[i] += dot(values, slopes);
                self.field.hessian_product(&curvature[start..], values, &mut curved);
                for j in 0..=i {
                    let (other, values) = columns.part(j, start..first + band);
                    hessian[i * size + j] +=
                        dot(curved.get(other - start..).unwrap_or_default(), values);
                }
            }
        }

        let slack = group.budget.map(|budget| budget - group.norm());
        let pull: f64 = group.live().zip(0..).map(|(a, k)| -a.weight * gradient[k * stride]).sum();
        let is_tight = slack.is_some_and(|slack| slack <= 1e-6 * group.norm());
        let multiplier = if is_tight { (pull / group.norm()).max(0.0) } else { self.penalty() };
        for (atom, first) in group.live().zip((0..).step_by(stride)) {
            gradient[first] += self.penalty();
            (first + 1..first + channels)
                .for_each(|i| hessian[i * size + i] += multiplier / atom.weight);
        }
        Some(System { size, stride, atoms, gradient, hessian, exact: None, limits, slack })
    }

    /// Adds the terms that Gauss and Newton leave out, which matter where the residual is large.
    pub(super) fn complete(&self, system: &mut System, group: &Group) {
        let (model, gradient) = (self.problem.model, &self.field.at.gradient);
        let (channels, count, size) = (model.channels(), model.axes().len(), system.size);
        let mut exact = system.hessian.clone();
        for (atom, first) in group.live().zip((0..).step_by(system.stride)) {
            let slopes = |at: &Response| score_slopes(model, at, &atom.direction, gradient);
            let hessian = score_hessian(model, &atom.theta, &slopes(&atom.response), slopes);
            for a in 0..count {
                let row = &mut exact[(first + channels + a) * size + first..];
                let pulls = atom.response.pulls(a + 1, self.field.frame, gradient);
                (0..channels).for_each(|k| row[k] -= dot(&pulls, &basis(&atom.direction, k)));
                add_scaled(&mut row[channels..=channels + a], -atom.weight, &hessian[a * count..]);
            }
        }
        // Where the first derivative vanishes, only these terms say how far a variable may go.
        for i in (0..size * size).step_by(size + 1) {
            system.hessian[i] += (exact[i] - system.hessian[i]).abs();
        }
        system.exact = Some(exact);
    }

    /// The group after a step, brought within its budget.
    pub(super) fn stepped(&self, group: &Group, stride: usize, step: &[f64]) -> Group {
        let (model, mut next) = (self.problem.model, group.clone());
        let (steps, free) = step.split_at(step.len() - group.free.len());
        add_scaled(&mut next.free, 1.0, free);
        let live = next.atoms.iter_mut().filter(|atom| atom.is_live());
        for (atom, step) in live.zip(steps.chunks_exact(stride)) {
            let (turns, moves) = step.split_at(model.channels());
            let mut coefficients = zeros(turns.len());
            for (k, turn) in turns.iter().enumerate() {
                let length = if k == 0 { atom.weight + turn } else { *turn };
                add_scaled(&mut coefficients, length, &basis(&atom.direction, k));
            }
            atom.set_coefficients(coefficients);
            if Atom::is_live(atom) && moves.iter().any(|&by| by != 0.0) {
                let mut theta = atom.theta.clone();
                for ((value, by), axis) in theta.iter_mut().zip(moves).zip(model.axes()) {
                    *value = axis.confine(*value + by);
                }
                atom.move_to(model, theta);
            }
        }
        if let Some(budget) = group.budget.filter(|&budget| next.norm() > budget) {
            let share = budget / next.norm();
            next.atoms.iter_mut().for_each(|atom| atom.weight *= share);
        }
        next
    }
}

impl System {
    fn is_weight(&self, i: usize) -> bool {
        i < self.atoms * self.stride && i.is_multiple_of(self.stride)
    }

    fn diagonal(&self, i: usize) -> f64 {
        self.hessian[i * self.size + i]
    }

    /// The variables that cannot move downhill.
    fn held(&self) -> Vec<Option<f64>> {
        let is_held = |i: usize| {
            let ((down, up), slope) = (self.limits[i], self.gradient[i]);
            self.diagonal(i) <= 0.0 || down >= 0.0 && slope >= 0.0 || up <= 0.0 && slope <= 0.0
        };
        (0..self.size).map(|i| is_held(i).then_some(0.0)).collect()
    }

    /// The damped step, and the fall that the model promises. The whole Hessian is used where it
    /// is at hand and positive definite.
    pub(super) fn step(&self, damping: f64) -> Option<(Vec<f64>, f64)> {
        let exact = self.exact.as_ref().and_then(|exact| self.minimise(exact, damping));
        exact.or_else(|| self.minimise(&self.hessian, damping))
    }

    /// Variables that would cross a limit are held at it, the first to cross first, and the rest
    /// are solved for again.
    fn minimise(&self, hessian: &[f64], damping: f64) -> Option<(Vec<f64>, f64)> {
        let entry = |i: usize, j: usize| hessian[i.max(j) * self.size + i.min(j)];
        let times = |i: usize, step: &[f64]| -> f64 {
            step.iter().enumerate().filter(|at| *at.1 != 0.0).map(|(j, x)| entry(i, j) * x).sum()
        };
        let (mut held, mut step) = (self.held(), Vec::new());
        for _ in 0..8 {
            let free: Vec<usize> = (0..self.size).filter(|&i| held[i].is_none()).collect();
            step = held.iter().map(|at| at.unwrap_or(0.0)).collect();
            let factor = Cholesky::new(free.len(), |a, b| {
                entry(free[a], free[b])
                    + if a == b { damping * self.diagonal(free[a]) } else { 0.0 }
            })?;
            let downhill = free.iter().map(|&i| -self.gradient[i] - times(i, &step)).collect();
            free.iter().zip(factor.solve(downhill)).for_each(|(&i, x)| step[i] = x);

            let growth: f64 = step.iter().step_by(self.stride).take(self.atoms).sum();
            if let Some(slack) = self.slack.filter(|&slack| growth > slack) {
                let normal: Vec<f64> = free.iter().map(|&i| self.is_weight(i).into()).collect();
                let give = factor.solve(normal.clone());
                let multiplier = (growth - slack) / dot(&give, &normal).max(f64::MIN_POSITIVE);
                free.iter().zip(give).for_each(|(&i, x)| step[i] -= multiplier * x);
            }

            let within = |i: usize| step[i].max(self.limits[i].0).min(self.limits[i].1);
            let crossing = free.iter().filter(|&&i| within(i) != step[i]);
            let crossing: Vec<_> = crossing.map(|&i| (i, within(i) / step[i])).collect();
            let Some(first) = crossing.iter().map(|at| at.1).reduce(f64::min) else { break };
            for &(i, _) in crossing.iter().rev().filter(|at| at.1 <= 1.5 * first) {
                if self.is_weight(i) {
                    held[i..i + self.stride].fill(Some(0.0));
                }
                held[i] = Some(within(i));
            }
        }
        step.iter_mut().zip(&self.limits).for_each(|(x, at)| *x = x.max(at.0).min(at.1));
        let along = |i: usize| step[i] * (self.gradient[i] + 0.5 * times(i, &step));
        let fall = -(0..self.size).map(along).sum::<f64>();
        fall.is_finite().then_some((step, fall))
    }

    /// The columns of `L⁻¹` for some variables, where the Hessian is `L Lᵀ`. Their inner products are
    /// those variables' covariances when all else is fitted again.
    pub(super) fn whitened(&self, variables: impl Iterator<Item = usize>) -> Option<Vec<Vec<f64>>> {
        let factor = Cholesky::new(self.size, |i, j| match self.hessian[i * self.size + j] {
            entry if i != j => entry,
            entry if entry > 0.0 => entry * (1.0 + 1e-11),
            _ => 1.0,
        })?;
        let column = |variable: usize| {
            let mut unit = zeros(self.size);
            unit[variable] = 1.0;
            factor.whiten(&mut unit);
            unit
        };
        Some(variables.map(column).collect())
    }

    /// For each live atom, the variance of its weight. The model's cost of removing the atom is its
    /// squared weight over twice this.
    pub(super) fn variances(&self) -> Vec<f64> {
        match self.whitened((0..self.atoms).map(|atom| atom * self.stride)) {
            Some(columns) => columns.iter().map(|column| dot(column, column)).collect(),
            None => vec![f64::MAX; self.atoms],
        }
    }
}
