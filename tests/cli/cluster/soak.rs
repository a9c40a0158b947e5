//! Many runs with seeded random faults. Run it with
//! `cargo test --release --test cli soak -- --ignored --nocapture`.

use std::{thread::sleep, time::Duration};

use cogent_common::random::stream;
use rand::Rng;
use rustix::process::Signal;

use super::Job;
use crate::support::Worker;

#[test]
#[ignore = "takes minutes"]
fn a_hundred_runs_with_random_faults_give_the_same_model() {
    let jobs = ["", "--tau 3000 --tol 1e-4", "--noise 0.6 --debias"].map(Job::with);
    let (mut faults, mut recoveries, mut resumes) = (0, 0, 0);
    for seed in 0..100 {
        let (generator, job) = (&mut stream(seed, 0), &jobs[seed as usize % jobs.len()]);
        let start_worker = |address: &str| Worker::at(&job.scratch, address, "--threads 1");
        let mut workers: Vec<Worker> =
            (0..generator.random_range(1..=4)).map(|_| start_worker("127.0.0.4:0")).collect();
        let addresses: Vec<String> = workers.iter().map(|worker| worker.address.clone()).collect();
        let every = [0.0, 0.1, 10.0][generator.random_range(0..3)];
        let flags = format!("--resume --worker-timeout 0.5 --checkpoint-every {every}");
        let start = || job.start(&addresses.iter().map(String::as_str).collect::<Vec<_>>(), &flags);

        let mut run = start();
        for _ in 0..generator.random_range(1..=5) {
            sleep(Duration::from_millis(generator.random_range(5..150)));
            if run.has_ended() {
                break;
            }
            faults += 1;
            let (victim, outage) = (
                generator.random_range(0..workers.len()),
                Duration::from_millis(generator.random_range(0..900)),
            );
            match generator.random_range(0..6) {
                0 | 1 => {
                    run.signal(if generator.random() { Signal::KILL } else { Signal::TERM });
                    recoveries += run.wait().1.log.matches("lost worker").count();
                    resumes += 1;
                    run = start();
                }
                2 => {
                    workers[victim].process.signal(Signal::STOP);
                    sleep(outage);
                    workers[victim].process.signal(Signal::CONT);
                }
                kind => {
                    let count = if kind == 3 { workers.len() - victim } else { 1 };
                    let dead: Vec<String> = workers
                        .drain(victim..victim + count)
                        .map(|worker| worker.address)
                        .collect();
                    sleep(outage / 8);
                    workers.extend(dead.iter().map(|address| start_worker(address)));
                }
            }
        }
        recoveries += job.finish(run).0 as usize;
    }
    println!(
        "100 runs: {faults} faults, {recoveries} lost workers, {resumes} restarts of the coordinator"
    );
    assert!(recoveries > 0 && resumes > 0);
}
