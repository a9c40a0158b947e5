//! Samples of a signal: their spacing and their trend.

use cogent_common::{Result, require};
use cogent_continuous::{
    ForwardModel, Patch, Problem, Squares, Window,
    kernels::{dot, norm},
    models::MAX_OBSERVATIONS,
};
use ndarray::{Array1, ArrayView1, ArrayView2, Axis};

/// The greatest magnitude of a sample, whose square must still be a number.
pub(super) const HUGE: f64 = 1e100;
/// The greatest degree of a trend.
pub(super) const MAX_DEGREE: usize = 8;

/// A signal, in order of time and without its gaps.
#[derive(Clone)]
pub struct Samples {
    pub times: Vec<f64>,
    /// One channel after another.
    pub values: Vec<f64>,
    /// For each value, the inverse of its variance, if errors were given.
    pub weights: Option<Vec<f64>>,
    pub channels: usize,
    pub unit: Option<&'static str>,
    /// The usual time between samples.
    pub step: f64,
    /// Whether every time is within a tenth of a step of a whole number of them from the first.
    pub is_spaced: bool,
    /// Whether that holds exactly, but for rounding.
    pub is_regular: bool,
    /// Where each sample was in the input, and the input's length.
    pub rows: (Vec<usize>, usize),
}

impl Samples {
    /// Samples with a row of `values` each, and perhaps a standard error. Without times, they are at
    /// 0, 1, 2 and so on.
    pub fn new(
        times: Option<ArrayView1<f64>>,
        values: ArrayView2<f64>,
        errors: Option<ArrayView1<f64>>,
    ) -> Result<Self> {
        let (count, channels) = values.dim();
        let given = times.map_or(count, |times| times.len());
        require!(given == count, "there are {given} times and {count} values");
        let given = errors.map_or(count, |errors| errors.len());
        require!(given == count, "there are {given} errors and {count} values");
        require!(
            values.len() <= MAX_OBSERVATIONS,
            "there are {} values, and the limit is {MAX_OBSERVATIONS}",
            values.len()
        );
        require!(
            !times.iter().flatten().chain(&values).any(|value| value.abs() > HUGE),
            "a time or a value is beyond ±{HUGE:e}"
        );
        let time = |row: usize| times.map_or(row as f64, |times| times[row]);
        let error = |row: usize| errors.map_or(1.0, |errors| errors[row]);
        let is_whole = |&row: &usize| !(time(row) + values.row(row).sum() + error(row)).is_nan();
        let mut rows: Vec<usize> = (0..count).filter(is_whole).collect();
        for &row in rows.iter().filter(|_| errors.is_some()) {
            let least = 1e-50 * values.row(row).fold(1e-50, |most, value| value.abs().max(most));
            require!(
                (least..=HUGE).contains(&error(row)),
                "a standard error must be a positive number, and that of sample {} is {}",
                row + 1,
                error(row)
            );
        }
        let key = |row: usize| {
            std::iter::once(time(row))
                .chain(values.index_axis_move(Axis(0), row).into_iter().copied())
                .chain([error(row)])
        };
        rows.sort_by(|&a, &b| key(a).partial_cmp(key(b)).unwrap_or(std::cmp::Ordering::Equal));
        if rows.len() < count {
            tracing::info!(
                "skipped {} samples with a missing time, value or error",
                count - rows.len()
            );
        }
        let times: Vec<f64> = rows.iter().map(|&row| time(row)).collect();
        let is_spread =
            channels > 0 && times.len() > 1 && times[times.len() - 1] - times[0] > 1e-100;
        require!(is_spread, "there must be samples at two different times at least");
        let (step, is_spaced, is_regular) = spacing(&times);
        let weights = errors
            .map(|_| Vec::from_iter(rows.iter().map(|&row| error(row).powi(-2))).repeat(channels));
        let values = values.select(Axis(0), &rows).t().iter().copied().collect();
        Ok(Self {
            times,
            values,
            weights,
            channels,
            unit: None,
            step,
            is_spaced,
            is_regular,
            rows: (rows, count),
        })
    }

    /// The problem of fitting the values by weighted squares.
    pub(super) fn problem<'a>(
        &'a self,
        model: &'a dyn ForwardModel,
        free: &'a [Patch],
    ) -> Problem<'a> {
        Problem {
            weights: self.weights.as_deref(),
            ..Problem::new(model, &Squares, &self.values, free)
        }
    }

    /// The means of runs of this many samples, of one channel. Their mean weight is about the same.
    pub(super) fn binned(&self, run: usize) -> Result<Self> {
        let means = |all: &[f64]| {
            Array1::from_iter(
                all.chunks_exact(run).map(|part| part.iter().sum::<f64>() / run as f64),
            )
        };
        let variances = self
            .weights
            .as_ref()
            .map(|weights| Vec::from_iter(weights.iter().map(|weight| weight.recip())));
        let errors = variances.map(|variances| means(&variances).sqrt());
        let values = means(&self.values).insert_axis(Axis(1));
        Self::new(
            Some(means(&self.times).view()),
            values.view(),
            errors.as_ref().map(|all| all.view()),
        )
    }

    /// All that is fitted, for a checkpoint to know the job by.
    pub(super) fn identity(&self) -> Vec<f64> {
        [&self.values[..], self.weights.as_deref().unwrap_or_default()].concat()
    }

    /// What a prediction leaves of the values, in units of their errors if they have any.
    pub(super) fn residual(&self, prediction: &[f64]) -> Vec<f64> {
        let weight = |k: usize| self.weights.as_ref().map_or(1.0, |weights| weights[k].sqrt());
        (0..prediction.len()).map(|k| (self.values[k] - prediction[k]) * weight(k)).collect()
    }

    pub(super) fn mean_weight(&self) -> f64 {
        self.weights.as_ref().map_or(1.0, |all| all.iter().sum::<f64>() / all.len() as f64)
    }

    pub(super) fn span(&self) -> f64 {
        self.times[self.times.len() - 1] - self.times[0]
    }

    /// The times from the first, in steps.
    pub(super) fn ticks(&self) -> Vec<f64> {
        let ticks = self.times.iter().map(|time| (time - self.times[0]) / self.step);
        ticks.map(|tick| if self.is_regular { tick.round() } else { tick }).collect()
    }

    /// A time near the middle, which for regular samples is a whole number of steps from them, and
    /// the times from there, in spans.
    pub(super) fn centred(&self) -> (f64, Vec<f64>) {
        let ticks = self.ticks();
        let (span, middle) = (ticks[ticks.len() - 1], (0.5 * ticks[ticks.len() - 1]).floor());
        (
            self.times[0] + middle * self.step,
            ticks.iter().map(|tick| (tick - middle) / span).collect(),
        )
    }

    /// The powers of time, from −1 at the start to 1 at the end, up to `degree`.
    fn powers(&self, degree: usize) -> impl Iterator<Item = Vec<f64>> {
        let scaled = |time: &f64| 2.0 * (time - self.times[0]) / self.span() - 1.0;
        (0..=degree as i32).map(move |k| self.times.iter().map(|t| scaled(t).powi(k)).collect())
    }

    /// The free columns of a trend of this degree in each channel.
    pub(super) fn trend(&self, degree: Option<usize>) -> Result<Vec<Patch>> {
        let Some(degree) = degree else { return Ok(Vec::new()) };
        require!(degree <= MAX_DEGREE, "--trend must be at most {MAX_DEGREE}");
        let of_channel = |channel: usize| {
            let window = Window::of(channel..channel + 1, 0..self.times.len());
            self.powers(degree).map(move |values| Patch { window, values })
        };
        Ok((0..self.channels).flat_map(of_channel).collect())
    }

    /// The highest degree, from 1 to 3, whose term stands well clear of all that a trend leaves.
    pub(super) fn likely_degree(&self) -> usize {
        let (mut rest, mut basis, mut gains) =
            (self.values.clone(), Vec::<Vec<f64>>::new(), Vec::new());
        let remove = |from: &mut [f64], unit: &[f64]| {
            let share = dot(from, unit);
            from.iter_mut().zip(unit).for_each(|(x, unit)| *x -= share * unit);
            share * share
        };
        for mut power in self.powers(3) {
            basis.iter().for_each(|unit| _ = remove(&mut power, unit));
            let length = norm(&power).max(1e-6);
            basis.push(power.into_iter().map(|x| x / length).collect());
            gains.push(remove(&mut rest, &basis[basis.len() - 1]));
        }
        let variance = (dot(&rest, &rest) + 1e-24 * gains[0]) / (rest.len() as f64 - 4.0).max(1e-9);
        (2..=3).rfind(|&degree| gains[degree] > 25.0 * variance).unwrap_or(1)
    }
}

/// The step of the lattice that sorted times lie near, or else their median spacing; whether there
/// is such a lattice; and whether they lie on it exactly, but for rounding.
fn spacing(times: &[f64]) -> (f64, bool, bool) {
    let (first, last) = (times[0], times[times.len() - 1]);
    let rounding = 4.0 * f64::EPSILON * first.abs().max(last.abs());
    let mut gaps: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    gaps.retain(|&gap| gap > 0.0);
    gaps.sort_by(f64::total_cmp);
    let smallest = &gaps[..gaps.partition_point(|&gap| gap < 1.2 * gaps[0])];
    let rough = smallest.iter().sum::<f64>() / smallest.len() as f64;
    let steps: f64 = gaps.iter().map(|gap| (gap / rough).round()).sum();
    let step = (last - first) / steps;
    let miss = |time: &f64| (time - first - step * ((time - first) / step).round()).abs();
    let worst = times.iter().map(miss).fold(0.0, f64::max);
    match worst < 0.1 * step && steps < 1000.0 * times.len() as f64 {
        true => (step, true, worst <= (1e-9 * step + rounding).min(1e-3 * step)),
        false => {
            (gaps[gaps.len() / 2].max((last - first) / (16.0 * times.len() as f64)), false, false)
        }
    }
}
