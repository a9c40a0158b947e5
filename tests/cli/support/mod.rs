//! Scratch folders, runs of the binary, and workers that can be made to fail.

mod process;
mod tripwire;

use std::{
    collections::BTreeMap,
    fs,
    path::PathBuf,
    process::{Command, Stdio},
};

use serde_json::Value;

pub use self::{
    process::{Ended, Process, Worker},
    tripwire::{Peers, Tripwire},
};

/// A temporary folder in which commands run. Command lines are split at white space.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.text(name)).unwrap()
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_cogent"));
        command.args(line.split_whitespace()).current_dir(self.0.path()).stdin(Stdio::null());
        command.env_remove("COGENT_TOKEN").env_remove("COGENT_LOG_FORMAT");
        command
    }

    pub fn spawn(&self, line: &str) -> Process {
        Process::start(self.command(line))
    }

    /// Runs a command that must succeed.
    pub fn run(&self, line: &str) -> Ended {
        self.spawn(line).expect(0)
    }

    /// Runs a solving command that must succeed, and returns its summary.
    pub fn solve(&self, line: &str) -> Value {
        self.run(&format!("{line} --json")).summary()
    }

    /// Runs a command that must exit with status 2, and checks that its message has these parts.
    pub fn refuse(&self, line: &str, parts: &[&str]) {
        self.spawn(line).expect(2).assert_said(parts);
    }

    /// The checksum of each file of a model, but for those that hold timings.
    pub fn model(&self, folder: &str) -> BTreeMap<String, u64> {
        let names = self.json(&format!("{folder}/summary.json"))["files"].take();
        let names = names.as_array().unwrap().iter().map(|name| name.as_str().unwrap());
        let checksum =
            |name| cogent_common::wire::checksum(&fs::read(self.path(folder).join(name)).unwrap());
        let files: BTreeMap<_, _> = names
            .filter(|name| !["trace.csv", "report.html"].contains(name))
            .map(|name| (name.into(), checksum(name)))
            .collect();
        assert!(!files.is_empty());
        files
    }

    /// Checks that a solving command gives the same bytes embedded, on three workers, and on three
    /// of which one is killed halfway through what it is sent.
    pub fn assert_same_bytes_anywhere(&self, line: &str) {
        self.solve(&format!("{line} --out embedded --threads 2"));
        let workers = [(); 3].map(|()| Worker::start(self, "--threads 1"));
        let on = |first: &str, out| {
            format!(
                "{line} --out {out} --workers {first},{},{}",
                workers[1].address, workers[2].address
            )
        };
        let counter = Tripwire::counting(&workers[0]);
        self.solve(&on(&counter.address, "spread"));
        assert_eq!(self.model("spread"), self.model("embedded"));
        let killer = Tripwire::killing(&workers[0], counter.bytes() / 2);
        assert_eq!(self.solve(&on(&killer.address, "recovered"))["recoveries"], 1);
        assert_eq!(self.model("recovered"), self.model("embedded"));
    }
}

/// A number of a summary.
pub fn number(summary: &Value, name: &str) -> f64 {
    summary[name].as_f64().unwrap_or_else(|| panic!("no {name} in {summary}"))
}
