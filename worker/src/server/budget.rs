//! The memory that a worker's jobs may hold between them.

use std::{
    fs,
    path::Path,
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
    bytes: AtomicU64,
}

impl Claim {
    pub(super) fn new(budget: Arc<Budget>) -> Self {
        Self { budget, bytes: AtomicU64::new(0) }
    }

    /// Claims `more` bytes, or says why they cannot be had. None can always be had, so that a worker
    /// that is past its budget can still hand over a reply or give up a shard.
    pub(super) fn grow(&self, more: u64) -> Result<(), String> {
        let limit = self.budget.limit;
        let within =
            |used: u64| used.checked_add(more).filter(|&total| total <= limit || more == 0);
        self.budget.used.fetch_update(Relaxed, Relaxed, within).map_err(|used| {
            format!("{more} more bytes, with {used} in use, are past this worker's --memory-budget of {limit}")
        })?;
        self.bytes.fetch_add(more, Relaxed);
        Ok(())
    }

    /// Makes the claim equal to what is really held.
    pub(super) fn settle(&self, bytes: u64) {
        self.budget.used.fetch_add(bytes.wrapping_sub(self.bytes.swap(bytes, Relaxed)), Relaxed);
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.settle(0);
    }
}

/// Four fifths of the memory that this process may have, where Linux tells it.
pub(super) fn default_bytes() -> u64 {
    tightest_limit(Path::new("/")).unwrap_or(u64::MAX) / 5 * 4
}

/// The least of the machine's memory and the limits of the process's cgroup and of those above it.
/// Slurm sets one on a cgroup of the job's own, and a container sees its own at the top.
fn tightest_limit(root: &Path) -> Option<u64> {
    let read = |path: &Path| fs::read_to_string(root.join(path)).ok();
    let number = |path: &Path, word| read(path)?.split_whitespace().nth(word)?.parse::<u64>().ok();
    let mut limits = vec![number("proc/meminfo".as_ref(), 1).map(|kibibytes| kibibytes << 10)];
    // Each line is NUMBER:CONTROLLERS:PATH, and version 2 lists no controllers.
    for line in read("proc/self/cgroup".as_ref()).unwrap_or_default().lines() {
        let (mount, name, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("sys/fs/cgroup", "memory.max", group),
            [_, controllers, group] if controllers.split(',').any(|name| name == "memory") => {
                ("sys/fs/cgroup/memory", "memory.limit_in_bytes", group)
            }
            _ => continue,
        };
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        limits.extend(groups.map(|group| number(&Path::new(mount).join(group).join(name), 0)));
    }
    limits.into_iter().flatten().min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn past_the_budget_only_a_claim_of_nothing_is_granted() {
        let claim = Claim::new(Budget::new(10).into());
        claim.settle(11);
        assert!(claim.grow(0).is_ok() && claim.grow(1).is_err());
    }

    #[test]
    fn the_limit_is_the_tightest_on_the_way_from_the_own_cgroup_to_the_top() {
        let limit = |cgroup: &str, files: &[(&str, &str)]| {
            let root = tempfile::tempdir().unwrap();
            let own = [("proc/meminfo", "MemTotal: 1000 kB\n"), ("proc/self/cgroup", cgroup)];
            for (name, text) in own.iter().chain(files) {
                fs::create_dir_all(root.path().join(name).parent().unwrap()).unwrap();
                fs::write(root.path().join(name), text).unwrap();
            }
            tightest_limit(root.path()).unwrap()
        };
        let slurm = [
            ("sys/fs/cgroup/slurm/job_7/memory.max", "5000\n"),
            ("sys/fs/cgroup/slurm/job_7/step_0/memory.max", "max\n"),
            ("sys/fs/cgroup/slurm/job_8/memory.max", "10\n"),
        ];
        assert_eq!(limit("0::/slurm/job_7/step_0\n", &slurm), 5000);
        assert_eq!(limit("0::/other\n", &slurm), 1_024_000);
        assert_eq!(limit("0::/\n", &[("sys/fs/cgroup/memory.max", "6000\n")]), 6000);
        let old = [("sys/fs/cgroup/memory/job/memory.limit_in_bytes", "7000\n")];
        assert_eq!(limit("5:cpu:/a\n4:blkio,memory:/job/task\n", &old), 7000);
    }
}
