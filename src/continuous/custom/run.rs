//! Solving the user's own problem.

use cogent_common::{Result, require};
use cogent_continuous::{
    Atom, ForwardModel,
    custom::{
        AtomicSet, Model,
        adapters::{Fault, Gridded, Labelled},
    },
    models::MAX_OBSERVATIONS,
};
use cogent_coordinator::continuous::custom;
use ndarray::Array2;

use super::{Objective, Options, Solution, Source};
use crate::{
    Summary,
    continuous::{
        job::{OffGrid, summarise},
        sources::Sources,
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
    model: &dyn ForwardModel,
    names: &[String],
    fault: &Fault,
    objective: Objective,
    options: &Options,
) -> Result<(Solution, Summary)> {
    let (Options { start, solver, run, .. }, count) = (options, model.frame().size());
    require!(!run.has_workers(), "your own model cannot be sent to workers");
    require!(
        (1..=MAX_OBSERVATIONS).contains(&count),
        "there must be 1 to {MAX_OBSERVATIONS} observations"
    );
    let is_allowed =
        |source: &Source| source.weight.is_finite() && (model.is_signed() || source.weight >= 0.0);
    require!(start.iter().all(is_allowed), "a starting weight is negative or not finite");
    let (data, loss) = match objective {
        Objective::Squares(data) => (data, None),
        Objective::Loss(loss) => (&vec![0.0; count][..], Some(loss)),
    };
    let atoms = start.iter().map(|source| Atom::new(source.parameters.clone(), source.weight));
    Job::run(run, |job| {
        let mut job = OffGrid::new(job, solver, solver, options.min_gain);
        let solution = custom::solve(model, (data, loss), atoms.collect(), &mut job)?;
        let (summary, measure) = (summarise("custom", &solution), solution.measure);
        fault.check()?;
        let source = |atom: &Atom| Source::new(atom.weight * atom.direction[0], atom.theta.clone());
        let mut sources: Vec<Source> = measure.atoms.iter().map(source).collect();
        sources.sort_by(|a, b| b.weight.abs().total_cmp(&a.weight.abs()));
        let summary = job.finish(summary, |staging| table(&sources, names).write(staging))?;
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
    Sources::new(&names, &Vec::from_iter(sources.iter().map(row)), None, Array2::zeros((0, 0)))
}
