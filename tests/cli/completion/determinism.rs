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
    scratch.solve("complete data/train.csv --out old");
    scratch.assert_same_bytes_anywhere("complete data/train.csv data/test.csv --warm-start old");
}

#[test]
fn shards_that_touch_few_columns_pay_for_those_alone_and_give_the_same_bytes() {
    let scratch = with_ratings("--preset shop --rows 12000 --cols 10000 --ratings 60000");
    let line = "complete data/train.csv --shards 32 --max-iters 4";
    scratch.assert_same_bytes_anywhere(line);
    // In a star, each worker is sent all columns for both passes of a sweep, and returns a part of them.
    let traffic = |sweeps: u32| {
        let flags = "--lambda 0.1 --max-rank 16 --max-iters 1 --local-workers 8 --shards 8 --star";
        let line = format!("complete data/train.csv --out m {flags} --descent-steps {sweeps}");
        number(&scratch.solve(&line), "network_bytes")
    };
    let for_a_sweep = (traffic(5) - traffic(1)) / 4.0;
    let columns = 8.0 * number(&scratch.json("m/summary.json"), "cols") * 4.0 * 17.0;
    assert!((2.0..2.7).contains(&(for_a_sweep / columns)), "{}", for_a_sweep / columns);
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
