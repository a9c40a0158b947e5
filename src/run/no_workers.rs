//! What stands for a job's workers in a build without the feature `cluster`.

use std::{path::Path, sync::Arc};

use cogent_common::{
    Error, Result,
    shards::{Shards, Source},
};
use cogent_coordinator::Monitor;
use cogent_formats::ratings::{Outline, SharedInput};

use super::RunOptions;

pub(super) enum Workers {}

impl Workers {
    pub(super) fn of(options: &RunOptions, _: &mut Monitor) -> Result<(Option<Self>, ())> {
        match options.has_workers() || options.metrics.is_some() {
            false => Ok((None, ())),
            true => Err(Error::lacking("cluster", "a job with workers or metrics")),
        }
    }

    pub(super) fn survey(
        &mut self,
        _: &RunOptions,
        _: SharedInput,
    ) -> Result<Option<Arc<Outline>>> {
        match *self {}
    }

    pub(super) fn place(
        &mut self,
        _: &RunOptions,
        _: Arc<dyn Source>,
        _: Option<&Path>,
    ) -> Result<Box<dyn Shards>> {
        match *self {}
    }
}
