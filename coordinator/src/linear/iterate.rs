//! The steps of the outer loop. One iteration reads Φ once for the gradient, and its working
//! columns once for the residual; all that lies between works on a [`Quadratic`].

use cogent_common::{
    Result,
    linear::{Cut, Entries, Scope},
    solver::{
        Certificate, Forward, GapKind, Iterate, LowerBound, Regulariser, Settings, Truncation,
        yardstick,
    },
};
use ndarray::{Array1, ArrayView2, Axis, aview1};
use serde::{Deserialize, Serialize};

use super::{
    Problem,
    atoms::{Basis, Intake},
    design::{Design, Fit, nonzero},
    enhance::Target,
    quadratic::{Quadratic, part},
    working::Working,
};

/// The inner solver shortens its steps by the share of the basis that was lacking, within these
/// limits: accuracy is wasted on a basis that is about to change. The limits may come from trials,
/// but no data or figures from any are on record.
const REDUCTION: (f64, f64) = (1e-3, 0.1);

/// All of the iterate that a checkpoint holds.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Point {
    pub(super) bases: Vec<Basis>,
    pub(super) working: Working,
    pub(super) fit: Fit,
    /// The loss and the residual's length at zero.
    pub(super) origin: (f64, f64),
    /// The inner solver's estimate of the Hessian's norm, after scaling.
    pub(super) curvature: f64,
    /// See [`curvature`](super::newton::curvature).
    pub(super) damping: f64,
}

pub(super) struct Linear<'a> {
    pub(super) design: Design<'a>,
    pub(super) problem: &'a Problem,
    pub(super) point: Point,
    /// There from a forward step until truncation.
    pub(super) pending: Option<(Quadratic, Target)>,
    /// Whether the iteration has taken a step.
    pub(super) has_moved: bool,
    /// Each part's reach over the columns' lengths, once a bound has needed it.
    pub(super) reaches: Vec<f64>,
}

impl Linear<'_> {
    /// Goes to x = 0, after a change of the data.
    pub(super) fn reset(&mut self, regularisers: &[Regulariser]) -> Result<()> {
        let bases = regularisers.iter().copied().map(Basis::empty).collect();
        self.point = Point { bases, curvature: 1.0, damping: 1.0, ..Point::default() };
        self.reaches.clear();
        self.settle()?;
        self.point.origin = (self.point.fit.loss, self.residual()?.length);
        Ok(())
    }

    /// The sum of these parts' signals, one task after another.
    pub(super) fn signal(&self, parts: std::ops::Range<usize>) -> Vec<f64> {
        let mut signal = vec![0.0; self.design.tasks() * self.design.data.cols];
        for (set, basis) in self.problem.sets[parts.clone()].iter().zip(&self.point.bases[parts]) {
            set.add_signal(basis, &basis.indices, &basis.values, &mut signal);
        }
        signal
    }

    /// The most values that a forward step adds to a basis: it may double.
    fn growth(&self, basis: &Basis) -> usize {
        let least = (self.design.training.len() / 8).clamp(32, 1024) * self.design.tasks();
        basis.values.len().max(least)
    }

    /// The values of x that are not zero.
    pub(super) fn entries(&self) -> Entries {
        // A lasso on very many columns should not pay for them all at every step.
        if let ([set], [basis], 1) =
            (&self.problem.sets[..], &self.point.bases[..], self.design.tasks())
            && set.is_direct()
            && set.atoms.is_separable()
        {
            let all = basis.indices.iter().copied().zip(basis.values.iter().copied());
            let mut used = Vec::from_iter(all.filter(|own| own.1 != 0.0));
            used.sort_unstable_by_key(|own| own.0);
            let (at, values): (_, Vec<f64>) = used.into_iter().unzip();
            return Entries { at, values: Array1::from(values).insert_axis(Axis(0)) };
        }
        let signal = self.signal(0..self.point.bases.len());
        let shape = (self.design.tasks(), self.design.data.cols);
        nonzero(ArrayView2::from_shape(shape, &signal).expect("a value for each column"))
    }

    /// Takes the loss and the gradient at the bases from Φ.
    pub(super) fn settle(&mut self) -> Result<()> {
        let scope = match (&self.problem.sets[..], self.design.data.cut, self.design.tasks()) {
            ([set], Cut::Columns, 1) if set.is_direct() && set.atoms.is_separable() => {
                let basis = &self.point.bases[0];
                let (count, also) =
                    (self.growth(basis) + basis.values.len(), basis.indices.clone());
                Scope::Leading { count, signed: set.is_one_sided(), also }
            }
            _ => Scope::All,
        };
        self.point.fit = self.design.fit(self.entries(), scope)?;
        Ok(())
    }

    /// Makes the quadratic's values the bases'.
    pub(super) fn adopt(&mut self, quadratic: &Quadratic) {
        for (basis, layout) in self.point.bases.iter_mut().zip(&quadratic.layouts) {
            basis.values = part(&quadratic.at.values, layout).to_vec();
        }
    }

    pub(super) fn prune(&mut self) -> Result<()> {
        self.point
            .bases
            .iter_mut()
            .zip(&self.problem.sets)
            .try_for_each(|(basis, set)| basis.prune(set))
    }

    fn with_quadratic(
        &mut self,
        work: impl FnOnce(&mut Self, &mut Quadratic, Target) -> Result<()>,
    ) -> Result<()> {
        if let Some((mut quadratic, target)) = self.pending.take() {
            work(self, &mut quadratic, target)?;
            self.pending = Some((quadratic, target));
        }
        Ok(())
    }

    /// Asks every part's oracle. Returns the lower bound, whether an atom was left out, and the
    /// share of the bases' values that were lacking.
    pub(super) fn ask_oracles(
        &mut self,
        block: usize,
        mut room: usize,
    ) -> Result<(LowerBound, bool, f64)> {
        let (mut crowded, mut lacking, mut values) = (false, 0, 0);
        for (number, set) in self.problem.sets.iter().enumerate() {
            let growth = self.growth(&self.point.bases[number]);
            let Point { bases, fit, .. } = &mut self.point;
            let (basis, gradient) = (&mut bases[number], set.analyse(&fit.gradient));
            let own = aview1(&basis.gather(&basis.indices, &gradient)).dot(&aview1(&basis.values));
            let (cells, seed, threshold) =
                (basis.cells.len(), self.problem.seed, basis.threshold(own));
            let offer = set.atoms.offer(
                basis,
                &gradient,
                &Intake { block, room, values: growth, threshold, seed },
            )?;
            room = room.saturating_sub(basis.cells.len() - cells);
            (basis.dual, crowded) = (offer.dual, crowded || offer.crowded);
            (lacking, values) = (lacking + offer.lacking, values + basis.values.len());
        }
        let duals = Vec::from_iter(self.point.bases.iter().map(|basis| basis.dual));
        let bound =
            self.bound_for(&duals, self.problem.sets.iter().all(|set| set.atoms.is_exact()))?;
        Ok((bound, crowded, lacking as f64 / values.max(1) as f64))
    }
}

impl Iterate for Linear<'_> {
    fn objective(&self) -> f64 {
        let bases = self.point.bases.iter();
        match &self.pending {
            Some((quadratic, _)) => self.objective_at(&quadratic.at),
            None => self.point.fit.loss + bases.map(|basis| basis.penalty(basis.norm)).sum::<f64>(),
        }
    }

    fn scale(&self) -> f64 {
        self.point.origin.0
    }

    fn atoms(&self) -> usize {
        self.point.bases.iter().map(|basis| basis.atoms).sum()
    }

    fn forward(&mut self, settings: &Settings, room: usize) -> Result<Forward> {
        let (mut bound, crowded, lacking) = self.ask_oracles(settings.block, room)?;
        let allowed = settings.tolerance * yardstick(self);
        if self.objective() - bound.value > allowed {
            let norms = self.point.bases.iter().map(|basis| basis.penalty(basis.norm));
            if norms.sum::<f64>() <= allowed && self.has_vanished(1.0) {
                // A least-squares solution: a huge τ, or λ = 0, magnifies what rounding leaves.
                bound = LowerBound { value: self.objective(), kind: GapKind::Estimated };
            } else {
                let reduction = lacking.clamp(REDUCTION.0, REDUCTION.1);
                self.pending = Some((self.quadratic()?, Target { gap: 0.5 * allowed, reduction }));
            }
        }
        Ok(Forward { bound, crowded })
    }

    fn line_search(&mut self, gamma: Option<f64>) -> Result<()> {
        self.with_quadratic(|this, quadratic, _| this.step_to_best_atom(quadratic, gamma))
    }

    fn enhance(&mut self, steps: usize) -> Result<()> {
        self.with_quadratic(|this, quadratic, target| this.improve(quadratic, steps, target))
    }

    fn truncate(&mut self, rule: Truncation, threshold: f64) -> Result<()> {
        if rule != Truncation::Zeros {
            self.with_quadratic(|this, quadratic, _| this.remove_cells(quadratic, threshold))?;
        }
        let Some((quadratic, _)) = self.pending.take() else { return self.prune() };
        let (before, promised) = (self.objective(), self.objective_at(&quadratic.at));
        match self.design.data.loss.is_squares() {
            true => self.adopt(&quadratic),
            false => self.backtrack(quadratic)?,
        }
        self.prune()?;
        self.settle()?;
        let error = self.objective() - promised;
        // Another loss's quadratic is rough in any case, so only a step that gains nothing tells.
        let allowed = if self.design.data.loss.is_squares() { 0.5 } else { 0.99 };
        if error > allowed * (before - promised).abs() + 1e-10 * yardstick(self) {
            self.point.working.distrusts_rounding = true;
        }
        self.has_moved = true;
        Ok(())
    }

    fn certify(&mut self, _: Option<f64>) -> Result<Certificate> {
        self.bound_from_ceilings()
    }

    fn refit(&mut self) -> Result<()> {
        if std::mem::take(&mut self.has_moved) { self.try_sparser() } else { Ok(()) }
    }
}
