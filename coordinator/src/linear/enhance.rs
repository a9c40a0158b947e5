//! The inner solver: accelerated proximal steps on all the bases' values.
//!
//! This is FISTA (Beck and Teboulle, 2009) with restarts (O'Donoghue and Candès, 2015), scaled by
//! each cell's curvature. The loss is quadratic, so the gradient at the extrapolated point and the
//! test of the step length both follow from the one Hessian product that a step takes.

use cogent_common::Result;
use ndarray::{Array1, Zip, s};

use super::{
    Linear,
    atoms::Spectrum,
    model::{Layout, Model, Position, dual_bound, part},
};

/// The steps between two looks at the gap.
const GAP_PERIOD: usize = 5;
/// Each step tries a curvature this much lower than the last.
const RELAXATION: f64 = 0.95;
/// Between two checks of limits and signals, the steps take about this many multiplications.
const WORK: usize = 20_000_000_000;
/// The multiplications that a step's other work is worth, for each value.
const VALUE_COST: usize = 400;

/// When the inner solver has done enough.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Target {
    /// The gap, within the bases, at which the whole solve may end.
    pub(super) gap: f64,
    /// The share of the first step's length at which a new forward step is worth more.
    pub(super) reduction: f64,
}

impl Linear<'_> {
    pub(super) fn improve(
        &mut self,
        model: &mut Model,
        steps: usize,
        target: Target,
    ) -> Result<()> {
        let Model { layouts, at } = model;
        let mut metric = Array1::zeros(at.values.len());
        for (_, basis, layout) in self.parts(layouts) {
            for (cell, &curvature) in basis.cells.iter().zip(&layout.curvatures) {
                metric
                    .slice_mut(s![layout.span.clone()])
                    .slice_mut(s![cell.span.clone()])
                    .fill(curvature);
            }
        }
        let scaled = |a: &Array1<f64>, b: &Array1<f64>| {
            Zip::from(a).and(b).and(&metric).fold(0.0, |sum, a, b, scale| sum + a * b * scale)
        };
        let cost = self.design.tasks() * self.point.working.cost(&self.design);
        let steps = steps.min((WORK / (1 + cost + VALUE_COST * metric.len())).clamp(100, 200_000));

        let mut multipliers: Vec<f64> = self.point.bases.iter().map(|basis| basis.dual).collect();
        let (mut before, mut momentum) = (at.clone(), 1.0_f64);
        let (mut first, mut shortest) = (None, (f64::MAX, 0));
        for step in 0..steps {
            let grown = 0.5 + (0.25 + momentum * momentum).sqrt();
            let ahead = |now: &Array1<f64>, before: &Array1<f64>| {
                let share = (momentum - 1.0) / grown;
                Zip::from(now).and(before).map_collect(|now, before| now + share * (now - before))
            };
            let (from, slopes) =
                (ahead(&at.values, &before.values), ahead(&at.slopes, &before.slopes));
            let curvature = self.point.curvature;
            let aim = Zip::from(&from)
                .and(&slopes)
                .and(&metric)
                .map_collect(|x, slope, scale| x + slope / (curvature * scale));
            let (values, norms) = self.shrink(layouts, &aim, &mut multipliers)?;
            let (change, stride) = (&values - &at.values, &values - &from);
            let image = self.curve(layouts, &change)?;
            let next = at.moved(values, image.view(), norms);

            let length = scaled(&stride, &stride);
            if length <= (4.0 * f64::EPSILON).powi(2) * scaled(&from, &from) {
                *at = next;
                break;
            }
            let met = stride.dot(&(slopes - &next.slopes)) / length;
            self.point.curvature =
                if met > curvature { 1.2 * met } else { (RELAXATION * curvature).max(1.1 * met) };
            let rise = self.objective_at(&next) - self.objective_at(at);
            let noise = 1e-13 * (at.loss.abs() + at.slopes.dot(&at.values).abs());
            if rise > noise || (met > curvature && rise > -noise) {
                (before, momentum) = (at.clone(), 1.0);
                continue;
            }
            momentum = if scaled(&stride, &change) < 0.0 { 1.0 } else { grown };
            before = std::mem::replace(at, next);

            let size = curvature * length.sqrt();
            if size < shortest.0 {
                shortest = (size, step);
            }
            let idle = step > 2 * shortest.1 + 1000;
            if idle
                || size <= target.reduction * *first.get_or_insert(size)
                || (step % GAP_PERIOD == GAP_PERIOD - 1
                    && self.gap_within(layouts, at)? <= target.gap)
            {
                break;
            }
        }
        Ok(())
    }

    /// The proximal step from `aim`, and each part's norm after it.
    fn shrink(
        &self,
        layouts: &[Layout],
        aim: &Array1<f64>,
        multipliers: &mut [f64],
    ) -> Result<(Array1<f64>, Vec<f64>)> {
        let (mut values, mut norms) = (Vec::with_capacity(aim.len()), Vec::new());
        for ((set, basis, layout), multiplier) in self.parts(layouts).zip(multipliers) {
            let mut spectrum = Spectrum::new(&set.ball, &basis.cells, part(aim, layout))?;
            spectrum.limit_rank(self.problem.settings.max_atoms);
            let steps: Vec<f64> =
                layout.curvatures.iter().map(|own| (self.point.curvature * own).recip()).collect();
            let shrunk = spectrum.shrink(|cell| steps[cell], basis.regulariser, *multiplier);
            values.extend(shrunk.values);
            norms.push(shrunk.norm);
            *multiplier = shrunk.multiplier;
        }
        Ok((values.into(), norms))
    }

    /// The duality gap of the problem that has only the present cells.
    fn gap_within(&self, layouts: &[Layout], at: &Position) -> Result<f64> {
        let duals = self.read_parts(layouts, &at.slopes, |slopes| slopes.dual())?;
        let parts = self.point.bases.iter().map(|basis| basis.regulariser).zip(duals);
        // The quadratic's value is a difference, and means nothing below its rounding.
        let floor = 1e-12 * self.point.fit.loss;
        Ok((self.objective_at(at) - dual_bound(at.loss, at.slopes.dot(&at.values), parts))
            .max(floor))
    }
}
