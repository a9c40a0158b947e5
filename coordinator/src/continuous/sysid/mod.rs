//! A linear system from its input and output: the choice of its delay, its order and its noise.

mod delay;
mod drift;
mod order;
mod system;

use std::sync::Arc;

use cogent_common::{Result, require, solver::Settings};
use cogent_continuous::{
    Measure, Patch, Problem, Selection, Squares, Window,
    kernels::norm,
    models::{Family, Poles},
};
use ndarray::{ArrayView1, s};

use self::order::{Orders, errors};
pub use self::system::Realisation;
use super::{
    FASTEST, Goal, Host, Plan, Solution,
    samples::HUGE,
    task::{Task, plan},
};

/// The order is searched for on this many samples at most. Any others then add or remove atoms. The
/// number is a judgement, with no measurement on record.
const SEARCHED: usize = 2000;
/// The longest delay that may be set, each sample of which is a state.
const MAX_DELAY: usize = 1000;
// These two values are judgements that no measurement on record supports.
/// The atoms that a selection may have, unless the user sets their number.
const MAX_ATOMS: usize = 12;
/// The greatest order of the noise, unless the user sets it, and the greatest that may be set.
const NOISE_ORDER: (usize, usize) = (10, 100);
/// The fewest and the most samples to train on.
const TRAINING: (usize, usize) = (20, 1 << 20);

/// The options of `cogent sysid`.
#[derive(Debug, Clone, Copy)]
pub struct Asked {
    pub train: Option<usize>,
    pub delay: Option<usize>,
    pub no_offset: bool,
    pub no_feedthrough: bool,
    pub noise_order: Option<usize>,
}

pub struct Identified {
    pub solution: Solution,
    pub system: Realisation,
    /// The states of the atoms.
    pub order: usize,
    pub noise_order: usize,
    pub delay: usize,
    /// The samples that were fitted.
    pub train: usize,
}

/// A signal's level, which is its mean or zero, its size about that, and the signal in those terms.
fn standardised(signal: ArrayView1<f64>, is_centred: bool) -> ((f64, f64), Vec<f64>) {
    let level = if is_centred { signal.mean().unwrap_or(0.0) } else { 0.0 };
    let centred = (&signal - level).to_vec();
    let size = norm(&centred) / (centred.len() as f64).sqrt();
    let spread = if size > 1e-14 * level.abs() { size } else { level.abs().max(1.0) };
    ((level, spread), centred.into_iter().map(|value| value / spread).collect())
}

/// The columns of the offset and of D.
fn free_columns(input: &[f64], asked: &Asked) -> Vec<Patch> {
    let columns = [
        (!asked.no_offset).then(|| vec![1.0; input.len()]),
        (!asked.no_feedthrough).then(|| input.into()),
    ];
    let window = Window::whole(1, input.len());
    columns.into_iter().flatten().map(|values| Patch { window, values }).collect()
}

/// Chooses the atoms, the noise and the offset for a plan whose model has this `input`. Returns
/// the order of the noise too.
fn select(plan: &Plan, input: &[f64], asked: &Asked, task: &mut Task) -> Result<(Solution, usize)> {
    let (data, noise_order) = (plan.problem.data, asked.noise_order.unwrap_or(NOISE_ORDER.0));
    let spread = standardised(data.into(), !asked.no_offset).0.1;
    let orders = Orders { plan, spread, noise_order };
    let (searched, is_whole) = (input.len().min(SEARCHED), input.len() <= SEARCHED);
    let parts = [searched, searched * 3 / 4].map(|count| {
        (Poles::new(input[..count].into()), free_columns(&input[..count], asked), &data[..count])
    });
    let [part, early] = parts.each_ref().map(|(model, free, data)| Plan {
        problem: Problem { model, data, free, ..plan.problem },
        start: Measure::default(),
        is_sharded: data.len() == input.len(),
        ..*plan
    });
    let [part, early] = [&part, &early].map(|plan| Orders { plan, spread, noise_order });
    let ranked = part.ranked(&parts[0].0.real(), task)?;
    let mut best = part.validated(ranked, &early, task)?;
    if !is_whole {
        let rough = Plan { lookahead: 0, ..orders.selecting(&best.measure, &best.noise) };
        best = orders.judged(task.rehearse(&rough)?);
    }
    let last = if is_whole { Orders::descending } else { Orders::selecting };
    let mut solution = task.solve(&last(&orders, &best.measure, &best.noise))?;
    if !asked.no_offset && best.noise.order() > 0 {
        solution.measure.free[0] += drift::forecast(&errors(plan.problem, &solution.measure));
    }
    Ok((solution, best.noise.order()))
}

pub fn identify(
    input: ArrayView1<f64>,
    output: ArrayView1<f64>,
    asked: &Asked,
    host: &mut dyn Host,
) -> Result<Identified> {
    let (count, method) = (input.len(), host.method());
    require!(
        output.len() == count,
        "the input has {count} samples, and the output has {}",
        output.len()
    );
    require!(
        input.iter().chain(&output).all(|x| x.abs() <= HUGE),
        "a sample is missing, or beyond ±{HUGE:e}"
    );
    let (train, (fewest, most)) = (asked.train.unwrap_or(count), TRAINING);
    require!(train <= count, "--train is {train}, and the record has {count} samples");
    require!(
        (fewest..=most).contains(&train),
        "there must be {fewest} to {most} samples to train on, and there are {train}"
    );
    let is_valid = asked.noise_order.is_none_or(|order| order <= NOISE_ORDER.1);
    require!(is_valid, "--noise-order must be at most {}", NOISE_ORDER.1);
    let (has_offset, output_seen) = (!asked.no_offset, output.slice(s![..train]).to_vec());
    let (drive, mut seen) = standardised(input.slice(s![..train]), has_offset);
    let delay = asked.delay.unwrap_or_else(|| {
        let [input, output] = [input.view(), output.view()]
            .map(|all| standardised(all.slice(s![..train.min(SEARCHED)]), true).1);
        if method.goal.is_some() { 0 } else { delay::likely(&input, &output) }
    });
    let longest = MAX_DELAY.min(train / 2);
    require!(delay <= longest, "--delay must be at most {longest} for {train} samples");
    seen.truncate(train - delay);
    let ((first, data), free) = (output_seen.split_at(delay), free_columns(&seen, asked));
    let family = Arc::new(Family::Poles(Poles::new(seen.clone())));
    let problem = Problem { model: family.model(), loss: &Squares, data, free: &free };
    // A pair of poles has six parameters.
    let selection =
        Selection { gain: 3.0 * (train as f64).ln(), starts: 3, ..Selection::of_squares(1.0, 0.0) };
    let mut plan = plan(problem, selection, host, Settings { block: 1, ..FASTEST })?;

    let mut task = Task::begin(host, Some(&family), data)?;
    let (solution, noise_order) = if matches!(plan.goal, Goal::Selection { .. }) {
        plan.settings.max_atoms =
            method.max_atoms.unwrap_or(MAX_ATOMS.min(plan.settings.max_atoms));
        select(&plan, &seen, asked, &mut task)?
    } else {
        (task.solve(&plan)?, 0)
    };
    let system = Realisation::new(&solution.measure, asked, drive, first);
    let order = solution.measure.atoms.iter().map(Poles::states).sum();
    Ok(Identified { solution, system, order, noise_order, delay, train })
}
