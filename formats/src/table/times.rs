//! The times of a table's rows.

use cogent_common::Result;

use super::Table;
use crate::text::{
    Kind,
    dates::{self, Order},
    is_missing, shown,
};

/// A spreadsheet's number for 1 January 1970.
const SERIAL_EPOCH: f64 = 25_569.0;

/// A column of times.
#[derive(Debug, Clone, PartialEq)]
pub struct Times {
    /// NaN where a time is missing.
    pub values: Vec<f64>,
    /// `day` for dates, which count from 1970; `second` for times of day; `year` for a table of
    /// months; none for plain numbers.
    pub unit: Option<&'static str>,
}

impl Table {
    /// A column of plain numbers, of dates or of times of day.
    pub fn times(&self, column: usize) -> Result<Times> {
        let cells = self.texts(column);
        let read = |expected: &str, time: &dyn Fn(&str) -> Option<f64>| {
            let one = |(row, cell): (usize, &String)| match is_missing(cell.as_bytes()) {
                true => Ok(f64::NAN),
                false => time(cell)
                    .ok_or((row, format!("expected {expected}, found {}", shown(cell.as_bytes())))),
            };
            cells.iter().enumerate().map(one).collect::<Result<Vec<f64>, _>>()
        };
        let first =
            cells.iter().find(|cell| !is_missing(cell.as_bytes())).map_or("0", String::as_str);
        let (values, unit) = if Kind::of(first.as_bytes()) == Kind::Number {
            match read("", &compact_date) {
                Ok(days) if days.iter().any(|day| day.is_finite()) => (Ok(days), "day"),
                _ => return self.counted_times(column),
            }
        } else if dates::clock_seconds(first).is_some() {
            (read("a time of day", &dates::clock_seconds), "second")
        } else {
            let orders = [Order::DayFirst, Order::MonthFirst];
            let days = match orders.map(|order| read("a date", &|cell| dates::instant(cell, order)))
            {
                [Ok(one), Ok(other)] => {
                    match one.iter().zip(&other).position(|(a, b)| (a - b).abs() > 0.0) {
                        None => Ok(one),
                        Some(row) => Err((
                            row,
                            format!(
                                "write dates as YYYY-MM-DD: either the day or the month may be first in {}",
                                shown(cells[row].as_bytes())
                            ),
                        )),
                    }
                }
                [Ok(only), _] | [_, Ok(only)] => Ok(only),
                [Err(one), Err(other)] => Err(one.max(other)),
            };
            (days, "day")
        };
        let values = values.map_err(|(row, cause)| self.fault(row, column, cause))?;
        Ok(Times { values, unit: Some(unit) })
    }

    /// Plain numbers. Under a name such as `date`, those that a spreadsheet shows as dates are days.
    fn counted_times(&self, column: usize) -> Result<Times> {
        let values = self.numbers(column)?;
        let name = self.names.as_ref().map_or("", |names| &names[column]);
        let is_date = name
            .to_lowercase()
            .split(|letter: char| !letter.is_alphabetic())
            .any(|word| ["date", "dates", "datetime", "datum", "fecha"].contains(&word));
        // From March 1900, when the numbers became right, and ending between 1927 and 2119.
        let is_serial = values.iter().all(|day| day.is_nan() || (61.0..80_000.0).contains(day))
            && values.iter().any(|&day| day >= 10_000.0);
        if !(is_date && is_serial) {
            return Ok(Times { values, unit: None });
        }
        tracing::warn!(
            "{}: took the numbers in column {} for a spreadsheet's dates, in which {SERIAL_EPOCH} \
             is 1970-01-01; rename the column to keep them as they are",
            self.path.display(),
            shown(name.as_bytes())
        );
        Ok(Times {
            values: values.iter().map(|day| day - SERIAL_EPOCH).collect(),
            unit: Some("day"),
        })
    }

    /// The column of January, if the table has the years first and then a column for each month.
    pub(super) fn january(&self) -> Option<usize> {
        let are_months = |names: &[String]| {
            names.iter().map(|name| dates::month_named(name)).eq((1..=12).map(Some))
        };
        self.names.as_ref()?.windows(12).position(are_months).filter(|&at| at > 0)
    }

    /// A table with a row for each year and a column for each month, as one series: the middle of
    /// each month in years, and its value. `None` for any other table.
    pub fn monthly(&self) -> Result<Option<(Times, Vec<f64>)>> {
        let Some(january) = self.january() else { return Ok(None) };
        let years = self.numbers(january - 1)?;
        if let Some(row) = years.iter().position(|year| year.fract() != 0.0) {
            return Err(self.fault(row, january - 1, "expected a year"));
        }
        let middles = |year| (0..12).map(move |month| year + (f64::from(month) + 0.5) / 12.0);
        let times =
            Times { values: years.into_iter().flat_map(middles).collect(), unit: Some("year") };
        let values = self.matrix(&(january..january + 12).collect::<Vec<_>>())?;
        Ok(Some((times, values.into_iter().collect())))
    }
}

/// The days since 1970 of a date written as `19580329`.
fn compact_date(text: &str) -> Option<f64> {
    let digits: i64 =
        text.parse().ok().filter(|digits| (15_000_000..22_000_000).contains(digits))?;
    dates::days(digits / 10_000, digits / 100 % 100, digits % 100).map(|days| days as f64)
}
