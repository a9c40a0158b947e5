//! Fills the holes of a table in memory.

use cogent_common::{Result, require};
use cogent_coordinator::{
    convex::Goal,
    imputation::{self, Account, Task},
};
use ndarray::{ArrayView2, ArrayViewMut2};

use super::complete::run;
use crate::{CompleteOptions, CompletionModel, Entries, RunOptions, Summary, run::thread_pool};

/// A model of a table's rows, whose columns may each have their own units. It fills each row on
/// its own, so it serves new rows too.
///
/// ```
/// use cogent_solver::{CompleteOptions, Imputer, ndarray::Array2};
///
/// let mut table = Array2::from_shape_fn((50, 2), |(row, col)| (row * 1000_usize.pow(col as u32)) as f64);
/// table[(20, 0)] = f64::NAN;
/// let (imputer, _summary) = Imputer::fit(table.view(), &CompleteOptions::default())?;
/// imputer.fill(table.view_mut())?;
/// assert!((table[(20, 0)] - 20.0).abs() < 0.1);
/// # Ok::<(), cogent_solver::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Imputer(imputation::Imputer);

impl Imputer {
    /// Fits a table in which NaN is a hole. The summary is that of its completion of low rank, but
    /// for the validation errors, which are the imputer's, in column deviations.
    ///
    /// If the options give a bound or a greatest rank, that completion is the only model.
    pub fn fit(table: ArrayView2<f64>, options: &CompleteOptions) -> Result<(Self, Summary)> {
        let (imputer, summary, _) = Self::fit_with(table, table.ncols(), true, options)?;
        Ok((imputer, summary))
    }

    /// The same, where the columns from `helpers` on only help to predict the others.
    #[doc(hidden)]
    pub fn fit_with(
        table: ArrayView2<f64>,
        helpers: usize,
        standardises: bool,
        options: &CompleteOptions,
    ) -> Result<(Self, Summary, Account)> {
        require!(table.iter().any(|cell| !cell.is_nan()), "the table has no values");
        require!(!table.iter().any(|cell| cell.is_infinite()), "the table has an infinite value");
        let is_free = options.goal() == Goal::Validation && options.max_rank.is_none();
        let (chooses, interrupt) = (standardises && is_free, options.run.interrupt.clone());
        let seed = options.solver.seed.unwrap_or(0);
        // Standardised columns need no biases, and on real tables did better without.
        let no_bias = options.no_bias || chooses && options.bias_penalty.is_none();
        let main = CompleteOptions { no_bias, forget_rated: true, ..options.clone() };
        let apart = RunOptions {
            threads: options.run.threads,
            interrupt: interrupt.clone(),
            ..RunOptions::default()
        };
        let other = CompleteOptions {
            run: apart,
            test: None,
            validation: None,
            certify: false,
            ..main.clone()
        };
        let mut summary = None;
        let mut complete = |cells: ArrayView2<f32>, columns: &[usize], is_main| {
            let ids = Vec::from_iter(columns.iter().map(usize::to_string));
            let entries = Entries::dense(cells).with_ids(None, Some(&ids));
            let options = if is_main { &main } else { &other };
            let (model, own) = run(options, Some(&entries), [None; 2], false)?;
            summary = if is_main { Some(own) } else { summary.take() };
            if interrupt.is_raised() { Err(crate::Error::Interrupted) } else { Ok(model.0) }
        };
        let task = Task { helpers, standardises, chooses, seed, interrupt: interrupt.clone() };
        let fit = || imputation::Imputer::fit(table, &task, &mut complete);
        let (imputer, account) = thread_pool(options.run.threads)?.install(fit)?;
        let mut summary = summary.expect("the plain completion is always made");
        if let Some((error, baseline)) = account.errors {
            (summary.validation_rmse, summary.validation_baseline) = (Some(error), Some(baseline));
        }
        Ok((Self(imputer), summary, account))
    }

    /// Fills the holes of rows that have the table's columns, on the current rayon pool. A column
    /// that had no value stays NaN.
    pub fn fill(&self, rows: ArrayViewMut2<f64>) -> Result<()> {
        let (found, width) = (rows.ncols(), self.0.width());
        require!(found == width, "the rows have {found} columns, and the table had {width}");
        self.0.fill(rows)
    }

    /// A form that later releases read too.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.0.to_bytes()
    }

    /// Reads what [`Self::to_bytes`] gave.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        imputation::Imputer::from_bytes(bytes).map(Self)
    }

    /// The imputer of the first release: one model, and each column's centre and deviation.
    #[doc(hidden)]
    pub fn of_model(model: &CompletionModel, units: &[(f64, f64)]) -> Self {
        Self(imputation::Imputer::of_model(&model.0, units))
    }
}
