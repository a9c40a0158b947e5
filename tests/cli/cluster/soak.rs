//! Many runs with seeded random faults. Run it with
//! `cargo test --release --test cli soak -- --ignored --nocapture`.

use std::{thread::sleep, time::Duration};

use cogent_kernels::random::stream;
use rand::Rng;
use rustix::process::Signal;

use super::Job;
use crate::support::{Peers, Tripwire, Worker};

const RUNS: u64 = 300;
const FAULTS: [&str; 6] = [
    "restarts of the coordinator",
    "freezes",
    "kills",
    "kills of several",
    "stops by SIGTERM",
    "cut links",
];

/// What one run met: each kind of fault, faults before its first iteration, lost workers, and stars.
fn soak(job: &Job, seed: u64) -> [usize; 9] {
    let (generator, mut tally) = (&mut stream(seed, 0), [0; 9]);
    let start_worker =
        |address: &str| Worker::at(&job.scratch, address, "--threads 1 --data-root data");
    let mut workers: Vec<Worker> =
        (0..generator.random_range(1..=4)).map(|_| start_worker("127.0.0.4:0")).collect();
    let wires: Vec<Tripwire> = workers.iter().map(Tripwire::counting).collect();
    let every = [0.0, 0.1, 10.0][generator.random_range(0..3)];
    let input = ["", "--shared-input"][generator.random_range(0..2)];
    let flags = format!("--resume --worker-timeout 0.3 --checkpoint-every {every} {input}");
    let start =
        || job.start(&Vec::from_iter(wires.iter().map(|wire| wire.address.as_str())), &flags);

    let (mut run, mut log) = (start(), String::new());
    for fault in 0..generator.random_range(1..=5) {
        // Loading takes the first few hundredths of a second.
        sleep(Duration::from_millis(generator.random_range(5..if fault == 0 { 60 } else { 150 })));
        if run.has_ended() {
            break;
        }
        let (kind, victim) =
            (generator.random_range(0..FAULTS.len()), generator.random_range(0..workers.len()));
        let outage = Duration::from_millis(generator.random_range(0..600));
        tally[kind] += 1;
        tally[6] += usize::from(!run.has_said("entries of a"));
        match kind {
            0 => {
                run.signal(if generator.random() { Signal::KILL } else { Signal::TERM });
                log += &run.wait().1.log;
                run = start();
            }
            1 => {
                workers[victim].process.signal(Signal::STOP);
                sleep(outage);
                workers[victim].process.signal(Signal::CONT);
            }
            5 => {
                wires[victim].treat(if generator.random() { Peers::Reset } else { Peers::Stall });
                sleep(outage);
                wires[victim].treat(Peers::Pass);
            }
            _ => {
                let end = if kind == 3 { workers.len() } else { victim + 1 };
                let stop = |Worker { process, address }| {
                    process.signal(if kind == 4 { Signal::TERM } else { Signal::KILL });
                    process.wait();
                    address
                };
                let dead: Vec<String> = workers.drain(victim..end).map(stop).collect();
                sleep(outage / 8);
                workers.splice(victim..victim, dead.iter().map(|address| start_worker(address)));
            }
        }
    }
    log += &job.finish(run).1;
    (tally[7], tally[8]) = (log.matches("lost worker").count(), log.matches("as a star").count());
    tally
}

#[test]
#[ignore = "takes minutes"]
fn many_runs_with_random_faults_give_the_same_model() {
    let jobs = [
        Job::wide(""),
        Job::new(),
        Job::wide("--tau 3000"),
        Job::with("--noise 0.6 --debias"),
        Job::wide("--shards 5"),
    ];
    let mut total = [0; 9];
    for seed in 0..RUNS {
        let tally = soak(&jobs[seed as usize % jobs.len()], seed);
        total.iter_mut().zip(tally).for_each(|(total, count)| *total += count);
    }
    let names = FAULTS.iter().chain(&["faults during the load", "lost workers", "stars"]);
    println!("{RUNS} runs: {:?}", Vec::from_iter(names.zip(total)));
    assert!(total.iter().all(|&count| count > 0));
}
