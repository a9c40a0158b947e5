//! The threads of a job.

use cogent_common::{Error, Result, require};

/// The most threads, or local workers, that are started.
pub(super) const MOST_AT_ONCE: usize = 1024;

pub(super) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// A pool of this many threads, or of one for each core.
pub(crate) fn thread_pool(threads: Option<usize>) -> Result<rayon::ThreadPool> {
    let threads = threads.unwrap_or_else(cores);
    require!((1..=MOST_AT_ONCE).contains(&threads), "--threads must be from 1 to {MOST_AT_ONCE}");
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map_err(|cause| Error::Usage(format!("cannot start {threads} threads: {cause}")))
}
