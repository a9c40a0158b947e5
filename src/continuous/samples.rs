//! Samples of a signal: reading them, their spacing, their trend, and showing their fit.

use std::path::Path;

use cogent_common::{
    Error, Result,
    continuous::{
        Measure, Patch, Problem, Window,
        kernels::{dot, norm},
        models::MAX_OBSERVATIONS,
    },
    require,
};
use cogent_formats::{
    output::Staging,
    table::{Table, Times},
};
use ndarray::{Array2, ArrayView1, ArrayView2, Axis, concatenate};

use super::sources::write_table;
use crate::{
    Summary,
    report::figure::{Figure, Mark, Series},
};

/// The greatest magnitude of a sample, whose square must still be a number.
pub(super) const HUGE: f64 = 1e100;
/// The greatest degree of a trend.
const MAX_DEGREE: usize = 8;

/// The columns that `names` pick or, without any, all but a leading index and later remarks.
pub(super) fn chosen(path: &Path, table: &Table, names: &[String]) -> Result<Vec<usize>> {
    let mut columns = names.iter().map(|name| table.find(name)).collect::<Result<Vec<_>>>()?;
    if names.is_empty() {
        let is_index = |names: &Vec<String>| ["", "Unnamed: 0"].contains(&names[0].as_str());
        let skip = table.width() > 1 && table.names.as_ref().is_some_and(is_index);
        columns.extend(usize::from(skip)..table.width());
        leave_out(path, &mut columns, |column| column > 0 && is_words(table, column));
    }
    let is_empty = |&column: &usize| {
        (0..table.rows()).all(|row| table.number(row, column).is_ok_and(f64::is_nan))
    };
    match columns.iter().copied().find(is_empty) {
        Some(column) => Err(Error::input(path, format!("has no value in column {}", column + 1))),
        None => Ok(columns),
    }
}

/// Whether a column holds words, and not times or numbers that are badly written.
pub(super) fn is_words(table: &Table, column: usize) -> bool {
    table.is_label(column)
        && table.times(column).is_err()
        && table.texts(column).iter().any(|text| text.starts_with(char::is_alphabetic))
}

/// Drops the columns of text with a warning, unless there is nothing else.
pub(super) fn leave_out(path: &Path, columns: &mut Vec<usize>, is_text: impl Fn(usize) -> bool) {
    let (texts, others): (Vec<usize>, Vec<usize>) = columns.iter().partition(|&&at| is_text(at));
    if !others.is_empty() {
        for column in texts {
            tracing::warn!("{}: left out column {}, which holds text", path.display(), column + 1);
        }
        *columns = others;
    }
}

/// The error for a table whose columns could be read in more than one way.
pub(super) fn ambiguous(path: &Path, table: &Table, wanted: &str) -> Error {
    Error::input(path, format!("has {} columns: choose with --columns {wanted}", table.width()))
}

/// A signal, in order of time and without its gaps.
pub(super) struct Samples {
    pub(super) times: Vec<f64>,
    /// One channel after another.
    pub(super) values: Vec<f64>,
    pub(super) channels: usize,
    pub(super) unit: Option<&'static str>,
    /// The usual time between samples.
    pub(super) step: f64,
    /// Whether every time is a whole number of steps from the first.
    pub(super) is_regular: bool,
    /// Where each sample was in the input, and the input's length.
    rows: (Vec<usize>, usize),
}

impl Samples {
    /// Reads a time and `channels` values from each line, or values alone. `is_plain` says whether
    /// a table's columns, if the user has not chosen them, can be taken in that order.
    pub(super) fn read(
        path: &Path,
        names: &[String],
        usage: &str,
        is_plain: impl Fn(&[usize], &Table) -> bool,
    ) -> Result<Self> {
        let table = Table::read(path)?;
        let named = |times: Option<Times>, values: ArrayView2<f64>| {
            let unit = times.as_ref().and_then(|times| times.unit);
            let samples = Self::new(times.as_ref().map(|times| (&times.values).into()), values);
            Ok(Self { unit, ..samples.map_err(|cause| Error::input(path, cause))? })
        };
        if names.is_empty()
            && let Some((times, values)) = table.monthly()?
        {
            tracing::info!("read the table of years and months as one series");
            return named(Some(times), ArrayView1::from(&values).insert_axis(Axis(1)));
        }
        let mut columns = chosen(path, &table, names)?;
        // An unnamed column beside a single one is a series' own index: its times.
        if names.is_empty() && columns == [1] {
            columns = vec![0, 1];
        }
        // Dates are the times wherever they stand.
        let is_dates = |&at: &usize| table.is_label(at) && table.times(at).is_ok();
        if names.is_empty()
            && let Some(place) = columns.iter().position(is_dates)
        {
            columns[..=place].rotate_right(1);
        }
        if names.is_empty() && !is_plain(&columns, &table) {
            return Err(ambiguous(path, &table, usage));
        }
        let times = (columns.len() > 1).then(|| table.times(columns.remove(0))).transpose()?;
        named(times, table.matrix(&columns)?.view())
    }

    /// Samples with a row of `values` each. Without times, they are at 0, 1, 2 and so on.
    pub(super) fn new(times: Option<ArrayView1<f64>>, values: ArrayView2<f64>) -> Result<Self> {
        let (count, channels) = values.dim();
        let given = times.map_or(count, |times| times.len());
        require!(given == count, "there are {given} times and {count} values");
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
        let is_whole = |&row: &usize| !(time(row) + values.row(row).sum()).is_nan();
        let mut rows: Vec<usize> = (0..count).filter(is_whole).collect();
        let key = |row: usize| {
            std::iter::once(time(row))
                .chain(values.index_axis_move(Axis(0), row).into_iter().copied())
        };
        rows.sort_by(|&a, &b| key(a).partial_cmp(key(b)).unwrap_or(std::cmp::Ordering::Equal));
        if rows.len() < count {
            tracing::info!("skipped {} samples with a missing time or value", count - rows.len());
        }
        let times: Vec<f64> = rows.iter().map(|&row| time(row)).collect();
        let is_spread =
            channels > 0 && times.len() > 1 && times[times.len() - 1] - times[0] > 1e-100;
        require!(is_spread, "there must be samples at two different times at least");
        let (step, is_regular) = spacing(&times);
        let values = values.select(Axis(0), &rows).t().iter().copied().collect();
        Ok(Self { times, values, channels, unit: None, step, is_regular, rows: (rows, count) })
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

    /// Adds the fit's details and picture to the summary, and gives its values in the input's order.
    pub(super) fn describe(
        &self,
        problem: &Problem,
        measure: &Measure,
        summary: &mut Summary,
    ) -> Array2<f64> {
        let prediction = measure.predict(problem.model, problem.free);
        let errors: Vec<f64> = prediction.iter().zip(&self.values).map(|(p, y)| p - y).collect();
        summary.detail("samples", self.times.len());
        summary.detail("time_unit", self.unit);
        summary.detail("rmse", norm(&errors) / (errors.len() as f64).sqrt());
        let terms = (measure.free.len() / self.channels).max(1);
        summary.detail("trend", measure.free.chunks(terms).collect::<Vec<_>>());
        summary.detail("time_range", [self.times[0], self.times[self.times.len() - 1]]);
        summary.figures.push(against_time(
            "The samples and the fit",
            self.unit,
            &self.times,
            &self.values,
            &prediction,
        ));
        let mut fitted = Array2::from_elem((self.rows.1, self.channels), f64::NAN);
        for (mut column, values) in
            fitted.columns_mut().into_iter().zip(prediction.chunks(self.times.len()))
        {
            self.rows.0.iter().zip(values).for_each(|(&row, &value)| column[row] = value);
        }
        fitted
    }

    /// Writes `fitted.csv`: the time, and the fit of each channel.
    pub(super) fn write_fit(&self, staging: &Staging, fitted: &Array2<f64>) -> Result<()> {
        let name = |k: usize| if self.channels == 1 { "fit".into() } else { format!("fit_{k}") };
        let names: Vec<String> =
            ["time".into()].into_iter().chain((1..=self.channels).map(name)).collect();
        let times = ArrayView1::from(&self.times).insert_axis(Axis(1));
        let table = concatenate![Axis(1), times, fitted.select(Axis(0), &self.rows.0)];
        write_table(staging, "fitted.csv", &names, table.view())
    }
}

/// A picture of samples and of a model of them.
pub(super) fn against_time(
    title: &str,
    unit: Option<&str>,
    times: &[f64],
    values: &[f64],
    model: &[f64],
) -> Figure {
    let series = |name: &str, mark, values: &[f64]| Series {
        name: name.into(),
        mark,
        points: times.iter().copied().zip(values.iter().copied()).collect(),
    };
    Figure::Plot {
        title: title.into(),
        x_label: unit.map_or("time".into(), |unit| format!("time ({unit}s)")),
        y_label: "value".into(),
        series: vec![series("samples", Mark::Dots, values), series("model", Mark::Line, model)],
    }
}

/// The step of the lattice that sorted times lie on, or else their median spacing; and whether they
/// lie on it exactly, but for rounding.
fn spacing(times: &[f64]) -> (f64, bool) {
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
        true => (step, worst <= (1e-9 * step + rounding).min(1e-3 * step)),
        false => (gaps[gaps.len() / 2].max((last - first) / (16.0 * times.len() as f64)), false),
    }
}
