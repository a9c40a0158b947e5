//! The inner solver: accelerated proximal steps on all the bases' values.
//!
//! This is FISTA (Beck and Teboulle, 2009) with restarts (O'Donoghue and Candès, 2015), in a
//! [`Metric`] that follows the columns' sizes. The loss is quadratic, so the gradient at the extrapolated point and the
//! test of the step length both follow from the one Hessian product that a step takes.

use cogent_common::Result;
use ndarray::{Array1, Zip};

use super::{
    Linear,
    metric::Metric,
    quadratic::{Layout, Position, Quadratic},
};

// These six values are judgements that no measurement on record supports.
/// The steps between two looks at the gap.
const GAP_PERIOD: usize = 5;
/// Fewer steps than this seldom meet a target.
const FEWEST_STEPS: usize = 25;
/// Each step tries a curvature this much lower than the last.
const RELAXATION: f64 = 0.95;
/// How much shorter the steps of an exact fit get, once its gap is met.
const POLISH: f64 = 1e-4;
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
    /// At most `steps` proximal steps. Where those are not counted, a faster method may take over.
    pub(super) fn improve(
        &mut self,
        quadratic: &mut Quadratic,
        steps: usize,
        target: Target,
    ) -> Result<()> {
        let cost = self.design.tasks() * self.point.working.cost(&self.design);
        let is_free = steps == usize::MAX;
        if is_free && self.descend_coordinates(quadratic, target)? {
            return Ok(());
        }
        let Some(exact) = self.exact_cost(quadratic).filter(|_| is_free) else {
            return self.accelerate(quadratic, steps, target, cost).map(drop);
        };
        // Proximal steps get as long as the exact method would take, so the two together take at most
        // twice as long as the better one.
        let steps = exact / (1 + cost + VALUE_COST * quadratic.at.values.len());
        if steps < FEWEST_STEPS || !self.accelerate(quadratic, steps, target, cost)? {
            self.solve_exactly(quadratic)?;
        }
        Ok(())
    }

    /// Says whether the steps met the target. A Hessian product has this `cost`.
    fn accelerate(
        &mut self,
        quadratic: &mut Quadratic,
        steps: usize,
        target: Target,
        cost: usize,
    ) -> Result<bool> {
        let Quadratic { layouts, at } = quadratic;
        let steps =
            steps.min((WORK / (1 + cost + VALUE_COST * at.values.len())).clamp(100, 200_000));

        let mut metric = Metric::new(self, layouts, cost);
        // The scaled Hessian's trace bounds its norm, whatever rounding has made of the estimate.
        self.point.curvature = self.point.curvature.min(1.0 + at.values.len() as f64);
        let (mut before, mut momentum) = (at.clone(), 1.0_f64);
        let (mut first, mut shortest, mut polishing) = (None, (f64::MAX, 0), None);
        for step in 0..steps {
            let grown = 0.5 + (0.25 + momentum * momentum).sqrt();
            let ahead = |now: &Array1<f64>, before: &Array1<f64>| {
                let share = (momentum - 1.0) / grown;
                Zip::from(now).and(before).map_collect(|now, before| now + share * (now - before))
            };
            let (from, slopes) =
                (ahead(&at.values, &before.values), ahead(&at.slopes, &before.slopes));
            let curvature = self.point.curvature;
            let (values, norms) = metric.step(self, layouts, &from, &slopes)?;
            let (change, stride) = (&values - &at.values, &values - &from);
            let image = self.curve(layouts, &change)?;
            let next = at.moved(values, image.view(), norms);

            let pushed = metric.apply(&stride);
            let length = pushed.dot(&stride);
            if length <= (4.0 * f64::EPSILON).powi(2) * metric.apply(&from).dot(&from) {
                *at = next;
                return Ok(true);
            }
            let met = stride.dot(&(slopes - &next.slopes)) / length;
            self.point.curvature =
                if met > curvature { 1.2 * met } else { (RELAXATION * curvature).max(1.1 * met) };
            let rise = self.objective_at(&next) - self.objective_at(at);
            let noise = 1e-13 * (at.loss.abs() + at.slopes.dot(&at.values).abs());
            if rise > noise || (met > curvature && rise > -noise) {
                if momentum == 1.0 {
                    self.point.curvature = self.point.curvature.max(1.5 * curvature);
                }
                (before, momentum) = (at.clone(), 1.0);
                continue;
            }
            momentum = if pushed.dot(&change) < 0.0 { 1.0 } else { grown };
            before = std::mem::replace(at, next);

            let size = curvature * length.sqrt();
            if size < shortest.0 {
                shortest = (size, step);
            }
            // An exact fit passes the test of the gap long before x is accurate, so it is taken further.
            if polishing.is_none()
                && at.loss <= 2.0 * target.gap
                && target.gap < 1e-9 * self.point.origin.0
            {
                polishing = Some((POLISH * size, 3 * step + 100));
            }
            let done = match polishing {
                Some((least, last)) => size <= least || step >= last,
                None => {
                    size <= target.reduction * *first.get_or_insert(size)
                        || (step % GAP_PERIOD == GAP_PERIOD - 1
                            && self.gap_within(layouts, at)? <= target.gap)
                }
            };
            if done || step > 2 * shortest.1 + 1000 {
                return Ok(done);
            }
        }
        Ok(false)
    }

    /// The duality gap of the problem that has only the present cells.
    fn gap_within(&self, layouts: &[Layout], at: &Position) -> Result<f64> {
        let duals = self.read_parts(layouts, &at.slopes, |slopes| slopes.dual())?;
        let parts = self.point.bases.iter().map(|basis| basis.regulariser).zip(duals);
        // The quadratic's value is a difference, and means nothing below its rounding.
        let floor = 1e-14 * self.point.fit.loss;
        // Another loss's quadratic may fall below zero, which that loss's bound takes to be its least.
        let loss = if self.design.data.loss.is_squares() {
            at.loss
        } else {
            at.loss.max(0.5 * self.point.fit.loss)
        };
        let bound = self.lower_bound(loss, at.slopes.dot(&at.values), parts);
        Ok((self.objective_at(at) + (loss - at.loss) - bound).max(floor))
    }
}
