//! The data of a linear problem, in memory, and its checks.

use std::sync::Arc;

use cogent_common::{Error, Result, linear::Cut, require};
use cogent_coordinator::linear::{
    Data, Storage,
    atoms::sets::oracle::AtomicSet,
    losses::{Loss, squares::Squares},
};
use cogent_formats::groups::Group;
use ndarray::{Array1, Array2, Axis};

use super::{
    operator::{Operator, ShardBy, cut},
    table::Category,
};

/// The data of [`solve_data`](crate::solve_data). What is left unset is read from the file that
/// the options name, if they name one.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LinearData {
    /// Φ.
    pub operator: Operator,
    /// Rows × tasks. A row with a NaN is left out.
    pub targets: Array2<f64>,
    /// A weight for each row, none negative.
    pub weights: Option<Vec<f64>>,
    /// A name for each column of Φ.
    pub names: Option<Vec<String>>,
    /// A name for each task, where a file gave them.
    pub(super) task_names: Option<Vec<String>>,
    /// The groups; for a graph its edges, and for a hierarchy pairs of parent and child.
    pub groups: Option<Vec<Group>>,
    /// The weights of the sorted ℓ1 norm, largest first.
    pub owl_weights: Option<Vec<f64>>,
    /// Columns × atoms.
    pub dictionary: Option<Array2<f64>>,
    /// Columns × tasks: where the solve starts.
    pub start: Option<Array2<f64>>,
    /// The categories among the features, the labels that −1 and 1 stand for, and the rows that were
    /// left out for a hole in Φ, where a file gave them.
    pub(super) categories: Vec<Category>,
    pub(super) labels: Option<[String; 2]>,
    pub(super) holed: usize,
    pub(super) atoms: Option<Own<dyn AtomicSet>>,
    pub(super) loss: Option<Own<dyn Loss>>,
}

/// Code of the user's own.
pub(super) struct Own<T: ?Sized>(pub(super) Arc<T>);

impl<T: ?Sized> Clone for Own<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: ?Sized> std::fmt::Debug for Own<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("Own")
    }
}

impl LinearData {
    /// A problem with one observation for each row of `operator`.
    pub fn new(operator: Operator, y: impl Into<Array1<f64>>) -> Self {
        Self::multi_task(operator, y.into().insert_axis(Axis(1)))
    }

    /// A problem with a column of `targets` for each task.
    pub fn multi_task(operator: Operator, targets: Array2<f64>) -> Self {
        let (weights, names, task_names, groups, owl_weights, dictionary, start) =
            Default::default();
        Self {
            operator,
            targets,
            weights,
            names,
            task_names,
            groups,
            owl_weights,
            dictionary,
            start,
            categories: Vec::new(),
            labels: None,
            holed: 0,
            atoms: None,
            loss: None,
        }
    }

    /// Takes an atomic set of your own, in place of the options' `atoms`.
    pub fn with_atoms(self, atoms: impl AtomicSet + 'static) -> Self {
        Self { atoms: Some(Own(Arc::new(atoms))), ..self }
    }

    /// Takes a loss of your own, in place of the options' `loss`.
    pub fn with_loss(self, loss: impl Loss + 'static) -> Self {
        Self { loss: Some(Own(Arc::new(loss))), ..self }
    }

    /// Checks the sizes and values, and gives the rows without an observation no weight.
    pub(super) fn observations(&self, shard_by: Option<ShardBy>) -> Result<Data> {
        let ((rows, cols), (observed, tasks)) = (self.operator.shape(), self.targets.dim());
        require!(observed == rows, "the operator has {rows} rows, and y has {observed}");
        require!(rows > 0 && cols > 0 && tasks > 0, "the operator or y is empty");
        require!(
            rows.max(cols.saturating_mul(tasks)) < u32::MAX as usize,
            "the limit on rows, and on columns times tasks, is {}",
            u32::MAX - 1
        );
        for (what, found, wanted) in
            [("columns", &self.names, cols), ("tasks", &self.task_names, tasks)]
        {
            let found = found.as_ref().map_or(wanted, Vec::len);
            require!(found == wanted, "there are {wanted} {what}, and {found} names for them");
        }
        let mut weights = self.weights.clone().unwrap_or_else(|| vec![1.0; rows]);
        require!(
            weights.len() == rows,
            "the operator has {rows} rows, and there are {} weights",
            weights.len()
        );
        if let Some(row) = weights.iter().position(|weight| !(0.0..f64::INFINITY).contains(weight))
        {
            let (weight, row) = (weights[row], row + 1);
            return Err(Error::Usage(format!(
                "a weight must be a number of at least 0, and that of row {row} is {weight}"
            )));
        }
        require!(!self.targets.iter().any(|y| y.is_infinite()), "y holds an infinite value");

        let mut targets = self.targets.t().as_standard_layout().into_owned();
        let mut missing = 0;
        for (mut row, weight) in targets.columns_mut().into_iter().zip(&mut weights) {
            if row.iter().any(|y| y.is_nan()) {
                row.fill(0.0);
                (*weight, missing) = (0.0, missing + 1);
            }
        }
        require!(
            weights.iter().any(|&weight| weight > 0.0),
            "no observation has a value and a weight above 0"
        );
        let storage = self.operator.storage();
        // The one shard of an operator that is code gives its columns with a product each.
        let cut =
            if storage == Storage::MatrixFree { Cut::Columns } else { cut(shard_by, (rows, cols)) };
        if missing > self.holed && storage != Storage::Sampling {
            tracing::warn!("{} rows have no value of y, and are left out", missing - self.holed);
        }
        let loss = Arc::new(Squares);
        Ok(Data {
            cols,
            cut,
            storage,
            targets,
            weights,
            intercept: Some(false),
            standardize: Some(false),
            unpenalized: Vec::new(),
            loss,
            ridge: 0.0,
        })
    }
}
