//! What every solving command shares: its options, its workers, and its results.

#[cfg(feature = "cluster")]
mod children;
mod job;
mod method;
mod options;
mod summary;
mod threads;
#[cfg_attr(not(feature = "cluster"), path = "no_workers.rs")]
mod workers;

pub(crate) use self::{
    job::{Job, flags_given},
    options::seconds,
    threads::thread_pool,
};
pub use self::{
    method::{Algorithm, SolverOptions, TruncationRule},
    options::{AccessOptions, RunOptions},
    summary::{Lists, Seconds, Summary},
};
