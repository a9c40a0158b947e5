//! A run as a sequence of stages, each of which is one call of the outer loop.

use cogent_common::{
    Result,
    solver::{self, Iterate, Progress, Settings, Status},
};

use crate::{Iteration, Monitor};

/// The stages of one kind of problem. `done` counts the iterations of all stages so far.
pub(crate) trait Stages<I: Iterate> {
    /// The present stage's settings and where it stands, unless the run is over.
    fn stage(&self, iterate: &I, done: usize) -> Option<(Settings, Progress)>;

    /// Takes in an iteration, and describes it. It may end the stage by setting a status.
    fn observe(&mut self, iterate: &mut I, progress: &mut Progress) -> Result<Iteration>;

    /// Hands [`Monitor::boundary`] all that a checkpoint needs.
    fn boundary(&self, iterate: &mut I, monitor: &mut Monitor) -> Result<Option<Status>>;

    /// Moves on from a stage that has ended.
    fn advance(&mut self, iterate: &mut I, done: usize) -> Result<()>;

    /// Runs the stages that are left. Returns the cause, if the run was stopped from outside.
    fn follow(&mut self, iterate: &mut I, monitor: &mut Monitor) -> Result<Option<Status>> {
        while let Some((settings, mut progress)) = self.stage(iterate, monitor.trace.len()) {
            let mut stop = None;
            solver::solve(iterate, &settings, &mut progress, |iterate, progress| {
                monitor.record(self.observe(iterate, progress)?);
                stop = self.boundary(iterate, monitor)?;
                progress.status = progress.status.or(stop);
                Ok(())
            })?;
            if stop.is_some() {
                return Ok(stop);
            }
            self.advance(iterate, monitor.trace.len())?;
        }
        Ok(None)
    }
}
