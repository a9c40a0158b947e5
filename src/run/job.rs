//! One run, from its options to its output folder. This is where coordinator and workers are wired.

use std::{collections::BTreeMap, path::Path, sync::Arc, time::Instant};

use cogent_common::{
    PathContext, Result, require,
    shards::{Shards, Source},
    solver::Status,
};
use cogent_coordinator::{Checkpoints, Monitor};
use cogent_formats::{
    model::SUMMARY,
    output::{CHECKPOINT_FOLDER, Staging},
    ratings::{Outline, SharedInput},
    store::is_store,
};
use cogent_worker::{Embedded, simd};
use serde::Serialize;
use serde_json::Value;

use super::{RunOptions, Summary, seconds, threads::thread_pool, workers::Workers};

type Writing<'a> = Box<dyn FnOnce(&Staging) -> Result<()> + 'a>;

pub(crate) struct Job<'a> {
    pub(crate) options: &'a RunOptions,
    started: Instant,
    load_seconds: f64,
    workers: Option<Workers>,
    pub(crate) monitor: Monitor,
}

/// The options that were given, by flag, for a checkpoint's fingerprint.
pub(crate) fn flags_given(options: &impl Serialize) -> BTreeMap<String, String> {
    let Ok(Value::Object(flags)) = serde_json::to_value(options) else { return BTreeMap::new() };
    let given = |value: &Value| {
        !(value.is_null() || *value == false || value.as_array().is_some_and(Vec::is_empty))
    };
    flags
        .into_iter()
        .filter(|(_, value)| given(value))
        .map(|(flag, value)| (flag, value.to_string()))
        .collect()
}

impl<'a> Job<'a> {
    /// Checks the options and the folders, and then does `work` on the job's threads.
    pub(crate) fn run<T: Send>(
        options: &'a RunOptions,
        work: impl FnOnce(Self) -> Result<T> + Send,
    ) -> Result<T> {
        let mut result = None;
        Self::run_boxed(options, Box::new(|job| work(job).map(|done| result = Some(done))))?;
        Ok(result.expect("work that has not failed has a result"))
    }

    /// This, and `publish`, are compiled once for all the commands.
    fn run_boxed(
        options: &'a RunOptions,
        work: Box<dyn FnOnce(Self) -> Result<()> + Send + '_>,
    ) -> Result<()> {
        let started = Instant::now();
        let pool = thread_pool(options.threads)?;
        simd::name()?;
        let mut monitor = Monitor::default();
        let (workers, _metrics_server) = Workers::of(options, &mut monitor)?;
        let time_limit =
            options.time_limit.map(|limit| seconds("time-limit", limit, 0.0)).transpose()?;
        let interval = options
            .checkpoint_every
            .map(|every| seconds("checkpoint-every", every, 0.0))
            .transpose()?;
        options.out.as_deref().map(Staging::new).transpose()?;

        let named = options
            .checkpoint
            .clone()
            .or_else(|| options.out.as_ref().map(|out| out.join(CHECKPOINT_FOLDER)));
        require!(named.is_some() || !options.resume, "--resume needs --out or --checkpoint");
        // A cluster recovers from its checkpoint, so it needs one even if nobody will resume.
        let unnamed = (named.is_none() && workers.is_some())
            .then(tempfile::tempdir)
            .transpose()
            .storing(std::env::temp_dir())?;
        let folder = named.or_else(|| unnamed.as_ref().map(|folder| folder.path().into()));
        let monitor = Monitor {
            checkpoints: folder.map(|folder| Checkpoints::claim(&folder, interval)).transpose()?,
            resume: options.resume,
            time_limit,
            interrupt: options.interrupt.clone(),
            observer: options.observer.clone(),
            ..monitor
        };
        pool.install(|| work(Self { options, started, load_seconds: 0.0, workers, monitor }))
    }

    /// On a cluster, the folder where shards wait, so that the coordinator never holds them all.
    pub(crate) fn scratch(&self) -> Option<&Path> {
        self.monitor
            .checkpoints
            .as_ref()
            .filter(|_| self.workers.is_some())
            .map(Checkpoints::folder)
    }

    /// Whether workers read the input for themselves, where they can.
    pub(crate) fn shares_input(&self) -> bool {
        self.options.shared_input && self.workers.is_some()
    }

    /// Has the workers read files of ratings, and returns the matrix's outline if they could.
    pub(crate) fn survey(&mut self, input: SharedInput) -> Result<Option<Arc<Outline>>> {
        self.workers.as_mut().map_or(Ok(None), |workers| workers.survey(self.options, input))
    }

    /// Places the shards: in this process, or on the workers. `shared` is the file or the shard
    /// store that workers read them from, if any.
    pub(crate) fn place(
        &mut self,
        source: Arc<dyn Source>,
        shared: Option<&Path>,
    ) -> Result<Box<dyn Shards>> {
        require!(
            shared.is_some_and(is_store) || !self.options.shared_store,
            "--shared-store needs a store from `cogent shard` as input"
        );
        if self.shares_input() && !source.is_shared() {
            tracing::warn!(
                "despite --shared-input, the coordinator reads this input and sends it to the workers"
            );
        }
        let shared = shared.filter(|_| source.is_shared());
        let shards = match &mut self.workers {
            None => Box::new(Embedded::load(&*source)?),
            Some(workers) => workers.place(self.options, source, shared)?,
        };
        self.load_seconds = self.started.elapsed().as_secs_f64();
        Ok(shards)
    }

    /// For work that has no shards, and so stays in this process.
    pub(crate) fn alone(&mut self) -> Box<dyn Shards> {
        if self.workers.take().is_some() {
            tracing::warn!("this job has no shards, so the workers are not used");
        }
        self.load_seconds = self.started.elapsed().as_secs_f64();
        Box::new(Embedded::default())
    }

    /// Adds the costs to `summary`, and publishes it with the trace and what `write` stages.
    ///
    /// A run that was interrupted or ran out of time keeps its checkpoint. One that was
    /// interrupted never replaces an earlier model.
    pub(crate) fn finish(
        self,
        shards: Box<dyn Shards>,
        summary: Summary,
        write: impl FnOnce(&Staging) -> Result<()>,
    ) -> Result<Summary> {
        self.publish(shards, summary, Box::new(write))
    }

    fn publish(
        mut self,
        shards: Box<dyn Shards>,
        mut summary: Summary,
        write: Writing,
    ) -> Result<Summary> {
        let usage = shards.usage();
        summary.shards = shards.count();
        summary.seconds.solve = self.monitor.seconds();
        drop((shards, self.workers.take()));
        summary.seconds.load = self.load_seconds;
        summary.seconds.checkpoints = self.monitor.checkpoint_seconds();
        (summary.seconds.compute, summary.seconds.network, summary.seconds.waiting) =
            (usage.compute_seconds, usage.network_seconds, usage.waiting_seconds);
        (summary.network_bytes, summary.placement_bytes) = (usage.network_bytes, usage.load_bytes);
        summary.peer_bytes = usage.peer_bytes;
        (summary.passes, summary.recoveries, summary.workers) =
            (usage.passes, usage.recoveries, usage.workers);
        summary.trace = std::mem::take(&mut self.monitor.trace);
        summary.iterations = summary.trace.len();
        summary.seconds.total = self.started.elapsed().as_secs_f64();

        let interrupted = summary.status == Status::Interrupted;
        match &self.options.out {
            Some(out) if interrupted && out.join(SUMMARY).exists() => {
                tracing::warn!("the earlier model in {} stays as it was", out.display())
            }
            Some(out) => {
                let staging = Staging::new(out)?;
                write(&staging)?;
                summary.write_trace(&staging)?;
                summary.seconds.total = self.started.elapsed().as_secs_f64();
                #[cfg(feature = "reports")]
                crate::report::write(&staging, &summary)?;
                staging.publish(SUMMARY, &summary)?;
            }
            None => {}
        }
        warn_of_limit(&summary);
        summary.shortfall().into_iter().for_each(|shortfall| tracing::warn!("{shortfall}"));
        if !interrupted && summary.status != Status::TimeLimit {
            self.monitor.checkpoints.take().map(Checkpoints::discard).transpose()?;
        }
        Ok(summary)
    }
}

fn warn_of_limit(summary: &Summary) {
    let cause = match summary.status {
        Status::IterationLimit => "--max-iters was reached",
        Status::AtomLimit => "the optimum needs more atoms than --max-atoms or --max-rank allows",
        Status::TimeLimit => "--time-limit was reached",
        Status::Stalled if summary.gap_floor.is_some() => {
            "the objective is too near zero for rounding to allow that"
        }
        Status::Stalled => "the objective stopped falling",
        _ => return,
    };
    tracing::warn!("stopped before the gap was within --tol: {cause}");
}
