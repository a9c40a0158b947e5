//! The penalties that a completion model was fitted under.

use std::path::Path;

use cogent_common::{Error, Result};
use cogent_kernels::step::Ridge;
use ndarray::{Array1, Array2};
use serde::Deserialize;

use super::{LARGEST, SUMMARY, VERSION, read_array};
use crate::output::{Staging, read_manifest};

const RIDGES: [&str; 2] = ["row_ridges.npy", "col_ridges.npy"];

/// The penalties under which a row was fitted, which a new row must also bear.
#[derive(Debug, Clone)]
pub struct Penalties {
    /// For each atom: λ, or its own share of that after debiasing.
    pub atoms: Array1<f64>,
    /// α.
    pub weighting: f64,
    /// κ, or `None` for no biases.
    pub bias: Option<f64>,
    /// The convex problem's λ, and the rule that debiased it, for a warm start.
    pub lambda: f64,
    pub reweighting: serde_json::Value,
    /// What takes the place of `atoms` and `bias`, in a model that has learned its penalties.
    pub learned: Option<Learned>,
}

/// Learned penalties, for the rows and for the columns. Component k of a row with n entries adds
/// `½ ridge_k(n) · weight_k · u_k²` to the objective.
#[derive(Debug, Clone)]
pub struct Learned {
    pub ridges: [Ridge; 2],
    pub bias_penalties: [Option<f64>; 2],
    /// The standard deviation of the noise.
    pub noise: f64,
}

impl Learned {
    /// The same for the transposed matrix, if `transposed`.
    pub fn turned(mut self, transposed: bool) -> Self {
        if transposed {
            self.ridges.reverse();
            self.bias_penalties.reverse();
        }
        self
    }

    pub(super) fn read(folder: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Summary {
            noise_level: f64,
            row_bias_penalty: Option<f64>,
            col_bias_penalty: Option<f64>,
        }
        let summary: Summary = read_manifest(&folder.join(SUMMARY), VERSION)?;
        let [rows, cols] = RIDGES.map(|name| {
            let terms: Array2<f64> = read_array(&folder.join(name))?;
            if terms.ncols() != 3 {
                return Err(Error::input(folder.join(name), "must have three columns"));
            }
            let [constant, per_entry, weighted] = [0, 1, 2].map(|at| terms.column(at).to_owned());
            Ok(Ridge { constant, per_entry, weighted })
        });
        let bias_penalties = [summary.row_bias_penalty, summary.col_bias_penalty];
        Ok(Self { ridges: [rows?, cols?], bias_penalties, noise: summary.noise_level })
    }

    pub(super) fn write(&self, staging: &Staging) -> Result<()> {
        self.ridges.iter().zip(RIDGES).try_for_each(|(ridge, name)| {
            let terms = ridge.terms();
            staging.array(name, &Array2::from_shape_fn((terms[0].len(), 3), |(k, at)| terms[at][k]))
        })
    }

    pub(super) fn suits(&self, rank: usize) -> bool {
        let terms = || self.ridges.iter().flat_map(Ridge::terms);
        let mut values =
            terms().flatten().chain(self.bias_penalties.iter().flatten()).chain([&self.noise]);
        terms().all(|term| term.len() == rank)
            && values.all(|value| (0.0..=LARGEST).contains(value))
    }
}

impl Penalties {
    /// The ridge on a row's components, and that on its bias.
    pub fn on_rows(&self) -> (Ridge, Option<f64>) {
        match &self.learned {
            Some(Learned { ridges: [ridge, _], bias_penalties: [bias, _], .. }) => {
                (ridge.clone(), *bias)
            }
            None => (Ridge::weighted(self.atoms.clone()), self.bias),
        }
    }

    /// Makes them those of `rank` atoms, by dropping the last or by adding some that bear none.
    pub(super) fn resize(&mut self, rank: usize) {
        let resized =
            |own: &Array1<f64>| Array1::from_shape_fn(rank, |k| own.get(k).copied().unwrap_or(0.0));
        for ridge in self.learned.iter_mut().flat_map(|learned| &mut learned.ridges) {
            *ridge = ridge.map(resized);
        }
        self.atoms = resized(&self.atoms);
    }
}
