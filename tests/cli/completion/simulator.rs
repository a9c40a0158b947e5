//! `cogent generate ratings`.

use std::collections::{BTreeSet, HashMap};

use super::with_ratings;
use crate::support::number;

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

#[test]
fn a_shop_is_shuffled_and_a_few_items_take_most_ratings() {
    let text = with_ratings("--preset shop --rows 10000 --cols 4000").text("data/train.csv");
    let ids = |at| text.lines().skip(1).map(move |line| line.split(',').nth(at).unwrap());
    let (entries, mut counts) = (ids(0).count(), HashMap::new());
    assert!((180_000..220_000).contains(&entries));
    assert!(ids(0).zip(ids(0).skip(1)).filter(|(a, b)| a == b).count() < entries / 100);
    ids(1).for_each(|col| *counts.entry(col).or_insert(0) += 1);
    let mut counts: Vec<usize> = counts.into_values().collect();
    counts.sort_unstable();
    assert!(counts.iter().rev().take(400).sum::<usize>() > entries / 2);
}

#[test]
fn the_seed_of_a_random_set_draws_its_shape_and_its_truth() {
    let truths = [1, 2, 3, 3].map(|seed| {
        with_ratings(&format!("--preset random --ratings 50000 --seed {seed}"))
            .json("data/truth.json")
    });
    assert_eq!(truths[2], truths[3]);
    for name in ["cols", "rank", "decay", "popularity", "noise_spread", "leaning"] {
        let values: BTreeSet<String> =
            truths.iter().map(|truth| truth["recipe"][name].to_string()).collect();
        assert_eq!(values.len(), 3, "{name}");
    }
    assert!(
        truths.iter().all(|truth| (number(truth, "training_entries") / 5e4 - 1.0).abs() < 0.15)
    );
}
