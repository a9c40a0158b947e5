//! The refit of a sparser basis, for sets whose norm cannot tell it from the one that was found.

use cogent_common::{Result, solver::Step};

use super::{Linear, enhance::Target};

/// The most steps of a refit. This is a judgement, with no measurement on record.
const REFIT_STEPS: usize = 3000;

impl Linear<'_> {
    /// Near an exact fit, refits the first sparser basis that a set offers, and keeps it if it fits
    /// no worse.
    pub(super) fn try_sparser(&mut self) -> Result<()> {
        let (problem, origin) = (self.problem, self.point.origin.0);
        if self.point.fit.loss > 1e-9 * origin || problem.settings.step != Step::Enhancement {
            return Ok(());
        }
        let mut parts = problem.sets.iter().zip(&self.point.bases).enumerate();
        let found = parts.find_map(|(at, (set, basis))| Some((at, set.atoms.sparser(basis)?)));
        let Some((number, sparser)) = found else { return Ok(()) };
        let before = (self.point.bases.clone(), self.point.fit.clone());
        self.point.bases[number] = sparser;
        self.prune()?;
        self.settle()?;
        let mut quadratic = self.quadratic()?;
        let to_the_end = Target { gap: f64::NEG_INFINITY, reduction: 1e-13 };
        self.improve(&mut quadratic, REFIT_STEPS, to_the_end)?;
        self.adopt(&quadratic);
        self.prune()?;
        self.settle()?;
        if self.point.fit.loss > before.1.loss.max(1e-20 * origin) {
            (self.point.bases, self.point.fit) = before;
        }
        Ok(())
    }
}
