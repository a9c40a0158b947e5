//! Samples of a signal: reading them, and showing their fit.

use std::path::Path;

use cogent_common::{Error, Result};
use cogent_continuous::kernels::norm;
use cogent_coordinator::continuous::{Explained, samples::Samples};
use cogent_formats::{
    columns::{Column, Given, Role, tell_of_left_out},
    output::Staging,
    table::{Table, Times},
    text::{find_column, shown},
};
use ndarray::{Array2, ArrayView1, ArrayView2, Axis, concatenate};

use super::sources::write_table;
use crate::{
    Summary,
    report::figure::{Figure, Mark, Series},
};

/// The columns that `names` pick or, without any, those that the command `wants` and that are
/// neither ids nor words.
pub(super) fn chosen(
    path: &Path,
    table: &Table,
    names: &[String],
    wants: impl Fn(&Column) -> bool,
) -> Result<Vec<usize>> {
    let mut columns = names.iter().map(|name| table.find(name)).collect::<Result<Vec<_>>>()?;
    if names.is_empty() {
        // Badly written numbers stay, so that reading them names the fault.
        let can_be_times = |own: &Column| {
            own.position == 0
                && !own.is_index()
                && (own.role != Role::Id || own.is_declared_index())
        };
        let is_data =
            |own: &&Column| own.is_measured() || own.role == Role::Time || can_be_times(own);
        let all = table.roles(&Given::default())?;
        let (kept, left_out): (Vec<_>, Vec<_>) =
            all.iter().partition(|own| is_data(own) && wants(own) || own.is_garbled());
        columns = Vec::from_iter(kept.iter().map(|own| own.position));
        match columns[..] {
            [] => columns.extend(0..table.width()),
            [1] => tell_of_left_out(
                path,
                left_out.into_iter().filter(|own| own.position > 0 || own.is_wordy()),
                false,
            ),
            _ => tell_of_left_out(path, left_out.into_iter(), false),
        }
    }
    let is_empty = |&column: &usize| {
        (0..table.rows()).all(|row| table.number(row, column).is_ok_and(f64::is_nan))
    };
    match columns.iter().copied().find(is_empty) {
        Some(column) => Err(Error::input(path, format!("has no value in column {}", column + 1))),
        None => Ok(columns),
    }
}

/// The error for a table whose columns could be read in more than one way.
pub(super) fn ambiguous(path: &Path, table: &Table, wanted: &str) -> Error {
    Error::input(path, format!("has {} columns: choose with --columns {wanted}", table.width()))
}

/// Whether a column's name says that it holds standard errors, as `mag_err` and `dy` do.
fn names_errors(name: &str) -> bool {
    const WORDS: [&str; 12] =
        ["e", "err", "errs", "dy", "sigma", "sd", "std", "stdev", "stddev", "se", "sem", "unc"];
    let name = name.to_lowercase();
    let is_word = |word: &str| {
        WORDS.contains(&word)
            || ["err", "error", "errors", "uncertainty"].iter().any(|end| word.ends_with(end))
    };
    name.split(|letter: char| !letter.is_alphabetic()).any(is_word)
}

/// Samples in memory. `errors` is the position, from 1, of a column of `values` that holds errors.
pub(super) fn of_arrays(
    times: Option<ArrayView1<f64>>,
    values: ArrayView2<f64>,
    errors: Option<&str>,
) -> Result<Samples> {
    let Some(errors) = errors else { return Samples::new(times, values, None) };
    let errors = find_column(None, values.ncols(), errors)
        .map_err(|cause| Error::Usage(format!("the array {cause}")))?;
    let others = Vec::from_iter((0..values.ncols()).filter(|&column| column != errors));
    Samples::new(times, values.select(Axis(1), &others).view(), Some(values.column(errors)))
}

/// Reads a time and `channels` values from each line, or values alone, and perhaps their `errors`.
/// `is_plain` says whether a table's columns, if the user has not chosen them, can be taken in that order.
pub(super) fn read(
    path: &Path,
    (names, errors): (&[String], Option<&str>),
    usage: &str,
    is_plain: impl Fn(&[usize], &Table) -> bool,
) -> Result<Samples> {
    let table = Table::read_samples(path)?;
    let mut errors = errors.map(|name| table.find(name)).transpose()?;
    let named = |times: Option<Times>, values: ArrayView2<f64>, errors: Option<Vec<f64>>| {
        let unit = times.as_ref().and_then(|times| times.unit);
        let samples = Samples::new(
            times.as_ref().map(|times| (&times.values).into()),
            values,
            errors.as_ref().map(Into::into),
        );
        Ok(Samples { unit, ..samples.map_err(|cause| Error::input(path, cause))? })
    };
    if names.is_empty()
        && errors.is_none()
        && let Some((times, values)) = table.monthly()?
    {
        tracing::info!("read the table of years and months as one series");
        return named(Some(times), ArrayView1::from(&values).insert_axis(Axis(1)), None);
    }
    let mut columns = chosen(path, &table, names, |_| true)?;
    columns.retain(|&column| Some(column) != errors || !names.is_empty());
    // An index beside a single column is a series' own: its times.
    if names.is_empty() && columns == [1] && !table.column(0).is_wordy() {
        columns = vec![0, 1];
    }
    // Dates are the times wherever they stand.
    let is_dates = |&at: &usize| table.column(at).is_wordy() && table.times(at).is_ok();
    if names.is_empty()
        && let Some(place) = columns.iter().position(is_dates)
    {
        columns[..=place].rotate_right(1);
    }
    if let (&[_, _, last], Some(header), None) = (&columns[..], &table.names, errors)
        && names.is_empty()
        && !is_plain(&columns, &table)
        && names_errors(&header[last])
    {
        tracing::info!("took {} for the values' standard errors", shown(header[last].as_bytes()));
        errors = columns.pop();
    }
    if names.is_empty() && !is_plain(&columns, &table) {
        let has_errors = table.names.iter().flatten().any(|name| names_errors(name));
        let hint = if has_errors && errors.is_none() {
            ", and --errors for the standard errors"
        } else {
            ""
        };
        return Err(ambiguous(path, &table, &format!("{usage}{hint}")));
    }
    let times = (columns.len() > 1).then(|| table.times(columns.remove(0))).transpose()?;
    named(times, table.matrix(&columns)?.view(), errors.map(|at| table.numbers(at)).transpose()?)
}

/// Adds the fit's details and picture to the summary, and gives its values in the input's order.
pub(super) fn describe(samples: &Samples, found: &Explained, summary: &mut Summary) -> Array2<f64> {
    let Explained { prediction, trend, .. } = found;
    let errors: Vec<f64> = prediction.iter().zip(&samples.values).map(|(p, y)| p - y).collect();
    summary.detail("samples", samples.times.len());
    summary.detail("time_unit", samples.unit);
    summary.detail("rmse", norm(&errors) / (errors.len() as f64).sqrt());
    if let Some(weights) = &samples.weights {
        summary.detail(
            "chi_square",
            errors.iter().zip(weights).map(|(error, weight)| weight * error * error).sum::<f64>(),
        );
    }
    let terms = (trend.len() / samples.channels).max(1);
    summary.detail("trend", trend.chunks(terms).collect::<Vec<_>>());
    summary.detail("time_range", [samples.times[0], samples.times[samples.times.len() - 1]]);
    summary.figures.push(against_time(
        "The samples and the fit",
        samples.unit,
        &samples.times,
        &samples.values,
        prediction,
    ));
    let mut fitted = Array2::from_elem((samples.rows.1, samples.channels), f64::NAN);
    for (mut column, values) in
        fitted.columns_mut().into_iter().zip(prediction.chunks(samples.times.len()))
    {
        samples.rows.0.iter().zip(values).for_each(|(&row, &value)| column[row] = value);
    }
    fitted
}

/// Writes `fitted.csv`: the time, and the fit of each channel.
pub(super) fn write_fit(samples: &Samples, staging: &Staging, fitted: &Array2<f64>) -> Result<()> {
    let name = |k: usize| if samples.channels == 1 { "fit".into() } else { format!("fit_{k}") };
    let names: Vec<String> =
        ["time".into()].into_iter().chain((1..=samples.channels).map(name)).collect();
    let times = ArrayView1::from(&samples.times).insert_axis(Axis(1));
    let table = concatenate![Axis(1), times, fitted.select(Axis(0), &samples.rows.0)];
    write_table(staging, "fitted.csv", &names, table.view())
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
