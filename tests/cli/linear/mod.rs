//! Tests of linear inverse problems.

mod choosing;
mod edges;
mod files;
mod optima;
mod recovery;
mod regression;
mod robust;
mod seams;

use std::fmt::Write;

use ndarray::{Array2, ArrayD};
use serde_json::Value;

use crate::support::{Scratch, number};

/// The start of a command for a problem that [`simulate`] wrote.
const SOLVE: &str = "solve operator.npy y.npy";

/// A folder with a simulated problem in it, and the command that solves it.
fn simulate(flags: &str) -> (Scratch, String) {
    let scratch = Scratch::new();
    scratch.run(&format!("generate {flags} --out ."));
    let command = scratch.json("truth.json")["command"].as_str().unwrap().into();
    (scratch, command)
}

fn array(scratch: &Scratch, name: &str) -> ArrayD<f64> {
    cogent_formats::matrix::read_array(&scratch.path(name)).unwrap()
}

fn matrix(scratch: &Scratch, name: &str) -> Array2<f64> {
    let values = array(scratch, name);
    let shape = (values.shape()[0], values.len() / values.shape()[0]);
    values.into_shape_with_order(shape).unwrap()
}

/// The Euclidean distance between two arrays.
fn distance(scratch: &Scratch, a: &str, b: &str) -> f64 {
    (array(scratch, a) - array(scratch, b)).pow2().sum().sqrt()
}

fn csv(matrix: &Array2<f64>) -> String {
    matrix.rows().into_iter().fold(String::new(), |mut text, row| {
        writeln!(text, "{}", Vec::from_iter(row.iter().map(|x| format!("{x:?}"))).join(","))
            .unwrap();
        text
    })
}

/// The numbers in one column of a CSV table that has a header.
fn column(table: &str, at: usize) -> Vec<f64> {
    table.lines().skip(1).map(|line| line.split(',').nth(at).unwrap().parse().unwrap()).collect()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, share: f64) {
    assert!((found - expected).abs() <= share * expected.abs(), "{found} is not {expected}");
}

/// The objective of a run that must have converged.
#[track_caller]
fn optimum(summary: &Value) -> f64 {
    assert_eq!(summary["status"], "converged", "{summary}");
    number(summary, "objective")
}
