//! A mixture of Gaussians, by maximum likelihood.

use std::{f64::consts::SQRT_2, sync::Arc};

use cogent_common::{
    Error, Result, require,
    solver::{Regulariser, Settings, Status},
};
use cogent_continuous::{
    Atom, ForwardModel, LogLikelihood, Measure, Problem, Selection,
    models::{Densities, Ellipsoids, Family},
};
use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::{
    FASTEST, Goal, Host, Plan, Solution,
    samples::HUGE,
    task::{Task, plan, positive},
};

/// The most samples times coordinates.
const MAX_VALUES: usize = 1 << 22;
/// The most upright components that are worth turning, as a second start for full covariances. This is
/// a judgement, with no measurement on record.
const MAX_TURNED: usize = 10;

/// The options of `cogent mixture`.
#[derive(Debug, Clone, Copy)]
pub struct Asked {
    pub components: Option<usize>,
    pub min_width: Option<f64>,
    pub max_width: Option<f64>,
    pub diagonal: bool,
}

/// A mixture, in the user's units.
pub struct Mixture {
    pub solution: Solution,
    /// Each component's weight, means and deviations, the heaviest first.
    pub rows: Vec<Vec<f64>>,
    pub covariances: Vec<Array2<f64>>,
    /// Whether those have entries off their diagonals.
    pub is_full: bool,
    /// For each sample that was used, its likeliest component and the probability of that.
    pub labels: Vec<(usize, f64)>,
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

    /// A solution in the user's units. Its atoms are those of [`Ellipsoids`].
    fn mixture(&self, mut solution: Solution, is_full: bool) -> Mixture {
        let (model, dimension, count) =
            (Ellipsoids(&self.model), self.centre.len(), self.rows.len());
        let (total, atoms) = (solution.measure.norm(), &mut solution.measure.atoms);
        atoms.iter_mut().for_each(|atom| atom.weight /= total);
        atoms.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        let (mut logs, mut labels) = (vec![f64::MIN; count], vec![(0, f64::MIN); count]);
        let (mut rows, mut covariances) = (Vec::new(), Vec::new());
        for (number, atom) in atoms.iter().enumerate() {
            let level = atom.weight.ln() - self.spread.ln().sum();
            for ((sum, label), log) in
                logs.iter_mut().zip(&mut labels).zip(model.log_density(&atom.theta))
            {
                *sum = sum.max(log + level) + (-(*sum - log - level).abs()).exp().ln_1p();
                *label = if log + level > label.1 { (number, log + level) } else { *label };
            }
            let covariance = &model.covariance(&atom.theta)
                * &self.spread
                * self.spread.view().insert_axis(Axis(1));
            let means = (0..dimension).map(|k| self.centre[k] + self.spread[k] * atom.theta[k]);
            rows.push(
                [atom.weight].into_iter().chain(means).chain(covariance.diag().sqrt()).collect(),
            );
            covariances.push(covariance);
        }
        labels.iter_mut().zip(&logs).for_each(|(label, sum)| label.1 = (label.1 - sum).exp());
        let log_likelihood: f64 = logs.iter().sum();
        let bic = (parameters(dimension, is_full) * atoms.len() as f64 - 1.0) * (count as f64).ln()
            - 2.0 * log_likelihood;
        let bounds = self.model.axes()[dimension..].iter().zip(&self.spread);
        let widths = bounds
            .map(|(axis, spread)| (spread * axis.low.exp(), spread * axis.high.exp()))
            .unzip();
        let (used, widths) = (self.rows.clone(), <[Vec<f64>; 2]>::from(widths));
        Mixture {
            solution,
            rows,
            covariances,
            is_full,
            labels,
            used,
            logs,
            log_likelihood,
            bic,
            widths,
        }
    }

    /// Warns of components that are as narrow as they may be, and of a coordinate whose samples are not
    /// spread as the mixture says, by Kolmogorov's distance.
    fn check(&self, samples: ArrayView2<f64>, found: &Mixture, host: &mut dyn Host) {
        let (model, dimension, count) =
            (Ellipsoids(&self.model), samples.ncols(), self.rows.len() as f64);
        let narrow = found
            .solution
            .measure
            .atoms
            .iter()
            .filter(|atom| model.is_narrowest(&atom.theta))
            .count();
        if narrow > 0 {
            host.doubt(format!(
                "{narrow} of the {} components {} as narrow as --min-width allows, and may stand for a few \
                 samples, or for values that are rounded or tied",
                found.rows.len(),
                if narrow == 1 { "is" } else { "are" }
            ));
        }
        for k in 0..dimension {
            let mut values: Vec<f64> = self.rows.iter().map(|&row| samples[(row, k)]).collect();
            values.sort_by(f64::total_cmp);
            let miss = |(rank, value): (usize, &f64)| {
                let z = |row: &[f64]| (row[1 + k] - value) / (SQRT_2 * row[1 + dimension + k]);
                let below: f64 =
                    found.rows.iter().map(|row| 0.5 * row[0] * libm::erfc(z(row))).sum();
                (below - (rank as f64 + 0.5) / count).abs()
            };
            let distance = values.iter().enumerate().map(miss).fold(0.0, f64::max);
            // A true mixture is this far off once in 1,500 times, and a fitted one more rarely.
            if distance * count.sqrt() > 2.0 {
                return host.doubt(format!(
                    "the mixture does not fit coordinate {}: its distribution is off by up to {:.1}% of the samples",
                    k + 1,
                    100.0 * distance
                ));
            }
        }
    }
}

/// The parameters of a component.
fn parameters(dimension: usize, is_full: bool) -> f64 {
    (1 + dimension + if is_full { dimension * (dimension + 1) / 2 } else { dimension }) as f64
}

/// A measure of [`Densities`] as one of [`Ellipsoids`].
fn upright(measure: &Measure) -> Measure {
    let atom = |atom: &Atom| Atom::new(Ellipsoids::upright(&atom.theta), atom.weight);
    Measure::new(measure.atoms.iter().map(atom).collect(), Vec::new())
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
    let problem = Problem::new(model, &LogLikelihood, &data, &[]);
    let gain = |is_full| match components {
        Some(_) => 1e-6,
        None => 0.5 * parameters(dimension, is_full) * count.max(2.0).ln(),
    };
    let selection = Selection { tries: 8, ..Selection::of_likelihood(gain(false)) };
    let block = if method.regulariser().is_some() { FASTEST.block } else { 1 };
    let fastest = Settings { block, max_atoms: components.unwrap_or(FASTEST.max_atoms), ..FASTEST };
    let mut plan = plan(problem, selection, host, fastest)?;
    // Under a penalty of one for each sample, the best weights add up to one.
    if method.regulariser().is_none() {
        plan.goal = Goal::Selection { penalty: count };
    }
    let theta = model.axes().iter().map(|axis| axis.confine(0.0)).collect();
    plan.start = Measure::new(vec![Atom::new(theta, bound.unwrap_or(1.0))], Vec::new());

    let mut task = Task::begin(host, Some(&family), &data)?;
    let solution = task.solve(&plan)?;
    let mut best =
        standard.mixture(Solution { measure: upright(&solution.measure), ..solution }, false);
    if plan.selects() && !asked.diagonal && dimension > 1 && count > parameters(dimension, true) {
        let (model, gain) = (Ellipsoids(&standard.model), method.min_gain.unwrap_or(gain(true)));
        let (problem, selection) =
            (Problem { model: &model, ..problem }, Selection { gain, tries: 3, ..selection });
        let turned = Some(best.solution.measure.clone())
            .filter(|all| (2..=MAX_TURNED).contains(&all.atoms.len()));
        for start in [upright(&plan.start)].into_iter().chain(turned) {
            let full = standard.mixture(
                task.solve(&Plan { problem, selection, start, is_sharded: false, ..plan })?,
                true,
            );
            // The number that was asked for counts for more than the criterion.
            let short =
                |at: &Mixture| components.map_or(0, |asked| asked.saturating_sub(at.rows.len()));
            if (short(&full), full.bic) < (short(&best), best.bic) {
                best = full;
            }
        }
    }
    best.solution = task.concluded(best.solution);
    if components.is_some() && best.solution.status == Status::AtomLimit {
        best.solution.status = Status::Selected;
    }
    if plan.selects() {
        standard.check(samples, &best, host);
    }
    Ok(best)
}
