//! The flags that say where a job runs and by what method, and those of a worker.

use super::{flag, group, number, switch};
use crate::{AccessOptions, RunOptions, SolverOptions, WorkerOptions};

flags! { SolverOptions under "Solver":
    tau: number("tau", "T", "Solve the convex problem with this bound on the atomic norm"),
    lambda: number("lambda", "L", "Solve the convex problem with this penalty on the atomic norm"),
    noise: number("noise", "SIGMA", "Find the least bound that fits the data to this noise level"),
    debias: switch("debias", "Undo the norm's shrinkage after the convex solve"),
    no_debias: switch("no-debias",
        "Keep the convex solution, even if debiasing would score better"),
    tol: number("tol", "GAP", "Stop at this relative gap"),
    stall_tol: number("stall-tol", "SHARE",
        "Stop when an iteration lowers the objective by less than this share"),
    max_iters: flag("max-iters", "N", "Stop after this many iterations"),
    max_atoms: flag("max-atoms", "N", "Use at most this many atoms"),
    algorithm: flag("algorithm", "ALGORITHM",
        "Use a method as published, instead of the fastest settings"),
    eta: number("eta", "ETA",
        "The share of an iteration's progress that truncation may give back, up to 0.5"),
    omega: number("omega", "OMEGA",
        "Accept an atom that reaches 1 − OMEGA of the gap; 0 is the exact oracle"),
    enhance_steps: flag("enhance-steps", "N", "Projected steps on the weights in each iteration"),
    descent_steps: flag("descent-steps", "N",
        "Rounds of local descent on the atoms in each iteration"),
    block: flag("block", "N", "Atoms in one forward step"),
    truncation: flag("truncation", "TRUNCATION", "How the basis is made smaller"),
    seed: flag("seed", "N", "The seed of all random numbers [default: 0]"),
}

flags! { RunOptions under "Running":
    out: flag("out", "DIR", "The folder for the results").default_value("cogent-out"),
    threads: flag("threads", "N",
        "Threads for each process [default: all cores, shared among local workers]"),
    shards: flag("shards", "N", "Logical shards [default: from the size of the data]"),
    time_limit: number("time-limit", "SECONDS",
        "Stop after this many seconds of solving, with the model so far and a checkpoint"),
    resume: switch("resume", "Go on from the checkpoint, or start afresh if there is none"),
    checkpoint: flag("checkpoint", "DIR",
        "The folder for the checkpoint and scratch files [default: OUT/checkpoint]"),
    checkpoint_every: number("checkpoint-every", "SECONDS",
        "Seconds between checkpoints [default: 10, or more where they are slow]"),
    workers: flag("workers", "HOST:PORT,…",
        "Running workers; a name may resolve to many").help_heading("Cluster").value_delimiter(','),
    local_workers: flag("local-workers", "N",
        "Start this many workers as child processes").help_heading("Cluster"),
    min_workers: flag("min-workers", "N",
        "Workers to wait for before starting [default: one for each name]").help_heading("Cluster"),
    worker_timeout: flag("worker-timeout", "SECONDS",
        "Seconds of silence after which a worker counts as lost [default: 5]")
        .help_heading("Cluster"),
    wait_timeout: flag("wait-timeout", "SECONDS",
        "Seconds to wait for the first workers, or for any when all are lost [default: 60]")
        .help_heading("Cluster"),
    pass_timeout: flag("pass-timeout", "SECONDS",
        "Seconds that a living worker may take over one pass before the run fails [default: 86400]")
        .help_heading("Cluster"),
    shared_store: switch("shared-store",
        "Workers read the shard store for themselves, at the same path under their --data-root")
        .help_heading("Cluster"),
    shared_input: switch("shared-input",
        "Workers read and parse the input for themselves, at the same path under their --data-root")
        .help_heading("Cluster"),
    star: switch("star",
        "Do not link the workers to each other: all traffic goes through the coordinator")
        .help_heading("Cluster"),
    metrics: flag("metrics", "ADDRESS",
        "Where to answer HTTP requests for /metrics and /healthz").help_heading("Cluster"),
    tls_name: flag("tls-name", "NAME",
        "The name in the workers' certificates [default: their host]").help_heading("Access"),
    access: group(),
    worker_program: flag("worker-program", "WORKER_PROGRAM",
        "The `cogent` binary that local workers run. By default, the running program")
        .hide(true).env("COGENT_WORKER_PROGRAM"),
}

flags! { AccessOptions under "Access":
    token_file: flag("token-file", "FILE",
        "A file with the shared token [default: the variable COGENT_TOKEN]"),
    tls_cert: flag("tls-cert", "FILE", "This end's certificate chain, in PEM"),
    tls_key: flag("tls-key", "FILE", "This end's private key, in PEM"),
    tls_ca: flag("tls-ca", "FILE",
        "The authority that must have signed the other end's certificate, in PEM"),
}

flags! { WorkerOptions:
    listen: flag("listen", "ADDRESS",
        "Where to listen; port 0 takes a free one [default: 127.0.0.1:7070]"),
    metrics: flag("metrics", "ADDRESS", "Where to answer HTTP requests for /metrics and /healthz"),
    threads: flag("threads", "N", "Threads [default: all cores]"),
    data_root: flag("data-root", "DIR",
        "The folder under which input files and shard stores may be read; without it, no file is"),
    memory_budget: flag("memory-budget", "BYTES",
        "Memory for all jobs, such as 512M or 8GiB [default: 80% of the machine or of its cgroup]")
        .value_parser(parse_bytes),
    job_timeout: flag("job-timeout", "SECONDS",
        "Seconds of silence after which a coordinator's job is freed [default: 30]"),
    grace: flag("grace", "SECONDS",
        "Seconds that jobs get to save a checkpoint after SIGTERM [default: 25]"),
    insecure: switch("insecure", "Listen beyond loopback with neither a token nor mutual TLS"),
    access: group(),
}

/// A size as Kubernetes writes it, with an optional final B: `k`, `M`, `G` and `T` are powers of
/// 1000, and with an `i` of 1024.
fn parse_bytes(text: &str) -> Result<u64, String> {
    let lower = text.trim().to_lowercase();
    let digits = lower.trim_end_matches(char::is_alphabetic);
    let unit = lower[digits.len()..].trim_end_matches('b');
    let (unit, base) = unit.strip_suffix('i').map_or((unit, 1000.0_f64), |unit| (unit, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|name| *name == unit);
    let bytes = power
        .zip(digits.trim().parse::<f64>().ok())
        .map(|(power, count)| count * base.powi(power as i32));
    bytes
        .filter(|&bytes| bytes >= 1.0)
        .map(|bytes| bytes as u64)
        .ok_or_else(|| "expected a size such as 512M or 8GiB".into())
}

#[cfg(test)]
mod tests {
    use super::parse_bytes;

    #[test]
    fn sizes_are_read_in_decimal_and_binary_units() {
        assert_eq!(
            ["77", "2k", "1.5 GB", "3Mi", "1TiB"].map(parse_bytes),
            [77, 2000, 1_500_000_000, 3 << 20, 1 << 40].map(Ok)
        );
        assert!(
            ["", "G", "-1", "0", "1x", "nan"].into_iter().all(|text| parse_bytes(text).is_err())
        );
    }
}
