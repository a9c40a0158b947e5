//! The vocabulary of sources in a continuous parameter space. Shards hold slices of a grid, or solve
//! frames whole, and keep no state.

use std::{any::Any, fmt::Debug, ops::Range, sync::Arc};

use crate::solver::{Regulariser, Settings, Status};

/// A forward model on its way to a shard: the model itself, or its encoding from another process.
pub trait Portable: Any + Debug + Send + Sync {
    fn encoded(&self) -> Vec<u8>;
}

impl Portable for Vec<u8> {
    fn encoded(&self) -> Vec<u8> {
        self.clone()
    }
}

/// One shard.
#[derive(Debug, Clone)]
pub struct Slice {
    /// The shard's number, by which it finds its part of a request.
    pub number: usize,
    /// A model, and the lines of its grid that this shard searches.
    pub grid: Option<(Arc<dyn Portable>, Range<usize>)>,
}

/// A pass over shards. Frames are listed by shard.
#[derive(Debug, Clone)]
pub enum Pass {
    /// Replies with the slice's peaks.
    Scan { gradient: Vec<f64>, query: Query },
    /// Replies with a value, no less than `least`, that no atom's score exceeds, if there is a proof.
    Ceiling { gradient: Vec<f64>, least: f64 },
    /// Replies with what is found in each of the shard's frames.
    Localize { imaging: Imaging, frames: Vec<Arc<Frames>> },
}

impl Pass {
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

/// Where the oracle looks.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Gridding {
    /// On the grid, and then uphill from its peaks.
    #[default]
    Refined,
    /// On the grid, and midway between the atoms in use.
    Adaptive,
    /// At points that are drawn afresh in each iteration.
    Random,
}

/// What is wanted of a search.
#[derive(Debug, Clone, Copy, Default)]
pub struct Query {
    /// The most peaks.
    pub limit: usize,
    /// When sources are chosen by their gain: the gain below which a peak is of no interest.
    pub least_gain: Option<f64>,
    pub gridding: Gridding,
    pub seed: u64,
}

/// A local maximum.
#[derive(Debug, Clone, PartialEq)]
pub struct Peak {
    /// `⟨−gradient, atom⟩`; for a query by gain, anything that ranks as the gain does.
    pub score: f64,
    pub theta: Vec<f64>,
}

/// The most pixels of a frame.
pub const MAX_PIXELS: usize = 1 << 24;

/// Frames of one size, row after row and frame after frame, in the camera's counts. A pixel that says
/// nothing is NaN, and a saturated one is infinite.
#[derive(Debug, Clone, Default)]
pub struct Frames(pub Vec<f32>);

/// How counts become photons, and how noisy those are.
#[derive(Debug, Clone, Copy)]
pub struct Camera {
    pub offset: f64,
    /// Counts for each photon.
    pub gain: f64,
    /// The variance of p photons is `dispersion · (p + pedestal)`.
    pub pedestal: f64,
    pub dispersion: f64,
}

/// All that is the same for every frame. Lengths are in pixels.
#[derive(Debug, Clone, Copy)]
pub struct Imaging {
    pub rows: usize,
    pub cols: usize,
    pub sigma: f64,
    /// The range of each source's own width, if it has one.
    pub widths: Option<(f64, f64)>,
    /// About the distance between the background's knots; zero for a constant background.
    pub background_scale: usize,
    pub camera: Camera,
    /// Without one, sources are chosen by their gain.
    pub regulariser: Option<Regulariser>,
    pub least_gain: f64,
    pub settings: Settings,
}

/// A source in a frame, in pixels and photons.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Spot {
    pub x: f64,
    pub y: f64,
    pub photons: f64,
    pub sigma: f64,
    /// The background of a pixel under it.
    pub background: f64,
}

/// A frame's sources, brightest first, and how its solve ended.
#[derive(Debug, Clone)]
pub struct Found {
    pub spots: Vec<Spot>,
    pub objective: f64,
    pub lower_bound: Option<f64>,
    pub status: Status,
}
