//! The built-in models. Each is plain data, so it can be sent to a worker.

mod densities;
mod ellipsoids;
mod fourier;
mod harmonics;
mod peaks;
mod periodogram;
mod poles;
mod psf;
mod pulses;
mod special;
mod templates;
#[cfg(test)]
mod tests;
mod tones;
mod waves;

use std::{any::Any, ops::Range, sync::Arc};

use cogent_common::{Result, continuous::Portable, well_formed, wire};
use serde::{Deserialize, Serialize};

pub use self::{
    densities::Densities,
    ellipsoids::Ellipsoids,
    harmonics::Harmonics,
    periodogram::{Periodogram, Ranked},
    poles::Poles,
    psf::Psf,
    pulses::{Pulse, Pulses},
    templates::Templates,
    tones::Tones,
    waves::{Wave, Waves},
};
use crate::{Axis, ForwardModel};

/// The most observations of one problem.
pub const MAX_OBSERVATIONS: usize = 1 << 24;

/// A model whose grid is shared out among shards.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Family {
    Tones(Tones),
    Waves(Waves),
    Pulses(Pulses),
    Templates(Templates),
    Poles(Poles),
    Densities(Densities),
    Periodogram(Periodogram),
}

impl Portable for Family {
    fn encoded(&self) -> Vec<u8> {
        wire::encode(self)
    }
}

impl Family {
    /// The model that has reached a shard, once it is checked.
    pub fn arrived(model: Arc<dyn Portable>) -> Result<Arc<Self>> {
        let here = (model.clone() as Arc<dyn Any + Send + Sync>).downcast::<Self>();
        let family = here.or_else(|_| wire::decode(&model.encoded(), "model").map(Arc::new))?;
        family.check().map(|()| family)
    }

    pub fn model(&self) -> &dyn ForwardModel {
        match self {
            Self::Tones(model) => model,
            Self::Waves(model) => model,
            Self::Pulses(model) => model,
            Self::Templates(model) => model,
            Self::Poles(model) => model,
            Self::Densities(model) => model,
            Self::Periodogram(model) => model,
        }
    }

    /// Checks all that the model's loops and allocations rely on.
    pub fn check(&self) -> Result<()> {
        let is_sound = match self {
            Self::Tones(model) => model.is_sound(),
            Self::Waves(model) => model.is_sound(),
            Self::Pulses(model) => model.is_sound(),
            Self::Templates(model) => model.is_sound(),
            Self::Poles(model) => model.is_sound(),
            Self::Densities(model) => model.is_sound(),
            Self::Periodogram(model) => model.is_sound(),
        };
        well_formed!(
            is_sound
                && self.model().axes().iter().all(Axis::is_sound)
                && (1..=MAX_OBSERVATIONS).contains(&self.model().frame().size()),
            "model: its sizes or ranges are not possible"
        );
        Ok(())
    }
}

fn are_times(times: &[f64]) -> bool {
    !times.is_empty() && times.iter().all(|time| time.is_finite()) && times.is_sorted()
}

/// The sorted `times` from `first` to `last`; if there are none, one that is near.
fn between(times: &[f64], first: f64, last: f64) -> Range<usize> {
    let start = times.partition_point(|&time| time < first).min(times.len() - 1);
    start..times.partition_point(|&time| time <= last).max(start + 1)
}

/// From `low` to `high`, each value being `next` of the one before; `None` past `most` of them.
fn ladder(low: f64, high: f64, most: usize, next: impl Fn(f64) -> f64) -> Option<Vec<f64>> {
    let rungs = std::iter::successors(Some(low), |&at| (at < high).then(|| next(at).min(high)));
    Some(rungs.take(most + 1).collect::<Vec<_>>()).filter(|rungs| rungs.len() <= most)
}

/// Shares each value between the two nearest of `size` points, given its position among them.
fn binned(positions: impl Iterator<Item = f64>, values: &[f64], size: usize) -> Vec<f64> {
    let mut bins = vec![0.0; size + 1];
    for (position, value) in positions.zip(values) {
        let below = (position as usize).min(size - 1);
        let share = (position - below as f64).clamp(0.0, 1.0);
        bins[below] += (1.0 - share) * value;
        bins[below + 1] += share * value;
    }
    bins
}
