//! A coordinator that is stopped or killed goes on to the same model.

use std::fs;

use rustix::process::Signal;

use super::Job;
use crate::support::{Process, Tripwire};

const STATE: &str = "m/checkpoint/state.bin";

impl Job {
    /// A run that is held still partway, since its only worker is frozen, while `meanwhile` acts.
    fn held(
        &self,
        flags: &str,
        meanwhile: impl FnOnce(&mut Process),
    ) -> (Option<i32>, crate::support::Ended) {
        let [worker] = self.workers();
        let pause =
            Tripwire::new(&worker, self.traffic().total / 2, Signal::STOP, &[worker.process.pid()]);
        let mut run = self.start(&[&pause.address], &format!("--worker-timeout 120 {flags}"));
        pause.await_trip();
        meanwhile(&mut run);
        worker.process.signal(Signal::CONT);
        run.wait()
    }
}

#[test]
fn a_coordinator_killed_in_any_stage_resumes_on_any_workers() {
    let job = Job::new();
    for (stage, first, second) in [
        ("learn 3:", "", "--local-workers 2"),
        ("path ", "--local-workers 3", ""),
        ("refit ", "", ""),
        ("bound ", "", "--local-workers 1"),
    ] {
        let mut run = job.start(&[], &format!("--resume --checkpoint-every 0 {first}"));
        run.await_line("starting afresh");
        run.await_line(stage);
        run.signal(Signal::KILL);
        if run.wait().0.is_none() {
            let (_, log) = job.finish(job.start(&[], &format!("--resume {second}")));
            assert!(log.contains("resuming after") && !log.contains("learn 1:"), "{log}");
        } else {
            // The run outpaced the signal.
            assert_eq!(job.scratch.model("m"), job.undisturbed);
        }
    }
}

#[test]
fn a_coordinator_killed_while_it_writes_a_checkpoint_resumes_from_the_one_before() {
    let job = Job::new();
    let draft = job.scratch.path("m/checkpoint/state.draft");
    let [worker] = job.workers();
    // A frozen worker holds the coordinator still. It is frozen again and again, until that
    // happens while the coordinator is fetching shards' states into a draft.
    let mut run = job.start(&[&worker.address], "--checkpoint-every 0 --worker-timeout 120");
    run.await_line("learn 3:");
    loop {
        assert!(!job.scratch.path("m/summary.json").exists(), "the run ended before it was caught");
        if draft.exists() {
            worker.process.signal(Signal::STOP);
            std::thread::sleep(std::time::Duration::from_millis(200));
            if draft.exists() {
                break;
            }
            worker.process.signal(Signal::CONT);
        }
    }
    run.signal(Signal::KILL);
    assert!(run.wait().0.is_none() && draft.exists());
    assert!(job.finish(job.start(&[], "--resume")).1.contains("resuming after"));
}

#[test]
fn a_signal_saves_a_checkpoint_and_spares_an_earlier_model() {
    let job = Job::new();
    for (signal, status) in [(Signal::INT, 130), (Signal::TERM, 143)] {
        let mut earlier = None;
        let (code, ended) = job.held("--checkpoint-every 9999", |run| {
            job.scratch.refuse("complete data/train.csv --out m", &["another run"]);
            job.scratch.run("complete data/train.csv --out m --checkpoint other --tau 0");
            earlier = Some(job.scratch.model("m"));
            run.signal(signal);
            run.await_line("stopping after this iteration");
        });
        assert_eq!((code, ended.summary()["status"].as_str()), (Some(status), Some("interrupted")));
        assert_eq!(Some(job.scratch.model("m")), earlier);
        let resumed = format!("resuming after iteration {}", ended.summary()["iterations"]);
        assert!(job.finish(job.start(&[], "--resume")).1.contains(&resumed));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_leaves_the_last_checkpoint_whole() {
    use rustix::process::{Resource, Rlimit, prlimit};
    let job = Job::new();
    let (code, ended) = job.held("--checkpoint-every 0", |run| {
        prlimit(
            Some(run.pid()),
            Resource::Fsize,
            Rlimit { current: Some(2000), maximum: Some(2000) },
        )
        .unwrap();
    });
    assert_eq!(code, Some(1));
    ended.assert_said(&["no checkpoint was saved", "File too large"]);
    assert!(!job.scratch.path("m/summary.json").exists());
    assert!(job.finish(job.start(&[], "--resume")).1.contains("resuming after"));
}

#[test]
fn a_checkpoint_of_other_data_or_settings_or_a_corrupt_one_is_refused() {
    let job = Job::new();
    let ([worker], scratch) = (job.workers(), &job.scratch);
    job.start(&[], "--time-limit 0").expect(0);
    let refused = |flags: &str, parts: &[&str]| {
        job.start(&[&worker.address], &format!("--resume {flags}")).expect(2).assert_said(parts)
    };
    refused("--weighting 0", &["other settings", "--weighting was not given"]);
    refused("--shards 3", &["other data"]);

    let (data, state) = (scratch.text("data/train.csv"), fs::read(scratch.path(STATE)).unwrap());
    scratch.write("data/train.csv", data.replacen(",4\n", ",5\n", 1));
    refused("", &["state.bin", "other data"]);
    scratch.write("data/train.csv", data);
    scratch.write(STATE, &state[..state.len() - 1]);
    refused("", &["state.bin", "corrupt"]);
    scratch.write(STATE, state);
    job.finish(job.start(&[&worker.address], "--resume"));
}

#[test]
fn workers_that_are_told_to_stop_wait_for_a_checkpoint() {
    let job = Job::new();
    let after = job.traffic().total / 3;
    let flags = "--checkpoint-every 9999 --wait-timeout 2";
    // One goes, and the other takes over.
    let [a, b] = job.workers();
    let wire = Tripwire::new(&a, after, Signal::TERM, &[a.process.pid()]);
    let (recoveries, log) = job.finish(job.start(&[&wire.address, &b.address], flags));
    assert!(recoveries == 1 && log.contains("has waited for the checkpoint"), "{log}");
    a.process.expect(143);

    // The whole job is pre-empted, with or without a signal to the coordinator.
    for status in [1, 143] {
        let [a, b] = job.workers();
        let pause = Tripwire::new(&a, after, Signal::STOP, &[a.process.pid()]);
        let mut run =
            job.start(&[&pause.address, &b.address], &format!("{flags} --worker-timeout 120"));
        pause.await_trip();
        if status == 143 {
            run.signal(Signal::TERM);
            run.await_line("stopping after this iteration");
        }
        [&a, &b].iter().for_each(|worker| worker.process.signal(Signal::TERM));
        a.process.signal(Signal::CONT);
        let done = run.expect(status).log.matches(" s  ").count();
        [a, b].into_iter().for_each(|worker| drop(worker.process.expect(143)));
        let (_, log) = job.finish(job.start(&[], "--resume"));
        assert!(
            done > 1 && log.contains(&format!("resuming after iteration {done}\n")),
            "{done}: {log}"
        );
    }
}

#[test]
fn a_worker_waits_no_longer_than_its_grace() {
    let job = Job::new();
    let worker = job.worker("--grace 0.2 --job-timeout 9999");
    let mut run = job.start(&[&worker.address], "");
    run.await_line("learn 1:");
    run.signal(Signal::STOP);
    worker.process.signal(Signal::TERM);
    worker.process.expect(143).assert_said(&["--grace"]);
}

#[test]
fn a_checkpoint_keeps_its_shards_where_the_default_is_another() {
    let job = Job::with("--shards 3");
    job.start(&[], "--time-limit 0").expect(0);
    job.finish(
        job.scratch.spawn(&format!("{} --out m --resume", job.line.replace("--shards 3", ""))),
    );
}
