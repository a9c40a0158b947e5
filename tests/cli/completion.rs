use crate::support::{Scratch, number};

#[test]
fn the_model_is_the_same_embedded_on_workers_and_after_a_loss() {
    let scratch = Scratch::new();
    scratch.run("generate ratings --rows 400 --cols 60 --ratings 6000 --out data");
    scratch.assert_same_bytes_anywhere("complete data/train.csv --test data/test.csv");
    assert!(number(&scratch.json("embedded/summary.json"), "test_rmse") < 1.0);
    scratch.refuse("complete absent.csv", &["absent.csv"]);
}
