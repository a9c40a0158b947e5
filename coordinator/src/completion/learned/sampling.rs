//! The model of `--effort best`: the average of samples from the posterior, drawn by the same sweep.
//!
//! Who rated what says more than the ratings alone. It enters as features: the leading singular
//! vectors of the pattern of the entries, on which each side's prior means are regressed, along with
//! any features that the user has. Those vectors are found once, so they cost no pass in a sweep.

use cogent_common::{
    Result,
    completion::{Columns, Pass, Rows, Setup},
    solver::{Forward, Iterate, Progress, Settings, Status, Truncation},
    well_formed,
};
use cogent_kernels::{
    chain::{Chain, Sampling},
    dense::svd,
    panel::{LINE, Panel},
    random::{mix, stream},
    step::{Moments, Ridge, Step},
};
use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate, s};
use serde::{Deserialize, Serialize};

use super::{Choice, Factors, factors::LEAST_NOISE, prior::Prior};
use crate::{
    Iteration, Monitor,
    completion::{Errors, Problem, Saved, Solution, heaviest_first, link::Link, sweep::sweep},
    convex::Convex,
    stages::Stages,
};

// These values were set on the seven public sets of the benchmarks, with other splits than those use.
/// The singular vectors of the pattern.
const PATTERN: usize = 128;
/// The least and the greatest rank, unless more atoms were learned.
const RANKS: (usize, usize) = (16, 48);
/// Over the noise's deviation: a component's least first variance, and what is added to its sum of
/// squares so that it cannot collapse.
const LEAST_VARIANCE: (f64, f64) = (0.02, 0.1);
/// The least σ², as a share of the chosen model's. On sparse data the samples would fit the noise.
const NOISE_FLOOR: f64 = 0.7;
/// The sweeps that are left out of the average, at first and after held-out entries come back.
const BURN_IN: (u64, u64) = (15, 5);
/// The sweeps between turns toward the average. One after each sweep did no better.
const ALIGNED_EVERY: u64 = 4;
/// The last stage sweeps for so much work, within these numbers of sweeps.
const SWEEPS: (f64, f64, f64) = (300.0, 60.0, 300.0);
/// The average must lower the RMSE of n held-out entries by this over √n. That is three standard
/// errors of that difference, as measured on MovieLens 100K and MovieTweetings.
const MARGIN: f64 = 0.9;

/// The present sample, whose rows the shards hold, in the solver's units. What comes in twos is of
/// the rows and of the columns.
#[derive(Serialize, Deserialize)]
pub(in crate::completion) struct Samples {
    pub(super) setup: Setup,
    columns: Columns,
    col_counts: Array1<f64>,
    pub(super) chain: Chain,
    pub(super) priors: [Prior; 2],
    /// σ², and the least that it may be.
    pub(super) noise: (f64, f64),
    /// What is added to each component's sum of squares.
    slack: Array1<f64>,
    misfit: f64,
    /// The sweeps so far, and the number of them after which the average begins.
    sweeps: u64,
    burnt: u64,
}

pub(in crate::completion) struct Sampler<'a> {
    pub(in crate::completion) link: Link<'a>,
    pub(in crate::completion) problem: &'a Problem,
    pub(in crate::completion) samples: Samples,
}

/// First the entries are held out again, and then they come back.
#[derive(Serialize, Deserialize)]
pub(in crate::completion) struct Schedule {
    /// The sweeps of this stage and of those to come, last first.
    stages: Vec<usize>,
    progress: Progress,
    errors: Errors,
    /// The validation error that the average must beat.
    bar: Option<f64>,
    /// The model that sampling began from, whose rows the shards remember.
    chosen: (Factors, Convex, Errors),
}

impl<'a> Sampler<'a> {
    /// Starts from the heaviest atoms of a chosen model.
    pub(in crate::completion) fn begin(
        mut link: Link<'a>,
        problem: &'a Problem,
        chosen: (Factors, Convex, Errors),
    ) -> Result<(Self, Schedule)> {
        let (mut factors, all) = (chosen.0.clone(), problem.statistics);
        let width = PATTERN.min(all.cols);
        let for_rows = factors.pattern_block(&mut link, [1.0, 0.5], width)?.0;
        let (for_cols, values) = factors.pattern_block(&mut link, [0.5, 1.0], width)?;

        let wanted =
            factors.rank().clamp(RANKS.0, RANKS.1).max(factors.learned).next_multiple_of(LINE);
        let rank = wanted.min(problem.settings.max_atoms).min(all.cols);
        let kept = Vec::from_iter(heaviest_first(&factors.weights()).into_iter().take(rank));
        let mut factor = Panel::clone(&factors.columns.factor);
        factor.keep(&kept);
        let columns = Columns::new(factor.widened(rank - kept.len()), factors.columns.bias.clone());
        for pass in [Pass::Remember, Pass::Keep(kept.clone()), Pass::Widen(rank - kept.len())] {
            link.pass(pass)?;
        }

        let given = [(0, all.rows), (1, all.cols)].map(|(side, count)| {
            problem.features[side].clone().unwrap_or(Array2::zeros((count, 0)))
        });
        let sizes = [(0, &for_rows), (1, &for_cols)]
            .map(|(side, own)| [1, own.width(), given[side].ncols()]);
        let counts = factors.col_counts.mapv(|count| count.max(1.0) as f32).insert_axis(Axis(1));
        let pattern = &for_cols.view() * &values.mapv(|x| x as f32) * &counts.sqrt();
        let features =
            concatenate![Axis(1), Array2::ones((all.cols, 1)), counts.ln(), pattern, given[1]];
        let features = Panel::from_view(features.view());
        let [given, _] = given;
        let (reply, side) = (
            link.pass(Pass::Begin { vectors: for_rows.into(), given })?,
            1 + sizes[0].iter().sum::<usize>(),
        );
        let of_rows = ArrayView2::from_shape((side, side), reply.split([side * side])?[0])
            .expect("the length was checked");
        let of_cols = features.weighted_product(&vec![1.0; all.cols], &features);

        let (entries, noise) = (factors.entries(), factors.noise);
        let energies =
            columns.factor.weighted_squares(|col| factors.col_counts[col] as f32) / entries;
        let least = LEAST_VARIANCE.0 * noise.sqrt();
        let variances = |side: usize| {
            let own = |k: usize| match (kept.get(k), side) {
                (None, _) => least,
                (Some(&atom), 0) => factors.strengths[atom] / energies[k].max(1e-30),
                _ => energies[k],
            };
            let bias = factors.bias_penalties[side].map_or(noise, |kappa| noise / kappa);
            Array1::from_iter((0..rank).map(|k| own(k).max(least)).chain([bias]))
        };
        let priors = [
            Prior::new(of_rows, &sizes[0], variances(0))?,
            Prior::new(of_cols.view(), &sizes[1], variances(1))?,
        ];
        let slack = (0..rank).map(|_| LEAST_VARIANCE.1 * noise.sqrt()).chain([noise]).collect();
        let samples = Samples {
            setup: factors.setup,
            chain: Chain::new(features, &columns.factor, &columns.bias),
            columns,
            col_counts: factors.col_counts,
            priors,
            noise: (noise, (NOISE_FLOOR * noise).max(LEAST_NOISE)),
            slack,
            misfit: factors.misfit,
            sweeps: 0,
            burnt: BURN_IN.0,
        };
        let sweeps = (SWEEPS.0 / link.sweep_cost(rank)).clamp(SWEEPS.1, SWEEPS.2) as usize;
        let (mut sampler, holdout) = (Self { link, problem, samples }, Choice::holdout(problem));
        let mut stages = vec![sweeps];
        if holdout > 0.0 {
            sampler.hold_out(holdout)?;
            stages.push(sweeps / 2);
        }
        let held =
            (all.entries + problem.validation_entries) as f64 - sampler.samples.col_counts.sum();
        let bar = chosen.2.0.map(|error| error * (1.0 - MARGIN / held.max(1.0).sqrt()));
        Ok((
            sampler,
            Schedule { stages, progress: Progress::default(), errors: (None, None), bar, chosen },
        ))
    }

    fn hold_out(&mut self, share: f64) -> Result<()> {
        self.samples.setup.holdout = share;
        self.link
            .prepare(self.samples.setup)
            .map(|census| self.samples.col_counts = census.col_counts)
    }

    /// Turns the sample to face the average. The posterior hardly changes when both factors turn
    /// together, so they drift that way, and their averages would shrink.
    fn align(&mut self) -> Result<()> {
        let Samples { columns, col_counts, chain, .. } = &mut self.samples;
        let counts = Vec::from_iter(col_counts.iter().map(|&count| count as f32));
        let parts = svd(columns.factor.weighted_product(&counts, &chain.factor).view())?;
        let turn = parts.left.dot(&parts.right.t()).mapv(|x| x as f32);
        let mut factor = Panel::clone(&columns.factor);
        factor.rotate(turn.view());
        *columns = Columns::new(factor, std::mem::take(&mut columns.bias));
        self.link.pass(Pass::Rotate(turn)).map(drop)
    }

    fn sweep(&mut self) -> Result<()> {
        if self.samples.sweeps > self.samples.burnt
            && self.samples.sweeps.is_multiple_of(ALIGNED_EVERY)
            && self.atoms() > 0
        {
            self.align()?;
        }
        let Samples {
            setup, columns, col_counts, chain, priors, noise, slack, sweeps, burnt, ..
        } = &mut self.samples;
        let (entries, rank, generator) =
            (col_counts.sum().max(1.0), columns.factor.width(), &mut stream(!setup.seed, *sweeps));
        let step = |side: usize, prior: &Prior, energies: &Array1<f64>| {
            let (ridges, none) = (noise.0 / &prior.variances, Array1::zeros(rank));
            let ridge = Ridge {
                constant: ridges.slice(s![..rank]).to_owned(),
                per_entry: none.clone(),
                weighted: none,
            };
            let share = 1.0 / (sweeps.saturating_sub(*burnt) + 1) as f64;
            let sampling = Sampling {
                seed: mix(setup.seed, side as u64),
                sweep: *sweeps,
                noise: noise.0.sqrt(),
                prior: prior.coefficients(),
                share,
            };
            let kappa = self
                .problem
                .bias_penalty
                .map(|given| if self.problem.learns_bias_penalty { ridges[rank] } else { given });
            Step {
                sampling: Some(sampling),
                ..Step::new(Some(ridge), energies / entries, kappa, 1.0)
            }
        };
        let mut renew = |prior: &mut Prior, moments: &Moments, products: ArrayView2<f64>| {
            let squares = concatenate![Axis(0), moments.squares, [moments.bias_squares]];
            prior.renew((products, squares.view()), slack.view(), Some(generator));
        };
        let [of_rows, of_cols] = priors;
        let row_step =
            step(0, of_rows, &columns.factor.weighted_squares(|col| col_counts[col] as f32));
        let size = |col| (col_counts[col] as f32, 1.0);
        let swept =
            sweep(&mut self.link, (columns, Some(chain)), size, row_step, |rows, products| {
                renew(of_rows, rows, products);
                step(1, of_cols, &rows.energies)
            })?;
        renew(of_cols, &swept.cols, chain.products(&columns.factor, &columns.bias).view());
        (noise.0, *sweeps) = ((swept.misfit / entries).max(noise.1), *sweeps + 1);
        self.samples.misfit = swept.misfit;
        Ok(())
    }

    /// Runs what is left of the `schedule`, and gives the better of the two models.
    pub(in crate::completion) fn finish(
        mut self,
        mut schedule: Schedule,
        monitor: &mut Monitor,
    ) -> Result<Solution> {
        let stop = match schedule.boundary(&mut self, monitor)? {
            None => schedule.follow(&mut self, monitor)?,
            stop => stop,
        };
        let (is_better, Self { mut link, problem, samples }) = (schedule.is_better(), self);
        let Schedule { errors, chosen: (factors, mut convex, chosen_errors), .. } = schedule;
        convex.status = stop.unwrap_or(convex.status);
        let parts = link.pass(Pass::Settle)?.into_parts::<Rows>()?;
        let counts =
            Array1::from_iter(parts.iter().flat_map(|part| &part.factor).map(|&x| f64::from(x)));
        let of_rows =
            Array1::from_iter(parts.iter().flat_map(|part| &part.bias).map(|&x| f64::from(x)));
        well_formed!(
            [counts.len(), of_rows.len()] == [problem.statistics.rows; 2],
            "reply: it has other rows than the data"
        );
        let is_used = is_better && samples.sweeps > samples.burnt + 1;
        link.pass(Pass::Recall { revert: !is_used })?;
        let mut solution = match is_used {
            true => samples.average(&mut link, convex, errors, problem.bias_penalty.is_some())?,
            false => factors.export(&mut link, convex, chosen_errors)?,
        };
        if !is_better {
            tracing::info!(
                "sampling did not clearly lower the validation error, so it gives only the deviations"
            );
        }

        // The samples say which predictions are the less certain, and validation by how much all err.
        let of_cols = ndarray::aview1(&samples.chain.variances).mapv(f64::from);
        let typical = samples.noise.0
            + (of_rows.dot(&counts) + of_cols.dot(&samples.col_counts)) / counts.sum().max(1.0);
        let ratio = solution
            .validation_rmse
            .map_or(samples.setup.scale.powi(2), |error| error * error / typical);
        let energies =
            samples.priors.each_ref().map(|prior| prior.marginal.slice(s![..-1]).to_owned());
        solution.variances = Some([(0, of_rows), (1, of_cols)].map(|(side, own)| {
            let unseen =
                energies[0].dot(&energies[1]) + samples.priors[side].marginal[energies[0].len()];
            concatenate![Axis(0), own, [unseen]] * ratio
        }));
        solution
            .learned
            .iter_mut()
            .for_each(|learned| learned.noise = (samples.noise.0 * ratio).sqrt());
        Ok(solution)
    }
}

/// An iteration is one sweep. The rank stays as it is.
impl Iterate for Sampler<'_> {
    fn objective(&self) -> f64 {
        0.5 * self.samples.misfit * self.samples.setup.scale.powi(2)
    }

    fn scale(&self) -> f64 {
        self.objective()
    }

    fn atoms(&self) -> usize {
        self.samples.columns.factor.width()
    }

    fn forward(&mut self, _: &Settings, _: usize) -> Result<Forward> {
        unreachable!("the schedule's blocks are empty")
    }

    fn line_search(&mut self, _: Option<f64>) -> Result<()> {
        Ok(())
    }

    fn enhance(&mut self, _: usize) -> Result<()> {
        Ok(())
    }

    fn descend(&mut self, rounds: usize) -> Result<()> {
        (0..rounds).try_for_each(|_| self.sweep())
    }

    fn truncate(&mut self, _: Truncation, _: f64) -> Result<()> {
        Ok(())
    }
}

impl Schedule {
    /// Whether the average is better than the chosen model, for all that validation can tell.
    fn is_better(&self) -> bool {
        self.errors.0.zip(self.bar).is_none_or(|(own, bar)| own < bar)
    }
}

impl Stages<Sampler<'_>> for Schedule {
    fn stage(&self, sampler: &Sampler, _: usize) -> Option<(Settings, Progress)> {
        let given = sampler.problem.settings;
        let settings = Settings { block: 0, descent_rounds: 1, stall_tolerance: 0.0, ..given };
        self.stages.last().map(|_| (settings, self.progress.clone()))
    }

    fn observe(&mut self, sampler: &mut Sampler, progress: &mut Progress) -> Result<Iteration> {
        let Samples { setup, chain, .. } = &sampler.samples;
        let average = || Columns::new(chain.factor.clone(), chain.bias.clone());
        let (validation_rmse, test_rmse) =
            sampler.problem.score(&mut sampler.link, setup, average)?;
        self.errors = (validation_rmse.or(self.errors.0), test_rmse);
        // The objective of a sample does not fall, so the loop's own reasons to stop do not apply.
        let most = self
            .stages
            .last()
            .map_or(0, |&sweeps| sweeps.min(sampler.problem.settings.max_iterations));
        progress.status = (progress.iterations >= most).then_some(Status::Selected);
        self.progress = progress.clone();
        Ok(Iteration { validation_rmse, test_rmse, ..Iteration::of("sample", sampler, progress) })
    }

    fn boundary(&self, sampler: &mut Sampler, monitor: &mut Monitor) -> Result<Option<Status>> {
        sampler.link.boundary(monitor, &Saved::<(), (), (), _>::Sampling((&sampler.samples, self)))
    }

    fn advance(&mut self, sampler: &mut Sampler, _: usize) -> Result<()> {
        self.progress = Progress::default();
        self.stages.pop();
        if !self.is_better() {
            self.stages.clear();
        } else if !self.stages.is_empty() {
            sampler.hold_out(0.0)?;
            sampler.samples.burnt = sampler.samples.sweeps + BURN_IN.1;
        }
        Ok(())
    }
}
