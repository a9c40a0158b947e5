//! One run, from its options to its output folder. This is where coordinator and workers are wired.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::Arc,
    time::Instant,
};

use cogent_common::{
    Error, PathContext, Result, require,
    shards::{Shards, Source},
};
use cogent_coordinator::{
    Checkpoints, Metrics, Monitor,
    cluster::{self, Cluster},
    solver::Status,
};
use cogent_formats::{
    input::common_root,
    model::SUMMARY,
    output::{CHECKPOINT_FOLDER, Staging},
    ratings::{Outline, SharedInput},
    store::is_store,
};
use cogent_worker::{Embedded, simd};
use serde::Serialize;
use serde_json::Value;

use super::{RunOptions, Summary, children::Children, seconds};

/// The most threads, or local workers, that are started.
const MOST_AT_ONCE: usize = 1024;

pub(crate) struct Job<'a> {
    options: &'a RunOptions,
    started: Instant,
    load_seconds: f64,
    cluster: Option<cluster::Config>,
    /// The workers, from their survey of the input until shards are placed on them.
    surveyors: Option<Cluster>,
    children: Option<Children>,
    pub(crate) monitor: Monitor,
}

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// A pool of this many threads, or of one for each core.
pub(crate) fn thread_pool(threads: Option<usize>) -> Result<rayon::ThreadPool> {
    let threads = threads.unwrap_or_else(cores);
    require!((1..=MOST_AT_ONCE).contains(&threads), "--threads must be from 1 to {MOST_AT_ONCE}");
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map_err(|cause| Error::Usage(format!("cannot start {threads} threads: {cause}")))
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
        let started = Instant::now();
        let pool = thread_pool(options.threads)?;
        let (metrics, server) = options.metrics.as_deref().map(Metrics::serve).transpose()?.unzip();
        server
            .iter()
            .for_each(|server| tracing::info!("metrics at http://{}/metrics", server.address));
        let metrics = metrics.unwrap_or_default();
        let cluster = cluster_config(options, &metrics)?;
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
        let unnamed = (named.is_none() && cluster.is_some())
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
            metrics,
            ..Monitor::default()
        };
        pool.install(|| {
            work(Self {
                options,
                started,
                load_seconds: 0.0,
                cluster,
                surveyors: None,
                children: None,
                monitor,
            })
        })
    }

    /// On a cluster, the folder where shards wait, so that the coordinator never holds them all.
    pub(crate) fn scratch(&self) -> Option<&Path> {
        self.monitor
            .checkpoints
            .as_ref()
            .filter(|_| self.cluster.is_some())
            .map(Checkpoints::folder)
    }

    /// Whether workers read the input for themselves, where they can.
    pub(crate) fn shares_input(&self) -> bool {
        self.options.shared_input && self.cluster.is_some()
    }

    /// Waits for the workers, if the job has any. Local ones may read the `shared` files.
    fn gather<'p>(
        &mut self,
        shared: impl IntoIterator<Item = &'p Path>,
    ) -> Result<Option<Cluster>> {
        let (options, Some(config), None) = (self.options, &mut self.cluster, &self.surveyors)
        else {
            return Ok(self.surveyors.take());
        };
        if let Some(count) = options.local_workers {
            let program: PathBuf = options
                .worker_program
                .clone()
                .map_or_else(std::env::current_exe, Ok)
                .reading("cogent")?;
            let (threads, root) =
                (options.threads.unwrap_or((cores() / count).max(1)), common_root(shared)?);
            let children = Children::start(&program, count, threads, root.as_deref(), config.wait)?;
            (config.workers, config.token) =
                (children.addresses.clone(), Some(children.token.clone()));
            self.children = Some(children);
        }
        Cluster::start(config).map(Some)
    }

    /// Has the workers read files of ratings, and returns the matrix's outline if they could.
    pub(crate) fn survey(&mut self, input: SharedInput) -> Result<Option<Arc<Outline>>> {
        self.surveyors = self.gather(input.files())?;
        self.surveyors.as_mut().map_or(Ok(None), |cluster| cluster.survey(input))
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
        let shards = match self.gather(shared.filter(|_| source.is_shared()))? {
            None => Box::new(Embedded::load(&*source)?),
            Some(cluster) => cluster.place(source)?,
        };
        self.load_seconds = self.started.elapsed().as_secs_f64();
        Ok(shards)
    }

    /// Adds the costs to `summary`, and publishes it with the trace and what `write` stages.
    ///
    /// A run that was interrupted or ran out of time keeps its checkpoint. One that was
    /// interrupted never replaces an earlier model.
    pub(crate) fn finish(
        mut self,
        shards: Box<dyn Shards>,
        mut summary: Summary,
        write: impl FnOnce(&Staging) -> Result<()>,
    ) -> Result<Summary> {
        let usage = shards.usage();
        summary.shards = shards.count();
        summary.seconds.solve = self.monitor.seconds();
        drop((shards, self.children.take()));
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
                crate::report::write(&staging, &summary)?;
                staging.publish(SUMMARY, &summary)?;
            }
            None => {}
        }
        warn_of_limit(&summary);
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
        Status::Stalled => "the objective stopped falling",
        _ => return,
    };
    tracing::warn!("stopped before the gap was within --tol: {cause}");
}

fn cluster_config(options: &RunOptions, metrics: &Metrics) -> Result<Option<cluster::Config>> {
    let simd = simd::name()?;
    let RunOptions { workers, local_workers, access, .. } = options;
    require!(
        workers.is_empty() || local_workers.is_none(),
        "give only one of --workers and --local-workers"
    );
    let named = workers.iter().collect::<std::collections::BTreeSet<_>>().len();
    let count = local_workers.unwrap_or(named);
    require!(
        local_workers.is_none() || (1..=MOST_AT_ONCE).contains(&count),
        "--local-workers must be from 1 to {MOST_AT_ONCE}"
    );
    if count == 0 {
        return Ok(None);
    }
    let quorum = options.min_workers.unwrap_or(count);
    require!(
        quorum >= 1 && local_workers.is_none_or(|count| quorum <= count),
        "--min-workers must be from 1 to the number of workers"
    );
    let remote = local_workers.is_none();
    Ok(Some(cluster::Config {
        workers: workers.clone(),
        quorum,
        patience: seconds("worker-timeout", options.worker_timeout.unwrap_or(5.0), 0.1)?,
        wait: seconds("wait-timeout", options.wait_timeout.unwrap_or(60.0), 0.1)?,
        pass_deadline: seconds("pass-timeout", options.pass_timeout.unwrap_or(86_400.0), 0.001)?,
        token: if remote { access.token()? } else { None },
        tls: if remote { access.tls().of_coordinator()? } else { Default::default() },
        tls_name: options.tls_name.clone(),
        simd,
        star: options.star,
        metrics: metrics.clone(),
        interrupt: options.interrupt.clone(),
    }))
}
