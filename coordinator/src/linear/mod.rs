//! Linear inverse problems: minimise a loss of `Φ Σ_k x_k` against y, with a bound or a penalty on
//! an atomic norm of each part `x_k`. `cogent solve` has one part, and `cogent demix` several.

pub mod atoms;
mod bounds;
mod debias;
mod design;
mod enhance;
mod folds;
mod frames;
mod free;
mod grams;
mod iterate;
pub mod losses;
mod metric;
mod newton;
mod panel;
mod quadratic;
mod refit;
pub mod robust;
mod separable;
mod sizing;
mod stages;
mod stored;
mod validation;
mod version_one;
mod working;

use std::num::NonZeroU32;

use cogent_common::{
    Result,
    fold::Fold,
    linear::Frame,
    shards::Shards,
    solver::{Iterate, Regulariser, Settings, Step, Truncation},
};
use cogent_formats::checkpoint::Fingerprint;
use cogent_kernels::dense::product;
use ndarray::{Array1, Array2, aview1};
use serde::{Deserialize, Serialize};

use self::{
    atoms::{Set, Spectrum},
    design::Design,
    iterate::{Linear, Point},
    stages::Continuation,
};
pub use self::{
    design::{Data, Storage},
    frames::Form,
    free::best_constant,
    validation::Level,
};
use crate::{
    Monitor,
    convex::{Convex, bound_and_penalty},
    monitor::Resumed,
    stages::Stages,
};

/// The default method: the basis may double in each forward step, and the inner solver runs until
/// another forward step is worth more. η = 0.5 is that of the experiments of Rao, Shah and Wright
/// (2015). The tolerance and the limit on iterations have no measurement on record.
pub const FASTEST: Settings = Settings {
    block: usize::MAX,
    omega: None,
    step: Step::Enhancement,
    enhance_steps: usize::MAX,
    descent_rounds: 0,
    truncation: Truncation::Zeros,
    eta: 0.5,
    tolerance: 1e-6,
    stall_tolerance: 0.0,
    max_iterations: 10_000,
    max_atoms: usize::MAX,
};

/// What decides the size of the model.
#[derive(Debug, Clone, PartialEq)]
pub enum Goal {
    /// The optimum under these bounds or penalties, one for each part.
    Optimum(Vec<Regulariser>),
    /// The least bound under which the residuals have this root mean square.
    Noise(f64),
    /// The least error in cross-validation with this many folds.
    Validation(NonZeroU32),
    /// These bounds, and for the parts without one the least BIC.
    Sizes(Vec<Option<f64>>),
}

/// Everything about a problem but Φ. All that follows `goal` is for a problem with one part.
pub struct Problem {
    pub data: Data,
    pub sets: Vec<Set>,
    pub settings: Settings,
    pub seed: u64,
    pub goal: Goal,
    /// Whether to debias, if the user has said.
    pub debias: Option<bool>,
    /// The steps of the path that is kept; none if zero.
    pub path: usize,
    /// Tasks × columns, in the input's units.
    pub start: Option<Array2<f64>>,
}

/// One step of a path.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Waypoint {
    pub tau: f64,
    pub lambda: f64,
    pub loss: f64,
    pub atoms: usize,
    pub intercepts: Vec<f64>,
    /// The values of x that are not zero, by their place in tasks × columns.
    pub values: Vec<(usize, f64)>,
}

/// One part of a solution.
pub struct Part {
    /// Tasks × columns, in the input's units.
    pub signal: Array2<f64>,
    /// θ, where it is not the signal.
    pub coefficients: Option<Vec<f64>>,
    /// The name and the norm of each group in use.
    pub groups: Vec<(String, f64)>,
    pub norm: f64,
    pub atoms: usize,
}

pub struct Solution {
    pub parts: Vec<Part>,
    /// One for each task.
    pub intercepts: Array1<f64>,
    pub form: Form,
    /// The columns that scaling left out, since they vary only in their last bit.
    pub faint: Vec<usize>,
    /// The mean loss of the model itself, which may be debiased, on the rows that it was fitted to.
    pub loss: f64,
    pub convex: Convex,
    pub debiased: bool,
    /// As [`Level::errors`].
    pub validation_error: Option<f64>,
    pub levels: Vec<Level>,
    pub path: Vec<Waypoint>,
}

impl Linear<'_> {
    /// The sum of these parts, in the input's units, and the intercepts that go with it.
    fn unscaled(&mut self, parts: std::ops::Range<usize>) -> Result<(Array2<f64>, Array1<f64>)> {
        let (data, has_intercept) = (self.design.data, self.design.form.intercept);
        let shape = (self.design.tasks(), data.cols);
        let mut x = Array2::from_shape_vec(shape, self.signal(parts)).expect("a whole signal");
        if !self.design.frame.scales.is_empty() {
            x *= &aview1(&self.design.frame.scales);
        }
        let mut levels =
            Array1::from_shape_fn(shape.0, |task| self.design.frame.target_mean(task)[0]);
        if data.is_by_rows() {
            let shares = self.design.rows_at(self.entries())?.shares.clone();
            let values = product(shares.view(), self.design.free.makeup.view());
            let mut values = values.columns().into_iter();
            values.by_ref().take(has_intercept.into()).for_each(|own| levels += &own);
            data.unpenalized
                .iter()
                .zip(values)
                .for_each(|(&j, own)| x.column_mut(j as usize).assign(&own));
        }
        let Frame { means, .. } = &self.design.frame;
        let intercepts =
            if has_intercept { levels - x.dot(&aview1(means)) } else { Array1::zeros(shape.0) };
        Ok((x, intercepts))
    }

    /// The loss without the ridge.
    fn misfit(&self) -> f64 {
        (self.point.fit.loss - self.design.ridge_loss(&self.entries())).max(0.0)
    }

    fn start_from(&mut self, start: &Array2<f64>) -> Result<()> {
        let (set, mut x) = (&self.problem.sets[0], start.clone());
        if !self.design.frame.scales.is_empty() {
            let scales = aview1(&self.design.frame.scales);
            x.zip_mut_with(&scales, |x, &scale| *x = if scale > 0.0 { *x / scale } else { 0.0 });
        }
        let x: Vec<f64> = x.into_iter().collect();
        let coefficients = set.analyse(&x);
        self.point.bases[0].start_from(set, &coefficients, self.problem.settings.max_atoms)?;
        self.settle()
    }

    fn waypoint(&mut self) -> Result<Waypoint> {
        let ((x, intercepts), basis) = (self.unscaled(0..1)?, &self.point.bases[0]);
        let (tau, lambda) = bound_and_penalty(basis.regulariser, [basis.norm, basis.dual]);
        let values = x.into_iter().enumerate().filter(|(_, x)| *x != 0.0).collect();
        let (loss, atoms) = (self.misfit(), self.atoms());
        Ok(Waypoint { tau, lambda, loss, atoms, intercepts: intercepts.to_vec(), values })
    }

    fn export(&mut self, number: usize) -> Result<Part> {
        let signal = self.unscaled(number..number + 1)?.0;
        let (set, basis) = (&self.problem.sets[number], &self.point.bases[number]);
        let coefficients = set.synthesis.as_ref().map(|_| {
            let mut coefficients = vec![0.0; set.size];
            basis.spread(&basis.indices, &basis.values, &mut coefficients);
            coefficients
        });
        let (names, mut groups) = (set.atoms.names(), Vec::new());
        if !names.is_empty() {
            let spectrum = Spectrum::new(set.ball(), &basis.cells, &basis.values)?;
            let used = basis.cells.iter().map(|cell| names[cell.key as usize].clone());
            groups.extend(used.zip(spectrum.norms()));
            groups.sort_by(|a: &(String, f64), b| b.1.total_cmp(&a.1));
        }
        Ok(Part { signal, coefficients, groups, norm: basis.norm, atoms: basis.atoms })
    }
}

/// Solves `problem` on `shards`, from the start or from `monitor`'s checkpoint.
pub fn solve(
    problem: &Problem,
    shards: &mut dyn Shards,
    monitor: &mut Monitor,
    fingerprint: Fingerprint,
) -> Result<Solution> {
    type State = (Form, Option<Fold>, Point, Continuation);
    let resumed = monitor.begin_by_version::<State, version_one::State>(shards, fingerprint)?;
    let (design, (point, reaches)) = (Design::new(shards, &problem.data), Default::default());
    let mut iterate = Linear { design, problem, point, pending: None, has_moved: false, reaches };
    let mut stages = match resumed {
        // A frame follows from the data alone, so it is found again.
        Some(Resumed::Current((form, fold, point, stages))) => {
            if let Goal::Validation(count) = problem.goal {
                iterate.prepare_folds(count)?;
            }
            iterate.design.hold_out(form, fold)?;
            iterate.point = point;
            stages
        }
        Some(Resumed::VersionOne(state)) => state.resume(&mut iterate)?,
        None => Continuation::begin(&mut iterate)?,
    };
    if let Some(stop) = stages.follow(&mut iterate, monitor)? {
        stages.cut_short(&mut iterate, stop)?;
    }

    let (parts, convex, chosen) = (0..problem.sets.len(), stages.convex(&iterate), stages.chosen);
    let weight = iterate.design.training.iter().sum::<f64>() * iterate.design.tasks() as f64;
    let error = chosen.as_ref().map(|chosen| chosen.level.errors[usize::from(stages.debiased)]);
    Ok(Solution {
        parts: parts.clone().map(|number| iterate.export(number)).collect::<Result<_>>()?,
        intercepts: iterate.unscaled(parts)?.1,
        form: iterate.design.form,
        loss: iterate.misfit() / weight,
        faint: iterate.design.sizes.faint,
        convex,
        debiased: stages.debiased,
        validation_error: error.filter(|error| error.is_finite()),
        levels: chosen.map(|chosen| chosen.levels).unwrap_or_default(),
        path: stages.path,
    })
}
