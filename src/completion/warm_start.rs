//! An earlier completion model, as the start of a run on newer ratings.

use std::path::Path;

use cogent_common::Result;
use cogent_coordinator::completion::{Reweighting, WarmStart};
use cogent_formats::{
    model::{LowRank, SUMMARY, Scaling, VERSION},
    output::read_manifest,
    ratings::Dataset,
};
use ndarray::{Array1, Array2};

use crate::Scale;

pub(crate) struct Earlier {
    model: LowRank,
    choices: Choices,
    /// What the model was fitted to.
    pub(crate) scale: Scale,
    /// α₀, if it is of implicit feedback.
    pub(crate) unobserved: Option<f64>,
}

#[derive(serde::Deserialize)]
struct Choices {
    lambda: f64,
    reweighting: Option<Reweighting>,
}

impl Earlier {
    pub(crate) fn read(folder: &Path) -> Result<Self> {
        let model = LowRank::read(folder)?;
        Ok(Self {
            scale: match model.scaling {
                None => Scale::None,
                Some(Scaling::Columns { .. }) => Scale::Columns,
                Some(Scaling::Logarithm { .. }) => Scale::Log,
            },
            unobserved: model.implicit.as_ref().map(|own| own.unobserved),
            model: model.into_fit(),
            choices: read_manifest(&folder.join(SUMMARY), VERSION)?,
        })
    }

    /// Matches the model's ids to those of `dataset`.
    pub(crate) fn laid_over(self, dataset: &Dataset) -> WarmStart {
        let Self { model, choices, .. } = self;
        let [mut rows, mut cols] =
            [(&model.rows, &dataset.ids[0], "rows"), (&model.cols, &dataset.ids[1], "columns")]
                .map(|(old, ids, name)| {
                    let (mut factor, mut bias) = (
                        Array2::zeros((ids.count(), model.weights.len())),
                        Array1::zeros(ids.count()),
                    );
                    let mut found = 0;
                    for index in 0..ids.count() {
                        if let Some(earlier) = old.ids.index(ids.id(index).as_bytes()) {
                            factor.row_mut(index).assign(&old.factor.row(earlier));
                            bias[index] = old.bias[earlier];
                            found += 1;
                        }
                    }
                    tracing::info!("the earlier model has {found} of the {} {name}", ids.count());
                    (factor, bias)
                });
        if dataset.transposed {
            std::mem::swap(&mut rows, &mut cols);
        }
        WarmStart {
            rows,
            cols,
            weights: model.weights,
            penalty: choices.lambda,
            reweighting: choices.reweighting,
            learned: model.penalties.learned.map(|learned| learned.turned(dataset.transposed)),
        }
    }
}
