//! A shard's working copy of its rows of the model.

use cogent_common::completion::Rows;
use cogent_kernels::panel::Panel;

pub(super) struct Factor {
    pub(super) panel: Panel,
    pub(super) bias: Vec<f32>,
}

impl Factor {
    pub(super) fn zeros(rows: usize) -> Self {
        Self { panel: Panel::zeros(rows, 0), bias: vec![0.0; rows] }
    }

    pub(super) fn from_rows(rows: &Rows) -> Self {
        Self { panel: Panel::from_view(rows.factor.view()), bias: rows.bias.clone() }
    }

    pub(super) fn to_rows(&self) -> Rows {
        Rows { factor: self.panel.view().to_owned(), bias: self.bias.clone() }
    }

    pub(super) fn rank(&self) -> usize {
        self.panel.width()
    }

    pub(super) fn bytes(&self) -> u64 {
        self.panel.bytes() + 4 * self.bias.len() as u64
    }
}
