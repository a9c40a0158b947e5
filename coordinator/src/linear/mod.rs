//! Linear inverse problems: minimise a loss of `Φ Σ_k x_k` against y, with a bound or a penalty on
//! an atomic norm of each part `x_k`. `cogent solve` has one part, and `cogent demix` several.

pub mod atoms;
mod debias;
mod design;
mod enhance;
mod iterate;
pub mod losses;
mod metric;
mod newton;
mod panel;
mod quadratic;
mod refit;
mod stages;
mod validation;
mod working;

use std::num::NonZeroU32;

use cogent_common::{
    Result,
    linear::Frame,
    shards::Shards,
    solver::{Iterate, Regulariser, Settings, Step, Truncation},
};
use cogent_formats::checkpoint::Fingerprint;
use ndarray::{Array1, Array2, aview1};
use serde::{Deserialize, Serialize};

use self::{
    atoms::{Set, Spectrum},
    design::Design,
    iterate::{Linear, Point},
    stages::Continuation,
    validation::Validation,
};
pub use self::{
    design::{Data, Storage},
    validation::Level,
};
use crate::{
    Monitor,
    convex::{Convex, bound_and_penalty},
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
    /// The loss of the model itself, which may be debiased.
    pub loss: f64,
    pub convex: Convex,
    pub debiased: bool,
    pub validation_rmse: Option<f64>,
    pub levels: Vec<Level>,
    pub path: Vec<Waypoint>,
}

impl Linear<'_> {
    /// The sum of these parts, in the input's units, and the intercepts that go with it.
    fn unscaled(&self, parts: std::ops::Range<usize>) -> (Array2<f64>, Array1<f64>) {
        let shape = (self.design.tasks(), self.design.data.cols);
        let mut x = Array2::from_shape_vec(shape, self.signal(parts)).expect("a whole signal");
        let Frame { means, scales, target_means, .. } = &self.design.frame;
        if !scales.is_empty() {
            x *= &aview1(scales);
        }
        let intercepts = match means.is_empty() {
            true => Array1::zeros(shape.0),
            false => &aview1(target_means) - x.dot(&aview1(means)),
        };
        (x, intercepts)
    }

    fn start_from(&mut self, start: &Array2<f64>) -> Result<()> {
        let (set, mut x) = (&self.problem.sets[0], start.clone());
        if !self.design.frame.scales.is_empty() {
            let scales = aview1(&self.design.frame.scales);
            x.zip_mut_with(&scales, |x, &scale| *x = if scale > 0.0 { *x / scale } else { 0.0 });
        }
        let x: Vec<f64> = x.into_iter().collect();
        let coefficients = set.synthesis.as_ref().map(|map| map.analyse(&x)).unwrap_or(x);
        self.point.bases[0].start_from(set, &coefficients, self.problem.settings.max_atoms)?;
        self.settle()
    }

    fn waypoint(&self) -> Waypoint {
        let (basis, (x, intercepts)) = (&self.point.bases[0], self.unscaled(0..1));
        let (tau, lambda) = bound_and_penalty(basis.regulariser, [basis.norm, basis.dual]);
        let values = x.into_iter().enumerate().filter(|(_, x)| *x != 0.0).collect();
        let (loss, atoms) = (self.point.fit.loss, self.atoms());
        Waypoint { tau, lambda, loss, atoms, intercepts: intercepts.to_vec(), values }
    }

    fn export(&self, number: usize) -> Result<Part> {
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
        let signal = self.unscaled(number..number + 1).0;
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
    let (frame, point, stages) =
        match monitor.begin::<(Frame, Point, Continuation)>(shards, fingerprint)? {
            Some((frame, point, stages)) => (frame, point, Some(stages)),
            None => Default::default(),
        };
    let design = Design::new(shards, &problem.data, frame);
    let mut iterate = Linear { design, problem, point, pending: None, has_moved: false };
    let mut stages = stages.map_or_else(|| Continuation::begin(&mut iterate), Ok)?;
    let stop = stages.follow(&mut iterate, monitor)?;

    let mut convex = stages.convex(&iterate);
    convex.status = stop.unwrap_or(convex.status);
    let (parts, validation) = (0..problem.sets.len(), stages.validation.as_ref());
    Ok(Solution {
        parts: parts.clone().map(|number| iterate.export(number)).collect::<Result<_>>()?,
        intercepts: iterate.unscaled(parts).1,
        loss: iterate.point.fit.loss,
        convex,
        debiased: stages.debiased,
        validation_rmse: validation
            .and_then(Validation::best)
            .map(|best| best.1)
            .filter(|x| x.is_finite()),
        levels: validation.map(Validation::levels).unwrap_or_default(),
        path: stages.path,
    })
}
