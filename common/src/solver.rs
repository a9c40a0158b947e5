//! The one outer loop: Algorithm 1 of Rao, Shah and Wright (2015), with the local descent of Boyd,
//! Schiebinger and Recht (2017). Frank-Wolfe, CG, CoGEnT and ADCG are [`Settings`] of it, and each
//! kind of problem is an [`Iterate`].

use serde::{Deserialize, Serialize};

use crate::Result;

// These two values are judgements that no measurement on record supports.
/// The gap is relative to the objective, or to this share of the objective at zero if that is
/// more, so that a problem with an exact fit can converge.
const GAP_FLOOR: f64 = 1e-7;

/// Iterations without progress, in objective or gap, after which a run has stalled.
const IDLE_ITERATIONS: usize = 40;

/// What limits the atomic norm.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Regulariser {
    /// τ: minimise the loss subject to `‖x‖ ≤ τ`.
    Bound(f64),
    /// λ: minimise the loss plus `λ ‖x‖`.
    Penalty(f64),
}

/// How far to move toward the oracle's atom.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Step {
    /// `γ = 2 / (t + 2)`. The objective may rise.
    Schedule,
    /// The γ in [0, 1] that minimises the objective.
    Exact,
    /// Left to the enhancement, whose own line search covers the whole block.
    Enhancement,
}

/// How the basis is made smaller.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Truncation {
    /// Only atoms of weight zero leave.
    Zeros,
    /// Algorithm 2: atoms leave one after another, the cheapest first.
    Remove,
    /// Algorithm 3: a new basis for the same x, and then Algorithm 2. Where an atomic set has no
    /// re-basing, this is Algorithm 2.
    Rebase,
}

/// The method, and when it stops.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// The most atoms that one forward step adds. Zero leaves the step out, and with it the gap.
    pub block: usize,
    /// ω: the atom must reach `1 − ω` of the gap. `None` lets the oracle do a fixed amount of work.
    pub omega: Option<f64>,
    pub step: Step,
    /// The most projected steps on the weights; they end sooner at the optimum.
    pub enhance_steps: usize,
    /// Rounds of local descent on the atoms.
    pub descent_rounds: usize,
    pub truncation: Truncation,
    /// η: the share of an iteration's progress that truncation may give back.
    pub eta: f64,
    /// The relative gap at which to stop.
    pub tolerance: f64,
    /// The relative decrease in one iteration at which to stop. Zero never stops.
    pub stall_tolerance: f64,
    pub max_iterations: usize,
    pub max_atoms: usize,
}

/// How a solve ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The relative gap is within the tolerance.
    Converged,
    /// The model was chosen by validation or by an information criterion.
    Selected,
    /// The objective has stopped falling.
    Stalled,
    /// The iterations ran out.
    IterationLimit,
    /// The optimum needs more atoms than are allowed.
    AtomLimit,
    /// The time ran out.
    TimeLimit,
    /// The run was told to stop.
    Interrupted,
}

/// How far a lower bound can be trusted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum GapKind {
    /// The oracle's value was exact, or bounded from above.
    Certified,
    /// The oracle may have missed a better atom, so the true gap may be larger.
    Estimated,
}

/// A lower bound on the optimal objective.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct LowerBound {
    pub value: f64,
    pub kind: GapKind,
}

/// What a forward step found.
#[derive(Debug, Clone, Copy)]
pub struct Forward {
    pub bound: LowerBound,
    /// Whether a useful atom was left out for want of room.
    pub crowded: bool,
}

/// The answer to a request for a certified bound.
#[derive(Debug, Clone, Copy)]
pub enum Certificate {
    /// The bound, after the oracle's further work. It may still be only an estimate.
    Bound(LowerBound),
    /// This oracle can only estimate, so its estimate decides when to stop.
    Unavailable,
}

/// A point x, as a basis of atoms and their weights, for one operator, loss and atomic set.
///
/// x is feasible between any two calls, and all values are in the user's units. A problem with
/// several parts, each with its own bound, takes each step on every part.
pub trait Iterate {
    /// The objective at x, with the penalty if there is one.
    fn objective(&self) -> f64;

    /// The size of the objective at x = 0, which sets the floor of the relative gap.
    fn scale(&self) -> f64;

    /// The share of the objective and of [`Self::scale`] by which the objective may be misjudged.
    fn precision(&self) -> f64 {
        1e-12
    }

    /// The size of the basis.
    fn atoms(&self) -> usize;

    /// Asks the oracle, and adds at most `room` of its atoms with weight zero.
    fn forward(&mut self, settings: &Settings, room: usize) -> Result<Forward>;

    /// Moves toward the best new atom, by the share `gamma` of the way or, without one, to the
    /// least objective.
    fn line_search(&mut self, gamma: Option<f64>) -> Result<()>;

    /// Improves the weights, by at most `steps` steps.
    fn enhance(&mut self, steps: usize) -> Result<()>;

    /// Moves the atoms, and any free parameters, without raising the objective. With no `rounds`
    /// the atoms stay.
    fn descend(&mut self, _rounds: usize) -> Result<()> {
        Ok(())
    }

    /// Makes the basis smaller, keeping the objective at or below `threshold`.
    fn truncate(&mut self, rule: Truncation, threshold: f64) -> Result<()>;

    /// Tries another point that the convex problem cannot tell from x, and keeps it if it is better.
    fn refit(&mut self) -> Result<()> {
        Ok(())
    }

    /// Works for a certified bound at x, where [`Self::forward`] gives only estimates. It may stop
    /// once it has one of at least `wanted`, or knows that there is none.
    fn certify(&mut self, _wanted: Option<f64>) -> Result<Certificate> {
        Ok(Certificate::Unavailable)
    }
}

/// What a solve has proven. The first two variants are stored as an `Option` is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
enum Proof {
    #[default]
    Nothing,
    /// The best certified bound.
    Bound(f64),
    /// A certified bound was above an objective, so later ones are only estimates.
    Discredited,
}

/// Where a solve stands. With the iterate, it is all that a checkpoint needs to go on.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Progress {
    pub iterations: usize,
    /// Set when the solve has ended.
    pub status: Option<Status>,
    proof: Proof,
    /// The latest estimate, unless a certificate has come since.
    estimated: Option<f64>,
    /// The iteration before which no certificate is tried again, and the number of failed tries.
    retry: (usize, usize),
    /// The least objective and gap so far, and the iteration of the last real gain in either.
    record: Option<(f64, f64, usize)>,
}

/// Whether the iterate's objective is below `bound`, by more than rounding explains.
fn disproves(iterate: &(impl Iterate + ?Sized), bound: f64) -> bool {
    let objective = iterate.objective();
    bound > objective + iterate.precision() * (objective.abs() + iterate.scale())
}

impl Progress {
    fn certified(&self) -> Option<f64> {
        if let Proof::Bound(bound) = self.proof { Some(bound) } else { None }
    }

    /// The bound to report at `iterate`: the certified one, unless only an estimate is recent.
    pub fn lower_bound(&self, iterate: &(impl Iterate + ?Sized)) -> Option<LowerBound> {
        let standing = |bound: Option<f64>| bound.filter(|&bound| !disproves(iterate, bound));
        let (value, kind) = match (standing(self.certified()), standing(self.estimated)) {
            (Some(certified), Some(estimated)) if certified >= estimated => {
                (certified, GapKind::Certified)
            }
            (_, Some(estimated)) => (estimated, GapKind::Estimated),
            (certified, None) => (certified?, GapKind::Certified),
        };
        Some(LowerBound { value: value.min(iterate.objective()), kind })
    }

    /// The distance to the lower bound, relative to the objective.
    pub fn relative_gap(&self, iterate: &(impl Iterate + ?Sized)) -> Option<f64> {
        self.lower_bound(iterate)
            .map(|bound| relative_gap(iterate.objective(), iterate.scale(), bound.value))
    }

    /// Replaces an estimate by a certified bound, if the iterate can give one.
    pub fn certify(&mut self, iterate: &mut (impl Iterate + ?Sized)) -> Result<()> {
        let is_proven = |bound: LowerBound| bound.kind == GapKind::Certified;
        let is_lacking = !self.lower_bound(iterate).is_some_and(is_proven)
            || self.estimated.is_some_and(|estimate| disproves(iterate, estimate));
        if is_lacking && let Certificate::Bound(bound) = iterate.certify(None)? {
            self.note(bound);
            self.audit(iterate);
        }
        Ok(())
    }

    /// Takes in a bound that was found outside the loop.
    pub fn note(&mut self, bound: LowerBound) {
        let is_proven = bound.kind == GapKind::Certified && self.proof != Proof::Discredited;
        self.estimated = (!is_proven).then_some(bound.value);
        if is_proven {
            self.proof =
                Proof::Bound(self.certified().map_or(bound.value, |best| best.max(bound.value)));
        }
    }

    /// Drops a certificate that the iterate has disproved.
    fn audit(&mut self, iterate: &(impl Iterate + ?Sized)) {
        if let Some(bound) = self.certified().filter(|&bound| disproves(iterate, bound)) {
            tracing::warn!(
                "the objective {:e} is below the certified bound {bound:e}, so that certificate is \
                 dropped, and later gaps are estimates. An oracle that is said to be exact may not \
                 be, or a loss may not be convex",
                iterate.objective()
            );
            self.proof = Proof::Discredited;
        }
    }

    /// Whether the gap is within `tolerance`. An estimate that says so is put to the test, and
    /// after each failure the wait for the next test grows.
    fn has_converged(
        &mut self,
        iterate: &mut (impl Iterate + ?Sized),
        tolerance: f64,
    ) -> Result<bool> {
        let wanted = iterate.objective() - tolerance * yardstick(iterate);
        let suffices = |iterate: &_, bound: f64| bound >= wanted && !disproves(iterate, bound);
        if let Some(estimate) = self.estimated.filter(|&estimate| estimate >= wanted)
            && self.iterations >= self.retry.0
        {
            match iterate.certify(Some(wanted))? {
                Certificate::Unavailable => return Ok(suffices(iterate, estimate)),
                Certificate::Bound(bound) => self.note(bound),
            }
            self.retry = (self.iterations + self.retry.1 + 1, self.retry.1 + 1);
        }
        self.audit(iterate);
        Ok(self.certified().is_some_and(|certified| certified >= wanted))
    }

    fn is_idle(&mut self, iterate: &(impl Iterate + ?Sized)) -> bool {
        let (objective, gap) =
            (iterate.objective(), self.relative_gap(iterate).unwrap_or(f64::MAX));
        let (least, narrowest, since) =
            self.record.get_or_insert((objective, gap, self.iterations));
        if objective < *least - 1e-9 * yardstick(iterate) || gap < 0.9 * *narrowest {
            (*least, *narrowest, *since) =
                (objective.min(*least), gap.min(*narrowest), self.iterations);
        }
        self.iterations - *since >= IDLE_ITERATIONS.max(self.iterations / 2)
    }
}

/// What the gap and the decrease are relative to.
pub fn yardstick(iterate: &(impl Iterate + ?Sized)) -> f64 {
    floored(iterate.objective(), iterate.scale())
}

fn floored(objective: f64, scale: f64) -> f64 {
    objective.abs().max(GAP_FLOOR * scale).max(f64::MIN_POSITIVE)
}

/// The distance of an `objective` from a lower `bound`, where [`Iterate::scale`] is `scale`.
pub fn relative_gap(objective: f64, scale: f64, bound: f64) -> f64 {
    (objective - bound) / floored(objective, scale)
}

/// Iterates until `progress` has a status. `observe` sees each iteration once its status is
/// decided, and may set one itself.
pub fn solve<I: Iterate + ?Sized>(
    iterate: &mut I,
    settings: &Settings,
    progress: &mut Progress,
    mut observe: impl FnMut(&mut I, &mut Progress) -> Result<()>,
) -> Result<Status> {
    loop {
        if let Some(status) = progress.status {
            return Ok(status);
        }
        let before = iterate.objective();

        let mut crowded = false;
        if settings.block > 0 {
            let forward =
                iterate.forward(settings, settings.max_atoms.saturating_sub(iterate.atoms()))?;
            progress.note(forward.bound);
            crowded = forward.crowded;
            match settings.step {
                Step::Schedule => {
                    iterate.line_search(Some(2.0 / (progress.iterations as f64 + 2.0)))?
                }
                Step::Exact => iterate.line_search(None)?,
                Step::Enhancement => {}
            }
        }
        iterate.enhance(settings.enhance_steps)?;
        iterate.descend(settings.descent_rounds)?;
        let gain = (before - iterate.objective()).max(0.0);
        iterate.truncate(settings.truncation, iterate.objective() + settings.eta * gain)?;
        iterate.refit()?;

        progress.iterations += 1;
        let decrease = (before - iterate.objective()).abs() / yardstick(iterate);
        progress.status = if progress.has_converged(iterate, settings.tolerance)? {
            Some(Status::Converged)
        } else if crowded && decrease <= settings.tolerance.max(settings.stall_tolerance) {
            Some(Status::AtomLimit)
        } else if decrease < settings.stall_tolerance || progress.is_idle(iterate) {
            Some(Status::Stalled)
        } else {
            (progress.iterations >= settings.max_iterations).then_some(Status::IterationLimit)
        };
        observe(iterate, progress)?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each iteration certifies the first number of a pair, and then reaches the second.
    struct Scripted(Vec<(f64, f64)>, f64);

    impl Iterate for Scripted {
        fn objective(&self) -> f64 {
            self.1
        }

        fn scale(&self) -> f64 {
            10.0
        }

        fn atoms(&self) -> usize {
            0
        }

        fn forward(&mut self, _: &Settings, _: usize) -> Result<Forward> {
            let value;
            (value, self.1) = self.0.remove(0);
            Ok(Forward { bound: LowerBound { value, kind: GapKind::Certified }, crowded: false })
        }

        fn line_search(&mut self, _: Option<f64>) -> Result<()> {
            Ok(())
        }

        fn enhance(&mut self, _: usize) -> Result<()> {
            Ok(())
        }

        fn truncate(&mut self, _: Truncation, _: f64) -> Result<()> {
            Ok(())
        }
    }

    #[test]
    fn a_disproved_certificate_is_dropped_and_later_ones_are_estimates() {
        let settings = Settings {
            block: 1,
            omega: None,
            step: Step::Exact,
            enhance_steps: 0,
            descent_rounds: 0,
            truncation: Truncation::Zeros,
            eta: 0.0,
            tolerance: 1e-6,
            stall_tolerance: 0.0,
            max_iterations: 9,
            max_atoms: 9,
        };
        let mut iterate = Scripted(vec![(7.0, 8.0), (1.0, 5.0), (4.5, 4.0), (3.0, 3.0)], 10.0);
        let mut seen = Vec::new();
        let status =
            solve(&mut iterate, &settings, &mut Progress::default(), |iterate, progress| {
                seen.push(progress.lower_bound(iterate).map(|bound| (bound.value, bound.kind)));
                Ok(())
            });
        assert_eq!(status.unwrap(), Status::Converged);
        assert_eq!(
            seen,
            [Some((7.0, GapKind::Certified)), None, None, Some((3.0, GapKind::Estimated))]
        );
    }
}
