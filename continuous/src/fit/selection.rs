//! The choice of the number of sources: each must raise the log-likelihood by a threshold.

use cogent_common::solver::Regulariser;
use serde::{Deserialize, Serialize};

use super::{Atom, Fit};
use crate::Patch;

/// The rule by which atoms are selected: what each must gain.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Selection {
    /// The least gain of log-likelihood.
    pub gain: f64,
    /// The loss that stands for a unit of log-likelihood: for squares, the noise's variance.
    /// Without it, the variance is that of the residual.
    pub unit: Option<f64>,
    /// Whether less is asked of an atom that overlaps another. There are few such places, so noise wins at
    /// one of them less often.
    pub favours_overlap: bool,
    /// A penalty on the norm, in standard deviations of the residual. A slight one keeps two atoms
    /// from closing in on each other with huge weights that cancel.
    pub restraint: f64,
    /// The most ways to remove an atom that are tried before the best is taken.
    pub tries: usize,
    /// The proposals that descent is tried from, before the best is taken.
    pub starts: usize,
    /// For squares: the share by which a source may differ from the model's shape. An atom must
    /// also explain that share of the signal that it lies under, or it only mends another's shape.
    pub tolerance: f64,
    /// For squares: the share of the loss that a joint step must gain, or descent ends. Where the model is
    /// inexact, it would crawl on for gains that mean nothing.
    pub slack: f64,
}

impl Selection {
    /// For squares with unknown noise, and a grid of about `cells` distinct atoms of norm `size`.
    /// Noise alone pays this about once in a thousand records.
    pub fn of_squares(cells: f64, size: f64) -> Self {
        let gain = cells.max(1.0).ln() + 8.0;
        Self { unit: None, restraint: 0.1 * size, ..Self::of_likelihood(gain) }
    }

    /// For a loss that is a negative log-likelihood.
    pub fn of_likelihood(gain: f64) -> Self {
        let (favours_overlap, restraint, tolerance, slack) = (false, 0.0, 0.0, 0.0);
        Self {
            gain,
            unit: Some(1.0),
            favours_overlap,
            restraint,
            tries: 2,
            starts: 1,
            tolerance,
            slack,
        }
    }
}

impl Fit<'_> {
    /// The degrees of freedom that are left to the residual by this many atoms.
    fn freedom(&self, atoms: usize) -> f64 {
        let model = self.problem.model;
        let used = self.problem.free.len() + atoms * (model.channels() + model.axes().len());
        (self.problem.data.len() as f64 - used as f64).max(1e-3)
    }

    /// The standard deviation of the residual, for squares.
    pub fn deviation(&self) -> f64 {
        (2.0 * self.field.value / self.freedom(self.measure.atoms.len()).max(1.0)).sqrt()
    }

    pub(super) fn restrain(&mut self) {
        if let Some(selection) = self.selection.filter(|selection| selection.restraint > 0.0) {
            self.regulariser = Regulariser::Penalty(selection.restraint * self.deviation());
        }
    }

    /// What gains are measured against, for squares. The restraint grows with the strongest sources,
    /// and would hide weak ones, so it is left out where it can be: where atoms are nearly
    /// orthogonal. Elsewhere it leaves a residual of its own, which must not pass for sources.
    fn unexplained(&self) -> f64 {
        if self.problem.model.is_diffuse() { self.field.value } else { self.objective() }.max(0.0)
    }

    /// The fall of the objective that pays for one more atom, or the rise that one fewer is worth.
    pub(super) fn worth(&self, adding: bool) -> f64 {
        let Some(selection) = self.selection else { return 0.0 };
        let freedom = self.freedom(self.measure.atoms.len() + usize::from(adding));
        let (exponent, level) = (2.0 * selection.gain / freedom, self.unexplained());
        match selection.unit {
            Some(unit) => selection.gain * unit + self.resolution,
            None if adding => -(-exponent).exp_m1() * level + self.resolution,
            None => exponent.min(200.0).exp_m1() * level + 0.5 * self.resolution,
        }
    }

    /// The share of the threshold that an atom must earn where it overlaps another. The denser the atoms are, the
    /// likelier two are to overlap. It was set on three simulated stacks, with a source in 20 to 600 pixels.
    pub(super) fn overlap_share(&self) -> f64 {
        let room = self.field.frame.size() as f64 / self.measure.atoms.len().max(1) as f64;
        if self.selection.is_some_and(|selection| selection.favours_overlap) {
            0.32 + 0.05 * room.ln()
        } else {
            1.0
        }
    }

    /// The factor on the threshold of the atom at θ.
    pub(super) fn price(&self, theta: &[f64]) -> f64 {
        self.problem.price.map_or(1.0, |price| price(theta))
    }

    /// What an atom must earn, where one without a price must earn `worth`.
    pub(super) fn fee(&self, atom: &Atom, worth: f64) -> f64 {
        let tolerance = self.selection.map_or(0.0, |selection| selection.tolerance);
        if tolerance == 0.0 {
            return worth * self.price(&atom.theta);
        }
        let Patch { window, values: shape } = atom.shape();
        let mut signal = vec![0.0; shape.len()];
        for other in self.measure.atoms.iter().filter(|other| other.is_live()) {
            if let Some(both) = other.response.window.intersection(window) {
                let Patch { window: own, values } = other.shape();
                both.add(window, other.weight, &both.gather(own, &values), &mut signal);
            }
        }
        let curvature = window.gather(self.field.frame, &self.field.at.curvature);
        let under = signal.iter().zip(&shape).zip(curvature).map(|((s, a), w)| w * (s * a).powi(2));
        let height = shape.iter().fold(f64::MIN_POSITIVE, |most, value| most.max(value * value));
        worth * self.price(&atom.theta) + 0.5 * tolerance.powi(2) * under.sum::<f64>() / height
    }

    /// See [`Selection::slack`].
    fn slack(&self) -> f64 {
        self.selection.filter(|_| self.is_joint()).map_or(0.0, |selection| selection.slack)
    }

    /// In a selection among small groups, the fall that is not worth moving all the free columns for: that
    /// of one standard error.
    pub(super) fn negligible(&self) -> f64 {
        let unit = self.selection.and_then(|selection| selection.unit);
        unit.filter(|_| self.problem.model.joint_atoms() == 0).map_or(0.0, |unit| 0.5 * unit)
    }

    /// The fall of the objective below which descent stops.
    pub(super) fn precision(&self) -> f64 {
        let rounding = 1e-14 * self.objective().abs() + 1e-5 * self.resolution;
        let Some(selection) = self.selection else { return rounding };
        let unit = selection.unit.unwrap_or_else(|| self.deviation().powi(2));
        rounding
            + if self.is_joint() {
                (self.slack() * self.field.value).max(1e-4 * unit)
            } else {
                0.05 * unit
            }
    }

    /// The negative log-likelihood, up to a constant, plus the thresholds of the atoms.
    pub fn criterion(&self) -> f64 {
        let Some(selection) = self.selection else { return self.objective() };
        let atoms = self.measure.atoms.len();
        match selection.unit {
            Some(unit) => {
                let prices = self.measure.atoms.iter().map(|atom| self.price(&atom.theta));
                self.objective() / unit + selection.gain * prices.sum::<f64>()
            }
            None => {
                let thresholds: f64 = (1..=atoms).map(|k| selection.gain / self.freedom(k)).sum();
                let level = self.unexplained() + self.resolution + f64::MIN_POSITIVE;
                self.problem.data.len() as f64 * (0.5 * level.ln() + thresholds)
            }
        }
    }
}

/// Decides when a selection has come to rest.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Watch {
    least: Option<f64>,
    idle: usize,
}

impl Watch {
    /// Whether the iteration that has just ended left the atoms as they were and gained little,
    /// or was the third in a row to gain little.
    pub fn is_at_rest(&mut self, fit: &mut Fit) -> bool {
        let (criterion, little) = (fit.criterion(), if fit.is_joint() { 0.01 } else { 2.0 });
        let gained = self.least.is_some_and(|least| criterion < least - little);
        let slack = 5.0 * fit.slack() * fit.problem.data.len() as f64;
        let is_crawling = self.least.is_some_and(|least| criterion > least - slack);
        self.least = Some(self.least.map_or(criterion, |least| least.min(criterion)));
        self.idle = if gained { 0 } else { self.idle + 1 };
        let changed = std::mem::take(&mut fit.turn.changed);
        self.idle >= 3 || (!gained || is_crawling) && !changed
    }
}
