//! Sources off the grid.

mod anywhere;
mod cameras;
mod custom;
mod localize;
mod mixture;
mod options;
mod peaks;
mod periods;
mod plants;
mod spectrum;
mod sysid;
mod tiff;
mod waveforms;

use cogent_solver::Summary;

use crate::support::Scratch;

/// The named columns of a CSV file of numbers, as rows.
fn rows<const N: usize>(scratch: &Scratch, file: &str, names: [&str; N]) -> Vec<[f64; N]> {
    let text = scratch.text(file);
    let mut lines = text.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let header = lines.next().unwrap();
    let places = names.map(|name| header.iter().position(|known| *known == name).expect(name));
    lines.map(|cells| places.map(|place| cells[place].parse().unwrap())).collect()
}

/// A CSV file of these rows.
fn csv<const N: usize>(header: &str, rows: impl IntoIterator<Item = [f64; N]>) -> String {
    let line = |row: [f64; N]| row.map(|value| format!("{value:?}")).join(",") + "\n";
    format!("{header}\n{}", rows.into_iter().map(line).collect::<String>())
}

/// The row with the least `distance`.
fn nearest<const N: usize>(rows: &[[f64; N]], distance: impl Fn(&[f64; N]) -> f64) -> [f64; N] {
    *rows.iter().min_by(|a, b| distance(a).abs().total_cmp(&distance(b).abs())).unwrap()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance,
        "{found} is not within {tolerance} of {expected}"
    );
}

/// Whether one of a summary's warnings has these words.
fn warns(summary: &Summary, words: &str) -> bool {
    warnings(summary).iter().any(|warning| warning.contains(words))
}

fn warnings(summary: &Summary) -> Vec<String> {
    serde_json::from_value(summary.details["warnings"].clone()).unwrap()
}

/// Checks that errors, each in units of its standard error, are spread as a normal variable is.
#[track_caller]
fn assert_covered(errors: &[f64]) {
    for (within, share) in [(1.0, 0.683), (1.96, 0.95)] {
        let covered = errors.iter().filter(|error| error.abs() < within).count() as f64;
        let count = errors.len() as f64;
        assert_near(covered / count, share, 3.5 * (share * (1.0 - share) / count).sqrt());
    }
}
