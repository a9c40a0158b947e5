//! Lost workers change nothing in the model.

use rustix::process::Signal;

use super::Job;
use crate::support::{Tripwire, Worker};

#[test]
fn a_worker_killed_while_loading_or_in_any_pass_changes_nothing() {
    for flags in ["", "--tau 3000 --max-iters 6"] {
        let job = Job::with(flags);
        let traffic = job.traffic();
        for (after, every) in [
            (traffic.loading / 2, 10),
            (traffic.total / 3, 10),
            (traffic.total / 2, 0),
            (traffic.total * 9 / 10, 10),
        ] {
            let [a, b, c] = job.workers();
            let wire = Tripwire::killing(&a, after);
            let (recoveries, log) = job.finish(job.start(
                &[&wire.address, &b.address, &c.address],
                &format!("--checkpoint-every {every}"),
            ));
            assert_eq!(recoveries, 1);
            // The eight shards are placed once, and after the loss only the lost ones again.
            let listed = |marker| {
                log.lines()
                    .filter_map(|line| line.split_once(marker))
                    .map(|(_, list)| list.split(']').next().unwrap().split(',').count())
                    .sum::<usize>()
            };
            assert!(
                after < traffic.loading
                    || listed("placing shards [") == 8 + listed("with shards ["),
                "{log}"
            );
        }
    }
}

#[test]
fn two_workers_killed_at_once_change_nothing() {
    let job = Job::new();
    let [a, b, c] = job.workers();
    let wire = Tripwire::new(
        &a,
        job.traffic().total / 2,
        Signal::KILL,
        &[a.process.pid(), b.process.pid()],
    );
    assert_eq!(job.finish(job.start(&[&wire.address, &b.address, &c.address], "")).0, 2);
}

#[test]
fn a_worker_killed_during_a_recovery_changes_nothing() {
    let job = Job::new();
    let traffic = job.traffic();
    // The heir dies as it is sent the lost shards, and then as it replays their passes.
    for after in [traffic.loading / 2, 4 * traffic.loading + traffic.total / 20] {
        let [first, heir, last] = job.workers();
        let (first_wire, heir_wire) =
            (Tripwire::killing(&first, traffic.total / 2), Tripwire::killing(&heir, after));
        [&heir, &last].iter().for_each(|worker| worker.process.signal(Signal::STOP));
        let mut run =
            job.start(&[&first_wire.address, &heir_wire.address, &last.address], "--min-workers 1");
        run.await_line("no worker is left");
        heir.process.signal(Signal::CONT);
        run.await_line(&format!("lost worker {}", heir_wire.address));
        last.process.signal(Signal::CONT);
        assert_eq!(job.finish(run).0, 2);
    }
}

#[test]
fn a_frozen_worker_is_dropped_and_is_used_again_when_it_wakes() {
    let job = Job::new();
    let total = job.traffic().total;
    let [a, b] = job.workers();
    let (freezer, killer) = (
        Tripwire::new(&a, total / 3, Signal::STOP, &[a.process.pid()]),
        Tripwire::killing(&b, total * 2 / 3),
    );
    let mut run = job.start(&[&freezer.address, &killer.address], "--worker-timeout 3");
    run.await_line(&format!("lost worker {}", freezer.address));
    a.process.signal(Signal::CONT);
    // The other worker dies later, so only the one that woke can finish the job.
    assert_eq!(job.finish(run).0, 2);
}

#[test]
fn a_worker_that_joins_late_takes_its_share() {
    let job = Job::new();
    let [a, mut late] = job.workers();
    late.process.signal(Signal::STOP);
    let pause = Tripwire::new(&a, job.traffic().total / 3, Signal::STOP, &[a.process.pid()]);
    let mut run =
        job.start(&[&pause.address, &late.address], "--min-workers 1 --worker-timeout 120");
    run.await_line("learn 1:");
    late.process.signal(Signal::CONT);
    late.process.await_line("opened by");
    pause.await_trip();
    a.process.signal(Signal::CONT);
    let (recoveries, log) = job.finish(run);
    assert!(
        recoveries == 0
            && log.contains(&format!("placing shards [4, 5, 6, 7] on worker {}", late.address)),
        "{log}"
    );
}

#[test]
fn a_replacement_at_the_same_address_is_waited_for() {
    let job = Job::new();
    // An address of its own, so that no other test takes the port meanwhile.
    let first = Worker::at(&job.scratch, "127.0.0.2:0", "");
    let mut run = job.start(&[&first.address], "");
    run.await_line("learn 1:");
    first.process.signal(Signal::KILL);
    run.await_line("no worker is left");
    let _second = Worker::at(&job.scratch, &first.address, "");
    assert_eq!(job.finish(run).0, 1);
}

#[test]
fn with_no_worker_left_the_run_fails_clearly_and_can_be_resumed() {
    let job = Job::new();
    let [a] = job.workers();
    let wire = Tripwire::killing(&a, job.traffic().total / 2);
    let failed = job.start(&[&wire.address], "--wait-timeout 3 --checkpoint-every 0").expect(1);
    failed.assert_said(&["no worker is left after 3 s", "a checkpoint is saved"]);
    assert!(job.finish(job.start(&[], "--resume")).1.contains("resuming after iteration"));
}

#[test]
fn workers_are_found_by_name_whenever_they_start() {
    let job = Job::new();
    let [a] = job.workers();
    let port = a.address.rsplit(':').next().unwrap();
    let missing = format!("127.0.0.3:{port}");
    // Two names for one worker count once.
    let alias = format!("localhost:{port}");
    let names = [alias.as_str(), &a.address, &missing];
    job.start(&names, "--min-workers 2 --wait-timeout 3")
        .expect(1)
        .assert_said(&["only 1 of 2 workers", &missing]);
    let mut run = job.start(&names, "--min-workers 2");
    run.await_line("joined");
    let _late = Worker::at(&job.scratch, &missing, "");
    assert!(job.finish(run).1.contains(&format!("on worker {missing}")));
}

#[test]
fn local_workers_die_with_their_parent() {
    let job = Job::new();
    let mut run = job.start(&[], "--local-workers 2");
    run.await_line("learn 1:");
    run.signal(Signal::KILL);
    // The children share the parent's log, so this returns only once they too have ended.
    assert_eq!(run.wait().0, None);
}
