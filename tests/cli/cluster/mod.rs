//! Failures, checkpoints, access and operations, with real processes on loopback.

mod access;
mod checkpoints;
mod links;
mod operations;
mod protocol;
mod recovery;
mod sharing;
mod soak;

use std::collections::BTreeMap;

use crate::{
    completion::with_ratings,
    support::{Process, Scratch, Tripwire, Worker},
};

/// A job, and the model that it gives when nothing goes wrong.
struct Job {
    scratch: Scratch,
    line: String,
    undisturbed: BTreeMap<String, u64>,
}

/// What the first of three workers is sent in an undisturbed run, in bytes.
struct Traffic {
    loading: u64,
    total: u64,
}

impl Job {
    /// With no flags, so that it goes through every stage.
    fn new() -> Self {
        Self::with("")
    }

    fn with(flags: &str) -> Self {
        Self::on("--rows 1500 --cols 120 --ratings 40000 --rank 4", flags)
    }

    /// With so many columns that workers add up their replies among themselves.
    fn wide(flags: &str) -> Self {
        Self::on(
            "--rows 5000 --cols 4200 --ratings 150000 --rank 4",
            &format!("--max-iters 4 {flags}"),
        )
    }

    fn on(data: &str, flags: &str) -> Self {
        let scratch = with_ratings(data);
        let line = format!(
            "complete data/train.csv --test data/test.csv --threads 1 --json --verbose {flags}"
        );
        scratch.run(&format!("{line} --out undisturbed"));
        Self { undisturbed: scratch.model("undisturbed"), scratch, line }
    }

    fn worker(&self, flags: &str) -> Worker {
        Worker::start(&self.scratch, &format!("--threads 1 {flags}"))
    }

    fn workers<const N: usize>(&self) -> [Worker; N] {
        [(); N].map(|()| self.worker("--data-root data"))
    }

    /// Starts the job with `m` as its output, on these workers if there are any.
    fn start(&self, workers: &[&str], flags: &str) -> Process {
        let workers = if workers.is_empty() {
            String::new()
        } else {
            format!("--workers {}", workers.join(","))
        };
        self.scratch.spawn(&format!("{} --out m {workers} {flags}", self.line))
    }

    /// Waits for a run, checks its model, clears it away, and returns the number of recoveries and the log.
    fn finish(&self, run: Process) -> (u64, String) {
        let ended = run.expect(0);
        assert_eq!(self.scratch.model("m"), self.undisturbed, "{}", ended.log);
        assert!(!self.scratch.path("m/checkpoint").exists());
        std::fs::remove_dir_all(self.scratch.path("m")).unwrap();
        (ended.summary()["recoveries"].as_u64().unwrap(), ended.log)
    }

    fn traffic(&self) -> Traffic {
        let [a, b, c] = self.workers();
        let counter = Tripwire::counting(&a);
        self.finish(self.start(&[&counter.address, &b.address, &c.address], ""));
        // A worker has at least two of the eight shards, and an entry takes three bytes.
        Traffic { loading: 40_000 * 3 / 4, total: counter.bytes() }
    }
}
