//! A result as a table.

use std::io::Write;

use cogent_common::Result;
use cogent_formats::{output::Staging, text::csv_cell};
use ndarray::{Array2, Array3, ArrayView1, ArrayView2};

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
    /// For a spectrum or a fit, the standard error of each value of `table`: what `errors.csv` holds.
    pub errors: Option<Array2<f64>>,
    /// For a mixture, each component's covariance, as component × coordinate × coordinate.
    pub covariances: Option<Array3<f64>>,
    /// For a mixture, each sample's likeliest component, as a row of `table` from 0, and the
    /// probability of that; `None` where a sample was left out. Otherwise it is empty.
    pub labels: Vec<Option<(usize, f64)>>,
}

impl Sources {
    pub(super) fn new(
        names: &[impl ToString],
        rows: &[Vec<f64>],
        errors: Option<&[Vec<f64>]>,
        fitted: Array2<f64>,
    ) -> Self {
        let mut order: Vec<usize> = (0..rows.len()).collect();
        order.sort_by(|&a, &b| rows[b][0].abs().total_cmp(&rows[a][0].abs()));
        let sorted = |all: &[Vec<f64>]| {
            Array2::from_shape_fn((rows.len(), names.len()), |(row, col)| all[order[row]][col])
        };
        let (table, errors, names) =
            (sorted(rows), errors.map(sorted), names.iter().map(ToString::to_string).collect());
        Self { names, table, fitted, errors, covariances: None, labels: Vec::new() }
    }

    /// The column with this name, if there is one.
    pub fn column(&self, name: &str) -> Option<ArrayView1<'_, f64>> {
        self.names.iter().position(|known| known == name).map(|at| self.table.column(at))
    }

    pub(super) fn write(&self, staging: &Staging) -> Result<()> {
        self.errors
            .iter()
            .try_for_each(|all| write_table(staging, "errors.csv", &self.names, all.view()))?;
        self.covariances.iter().try_for_each(|all| staging.array("covariances.npy", all))?;
        if !self.labels.is_empty() {
            let cell = |(sample, column): (usize, usize)| {
                let (component, chance) =
                    self.labels[sample].map_or((f64::NAN, f64::NAN), |at| (at.0 as f64, at.1));
                [sample as f64 + 1.0, component + 1.0, chance][column]
            };
            let table = Array2::from_shape_fn((self.labels.len(), 3), cell);
            write_table(
                staging,
                "labels.csv",
                &["sample", "component", "probability"],
                table.view(),
            )?;
        }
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
