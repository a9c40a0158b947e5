//! `cogent recommend`.

use std::collections::BTreeSet;

use cogent_solver::CompletionModel;

use super::records;
use crate::support::Scratch;

/// A folder with the example's ratings, with users and items swapped if `swapped`.
fn example(swapped: bool) -> (Scratch, Vec<Vec<String>>) {
    let scratch = Scratch::new();
    let mut entries = records(include_str!("../../../examples/ratings/train.csv"));
    entries.iter_mut().for_each(|entry| entry.swap(0, swapped.into()));
    scratch.write(
        "ratings",
        entries.iter().map(|entry| entry[..3].join(",") + "\n").collect::<String>(),
    );
    (scratch, entries)
}

#[test]
fn each_user_gets_the_best_unrated_items() {
    for swapped in [false, true] {
        let (scratch, entries) = example(swapped);
        scratch.run("complete ratings --lambda 1.5 --no-clip --out model");
        std::fs::remove_file(scratch.path("ratings")).unwrap();
        let rated: BTreeSet<(&str, &str)> =
            entries.iter().map(|entry| (&entry[0][..], &entry[1][..])).collect();
        let model = CompletionModel::open(scratch.path("model")).unwrap();
        let output = scratch.run("recommend model --top 3 --threads 1").output;
        assert!(output.starts_with("user,item,prediction,rank\n"));
        assert_eq!(scratch.run("recommend model --top 3 --threads 3").output, output);

        let mut lines = records(&output).into_iter();
        for user in model.row_ids() {
            let unrated = model.col_ids().filter(|item| !rated.contains(&(&user, item)));
            let mut values: Vec<f64> =
                unrated.map(|item| model.predict(&user, &item).value).collect();
            values.sort_by(|a, b| b.total_cmp(a));
            for ((best, rank), line) in values.iter().zip(1..=3).zip(&mut lines) {
                let value = model.predict(&user, &line[1]).value;
                assert_eq!(
                    (&line[0][..], line[2].parse(), line[3].parse()),
                    (&user[..], Ok(value), Ok(rank))
                );
                assert!((value - best).abs() < 1e-5 && !rated.contains(&(&user, &line[1])));
            }
        }
        assert_eq!(lines.next(), None);
    }
}

#[test]
fn folding_in_a_trained_users_ratings_finds_that_user_again() {
    let convex = |flags| format!("--lambda 1.5 --tol 1e-5 --max-iters 60 {flags}");
    let learned = || "--descent-steps 4".to_string();
    for (swapped, flags) in [
        (false, convex("")),
        (true, convex("")),
        (false, convex("--debias")),
        (false, convex("--no-bias --weighting 0")),
        (true, convex("--weighting 0.3 --col-weighting 0.7")),
        (false, learned()),
        (true, learned()),
    ] {
        let (scratch, entries) = example(swapped);
        scratch.run(&format!("complete ratings {flags} --out model"));
        let copy = entries
            .iter()
            .filter(|entry| entry[0] == "7")
            .map(|entry| format!("new,{},{}\n", entry[1], entry[2]));
        scratch.write("new", copy.collect::<String>() + "new,unheard-of,5\n");
        let listed = |flags: &str| {
            let mut lines =
                records(&scratch.run(&format!("recommend model --top 9999 {flags}")).output);
            lines.sort_by(|a, b| a[1].cmp(&b[1]));
            lines
        };
        let (trained, folded) = (listed("--user 7"), listed("--ratings new"));
        assert!(trained.len() > 10 && trained.len() == folded.len());
        for (trained, folded) in trained.iter().zip(&folded) {
            let [a, b] = [trained, folded].map(|line| line[2].parse::<f64>().unwrap());
            assert!(
                folded[0] == "new" && trained[1] == folded[1] && (a - b).abs() < 0.02,
                "{flags}: {trained:?} {folded:?}"
            );
        }
    }
}

#[test]
fn strangers_stores_and_models_that_forgot() {
    let scratch = Scratch::new();
    scratch.write("ratings", "a,x,5\na,y,1\nb,x,5\nb,z,3\nc,y,1\nc,z,3\n");
    scratch.run("shard ratings --out store");
    scratch.run("complete store --lambda 9 --local-workers 2 --shared-store --out model");
    let items = |flags: &str| {
        let lines = records(&scratch.run(&format!("recommend model {flags}")).output);
        lines.iter().map(|line| line[..2].concat()).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(items(""), "az by cx");
    assert_eq!(items("--user c --user d"), "cx dx dz dy");
    assert_eq!(items("--include-rated --top 1"), "ax bx cx");
    scratch.write("new", "a,z,4\nd,x,4\n");
    assert_eq!(items("--ratings new"), "dz dy");
    scratch.run("recommend model --user d").assert_said(&["nothing is known of \"d\""]);
    scratch.refuse("recommend model --top 0", &["--top"]);
    scratch.refuse("recommend store", &["not a model"]);

    scratch.write("model/rated.bin", "COGENTRT");
    scratch.refuse("recommend model", &["rated.bin", "damaged"]);
    scratch.run("complete ratings --forget-rated --out model");
    scratch.run("recommend model").assert_said(&["does not record"]);
}
