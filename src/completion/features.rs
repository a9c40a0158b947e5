//! The features of one side of a matrix, and the ids that have features but no entries.

use std::{borrow::Cow, path::Path};

use cogent_common::{Error, Result};
use cogent_coordinator::completion::regression;
use cogent_formats::{ids::Ids, model::Side, ratings::Features};
use ndarray::{Array1, Array2, Axis, concatenate, s};

pub(super) struct Described {
    features: Features,
    /// Those of the matrix's ids, in their order.
    pub(super) aligned: Array2<f32>,
    /// The indices of the other ids among the features.
    others: Vec<usize>,
}

impl Described {
    pub(super) fn new(features: Features, ids: &Ids, path: &Path) -> Result<Self> {
        let (aligned, others) = features.aligned(ids, path)?;
        Ok(Self { features, aligned, others })
    }

    /// Adds the other ids to a side of the model, with what their features say of their factors and
    /// biases. Their `variances` are those of an id that has not been seen.
    pub(super) fn extend(
        &self,
        side: &mut Side,
        variances: Option<&mut Array1<f64>>,
    ) -> Result<()> {
        if self.others.is_empty() {
            return Ok(());
        }
        let known =
            concatenate![Axis(1), side.factor, side.bias.mapv(|x| x as f32).insert_axis(Axis(1))];
        let others = self.features.values.select(Axis(0), &self.others);
        let new = regression(self.aligned.view(), known.view(), others.view())?;
        side.factor = concatenate![Axis(0), side.factor, new.slice(s![.., ..-1])]
            .as_standard_layout()
            .into_owned();
        side.bias = concatenate![Axis(0), side.bias, new.slice(s![.., -1]).mapv(f64::from)];
        let ids = (0..side.ids.count()).map(|at| side.ids.id(at));
        let ids =
            ids.chain(self.others.iter().map(|&at| self.features.ids.id(at))).map(Cow::into_owned);
        side.ids = Ids::listed(ids).map_err(|cause| Error::Usage(cause.into()))?.into();
        if let Some(own) = variances {
            *own = concatenate![
                Axis(0),
                *own,
                Array1::from_elem(self.others.len(), own[own.len() - 1])
            ];
        }
        Ok(())
    }
}
