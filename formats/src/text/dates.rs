//! Dates and times of day, in the Gregorian calendar.

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

pub(crate) const DAY_SECONDS: f64 = 86_400.0;

/// How to read a date such as `01/02/2024`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Order {
    DayFirst,
    MonthFirst,
}

/// The days from 1970 to the first of a month. Years are counted from March, so that a leap day
/// comes last.
fn month_start(year: i64, month: i64) -> i64 {
    let (year, month) = (year + (month - 3).div_euclid(12), (month - 3).rem_euclid(12));
    let leap_days = year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400);
    365 * year + leap_days + (153 * month + 2) / 5 - 719_468
}

/// The days from 1970 to a date, if there is such a date.
pub(crate) fn days(year: i64, month: i64, day: i64) -> Option<i64> {
    let start = month_start(year, month);
    ((1..=12).contains(&month) && day >= 1 && start + day <= month_start(year, month + 1))
        .then_some(start + day - 1)
}

/// ISO 8601 for an instant in microseconds since 1970.
pub(crate) fn iso(micros: i64) -> String {
    let (days, within) = (micros.div_euclid(86_400_000_000), micros.rem_euclid(86_400_000_000));
    let mut months = (days as f64 / 30.436_875) as i64 + 2;
    while month_start(1970, months + 1) > days {
        months -= 1;
    }
    let (year, month) = (1970 + months.div_euclid(12), months.rem_euclid(12) + 1);
    let date = format!("{year:04}-{month:02}-{:02}", days - month_start(year, month) + 1);
    let (minutes, seconds) = (within / 60_000_000, (within % 60_000_000) as f64 / 1e6);
    match within {
        0 => date,
        _ => format!("{date}T{:02}:{:02}:{seconds:09.6}", minutes / 60, minutes % 60),
    }
}

fn whole(digits: &str) -> Option<i64> {
    (digits.len() <= 6 && digits.bytes().all(|byte| byte.is_ascii_digit()))
        .then(|| digits.parse().ok())?
}

pub(crate) fn month_named(word: &str) -> Option<i64> {
    let word = word.to_ascii_lowercase();
    (1..).zip(MONTHS).find(|(_, name)| word.len() >= 3 && name.starts_with(&word)).map(|at| at.0)
}

fn date(text: &str, order: Order) -> Option<i64> {
    let year = |digits: &str| whole(digits).filter(|_| digits.len() == 4);
    let parts: Vec<&str> =
        text.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty()).take(4).collect();
    let month = |part| whole(part).or_else(|| month_named(part));
    // POSIX's rule for a year of two digits.
    let last = |digits: &str| match whole(digits)? {
        short if digits.len() == 2 => Some(short + if short < 69 { 2000 } else { 1900 }),
        _ => year(digits),
    };
    match parts[..] {
        _ if text.starts_with(['-', '.']) => None,
        [y, m, d] if y.len() == 4 && year(y).is_some() => days(year(y)?, month(m)?, whole(d)?),
        [m, d, y] if month_named(m).is_some() => days(last(y)?, month(m)?, whole(d)?),
        [d, m, y] if month_named(m).is_some() || text.contains('.') || order == Order::DayFirst => {
            days(last(y)?, month(m)?, whole(d)?)
        }
        [m, d, y] => days(last(y)?, whole(m)?, whole(d)?),
        [y, m] if year(y).is_some() && !text.contains(['.', ',']) => days(year(y)?, month(m)?, 1),
        [m, y] if month_named(m).is_some() || text.contains('/') => days(year(y)?, month(m)?, 1),
        _ => None,
    }
}

/// The seconds of `H:MM`, `H:MM:SS.fff`, with `AM` or `PM`, and less any offset from UTC.
pub(crate) fn clock_seconds(text: &str) -> Option<f64> {
    let text = text.to_ascii_uppercase();
    let end = text.find(|c| !matches!(c, '0'..='9' | ':' | '.' | ',')).unwrap_or(text.len());
    let mut parts = text[..end].splitn(3, ':');
    let (mut hours, minutes) = (whole(parts.next()?)?, whole(parts.next()?).filter(|&m| m < 60)?);
    let seconds: f64 = parts.next().map_or(Some(0.0), |s| s.replace(',', ".").parse().ok())?;
    let mut zone = text[end..].trim();
    for (half, start) in [("AM", 0), ("PM", 12)] {
        if let Some(rest) = zone.strip_prefix(half).filter(|_| (1..=12).contains(&hours)) {
            (hours, zone) = (hours % 12 + start, rest.trim());
        }
    }
    let zone = ["Z", "UTC", "GMT"].iter().find_map(|utc| zone.strip_prefix(utc)).unwrap_or(zone);
    let offset = match zone.split_at_checked(1).map(|(sign, rest)| (sign, rest.replace(':', ""))) {
        None if zone.is_empty() => 0,
        Some((sign @ ("+" | "-"), digits)) if digits.len() <= 4 => {
            let hhmm = whole(&digits)? * if digits.len() <= 2 { 100 } else { 1 };
            (hhmm / 100 * 60 + hhmm % 100) * if sign == "-" { -1 } else { 1 }
        }
        _ => return None,
    };
    (seconds < 61.0).then_some(((hours * 60 + minutes - offset) * 60) as f64 + seconds)
}

/// The days since 1970 of a date, with or without a time of day. With no zone, it is UTC.
pub(crate) fn instant(text: &str, order: Order) -> Option<f64> {
    let Some(colon) = text.find(':') else { return Some(date(text, order)? as f64) };
    let cut = text[..colon].rfind([' ', 'T'])?;
    Some(date(&text[..cut], order)? as f64 + clock_seconds(&text[cut + 1..])? / DAY_SECONDS)
}

/// Whether a field is a date or a time of day, under some reading.
pub(super) fn is_time(field: &[u8]) -> bool {
    std::str::from_utf8(field).is_ok_and(|text| {
        text.len() < 48
            && (instant(text, Order::DayFirst).or_else(|| instant(text, Order::MonthFirst)))
                .or_else(|| clock_seconds(text))
                .is_some()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_instant_agree() {
        for text in [
            "2024-02-29T18:00:00Z",
            "2024-02-29 23:30+05:30",
            "2024/02/29 13:00:00.000 -0500",
            "29.02.2024 18:00",
            "2/29/24 6:00 PM",
            "29 Feb 2024 18:00 UTC",
            "February 29, 2024 18:00",
        ] {
            assert_eq!(instant(text, Order::MonthFirst), Some(19_782.75), "{text}");
        }
        assert_eq!(instant("1958-03", Order::DayFirst), Some(-4324.0));
        assert_eq!(instant("2023-02-29", Order::DayFirst), None);
    }

    #[test]
    fn every_day_of_four_centuries_is_read_as_it_is_written() {
        for day in -100_000..46_097 {
            assert_eq!(instant(&iso(day * 86_400_000_000), Order::DayFirst), Some(day as f64));
        }
    }
}
