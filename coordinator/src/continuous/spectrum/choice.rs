//! The choice of tones: against the colour of the noise, and as harmonics where that is cheaper.

use cogent_common::Result;
use cogent_continuous::{
    Atom, Measure, Price, Problem, Selection,
    kernels::dot,
    models::{Periodogram, Ranked},
};

use super::{
    colour::Colour,
    series::{Periods, Series},
};
use crate::continuous::{Plan, Solution, task::Task};

// These values are judgements, with no measurement on record.
/// The tones that are taken before the noise is first looked at, and on trial before it is again.
const TONES: (usize, usize) = (16, 4);
const MAX_ROUNDS: usize = 24;
/// The gain in log-likelihood of a tone that is far above any threshold.
const CLEAR: f64 = 100.0;

/// A record's search for tones.
pub(super) struct Tuner<'a> {
    pub(super) plan: &'a Plan<'a>,
    pub(super) model: &'a Periodogram,
    /// See [`Periodogram::window`].
    pub(super) window: &'a [f64],
}

/// What was chosen. The solution's atoms are the tones outside the series, and its free parameters
/// are the trend's.
pub(super) struct Chosen {
    pub(super) solution: Solution,
    pub(super) series: Option<Series>,
    /// The frequency of an alias that fits about as well as the strongest source.
    pub(super) rival: Option<f64>,
}

/// The rule for atoms that must stand out from noise of this colour.
pub(super) fn against(colour: Option<&Colour>, white: Selection) -> Selection {
    let Some(colour) = colour else { return white };
    let restraint = white.restraint * (colour.least / colour.variance).sqrt();
    Selection { unit: Some(colour.least), restraint, ..white }
}

impl Tuner<'_> {
    /// Carries out a selection under a colour. Its search then stays in this process.
    fn select(&self, mut plan: Plan, colour: Option<&Colour>, task: &mut Task) -> Result<Solution> {
        let Some(noise) = colour else { return task.solve(&plan) };
        let price: &Price = &|theta| noise.bar(theta[0]) / noise.least;
        let model = Ranked(self.model, price);
        (plan.selection, plan.is_sharded, plan.lookahead) =
            (against(colour, plan.selection), false, 0);
        task.solve(&Plan {
            problem: Problem { model: &model, price: Some(price), ..plan.problem },
            ..plan
        })
    }

    /// Chooses the tones and the noise in turn. A strong tone's leakage looks like coloured noise
    /// until the tone is fitted, so the noise is always judged with a few more tones on trial.
    pub(super) fn tones(&self, task: &mut Task) -> Result<(Solution, Option<Colour>)> {
        let (plan, mut most) = (self.plan, TONES.0);
        let total = plan.problem.total_weight();
        let (mut solution, mut colour, mut reached) =
            (task.solve(&plan.clone().capped(most))?, None, None);
        for _ in 0..MAX_ROUNDS {
            let is_full = solution.measure.atoms.len() >= most && most < plan.settings.max_atoms;
            let measure = &solution.measure;
            let noise =
                |restored| Colour::of(self.model, plan.problem, (measure, restored), self.window);
            // Red noise yields tones of every size down to the threshold, and leaves some colour.
            // A cluster of true tones does neither.
            let is_cluster = |colour: &Colour| {
                let raised = measure
                    .atoms
                    .iter()
                    .filter(|tone| colour.at(tone.theta[0]) > 2.0 * colour.least);
                let weakest = raised.map(|tone| tone.weight).reduce(f64::min).unwrap_or(0.0);
                0.25 * weakest.powi(2) * total > CLEAR * colour.variance
                    && noise(&[]).is_none_or(|left| left.greatest < 3.0 * left.variance)
            };
            colour = noise(&measure.atoms)
                .filter(|colour| is_full || reached.is_some() || !is_cluster(colour));
            if colour.is_some() {
                solution = self.select(plan.from(&solution.measure), colour.as_ref(), task)?;
                let count = solution.measure.atoms.len();
                if reached.is_some_and(|before| count <= before) || task.is_over() {
                    break;
                }
                (most, reached) = (count + TONES.1, Some(count));
            } else if is_full && !task.is_over() {
                most *= 2;
            } else {
                return Ok((task.solve(&plan.from(&solution.measure))?, None));
            }
            solution = task.solve(&plan.from(&solution.measure).capped(most))?;
        }
        Ok((solution, colour))
    }

    /// The tones as they are or, if that does better, with a series in place of some.
    pub(super) fn tied(
        &self,
        free: Solution,
        periods: Periods,
        is_aliased: bool,
        task: &mut Task,
    ) -> Result<Chosen> {
        let problem = self.plan.problem;
        let without = |tones: &[Atom]| -> Vec<f64> {
            let tones = Measure::new(tones.to_vec(), Vec::new()).predict(problem.model, &[]);
            problem.data.iter().zip(tones).map(|(datum, tones)| datum - tones).collect()
        };
        let outside = |frequency: f64| -> Vec<Atom> {
            let miss = |tone: &Atom| {
                tone.theta[0] - frequency * (tone.theta[0] / frequency).round().max(1.0)
            };
            free.measure.atoms.iter().filter(|tone| miss(tone).abs() > 0.25).cloned().collect()
        };
        let strongest = free.measure.atoms.iter().max_by(|a, b| a.weight.total_cmp(&b.weight));

        // Each offer is a series and the tones beside it.
        let offers = task.step(|_| {
            let rivals = if is_aliased { periods.rivals()? } else { Vec::new() };
            let mut offers: Vec<_> =
                rivals.into_iter().map(|(score, series)| (score, series, Vec::new())).collect();
            // The strongest tone may be the second or the third harmonic of others that were found.
            let mut sizes = Vec::new();
            for (tone, factor) in
                strongest.into_iter().flat_map(|tone| [1.0, 2.0, 3.0].map(|k| (tone, k)))
            {
                let others = outside(tone.theta[0] / factor);
                if sizes.contains(&others.len()) || is_aliased && others.is_empty() {
                    continue;
                }
                sizes.push(others.len());
                let data = &without(&others);
                if let Some(series) =
                    (Periods { problem: Problem { data, ..problem }, ..periods }).around(tone)?
                {
                    offers.push((
                        periods.criterion(series.loss, Some(&series), &others),
                        series,
                        others,
                    ));
                }
            }
            offers.sort_by(|a, b| a.0.total_cmp(&b.0));
            Ok(offers)
        })?;
        let offers = offers.unwrap_or_default();
        let Some((score, series, others)) = offers.first().cloned() else {
            return Ok(Chosen { solution: free, series: None, rival: None });
        };
        let is_other = |rival: &Series| {
            let ratio = (rival.frequency() / series.frequency())
                .max(series.frequency() / rival.frequency());
            (ratio - ratio.round()).abs() * rival.frequency().min(series.frequency()) > 0.5
        };
        // Odds of twenty to one.
        let rival = offers.iter().find(|offer| offer.0 < score + 3.0 && is_other(&offer.1));
        let rival = rival.map(|offer| offer.1.frequency());
        let plain = periods.criterion(free.objective, None, &free.measure.atoms);
        if score >= plain - 0.01 && series.multiples.len() == 1 || task.is_over() {
            return Ok(Chosen {
                solution: free,
                series: None,
                rival: rival.filter(|_| score < plain + 3.0),
            });
        }

        let columns = [problem.free, &periods.columns(&series)].concat();
        let mut beside = self.plan.from(&Measure::new(others, Vec::new()));
        (beside.problem.free, beside.lookahead) = (&columns, 0);
        beside.settings.max_atoms =
            beside.settings.max_atoms.saturating_sub(series.multiples.len());
        let mut solution = self.select(beside, periods.colour, task)?;
        let data = &without(&solution.measure.atoms);
        let rest = Periods { problem: Problem { data, ..problem }, ..periods };
        let is_better = |series: &Series| {
            periods.criterion(series.loss, Some(series), &solution.measure.atoms) < plain
        };
        let Some(series) = rest.settled(&series)?.filter(is_better) else {
            return Ok(Chosen { solution: free, series: None, rival: None });
        };
        solution.measure.free.clone_from(&series.measure.free);
        solution.tau += series.measure.atoms[0]
            .coefficients()
            .chunks(2)
            .map(|pair| dot(pair, pair).sqrt())
            .sum::<f64>();
        solution.objective = series.loss;
        Ok(Chosen { solution, series: Some(series), rival })
    }
}
