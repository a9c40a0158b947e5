//! When and where a run saves its state.

use std::{
    fs::{self, File, TryLockError},
    path::{Path, PathBuf},
    sync::Arc,
    thread::JoinHandle,
    time::{Duration, Instant},
};

use cogent_common::{Error, PathContext, Result, shards::Shards, wire};
use cogent_formats::{
    checkpoint::{Checkpoint, Fingerprint},
    output::remove_if_present,
};
use serde::Serialize;

const STATE: &str = "state.bin";
const DRAFT: &str = "state.draft";
const LOCK: &str = "lock";

// These two values are judgements that no measurement on record supports.
/// The least time between checkpoints, unless the user sets it.
const INTERVAL: Duration = Duration::from_secs(10);
/// By default, checkpoints also stand at least this many times their own cost apart.
const COST_RATIO: u32 = 60;

/// A run's checkpoint folder, which no other run may use meanwhile. The folders that were made
/// for it are removed with it, if they are empty.
pub struct Checkpoints {
    folder: PathBuf,
    made: Vec<PathBuf>,
    _lock: File,
    interval: Option<Duration>,
    due: Instant,
    /// The thread that makes the latest checkpoint durable, so that the solve need not wait for the disk.
    installing: Option<JoinHandle<Result<()>>>,
    pub(crate) fingerprint: Fingerprint,
    pub(crate) seconds: f64,
}

impl Checkpoints {
    /// Claims `folder`, and fails at once if it cannot be written.
    pub fn claim(folder: &Path, interval: Option<Duration>) -> Result<Self> {
        let unusable =
            |cause| Error::input(folder, format!("cannot write checkpoints here: {cause}"));
        let made =
            folder.ancestors().take_while(|path| !path.exists()).map(Path::to_path_buf).collect();
        fs::create_dir_all(folder).map_err(unusable)?;
        let lock = File::create(folder.join(LOCK)).map_err(unusable)?;
        // Some shared file systems have no locks; only a lock that is held is a reason to stop.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            return Err(Error::input(folder, "another run is using this folder"));
        }
        File::create(folder.join(DRAFT))
            .and_then(|_| fs::remove_file(folder.join(DRAFT)))
            .map_err(unusable)?;
        let (folder, due, fingerprint) = (folder.into(), Instant::now(), Fingerprint::default());
        Ok(Self {
            folder,
            made,
            _lock: lock,
            interval,
            due,
            installing: None,
            fingerprint,
            seconds: 0.0,
        })
    }

    /// The folder, which is also the place for scratch files.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Whether the folder holds a checkpoint.
    pub fn exists(&self) -> bool {
        self.folder.join(STATE).exists()
    }

    /// The number of shards of the folder's checkpoint, if there is one.
    pub fn shards(&self) -> Result<Option<usize>> {
        Ok(Checkpoint::open(&self.folder.join(STATE))?.map(|checkpoint| checkpoint.shards()))
    }

    /// Whether the folder holds a checkpoint that was made without this setting.
    pub fn lacks(&self, flag: &str) -> Result<bool> {
        Ok(Checkpoint::open(&self.folder.join(STATE))?.is_some_and(|saved| !saved.has(flag)))
    }

    /// Whether the folder holds a checkpoint of a format before `version`, and of other data or
    /// shards than these.
    pub(crate) fn is_outdated(&self, version: u64, data: u64, shards: usize) -> Result<bool> {
        let differs = |saved: &Checkpoint| saved.data() != data || saved.shards() != shards;
        let saved = Checkpoint::open(&self.folder.join(STATE))?;
        Ok(saved.is_some_and(|saved| saved.version < version && differs(&saved)))
    }

    /// Puts the shards into the saved state and returns what `read` makes of the coordinator's, if
    /// there is a checkpoint.
    pub(crate) fn load<T>(
        &mut self,
        shards: &mut dyn Shards,
        read: impl FnOnce(&Checkpoint) -> Result<T>,
    ) -> Result<Option<T>> {
        let Some(checkpoint) = Checkpoint::open(&self.folder.join(STATE))? else { return Ok(None) };
        checkpoint.verify(&self.fingerprint, shards.count())?;
        let state = read(&checkpoint)?;
        shards.restore(Arc::new(checkpoint))?;
        self.due = Instant::now() + self.interval.unwrap_or(INTERVAL);
        Ok(Some(state))
    }

    pub(crate) fn is_due(&self) -> bool {
        Instant::now() >= self.due
    }

    /// Writes a checkpoint, and commits the shards to it.
    pub(crate) fn save(&mut self, shards: &mut dyn Shards, state: &impl Serialize) -> Result<()> {
        let start = Instant::now();
        if let Err(cause) = self.flush() {
            tracing::warn!("the last checkpoint did not reach the disk: {cause}");
        }
        let states = (0..shards.count()).map(|shard| shards.state(shard));
        let sections = states.chain(std::iter::once_with(|| Ok(wire::encode(state))));
        let written = Checkpoint::write(&self.folder.join(DRAFT), &self.fingerprint, sections);
        self.seconds += start.elapsed().as_secs_f64();
        self.due =
            Instant::now() + self.interval.unwrap_or(INTERVAL.max(start.elapsed() * COST_RATIO));
        let checkpoint = Arc::new(written?);
        shards.commit(checkpoint.clone());
        let path = self.folder.join(STATE);
        self.installing = Some(std::thread::spawn(move || checkpoint.install(&path)));
        Ok(())
    }

    /// Waits until the latest checkpoint is durable.
    pub(crate) fn flush(&mut self) -> Result<()> {
        let joined = self.installing.take().map(JoinHandle::join);
        joined.map_or(Ok(()), |joined| {
            joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    /// Deletes the checkpoint of a run whose results are safe.
    pub fn discard(mut self) -> Result<()> {
        let _ = self.flush();
        remove_if_present(&self.folder.join(STATE)).storing(&self.folder)
    }
}

impl Drop for Checkpoints {
    fn drop(&mut self) {
        match self.flush() {
            Ok(()) if self.exists() => tracing::info!(
                "a checkpoint is saved in {}: --resume goes on from it",
                self.folder.display()
            ),
            Ok(()) => {}
            Err(cause) => tracing::warn!("the last checkpoint did not reach the disk: {cause}"),
        }
        let _ = fs::remove_file(self.folder.join(LOCK));
        let named_by_us = self.folder.ends_with(cogent_formats::output::CHECKPOINT_FOLDER);
        for folder in self.made.iter().chain(named_by_us.then_some(&self.folder)) {
            let _ = fs::remove_dir(folder);
        }
    }
}
