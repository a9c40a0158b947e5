//! The point, its weights, and the steps of the outer loop.

use cogent_common::{
    Result,
    fold::Fold,
    require,
    shards::{Reply, Request, Shards},
    solver::{Forward, Iterate, Regulariser, Settings, Status, Truncation, yardstick},
    tensor::{Ask, Decomposition, Pass},
    weights::projected_step,
};
use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use serde::{Deserialize, Serialize};

use super::{FASTEST, Problem};
use crate::{active_set, convex::Convex};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Point {
    #[serde(with = "cogent_common::wire::matrix")]
    pub(super) factors: Array2<f64>,
    /// None is negative.
    pub(super) weights: Array1<f64>,
    pub(super) signs: Array1<f64>,
    pub(super) regulariser: Regulariser,
    pub(super) fold: Option<Fold>,
    pub(super) loss: f64,
    pub(super) held_out: f64,
    /// The loss at zero.
    pub(super) origin: f64,
    /// The oracle's last value, and the number of times that it has been asked.
    pub(super) dual: f64,
    pub(super) calls: u64,
}

impl Point {
    pub(super) fn origin(height: usize) -> Self {
        let (factors, regulariser) = (Array2::zeros((height, 0)), Regulariser::Bound(0.0));
        let (weights, signs, fold, loss, held_out, origin, dual, calls) = Default::default();
        Self { factors, weights, signs, regulariser, fold, loss, held_out, origin, dual, calls }
    }

    fn keep(&mut self, atoms: &[usize]) {
        self.factors = self.factors.select(Axis(1), atoms);
        self.weights = atoms.iter().map(|&atom| self.weights[atom]).collect();
        self.signs = atoms.iter().map(|&atom| self.signs[atom]).collect();
    }
}

pub(super) struct Tensor<'a> {
    pub(super) shards: &'a mut dyn Shards,
    pub(super) problem: &'a Problem,
    pub(super) point: Point,
}

impl Tensor<'_> {
    pub(super) fn ask(&mut self, ask: Ask) -> Result<Reply> {
        let Point { factors, weights, signs, fold, .. } = &self.point;
        let model = Decomposition { factors: factors.clone(), weights: (weights * signs).to_vec() };
        self.shards.run(&Request::Tensor(Pass { model, fold: *fold, ask }))
    }

    /// For each atom of `probes`, the gradient of its inner product with the residual. Brings the
    /// loss up to date.
    pub(super) fn contract(&mut self, probes: Array2<f64>) -> Result<Array2<f64>> {
        let shape = probes.dim();
        let reply = self.ask(Ask::Contract(probes))?;
        let [squares, gradients] = reply.split([2, shape.0 * shape.1])?;
        require!(
            reply.sums.iter().all(|x| x.is_finite()),
            "the values' squares overflow: rescale them"
        );
        (self.point.loss, self.point.held_out) = (0.5 * squares[0], squares[1]);
        Ok(ArrayView2::from_shape(shape, gradients).expect("the length was checked").to_owned())
    }

    pub(super) fn settle(&mut self) -> Result<()> {
        self.contract(Array2::zeros((self.point.factors.nrows(), 0))).map(drop)
    }

    /// The loss's Hessian and downhill direction in the weights.
    pub(super) fn quadratic(&mut self) -> Result<(Array2<f64>, Array1<f64>)> {
        let (rank, reply) = (self.atoms(), self.ask(Ask::Gram)?);
        let [sums] = reply.split([(rank + 1) * (rank + 1)])?;
        let all =
            ArrayView2::from_shape((rank + 1, rank + 1), sums).expect("the length was checked");
        let signs = &self.point.signs;
        let gram = &all.slice(s![..rank, ..rank]) * signs * signs.view().insert_axis(Axis(1));
        Ok((gram, &all.slice(s![rank, ..rank]) * signs))
    }

    /// The best weights or, with few `steps`, that many accelerated projected steps. The loss is left stale.
    pub(super) fn fit_weights(&mut self, steps: usize) -> Result<()> {
        let (gram, slopes) = self.quadratic()?;
        if steps >= FASTEST.enhance_steps {
            let mut weights = self.point.weights.clone();
            if let Regulariser::Bound(bound) = self.point.regulariser {
                weights *= (bound / weights.sum()).min(1.0);
            }
            let (slopes, mut weights) =
                (slopes - gram.dot(&(&weights - &self.point.weights)), weights.to_vec());
            active_set::minimise(
                gram.view(),
                (&mut weights, slopes),
                (self.point.regulariser, false),
                self.point.origin,
            );
            self.point.weights = weights.into();
            return Ok(());
        }
        // Each row's sum of magnitudes, after scaling by the diagonal, bounds the Hessian.
        let roots = gram.diag().mapv(|square| square.sqrt().max(f64::MIN_POSITIVE));
        let curvatures = (gram.abs() / &roots).sum_axis(Axis(1)) * &roots;
        let start = self.point.weights.clone();
        let (mut weights, mut ahead, mut run) = (start.clone(), start.clone(), 0.0);
        for _ in 0..steps {
            let slopes = &slopes - gram.dot(&(&ahead - &start));
            let next = projected_step(
                ahead.view(),
                slopes.view(),
                curvatures.view(),
                self.point.regulariser,
            )
            .0;
            let (stride, change) = (&next - &ahead, &next - &weights);
            run = if (&stride * &curvatures).dot(&change) < 0.0 { 0.0 } else { run + 1.0 };
            (ahead, weights) = (&next + change * (run / (run + 3.0)), next);
            if stride.abs().sum() <= 1e-15 * weights.sum() {
                break;
            }
        }
        self.point.weights = weights;
        Ok(())
    }

    pub(super) fn set_regulariser(&mut self, regulariser: Regulariser) -> Result<()> {
        self.point.regulariser = regulariser;
        self.enhance(FASTEST.enhance_steps)
    }

    /// The point as a solution of the problem whose bound is its own norm.
    pub(super) fn appraise(&mut self, status: Status) -> Result<Convex> {
        let tau = self.point.weights.sum();
        self.point.regulariser = Regulariser::Bound(tau);
        let (mut bound, objective) = (self.forward(&FASTEST, 0)?.bound, self.objective());
        bound.value = bound.value.min(objective);
        let relative_gap = Some((objective - bound.value) / yardstick(self));
        Ok(Convex {
            status,
            objective,
            bound: Some(bound),
            relative_gap,
            tau,
            lambda: self.point.dual,
        })
    }

    /// Changes the point, refits the weights, and keeps the result if the objective is at most
    /// `threshold`.
    fn attempt(&mut self, threshold: f64, change: impl FnOnce(&mut Point)) -> Result<bool> {
        let before = self.point.clone();
        change(&mut self.point);
        self.enhance(FASTEST.enhance_steps)?;
        let kept = self.objective() <= threshold;
        if !kept {
            self.point = before;
        }
        Ok(kept)
    }
}

impl Iterate for Tensor<'_> {
    fn objective(&self) -> f64 {
        match self.point.regulariser {
            Regulariser::Penalty(penalty) => self.point.loss + penalty * self.point.weights.sum(),
            Regulariser::Bound(_) => self.point.loss,
        }
    }

    fn scale(&self) -> f64 {
        self.point.origin
    }

    fn atoms(&self) -> usize {
        self.point.weights.len()
    }

    fn forward(&mut self, settings: &Settings, room: usize) -> Result<Forward> {
        // Each rank is a new trial, so a high one is reached in a few steps.
        let grows = settings.block == 1 && self.alternates();
        self.add_atoms(if grows { (self.atoms() / 2).max(1) } else { settings.block }, room)
    }

    fn line_search(&mut self, gamma: Option<f64>) -> Result<()> {
        let (gram, slopes) = self.quadratic()?;
        let Some(best) = (0..slopes.len()).max_by(|&a, &b| slopes[a].total_cmp(&slopes[b])) else {
            return Ok(());
        };
        let weights = &mut self.point.weights;
        let (mut direction, reach, cost, longest) = match self.point.regulariser {
            Regulariser::Bound(bound) => (-&*weights, bound, 0.0, 1.0),
            Regulariser::Penalty(penalty) => (Array1::zeros(slopes.len()), 1.0, penalty, f64::MAX),
        };
        direction[best] += reach;
        let exact = (slopes.dot(&direction) - cost) / direction.dot(&gram.dot(&direction));
        weights.scaled_add(
            gamma.unwrap_or(if exact > 0.0 { exact.min(longest) } else { 0.0 }),
            &direction,
        );
        self.settle()
    }

    fn enhance(&mut self, steps: usize) -> Result<()> {
        if steps > 0 {
            self.fit_weights(steps)?;
            self.settle()?;
        }
        Ok(())
    }

    fn descend(&mut self, rounds: usize) -> Result<()> {
        if rounds > 0 && self.alternates() {
            self.alternate(rounds)?;
        }
        if self.alternates() { Ok(()) } else { self.move_atoms(rounds) }
    }

    fn truncate(&mut self, rule: Truncation, threshold: f64) -> Result<()> {
        // A copy of another atom must go even after an iteration that gained nothing.
        let threshold = threshold * (1.0 + 1e-11) + 1e-28 * self.scale();
        let heavy = |point: &Point| {
            Vec::from_iter((0..point.weights.len()).filter(|&k| point.weights[k] > 0.0))
        };
        self.point.keep(&heavy(&self.point));
        if self.alternates() {
            return Ok(());
        }
        if rule == Truncation::Rebase
            && let Some(rebased) = self.rebased()
        {
            self.attempt(threshold, |point| *point = rebased)?;
        }
        while rule != Truncation::Zeros && self.atoms() > 0 {
            let costs = self.point.weights.pow2() * self.quadratic()?.0.diag();
            let mut order = Vec::from_iter(0..self.atoms());
            order.sort_by(|&a, &b| costs[b].total_cmp(&costs[a]));
            if !self.attempt(threshold, |point| point.keep(&order[..order.len() - 1]))? {
                break;
            }
        }
        self.point.keep(&heavy(&self.point));
        Ok(())
    }
}
