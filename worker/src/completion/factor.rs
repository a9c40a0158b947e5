//! A shard's working copy of its rows of the model.

use cogent_common::completion::Rows;
use cogent_kernels::{chain::Chain, panel::Panel};

pub(super) struct Factor {
    pub(super) panel: Panel,
    pub(super) bias: Vec<f32>,
    /// While the rows are being sampled.
    pub(super) chain: Option<Chain>,
}

impl Factor {
    pub(super) fn zeros(rows: usize) -> Self {
        Self { panel: Panel::zeros(rows, 0), bias: vec![0.0; rows], chain: None }
    }

    pub(super) fn from_rows(rows: &Rows) -> Self {
        Self { panel: Panel::from_view(rows.factor.view()), bias: rows.bias.clone(), chain: None }
    }

    pub(super) fn to_rows(&self) -> Rows {
        Rows { factor: self.panel.view().to_owned(), bias: self.bias.clone() }
    }

    /// The factor and the biases that predict: the samples' average, if there is one.
    pub(super) fn predictor(&self) -> (&Panel, &[f32]) {
        self.chain.as_ref().map_or((&self.panel, &self.bias), |chain| (&chain.factor, &chain.bias))
    }

    pub(super) fn rank(&self) -> usize {
        self.panel.width()
    }

    pub(super) fn bytes(&self) -> u64 {
        self.panel.bytes()
            + 4 * self.bias.len() as u64
            + self.chain.as_ref().map_or(0, Chain::bytes)
    }
}
