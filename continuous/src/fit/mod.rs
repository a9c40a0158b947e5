//! The iterate for atoms in a continuous space: one implementation for every model and loss.

mod admit;
mod descent;
mod errors;
mod field;
mod groups;
mod iterate;
mod prune;
mod selection;
mod system;

use std::sync::Arc;

use cogent_common::{
    Result,
    continuous::{Gridding, Peak},
    require,
    solver::Regulariser,
    well_formed,
};
use serde::{Deserialize, Serialize};

use self::field::Field;
pub use self::{
    iterate::Solving,
    selection::{Selection, Watch},
};
use crate::{ForwardModel, Loss, Patch, Response, Window, kernels::dot};

/// What is fitted: `loss(Σ weight · atom + Σ value · free column)`.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub model: &'a dyn ForwardModel,
    pub loss: &'a dyn Loss,
    /// A datum for each observation.
    pub data: &'a [f64],
    /// Columns whose coefficients are not in the norm, such as an offset or a background.
    pub free: &'a [Patch],
    /// A factor on each observation's term, for a loss that is a sum over them.
    pub weights: Option<&'a [f64]>,
    /// In a selection, a factor on the threshold of the atom with these parameters.
    pub price: Option<&'a Price<'a>>,
}

/// See [`Problem::price`].
pub type Price<'a> = dyn Fn(&[f64]) -> f64 + Sync + 'a;

impl<'a> Problem<'a> {
    /// The problem in which all observations count alike, and so do all atoms.
    pub fn new(
        model: &'a dyn ForwardModel,
        loss: &'a dyn Loss,
        data: &'a [f64],
        free: &'a [Patch],
    ) -> Self {
        Self { model, loss, data, free, weights: None, price: None }
    }

    /// What a measure leaves of the data, in units that make the weights equal.
    pub fn residual(&self, measure: &Measure) -> Vec<f64> {
        let mut residual = measure.predict(self.model, self.free);
        residual.iter_mut().zip(self.data).for_each(|(left, datum)| *left = datum - *left);
        let weights = self.weights.unwrap_or_default();
        residual.iter_mut().zip(weights).for_each(|(left, weight)| *left *= weight.sqrt());
        residual
    }

    /// The sum of the observations' weights.
    pub fn total_weight(&self) -> f64 {
        self.weights.map_or(self.data.len() as f64, |weights| weights.iter().sum())
    }

    /// The energy below which a residual may be nothing but rounding.
    pub fn rounding(&self) -> f64 {
        1e4 * self.resolution()
    }

    /// The loss that is lost in the data's rounding.
    fn resolution(&self) -> f64 {
        let weighted =
            |weights: &[f64]| self.data.iter().zip(weights).map(|(y, w)| w * y * y).sum();
        1e-25 * self.weights.map_or_else(|| dot(self.data, self.data), weighted)
    }
}

/// A source.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Atom {
    pub theta: Vec<f64>,
    /// Never negative.
    pub weight: f64,
    /// A unit vector over the model's channels: with one channel, the sign.
    pub direction: Vec<f64>,
    checks: Checks,
    #[serde(skip)]
    response: Arc<Response>,
}

/// What is known of an atom since its surroundings last changed.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
struct Checks {
    /// Descent gains nothing.
    settled: bool,
    /// Splitting it gains too little.
    single: bool,
    /// Removing it costs too much.
    needed: bool,
}

impl Atom {
    /// An atom of one channel, to start a fit from.
    pub fn new(theta: Vec<f64>, weight: f64) -> Self {
        Self { theta, weight: weight.abs(), direction: vec![weight.signum()], ..Self::default() }
    }

    /// An atom with a weight for each channel, to start a fit from.
    pub fn with_coefficients(theta: Vec<f64>, coefficients: Vec<f64>) -> Self {
        let mut atom = Self { theta, direction: coefficients.clone(), ..Self::default() };
        atom.set_coefficients(coefficients);
        atom
    }

    /// The weight of each channel.
    pub fn coefficients(&self) -> Vec<f64> {
        self.direction.iter().map(|share| self.weight * share).collect()
    }

    fn set_coefficients(&mut self, coefficients: Vec<f64>) {
        self.weight = super::kernels::norm(&coefficients);
        if self.weight > 0.0 {
            self.direction = coefficients;
            self.direction.iter_mut().for_each(|share| *share /= self.weight);
        }
    }

    fn move_to(&mut self, model: &dyn ForwardModel, theta: Vec<f64>) {
        (self.response, self.theta) = (Arc::new(model.response(&theta)), theta);
    }

    fn is_live(&self) -> bool {
        self.weight > 0.0
    }

    /// The observations at unit weight.
    fn shape(&self) -> Patch {
        self.response.combined(0, &self.direction)
    }

    /// Adds `scale` times the observations at unit weight.
    fn add_to(&self, scale: f64, sum: &mut Patch) {
        for (block, share) in self.response.blocks(0).zip(&self.direction) {
            self.response.window.add(sum.window, scale * share, block, &mut sum.values);
        }
    }
}

/// A point of the problem: all that a checkpoint keeps of a fit.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Measure {
    pub atoms: Vec<Atom>,
    /// The coefficients of the free columns.
    pub free: Vec<f64>,
    /// The oracle's last value.
    score: f64,
}

impl Measure {
    /// A point to start from. Free parameters that are left out start at zero.
    pub fn new(atoms: Vec<Atom>, free: Vec<f64>) -> Self {
        Self { atoms, free, score: 0.0 }
    }

    /// The same point, with nothing kept of the problem that it was fitted to.
    pub fn bare(&self) -> Self {
        let bare = |atom: &Atom| Atom {
            checks: Checks::default(),
            response: Arc::default(),
            ..atom.clone()
        };
        Self::new(self.atoms.iter().map(bare).collect(), self.free.clone())
    }

    /// The atomic norm.
    pub fn norm(&self) -> f64 {
        self.atoms.iter().fold(0.0, |norm, atom| norm + atom.weight)
    }

    /// The observations under a model, which need not be the one that was fitted.
    pub fn predict(&self, model: &dyn ForwardModel, free: &[Patch]) -> Vec<f64> {
        let mut sum = self.background(model.frame(), free);
        for mut atom in self.atoms.iter().cloned() {
            atom.move_to(model, atom.theta.clone());
            atom.add_to(atom.weight, &mut sum);
        }
        sum.values
    }

    /// The part of the observations that the free columns give.
    pub fn background(&self, frame: Window, free: &[Patch]) -> Patch {
        let mut values = vec![0.0; frame.size()];
        for (column, &value) in free.iter().zip(&self.free) {
            column.window.add(frame, value, &column.values, &mut values);
        }
        Patch { window: frame, values }
    }
}

/// A measure on its way to the optimum.
///
/// With a [`Selection`], each atom must earn its place, and the problem is no longer convex.
pub struct Fit<'a> {
    problem: Problem<'a>,
    measure: Measure,
    field: Field<'a>,
    norm: f64,
    regulariser: Regulariser,
    selection: Option<Selection>,
    /// Whether atoms come in and stay whatever they gain.
    pub exploring: bool,
    /// In a selection: the atoms beyond this number leave, whatever it costs.
    pub cap: usize,
    pub gridding: Gridding,
    /// Seeds the next search.
    pub seed: u64,
    /// The size of the objective without atoms.
    pub scale: f64,
    /// The loss that is lost in the data's rounding.
    resolution: f64,
    turn: Turn,
}

/// What one iteration passes from step to step.
#[derive(Default)]
struct Turn {
    proposals: Vec<Peak>,
    /// The most proposals that may come in.
    room: usize,
    /// The rounds of descent.
    rounds: usize,
    /// Whether an atom has come or gone.
    changed: bool,
    /// The fall of the objective that the settled atoms have not been told of.
    fallen: f64,
}

impl<'a> Fit<'a> {
    /// Starts from `start`, brought within the bound, with the best free parameters for it.
    pub fn new(problem: Problem<'a>, mut start: Measure, regulariser: Regulariser) -> Result<Self> {
        start.free.resize(problem.free.len(), 0.0);
        let mut fit = Self {
            problem,
            measure: Measure::default(),
            field: Field::blank(problem),
            norm: 0.0,
            regulariser,
            selection: None,
            exploring: false,
            cap: usize::MAX,
            gridding: Gridding::default(),
            seed: 0,
            scale: 0.0,
            resolution: problem.resolution(),
            turn: Turn::default(),
        };
        if let Regulariser::Bound(bound) = regulariser {
            let share = (bound / start.norm()).min(1.0);
            start.atoms.iter_mut().for_each(|atom| atom.weight *= share);
        }
        fit.restore(start)?;
        require!(fit.field.value.is_finite(), "the loss is not finite at the starting point");
        // A frame has a quicker way to a first background.
        fit.settle_free(if problem.model.joint_atoms() > 0 { 3 } else { 0 });
        fit.scale = fit.field.value.abs();
        Ok(fit)
    }

    /// The local minimum that descent reaches from `start`, with no atom coming or going.
    pub fn settled(problem: Problem<'a>, start: Measure, selection: Selection) -> Result<Self> {
        let mut fit = Self::new(problem, start, Regulariser::Penalty(0.0))?;
        fit.set_goal(Regulariser::Penalty(0.0), Some(selection));
        // The restraint falls with the residual, so an exact fit takes several rounds.
        for _ in 0..20 {
            let before = fit.criterion();
            fit.relax(1, true);
            fit.refresh();
            if fit.criterion() > before - 0.1 {
                break;
            }
        }
        Ok(fit)
    }

    /// Goes to a measure of this problem.
    pub fn restore(&mut self, mut measure: Measure) -> Result<()> {
        let model = self.problem.model;
        well_formed!(measure.free.len() == self.problem.free.len(), "state: its free parameters");
        for atom in &mut measure.atoms {
            let fits = atom.direction.len() == model.channels();
            well_formed!(fits && atom.theta.len() >= model.axes().len(), "state: an atom's size");
            atom.move_to(model, atom.theta.clone());
        }
        self.measure = measure;
        self.refresh();
        Ok(())
    }

    /// Changes the problem. A bound must not be below the present norm.
    pub fn set_goal(&mut self, regulariser: Regulariser, selection: Option<Selection>) {
        (self.regulariser, self.selection, self.turn) = (regulariser, selection, Turn::default());
        self.restrain();
    }

    /// Drops the atoms without weight, and computes all that follows from the rest, so that a
    /// run that resumes from the measure has the same bits.
    pub fn refresh(&mut self) {
        self.measure.atoms.retain(Atom::is_live);
        let mut sum = self.measure.background(self.field.frame, self.problem.free);
        self.measure.atoms.iter().for_each(|atom| atom.add_to(atom.weight, &mut sum));
        self.field.reset(sum.values);
        self.norm = self.measure.norm();
        self.restrain();
    }

    pub fn measure(&self) -> &Measure {
        &self.measure
    }

    pub fn prediction(&self) -> &[f64] {
        &self.field.prediction
    }

    pub fn loss(&self) -> f64 {
        self.field.value
    }

    /// The loss, and the penalty if there is one.
    pub fn objective(&self) -> f64 {
        self.field.value + self.penalty() * self.norm
    }

    /// Whether the loss is as small as the data's rounding lets it be.
    pub fn is_exact(&self) -> bool {
        self.problem.loss.is_nonnegative() && self.field.value <= self.resolution
    }

    /// The penalty, or the bound's multiplier: the oracle's last value.
    pub fn multiplier(&self) -> f64 {
        match self.regulariser {
            Regulariser::Penalty(penalty) => penalty,
            Regulariser::Bound(_) => self.measure.score,
        }
    }

    /// What a unit of weight adds to the objective.
    fn penalty(&self) -> f64 {
        match self.regulariser {
            Regulariser::Penalty(penalty) => penalty,
            Regulariser::Bound(_) => 0.0,
        }
    }

    /// Whether all the atoms descend together.
    fn is_joint(&self) -> bool {
        let (model, most) = (self.problem.model, self.problem.model.joint_atoms());
        most > 0 && self.measure.atoms.len() <= most
            || model.is_diffuse() && self.selection.is_none()
    }
}
