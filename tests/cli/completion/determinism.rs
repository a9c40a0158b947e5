//! The same bytes, wherever the shards are.

use super::with_ratings;
use crate::support::number;

#[test]
fn workers_and_threads_do_not_change_the_model() {
    let scratch = with_ratings("--rows 600 --cols 80 --ratings 9000");
    for (goal, shards) in [
        ("", 8),
        ("--tau 900 --max-iters 5 --shards 11", 11),
        ("--lambda 1.5 --debias --max-iters 3 --shards 2", 2),
    ] {
        let line = format!("complete data/train.csv {goal}");
        assert_eq!(scratch.solve(&format!("{line} --out first --threads 1"))["shards"], shards);
        for workers in
            ["", "--local-workers 1", "--local-workers 2", "--local-workers 3", "--local-workers 7"]
        {
            for threads in [1, 2] {
                let summary =
                    scratch.solve(&format!("{line} --out next {workers} --threads {threads}"));
                assert_eq!(number(&summary, "network_bytes") > 0.0, !workers.is_empty());
                assert_eq!(
                    scratch.model("next"),
                    scratch.model("first"),
                    "{goal} {workers}, {threads} threads"
                );
            }
        }
    }
}

#[test]
fn a_lost_worker_does_not_change_a_warm_start() {
    let scratch = with_ratings(super::SMALL);
    scratch.solve("complete data/train.csv --lambda 1 --out old");
    scratch.assert_same_bytes_anywhere("complete data/train.csv --tau 100 --warm-start old");
}

#[test]
fn a_factor_larger_than_a_grpc_message_crosses_the_wire() {
    let scratch = with_ratings("--rows 40000 --cols 36000 --ratings 500000");
    let line = "complete data/train.csv --lambda 0.5 --block 48 --max-iters 1 --descent-steps 1";
    let summary = scratch.solve(&format!("{line} --out remote --local-workers 2"));
    assert!(
        4.0 * number(&summary, "atoms") * number(&summary, "rows").min(number(&summary, "cols"))
            > f64::from(4 << 20),
        "{summary}"
    );
    scratch.solve(&format!("{line} --out embedded"));
    assert_eq!(scratch.model("remote"), scratch.model("embedded"));
}

#[test]
fn a_store_the_order_of_lines_and_the_test_file_do_not_change_the_model() {
    let scratch = with_ratings("--rows 3000 --cols 100 --ratings 90000");
    let flags = "--lambda 2 --max-iters 2";
    scratch.solve(&format!("complete data/train.csv --out first {flags}"));
    let text = scratch.text("data/train.csv");
    let mut lines: Vec<&str> = text.lines().skip(1).collect();
    lines.sort_by_key(|line| cogent_common::wire::checksum(line.as_bytes()));
    let (head, tail) = lines.split_at(1000);
    scratch.write("head.csv", head.join("\n"));
    scratch.write("tail.csv", tail.join("\n"));
    scratch.run("shard head.csv tail.csv --out store");
    for input in [
        "head.csv tail.csv",
        "data/train.csv --test data/test.csv",
        "store",
        "store --local-workers 2",
        "store --local-workers 2 --shared-store",
    ] {
        scratch.solve(&format!("complete {input} --out next {flags}"));
        assert_eq!(scratch.model("next"), scratch.model("first"), "{input}");
    }

    let shard = scratch.path("store/shard-0001.bin");
    let mut bytes = std::fs::read(&shard).unwrap();
    bytes[100] ^= 1;
    std::fs::write(shard, bytes).unwrap();
    scratch.refuse("complete store --out next", &["shard-0001.bin", "damaged"]);
}

#[test]
fn simulated_ratings_have_the_stated_counts_and_follow_the_seed() {
    let scratch = with_ratings("--preset netflix --rows 4000");
    let text = scratch.text("data/train.csv");
    let rows: Vec<&str> =
        text.lines().skip(1).map(|line| line.split(',').next().unwrap()).collect();
    let mut counts: Vec<usize> = rows.chunk_by(|a, b| a == b).map(<[_]>::len).collect();
    counts.sort_unstable();
    assert!(
        (86..106).contains(&counts[counts.len() / 2]) && (185..235).contains(&(rows.len() / 4000))
    );
    assert!(
        text.lines()
            .skip(1)
            .all(|line| ["1", "2", "3", "4", "5"].contains(&line.rsplit(',').next().unwrap()))
    );
    for seed in [0, 1] {
        scratch.run(&format!(
            "generate ratings --preset netflix --rows 4000 --out again --seed {seed}"
        ));
        assert_eq!(scratch.text("again/train.csv") == text, seed == 0);
    }
}
