//! What every solving command shares: its options, its workers, and its results.

mod children;
mod job;
mod method;
mod options;
mod summary;

pub(crate) use self::{
    job::{Job, flags_given, thread_pool},
    options::seconds,
};
pub use self::{
    method::{Algorithm, SolverOptions, TruncationRule},
    options::{AccessOptions, RunOptions},
    summary::{Seconds, Summary},
};
