//! A wider search, for atoms that oscillate and overlap.
//!
//! Such sources beat, and the atom that best fits the beats is none of theirs. A selection that
//! starts from it patches it with ever more atoms, and the convex optimum is no better. So several
//! measures of each size are kept, and each grows by several unlike atoms.

use cogent_common::{
    Result,
    continuous::Query,
    solver::{Progress, Settings, Truncation, solve},
};
use cogent_continuous::{Atom, Here, Measure, Probe, Problem, Solving, kernels::dot, scan};
use rayon::prelude::*;

use super::{Plan, task::Task};

// These five values serve overlapping Bessel and Airy functions. The manual measures the search as
// a whole, on simulated waveforms; no comparison with other values is on record.
/// The measures that are kept of each size, and the atoms that each is grown by.
const WIDTH: usize = 8;
/// The peaks that those atoms are chosen from, and the greatest cosine between two of them.
const PEAKS: usize = 300;
const LIKENESS: f64 = 0.9;
/// Criteria this close are those of one minimum.
const SAME: f64 = 0.75;
/// The most atoms, and the most observations, that the search is worth its time for.
const LIMITS: (usize, usize) = (5, 1 << 14);

/// A measure after descent, and its criterion.
type Scored = (f64, Measure);

fn descended(plan: &Plan, start: Measure) -> Result<Scored> {
    let fit = Plan { start, ..*plan }.at_start()?;
    let mut solving = Solving { fit, search: Here(plan.problem.model) };
    let settings = Settings {
        block: 0,
        enhance_steps: 0,
        descent_rounds: 1,
        truncation: Truncation::Zeros,
        max_iterations: 1,
        ..plan.settings
    };
    solve(&mut solving, &settings, &mut Progress::default(), |_, _| Ok(()))?;
    Ok((solving.fit.criterion(), solving.fit.measure().bare()))
}

/// The measure with each of the best `count` atoms that are unlike each other.
fn grown(problem: Problem, measure: &Measure, count: usize) -> Vec<Measure> {
    let (model, mut gradient) = (problem.model, problem.residual(measure));
    let weights = problem.weights.into_iter().flatten().chain(std::iter::repeat(&1.0));
    // In units of the mean weight, a slope is about the atom's best weight.
    let mean = problem.weights.map_or(1.0, |all| all.iter().sum::<f64>() / all.len() as f64);
    gradient.iter_mut().zip(weights).for_each(|(slope, weight)| *slope *= -weight.sqrt() / mean);
    let query = Query { limit: PEAKS, least_gain: Some(0.0), ..Query::default() };
    let (mut shapes, mut measures) = (Vec::<Vec<f64>>::new(), Vec::new());
    for peak in
        scan(model, 0..model.lines(), &Probe { gradient: &gradient, curvature: None, query })
    {
        let shape =
            Measure::new(vec![Atom::new(peak.theta.clone(), 1.0)], Vec::new()).predict(model, &[]);
        let weight = -dot(&shape, &gradient);
        if (model.is_signed() || weight > 0.0)
            && shapes.iter().all(|old| dot(old, &shape).abs() <= LIKENESS)
        {
            let mut measure = measure.clone();
            measure.atoms.push(Atom::new(peak.theta, weight));
            measures.push(measure);
            shapes.push(shape);
        }
        if measures.len() == count {
            break;
        }
    }
    measures
}

/// The best distinct minima among those `kept` and those that descent finds from `starts`.
fn best(plan: &Plan, starts: Vec<Measure>, mut kept: Vec<Scored>) -> Result<Vec<Scored>> {
    let found = starts.into_par_iter().map(|start| descended(plan, start));
    kept.extend(found.collect::<Result<Vec<_>>>()?);
    kept.sort_by(|a, b| a.0.total_cmp(&b.0));
    kept.dedup_by(|later, earlier| later.0 < earlier.0 + SAME);
    kept.truncate(WIDTH);
    Ok(kept)
}

/// Grows a beam by one atom, and then exchanges each atom of the best two, for as long as that leads
/// to measures not yet grown.
fn widened(plan: &Plan, beam: &[Scored], task: &mut Task) -> Result<Vec<Scored>> {
    let grow = |parents: &[Scored]| -> Vec<Measure> {
        let count = if parents.len() == 1 { 3 * WIDTH } else { WIDTH };
        parents.par_iter().flat_map_iter(|parent| grown(plan.problem, &parent.1, count)).collect()
    };
    let without = |(_, measure): &Scored| -> Vec<Measure> {
        let fewer = |k| {
            let mut fewer = measure.clone();
            fewer.atoms.remove(k);
            fewer
        };
        (0..measure.atoms.len()).map(fewer).collect()
    };
    let mut tried: Vec<f64> = beam.iter().map(|parent| parent.0).collect();
    let exchanges = if beam.iter().any(|parent| !parent.1.atoms.is_empty()) { 3 } else { 0 };
    let mut beam = task.step(|_| best(plan, grow(beam), Vec::new()))?.unwrap_or_default();
    for _ in 0..exchanges {
        let exchanged = task.step(|_| {
            let mut parents =
                best(plan, beam.iter().take(2).flat_map(without).collect(), Vec::new())?;
            parents.retain(|parent| tried.iter().all(|old| (old - parent.0).abs() >= SAME));
            let criteria: Vec<f64> = parents.iter().map(|parent| parent.0).collect();
            Ok((best(plan, grow(&parents), beam.clone())?, criteria))
        })?;
        if let Some((wider, criteria)) = exchanged {
            beam = wider;
            tried.extend(criteria);
        }
    }
    Ok(beam)
}

/// A start for a selection of atoms that have one channel and unit norm: its own `greedy` result,
/// unless fewer atoms do better.
pub(super) fn start(plan: &Plan, greedy: Measure, task: &mut Task) -> Result<Measure> {
    if plan.problem.data.len() > LIMITS.1 || task.is_over() {
        return Ok(greedy);
    }
    let (sizes, mut winner) = (greedy.atoms.len().min(LIMITS.0 + 1), descended(plan, greedy)?);
    let (mut beam, mut has_won) = (vec![descended(plan, Measure::default())?], false);
    for _ in 1..sizes {
        beam = widened(plan, &beam, task)?;
        match beam.first().filter(|first| first.0 < winner.0) {
            Some(first) => (winner, has_won) = (first.clone(), true),
            None if has_won => break,
            None => {}
        }
    }
    Ok(winner.1)
}
