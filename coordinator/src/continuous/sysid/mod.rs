//! A linear system from its input and output: the choice of its delay, its order and its noise.

mod check;
mod delay;
mod drift;
mod form;
mod order;
mod system;

use std::sync::Arc;

use cogent_common::{Result, require, solver::Settings};
use cogent_continuous::{Problem, Selection, Squares, kernels::norm, models::Family};
use ndarray::{ArrayView1, s};

pub use self::system::Realisation;
use self::{
    form::{Form, Record},
    order::Orders,
};
use super::{
    FASTEST, Host, Solution,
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

/// Chooses the form, the atoms, the noise and the offset. Returns the order of the noise too.
fn select(orders: Orders, delay: usize, task: &mut Task) -> Result<(Solution, Form, usize)> {
    let (Record { asked, output, .. }, is_whole) =
        (orders.record, orders.record.output.len() <= SEARCHED);
    let part =
        Orders { record: orders.record.first(output.len().min(SEARCHED.max(2 * delay))), ..orders };
    let longest = asked.delay.is_none().then_some(delay::LONGEST.min(output.len() / 10));
    let mut best = part.chosen(delay, longest, task)?;
    let setting = orders.record.under(best.form);
    if !is_whole {
        let rough =
            task.solve(&orders.selecting(&setting, &best.measure, &best.noise).capped(usize::MAX))?;
        best = orders.judged((best.form, rough.measure));
    }
    let last = if is_whole { Orders::descending } else { Orders::selecting };
    let mut solution = task.solve(&last(&orders, &setting, &best.measure, &best.noise))?;
    if !asked.no_offset && best.noise.order() > 0 {
        solution.measure.free[0] += drift::forecast(&setting.errors(&solution.measure));
    }
    Ok((solution, best.form, best.noise.order()))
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
    let ((level, spread), seen) = standardised(input.slice(s![..train]), has_offset);
    let delay = asked.delay.unwrap_or_else(|| {
        let [input, output] = [input.view(), output.view()]
            .map(|all| standardised(all.slice(s![..train.min(SEARCHED)]), true).1);
        if method.goal.is_some() { 0 } else { delay::likely(&input, &output) }
    });
    let longest = MAX_DELAY.min(train / 2);
    require!(delay <= longest, "--delay must be at most {longest} for {train} samples");
    let asked = &Asked { train: Some(train), ..*asked };
    let record = Record { input: &seen, level: level / spread, output: &output_seen, asked };
    let stated = Form { delay, ..Form::default() };
    let setting = record.under(stated);
    let family = Arc::new(Family::Poles(setting.poles.clone()));
    let problem = Problem::new(family.model(), &Squares, setting.data, &setting.free);
    // A pair of poles has six parameters.
    let selection =
        Selection { gain: 3.0 * (train as f64).ln(), starts: 3, ..Selection::of_squares(1.0, 0.0) };
    let mut plan = plan(problem, selection, host, Settings { block: 1, ..FASTEST })?;

    let mut task = Task::begin(host, Some(&family), setting.data)?;
    let (solution, form, noise_order) = if plan.selects() {
        plan.settings.max_atoms =
            method.max_atoms.unwrap_or(MAX_ATOMS.min(plan.settings.max_atoms));
        let (size, noise_order) = (
            standardised(setting.data.into(), has_offset).0.1,
            asked.noise_order.unwrap_or(NOISE_ORDER.0),
        );
        select(Orders { plan: &plan, record, spread: size, noise_order }, delay, &mut task)?
    } else {
        (task.solve(&plan)?, stated, 0)
    };
    if plan.selects() {
        check::check(&record.under(form), &seen, &solution.measure, host);
    }
    let system = Realisation::new(&solution.measure, form, record, spread);
    let order = form.states(&solution.measure.atoms);
    Ok(Identified { solution, system, order, noise_order, delay: form.delay, train })
}
