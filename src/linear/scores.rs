//! A linear model's errors, each beside that of the best constant.

use cogent_common::{Error, Result, require};
use cogent_coordinator::linear::{Data, Solution, best_constant};
use ndarray::{Array1, Array2, Zip, aview1};

use super::{
    files::read_targets,
    kinds::LossFunction,
    model::{LinearModel, Source},
    options::SolveOptions,
    predict::NewRows,
    table::{signs, targets},
};
use crate::Summary;

/// The rows of `--test`, and their observations.
pub(super) struct Test(NewRows, Array2<f64>);

impl SolveOptions {
    /// Reads the test rows for a `blank` model, so that a fault in them shows before the solve.
    pub(super) fn read_test(&self, blank: &LinearModel) -> Result<Option<Test>> {
        require!(self.test.is_some() || self.test_y.is_none(), "--test-y needs --test");
        let Some(path) = &self.test else { return Ok(None) };
        require!(!matches!(blank.source, Source::Identity), "--test needs an operator");
        let mut rows = blank.read_rows(path)?;
        let as_numbers = |y: Array2<f64>| {
            blank.labels.as_ref().map_or(Ok(y.clone()), |labels| signs(y.view(), labels))
        };
        let observed = match (&self.test_y, &rows.table, rows.loaded.libsvm.take()) {
            (Some(other), ..) => {
                let names = rows.loaded.row_names.clone();
                as_numbers(read_targets(other, (path, &rows.loaded.operator), names)?.0)?
            }
            (_, Some(table), _) => {
                // A position is that in the training table.
                let named = blank.task_names.as_ref().filter(|_| table.names.is_some());
                let columns = named.unwrap_or(&self.target).iter().map(|name| table.find(name));
                targets(table, &columns.collect::<Result<Vec<_>>>()?, blank.labels.as_ref(), path)?
            }
            (.., Some((labels, _))) => {
                as_numbers(Array1::from(labels).insert_axis(ndarray::Axis(1)))?
            }
            _ => return Err(Error::Usage("--test needs --test-y, for its observations".into())),
        };
        let (found, tasks) = (observed.ncols(), blank.intercepts.len());
        require!(
            found == tasks,
            "the test rows have {found} columns of y, and training has {tasks}"
        );
        require!(observed.iter().any(|y| y.is_finite()), "no test row has a value of y");
        require!(
            blank.loss != Some(LossFunction::Poisson) || !observed.iter().any(|&y| y < 0.0),
            "--loss poisson needs counts of at least 0, in the test rows too"
        );
        rows.table = None;
        Ok(Some(Test(rows, observed)))
    }
}

/// Each task's constant with the least training loss.
fn constants(data: &Data) -> Array1<f64> {
    let weights = aview1(&data.weights);
    let best = |y: ndarray::ArrayView1<f64>| match data.loss.is_squares() {
        true => y.dot(&weights) / weights.sum(),
        false => best_constant(&*data.loss, y, &data.weights),
    };
    data.targets.rows().into_iter().map(best).collect()
}

impl Summary {
    /// Adds the errors on the training and the held-out rows.
    pub(super) fn add_errors(&mut self, data: &Data, solution: &Solution) {
        match data.loss.is_squares() {
            true => self.detail("train_rmse", (2.0 * solution.loss).sqrt()),
            false => self.detail("train_loss", solution.loss),
        }
        let Some(error) = solution.validation_error else { return };
        let (weights, constants) = (aview1(&data.weights), constants(data));
        let losses = data.targets.rows().into_iter().zip(&constants).map(|(y, &constant)| {
            let used = y.into_iter().zip(weights).filter(|own| *own.1 > 0.0);
            used.map(|(&y, weight)| weight * data.loss.value(y, constant)).sum::<f64>()
        });
        // Each row is predicted from the others, as a fold's would be.
        let rows = weights.iter().filter(|&&weight| weight > 0.0).count() as f64;
        let plain = losses.sum::<f64>() / (weights.sum() * constants.len() as f64)
            * (rows / (rows - 1.0).max(1.0)).powi(2);
        if data.loss.is_squares() {
            (self.validation_rmse, self.validation_baseline) =
                (Some(error), Some((2.0 * plain).sqrt()));
        } else {
            self.detail("validation_loss", 0.5 * error * error);
            self.detail("validation_loss_baseline", plain);
        }
    }

    pub(super) fn add_test(
        &mut self,
        data: &Data,
        model: &LinearModel,
        Test(rows, observed): &Test,
    ) -> Result<()> {
        let (scores, constants) = (model.scores_of(rows)?, constants(data));
        let all = Zip::from(observed)
            .and(&scores)
            .and_broadcast(&constants)
            .map_collect(|&y, &score, &plain| (y, [score, plain]));
        let used = Vec::from_iter(all.iter().filter(|(y, scores)| (y + scores[0]).is_finite()));
        if used.len() < all.len() {
            tracing::warn!(
                "{} of {} test values are not scored, for a hole in their row",
                all.len() - used.len(),
                all.len()
            );
        }
        if used.is_empty() {
            return Ok(());
        }
        let mean = |term: &dyn Fn(f64, f64) -> f64| {
            [0, 1].map(|k| {
                used.iter().map(|(y, scores)| term(*y, scores[k])).sum::<f64>() / used.len() as f64
            })
        };
        let mut both = |name: &str, [own, plain]: [f64; 2]| {
            self.detail(name, own);
            self.detail(&format!("{name}_baseline"), plain);
        };
        if !data.loss.is_squares() {
            both("test_loss", mean(&|y, score| data.loss.value(y, score)));
        }
        if model.labels.is_some() {
            both("test_accuracy", mean(&|y, score| f64::from((score > 0.0) == (y > 0.0))));
        } else if model.loss.is_some() {
            [self.test_rmse, self.test_baseline] =
                mean(&|y, score| (y - model.expected(score)).powi(2)).map(|own| Some(own.sqrt()));
        }
        Ok(())
    }
}
