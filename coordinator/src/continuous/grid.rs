//! A grid in slices, and the search over them.

use std::{ops::Range, sync::Arc};

use cogent_common::{
    Result,
    continuous::{Pass, Peak, Portable, Slice},
    require,
    shards::{MAX_SHARDS, Request, ShardData, Shards, Source},
    well_formed,
};
use cogent_continuous::{ForwardModel, Probe, Search, models::Family, scan};
use rayon::prelude::*;

/// The slices of a grid, unless the user sets their number. This is a judgement, with no
/// measurement on record.
const SLICES: usize = 8;

/// The shards of a job.
pub struct Grid {
    family: Option<Arc<Family>>,
    count: usize,
}

fn slice(model: &dyn ForwardModel, number: usize, count: usize) -> Range<usize> {
    number * model.lines() / count..(number + 1) * model.lines() / count
}

impl Grid {
    /// Shards that search a model's grid. There are no more of them than it has lines.
    pub fn of(family: Arc<Family>, shards: Option<usize>) -> Result<Self> {
        let count = Self::blank(shards.unwrap_or(SLICES))?.count.min(family.model().lines());
        Ok(Self { family: Some(family), count })
    }

    /// Shards that hold nothing, and are sent all their work.
    pub fn blank(count: usize) -> Result<Self> {
        require!((1..=MAX_SHARDS).contains(&count), "--shards must be from 1 to {MAX_SHARDS}");
        Ok(Self { family: None, count })
    }
}

impl Source for Grid {
    fn count(&self) -> usize {
        self.count
    }

    fn fetch(&self, number: usize) -> Result<ShardData> {
        let with_lines = |family: Arc<Family>| {
            let lines = slice(family.model(), number, self.count);
            (family as Arc<dyn Portable>, lines)
        };
        Ok(ShardData::Continuous(Slice { number, grid: self.family.clone().map(with_lines) }))
    }
}

/// A search on the shards or, for a model that cannot be sent to them, on this process's threads.
pub(super) struct Spread<'a> {
    pub(super) shards: &'a mut dyn Shards,
    pub(super) model: &'a dyn ForwardModel,
    pub(super) is_sharded: bool,
}

impl Search for Spread<'_> {
    fn peaks(&mut self, probe: &Probe) -> Result<Vec<Peak>> {
        let model = self.model;
        if !self.is_sharded {
            let count = SLICES.min(model.lines());
            let slices = (0..count).into_par_iter();
            return Ok(slices.flat_map(|k| scan(model, slice(model, k, count), probe)).collect());
        }
        let pass = Pass::Scan { gradient: probe.gradient.into(), query: probe.query };
        let slices = self.shards.run(&Request::Continuous(pass))?.into_parts::<Vec<Peak>>()?;
        let peaks = slices.concat();
        let fits = |peak: &Peak| peak.theta.len() >= model.axes().len();
        well_formed!(peaks.iter().all(fits), "reply: a peak has too few parameters");
        Ok(peaks)
    }

    fn ceiling(&mut self, gradient: &[f64], least: f64) -> Result<Option<f64>> {
        if !self.is_sharded {
            return Ok(self.model.ceiling(0..self.model.lines(), gradient, least));
        }
        let pass = Pass::Ceiling { gradient: gradient.into(), least };
        let slices = self.shards.run(&Request::Continuous(pass))?.into_parts::<Option<f64>>()?;
        Ok(slices.into_iter().try_fold(least, |most, slice| Some(most.max(slice?))))
    }
}
