//! Solving the user's own problem.

use cogent_common::{
    Result,
    continuous::{self, Atom, Measure, Price, Problem, Squares, models::MAX_OBSERVATIONS},
    require,
    solver::Settings,
};
use cogent_coordinator::continuous::FASTEST;
use ndarray::Array2;

use super::{
    AtomicSet, Model, Objective, Options, Solution, Source,
    adapters::{Fault, Gridded, Labelled, Whole},
};
use crate::{
    Summary,
    continuous::{
        sources::Sources,
        task::{Task, plan},
    },
    run::Job,
};

/// Minimises the objective over weighted sums of a model's sources.
///
/// The gap is estimated: a grid may miss a narrow peak.
pub fn solve(
    model: &dyn Model,
    objective: Objective,
    options: &Options,
) -> Result<(Solution, Summary)> {
    let (fault, parameters) = (Fault::default(), model.parameters());
    for source in &options.start {
        let is_inside =
            source.parameters.iter().zip(&parameters).all(|(x, known)| known.range.contains(x));
        require!(
            is_inside && source.parameters.len() == parameters.len(),
            "a starting source is outside the model's ranges"
        );
    }
    let names: Vec<String> = parameters.into_iter().map(|parameter| parameter.name).collect();
    run(&Gridded::new(model, &fault)?, &names, &fault, objective, options)
}

/// Minimises the objective over sums of a set's atoms, with weights that are not negative.
pub fn solve_set(
    set: &dyn AtomicSet,
    objective: Objective,
    options: &Options,
) -> Result<(Solution, Summary)> {
    let fault = Fault::default();
    run(&Labelled(set, &fault), &[], &fault, objective, options)
}

fn run(
    model: &dyn continuous::Model,
    names: &[String],
    fault: &Fault,
    objective: Objective,
    options: &Options,
) -> Result<(Solution, Summary)> {
    let (Options { start, solver, run, .. }, count) = (options, model.frame().size());
    require!(
        run.workers.is_empty() && run.local_workers.is_none(),
        "your own model cannot be sent to workers"
    );
    require!(
        (1..=MAX_OBSERVATIONS).contains(&count),
        "there must be 1 to {MAX_OBSERVATIONS} observations"
    );
    let is_allowed =
        |source: &Source| source.weight.is_finite() && (model.is_signed() || source.weight >= 0.0);
    require!(start.iter().all(is_allowed), "a starting weight is negative or not finite");
    let (zeros, whole) = (vec![0.0; count], &mut None);
    let mut price = Price { restraint: 0.0, ..Price::of_squares(count as f64, 0.0) };
    let (loss, data): (&dyn continuous::Loss, _) = match objective {
        Objective::Squares(data) => (&Squares, data),
        Objective::Loss(loss) => {
            require!(solver.noise.is_none(), "a noise level needs the loss of squares");
            price.unit = Some(1.0);
            (&*whole.insert(Whole(loss)), &zeros[..])
        }
    };
    require!(
        data.len() == count,
        "there are {count} observations, and {} values to fit",
        data.len()
    );
    require!(data.iter().all(|value| value.abs() <= 1e100), "a value to fit is not finite");
    let problem = Problem { model, loss, data, free: &[] };
    let mut plan =
        plan(problem, (price, options.min_gain), solver, Settings { block: 1, ..FASTEST })?;
    let atoms = start.iter().map(|source| Atom::new(source.parameters.clone(), source.weight));
    (plan.start, plan.is_sharded) = (Measure::new(atoms.collect(), Vec::new()), false);

    Job::run(run, |job| {
        // Code has no checksum, so a checkpoint knows the problem by the loss's slope at the start.
        let slope = loss.expand(data, &plan.start.predict(model, &[])).gradient;
        let mut task = Task::begin(job, None, &slope, (solver, run))?;
        let (measure, summary) = task.solve("custom", &plan)?;
        fault.check()?;
        let source = |atom: &Atom| Source::new(atom.weight * atom.direction[0], atom.theta.clone());
        let mut sources: Vec<Source> = measure.atoms.iter().map(source).collect();
        sources.sort_by(|a, b| b.weight.abs().total_cmp(&a.weight.abs()));
        let summary = task
            .job
            .finish(task.shards, summary, |staging| table(&sources, names).write(staging))?;
        Ok((Solution { sources, prediction: measure.predict(model, &[]) }, summary))
    })
}

/// The sources as a table. A set's numbers have no names, and may differ in length.
fn table(sources: &[Source], names: &[String]) -> Sources {
    let width = sources.iter().map(|source| source.parameters.len()).fold(names.len(), usize::max);
    let name = |k: usize| names.get(k).cloned().unwrap_or_else(|| format!("atom_{}", k + 1));
    let names: Vec<String> = ["weight".into()].into_iter().chain((0..width).map(name)).collect();
    let row = |source: &Source| {
        [&[source.weight], &source.parameters[..], &vec![f64::NAN; width]].concat()
    };
    Sources::new(&names, sources.iter().map(row).collect(), Array2::zeros((0, 0)))
}
