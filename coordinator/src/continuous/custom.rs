//! A model of the user's own, which stays in this process.

use cogent_common::{Result, require, solver::Settings};
use cogent_continuous::{
    Atom, ForwardModel, Loss, Measure, Problem, Selection, Squares,
    custom::{self, adapters::Whole},
};

use super::{
    FASTEST, Host, Solution,
    task::{Task, plan},
};

/// Fits `data` by squares, unless there is a `loss`, from the atoms of `start`.
pub fn solve(
    model: &dyn ForwardModel,
    (data, loss): (&[f64], Option<&dyn custom::Loss>),
    start: Vec<Atom>,
    host: &mut dyn Host,
) -> Result<Solution> {
    let (count, whole) = (model.frame().size(), loss.map(Whole));
    require!(
        loss.is_none() || !host.method().has_noise(),
        "a noise level needs the loss of squares"
    );
    require!(
        data.len() == count,
        "there are {count} observations, and {} values to fit",
        data.len()
    );
    require!(data.iter().all(|value| value.abs() <= 1e100), "a value to fit is not finite");
    let unit = loss.map(|_| 1.0);
    let selection = Selection { restraint: 0.0, unit, ..Selection::of_squares(count as f64, 0.0) };
    let loss = whole.as_ref().map_or(&Squares as &dyn Loss, |whole| whole);
    let problem = Problem::new(model, loss, data, &[]);
    let mut plan = plan(problem, selection, host, Settings { block: 1, ..FASTEST })?;
    (plan.start, plan.is_sharded) = (Measure::new(start, Vec::new()), false);

    // Code has no checksum, so a checkpoint knows the problem by the loss's slope at the start.
    let slope = loss.expand(data, &plan.start.predict(model, &[])).gradient;
    Task::begin(host, None, &slope)?.solve(&plan)
}
