//! A linear model's files and figures.

use std::{collections::BTreeMap, io::Write};

use cogent_common::Result;
use cogent_formats::{output::Staging, text::csv_cell};
use ndarray::{Array2, ArrayD};

use super::{
    kinds::LossFunction,
    model::{DESCRIPTION, Description, LinearModel},
};
use crate::{
    Shape,
    choice::Choice,
    report::figure::{Figure, Mark, Series},
};

/// The report follows this many coefficients along a path.
const DRAWN_PATHS: usize = 8;

/// Columns × tasks as users expect it: a vector for one task, unless it has a shape.
pub(crate) fn shaped(x: &Array2<f64>, shape: Option<Shape>) -> ArrayD<f64> {
    let sides = match (x.dim(), shape) {
        ((cols, 1), Some(Shape(rows, width))) if rows * width == cols => vec![rows, width],
        ((cols, 1), _) => vec![cols],
        ((cols, tasks), _) => vec![cols, tasks],
    };
    ArrayD::from_shape_vec(sides, x.iter().copied().collect()).expect("the shape holds every value")
}

/// A picture of a vector or a matrix.
pub(crate) fn picture(title: String, values: &ArrayD<f64>) -> Figure {
    if let Ok(matrix) = values.view().into_dimensionality::<ndarray::Ix2>() {
        return Figure::Image { title, values: matrix.mapv(|x| x as f32) };
    }
    let sparse = 2 * values.iter().filter(|&&x| x != 0.0).count() < values.len();
    let points = values.iter().enumerate().filter(|(_, x)| !sparse || **x != 0.0);
    let points = points.map(|(at, &x)| (at as f64, x)).collect();
    let series = vec![Series {
        name: title.clone(),
        mark: if sparse { Mark::Stems } else { Mark::Line },
        points,
    }];
    Figure::Plot { title, x_label: "position".into(), y_label: "value".into(), series }
}

impl LinearModel {
    pub(super) fn name(&self, column: usize) -> String {
        self.names.as_ref().map_or_else(|| column.to_string(), |names| names[column].clone())
    }

    fn is_squares(&self) -> bool {
        self.loss == Some(LossFunction::Squares)
    }

    /// The CSV headings for a value of each task: `alone` if there is one task.
    pub(super) fn headings(&self, alone: &str) -> Vec<String> {
        match (self.intercepts.len(), &self.task_names) {
            (1, _) => vec![alone.into()],
            (_, Some(names)) => names.clone(),
            (tasks, None) => (0..tasks).map(|task| format!("{alone}_{task}")).collect(),
        }
    }

    /// Writes what `open` reads.
    pub(super) fn write_essentials(&self, staging: &Staging) -> Result<()> {
        staging.array("x.npy", &shaped(&self.coefficients, self.shape))?;
        let description = Description {
            format_version: self.format_version(),
            intercepts: self.intercepts.to_vec(),
            names: self.names.clone(),
            task_names: self.task_names.clone(),
            source: self.source.clone(),
            loss: (!self.is_squares())
                .then(|| self.loss.map_or("custom", LossFunction::name).into()),
            labels: self.labels.clone(),
        };
        staging.write(DESCRIPTION, |file| Ok(serde_json::to_writer(file, &description)?))
    }

    pub(super) fn write(&self, staging: &Staging) -> Result<()> {
        self.write_essentials(staging)?;
        if let Some(coefficients) = &self.basis_coefficients {
            staging.array("theta.npy", &shaped(coefficients, self.shape))?;
        }
        let table = |name: &str, heading: &str, lines: &mut dyn Iterator<Item = String>| {
            staging.write(name, |file| {
                std::iter::once(heading.into())
                    .chain(lines)
                    .try_for_each(|line| writeln!(file, "{line}"))
            })
        };
        let headings = Vec::from_iter(
            self.headings("coefficient").iter().map(|name| csv_cell(name).to_string()),
        );
        let mut lines = self.coefficients.rows().into_iter().enumerate().map(|(column, values)| {
            values
                .iter()
                .fold(csv_cell(&self.name(column)).to_string(), |line, x| format!("{line},{x:?}"))
        });
        table("coefficients.csv", &format!("name,{}", headings.join(",")), &mut lines)?;
        if !self.groups.is_empty() {
            let mut lines =
                self.groups.iter().map(|(name, norm)| format!("{},{norm:?}", csv_cell(name)));
            table("groups.csv", "name,norm", &mut lines)?;
        }
        if !self.validation.is_empty() && !self.is_squares() {
            let mut lines = self
                .validation
                .iter()
                .map(|level| format!("{:?},{:?}", level.lambda, 0.5 * level.rmse.powi(2)));
            table("validation.csv", "lambda,loss", &mut lines)?;
        } else if !self.validation.is_empty() {
            let mut lines = self.validation.iter().map(|level| {
                let debiased =
                    level.debiased_rmse.map(|rmse| format!("{rmse:?}")).unwrap_or_default();
                format!("{:?},{:?},{debiased}", level.lambda, level.rmse)
            });
            table("validation.csv", "lambda,rmse,debiased_rmse", &mut lines)?;
        }
        if !self.path.is_empty() {
            let steps = || (1..).zip(&self.path);
            let mut lines = steps().map(|(number, step): (usize, _)| {
                let line = format!(
                    "{number},{:?},{:?},{:?},{}",
                    step.tau, step.lambda, step.loss, step.atoms
                );
                step.intercepts.iter().fold(line, |line, x| format!("{line},{x:?}"))
            });
            let intercepts = Vec::from_iter(
                self.headings("intercept").iter().map(|name| csv_cell(name).to_string()),
            );
            table(
                "path.csv",
                &format!("step,tau,lambda,loss,atoms,{}", intercepts.join(",")),
                &mut lines,
            )?;
            let mut lines = steps().flat_map(|(number, step): (usize, _)| {
                let line = move |&(column, task, x): &(usize, usize, f64)| {
                    format!("{number},{},{task},{x:?}", csv_cell(&self.name(column)))
                };
                step.coefficients.iter().map(line)
            });
            table("path-coefficients.csv", "step,name,task,coefficient", &mut lines)?;
        }
        Ok(())
    }

    pub(super) fn figures(&self) -> Vec<Figure> {
        let mut figures = Vec::new();
        if self.names.is_some() && self.intercepts.len() == 1 {
            let used = self.coefficients.iter().enumerate().filter(|(_, x)| **x != 0.0);
            let bars = used.map(|(column, &x)| (self.name(column), x)).collect();
            figures.push(Figure::Bars { title: "Coefficients".into(), bars });
        } else {
            figures.push(picture("Coefficients".into(), &shaped(&self.coefficients, self.shape)));
        }
        if !self.groups.is_empty() {
            figures.push(Figure::Bars {
                title: "Norms of the groups".into(),
                bars: self.groups.clone(),
            });
        }
        let mut plot = |title: &str, labels: [&str; 2], lines: Vec<(String, Vec<(f64, f64)>)>| {
            let drawn = lines.into_iter().filter(|(_, points)| !points.is_empty());
            let series: Vec<_> =
                drawn.map(|(name, points)| Series { name, mark: Mark::Line, points }).collect();
            let ([x_label, y_label], log) = (labels.map(String::from), [true, false]);
            figures.extend((!series.is_empty()).then(|| Figure::LogPlot {
                title: title.into(),
                x_label,
                y_label,
                series,
                log,
            }));
        };
        let levels = || self.validation.iter();
        let error = |rmse: f64| if self.is_squares() { rmse } else { 0.5 * rmse * rmse };
        let convex = levels().map(|level| (level.lambda, error(level.rmse))).collect();
        let debiased =
            levels().filter_map(|level| Some((level.lambda, level.debiased_rmse?))).collect();
        plot(
            "Cross-validation",
            ["lambda", if self.is_squares() { "RMSE" } else { "mean loss" }],
            vec![("convex".into(), convex), ("debiased".into(), debiased)],
        );

        let mut largest =
            self.path.last().map(|step| step.coefficients.clone()).unwrap_or_default();
        largest.sort_by(|a, b| b.2.abs().total_cmp(&a.2.abs()));
        largest.truncate(DRAWN_PATHS);
        let mut lines: Vec<_> =
            largest.iter().map(|&(column, ..)| (self.name(column), Vec::new())).collect();
        for step in &self.path {
            let values: BTreeMap<_, _> =
                step.coefficients.iter().map(|&(column, task, x)| ((column, task), x)).collect();
            for (&(column, task, _), (_, points)) in largest.iter().zip(&mut lines) {
                points.push((step.lambda, values.get(&(column, task)).copied().unwrap_or(0.0)));
            }
        }
        plot("The largest coefficients along the path", ["lambda", "coefficient"], lines);
        figures
    }
}
