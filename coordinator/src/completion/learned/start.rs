//! Where the choice of a model starts: from nothing, from an earlier model, or from a convex point.

use cogent_common::{
    Result,
    completion::{Columns, Pass},
};
use cogent_kernels::{panel::Panel, step::Ridge};
use ndarray::{Array1, Axis};

use super::{Choice, Factors, Learner, factors::LEAST_NOISE};
use crate::completion::{Problem, WarmStart, link::Link, point::Point};

impl<'a> Learner<'a> {
    /// Starts from the problem's earlier model, or else from the biases alone.
    pub(in crate::completion) fn begin(
        mut link: Link<'a>,
        problem: &'a Problem,
    ) -> Result<(Self, Choice)> {
        let mut factors = Factors::origin(&mut link, problem, Choice::holdout(problem))?;
        let mut inherited = None;
        match &problem.start {
            Some(start) => inherited = factors.adopt(&mut link, problem, start)?,
            None if problem.bias_penalty.is_some() => drop(factors.sweep(&mut link, problem, 1.0)?),
            None => {}
        }
        let learner = Self::new(link, problem, factors);
        let choice = Choice::new(&learner, problem.start.is_none(), inherited);
        Ok((learner, choice))
    }

    /// Starts from the factors of `point`, whose rows the shards hold.
    pub(in crate::completion) fn take_over(
        mut link: Link<'a>,
        problem: &'a Problem,
        point: &Point,
    ) -> Result<(Self, Choice)> {
        let mut factors = Factors::origin(&mut link, problem, point.setup.holdout)?;
        factors.columns = point.columns();
        factors.guess_penalties(&mut link)?;
        let validates = problem.start.is_none()
            && (problem.validation_entries > 0 || point.setup.holdout > 0.0);
        let learner = Self::new(link, problem, factors);
        let choice = Choice::new(&learner, validates, Some(point.ridge));
        Ok((learner, choice))
    }
}

impl Factors {
    /// Replaces X = 0 by an earlier model. If that has no learned penalties to go on with, returns
    /// the penalty that its weak atoms bore.
    fn adopt(
        &mut self,
        link: &mut Link,
        problem: &Problem,
        start: &WarmStart,
    ) -> Result<Option<f64>> {
        let scale = self.setup.scale;
        let is_tail =
            |k: usize| start.learned.as_ref().is_some_and(|own| own.ridges[0].weighted[k] > 0.0);
        let heaviest = 0..start.weights.len().min(problem.settings.max_atoms);
        let mut order: Vec<usize> = heaviest.filter(|&k| start.weights[k] > 0.0).collect();
        order.sort_by_key(|&k| is_tail(k));
        let roots = (start.weights.select(Axis(0), &order) / scale).sqrt().mapv(|root| root as f32);
        let bias_scale = if problem.bias_penalty.is_some() { scale.recip() } else { 0.0 };
        link.assign_rows(&start.rows, (&order, &roots), bias_scale)?;
        self.columns = Columns::new(
            Panel::from_view((start.cols.0.select(Axis(1), &order) * &roots).view()),
            start.cols.1.iter().map(|bias| (bias * bias_scale) as f32).collect(),
        );
        let Some(learned) = &start.learned else {
            self.guess_penalties(link)?;
            return Ok(Some(
                start.reweighting.map_or(1.0, |rule| rule.boost) * start.penalty / scale,
            ));
        };
        self.ridges =
            learned.ridges.each_ref().map(|ridge| ridge.select(&order).map(|term| term / scale));
        self.learned = order.iter().take_while(|&&k| !is_tail(k)).count();
        self.is_searching = true;
        self.tail_penalty = self.ridges[0].weighted.get(self.learned).copied();
        self.noise = (learned.noise / scale).powi(2).clamp(LEAST_NOISE, self.noise_before);
        if problem.learns_bias_penalty {
            for (own, earlier) in self.bias_penalties.iter_mut().zip(learned.bias_penalties) {
                *own = own.map(|own| earlier.unwrap_or(own));
            }
        }
        self.balance(link).map(|()| None)
    }

    /// Makes every atom a learned one, where the noise is known to be below this validation `error`.
    pub(super) fn relearn(&mut self, link: &mut Link, error: f64) -> Result<()> {
        self.tail_penalty = None;
        self.noise_before = (error / self.setup.scale).powi(2).max(LEAST_NOISE);
        self.guess_penalties(link)
    }

    /// Gives atoms that come without learned penalties the priors that their own sizes suggest.
    fn guess_penalties(&mut self, link: &mut Link) -> Result<()> {
        let (rank, entries) = (self.rank(), self.entries());
        (self.learned, self.is_searching) = (rank, true);
        self.ridges = [(); 2].map(|()| Ridge::weighted(Array1::zeros(rank)));
        self.balance(link)?;
        self.noise = (self.misfit / entries).clamp(LEAST_NOISE, self.noise_before);
        let energy =
            self.columns.factor.weighted_squares(|col| self.col_counts[col] as f32) / entries;
        let ridge = self.noise / energy.mapv(|energy| energy.max(1e-20));
        self.ridges.iter_mut().for_each(|side| side.constant.assign(&ridge));
        Ok(())
    }

    /// Measures factors that no sweep has seen, and re-bases them.
    fn balance(&mut self, link: &mut Link) -> Result<()> {
        let rank = self.rank();
        let reply =
            link.pass(Pass::Probe { columns: self.columns.clone(), weights: Array1::ones(rank) })?;
        let [squares, _, energies] = reply.split([2, rank, rank])?;
        let col_squares: f64 = self.columns.bias.iter().map(|&bias| f64::from(bias).powi(2)).sum();
        (self.misfit, self.bias_squares) = (squares[0], squares[1] + col_squares);
        self.strengths = Array1::from(energies.to_vec()) / self.entries();
        let kept: Vec<usize> = (0..rank).filter(|&k| energies[k] > 0.0).collect();
        self.rebase(link, &kept)
    }
}
