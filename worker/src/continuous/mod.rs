//! Shards of sources in a continuous parameter space: slices of a grid, and frames that
//! are solved whole.

use std::{ops::Range, sync::Arc};

use cogent_common::{
    Error, Result,
    continuous::{Pass, Slice},
    shards::{Part, Reply},
    well_formed, wire,
};
use cogent_continuous::{ForwardModel, Probe, frames::Localizer, models::Family, scan};
use rayon::prelude::*;

use crate::shard::{Prepared, Shard, wrong_kind};

struct Sources {
    number: usize,
    grid: Option<(Arc<Family>, Range<usize>)>,
    bytes: u64,
}

pub(crate) fn open(Slice { number, grid }: Slice) -> Result<Box<dyn Shard>> {
    let Some((model, lines)) = grid else {
        return Ok(Box::new(Sources { number, grid: None, bytes: 0 }));
    };
    let family = Family::arrived(model)?;
    let is_inside = lines.start <= lines.end && lines.end <= family.model().lines();
    well_formed!(is_inside, "shard: its lines are not on the grid");
    let bytes = wire::encode(&family).len() as u64;
    Ok(Box::new(Sources { number, grid: Some((family, lines)), bytes }))
}

impl Sources {
    /// The shard's part of the grid, after checking a gradient against it.
    fn grid(&self, gradient: &[f64]) -> Result<(&dyn ForwardModel, Range<usize>)> {
        let (family, lines) = self.grid.as_ref().ok_or_else(wrong_kind)?;
        let is_whole = gradient.len() == family.model().frame().size();
        let is_finite = gradient.iter().all(|slope| slope.is_finite());
        well_formed!(is_whole && is_finite, "request: its gradient does not suit the model");
        Ok((family.model(), lines.clone()))
    }

    fn share<'a, T>(&self, by_shard: &'a [T]) -> Result<&'a T> {
        let missing = || Error::Malformed("request: it has nothing for this shard".into());
        by_shard.get(self.number).ok_or_else(missing)
    }
}

impl Shard for Sources {
    fn run(&mut self, request: &Prepared) -> Result<Reply> {
        let Prepared::Continuous(pass) = request else { return Err(wrong_kind()) };
        Ok(Reply::from(match pass {
            Pass::Scan { gradient, query } => {
                let (model, lines) = self.grid(gradient)?;
                Part::Peaks(scan(model, lines, &Probe { gradient, curvature: None, query: *query }))
            }
            Pass::Ceiling { gradient, least } => {
                let (model, lines) = self.grid(gradient)?;
                Part::Ceiling(model.ceiling(lines, gradient, *least))
            }
            Pass::Localize { imaging, frames } => {
                let (localizer, frames) = (Localizer::new(*imaging)?, self.share(frames)?);
                let found = frames.0.par_chunks(localizer.pixels()).map(|one| localizer.solve(one));
                Part::Frames(found.collect::<Result<_>>()?)
            }
        }))
    }

    fn state(&self) -> Vec<u8> {
        Vec::new()
    }

    fn restore(&mut self, state: &[u8]) -> Result<()> {
        well_formed!(state.is_empty(), "state: this kind of shard has none");
        Ok(())
    }

    fn bytes(&self) -> u64 {
        self.bytes
    }

    fn growth(&self, request: &Prepared) -> u64 {
        // About this many arrays the size of the observations are alive at once.
        const ARRAYS: usize = 64;
        let observations = match request {
            Prepared::Continuous(Pass::Scan { gradient, .. } | Pass::Ceiling { gradient, .. }) => {
                gradient.len()
            }
            Prepared::Continuous(Pass::Localize { imaging, frames }) => {
                let held = self.share(frames).map_or(0, |frames| frames.0.len());
                let tile = || Localizer::new(*imaging).map_or(0, |all| all.tile_pixels());
                if held >= imaging.rows.saturating_mul(imaging.cols) { tile() } else { held }
            }
            _ => 0,
        };
        (ARRAYS * size_of::<f64>() * observations) as u64
    }
}
