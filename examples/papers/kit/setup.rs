//! The size of a run, its files and its threads.

use std::{
    path::{Path, PathBuf},
    sync::Mutex,
};

use anyhow::{Context, Result};
use cogent_solver::{Algorithm, SolverOptions};
use tempfile::TempDir;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Size {
    /// Small problems and few trials, in seconds
    Quick,
    /// The papers' sizes, in minutes and 10 GB of memory
    Full,
}

impl Size {
    pub fn caveat(self) -> &'static str {
        match self {
            Self::Quick => {
                "Quick size: the problems are smaller than the papers', so the verdicts are only a guide."
            }
            Self::Full => "Full size.",
        }
    }
}

pub struct Setup {
    size: Size,
    data: Vec<PathBuf>,
    scratch: TempDir,
}

impl Setup {
    pub fn new(size: Size, data: Vec<PathBuf>) -> Result<Self> {
        Ok(Self { size, data, scratch: TempDir::new()? })
    }

    pub fn pick<T>(&self, quick: T, full: T) -> T {
        if self.size == Size::Quick { quick } else { full }
    }

    /// The files with these names among the real data, if all are there.
    pub fn find<const N: usize>(&self, names: [&str; N]) -> Option<[PathBuf; N]> {
        let find = |name| self.data.iter().map(|folder| folder.join(name)).find(|at| at.exists());
        names.into_iter().map(find).collect::<Option<Vec<_>>>()?.try_into().ok()
    }

    /// An empty folder for a simulation's files, which lasts as long as the run.
    pub fn folder(&self) -> Result<PathBuf> {
        Ok(TempDir::new_in(&self.scratch)?.keep())
    }
}

/// A method as published, with the journal paper's η of 0.5, and at most this many iterations.
pub fn published(algorithm: Algorithm, tau: f64, iterations: usize) -> SolverOptions {
    options!(SolverOptions, algorithm = algorithm, tau = tau, max_iters = iterations)
}

/// Does `work` on every item, as many at once as there are cores. The solves that it makes should
/// take one thread each. A rayon pool would start every item at once, because a thread that waits
/// for a solve's own pool takes up more work, and so would spoil the timings.
pub fn each<T: Send, R: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let items = Vec::from_iter(items);
    let mut results = Vec::from_iter(items.iter().map(|_| None));
    let queue = Mutex::new(items.into_iter().zip(&mut results));
    let next = || queue.lock().ok()?.next();
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some((item, result)) = next() {
                    *result = Some(work(item));
                }
            });
        }
    });
    results.into_iter().flatten().collect()
}

/// For each line of a CSV file, its numbers in the columns whose names start with these words.
pub fn read_columns(path: &Path, names: &[&str]) -> Result<Vec<Vec<f64>>> {
    let read = || -> Result<_> {
        let mut reader = csv::Reader::from_path(path)?;
        let header = reader.headers()?.clone();
        let place = |name: &&str| {
            let found = header.iter().position(|known| known.to_lowercase().starts_with(name));
            found.with_context(|| format!("no column's name starts with {name:?}"))
        };
        let places = names.iter().map(place).collect::<Result<Vec<_>>>()?;
        let numbers = |line: csv::Result<csv::StringRecord>| {
            let line = line?;
            places.iter().map(|&at| Ok(line[at].trim().parse()?)).collect()
        };
        reader.records().map(numbers).collect()
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

pub fn read_json(path: &Path) -> Result<serde_json::Value> {
    Ok(serde_json::from_slice(&std::fs::read(path)?)?)
}
