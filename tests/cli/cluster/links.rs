//! Workers that add their replies among themselves, and what happens when they cannot.

use rustix::process::Signal;

use super::Job;
use crate::support::{Peers, Scratch, Tripwire, number};

const STAR: &str = "goes on as a star";

#[test]
fn the_coordinators_traffic_does_not_grow_with_the_workers() {
    let job = Job::wide("");
    let run = |flags: &str| {
        let ended = job.start(&[], &format!("{flags} -v --log-format json")).expect(0);
        assert_eq!(job.scratch.model("m"), job.undisturbed, "{flags}");
        assert!(!ended.log.contains(STAR));
        let summary = ended.summary();
        let solving = number(&summary, "network_bytes") - number(&summary, "placement_bytes");
        (solving, number(&summary, "peer_bytes"), ended.log)
    };
    let [two, eight, star] =
        ["2", "8", "8 --star"].map(|count| run(&format!("--local-workers {count}")));
    assert!(eight.0 < 1.3 * two.0 && 3.0 * eight.0 < star.0, "{} {} {}", two.0, eight.0, star.0);
    assert!(eight.1 > eight.0 && star.1 == 0.0);

    // The columns go out whole only when atoms are added. After that, their moves are enough.
    let (mut sent, mut by_pass) = (0, Vec::new());
    for line in two.2.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()) {
        sent += line["sent"].as_u64().unwrap_or(0);
        by_pass.extend(
            line["pass"].as_str().map(|pass| (pass.to_string(), std::mem::take(&mut sent))),
        );
    }
    let sizes =
        |name: &str| Vec::from_iter(by_pass.iter().filter(|own| own.0 == name).map(|own| own.1));
    let panel = sizes("curvature").into_iter().min().unwrap();
    let (scores, sweeps) = (sizes("score"), sizes("sweep"));
    assert!(scores.len() >= 4 && scores.iter().all(|&sent| 2 * sent < panel), "{by_pass:?}");
    assert!(sweeps.iter().filter(|&&sent| 10 * sent < panel).count() >= 3, "{by_pass:?}");
}

#[test]
fn workers_that_cannot_reach_each_other_go_on_as_a_star() {
    let job = Job::wide("");
    for (how, flags) in [(Peers::Reset, ""), (Peers::Stall, "--shared-input")] {
        let [a, b, c] = job.workers();
        let wall = Tripwire::counting(&b);
        wall.treat(how);
        let run = job.start(
            &[&a.address, &wall.address, &c.address],
            &format!("--worker-timeout 2 {flags}"),
        );
        let (recoveries, log) = job.finish(run);
        assert_eq!((recoveries, log.matches(STAR).count()), (0, 1), "{log}");
        assert!(log.contains(&format!("cannot reach worker {}", wall.address)));
    }
}

#[test]
fn a_link_that_is_cut_or_a_worker_that_is_lost_in_a_team_changes_nothing() {
    let job = Job::wide("--shared-input");
    let total = job.traffic().total;
    for (sixteenths, how) in [
        (2, Some(Peers::Reset)),
        (9, Some(Peers::Stall)),
        (1, None),
        (5, None),
        (8, None),
        (13, None),
    ] {
        let ([a, b, c], after) = (job.workers(), total * sixteenths / 16);
        let wire = how
            .map_or_else(|| Tripwire::killing(&a, after), |how| Tripwire::cutting(&a, after, how));
        let (recoveries, log) =
            job.finish(job.start(&[&wire.address, &b.address, &c.address], "--worker-timeout 2"));
        assert_eq!(
            (recoveries, log.contains(STAR)),
            (u64::from(how.is_none()), how.is_some()),
            "{log}"
        );
    }
    let [a, b, c] = job.workers();
    let freezer = Tripwire::new(&a, total / 2, Signal::STOP, &[a.process.pid()]);
    let (recoveries, log) =
        job.finish(job.start(&[&freezer.address, &b.address, &c.address], "--worker-timeout 2"));
    assert!(recoveries == 1 && !log.contains(STAR), "{log}");
}

#[test]
fn a_long_gradient_of_an_operator_is_added_in_slices() {
    let scratch = Scratch::new();
    scratch.run("generate linear --rows 64 --cols 5000 --active 3 --out .");
    let line = "solve operator.npy y.npy --shard-by rows --shards 7 --tau 2 --max-iters 5";
    scratch.assert_same_bytes_anywhere(line);
    assert!(number(&scratch.json("spread/summary.json"), "peer_bytes") > 8.0 * 5000.0);
}

#[test]
fn a_slow_link_is_not_a_dead_worker() {
    // The one shard takes three times the patience to go out, and so does its state to come back.
    let job = Job::on(
        "--rows 14000 --cols 100 --ratings 280000",
        "--shards 1 --lambda 1 --block 16 --max-iters 1",
    );
    let worker = job.worker("--job-timeout 1");
    let wire = Tripwire::counting(&worker);
    wire.limit(300_000);
    assert_eq!(job.finish(job.start(&[&wire.address], "--worker-timeout 1")).0, 0);
    assert!(wire.bytes() > 900_000);
}
