//! A result as a table.

use std::io::Write;

use cogent_common::Result;
use cogent_formats::{output::Staging, text::csv_cell};
use ndarray::{Array2, ArrayView1, ArrayView2};

/// The sources that a command found: what `atoms.csv` holds.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Sources {
    /// The names of the columns. The first is `weight`.
    pub names: Vec<String>,
    /// A row for each source, the heaviest first.
    pub table: Array2<f64>,
    /// The model at each sample, in the order of the input, with a column for each channel. It is
    /// NaN where a sample was left out. For a mixture, it is the density.
    pub fitted: Array2<f64>,
}

impl Sources {
    pub(super) fn new(
        names: &[impl ToString],
        mut rows: Vec<Vec<f64>>,
        fitted: Array2<f64>,
    ) -> Self {
        rows.sort_by(|a, b| b[0].abs().total_cmp(&a[0].abs()));
        let table = Array2::from_shape_fn((rows.len(), names.len()), |(row, col)| rows[row][col]);
        Self { names: names.iter().map(ToString::to_string).collect(), table, fitted }
    }

    /// The column with this name, if there is one.
    pub fn column(&self, name: &str) -> Option<ArrayView1<'_, f64>> {
        self.names.iter().position(|known| known == name).map(|at| self.table.column(at))
    }

    pub(super) fn write(&self, staging: &Staging) -> Result<()> {
        write_table(staging, "atoms.csv", &self.names, self.table.view())
    }
}

/// Writes numbers so that they read back exactly, with nothing for NaN.
pub(crate) fn write_table(
    staging: &Staging,
    file: &str,
    names: &[impl AsRef<str>],
    table: ArrayView2<f64>,
) -> Result<()> {
    staging.write(file, |file| {
        let header: Vec<_> = names.iter().map(|name| csv_cell(name.as_ref())).collect();
        writeln!(file, "{}", header.join(","))?;
        for row in table.rows() {
            for (value, column) in row.iter().zip(1..) {
                match value {
                    _ if value.is_nan() => {}
                    _ if value.fract() == 0.0 && value.abs() < 1e15 => write!(file, "{value}")?,
                    _ => write!(file, "{value:?}")?,
                }
                file.write_all(if column == row.len() { b"\n" } else { b"," })?;
            }
        }
        Ok(())
    })
}
