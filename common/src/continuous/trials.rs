//! Trial fits of a system to the start of its training samples, scored on the rest of them.

use serde::{Deserialize, Serialize};

use super::{Fit, Here, Measure, Patch, Problem, Solving, Squares, Window, models::Poles};
use crate::{
    Result,
    solver::{Progress, Regulariser, Settings, solve},
    well_formed,
};

/// The training samples of a system, each signal scaled to about unit size.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Record {
    pub input: Vec<f64>,
    pub output: Vec<f64>,
    pub has_offset: bool,
    pub has_feedthrough: bool,
}

/// One fit, which adds an atom in each iteration.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Trial {
    /// The samples that it sees.
    pub samples: usize,
    pub penalty: f64,
    pub settings: Settings,
}

impl Record {
    /// The columns that are outside the norm, for this input: the offset, and then D.
    pub fn free_columns(&self, input: &[f64]) -> Vec<Patch> {
        let offset = self.has_offset.then(|| vec![1.0; input.len()]);
        let columns = offset.into_iter().chain(self.has_feedthrough.then(|| input.to_vec()));
        columns.map(|values| Patch { window: Window::whole(1, input.len()), values }).collect()
    }

    /// The errors on the samples that the trial did not see, after each of its iterations.
    pub fn try_out(&self, trial: &Trial) -> Result<Vec<Vec<f64>>> {
        let Trial { samples, penalty, settings } = *trial;
        well_formed!(
            (1..self.input.len()).contains(&samples)
                && self.input.len() == self.output.len()
                && settings.max_iterations <= 64,
            "trial: its sizes are not possible"
        );
        let (seen, whole) =
            (Poles::new(self.input[..samples].into()), Poles::new(self.input.clone()));
        let (free, all_free) = (self.free_columns(seen.input()), self.free_columns(&self.input));
        let data = &self.output[..samples];
        let problem = Problem { model: &seen, loss: &Squares, data, free: &free };
        let fit = Fit::new(problem, Measure::default(), Regulariser::Penalty(penalty))?;
        let errors_of = |fit: &Fit| {
            let prediction = fit.measure().predict(&whole, &all_free);
            prediction.iter().zip(&self.output).skip(samples).map(|(p, y)| p - y).collect()
        };
        let mut errors: Vec<Vec<f64>> = Vec::new();
        let mut solving = Solving { fit, search: Here(&seen) };
        solve(&mut solving, &settings, &mut Progress::default(), |solving, _| {
            errors.push(errors_of(&solving.fit));
            Ok(())
        })?;
        errors.resize(settings.max_iterations, errors_of(&solving.fit));
        Ok(errors)
    }
}
