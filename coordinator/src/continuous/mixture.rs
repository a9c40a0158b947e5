//! A mixture of Gaussians, by maximum likelihood.

use std::sync::Arc;

use cogent_common::{
    Error, Result, require,
    solver::{Regulariser, Settings, Status},
};
use cogent_continuous::{
    self, Atom, LogLikelihood, Measure, Problem, Selection,
    models::{Densities, Family},
};
use ndarray::{Array1, ArrayView2, Axis};

use super::{
    FASTEST, Goal, Host, Solution,
    samples::HUGE,
    task::{Task, plan, positive},
};

/// The most samples times coordinates.
const MAX_VALUES: usize = 1 << 22;

/// The options of `cogent mixture`.
#[derive(Debug, Clone, Copy)]
pub struct Asked {
    pub components: Option<usize>,
    pub min_width: Option<f64>,
    pub max_width: Option<f64>,
}

/// A mixture, in the user's units.
pub struct Mixture {
    pub solution: Solution,
    /// Each component's weight, means and deviations.
    pub rows: Vec<Vec<f64>>,
    /// The samples that have no hole, in rising order, and the log of the density at each.
    pub used: Vec<usize>,
    pub logs: Vec<f64>,
    pub log_likelihood: f64,
    pub bic: f64,
    /// The least and the greatest deviation that was allowed, in each coordinate.
    pub widths: [Vec<f64>; 2],
}

/// The samples in units of their own spread, which makes the fit the same at any scale.
struct Standard {
    model: Densities,
    /// Where each sample was in the input.
    rows: Vec<usize>,
    centre: Array1<f64>,
    spread: Array1<f64>,
}

impl Standard {
    fn new(samples: ArrayView2<f64>, asked: &Asked) -> Result<Self> {
        let (most, dimension) = (Densities::MAX_DIMENSION, samples.ncols());
        require!(
            (1..=most).contains(&dimension),
            "there must be 1 to {most} coordinates, and there are {dimension}"
        );
        require!(
            samples.len() <= MAX_VALUES,
            "there are {} values, and the limit is {MAX_VALUES}",
            samples.len()
        );
        require!(!samples.iter().any(|value| value.abs() > HUGE), "a value is beyond ±{HUGE:e}");
        let mut rows: Vec<usize> =
            (0..samples.nrows()).filter(|&k| !samples.row(k).sum().is_nan()).collect();
        rows.sort_by(|&a, &b| {
            samples.row(a).iter().partial_cmp(samples.row(b)).unwrap_or(std::cmp::Ordering::Equal)
        });
        if rows.len() < samples.nrows() {
            tracing::info!("skipped {} samples with a missing value", samples.nrows() - rows.len());
        }
        let whole = samples.select(Axis(0), &rows);
        let centre =
            whole.mean_axis(Axis(0)).ok_or_else(|| Error::Usage("there is no sample".into()))?;
        let (least, most) =
            (positive("min-width", asked.min_width)?, positive("max-width", asked.max_width)?);
        let (mut spread, mut widths, mut coordinates) =
            (whole.std_axis(Axis(0), 0.0), Vec::new(), Vec::new());
        for ((values, spread), centre) in whole.columns().into_iter().zip(&mut spread).zip(&centre)
        {
            let range =
                values.fold(f64::MIN, |a, &b| a.max(b)) - values.fold(f64::MAX, |a, &b| a.min(b));
            if range == 0.0 {
                *spread = 1e-6 * if *centre == 0.0 { 1.0 } else { centre.abs() };
            }
            let low = least.unwrap_or((0.05 * *spread).min(most.unwrap_or(f64::MAX)));
            let high = most.unwrap_or(range.max(low));
            require!(low <= high, "--min-width ({low}) must not be above --max-width ({high})");
            *spread = spread.min(1e3 * high).max(low);
            require!(low >= 1e-9 * *spread, "--min-width must be at least {:e}", 1e-9 * *spread);
            widths.push((low / *spread, high / *spread));
            coordinates.push(values.iter().map(|value| (value - centre) / *spread).collect());
        }
        Ok(Self { model: Densities::new(coordinates, &widths), rows, centre, spread })
    }

    /// The logarithm of the mixture's density at each sample, in the user's units.
    fn log_densities(&self, measure: &Measure) -> Vec<f64> {
        let mut logs = vec![f64::MIN; self.rows.len()];
        for atom in &measure.atoms {
            let level = atom.weight.ln() - self.spread.ln().sum();
            for (sum, log) in logs.iter_mut().zip(self.model.log_density(&atom.theta)) {
                *sum = sum.max(log + level) + (-(*sum - log - level).abs()).exp().ln_1p();
            }
        }
        logs
    }

    fn row(&self, theta: &[f64]) -> Vec<f64> {
        let (means, spreads) = theta.split_at(self.centre.len());
        let means = means.iter().zip(&self.spread).zip(&self.centre).map(|((m, s), c)| c + s * m);
        means.chain(spreads.iter().zip(&self.spread).map(|(log, s)| s * log.exp())).collect()
    }
}

pub fn solve(samples: ArrayView2<f64>, asked: &Asked, host: &mut dyn Host) -> Result<Mixture> {
    let (components, method) = (asked.components, host.method());
    require!(
        !method.has_noise() && !method.debias,
        "--noise and --debias do not apply to a likelihood"
    );
    require!(
        components.is_none() || method.regulariser().is_none() && method.max_atoms.is_none(),
        "give only one of --components, --tau, --lambda and --max-atoms"
    );
    require!(components.or(method.max_atoms) != Some(0), "a mixture needs one component at least");
    let bound = match method.regulariser() {
        Some(Regulariser::Bound(bound)) => positive("tau", Some(bound))?,
        Some(Regulariser::Penalty(penalty)) => positive("lambda", Some(penalty)).and(Ok(None))?,
        None => None,
    };
    let standard = Standard::new(samples, asked)?;
    let family = Arc::new(Family::Densities(standard.model.clone()));
    let (model, count, dimension) = (family.model(), standard.rows.len() as f64, samples.ncols());
    let data = vec![0.0; standard.rows.len()];
    let problem = Problem { model, loss: &LogLikelihood, data: &data, free: &[] };
    let parameters = (2 * dimension + 1) as f64;
    let gain = if components.is_some() { 1e-6 } else { 0.5 * parameters * count.max(2.0).ln() };
    let selection = Selection {
        gain,
        unit: Some(1.0),
        overlap_share: 1.0,
        restraint: 0.0,
        tries: 8,
        starts: 1,
    };
    let block = if method.regulariser().is_some() { FASTEST.block } else { 1 };
    let fastest = Settings { block, max_atoms: components.unwrap_or(FASTEST.max_atoms), ..FASTEST };
    let mut plan = plan(problem, selection, host, fastest)?;
    // Under a penalty of one for each sample, the best weights add up to one.
    if method.regulariser().is_none() {
        plan.goal = Goal::Selection { penalty: count };
    }
    let theta = model.axes().iter().map(|axis| axis.confine(0.0)).collect();
    plan.start = Measure::new(vec![Atom::new(theta, bound.unwrap_or(1.0))], Vec::new());

    let mut solution = Task::begin(host, Some(&family), &data)?.solve(&plan)?;
    if components.is_some() && solution.status == Status::AtomLimit {
        solution.status = Status::Selected;
    }
    let measure = &mut solution.measure;
    let total = measure.norm();
    measure.atoms.iter_mut().for_each(|atom| atom.weight /= total);
    let logs = standard.log_densities(measure);
    let log_likelihood: f64 = logs.iter().sum();
    let bic = (parameters * measure.atoms.len() as f64 - 1.0) * count.ln() - 2.0 * log_likelihood;
    let widths = [false, true].map(|upper| {
        let end = |axis: &cogent_continuous::Axis| if upper { axis.high } else { axis.low };
        standard.row(&model.axes().iter().map(end).collect::<Vec<_>>()).split_off(dimension)
    });
    let row = |atom: &Atom| [vec![atom.weight], standard.row(&atom.theta)].concat();
    let rows = measure.atoms.iter().map(row).collect();
    Ok(Mixture { solution, rows, used: standard.rows, logs, log_likelihood, bic, widths })
}
