//! Sources in a continuous parameter space.
//!
//! A [`Model`] supplies ψ(θ), its derivative, its bounds and a grid. A [`Fit`] supplies everything
//! else to the outer loop. Shards hold slices of the grid, or solve frames whole; none of
//! them has any state.

mod fit;
pub mod frames;
pub mod kernels;
mod loss;
mod model;
pub mod models;
mod search;
mod tiles;
mod window;

use std::{ops::Range, sync::Arc};

use serde::{Deserialize, Serialize};

pub use self::{
    fit::{Atom, Fit, Measure, Price, Problem, Solving, Watch},
    loss::{Expansion, LogLikelihood, Loss, Poisson, Squares, Whitened},
    model::{Axis, Model, Response},
    search::{Gridding, Here, Peak, Probe, Query, Search, scan, summits},
    window::{Patch, Window},
};
use self::{
    frames::{Frames, Imaging},
    models::Family,
};

/// One shard.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Slice {
    /// The shard's number, by which it finds its part of a request.
    pub number: usize,
    /// A model, and the lines of its grid that this shard searches.
    pub grid: Option<(Arc<Family>, Range<usize>)>,
}

/// A pass over shards. Work that is dealt out is listed by shard.
#[derive(Debug, Clone)]
pub enum Pass {
    /// Replies with the slice's peaks.
    Scan { gradient: Vec<f64>, query: Query },
    /// Replies with [`Model::ceiling`].
    Ceiling { gradient: Vec<f64>, least: f64 },
    /// Replies with what is found in each of the shard's frames.
    Localize { imaging: Imaging, frames: Vec<Arc<Frames>> },
}

impl Pass {
    pub(crate) fn mutates(&self) -> bool {
        false
    }

    pub(crate) fn narrowed(&self, shards: &[usize]) -> Option<Self> {
        let Self::Localize { imaging, frames } = self else { return None };
        let kept = |(shard, frames): (usize, &Arc<Frames>)| match shards.contains(&shard) {
            true => frames.clone(),
            false => Arc::default(),
        };
        Some(Self::Localize {
            imaging: *imaging,
            frames: frames.iter().enumerate().map(kept).collect(),
        })
    }
}
