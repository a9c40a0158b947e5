//! Everything around a solve that touches the world: the clock, the trace, signals and checkpoints.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use cogent_common::{Error, Result, shards::Shards, solver::Status};
use cogent_formats::checkpoint::{Checkpoint, Fingerprint};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::Checkpoints;

/// A request to stop, which any thread may make. Clones share the request.
#[derive(Debug, Clone, Default)]
pub struct Interrupt {
    raised: Arc<AtomicBool>,
    watched: Arc<AtomicBool>,
}

impl Interrupt {
    /// Asks the run to save a checkpoint and stop, at the end of its present iteration.
    pub fn raise(&self) {
        self.raised.store(true, SeqCst);
    }

    /// Whether the request has been made.
    pub fn is_raised(&self) -> bool {
        self.raised.load(SeqCst)
    }

    /// Whether a solve has begun, so that there is work to save and a loop that will notice.
    pub fn is_watched(&self) -> bool {
        self.watched.load(SeqCst)
    }
}

/// One iteration of the outer loop: a line of the trace.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Iteration {
    /// Counts from 1, across all stages.
    pub number: usize,
    /// Since the solve began.
    pub seconds: f64,
    /// The part of the run that this belongs to, such as `learn`, `path`, `solve` or `debias`.
    pub stage: String,
    /// The objective of that stage's problem.
    pub objective: f64,
    /// Certified or estimated; absent in stages that do not ask the oracle.
    pub relative_gap: Option<f64>,
    /// The size of the basis.
    pub atoms: usize,
    /// The penalty, or the bound's multiplier.
    pub lambda: Option<f64>,
    /// The error on the data that chooses the model.
    pub validation_rmse: Option<f64>,
    /// The error on the test data.
    pub test_rmse: Option<f64>,
}

impl Iteration {
    /// An iteration of `stage`, at the point where `progress` and `iterate` stand.
    #[doc(hidden)]
    pub fn of(
        stage: &str,
        iterate: &(impl cogent_common::solver::Iterate + ?Sized),
        progress: &cogent_common::solver::Progress,
    ) -> Self {
        let (objective, relative_gap) = (iterate.objective(), progress.relative_gap(iterate));
        Self {
            stage: stage.into(),
            objective,
            relative_gap,
            atoms: iterate.atoms(),
            ..Self::default()
        }
    }
}

/// A function that is shown each iteration as it ends.
#[derive(Clone)]
pub struct Observer(Arc<dyn Fn(&Iteration) + Send + Sync>);

impl Observer {
    /// Wraps `observe`.
    pub fn new(observe: impl Fn(&Iteration) + Send + Sync + 'static) -> Self {
        Self(Arc::new(observe))
    }
}

impl std::fmt::Debug for Observer {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("Observer")
    }
}

/// The state in a checkpoint, by its format version.
pub(crate) enum Resumed<T, Old> {
    Current(T),
    VersionOne(Old),
}

/// Watches one run.
#[derive(Default)]
pub struct Monitor {
    pub checkpoints: Option<Checkpoints>,
    pub resume: bool,
    /// Counts from [`Self::begin`], so a resumed run has all of it again.
    pub time_limit: Option<Duration>,
    pub interrupt: Interrupt,
    pub observer: Option<Observer>,
    #[cfg(feature = "cluster")]
    pub metrics: crate::Metrics,
    pub trace: Vec<Iteration>,
    /// When the solve began in this process, and the seconds that it had had before.
    pub began: Option<(Instant, f64)>,
}

impl Monitor {
    /// Starts the clock. If the run resumes and there is a checkpoint, restores the shards and the
    /// trace, and returns the state that was given to [`Self::boundary`].
    pub fn begin<T: DeserializeOwned>(
        &mut self,
        shards: &mut dyn Shards,
        fingerprint: Fingerprint,
    ) -> Result<Option<T>> {
        self.begin_with(shards, fingerprint, Checkpoint::coordinator)
    }

    /// As [`Self::begin`], for a state that was an `Old` in format version 1.
    pub(crate) fn begin_by_version<T: DeserializeOwned, Old: DeserializeOwned>(
        &mut self,
        shards: &mut dyn Shards,
        fingerprint: Fingerprint,
    ) -> Result<Option<Resumed<T, Old>>> {
        self.begin_with(shards, fingerprint, |checkpoint| match checkpoint.version {
            1 => checkpoint.coordinator().map(|(trace, old)| (trace, Resumed::VersionOne(old))),
            _ => checkpoint.coordinator().map(|(trace, state)| (trace, Resumed::Current(state))),
        })
    }

    /// As [`Self::begin`], where `read` decodes the trace and the state.
    pub(crate) fn begin_with<T>(
        &mut self,
        shards: &mut dyn Shards,
        fingerprint: Fingerprint,
        read: impl FnOnce(&Checkpoint) -> Result<(Vec<Iteration>, T)>,
    ) -> Result<Option<T>> {
        let mut resumed = None;
        if let Some(checkpoints) = &mut self.checkpoints {
            checkpoints.fingerprint = fingerprint;
            if self.resume {
                match checkpoints.load(shards, read)? {
                    Some((trace, state)) => {
                        tracing::info!("resuming after iteration {}", trace.len());
                        (self.trace, resumed) = (trace, Some(state));
                    }
                    None => tracing::info!("there is no checkpoint yet: starting afresh"),
                }
            }
        }
        self.interrupt.watched.store(true, SeqCst);
        self.began = Some((Instant::now(), self.trace.last().map_or(0.0, |last| last.seconds)));
        Ok(resumed)
    }

    /// Seconds of solving so far.
    pub fn seconds(&self) -> f64 {
        self.began.map_or(0.0, |(began, before)| before + began.elapsed().as_secs_f64())
    }

    /// Seconds that went to checkpoints.
    pub fn checkpoint_seconds(&self) -> f64 {
        self.checkpoints.as_ref().map_or(0.0, |checkpoints| checkpoints.seconds)
    }

    /// Numbers an iteration, stamps it with the time, and adds it to the trace.
    pub fn record(&mut self, iteration: Iteration) {
        let iteration =
            Iteration { number: self.trace.len() + 1, seconds: self.seconds(), ..iteration };
        #[cfg(feature = "cluster")]
        self.metrics.show_iteration(&iteration);
        if let Some(Observer(observe)) = &self.observer {
            observe(&iteration);
        }
        self.trace.push(iteration);
    }

    /// Marks a point from which `state` and the shards' states are enough to go on. Saves a
    /// checkpoint if one is due, and says if the run must stop here.
    pub fn boundary(
        &mut self,
        shards: &mut dyn Shards,
        state: &impl Serialize,
    ) -> Result<Option<Status>> {
        #[cfg(feature = "cluster")]
        self.metrics.show_usage(&shards.usage());
        let late = self
            .time_limit
            .zip(self.began)
            .is_some_and(|(limit, (began, _))| began.elapsed() >= limit);
        let stop = if self.interrupt.is_raised() {
            Some(Status::Interrupted)
        } else {
            late.then_some(Status::TimeLimit)
        };
        if let Some(checkpoints) = &mut self.checkpoints
            && (stop.is_some() || checkpoints.is_due() || shards.wants_commit())
        {
            match checkpoints.save(shards, &(&self.trace, state)) {
                // A full disk is no reason to throw away the work in memory.
                Err(cause @ Error::Storage { .. }) => {
                    tracing::warn!("no checkpoint was saved, and any earlier one stays: {cause}")
                }
                #[cfg(feature = "cluster")]
                Ok(()) => _ = self.metrics.checkpoints.inc(),
                saved => saved?,
            }
        }
        Ok(stop)
    }
}
