//! Implicit feedback, lists and their measures, on simulated clicks.

use std::collections::BTreeSet;

use cogent_kernels::{dense::svd, random::stream};
use ndarray::{Array2, Axis};
use rand::Rng;

use super::{assert_resumes, dense::Dense, fields};
use crate::support::{Scratch, number};

const TASTES: usize = 4;

/// Users click mostly on the items of their own taste, which is an id's remainder. `train.csv` has
/// a count for each pair, and `test.csv` one more item for each user.
fn with_clicks(users: usize, items: usize) -> Scratch {
    let (scratch, mut generator) = (Scratch::new(), stream(7, users as u64));
    let [mut train, mut test] = ["user,item,count\n", "user,item\n"].map(String::from);
    for user in 0..users {
        let odds = |item: usize| if item % TASTES == user % TASTES { 0.5 } else { 0.02 };
        let mut own = Vec::from_iter((0..items).filter(|&item| generator.random_bool(odds(item))));
        if own.len() > 1 {
            test += &format!("{user},{}\n", own.remove(generator.random_range(0..own.len())));
        }
        for item in own {
            train += &format!("{user},{item},{}\n", generator.random_range(1..4));
        }
    }
    scratch.write("train.csv", train);
    scratch.write("test.csv", test);
    scratch
}

fn taste(id: &str) -> usize {
    id.parse::<usize>().unwrap() % TASTES
}

/// The least objective under a penalty, by proximal gradient steps on dense matrices.
fn dense_optimum(confidence: &Array2<f64>, scales: &Array2<f64>, alpha: f64, lambda: f64) -> f64 {
    let step = ((confidence + alpha) / scales.pow2()).fold(0.0, |most, x| x.max(most)).recip();
    let (mut x, mut norm) = (Array2::<f64>::zeros(scales.dim()), 0.0);
    for _ in 0..1500 {
        let slope = confidence * (&x - 1.0) + &x * alpha;
        let parts = svd((&x * scales - slope / scales * step).view()).unwrap();
        let values = parts.values.mapv(|value| (value - step * lambda).max(0.0));
        (x, norm) = ((parts.left * &values).dot(&parts.right.t()) / scales, values.sum());
    }
    0.5 * (confidence * (&x - 1.0).pow2() + x.pow2() * alpha).sum() + lambda * norm
}

#[test]
fn the_certified_optimum_is_that_of_dense_arithmetic() {
    for (users, items) in [(40, 24), (24, 40)] {
        let scratch = with_clicks(users, items);
        let line = "complete train.csv --implicit --unobserved-weight 0.3 --tol 1e-4 --out m";
        let penalised = scratch.solve(&format!("{line} --lambda 0.4"));
        let (mask, counts) = Dense::read(&scratch, "m").observed(&scratch.text("train.csv"));
        let scales = mask.sum_axis(Axis(1)).powf(0.25).insert_axis(Axis(1))
            * mask.sum_axis(Axis(0)).powf(0.25);
        let optimum = dense_optimum(&(counts + 1.0).log2(), &scales, 0.3, 0.4);
        let tau = number(&penalised, "tau");
        let bounded = scratch.solve(&format!("{line} --tau {tau}"));
        for (summary, optimum) in [(penalised, optimum), (bounded, optimum - 0.4 * tau)] {
            let [objective, bound] = ["objective", "lower_bound"].map(|at| number(&summary, at));
            assert!(summary["gap_kind"] == "certified" && summary["atoms"] != 0, "{summary}");
            assert!(bound <= optimum * (1.0 + 1e-6), "{bound} for {optimum}");
            assert!((objective / optimum - 1.0).abs() < 2e-4, "{objective} for {optimum}");
        }
    }
}

#[test]
fn the_measures_are_those_of_the_lists_and_beat_popularity() {
    for (users, items) in [(600, 120), (100, 160)] {
        let scratch = with_clicks(users, items);
        let summary = scratch.solve("complete train.csv --implicit --test test.csv --out m");
        let scores = scratch.run("evaluate m test.csv --json").summary();
        let (listed, test) = (scratch.run("recommend m").output, scratch.text("test.csv"));
        let wanted = BTreeSet::from_iter(fields(&test));
        let hits = fields(&listed).into_iter().filter(|own| wanted.contains(&own[..2]));
        let gains = Vec::from_iter(hits.map(|own| own[3].parse::<f64>().unwrap()));
        let ndcg: f64 = gains.iter().map(|rank| (1.0 + rank).log2().recip()).sum();
        for (name, sum) in
            [("recall", gains.len() as f64), ("hit_rate", gains.len() as f64), ("ndcg", ndcg)]
        {
            let own = number(&scores, name);
            assert!((own - sum / wanted.len() as f64).abs() < 1e-9, "{name}: {scores}");
            assert!(own > 2.0 * number(&scores["baseline"], name), "{name}: {scores}");
            assert_eq!(summary["test_lists"][name], scores[name]);
        }
        assert!(scratch.text("m/report.html").contains("popularity"));
    }
}

#[test]
fn every_way_of_writing_a_log_gives_its_model() {
    let scratch = with_clicks(200, 40);
    let text = scratch.text("train.csv");
    let write = |header: &str, line: &dyn Fn(&[&str], usize) -> String| {
        let lines = fields(&text).into_iter().zip(0..).map(|(own, at)| line(&own, at));
        scratch.write("log.csv", format!("{header}{}", lines.collect::<String>()));
    };
    let model = |flags: &str| {
        let summary = scratch.solve(&format!("complete {flags} --out m"));
        assert!(summary["unobserved_weight"].is_number(), "{summary}");
        scratch.model("m")
    };
    write("", &|own, _| format!("{},{}\n", own[0], own[1]));
    let once = model("log.csv");
    write("user,item,rating\n", &|own, _| format!("{},{},1\n", own[0], own[1]));
    assert_eq!(model("log.csv"), once);
    let stamped = |own: &[&str], at| format!("{},{},{}\n", own[0], own[1], 1_600_000_000 + 7 * at);
    write("user,item,timestamp\n", &stamped);
    assert_eq!(model("log.csv"), once);
    assert_ne!(model("log.csv --validation-split time"), once);

    // Repeats are counts, and a count of 0 is no event.
    write("user,item\n", &|own, _| {
        format!("{},{}\n", own[0], own[1]).repeat(own[2].parse().unwrap())
    });
    scratch.write("zeros.csv", format!("{}0,999,0\n", text.split_once('\n').unwrap().1));
    assert_eq!(model("log.csv --shards 4"), model("zeros.csv --implicit --shards 4"));
    scratch.refuse("complete log.csv --no-implicit", &["--no-implicit needs values"]);
    scratch.refuse("complete log.csv --validation-split time", &["time"]);
    scratch.write("negative.csv", format!("{text}0,other,-2\n"));
    scratch.refuse("complete negative.csv --implicit", &["-2 is negative"]);
}

#[test]
fn new_users_and_similar_items_keep_to_their_taste() {
    let scratch = with_clicks(600, 80);
    scratch.run("complete train.csv --implicit --out m");
    scratch.write("new.csv", "user,item\nann,1\nann,5\nann,9\nann,13\n");
    for flags in ["--ratings new.csv", "--similar 5"] {
        let listed = scratch.run(&format!("recommend m {flags}")).output;
        let items = Vec::from_iter(fields(&listed).into_iter().map(|own| own[1]));
        assert!(
            items.len() == 10 && items.iter().all(|&id| taste(id) == 1 && id != "5"),
            "{listed}"
        );
    }
    scratch.write("items.csv", "item\n2\n17\n5\nunknown\n");
    let among = scratch.run("recommend m --ratings new.csv --items items.csv");
    among.assert_said(&["unknown"]);
    assert_eq!(Vec::from_iter(fields(&among.output).into_iter().map(|own| own[1])), ["17", "2"]);
    scratch.refuse("recommend m --similar nothing", &["no item", "nothing"]);
}

#[test]
fn the_bytes_are_the_same_anywhere() {
    let scratch = with_clicks(900, 120);
    let line = "complete train.csv --implicit --shards 4";
    scratch.assert_same_bytes_anywhere(&format!("{line} --lambda 1 --tol 1e-2"));
    scratch.assert_same_bytes_anywhere(line);
    ["trial 2:", "refit "].iter().for_each(|at| assert_resumes(&scratch, line, at));
}
