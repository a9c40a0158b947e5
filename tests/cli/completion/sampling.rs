//! `--effort best`: its error, its deviations and its features, on simulated ratings.

use cogent_kernels::random::{normal, stream};
use rand::Rng;

use super::{assert_resumes, dense::Dense, fields};
use crate::support::{Scratch, number};

const USERS: usize = 4000;
const BEST: &str = "complete train.csv --effort best --test test.csv";

/// Users of two kinds, who rate their own kind of item more often and higher. `users.csv` has the
/// kinds, and `cold.csv` the ratings of every tenth user, who has no others.
fn with_kinds() -> Scratch {
    let (scratch, mut generator) = (Scratch::new(), stream(3, 0));
    let mut files = ["user,item,rating\n"; 3].map(String::from);
    let mut users = String::from("user,kind\n");
    for user in 0..USERS {
        let (kind, bias) = (generator.random_range(0..2), 0.3 * normal(&mut generator));
        users += &format!("{user},{}\n", ["town", "country"][kind]);
        for item in 0..120 {
            let (odds, liking) = if item % 2 == kind { (0.1, 0.4) } else { (0.03, -0.4) };
            if generator.random_bool(odds) {
                let value = 3.0 + bias + liking + 0.7 * normal(&mut generator);
                let file = if user % 10 == 0 { 2 } else { generator.random_bool(0.2).into() };
                files[file] += &format!("{user},{item},{value:.3}\n");
            }
        }
    }
    for (name, text) in ["train.csv", "test.csv", "cold.csv"].into_iter().zip(files) {
        scratch.write(name, text);
    }
    scratch.write("users.csv", users);
    scratch
}

#[test]
fn who_rated_what_lowers_the_error_and_the_deviations_cover_nine_in_ten() {
    let scratch = with_kinds();
    let usual = scratch.solve("complete train.csv --test test.csv --out usual");
    let best = scratch.solve(&format!("{BEST} --out m"));
    assert!(number(&best, "test_rmse") < 0.99 * number(&usual, "test_rmse"), "{best} {usual}");
    let scored = scratch.run("evaluate m test.csv --json").summary();
    assert!((number(&scored, "rmse") - number(&best, "test_rmse")).abs() < 1e-4, "{scored} {best}");

    let (printed, test) =
        (scratch.run("predict m test.csv --deviation").output, scratch.text("test.csv"));
    assert!(printed.starts_with("row,col,prediction,known,deviation\n"));
    let (dense, mut covered) = (Dense::read(&scratch, "m"), 0.0);
    let (formula, value) = (dense.predictions(), |text: &str| text.parse::<f64>().unwrap());
    for (own, truth) in fields(&printed).iter().zip(fields(&test)) {
        covered += f64::from((value(own[2]) - value(truth[2])).abs() < 1.645 * value(own[4]));
        let by_formula = dense.place(own[0], own[1]).map(|at| formula[at]);
        assert!(by_formula.is_none_or(|other| (other - value(own[2])).abs() < 1e-5));
    }
    let share = covered / fields(&test).len() as f64;
    assert!((0.86..0.94).contains(&share), "{share}");
    scratch.refuse("predict usual test.csv --deviation", &["--effort best"]);
}

#[test]
fn features_predict_for_users_with_no_ratings() {
    let scratch = with_kinds();
    let error = |flags: &str| {
        scratch.run(&format!("complete train.csv {flags} --out m"));
        number(&scratch.run("evaluate m cold.csv --json").summary(), "rmse")
    };
    let (without, with) = (error("--effort best"), error("--row-features users.csv"));
    assert!(with < 0.97 * without, "{with} for {without}");
    assert_eq!(fields(&scratch.run("recommend m --user 10").output).len(), 10);
    scratch.write("others.csv", "user,age\nann,30\nbob,41\n");
    scratch.refuse("complete train.csv --row-features others.csv", &["none of the matrix's ids"]);
    scratch.refuse("complete train.csv --row-features users.csv --lambda 1", &["--row-features"]);
}

#[test]
fn the_features_of_columns_do_as_well() {
    let scratch = with_kinds();
    let error = |flags: &str| {
        let line = format!("complete train.csv --columns 2,1,3 --test cold.csv {flags}");
        number(&scratch.solve(&line), "test_rmse")
    };
    let (without, with) = (error("--effort best"), error("--col-features users.csv"));
    assert!(with < 0.97 * without, "{with} for {without}");
}

#[test]
fn features_that_are_not_used_as_written_are_named() {
    let scratch = with_kinds();
    let line = |user: usize| match user {
        7 => "7,#DIV/0!,COOK\n".into(),
        _ => format!("{user},{}.5,{}\n", 20 + user % 40, ["cook", "pilot"][user % 2]),
    };
    scratch.write("faulty.csv", format!("user,age,job\n{}", String::from_iter((0..60).map(line))));
    let said = ["line 9", "\"age\" are taken as labels", "too rare to be features: \"COOK\""];
    scratch.run("complete train.csv --row-features faulty.csv").assert_said(&said);
}

#[test]
fn the_bytes_are_the_same_anywhere() {
    let (scratch, line) = (with_kinds(), format!("{BEST} --row-features users.csv --shards 4"));
    scratch.assert_same_bytes_anywhere(&line);
    assert_resumes(&scratch, &line, "sample ");
}
