//! The memory that a worker's jobs may hold between them.

use std::{
    fs,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

#[derive(Debug)]
pub(super) struct Budget {
    pub(super) limit: u64,
    used: AtomicU64,
}

impl Budget {
    pub(super) fn new(limit: u64) -> Self {
        Self { limit, used: AtomicU64::new(0) }
    }

    pub(super) fn used(&self) -> u64 {
        self.used.load(Relaxed)
    }
}

/// One job's share of the budget, given back when it is dropped.
pub(super) struct Claim {
    budget: Arc<Budget>,
    bytes: u64,
}

impl Claim {
    pub(super) fn new(budget: Arc<Budget>) -> Self {
        Self { budget, bytes: 0 }
    }

    /// Claims `more` bytes, or says why they cannot be had.
    pub(super) fn grow(&mut self, more: u64) -> Result<(), String> {
        let limit = self.budget.limit;
        let within = |used: u64| used.checked_add(more).filter(|&total| total <= limit);
        self.budget.used.fetch_update(Relaxed, Relaxed, within).map_err(|used| {
            format!("{more} more bytes, with {used} in use, are past this worker's --memory-budget of {limit}")
        })?;
        self.bytes += more;
        Ok(())
    }

    /// Makes the claim equal to what is really held.
    pub(super) fn settle(&mut self, bytes: u64) {
        self.budget.used.fetch_add(bytes.wrapping_sub(self.bytes), Relaxed);
        self.bytes = bytes;
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.settle(0);
    }
}

/// Four fifths of the container's limit or of the machine's memory, where Linux tells them.
pub(super) fn default_bytes() -> u64 {
    let number = |path, word| {
        fs::read_to_string(path).ok()?.split_whitespace().nth(word)?.parse::<u64>().ok()
    };
    let limits = [
        number("/proc/meminfo", 1).map(|kibibytes| kibibytes << 10),
        number("/sys/fs/cgroup/memory.max", 0),
        number("/sys/fs/cgroup/memory/memory.limit_in_bytes", 0),
    ];
    limits.into_iter().flatten().min().unwrap_or(u64::MAX) / 5 * 4
}
