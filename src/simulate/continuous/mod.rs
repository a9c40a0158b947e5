//! Simulated problems with sources off the grid, written with their truth.

mod records;
mod signals;
mod stack;

use std::path::Path;

use cogent_common::{Result, require};
use cogent_formats::output::Staging;
use ndarray::Array2;
use serde::Serialize;

pub use self::{
    records::{MixtureSimulation, SystemSimulation, generate_mixture, generate_system},
    signals::{
        SpectrumSimulation, SpikesSimulation, WaveformSimulation, generate_spectrum,
        generate_spikes, generate_waveform,
    },
    stack::{StackSimulation, generate_stack},
};
use crate::continuous::sources::write_table;

/// The value of a count that may be at most `most`, or its default.
fn count(
    flag: &str,
    value: Option<usize>,
    default: usize,
    (least, most): (usize, usize),
) -> Result<usize> {
    let value = value.unwrap_or(default);
    require!((least..=most).contains(&value), "--{flag} must be from {least} to {most}");
    Ok(value)
}

/// The value of a quantity that may be zero, or its default.
fn level(flag: &str, value: Option<f64>, default: f64) -> Result<f64> {
    let value = value.unwrap_or(default);
    require!((0.0..=1e9).contains(&value), "--{flag} must be from 0 to 1e9");
    Ok(value)
}

/// A file's name, its header and its rows.
type Sheet<'a> = (&'a str, &'a [&'a str], Vec<Vec<f64>>);

/// Puts the results in place, with `truth.json`, which says what was simulated.
fn publish(staging: Staging, kind: &str, settings: &impl Serialize) -> Result<()> {
    let description =
        serde_json::json!({"format_version": 1, "simulated": kind, "settings": settings});
    staging.publish("truth.json", &description)
}

fn write(out: &Path, kind: &str, settings: &impl Serialize, sheets: &[Sheet]) -> Result<()> {
    let staging = Staging::new(out)?;
    for (file, names, rows) in sheets {
        let table = Array2::from_shape_fn((rows.len(), names.len()), |(row, col)| rows[row][col]);
        write_table(&staging, file, names, table.view())?;
    }
    publish(staging, kind, settings)
}
